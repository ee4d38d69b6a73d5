"""Operating hours until R_f reaches its limit.

A forecast is made with each new estimate, and counted down in between.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from foulwatch.inference import cycle, hourly
from foulwatch.inference.cycle import Curve, Precedent, Shape
from foulwatch.monitor import tuning
from foulwatch.monitor.estimator import Estimate, Offset
from foulwatch.monitor.history import Bin, Columns, History
from foulwatch.records import ForecastKind, Result

if TYPE_CHECKING:
    from foulwatch.inference.bundle import Bundle
    from foulwatch.inference.network import Network


class Situation(NamedTuple):
    """What a forecast may know. R_f is in limits, and hours count from each cycle's cleaning."""

    curve: Curve
    earlier: Sequence[Curve] = ()  # oldest first
    age_known: bool = True  # false: the hours count from the first sample
    is_restless: bool = False  # the load has moved, or the rise is not yet beyond the scatter


class Forecast(NamedTuple):
    kind: ForecastKind
    hours: float | None = None
    low: float | None = None
    high: float | None = None


@dataclass(slots=True)
class Forecaster:
    made: Forecast = Forecast("warming_up")  # noqa: RUF009 (a tuple)
    made_h: float = 0.0  # on the odometer
    models: str | None = None  # the id of the bundle that made it
    hourly_rows: list[list[float]] = field(default_factory=list)  # for the reference LSTM alone

    def renew(self, situation: Situation | None, history: History, models: "Bundle | None") -> None:
        self.made, self.models = Forecast("warming_up"), models.id if models else None
        if situation and (history.is_mature or (situation.age_known and not situation.is_restless)):
            self.made = forecast(situation, models.lstm if models else None)
            self.made_h = history.cycles[-1].start_h + float(situation.curve.hours[-1])

    def reads_results(self, models: "Bundle | None") -> bool:
        return models is not None and models.lstm.output == hourly.OUTPUT

    def fill(
        self,
        result: Result,
        history: History,
        estimate: Estimate,
        is_due: bool,
        models: "Bundle | None",
    ) -> None:
        """The forecast as of this result, and the doubts about it."""
        kind, hours, low, high = self.made
        # K_f is over twice the clean K. So far from it, the trend may be slow to follow.
        if (result.r_f_trend or 0.0) < -estimate.clean / 2 or (result.k_ratio or 0.0) > 2:
            kind, hours, low, high = Forecast("warming_up")
            result.forecast_doubt.append("above_clean")
        elif estimate.limit_by is None:
            kind, hours, low, high = Forecast("warming_up")
        if is_due:
            kind, hours, low, high = "due", 0.0, 0.0, 0.0
        elif (
            models
            and self.reads_results(models)
            and (own := self._by_readings(result, models.lstm))
        ):
            kind, hours, low, high = own
        elif hours and low and high:  # never down to zero, which only a measurement can tell
            elapsed, least = history.hours - self.made_h, tuning.LEAST_LEFT
            hours, low = max(hours - elapsed, least * hours), max(low - elapsed, least * low)
            high = max(high - elapsed, least * high)
        result.forecast, result.time_to_clean_h = kind, hours
        result.time_to_clean_low_h, result.time_to_clean_high_h = low, high
        if hours is not None:
            result.clean_by = result.time + 3600 * hours
            if len(history.cycles) == 1 and hours > tuning.EARLY * history.watched_h:
                result.forecast_doubt.append("early")
            if low and high and high > tuning.TOO_EARLY * low:
                result.forecast_doubt.append("too_early")
        unseen_h = history.hours - history.settled_h
        if unseen_h and unseen_h > tuning.STALE * history.time_scale_h:
            result.forecast_doubt.append("stale")
        if estimate.baseline.status == "assumed":
            result.forecast_doubt.append("baseline_assumed")
        if "imbalance" in result.reasons and "transient" not in result.reasons:
            result.forecast_doubt.append("imbalance")

    def _by_readings(self, result: Result, network: "Network") -> Forecast | None:
        """By a network that was trained on this plant's raw readings, as source A has it."""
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
        return _banded("lstm", hours) if 0 < hours < tuning.HORIZON_H else None


def situation_of(
    history: History, estimate: Estimate, bins: list[Bin], offset: Offset | None
) -> Situation:
    """The history's curves under the present baseline. `bins` are those that show the deposit."""

    def curve(bins: list[Bin], start_h: float, points: int) -> Curve:
        data = Columns(bins)
        r_f = estimate.baseline.r_f(data)
        if offset and estimate.trend:
            r_f -= estimate.trend.offset * offset.course(data)
        return cycle.pooled(Curve(data.hours - start_h, r_f / estimate.limit), points, data.size)

    *finished, present = history.cycles
    earlier = [
        curve(own, past.start_h, cycle.EARLIER_POINTS)
        for index, past in list(enumerate(finished))[-cycle.EARLIER_CYCLES :]
        if past.cleaning and len(own := history.bins_of(index)) > 2
    ]
    trend = estimate.trend
    loads = zip(trend.lowest_loads, trend.highest_loads, strict=True) if trend else ()
    is_restless = any(high - low > tuning.STEADY_LOAD for low, high in loads)
    now = curve(bins, present.start_h, cycle.CURVE_POINTS)
    return Situation(now, earlier, present.cleaning is not None, is_restless)


def forecast(situation: Situation, network: "Network | None") -> Forecast:
    """Counted from the curve's last point."""
    if situation.curve.hours.size < 2:
        return Forecast("warming_up")
    shape = Shape(situation.curve)
    earlier = [Precedent.of(curve) for curve in situation.earlier if curve.hours.size > 2]
    has_precedent = network and earlier and situation.age_known
    # Within the first day, load and weather move R_f as smoothly as a deposit does.
    is_slight = shape.rise <= tuning.SWING and shape.tail.level <= 1 - 2 * tuning.SWING
    may_be_a_swing = situation.is_restless and shape.watched_h < 24 and is_slight
    if not has_precedent and (may_be_a_swing or not _has_moved(shape)):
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


def _undecided(shape: Shape) -> Forecast:
    flat = shape.watched_h >= tuning.FLAT_FOR_H and shape.points >= 8 and shape.tail.level < 0.95
    return Forecast("beyond_horizon" if flat else "warming_up")


def _from_network(outputs: list[float], unit_h: float, shape: Shape) -> Forecast:
    *quantiles, never = outputs
    low, hours, high = sorted(unit_h * math.exp(min(max(q, -20), 20)) for q in quantiles)
    if (
        never > math.log(tuning.NEVER_CHANCE / (1 - tuning.NEVER_CHANCE))
        or hours > tuning.HORIZON_H
    ):
        return Forecast("beyond_horizon")
    if high > tuning.WIDEST_INTERVAL * low and hours > shape.watched_h:
        return _undecided(shape)
    return Forecast("lstm", hours, low, high)


def _by_line(shape: Shape) -> Forecast:
    """A straight line through the last half, unless the curve has plainly levelled off."""
    if not _has_moved(shape):
        return _undecided(shape)
    if _has_levelled_off(shape):
        return Forecast("beyond_horizon")
    hours = shape.half.time_to_limit() * shape.watched_h
    if hours > min(50 * shape.watched_h, tuning.HORIZON_H):
        return _undecided(shape)
    return _banded("trend", hours)


def _has_levelled_off(shape: Shape) -> bool:
    """Three time constants or more of an asymptote that is well under the limit."""
    fit = shape.bent
    is_asymptote = shape.points >= 12 and fit.bend < -3 and fit.slope > 0
    return is_asymptote and 0.25 < fit.ceiling < 0.9 - 2 * fit.misfit


def _banded(kind: ForecastKind, hours: float) -> Forecast:
    return Forecast(kind, hours, hours * tuning.LINE_BAND[0], hours * tuning.LINE_BAND[1])
