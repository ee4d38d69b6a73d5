"""The forecast network's features: the shape of a cycle, free of its length and its units.

R_f is counted in limits, and the hours watched are pooled into equal steps, so that a day and two
years look alike. The network's outputs are the 10, 50 and 90 % quantiles of log(time left / unit),
given that the limit is reached at all, and the log-odds that it never is.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

OUTPUT = "log_time_left_quantiles"
STEPS = 24
EARLIER_CYCLES = 3
CURVE_POINTS, EARLIER_POINTS = 128, 24  # at the most, of this cycle and of an earlier one
STEP_INPUTS = ("level", "shape", "growth")
# Each is a simple estimate of log(time left / unit), for the network to weigh.
ESTIMATES = ("by_half", "by_tail", "by_bend", "by_late_bend", "by_earlier_age", "by_earlier_level")
CYCLE_INPUTS = (
    *ESTIMATES,
    *("gap", "rise", "latest", "roughness", "points", "watched", "age", "age_known"),
    *("bend", "misfit", "ceiling", "late_bend", "late_misfit", "late_ceiling"),
    *("earlier", "earlier_pace", "earlier_peak", "earlier_scatter"),
)
INPUTS = (*STEP_INPUTS, *CYCLE_INPUTS)

Array = NDArray[np.float64]

_PER_STEP = 8
_FINE = (np.arange(STEPS * _PER_STEP) + 0.5) / (STEPS * _PER_STEP)
_BEFORE = np.maximum(np.arange(STEPS) - 1, 0)
_NEAREST, _FARTHEST = 0.002, 200.0  # bounds on an estimate, in units
_LEAST_GAP = 0.005
_FLOOR = 3e-4  # of the limit: anything finer counts as none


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
        straight = max(1 - self.level, _LEAST_GAP) / self.slope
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
_bent, _late_bent = _Fitter(STEPS, _BENDS), _Fitter(STEPS * 2 // 3, _BENDS)


class Shape:
    """A curve in equal steps, and the simple fits to it."""

    def __init__(self, curve: Curve) -> None:
        self.start_h, self.end_h = float(curve.hours[0]), float(curve.hours[-1])
        self.watched_h = self.end_h - self.start_h
        self.points = len(curve.hours)
        fine = np.interp(self.start_h + self.watched_h * _FINE, *curve)
        self.levels = fine.reshape(STEPS, _PER_STEP).sum(1) / _PER_STEP
        self.latest = float(fine[-3:].sum()) / 3
        self.rise = float(self.levels.max() - self.levels.min())
        # The scatter of single points, were it white noise.
        kinks = np.abs(curve.levels[2:] + curve.levels[:-2] - 2 * curve.levels[1:-1])
        self.roughness = float(kinks.sum()) / (2 * max(kinks.size, 1))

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


class Precedent(NamedTuple):
    """An earlier cycle: the highest level so far at each hour, carried on to the limit."""

    hours: Array
    peaks: Array
    limit_h: float
    peak: float

    @classmethod
    def of(cls, curve: Curve) -> "Precedent":
        shape = Shape(curve)
        hours, peaks = curve.hours, np.maximum.accumulate(curve.levels)
        peak = float(peaks[-1])
        if peak < 1:
            beyond = min(shape.half.time_to_limit() * shape.watched_h, 4 * shape.end_h)
            hours, peaks = np.append(hours, shape.end_h + beyond), np.append(peaks, 1.0)
        return cls(hours, peaks, max(float(np.interp(1.0, peaks, hours)), 0.02 * shape.end_h), peak)


def describe(
    shape: Shape, age_known: bool, earlier: Sequence[Precedent] = ()
) -> tuple[dict[str, Any], float]:
    """The features, and the unit of the network's output in hours."""
    age_h = shape.end_h if age_known else shape.watched_h
    earlier = earlier[-EARLIER_CYCLES:] if age_known else ()
    # Minutes into a cycle, the earlier ones are a better yardstick than its own age.
    unit_h = max([age_h, *(0.1 * cycle.limit_h for cycle in earlier)])
    watched = shape.watched_h / unit_h
    scale = max(shape.rise, 0.01)
    level = shape.tail.level
    features: dict[str, Any] = {
        "level": shape.levels,
        "shape": (shape.levels - level) / scale,
        "growth": np.arcsinh((shape.levels - shape.levels[_BEFORE]) * (STEPS / scale)),
        "by_half": _log_time(watched * shape.half.time_to_limit()),
        "by_tail": _log_time(watched * shape.tail.time_to_limit()),
        "gap": math.log(max(1 - level, _LEAST_GAP)),
        "rise": math.log(shape.rise + _FLOOR),
        "latest": math.asinh((shape.latest - level) * 10 / scale),
        "roughness": math.log(shape.roughness + _FLOOR),
        "points": math.log(min(shape.points, 64)),
        "watched": math.log(max(shape.watched_h / age_h, 0.01)),
        "age": math.log(max(age_h / unit_h, 0.01)),
        "age_known": float(age_known),
    }
    for prefix, fit in (("", shape.bent), ("late_", shape.late_bent)):
        features[f"by_{prefix}bend"] = _log_time(watched * fit.time_to_limit())
        features[f"{prefix}bend"] = math.asinh(fit.bend)
        features[f"{prefix}misfit"] = math.log((fit.misfit + _FLOOR) / scale)
        features[f"{prefix}ceiling"] = math.asinh(10 * (min(max(fit.ceiling, 0), 3) - 1))
    return features | _describe_earlier(earlier, level, age_h, unit_h), unit_h


def _describe_earlier(
    earlier: Sequence[Precedent], level: float, age_h: float, unit_h: float
) -> dict[str, float]:
    features = dict.fromkeys((name for name in CYCLE_INPUTS if "earlier" in name), 0.0)
    usual = sum(math.log(cycle.limit_h) for cycle in earlier) / max(len(earlier), 1)
    for cycle in earlier:
        level_h = float(np.interp(min(level, 1 - _LEAST_GAP), cycle.peaks, cycle.hours))
        slack_h = 0.05 * cycle.limit_h
        for name, value in {
            "by_earlier_age": _log_time(max(cycle.limit_h - age_h, slack_h) / unit_h),
            "by_earlier_level": _log_time((cycle.limit_h - level_h) / unit_h),
            "earlier": math.sqrt(len(earlier)),
            "earlier_pace": math.log((age_h + slack_h) / (level_h + slack_h)),
            "earlier_peak": min(max(cycle.peak, 0), 1),
            "earlier_scatter": min(abs(math.log(cycle.limit_h) - usual), 1),
        }.items():
            features[name] += value / len(earlier)
    return features


def _log_time(units: float) -> float:
    return math.log(min(max(units, _NEAREST), _FARTHEST))
