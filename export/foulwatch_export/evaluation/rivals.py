"""What an engineer would do without the networks. Each gives the hours left, or None or NaN.

They are given every help: a K_0 that follows the flows, no transients, and the true cleanings.
"""

from collections.abc import Sequence

import numpy as np

from foulwatch.inference.cycle import Array, Curve
from foulwatch_export.evaluation.cycles import first_reaches

_TIME_CONSTANTS = np.geomspace(0.02, 200, 80)  # in lengths of the curve


def straight_line(curve: Curve) -> float | None:
    """Least squares through the last half of the cycle."""
    if len(curve.hours) < 2:
        return None
    hours = float(straight_lines(curve, curve.hours[-1:])[0])
    return None if np.isnan(hours) else hours


def straight_lines(curve: Curve, ages: Array) -> Array:
    """The same at each of these ages, from the points up to it."""
    if len(curve.hours) < 2:
        return np.full_like(ages, np.nan)
    hours, levels = curve.hours - curve.hours[0], curve.levels
    ends = np.searchsorted(curve.hours, ages, side="right")
    starts = np.maximum(np.minimum(np.searchsorted(hours, hours[ends - 1] / 2), ends - 2), 0)
    sums = np.cumsum([np.ones_like(hours), hours, levels, hours**2, hours * levels], 1)
    sums = np.pad(sums, ((0, 0), (1, 0)))
    count, t, y, tt, ty = sums[:, ends] - sums[:, starts]
    with np.errstate(divide="ignore", invalid="ignore"):
        slope = np.where(count > 1, (count * ty - t * y) / (count * tt - t * t), np.nan)
        gap = 1 - y / count - slope * (ages - curve.hours[0] - t / count)
        return np.where(gap <= 0, 0.0, np.where(slope > 0, gap / slope, np.nan))


def calendar(earlier: Sequence[Curve], ages: Array) -> Array:
    """The earlier cycles' mean life, less the age."""
    return np.maximum(np.mean(list(map(_life, earlier))) - ages, 0.0)


def rule_of_thumb(earlier: Sequence[Curve], ages: Array, levels: Array) -> Array:
    """The share of their lives that the earlier cycles had used at each of these levels, and the
    rest at a pace midway between their usual one and this cycle's own."""
    lives = list(map(_life, earlier))
    shares = [
        np.interp(levels, np.maximum.accumulate([*curve.levels, 1]), [*curve.hours, life]) / life
        for curve, life in zip(earlier, lives, strict=True)
    ]
    used = np.clip(np.mean(shares, 0), 0.02, 1)
    return np.asarray((1 - used) * np.sqrt(np.mean(lives) * ages / used))


def _life(curve: Curve) -> float:
    """One that was cleaned before its limit is carried on in a straight line."""
    if (reached := first_reaches(curve, 1.0)) is not None:
        return max(reached, 1e-6)
    length = float(curve.hours[-1])
    return length + min(straight_line(curve) or 0.0, 3 * length)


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
