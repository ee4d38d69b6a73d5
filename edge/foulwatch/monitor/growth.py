"""The deposit's growth, by least squares over the cycle's trace."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foulwatch.monitor.history import Bin

_LEAST_BINS = 8
_RECENT = 0.25  # of the hours watched
_BENDS = np.arange(-8.0, 3.1, 0.25) + 1e-6


class Growth(NamedTuple):
    """R_f's slope per operating hour, and how the curve bends."""

    rate: float  # over the last quarter of the hours watched
    rate_error: float  # two standard deviations
    slope: float  # now, of the curve through the whole cycle
    bend: float  # that slope is multiplied by exp(bend) each hour

    def gain(self, hours: float) -> float:
        """How much R_f grows in the next hours."""
        return self.slope * math.expm1(min(self.bend * hours, 20)) / self.bend


def fit_growth(bins: Sequence[Bin]) -> Growth | None:
    """None while there are too few points."""
    if len(bins) < _LEAST_BINS or bins[-1].operating_h <= bins[0].operating_h:
        return None
    hours, r_f, weights = np.array([(b.operating_h, b.r_f, b.weight) for b in bins]).T
    watched = float(hours[-1] - hours[0])
    x = (hours - hours[-1]) / watched
    count = max(int((x >= -_RECENT).sum()), _LEAST_BINS)
    (rate,), _, (error,) = _lines(x[None, -count:], r_f[-count:], weights[-count:])
    # The first hours often bring a jump or a dip that says nothing of what follows.
    late = weights * (0.02 + (1 + x) ** 2)
    slopes, misfits, _ = _lines(np.expm1(_BENDS[:, None] * x) / _BENDS[:, None], r_f, late)
    # A bend must earn its place.
    best = int(np.argmin(len(bins) / 4 * np.log(misfits + 1e-40) + _BENDS**2 / 2))
    per_hour = (float(value) / watched for value in (rate, 2 * error, slopes[best], _BENDS[best]))
    return Growth(*per_hour)


def _lines(
    xs: np.ndarray, y: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each row of `xs`: the line's slope, its mean square misfit, and the slope's σ."""
    weights = weights / weights.sum()
    xs, y = xs - (xs @ weights)[:, None], y - y @ weights
    spreads = xs**2 @ weights + 1e-30
    slopes = xs @ (weights * y) / spreads
    residuals = y - slopes[:, None] * xs
    misfits = residuals**2 @ weights
    # Neighbouring residuals are alike, so they count as fewer.
    alike = (residuals[:, 1:] * residuals[:, :-1]) @ weights[1:] / (misfits + 1e-40)
    alike = np.clip(alike + 2 / y.size, 0, 0.9)
    return slopes, misfits, np.sqrt(misfits / spreads / (y.size - 2) * (1 + alike) / (1 - alike))
