"""Quantities, spans of time, dates and money, in the reader's units and time zone."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cache
from typing import Literal, Self

from foulwatch import vocabulary as words
from foulwatch.records import Event
from foulwatch.site import Site
from foulwatch.site.log import parse_zone
from foulwatch.site.units import Unit, parse_unit

Kind = Literal[
    "coefficient", "resistance", "temperature", "temperature difference", "mass flow",
    "volume flow", "pressure", "steam pressure", "power", "shaft power", "energy", "length",
    "area", "volume", "mass", "density", "specific heat", "conductivity",
]  # fmt: skip

UNKNOWN = "–"
# Metric, then US. Of several, the largest that leaves a value of at least 1 is taken.
_UNITS: dict[str, tuple[str, str]] = {
    "coefficient": ("W/m²·K", "Btu/h·ft²·°F"),
    "resistance": ("m²·K/W", "h·ft²·°F/Btu"),
    "temperature": ("°C", "°F"),
    "temperature difference": ("K", "°F"),
    "mass flow": ("kg/s", "lb/h"),
    "volume flow": ("m³/h", "gpm"),
    "pressure": ("kPa", "psi"),
    "steam pressure": ("barg", "psig"),
    "power": ("W kW MW", "Btu/h MMBtu/h"),
    "shaft power": ("W kW MW", "W kW MW"),  # of a pump or a fan, which nobody gives in Btu/h
    "energy": ("kWh MWh", "MMBtu"),
    "length": ("mm", "in"),
    "area": ("m²", "ft²"),
    "volume": ("m³", "gal"),
    "mass": ("kg", "lb"),
    "density": ("kg/m³", "lb/ft³"),
    "specific heat": ("J/kg·K", "Btu/lb·°F"),
    "conductivity": ("W/m·K", "Btu/h·ft·°F"),
}
_IS_US = re.compile(r"degF|ft|lb|Btu|gp[mh]|gal|cf[mh]|bbl|stb|psi|inH2O")
_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_YEARS_2_TO_9998 = (-6.2e10, 2.533e11)  # s: what a datetime holds, in any zone
_MONTH_H = 730.5
# The unit in which to speak of a span: up to how many hours, its name, and its size in hours.
_SPANS = (
    (1 / 60, "second", 1 / 3600), (1.5, "minute", 1 / 60), (60, "hour", 1), (24 * 45, "day", 24),
    (24 * 150, "week", 168), (36 * _MONTH_H, "month", _MONTH_H), (math.inf, "year", 12 * _MONTH_H),
)  # fmt: skip

# The units in which the gateway writes its own sentences. A bare K is a difference.
_WRITTEN: dict[str, Kind] = {
    "W/m2K": "coefficient", "m2K/W": "resistance", "°C": "temperature", "degC": "temperature",
    "K": "temperature difference", "kg/s": "mass flow", "m3/h": "volume flow", "kPa": "pressure",
    "kW": "power", "MW": "power", "mm": "length", "m2": "area",
}  # fmt: skip
_NUMBER = r"[-+−]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?"
_IN_SENTENCE = re.compile(
    r"(?P<quoted>`[^`]*`)"
    r"|(?<![\w./-])(?P<time>\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d+)?Z)"
    rf"|(?<![\w.,/-])(?:(?P<low>{_NUMBER})(?P<to> to ))?(?P<value>{_NUMBER}) "
    rf"(?P<unit>{'|'.join(_WRITTEN)})(?![\w/·])"
    r"|(?<![\w/·.-])(?P<symbol>K_f|K_0|K)(?![\w/-])"
)


@cache
def _units(kind: str, is_us: bool) -> list[Unit]:
    names = _UNITS[kind][is_us].split()
    return [replace(parse_unit(name, kind.removeprefix("shaft ")), name=name) for name in names]


def _span_unit(hours: float) -> tuple[str, float]:
    return next((name, size) for most, name, size in _SPANS if hours <= most)


@dataclass(frozen=True, slots=True)
class Display:
    """Values come in SI, times in seconds since 1970, and spans in hours. None is shown as –."""

    units: Literal["metric", "us"] | None = None  # None: metric, with readings as transmitted
    zone: tzinfo = UTC

    @classmethod
    def of(cls, site: Site) -> Self:
        return cls(site.display.units, parse_zone(site.display.time_zone))

    @property
    def k(self) -> str:
        """What the present heat-transfer coefficient is called."""
        return "U" if self.units == "us" else "K_f"

    @property
    def k_clean(self) -> str:
        return "U_clean" if self.units == "us" else "K_0"

    # Numbers

    @staticmethod
    def figure(value: float | None, like: float | None = None) -> str:
        """Three significant digits, or all the whole ones; or the decimals that `like` needs."""
        if value is None or not math.isfinite(value):
            return UNKNOWN
        scale = float(f"{abs(like or value):.3g}")
        decimals = min(max(2 - math.floor(math.log10(scale)), 0), 12) if scale else 0
        return f"{value:z,.{decimals}f}".replace("-", "−")

    @staticmethod
    def percent(share: float | None) -> str:
        if share is None:
            return UNKNOWN
        return "<1 %" if 0 < share < 0.005 else f"{100 * share:z,.0f} %".replace("-", "−")

    def odds(self, odds: float) -> str:
        """Nothing that is foreseen is certain."""
        return ">99 %" if odds > 0.99 else self.percent(odds)

    def money(self, amount: float | None, currency: str = "") -> str:
        """To three significant digits, as no cost here is known better."""
        if amount is None:
            return UNKNOWN
        size = float(f"{abs(amount):.3g}")
        digits = f"{size:,.0f}" if size >= 10 or size < 0.005 else f"{size:.2f}"
        sign = "−" if amount <= -0.005 else ""
        is_symbol = currency in ("$", "US$", "€", "£")
        return f"{sign}{currency}{digits}" if is_symbol else f"{sign}{digits} {currency}".strip()

    # Quantities. `like` is a typical SI value, by which a column or an axis shares one unit and
    # one number of decimals.

    def unit(self, kind: Kind, like: float | None = None) -> Unit:
        """Its `name` labels an axis, and its `from_si` converts a value."""
        first, *larger = _units(kind, self.units == "us")
        return next((unit for unit in reversed(larger) if abs(like or 0) >= unit.size), first)

    def number(self, kind: Kind, value: float | None, like: float | None = None) -> str:
        """Without its unit."""
        return self._number(self.unit(kind, like or value), value, like)

    def quantity(self, kind: Kind, value: float | None, like: float | None = None) -> str:
        if value is None:
            return UNKNOWN
        return f"{self.number(kind, value, like)} {self.unit(kind, like or value).name}"

    def reading_unit(self, own: Unit) -> Unit:
        """The transmitter's own, unless that is of the other system than the reader's."""
        is_foreign = self.units and bool(_IS_US.search(own.name)) != (self.units == "us")
        if own.kind in _UNITS and (is_foreign and own.standard_at is None):
            return _units(own.kind, self.units == "us")[-1 if own.kind == "power" else 0]
        return replace(own, name=own.name.replace("deg", "°").replace("m3", "m³"))

    def reading(self, own: Unit, value: float | None) -> str:
        """One of `Result.readings`. `own` is the unit of its signal in the site file."""
        unit = self.reading_unit(own)
        return UNKNOWN if value is None else f"{self._number(unit, value)} {unit.name}".strip()

    def _number(self, unit: Unit, value: float | None, like: float | None = None) -> str:
        if value is None:
            return UNKNOWN
        if unit.kind.startswith("temperature"):
            return self.figure(unit.from_si(value), like=10)
        return self.figure(unit.from_si(value), like and like / unit.size)

    # Spans of time

    @staticmethod
    def span(hours: float) -> str:
        name, size = _span_unit(hours)
        return words.counted(max(round(hours / size), 1 if hours > 0 else 0), name)

    def span_range(self, low: float, high: float) -> str:
        """`3 to 5 days`."""
        name, size = _span_unit(high)
        first, last = round(low / size), max(round(high / size), 1)
        if first == last:
            return f"about {self.span(high)}"
        if first < 2 and _span_unit(low)[0] != name:
            return f"{self.span(low)} to {self.span(high)}"
        return f"{first} to {words.counted(last, name)}"

    @staticmethod
    def spans(hours: Sequence[float]) -> str:
        """`2, 1 and 3 days`."""
        name, size = _span_unit(max(*hours, 2))
        counts = [round(value / size) for value in hours]
        plural = "" if counts[-1] <= 1 and max(counts) <= 1 else "s"
        return f"{words.listed([str(count or 'under 1') for count in counts])} {name}{plural}"

    # Dates

    def local(self, time: float) -> datetime:
        earliest, latest = _YEARS_2_TO_9998
        return (_EPOCH + timedelta(seconds=min(max(time, earliest), latest))).astimezone(self.zone)

    def zone_name(self, time: float) -> str:
        """`UTC`, `CDT` or `UTC+03`."""
        name = self.local(time).tzname() or ""
        return f"UTC{name}" if name.startswith(("+", "-")) else name

    def day(self, time: float, *, year: bool = True) -> str:
        """The month is named, so that no reader takes it for the day."""
        at = self.local(time)
        if self.units == "us":
            return f"{_MONTHS[at.month - 1]} {at.day}" + f", {at.year}" * year
        return f"{at.day} {_MONTHS[at.month - 1]}" + f" {at.year}" * year

    def clock(self, time: float, *, seconds: bool = False) -> str:
        return f"{self.local(time):%H:%M:%S}"[: 8 if seconds else 5]

    def moment(self, time: float, *, seconds: bool = False) -> str:
        return f"{self.day(time)}, {self.clock(time, seconds=seconds)} {self.zone_name(time)}"

    def period(self, first: float, last: float) -> str:
        """Days, of which the first goes without its year where that is the same."""
        if self.day(first) == self.day(last):
            return self.day(first)
        is_one_year = self.local(first).year == self.local(last).year
        return f"{self.day(first, year=not is_one_year)} to {self.day(last)}"

    # Sentences that the gateway has written

    def restate(self, sentence: str) -> str:
        """A sentence in SI and UTC, as it is stored and published, in the reader's terms.

        What stands in backticks is for the site file or the shell, and is left as it is.
        """
        return _IN_SENTENCE.sub(self._restated, sentence)

    def _restated(self, found: re.Match[str]) -> str:
        if found["time"]:
            try:
                return self.moment(datetime.fromisoformat(found["time"]).timestamp())
            except ValueError:
                return found[0]
        kind = _WRITTEN.get(found["unit"])
        if found["quoted"] or (self.units != "us" and kind not in ("coefficient", "resistance")):
            return found[0]
        if kind is None:
            return self.k_clean if found["symbol"] == "K_0" else self.k
        written = parse_unit(found["unit"], kind)
        values = [
            written.to_si(float(text.replace(",", "").replace("−", "-")))
            for text in (found["low"], found["value"])
            if text
        ]
        like = max(map(abs, values))
        numbers = " to ".join(self.number(kind, value, like) for value in values)
        return f"{numbers} {self.unit(kind, like).name}"

    def event(self, event: Event) -> str:
        """What happened, as a sentence."""
        if event.kind == "alarm_cleared" and (alarm := event.details.get("alarm")):
            return words.alarm_ended(alarm)  # a stored one may name only the code
        note = event.details.get("note")  # a user's own words, which are never restated
        return words.sentence(self.restate(event.message)) + (f" Note: {note}" if note else "")
