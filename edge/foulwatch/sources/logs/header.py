"""Stage 2, header: which cells of a row are the time, and which are whose signals, in what unit."""

import copy
import re
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations, pairwise

from foulwatch.errors import InputError
from foulwatch.records import RESULT_FIELDS
from foulwatch.site import Site
from foulwatch.site.doubts import may_share
from foulwatch.site.log import LogSettings
from foulwatch.site.units import Unit
from foulwatch.sources.logs.cells import Grid, HeaderScore
from foulwatch.sources.logs.dates import looks_like_date
from foulwatch.sources.logs.names import (
    TIME_NAMES,
    NameIndex,
    folded,
    nearest,
    role_of,
    spellings,
    split_suffix,
    split_unit,
    squeezed,
    unit_in,
    unit_label,
    unit_like,
    unit_of,
    zone_in,
)
from foulwatch.sources.logs.summary import AmbiguityError, Summary, named, quoted, settle
from foulwatch.sources.logs.times import TimeColumn
from foulwatch.sources.logs.values import Cell, Channel, Group, channels_of, is_number

# Best first.
_TAG = (
    "tag", "tagname", "tagid", "tagpath", "varname", "point", "pointname", "pointid", "signal",
    "signalname", "variable", "variablename", "parameter", "parametername", "sensor", "sensorid",
    "sensorname", "channel", "item", "itemid", "itemname", "nodeid", "entityid", "metric",
    "field", "measurement", "messstelle", "тег", "параметр", "name",
)  # fmt: skip
_VALUE = (
    "value", "val", "tagvalue", "varvalue", "floatvalue", "numericvalue", "realvalue",
    "iptrendvalue", "reading", "pv", "wert", "messwert", "valeur", "valor", "значение",
    "значення", "average", "avg", "mean", "state",
)  # fmt: skip
MAX_BLOCKS = 256
_QUALITY = ("opcquality", "quality", "data quality", "qualität", "качество")
_FLAG = (*_QUALITY, "status", "statuscode", "validity", "qual", "q", "flag")
_UNIT = ("unit", "units", "uom", "eu", "engunits", "einheit")
_ZONE = ("timezone", "tz", "utcoffset")
_MAX_TAGS = 20_000
_WINCC = {"varname", "varvalue"}
_EPOCH_DIGITS = (10, 13)  # of seconds and of milliseconds since 1970


def long_columns(header: Sequence[str], settings: LogSettings) -> tuple[int, int] | None:
    """Where the tag and the value are, if the header has both."""
    index = NameIndex(header)
    tag, value = (index.first_of(names) for names in _long_names(settings))
    if tag is not None and value is not None:
        return tag, value
    for key, name in ("tag_column", settings.tag_column), ("value_column", settings.value_column):
        if name and not index.find(name) and (tag, value) != (None, None):
            raise AmbiguityError(
                f"there is no column {named(name)}; set log.{key} to the right one "
                f"(nearest: {nearest(name, header)})"
            )
    return None


def _long_names(settings: LogSettings) -> tuple[Sequence[str], Sequence[str]]:
    tag, value = settings.tag_column, settings.value_column
    return [tag] if tag else _TAG, [value] if value else _VALUE


class HeaderScorer:
    """How much a row looks like the header of a log with these columns."""

    def __init__(
        self, columns: Iterable[str], signals: Iterable[str], settings: LogSettings
    ) -> None:
        self._columns, self._signals = set(map(squeezed, columns)), set(map(squeezed, signals))
        self._long = [set(map(squeezed, names)) for names in _long_names(settings)]

    def __call__(self, row: Sequence[str]) -> int:
        words = [cell for cell in row if not re.fullmatch(r"\s*-?\d*[.,]\d+\s*|", cell)]
        names = {name for cell in words for name in spellings(cell)}
        wanted = self._columns | self._signals if "exchanger" in names else self._columns
        found = len(names & wanted)
        if all(names & usual for usual in self._long):
            found = max(found, 2)
        return 2 * found + any(map(role_of, words)) if found else 0


def name_by_title(grid: Grid, site: Site) -> None:
    """Lets the name of a file or sheet stand for its lone column of values, as in `FT11.csv`.

    The grid then reads as the long form, with that tag in each row.
    """
    if grid.score > 0:
        return
    columns = {channel.column for channel in channels_of(site)}
    words = f" {_as_words(grid.title)} "
    tags = [column for column in columns if NameIndex([grid.title]).find(column)]
    tags = tags or [column for column in columns if f" {_as_words(column)} " in words]
    if len(tags) != 1:
        return
    tag_name, value_name = site.log.tag_column or "tag", site.log.value_column or "value"
    score = scorer_of(site)
    trial = replace(grid, score=-1, header=[])
    trial.find_header(lambda row: score([tag_name, *row]) if len(row) > 1 else 0)
    if trial.score <= 0:  # it may have no header at all, but start with a time and a number
        trial.find_header(lambda row: len(row) == 2 and is_number(row[1]) and _is_time(row[0]))
        if trial.score <= 0 or any(re.search(r"[^\W\d]", line) for line in trial.title_lines()):
            return
        trial.header, trial.header_line = ["time", value_name], trial.header_line - 1
    grid.delimiter, grid.spacing, grid.header_line = (
        trial.delimiter,
        trial.spacing,
        trial.header_line,
    )
    grid.header = [tag_name, *trial.header]
    grid.score = score(grid.header)
    grid.tag = grid.title if NameIndex([grid.title]).find(tags[0]) else tags[0]


def _as_words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", folded(name)))


def _is_time(cell: str) -> bool:
    return looks_like_date(cell) or (cell.isdigit() and len(cell) in _EPOCH_DIGITS)


def side_by_side(grid: Grid, score: HeaderScore) -> list[Grid]:
    """A grid for each block with wanted columns, as in `Time, G1, Time, T11`; else the whole."""
    times = list(_time_columns(grid.header))
    starts = [at for at, name in times if name == times[0][1]]
    if len(starts) < 2 or score(grid.header[: starts[0]]):
        return [grid]
    blocks = []
    for start, end in pairwise([*starts, len(grid.header)]):
        header = grid.header[start:end]
        if not role_of(header[0]):
            header[0] = times[0][1]
        if found := score(header):
            columns = (start, end, len(grid.header))
            blocks.append(replace(grid, header=header, score=found, columns=columns))
        if len(blocks) > MAX_BLOCKS:
            raise InputError(f"{grid.name}: over {MAX_BLOCKS} time columns; export fewer tags")
    return blocks if len(blocks) > 1 else [grid]


def _time_columns(header: list[str]) -> Iterator[tuple[int, str]]:
    """Each with its name, less the tag that `G1 Time` shares with `G1 Value` beside it."""
    for at, (cell, beside) in enumerate(pairwise(header)):
        name = re.sub(r"\.\d+$", "", folded(cell))  # pandas numbers a repeated name
        tag, _, last = name.rpartition(" ")
        if role_of(name):
            yield at, name
        elif role_of(last) and folded(beside).startswith(tag):
            yield at, last


def find_time_column(
    header: Sequence[str], stated: Sequence[str], taken: set[int], examples: Sequence[Sequence[str]]
) -> TimeColumn:
    """`taken` are the columns of readings. `examples` are rows, which show where dates are."""
    if stated:
        index = NameIndex(header)
        if absent := [name for name in stated if not index.find(name)]:
            raise AmbiguityError(
                f"there is no column {named(absent[0])}; set log.time_column to the right one "
                f"(nearest: {nearest(absent[0], header)})"
            )
        *day, times = (index.find(name) for name in stated)
        return _column(header, times, day[0][0] if day else None)
    found: dict[str | None, list[int]] = {}
    for at, name in enumerate(header):
        if at not in taken:
            found.setdefault(role_of(name), []).append(at)
    clock = found.get("clock") or NameIndex(header).find("hour")
    if "stamp" not in found and clock and "date" in found:
        return _column(header, clock, found["date"][0])
    free, example = found.get(None, []), examples[0] if examples else []
    dated = [at for at in free if at < len(example) and looks_like_date(example[at])]
    for role in TIME_NAMES:
        if role in found:
            zoned = [at for at in found[role] if zone_in(header[at])]
            column = _column(header, zoned[:1] or found[role], None)
            return _rather_dates(header, column, [*dated, *found.get("date", [])], examples)
    if len(dated) > 1 and dated[0]:
        names = [named(header[at]) for at in dated[:4]]
        fix = settle("time_column", names[-1])
        raise AmbiguityError(f"columns {', '.join(names)} all hold times; {fix}, or another")
    at = (dated or free or [0])[0]
    return TimeColumn(header[at], at, zone=zone_in(header[at]), guessed=True)


def _rather_dates(
    header: Sequence[str], column: TimeColumn, others: list[int], examples: Sequence[Sequence[str]]
) -> TimeColumn:
    """A running count, such as `Time_ms`, gives way to a column whose dates and times run too."""

    def cells(at: int) -> set[str]:
        return {row[at].strip() for row in examples if at < len(row)} - {""}

    counts = cells(column.at)
    if not (column.unit or column.says_elapsed) or all(map(_is_time, counts)):
        return column
    for at in others:
        stamps = {cell for cell in cells(at) if ":" in cell and looks_like_date(cell)}
        if len(stamps) >= max(len(counts) / 2, 2):
            return _column(header, [at], None)
    return column


def _column(header: Sequence[str], columns: list[int], date_at: int | None) -> TimeColumn:
    at, *twins = columns
    name = header[at]
    elapsed = role_of(name) == "elapsed"
    column = TimeColumn(name, at, date_at, tuple(twins), zone_in(name), unit_in(name), elapsed)
    if squeezed(name) == "xvalue":
        return replace(column, unit="s", writer="labview")
    if squeezed(name) == "timems" and is_wincc(header):
        return replace(column, writer="wincc")
    return column


def is_own_history(header: Sequence[str]) -> bool:
    return tuple(header[:4]) == RESULT_FIELDS[:4]


def is_wincc(header: Sequence[str]) -> bool:
    """Whether this is the archive of a Siemens panel."""
    return set(map(squeezed, header)) >= _WINCC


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
    examples: Sequence[Sequence[str]]  # rows of readings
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
        self.time = find_time_column(self.header, self.site.log.time_column, taken, self.examples)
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
            for group in groups:
                self._refuse_shared_cells(group, tag)
            if groups or len(self._groups) < _MAX_TAGS:
                self._groups[key] = groups
        return groups

    def _refuse_shared_cells(self, group: Group, tag: str) -> None:
        """Names are matched loosely, so `T1` and `t1` may both find the one column of the two."""
        exchanger = self.site.exchangers[group.exchanger]
        for one, other in combinations(group.cells, 2):
            first, second = one.channel.signal, other.channel.signal
            if one.at == other.at and not may_share(exchanger, first, second):
                raise AmbiguityError(
                    f"{first} and {second} would both be read from "
                    f"{named(tag or self.header[one.at])}; correct {other.channel.key}.column"
                )

    def under_units_row(self, row: Sequence[str]) -> "Layout":
        """The layout as a row of labels under the header amends it; most such rows are of units."""
        label = row[self.time.at]
        zone, unit = self.time.zone or zone_in(label), self.time.unit or _time_unit(label)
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
            if is_own_history(self.header) and channel.column in RESULT_FIELDS:
                columns = []  # that is the result's field; the readings go by the signal's name
            if not columns and self._exchanger_at is not None:
                columns = self._index.find(channel.signal)
            if columns:
                found.append((channel, columns[0]))
                self.twins += [(columns[0], twin) for twin in columns[1:]]
        taken = {at for _, at in found}
        return [
            Cell(c, c.unit, at, self._flag_of(at, taken), unit_label(self.header[at], c.unit))
            for c, at in found
        ]

    def _with_own_unit(self, channel: Channel) -> list[int]:
        """Columns such as `Q (kW)`, whose suffix is a unit only to a signal of that kind."""
        return [
            at
            for at, cell in enumerate(self.header)
            if squeezed(cell).startswith(name := squeezed(channel.column))
            and squeezed(split_suffix(cell)[0]) == name
            and unit_label(cell, channel.unit)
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
        at, cells = self._value_at or 0, []
        for channel in channels:
            written = unit_label(tag, channel.unit) or unit_label(self.header[at], channel.unit)
            cells.append(Cell(channel, self._unit(channel, label.strip() or written), at, flag_at))
        return cells

    def _unit(self, channel: Channel, label: str) -> Unit:
        stated, rule = channel.unit, self.site.log.units
        if not stated.name:  # a state or a count
            return stated
        written = unit_like(label, stated)
        if written and written.size == stated.size and _may_mean(written, stated):
            if written.standard_at and not stated.standard_at and rule != "site":
                self.summary.note(
                    f"{named(channel.column)} is taken as it flows, as the site file says; if it "
                    f"is a standard volume, set {channel.key}.unit to {written.name}"
                )
            return stated
        if written is None and label.strip(" -") and rule != "site":
            self.summary.note(
                f"{named(channel.column)} is taken to be in {stated.name}, as the site file "
                f"says; the log's {quoted(label)} is no unit that foulwatch knows"
            )
        if written is None or written == stated or rule == "site":
            return stated
        converts = written.kind == stated.kind and written.standard_at == stated.standard_at
        if converts and rule == "log":
            return written
        convert = f"; if both are right, {settle('units', 'log')}" * converts
        raise AmbiguityError(
            f"the log has {named(channel.column)} in {written.name}, but the site file says "
            f"{stated.name}; correct {channel.key}.unit{convert}; if the log's label is wrong, "
            f"{settle('units', 'site')}"
        )


def _time_unit(label: str) -> str | None:
    return None if unit_of(label) else unit_in(label)  # `m3/h` ends as a unit of time does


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
