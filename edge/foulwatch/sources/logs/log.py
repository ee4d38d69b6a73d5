"""Several files as one log of a site's exchangers."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, pairwise
from pathlib import Path

from foulwatch.errors import InputError
from foulwatch.records import RESULT_FIELDS
from foulwatch.site import Exchanger, Site
from foulwatch.site.log import LogSettings
from foulwatch.sources.logs.blocks import side_by_side
from foulwatch.sources.logs.dates import looks_like_date
from foulwatch.sources.logs.grid import MAX_TITLE_ROWS, Grid
from foulwatch.sources.logs.layout import Channel, channels_of, scorer_of
from foulwatch.sources.logs.log_file import LogFile
from foulwatch.sources.logs.names import nearest
from foulwatch.sources.logs.opening import Scratch, open_grids
from foulwatch.sources.logs.ordering import Named, merge_equal_times, sort_by_time
from foulwatch.sources.logs.scans import gather_scans
from foulwatch.sources.logs.summary import Summary, quoted, settle

Progress = Callable[[int, int | None], None]
"""Told the rows done and their total, which is None while the files are being surveyed."""

_TICK = 256
_MAX_LISTED = 8


def read_log(site: Site, paths: Iterable[Path], *, progress: Progress | None = None) -> "Log":
    """Surveys the files. Both this and iterating the log may raise InputError."""
    return Log(site, list(dict.fromkeys(map(Path, paths))), progress or (lambda done, total: None))


def only_exchanger(site: Site, name: str | None) -> Site:
    """The site with just the exchanger named, or with all for None."""
    if name is None:
        return site
    if name not in site.exchangers:
        known = ", ".join(site.exchangers)
        raise InputError(f"the site file has no exchanger {quoted(name)}; use one of {known}")
    return site.model_copy(update={"exchangers": {name: site.exchangers[name]}})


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
    return grid.delimiter == "," and tuple(grid.header[:4]) == RESULT_FIELDS[:4]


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

    def __init__(self, site: Site, paths: list[Path], progress: Progress) -> None:
        self._site, self._progress = site, progress
        self._name = str(paths[0]) + (f" and {len(paths) - 1} more" if paths[1:] else "")
        self._scratch = Scratch()
        self._surveyed = 0
        self.summary = Summary(files=len(paths))
        channels = channels_of(site)
        names, score = [channel.column for channel in channels], scorer_of(site)
        grids = [
            block
            for path in paths
            for grid in open_grids(path, site.log, names, score, self._scratch)
            for block in ([grid] if site.log.time_column else side_by_side(grid, score))
        ]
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
        for item in samples:
            summary.samples += 1
            summary.last_time = item[1].time
            if summary.first_time is None:
                summary.first_time = summary.last_time
            yield item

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
            f"{source}: there is no {kind} {quoted(channel.column)} (nearest: "
            f"{nearest(channel.column, names)}); set {channel.key}.column to the right one"
            + (", or drop that key to do without it" if channel.signal.endswith("_dp") else "")
            for channel in absent[:_MAX_LISTED]
        ]
        return InputError("\n".join(lines))
