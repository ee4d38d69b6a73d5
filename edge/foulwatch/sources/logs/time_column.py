"""Finds the column of times in a header, or the two that hold date and time apart."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta, tzinfo

from foulwatch.site.log import parse_zone
from foulwatch.sources.logs.dates import looks_like_date
from foulwatch.sources.logs.names import NameIndex, folded, nearest
from foulwatch.sources.logs.numerals import AmbiguityError
from foulwatch.sources.logs.summary import quoted, settle

# Best first. Names are compared by their letters alone.
_NAMES = {
    "stamp": "timestamp datetime dateandtime zeitstempel datumzeit datumuhrzeit horodatage "
    "fechahora датавремя датаивремя меткавремени датачас датаічас eventtime sampletime",
    "clock": "time timeofday zeit uhrzeit heure hora tiempo время час",
    "date": "date datum fecha дата",
    "other": "ts epoch unix unixtime epochtime unixtimestamp",
    "elapsed": "elapsed elapsedtime timeelapsed runtime operating",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
_UNITS = {
    "ms": "ms msec millis milliseconds мс", "s": "s sec secs second seconds с сек",
    "min": "min mins minute minutes мин", "h": "h hr hrs hour hours ч", "d": "d day days сут",
}  # fmt: skip
_UNIT_NAMES = {name: unit for unit, names in _UNITS.items() for name in names.split()}
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d)?")
_BARE_UNITS = ("seconds", "minutes", "hours", "days")
_ZONE = re.compile(
    r"(?i:(?<![a-z])(?:UTC|GMT)(?: ?[-+−][\d:]+)?)|[A-Z][a-z]+/[A-Z][\w/]+|[-+]\d\d:\d\d"
    r"|\b(?:CET|EET|WET|EST|MST)\b"
)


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


def zone_in(label: str) -> tzinfo | None:
    if match := _ZONE.search(label[:200]):
        with suppress(ValueError):
            return parse_zone(match[0])
    return None


def unit_in(label: str) -> str | None:
    """`h` for `Time (h)`, `time_h` and `hours`, but none for `Time (h:min)`."""
    last = re.split(r"[\s(\[,/]", folded(label).rstrip(")]"))[-1]
    return _UNIT_NAMES.get(last)


def role_of(name: str) -> str | None:
    stem = re.split(r"[(\[]", folded(name))[0]
    words = re.findall(r"[^\W\d]+", re.sub(r"utc|gmt|local|\biso\b", "", stem))
    if "".join(words) in _BARE_UNITS or (words == ["t"] and unit_in(name)):
        return "elapsed"
    if len(words) > 1 and words[-1] in _UNIT_NAMES:
        words.pop()
    return None if re.search(r"\d$", stem) and not zone_in(name) else _ROLES.get("".join(words))


def find_time_column(
    header: Sequence[str], stated: Sequence[str], taken: set[int], example: Sequence[str]
) -> TimeColumn:
    """`taken` are the columns of readings. With no usual name, `example` shows which has dates."""
    if stated:
        index = NameIndex(header)
        if absent := [name for name in stated if not index.find(name)]:
            raise AmbiguityError(
                f"there is no column {quoted(absent[0])}; set log.time_column to the right one "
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
    for role in _NAMES:
        if role in found:
            zoned = [at for at in found[role] if zone_in(header[at])]
            return _column(header, zoned[:1] or found[role], None)
    free = found.get(None, [0])
    dated = [at for at in free if at < len(example) and looks_like_date(example[at])]
    if len(dated) > 1 and dated[0]:
        names = [quoted(header[at]) for at in dated[:4]]
        fix = settle("time_column", names[-1])
        raise AmbiguityError(f"columns {', '.join(names)} all hold times; {fix}, or another")
    at = (dated or free)[0]
    return TimeColumn(header[at], at, zone=zone_in(header[at]), guessed=True)


def _column(header: Sequence[str], columns: list[int], date_at: int | None) -> TimeColumn:
    at, *twins = columns
    name = header[at]
    elapsed = role_of(name) == "elapsed"
    return TimeColumn(name, at, date_at, tuple(twins), zone_in(name), unit_in(name), elapsed)
