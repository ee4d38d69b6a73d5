"""What `foulwatch sim` was asked for, checked, as plants or as something to serve."""

import copy
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from foulwatch.errors import InputError
from foulwatch.records import Sample
from foulwatch.site import load_site
from foulwatch.site.units import parse_quantity
from foulwatch.sources.logs import read_log
from foulwatch_sim import oil_cooler
from foulwatch_sim.family import random_plant, sugar_heater
from foulwatch_sim.fault_flags import FaultFlag, with_process_faults
from foulwatch_sim.fouling import LAWS
from foulwatch_sim.log_site import log_exchangers, log_registers
from foulwatch_sim.plant_log import PlantLog
from foulwatch_sim.playback import samples_of
from foulwatch_sim.registers import Register, mixed_map, plain_map
from foulwatch_sim.simulation import last_cleaned
from foulwatch_sim.site_text import site_document, to_yaml, wire_up
from foulwatch_sim.spec import GRADES, HOUR, Plant
from foulwatch_sim.untidy import untidy_plant

_MAX_ROWS = 20_000_000
_LEAST_ROWS_PER_CYCLE = 10
_AGE_AFTER_HISTORY = 0.55  # of the first cycle
_FASTEST_POLL = 0.1  # s; rows are served this often, so that no poll sees a frozen value


@dataclass(frozen=True)
class PlantChoice:
    """The flags that choose a plant; None leaves a thing to the plant."""

    seed: int | None
    law: str | None
    grade: str | None
    cycle: str | None
    faults: Sequence[FaultFlag]
    is_oil_cooler: bool = False

    def plant(self, number: int = 0) -> Plant:
        if self.is_oil_cooler:
            plant = oil_cooler.oil_cooler()
        elif self.seed is None:
            plant = sugar_heater(seed=number)
        else:
            plant = random_plant(self.seed + number)
        if self.law is not None:
            law = _one_of("--law", self.law, LAWS)
            plant = replace(plant, fouling=replace(plant.fouling, law=law))
        if self.grade is not None:
            plant = replace(plant, grade=GRADES[_one_of("--instruments", self.grade, GRADES)])
        if self.cycle is not None:
            cycle_h = _duration("--cycle", self.cycle, "1 min", "3650 d") / HOUR
            sample = max(round(plant.sample * cycle_h / plant.cycle_h), 1)
            plant = replace(plant, cycle_h=cycle_h, sample=sample)
        return with_process_faults(plant, self.faults)


def plant_to_log(choice: PlantChoice, cycles: int, sample: str | None) -> Plant:
    plant = replace(choice.plant(), cycles=cycles)
    if sample is not None:
        plant = replace(plant, sample=_duration("--sample", sample, "0.1 s", "7 d"))
    rows_per_cycle = plant.cycle_h * HOUR / plant.sample
    if rows_per_cycle < _LEAST_ROWS_PER_CYCLE:
        raise InputError(f"a cycle of {plant.cycle_h:.3g} h needs more rows; shorten --sample")
    if cycles * rows_per_cycle > _MAX_ROWS:
        raise InputError(f"that is over {_MAX_ROWS:,} rows; lengthen --sample or lower --cycles")
    return plant


def log_of_kind(kind: str, seed: int, *, fouls: bool) -> PlantLog:
    if kind == "untidy":
        return untidy_plant(seed, fouls=fouls)
    from foulwatch_sim.ordinary import KINDS, ordinary_plant  # CoolProp takes seconds to load

    return ordinary_plant(_one_of("--kind", kind, ("untidy", *KINDS)), seed, fouls=fouls)


@dataclass(frozen=True)
class Scenario:
    """Samples to serve, their register list, and the `exchangers` of their site file."""

    title: str
    samples: Iterable[tuple[str, Sample]]
    registers: list[Register]
    exchangers: dict[str, Any]
    speed: float
    past: tuple[Plant, float] | None = None  # the plant of the history, and when serving starts

    def site_file(self, device: dict[str, Any]) -> str:
        """Results come as often, and transients last as long, as the speed makes fitting."""
        exchangers = copy.deepcopy(self.exchangers)
        if self.speed != 1:
            for exchanger in exchangers.values():
                lag = parse_quantity(exchanger.get("thermal_lag", "120 s"), "duration").si
                exchanger["thermal_lag"] = f"{lag / self.speed:.3g} s"
        interval = min(max(round(60 / self.speed), 1), 60)
        return to_yaml(
            {
                "version": 1,
                "site": "sim",
                "state_dir": "sim-state",
                "poll": "1 s" if interval >= 5 else "0.2 s",
                "interval": f"{interval} s",
                "devices": wire_up(exchangers, device, self.registers),
                "mqtt": {"host": "127.0.0.1", "port": 1883},
                "exchangers": exchangers,
            }
        )


def plant_scenario(
    choice: PlantChoice, count: int, mixed: bool, speed: float, *, with_past: bool = False
) -> Scenario:
    if mixed and count > 1:
        raise InputError("--mixed-map is for one exchanger; leave it or --exchangers out")
    live = {"cycles": None, "sample": _FASTEST_POLL * speed, "start_time": round(time.time())}
    if with_past:
        age = oil_cooler.AGE_AFTER_HISTORY if choice.is_oil_cooler else _AGE_AFTER_HISTORY
        live["start_age"] = age
    plants = [_live(choice.plant(number), number, count, live) for number in range(count)]
    cycle = min(plant.cycle_h for plant in plants) * HOUR / speed
    if cycle < _LEAST_ROWS_PER_CYCLE * _FASTEST_POLL:
        raise InputError("a whole cycle would pass in under a second; lower --speed")
    first = plants[0]
    title = (
        f"{first.name}, which fouls from clean to limit in {_span(first.cycle_h * HOUR / speed)}"
        if count == 1
        else f"{count} exchangers"
    )
    exchangers = site_document(*plants)["exchangers"]
    if speed != 1:
        for plant in plants:
            if plant.start_age:  # the date would be in the plant's time, not the clock's
                exchangers[plant.name].pop("last_cleaned", None)
    registers = mixed_map(first) if mixed else plain_map(*plants)
    if choice.is_oil_cooler:
        registers = oil_cooler.input_card(first)
        signals = exchangers[first.name]["signals"]
        exchangers[first.name] = oil_cooler.data_sheet() | {"signals": signals}
    past = None
    if with_past:
        earlier = replace(choice.plant(), faults=(), start_age=0, start_time=last_cleaned(first))
        past = earlier, first.start_time
    return Scenario(title, samples_of(*plants), registers, exchangers, speed, past)


def _live(plant: Plant, number: int, count: int, fields: dict[str, Any]) -> Plant:
    return replace(plant, name=f"hx{number + 1}" if count > 1 else plant.name, **fields)


def log_scenario(
    site_path: Path, logs: Sequence[Path], faults: Sequence[FaultFlag], speed: float
) -> Scenario:
    for flag in faults:
        if flag.is_of_process:
            raise flag.refusal("a log is served as it is; only a simulated plant has this fault")
    site = load_site(site_path)
    log = read_log(site, logs)
    count = sum(1 for _ in log)  # also finds any fault in the log before serving starts
    length = (log.summary.last_time or 0) - (log.summary.first_time or 0)
    title = f"{count:,} samples of {logs[0].name}, in {_span(length / speed)}"
    return Scenario(title, log, log_registers(site), log_exchangers(site_path), speed)


def _one_of(flag: str, value: str, choices: Iterable[str]) -> str:
    if value not in choices:
        raise InputError(f"{flag} {value!r} is unknown; use one of {', '.join(choices)}")
    return value


def _duration(flag: str, text: str, least: str, most: str) -> float:
    try:
        seconds, low, high = (parse_quantity(t, "duration").si for t in (text, least, most))
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None
    if not low <= seconds <= high:
        raise InputError(f"{flag}: give a duration from {least} to {most}")
    return seconds


def _span(seconds: float) -> str:
    for size, unit in ((24 * HOUR, "d"), (HOUR, "h"), (60, "min")):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.2g} s" if seconds < 10 else f"{seconds:.0f} s"
