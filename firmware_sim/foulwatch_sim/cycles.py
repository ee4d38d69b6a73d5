"""A plant's life as cycles, each worked out to the horizon and then cut short by its cleaning.

So the time to the limit is known from a cycle's first row, even if it is cleaned early. Times are
seconds since the cleaning before the first cycle.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from foulwatch_sim import exchanger, fouling
from foulwatch_sim.fluids import Array
from foulwatch_sim.fouling import AGES, HORIZON
from foulwatch_sim.load import LoadHistory
from foulwatch_sim.spec import HOUR, Cleaning, Plant

_WORTH_CLEANING = 0.4  # limits; a cleaning by the calendar waits for this much deposit


@dataclass(frozen=True)
class Timetable:
    """Clock time against operating time, through the stops of one cycle."""

    clock: Array
    operating: Array

    def clock_at(self, operating: Array | float) -> Array:
        return np.asarray(np.interp(operating, self.operating, self.clock))

    def operating_at(self, clock: Array) -> Array:
        return np.interp(clock, self.clock, self.operating)

    def running_at(self, clock: Array) -> Array:
        """1 or 0. The knots after the first are, in turn, a stop and a start."""
        return (np.searchsorted(self.clock, clock, side="right") % 2).astype(np.float64)


@dataclass(frozen=True)
class Cycle:
    number: int
    start: float
    shutdown: float  # when it stops for its cleaning; `end`, if it is cleaned while running
    end: float
    timetable: Timetable
    deposit: Array  # in limits, at each of AGES
    limit_at: float | None  # operating time
    removed: float  # share of the deposit that its cleaning takes


def plan_cycles(plant: Plant, loads: LoadHistory, rng: Generator) -> Iterator[Cycle]:
    nominal, policy = plant.cycle_h * HOUR, plant.cleaning
    start = residue = 0.0
    for number in itertools.count(1):
        timetable = _timetable(plant, start, rng)
        deposit = residue + _grow(plant, loads, timetable, rng)
        age = cleaning_age(policy, deposit, rng)
        shutdown = float(timetable.clock_at(age * nominal))
        stop = policy.stop_length * nominal * rng.uniform(0.5, 1.5)
        end = shutdown + stop * (rng.random() < policy.stop_chance)
        partial = rng.uniform(0.5, 0.85)
        removed = partial if rng.random() < policy.partial_chance else 1.0
        limit_age = fouling.age_at(deposit, 1.0)
        limit_at = None if limit_age is None else limit_age * nominal
        yield Cycle(number, start, shutdown, end, timetable, deposit, limit_at, removed)
        start, residue = end, (1 - removed) * max(float(np.interp(age, AGES, deposit)), 0)


def cleaning_age(policy: Cleaning, deposit: Array, rng: Generator) -> float:
    due = fouling.age_at(deposit, rng.uniform(*policy.at))
    by_calendar = max(policy.after, fouling.age_at(deposit, _WORTH_CLEANING) or 0)
    return min(HORIZON if due is None else max(due, 0.1), by_calendar, HORIZON)


def _timetable(plant: Plant, start: float, rng: Generator) -> Timetable:
    nominal = plant.cycle_h * HOUR
    count = rng.poisson(plant.load.stops_per_cycle * HORIZON)
    stops = np.sort(rng.uniform(0.02, HORIZON, count)) * nominal
    operating = np.concatenate([[0], np.repeat(stops, 2), [(HORIZON + 1) * nominal]])
    idle = np.zeros_like(operating)
    idle[2:-1:2] = nominal * np.exp(rng.uniform(np.log(0.004), np.log(0.08), count))
    return Timetable(start + operating + np.cumsum(idle), operating)


def _grow(plant: Plant, loads: LoadHistory, timetable: Timetable, rng: Generator) -> Array:
    law = fouling.next_cycle(plant.fouling, rng)
    # A random moment of each step, so that the daily swing does not alias in a long cycle.
    moments = (AGES + AGES[1] * rng.random(AGES.size)) * plant.cycle_h * HOUR
    now, usual = loads.at(timetable.clock_at(moments)), exchanger.usual_inlets(plant)
    warmer = exchanger.wall_temperature(plant, *now) - exchanger.wall_temperature(plant, *usual)
    hot_fouls = plant.cold.fluid.changes_phase or plant.hot.dp_growth > plant.cold.dp_growth
    side = 0 if hot_fouls else 1
    shear = exchanger.friction(now[side]) / exchanger.friction(usual[side])
    heat = np.exp2(warmer / plant.doubling)
    return fouling.deposit_under_load(fouling.deposit(law, rng), law.removal, heat, shear)
