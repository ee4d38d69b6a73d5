"""Ranges and round ticks for numbers and for times."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime

from foulwatch.records import iso_time
from foulwatch.report import words

_DAY = 86400
_TIME_STEPS = (
    *(1, 5, 15, 30),
    *(60 * minutes for minutes in (1, 2, 5, 15, 30, 60, 120, 180, 360, 720)),
    *(_DAY * days for days in (1, 2, 4, 7, 14)),
)
_MONTH_STEPS = (1, 2, 3, 6, 12, 24, 60, 120, 600)
_MOST_TICKS = 8


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    ticks: list[tuple[float, str]]

    def share(self, value: float) -> float:
        return (value - self.low) / (self.high - self.low)


def number_axis(values: Iterable[float]) -> Axis:
    values = list(values) or [0.0]
    low, high = min(values), max(values)
    # A nearly constant value is shown as flat, not as magnified noise.
    size = max(high - low, 0.05 * max(abs(low), abs(high))) or 1.0
    power = 10.0 ** math.floor(math.log10(size / 5))
    step = next(power * factor for factor in (1, 2, 5, 10) if size / (power * factor) <= 6)
    low, high = low - (0.03 * size if low else 0), high + 0.03 * size
    if size > 1.1 * (high - low):
        low, high = (low + high - size) / 2, (low + high + size) / 2
    decimals = max(-math.floor(math.log10(step)), 0)
    steps = range(math.ceil(low / step), math.floor(high / step) + 1)
    return Axis(
        low, high, [(n * step, f"{n * step:,.{decimals}f}".replace("-", "−")) for n in steps]
    )


def time_axis(times: Iterable[float]) -> Axis:
    times = list(times)
    margin = 0.015 * (max(times) - min(times)) or 60.0
    low, high = min(times) - margin, max(times) + margin
    step = next((step for step in _TIME_STEPS if (high - low) / step <= _MOST_TICKS), None)
    if step is None:
        return Axis(low, high, _month_ticks(low, high))
    ticks = range(math.ceil(low / step) * step, math.floor(high) + 1, step)
    return Axis(low, high, [(time, _time_label(time, step)) for time in ticks])


def _time_label(time: int, step: int) -> str:
    return iso_time(time)[11 : 16 if step >= 60 else 19] if time % _DAY else words.day(time)[:-5]


def _month_ticks(low: float, high: float) -> list[tuple[float, str]]:
    first, last = (12 * int(iso_time(t)[:4]) + int(iso_time(t)[5:7]) - 1 for t in (low, high))
    step = next((n for n in _MONTH_STEPS if (last - first) / n <= _MOST_TICKS), _MONTH_STEPS[-1])
    months = (month for month in range(first + 1, last + 1) if not month % step)
    times = (datetime(m // 12, m % 12 + 1, 1, tzinfo=UTC).timestamp() for m in months)
    return [(time, words.day(time)[2:]) for time in times]
