"""The training family: the simulator's fouling curves, as imperfect instruments would show them.

A whole plant costs a thousand times more to simulate than its curve, and the network sees only
the curve. So the limit, the errors of measurement and the sampling are drawn here, more widely
than simulated plants have them.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from foulwatch.inference.cycle import CURVE_POINTS, EARLIER_POINTS, Array, Curve, Precedent, Shape
from foulwatch_export.forecast.examples import Example
from foulwatch_sim import fouling
from foulwatch_sim.fouling import AGES, HORIZON, LAWS, Fouling

_MOMENTS_PER_CYCLE = 5
_TIDY_SHARE = 0.18
_DELAYED_SHARE = 0.25


@dataclass(frozen=True)
class _Exchanger:
    """Sizes are in limits."""

    law: Fouling
    limit: float  # the law's own is 1
    offset: float  # of the measurement, from a clean K that is off
    partial_chance: float  # that a cleaning leaves some deposit on
    unrest: float  # how much load and chance move the deposit
    bias: float  # of the measurement, which nothing in the curve gives away
    swing: float  # errors that follow the load
    noise: float
    delay: float = 0.0  # a long induction, beyond the law's own
    creep: float = 0.0  # slow growth that does not wait for it


class _Course(NamedTuple):
    """One cycle, at each of AGES."""

    deposit: Array
    measured: Array


def draw_examples(rng: Generator, laws: Sequence[str] = LAWS) -> Iterator[Example]:
    """Without end."""
    while True:
        exchanger = _draw_exchanger(rng, laws)
        earlier: list[Precedent] = []
        for _ in range(rng.choice((1, 2, 4), p=(0.6, 0.25, 0.15))):
            partial = rng.random() < exchanger.partial_chance * (1 if earlier else 0.3)
            deposit = _draw_deposit(rng, exchanger) + partial * rng.uniform(0.1, 0.5)
            due_at = fouling.age_at(deposit + max(exchanger.offset, 0), 1.0)
            if due_at is not None and due_at < 0.05:
                break
            end = due_at or rng.uniform(1, 3)
            course = _Course(deposit, _measured(rng, exchanger, deposit))
            for _ in range(_MOMENTS_PER_CYCLE):
                yield _draw_moment(rng, exchanger, course, end, earlier)
            cleaned = min(end * rng.uniform(*((1, 1.1) if rng.random() < 0.6 else (0.6, 1.3))), 4)
            ages = (np.arange(EARLIER_POINTS) + 0.5) * (cleaned / EARLIER_POINTS)
            earlier.append(Precedent.of(_sampled(rng, course.measured, ages, exchanger.noise / 2)))
            if rng.random() < 0.08:  # the process has changed
                exchanger = _draw_exchanger(rng, laws)


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return low * math.exp(rng.random() * math.log(high / low))


def _draw_exchanger(rng: Generator, laws: Sequence[str]) -> _Exchanger:
    law = fouling.random_fouling(rng, laws)
    tidy = rng.random() < _TIDY_SHARE
    if tidy:
        plain = [name for name in ("linear", "asymptotic", "levelling", law.law) if name in laws]
        law = Fouling(rng.choice(plain), law.bend, law.induction, scatter=law.scatter / 2)
    limit = rng.uniform(0.55, 1.1) if rng.random() < 0.5 else 1.0
    if law.law == "levelling":
        law, limit = replace(law, pace=_log_uniform(rng, 0.5, 3)), _log_uniform(rng, 0.7, 2.2)
    off_by = _log_uniform(rng, 0.12, 0.55) if rng.random() < 0.27 else _log_uniform(rng, 0.01, 0.1)
    offset, partial = off_by * rng.uniform(-1, 1), rng.choice((0, 0.3, 0.8), p=(0.6, 0.3, 0.1))
    if tidy:
        return _Exchanger(law, limit, offset, partial, 0, 0.01, 0, _log_uniform(rng, 1e-4, 0.03))
    delayed = law.law != "levelling" and rng.random() < _DELAYED_SHARE
    return _Exchanger(
        replace(law, scatter=law.scatter * rng.choice((1, 2), p=(0.8, 0.2))),
        limit,
        offset,
        partial,
        unrest=_log_uniform(rng, 0.003, 0.12),
        bias=_log_uniform(rng, 0.015, 0.08),
        swing=_log_uniform(rng, 0.001, 0.04),
        noise=_log_uniform(rng, 0.001, 0.06),
        delay=delayed * rng.uniform(0.3, 0.8),
        creep=delayed * rng.uniform(0, 0.35),
    )


def _draw_deposit(rng: Generator, exchanger: _Exchanger) -> Array:
    law = fouling.next_cycle(exchanger.law, rng)
    law = replace(law, induction=max(law.induction, exchanger.delay))
    creep = exchanger.creep * AGES ** rng.uniform(0.4, 1.5)
    deposit = (fouling.deposit(law, rng) + creep) / exchanger.limit
    # A random walk that forgets, since removal grows with the deposit.
    fading = np.exp(-AGES * rng.uniform(0.3, 4))
    pushes = _pattern(rng, _log_uniform(rng, 0.01, 0.2), walk=True)
    return deposit + exchanger.unrest * fading * np.cumsum(pushes / fading)


def _pattern(rng: Generator, spacing: float, walk: bool = False) -> Array:
    """Random levels of unit size that last about `spacing`; or the steps of a unit random walk."""
    knots = np.cumsum(rng.exponential(spacing, int(HORIZON / spacing) + 2)) - spacing
    levels = rng.normal(size=knots.size) * (AGES[1] / math.sqrt(spacing) if walk else 1)
    if rng.random() < 0.5:
        return np.asarray(np.interp(AGES, knots, levels))
    return np.asarray(levels[np.searchsorted(knots[:-1], AGES)])


def _measured(rng: Generator, exchanger: _Exchanger, deposit: Array) -> Array:
    swing = exchanger.swing * _pattern(rng, _log_uniform(rng, 0.01, 0.3))
    return deposit * (1 + exchanger.bias * rng.normal()) + exchanger.offset + swing


def _sampled(rng: Generator, measured: Array, ages: Array, noise: float) -> Curve:
    errors = noise * rng.standard_t(6, ages.size)
    return Curve(ages, np.interp(ages, AGES, measured) + errors)


def _draw_moment(
    rng: Generator,
    exchanger: _Exchanger,
    course: _Course,
    end: float,
    earlier: Sequence[Precedent],
) -> Example:
    now = end * (rng.uniform(0.02, 1) if rng.random() < 0.93 else _log_uniform(rng, 0.001, 0.05))
    late = not earlier and rng.random() < 0.3
    start = now * rng.uniform(0.05, 0.95) if late else 0.0
    if rng.random() < 0.25:
        points = int(_log_uniform(rng, 2, CURVE_POINTS / 2))
    else:
        points = int(rng.integers(CURVE_POINTS // 2, CURVE_POINTS))
    gaps = rng.uniform(0.4, 1.6, points) if rng.random() < 0.3 else np.ones(points)
    gaps[0] *= rng.random()
    if rng.random() < 0.1:  # an outage
        gaps[rng.integers(points)] += points * rng.uniform(0.05, 0.5)
    ages = start + (now - start) * np.cumsum(gaps) / gaps.sum()
    # A clean K that is learned in mid-cycle takes in the deposit that is there.
    absorbed = float(np.interp(start, AGES, course.measured)) if late and rng.random() < 0.3 else 0
    shape = Shape(_sampled(rng, course.measured - absorbed, ages, exchanger.noise))
    age_known = bool(earlier) or rng.random() < (0.5 if late else 0.7)
    due_at = fouling.age_at(course.deposit + (exchanger.offset - absorbed), 1.0)
    limit_at = fouling.age_at(course.deposit, 1.0)
    left, truly_left = ((at or math.inf) - now for at in (due_at or limit_at, limit_at or due_at))
    return Example.of(shape, age_known, earlier, left, truly_left)
