"""Scores forecasts at fixed shares of each cycle.

The error is |forecast − time truly left| over the cycle's length, capped at 1. Where there is no
forecast, the error is 1 and the interval has not held.
"""

from collections.abc import Iterable, Iterator, Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from foulwatch.inference.cycle import Curve
from foulwatch.records import Result
from foulwatch_export.evaluation.cycles import Cycle
from foulwatch_export.evaluation.prognostics import CALENDAR, LINE, MONITOR, RULE, hours_left
from foulwatch_export.evaluation.rivals import kern_seaton

SHARES = (0.3, 0.5, 0.7, 0.9)


class Moment(NamedTuple):
    """One forecast beside the rivals'. From `monitor` on, the fields are errors."""

    law: str
    first: bool
    share: float
    given: bool
    held: bool
    monitor: float
    line: float
    kern_seaton: float
    rule: float | None  # these two need an earlier cycle
    calendar: float | None


class Score(NamedTuple):
    forecasts: int
    monitor: float
    line: float
    kern_seaton: float
    ratio: float | None  # the monitor's error over the straight line's
    interval_held: float
    no_forecast: float
    rule: float | None = None  # None unless every forecast had an earlier cycle
    calendar: float | None = None


def checkpoints(cycle: Cycle) -> Iterator[tuple[float, int, float]]:
    """Each share, the row of its result and the cycle's length.

    Shares before monitoring began, or after an early cleaning, are left out.
    """
    for share in SHARES:
        if cycle.limit_h and cycle.ages[0] <= (age := share * cycle.limit_h) <= cycle.ages[-1]:
            yield share, int(np.searchsorted(cycle.ages, age, side="right")) - 1, cycle.limit_h


def moments(cycles: Iterable[Cycle]) -> list[Moment]:
    return [moment for cycle in cycles if cycle.limit_h for moment in _moments(cycle)]


def error(hours: float | None, left_h: float, length_h: float) -> float:
    return 1.0 if hours is None or np.isnan(hours) else min(abs(hours - left_h) / length_h, 1.0)


def _moments(cycle: Cycle) -> Iterator[Moment]:
    methods = hours_left(cycle)
    for share, row, length_h in checkpoints(cycle):
        result, age = cycle.results[row], float(cycle.ages[row])
        errors = {m: error(float(h[row]), length_h - age, length_h) for m, h in methods.items()}
        seen = Curve(*(column[cycle.measured.hours <= age] for column in cycle.measured))
        # This rival counts from its last point, which may be some rows old.
        seen_h = float(seen.hours[-1]) if seen.hours.size else age
        yield Moment(
            cycle.law,
            cycle.first,
            share,
            given=result.time_to_clean_h is not None,
            held=_holds(result, length_h - age),
            monitor=errors[MONITOR],
            line=errors[LINE],
            kern_seaton=error(kern_seaton(seen), length_h - seen_h, length_h),
            rule=errors.get(RULE),
            calendar=errors.get(CALENDAR),
        )


def _holds(result: Result, left_h: float) -> bool:
    low, high = result.time_to_clean_low_h, result.time_to_clean_high_h
    return low is not None and high is not None and low <= left_h <= high


def score(scored: Sequence[Moment]) -> Score:
    monitor, line = fmean(m.monitor for m in scored), fmean(m.line for m in scored)
    return Score(
        forecasts=len(scored),
        monitor=monitor,
        line=line,
        kern_seaton=fmean(m.kern_seaton for m in scored),
        ratio=monitor / line if line > 1e-9 else None,
        interval_held=fmean(m.held for m in scored),
        no_forecast=fmean(not m.given for m in scored),
        rule=_mean_of_all([m.rule for m in scored]),
        calendar=_mean_of_all([m.calendar for m in scored]),
    )


def _mean_of_all(errors: Sequence[float | None]) -> float | None:
    known = [value for value in errors if value is not None]
    return fmean(known) if len(known) == len(errors) else None


def scores(groups: dict[str, list[Moment]]) -> dict[str, Score]:
    return {name: score(group) for name, group in groups.items() if group}


def by_share(scored: list[Moment]) -> dict[str, Score]:
    groups = {
        f"at {100 * share:.0f} %": [m for m in scored if m.share == share] for share in SHARES
    }
    return scores({**groups, "all": scored})


def by_law(scored: list[Moment]) -> dict[str, Score]:
    laws = sorted({moment.law for moment in scored})
    return scores({law: [m for m in scored if m.law == law] for law in laws})


def by_history(scored: list[Moment]) -> dict[str, Score]:
    return scores(
        {
            "first cycle seen": [moment for moment in scored if moment.first],
            "later cycles": [moment for moment in scored if not moment.first],
        }
    )


def undated_share(cycle: Cycle) -> float:
    """How much of the cycle's last half was called `beyond_horizon`."""
    half = cycle.results[len(cycle.results) // 2 :]
    return fmean(result.forecast == "beyond_horizon" for result in half)
