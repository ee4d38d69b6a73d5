"""What a header says: which cells of a row are which exchanger's signals, and in what unit."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from foulwatch.site import Site
from foulwatch.site.units import Unit
from foulwatch.sources.logs.names import NameIndex, folded, split_unit, unit_of
from foulwatch.sources.logs.numerals import AmbiguityError, NumberColumn
from foulwatch.sources.logs.summary import Summary, quoted, settle
from foulwatch.sources.logs.time_column import find_time_column, role_of, unit_in, zone_in

_TAG = (
    "tag", "tagname", "tag name", "tag id", "tagpath", "point", "point name", "pointname",
    "signal", "variable", "parameter", "sensor", "channel", "item", "itemid", "name", "тег",
    "параметр",
)  # fmt: skip
_VALUE = ("value", "val", "tagvalue", "tag value", "reading", "pv", "wert", "valeur", "значение")
_QUALITY = ("quality", "data quality", "opcquality", "qualität", "качество")
_FLAG = (*_QUALITY, "status", "statuscode", "qual", "q", "flag")
_UNIT = ("unit", "units", "uom", "eu", "engunits", "eng units", "einheit")
_HOTTEST = 4000  # in any unit; so a temperature of 103,500 has a decimal comma
_MAX_TAGS = 20_000


@dataclass(eq=False, slots=True)
class Channel:
    """One signal of one exchanger in one file. `unit` is the one that its cells are in."""

    exchanger: str
    signal: str
    column: str
    unit: Unit
    numbers: NumberColumn

    @property
    def key(self) -> str:
        return f"exchangers.{self.exchanger}.signals.{self.signal}"


def channels_of(site: Site) -> list[Channel]:
    channels = []
    for name, exchanger in site.exchangers.items():
        for key, signal in exchanger.signals.configured().items():
            numbers = NumberColumn(_HOTTEST if signal.unit.kind == "temperature" else math.inf)
            channels.append(Channel(name, key, signal.column or key, signal.unit, numbers))
    return channels


@dataclass(frozen=True, slots=True)
class Cell:
    """Where in a row a channel's reading is, with its quality flag."""

    channel: Channel
    unit: Unit
    at: int
    flag_at: int | None = None


@dataclass(frozen=True, eq=False, slots=True)
class Group:
    """The cells of a row that make one sample."""

    exchanger: str
    cells: tuple[Cell, ...]


class HeaderScorer:
    """How much a row looks like the header of a log of these channels."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        self._columns = {folded(channel.column) for channel in channels}
        self._signals = {folded(channel.signal) for channel in channels}

    def __call__(self, row: Sequence[str]) -> int:
        words = [cell for cell in row if not re.fullmatch(r"\s*-?\d*[.,]\d+\s*|", cell)]
        names = {folded(cell) for cell in words} | {folded(split_unit(cell)[0]) for cell in words}
        found = len(
            names & (self._columns | self._signals if "exchanger" in names else self._columns)
        )
        if not names.isdisjoint(_TAG) and not names.isdisjoint(_VALUE):
            found = max(found, 2)
        return 2 * found + any(map(role_of, words)) if found else 0


@dataclass
class Layout:
    """Rows are wide (a column a signal), wide with an exchanger column, or long (a tag a row)."""

    header: Sequence[str]
    channels: Sequence[Channel]
    site: Site
    summary: Summary
    twins: list[tuple[int, int]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._index = index = NameIndex(self.header)
        self._tag_at, self._value_at = index.first_of(_TAG), index.first_of(_VALUE)
        self._exchanger_at = index.first_of(["exchanger"])
        self._groups: dict[tuple[str, str], list[Group]] = {}
        self._cells = self._wide_cells()
        self.is_long = None not in (self._tag_at, self._value_at) and len(self._cells) < 2
        self.names_exchangers = self._exchanger_at is not None and not self.is_long
        self._unit_at = index.first_of(_UNIT) if self.is_long else None
        self._key_at = self._tag_at if self.is_long else self._exchanger_at
        taken = {cell.at for cell in self._cells} | {self._key_at, self._value_at}
        self.time = find_time_column(
            self.header, self.site.log.time_column, {at for at in taken if at is not None}
        )
        self.twins += [(self.time.at, twin) for twin in self.time.twins]

    @property
    def names(self) -> list[str]:
        """What the file offers in place of a name that it lacks."""
        return [tag for tag, _ in self._groups] if self.is_long else list(self.header)

    @property
    def other_exchangers(self) -> list[str]:
        return [] if self.is_long else [key for (key, _), on in self._groups.items() if not on]

    def groups(self, row: Sequence[str]) -> list[Group]:
        """The samples in a row: none if it is of a tag or exchanger that the site lacks."""
        key = (
            "" if self._key_at is None else row[self._key_at],
            "" if self._unit_at is None else row[self._unit_at],
        )
        groups = self._groups.get(key)
        if groups is None:
            groups = _grouped(self._long_cells(*key) if self.is_long else self._cells_of(key[0]))
            if groups or len(self._groups) < _MAX_TAGS:
                self._groups[key] = groups
        return groups

    def apply_units_row(self, row: Sequence[str]) -> None:
        self._cells = [
            replace(cell, unit=self._unit(cell.channel, row[cell.at]))
            if unit_of(row[cell.at])
            else self._unknown_unit(cell, row)
            for cell in self._cells
        ]
        self._groups.clear()
        label = row[self.time.at]
        self.time = replace(
            self.time, zone=self.time.zone or zone_in(label), unit=self.time.unit or unit_in(label)
        )

    def _unknown_unit(self, cell: Cell, row: Sequence[str]) -> Cell:
        if any(unit_of(row[other.at]) for other in self._cells):
            self._unit(cell.channel, row[cell.at])
        return cell

    def _wide_cells(self) -> list[Cell]:
        found = []
        for channel in self.channels:
            columns = self._index.find(channel.column)
            if not columns and self._exchanger_at is not None:
                columns = self._index.find(channel.signal)
            if columns:
                found.append((channel, columns[0]))
                self.twins += [(columns[0], twin) for twin in columns[1:]]
        taken = {at for _, at in found}
        # With an exchanger column, a header's unit is checked once the row's exchanger is known.
        return [
            Cell(
                channel,
                self._header_unit(channel, at) if self._exchanger_at is None else channel.unit,
                at,
                self._flag_of(at, taken),
            )
            for channel, at in found
        ]

    def _header_unit(self, channel: Channel, at: int) -> Unit:
        return self._unit(channel, split_unit(self.header[at])[1])

    def _flag_of(self, at: int, taken: set[int]) -> int | None:
        """`T11 quality`; else one of several `Quality` columns, just after it; else the row's."""
        stem = split_unit(self.header[at])[0].strip()
        forms = ("{} {}", "{}.{}", "{}-{}", "{} ({})", "{}:{}")
        own = self._index.first_of(form.format(stem, flag) for flag in _FLAG for form in forms)
        if own is not None and own not in taken:
            return own
        for name in _FLAG:
            columns = [column for column in self._index.find(name) if column not in taken]
            if len(columns) > 1:
                return at + 1 if at + 1 in columns else None
        # Beside `reasons`, `quality` is foulwatch's verdict on a result, not on the readings.
        return None if self._index.find("reasons") else self._index.first_of(_QUALITY)

    def _cells_of(self, exchanger: str) -> list[Cell]:
        if self._exchanger_at is None:
            return self._cells
        names = list(self.site.exchangers)
        wanted = [names[at] for at in NameIndex(names).find(exchanger.strip().removeprefix("'"))]
        return [
            replace(cell, unit=self._header_unit(cell.channel, cell.at))
            if split_unit(self.header[cell.at])[1]
            else cell
            for cell in self._cells
            if cell.channel.exchanger in wanted[:1]
        ]

    def _long_cells(self, tag: str, label: str) -> list[Cell]:
        index, flag_at = NameIndex([tag]), self._index.first_of(_FLAG)
        exact = [channel for channel in self.channels if channel.column == tag.strip()]
        channels = exact or [channel for channel in self.channels if index.find(channel.column)]
        label = label.strip() or split_unit(tag)[1]
        return [Cell(c, self._unit(c, label), self._value_at or 0, flag_at) for c in channels]

    def _unit(self, channel: Channel, label: str) -> Unit:
        stated, written, rule = channel.unit, unit_of(label), self.site.log.units
        if written is None and label.strip(" -") and rule != "site":
            self.summary.note(
                f"{quoted(channel.column)} is taken to be in {stated.name}, as the site file "
                f"says; the log's {quoted(label)} is no unit that foulwatch knows"
            )
        if written is None or written == stated or rule == "site":
            return stated
        if written.kind == stated.kind and rule == "log":
            return written
        convert = f"; if both are right, {settle('units', 'log')}" * (written.kind == stated.kind)
        raise AmbiguityError(
            f"the log has {quoted(channel.column)} in {written.name}, but the site file says "
            f"{stated.name}; correct {channel.key}.unit{convert}; if the log's label is wrong, "
            f"{settle('units', 'site')}"
        )


def _grouped(cells: Sequence[Cell]) -> list[Group]:
    by_exchanger: dict[str, list[Cell]] = {}
    for cell in cells:
        by_exchanger.setdefault(cell.channel.exchanger, []).append(cell)
    return [Group(name, tuple(own)) for name, own in by_exchanger.items()]
