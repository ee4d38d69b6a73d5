"""The `log` section: what a log file cannot say for itself."""

import codecs
import re
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field

from foulwatch.site.fields import Duration, Section


def parse_zone(text: str) -> tzinfo:
    """`UTC`, an offset such as `+03:00`, or a name such as `Europe/Kyiv`. Raises ValueError."""
    if text.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if offset := re.fullmatch(r"(?:UTC|GMT)? ?([-+−])(0?\d|1[0-4])(?::?([0-5]\d))?", text.upper()):
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(size if offset[1] == "+" else -size)
    try:
        return ZoneInfo(text)
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f"{text!r} is no known time zone; write it like Europe/Kyiv, or like +03:00 for a "
            "clock that never changes"
        ) from None


def known_zone(text: str) -> str:
    parse_zone(text)
    return text


def _known_encoding(text: str) -> str:
    try:
        " ".encode(text)
    except (LookupError, ValueError):
        raise ValueError(f"{text!r} is no known encoding; write it like cp1250") from None
    return codecs.lookup(text).name


def _iso_time(text: str) -> str:
    if not re.fullmatch(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d)?(Z|[-+]\d\d:\d\d)?)?", text):
        raise ValueError(f"{text!r} is no ISO time; write it like 2026-10-01T06:00:00Z")
    return text


_Names = Annotated[
    tuple[str, ...], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
]


class LogSettings(Section):
    """Every key is optional: the reader asks for one by name when a log needs it."""

    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    sheet: _Names = ()
    decimal: Literal["point", "comma"] | None = None
    units: Literal["log", "site"] | None = None
    good_quality: _Names = ()
    time_column: Annotated[_Names, Field(max_length=2)] = ()
    tag_column: str | None = None
    value_column: str | None = None
    date_order: Literal["day_first", "month_first", "year_first"] | None = None
    swapped_dates: bool | None = None
    time_zone: Annotated[str, AfterValidator(known_zone)] | None = None
    repeated_hour: Literal["first", "second", "skip"] | None = None
    elapsed_unit: Literal["ms", "s", "min", "h", "d"] | None = None
    step: Duration | None = None
    start: Annotated[str, AfterValidator(_iso_time)] | None = None
    overlap: Literal["first", "last"] | None = None
    hold: Duration | None = None
