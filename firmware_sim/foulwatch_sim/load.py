"""Flows and inlet temperatures as functions of time, whatever the rate at which they are read."""

import numpy as np
from numpy.random import Generator

from foulwatch_sim.exchanger import Inlet
from foulwatch_sim.fluids import Array
from foulwatch_sim.spec import DAY, HOUR, Plant, Stream

_KNOTS = 1024  # each random pattern repeats after this many events


class _Pattern:
    """Random levels, within ±1, that change at random times."""

    def __init__(self, rng: Generator, spacing: float) -> None:
        self._times = np.concatenate([[0], np.cumsum(spacing * rng.uniform(0.2, 1.8, _KNOTS))])
        self._levels = np.resize(rng.uniform(-1, 1, _KNOTS), _KNOTS + 1)

    def gliding(self, time: Array) -> Array:
        return np.asarray(np.interp(time % self._times[-1], self._times, self._levels))

    def held(self, time: Array) -> tuple[Array, Array]:
        """The last level, and the time until the next."""
        within = time % self._times[-1]
        index = np.searchsorted(self._times[:-1], within, side="right")
        return self._levels[index - 1], self._times[index] - within


class _Feed:
    def __init__(self, plant: Plant, stream: Stream, rng: Generator) -> None:
        load, cycle = plant.load, plant.cycle_h * HOUR
        self._stream, self._load = stream, load
        self._phases = rng.uniform(0, 2 * np.pi, 2)
        self._drift = _Pattern(rng, cycle * rng.uniform(0.1, 0.6))
        self._warmth = _Pattern(rng, cycle * rng.uniform(0.05, 0.5))
        self._steps = _Pattern(rng, 2 * cycle / max(load.steps_per_cycle, 1e-6))
        self._dips = _Pattern(rng, 2 * cycle / max(load.dips_per_cycle, 1e-6))
        self._dip_length = min(cycle * rng.uniform(0.004, 0.02), DAY)

    def at(self, time: Array, throughput: Array) -> Inlet:
        load = self._load
        flow_day, warm_day = (np.sin(2 * np.pi * time / DAY + phase) for phase in self._phases)
        steps = 0.6 * throughput + 0.6 * self._steps.held(time)[0]
        swing = load.daily * flow_day + load.drift * self._drift.gliding(time) + load.step * steps
        depth, until_over = self._dips.held(time)
        dip = np.where(until_over < self._dip_length, 0.425 + 0.175 * depth, 0)
        warmth = 0.3 * warm_day + 0.55 * self._warmth.gliding(time) + 0.15 * throughput
        return Inlet(
            self._stream.usual_load * np.exp(swing) * (1 - dip),
            self._stream.inlet + load.inlet_swing * warmth,
        )


class LoadHistory:
    """Each side moves on its own, and both follow the steps of the plant's throughput."""

    def __init__(self, plant: Plant, rng: Generator) -> None:
        spacing = 2 * plant.cycle_h * HOUR / max(plant.load.steps_per_cycle, 1e-6)
        self._throughput = _Pattern(rng, spacing)
        self._hot, self._cold = _Feed(plant, plant.hot, rng), _Feed(plant, plant.cold, rng)

    def at(self, time: Array) -> tuple[Inlet, Inlet]:
        throughput = self._throughput.held(time)[0]
        return self._hot.at(time, throughput), self._cold.at(time, throughput)
