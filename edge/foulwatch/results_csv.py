"""Results and events as CSV, in which users' text stays text in a spreadsheet."""

import csv
import json
from collections.abc import Mapping, Sequence
from typing import Any, TextIO

from foulwatch.records import RESULT_FIELDS

EVENT_FIELDS = ("time", "seq", "exchanger", "kind", "message", "details")


def as_text(text: str) -> str:
    """An apostrophe goes before what a spreadsheet would run as a formula."""
    return "'" + text if text.lstrip()[:1] in ("=", "+", "-", "@") else text


def _cell(value: object) -> object:
    if isinstance(value, str):
        return as_text(value)
    if isinstance(value, list):
        return as_text(";".join(value))
    return value


class CsvWriter:
    """Writes messages as rows under a header. Null is empty, and a list is joined with `;`."""

    def __init__(self, stream: TextIO, fields: Sequence[str] = RESULT_FIELDS) -> None:
        self._fields = fields
        self._writer = csv.writer(stream, lineterminator="\n")
        self._writer.writerow(map(as_text, fields))

    def write(self, message: Mapping[str, Any]) -> None:
        values = map(message.get, self._fields)
        self._writer.writerow([v if v is None or type(v) is float else _cell(v) for v in values])


class EventWriter(CsvWriter):
    """Events have fields of their own, which go into one cell as JSON."""

    def __init__(self, stream: TextIO) -> None:
        super().__init__(stream, EVENT_FIELDS)

    def write(self, message: Mapping[str, Any]) -> None:
        details = {key: value for key, value in message.items() if key not in EVENT_FIELDS}
        super().write({**message, "details": json.dumps(details) if details else None})
