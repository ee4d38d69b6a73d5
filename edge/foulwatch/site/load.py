"""Reads a site file, and words what is wrong with it."""

import codecs
import difflib
import re
import typing
from pathlib import Path

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from foulwatch.errors import InputError
from foulwatch.site.document import Document, KeyPath, parse_document
from foulwatch.site.fields import KeyProblemError
from foulwatch.site.model import Site

MAX_BYTES = 4_000_000
_MAX_PROBLEMS = 10


def load_site(path: Path) -> Site:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"{path}: cannot read the site file: {error.strerror}; `foulwatch init` writes one"
        ) from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path}: over {MAX_BYTES // 10**6} MB, which is no site file")
    return parse_site(_decode(raw), str(path), path.absolute().parent)


def parse_site(text: str, source: str = "site file", folder: Path = Path()) -> Site:
    """`source` names the text in messages, and paths in it are relative to `folder`."""
    document = parse_document(text.replace("\u00a0", " "), source)
    if not isinstance(document.data, dict):
        raise InputError(f"{source}:1: this is no site file; `foulwatch init` writes one")
    try:
        return Site.model_validate(document.data, context={"folder": folder})
    except ValidationError as error:
        # An unknown key comes first: a misspelling also shows as a missing key.
        found = sorted(error.errors(), key=lambda e: e["type"] != "extra_forbidden")
        raise InputError("\n".join(_word(e, document) for e in found[:_MAX_PROBLEMS])) from None


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return raw.decode("utf-32", "replace")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace")
    if b"\0" in raw[:2]:
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le", "replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Cyrillic words are runs of high letters; accented Latin ones stand alone.
        cyrillic = re.search(rb"[\xc0-\xff]{3}|\xb0\xd1", raw)
        return raw.decode("cp1251" if cyrillic else "cp1252", "replace")


def _word(error: ErrorDetails, document: Document) -> str:
    path = tuple(str(part) for part in error["loc"] if part != "[key]")
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, KeyProblemError):
        path += cause.key
    if cause is not None:
        message = str(cause)
    elif error["type"] == "extra_forbidden":
        message = _unknown_key(path)
    elif error["type"] == "missing":
        message = "this key is required; add it"
    elif error["input"] is None:
        message = "the value is missing; give one, or remove the key"
    elif error["type"] in ("model_type", "dict_type"):
        message = "this must be a mapping, such as {key: value}"
    else:
        # The value is left out, as it may be a secret.
        message = error["msg"].replace("Input should", "the value must")
    return document.problem(path, message)


def _unknown_key(path: KeyPath) -> str:
    if re.match(r"\d", path[-1]):
        return "a decimal comma splits a value inside { }; quote the value, or use a point"
    keys = _keys_at(Site, path[:-1])
    if close := difflib.get_close_matches(path[-1].lower(), keys, n=1):
        return f"unknown key; did you mean {close[0]!r}?"
    return f"unknown key; remove it, or use one of {', '.join(keys)}"


def _keys_at(annotation: object, path: KeyPath) -> list[str]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        if not path:
            return list(annotation.model_fields)
        field = annotation.model_fields.get(path[0])
        return _keys_at(field.annotation, path[1:]) if field else []
    if typing.get_origin(annotation) is dict:
        return _keys_at(typing.get_args(annotation)[1], path[1:])
    return [key for option in typing.get_args(annotation) for key in _keys_at(option, path)]
