"""The measures by which every model is judged."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Measures(NamedTuple):
    """Each is None where it is undefined: with no data, or for r² with a constant truth."""

    count: int  # type: ignore[assignment]  # hides tuple.count
    aard_percent: float | None
    mse: float | None
    rmse: float | None
    r2: float | None


def measure(truth: ArrayLike, estimate: ArrayLike) -> Measures:
    """AARD is the mean of |error / truth| where the truth is not zero; r² is 1 − MSE / variance."""
    actual = np.asarray(truth, float).ravel()
    error = np.asarray(estimate, float).ravel() - actual
    if not actual.size:
        return Measures(0, None, None, None, None)
    relative = np.abs(error[actual != 0] / actual[actual != 0])
    mse = float(np.mean(error**2))
    return Measures(
        count=actual.size,
        aard_percent=100 * float(relative.mean()) if relative.size else None,
        mse=mse,
        rmse=mse**0.5,
        r2=1 - mse / float(actual.var()) if np.ptp(actual) else None,
    )
