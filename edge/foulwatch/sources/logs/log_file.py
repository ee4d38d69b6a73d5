"""One file of a log: surveyed whole when it is opened, then read as samples in its own order."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

from foulwatch.errors import InputError
from foulwatch.records import Sample
from foulwatch.site import Site
from foulwatch.site.signal import StateSignal
from foulwatch.sources.logs.clock import Clock
from foulwatch.sources.logs.grid import Grid
from foulwatch.sources.logs.layout import Channel, Group, Layout, channels_of, scorer_of
from foulwatch.sources.logs.names import unit_of
from foulwatch.sources.logs.numerals import AmbiguityError, agree_on_marks, is_number
from foulwatch.sources.logs.quality import QualityFlags, is_error_text
from foulwatch.sources.logs.rows import refuse_extra_cells, whole_rows
from foulwatch.sources.logs.summary import Summary, quoted, settle
from foulwatch.sources.logs.time_column import DateFiller

_Record = tuple[int, str, list[str], list[Group]]  # line, time cell, row, the samples in it
_PlainCell = tuple[int, str, float, float]  # column, signal, and its unit's size and zero
_MOST_UNTIMED = 0.1
_MAX_HEADERS = 100
_TICK = 1000
_OVERFLOW = 1e30


def _is_sentinel(value: float) -> bool:
    """Whether a negative number is one that loggers write for no reading."""
    return value <= -_OVERFLOW or value in (-999, -999.25, -999.9, -9999, -9999.9, -32768, -99999)


def _plain_cells(group: Group) -> list[_PlainCell]:
    """All of a group's cells, or none if any has a flag, is a state or may lack the point."""
    for cell in group.cells:
        if cell.flag_at is not None or cell.channel.numbers.mark != "." or cell.channel.state:
            return []
    return [(cell.at, cell.channel.signal, cell.unit.size, cell.unit.zero) for cell in group.cells]


def _plain_values(row: list[str], cells: list[_PlainCell]) -> dict[str, float] | None:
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


class _Order:
    """Which way the times of some rows run."""

    def __init__(self) -> None:
        self.previous = math.nan
        self.forward = self.back = 0

    def see(self, time: float) -> None:
        if time > self.previous:
            self.forward += 1
        elif time < self.previous:
            self.back += 1
        self.previous = time


class LogFile:
    """`tick` is told, now and then, how many more rows have been surveyed."""

    def __init__(
        self, grid: Grid, site: Site, summary: Summary, tick: Callable[[int], None]
    ) -> None:
        self.grid, self._site, self._summary = grid, site, summary
        self._channels = channels_of(site)
        self._score = scorer_of(site)
        self._flags = QualityFlags(site.log.good_quality)
        self._layouts: dict[tuple[str, ...], Layout] = {}
        self._example = grid.example() if grid.score > 0 else []
        try:
            self.layout = self._top_layout = self._layout_under_title()
        except AmbiguityError as error:
            raise InputError(f"{grid.place(grid.header_line)}: {error}") from None
        self.found: set[Channel] = set()
        self.rows = self.size = self._surveyed = 0
        self.first, self.last = math.inf, -math.inf
        self.in_order = True
        if grid.score > 0:
            self._clock = self._make_clock()
            self._survey(tick)

    def samples(self) -> Iterator[tuple[str, Sample]]:
        plain: dict[Group, list[_PlainCell]] = {}
        # Rows added since the survey are left for another time: nothing is known about them.
        for line, stamp, row, groups in islice(self._records(Summary()), self._surveyed):
            time = self._clock.read(stamp, line)
            if time is not None:
                try:
                    for group in groups:
                        if group not in plain:
                            plain[group] = _plain_cells(group)
                        values = _plain_values(row, plain[group])
                        sample = (
                            Sample(time, values, {}) if values else self._sample(time, row, group)
                        )
                        yield group.exchanger, sample
                except AmbiguityError as error:
                    raise InputError(f"{self.grid.place(line)}: {error}") from None

    def _sample(self, time: float, row: list[str], group: Group) -> Sample:
        sample = Sample(time, {})
        for cell in group.cells:
            text, signal, state = row[cell.at], cell.channel.signal, cell.channel.state
            if cell.flag_at is not None and not self._flags.is_good(row[cell.flag_at]):
                sample.faults[signal] = "quality"
                self._summary.miss(f"quality {quoted(row[cell.flag_at])}")
            elif (value := cell.channel.numbers.read(text, cell.unit)) is not None:
                if state and not _is_sentinel(value):
                    sample.values[signal] = state.producing(value) or 0.0
                elif -999 < value < _OVERFLOW or (value < 0 and not _is_sentinel(value)):
                    sample.values[signal] = value * cell.unit.size + cell.unit.zero
                else:
                    sample.faults[signal] = "sentinel"
                    self._summary.miss(quoted(text))
            elif state and (value := _state_in_words(state, text)) is not None:
                sample.values[signal] = value
            elif text.strip():
                sample.faults[signal] = "unreadable"
                self._summary.miss(quoted(text))
            else:
                self._summary.miss("empty")
        return sample

    def _make_clock(self) -> Clock:
        def cells() -> Iterator[str]:
            return (stamp for _, stamp, _, _ in self._records(Summary()))

        next(cells(), None)  # reads the units row, which may give the time's unit or zone
        starts = {exchanger.last_cleaned for exchanger in self._site.exchangers.values()}
        start = starts.pop() if len(starts) == 1 else None
        return Clock(self.grid, self.layout.time, cells, self._site.log, start, self._summary)

    def _layout_under_title(self) -> Layout:
        layout, above = self._layout_of(self.grid.header), self.grid.above_header()
        if len(above) < len(layout.header) or sum(bool(unit_of(cell)) for cell in above) < 2:
            return layout
        return layout.under_units_row(above)

    def _layout_of(self, header: Sequence[str]) -> Layout:
        # A header is mostly repeated as it is, page after page.
        key = tuple(header)
        if key not in self._layouts:
            layout = Layout(key, self._channels, self._site, self._summary, self._example)
            first = next(iter(self._layouts.values()), layout).time
            if (layout.time.zone, layout.time.unit) != (first.zone, first.unit):
                raise AmbiguityError("the times change their zone or unit; split the file here")
            if len(self._layouts) == _MAX_HEADERS:
                raise AmbiguityError(f"over {_MAX_HEADERS} different headers; split the file")
            self._layouts[key] = layout
        return self._layouts[key]

    def _records(self, summary: Summary) -> Iterator[_Record]:
        """The rows of readings, with repeated headers and rows of units taken into account."""
        layout, under_header, dates = self._top_layout, True, DateFiller()
        for line, row in whole_rows(self.grid, layout.columns_read, summary):
            cells = len(row)
            if cells < len(layout.header):
                row += [""] * (len(layout.header) - cells)
            if layout.time.date_at is not None:
                dates.fill(row, layout.time.date_at, layout.time.at)
            stamp = layout.time.cell(row)
            try:
                if not stamp[:1].isdigit() or stamp in layout.names_in_header:
                    if self._score(row) > max(self.grid.score / 2, 3):
                        layout, under_header = self._layout_of(row[:cells]), True
                        continue
                    if not re.search(r"\d,? \d+:\d\d", stamp) and not any(map(is_number, row)):
                        layout = layout.under_units_row(row) if under_header else layout
                        continue
                    if not re.search(r"\d", stamp):
                        summary.skip("without a time", self.grid.place(line))
                        continue
                if under_header:
                    self.layout, under_header = layout, False
                if cells != len(layout.header) or layout.twins:
                    self._check_shape(layout, row, cells)
                if groups := layout.groups(row):
                    yield line, stamp, row, groups
            except AmbiguityError as error:
                raise InputError(f"{self.grid.place(line)}: {error}") from None

    def _check_shape(self, layout: Layout, row: list[str], cells: int) -> None:
        refuse_extra_cells(self.grid, row, len(layout.header))
        if not self.grid.is_sheet and any(layout.header[cells:]):
            self._summary.note(
                f"{self.grid.name} has rows shorter than its header; their last cells are "
                "taken as empty"
            )
        for one, other in layout.twins:
            if row[one].strip() != row[other].strip():
                is_time = one == layout.time.at
                fix = "name one under log.time_column, or " if is_time else ""
                raise AmbiguityError(
                    f"columns {one + 1} and {other + 1} both stand for "
                    f"{quoted(layout.header[one])}, and differ here; {fix}rename or remove one"
                )

    def _survey(self, tick: Callable[[int], None]) -> None:
        """Learns the decimal marks, the quality flags and the order of the rows."""
        whole, orders = _Order(), dict[Group, _Order]()
        untimed, example = 0, ""
        for line, stamp, row, groups in self._records(self._summary):
            self._surveyed += 1
            if not self._surveyed % _TICK:
                tick(_TICK)
            time = self._clock.read(stamp, line, groups[0])
            if time is not None:
                whole.see(time)
                self._span(time)
            elif not self._clock.is_repeated(line):
                if not any(map(is_number, row)):  # a remark, or a footer
                    continue
                untimed += 1
                example = example or f"{self.grid.place(line)}: {quoted(stamp)}"
                self._summary.skip("with a time that cannot be read", self.grid.place(line))
                continue
            self.rows += 1
            self.size += len(groups)
            for group in groups:
                if group not in orders:
                    orders[group] = _Order()
                    self.found.update(cell.channel for cell in group.cells)
                if time is not None:
                    orders[group].see(time)
                self._learn(row, group)
        if untimed > _MOST_UNTIMED * self._surveyed:
            raise InputError(self._no_times(example))
        self._conclude(whole, list(orders.values()))

    def _span(self, time: float) -> None:
        if time < self.first:
            self.first = time
        if time > self.last:
            self.last = time

    def _learn(self, row: list[str], group: Group) -> None:
        for cell in group.cells:
            numbers, text = cell.channel.numbers, row[cell.at]
            if "," in text or "." not in numbers.marks:  # else it has nothing to teach
                numbers.learn(text)
            if cell.flag_at is not None:
                self._flags.learn(row[cell.flag_at])

    def _no_times(self, example: str) -> str:
        name = quoted(self.layout.time.name)
        if self.layout.time.guessed:
            fix = settle("time_column", "NAME", "[DATE, TIME]")
            return f"{self.grid.name}: no column has a usual name for the time; {fix}"
        return (
            f"{example} in column {name} is no time; write times like 2026-10-01 06:00:00, or if "
            f"they are in another column, {settle('time_column', 'NAME')}"
        )

    def _conclude(self, whole: _Order, orders: list[_Order]) -> None:
        agree_on_marks([channel.numbers for channel in self.found], self.grid, self._site.log)
        try:
            self._flags.conclude()
        except AmbiguityError as error:
            raise InputError(f"{self.grid.name}: {error}") from None
        forward, back = sum(o.forward for o in orders), sum(o.back for o in orders)
        if self._clock.is_time_of_day and forward and back:
            raise InputError(
                f"{self.grid.name}: the times have no date, and they start again, as at midnight; "
                f"add a date column, or if there is one, {settle('time_column', '[DATE, TIME]')}"
            )
        # Overlapping exports step back now and then, and still have a direction.
        direction = 1 if back * 10 <= forward else -1 if forward * 10 <= back else 0
        if self._clock.place_repeated_hours(direction):
            whole = _Order()
            for line, stamp, _, _ in islice(self._records(Summary()), self._surveyed):
                if (time := self._clock.read(stamp, line)) is not None:
                    whole.see(time)
                    self._span(time)
        self.in_order = not whole.back
