"""Results and events as CSV, in which users' text stays text in a spreadsheet."""

import json
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from operator import attrgetter, itemgetter
from typing import Any, TextIO, get_type_hints

from pydantic_core import to_json

from foulwatch.records import RESULT_DATES, RESULT_FIELDS, Result, iso_time

EVENT_FIELDS = ("time", "seq", "exchanger", "kind", "message", "details")
_NEEDS_QUOTES = re.compile('[,"\r\n]')

# A result's fields by how they are written.
_TIMES = ("time", *RESULT_DATES)
_TYPES = {name: kind for name, kind in get_type_hints(Result).items() if name not in _TIMES}
_NUMBERS = [name for name in RESULT_FIELDS if _TYPES.get(name) in (int, float, float | None)]
_WORDS = [name for name in RESULT_FIELDS if name not in (*_TIMES, *_NUMBERS)]
_numbers_of, _words_of = attrgetter(*_NUMBERS), attrgetter(*_WORDS)
_dates_of = attrgetter(*RESULT_DATES)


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
    if isinstance(value, list):
        joined = ";".join(map(str, value))
        # Numbers are no one's text, and an apostrophe before a minus would spoil them.
        return joined if value and isinstance(value[0], float) else _text_cell(joined)
    return "" if value is None else str(value)


def _number_cells(numbers: Sequence[float | None]) -> list[str]:
    """The shortest digits that read back exactly. repr() would take several times as long."""
    return to_json(numbers, fallback=float).decode()[1:-1].replace("null", "").split(",")


class CsvWriter:
    """Writes messages as rows under a header. Null is empty, and a list is joined with `;`."""

    def __init__(self, stream: TextIO, fields: Sequence[str] = RESULT_FIELDS) -> None:
        self._stream, self._fields = stream, fields
        stream.write(",".join(map(_cell, fields)) + "\n")

    def write(self, message: Mapping[str, Any]) -> None:
        values = list(map(message.get, self._fields))
        digits = iter(_number_cells([value for value in values if type(value) is float]))
        cells = [next(digits) if type(value) is float else _cell(value) for value in values]
        self._stream.write(",".join(cells) + "\n")


class ResultWriter(CsvWriter):
    """Writes the row of a result's message without making the message, in a third of the time."""

    def __init__(self, stream: TextIO) -> None:
        super().__init__(stream)
        self._in_order = itemgetter(*map([*_NUMBERS, *_WORDS, *_TIMES].index, RESULT_FIELDS))
        self._words: tuple[object, ...] = ()
        self._word_cells: list[str] = []

    def write_result(self, result: Result) -> None:
        if (words := _words_of(result)) != self._words:  # they seldom change from row to row
            self._words = tuple(list(word) if isinstance(word, list) else word for word in words)
            self._word_cells = list(map(_cell, words))
        cells = _number_cells(_numbers_of(result))
        cells += self._word_cells
        cells.append(iso_time(result.time))
        cells += ["" if date is None else iso_time(round(date)) for date in _dates_of(result)]
        self._stream.write(",".join(self._in_order(cells)) + "\n")


class EventWriter(CsvWriter):
    """Events have fields of their own, which go into one cell as JSON."""

    def __init__(self, stream: TextIO) -> None:
        super().__init__(stream, EVENT_FIELDS)

    def write(self, message: Mapping[str, Any]) -> None:
        details = {key: value for key, value in message.items() if key not in EVENT_FIELDS}
        super().write({**message, "details": json.dumps(details) if details else None})
