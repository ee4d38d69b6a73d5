"""Reads a site file, and words what is wrong with it."""

import codecs
import logging
import re
import typing
from collections.abc import Callable
from pathlib import Path

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from foulwatch.errors import InputError
from foulwatch.site.document import Document, KeyPath, parse_document
from foulwatch.site.doubts import doubts
from foulwatch.site.fields import KeyProblemError
from foulwatch.site.model import Site
from foulwatch.site.units import shown

MAX_BYTES = 4_000_000
_MAX_PROBLEMS = 10
_MESSAGES = {
    "missing": "this key is required; add it",
    "too_short": "this is empty; add an entry",
    "tuple_type": "this must be a list, such as [1, 2]",
    "too_long": "give two numbers; in [ ] a comma always separates, so write 1500 or 1.5 for 1,500",
    "path_type": "the value must be a path",
    **dict.fromkeys(("int_parsing", "int_type"), "the value must be a whole number"),
    **dict.fromkeys(("bool_parsing", "bool_type"), "the value must be true or false"),
    "int_parsing_size": "this number is too large",
    "string_type": "the value must be plain text; quote it if it holds { } or [ ]",
    **dict.fromkeys(("model_type", "dict_type"), "this must be a mapping, such as {key: value}"),
}


Warn = Callable[[str], None]
"""Takes a remark on something that is allowed, but is seldom what was meant."""


def _log(warning: str) -> None:
    logging.getLogger(__name__).warning("warning: %s", warning)


def load_site(path: Path, warn: Warn = _log) -> Site:
    return parse_site(read_site_text(path), str(path), path.absolute().parent, warn)


def read_site_text(path: Path) -> str:
    """The file's text, in whichever encoding an editor saved it."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"{path}: cannot read the site file: {error.strerror}; `foulwatch init` writes one"
        ) from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path}: over {MAX_BYTES // 10**6} MB, which is no site file")
    return _decode(raw)


def parse_site(
    text: str, source: str = "site file", folder: Path = Path(), warn: Warn = _log
) -> Site:
    """`source` names the text in messages, and paths in it are relative to `folder`."""
    document = parse_document(text, source)
    if not isinstance(document.data, dict):
        raise InputError(f"{source}:1: this is no site file; `foulwatch init` writes one")
    for warning in document.warnings[:_MAX_PROBLEMS]:
        warn(warning)
    try:
        site = Site.model_validate(document.data, context={"folder": folder})
    except ValidationError as error:
        # An unknown key comes first: a misspelling also shows as a missing key.
        found = sorted(error.errors(), key=lambda e: e["type"] != "extra_forbidden")
        raise InputError("\n".join(_word(e, document) for e in found[:_MAX_PROBLEMS])) from None
    doubtful = list(doubts(site, document))
    if refused := [document.problem(d.path, d.message) for d in doubtful if not d.may_be_meant]:
        raise InputError("\n".join(refused[:_MAX_PROBLEMS]))
    for doubt in doubtful[:_MAX_PROBLEMS]:
        warn(document.problem(doubt.path, doubt.message))
    return site


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return raw.decode("utf-32", "replace")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace")
    if b"\0" in raw[:2]:
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le", "replace")
    text = raw.decode("utf-8-sig", "replace")
    # One stray byte in a comment must not garble every name in a UTF-8 file.
    if 2 * text.count("\ufffd") <= len(re.findall(r"[^\x00-\x7f]", text)):
        return text
    # A Cyrillic word has only high letters; an accented Latin one has plain letters too.
    words = [word for word in re.findall(rb"[A-Za-z\xc0-\xff]+", raw) if not word.isascii()]
    cyrillic = sum(len(word) if min(word) >= 0xC0 else -len(word) for word in words) > 0
    return raw.decode("cp1251" if cyrillic else "cp1252", "replace")


def _word(error: ErrorDetails, document: Document) -> str:
    path = tuple(str(part) for part in error["loc"] if part != "[key]")
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, KeyProblemError):
        path += cause.key
    if error["type"] == "extra_forbidden":
        message = _unknown_key(path)
    elif error["type"] == "missing" and isinstance(error["loc"][-1], int):
        path, message = path[:-1], "give two numbers, such as [0, 150]"
    elif error["input"] is None:
        message = "the value is missing; give one, or remove the key"
    elif cause is not None:
        message = str(cause)
        for echo in repr(str(error["input"])), repr(error["input"]):
            message = message.replace(echo, shown(error["input"]))
        if error["loc"][-1:] == ("[key]",) and path[0] == "exchangers":
            message += "; the exchanger's description can hold the tag"
    elif error["type"] in ("model_type", "dict_type") and re.match(r"\w+:\S", str(error["input"])):
        message = "put a space after each colon"
    elif error["type"] == "too_long" and path[0] != "exchangers":
        message = f"give {error.get('ctx', {}).get('max_length')} at most"
    else:
        # The value is left out, as it may be a secret.
        plain = re.sub(r"^\w+ should", "the value must", error["msg"])
        message = _MESSAGES.get(error["type"], plain)
    return document.problem(path, message)


def _unknown_key(path: KeyPath) -> str:
    if re.match(r"\d", path[-1]):
        return "a comma ends a value inside { }; remove the space after it, or use a point"
    if ":" in path[-1]:
        return "put a space after the colon"
    keys = _keys_at(Site, path[:-1])
    for depth in range(len(path) - 2, -1, -1):
        if path[-1] in _keys_at(Site, path[:depth]):
            section = path[depth - 1] if depth else "the top level"
            return f"unknown key here; it belongs to {section}, so indent it less"
    import difflib  # only for a mistake, and not for as long as the daemon runs

    if close := difflib.get_close_matches(path[-1].lower(), keys, n=1):
        return f"unknown key; did you mean {close[0]!r}?"
    return f"unknown key; remove it, or use one of {', '.join(keys)}"


def _keys_at(annotation: object, path: KeyPath) -> list[str]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        if not path:
            return [field.alias or key for key, field in annotation.model_fields.items()]
        field = annotation.model_fields.get(path[0])
        return _keys_at(field.annotation, path[1:]) if field else []
    if (origin := typing.get_origin(annotation)) in (dict, tuple):
        return _keys_at(typing.get_args(annotation)[origin is dict], path[1:])
    return [key for option in typing.get_args(annotation) for key in _keys_at(option, path)]
