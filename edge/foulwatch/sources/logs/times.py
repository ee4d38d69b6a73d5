"""Stage 3, times: a column of dates, epochs, serials or elapsed time as seconds since 1970."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, tzinfo
from itertools import islice, pairwise
from typing import Literal

from foulwatch.errors import InputError
from foulwatch.records import iso_time
from foulwatch.site.log import LogSettings, parse_zone
from foulwatch.sources.logs.cells import Grid
from foulwatch.sources.logs.dates import (
    COMPACT,
    Dates,
    form_of,
    in_words,
    looks_like_date,
    match_stamp,
)
from foulwatch.sources.logs.names import zone_in
from foulwatch.sources.logs.summary import AmbiguityError, Summary, quoted, settle
from foulwatch.sources.logs.values import NumberColumn, agree_on_marks, is_number

_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d)?")
_NAIVE_EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001
_SERIAL_OF_EPOCH = 25_569
_SERIALS = (32_874, 54_789)  # 1990 to 2050
_EPOCHS = (3e8, 4.1e9)  # 1979 to 2099
_LABVIEW_EPOCH = -2_082_844_800  # 1904
_MAX_DATES = 40_000  # a century's
_START = re.compile(
    r"[#\s]*(?P<label>(?:log |test )?start(?:ed)?(?:[ _]?(?:date|time|at))*|date|time)?"
    r"[\s:=,;|]*(?P<text>\d.*)",
    re.IGNORECASE,
)
_MAX_TITLE = 200
_LATEST = 7.3e9  # 2200
_SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_DURATION = re.compile(r"(?:(\d+) days?,? )?(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")


@dataclass(frozen=True)
class TimeColumn:
    """`twins` are other columns with as good a claim; they must hold the same."""

    name: str
    at: int
    date_at: int | None = None
    twins: tuple[int, ...] = ()
    zone: tzinfo | None = None
    unit: str | None = None
    says_elapsed: bool = False
    guessed: bool = False
    writer: Literal["labview", "wincc"] | None = None  # each counts time in a way of its own

    def cell(self, row: Sequence[str]) -> str:
        time = row[self.at].strip()
        return time if self.date_at is None else _joined(row[self.date_at].strip(), time)


def _joined(day: str, time: str) -> str:
    if re.match(r"\d+[-/.]\w+[-/.]\d+[T ]", time):  # it has its own date
        return time
    if not time:  # midnight is written as 00:00; this row has lost its time
        return ""
    if re.fullmatch(r"\d{5}", day):  # a spreadsheet's serial, and its fraction of a day
        day = str(date(1899, 12, 30) + timedelta(int(day)))
    if re.fullmatch(r"0|0[.,]\d+|\d+e-\d+", time[:40]):
        time = str(timedelta(seconds=round(min(float(time.replace(",", ".")), 1) * 86400)))
    if re.fullmatch(r"\d\d?", time):  # a column of whole hours
        time += ":00"
    return re.sub(r"[T ]0?0:00(:00)?$| 12:00(:00)? AM$", "", day) + " " + time


class DateFiller:
    """Gives a row the date of the one above, where a sheet states it only once for each day."""

    def __init__(self) -> None:
        self._day, self._time = "", ""

    def fill(self, row: list[str], date_at: int, time_at: int) -> None:
        match = _TIME_OF_DAY.fullmatch(row[time_at].strip())
        time = match[0].zfill(8 if match[1] else 5) if match else ""
        if row[date_at].strip():
            self._day = row[date_at]
        elif time > self._time > "":
            row[date_at] = self._day
        elif time:
            self._day = ""  # the clock went back, so the day may have changed
        self._time = time or self._time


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
        self._zone_is_assumed = not (column.zone or stated)
        self._dates = Dates(settings.date_order, self._zone, cells)
        self._numbers = NumberColumn()
        self._default_start = default_start
        self._repeated: dict[tuple[object, ...], list[tuple[int, datetime]]] = {}
        self._folds: dict[int, int | None] = {}
        self.is_time_of_day = self.is_absent = False
        self._days: dict[date, str] = {}  # in the order of the rows, each with its written form
        self._convert = self._choose(column, cells)
        self._has_dates = self._convert == self._dates.read
        if self._has_dates and settings.swapped_dates:
            self._convert = self._read_swapped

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

    def see_date(self, cell: str) -> str:
        """Notes a day for `mend_swapped_dates`. Cells that start as returned need not be shown."""
        if not self._has_dates or len(self._days) == _MAX_DATES:
            return ""
        if not (match := match_stamp(cell)):
            return cell[:8] or "?"
        with suppress(ValueError, OverflowError):
            if moment := self._dates.read(match["date"]):
                self._days.setdefault(moment.date(), form_of(match["date"]))
        return match.string[: match.end("date") + 1] if match["hour"] else cell + "?"

    def mend_swapped_dates(self, rows: int) -> bool:
        """Whether a spreadsheet swapped day and month. If so, the cells read rightly from now on.

        Given dates in the other order than its own, it converts those that it can, days 1 to 12,
        and leaves the rest as text. So two forms part at the 12th, and the order of the rows tells.
        """
        if self._settings.swapped_dates is not None or not self._days:
            return False
        written, mended = list(self._days), list(map(_swapped, self._days))
        early, late = (
            {form for day, form in self._days.items() if (day.day > 12) == is_late}
            for is_late in (False, True)
        )
        if written == mended or early & late:
            return False
        example = next(day for day in written if day != _swapped(day))
        swap = f"{in_words(example)} for {in_words(_swapped(example))}"
        doubt = f"a spreadsheet may have swapped day and month, and written {swap}"
        fix = f"if so, {settle('swapped_dates', 'true')}; if not, set it to false"
        if not late:  # no text is left to tell, but days in a row have become months in a row
            converted = self._grid.is_sheet or "y-9-9" in early
            if converted and len(written) > 1 and _travel(mended) == len(written) - 1:
                if self._grid.is_sheet and len(written) > 2 and rows > 2 * len(written):
                    raise InputError(f"{self._grid.name}: {doubt}; {fix}")
                # One row a month may well be meant.
                self._summary.note(f"{self._grid.name}: {doubt}; {fix}")
            return False
        if _runs_one_way(written) and _travel(written) <= _travel(mended):
            return False
        if not _runs_one_way(mended):
            raise InputError(f"{self._grid.name}: {doubt}; {fix}")
        self._summary.note(
            f"{self._grid.name}: a spreadsheet swapped day and month on days 1 to 12, and wrote "
            f"{swap}; they are read swapped back, as the order of the rows bears out"
        )
        self._convert, self._has_dates = self._read_swapped, False
        self._days, self._repeated, self._folds = {}, {}, {}
        return True

    def _read_swapped(self, cell: str) -> datetime | None:
        moment = self._dates.read(cell)
        return moment and datetime.combine(_swapped(moment.date()), moment.timetz())

    def _choose(
        self, column: TimeColumn, cells: Callable[[], Iterator[str]]
    ) -> Callable[[str], datetime | float | None]:
        head = [cell.strip() for cell in islice(cells(), 50)]
        self.is_absent = not any(head) or (
            column.guessed
            and not column.unit
            and not any(
                _DURATION.fullmatch(c) or COMPACT.fullmatch(c) or match_stamp(c) for c in head
            )
        )
        if 2 * sum(bool(_DURATION.fullmatch(cell)) for cell in head) > len(head):
            self.is_time_of_day = True
            start = self._start(from_midnight=bool(_duration(head[0])))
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

    def count_rows(self, step: float) -> None:
        """From now on a cell is its row's number, from 0, and rows are `step` seconds apart."""
        start = self._start()
        self._convert, self._has_dates = lambda cell: _after(start, int(cell), step), False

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
        if column.writer == "wincc":  # its Time_ms is a million times the serial
            return lambda cell: _serial(None if (n := read(cell)) is None else round(n / 1e6, 8))
        if column.writer == "labview" and low + _LABVIEW_EPOCH > _EPOCHS[0]:
            return lambda cell: _after(_LABVIEW_EPOCH, read(cell), 1)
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

    def _start(self, *, from_midnight: bool = False) -> float:
        """Where elapsed time begins. `from_midnight` is for cells that may be times of day."""
        if self._settings.start:
            with suppress(ValueError, OverflowError):
                return self._instant(datetime.fromisoformat(self._settings.start))
            raise InputError(f"log.start: there is no such time as {self._settings.start}")
        if found := _start_in_title(self._grid, self._settings.date_order, self._zone):
            moment, is_labelled = found
            start = self._instant(
                moment.replace(hour=0, minute=0, second=0, microsecond=0)
                if from_midnight
                else moment
            )
            self._summary.dated &= is_labelled  # a bare date may be that of the export
            self._summary.note(
                f"{self._grid.name}: time is counted from {iso_time(start)}, going by the lines "
                f"above the header; if that is wrong, {settle('start', '2026-10-01T06:00:00Z')}"
            )
            return start
        assumed = self._default_start or 0.0
        self._summary.dated = False
        self._summary.note(
            f"elapsed time is counted from {'last_cleaned, ' if assumed else ''}"
            f"{iso_time(assumed)}; for true dates, {settle('start', '2026-10-01T06:00:00Z')}"
        )
        return assumed

    def _instant(self, moment: datetime) -> float:
        self._summary.assumed_utc |= self._zone_is_assumed and not moment.tzinfo
        return (moment if moment.tzinfo else moment.replace(tzinfo=self._zone)).timestamp()

    def _in_zone(self, moment: datetime, line: int, series: object) -> float | None:
        if moment.tzinfo:
            return moment.timestamp()
        local = (moment - _NAIVE_EPOCH).total_seconds()
        if self._zone is UTC:
            if self._zone_is_assumed:
                self._summary.assumed_utc = True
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
    title = grid.title_lines()
    stated = (re.search(r"(?i)(?:time ?zone|times (?:are )?in)\b(.*)", line) for line in title)
    return next((zone_in(match[1]) for match in stated if match), None)


def _start_in_title(grid: Grid, order: str | None, zone: tzinfo) -> tuple[datetime, bool] | None:
    """The start that the lines above the header give, and whether they call it so.

    LabVIEW writes `Date` and `Time` lines for the file and again for its channels: the last hold.
    """
    given: dict[str, str] = {}
    for line in grid.title_lines():
        if match := _START.fullmatch(line[:_MAX_TITLE].strip().replace('"', "")):
            text = re.split(r"[\t;|]|,(?!\d+(?:[\t;]|$))", match["text"])[0].strip()
            if _DURATION.fullmatch(re.sub(" ?[AP]M$", "", text)) and match["label"]:
                given["time"] = text
            elif looks_like_date(text) and (match["label"] or "date" not in given):
                given["date" if match["label"] else "bare"] = text
    text = given.get("date") or given.get("bare", "")
    text = _joined(text, given["time"]) if "time" in given and ":" not in text else text
    with suppress(AmbiguityError, OverflowError):
        if (moment := Dates(order, zone, lambda: [text]).read(text)) and 1970 < moment.year < 2200:
            return moment, "date" in given
    return None


def _swapped(day: date) -> date:
    return date(day.year, day.day, day.month) if day.day <= 12 else day


def _travel(days: list[date]) -> int:
    """The days from each to the next, added up."""
    return sum(abs(then - one).days for one, then in pairwise(days))


def _runs_one_way(days: list[date]) -> bool:
    return _travel(days) == abs(days[-1] - days[0]).days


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
