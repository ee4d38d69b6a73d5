"""Results and events as CSV, in which users' text stays text in a spreadsheet."""

import json
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, TextIO

from pydantic_core import to_json

from foulwatch.records import RESULT_FIELDS

EVENT_FIELDS = ("time", "seq", "exchanger", "kind", "message", "details")
_NEEDS_QUOTES = re.compile('[,"\r\n]')


def as_text(text: str) -> str:
    """An apostrophe goes before what a spreadsheet would run as a formula."""
    return "'" + text if text.lstrip()[:1] in ("=", "+", "-", "@") else text


@lru_cache(maxsize=64)
def _text_cell(text: str) -> str:
    text = as_text(text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _cell(value: object) -> str:
    if isinstance(value, str):
        return _text_cell(value)
    return _text_cell(";".join(value)) if isinstance(value, list) else str(value)


class CsvWriter:
    """Writes messages as rows under a header. Null is empty, and a list is joined with `;`."""

    def __init__(self, stream: TextIO, fields: Sequence[str] = RESULT_FIELDS) -> None:
        self._stream, self._fields = stream, fields
        stream.write(",".join(map(_cell, fields)) + "\n")

    def write(self, message: Mapping[str, Any]) -> None:
        # The csv module and repr() would take a tenth of a replay's time.
        values = list(map(message.get, self._fields))
        floats = to_json([value for value in values if type(value) is float])
        digits = iter(floats.decode()[1:-1].split(","))
        cells = [
            next(digits) if type(v) is float else "" if v is None else _cell(v) for v in values
        ]
        self._stream.write(",".join(cells) + "\n")


class EventWriter(CsvWriter):
    """Events have fields of their own, which go into one cell as JSON."""

    def __init__(self, stream: TextIO) -> None:
        super().__init__(stream, EVENT_FIELDS)

    def write(self, message: Mapping[str, Any]) -> None:
        details = {key: value for key, value in message.items() if key not in EVENT_FIELDS}
        super().write({**message, "details": json.dumps(details) if details else None})
