"""The `maintenance` section: when a cleaning can be done, and what may not be done together."""

import math
import re
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta, tzinfo
from typing import TYPE_CHECKING, Annotated, ClassVar, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from foulwatch.site.fields import KeyProblemError, OneOrMore, Section, measured
from foulwatch.site.log import known_zone
from foulwatch.site.times import parse_time

if TYPE_CHECKING:
    from foulwatch.site.exchanger import Exchanger

_MONTH = 365.25 / 12 * 86400  # as a duration is read
_END_OF_TIME = 3.25e10  # s: the year 3000, which no site file can name
_OFFSET = re.compile(
    r"(?:\dZ|UTC|GMT|\sZ|(?::\d\d(?:\.\d+)?|[AP]M|UTC|GMT)\s?[-+]\d\d(?::?\d\d)?)$"
)
_EVERY = {"daily": "1 d", "weekly": "1 week", "monthly": "1 month", "yearly": "1 year"}


class Moment(NamedTuple):
    """A time as it was written, which needs the plant's time zone unless it states an offset."""

    clock: datetime  # what a clock shows, were it in UTC
    has_offset: bool
    is_day: bool  # a date alone

    @classmethod
    def parse(cls, value: object) -> Self:
        text = str(value).strip().upper()
        clock = datetime.fromtimestamp(0, UTC) + timedelta(seconds=parse_time(text))
        has_offset = bool(_OFFSET.search(text))
        return cls(clock, has_offset, not has_offset and not re.search(r":|\dT\d", text))

    def at(self, zone: tzinfo) -> datetime:
        return self.clock if self.has_offset else self.clock.replace(tzinfo=zone)


class Window(NamedTuple):
    """A cleaning may begin from `start` until `end`, in seconds since 1970."""

    start: float
    end: float
    is_day: bool
    at_once: int | None


def _with_count(value: object) -> object:
    text = _EVERY.get(str(value).lower(), str(value))
    return f"1 {text}" if text.isalpha() else text


_Moment = Annotated[Moment, PlainValidator(Moment.parse)]
_Count = Annotated[int, Field(ge=1, le=10_000)]
_Period = Annotated[float, measured("duration", "1 h", "30 years"), BeforeValidator(_with_count)]


class Series(Section):
    """One entry of `windows`: a date, or one that comes again."""

    other_spellings: ClassVar = {"start": "from", "date": "from", "on": "from"}
    first: _Moment = Field(alias="from")
    every: _Period | None = None
    until: _Moment | None = None
    lasts: Annotated[float, measured("duration", high="1 year")] | None = None
    at_once: _Count | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.until and not self.every:
            message = "this ends a window that repeats; add every, or use lasts for one long window"
            raise KeyProblemError(message, "until")
        if self.until and self.until.clock.date() < self.first.clock.date():
            raise KeyProblemError("this lies before the first window; correct it", "until")
        if self.every and self.lasts and self.lasts > self.every:
            raise KeyProblemError("a window must end before the next; shorten this", "lasts")
        return self

    def start(self, number: int, zone: tzinfo) -> datetime:
        """By the calendar and the wall clock: the 31st is a short month's last day, and 06:00
        stays 06:00 in summer."""
        first, months = self.first.at(zone), (self.every or 0.0) / _MONTH
        if not months or abs(months - round(months)) > 1e-9:
            return first + timedelta(seconds=number * (self.every or 0.0))
        year, month = divmod(12 * first.year + first.month + number * round(months), 12)
        last = first.replace(year=year, month=month + 1, day=1) - timedelta(days=1)
        return last.replace(day=min(first.day, last.day))


def _as_series(value: object) -> object:
    if isinstance(value, dict):
        return value
    Moment.parse(value)  # so that a complaint names no key that the user did not write
    return {"from": value}


def _as_groups(value: object) -> object:
    """`[A, B]` is one group."""
    is_flat = isinstance(value, list) and value and all(isinstance(name, str) for name in value)
    return [value] if is_flat else value


class Maintenance(Section):
    windows: Annotated[tuple[Annotated[Series, BeforeValidator(_as_series)], ...], OneOrMore] = ()
    at_once: _Count | None = None
    never_together: Annotated[tuple[tuple[str, ...], ...], BeforeValidator(_as_groups)] = ()
    time_zone: Annotated[str, AfterValidator(known_zone)] | None = None


class Calendar:
    """The windows as times. Where two begin together they are one, with the room of the larger."""

    def __init__(self, maintenance: Maintenance, zone: tzinfo) -> None:
        self._maintenance, self.zone = maintenance, zone

    def around(self, time: float) -> tuple[Window | None, Window | None]:
        """The last window to begin by this time, and the first to begin after it."""
        time = min(max(time, 0.0), _END_OF_TIME)
        pairs = [self._around(series, time) for series in self._maintenance.windows]
        before, after = ([w for pair in pairs if (w := pair[side])] for side in (0, 1))
        return (
            max(before, key=lambda w: (w.start, w.at_once or math.inf, w.end), default=None),
            max(after, key=lambda w: (-w.start, w.at_once or math.inf, w.end), default=None),
        )

    def open_at(self, time: float) -> Window | None:
        begun = (self._around(series, time)[0] for series in self._maintenance.windows)
        still_open = (window for window in begun if window and time <= window.end)
        return max(still_open, key=lambda w: (w.at_once or math.inf, w.end), default=None)

    def from_time(self, time: float) -> Iterator[Window]:
        """The window that is open, if one is, and all that follow."""
        window = self.open_at(time) or self.around(time)[1]
        while window:
            yield window
            window = self.around(max(window.start, time))[1]

    def _around(self, series: Series, time: float) -> tuple[Window | None, Window | None]:
        zone, last = self.zone, math.inf if series.every else 0
        if series.until:
            last = self._count(series, closing(series.until.at(zone), series.until.is_day)) - 1
        count = int(min(self._count(series, time), last + 1))
        before, after = (
            self._window(series, number) if 0 <= number <= last else None
            for number in (count - 1, count)
        )
        return before, after

    def _count(self, series: Series, time: float) -> int:
        """How many of a series have begun by then, were it never to end."""
        since = time - series.first.at(self.zone).timestamp()
        if since < 0 or not series.every:
            return int(since >= 0)
        count = max(int(since / series.every) - 2, 0)  # months and summer time are uneven
        while series.start(count, self.zone).timestamp() <= time:
            count += 1
        return count

    def _window(self, series: Series, number: int) -> Window:
        start = series.start(number, self.zone)
        is_day = series.first.is_day and (series.every or 86400) >= 86400 and not start.hour
        end = closing(start, is_day)
        if series.lasts:
            end = (start + timedelta(seconds=series.lasts - 1)).timestamp()
        return Window(start.timestamp(), end, is_day, series.at_once or self._maintenance.at_once)


def closing(start: datetime, is_day: bool) -> float:
    """A date alone lasts until the last second of its day."""
    return (start + timedelta(seconds=86399 * is_day)).timestamp()


def check_names(maintenance: Maintenance | None, exchangers: Mapping[str, "Exchanger"]) -> None:
    """Of `never_together`, and of each side's `feeds`."""

    def known(name: str, *key: str) -> None:
        if name not in exchangers:
            message = f"there is no exchanger {name!r}; use one of {', '.join(exchangers)}"
            raise KeyProblemError(message, *key)

    for group in maintenance.never_together if maintenance else ():
        for name in group:
            known(name, "maintenance", "never_together")
        if len(set(group)) < 2:
            message = "name two exchangers or more in each group, such as [[E-101A, E-101B]]"
            raise KeyProblemError(message, "maintenance", "never_together")
    links = [
        (name, side, fed)
        for name, exchanger in exchangers.items()
        for side, spec in exchanger.sides.items()
        for fed in spec.feeds
    ]
    for name, side, fed in links:
        key = ("exchangers", name, side, "feeds")
        known(fed, *key)
        if any(exchangers[end].sides[side].changes_phase for end in (name, fed)):
            message = f"a {side} side that changes phase passes no temperature on; remove this key"
            raise KeyProblemError(message, *key)
    for name, side, fed in links:
        reached = [fed]
        for upstream in reached:
            reached += [n for n in exchangers[upstream].sides[side].feeds if n not in reached]
        if name in reached:
            message = f"this stream comes back to {name}; remove feeds where the train ends"
            raise KeyProblemError(message, "exchangers", name, side, "feeds")
