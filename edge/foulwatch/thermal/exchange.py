"""Mean temperature difference and effectiveness of each flow arrangement.

`shell_and_tube` is one shell pass with an even number of tube passes, or several such `shells`,
alike, in series and in overall counterflow. `crossflow` is a single pass with both streams unmixed.
The relations are those of Shah and Sekulić, Fundamentals of Heat Exchanger Design, chapter 3.
"""

import math
from collections.abc import Callable
from functools import partial

MeanDifference = Callable[[float, float, float, float], float | None]
"""From hot_in, hot_out, cold_in and cold_out to F·LMTD, K; None where no area could give them."""

_LARGEST_CROSSFLOW_NTU = 60.0  # far beyond any built; the series' 200 terms reach this far
_EQUAL_ENDS = 1e-6  # relative gap under which the logarithm loses more than the plain mean does
_NO_CHANGE = 1e-9  # K; a side that changes less is isothermal, and F is 1
_STEP = 1e-4  # of the mean difference, for a slope by finite differences


def lmtd(one_end: float, other_end: float) -> float | None:
    """Log-mean of two end differences, K. Equal ends give that value; a cross gives None."""
    if not (one_end > 0.0 and other_end > 0.0):
        return None
    gap = one_end - other_end
    if abs(gap) < _EQUAL_ENDS * one_end:
        return (one_end + other_end) / 2.0
    return gap / math.log(one_end / other_end)


def _counterflow(hot_in: float, hot_out: float, cold_in: float, cold_out: float) -> float | None:
    return lmtd(hot_in - cold_out, hot_out - cold_in)


def _parallel(hot_in: float, hot_out: float, cold_in: float, cold_out: float) -> float | None:
    return lmtd(hot_in - cold_in, hot_out - cold_out)


def _in_shells(
    shells: int, hot_in: float, hot_out: float, cold_in: float, cold_out: float
) -> float | None:
    """Underwood's formula for the first shell. Every shell has the same F, and so has the whole."""
    warm_end, cool_end = hot_in - cold_out, hot_out - cold_in
    fall, rise = hot_in - hot_out, cold_out - cold_in
    whole = lmtd(warm_end, cool_end)
    if whole is None or fall <= _NO_CHANGE or rise <= _NO_CHANGE:
        return whole
    counterflow = whole
    if shells > 1:  # the end differences from shell to shell are a geometric series
        cool_end = warm_end * math.pow(cool_end / warm_end, 1 / shells)
        counterflow = lmtd(warm_end, cool_end) or whole
    ends = warm_end + cool_end
    spread = math.hypot(fall, rise) * counterflow / (shells * whole)
    mean = lmtd((ends + spread) / 2.0, (ends - spread) / 2.0)
    return None if mean is None else whole * mean / counterflow


def _across(hot_in: float, hot_out: float, cold_in: float, cold_out: float) -> float | None:
    counterflow = lmtd(hot_in - cold_out, hot_out - cold_in)
    fall, rise = hot_in - hot_out, cold_out - cold_in
    if counterflow is None or fall <= _NO_CHANGE or rise <= _NO_CHANGE:
        return counterflow
    larger = max(fall, rise)
    ntu = _crossflow_ntu(
        larger / (hot_in - cold_in), min(fall, rise) / larger, larger / counterflow
    )
    return None if ntu is None else larger / ntu


def mean_difference_of(arrangement: str, shells: int = 1) -> MeanDifference:
    """The function for F·LMTD, K. It gives None for temperatures that no area could reach."""
    if arrangement == "shell_and_tube":
        return partial(_in_shells, shells)
    return {"counterflow": _counterflow, "parallel": _parallel, "crossflow": _across}[arrangement]


def mean_and_slopes(
    mean_of: MeanDifference, hot_in: float, hot_out: float, cold_in: float, cold_out: float
) -> tuple[float, float, float, float, float] | None:
    """The mean difference, and its slope in each of the four temperatures."""
    span = hot_in - cold_in
    mean = mean_of(hot_in, hot_out, cold_in, cold_out) if span > 1e-6 else None
    if mean is None:
        return None
    if mean_of is _counterflow:
        warm_end, cool_end = hot_in - cold_out, hot_out - cold_in
        gap = warm_end - cool_end
        by_warm = (1.0 - mean / warm_end) * mean / gap if abs(gap) > _STEP * mean else 0.5
        by_cool = (mean - by_warm * warm_end) / cool_end
        return mean, by_warm, by_cool, -by_cool, -by_warm
    # Steps towards less heat exchanged can never reach a cross.
    step = _STEP * mean
    warmer = mean_of(hot_in, hot_out + step, cold_in, cold_out)
    cooler = mean_of(hot_in, hot_out, cold_in, cold_out - step)
    if warmer is None or cooler is None:
        return None
    by_hot_out, by_cold_out = (warmer - mean) / step, (mean - cooler) / step
    # The mean scales with the differences and ignores a common shift: that gives the inlets.
    rest = by_hot_out * (hot_out - cold_in) + by_cold_out * (cold_out - cold_in)
    by_hot_in = (mean - rest) / span
    return mean, by_hot_in, by_hot_out, -by_hot_in - by_hot_out - by_cold_out, by_cold_out


def effectiveness(arrangement: str, ntu: float, ratio: float, shells: int = 1) -> float:
    """Duty over the most that the inlets allow, for `ratio` = C_min / C_max from 0 to 1."""
    if ratio < 1e-9 or ntu <= 0.0:
        return -math.expm1(-ntu)
    if arrangement == "counterflow":
        if ratio > 1.0 - 1e-9:
            return ntu / (1.0 + ntu)
        gain = -math.expm1(-ntu * (1.0 - ratio))
        return gain / (1.0 - ratio + ratio * gain)
    if arrangement == "parallel":
        return -math.expm1(-ntu * (1 + ratio)) / (1 + ratio)
    if arrangement == "crossflow":
        return _crossflow(min(ntu, _LARGEST_CROSSFLOW_NTU), ratio)[0]
    root = math.hypot(1, ratio)
    one = 2 / (1 + ratio + root / math.tanh(ntu / shells * root / 2))
    if shells == 1:
        return one
    if ratio > 1 - 1e-7:
        return shells * one / (1 + (shells - 1) * one)
    ends = ((1 - one) / (1 - one * ratio)) ** shells  # the smaller end difference over the larger
    return (1 - ends) / (1 - ends * ratio)


def _crossflow(ntu: float, ratio: float) -> tuple[float, float]:
    """Effectiveness and its slope in NTU, by Mason's exact series in Poisson tails."""
    other = ntu * ratio
    term, other_term = math.exp(-ntu), math.exp(-other)
    tail, other_tail = -math.expm1(-ntu), -math.expm1(-other)
    total = slope = 0.0
    for n in range(1, 200):
        total += tail * other_tail
        slope += term * other_tail + ratio * other_term * tail
        if tail * other_tail < 1e-11 * total:
            break
        term *= ntu / n
        other_term *= other / n
        tail -= term
        other_tail -= other_term
    return total / other, (slope - total / ntu) / other


def _crossflow_ntu(wanted: float, ratio: float, counterflow_ntu: float) -> float | None:
    # The curve is concave and counterflow needs the least NTU, so Newton's steps only rise.
    ntu = counterflow_ntu
    for _ in range(50):
        if ntu > _LARGEST_CROSSFLOW_NTU:
            break
        reached, slope = _crossflow(ntu, ratio)
        if slope <= 0:
            break
        step = (wanted - reached) / slope
        ntu += step
        if abs(step) < 1e-5 * ntu:
            return ntu
    return None
