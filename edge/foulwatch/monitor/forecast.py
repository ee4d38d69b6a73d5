"""Operating hours until R_f reaches its limit.

A forecast is made with each new estimate, and counted down in between. It takes four steps:

1. The network, or without one a straight line, gives an `Outlook` from the history's curves.
   Where the pace has just changed, its interval is stretched to the date that the new pace gives.
2. The `scorecard` corrects that by how the earlier cycles' forecasts fared.
3. The interval is widened by the doubt about R_f's zero and scale, which no score can show.
4. The date that was last told stands, for as long as it lies in the middle of the new interval.
"""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from foulwatch.inference import cycle, hourly, outlook, outlook_v1
from foulwatch.inference.cycle import Curve, Shape
from foulwatch.inference.outlook import Situation
from foulwatch.inference.precedents import Change
from foulwatch.monitor import tuning
from foulwatch.monitor.estimator import Estimate
from foulwatch.monitor.history import Bin, Columns, History
from foulwatch.monitor.scorecard import Note, Scorecard
from foulwatch.monitor.smoother import Offset
from foulwatch.records import ForecastKind, Result

if TYPE_CHECKING:
    from foulwatch.inference.bundle import Bundle
    from foulwatch.inference.network import Network


class Forecast(NamedTuple):
    """Hours left: the median, and the 10 and 90 % points."""

    kind: ForecastKind
    hours: float | None = None
    low: float | None = None
    high: float | None = None


class Outlook(NamedTuple):
    """A forecast that has a date. Its spreads are logs, to the 10 and to the 90 % point."""

    kind: ForecastKind
    hours: float
    spreads: tuple[float, float]
    unseen: tuple[float, float] = (0.0, 0.0)  # what a wrong zero or a bias adds, in quadrature

    def corrected(self, lean: float, scale: float) -> "Outlook":
        below, above = self.spreads
        hours = self.hours * math.exp(lean * (above if lean > 0 else below))
        return self._replace(hours=hours, spreads=(scale * below, scale * above))

    def allowing_for(self, change: Change) -> "Outlook":
        """Whether a new pace will last cannot be known yet, so the interval holds both dates."""
        least_z, full_z = tuning.NEW_PACE_Z
        sureness = (abs(change.z) - least_z) / (full_z - least_z)
        weight = min(sureness, 2 * abs(change.size) / tuning.NEW_PACE - 1, 1.0)
        apart = math.log(change.left_h / self.hours)
        if weight <= 0 or apart * change.size > 0:
            return self
        (below, above), reach = self.spreads, weight * min(tuning.NEW_PACE_REACH * abs(apart), 1.5)
        spreads = (below, max(above, reach)) if apart > 0 else (max(below, reach), above)
        return self._replace(spreads=spreads)

    def bounds(self) -> tuple[float, float]:
        below, above = map(math.hypot, self.spreads, self.unseen)
        return self.hours * math.exp(-below), self.hours * math.exp(above)


@dataclass(slots=True)
class Forecaster:
    made: Forecast = Forecast("warming_up")  # noqa: RUF009 (a tuple)
    made_h: float = 0.0  # on the odometer
    cycle: int = 0  # the number of the one that it was made for
    models: str | None = None  # the id of the bundle that made it
    scorecard: Scorecard = field(default_factory=Scorecard)
    hourly_rows: list[list[float]] = field(default_factory=list)  # for the reference LSTM alone

    def renew(self, situation: Situation | None, history: History, models: "Bundle | None") -> None:
        present, card, bundle = history.cycles[-1], self.scorecard, models.id if models else None
        told_h = self.made_h + self.made.hours if self.made.hours else None
        if (bundle, present.number) != (self.models, self.cycle):
            told_h = None
        if bundle != self.models:
            card.forget_corrections()
        self.made, self.models, self.cycle = Forecast("warming_up"), bundle, present.number
        if situation is None:
            return
        if situation.ended and card.awaits(present.number - 1):
            # A first cycle's forecasts had no precedent, and err in other ways.
            had_precedent = len(history.cycles) > 2
            ended = history.cycles[-2]
            card.score(ended.number, ended.start_h, situation.ended, had_precedent)
        card.turn_to(present.number, history.age_h < tuning.YOUNG_CYCLE * history.last_length_h)
        if not (history.is_mature or (situation.age_known and not _may_swing(situation))):
            return
        self.made_h = present.start_h + float(situation.curve.hours[-1])
        fresh = foresee(situation, models.lstm if models else None)
        if not isinstance(fresh, Outlook):
            self.made = Forecast(fresh)
            return
        self.made = steadied(fresh.corrected(*card.correction()), told_h and told_h - self.made_h)
        if self.made.hours and situation.curve.levels[-1] < 1:
            low, high = fresh._replace(unseen=(0.0, 0.0)).bounds()
            note = Note(self.cycle, self.made_h, self.made.hours, low, fresh.hours, high)
            card.note(note, present.start_h)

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
        return steadied(_banded("lstm", hours)) if 0 < hours < tuning.HORIZON_H else None


def situation_of(
    history: History,
    estimate: Estimate,
    bins: list[Bin],
    offset: Offset | None,
    usual_s: float | None,
) -> Situation:
    """The history's curves under the present baseline. `bins` are those that show the deposit."""
    *finished, present = history.cycles
    groups = [*map(history.bins_of, range(len(finished))), bins]
    data = Columns([pooled for group in groups for pooled in group])
    r_f = estimate.baseline.r_f(data)
    if offset and estimate.trend:
        r_f -= estimate.trend.offset * offset.course(data)
    levels, end, curves = r_f / estimate.limit, 0, []
    for own, group in zip(history.cycles, groups, strict=True):
        rows = slice(end, end := end + len(group))
        points, least = (cycle.CURVE_POINTS, 1) if own is present else (cycle.EARLIER_POINTS, 3)
        curve = Curve(data.hours[rows] - own.start_h, levels[rows])
        curve = cycle.pooled(curve, points, data.size[rows]) if group else curve
        curves.append(curve if curve.hours.size >= least else None)
    *past, now = curves
    assert now
    # A first cycle of unknown age is a precedent too, if it was first seen as clean as this one.
    earlier = [
        curve
        for own, curve in zip(finished, past, strict=True)
        if curve and (own.cleaning or curve.levels[0] < now.levels[0] + tuning.AS_CLEAN)
    ]
    trend = estimate.trend
    loads = zip(trend.lowest_loads, trend.highest_loads, strict=True) if trend else ()
    return Situation(
        now,
        earlier,
        age_known=present.cleaning is not None,
        is_restless=any(high - low > tuning.STEADY_LOAD for low, high in loads),
        usual_h=usual_s and usual_s / 3600,
        is_zero_given=estimate.baseline.status in ("given", "assumed"),
        ended=past[-1] if past else None,
    )


def foresee(situation: Situation, network: "Network | None") -> Outlook | ForecastKind:
    """Counted from the curve's last point; or why there is no date."""
    if situation.curve.hours.size < 2:
        return "warming_up"
    shape, output = Shape(situation.curve), network.output if network else None
    has_precedent = network and situation.earlier and situation.age_known
    # The engineer's word stands in for one, until a flat curve has outlived it.
    is_expected = output == outlook.OUTPUT and shape.watched_h < (situation.usual_h or 0.0)
    if not (has_precedent or is_expected or _shows_deposit(shape, situation)):
        return _undecided(shape)
    if output == outlook.OUTPUT:
        features = outlook.describe(shape, situation)
    elif output == outlook_v1.OUTPUT:
        features = outlook_v1.describe(shape, situation.age_known, situation.earlier)
    else:
        return _by_line(shape)
    assert network
    if network.in_domain(features) and all(map(math.isfinite, out := network.run(features))):
        true_ends = out[4:] or [out[0], out[2]]
        fresh = _from_network(outlook.Outputs(*out[:4], *true_ends), features["unit_h"], shape)
        change = features.get("new_pace")
        return fresh.allowing_for(change) if change and isinstance(fresh, Outlook) else fresh
    return _by_line(shape)


def steadied(fresh: Outlook, told: float | None = None) -> Forecast:
    """`told` is the time left by the last forecast. It gives way only as far as it must, so noise
    does not move the date, and news moves it at once."""
    below, above = (min(tuning.STEADY_BAND * x, tuning.WIDEST_BAND) for x in fresh.spreads)
    soonest, latest = fresh.hours * math.exp(-below), fresh.hours * math.exp(above)
    hours = fresh.hours if told is None else min(max(told, soonest), latest)
    return Forecast(fresh.kind, hours, *fresh.bounds())


def _may_swing(situation: Situation) -> bool:
    """Within the first day, load and weather move R_f as smoothly as a deposit does."""
    hours = situation.curve.hours
    return situation.is_restless and bool(hours[-1] - hours[0] < 24)


def _shows_deposit(shape: Shape, situation: Situation) -> bool:
    is_slight = shape.rise <= tuning.SWING and shape.tail.level <= 1 - 2 * tuning.SWING
    if _may_swing(situation) and is_slight:
        return False
    # Where most of the cycle went unwatched, the level itself shows what has grown.
    is_late = situation.age_known and shape.start_h > shape.watched_h
    return _has_moved(shape) or (is_late and shape.levels.min() > tuning.SWING)


def _has_moved(shape: Shape) -> bool:
    """Whether R_f has changed by more than its noise. Few points say little of the noise."""
    noise = shape.roughness / math.sqrt(max(shape.points / cycle.STEPS, 1))
    least = max(tuning.LEAST_RISE, 0.5 / shape.points)
    # The σ of a fitted line's rise over n points is their noise times √(12/n).
    sigma = noise * math.sqrt(12 / min(shape.points, cycle.STEPS))
    is_rising = shape.whole.slope > max(least, tuning.STEP_Z * sigma)
    return is_rising or shape.rise > max(least, min(6 * noise, 0.3))


def _undecided(shape: Shape) -> ForecastKind:
    flat = shape.watched_h >= tuning.FLAT_FOR_H and shape.points >= 8 and shape.tail.level < 0.95
    return "beyond_horizon" if flat else "warming_up"


def _from_network(out: outlook.Outputs, unit_h: float, shape: Shape) -> Outlook | ForecastKind:
    hours = unit_h * math.exp(min(max(out.median, -20), 20))
    is_never = out.never > math.log(tuning.NEVER_CHANCE / (1 - tuning.NEVER_CHANCE))
    if is_never or hours > tuning.HORIZON_H:
        return "beyond_horizon"
    below, above, true_below, true_above = (
        min(abs(end - out.median), 20) for end in (out.low, out.high, out.true_low, out.true_high)
    )
    if below + above > math.log(tuning.WIDEST_INTERVAL) and hours > shape.watched_h:
        return _undecided(shape)
    unseen = (math.sqrt(max(a**2 - b**2, 0)) for a, b in ((true_below, below), (true_above, above)))
    return Outlook("lstm", hours, (below, above), (next(unseen), next(unseen)))


def _by_line(shape: Shape) -> Outlook | ForecastKind:
    """A straight line through the last half, unless the curve has plainly levelled off."""
    if not _has_moved(shape):
        return _undecided(shape)
    if _has_levelled_off(shape):
        return "beyond_horizon"
    hours = shape.half.time_to_limit() * shape.watched_h
    if hours > min(50 * shape.watched_h, tuning.HORIZON_H):
        return _undecided(shape)
    return _banded("trend", hours)


def _has_levelled_off(shape: Shape) -> bool:
    """Three time constants or more of an asymptote that is well under the limit."""
    fit = shape.bent
    is_asymptote = shape.points >= 12 and fit.bend < -3 and fit.slope > 0
    return is_asymptote and 0.25 < fit.ceiling < 0.9 - 2 * fit.misfit


def _banded(kind: ForecastKind, hours: float) -> Outlook:
    return Outlook(kind, hours, (-math.log(tuning.LINE_BAND[0]), math.log(tuning.LINE_BAND[1])))
