"""Fits the clean law to the running after a cleaning, without taking fouling for part of it.

The deposit enters as a random drift from zero, of a line and a random walk. How strong a drift
the data call for is chosen by marginal likelihood; priors hold what the data cannot tell.
"""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from foulwatch.thermal.baseline import CleanLaw

Array = NDArray[np.float64]

_DRIFTS = (0.003, 0.02, 0.1, 0.4)  # shares of 1/K_0, over the time watched
_WALKS = (0.1, 0.6)  # shares of the drift
_USUAL_RATE = 0.001  # of 1/K_0 in an hour
_LAW_MISFIT = 0.015  # per unit of log load


class Epoch(NamedTuple):
    """Means over consecutive results at nearly one load."""

    hours: float
    hot_load: float
    cold_load: float
    resistance: float  # 1/K
    weight: float


class Belief(NamedTuple):
    """Means and standard deviations. A value that is given has no deviation."""

    hot_share: float = 0.5
    hot_share_sigma: float = 0.2
    flow_exponent: float = 0.7
    flow_exponent_sigma: float = 0.1


class Fit(NamedTuple):
    law: CleanLaw
    belief: Belief
    sigma: float  # of 1/K_0 at the first loads, relative


def fit_law(epochs: Sequence[Epoch], prior: Belief, noise: float, guess: CleanLaw) -> Fit:
    """`noise` is that of one result, as a share of 1/K."""
    hours, hot, cold, resistance, weight = np.array(epochs).T
    unit = resistance[0]
    loads, measured = np.log([hot, cold]), resistance / unit
    centre = np.array([-math.log(guess.k * unit), prior.hot_share, prior.flow_exponent])
    spread = np.array([1.0, prior.hot_share_sigma, prior.flow_exponent_sigma])
    theta = np.array([centre[0], guess.hot_share, guess.flow_exponent])
    candidates = _covariances(hours, loads, measured**2 * (noise**2 / weight + 1e-6))
    # Quick fouling is the rarer, so it takes more evidence.
    rates = np.repeat(_DRIFTS, len(_WALKS)) / max(hours[-1] - hours[0], 1e-6)
    rarity = 3 * np.log(np.maximum(rates / _USUAL_RATE, 1))
    for _ in range(3):
        modelled, slopes = _law(theta, loads)
        misfit = measured - modelled + slopes @ (theta - centre)
        scaled = slopes * spread
        totals = candidates + scaled @ scaled.T
        solved = np.linalg.solve(totals, np.column_stack([misfit, scaled])[None])
        best = np.argmin(solved[:, :, 0] @ misfit + np.linalg.slogdet(totals)[1] + rarity)
        candidates, rarity = candidates[best][None], rarity[best][None]
        gains = scaled.T @ solved[best]
        theta = centre + spread * gains[:, 0]
        theta = np.clip(theta, (centre[0] - 2, 0, 0), (centre[0] + 2, 1, 1.5))
    posterior = (np.eye(3) - gains[:, 1:]) * np.outer(spread, spread)
    sigmas = np.sqrt(np.maximum(np.diag(posterior), 0)).tolist()
    level, share, exponent = theta.tolist()
    return Fit(
        CleanLaw(float(math.exp(-level) / unit), share, exponent),
        Belief(share, sigmas[1], exponent, sigmas[2]),
        math.sqrt(max(float(slopes[0] @ posterior @ slopes[0]), 0.0)),
    )


def _law(theta: Array, loads: Array) -> tuple[Array, Array]:
    """1/K_0, and its slopes in log 1/K_clean, the hot share and the exponent."""
    level, share, exponent = theta
    hot, cold = np.exp(level - exponent * loads)
    total = share * hot + (1 - share) * cold
    by_exponent = -share * hot * loads[0] - (1 - share) * cold * loads[1]
    return total, np.column_stack([total, hot - cold, by_exponent])


def _covariances(hours: Array, loads: Array, noise: Array) -> Array:
    # Back towards the cleaning, the drift is carried no further than it was watched.
    watched = hours[-1] - hours[0]
    age = hours - hours[0] + min(hours[0], watched)
    age /= max(age[-1], 1e-9)
    line, walk = np.outer(age, age), np.minimum.outer(age, age)
    # No exchanger obeys the law exactly; it errs alike at like loads.
    away = np.hypot(*(loads - loads[:, :1]))
    apart = ((loads[:, :, None] - loads[:, None, :]) ** 2).sum(0)
    fixed = np.diag(noise) + _LAW_MISFIT**2 * np.outer(away, away) * np.exp(-apart / 0.2)
    return np.array([fixed + d**2 * (line + w**2 * walk) for d, w in product(_DRIFTS, _WALKS)])
