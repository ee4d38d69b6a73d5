"""The features of the first release's forecast network, which bundles tuned with it still read.

Its outputs are the 10, 50 and 90 % quantiles of log(time left / unit), given that the limit is
reached at all, and the log-odds that it never is.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from foulwatch.inference import outlook
from foulwatch.inference.cycle import LEAST_GAP, Array, Curve, Shape, log_time

OUTPUT = "log_time_left_quantiles"
_EARLIER_CYCLES = 3
# Today's history pools a cycle's end more coarsely than the first release did, so a cycle that
# reached its limit may seem to stop this much short of it.
_NEARLY = 0.9
_EARLIER_INPUTS = (
    *("by_earlier_age", "by_earlier_level"),
    *("earlier", "earlier_pace", "earlier_peak", "earlier_scatter"),
)
INPUTS = (*outlook.SHAPE_STEPS, *outlook.SHAPE_ESTIMATES, *outlook.SHAPE_TRAITS, *_EARLIER_INPUTS)


class _Precedent(NamedTuple):
    """An earlier cycle: the highest level so far at each hour, carried on to the limit."""

    hours: Array
    peaks: Array
    limit_h: float
    peak: float

    @classmethod
    def of(cls, curve: Curve) -> "_Precedent":
        shape = Shape(curve)
        hours, peaks = curve.hours, np.maximum.accumulate(curve.levels)
        peak = float(peaks[-1])
        if peak < 1:
            fit = shape.tail if peak > _NEARLY else shape.half
            beyond = min(fit.time_to_limit() * shape.watched_h, 4 * shape.end_h)
            hours, peaks = np.append(hours, shape.end_h + beyond), np.append(peaks, 1.0)
        return cls(hours, peaks, max(float(np.interp(1.0, peaks, hours)), 0.02 * shape.end_h), peak)


def describe(shape: Shape, age_known: bool, curves: Sequence[Curve]) -> dict[str, Any]:
    """The features, and as `unit_h` the unit of the network's output."""
    age_h = shape.end_h if age_known else shape.watched_h
    earlier = [_Precedent.of(curve) for curve in curves[-_EARLIER_CYCLES:]] if age_known else []
    unit_h = max([age_h, *(0.1 * cycle.limit_h for cycle in earlier)])
    features = dict.fromkeys(_EARLIER_INPUTS, 0.0)
    usual = sum(math.log(cycle.limit_h) for cycle in earlier) / max(len(earlier), 1)
    for cycle in earlier:
        level_h = float(np.interp(min(shape.tail.level, 1 - LEAST_GAP), cycle.peaks, cycle.hours))
        slack_h = 0.05 * cycle.limit_h
        for name, value in {
            "by_earlier_age": log_time(max(cycle.limit_h - age_h, slack_h) / unit_h),
            "by_earlier_level": log_time((cycle.limit_h - level_h) / unit_h),
            "earlier": math.sqrt(len(earlier)),
            "earlier_pace": math.log((age_h + slack_h) / (level_h + slack_h)),
            "earlier_peak": min(max(cycle.peak, 0), 1),
            "earlier_scatter": min(abs(math.log(cycle.limit_h) - usual), 1),
        }.items():
            features[name] += value / len(earlier)
    return outlook.describe_shape(shape, age_known, unit_h) | features
