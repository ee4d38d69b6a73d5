"""Numbers, spans of time and the monitor's codes, in an engineer's words."""

import math

from foulwatch.records import iso_time

_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905
_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# The unit in which to speak of a span: up to how many hours, its name, and its size in hours.
_SPANS = ((1.5, "minute", 1 / 60), (60, "hour", 1), (24 * 45, "day", 24), (24 * 150, "week", 168))
_MONTH_H = 730.5

_REASONS = {
    "stopped": "the exchanger is stopped",
    "out_of_service": "the exchanger is out of service",
    "bypass": "the bypass hides the exchanger's own outlet or flow",
    "jump": "R_f has jumped, and the cause is not yet clear",
    "unsure_trend": "the readings do not yet fix the trend of R_f",
    "transient": "flows or temperatures are changing quickly",
    "imbalance": "the hot and cold duties disagree",
    "suspected_sensor": "a transmitter seems to have drifted",
    "suspected_leak": "the exchanger seems to leak",
    "low_resolution": "the temperature differences are too small for the thermometers",
    "small_temperature_change": "hardly any heat passes",
    "reversed_temperatures": "heat passes from the cold side to the hot",
    "temperature_cross": "the four temperatures are impossible together",
    "outside_clean_model": "the load is outside what the clean model was fitted on",
    "clock_jump": "the gateway's clock jumped",
    "reversed_flow": "{} runs backwards",
    "missing": "{} is not read",
    "frozen": "{} is frozen on one value",
    "out_of_range": "{} is outside its possible range",
    "under_range": "{} is below its transmitter's range",
    "over_range": "{} is above its transmitter's range",
    "sentinel": "{} holds a code for no value",
    "unreadable": "{} holds no number in the log",
    "quality": "{} is flagged as bad in the log",
    "timeout": "the device of {} does not answer",
}


def reason(code: str) -> str:
    kind, _, subject = code.partition(":")
    if kind in _REASONS:
        return _REASONS[kind].format(subject)
    return kind.replace("_", " ") + (f" ({subject})" if subject else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _span_unit(hours: float) -> tuple[str, float]:
    return next(((name, size) for most, name, size in _SPANS if hours <= most), ("month", _MONTH_H))


def span(hours: float) -> str:
    if hours > 36 * _MONTH_H:
        return counted(round(hours / _MONTH_H / 12), "year")
    name, size = _span_unit(hours)
    return counted(max(round(hours / size), 1), name)


def span_range(low: float, high: float) -> str:
    """`3 to 5 days`."""
    name, size = _span_unit(high)
    first, last = round(low / size), max(round(high / size), 1)
    if first == last:
        return f"about {span(high)}"
    if high > 36 * _MONTH_H or (first < 2 and _span_unit(low)[0] != name):
        return f"{span(low)} to {span(high)}"
    return f"{first} to {counted(last, name)}"


def day(time: float) -> str:
    year, month, date = map(int, iso_time(time)[:10].split("-"))
    return f"{date} {_MONTHS[month - 1]} {year}"


def moment(time: float) -> str:
    return f"{day(time)}, {iso_time(time)[11:16]} UTC"


def period(first: float, last: float) -> str:
    if day(first) == day(last):
        return f"{day(first)}, UTC"
    return f"{day(first)} to {day(last)}, UTC"


def figure(value: float | None) -> str:
    """Three significant digits, or all the whole ones."""
    if value is None:
        return "–"
    decimals = min(max(2 - math.floor(math.log10(abs(value))), 0), 6) if value else 0
    return f"{value:,.{decimals}f}".replace("-", "−")


def percent(share: float | None) -> str:
    if share is None:
        return "–"
    return "<1 %" if 0 < share < 0.005 else f"{round(100 * share)} %".replace("-", "−")


def resistance_unit(typical: float | None) -> tuple[float, str]:
    """The power of ten in which to show an R_f near `typical`, and its label."""
    exponent = math.floor(math.log10(typical)) if typical and typical > 0 else -4
    return 10.0**exponent, f"10{str(exponent).translate(_SUPERSCRIPT)} m²·K/W"


def resistance(r_f: float | None, size: float) -> str:
    return "–" if r_f is None else f"{r_f / size:z,.2f}".replace("-", "−")
