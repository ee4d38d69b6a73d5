"""What a header says: which cells of a row are which exchanger's signals, and in what unit."""

import copy
import math
from collections.abc import Container, Sequence
from dataclasses import dataclass, field, replace

from foulwatch.site import Site
from foulwatch.site.signal import StateSignal
from foulwatch.site.units import Unit
from foulwatch.sources.logs.header import HeaderScorer, long_columns
from foulwatch.sources.logs.names import (
    NameIndex,
    split_suffix,
    split_unit,
    squeezed,
    unit_like,
    unit_of,
)
from foulwatch.sources.logs.numerals import AmbiguityError, NumberColumn
from foulwatch.sources.logs.summary import Summary, quoted, settle
from foulwatch.sources.logs.time_column import find_time_column, unit_in, zone_in

_QUALITY = ("opcquality", "quality", "data quality", "qualität", "качество")
_FLAG = (*_QUALITY, "status", "statuscode", "validity", "qual", "q", "flag")
_UNIT = ("unit", "units", "uom", "eu", "engunits", "einheit")
_ZONE = ("timezone", "tz", "utcoffset")
_HOTTEST = 4000  # in any unit; so a temperature of 103,500 has a decimal comma
_MAX_TAGS = 20_000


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


def scorer_of(site: Site) -> HeaderScorer:
    channels = channels_of(site)
    return HeaderScorer((c.column for c in channels), (c.signal for c in channels), site.log)


@dataclass
class Layout:
    """Rows are wide (a column a signal), wide with an exchanger column, or long (a tag a row)."""

    header: Sequence[str]
    channels: Sequence[Channel]
    site: Site
    summary: Summary
    example: Sequence[str]  # a row of readings, which shows where times are if no name does
    twins: list[tuple[int, int]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._index = index = NameIndex(self.header)
        self.names_in_header = set(self.header)
        self._exchanger_at = index.first_of(["exchanger"])
        self._groups: dict[tuple[str, ...], list[Group]] = {}
        self._with_units: dict[tuple[str, ...], Layout] = {}
        self._cells = self._wide_cells()
        long = long_columns(self.header, self.site.log) if len(self._cells) < 2 else None
        self.is_long = long is not None
        self._tag_at = long[0] if long else None
        self._value_at = long[1] if long else None
        self.names_exchangers = self._exchanger_at is not None
        self._unit_at = index.first_of(_UNIT) if self.is_long else None
        others = (self._exchanger_at, self._tag_at, self._value_at)
        taken = {cell.at for cell in self._cells} | {at for at in others if at is not None}
        self.time = find_time_column(self.header, self.site.log.time_column, taken, self.example)
        self.twins += [(self.time.at, twin) for twin in self.time.twins]
        self.columns_read = {*taken, self.time.at, self.time.date_at}
        if index.first_of(_ZONE) is not None and not (self.time.zone or self.site.log.time_zone):
            fix = settle("time_zone", "Europe/Kyiv")
            self.summary.note(f"the column of time zones is not read; unless it is UTC, {fix}")

    @property
    def names(self) -> list[str]:
        """What the file offers in place of a name that it lacks."""
        return [tag for _, tag, _ in self._groups] if self.is_long else list(self.header)

    @property
    def other_exchangers(self) -> list[str]:
        names = {name: None for name, _, _ in self._groups} if self.names_exchangers else {}
        return [name for name in names if self._exchanger(name) is None]

    def groups(self, row: Sequence[str]) -> list[Group]:
        """The samples in a row: none if it is of a tag or exchanger that the site lacks."""
        key = exchanger, tag, label = (
            "" if self._exchanger_at is None else row[self._exchanger_at],
            "" if self._tag_at is None else row[self._tag_at],
            "" if self._unit_at is None else row[self._unit_at],
        )
        groups = self._groups.get(key)
        if groups is None:
            owners = [self._exchanger(exchanger)] if self.names_exchangers else self.site.exchangers
            cells = (
                self._long_cells(owners, tag, label) if self.is_long else self._own_cells(owners)
            )
            groups = _grouped(cells)
            if groups or len(self._groups) < _MAX_TAGS:
                self._groups[key] = groups
        return groups

    def under_units_row(self, row: Sequence[str]) -> "Layout":
        """The layout as a row of labels under the header amends it; most such rows are of units."""
        label = row[self.time.at]
        zone, unit = self.time.zone or zone_in(label), self.time.unit or unit_in(label)
        time = replace(self.time, zone=zone, unit=unit)
        labels = tuple(row[cell.at] for cell in self._cells)
        has_units = any(map(unit_of, labels))
        if time == self.time and not has_units:
            return self
        if labels not in self._with_units:
            self._with_units[labels] = amended = copy.copy(self)
            amended.time, amended._groups, amended._with_units = time, {}, {}
            amended._cells = [
                replace(cell, label=row[cell.at]) if has_units and row[cell.at].strip() else cell
                for cell in self._cells
            ]
        return self._with_units[labels]

    def _wide_cells(self) -> list[Cell]:
        found = []
        for channel in self.channels:
            columns = self._index.find(channel.column) or self._with_own_unit(channel)
            if not columns and self._exchanger_at is not None:
                columns = self._index.find(channel.signal)
            if columns:
                found.append((channel, columns[0]))
                self.twins += [(columns[0], twin) for twin in columns[1:]]
        taken = {at for _, at in found}
        return [
            Cell(c, c.unit, at, self._flag_of(at, taken), _label(self.header[at], c.unit))
            for c, at in found
        ]

    def _with_own_unit(self, channel: Channel) -> list[int]:
        """Columns such as `Q (kW)`, whose suffix is a unit only to a signal of that kind."""
        return [
            at
            for at, cell in enumerate(self.header)
            if squeezed(cell).startswith(name := squeezed(channel.column))
            and squeezed(split_suffix(cell)[0]) == name
            and _label(cell, channel.unit)
        ]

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

    def _exchanger(self, cell: str) -> str | None:
        names = list(self.site.exchangers)
        found = NameIndex(names).find(cell.strip())
        return names[found[0]] if found else None

    def _own_cells(self, owners: Container[str | None]) -> list[Cell]:
        cells = [cell for cell in self._cells if cell.channel.exchanger in owners]
        return [replace(cell, unit=self._unit(cell.channel, cell.label)) for cell in cells]

    def _long_cells(self, owners: Container[str | None], tag: str, label: str) -> list[Cell]:
        index, flag_at = NameIndex([tag]), self._index.first_of(_FLAG)
        own = [channel for channel in self.channels if channel.exchanger in owners]
        exact = [channel for channel in own if channel.column == tag.strip()]
        channels = exact or [channel for channel in own if index.find(channel.column)]
        label = label.strip() or split_unit(tag)[1]
        return [Cell(c, self._unit(c, label), self._value_at or 0, flag_at) for c in channels]

    def _unit(self, channel: Channel, label: str) -> Unit:
        stated, rule = channel.unit, self.site.log.units
        if not stated.name:  # a state or a count
            return stated
        written = unit_like(label, stated)
        if written and written.size == stated.size and _may_mean(written, stated):
            if written.standard_at and not stated.standard_at and rule != "site":
                self.summary.note(
                    f"{quoted(channel.column)} is taken as it flows, as the site file says; if it "
                    f"is a standard volume, set {channel.key}.unit to {written.name}"
                )
            return stated
        if written is None and label.strip(" -") and rule != "site":
            self.summary.note(
                f"{quoted(channel.column)} is taken to be in {stated.name}, as the site file "
                f"says; the log's {quoted(label)} is no unit that foulwatch knows"
            )
        if written is None or written == stated or rule == "site":
            return stated
        converts = written.kind == stated.kind and written.standard_at == stated.standard_at
        if converts and rule == "log":
            return written
        convert = f"; if both are right, {settle('units', 'log')}" * converts
        raise AmbiguityError(
            f"the log has {quoted(channel.column)} in {written.name}, but the site file says "
            f"{stated.name}; correct {channel.key}.unit{convert}; if the log's label is wrong, "
            f"{settle('units', 'site')}"
        )


def _label(cell: str, stated: Unit) -> str:
    """The unit that a header's cell gives after the name, if any."""
    suffix = split_suffix(cell)[1]
    bracketed = cell.rstrip().endswith((")", "]")) or len(suffix) > 1
    own = unit_like(suffix, stated) if suffix and bracketed else None
    return suffix if own and own.kind == stated.kind else split_unit(cell)[1]


def _may_mean(written: Unit, stated: Unit) -> bool:
    """Whether a log's label, of the same size, may be the stated unit less its basis."""
    if stated.kind == "steam pressure":
        return written.kind == "pressure" or written.name == stated.name
    one_is_standard = (written.standard_at is None) != (stated.standard_at is None)
    return written.kind == stated.kind and one_is_standard


def _grouped(cells: Sequence[Cell]) -> list[Group]:
    by_exchanger: dict[str, list[Cell]] = {}
    for cell in cells:
        by_exchanger.setdefault(cell.channel.exchanger, []).append(cell)
    return [Group(name, tuple(own)) for name, own in by_exchanger.items()]
