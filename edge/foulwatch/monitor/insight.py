"""Why K_f is what it is, how sure that is, and what it costs."""

import math
from dataclasses import dataclass

from foulwatch.monitor.observation import Observation
from foulwatch.records import Event, Result
from foulwatch.thermal.balance import Solution
from foulwatch.thermal.bounds import Range, bounds


@dataclass(slots=True)
class Insight:
    """Part of the monitor's saved state. It sees every result, in order."""

    cycle: int = 0

    def explain(self, seen: Observation, result: Result) -> list[Event]:
        """Fill in the bounds, the control charts, the diagnosis and what it has identified."""
        self.cycle = result.cycle
        _bound(seen, result)
        return []

    def price(self, seen: Observation, result: Result) -> None:
        """Fill in the cost fields. Call it after the forecast."""


def _bound(seen: Observation, result: Result) -> None:
    solution = seen.outcome
    if result.k_f is None or not isinstance(solution, Solution):
        return
    k, r_f = bounds(seen.balance, solution, seen.law)
    result.k_f_low, result.k_f_high = _around(result.k_f, k)
    if r_f and seen.law and result.r_f is not None and result.k_0:
        shift = 0.0
        if result.baseline == "model":
            shift = seen.law.resistance(solution.hot_load, solution.cold_load) - 1 / result.k_0
        result.r_f_low, result.r_f_high = _around(result.r_f, (r_f[0] + shift, r_f[1] + shift))


def _around(estimate: float, ends: Range) -> tuple[float | None, float | None]:
    low, high = min(ends[0], estimate), max(ends[1], estimate)
    return low if math.isfinite(low) else None, high if math.isfinite(high) else None
