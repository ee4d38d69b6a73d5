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
_OWN_COURSE = 0.35  # the same, where it only tempers one
_NEAR_LIMIT = 0.8  # limits: after a cycle that got so far, the forecast stands alone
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
    cycles = list(map(_from_its_cleaning, survey.earlier))
    spread = _NEVER if result.forecast == "beyond_horizon" else Spread.of(result)
    if spread is None:
        if not cycles and not usual_cycle_s:
            return None
        stated = Curve(np.array([0.0, (usual_cycle_s or 0.0) / 3600]), np.array([0.0, 1.0]))
        later = _usual_course(cycles or [stated])
        return Courses(_joined(later, level, _UNFORESEEN), later, is_foreseen=False)

    age_h = max(result.operating_h, 1e-3)
    seen = survey.present or Seen(Curve(np.zeros(1), np.full(1, min(level, 0.0))), True)
    past = seen.curve.hours < age_h
    so_far = Curve(
        np.append(seen.curve.hours[past], age_h), np.append(seen.curve.levels[past], level)
    )
    own = _from_its_cleaning(Seen(so_far, seen.is_age_known))
    furthest = max((float(cycle.levels[-1]) for cycle in cycles), default=-math.inf)
    if level >= furthest:  # no earlier cycle shows what follows, so the forecast must
        ahead = _ahead(so_far, spread.median)
        whole = Curve(
            np.append(own.hours, own.hours[-1] + ahead.hours[1:-1]),
            np.append(own.levels, ahead.levels[1:-1]),
        )
        has_date = 0 < spread.median < math.inf
        doubt = math.log((age_h + spread.median) / (age_h + spread.low)) if has_date else 0.0
        end_slope = (ahead.levels[-1] - ahead.levels[-2]) / _FAR_H
        later = _usual_course([*cycles, whole], doubt / (len(cycles) + 1), end_slope)
    else:
        later = _usual_course([*cycles, own] if survey.present else cycles)
        last = max(float(cycles[-1].levels[-1]), level)
        spread = _tempered(spread, _joined(later, level, _OWN_COURSE).spread, last)
    return Courses(Course(_ahead(so_far, spread.median), spread), later)


def _tempered(forecast: Spread, usual: Spread, reached: float) -> Spread:
    """The forecast leans on the length of the last cycles. Where those were cut short to save
    heat, it expects the limit too soon, and a plan that believed it would clean ever more often.
    So while the deposit is thin, and the last cycle's was too, the usual course has a say."""
    if not forecast.median < usual.median < math.inf or forecast.median <= 0:
        return forecast
    trust = min(max(reached, 0.0) / _NEAR_LIMIT, 1.0) ** 2
    return Spread(*(a**trust * b ** (1 - trust) for a, b in zip(forecast, usual, strict=True)))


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


def _from_its_cleaning(seen: Seen) -> Curve:
    """Where its start went unwatched, a cycle is taken to have begun clean."""
    hours, levels = seen.curve
    first, rise = float(levels[0]), float(levels[-1] - levels[0])
    if not seen.is_age_known:
        hours = hours - hours[0]
        hours = hours + hours[-1] * min(max(first, 0.0) / max(rise, 0.01), 20)
    if hours[0] > 0.1 * hours[-1]:
        return Curve(np.append(0.0, hours), np.append(min(first, 0.0), levels))
    return Curve(hours, levels)


def _limit_h(curve: Curve) -> float:
    """When it passes the limit for good."""
    under = np.flatnonzero(curve.levels < 1)
    if not under.size or under[-1] == curve.levels.size - 1:
        return math.inf if under.size else 0.0
    around = slice(under[-1], under[-1] + 2)
    return float(np.interp(1.0, curve.levels[around], curve.hours[around]))


def _usual_course(cycles: list[Curve], doubt: float = 0.0, slope: float | None = None) -> Course:
    """At each age it grows as the cycles that got so old did, the later ones counting more. Past
    the oldest it goes on at `slope`, or else as it has of late."""
    weights = _FADING ** np.arange(len(cycles))[::-1, None]
    hours = np.unique(np.concatenate([[0.0], *(cycle.hours for cycle in cycles)]))
    each = np.array([np.interp(hours, *cycle) for cycle in cycles])
    running = weights * (hours <= np.array([[cycle.hours[-1]] for cycle in cycles]))
    levels = np.cumsum((np.diff(each, prepend=0) * running).sum(axis=0) / running.sum(axis=0))
    if levels[0] > 0.9:  # no cleaning has helped, but a plan must suppose that the next one will
        levels = levels - levels[0]
    usual = _carried_on(Curve(hours, levels), slope)
    if math.isinf(limit_h := _limit_h(usual)):
        return Course(usual, _NEVER)
    # A cycle's pace is its deposit over the usual one, by its end or by the limit.
    ends = [min(float(cycle.hours[-1]), limit_h) for cycle in cycles]
    own = [np.interp(end, *cycle) for end, cycle in zip(ends, cycles, strict=True)]
    paces = np.log(np.maximum(own, 0.3) / np.maximum(np.interp(ends, *usual), 0.3))
    squares = 1.28**2 * float(paces @ paces) + _SCATTER_WEIGHT * _SCATTER**2
    width = math.exp(math.sqrt(squares / (len(cycles) - 1 + _SCATTER_WEIGHT) + doubt**2))
    return Course(usual, Spread(limit_h / width, limit_h, limit_h * width))


def _joined(usual: Course, level: float, log_width: float) -> Course:
    """The usual course, from where it has this deposit."""
    hours, levels = usual.curve
    peaks = np.maximum.accumulate(levels)
    start_h = float(np.interp(min(level, 0.99), peaks, hours)) if level < peaks[-1] else hours[-2]
    later = np.append(start_h, hours[hours > start_h])
    curve = Curve(later - start_h, np.interp(later, hours, levels))
    left_h, width = _limit_h(curve), math.exp(log_width)
    return Course(curve, Spread(left_h / width, left_h, left_h * width))
