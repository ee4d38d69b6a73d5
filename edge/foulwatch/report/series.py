"""Any number of points, thinned as they arrive to what a chart can show."""

import math
import statistics
from bisect import bisect
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

_GAP = 6  # times the usual step


class Point(NamedTuple):
    x: float
    y: float


class Series:
    """Means over equal stretches of x, which double in width whenever there are too many."""

    def __init__(self, size: int = 500) -> None:
        self._size = size
        self.width = 2.0**-16
        self._sums: dict[int, list[float]] = {}

    def add(self, x: float, y: float | None) -> None:
        if y is None:
            return
        if sums := self._sums.get(key := int(x // self.width)):
            sums[0] += 1
            sums[1] += x
            sums[2] += y
            return
        self._sums[key] = [1, x, y]
        while len(self._sums) > self._size:
            self._widen()

    def _widen(self) -> None:
        narrow, self._sums = self._sums, {}
        self.width *= 2
        for key, sums in narrow.items():
            other = self._sums.get(key // 2, (0, 0, 0))
            self._sums[key // 2] = [a + b for a, b in zip(sums, other, strict=True)]

    def points(self, before: float = math.inf) -> list[Point]:
        """Those whose stretches end by `before`."""
        stretches = (s for key, s in sorted(self._sums.items()) if (key + 1) * self.width <= before)
        return [Point(x / n, y / n) for n, x, y in stretches]


def scaled(points: Iterable[Point], size: float) -> list[Point]:
    return [Point(x, y / size) for x, y in points]


def setting_scale(good: list[Point], uncertain: list[Point]) -> list[float]:
    """The values that an axis must hold. A start-up's wild ones must not squeeze the rest flat."""
    values = sorted(point.y for point in uncertain)
    wild = len(values) // 5 if len(good) < 4 * len(values) else len(values)
    return [point.y for point in good] + values[wild : len(values) - wild]


def usual_step(points: list[Point]) -> float:
    return statistics.median([b.x - a.x for a, b in pairwise(points)] or [0])


def unbroken_runs(points: list[Point], breaks: Sequence[float] = ()) -> list[list[Point]]:
    """The points, split at gaps and at sorted `breaks`: a line across one would be made up."""
    longest = _GAP * usual_step(points)
    runs: list[list[Point]] = []
    for point in points:
        before = runs[-1][-1].x if runs else -math.inf
        if point.x - before > longest or bisect(breaks, before) != bisect(breaks, point.x):
            runs.append([])
        runs[-1].append(point)
    return runs
