"""A column of times to seconds since 1970: dates in a zone, epochs, serials and elapsed time."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import islice, pairwise

from foulwatch.errors import InputError
from foulwatch.records import iso_time
from foulwatch.site.log import LogSettings, parse_zone
from foulwatch.sources.logs.dates import Dates
from foulwatch.sources.logs.grid import Grid
from foulwatch.sources.logs.numerals import (
    AmbiguityError,
    NumberColumn,
    agree_on_marks,
    is_number,
)
from foulwatch.sources.logs.summary import Summary, quoted, settle
from foulwatch.sources.logs.time_column import TimeColumn, zone_in

_NAIVE_EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001
_SERIAL_OF_EPOCH = 25_569
_SERIALS = (32_874, 54_789)  # 1990 to 2050
_EPOCHS = (3e8, 4.1e9)  # 1979 to 2099
_LATEST = 7.3e9  # 2200
_SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_DURATION = re.compile(r"(?:(\d+) days?,? )?(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")


class Clock:
    """Reads one file's times. `cells` gives the column afresh, for a look at all of it.

    A local time in the repeated hour of a clock change is at first None, and is remembered;
    after `place_repeated_hours` it can be read.
    """

    def __init__(
        self,
        grid: Grid,
        column: TimeColumn,
        cells: Callable[[], Iterator[str]],
        settings: LogSettings,
        default_start: float | None,
        summary: Summary,
    ) -> None:
        self._grid, self._settings, self._summary = grid, settings, summary
        stated = parse_zone(settings.time_zone) if settings.time_zone else _zone_in_title(grid)
        self._zone = column.zone or stated or UTC
        self._dates = Dates(settings.date_order, self._zone, cells)
        self._numbers = NumberColumn()
        self._default_start = default_start
        self._repeated: dict[tuple[object, ...], list[tuple[int, datetime]]] = {}
        self._folds: dict[int, int | None] = {}
        self.is_time_of_day = False
        self._convert = self._choose(column, cells)

    def read(self, cell: str, line: int, series: object = None) -> float | None:
        """None if the cell is no time. `series` parts rows that run side by side, such as tags."""
        try:
            time = self._convert(cell)
            if isinstance(time, datetime):
                time = self._in_zone(time, line, series)
        except AmbiguityError as error:
            raise InputError(f"{self._grid.place(line)}: {error}") from None
        except OverflowError:
            return None
        return time if time is not None and 0 <= time < _LATEST else None

    def _choose(
        self, column: TimeColumn, cells: Callable[[], Iterator[str]]
    ) -> Callable[[str], datetime | float | None]:
        head = [cell.strip() for cell in islice(cells(), 50)]
        if 2 * sum(bool(_DURATION.fullmatch(cell)) for cell in head) > len(head):
            self.is_time_of_day = True
            start = self._start()
            return lambda cell: _after(start, _duration(cell), 1)
        unit = column.unit or self._settings.elapsed_unit
        numbers = [cell for cell in head if is_number(cell)]
        compact = not unit and all(len(n) in (8, 12, 14) and self._dates.read(n) for n in numbers)
        if 2 * len(numbers) <= len(head) or compact or (column.guessed and not column.unit):
            return self._dates.read
        try:
            return self._choose_numeric(column, unit, cells)
        except AmbiguityError as error:
            raise InputError(f"{self._grid.name}: {error}") from None

    def _choose_numeric(
        self, column: TimeColumn, unit: str | None, cells: Callable[[], Iterator[str]]
    ) -> Callable[[str], datetime | float | None]:
        for cell in cells():
            self._numbers.learn(cell)
        agree_on_marks([self._numbers], self._grid, self._settings)
        read = self._numbers.read
        low, high = float("inf"), float("-inf")
        for cell in cells():
            if (value := read(cell)) is not None:
                low, high = min(low, value), max(high, value)
        for size in [_SECONDS[unit]] if unit in ("s", "ms") else (1, 1e-3, 1e-6, 1e-9):
            # .NET's ticks would pass for nanoseconds of 1990.
            if (_EPOCHS[0] if size > 1e-6 else 1e9) < low * size and high * size < _EPOCHS[1]:
                return lambda cell: _after(0, read(cell), size)
        if unit:
            start = self._start()
            return lambda cell: _after(start, read(cell), _SECONDS[unit])
        if _SERIALS[0] <= low and high <= _SERIALS[1] and not column.says_elapsed:
            self._summary.note(f"{quoted(column.name)} is read as spreadsheet serial dates")
            return lambda cell: _serial(read(cell))
        raise AmbiguityError(
            f"{quoted(column.name)} runs from {low:g} to {high:g}, in no stated unit; for elapsed "
            f"time, {settle('elapsed_unit', 's')} (or ms, min, h, d)"
        )

    def _start(self) -> float:
        if self._settings.start:
            with suppress(ValueError):
                start = datetime.fromisoformat(self._settings.start)
                return (start if start.tzinfo else start.replace(tzinfo=self._zone)).timestamp()
            raise InputError(f"log.start: there is no such time as {self._settings.start}")
        assumed = self._default_start or 0.0
        self._summary.dated = False
        self._summary.note(
            f"elapsed time is counted from {'last_cleaned, ' if assumed else ''}"
            f"{iso_time(assumed)}; for true dates, {settle('start', '2026-10-01T06:00:00Z')}"
        )
        return assumed

    def _in_zone(self, moment: datetime, line: int, series: object) -> float | None:
        if moment.tzinfo:
            return moment.timestamp()
        local = (moment - _NAIVE_EPOCH).total_seconds()
        if self._zone is UTC:
            return local
        before, after = (self._offset(moment, fold) for fold in (0, 1))
        if before == after:
            return local - before
        if before < after:
            raise AmbiguityError(
                f"the clocks of {self._zone} skipped {moment}, so the log is in another zone; "
                f"for a clock that never changes, set log.time_zone to an offset, such as +01:00"
            )
        if line not in self._folds:
            self._repeated.setdefault((moment.date(), series), []).append((line, moment))
        fold = self._folds.setdefault(line, None)
        return None if fold is None else local - (before, after)[fold]

    def _offset(self, moment: datetime, fold: int) -> float:
        offset = self._zone.utcoffset(moment.replace(fold=1) if fold else moment)
        return offset.total_seconds() if offset else 0.0

    def is_repeated(self, line: int) -> bool:
        return line in self._folds

    def place_repeated_hours(self, direction: int) -> bool:
        """Whether there were any. `direction` is 1 or -1 for rows in or against time, else 0."""
        for rows in self._repeated.values():
            ordered = rows[:: direction or 1]
            turn = _turn([moment for _, moment in ordered]) if direction else None
            for at, (line, moment) in enumerate(ordered):
                if turn is not None:
                    self._folds[line] = int(at >= turn)
                elif self._settings.repeated_hour is None:
                    raise InputError(
                        f"{self._grid.place(line)}: {moment} came twice in {self._zone}, and the "
                        "order of the rows does not tell which this is; "
                        f"{settle('repeated_hour', 'skip')} (or first, or second)"
                    )
                elif self._settings.repeated_hour == "skip":
                    self._summary.skip("in a repeated hour", self._grid.place(line))
                else:
                    self._folds[line] = int(self._settings.repeated_hour == "second")
        return bool(self._repeated)


def _zone_in_title(grid: Grid) -> tzinfo | None:
    title = islice(grid.lines(), grid.header_line - 1)
    stated = (re.search(r"(?i)(?:time ?zone|times (?:are )?in)\b(.*)", line) for line in title)
    return next((zone_in(match[1]) for match in stated if match), None)


def _turn(moments: list[datetime]) -> int | None:
    """The one place at which the clock goes back."""
    back = [at for at, (one, then) in enumerate(pairwise(moments), 1) if then < one]
    if len(moments) == 2 and moments[0] == moments[1]:
        return 1
    return back[0] if len(back) == 1 else None


def _after(start: float, count: float | None, size: float) -> float | None:
    return None if count is None else round(start + count * size, 3)


def _duration(cell: str) -> float | None:
    if not (match := _DURATION.fullmatch(cell.strip())):
        return None
    days, hours, minutes, seconds = (float(part.replace(",", ".")) for part in match.groups("0"))
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def _serial(days: float | None) -> datetime | None:
    if days is None:
        return None
    # A serial is cut to some decimals: take the whole second where those cannot tell it apart.
    seconds = (days - _SERIAL_OF_EPOCH) * 86400
    doubt = 86400 * 10.0 ** -len(repr(days).partition(".")[2])
    whole = abs(seconds - round(seconds)) <= doubt
    return _NAIVE_EPOCH + timedelta(seconds=round(seconds, 0 if whole else 3))
