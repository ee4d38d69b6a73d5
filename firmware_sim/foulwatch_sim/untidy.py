"""Plants as untidy as real ones, each with a twin that never fouls.

An exchanger of the plain family is run through a timetable of stops, idling and cleanings. Its K
then scatters, follows the load and misleads after each start, and some rows are spoilt or lost.
Each habit is drawn on its own. None of them moves the true R_f, which is the deposit alone.
"""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from foulwatch.records import iso_time
from foulwatch_sim import exchanger, fouling
from foulwatch_sim.chance import lagged, log_uniform, pick, rounded, wander
from foulwatch_sim.cycles import cleaning_age
from foulwatch_sim.exchanger import Inlet
from foulwatch_sim.family import random_plant
from foulwatch_sim.fluids import CELSIUS, Array
from foulwatch_sim.load import LoadHistory
from foulwatch_sim.plant_log import PlantLog, TrueCleaning
from foulwatch_sim.site_text import site_document, to_yaml
from foulwatch_sim.spec import DAY, HOUR, DataSheet, Plant, is_temperature
from foulwatch_sim.transmitters import Transmitter

# The share of plants with each habit.
CHANCES = {
    "idles": 0.3, "warms up": 0.4, "cycles on and off": 0.2, "stops": 0.5, "gaps": 0.35,
    "outliers": 0.5, "scatter": 0.8, "follows load": 0.35, "wrong design flows": 0.25,
    "starts mid-cycle": 0.4, "trusts one side": 0.25, "pressure drops": 0.3,
}  # fmt: skip
MOST_ROWS = 2500
LEAST_CYCLE_ROWS = 40  # in service
_SPACINGS = (120, 300, 600, 900, 1800, HOUR, 2 * HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR, DAY)  # s
_FAST_SPACINGS = (1, 2, 5, 10, 30, 60)  # s; too short a log for fouling, so only twins have them
_FAST_TWINS = 0.3
_LEAST_CHANGE = 5.0  # K, of each stream when fouled; with less, bias alone would hide the truth
_LEAST_APPROACH = 3.0  # K, at either end when clean, for the same reason
_AMBIENT = CELSIUS + 20
_COOLING_LAGS = 30

_Mask = NDArray[np.bool_]


def untidy_plant(
    seed: int, *, fouls: bool = True, habits: Collection[str] | None = None
) -> PlantLog:
    """The twin (`fouls=False`) is the same exchanger with the same habits, and is never cleaned.

    `habits`, which are keys of CHANCES, replace the drawn ones: to see what each one does.
    """
    if unknown := set(habits or ()) - CHANCES.keys():
        raise ValueError(f"{min(unknown)!r} is no habit; use any of {', '.join(CHANCES)}")
    return _Untidy(seed, fouls, habits).log()


def _measurable_plant(rng: Generator) -> Plant:
    while True:
        plant = random_plant(int(rng.integers(2**40)), grade="good")
        hot, cold = exchanger.usual_inlets(plant)
        clean = exchanger.steady_state(plant, hot, cold, 0.0)
        fouled = exchanger.steady_state(plant, hot, cold, exchanger.resistance_limit(plant))
        changes = (hot.temperature - fouled.hot_out, fouled.cold_out - cold.temperature)
        approaches = [hot.temperature - clean.cold_out, clean.hot_out - cold.temperature]
        if plant.arrangement == "parallel":
            approaches.append(clean.hot_out - clean.cold_out)
        if np.min(approaches) >= _LEAST_APPROACH and all(
            stream.fluid.changes_phase or change[0] >= _LEAST_CHANGE
            for stream, change in zip(plant.streams.values(), changes, strict=True)
        ):
            return plant


class _Untidy:
    def __init__(self, seed: int, fouls: bool, habits: Collection[str] | None) -> None:
        self._seed, self._fouls = seed, fouls
        rng = self._rng("plant")
        plant = _measurable_plant(rng)
        drawn = {habit for habit, chance in CHANCES.items() if rng.random() < chance}
        self._habits = drawn if habits is None else set(habits)
        if plant.hot.fluid.changes_phase or plant.cold.fluid.changes_phase:
            self._habits.discard("trusts one side")
        self._baseline = pick(rng, ("given", "learned", "assumed"), (4, 3.5, 2.5))
        if self._baseline == "learned":
            self._habits.discard("starts mid-cycle")
            # A deposit that is there before the first steady rows cannot be told from the metal.
            plant = replace(plant, fouling=replace(plant.fouling, jump=0.0))
        if "pressure drops" not in self._habits:
            plant = replace(plant, hot=replace(plant.hot, dp=None))
            plant = replace(plant, cold=replace(plant.cold, dp=None))
        if "follows load" in self._habits:
            step = self._rng("load steps").uniform(0.1, 0.35)
            plant = replace(plant, load=replace(plant.load, step=step))
        spacing = _SPACINGS[rng.integers(len(_SPACINGS))]
        least = max(1.5 * LEAST_CYCLE_ROWS, DAY / spacing)
        self._cycle_rows = log_uniform(rng, least, max(least, 600))
        self._wanted_cycles = int(rng.integers(1, 5))
        self._twin_rows = round(log_uniform(rng, 150, MOST_ROWS))
        if not fouls and rng.random() < _FAST_TWINS:
            spacing = _FAST_SPACINGS[rng.integers(len(_FAST_SPACINGS))]
            self._twin_rows = max(self._twin_rows, 600 // spacing)
        self._plant = replace(plant, sample=spacing, cycle_h=self._cycle_rows * spacing / HOUR)
        self._notes: dict[str, str] = {}  # the particulars of each habit, for `traits`
        self._start_age = 0.0  # at the first row, in cycles

    def _rng(self, part: str) -> Generator:
        """Each part has its own draws, so that the twin's are the same."""
        return np.random.default_rng([self._seed, *part.encode()])

    def _rows(self, seconds: float, least: int, most: float) -> int:
        return round(min(max(seconds / self._plant.sample, least), max(most, least)))

    def log(self) -> PlantLog:
        plant = self._plant
        state = self._timetable()
        deposit, cleanings = self._foul(state) if self._fouls else (np.zeros(self._twin_rows), [])
        state = state[: deposit.size]
        elapsed = plant.sample * np.arange(state.size, dtype=float)
        readings = self._readings(self._signals(elapsed, state, deposit), elapsed, state)
        site, units = self._site(readings)
        time, kept = plant.start_time + elapsed, self._logged(state)
        served = time[kept & _in_service(state)]
        after = np.searchsorted(served, [time[row] for row, _ in cleanings]).tolist()
        limit = exchanger.resistance_limit(plant)
        return PlantLog(
            name=plant.name,
            site=site,
            baseline=self._baseline,
            traits=self._traits(),
            time=time[kept],
            readings={signal: readings[signal][kept] for signal in units},
            units=units,
            state=state[kept],
            r_f=limit * deposit[kept],
            r_f_limit=limit,
            cleanings=tuple(
                TrueCleaning(float(served[row - 1]), float(served[row]), removed)
                for row, (_, removed) in zip(after, cleanings, strict=True)
            ),
        )

    def _traits(self) -> tuple[str, ...]:
        plant = self._plant
        return (
            f"rows {plant.sample:g} s apart",
            f"{plant.hot.fluid.name} to {plant.cold.fluid.name}",
            f"{self._baseline} K",
            f"{plant.limit_kind} limit",
            *([plant.fouling.law] if self._fouls else []),
            *(f"{h} {self._notes.get(h, '')}".strip() for h in CHANCES if h in self._habits),
        )

    # When it runs

    def _timetable(self) -> NDArray[np.str_]:
        """The state of each row, before cleanings, warm-ups and outliers."""
        state = np.full(3 * MOST_ROWS, "running", dtype="U8")
        # Events are spaced by the cycle; in a twin's short log, by the log.
        scale = self._cycle_rows if self._fouls else min(self._cycle_rows, self._twin_rows)
        if "cycles on and off" in self._habits:
            rng = self._rng("cycling")
            off, on_share = pick(rng, ("stopped", "idle"), (1, 1)), rng.uniform(0.5, 0.85)
            daily = rng.random() < 0.5 and 600 <= self._plant.sample <= 3 * HOUR
            period = self._rows(DAY if daily else log_uniform(rng, 1800, 6 * HOUR), 8, scale / 2)
            row = 0
            while row < state.size:
                length = round(period * (1 if daily else rng.uniform(0.6, 1.4)))
                state[row + round(length * on_share * rng.uniform(0.85, 1.1)) : row + length] = off
                row += length
        for habit, name, shortest in (("stops", "stopped", HOUR / 2), ("idles", "idle", 2 * HOUR)):
            if habit in self._habits:
                rng = self._rng(habit)
                apart = scale / rng.uniform(0.7, 3)
                row = 0 if rng.random() < 0.3 else round(apart * rng.random())
                while row < state.size:
                    length = self._rows(log_uniform(rng, shortest, 5 * DAY), 2, apart / 4)
                    state[row : row + length] = name
                    row += length + round(apart * rng.uniform(0.4, 1.6))
        return state

    def _foul(self, state: NDArray[np.str_]) -> tuple[Array, list[tuple[int, float]]]:
        """The deposit in limits, and each cleaning's first row and fall.

        Marks the cleanings' stops in `state`. The log ends where the deposit does.
        """
        plant, rng = self._plant, self._rng("fouling")
        policy = replace(plant.cleaning, at=pick(rng, ((1.05, 1.35), (0.8, 1.2)), (6, 4)))
        deposit = np.zeros(state.size)
        cleanings: list[tuple[int, float]] = []
        row, residue, end = 0, 0.0, 0
        while True:
            curve = residue + fouling.deposit(fouling.next_cycle(plant.fouling, rng), rng)
            life = max(cleaning_age(policy, curve, rng), LEAST_CYCLE_ROWS / self._cycle_rows)
            in_service = _in_service(state[row:])
            ages = (np.cumsum(in_service) - in_service) / self._cycle_rows
            if not cleanings and "starts mid-cycle" in self._habits:
                self._start_age = life * rng.uniform(0.15, 0.6)
                ages += self._start_age
            deposit[row:] = np.interp(ages, fouling.AGES, curve)
            due = row + int(np.searchsorted(ages, life))
            stop = self._rows(policy.stop_length * plant.cycle_h * HOUR, 1, 40)
            stop *= rng.random() < policy.stop_chance
            # The log runs on after its last cleaning, so that the cleaning can be seen.
            tail = max(rng.uniform(0.2, 0.5) * self._cycle_rows, LEAST_CYCLE_ROWS / 2)
            served_after = _in_service(state[due + stop :]).cumsum()
            runs_on = due + stop + int(np.searchsorted(served_after, tail))
            if runs_on > MOST_ROWS or len(cleanings) == self._wanted_cycles:
                return deposit[: end or min(due, MOST_ROWS)], cleanings
            share = rng.uniform(0.5, 0.85) if rng.random() < policy.partial_chance else 1.0
            level = float(deposit[due - 1])
            state[due : due + stop], deposit[due : due + stop] = "stopped", level
            cleanings.append((due, share * level))
            row, residue, end = due + stop, (1 - share) * level, runs_on

    def _logged(self, state: NDArray[np.str_]) -> _Mask:
        """The rows that reach the log: a logger fails, or is off with the plant."""
        kept = np.ones(state.size, dtype=bool)
        if "gaps" in self._habits:
            rng = self._rng("gaps")
            scale = min(self._cycle_rows, state.size)
            for _ in range(1 + rng.poisson(state.size / scale)):
                row = int(rng.integers(state.size))
                kept[row : row + round(log_uniform(rng, 2, 0.15 * scale))] = False
            if rng.random() < 0.5:
                kept &= state != "stopped"
            # Both ends stay, so that the baseline and the last cleaning have their rows.
            served = np.flatnonzero(_in_service(state))
            kept[served[:10]] = kept[served[-10:]] = True
        return kept

    # What it does

    def _signals(self, elapsed: Array, state: NDArray[np.str_], deposit: Array) -> dict[str, Array]:
        """The true signals. Marks the warm-ups and the odd rows in `state`."""
        plant, count = self._plant, elapsed.size
        hot, cold = LoadHistory(plant, self._rng("load")).at(elapsed)
        span, clean_gain = self._load_effect(hot, cold, elapsed)
        gain = self._scatter(count) * self._warm_ups(state)
        if (idle := state == "idle").any():
            span, gain = self._idling(idle, span, gain)
        if "outliers" in self._habits:
            rng = self._rng("odd K")
            for rows in self._odd_rows(rng, state):
                gain[rows] *= pick(rng, (log_uniform(rng, 0.1, 0.7), rng.uniform(1.3, 2)), (2, 1))
        hot = replace(hot, temperature=cold.temperature + span)
        k_0 = exchanger.clean_coefficient(plant, hot, cold)
        resistance = (1 / (k_0 * clean_gain) + deposit * exchanger.resistance_limit(plant)) / gain
        steady = exchanger.steady_state(plant, hot, cold, resistance - 1 / k_0)
        flowing, signals = state != "stopped", {}
        for side, inlet, outlet in (("hot", hot, steady.hot_out), ("cold", cold, steady.cold_out)):
            stream = plant.streams[side]
            density = stream.fluid.density(inlet.temperature) if stream.by_volume else 1.0
            signals[f"{side}_flow"] = flowing * inlet.load * stream.design_flow / density
            signals[f"{side}_dp"] = flowing * exchanger.pressure_drop(stream, inlet, deposit)
            for end, values, lags in (("in", inlet.temperature, 0.1), ("out", outlet, 1.0)):
                kept = np.exp(-plant.sample / plant.lag / np.where(flowing, lags, _COOLING_LAGS))
                signals[f"{side}_{end}"] = lagged(np.where(flowing, values, _AMBIENT), kept)
        return signals

    def _load_effect(self, hot: Inlet, cold: Inlet, elapsed: Array) -> tuple[Array, Array]:
        """The difference of the inlets, and the clean K over what the clean law gives."""
        plant, span = self._plant, hot.temperature - cold.temperature
        if "follows load" not in self._habits:
            return span, np.ones_like(span)
        rng = self._rng("follows load")
        memory = log_uniform(rng, 5, max(min(self._cycle_rows, span.size) / 4, 6))
        demand = wander(rng, span.size, memory)
        if plant.sample < DAY / 4:
            demand += rng.uniform(0, 1.5) * np.sin(2 * np.pi * (elapsed / DAY + rng.random()))
        span = span * (1 + rng.uniform(0.15, 0.4) * (np.tanh(demand) - 0.3))
        # Powers of the span and of the flows: 1 where the data sheet's K holds.
        power = rng.uniform(0.2, 0.8) * pick(rng, (1, -1, 0), (6, 2, 2))
        effect = power * np.log(span / (plant.hot.inlet - plant.cold.inlet))
        for stream, inlet in ((plant.hot, hot), (plant.cold, cold)):
            effect += rng.uniform(-0.3, 0.4) * np.log(inlet.load) * (not stream.fluid.changes_phase)
        swing = max(float(np.ptp(np.percentile(effect, (2, 98)))), 1e-9)
        allowed = min(math.log1p(rng.uniform(0.1, 0.3)), swing)
        self._notes["follows load"] = f"by {100 * math.expm1(allowed):.0f} %"
        return span, np.exp(effect * allowed / swing)

    def _scatter(self, count: int) -> Array:
        if "scatter" not in self._habits:
            return np.ones(count)
        rng = self._rng("scatter")
        size, memory = log_uniform(rng, 0.01, 0.08), log_uniform(rng, 2, 30)
        memory = min(memory, self._cycle_rows / 10)  # any slower, and it would be the trend
        slow_share, tails = rng.uniform(0.3, 0.9), rng.uniform(3, 7)
        slow, fast = wander(rng, count, memory, tails), wander(rng, count, 0.1, tails)
        self._notes["scatter"] = f"{100 * size:.1f} % over {memory:.0f} rows"
        both = math.sqrt(slow_share) * slow + math.sqrt(1 - slow_share) * fast
        return np.asarray(np.exp(size * both.clip(-6, 6)))

    def _warm_ups(self, state: NDArray[np.str_]) -> Array:
        """The factor on K after each start. A log that opens in service may open with one."""
        gain = np.ones(state.size)
        if "warms up" not in self._habits:
            return gain
        rng, running = self._rng("warm-ups"), state == "running"
        error = rng.uniform(0.12, 0.4) * pick(rng, (1, -1), (1, 1))
        edges = np.flatnonzero(np.diff(running, prepend=False, append=False))
        usual_run = float(np.median(edges[1::2] - edges[::2]))
        most = min(usual_run / 4, self._cycle_rows / 15 if self._fouls else math.inf)
        length = self._rows(log_uniform(rng, 600, 3 * HOUR), int(rng.integers(1, 4)), most)
        shape = 1 - (np.arange(length) / length) ** pick(rng, (0.7, 6.0), (1, 1))  # fades, or holds
        self._notes["warms up"] = f"{100 * error:+.0f} % for {length} rows"
        opens_warming = rng.random() < 0.4
        for start, end in edges.reshape(-1, 2).tolist():
            if start or opens_warming:
                rows = slice(start, min(start + length, end))
                gain[rows] += error * rng.uniform(0.7, 1.3) * shape[: end - start]
                state[rows] = "warming"
        return gain

    def _idling(self, idle: _Mask, span: Array, gain: Array) -> tuple[Array, Array]:
        """The flows circulate, but K collapses, or there is hardly any heat to pass."""
        rng = self._rng("idling")
        drift = np.exp(0.25 * wander(rng, idle.size, 3).clip(-2, 2))
        if rng.random() < 0.5:
            self._notes["idles"] = "with K collapsed"
            idle_span, idle_gain = span * np.minimum(0.8 * drift, 1), rng.uniform(0.02, 0.12)
        else:
            self._notes["idles"] = "with tiny differences"
            idle_span, idle_gain = log_uniform(rng, 0.2, 3) * drift, log_uniform(rng, 0.1, 1)
        return np.where(idle, idle_span, span), np.where(idle, idle_gain * drift, gain)

    def _odd_rows(self, rng: Generator, state: NDArray[np.str_]) -> list[NDArray[np.intp]]:
        """Single rows and short runs, in service; marks them in `state`."""
        runs = []
        for _ in range(1 + rng.poisson(state.size * log_uniform(rng, 0.001, 0.008))):
            start, length = int(rng.integers(state.size)), pick(rng, (1, 2, 3, 5), (14, 3, 2, 1))
            rows = start + np.flatnonzero(state[start : start + length] == "running")
            state[rows] = "outlier"
            runs.append(rows)
        return runs

    # What is written down

    def _readings(
        self, signals: dict[str, Array], elapsed: Array, state: NDArray[np.str_]
    ) -> dict[str, Array]:
        plant = self._plant
        readings = {
            name: Transmitter(plant, name, self._rng(name)).read(signals[name], elapsed / HOUR)
            for name in plant.signals
        }
        if "outliers" in self._habits:
            rng, span = self._rng("spikes"), plant.hot.inlet - plant.cold.inlet
            for rows in self._odd_rows(rng, state):
                name = plant.signals[rng.integers(len(plant.signals))]
                if is_temperature(name):
                    readings[name][rows] += span * rng.uniform(0.05, 0.4) * rng.choice((-1, 1))
                else:
                    readings[name][rows] *= pick(rng, (0.15, 0.6, 1.5), (1, 1, 1))
        return readings

    def _site(self, readings: dict[str, Array]) -> tuple[str, dict[str, str]]:
        """The site file, and its signals' units. Spoils the meter that it does not trust."""
        plant, rng = self._plant, self._rng("site")
        given, wrong_flows = self._baseline == "given", "wrong design flows" in self._habits
        sheet = DataSheet(0.0 if given else None, rng.random() < 0.6 or wrong_flows, False)
        stated = replace(plant, data_sheet=sheet)
        if wrong_flows:
            stated = _rated_at(stated, log_uniform(rng, 0.5, 2), log_uniform(rng, 0.5, 2))
        document = site_document(stated)
        entry = document["exchangers"][plant.name]
        if self._baseline == "learned" or (given and rng.random() < 0.5):
            age = self._start_age * plant.cycle_h * HOUR
            entry["last_cleaned"] = iso_time(round(plant.start_time - age))
        if "trusts one side" in self._habits:
            entry["trust"], other = pick(rng, (("hot", "cold"), ("cold", "hot")), (1, 1))
            if rng.random() < 0.5:
                del entry["signals"][f"{other}_flow"]
                entry["signals"].pop(f"{other}_dp", None)
            else:
                error = rng.uniform(-0.2, 0.2) + 0.05 * wander(rng, readings["hot_in"].size, 20)
                readings[f"{other}_flow"] *= 1 + error
        return to_yaml(document), {name: keys["unit"] for name, keys in entry["signals"].items()}


def _in_service(state: NDArray[np.str_]) -> _Mask:
    return np.asarray((state != "stopped") & (state != "idle"))


def _rated_at(plant: Plant, hot_load: float, cold_load: float) -> Plant:
    """The plant with other design flows, and the clean K that holds at them."""
    hot = Inlet(np.array([hot_load]), np.array([plant.hot.inlet]))
    cold = Inlet(np.array([cold_load]), np.array([plant.cold.inlet]))
    hot_film, cold_film = (float(r[0]) for r in exchanger.film_resistances(plant, hot, cold))
    return replace(
        plant,
        hot=replace(plant.hot, design_flow=plant.hot.design_flow * hot_load),
        cold=replace(plant.cold, design_flow=plant.cold.design_flow * cold_load),
        k_clean=1 / (hot_film + cold_film),
        hot_share=rounded(hot_film / (hot_film + cold_film)),
    )
