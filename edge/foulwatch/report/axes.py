"""Ranges and round ticks for numbers and for times."""

import math
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise

from foulwatch.records import iso_time
from foulwatch.report import words

Tick = tuple[float, str]
Span = tuple[float, float]

_DAY = 86400
_TIME_STEPS = (
    *(1, 5, 15, 30),
    *(60 * minutes for minutes in (1, 2, 5, 15, 30, 60, 120, 180, 360, 720)),
    *(_DAY * days for days in (1, 2, 4, 7, 14)),
)
_MONTH_STEPS = (1, 2, 3, 6, 12, 24, 60, 120, 600)
_MOST_TICKS = 8
_MOST_GAPS = 4
_GAP_WIDTH = 0.04  # of the time that is shown


@dataclass(frozen=True)
class Axis:
    """Each of the `gaps` is squeezed to `gap_width`."""

    low: float
    high: float
    ticks: list[Tick]
    title: str = ""
    gaps: Sequence[Span] = ()
    gap_width: float = 0.0

    def share(self, value: float) -> float:
        return self._position(value) / self._position(self.high)

    def _position(self, value: float) -> float:
        position = value - self.low
        for start, end in self.gaps:
            passed = min(max(value - start, 0) / (end - start), 1)
            position -= passed * (end - start - self.gap_width)
        return position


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


def time_axis(times: Iterable[float], until: float = -math.inf) -> Axis:
    """It reaches to `until`. Where `times` leave most of it empty, the longest gaps are cut out."""
    times = sorted(set(times))
    gaps, last = _long_gaps(times), max(times[-1], until)
    shown = last - times[0] - sum(end - start for start, end in gaps)
    margin = 0.015 * shown or 60.0
    gaps = [(start + margin, end - margin) for start, end in gaps if end - start > shown / 4]
    edges = [times[0] - margin, *(edge for gap in gaps for edge in gap), last + margin]
    bare = Axis(edges[0], edges[-1], [], "", gaps, _GAP_WIDTH * shown)
    ticks: list[Tick] = []
    for low, high in zip(edges[::2], edges[1::2], strict=True):
        most = _MOST_TICKS * (bare.share(high) - bare.share(low))
        for tick in _dated_ticks(low, high, most) if gaps else _time_ticks(low, high, most):
            room = bare.share(ticks[-1][0]) + 0.11 if ticks else 0
            if room <= bare.share(tick[0]) < 0.98:  # labels neither overlap nor leave the page
                ticks.append(tick)
    return Axis(bare.low, bare.high, ticks, words.period(times[0], last), gaps, bare.gap_width)


def _long_gaps(times: list[float]) -> list[Span]:
    if len(times) < 10:
        return []
    spans = sorted(pairwise(times), key=lambda span: span[0] - span[1])
    whole, usual = times[-1] - times[0], statistics.median(b - a for a, b in spans)
    gaps = [(a, b) for a, b in spans[:_MOST_GAPS] if b - a > max(whole / 10, 20 * usual, _DAY)]
    return sorted(gaps) if sum(b - a for a, b in gaps) > whole / 2 else []


def _dated_ticks(low: float, high: float, most: float) -> list[Tick]:
    """After a gap, an hour alone would not say which day it is."""
    ticks = _time_ticks(low, high, max(min(most, (high - low) / _DAY), 1))
    middle = (low + high) / 2
    return ticks if ticks and high - low > 2 * _DAY else [(middle, words.day(middle)[:-5])]


def _time_ticks(low: float, high: float, most: float) -> list[Tick]:
    step = next((step for step in _TIME_STEPS if (high - low) / step <= most), None)
    if step is None:
        return _month_ticks(low, high, most)
    ticks = range(math.ceil(low / step) * step, math.floor(high) + 1, step)
    return [(time, _time_label(time, step)) for time in ticks]


def _time_label(time: int, step: int) -> str:
    return iso_time(time)[11 : 16 if step >= 60 else 19] if time % _DAY else words.day(time)[:-5]


def _month_ticks(low: float, high: float, most: float) -> list[Tick]:
    first, last = (12 * int(iso_time(t)[:4]) + int(iso_time(t)[5:7]) - 1 for t in (low, high))
    step = next((n for n in _MONTH_STEPS if (last - first) / n <= most), _MONTH_STEPS[-1])
    months = (month for month in range(first + 1, last + 1) if not month % step)
    times = (datetime(m // 12, m % 12 + 1, 1, tzinfo=UTC).timestamp() for m in months)
    return [(time, words.day(time)[2:]) for time in times]
