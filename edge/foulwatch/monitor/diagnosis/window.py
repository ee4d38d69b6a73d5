"""All that identification looks back on: recent results finely, old ones coarsely."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from foulwatch.thermal.balance import Solution
from foulwatch.thermal.baseline import CleanLaw

BLOCK = 3  # results; their median ignores a spike and keeps a step sharp
MAX_BINS = 36
FRICTION_EXPONENT = 1.8


class Point(NamedTuple):
    """One result, or the mean of several. A load is the log of a flow over its design value."""

    age_h: float
    r_f: float
    hot_load: float
    cold_load: float
    hot_in: float
    hot_out: float
    cold_in: float
    cold_out: float
    imbalance: float | None  # log of hot duty over cold duty
    hot_dp: float | None  # log of the pressure drop, corrected to the design flow
    cold_dp: float | None


class Bin(NamedTuple):
    start: int  # in blocks, as is the size
    size: int
    mean: Point


def point_of(solution: Solution, readings: Mapping[str, float], r_f: float, age_h: float) -> Point:
    values, duties = solution.values, solution.duties
    hot_load, cold_load = math.log(solution.hot_load), math.log(solution.cold_load)
    both = len(duties) == 2 and not solution.inferred
    hot_dp, cold_dp = readings.get("hot_dp", 0.0), readings.get("cold_dp", 0.0)
    return Point(
        age_h, r_f, hot_load, cold_load,
        values["hot_in"], values["hot_out"], values["cold_in"], values["cold_out"],
        _log_ratio(duties["hot"], duties["cold"]) if both else None,
        math.log(hot_dp) - FRICTION_EXPONENT * hot_load if 0 < hot_dp < math.inf else None,
        math.log(cold_dp) - FRICTION_EXPONENT * cold_load if 0 < cold_dp < math.inf else None,
    )  # fmt: skip


def _log_ratio(hot: float, cold: float) -> float:
    least = 0.01 * max(hot, cold)
    return math.log(max(hot, least) / max(cold, least))


def merged(first: Bin, second: Bin) -> Bin:
    size = first.size + second.size
    share = second.size / size
    # Fewer digits halve what each snapshot writes to the card.
    means = [
        b if a is None else a if b is None else float(f"{a + (b - a) * share:.6g}")
        for a, b in zip(first.mean, second.mean, strict=True)
    ]
    return Bin(first.start, size, Point._make(means))


@dataclass(slots=True)
class Window:
    bins: list[Bin] = field(default_factory=list)
    pending: list[Point] = field(default_factory=list)
    blocks: int = 0  # ever closed
    cycle_start: int = 0

    def add(self, point: Point, edges: Collection[int]) -> bool:
        """Whether that closed a block. No bin is merged across one of `edges`."""
        self.pending.append(point)
        if len(self.pending) < BLOCK:
            return False
        columns = zip(*self.pending, strict=True)
        median = Point._make([None if None in c else sorted(c)[BLOCK // 2] for c in columns])
        self.pending = []
        self.bins.append(Bin(self.blocks, 1, median))
        self.blocks += 1
        if len(self.bins) > MAX_BINS:
            self._merge_one(edges)
        return True

    def _merge_one(self, edges: Collection[int]) -> None:
        """The pair that is shortest for its age."""
        bins, now = self.bins, self.blocks
        best, least, before = 1, math.inf, bins[0].size
        for index in range(1, len(bins)):
            start, size, _ = bins[index]
            cost = (before + size) / (now - start)
            if cost < least and start != self.cycle_start and start not in edges:
                best, least = index, cost
            before = size
        bins[best - 1 : best + 1] = [merged(bins[best - 1], bins[best])]

    def begin_cycle(self) -> None:
        self.pending, self.cycle_start = [], self.blocks

    def forget(self, start: int, end: int) -> None:
        self.bins = [b for b in self.bins if not start <= b.start < end]

    def since(self, start: int) -> "Window":
        """The bins from `start` on, with the imbalance that they began with taken as none."""
        bins = [b for b in self.bins if b.start >= start]
        usual = (bins[0].mean.imbalance or 0.0) if bins else 0.0
        for index, (first, size, mean) in enumerate(bins):
            if mean.imbalance is not None:
                bins[index] = Bin(first, size, mean._replace(imbalance=mean.imbalance - usual))
        return Window(bins, [], self.blocks, self.cycle_start)

    def rebase(self, old: CleanLaw, new: CleanLaw) -> None:
        """Restate every R_f against another clean law."""

        def restated(point: Point) -> Point:
            loads = math.exp(point.hot_load), math.exp(point.cold_load)
            return point._replace(r_f=point.r_f + old.resistance(*loads) - new.resistance(*loads))

        self.bins = [b._replace(mean=restated(b.mean)) for b in self.bins]
        self.pending = list(map(restated, self.pending))
