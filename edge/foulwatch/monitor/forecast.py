"""Operating hours until R_f reaches its limit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from foulwatch.monitor.history import CycleRecord, Trace
from foulwatch.records import ForecastKind, Result

if TYPE_CHECKING:
    from foulwatch.inference.bundle import Bundle


class Situation(NamedTuple):
    """What a forecast may know. The Monitor itself decides `due`."""

    trace: Trace
    earlier: Sequence[CycleRecord]  # oldest first
    age_known: bool  # false: operating hours count from the first sample, not from a cleaning
    limit: float  # as R_f
    result: Result  # filled up to r_f_trend, with operating_h, cycle and readings


class Forecast(NamedTuple):
    kind: ForecastKind
    hours: float | None = None
    low: float | None = None
    high: float | None = None


@dataclass(slots=True)
class Forecaster:
    """Its fields are saved with the monitor's state. A new one is made for each cycle, and when
    the baseline is revised."""

    def update(self, situation: Situation, models: "Bundle | None") -> Forecast:
        now = situation.result.operating_h
        bins = situation.trace.bins
        recent = [b for b in bins if b.operating_h >= (bins[0].operating_h + now) / 2]
        if len(recent) < 3:
            return Forecast("warming_up")
        hours = sum(b.operating_h for b in recent) / len(recent)
        level = sum(b.r_f for b in recent) / len(recent)
        spread = sum((b.operating_h - hours) ** 2 for b in recent)
        slope = sum((b.operating_h - hours) * b.r_f for b in recent) / spread
        left = hours - now + (situation.limit - level) / slope if slope > 0 else None
        if left is None or left > 1e5:
            return Forecast("beyond_horizon")
        left = max(left, 0.0)
        return Forecast("trend", left, left / 2, left * 2)
