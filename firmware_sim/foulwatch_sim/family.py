"""Plants to simulate: a wide random family, and a sugar-juice heater."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from foulwatch_sim.chance import log_uniform, pick, rounded
from foulwatch_sim.exchanger import resistance_limit, steady_state, usual_inlets
from foulwatch_sim.fluids import CELSIUS, Fluid
from foulwatch_sim.fouling import LAWS, Fouling, random_fouling
from foulwatch_sim.spec import (
    ARRANGEMENTS,
    DAY,
    GRADES,
    HOUR,
    Cleaning,
    DataSheet,
    Load,
    Plant,
    Stream,
)

# Per service: ranges of the cold inlet (°C), the difference of the inlets (K) and the clean K.
_SERVICES = {
    "water": ((10, 90), (20, 90), (900, 6000)),
    "juice": ((35, 100), (20, 50), (1200, 3500)),
    "glycol": ((5, 35), (20, 55), (600, 3500)),
    "oil": ((12, 60), (40, 130), (150, 900)),
    "air": ((5, 35), (35, 110), (25, 120)),
    "condenser": ((10, 90), (15, 60), (1200, 4500)),
    "boiler": ((40, 140), (15, 60), (700, 3000)),
}
SERVICES = tuple(_SERVICES)
_SERVICE_ODDS = (0.3, 0.14, 0.12, 0.14, 0.08, 0.14, 0.08)
_SAMPLES = (
    1,
    2,
    5,
    10,
    30,
    60,
    120,
    300,
    600,
    900,
    1800,
    *(HOUR * n for n in (1, 2, 4, 8, 12, 24)),
)
REPEATING_LAWS = ("linear", "falling_rate", "asymptotic", "accelerating", "sigmoid")
_LEAST_CHANGE = 3.0  # K on either side, when fouled


def random_plant(
    seed: int,
    *,
    laws: Sequence[str] = LAWS,
    service: str | None = None,
    arrangement: str | None = None,
    grade: str | None = None,
    limit_kind: str | None = None,
    cycle_h: float | None = None,
    sample: float | None = None,
    rows_per_cycle: float | None = None,
    laminar: bool = False,
    **fields: Any,
) -> Plant:
    """A plant of the family. What is not given is drawn; `fields` replace those of the Plant.

    Any two of `cycle_h`, `sample` (seconds) and `rows_per_cycle` fix the third. With `laminar`,
    one side's load ranges across its transition to turbulence.
    """
    design, timing, fouling, rng = (np.random.default_rng([seed, 100 + n]) for n in range(4))
    drawn = pick(design, SERVICES, _SERVICE_ODDS), pick(design, ARRANGEMENTS, (5, 1, 2.5, 1.5))
    plant = _design(design, service or drawn[0], arrangement or drawn[1])
    cycle_h, sample = _timing(timing, cycle_h, sample, rows_per_cycle)
    drawn_grade = pick(rng, ("good", "ordinary", "poor"), (4, 4, 2))
    drawn_kind = pick(rng, ("r_f", "k_ratio"), (6, 4))
    if (limit_kind or drawn_kind) == "r_f":
        plant = replace(plant, limit=rounded(resistance_limit(plant)), limit_kind="r_f")
    plant = replace(
        plant,
        seed=seed,
        cycle_h=cycle_h,
        sample=sample,
        grade=GRADES[grade or drawn_grade],
        fouling=random_fouling(fouling, laws),
        doubling=rng.uniform(12, 50),
        warming_gain=rng.uniform(0, 0.003) * (rng.random() < 0.5),
        lag=log_uniform(rng, 15, 200),
        load=_load(rng, plant),
        cleaning=_cleaning(rng, sample / (cycle_h * HOUR)),
        data_sheet=_data_sheet(rng),
        start_age=rng.uniform(0.1, 0.6) * (rng.random() < 0.25),
    )
    return replace(_across_transition(plant) if laminar else plant, **fields)


def repeating_plant(seed: int, scatter: float, **choices: Any) -> Plant:
    """A plant whose pace varies by the share `scatter`, between its cycles and within each.

    Little else sets its six cycles apart: its load is calm, no flakes come off, its data sheet is
    right, and it is cleaned thoroughly at its limit. `choices` are those of `random_plant`.
    """
    choices = {"laws": REPEATING_LAWS, "grade": "good", "cycles": 6, "start_age": 0.0, **choices}
    plant = random_plant(seed, **choices)
    return replace(
        plant,
        fouling=replace(plant.fouling, sheddings=0.0, wander=scatter, scatter=scatter),
        load=Load(0.04, 0.01, 0.015, 20, 0, 0.5, plant.load.stops_per_cycle),
        cleaning=replace(plant.cleaning, at=(1.0, 1.06), after=3.0, partial_chance=0.0),
        data_sheet=DataSheet(None if plant.data_sheet.k_error is None else 0.0),
    )


def sugar_heater(**fields: Any) -> Plant:
    """A plate heater of thin juice, heated by condensate, that fouls in 13 days."""
    juice, water = Fluid("sucrose", 0.14), Fluid("water")
    hot_in, cold_in = CELSIUS + 123.5, CELSIUS + 102
    plant = Plant(
        name="phe2",
        hot=Stream(water, hot_in, 65 / HOUR * float(water.density(hot_in))),
        cold=Stream(
            juice, cold_in, 265 / HOUR * float(juice.density(cold_in)), dp=5e4, dp_growth=0.25
        ),
        area=92,
        k_clean=2480,
        hot_share=0.6,
        limit=1.9e-4,
        fouling=Fouling("falling_rate", bend=0.0, induction=0.05, wander=0.1, scatter=0.04),
        load=Load(daily=0.03, drift=0.02, step=0.04, dips_per_cycle=0.5, inlet_swing=0.8),
        cleaning=Cleaning(at=(1.06, 1.08)),
        cycle_h=312,
    )
    return replace(plant, **fields)


def _fluids(rng: Generator, service: str) -> tuple[Fluid, Fluid]:
    water, strength = Fluid("water"), round(rng.uniform(0.1, 0.55), 2)
    oil = Fluid("custom", 0, round(rng.uniform(1800, 2600)), round(rng.uniform(750, 950)))
    glycol = Fluid("ethylene_glycol" if rng.random() < 0.5 else "propylene_glycol", strength)
    return {
        "water": (water, water),
        "juice": (water, Fluid("sucrose", strength)),
        "glycol": (glycol, water) if rng.random() < 0.5 else (water, glycol),
        "oil": (oil, water),
        "air": (water, Fluid("air")),
        "condenser": (Fluid("condensing"), water),
        "boiler": (oil if rng.random() < 0.5 else water, Fluid("boiling")),
    }[service]


def _stream(rng: Generator, fluid: Fluid, inlet: float, rate: float, fouls: bool) -> Stream:
    if fluid.changes_phase:
        return Stream(fluid, inlet)
    return Stream(
        fluid,
        inlet,
        design_flow=rate / float(fluid.cp(inlet)),
        usual_load=rng.uniform(0.75, 1.1) if rng.random() < 0.5 else 1.0,
        by_volume=fluid.name != "air" and rng.random() < 0.65,
        dp=log_uniform(rng, 1e4, 1.5e5) * (0.005 if fluid.name == "air" else 1)
        if rng.random() < (0.75 if fouls else 0.4)
        else None,
        dp_growth=rng.uniform(0.1, 0.8) if fouls else 0.0,
    )


def _design(rng: Generator, service: str, arrangement: str) -> Plant:
    """Draws until the exchanger is one that an engineer would have built and instrumented."""
    cold_range, span_range, k_range = _SERVICES[service]
    while True:
        hot, cold = _fluids(rng, service)
        cold_in = CELSIUS + rng.uniform(*cold_range)
        hot_in = cold_in + rng.uniform(*span_range)
        k_clean, area = rounded(log_uniform(rng, *k_range)), rounded(log_uniform(rng, 2, 600))
        one_stream = hot.changes_phase or cold.changes_phase
        most_ntu = {"counterflow": 4.5, "parallel": 1.4}.get(arrangement, 2.0)
        least_rate = k_clean * area / log_uniform(rng, 0.4, 2.2 if one_stream else most_ntu)
        ratio = 1.0 if one_stream else rng.uniform(0.2, 1)
        hot_rate, cold_rate = rng.permutation([least_rate, least_rate / ratio]).tolist()
        hot_fouls = cold.changes_phase or (not one_stream and rng.random() < 0.3)
        plant = Plant(
            hot=_stream(rng, hot, hot_in, hot_rate, hot_fouls),
            cold=_stream(rng, cold, cold_in, cold_rate, not hot_fouls),
            area=area,
            k_clean=k_clean,
            limit=round(rng.uniform(0.5, 0.82), 2),
            limit_kind="k_ratio",
            arrangement=arrangement,
            hot_share=round(rng.uniform(*((0.08, 0.25) if service == "air" else (0.25, 0.75))), 2),
            flow_exponent=round(rng.uniform(0.55, 0.85), 2),
        )
        fouled = steady_state(plant, *usual_inlets(plant), resistance_limit(plant))
        changes = hot_in - fouled.hot_out[0], fouled.cold_out[0] - cold_in
        if (max if one_stream else min)(changes) >= _LEAST_CHANGE:
            return plant


def _timing(
    rng: Generator, cycle_h: float | None, sample: float | None, rows: float | None
) -> tuple[float, float]:
    drawn_cycle, drawn_rows = log_uniform(rng, DAY, 730 * DAY), log_uniform(rng, 150, 1500)
    if sample is not None:
        return cycle_h or max(sample * (rows or drawn_rows), 0 if rows else DAY) / HOUR, sample
    cycle = cycle_h * HOUR if cycle_h else drawn_cycle
    if rows:
        return cycle / HOUR, max(round(cycle / rows), 1)
    return cycle / HOUR, min(_SAMPLES, key=lambda s: abs(math.log(s * drawn_rows / cycle)))


def _load(rng: Generator, plant: Plant) -> Load:
    unrest = pick(rng, (0.05, 0.5, 1.0), (2, 4, 4))
    room = min(0.12 * (plant.hot.inlet - plant.cold.inlet), plant.cold.inlet - CELSIUS - 2, 8)
    return Load(
        daily=unrest * rng.uniform(0, 0.15),
        drift=unrest * rng.uniform(0, 0.15),
        step=unrest * rng.uniform(0.03, 0.25),
        steps_per_cycle=log_uniform(rng, 2, 30),
        dips_per_cycle=rng.uniform(0.5, 4) * (rng.random() < 0.6 * unrest + 0.1),
        inlet_swing=unrest * room * rng.uniform(0.3, 1),
        stops_per_cycle=rng.uniform(0.3, 3) * (rng.random() < 0.5),
    )


def _cleaning(rng: Generator, row_length: float) -> Cleaning:
    by_calendar, calendar = rng.random() < 0.2, rng.uniform(0.7, 1.2)
    return Cleaning(
        at=(1.3, 1.4) if by_calendar else pick(rng, ((1.0, 1.08), (0.88, 1.2)), (6, 4)),
        after=calendar if by_calendar else rng.uniform(1.8, 2.6),
        partial_chance=pick(rng, (0.0, 0.3, 0.8), (6, 3, 1)),
        stop_chance=pick(rng, (1.0, 0.5, 0.0), (5, 2, 3)),
        stop_length=max(log_uniform(rng, 0.005, 0.05), 2 * row_length),
    )


def _data_sheet(rng: Generator) -> DataSheet:
    return DataSheet(
        k_error=pick(rng, (0.0, rng.uniform(-0.12, 0.12), None), (5, 2.5, 2.5)),
        knows_flow_law=rng.random() < 0.7,
        knows_last_cleaning=rng.random() < 0.7,
    )


def _across_transition(plant: Plant) -> Plant:
    load = replace(plant.load, step=0.55, steps_per_cycle=40)
    if plant.cold.fluid.changes_phase:
        return replace(plant, load=load, hot=_near_transition(plant.hot))
    return replace(plant, load=load, cold=_near_transition(plant.cold))


def _near_transition(stream: Stream) -> Stream:
    return replace(stream, usual_load=0.7, turbulent_above=0.6)
