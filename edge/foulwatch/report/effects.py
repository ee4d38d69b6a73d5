"""What the deposit does to the process, and what it costs. All is in SI.

The heat lost now is the monitor's own `duty_lost`, which knows that a control valve can make up
for a deposit. Only changes from it are rated here, by the effectiveness-NTU method: a week on, or
across a cleaning.
"""

import math
import statistics
from typing import NamedTuple

from foulwatch.records import Result
from foulwatch.report.history import Cleaning, History
from foulwatch.site import Exchanger
from foulwatch.thermal.balance import HeatBalance, Solution
from foulwatch.thermal.rating import Service, law_through, least_k, service_of

WEEK_H = 168.0
_ROUNDS = 3  # of a rating: the specific heats depend a little on the outlets that it finds

Operation = dict[str, float]
"""`duty`, `hot_out` and `cold_out`, as far as they are known."""


class Loss(NamedTuple):
    now: float  # W, over the last day of running
    next_week: float  # J, in a week more of running
    is_growing: bool  # whether `next_week` counts a deposit that goes on growing


class Process(NamedTuple):
    now: Operation
    if_clean: Operation  # at the same load
    design: Operation  # as the data sheet has it
    at_design_load: Operation  # with today's deposit
    inferred: frozenset[str]  # outlets that no thermometer reads


def loss(history: History, r_f: float | None, *, is_rate_known: bool) -> Loss | None:
    """`r_f` is the trend. The week is taken at the last day's loads and the recent rate."""
    day = [result for result in history.last_day if result.duty_lost is not None]
    if r_f is None or not day or day[-1].cycle != history.cycles[-1].number:
        return None
    now = statistics.fmean(result.duty_lost or 0.0 for result in day)
    rate = _recent_rate(history) if is_rate_known else 0.0
    later = r_f + rate * WEEK_H / 2  # half-way, as the loss grows almost evenly
    balance = HeatBalance(history.exchanger)
    # At a load where a valve makes up for the deposit, nothing says when that will end.
    losing = (result for result in day if result.duty_lost)
    extra = sum(_duty_between(balance, result, r_f, later) or 0.0 for result in losing) / len(day)
    return Loss(now, (now + extra) * WEEK_H * 3600, extra > 0)


def regained(exchanger: Exchanger, cleaning: Cleaning) -> float | None:
    """W that a cleaning won back, at the load before it. It is never more than was being lost."""
    before, after = cleaning.r_f_before, cleaning.r_f_after
    if before is None or after is None or cleaning.load is None:
        return None
    duty = _duty_between(HeatBalance(exchanger), cleaning.load, after, before)
    lost = cleaning.lost_before
    return duty if duty is None or lost is None else min(duty, lost)


def process(exchanger: Exchanger, measured: Result, r_f: float | None) -> Process | None:
    balance = HeatBalance(exchanger)
    solution = balance.solve(measured.readings)
    if not isinstance(solution, Solution) or measured.duty is None:
        return None
    lost, readings = measured.duty_lost, measured.readings
    now, inferred = {"duty": measured.duty}, set()
    if_clean = {} if lost is None else {"duty": measured.duty + lost}
    for stream in balance.streams:
        name = stream.outlet
        is_bypassed = exchanger.bypass is not None and exchanger.bypass.side == stream.side
        read = (is_bypassed and readings.get("mixed_out")) or readings.get(name)
        now[name] = read or solution.values[name]
        if not read:
            inferred.add(name)
        if lost is not None:
            if_clean[name] = now[name] - stream.sign * lost / stream.capacity_in(solution.values)
    values = _design_values(balance)
    rated: Operation = {}
    if len(values) == 6 and measured.k_0 and r_f is not None:
        resistance = _design_resistance(exchanger, measured, solution) + max(r_f, 0.0)
        rated = _rate(balance, values, 1 / resistance)
    return Process(now, if_clean, _design(balance, values), rated, frozenset(inferred))


def _recent_rate(history: History) -> float:
    """Of the trend, an hour: over the last week of running, or the last half of a young cycle."""
    trend = history.cycles[-1].trend.points()
    span = min(WEEK_H, (trend[-1].x - trend[0].x) / 2) if trend else 0.0
    recent = [point for point in trend if point.x >= trend[-1].x - span]
    recent = recent if len(recent) > 2 else trend[-3:]
    if len(recent) < 3:
        return 0.0
    xs, ys = zip(*recent, strict=True)
    return max(statistics.linear_regression(xs, ys).slope, 0.0)


def _duty_between(balance: HeatBalance, load: Result, thin: float, thick: float) -> float | None:
    """How much more heat passes with the first R_f than with the second, at a result's load."""
    solution = balance.solve(load.readings)
    if not isinstance(solution, Solution) or not load.k_0:
        return None
    service, clean = service_of(balance, solution), 1 / load.k_0
    more, less = (service.duty(balance.exchanger, 1 / (clean + max(r, 0))) for r in (thin, thick))
    return more - less


def _design_values(balance: HeatBalance) -> dict[str, float]:
    """The design flow and inlet of each side that states them, with the outlet at the inlet."""
    values = {}
    for stream in balance.hot, balance.cold:
        has_flow = stream.changes_phase or balance.exchanger.sides[stream.side].design_flow
        if has_flow and (inlet := stream.design_in) and stream.fluid.covers(inlet):
            values[stream.inlet] = values[stream.outlet] = inlet
            values[stream.flow] = 1.0 if stream.changes_phase else 1 / stream.load(1.0, inlet)
    return values


def _design(balance: HeatBalance, values: dict[str, float]) -> Operation:
    stated = [s for s in balance.streams if s.design_out and s.inlet in values]
    outlets = {stream.outlet: stream.design_out or math.nan for stream in stated}
    if not stated:
        return {}
    return {"duty": statistics.fmean(stream.duty(values | outlets) for stream in stated), **outlets}


def _design_resistance(exchanger: Exchanger, measured: Result, solution: Solution) -> float:
    """1/K_0 at design conditions. A limit that holds there shows the monitor's own figure."""
    needed = least_k(exchanger).get(measured.limit_by or "")
    if needed and measured.r_f_limit and 1 / needed > measured.r_f_limit:
        return 1 / needed - measured.r_f_limit
    if measured.baseline == "given" and exchanger.clean.k:
        return 1 / exchanger.clean.k
    return law_through(exchanger, solution, measured.k_0 or math.nan).resistance(1.0, 1.0)


def _rate(balance: HeatBalance, values: dict[str, float], k: float) -> Operation:
    """Empty if an outlet would leave its fluid's range."""
    values, duty = dict(values), 0.0
    for _ in range(_ROUNDS):
        service = Service.of(*balance.rates(values), values["hot_in"] - values["cold_in"])
        duty = service.duty(balance.exchanger, k)
        for stream in balance.streams:
            if (outlet := stream.infer(stream.outlet, values, duty)) is None:
                return {}
            values[stream.outlet] = outlet
    return {"duty": duty, **{stream.outlet: values[stream.outlet] for stream in balance.streams}}
