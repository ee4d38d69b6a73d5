"""What transmitters make of the true signals: bias, noise, quantisation and their faults."""

import numpy as np
from numpy.random import Generator

from foulwatch_sim.fluids import CELSIUS, Array
from foulwatch_sim.spec import Fault, Plant, is_temperature

DP_COARSENESS = 2.0  # a pressure drop is measured this many times worse than a flow


def design_value(plant: Plant, signal: str) -> float:
    """A flow, as its meter measures it, or a pressure drop."""
    side, _, quantity = signal.partition("_")
    stream = plant.streams[side]
    if quantity == "dp":
        return stream.dp or 0.0
    return stream.design_flow / float(stream.fluid.density(stream.inlet) if stream.by_volume else 1)


def severity(fault: Fault, hours: Array) -> Array:
    """From 0 before the fault to 1 once it is fully there."""
    grown = np.clip((hours - fault.start_h) / fault.ramp_h, 0, 1) if fault.ramp_h else 1.0
    return np.where((hours >= fault.start_h) & (hours < fault.end_h), grown, 0.0)


def fault_size(plant: Plant, kind: str, target: str, hours: Array) -> Array:
    faults = (f for f in plant.faults if (f.kind, f.target) == (kind, target))
    return sum((f.size * severity(f, hours) for f in faults), np.zeros_like(hours))


class Transmitter:
    def __init__(self, plant: Plant, signal: str, rng: Generator) -> None:
        self._plant, self._signal, self._rng = plant, signal, rng
        grade, self._is_temperature = plant.grade, is_temperature(signal)
        kind = 0 if self._is_temperature else 1
        coarseness = DP_COARSENESS if signal.endswith("_dp") else 1.0
        # A little inside the stated accuracy, which must cover quantisation too.
        self._bias = 0.85 * coarseness * grade.accuracy[kind] * rng.uniform(-1, 1)
        self._noise = coarseness * grade.noise[kind] * rng.uniform(0.6, 1.4)
        span = 1.0 if self._is_temperature else design_value(plant, signal)
        self._resolution = span * grade.resolution[kind]
        self._held: dict[Fault, float] = {}

    def read(self, true: Array, hours: Array) -> Array:
        """Readings of consecutive rows; NaN where the transmitter is out."""
        error = self._bias + self._noise * self._rng.normal(size=true.size)
        error += fault_size(self._plant, "drift", self._signal, hours)
        readings = true + error if self._is_temperature else true * (1 + error)
        if step := self._resolution:
            zero = CELSIUS if self._is_temperature else 0.0
            readings = zero + np.round((readings - zero) / step) * step
        for fault in self._plant.faults:
            if fault.target == self._signal and fault.kind in ("out", "frozen"):
                self._spoil(readings, fault, severity(fault, hours))
        return readings

    def _spoil(self, readings: Array, fault: Fault, severity: Array) -> None:
        if (rows := np.flatnonzero(severity)).size:
            stuck = np.nan if fault.kind == "out" else readings[rows[0]]
            readings[rows] = self._held.setdefault(fault, stuck)
