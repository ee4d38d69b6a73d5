"""What the forecast network reads, and what it gives.

It reads the present cycle step by step, and a dozen simple estimates of the time left. It starts
from the soundest of them, `anchor`, and learns how far to move towards each of the others. With
earlier cycles the anchor is the engineer's rule of thumb (see precedents.py); without them it is
the site file's usual cycle, or else the mean rate so far. Every time is log(hours / unit).
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from foulwatch.inference import precedents
from foulwatch.inference.cycle import FLOOR, LEAST_GAP, STEPS, Curve, Shape, log_time

OUTPUT = "log_time_left_outlook"
SHAPE_STEPS = ("level", "shape", "growth")
SHAPE_ESTIMATES = ("by_half", "by_tail", "by_bend", "by_late_bend")
SHAPE_TRAITS = (
    *("gap", "rise", "latest", "roughness", "points", "watched", "age", "age_known"),
    *("bend", "misfit", "ceiling", "late_bend", "late_misfit", "late_ceiling"),
)
STEP_INPUTS = (*SHAPE_STEPS, *precedents.STEP_INPUTS)
ESTIMATES = (
    *SHAPE_ESTIMATES,
    *("by_unit", "by_origin", "by_growth", "by_power", "by_stated_age", "by_stated_level"),
    *precedents.ESTIMATES,
)
TRAITS = (
    *SHAPE_TRAITS,
    *("power", "power_misfit", "step_noise", "origin", "opening", "first_age", "zero_given"),
    *("stated", "stated_age"),
)
CYCLE_INPUTS = ("anchor", *ESTIMATES, *TRAITS, *precedents.TRAITS)
INPUTS = (*STEP_INPUTS, *CYCLE_INPUTS)

_BEFORE = np.maximum(np.arange(STEPS) - 1, 0)
_LEAST_GROWTH = 0.1  # limits, added to what has grown, so that a flat curve has a finite estimate
_POWERS = np.geomspace(0.2, 5, 41)
_POWER_CURVES = ((np.arange(2, STEPS) + 0.5) / STEPS) ** _POWERS[:, None]  # after the first hours
_POWER_MEANS = _POWER_CURVES.mean(1)
_POWER_CURVES -= _POWER_MEANS[:, None]
_POWER_NORMS = np.linalg.norm(_POWER_CURVES, axis=1)
_NO_PRECEDENT = dict.fromkeys((*precedents.STEP_INPUTS, *precedents.TRAITS), 0.0)


class Outputs(NamedTuple):
    """The 10, 50 and 90 % quantiles hold given that R_f, as it is measured, reaches the limit."""

    low: float
    median: float
    high: float
    never: float  # the log-odds that it does not
    # The 10 and 90 % quantiles for the deposit itself, which a wrong zero or a bias sets apart.
    true_low: float
    true_high: float


class Situation(NamedTuple):
    """What a forecast may know. R_f is in limits, and hours count from each cycle's cleaning."""

    curve: Curve
    earlier: Sequence[Curve] = ()  # oldest first, each of three points or more
    age_known: bool = True  # false: the hours count from the first sample
    is_restless: bool = False  # the load has moved
    usual_h: float | None = None  # the site file's `usual_cycle`
    is_zero_given: bool = True  # false: the clean K was learned, so R_f starts at 0 by its making
    ended: Curve | None = None  # the cycle before this one, be it a precedent or not


def describe(shape: Shape, situation: Situation) -> dict[str, Any]:
    """The features. Beside them, `unit_h` is the unit of the network's output, `end_h` the age
    that it counts from, and `new_pace` the likeliest recent change of pace."""
    age_known, level = situation.age_known, shape.tail.level
    age_h, gap = shape.end_h if age_known else shape.watched_h, max(1 - level, LEAST_GAP)
    habit = precedents.Habit(shape, situation.earlier) if age_known and situation.earlier else None
    stated_h = None if habit else situation.usual_h  # the first finished cycle replaces it
    # Minutes into a cycle, its usual length is a better yardstick than its own age.
    unit_h = max(age_h, 0.1 * (habit.usual_h if habit else stated_h or 0.0))
    power, misfit, by_power_h = _power_law(shape)
    hours = {
        "by_unit": unit_h,
        "by_power": by_power_h,
        "by_growth": shape.watched_h * gap / (max(level - shape.first, 0) + _LEAST_GROWTH),
    }
    if age_known:
        hours["by_origin"] = age_h * gap / (max(level, 0) + _LEAST_GROWTH)
    hours["anchor"] = hours["by_growth"]
    if stated_h:
        hours["anchor"] = hours["by_stated_level"] = stated_h * min(gap, 1)
        hours["by_stated_age"] = max(stated_h - age_h, 0.05 * stated_h)
    if habit:
        hours |= habit.estimates()
    features = dict.fromkeys(ESTIMATES, log_time(hours["anchor"] / unit_h))
    features |= {name: log_time(value / unit_h) for name, value in hours.items()}
    return {
        **features,
        **describe_shape(shape, age_known, unit_h),
        **(habit.traits() if habit else _NO_PRECEDENT),
        "new_pace": habit.change if habit else None,
        "step_noise": math.log(shape.step_noise + FLOOR),
        "power": math.log(power),
        "power_misfit": math.log((misfit + FLOOR) / max(shape.rise, 0.01)),
        "origin": math.asinh(shape.origin / 0.03),
        "opening": math.asinh((shape.levels[0] - shape.origin) / 0.03),
        "first_age": math.log(max(shape.start_h / max(age_h, 1e-12), 0) * age_known + 0.003),
        "zero_given": float(situation.is_zero_given),
        "stated": float(bool(stated_h)),
        "stated_age": math.asinh(2 * age_h / stated_h) if stated_h else 0.0,
    }


def _power_law(shape: Shape) -> tuple[float, float, float]:
    """Least squares of a + b·t^p, the falling-rate law if p < 1: p, the misfit, the hours left."""
    levels = shape.levels[2:]
    mean = float(levels.sum()) / levels.size
    along = _POWER_CURVES @ levels / _POWER_NORMS
    best = int(np.abs(along).argmax())
    power, size = float(_POWERS[best]), float(along[best] / _POWER_NORMS[best])
    squares = float(levels @ levels - levels.size * mean**2 - along[best] ** 2)
    misfit = math.sqrt(max(squares, 0) / levels.size)
    if size < FLOOR:
        return power, misfit, math.inf
    gap = max(1 - mean - size * (1 - float(_POWER_MEANS[best])), LEAST_GAP)
    return power, misfit, shape.watched_h * ((1 + gap / size) ** (1 / power) - 1)


def describe_shape(shape: Shape, age_known: bool, unit_h: float) -> dict[str, Any]:
    """What the present cycle shows by itself. Released bundles read these too."""
    age_h = shape.end_h if age_known else shape.watched_h
    watched, scale, level = shape.watched_h / unit_h, max(shape.rise, 0.01), shape.tail.level
    features: dict[str, Any] = {
        "unit_h": unit_h,
        "end_h": shape.end_h,
        "level": shape.levels,
        "shape": (shape.levels - level) / scale,
        "growth": np.arcsinh((shape.levels - shape.levels[_BEFORE]) * (STEPS / scale)),
        "by_half": log_time(watched * shape.half.time_to_limit()),
        "by_tail": log_time(watched * shape.tail.time_to_limit()),
        "gap": math.log(max(1 - level, LEAST_GAP)),
        "rise": math.log(shape.rise + FLOOR),
        "latest": math.asinh((shape.latest - level) * 10 / scale),
        "roughness": math.log(shape.roughness + FLOOR),
        "points": math.log(min(shape.points, 64)),
        "watched": math.log(max(shape.watched_h / age_h, 0.01)),
        "age": math.log(max(age_h / unit_h, 0.01)),
        "age_known": float(age_known),
    }
    for prefix, fit in (("", shape.bent), ("late_", shape.late_bent)):
        features[f"by_{prefix}bend"] = log_time(watched * fit.time_to_limit())
        features[f"{prefix}bend"] = math.asinh(fit.bend)
        features[f"{prefix}misfit"] = math.log((fit.misfit + FLOOR) / scale)
        features[f"{prefix}ceiling"] = math.asinh(10 * (min(max(fit.ceiling, 0), 3) - 1))
    return features
