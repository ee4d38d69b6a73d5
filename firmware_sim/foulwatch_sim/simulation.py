"""Runs a plant: rows of readings, with the truth beside them. A spec always gives the same rows."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from foulwatch.records import Sample
from foulwatch_sim import exchanger
from foulwatch_sim.cycles import Cycle, plan_cycles
from foulwatch_sim.exchanger import Inlet
from foulwatch_sim.fluids import CELSIUS, Array
from foulwatch_sim.fouling import AGES
from foulwatch_sim.load import LoadHistory
from foulwatch_sim.spec import HOUR, Plant, is_temperature
from foulwatch_sim.transmitters import Transmitter, fault_size, severity

_BLOCK = 512  # rows worked out at once
_AMBIENT = CELSIUS + 20
_COOLING_LAGS = 30  # a stopped exchanger cools this many times slower than a running one settles
_INLET_LAGS = 0.1


class Truth(NamedTuple):
    signals: dict[str, float]
    k_f: float | None  # over the whole area, blocked or not; None while stopped, as are the next 2
    k_0: float | None  # clean and unblocked, at the metered flows
    duty: float | None
    r_f: float  # of the deposit alone
    r_f_limit: float
    operating_h: float  # since the last cleaning
    time_to_limit_h: float | None  # operating hours; 0 once reached; None if not within 4 cycles
    cycle: int
    running: bool
    cleaned: float  # on the first row after a cleaning, the share of the deposit it took; else 0
    blockage: float  # K·F over what it would be with every channel open
    leak: float  # kg/s
    faults: tuple[str, ...]  # those that stand, such as `leak` and `drift:hot_in`


class Row(NamedTuple):
    time: float  # seconds since 1970
    readings: dict[str, float]  # SI, flows as metered; a transmitter that is out is absent
    truth: Truth


def to_sample(row: Row) -> Sample:
    return Sample(row.time, dict(row.readings))


def simulate(plant: Plant) -> Iterator[Row]:
    return _Run(plant).rows()


def last_cleaned(plant: Plant) -> float:
    """The time of the cleaning before the first row."""
    return plant.start_time - _Run(plant).origin


class _Run:
    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        load_rng, cycle_rng, *signal_rngs = (
            np.random.default_rng([plant.seed, part]) for part in range(2 + len(plant.signals))
        )
        self._loads = LoadHistory(plant, load_rng)
        cycles = plan_cycles(plant, self._loads, cycle_rng)
        first = next(cycles)
        self._cycles = itertools.chain([first], cycles)
        self.origin = round(plant.start_age * first.shutdown)
        self._limit = exchanger.resistance_limit(plant)
        self._temperatures: dict[str, float] = {}
        self._transmitters = {
            signal: Transmitter(plant, signal, rng)
            for signal, rng in zip(plant.signals, signal_rngs, strict=True)
        }

    def rows(self) -> Iterator[Row]:
        plant, done, cleaned = self._plant, 0, 0.0
        for cycle in self._cycles:
            is_tail = plant.cycles is not None and cycle.number > plant.cycles
            tail_end = min(cycle.start + plant.tail * plant.cycle_h * HOUR, cycle.shutdown)
            until = math.ceil(((tail_end if is_tail else cycle.end) - self.origin) / plant.sample)
            while done < until:
                elapsed = plant.sample * np.arange(done, min(done + _BLOCK, until), dtype=float)
                yield from self._block(cycle, elapsed, cleaned)
                done, cleaned = done + elapsed.size, 0.0
            if is_tail:
                return
            cleaned = cycle.removed

    def _block(self, cycle: Cycle, elapsed: Array, cleaned: float) -> Iterator[Row]:
        plant, clock, hours = self._plant, self.origin + elapsed, elapsed / HOUR
        running = cycle.timetable.running_at(clock) * (clock < cycle.shutdown)
        operating = cycle.timetable.operating_at(np.minimum(clock, cycle.shutdown))
        deposit = np.interp(operating / (plant.cycle_h * HOUR), AGES, cycle.deposit)
        state = self._process(clock, hours, deposit)
        true = {
            name: self._lagged(name, state[name], running)
            if is_temperature(name)
            else state[name] * running
            for name in plant.signals
        }
        readings = {name: self._transmitters[name].read(true[name], hours) for name in true}
        limit_at = np.nan if cycle.limit_at is None else cycle.limit_at
        truths = map(
            Truth,
            _records(true),
            *(_listed(np.where(running, state[key], np.nan)) for key in ("k_f", "k_0", "duty")),
            (deposit * self._limit).tolist(),
            itertools.repeat(self._limit),
            (operating / HOUR).tolist(),
            _listed(np.maximum(limit_at - operating, 0) / HOUR),
            itertools.repeat(cycle.number),
            (running > 0).tolist(),
            itertools.chain([cleaned], itertools.repeat(0.0)),
            state["blockage"].tolist(),
            (state["leak"] * running).tolist(),
            self._standing_faults(hours),
        )
        return map(Row, (plant.start_time + elapsed).tolist(), _records(readings), truths)

    def _process(self, clock: Array, hours: Array, deposit: Array) -> dict[str, Array]:
        """The steady state at each row, were the plant running."""
        plant, r_f = self._plant, deposit * self._limit
        fed_hot, fed_cold = self._loads.at(clock)
        leak_share = np.minimum(fault_size(plant, "leak", "", hours), 0.9)
        hot = replace(self._blocked(fed_hot, "hot", hours), load=fed_hot.load * (1 - leak_share))
        cold = self._blocked(fed_cold, "cold", hours)
        steady = exchanger.steady_state(plant, hot, cold, r_f)
        k_open = exchanger.clean_coefficient(plant, replace(hot, open_share=1.0), fed_cold)
        # The leak is at the hot inlet's end, after both meters, and mixes into the cold outlet.
        leak_rate = leak_share * exchanger.capacity_rate(plant.hot, fed_hot, steady.cold_out)
        mixed = leak_rate / (leak_rate + exchanger.capacity_rate(plant.cold, cold, steady.cold_out))
        state = {
            "hot_out": steady.hot_out,
            "cold_out": steady.cold_out + mixed * (hot.temperature - steady.cold_out),
            "k_f": steady.k_f,
            "k_0": exchanger.clean_coefficient(plant, fed_hot, fed_cold),
            "duty": steady.duty,
            "blockage": steady.k_f * (1 / k_open + r_f),
            "leak": leak_share * fed_hot.load * plant.hot.design_flow,
        }
        for side, fed, inside in (("hot", fed_hot, hot), ("cold", fed_cold, cold)):
            stream = plant.streams[side]
            density = stream.fluid.density(fed.temperature) if stream.by_volume else 1.0
            state[f"{side}_in"] = fed.temperature
            state[f"{side}_flow"] = fed.load * stream.design_flow / density
            state[f"{side}_dp"] = exchanger.pressure_drop(stream, inside, deposit)
        return state

    def _blocked(self, inlet: Inlet, side: str, hours: Array) -> Inlet:
        blocked = np.minimum(fault_size(self._plant, "blockage", side, hours), 0.9)
        return replace(inlet, open_share=1 - blocked)

    def _lagged(self, signal: str, steady: Array, running: Array) -> Array:
        """A first-order lag behind the steady value, or behind the ambient during a stop."""
        lags = np.where(running, _INLET_LAGS if signal.endswith("_in") else 1, _COOLING_LAGS)
        kept = np.exp(-self._plant.sample / np.maximum(lags * self._plant.lag, 1e-9))
        targets = np.where(running, steady, _AMBIENT).tolist()
        value, values = self._temperatures.get(signal, targets[0]), []
        for target, share in zip(targets, kept.tolist(), strict=True):
            value = target + (value - target) * share
            values.append(value)
        self._temperatures[signal] = value
        return np.array(values)

    def _standing_faults(self, hours: Array) -> list[tuple[str, ...]]:
        standing: list[tuple[str, ...]] = [()] * hours.size
        for fault in self._plant.faults:
            label = f"{fault.kind}:{fault.target}".rstrip(":")
            for row in np.flatnonzero(severity(fault, hours)).tolist():
                standing[row] += (label,)
        return standing


def _listed(column: Array) -> list[float | None]:
    return [None if math.isnan(value) else value for value in column.tolist()]


def _records(columns: dict[str, Array]) -> Iterator[dict[str, float]]:
    """One mapping per row, without its NaNs. Made as needed: a site may run a hundred plants."""
    table = np.column_stack(list(columns.values()))
    has_gaps = np.isnan(table).any()
    for row in table:
        pairs = zip(columns, row.tolist(), strict=True)
        yield {key: v for key, v in pairs if not math.isnan(v)} if has_gaps else dict(pairs)
