"""What a monitor knows that a cleaning plan needs."""

from typing import NamedTuple

from foulwatch.inference.cycle import Curve
from foulwatch.monitor.history import Columns, Solver
from foulwatch.monitor.snapshot import State
from foulwatch.monitor.windows import Running
from foulwatch.records import Result
from foulwatch.thermal.rating import Service, service_of


class Seen(NamedTuple):
    """One cycle's deposit in limits, against operating hours."""

    curve: Curve
    is_age_known: bool  # false: the hours count from the first sample


class Usual(NamedTuple):
    """The exchanger at its mean flows and inlets, in SI."""

    service: Service
    hot_rate: float  # heat capacity rates; infinite for a side that changes phase
    cold_rate: float
    span: float  # between the inlets
    duty: float
    clean: float  # 1/K_0
    limit: float  # as R_f
    shortfall: float | None = None  # of an outlet that a controller holds, W; None: none is held


class Survey(NamedTuple):
    result: Result  # only its time, age, trend and forecast are filled in
    present: Seen | None
    earlier: list[Seen]  # oldest first
    running: Running
    usual: Usual


def survey_of(name: str, state: State, solver: Solver) -> Survey | None:
    """None while there is no limit, or no steady running to go by."""
    history, estimate = state.history, state.estimate
    if not (estimate and estimate.limit_by and history.bins and history.time):
        return None
    cleaning = history.cycles[-1].cleaning
    result = Result(max(history.time, cleaning.time if cleaning else 0.0), state.seq, name)
    result.cycle, result.operating_h = history.cycles[-1].number, history.age_h
    if trend := estimate.trend:
        result.r_f_trend = trend.level + trend.slope * (history.settled_h - trend.hours)
        state.forecaster.fill(result, history, estimate, "clean_due" in state.alarms.active, None)
    # A young cycle has not yet seen the plant's range of loads.
    since = len(history.bins) - sum(len(history.bins_of(-n)) for n in (1, 2)[: len(history.cycles)])
    solution = solver.solution(solver.pool(history.bins[since:] or history.bins)[0])
    if solution is None:
        return None
    values, balance = solution.values, solver.balance
    usual = Usual(
        service_of(balance, solution),
        *(solution.rates or balance.rates(values)),
        span=values["hot_in"] - values["cold_in"],
        duty=solution.duty,
        clean=estimate.clean,
        limit=estimate.limit,
        shortfall=max(state.losses.lost or 0.0, 0.0) if estimate.held else None,
    )

    def seen(index: int) -> Seen | None:
        if len(bins := history.bins_of(index)) < 3:
            return None
        cycle, data = history.cycles[index], Columns(bins)
        curve = Curve(data.hours - cycle.start_h, estimate.baseline.r_f(data) / estimate.limit)
        return Seen(curve, cycle.cleaning is not None)

    *earlier, present = map(seen, range(len(history.cycles)))
    return Survey(result, present, list(filter(None, earlier)), Running.of(history), usual)
