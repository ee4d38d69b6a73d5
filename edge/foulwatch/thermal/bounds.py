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
from foulwatch.thermal.exchange import MeanDifference
from foulwatch.thermal.stream import Stream

Range = tuple[float, float]

# Specific heat times density: the doubt of their fits, and its steepest slope per kelvin.
_PROPERTY_DOUBT = 0.003
_PROPERTY_SLOPE = 0.007
_WIDEST_KELVINS = 128.0  # keeps that doubt under 90 %
_TINY = 1e-9


class Bounds(NamedTuple):
    """An end that the instruments cannot bound is infinite."""

    k: Range
    r_f: Range | None


class _Side:
    """The ranges within which one side's true values lie."""

    __slots__ = ("duty", "fast", "inlet", "outlet", "rate", "slack", "slow", "stream")

    def __init__(self, stream: Stream, solution: Solution, rate: float) -> None:
        values, doubt = solution.values, solution.basis.doubt
        self.stream, self.rate = stream, rate
        inlet = values[stream.inlet]
        at_inlet = stream.inlet_accuracy.band(inlet)
        self.inlet = self.outlet = inlet - at_inlet, inlet + at_inlet
        # The true flow over the one in the solution, and the share that properties may add.
        self.slow = self.fast = 1.0
        self.slack, self.duty = 0.0, (0.0, math.inf)
        if not stream.is_metered:
            return
        flow, outlet = values[stream.flow], values[stream.outlet]
        share, at_outlet = stream.flow_accuracy.band(flow) / flow, stream.outlet_accuracy.absolute
        if doubt:
            share += doubt.get(stream.flow, 0.0) / flow
            at_outlet += doubt.get(stream.outlet, 0.0)
        # The upper end also holds where a data sheet's per cent is of the true value.
        slow, fast = (1.0 - share, 1.0 / (1.0 - share)) if share < 0.999 else (_TINY, 1e3 * share)
        if stream.changes_phase:
            duty = stream.duty(values)
            self.duty = slow * duty, fast * duty
            return
        self.slow, self.fast = slow, fast
        self.outlet = outlet - at_outlet, outlet + at_outlet
        self.slack = slack = _slack(at_inlet if at_inlet > at_outlet else at_outlet)
        change, spread = stream.sign * (inlet - outlet), at_inlet + at_outlet
        least = slow * rate * (1.0 - slack) * (change - spread) if change > spread else 0.0
        self.duty = least, fast * rate * (1.0 + slack) * (change + spread)

    def infer(self, name: str | None, duty: Range) -> None:
        """Replace the band of the signal that was not read by what the other side's duty allows."""
        stream, slack = self.stream, self.slack
        if stream.changes_phase:
            return
        least, most = duty[0] / self.rate, duty[1] / self.rate
        if name == stream.flow:
            warm, cool = (self.inlet, self.outlet) if stream.sign > 0 else (self.outlet, self.inlet)
            self.slow = max(least / ((1.0 + slack) * max(warm[1] - cool[0], _TINY)), _TINY)
            self.fast = max(most / ((1.0 - slack) * max(warm[0] - cool[1], _TINY)), _TINY)
            return
        least, most = least / self.fast, most / self.slow
        slack = max(slack, _slack(most - least))
        least, most = least / (1.0 + slack), most / (1.0 - slack)
        is_inlet = name == stream.inlet
        low, high = self.outlet if is_inlet else self.inlet
        is_warmer = is_inlet == (stream.sign > 0)
        band = (low + least, high + most) if is_warmer else (low - most, high - least)
        self.inlet, self.outlet = (band, self.outlet) if is_inlet else (self.inlet, band)


def _slack(kelvins: float) -> float:
    return _PROPERTY_DOUBT + _PROPERTY_SLOPE * (
        kelvins if kelvins < _WIDEST_KELVINS else _WIDEST_KELVINS
    )


def bounds(balance: HeatBalance, solution: Solution, law: CleanLaw | None) -> Bounds:
    """By the better-measured side; by both where they contradict each other."""
    hot_rate, cold_rate = solution.rates or balance.rates(solution.values)
    hot, cold = _Side(balance.hot, solution, hot_rate), _Side(balance.cold, solution, cold_rate)
    trusted, duties = balance.trusted, solution.duties
    if len(trusted) == len(duties) == 2:
        (a, b), (c, d) = hot.duty, cold.duty
        own, other = (hot, cold) if b - a < d - c else (cold, hot)
        found = _by_side(balance, own, other, solution, law)
        if a > d or c > b:
            if own.stream.changes_phase:  # the first has rested the other's flow on the steam
                other = _Side(other.stream, solution, other.rate)
            found = _hull(found, _by_side(balance, other, own, solution, law))
    else:
        by_hot = trusted[0] is balance.hot and "hot" in duties
        own, other = (hot, cold) if by_hot else (cold, hot)
        if not own.stream.changes_phase:
            other.infer(solution.inferred, own.duty)
        found = _by_side(balance, own, other, solution, law)
    if solution.basis.is_least:
        return Bounds((found.k[0], math.inf), found.r_f and (-math.inf, found.r_f[1]))
    return found


def _hull(one: Bounds, other: Bounds) -> Bounds:
    def hull(a: Range, b: Range) -> Range:
        return min(a[0], b[0]), max(a[1], b[1])

    return Bounds(hull(one.k, other.k), one.r_f and other.r_f and hull(one.r_f, other.r_f))


def _by_side(
    balance: HeatBalance, own: _Side, other: _Side, solution: Solution, law: CleanLaw | None
) -> Bounds:
    if own.stream.changes_phase:  # steam's duty bounds K by way of the side that it heats
        other.infer(solution.inferred or other.stream.flow, own.duty)
        own, other = other, own
    is_hot, slack, slow, fast = own.stream.sign > 0.0, own.slack, own.slow, own.fast
    per_area = own.rate / (balance.corrected_area * solution.basis.area_share)
    least, most = _transfer_units(balance.plain_mean, own, other, is_hot)
    least, most = least * per_area * (1.0 - slack), most * per_area * (1.0 + slack)
    k = least * slow, most * fast
    if law is None:
        return Bounds(k, None)
    n = law.flow_exponent
    hot = law.hot_share / law.k * solution.hot_load**-n
    cold = (1.0 - law.hot_share) / law.k * solution.cold_load**-n
    film, other_film = (hot, cold) if is_hot else (cold, hot)
    # A load, too, may rest on a density.
    slack = n * (slack if slack > other.slack else other.slack)
    low = min(_deposits(1.0 / most, film * (1.0 + slack), n, slow, fast))
    low -= other_film * (1.0 + slack) * other.slow**-n
    if not least:
        return Bounds(k, (low, math.inf))
    high = max(_deposits(1.0 / least, film * (1.0 - slack), n, slow, fast))
    return Bounds(k, (low, high - other_film * (1.0 - slack) * other.fast**-n))


def _deposits(total: float, film: float, n: float, slow: float, fast: float) -> tuple[float, ...]:
    """total/x − film/xⁿ at each flow x where it may be extreme: the meter moves K and K_0 alike."""
    film_slow, film_fast = film * slow**-n, film * fast**-n
    total_slow, total_fast = total / slow, total / fast
    ends = total_slow - film_slow, total_fast - film_fast
    if (n * film_slow - total_slow) * (n * film_fast - total_fast) < 0.0 and abs(n - 1) > _TINY:
        turn = (n * film / total) ** (1 / (n - 1))
        return *ends, total / turn - film * turn**-n
    return ends


def _transfer_units(mean: MeanDifference, own: _Side, other: _Side, is_hot: bool) -> Range:
    """The range of this side's temperature change over M.

    `near` and `far` are the ends of its inlet's band, as seen from its outlet. M is taken with the
    other three temperatures as far apart as they may be, and as close.
    """
    out_low, out_high = own.outlet
    (in_low, in_high), (end_low, end_high) = other.inlet, other.outlet
    if is_hot:
        near, far = own.inlet
        first = mean(near, out_high, in_low, end_low)
        middle = mean((near + far) / 2.0, out_high, in_low, end_low)
        last = mean(far, out_high, in_low, end_low)
        close_near = mean(near, out_low, in_high, end_high)
        close_far = mean(far, out_low, in_high, end_high)
        small, large = near - out_high, far - out_high
        most_near, most_far = near - out_low, far - out_low
    else:
        far, near = own.inlet
        first = mean(in_high, end_high, near, out_low)
        middle = mean(in_high, end_high, (near + far) / 2.0, out_low)
        last = mean(in_high, end_high, far, out_low)
        close_near = mean(in_low, end_low, near, out_high)
        close_far = mean(in_low, end_low, far, out_high)
        small, large = out_low - near, out_low - far
        most_near, most_far = out_high - near, out_high - far
    most = math.inf
    if close_near and close_far:
        most = max(most_near / close_near, most_far / close_far)
    if small <= 0.0 or not last:
        return 0.0, most
    if not first or not middle or 2.0 * middle <= last:
        return small / last, most
    at_middle = (small + large) / 2.0 / middle
    return min(at_middle, small / (2.0 * middle - last), large / (2.0 * middle - first)), most
