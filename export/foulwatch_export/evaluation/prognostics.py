"""Five measures of a forecast, over every result from 30 to 90 % of a cycle's life L.

The error is over L. A forecast is *near* if it is within 20 % of the time truly left, which is the
α-λ measure of prognostics. The interval has a width over L, and holds or not. The date's *travel*
is the sum of its moves from result to result, over L. No date counts as later than 2·L, and where
there is no forecast the error is 1 and the interval has not held.
"""

from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from foulwatch.inference.cycle import Array
from foulwatch_export.evaluation import rivals
from foulwatch_export.evaluation.cycles import Cycle

MONITOR, RULE, CALENDAR, LINE = "monitor", "rule of thumb", "calendar", "straight line"
_FIRST, _LAST, _NEAR = 0.3, 0.9, 0.2
_DAY_H = 24


class Measures(NamedTuple):
    """Means over cycles. A rival has no interval."""

    cycles: int
    error: float
    near: float
    width: float | None
    held: float | None
    travel: float


class Stage(NamedTuple):
    """One moment of a worked example, in days."""

    day: float
    truly_left: float
    low: float | None
    high: float | None
    left: dict[str, float | None]  # by each method


def hours_left(cycle: Cycle) -> dict[str, Array]:
    """By each method, at each result; NaN where it has none. Two of them need earlier cycles."""
    methods = {MONITOR: cycle.column("time_to_clean_h")}
    if earlier := [past.hindsight for past in cycle.earlier if past.measured.hours.size > 2]:
        levels = cycle.column("r_f_trend") / cycle.column("r_f_limit")
        methods[RULE] = rivals.rule_of_thumb(earlier, cycle.ages, levels)
        methods[CALENDAR] = rivals.calendar(earlier, cycle.ages)
    return methods | {LINE: rivals.straight_lines(cycle.measured, cycle.ages)}


def of_cycle(cycle: Cycle) -> dict[str, Measures]:
    """Empty if it never reaches its limit, or was not watched in that span."""
    life = cycle.limit_h or np.nan
    rows = (cycle.ages >= _FIRST * life) & (cycle.ages <= _LAST * life)
    if not rows.any():
        return {}
    left = 1 - cycle.ages[rows] / life

    def capped(hours: Array) -> Array:
        return np.asarray(np.minimum(hours[rows] / life, left + 1))

    scores = {}
    for method, hours in hours_left(cycle).items():
        off = capped(hours) - left
        given = ~np.isnan(off)
        error = np.where(given, np.abs(off), 1.0)
        near, travel = np.mean(error <= _NEAR * left), np.abs(np.diff(off[given])).sum()
        scores[method] = Measures(1, float(error.mean()), float(near), None, None, float(travel))
    low, high = (capped(cycle.column(f"time_to_clean_{end}_h")) for end in ("low", "high"))
    widths = (high - low)[~np.isnan(low)]
    scores[MONITOR] = scores[MONITOR]._replace(
        width=float(widths.mean()) if widths.size else None,
        held=float(np.mean((low <= left) & (left <= high))),
    )
    return scores


def pooled(scored: Sequence[dict[str, Measures]]) -> dict[str, Measures]:
    """Each method's means over the cycles that it was scored on."""

    def mean(values: Iterable[float | None]) -> float | None:
        known = [value for value in values if value is not None]
        return fmean(known) if known else None

    means = {}
    for method in (MONITOR, RULE, CALENDAR, LINE):
        if own := [scores[method] for scores in scored if method in scores]:
            _, error, near, width, held, travel = zip(*own, strict=True)
            means[method] = Measures(
                len(own), fmean(error), fmean(near), mean(width), mean(held), fmean(travel)
            )
    return means


def of_cycles(cycles: Iterable[Cycle]) -> dict[str, Measures]:
    return pooled(list(map(of_cycle, cycles)))


def worked_example(cycle: Cycle, shares: Sequence[float]) -> list[Stage]:
    def days(hours: float | None) -> float | None:
        return None if hours is None or np.isnan(hours) else float(hours) / _DAY_H

    life, methods = cycle.limit_h or 0.0, hours_left(cycle)
    rows = np.searchsorted(cycle.ages, np.multiply(shares, life), side="right") - 1
    return [
        Stage(
            float(cycle.ages[row]) / _DAY_H,
            float(life - cycle.ages[row]) / _DAY_H,
            days(cycle.results[row].time_to_clean_low_h),
            days(cycle.results[row].time_to_clean_high_h),
            {method: days(hours[row]) for method, hours in methods.items()},
        )
        for row in sorted(set(rows[rows >= 0].tolist()))
    ]
