"""Random draws and random series that the families of plants share."""

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from foulwatch_sim.fluids import Array

_Option = TypeVar("_Option")


def pick(rng: Generator, options: Sequence[_Option], odds: Sequence[float]) -> _Option:
    return options[rng.choice(len(options), p=np.divide(odds, sum(odds)))]


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def rounded(value: float) -> float:
    """To the three figures of a data sheet."""
    return float(f"{value:.3g}")


def lagged(targets: Array, kept: Array | float) -> Array:
    """A first-order lag: each row keeps the share `kept` of its distance from the target."""
    value, values = float(targets[0]), []
    shares = np.broadcast_to(kept, targets.shape).tolist()
    for target, share in zip(targets.tolist(), shares, strict=True):
        value = target + (value - target) * share
        values.append(value)
    return np.array(values)


def wander(rng: Generator, count: int, memory: float, tails: float | None = None) -> Array:
    """An AR(1) series of unit variance, which forgets in `memory` rows.

    Its shocks are normal, or Student's t with `tails` degrees of freedom.
    """
    kept = math.exp(-1 / memory)
    if tails is None:
        shocks = rng.normal(size=count)
    else:
        shocks = rng.standard_t(tails, count) * math.sqrt(1 - 2 / tails)
    shocks[1:] *= math.sqrt((1 + kept) / (1 - kept))
    return lagged(shocks, kept)
