"""Stage 4, values: cells as numbers in SI, or as missing readings.

Only the form of `1,234` or `1.234` can be read two ways. It follows the other numbers of its
column, then the site file, then the rest of the file.
"""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass

from foulwatch.records import Sample
from foulwatch.site import Site
from foulwatch.site.log import LogSettings
from foulwatch.site.signal import StateSignal
from foulwatch.site.units import Unit
from foulwatch.sources.logs.cells import Grid
from foulwatch.sources.logs.names import folded, unit_of
from foulwatch.sources.logs.summary import AmbiguityError, Summary, quoted, settle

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
_GOOD = re.compile(r"(good|ok|okay|valid|normal|gut|хорош|норм|достовер).*|19[2-9]|2[01]\d|0xc0")
_BAD = re.compile(
    r".*(bad|uncertain|questionable|doubt|invalid|fail|error|fault|time ?out|no data|not conn"
    r"|stale|offline|schlecht|плох|недостовер).*"
)
_NO_VALUE = re.compile(
    r"#.*|[-?*]+|n/?a|nan|null|none|bad\b.*|.*time ?out|no (data|sample|result|value).*|not conn.*"
    r"|comm fail.*|calc failed|scan off|pt created|configure|intf shut|error|invalid|uncertain"
)
_MAX_FLAGS = 200
_HOTTEST = 4000  # in any unit; so a temperature of 103,500 has a decimal comma
PlainCell = tuple[int, str, float, float]  # column, signal, and its unit's size and zero
_OVERFLOW = 1e30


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


def is_error_text(cell: str) -> bool:
    """Whether a historian or a spreadsheet wrote this in place of a value."""
    return bool(_NO_VALUE.fullmatch(cell.strip().casefold()))


class QualityFlags:
    """Learns which flags a file uses, then tells good from bad.

    Codes alone decide nothing: 0 is bad in OPC DA, and good in OPC UA and PI.
    """

    def __init__(self, stated_good: tuple[str, ...]) -> None:
        self._stated = {folded(flag) for flag in stated_good}
        self._good: dict[str, bool] = {}

    def learn(self, flag: str) -> None:
        if flag not in self._good:
            name = folded(flag)
            good = name in self._stated if self._stated else bool(_GOOD.fullmatch(name))
            if good or not name or len(self._good) < _MAX_FLAGS:
                self._good[flag] = good or not name

    def conclude(self) -> None:
        flags = {flag: good for flag, good in self._good.items() if folded(flag)}
        if self._stated or any(flags.values()):
            return
        if unknown := [flag for flag in flags if not _BAD.fullmatch(folded(flag))]:
            raise AmbiguityError(
                f"the quality column holds {', '.join(map(quoted, unknown[:5]))}, and historians "
                f"differ on which is good; {settle('good_quality', quoted(unknown[0]), 'any')}"
            )

    def is_good(self, flag: str) -> bool:
        return self._good.get(flag, False) or "any" in self._stated


@dataclass(eq=False, slots=True)
class Channel:
    """One signal of one exchanger in one file. `unit` is the site file's."""

    exchanger: str
    signal: str
    column: str
    unit: Unit
    numbers: NumberColumn
    state: StateSignal | None = None  # which then reads the cells, as they may be words

    @property
    def key(self) -> str:
        return f"exchangers.{self.exchanger}.signals.{self.signal}"


def channels_of(site: Site) -> list[Channel]:
    channels = []
    for name, exchanger in site.exchangers.items():
        for key, signal in exchanger.signals.configured().items():
            numbers = NumberColumn(_HOTTEST if signal.unit.kind == "temperature" else math.inf)
            state = signal if isinstance(signal, StateSignal) else None
            channels.append(Channel(name, key, signal.column or key, signal.unit, numbers, state))
    return channels


@dataclass(frozen=True, slots=True)
class Cell:
    """Where in a row a channel's reading is, with its quality flag and its unit as labelled."""

    channel: Channel
    unit: Unit
    at: int
    flag_at: int | None = None
    label: str = ""


@dataclass(frozen=True, eq=False, slots=True)
class Group:
    """The cells of a row that make one sample."""

    exchanger: str
    cells: tuple[Cell, ...]


def _is_sentinel(value: float) -> bool:
    """Whether a negative number is one that loggers write for no reading."""
    return value <= -_OVERFLOW or value in (-999, -999.25, -999.9, -9999, -9999.9, -32768, -99999)


def plain_cells(group: Group) -> list[PlainCell]:
    """All of a group's cells, or none if any has a flag, is a state or may lack the point."""
    for cell in group.cells:
        if cell.flag_at is not None or cell.channel.numbers.mark != "." or cell.channel.state:
            return []
    return [(cell.at, cell.channel.signal, cell.unit.size, cell.unit.zero) for cell in group.cells]


def plain_values(row: list[str], cells: list[PlainCell]) -> dict[str, float] | None:
    """The quick way to read most rows of most logs. None if any cell needs a closer look."""
    values = {}
    try:
        for at, signal, size, zero in cells:
            value = float(text := row[at])
            if not -999.0 < value < _OVERFLOW or "_" in text:
                return None
            values[signal] = value * size + zero
    except ValueError:
        return None
    return values


def _state_in_words(state: StateSignal, text: str) -> float | None:
    producing = state.producing(text) if text.strip() else None
    return None if not producing and is_error_text(text) else producing


def read_sample(
    time: float, row: list[str], group: Group, flags: QualityFlags, summary: Summary
) -> Sample:
    sample = Sample(time, {})
    for cell in group.cells:
        text, signal, state = row[cell.at], cell.channel.signal, cell.channel.state
        if cell.flag_at is not None and not flags.is_good(row[cell.flag_at]):
            sample.faults[signal] = "quality"
            summary.miss(f"quality {quoted(row[cell.flag_at])}")
        elif (value := cell.channel.numbers.read(text, cell.unit)) is not None:
            if state and not _is_sentinel(value):
                sample.values[signal] = state.producing(value) or 0.0
            elif -999 < value < _OVERFLOW or (value < 0 and not _is_sentinel(value)):
                sample.values[signal] = value * cell.unit.size + cell.unit.zero
            else:
                sample.faults[signal] = "sentinel"
                summary.miss(quoted(text))
        elif state and (value := _state_in_words(state, text)) is not None:
            sample.values[signal] = value
        elif text.strip():
            sample.faults[signal] = "unreadable"
            summary.miss(quoted(text))
        else:
            summary.miss("empty")
    return sample
