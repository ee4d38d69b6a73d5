"""A cycle as the monitor saw it, with what is known of it in hindsight."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby

import numpy as np

from foulwatch.inference.cycle import Array, Curve
from foulwatch.records import Result

_DUE_LEVEL = 0.99
_SMOOTHING_SHARE = 0.02


@dataclass(frozen=True)
class Cycle:
    name: str
    results: Sequence[Result]
    ages: Array  # operating hours since the cleaning, one for each result
    limit_h: float | None  # the age at which the limit is reached; None if it is not
    law: str = ""  # of a simulated plant
    earlier: Sequence["Cycle"] = field(default=(), repr=False)  # of its exchanger, oldest first

    @property
    def first(self) -> bool:
        return not self.earlier

    def column(self, name: str) -> Array:
        """A field of each result, with NaN for None."""
        return np.array([getattr(result, name) for result in self.results], float)

    @cached_property
    def hindsight(self) -> Curve:
        return smoothed(self.measured)

    @cached_property
    def measured(self) -> Curve:
        return balance_curve(self.results, self.ages)


def is_settled(result: Result) -> bool:
    return result.r_f is not None and "transient" not in result.reasons


def balance_curve(results: Sequence[Result], ages: Array) -> Curve:
    """R_f over its limit from the heat balance alone, without stops and transients."""
    points = [
        (age, (1 / result.k_f_balance - 1 / result.k_0) / result.r_f_limit)
        for result, age in zip(results, ages, strict=True)
        if is_settled(result) and result.k_f_balance and result.k_0 and result.r_f_limit
    ]
    return Curve(*np.array(points, float).reshape(-1, 2).T)


def smoothed(curve: Curve) -> Curve:
    """A centred running median, so that noise does not touch the limit before the deposit does."""
    reach = int(_SMOOTHING_SHARE * len(curve.levels))
    if not reach:
        return curve
    rows = np.arange(0, len(curve.levels), max(reach // 4, 1))
    levels = [np.median(curve.levels[max(row - reach, 0) : row + reach + 1]) for row in rows]
    return Curve(curve.hours[rows], np.array(levels))


def first_reaches(curve: Curve, level: float) -> float | None:
    reached = np.flatnonzero(curve.levels >= level)
    if not reached.size:
        return None
    around = slice(max(reached[0] - 1, 0), reached[0] + 1)
    return float(np.interp(level, curve.levels[around], curve.hours[around]))


def logged_cycles(results: Sequence[Result]) -> list[Cycle]:
    """One exchanger's cycles that ended in a cleaning or at the limit, as the monitor cut them."""
    groups = [list(group) for _, group in groupby(results, lambda result: result.cycle)]
    cycles: list[Cycle] = []
    for group in groups:
        ages = np.array([result.operating_h for result in group])
        curve = balance_curve(group, ages)
        limit_h = first_reaches(smoothed(curve), _DUE_LEVEL)
        # A cycle that is over the limit from its first result has nothing to forecast.
        if len(curve.hours) < 3 or (limit_h is not None and limit_h <= curve.hours[0]):
            continue
        if limit_h is not None or group is not groups[-1]:
            name = f"{group[0].exchanger}, cycle {group[0].cycle}"
            cycles.append(Cycle(name, group, ages, limit_h, earlier=tuple(cycles)))
    return cycles
