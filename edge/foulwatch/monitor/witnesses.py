"""Gathers what the recent past says of a result, for the FFNN to weigh."""

import math
from dataclasses import dataclass, field

from foulwatch.inference.coefficient import Witnesses
from foulwatch.monitor.trend import Outlook
from foulwatch.thermal.balance import Solution

_DP_EXPONENT = 1.8
_MEMORY = 0.25


@dataclass(slots=True)
class Friction:
    """Each side's pressure drop over its flow's share in it, of late, as a logarithm."""

    usual: dict[str, float] = field(default_factory=dict)

    def gap(self, name: str, drop: float | None, load: float) -> float:
        if drop is None or drop <= 0:
            return 0.0
        now = math.log(drop) / _DP_EXPONENT - math.log(load)
        gap = now - self.usual.get(name, now)
        self.usual[name] = now - (1 - _MEMORY) * gap
        return gap


def gather(
    solution: Solution, clean: float, outlook: Outlook | None, departure: float, friction: Friction
) -> Witnesses:
    hot = friction.gap("hot", solution.values.get("hot_dp"), solution.hot_load)
    cold = friction.gap("cold", solution.values.get("cold_dp"), solution.cold_load)
    k = solution.k_reconciled
    if outlook is None or (expected := clean + outlook.r_f) <= 0:
        return Witnesses()
    return Witnesses(
        -math.log(expected * k), outlook.sigma * k, outlook.noise * k, departure, hot, cold
    )
