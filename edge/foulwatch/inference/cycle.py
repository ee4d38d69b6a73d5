"""A cycle's curve of R_f, and its shape, free of its length and its units.

R_f is counted in limits, and the hours watched are pooled into equal steps, so that a day and two
years look alike.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

STEPS = 24
CURVE_POINTS, EARLIER_POINTS = 128, 24  # at the most, of this cycle and of an earlier one
LEAST_GAP = 0.005  # to the limit
FLOOR = 3e-4  # of the limit: anything finer counts as none

Array = NDArray[np.float64]

_PER_STEP = 8
_FINE = (np.arange(STEPS * _PER_STEP) + 0.5) / (STEPS * _PER_STEP)
_NEAREST, _FARTHEST = 0.002, 200.0  # bounds on an estimate, in units


class Curve(NamedTuple):
    """R_f over the limit, at two or more rising operating hours."""

    hours: Array
    levels: Array


def pooled(curve: Curve, points: int, weights: Array | None = None) -> Curve:
    """The curve's means over at most so many equal spans."""
    hours = curve.hours
    weights = np.ones_like(hours) if weights is None else weights
    spans = ((hours - hours[0]) * (points / (1.000001 * (hours[-1] - hours[0]) + 1e-12))).astype(
        int
    )
    totals = np.bincount(spans, weights)
    seen = totals > 0
    return Curve(*(np.bincount(spans, weights * x)[seen] / totals[seen] for x in curve))


class Fit(NamedTuple):
    """level + slope·(exp(bend·t) − 1)/bend, with t counted from the end, in lengths of the fit."""

    level: float
    slope: float
    bend: float
    misfit: float
    length: float  # as a share of the hours watched

    @property
    def ceiling(self) -> float:
        """The level that it tends to."""
        if self.slope <= 0:
            return self.level
        return self.level - self.slope / self.bend if self.bend < 0 else math.inf

    def time_to_limit(self) -> float:
        """As a share of the hours watched."""
        if self.slope <= 0:
            return math.inf
        straight = max(1 - self.level, LEAST_GAP) / self.slope
        if self.bend * straight <= -1:
            return math.inf
        return self.length * (
            math.log1p(self.bend * straight) / self.bend if self.bend else straight
        )


class _Fitter:
    """Least squares over the last steps, for every bend at once."""

    def __init__(self, steps: int, bends: Sequence[float] | Array = (0.0,)) -> None:
        t = (np.arange(steps) + 0.5) / steps - 1
        shapes = np.array([np.expm1(bend * t) / bend if bend else t for bend in bends])
        self._steps, self._bends, self._means = steps, list(map(float, bends)), shapes.mean(1)
        centred = shapes - self._means[:, None]
        self._norms = np.linalg.norm(centred, axis=1)
        self._directions = centred / self._norms[:, None]

    def __call__(self, levels: Array) -> Fit:
        recent = levels[-self._steps :]
        mean = float(recent.sum()) / self._steps
        centred = recent - mean
        along = self._directions @ centred
        best = int(np.abs(along).argmax())
        slope = float(along[best] / self._norms[best])
        misfit = math.sqrt(max(centred @ centred - along[best] ** 2, 0) / self._steps)
        level = mean - slope * float(self._means[best])
        return Fit(level, slope, self._bends[best], misfit, self._steps / STEPS)


_BENDS = np.sinh(np.arange(-75, 56) * 0.04)
_half, _late, _tail = _Fitter(STEPS // 2), _Fitter(STEPS * 2 // 3), _Fitter(STEPS // 6)
_whole = _Fitter(STEPS)
_bent, _late_bent = _Fitter(STEPS, _BENDS), _Fitter(STEPS * 2 // 3, _BENDS)


class Shape:
    """A curve in equal steps, and the simple fits to it."""

    def __init__(self, curve: Curve) -> None:
        self.start_h, self.end_h = float(curve.hours[0]), float(curve.hours[-1])
        self.watched_h = self.end_h - self.start_h
        self.curve, self.points = curve, len(curve.hours)
        fine = np.interp(self.start_h + self.watched_h * _FINE, *curve)
        self.levels = fine.reshape(STEPS, _PER_STEP).sum(1) / _PER_STEP
        self.first, self.latest = float(fine[:3].sum()) / 3, float(fine[-3:].sum()) / 3
        self.rise = float(self.levels.max() - self.levels.min())
        # The scatter of single points, were it white noise.
        kinks = np.abs(curve.levels[2:] + curve.levels[:-2] - 2 * curve.levels[1:-1])
        self.roughness = float(kinks.sum()) / (2 * max(kinks.size, 1))

    @cached_property
    def step_noise(self) -> float:
        """The scatter of the steps, by the median kink, which a bend or a flake does not move."""
        kinks = np.abs(self.levels[2:] + self.levels[:-2] - 2 * self.levels[1:-1])
        kinks.sort()
        return float(kinks[STEPS // 2]) / 1.8

    @cached_property
    def origin(self) -> float:
        """The level at age 0, by a line back from the first points. It tells a zero that is off
        from a deposit that formed in the first hours."""
        hours, levels = (column[:3].tolist() for column in self.curve)
        back = min(max(hours[0], 0) / (hours[-1] - hours[0] + 1e-12), 2)
        return float(levels[0] - back * (levels[-1] - levels[0]))

    @cached_property
    def whole(self) -> Fit:
        return _whole(self.levels)

    @cached_property
    def half(self) -> Fit:
        return _half(self.levels)

    @cached_property
    def late(self) -> Fit:
        return _late(self.levels)

    @cached_property
    def tail(self) -> Fit:
        return _tail(self.levels)

    @cached_property
    def bent(self) -> Fit:
        return _bent(self.levels)

    @cached_property
    def late_bent(self) -> Fit:
        return _late_bent(self.levels)


def log_time(units: float) -> float:
    """Of an estimate of the time left, which may be infinite."""
    return math.log(min(max(units, _NEAREST), _FARTHEST))
