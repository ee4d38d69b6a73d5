"""Numbers with either decimal mark and any thousands separator.

Only the form of `1,234` or `1.234` can be read two ways. It follows the other numbers of its
column, then the site file, then the rest of the file.
"""

import math
import re
from collections.abc import Collection

from foulwatch.site.log import LogSettings
from foulwatch.site.units import Unit
from foulwatch.sources.logs.grid import Grid
from foulwatch.sources.logs.names import unit_of
from foulwatch.sources.logs.summary import quoted, settle

_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SPACED = re.compile(r"[+-]?\d{1,3}(?:[\s'’]\d{3})+(?:[.,]\d*)?")
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:\d*|[1-9]\d{{0,2}}(?:[{group}]\d{{2,3}})*[{group}]\d{{3}})"
        rf"(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_WITH_UNIT = re.compile(r"([-+−]?\d[\d\s.,'’]*)((?![eE][-+\d])[^\d\s.,'’-].{0,11})")
_MAX_LENGTH = 400
_ASCII = str.maketrans("０１２３４５６７８９．，＋－−", "0123456789.,+--")


class AmbiguityError(ValueError):
    """A cell can be read in more than one way. The message names the key that settles it."""


def _plain(cell: str) -> str:
    text = cell[:_MAX_LENGTH].strip().lstrip("'=").strip('"').translate(_ASCII)
    return re.sub(r"[\s'’]", "", text) if _SPACED.fullmatch(text) else text


def _less_unit(cell: str) -> tuple[str, Unit | None]:
    """`12.5 °C`, as a formatted export has it, in its two parts."""
    match = _WITH_UNIT.fullmatch(cell[:_MAX_LENGTH].strip())
    unit = unit_of(match[2]) if match else None
    return (match[1], unit) if match and unit else (cell, None)


def _value(text: str, mark: str) -> float | None:
    if not _FORMS[mark].fullmatch(text):
        return None
    try:
        value = float(text.replace("," if mark == "." else ".", "").replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    return any(_value(_plain(cell), mark) is not None for mark in _FORMS)


class NumberColumn:
    """Learns from every cell of a column, then reads them. No value of it reaches `ceiling`."""

    def __init__(self, ceiling: float = math.inf) -> None:
        self.marks: set[str] = set()
        self.mark: str | None = None
        self.saw_comma = False
        self.may_group = True
        self._ceiling = ceiling

    def learn(self, cell: str) -> None:
        marks = self.marks
        if ("," in cell and "," not in marks) or ("." in cell and "." not in marks):
            text = _plain(_less_unit(cell)[0])
            self.saw_comma |= "," in text
            if not _TWO_WAYS.fullmatch(text):
                fitting = [mark for mark in _FORMS if _value(text, mark) is not None]
                marks.update(fitting if len(fitting) == 1 else ())
            elif abs(int(text[:-4] + text[-3:])) >= self._ceiling:
                marks.add(text[-4])

    def read(self, cell: str, unit: Unit | None = None) -> float | None:
        """None for what is no finite number, or is followed by any other than its `unit`."""
        if self.mark == "." or "." not in cell:
            try:
                value = float(cell.replace(",", ".") if self.mark == "," else cell)
            except ValueError:
                pass
            else:
                return value if math.isfinite(value) and "_" not in cell else None
        number, written = _less_unit(cell)
        text = _plain(number if written == unit else cell)
        if not _TWO_WAYS.fullmatch(text):
            pointed = _value(text, ".")
            return _value(text, ",") if pointed is None else pointed
        if self.mark is None or not (self.may_group or text[-4] == self.mark):
            raise AmbiguityError(
                f"{quoted(cell)} may be {text[:-4]}{text[-3:]} or {text[:-4]}.{text[-3:]}, and the "
                f"other numbers do not tell which; {settle('decimal', 'point', 'comma')}"
            )
        return _value(text, self.mark)


def agree_on_marks(columns: Collection[NumberColumn], grid: Grid, settings: LogSettings) -> None:
    """Gives each column its decimal mark, once all have learned."""
    stated = {"point": {"."}, "comma": {","}, None: set()}[settings.decimal]
    seen = set().union(*(column.marks for column in columns))
    commas = any(column.saw_comma for column in columns)
    if grid.delimiter == "," and not grid.is_sheet and not commas:
        seen.add(".")  # where a comma parts the cells, a point is the decimal mark
    for column in columns:
        marks = next((m for m in (column.marks, stated, seen) if len(m) == 1), None)
        if len(seen) > 1:  # the file uses both, so neither can be trusted to part thousands
            marks, column.may_group = stated or marks, bool(stated)
        column.mark = min(marks) if marks else None
