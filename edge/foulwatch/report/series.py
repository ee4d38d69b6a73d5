"""Any number of points, thinned as they arrive to what a chart can show."""

import statistics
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
        self._width = 2.0**-16
        self._sums: dict[int, list[float]] = {}

    def add(self, x: float, y: float | None) -> None:
        if y is None:
            return
        if sums := self._sums.get(key := int(x // self._width)):
            sums[0] += 1
            sums[1] += x
            sums[2] += y
            return
        self._sums[key] = [1, x, y]
        while len(self._sums) > self._size:
            self._widen()

    def _widen(self) -> None:
        narrow, self._sums = self._sums, {}
        self._width *= 2
        for key, sums in narrow.items():
            other = self._sums.get(key // 2, (0, 0, 0))
            self._sums[key // 2] = [a + b for a, b in zip(sums, other, strict=True)]

    def points(self) -> list[Point]:
        return [Point(x / n, y / n) for _, (n, x, y) in sorted(self._sums.items())]


def usual_step(points: list[Point]) -> float:
    return statistics.median([b.x - a.x for a, b in pairwise(points)] or [0])


def unbroken_runs(points: list[Point]) -> list[list[Point]]:
    """The points, split at gaps: a line across one would show data that is not there."""
    longest = _GAP * usual_step(points)
    runs: list[list[Point]] = []
    for point in points:
        if not runs or point.x - runs[-1][-1].x > longest:
            runs.append([])
        runs[-1].append(point)
    return runs
