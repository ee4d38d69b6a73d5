"""One cell's date and time, in the forms and languages that loggers write.

Whether the day or the month comes first is settled by the other dates of the column.
"""

import re
from collections.abc import Callable, Iterable
from datetime import date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache

from foulwatch.site.log import parse_zone
from foulwatch.sources.logs.summary import AmbiguityError, quoted, settle

_MONTH_NAMES = (
    "jan янв січ ene", "feb фев лют fév", "mar мар бер mär mrz", "apr апр кві avr abr",
    "may мая май тра mai", "jun июн чер juin", "jul июл лип juil", "aug авг сер aoû ago",
    "sep сен вер", "oct окт жов okt", "nov ноя лис", "dec дек гру dez déc dic",
)  # fmt: skip
_MONTHS = {name: n for n, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
# Only names with one meaning: CST, IST and BST each have several.
_ZONE_HOURS = {
    "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3,
    "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "JST": 9,
}  # fmt: skip
_ORDERS = {"day_first": (2, 1, 0), "month_first": (2, 0, 1), "year_first": (0, 1, 2)}
_WORD = r"[^\W\d_]{3,10}\.?"
_STAMP = re.compile(
    rf"(?:{_WORD},? (?={_WORD} |\d+ {_WORD}))?"  # the day of the week
    rf"(?P<date>\d{{1,4}}[-./]\d\d?[-./]\d{{1,4}}|\d\d?\.?[-/ ]?{_WORD}[-/ ]?\d{{2,4}}"
    rf"|{_WORD} \d\d?,? \d{{4}}|\d{{4}}[-/ ]{_WORD}[-/ ]\d\d?)\.?"
    r"(?:(?:T|[,_:-]? ?)(?<!\d)(?P<hour>\d\d?)[:.-](?P<minute>\d\d)"
    r"(?:[:.-](?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)?"
    r"(?: ?(?P<half>[AP])\.?M\.?)? ?(?P<zone>[A-Z]{0,4} ?(?:[-+][\d:]{1,5})?))?",
    re.IGNORECASE,
)
_TIME_PARTS = ("hour", "minute", "second", "fraction", "half")
_RARE_FORMS = [
    (re.compile(form), usual)
    for form, usual in (
        (r"^L?DT#| @| ?[гр]\.|\[[\w/]+\]$| \([\w ]+\)$|(?<=[-+]\d{4}) [A-Z]+$", ""),  # trimmings
        (r"^(\d{4})[年년] ?(\d+)[月월] ?(\d+)[日일] ?", r"\1-\2-\3 "),
        (r"^(\d\d?:[\d:.]+(?: [AP]M)?),? (.+)", r"\2 \1"),  # the time first
        (r"^\w{3} (\w{3} \d\d?) (\d\d:.+) (\d{4})$", r"\1 \3 \2"),  # the year last, as in C
    )
]
COMPACT = re.compile(r"((?:19|20)\d{6})(?:[T_ ]?(\d{4}(?:\d\d)?Z?|\d\d:[\d:.]+))?")
_NUMERIC_DATE = re.compile(r"(\d\d?)([-./])(\d\d?)[-./](\d\d|\d{4})")


def _date(fields: tuple[str, ...], order: str) -> datetime:
    year, month, day = (int(fields[at]) for at in _ORDERS[order])
    if len(fields[_ORDERS[order][0]]) <= 2:
        year += 2000 if year < 70 else 1900
    return datetime(year, month, day)  # noqa: DTZ001  # the zone is applied later


def _readings(date: str) -> dict[str, datetime]:
    """What an all-digit date means under each order that it allows."""
    readings = {}
    if match := _NUMERIC_DATE.fullmatch(date):
        for order in _ORDERS:
            try:
                readings[order] = _date(match.group(1, 3, 4), order)
            except ValueError:
                continue
    return readings


def _tidy(text: str) -> str:
    return " ".join(text[:100].split()).lstrip("'")


def match_stamp(text: str) -> re.Match[str] | None:
    if match := _STAMP.fullmatch(text[:100].strip()) or _STAMP.fullmatch(text := _tidy(text)):
        return match
    for form, usual in _RARE_FORMS:
        text = form.sub(usual, text)
    return _STAMP.fullmatch(text)


def looks_like_date(text: str) -> bool:
    return match_stamp(text) is not None


class Dates:
    """Reads the times of one column. `column` gives its cells afresh, to look for a day over 12."""

    def __init__(
        self, stated_order: str | None, zone: tzinfo, column: Callable[[], Iterable[str]]
    ) -> None:
        self._stated, self._zone = stated_order, zone
        self._column = column
        self._orders: dict[str, set[str]] = {}
        self._day = lru_cache(maxsize=4096)(self._read_day)

    def read(self, text: str) -> datetime | None:
        """Naive unless the text states its zone. None if it is no date."""
        try:
            if text[4:5] == "-" and text[10:11] in "T " and text[13:14] in ":":
                return datetime.fromisoformat(text)
        except ValueError:
            pass
        try:
            if match := match_stamp(text):
                day = self._day(match["date"])
                return self._zoned(_at_time(day, match), match["zone"]) if match["hour"] else day
            if match := COMPACT.fullmatch(_tidy(text)):
                return datetime.fromisoformat(f"{match[1]}T{match[2] or '00'}")
        except AmbiguityError:
            raise
        except ValueError:
            pass
        return None

    def _zoned(self, moment: datetime, zone: str) -> datetime:
        if not (zone := zone.upper()):
            return moment
        if zone in _ZONE_HOURS:
            return moment.replace(tzinfo=timezone(timedelta(hours=_ZONE_HOURS[zone])))
        if not zone.isalpha() or zone in ("Z", "UTC", "GMT"):
            return moment.replace(tzinfo=parse_zone(zone))
        for fold in (0, 1):
            if (local := moment.replace(tzinfo=self._zone, fold=fold)).tzname() == zone:
                return local
        if not re.fullmatch(r"[A-Z]{2,3}T", zone):
            raise ValueError(zone)
        fix = settle("time_zone", "America/Chicago")
        raise AmbiguityError(f"the name {zone} alone fixes no time zone; {fix}, with your zone")

    def _read_day(self, date: str) -> datetime:
        fields = re.findall(r"\d+", date)
        if word := re.search(_WORD, date):
            name = word[0].casefold()
            month = str(_MONTHS.get(name[:4]) or _MONTHS.get(name[:3], 0))
            fields.insert(1, month)
        if len(fields[0]) == 4 or word:
            return _date(tuple(fields), "year_first" if len(fields[0]) == 4 else "day_first")
        readings = _readings(date)
        if not readings.keys() - {"year_first"} and self._stated != "year_first":
            raise ValueError(date)
        meanings = {readings[order] for order in self._orders_like(date) if order in readings}
        if len(meanings) == 1:
            return meanings.pop()
        if meanings:
            first, second = map(in_words, sorted(meanings)[:2])
            fix = settle("date_order", *sorted(self._orders_like(date)))
            raise AmbiguityError(f"{quoted(date)} may be {first} or {second}; {fix}")
        rule = "log.date_order in the site file" if self._stated else "the other dates"
        raise AmbiguityError(f"{quoted(date)} contradicts {rule} on day and month; correct one")

    def _orders_like(self, date: str) -> set[str]:
        mark = date.strip("0123456789")[0]
        if mark not in self._orders:
            self._orders[mark] = {self._stated} if self._stated else self._survey(mark, date)
        return self._orders[mark]

    def _survey(self, mark: str, example: str) -> set[str]:
        orders = {"day_first", "month_first"}
        if re.fullmatch(r"\d\d-\d\d-\d\d", example):
            orders.add("year_first")
        dates = (match["date"] for t in self._column() if (match := match_stamp(t)))
        previous = None
        for day in dates:
            if day != previous and mark in day:
                orders = (orders & _readings(day).keys()) or orders
                if len(orders) == 1:
                    break
            previous = day
        # Nobody writes the month first with dots, unless the dates prove it.
        return {"day_first"} if mark == "." and "day_first" in orders else orders


def _at_time(day: datetime, match: re.Match[str]) -> datetime:
    hours, minutes, seconds, decimals, half = match.group(*_TIME_PARTS)
    hour, minute, second = int(hours), int(minutes), int(seconds or 0)
    if hour > (12 if half else 24) or minute > 59 or second > 60:
        raise ValueError(match[0])
    if half:
        hour = hour % 12 + (12 if half in "Pp" else 0)
    fraction = float("0." + decimals) if decimals else 0
    return day + timedelta(0, hour * 3600 + minute * 60 + second + fraction)


def form_of(day: str) -> str:
    """`y-9-9` for `2025-03-14`, and `9 m y` for `14 March 2025`."""
    return re.sub(r"\d+", "9", re.sub(r"\d{4}", "y", re.sub(_WORD, "m", day)))


def in_words(day: date) -> str:
    return f"{day.day} {day:%B %Y}"
