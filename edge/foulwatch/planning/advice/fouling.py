"""How the rate of fouling has followed the flows, where the plant's history shows it.

Shear takes deposit away (Kern and Seaton), so a slow flow usually fouls faster. Between two
neighbouring stretches of the history, with x the log of a side's load,

    ΔR_f = Δt · (rate + bend · age + Σ slope · x) + Σ misfit · Δx

`bend` keeps a cycle that slows with age from blaming a flow that rose meanwhile. `misfit` does the
same for an imperfect clean law, whose error comes and goes with the load, where a deposit stays.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from foulwatch.monitor.monitor import PastRunning

_LEAST_STRETCHES = 20  # three for each unknown
_LEAST_SPREAD = 0.05  # σ of a load's log; less may be a meter's noise
_SURE_Z = 4.0  # standard errors, as for a step in the monitor
_SETTLED = 20  # results, beyond which a stretch's mean is no better, as its errors are correlated
_STEEPEST = 3.0  # published rates follow the velocity to powers of −0.35 to −2


class FoulingRate(NamedTuple):
    """rate = usual · Π (load / its usual value) ^ exponent, in m²·K/W an hour."""

    usual: float
    loads: Mapping[str, float]
    exponents: Mapping[str, float]  # negative; only for the sides that show one

    def at(self, hot_load: float, cold_load: float) -> float:
        loads = {"hot": hot_load, "cold": cold_load}
        return self.usual * math.prod(
            math.pow(loads[side] / self.loads[side], power)
            for side, power in self.exponents.items()
        )


def fouling_rate(past: Sequence[PastRunning]) -> FoulingRate | None:
    """None unless the exchanger surely fouls, and surely faster at some side's slower flow."""
    pairs = [
        [(p.operating_h, min(p.results, _SETTLED), p.r_f, p.hot_load, p.cold_load) for p in pair]
        for pair in pairwise(past)
        if pair[0].cycle == pair[1].cycle and pair[0].operating_h < pair[1].operating_h
    ]
    if len(pairs) < _LEAST_STRETCHES:
        return None
    hours, results, r_f, *loads = np.array(pairs).T  # each with a row for before, and for after
    spans = hours[1] - hours[0]

    def centred(values: np.ndarray) -> np.ndarray:
        return np.asarray(values - np.average(values, weights=spans))

    logs = {
        side: x
        for side, x in zip(("hot", "cold"), np.log(loads), strict=True)
        if np.average(centred(x.mean(0)) ** 2, weights=spans) > _LEAST_SPREAD**2
    }
    columns = [
        spans,
        *(spans * centred(x.mean(0)) for x in logs.values()),
        spans * centred(hours.mean(0)),
        *(x[1] - x[0] for x in logs.values()),
    ]
    weights = (1 / results).sum(0) ** -0.5
    design, growth = np.array(columns).T * weights[:, None], (r_f[1] - r_f[0]) * weights
    sizes = np.linalg.norm(design, axis=0) + 1e-30
    # The ridge gives two flows that always move together an endless error, and so no verdict.
    inverse = np.linalg.inv(design.T @ design / np.outer(sizes, sizes) + 1e-9 * np.eye(sizes.size))
    inverse /= np.outer(sizes, sizes)
    fitted = inverse @ design.T @ growth
    variance = np.sum((growth - design @ fitted) ** 2) / (growth.size - fitted.size)
    z = fitted / np.sqrt(variance * np.diag(inverse) + 1e-60)
    exponents = {
        side: max(float(fitted[index] / fitted[0]), -_STEEPEST)
        for index, side in enumerate(logs, 1)
        if z[0] > _SURE_Z and z[index] < -_SURE_Z
    }
    usual = {side: math.exp(np.average(logs[side].mean(0), weights=spans)) for side in exponents}
    return FoulingRate(float(fitted[0]), usual, exponents) if exponents else None
