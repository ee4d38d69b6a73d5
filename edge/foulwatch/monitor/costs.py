"""What the deposit amounts to: its thickness, the heat and money lost, and when a cleaning pays.

Heat that the exchanger does not pass is bought elsewhere: the shortfall while it runs, and the
whole clean duty while it is down. The average cost of a cycle that ends at age T is

    (cleaning + price · (clean duty · downtime + heat lost until T)) / (T + downtime)
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from foulwatch.inference.cycle import Curve, Shape
from foulwatch.monitor import tuning
from foulwatch.monitor.diagnosis import Diagnostician
from foulwatch.monitor.estimator import Estimate, Fit
from foulwatch.monitor.history import Held, History, Solver
from foulwatch.monitor.smoother import Trend
from foulwatch.records import Result
from foulwatch.site.insight import Deposit
from foulwatch.thermal.balance import Solution
from foulwatch.thermal.rating import service_of

_STEPS = 48  # of the search; they place the cheapest time to half a per cent
_LEAST_POINTS = 8  # of a curve whose bend is fitted


@dataclass(slots=True)
class Losses:
    lost: float | None = None  # W, when last measured; noise may take it below zero
    cheapest_at_h: float | None = None  # on the odometer


class Prices:
    def __init__(self, solver: Solver, losses: Losses, history: History) -> None:
        self._solver, self._balance = solver, solver.balance
        self._losses, self._history = losses, history
        self._exchanger = exchanger = solver.balance.exchanger
        self._cost, self._deposit = exchanger.cost, exchanger.deposit

    def fill(
        self,
        result: Result,
        solution: Solution | None,
        is_settled: bool,
        elapsed_h: float,
        estimate: Estimate | None,
        diagnosis: Diagnostician,
        is_routine: bool,
    ) -> None:
        losses, history = self._losses, self._history
        cycle, age_h = history.cycles[-1], result.operating_h
        if solution and result.k_0 and "idling" not in result.reasons:
            if (position := solution.values.get("valve_position")) is not None:
                # A bypass valve shuts as the deposit grows, and any other opens.
                is_bypass = self._exchanger.control and self._exchanger.control.valve == "bypass"
                result.valve_travel_left = min(
                    max(position if is_bypass else 1 - position, 0.0), 1.0
                )
            lost = losses.lost
            if lost is None or not is_routine:
                lost = self._lost(solution, result, estimate.held if estimate else None)
            result.duty_lost = lost if lost > 0 else 0.0
            if is_settled:
                if losses.lost is None:  # before the first result, it is taken to have grown evenly
                    cycle.lost_heat += 3600 * lost / 2 * max(age_h - elapsed_h, 0.0)
                losses.lost = lost
            if self._deposit and estimate and estimate.trend:
                r_f = diagnosis.deposit(result, estimate)
                _size_deposit(result, self._deposit, estimate.trend, r_f, solution.k_sigma)
        if losses.lost is None:
            return
        cycle.lost_heat += 3600 * losses.lost * (elapsed_h if elapsed_h < age_h else age_h)
        if self._cost:
            result.money_lost = max(cycle.lost_heat, 0.0) * self._cost.energy_price.amount
            if losses.cheapest_at_h is not None and result.forecast != "warming_up":
                result.time_to_cheapest_h = max(losses.cheapest_at_h - history.hours, 0.0)

    def _lost(self, solution: Solution, result: Result, held: Held | None) -> float:
        """What a clean exchanger would pass beyond this one. Under control that is nothing, until
        the valve has no travel left and the outlet falls short of its set point."""
        exchanger, service = self._exchanger, service_of(self._balance, solution)
        clean = service.duty(exchanger, result.k_0 or 0.0)
        lost = clean - service.duty(exchanger, solution.k_reconciled)
        if held is None:
            return lost
        stream = self._balance.hot if held.outlet == "hot_out" else self._balance.cold
        readings = result.readings
        outlet = (
            readings.get("mixed_out") or readings.get(held.outlet) or solution.values[held.outlet]
        )
        short = stream.sign * (outlet - held.set_point)
        if (
            short < tuning.SET_POINT_SLACK
            or (result.valve_travel_left or 0.0) > 1 - tuning.OPEN_VALVE
        ):
            return 0.0
        return min(max(lost, 0.0), short * stream.capacity_in(solution.values))

    def plan(self, fit: Fit, curve: Curve) -> None:
        """Finds the cheapest time to clean, were the deposit to go on as it has."""
        exchanger, history, cost = self._exchanger, self._history, self._cost
        estimate, trend = fit.estimate, fit.estimate.trend
        if estimate.held and not self._losses.lost:  # so far the valve makes up for the deposit
            return
        if not cost or not cost.cleaning or not trend or curve.hours.size < _LEAST_POINTS:
            return
        if not (usual := self._solver.solution(self._solver.pool(fit.bins)[0])):
            return
        service = service_of(self._balance, usual)
        price, downtime_h = 3600 * cost.energy_price.amount, cost.downtime / 3600
        clean, shape = service.duty(exchanger, 1 / estimate.clean), Shape(curve)
        # The first hours often bring a jump or a dip that says nothing of what follows, and a
        # bend must earn its place. An upward one is mostly a burst, and is not carried on.
        line, bent = shape.late, shape.late_bent
        if bent.bend < 0 and bent.misfit < tuning.BEND_GAIN * line.misfit:
            line = bent
        length_h, bend = line.length * shape.watched_h, line.bend or 1e-9

        def rate(hours: float) -> float:
            gain = estimate.limit * line.slope * math.expm1(bend * hours / length_h) / bend
            resistance = estimate.clean + max(trend.level + gain, 0.0)
            return price * (clean - service.duty(exchanger, 1 / resistance))

        lost_wh = max(history.cycles[-1].lost_heat, 0) / 3600
        spent = cost.cleaning.amount + price * (clean * downtime_h + lost_wh)
        horizon_h = tuning.FARTHEST_CLEANING * shape.watched_h
        wait = cheapest_wait(history.age_h, spent, downtime_h, rate, horizon_h)
        if wait is not None and wait <= tuning.FARTHEST_TOLD * shape.watched_h:
            self._losses.cheapest_at_h = history.hours + wait


def cheapest_wait(
    age_h: float, spent: float, downtime_h: float, rate: Callable[[float], float], horizon_h: float
) -> float | None:
    """Hours until the cleaning that gives the lowest average cost; None if it is still falling.

    `spent` is what the cycle would have cost were it ended now, and `rate(hours)` what an hour's
    running costs that far ahead.
    """
    last, last_rate = 0.0, rate(0.0)
    last_excess = last_rate * (age_h + downtime_h) - spent
    best, least = 0.0, spent / (age_h + downtime_h)
    for step in range(1, _STEPS + 1):
        hours = horizon_h * (step / _STEPS) ** 2
        now_rate = rate(hours)
        spent += (hours - last) * (last_rate + now_rate) / 2
        length = age_h + hours + downtime_h
        # The average is at its lowest where an hour more costs just the average.
        excess = now_rate * length - spent
        if last_excess < 0 <= excess and (best == 0 or spent / length < least):
            best = last + (hours - last) * last_excess / (last_excess - excess)
            least = min(least, spent / length)
        last, last_rate, last_excess = hours, now_rate, excess
    return None if last_excess < 0 and spent / length <= least else best


def _size_deposit(result: Result, spec: Deposit, trend: Trend, r_f: float, k_sigma: float) -> None:
    """Source B: δ = λ·R_f, its rate, and the time (δ* − δ)/rate to the dangerous thickness.

    `r_f` is the trend less what a blockage adds. No figure is given that rests on a faulty
    reading, or on a guess at the clean K.
    """
    faults = [cause for cause in result.diagnosis if cause != "fouling"]
    if not result.k_0 or not result.k_f or (faults and faults[0] != "blockage"):
        return
    rate = rate_error = 0.0
    if not faults and trend.is_seasoned:
        rate = result.thickness_rate = spec.conductivity * trend.rate
        # The instruments' bias scales the rate as it does 1/K.
        rate_error = 2 * spec.conductivity * math.hypot(trend.rate_sigma, k_sigma * trend.rate)
        result.thickness_rate_error = rate_error
    if result.baseline == "assumed":
        return
    doubt = math.hypot(k_sigma / result.k_f, tuning.CLEAN_K_DOUBT / result.k_0, trend.sigma)
    result.thickness = spec.conductivity * max(r_f, 0.0)
    error = spec.conductivity * math.hypot(2 * doubt, (result.blockage_error or 0.0) / result.k_f)
    result.thickness_error = error
    left = (spec.dangerous_thickness or math.nan) - result.thickness
    if left <= 0:
        result.time_to_thickness_h = 0.0
    elif left > 0 and rate > rate_error:
        hours = result.time_to_thickness_h = left / rate
        result.time_to_thickness_error_h = math.hypot(error, hours * rate_error) / rate
