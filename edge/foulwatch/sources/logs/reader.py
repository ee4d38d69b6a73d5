"""Runs the stages over a site's log. Each file is surveyed whole, and then read as samples."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice, pairwise
from pathlib import Path

from foulwatch.errors import InputError
from foulwatch.records import Sample, iso_time
from foulwatch.site import Exchanger, Site
from foulwatch.site.log import LogSettings
from foulwatch.sources.logs.cells import (
    MAX_TITLE_ROWS,
    Grid,
    Scratch,
    choose_sheets,
    lacks_a_cell,
    open_grids,
    refuse_extra_cells,
    whole_rows,
)
from foulwatch.sources.logs.dates import looks_like_date
from foulwatch.sources.logs.header import (
    Layout,
    is_own_history,
    is_wincc,
    name_by_title,
    scorer_of,
    side_by_side,
)
from foulwatch.sources.logs.merge import (
    Named,
    RowOrder,
    gather_scans,
    merge_equal_times,
    sort_by_time,
    spread_ties,
    step_of_ties,
)
from foulwatch.sources.logs.names import nearest, unit_of
from foulwatch.sources.logs.summary import AmbiguityError, Summary, named, quoted, settle
from foulwatch.sources.logs.times import Clock, DateFiller
from foulwatch.sources.logs.values import (
    Channel,
    Group,
    PlainCell,
    QualityFlags,
    agree_on_marks,
    channels_of,
    is_error_text,
    is_number,
    plain_cells,
    plain_values,
    read_sample,
)

Progress = Callable[[int, int | None], None]
"""Told the rows done and their total, which is None while the files are being surveyed."""
_TICK = 256
_MAX_LISTED = 8
_Record = tuple[int, str, list[str], list[Group]]  # line, time cell, row, the samples in it
_MOST_UNTIMED = 0.1
_MAX_HEADERS = 100

_SURVEY_TICK = 1000


def read_log(
    site: Site, paths: Iterable[Path], *, progress: Progress | None = None, continued: bool = False
) -> "Log":
    """Surveys the files. Both this and iterating the log may raise InputError.

    `continued` says that live readings will follow the log.
    """
    unique = list(dict.fromkeys(map(Path, paths)))
    return Log(site, unique, progress or (lambda done, total: None), continued=continued)


def only_exchanger(site: Site, name: str | None) -> Site:
    """The site with just the exchanger named, or with all for None."""
    if name is None:
        return site
    if name not in site.exchangers:
        known = ", ".join(site.exchangers)
        raise InputError(f"the site file has no exchanger {quoted(name)}; use one of {known}")
    return site.model_copy(update={"exchangers": {name: site.exchangers[name]}})


def _is_void(row: list[str]) -> bool:
    return all(not cell.strip() or is_error_text(cell) for cell in row)


def _has_validity(grid: Grid) -> bool:
    """WinCC's flag, for which 1 is good."""
    return is_wincc(grid.header) and "Validity" in grid.header


class LogFile:
    """`tick` is told, now and then, how many more rows have been surveyed."""

    def __init__(
        self, grid: Grid, site: Site, summary: Summary, tick: Callable[[int], None]
    ) -> None:
        self.grid, self._site, self._summary = grid, site, summary
        self._channels = channels_of(site)
        self._score = scorer_of(site)
        self._flags = QualityFlags(site.log.good_quality or (("1",) if _has_validity(grid) else ()))
        self._layouts: dict[tuple[str, ...], Layout] = {}
        self._examples = grid.examples() if grid.score > 0 else []
        try:
            self.layout = self._top_layout = self._layout_under_title()
        except AmbiguityError as error:
            raise InputError(f"{grid.place(grid.header_line)}: {error}") from None
        self.found: set[Channel] = set()
        self.rows = self.size = self._surveyed = 0
        self.first, self.last = math.inf, -math.inf
        self.in_order = True
        self._counts_rows = self._backwards = False
        self._tie_step: float | None = None
        if grid.score > 0:
            self._clock = self._make_clock()
            self._survey(tick)

    def samples(self) -> Iterator[Named]:
        if self._tie_step is None:
            return self._samples()
        by_signal, backwards = self.layout.is_long, self._backwards
        return spread_ties(
            self._samples(), self._tie_step, by_signal=by_signal, backwards=backwards
        )

    def _samples(self) -> Iterator[Named]:
        plain: dict[Group, list[PlainCell]] = {}
        # Rows added since the survey are left for another time: nothing is known about them.
        for line, stamp, row, groups in islice(self._records(Summary()), self._surveyed):
            time = self._clock.read(stamp, line)
            if time is not None:
                try:
                    for group in groups:
                        if group not in plain:
                            plain[group] = plain_cells(group)
                        values = plain_values(row, plain[group])
                        sample = (
                            Sample(time, values, {})
                            if values
                            else read_sample(time, row, group, self._flags, self._summary)
                        )
                        yield group.exchanger, sample
                except AmbiguityError as error:
                    raise InputError(f"{self.grid.place(line)}: {error}") from None

    def _make_clock(self) -> Clock:
        def cells() -> Iterator[str]:
            return (stamp for _, stamp, _, _ in self._records(Summary()))

        next(cells(), None)  # reads the units row, which may give the time's unit or zone
        starts = {exchanger.last_cleaned for exchanger in self._site.exchangers.values()}
        start = starts.pop() if len(starts) == 1 else None
        clock = Clock(self.grid, self.layout.time, cells, self._site.log, start, self._summary)
        # With no row of the site's own, a later refusal says what the file holds instead.
        takes_every_row = not (self.layout.is_long or self.layout.names_exchangers)
        if clock.is_absent and (self._examples if takes_every_row else any(cells())):
            step = self._site.log.step
            if not (step and takes_every_row):
                raise InputError(
                    f"{self.grid.name}: no column holds times that can be read; if there is one "
                    f"row for each fixed step, {settle('step', '10 min')}; if a column does hold "
                    "them, name it under log.time_column"
                )
            clock.count_rows(step)
            self._counts_rows = True
        return clock

    def _layout_under_title(self) -> Layout:
        layout, above = self._layout_of(self.grid.header), self.grid.above_header()
        if len(above) < len(layout.header) or sum(bool(unit_of(cell)) for cell in above) < 2:
            return layout
        return layout.under_units_row(above)

    def _layout_of(self, header: Sequence[str]) -> Layout:
        # A header is mostly repeated as it is, page after page.
        key = tuple(header)
        if key not in self._layouts:
            layout = Layout(key, self._channels, self._site, self._summary, self._examples)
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
        counts, number = self._counts_rows, -1
        for line, row in whole_rows(self.grid, layout.columns_read, summary, blank_too=counts):
            cells = len(row)
            if cells < len(layout.header):
                if lacks_a_cell(self.grid, cells, len(layout.header)) and any(map(is_number, row)):
                    summary.skip("with fewer cells than the header", self.grid.place(line))
                    number += not under_header
                    continue
                row += [""] * (len(layout.header) - cells)
            if layout.time.date_at is not None:
                dates.fill(row, layout.time.date_at, layout.time.at)
            stamp = layout.time.cell(row)
            if counts:  # a row without readings has taken its step too, but a row of labels has not
                is_step = any(map(is_number, row)) or (not under_header and _is_void(row))
                number += is_step
                stamp = str(number) if is_step else ""
            try:
                if not stamp[:1].isdigit() or (stamp in layout.names_in_header and not counts):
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
                    f"{named(layout.header[one])}, and differ here; {fix}rename or remove one"
                )

    def _survey(self, tick: Callable[[int], None]) -> None:
        """Learns the decimal marks, the quality flags and the order of the rows."""
        orders: dict[Group, RowOrder] = {}
        untimed, example, day = 0, "", "?"
        skipped = self._summary.skipped.copy()
        for line, stamp, row, groups in self._records(self._summary):
            self._surveyed += 1
            if not self._surveyed % _SURVEY_TICK:
                tick(_SURVEY_TICK)
            time = self._clock.read(stamp, line, groups[0])
            if not stamp.startswith(day):
                day = self._clock.see_date(stamp)
            if time is not None:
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
                    orders[group] = RowOrder()
                    self.found.update(cell.channel for cell in group.cells)
                if time is not None:
                    orders[group].see(time, row)
                self._learn(row, group)
        if untimed > _MOST_UNTIMED * self._surveyed:
            raise InputError(self._no_times(example))
        if self._clock.mend_swapped_dates(self._surveyed // max(len(orders), 1)):
            self.rows = self.size = self._surveyed = 0
            self.first, self.last, self.in_order = math.inf, -math.inf, True
            self._summary.skipped = skipped
            self._survey(tick)
        else:
            self._conclude(list(orders.values()))

    def _span(self, time: float) -> None:
        if time < self.first:
            self.first = time
        if time >= self.last:
            self.last = time
        else:
            self.in_order = False

    def _learn(self, row: list[str], group: Group) -> None:
        for cell in group.cells:
            numbers, text = cell.channel.numbers, row[cell.at]
            if "," in text or "." not in numbers.marks:  # else it has nothing to teach
                numbers.learn(text)
            if cell.flag_at is not None:
                self._flags.learn(row[cell.flag_at])

    def _no_times(self, example: str) -> str:
        name = named(self.layout.time.name)
        return (
            f"{example} in column {name} is no time; write times like 2026-10-01 06:00:00, or if "
            f"they are in another column, {settle('time_column', 'NAME')}"
        )

    def _conclude(self, orders: list[RowOrder]) -> None:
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
            self.first, self.last, self.in_order = math.inf, -math.inf, True
            for line, stamp, _, _ in islice(self._records(Summary()), self._surveyed):
                if (time := self._clock.read(stamp, line)) is not None:
                    self._span(time)
        if self._site.log.overlap is None and (step := step_of_ties(orders)):
            self._tie_step, self._backwards = step, back > forward
            self.last += step * 0.999
            span = "minute" if step > 1 else "second"
            self._summary.note(
                f"{self.grid.name}: several rows share each {span}, and are spread evenly over it"
            )


def _refuse_headless(grid: Grid) -> None:
    """What passed for the header may be a row of readings, or may not have been split."""
    if grid.score <= 0 and len(grid.header) == 1:
        raise InputError(
            f"{grid.name}: its first {MAX_TITLE_ROWS} lines hold no header of a table; export the "
            "log as xlsx, or as text with commas, semicolons or tabs between the cells"
        )
    if 0 < grid.score < 4 and any(map(looks_like_date, grid.header)):
        raise InputError(
            f"{grid.place(grid.header_line)}: this is one tag's reading, but no header above it "
            "says which columns hold the tag and the value; head them `tag` and `value`, or add "
            "`log: {tag_column: NAME, value_column: NAME}` to the site file"
        )


def _is_own_history(grid: Grid) -> bool:
    return grid.delimiter == "," and is_own_history(grid.header)


def _as_it_applies(site: Site, grid: Grid) -> Site:
    """The `log` section describes the plant's exports, not what `foulwatch history` writes."""
    if not _is_own_history(grid):
        return site
    exchangers = {name: _with_plain_state(spec) for name, spec in site.exchangers.items()}
    return site.model_copy(update={"log": LogSettings(units="site"), "exchangers": exchangers})


def _with_plain_state(exchanger: Exchanger) -> Exchanger:
    """The history holds `in_service` as 1 or 0, whatever the plant's own values are."""
    if (state := exchanger.signals.in_service) is None:
        return exchanger
    plain = state.model_copy(update={"values": None, "bit": None})
    signals = exchanger.signals.model_copy(update={"in_service": plain})
    return exchanger.model_copy(update={"signals": signals})


class Log:
    """Iterating gives (exchanger, sample) in time order; `summary` is complete after that."""

    def __init__(
        self, site: Site, paths: list[Path], progress: Progress, *, continued: bool = False
    ) -> None:
        self._site, self._progress, self._continued = site, progress, continued
        self._name = str(paths[0]) + (f" and {len(paths) - 1} more" if paths[1:] else "")
        self._scratch = Scratch()
        self._surveyed = 0
        self.summary = Summary(files=len(paths))
        channels = channels_of(site)
        names, score = [channel.column for channel in channels], scorer_of(site)
        grids: list[Grid] = []
        for path in paths:
            sheets = open_grids(path, site.log, names, score, self._scratch)
            for grid in sheets:
                name_by_title(grid, site)
            for grid in choose_sheets(path, sheets, site.log):
                grids += [grid] if site.log.time_column or grid.tag else side_by_side(grid, score)
        for grid in grids:
            _refuse_headless(grid)
        self._files = [
            LogFile(grid, _as_it_applies(site, grid), self.summary, self._tick) for grid in grids
        ]
        self._signals = self._check_columns(channels)
        self.summary.rows = sum(file.rows for file in self._files)
        self._skipped = self.summary.skipped.copy()

    def __iter__(self) -> Iterator[Named]:
        summary, settings = self.summary, self._site.log
        summary.samples, summary.first_time = 0, None
        summary.missing, summary.skipped = Counter(), self._skipped.copy()
        samples = merge_equal_times(self._in_time_order(), settings.overlap, self._name, summary)
        holds = settings.hold and not all(_is_own_history(file.grid) for file in self._files)
        if holds or any(map(self._is_partial, self._files)):
            samples = self._as_scans(samples)
        ends: dict[str, float] = {}
        for item in samples:
            summary.samples += 1
            summary.last_time = ends[item[0]] = item[1].time
            if summary.first_time is None:
                summary.first_time = summary.last_time
            yield item
        if not self._continued:
            self._note_late_cleanings(ends)

    def _note_late_cleanings(self, ends: dict[str, float]) -> None:
        for name, end in ends.items():
            cleaned = self._site.exchangers[name].last_cleaned
            if cleaned is not None and cleaned > end:
                self.summary.note(
                    f"exchangers.{name}.last_cleaned, {iso_time(cleaned)}, is after the log's "
                    f"last row, {iso_time(end)}, and so is not used; for this log, set it to the "
                    "cleaning before the log or within it"
                )

    def _tick(self, rows: int) -> None:
        self._surveyed += rows
        self._progress(self._surveyed, None)

    def _in_time_order(self) -> Iterator[Named]:
        files = sorted(self._files, key=lambda file: file.first)
        if all(f.in_order for f in files) and all(a.last < b.first for a, b in pairwise(files)):
            samples: Iterable[Named] = chain.from_iterable(file.samples() for file in files)
        else:
            samples = sort_by_time(chain.from_iterable(file.samples() for file in self._files))
        total = sum(file.size for file in files)
        for done, item in enumerate(samples):
            if not done % _TICK:
                self._progress(done, total)
            yield item
        self._progress(total, total)

    def _is_partial(self, file: LogFile) -> bool:
        held = Counter(channel.exchanger for channel in file.found)
        return file.layout.is_long or any(n < len(self._signals[x]) for x, n in held.items())

    def _as_scans(self, samples: Iterable[Named]) -> Iterator[Named]:
        site = self._site
        needed = {
            name: signals.intersection(site.exchangers[name].needed_signals)
            for name, signals in self._signals.items()
        }
        whole = partial = 0
        for name, sample in gather_scans(samples, site.interval, site.log.hold):
            lacks = bool(needed[name] - sample.values.keys() - sample.faults.keys())
            whole, partial = whole + (not lacks), partial + lacks
            yield name, sample
        if partial:
            message = (
                f"{partial:,} of {whole + partial:,} samples lack a signal that was not logged "
                f"near then; if a reading stands until the next, {settle('hold', '1 h')}, with "
                "the longest time for which it does"
            )
            if not whole:
                raise InputError(f"{self._name}: {message}")
            self.summary.note(message)

    def _check_columns(self, channels: list[Channel]) -> dict[str, set[str]]:
        """The signals that the log has for each exchanger that it covers."""
        signals: dict[str, set[str]] = {}
        for file in self._files:
            if not file.found:
                self._refuse_useless(file, channels)
            for channel in file.found:
                signals.setdefault(channel.exchanger, set()).add(channel.signal)
        absent = []
        for channel in channels:
            if channel.exchanger not in signals:
                self.summary.note(f"the log has nothing for {channel.exchanger}")
            elif channel.signal not in signals[channel.exchanger]:
                needed = self._site.exchangers[channel.exchanger].needed_signals
                # Without its state, a wash would pass for production.
                if channel.signal in needed or channel.column != channel.signal or channel.state:
                    absent.append(channel)
                else:
                    self.summary.note(f"the log has no {channel.signal} for {channel.exchanger}")
        if absent:
            raise self._no_columns(self._name, absent, self._files)
        self._note_shared_columns(channels, signals)
        return signals

    def _note_shared_columns(self, channels: list[Channel], covered: Iterable[str]) -> None:
        if any(file.layout.names_exchangers for file in self._files):
            return
        readers: dict[tuple[str, ...], str] = {}
        for name in sorted(covered):
            first = readers.setdefault(
                tuple(c.column for c in channels if c.exchanger == name), name
            )
            if first != name:
                self.summary.note(
                    f"{name} is read from the same columns as {first}; if that is not meant, give "
                    "each signal its `column` in the site file"
                )

    def _refuse_useless(self, file: LogFile, channels: list[Channel]) -> None:
        name = file.grid.name
        if others := file.layout.other_exchangers:
            raise InputError(
                f"{name}: its rows are for {', '.join(map(quoted, others[:_MAX_LISTED]))}, but the "
                f"site file has {', '.join(self._site.exchangers)}; correct one or the other"
            )
        if file.grid.score <= 0 or (file.layout.is_long and file.layout.names):
            known = {(c.exchanger, c.signal) for other in self._files for c in other.found}
            if absent := [c for c in channels if (c.exchanger, c.signal) not in known]:
                raise self._no_columns(name, absent, [file, *self._files])
            raise self._no_columns(name, channels, [file])
        problem = f"{name}: there is no row with a time under the header"
        if not any(other.found for other in self._files):
            fix = settle("time_column", "NAME")
            raise InputError(f"{problem}; export the log again, or if it has times, {fix}")
        self.summary.note(problem)

    @staticmethod
    def _no_columns(source: str, absent: list[Channel], files: list[LogFile]) -> InputError:
        names = {name: None for file in files for name in file.layout.names}
        kind = "tag" if files[0].layout.is_long else "column"
        lines = [
            f"{source}: there is no {kind} {named(channel.column)} (nearest: "
            f"{nearest(channel.column, names)}); set {channel.key}.column to the right one"
            + (", or drop that key to do without it" if channel.signal.endswith("_dp") else "")
            for channel in absent[:_MAX_LISTED]
        ]
        return InputError("\n".join(lines))
