"""The range of K and R_f over every set of true values within the instruments' bands.

Either side alone gives K = C·ΔT / (A·M), with M = F·LMTD. M rises with both hot temperatures and
falls with both cold ones, so K is monotonic in every temperature but that side's own inlet. M is
concave in that one, which puts the largest K at an end of its band, and lets two secants bound
the smallest.
"""

import math
from typing import NamedTuple

from foulwatch.thermal.balance import HeatBalance, Solution
from foulwatch.thermal.baseline import CleanLaw
from foulwatch.thermal.stream import Stream

Range = tuple[float, float]

_TEMPERATURES = ("hot_in", "hot_out", "cold_in", "cold_out")
# Specific heat times density: the doubt of the tables, and its steepest slope per kelvin.
_PROPERTY_DOUBT = 0.003
_PROPERTY_SLOPE = 0.007
_TINY = 1e-9


class Bounds(NamedTuple):
    """An end that the instruments cannot bound is infinite."""

    k: Range
    r_f: Range | None


class _Side(NamedTuple):
    flow: Range  # the true flow over the one in the solution
    capacity: float  # W/K, in the solution
    slack: float  # share by which the fluid's properties may move that
    change: Range  # K


def bounds(balance: HeatBalance, solution: Solution, law: CleanLaw | None) -> Bounds:
    """By the better-measured side; by both where they contradict each other."""
    values = solution.values
    half = {name: balance.band(name, values[name]) for name in _TEMPERATURES}
    for stream in (balance.hot, balance.cold):
        if stream.changes_phase:
            half[stream.outlet] = half[stream.inlet]
    box = {name: (values[name] - half[name], values[name] + half[name]) for name in half}
    sides = {stream: _side(balance, stream, values, half) for stream in balance.streams}
    measured = [s for s in balance.trusted if s.side in solution.duties]
    duties = {stream: _duty(sides[stream]) for stream in measured}
    if len(measured) < len(sides):
        (other,) = (stream for stream in sides if stream not in duties)
        _infer(other, solution.inferred, duties[measured[0]], sides, box)
    elif len(measured) == 2:
        (a, b), (c, d) = duties.values()
        if a <= d and c <= b:
            del measured[1 if b - a < d - c else 0]
    found = [_by_side(balance, stream, sides, box, solution, law) for stream in measured]
    if len(found) == 1:
        return found[0]
    one, two = found
    return Bounds(_hull(one.k, two.k), _hull(one.r_f, two.r_f) if one.r_f and two.r_f else None)


def _hull(one: Range, other: Range) -> Range:
    return min(one[0], other[0]), max(one[1], other[1])


def _side(
    balance: HeatBalance, stream: Stream, values: dict[str, float], half: dict[str, float]
) -> _Side:
    flow, change = values[stream.flow], stream.change(values)
    share, spread = balance.band(stream.flow, flow) / flow, half[stream.inlet] + half[stream.outlet]
    # The upper end also holds where a data sheet's per cent is of the true value.
    most = 1 / (1 - share) if share < 0.999 else 1000 * share
    return _Side(
        (max(1 - share, _TINY), most),
        stream.capacity_in(values),
        _slack(max(half[stream.inlet], half[stream.outlet])),
        (change - spread, change + spread),
    )


def _slack(kelvin: float) -> float:
    return min(_PROPERTY_DOUBT + _PROPERTY_SLOPE * kelvin, 0.9)


def _duty(side: _Side) -> Range:
    (least, most), capacity, slack, (low, high) = side
    return least * capacity * (1 - slack) * max(low, 0), most * capacity * (1 + slack) * high


def _infer(
    stream: Stream, name: str | None, duty: Range, sides: dict[Stream, _Side], box: dict[str, Range]
) -> None:
    """Replace the band of the signal that was not read by what the other side's duty allows."""
    side = sides[stream]
    least, most = duty[0] / side.capacity, duty[1] / side.capacity
    if name == stream.flow:
        low = least / ((1 + side.slack) * side.change[1])
        high = most / ((1 - side.slack) * max(side.change[0], _TINY))
        sides[stream] = side._replace(flow=(max(low, _TINY), max(high, _TINY)))
        return
    least, most = least / side.flow[1], most / side.flow[0]
    slack = max(side.slack, _slack(most - least))
    least, most = least / (1 + slack), most / (1 - slack)
    name, known = (stream.inlet, stream.outlet) if name == stream.inlet else (
        stream.outlet, stream.inlet)  # fmt: skip
    low, high = box[known]
    warmer = (name == stream.inlet) == (stream.sign > 0)
    box[name] = (low + least, high + most) if warmer else (low - most, high - least)


def _by_side(
    balance: HeatBalance,
    stream: Stream,
    sides: dict[Stream, _Side],
    box: dict[str, Range],
    solution: Solution,
    law: CleanLaw | None,
) -> Bounds:
    side = sides[stream]
    per_area = side.capacity / balance.exchanger.area
    least, most = _transfer_units(balance, stream, box)
    least, most = least * per_area * (1 - side.slack), most * per_area * (1 + side.slack)
    k = least * side.flow[0], most * side.flow[1]
    if law is None:
        return Bounds(k, None)
    n, r_0 = law.flow_exponent, 1 / law.k
    hot = law.hot_share * r_0 * solution.hot_load**-n
    cold = (1 - law.hot_share) * r_0 * solution.cold_load**-n
    own, film, other = (hot, cold, balance.cold) if stream.sign > 0 else (cold, hot, balance.hot)
    slow, fast = sides[other].flow if other in sides else (1.0, 1.0)
    # A load, too, may rest on a density.
    slack = n * max(s.slack for s in sides.values())
    low = min(_deposits(1 / most, own * (1 + slack), n, side.flow)) - film * (1 + slack) * slow**-n
    if not least:
        return Bounds(k, (low, math.inf))
    high = max(_deposits(1 / least, own * (1 - slack), n, side.flow))
    return Bounds(k, (low, high - film * (1 - slack) * fast**-n))


def _deposits(total: float, film: float, n: float, flow: Range) -> list[float]:
    """total/x − film/xⁿ at each flow x where it may be extreme: the meter moves K and K_0 alike."""
    slow, fast = flow
    at_slow, at_fast = film * slow**-n, film * fast**-n
    found = [total / slow - at_slow, total / fast - at_fast]
    if (n * at_slow - total / slow) * (n * at_fast - total / fast) < 0 and abs(n - 1) > _TINY:
        turn = (n * film / total) ** (1 / (n - 1))
        found.append(total / turn - film * turn**-n)
    return found


def _transfer_units(balance: HeatBalance, stream: Stream, box: dict[str, Range]) -> Range:
    """The range of this side's temperature change over M."""
    mean, sign = balance.mean_difference, stream.sign
    hot_in, hot_out, cold_in, cold_out = box.values()
    if sign > 0:
        near, far = hot_in
        outlet = hot_out[1], hot_out[0]
        apart = [mean(t, hot_out[1], cold_in[0], cold_out[0]) for t in _three(near, far)]
        close = [mean(t, hot_out[0], cold_in[1], cold_out[1]) for t in (near, far)]
    else:
        far, near = cold_in
        outlet = cold_out
        apart = [mean(hot_in[1], hot_out[1], t, cold_out[0]) for t in _three(near, far)]
        close = [mean(hot_in[0], hot_out[0], t, cold_out[1]) for t in (near, far)]
    most = math.inf
    if close[0] and close[1]:
        most = max(sign * (near - outlet[1]) / close[0], sign * (far - outlet[1]) / close[1])
    small, large = sign * (near - outlet[0]), sign * (far - outlet[0])
    first, middle, last = apart
    if small <= 0 or not last:
        return 0.0, most
    if not first or not middle or 2 * middle <= last:
        return small / last, most
    secants = small / (2 * middle - last), large / (2 * middle - first)
    return min((small + large) / 2 / middle, *secants), most


def _three(one: float, other: float) -> tuple[float, float, float]:
    return one, (one + other) / 2, other
