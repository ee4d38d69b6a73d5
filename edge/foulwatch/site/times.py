"""A moment as people write it, in a site file or on the command line."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, tzinfo

from foulwatch.site.units import shown

_MONTHS = (
    "JANUARY", "FEBRUARY", "MARCH", "APRIL", "MAY", "JUNE", "JULY", "AUGUST", "SEPTEMBER",
    "OCTOBER", "NOVEMBER", "DECEMBER",
)  # fmt: skip
_PART = r"(\d{1,4}|[A-Z]{3,9})(?:ST|ND|RD|TH)?"
_WRITTEN = re.compile(
    rf"{_PART}[-/., ]{{1,2}}{_PART}[-/., ]{{1,2}}(\d{{1,4}})"
    r"(?:(?:T|,? )(\d\d?)(:\d\d(?::\d\d(?:\.\d+)?)?) ?([AP]M)?)?"
    r" ?(Z|UTC|GMT)?([-+]\d\d(?::?\d\d)?)?",
    re.ASCII,
)
_LAST_YEAR = 2999


def parse_time(value: object, zone: tzinfo = UTC) -> float:
    """Seconds since 1970; in `zone` unless it states its own. A date alone is its midnight.

    It reads ISO 8601, and other dates with a full year that can mean only one day.
    """
    text = " ".join(str(value).upper().split())
    iso = _as_iso(text) or text
    with suppress(ValueError):
        moment = datetime.fromisoformat(iso)
        if moment.year <= _LAST_YEAR:
            return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp()
    raise ValueError(f"{shown(value)} is no ISO time; write it like 2026-10-01T06:00:00Z")


def _as_iso(text: str) -> str | None:
    match = _WRITTEN.fullmatch(text)
    if not match:
        return None
    days = _possible_days(match[1], match[2], match[3])
    if len(days) > 1:
        raise ValueError(
            f"{shown(text)} could be day first or month first; write it like {days[0]} or {days[1]}"
        )
    hour = int(match[4] or 0)
    if match[6] and hour <= 12:
        hour = hour % 12 + 12 * (match[6] == "PM")
    offset = match[8] or ("Z" if match[7] else "")
    return f"{days[0]}T{hour:02d}{match[5] or ':00'}{offset}" if days else None


def _possible_days(first: str, second: str, third: str) -> list[date]:
    orders = [(first, second, third), (third, second, first), (third, first, second)]
    days = set()
    for year, month, day in orders:
        named = (str(n) for n, name in enumerate(_MONTHS, 1) if name.startswith(month))
        with suppress(ValueError):
            if len(year) == 4:
                days.add(date(int(year), int(next(named, month)), int(day)))
    return sorted(days)
