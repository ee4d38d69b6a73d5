"""How a deposit will grow: in limits, against operating hours.

The forecast says when the limit comes, and this exchanger's own cycles say by which path. Doubt is
about the pace alone: each scenario is the same curve, run faster or slower.
"""

import math
from typing import NamedTuple

import numpy as np

from foulwatch.inference.cycle import Array, Curve
from foulwatch.monitor.survey import Seen, Survey
from foulwatch.monitor.windows import Spread

_SCENARIOS = (np.arange(20) + 0.5) / 20  # equally likely; two lie beyond the 90 % point
_FAR_H = 1e7
_STEPS = np.linspace(0, 1, 17)
# The log of one cycle's length over the usual one, at its 90 % point. Until cycles have shown
# better, they are taken to scatter by 15 %, the middle of the simulator's family.
_SCATTER, _SCATTER_WEIGHT = 0.19, 2.0
_UNFORESEEN = 0.5  # the same, where the usual cycle stands in for a forecast
_FADING = 0.8  # the weight of a cycle against the one after it
_BENDS = (1 / 3, 4.0)  # the rate now, over the mean rate from now to the limit
_LEVELS_OFF = 0.8  # of the gap to the limit: the most that a deposit with no date takes
_NEVER = Spread(math.inf, math.inf, math.inf)


class Course(NamedTuple):
    curve: Curve  # the median, from hour 0 on without end
    spread: Spread

    def levels(self, hours: Array) -> Array:
        """[scenario, hour]"""
        spread, paces = self.spread, np.ones(1)
        if 0 < spread.median < math.inf:
            paces = spread.median / np.array([spread.hours(odds) for odds in _SCENARIOS])
        return np.asarray(np.interp(paces[:, None] * hours, *self.curve))


class Courses(NamedTuple):
    present: Course  # from the last result on
    later: Course  # from any cleaning on
    is_foreseen: bool = True  # false: the usual cycle stands in for a forecast


def courses_of(survey: Survey, usual_cycle_s: float | None) -> Courses | None:
    """None if there is no forecast, no earlier cycle and no `usual_cycle`."""
    result = survey.result
    level = (result.r_f_trend or 0.0) / survey.usual.limit
    cycles = [_from_its_cleaning(seen, _carried_on(seen.curve)) for seen in survey.earlier]
    spread = _NEVER if result.forecast == "beyond_horizon" else Spread.of(result)
    if spread is None:
        if not cycles and not usual_cycle_s:
            return None
        stated = _line(0.0, 3600 / (usual_cycle_s or 1.0))
        later = _usual_course(cycles or [stated], 0.0)
        return Courses(_joined(later, level), later, is_foreseen=False)

    age_h = max(result.operating_h, 1e-3)
    seen = survey.present or Seen(Curve(np.zeros(1), np.full(1, min(level, 0.0))), True)
    past = seen.curve.hours < age_h
    so_far = Curve(
        np.append(seen.curve.hours[past], age_h), np.append(seen.curve.levels[past], level)
    )
    ahead = _ahead(so_far, spread.median)
    whole = Curve(
        np.append(so_far.hours, age_h + ahead.hours[1:]), np.append(so_far.levels, ahead.levels[1:])
    )
    doubt = 0.0
    if 0 < spread.median < math.inf:
        doubt = math.log((age_h + spread.median) / (age_h + spread.low))
    # A young cycle's forecast only repeats the earlier ones, and its curve adds nothing to theirs.
    if not cycles or level > 0.3 or spread is _NEVER:
        cycles.append(_from_its_cleaning(seen, whole))
    return Courses(Course(ahead, spread), _usual_course(cycles, doubt / len(cycles)))


def _line(level: float, slope: float) -> Curve:
    return Curve(np.array([0.0, _FAR_H]), np.array([level, level + slope * _FAR_H]))


def _late_slope(curve: Curve) -> float:
    """Over the last half of the hours."""
    span_h = float(curve.hours[-1] - curve.hours[0])
    if span_h <= 0:
        return 0.0
    steps = np.linspace(-0.25, 0.25, 25)
    levels = np.interp(curve.hours[0] + span_h * (0.75 + steps), *curve)
    return max(float(levels @ steps / (steps @ steps)) / span_h, 0.0)


def _carried_on(curve: Curve, slope: float | None = None) -> Curve:
    slope = _late_slope(curve) if slope is None else slope
    far = curve.levels[-1] + slope * _FAR_H
    return Curve(np.append(curve.hours, curve.hours[-1] + _FAR_H), np.append(curve.levels, far))


def _ahead(so_far: Curve, left_h: float) -> Curve:
    """From now on: it leaves at today's rate, and bends so as to meet the limit on time."""
    level, age_h, slope = float(so_far.levels[-1]), float(so_far.hours[-1]), _late_slope(so_far)
    if left_h <= 0:
        return _line(max(level, 1.0), max(slope, 0.2 / age_h))
    level = min(level, 0.995)
    if math.isinf(left_h):
        rise = min(slope * age_h, _LEVELS_OFF * (1 - level))
        return _carried_on(Curve(4 * age_h * _STEPS, level - rise * np.expm1(-4 * _STEPS)), 0.0)
    mean_rate = (1 - level) / left_h
    bend = min(max(slope / mean_rate, _BENDS[0]), _BENDS[1]) if age_h > left_h / 10 else 1.0
    levels = level + (1 - level) * bend * _STEPS / (1 + (bend - 1) * _STEPS)
    return _carried_on(Curve(left_h * _STEPS, levels), mean_rate / bend)


def _from_its_cleaning(seen: Seen, whole: Curve) -> Curve:
    """Where its start went unwatched, a cycle is taken to have begun clean."""
    hours, levels = whole
    first, watched_h = float(levels[0]), float(hours[-2] - hours[0])
    if not seen.is_age_known:
        rate = (levels[-2] - first) / watched_h if watched_h > 0 else 0.0
        hours = hours - hours[0] + (max(first, 0.0) / rate if rate > 0 else 0.0)
    if hours[0] > 0.1 * seen.curve.hours[-1]:
        return Curve(np.append(0.0, hours), np.append(min(first, 0.0), levels))
    return Curve(hours, levels)


def _limit_h(curve: Curve) -> float:
    """When it passes the limit for good."""
    under = np.flatnonzero(curve.levels < 1)
    if not under.size or under[-1] == curve.levels.size - 1:
        return math.inf if under.size else 0.0
    around = slice(under[-1], under[-1] + 2)
    return float(np.interp(1.0, curve.levels[around], curve.hours[around]))


def _usual_course(cycles: list[Curve], doubt: float) -> Course:
    """The mean of these cycles, the later ones counting more."""
    weights = _FADING ** np.arange(len(cycles))[::-1]
    hours = np.unique(np.concatenate([[0.0], *(cycle.hours for cycle in cycles)]))
    levels = np.average([np.interp(hours, *cycle) for cycle in cycles], axis=0, weights=weights)
    if levels[0] > 0.9:  # no cleaning has helped, but a plan must suppose that the next one will
        levels = levels - levels[0]
    usual = Curve(hours, levels)
    if math.isinf(limit_h := _limit_h(usual)):
        return Course(usual, _NEVER)
    # Cycles are compared by their deposit at half time, which most were watched for.
    half = np.log([max(float(np.interp(limit_h / 2, *cycle)), 0.2) for cycle in cycles])
    squares = 1.28**2 * float(((half - half.mean()) ** 2).sum()) + _SCATTER_WEIGHT * _SCATTER**2
    width = math.exp(math.sqrt(squares / (len(cycles) - 1 + _SCATTER_WEIGHT) + doubt**2))
    return Course(usual, Spread(limit_h / width, limit_h, limit_h * width))


def _joined(usual: Course, level: float) -> Course:
    """The usual course, from where it has this deposit."""
    hours, levels = usual.curve
    peaks = np.maximum.accumulate(levels)
    start_h = float(np.interp(min(level, 0.99), peaks, hours)) if level < peaks[-1] else hours[-2]
    later = np.append(start_h, hours[hours > start_h])
    curve = Curve(later - start_h, np.interp(later, hours, levels))
    left_h, width = _limit_h(curve), math.exp(_UNFORESEEN)
    return Course(curve, Spread(left_h / width, left_h, left_h * width))
