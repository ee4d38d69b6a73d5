"""What an engineer would do without the networks. Each gives the hours left, or None.

They are given every help: a K_0 that follows the flows, no transients, and the true cleanings.
"""

import numpy as np

from foulwatch.inference.cycle import Curve

_TIME_CONSTANTS = np.geomspace(0.02, 200, 80)  # in lengths of the curve


def straight_line(curve: Curve) -> float | None:
    """Least squares through the last half of the cycle."""
    hours, levels = curve
    if len(hours) < 2:
        return None
    start = min(int(np.searchsorted(hours, (hours[0] + hours[-1]) / 2)), len(hours) - 2)
    if hours[start] == hours[-1]:
        return None
    slope, level = np.polyfit(hours[start:] - hours[-1], levels[start:], 1)
    if level >= 1:
        return 0.0
    return float((1 - level) / slope) if slope > 0 else None


def kern_seaton(curve: Curve) -> float | None:
    """Least squares of R_f = R_∞ − ΔR·exp(−t/τ) over the whole cycle."""
    hours, levels = curve
    if len(hours) < 3 or hours[0] == hours[-1]:
        return None
    taus = _TIME_CONSTANTS * (hours[-1] - hours[0])
    decays = np.exp(-(hours - hours[0]) / taus[:, None])
    centred = decays - decays.mean(1, keepdims=True)
    along, squares = centred @ (levels - levels.mean()), (centred**2).sum(1)
    best = int(np.argmax(along**2 / squares))
    rise = -along[best] / squares[best]
    ceiling = levels.mean() + rise * decays[best].mean()
    short = rise * decays[best, -1]
    if ceiling - short >= 1:
        return 0.0
    if rise <= 0 or ceiling <= 1:
        return None
    return float(taus[best] * np.log(short / (ceiling - 1)))
