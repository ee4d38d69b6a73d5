"""The names of the topics, the encoding of what they carry, and a result field by field."""

import typing
from collections.abc import Mapping

from foulwatch.records import RESULT_DATES, RESULT_FIELDS, Result
from foulwatch.store.rows import encode

__all__ = [
    "ESTIMATES", "KINDS", "OFFLINE", "ONLINE", "ROOT", "TIMES", "encode", "standalone", "topic"
]  # fmt: skip

ROOT = "foulwatch"
ONLINE, OFFLINE = b"online", b"offline"
TIMES = ("time", *RESULT_DATES)


def topic(site: str, *levels: str) -> str:
    return "/".join((ROOT, site, *levels))


def _kind(annotation: object) -> type:
    if typing.get_origin(annotation) is list:  # sent joined
        return str
    options = (annotation, *typing.get_args(annotation))
    return next((kind for kind in (float, int, bool) if kind in options), str)


_HINTS = typing.get_type_hints(Result)
KINDS = {name: _kind(_HINTS[name]) for name in RESULT_FIELDS}

# Numbers that rest on the transmitters, and so share the result's quality.
ESTIMATES = frozenset(name for name, kind in KINDS.items() if kind is float) - {
    "time",
    "operating_h",
    "r_f_limit",
}


def standalone(result: Mapping[str, object], name: str) -> object:
    """A field as it may be shown without the others: when the quality is bad, no estimate is."""
    if name in ESTIMATES and result.get("quality") == "bad":
        return None
    value = result.get(name)
    return ";".join(map(str, value)) if isinstance(value, list) else value
