"""Mean temperature difference and effectiveness of each flow arrangement.

`shell_and_tube` is one shell pass with an even number of tube passes. `crossflow` is a single
pass with both streams unmixed.
"""

import math

_LARGEST_CROSSFLOW_NTU = 60.0


def lmtd(one_end: float, other_end: float) -> float | None:
    """Log-mean of two end differences, K. Equal ends give that value; a cross gives None."""
    if not (one_end > 0.0 and other_end > 0.0):
        return None
    gap = one_end - other_end
    if abs(gap) < 1e-6 * one_end:
        return (one_end + other_end) / 2
    return gap / math.log(one_end / other_end)


def mean_difference(
    arrangement: str, hot_in: float, hot_out: float, cold_in: float, cold_out: float
) -> float | None:
    """F·LMTD, K. None where the arrangement cannot give these temperatures with any area."""
    if arrangement == "parallel":
        return lmtd(hot_in - cold_in, hot_out - cold_out)
    counterflow = lmtd(hot_in - cold_out, hot_out - cold_in)
    if counterflow is None or arrangement == "counterflow":
        return counterflow
    fall, rise = hot_in - hot_out, cold_out - cold_in
    if min(fall, rise) <= 1e-9:
        return counterflow
    if arrangement == "shell_and_tube":
        ends, spread = hot_in - cold_out + hot_out - cold_in, math.hypot(fall, rise)
        return lmtd((ends + spread) / 2, (ends - spread) / 2)
    larger = max(fall, rise)
    ntu = _crossflow_ntu(
        larger / (hot_in - cold_in), min(fall, rise) / larger, larger / counterflow
    )
    return None if ntu is None else larger / ntu


def effectiveness(arrangement: str, ntu: float, ratio: float) -> float:
    """Duty over the most that the inlets allow, for `ratio` = C_min / C_max from 0 to 1."""
    if ratio < 1e-9 or ntu <= 0:
        return -math.expm1(-ntu)
    if arrangement == "parallel":
        return -math.expm1(-ntu * (1 + ratio)) / (1 + ratio)
    if arrangement == "shell_and_tube":
        root = math.hypot(1, ratio)
        return 2 / (1 + ratio + root / math.tanh(ntu * root / 2))
    if arrangement == "crossflow":
        return _crossflow(min(ntu, _LARGEST_CROSSFLOW_NTU), ratio)[0]
    if ratio > 1 - 1e-9:
        return ntu / (1 + ntu)
    gain = -math.expm1(-ntu * (1 - ratio))
    return gain / (1 - ratio + ratio * gain)


def _crossflow(ntu: float, ratio: float) -> tuple[float, float]:
    """Effectiveness and its slope in NTU, by the exact series in Poisson tails."""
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
