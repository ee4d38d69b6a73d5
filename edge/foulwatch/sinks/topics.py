"""The names of the topics, and the encoding of what they carry."""

import json
from collections.abc import Mapping

ROOT = "foulwatch"
ONLINE, OFFLINE = b"online", b"offline"

_ENCODER = json.JSONEncoder(allow_nan=False, separators=(",", ":"))


def topic(site: str, *levels: str) -> str:
    return "/".join((ROOT, site, *levels))


def encode(message: Mapping[str, object]) -> bytes:
    """Strict JSON. Should a NaN ever get this far, it leaves as null."""
    try:
        return _ENCODER.encode(message).encode()
    except ValueError:
        finite = json.loads(json.dumps(message), parse_constant=lambda _: None)
        return _ENCODER.encode(finite).encode()
