"""Operating hours until R_f reaches its limit.

A forecast is kept as deadlines in operating hours and counted down. It is made anew only when the
cycle has moved on by a share of its age, so a result costs less, not more, as the cycle grows old.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from foulwatch.inference import cycle, hourly
from foulwatch.inference.cycle import Curve, Precedent, Shape
from foulwatch.monitor.history import Bin, CycleRecord, Trace
from foulwatch.records import ForecastKind, Result

if TYPE_CHECKING:
    from foulwatch.inference.bundle import Bundle
    from foulwatch.inference.network import Network

HORIZON_H = 10 * 8766.0
_REFRESH_SHARE = 0.02  # of the hours watched, or of the limit
_FLAT_FOR_H = 168.0  # after this long without a rise, the limit is out of sight
_SWING = 0.2  # of the limit
_STEADY_LOAD, _STEADY_WALL = 0.03, 1.0  # share of the design flow; K
_WIDEST_INTERVAL = 50.0  # high over low; a wider one is no forecast
_NEVER_ODDS = math.log(0.7 / 0.3)
# The 10 and 90 % quantiles of true over straight-line time left, on simulated plants.
_LINE_BAND = (0.32, 2.9)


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


class _Basis(NamedTuple):
    """What a forecast was made from, and the hours for which it stands."""

    models: str | None
    limit: float
    trend: float
    seen_h: float
    stands_h: float


@dataclass(slots=True)
class Forecaster:
    """Its fields are saved with the monitor's state. A new one is made for each cycle, and when
    the baseline is revised."""

    made: Forecast = Forecast("warming_up")  # noqa: RUF009 (a tuple)
    basis: _Basis | None = None
    hourly_rows: list[list[float]] = field(default_factory=list)  # for the reference LSTM alone

    def update(self, situation: Situation, models: "Bundle | None") -> Forecast:
        bins, result = situation.trace.bins, situation.result
        if models and models.lstm.output == hourly.OUTPUT:
            forecast = self._by_readings(result, models.lstm)
            if forecast:
                return forecast
        if len(bins) < 2:
            return Forecast("warming_up")
        models_id, seen_h = models.id if models else None, bins[-1].operating_h
        trend = bins[-1].r_f if result.r_f_trend is None else result.r_f_trend
        basis = self.basis
        if basis is None or _outdated(basis, models_id, situation.limit, trend, seen_h):
            self.made = _forecast(situation, models.lstm if models else None)
            watched_h = seen_h - bins[0].operating_h
            stands_h = min(_REFRESH_SHARE * watched_h, 0.2 * (self.made.low or math.inf))
            basis = self.basis = _Basis(models_id, situation.limit, trend, seen_h, stands_h)
        return _counted_down(self.made, result.operating_h - basis.seen_h)

    def _by_readings(self, result: Result, network: "Network") -> Forecast | None:
        values = {**result.readings, "k_f_balance": result.k_f_balance, "k_f": result.k_f}
        row = [value for name in hourly.COLUMNS if (value := values.get(name)) is not None]
        if len(row) < len(hourly.COLUMNS):
            return None
        steps, now = network.steps or 1, [result.operating_h, *row]
        features = hourly.describe([*self.hourly_rows, now], steps)
        if not self.hourly_rows or result.operating_h >= self.hourly_rows[-1][0] + 1:
            self.hourly_rows = [*self.hourly_rows[-steps - len(hourly.DELAYS) :], now]
        if not network.in_domain(features):
            return None
        (hours,) = network.run(features)
        return _banded("lstm", hours) if 0 < hours < HORIZON_H else None


def view(
    trace: Trace, earlier: Sequence[CycleRecord], limit: float
) -> tuple[Shape, list[Precedent]]:
    """The cycle and its precedents as the network is shown them, in training too."""
    usable = [record for record in earlier if record.age_known and len(record.bins) > 2]
    curves = [_curve(record.bins, limit) for record in usable[-cycle.EARLIER_CYCLES :]]
    return Shape(_curve(trace.bins, limit)), list(map(Precedent.of, curves))


def _curve(bins: Sequence[Bin], limit: float) -> Curve:
    return Curve(np.array([b.operating_h for b in bins]), np.array([b.r_f for b in bins]) / limit)


def _outdated(basis: _Basis, models: str | None, limit: float, trend: float, seen_h: float) -> bool:
    return (
        not 0 <= seen_h - basis.seen_h <= basis.stands_h
        or abs(trend - basis.trend) + abs(limit - basis.limit) > _REFRESH_SHARE * limit
        or models != basis.models
    )


def _counted_down(made: Forecast, elapsed_h: float) -> Forecast:
    """Never down to zero: that is `due`, which only a measurement can tell."""
    kind, *times = made
    if made.hours is None:
        return made
    return Forecast(kind, *(max(hours - elapsed_h, 0.05 * hours) for hours in times if hours))


def _forecast(situation: Situation, network: "Network | None") -> Forecast:
    """Counted from the trace's last bin."""
    shape, earlier = view(situation.trace, situation.earlier, situation.limit)
    if shape.watched_h <= 0:
        return Forecast("warming_up")
    has_precedent = network and earlier and situation.age_known
    if not has_precedent and (not _has_moved(shape) or _may_be_a_swing(shape, situation.trace)):
        return _undecided(shape)
    if network and network.output == cycle.OUTPUT:
        features, unit_h = cycle.describe(shape, situation.age_known, earlier)
        if network.in_domain(features) and all(map(math.isfinite, out := network.run(features))):
            return _from_network(out, unit_h, shape)
    return _by_line(shape)


def _has_moved(shape: Shape) -> bool:
    """Whether R_f has changed by more than its noise. Few points say little of the noise."""
    step_noise = shape.roughness / math.sqrt(max(shape.points / cycle.STEPS, 1))
    return shape.rise > max(0.02, 0.5 / shape.points, min(5 * step_noise, 0.3))


def _may_be_a_swing(shape: Shape, trace: Trace) -> bool:
    """Within the first day, load and weather move R_f as smoothly as a deposit does."""
    if shape.watched_h >= 24 or shape.rise > _SWING or shape.tail.level > 1 - 2 * _SWING:
        return False
    hot, cold, wall = np.ptp([(b.hot_load, b.cold_load, b.wall) for b in trace.bins], axis=0)
    return bool(max(hot, cold) > _STEADY_LOAD or wall > _STEADY_WALL)


def _undecided(shape: Shape) -> Forecast:
    flat = shape.watched_h >= _FLAT_FOR_H and shape.points >= 8 and shape.tail.level < 0.95
    return Forecast("beyond_horizon" if flat else "warming_up")


def _from_network(outputs: list[float], unit_h: float, shape: Shape) -> Forecast:
    *quantiles, never = outputs
    low, hours, high = sorted(unit_h * math.exp(min(max(q, -20), 20)) for q in quantiles)
    if never > _NEVER_ODDS or hours > HORIZON_H:
        return Forecast("beyond_horizon")
    if high > _WIDEST_INTERVAL * low and hours > shape.watched_h:
        return _undecided(shape)
    return Forecast("lstm", hours, low, high)


def _by_line(shape: Shape) -> Forecast:
    """A straight line through the last half, unless the curve has plainly levelled off."""
    if not _has_moved(shape):
        return _undecided(shape)
    if _has_levelled_off(shape):
        return Forecast("beyond_horizon")
    hours = shape.half.time_to_limit() * shape.watched_h
    if hours > min(50 * shape.watched_h, HORIZON_H):
        return _undecided(shape)
    return _banded("trend", hours)


def _has_levelled_off(shape: Shape) -> bool:
    """Three time constants or more of an asymptote that is well under the limit."""
    fit = shape.bent
    is_asymptote = shape.points >= 12 and fit.bend < -3 and fit.slope > 0
    return is_asymptote and 0.25 < fit.ceiling < 0.9 - 2 * fit.misfit


def _banded(kind: ForecastKind, hours: float) -> Forecast:
    return Forecast(kind, hours, hours * _LINE_BAND[0], hours * _LINE_BAND[1])
