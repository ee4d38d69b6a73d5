"""The training family: the simulator's fouling curves, as imperfect instruments would show them.

A whole plant costs a thousand times more to simulate than its curve, and the network sees only
the curve. So the limit, the errors of measurement and the sampling are drawn here, more widely
than simulated plants have them. So is each plant's regularity, which the network must learn to
read from its earlier cycles: some repeat to 1 %, and in others no two cycles are alike.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from foulwatch.inference.cycle import EARLIER_POINTS, Array, Curve
from foulwatch.inference.outlook import Situation
from foulwatch.monitor.tuning import EARLIER_CYCLES
from foulwatch_export.forecast.examples import Example
from foulwatch_sim import fouling
from foulwatch_sim.chance import log_uniform
from foulwatch_sim.fouling import AGES, HORIZON, LAWS, Fouling

_MOMENTS = (4, 2)  # drawn from a first cycle, and from a later one
_CYCLES = (1, 1, 1, 1, 1, 1, 2, 3, 4, 5, 7, 8)  # of a plant
_COMMONEST = ("falling_rate", "asymptotic", "linear")  # in plants; they are drawn twice as often
# Shares of the plants.
_TIDY, _DELAYED, _SPARSE, _UNTIDY, _LEARNED, _STATED = 0.18, 0.25, 0.1, 0.1, 0.3, 0.3
# Shares of the cycles.
_NEW_PACE, _NEW_REGIME, _NEW_PROCESS = 0.14, 0.04, 0.02
# Of the moments before a change of pace, this share is kept: the network needs many changes to
# learn to follow them, but must not come to expect one.
_KEPT_BEFORE_CHANGE = 0.25
_REGULAR = 0.1  # scatter within a cycle, under which a change gets one more moment soon after it


@dataclass(frozen=True)
class _Process:
    """How an exchanger fouls. Sizes are in limits, and scatters are shares of the pace."""

    law: Fouling
    limit: float  # the law's own is 1
    delay: float  # a long induction, beyond the law's own
    creep: float  # slow growth that does not wait for it
    habit: Array | None  # the curve that each cycle repeats; None: each is drawn anew
    between: float
    within: float
    memory: float  # of the scatter within a cycle, in cycles
    scales_rate: bool  # the scatter makes more deposit, not the same deposit sooner
    unrest: float  # how much load and chance move the deposit
    pace: float = 1.0


class _Instruments(NamedTuple):
    """Sizes are in limits."""

    is_zero_given: bool
    offset: float  # from a clean K that is off
    bias: float  # a share, which nothing in the curve gives away
    swing: float  # errors that follow the load
    noise: float  # of one result
    results: float  # in a cycle


class _Course(NamedTuple):
    """One cycle, at each of AGES."""

    deposit: Array
    read: Array  # by the instruments, without their passing errors
    shown: Array  # with the slower ones of those
    changes_at: float  # the age of a change of pace, or 0


def draw_examples(rng: Generator, laws: Sequence[str] = LAWS) -> Iterator[Example]:
    """Without end."""
    laws = [*laws, *(law for law in _COMMONEST if law in laws)]
    while True:
        yield from _plant(rng, laws)


def _plant(rng: Generator, laws: Sequence[str]) -> Iterator[Example]:
    is_tidy = rng.random() < _TIDY
    process, instruments = _draw_process(rng, laws, is_tidy), _draw_instruments(rng, is_tidy)
    partial_chance = (0, 0, 0, 0, 0, 0, 0, 0.3, 0.3, 0.8)[rng.integers(10)]
    policy, usual_end = rng.random(), rng.uniform(0.6, 1.2)
    earlier: list[Curve] = []
    for number in range(_CYCLES[rng.integers(len(_CYCLES))]):
        is_partial = rng.random() < partial_chance * (1 if number else 0.3)
        course = _draw_course(rng, process, instruments, is_partial * rng.uniform(0.1, 0.5))
        if not (number or instruments.is_zero_given):
            # A learned clean K takes in what was there by the first results.
            age = min(rng.uniform(0, 2) / instruments.results, 0.02)
            taken = float(np.interp(age, AGES, course.deposit) - course.deposit[0])
            instruments = instruments._replace(offset=instruments.offset - taken)
            course = course._replace(read=course.read - taken, shown=course.shown - taken)
        due_at = fouling.age_at(course.read, 1.0)
        if due_at is not None and due_at < 0.05:
            return
        end = due_at or rng.uniform(1, 3)
        for _ in range(_MOMENTS[bool(number)]):
            now = end * (
                rng.uniform(0.02, 1) if rng.random() < 0.94 else log_uniform(rng, 1e-3, 0.05)
            )
            if now > course.changes_at or rng.random() < _KEPT_BEFORE_CHANGE:
                stated = None if number else _stated_cycle(rng, process, due_at)
                yield _moment(rng, instruments, course, now, earlier, stated)
        after = course.changes_at + end * rng.uniform(0.07, 0.22)
        if earlier and course.changes_at and after < end and process.within < _REGULAR:
            yield _moment(rng, instruments, course, after, earlier, None)
        if policy < 0.65:  # cleaned at the limit, at any level, or by the calendar
            cleaned = end * rng.uniform(0.99, 1.01 + 0.2 * policy)
        else:
            cleaned = end * rng.uniform(0.6, 1.3) if policy < 0.85 else usual_end / process.pace
        earlier = [*earlier, _finished(rng, instruments, course, min(cleaned, HORIZON))]
        earlier = earlier[-EARLIER_CYCLES:]
        if (chance := rng.random()) < _NEW_PROCESS:
            process = _draw_process(rng, laws, is_tidy)
        elif chance < _NEW_PROCESS + _NEW_REGIME:
            process = replace(process, pace=log_uniform(rng, 0.5, 2))


def _draw_process(rng: Generator, laws: Sequence[str], is_tidy: bool) -> _Process:
    law = fouling.random_fouling(rng, laws)
    if is_tidy or rng.random() < 0.2:
        law = Fouling(law.law, law.bend, law.induction, scatter=law.scatter)
    limit = rng.uniform(0.55, 1.1) if rng.random() < 0.5 else 1.0
    if law.law == "levelling":
        law, limit = replace(law, pace=log_uniform(rng, 0.5, 3)), log_uniform(rng, 0.7, 2.2)
    is_delayed = not is_tidy and law.law != "levelling" and rng.random() < _DELAYED
    between = log_uniform(rng, 0.012, 0.35)
    process = _Process(
        law,
        limit,
        delay=is_delayed * rng.uniform(0.3, 0.8),
        creep=is_delayed * rng.uniform(0, 0.35),
        habit=None,
        between=between,
        within=min(between * log_uniform(rng, 0.3, 2.5), 0.5),
        memory=log_uniform(rng, 0.05, 0.6),
        scales_rate=rng.random() < 0.25,
        unrest=0.0 if is_tidy else between * log_uniform(rng, 0.03, 0.5),
    )
    if rng.random() < 0.65:
        return replace(process, habit=_draw_curve(rng, process, law))
    wander = law.wander * (between > 0.08)
    return replace(process, law=replace(law, scatter=between, wander=wander), between=0.0)


def _draw_instruments(rng: Generator, is_tidy: bool) -> _Instruments:
    is_zero_given, kind = rng.random() > _LEARNED, rng.random()
    off_by = log_uniform(rng, 0.1, 0.55) if kind < 0.17 else log_uniform(rng, 0.003, 0.06)
    if not is_zero_given:
        off_by = log_uniform(rng, 0.002, 0.03)
    results = log_uniform(rng, 4, 40) if rng.random() < _SPARSE else log_uniform(rng, 60, 3000)
    swing, noise = log_uniform(rng, 5e-4, 0.035), log_uniform(rng, 0.003, 0.12)
    if is_tidy:
        swing, noise = 0.0, log_uniform(rng, 1e-4, 0.05)
    elif rng.random() < _UNTIDY:
        swing, noise = log_uniform(rng, 0.02, 0.12), log_uniform(rng, 0.03, 0.25)
    elif results < 40:  # read by hand, at any load
        noise = log_uniform(rng, 0.01, 0.15)
    bias = rng.normal() * (0.006 + swing)
    return _Instruments(is_zero_given, off_by * rng.uniform(-1, 1), bias, swing, noise, results)


def _draw_curve(rng: Generator, process: _Process, law: Fouling) -> Array:
    law = replace(law, induction=max(law.induction, process.delay))
    creep = process.creep * AGES ** rng.uniform(0.4, 1.5) if process.creep else 0.0
    return (fouling.deposit(law, rng) + creep) / process.limit


def _draw_course(
    rng: Generator, process: _Process, instruments: _Instruments, residue: float
) -> _Course:
    curve = process.habit
    if curve is None:
        curve = _draw_curve(rng, process, fouling.next_cycle(process.law, rng))
    pace = np.exp(process.between * rng.normal() + process.within * _pattern(rng, process.memory))
    changes_at = rng.uniform(0.15, 0.85) / process.pace if rng.random() < _NEW_PACE else 0.0
    if changes_at:
        pace[changes_at < AGES] *= log_uniform(rng, 1.3, 3) ** (1 if rng.random() < 0.55 else -1)
    # What a partial cleaning leaves either lies under the new deposit, or is a head start.
    head_start = fouling.age_at(curve, residue) if residue and rng.random() < 0.4 else None
    if process.scales_rate:
        deposit = np.interp((head_start or 0) + process.pace * AGES, AGES, curve)
        deposit[1:] = deposit[0] + np.cumsum(np.diff(deposit) * pace[1:])
    else:
        ages = (head_start or 0) + (np.cumsum(pace) - pace[0]) * (process.pace * AGES[1])
        deposit = np.interp(ages, AGES, curve)
    deposit += 0.0 if head_start else residue
    if process.unrest:  # a random walk that forgets, since removal grows with the deposit
        fading = np.exp(-AGES * rng.uniform(0.3, 4))
        pushes = _pattern(rng, spacing := log_uniform(rng, 0.01, 0.2)) * AGES[1] / spacing**0.5
        deposit += process.unrest * fading * np.cumsum(pushes / fading)
    read = deposit * (1 + instruments.bias) + instruments.offset
    shown = read + instruments.swing * _pattern(rng, log_uniform(rng, 0.01, 0.3))
    return _Course(deposit, read, shown, changes_at)


def _pattern(rng: Generator, spacing: float) -> Array:
    """Random levels of unit size that last about `spacing`."""
    knots = np.cumsum(rng.exponential(spacing, int(HORIZON / spacing) + 2)) - spacing
    levels = rng.normal(size=knots.size)
    if rng.random() < 0.65:
        return np.asarray(np.interp(AGES, knots, levels))
    return np.asarray(levels[np.searchsorted(knots[:-1], AGES)])


def _stated_cycle(rng: Generator, process: _Process, due_at: float | None) -> float | None:
    """An engineer's `usual_cycle`: mostly near this cycle's life, and sometimes far from it."""
    if rng.random() > _STATED:
        return None
    life = due_at or log_uniform(rng, 0.3, 2)
    if rng.random() < 0.35:
        return life * log_uniform(rng, 0.2, 5)
    return life * math.exp(math.hypot(0.12, process.between) * rng.normal())


def _finished(rng: Generator, instruments: _Instruments, course: _Course, end: float) -> Curve:
    """A cycle as the history keeps it: means over uneven spans."""
    results = max(instruments.results * end, 3)
    points = min(int(results), int(rng.integers(EARLIER_POINTS * 2 // 3, EARLIER_POINTS + 1)))
    edges = np.concatenate([[0], np.cumsum(rng.uniform(0.6, 1.4, points))])
    edges *= end / edges[-1]
    means = np.diff(np.interp(edges, AGES, np.cumsum(course.shown) * AGES[1])) / np.diff(edges)
    errors = instruments.noise * math.sqrt(points / results) * rng.standard_t(6, points)
    return Curve((edges[1:] + edges[:-1]) / 2, means + errors)


def _moment(
    rng: Generator,
    instruments: _Instruments,
    course: _Course,
    now: float,
    earlier: Sequence[Curve],
    stated: float | None,
) -> Example:
    is_late = not earlier and rng.random() < 0.25
    start = now * rng.uniform(0.05, 0.95) if is_late else 0.0
    results = max(instruments.results * (now - start), 2)
    points = min(int(results), int(rng.integers(40, 100)))
    gaps = rng.uniform(0.4, 1.6, points) if rng.random() < 0.5 else np.ones(points)
    if results > points:  # the history is finest at its ends
        places = np.arange(points)
        finest = max(points / results, 0.4)
        gaps *= np.minimum(finest * 1.15 ** np.minimum(places[::-1], 3 * places), 1)
    sizes = np.maximum(gaps * (results / gaps.sum()), 1)
    gaps[0] *= rng.uniform(0, 1 if rng.random() < 0.5 else 2.5)
    if rng.random() < 0.08:  # an outage
        gaps[rng.integers(points)] += points * rng.uniform(0.05, 0.5)
    ages = start + (now - start) * np.cumsum(gaps) / gaps.sum()
    # A clean K that is assumed in mid-cycle takes in the deposit that is there.
    is_assumed = is_late and not instruments.is_zero_given
    absorbed = float(np.interp(start, AGES, course.read)) if is_assumed else 0.0
    errors = instruments.noise * rng.standard_t(6, points) / np.sqrt(sizes)
    age_known = bool(earlier) or rng.random() < (0.5 if is_late else 0.75)
    situation = Situation(
        Curve(ages, np.interp(ages, AGES, course.shown) - absorbed + errors),
        earlier,
        age_known,
        usual_h=stated,
        is_zero_given=instruments.is_zero_given or is_assumed,
    )
    due_at, limit_at = fouling.age_at(course.read, 1 + absorbed), fouling.age_at(course.deposit, 1)
    left, truly_left = ((at or math.inf) - now for at in (due_at or limit_at, limit_at or due_at))
    return Example.of(situation, left, truly_left)
