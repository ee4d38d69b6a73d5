"""Turns one closed window into a result."""

import math
from typing import TYPE_CHECKING

from foulwatch.inference import coefficient
from foulwatch.inference.surface import CleanSurface
from foulwatch.monitor.cycles import Cycles
from foulwatch.monitor.deposit import Change
from foulwatch.monitor.forecast import Forecast, Situation
from foulwatch.monitor.gate import Reading
from foulwatch.monitor.observation import Observation
from foulwatch.monitor.pool import Window
from foulwatch.monitor.state import State
from foulwatch.monitor.trend import Outlook, Point
from foulwatch.monitor.witnesses import gather
from foulwatch.records import Result
from foulwatch.thermal.balance import HeatBalance, Solution

if TYPE_CHECKING:
    from foulwatch.inference.bundle import Bundle

_CONTRADICTION = 0.04  # or twice the balance's standard deviation, if that is more
_UNUSUAL_LOAD = 0.12  # as a change of 1/K_0
_FIRST_SHIFT_H = 8.0
_LITTLE_FOULING = 0.25  # limits
_EARLY = 4.0  # hours foreseen for each one watched
_STALE_AFTER = 0.05  # of the cycle's time scale
_AWAY_FROM_MODEL = 0.2  # the same


class Assessor:
    def __init__(self, balance: HeatBalance, state: State) -> None:
        self._balance, self._exchanger, self._state = balance, balance.exchanger, state
        model = self._exchanger.clean.model
        self._clean_surface = CleanSurface(model) if model else None

    def measure(
        self, window: Window, reading: Reading, result: Result, models: "Bundle | None"
    ) -> tuple[Observation, Change | None]:
        """Fills in the result up to the trend."""
        state, deposit, outcome = self._state, self._state.deposit, reading.outcome
        solution = outcome if isinstance(outcome, Solution) else None
        point = self._point(solution) if solution else None
        outlook = deposit.trend.expect(point) if point else None
        verdict = state.gate.judge(window, reading, self._balance, _is_surprise(point, outlook))
        result.quality, result.reasons = verdict.quality, verdict.reasons
        result.imbalance, change = outcome.imbalance, None
        believed = False
        if solution:
            result.k_f_balance = solution.k
        if solution and verdict.settled:
            state.intake.freezes.weigh(solution, self._balance)
            believed = self._is_believed(solution, point, outlook, "imbalance" in verdict.reasons)
            if believed:
                state.gate.learn(solution)
        if solution and verdict.quality != "bad":
            revision = deposit.baseline.revision
            if believed:
                deposit.learn(solution, self._exchanger)
            if deposit.baseline.revision != revision:
                point = self._point(solution)
                outlook = deposit.trend.expect(point) if point else None
            self._estimate(solution, point, outlook if believed else None, result, models)
            if point and believed and self._is_on_trends_scale(result):
                change = deposit.follow(point, solution, window.time, self._exchanger)
        cycles = deposit.cycles
        result.r_f_trend, result.r_f_limit = deposit.trend.value, deposit.limit(self._exchanger)
        result.cycle, result.operating_h = cycles.number, cycles.hours
        seen = Observation(
            self._balance, outcome, reading.usable, reading.frozen, verdict.settled,
            reading.motion.driven, window.operating_s / 3600,
            deposit.baseline.law, deposit.baseline.revision,
            point.r_f if point else None, outlook.r_f if outlook else None, deposit.trend.slope,
            cycles.trace, cycles.earlier, cycles.start is not None,
        )  # fmt: skip
        return seen, change

    def forecast(self, result: Result, models: "Bundle | None") -> None:
        deposit, level, limit = self._state.deposit, result.r_f_trend, result.r_f_limit
        cycles, trend = deposit.cycles, deposit.trend
        if level is None or limit is None:
            return
        if self._state.alarms.is_due(level, trend.sigma if level > limit / 2 else 0.0, limit):
            made = Forecast("due", 0.0, 0.0, 0.0)
        elif _is_too_soon(cycles, level, limit):
            made = Forecast("warming_up")
        else:
            situation = Situation(cycles.trace, cycles.earlier, bool(cycles.start), limit, result)
            made = deposit.forecaster.update(situation, models)
        result.forecast, result.time_to_clean_h = made.kind, made.hours
        result.time_to_clean_low_h, result.time_to_clean_high_h = made.low, made.high
        if made.hours is not None:
            result.clean_by = result.time + 3600 * made.hours
        if not cycles.earlier and (made.hours or 0.0) > _EARLY * cycles.watched_h:
            result.forecast_doubt.append("early")
        if cycles.hours - trend.hours > _STALE_AFTER * cycles.time_scale_h:
            result.forecast_doubt.append("stale")
        if deposit.baseline.status(self._exchanger) == "assumed" and not deposit.is_modelled:
            result.forecast_doubt.append("baseline_assumed")
        if "imbalance" in result.reasons and "transient" not in result.reasons:
            result.forecast_doubt.append("imbalance")

    def _is_believed(
        self, solution: Solution, point: Point | None, outlook: Outlook | None, unbalanced: bool
    ) -> bool:
        """A new imbalance, or a leap in R_f at an unusual load, must last before it counts."""
        state, deposit = self._state, self._state.deposit
        odd = unbalanced and state.gate.has_worsened(solution)
        teaches = deposit.baseline.is_learning and self._exchanger.clean.k is None
        if point and outlook and deposit.trend.knows_noise and not teaches:
            unusual = abs(point.clean / deposit.trend.clean - 1) > _UNUSUAL_LOAD
            least = max(3 * math.hypot(outlook.noise, outlook.sigma), 0.05 * point.clean)
            odd |= unusual and point.r_f - outlook.r_f > least
        return state.patience.admits(odd, deposit.cycles.hours, deposit.cycles.time_scale_h)

    def _point(self, solution: Solution) -> Point | None:
        """None until there is a baseline."""
        deposit = self._state.deposit
        law, surface = deposit.baseline.law, self._clean_surface
        modelled = surface.coefficient(solution.values) if surface else None
        if modelled:
            clean = 1 / modelled
        elif law:
            clean = law.resistance(solution.hot_load, solution.cold_load)
        else:
            return None
        total = 1 / solution.k_reconciled
        return Point(
            deposit.cycles.hours, total - clean, clean, solution.hot_load, solution.cold_load,
            solution.k_sigma * total, self._state.gate.excess(solution) * total, bool(modelled),
        )  # fmt: skip

    def _estimate(
        self,
        solution: Solution,
        point: Point | None,
        outlook: Outlook | None,
        result: Result,
        models: "Bundle | None",
    ) -> None:
        state, k_f = self._state, solution.k
        result.duty, result.k_f_source = solution.duty, "balance"
        if models and point:
            outlook = outlook if state.deposit.trend.knows_noise else None
            seen = gather(
                solution, point.clean, outlook, state.gate.departure(solution), state.friction
            )
            k = coefficient.estimate(models.ffnn, solution, seen, 1 / point.clean, point.hours)
            result.k_f_ffnn = k
            allowed = max(_CONTRADICTION, 2 * solution.k_sigma)
            if k and abs(math.log(k / solution.k_reconciled)) <= allowed:
                k_f, result.k_f_source = k, "ffnn"
        result.k_f = k_f
        if point:
            result.k_0, result.k_ratio = 1 / point.clean, k_f * point.clean
            result.r_f = 1 / k_f - point.clean
            status = state.deposit.baseline.status(self._exchanger)
            result.baseline = "model" if point.modelled else status
            if self._exchanger.clean.model and not point.modelled:
                result.quality = "uncertain"
                result.reasons.append("outside_clean_model")

    def _is_on_trends_scale(self, result: Result) -> bool:
        """The exponent law may be far from a clean model, so the trend keeps to one at a time."""
        state, deposit, modelled = self._state, self._state.deposit, result.baseline == "model"
        if modelled:
            state.modelled_at_h = deposit.cycles.hours
        elif self._exchanger.clean.model and state.modelled_at_h is not None:
            away_h = deposit.cycles.hours - state.modelled_at_h
            if 0 <= away_h < _AWAY_FROM_MODEL * deposit.cycles.time_scale_h:
                return False
        deposit.is_rescaled |= modelled != deposit.is_modelled
        deposit.is_modelled = modelled
        return True


def _is_too_soon(cycles: Cycles, level: float, limit: float) -> bool:
    """Within a first shift, warming up and changes of load pass for a little fouling."""
    if cycles.earlier or cycles.watched_h >= _FIRST_SHIFT_H or not cycles.trace.bins:
        return False
    return level - cycles.trace.bins[0].r_f < _LITTLE_FOULING * limit


def _is_surprise(point: Point | None, outlook: Outlook | None) -> bool:
    if point is None or outlook is None:
        return True
    least = max(3 * outlook.noise, 0.02 * (point.clean + point.r_f))
    return abs(point.r_f - outlook.r_f) > least
