"""The one history: settled readings and cleanings, coarser with age, in bounded memory.

Only readings are kept. K and all that follows from it are worked out from them under the present
site file, so a corrected area or another clean law moves past and present alike. Hours are those
of one odometer that is never reset: a cycle is just the place on it where a cleaning happened.
"""

import math
from bisect import bisect_left
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, pairwise
from operator import attrgetter, mul
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from foulwatch.inference.surface import CleanSurface
from foulwatch.monitor import tuning
from foulwatch.site import Exchanger
from foulwatch.thermal.balance import HeatBalance, Solution
from foulwatch.thermal.baseline import FRICTION_EXPONENT, log_film

Array = NDArray[np.float64]

_TEMPERATURES = ("hot_in", "hot_out", "cold_in", "cold_out")
_hours, _start = attrgetter("hours"), attrgetter("start")
_pooled_fields = attrgetter("size", "hours", "time", "usual_imbalance", "warm_up", "resumed")


class Point(NamedTuple):
    """What one set of readings shows. Whatever is not measured is NaN."""

    resistance: float  # 1/K
    sigma: float  # of that, as a share, were the instruments' whole accuracy noise
    hot_load: float  # log of the flow over its design value
    cold_load: float
    hot_in: float
    hot_out: float
    cold_in: float
    cold_out: float
    duty: float
    imbalance: float  # log of hot duty over cold duty
    hot_dp: float  # log of the pressure drop, corrected to the design flow
    cold_dp: float
    hot_film: float  # log of what the fluid's temperature does to its film's resistance
    cold_film: float
    model: float  # 1/K_0 by `clean.model`


_UNSOLVED = Point._make([math.nan] * len(Point._fields))


@dataclass(slots=True, eq=False)
class Bin:
    """Consecutive settled results, pooled."""

    start: int  # results before it, since the first ever
    size: int
    hours: float  # the mean, on the odometer
    width_h: float
    time: float
    readings: dict[str, float]
    usual_imbalance: float = 0.0  # by which a missing signal is inferred
    # Mean readings do not give quite the mean 1/K. This is the one over the other.
    convexity: float = 1.0
    warm_up: float = 0.0  # 1 at a start, fading to 0
    resumed: bool = False  # after a stop or a gap
    stepped: bool = False  # R_f made a lasting step just before it
    point: Point = _UNSOLVED  # derived, and not saved


class Held(NamedTuple):
    """An outlet that a controller holds."""

    outlet: str
    set_point: float


class Columns:
    """Bins as arrays, one for each field."""

    def __init__(self, bins: Sequence[Bin]) -> None:
        rows = [(b.start, b.size, b.hours, b.width_h, b.warm_up, *b.point) for b in bins]
        table = np.fromiter(chain.from_iterable(rows), float).reshape(len(bins), -1)
        (
            self.start, self.size, self.hours, self.width_h, self.warm_up,
            self.resistance, self.sigma, self.hot_load, self.cold_load,
            self.hot_in, self.hot_out, self.cold_in, self.cold_out, self.duty, self.imbalance,
            self.hot_dp, self.cold_dp, self.hot_film, self.cold_film, self.model,
        ) = table.T  # fmt: skip
        self.span: Array = self.hot_in - self.cold_in

    def loads(self, by_duty: bool) -> Array:
        """The logs of both flows, and of the drive: the duty, or the inlets' difference."""
        return np.array(
            [self.hot_load, self.cold_load, np.log(self.duty if by_duty else self.span)]
        )

    def held(self, exchanger: Exchanger) -> Held | None:
        """As the site file says; or an outlet that has stood still while the load has not. A steam
        heater nearly always has a valve, so there it takes evidence that it has none."""
        for side, inlet, outlet, load in (
            ("cold", self.cold_in, self.cold_out, self.cold_load),
            ("hot", self.hot_in, self.hot_out, self.hot_load),
        ):
            control, name = exchanger.control, f"{side}_out"
            if exchanger.sides[side].changes_phase or (control and control.holds != name):
                continue
            order = outlet.argsort()
            usual = float(outlet[order][np.searchsorted(self.weights[order].cumsum(), 0.5)])
            if control:
                return Held(name, control.set_point or usual)
            # Left alone, a side's change follows the span, and about a third of its flow's moves.
            free = inlet + (outlet - inlet).mean() * (self.span / self.span.mean() - load / 3)
            stray, spread = median(np.abs(outlet - usual)), np.abs(free - free.mean()).mean()
            if exchanger.hot.fluid.name == "steam":
                spread += 2 * tuning.HELD_NOISE / tuning.HELD
            if stray < tuning.HELD * spread - tuning.HELD_NOISE:
                return Held(name, usual)
        return None

    @cached_property
    def weights(self) -> Array:
        """For a mean over time, in which a poorly resolved bin hardly counts. They add up to 1."""
        spacing_h = (self.hours[-1] - self.hours[0]) / self.size.sum() + 1e-9
        weights = (self.width_h + spacing_h) / np.maximum(
            self.sigma, tuning.LOW_RESOLUTION / 4
        ) ** 2
        return np.asarray(weights / weights.sum())


def median(values: Array) -> float:
    """numpy's own would load 1.5 MB of masked arrays."""
    ordered = np.sort(values)
    return float(ordered[ordered.size // 2] + ordered[(ordered.size - 1) // 2]) / 2


def without_noise(loads: Array, most: float) -> Array:
    """A flow's noise is also R_f's, and would pass for a flow law. So runs within it are flat."""
    values = loads.tolist()
    steps = sorted(abs(b - a) for a, b in pairwise(values[-tuning.HABIT_MEMORY :])) or [most]
    reach = min(tuning.NOISE_STEPS * steps[len(steps) // 2], most)
    flat: list[float] = []
    total, count = 0.0, 0
    for load in values:
        if count and abs(load - total / count) > reach:
            flat += [total / count] * count
            total, count = 0.0, 0
        total, count = total + load, count + 1
    return np.array(flat + [total / count] * count)


class Cleaning(NamedTuple):
    """A detected one lies between `earliest` and `time`."""

    time: float
    earliest: float
    source: Literal["recorded", "detected"]
    confirmed: bool  # someone has told of it, so the data alone cannot withdraw it


@dataclass(slots=True)
class Prior:
    """What the earlier cycles have taught the estimator. Empty lists stand for nothing yet."""

    parameters: list[float] = field(default_factory=list)
    covariance: list[list[float]] = field(default_factory=list)
    variances: list[float] = field(default_factory=list)
    reference: list[float] = field(default_factory=list)  # see baseline.reference_temperatures
    cleanest: Bin | None = None  # readings whose convexity makes 1/K the best clean one so far
    cleanest_sigma: float = 0.0  # as a share
    is_fresh: bool = False  # some of that was measured just after a cleaning


@dataclass(slots=True)
class Cycle:
    number: int = 1
    start_h: float = 0.0
    cleaning: Cleaning | None = None  # None: the hours count from the first sample
    prior: Prior = field(default_factory=Prior)
    lost_heat: float = 0.0  # J


@dataclass(slots=True)
class History:
    hours: float = 0.0  # the odometer
    count: int = 0  # results ever taken in
    first_time: float | None = None
    time: float | None = None  # of the last result
    settled_h: float = 0.0  # at the last result that was taken in
    started_h: float = 0.0  # when the exchanger last started
    started_at: int = 0  # and the count then
    resumed: bool = False  # since the last result that was taken in
    compacted_at: int = 0  # the results from this one on have each a bin of their own
    bins: list[Bin] = field(default_factory=list)
    cycles: list[Cycle] = field(default_factory=lambda: [Cycle()])

    @property
    def age_h(self) -> float:
        return max(self.hours - self.cycles[-1].start_h, 0.0)

    @property
    def lengths_h(self) -> list[float]:
        """Of the finished cycles."""
        return [later.start_h - cycle.start_h for cycle, later in pairwise(self.cycles)]

    @property
    def last_length_h(self) -> float:
        return self.cycles[-1].start_h - self.cycles[-2].start_h if len(self.cycles) > 1 else 0.0

    @property
    def time_scale_h(self) -> float:
        """Fouling has no clock but the cycle's own age, or early on the last one's length."""
        return max(self.age_h, tuning.YOUNG_CYCLE * self.last_length_h, 1e-5)

    @property
    def watched_h(self) -> float:
        return self.settled_h - self.bins[0].hours if self.bins else 0.0

    @property
    def is_mature(self) -> bool:
        """Within a first shift, warming up and changes of load pass for fouling."""
        if len(self.cycles) > 1:
            return True
        return len(self.bins) >= tuning.LASTING_RESULTS and self.watched_h >= tuning.FIRST_SHIFT_H

    @property
    def warm_up(self) -> float:
        """1 at a start. It fades with the hours, and in a coarse log with the results."""
        by_hours = (self.hours - self.started_h) / tuning.WARM_UP_H
        faded = min(by_hours, (self.count - self.started_at) / tuning.WARM_UP_RESULTS)
        return math.exp(-faded) if faded < 10 else 0.0

    def bins_of(self, index: int = -1) -> list[Bin]:
        """Those of one of `cycles`."""
        index %= len(self.cycles)
        ends = [bisect_left(self.bins, c.start_h, key=_hours) for c in self.cycles[index:][:2]]
        return self.bins[ends[0] : ends[1] if len(ends) > 1 else None]

    def add(self, time: float, readings: dict[str, float], usual: float, point: Point) -> None:
        self.bins.append(
            Bin(
                self.count, 1, self.hours, 0.0, time, readings, usual, 1.0, self.warm_up,
                self.resumed, False, point,
            )
        )  # fmt: skip
        self.count, self.resumed, self.settled_h = self.count + 1, False, self.hours

    def drop(self, start: int, end: float) -> None:
        """Forgets these results, which showed something other than the deposit."""
        gone = [b for b in self.bins if start <= b.start < end]
        self.bins = [b for b in self.bins if not start <= b.start < end]
        if any(b.resumed for b in gone):
            if later := next((b for b in self.bins if b.start >= end), None):
                later.resumed = True
            else:
                self.resumed = True

    def begin_cycle(self, cycle: Cycle) -> None:
        self.cycles = [*self.cycles[-tuning.EARLIER_CYCLES :], cycle]
        del self.bins[: bisect_left(self.bins, self.cycles[0].start_h, key=_hours)]

    def hours_at(self, time: float) -> float:
        """The odometer at a time within the present cycle."""
        cycle = self.cycles[-1]
        if self.time is None or self.first_time is None or time >= self.time:
            return self.hours
        began = cycle.cleaning.time if cycle.cleaning else self.first_time
        known = [(began, cycle.start_h), *((b.time, b.hours) for b in self.bins_of())]
        times, hours = np.array([*known, (self.time, self.hours)]).T
        return float(np.interp(time, np.maximum.accumulate(times), hours))

    def kept_readings(self) -> list[Bin]:
        """Every bin, and those that stand for a clean K."""
        return [*self.bins, *(c.prior.cleanest for c in self.cycles if c.prior.cleanest)]

    def derive(self, solver: "Solver") -> None:
        """Works all readings out anew. Those that the site file makes nothing of are dropped."""
        self.bins = [b for b in self.bins if solver.derive(b)]
        for cycle in self.cycles:
            if cycle.prior.cleanest and not solver.derive(cycle.prior.cleanest):
                cycle.prior.cleanest, cycle.prior.is_fresh = None, False

    def restamp(self, seconds: float, since: int) -> None:
        """The wall clock has been set. It was off by as much for every result from `since` on."""
        for pooled in self.bins:
            pooled.time += seconds * (pooled.start >= since)
        self.time = self.time and self.time + seconds
        if self.first_time is not None and since == 0:
            self.first_time += seconds

    def compact(self, solver: "Solver", edges: Collection[int]) -> None:
        """Pools neighbours. No bin is pooled across a cleaning, a step or one of `edges`."""
        self.compacted_at = self.count
        self.bins = [
            pooled
            for index in range(len(self.cycles))
            for group in self._groups(self.bins_of(index), index, edges)
            for pooled in solver.pool(group)
        ]

    def thin(self, solver: "Solver", edges: Collection[int]) -> None:
        """Between two estimates, pools only the new results, and not the latest of them. They
        would go into small bins, and those again and again into larger ones."""
        own, end = self.bins_of(), self.count - tuning.FRESH_RESULTS
        loose = own[bisect_left(own, self.compacted_at, key=_start) :]
        aged = bisect_left(loose, end, key=_start)
        groups = self._groups(loose[:aged], len(self.cycles) - 1, edges)
        pooled = [each for group in groups for each in solver.pool(group)]
        self.bins[len(self.bins) - len(loose) :] = pooled + loose[aged:]
        self.compacted_at = end

    def _groups(self, bins: list[Bin], index: int, edges: Collection[int]) -> Iterator[list[Bin]]:
        """Of these bins of one cycle. A group may span a share of its distance from the present,
        so that recent steps stay sharp, and a share of the cycle. It is finer where the baseline
        is learned, at the cycle's start, and where the load has changed, which is what teaches
        the clean law."""
        if not bins:
            return
        oldest, is_present = self.bins_of(index)[0], index == len(self.cycles) - 1
        span_h = (self.hours if is_present else self.cycles[index + 1].start_h) - oldest.hours
        results = max(self.count - oldest.start, tuning.CYCLE_BINS)
        growth = math.log(results / tuning.CYCLE_BINS) / tuning.RECENT_OCTAVES
        growth = max(growth, tuning.FINEST_GROWTH)
        widest_h = span_h / (tuning.CYCLE_BINS if is_present else tuning.EARLIER_CYCLE_BINS)
        group, size = [bins[0]], bins[0].size
        for this in bins[1:]:
            first = group[0]
            width_h = this.hours - first.hours + (this.width_h + first.width_h) / 2
            fits = size + this.size <= growth * (self.count - this.start) and width_h <= widest_h
            if fits and is_present and width_h > widest_h / 24:  # which is the least room
                room = min(max((first.hours - oldest.hours) / 2, widest_h / 8), widest_h)
                fits = width_h <= room / 3 or (
                    width_h <= room and _is_like(first.point, this.point)
                )
            if fits and not this.stepped and this.start not in edges:
                group.append(this)
                size += this.size
            else:
                yield group
                group, size = [this], this.size
        yield group


def _is_like(one: Point, other: Point) -> bool:
    spans = (one.hot_in - one.cold_in) / (other.hot_in - other.cold_in)
    flows = abs(one.hot_load - other.hot_load) + abs(one.cold_load - other.cold_load)
    return flows + abs(spans - 1) < 2 * tuning.LIKE_LOAD


def log_imbalance(solution: Solution) -> float:
    """Of the hot duty over the cold, either of which may be negative; NaN with only one."""
    if solution.misfit is None:
        return math.nan
    hot, cold = solution.duties["hot"], solution.duties["cold"]
    return math.log(max(hot, cold / 100) / max(cold, hot / 100))


class Solver:
    """Works readings out under the present site file."""

    def __init__(self, balance: HeatBalance) -> None:
        self.balance = balance
        model = balance.exchanger.clean.model
        self._surface = CleanSurface(model) if model else None
        given = balance.exchanger.clean.flow_exponent
        self.hot_film, self.cold_film = (
            log_film(s, given or tuning.FLOW_EXPONENT[0], bool(given) and not s.design_in)
            for s in (balance.hot, balance.cold)
        )

    def point(self, solution: Solution, convexity: float = 1.0) -> Point:
        values = solution.values
        hot_load, cold_load = math.log(solution.hot_load), math.log(solution.cold_load)
        hot_in, hot_out = values["hot_in"], values["hot_out"]
        cold_in, cold_out = values["cold_in"], values["cold_out"]
        hot_dp, cold_dp = values.get("hot_dp", 0.0), values.get("cold_dp", 0.0)
        k_0 = self._surface.coefficient(values) if self._surface else None
        return Point(
            convexity / solution.k_reconciled, solution.k_sigma, hot_load, cold_load,
            hot_in, hot_out, cold_in, cold_out, solution.duty, log_imbalance(solution),
            math.log(hot_dp) - FRICTION_EXPONENT * hot_load if hot_dp > 0 else math.nan,
            math.log(cold_dp) - FRICTION_EXPONENT * cold_load if cold_dp > 0 else math.nan,
            self.hot_film(hot_in, hot_out), self.cold_film(cold_in, cold_out),
            1 / k_0 if k_0 else math.nan,
        )  # fmt: skip

    def solution(self, pooled: Bin) -> Solution | None:
        outcome = self.balance.solve(pooled.readings, pooled.usual_imbalance)
        return outcome if isinstance(outcome, Solution) else None

    def derive(self, pooled: Bin) -> bool:
        """Gives a bin its point. False if the site file makes nothing of its readings."""
        if solution := self.solution(pooled):
            pooled.point = self.point(solution, pooled.convexity)
        return solution is not None

    def pool(self, group: list[Bin]) -> list[Bin]:
        """One bin that keeps the group's mean duties and its mean K against the clean K."""
        if len(group) == 1:
            return group
        sizes, hours, time, usual, warm_up, resumed = zip(*map(_pooled_fields, group), strict=True)
        first, last = group[0], group[-1]
        pooled = Bin(
            first.start, sum(sizes), round(_mean(hours, sizes), 7),
            _shortened(last.hours - first.hours + (last.width_h + first.width_h) / 2),
            round(_mean(time, sizes), 1), _mean_readings(group, sizes),
            round(_mean(usual, sizes), 5), 1.0, round(_mean(warm_up, sizes), 3), any(resumed),
            first.stepped,
        )  # fmt: skip
        solution = self.solution(pooled)
        if solution is None:  # the mean of possible readings is all but always possible
            return [max(group, key=attrgetter("size"))]
        points = [b.point for b in group] + [self.point(solution)]
        ratios, n = [p.resistance / p.model for p in points], tuning.FLOW_EXPONENT[0]
        if math.isnan(sum(ratios)):  # any clean law will do
            ratios = [
                p.resistance / (math.exp(-n * p.hot_load) + math.exp(-n * p.cold_load))
                for p in points
            ]
        pooled.convexity = _shortened(_mean(ratios[:-1], sizes) / ratios[-1])
        pooled.point = Point(pooled.convexity / solution.k_reconciled, *points[-1][1:])
        return [pooled]


def _mean(values: Iterable[float], weights: Sequence[float]) -> float:
    total: float = sum(map(mul, values, weights))
    return total / sum(weights)


def _mean_readings(group: Sequence[Bin], sizes: Sequence[float]) -> dict[str, float]:
    """Temperatures as if the flows were mixed, and flows and pressure drops against the load, so
    that neither a swinging load nor a signal that dropped out upsets the balance."""
    loads = {
        "hot": [math.exp(b.point.hot_load) for b in group],
        "cold": [math.exp(b.point.cold_load) for b in group],
    }
    means = {}
    for name in dict.fromkeys(chain.from_iterable([b.readings for b in group])):
        side, _, quantity = name.partition("_")
        if name in _TEMPERATURES:
            values = [b.readings.get(name) or getattr(b.point, name) for b in group]
            means[name] = round(_mean(values, list(map(mul, sizes, loads[side]))), 4)
            continue
        power = FRICTION_EXPONENT if quantity == "dp" else 1.0 if quantity == "flow" else 0.0
        own, total, whole = loads.get(side, sizes), 0.0, 0.0
        for b, load in zip(group, own, strict=True):
            if name in b.readings:
                total += b.size * b.readings[name]
                whole += b.size * load**power
        means[name] = _shortened(total / whole * _mean(own, sizes) ** power)
    return means


def _shortened(value: float) -> float:
    """Fewer digits halve what each snapshot writes to the card."""
    return float(f"{value:.6g}")
