"""Turns a plant's true signals into readings, and writes its site file from the data sheet."""

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
import yaml

from foulwatch.records import iso_time
from foulwatch_sim.chance import lagged, pick, rounded
from foulwatch_sim.fluids import CELSIUS, Array
from foulwatch_sim.ordinary.history import History
from foulwatch_sim.ordinary.properties import STANDARD, Properties
from foulwatch_sim.ordinary.rating import Rated, Side, Unit
from foulwatch_sim.plant_log import UNITS, PlantLog

NAME = "e1"
_AMBIENT = CELSIUS + 18
_COOLING = 3600.0  # s, the time constant of a stopped exchanger
_SCATTER = 0.004  # of 1/K, from maldistribution that comes and goes


@dataclass(frozen=True)
class Instrument:
    """Its bias, noise and step are in K for a thermometer, else in shares of the reading."""

    accuracy: str | None  # as the site file states it; None leaves it to the default
    bias: float  # at most
    noise: float
    step: float  # for any other than a thermometer, of the largest reading


_FLOW_METER = Instrument("1 %", 0.006, 0.004, 5e-4)
_EXACT = Instrument(None, 0, 0, 0)
_INSTRUMENTS = {  # by unit
    "degC": Instrument("0.1 K", 0.08, 0.03, 0.01),
    "m3/h": _FLOW_METER,
    "Sm3/h": _FLOW_METER,
    "t/h": _FLOW_METER,
    "kg/h": Instrument("3 %", 0.015, 0.01, 5e-4),  # a vortex meter, for steam
    "kW": Instrument(None, 0.012, 0.005, 5e-4),
    "barg": Instrument(None, 0.004, 0.002, 2e-4),
    "%": Instrument(None, 0.005, 0.002, 1e-3),
    "Hz": Instrument(None, 0.001, 0.001, 2e-3),
}
THERMOCOUPLE = Instrument("0.5 K", 0.4, 0.1, 0.1)

# What the site file says beside a key.
_COMMENTS = {
    "shells": "alike, in series; the area is that of all of them",
    "design_flow": "the data sheet's point, at which the clean K holds",
    "design_pressure": "in the shell, when clean",
    "constant_flow": "no meter: the flow is taken as the design flow",
    "fans": "each serves its own part of the bundle",
    "clean": "from the data sheet, without its fouling allowance",
    "last_cleaned": "the log starts here; a clean K that is not given is learned from it",
    "control": "which outlet is held, and by which valve",
    "bypass": "where the outlet thermometer is, and what the flow meter sees",
    "hot_pressure": "after the control valve, never the header's",
    "valve_position": "gives the travel that is left",
    "bypass_position": "gives the share that goes round",
    "mixed_out": "after the bypass has joined",
    "in_service": "other rows stay out of the trend and the operating hours",
    "fan_speed": "in place of an air meter",
    "fans_running": "in place of an air meter",
    "cold_pump_speed": "in place of a flow meter",
    "cold_total": "a running count, in place of a flow",
    "hot_duty": "a heat meter, in place of a flow",
}


def celsius(kelvin: Array | float) -> str:
    return f"{float(np.squeeze(kelvin)) - CELSIUS:.1f} degC"


def fluid_table(fluid: Properties, *celsii: float) -> dict[str, dict[str, str]]:
    """A data sheet's properties at these temperatures."""
    columns = {
        "cp": (fluid.cp, 1, "J/kgK"),
        "density": (fluid.density, 1, "kg/m3"),
        "viscosity": (fluid.viscosity, 1e3, "cP"),
        "conductivity": (fluid.conductivity, 1, "W/mK"),
    }
    return {
        name: {f"{c:g} degC": f"{scale * float(at(CELSIUS + c)):.4g} {unit}" for c in celsii}
        for name, (at, scale, unit) in columns.items()
    }


class Logbook:
    """A kind of plant fills in `entry`, its exchanger in the site file, and fits instruments."""

    def __init__(
        self,
        history: History,
        unit: Unit,
        fluids: tuple[object, object],
        flow_units: tuple[str, str] = ("m3/h", "m3/h"),
        *,
        learned: bool = False,
    ) -> None:
        """Without `learned`, half of the site files give the clean K."""
        self.history, self._unit = history, unit
        rng, design = history.rng("data sheet"), unit.at_design()
        self._sides = {"hot": unit.hot, "cold": unit.cold}
        self._flow_units = dict(zip(self._sides, flow_units, strict=True))
        self._baseline = "given" if rng.random() < 0.5 and not learned else "learned"
        k_clean, k_ratio = float(design.k_f[0]), round(rng.uniform(0.55, 0.75), 2)
        self.limit = rounded((1 / k_ratio - 1) / k_clean)
        self.entry: dict[str, Any] = {"area": f"{unit.area:g} m2", "arrangement": unit.arrangement}
        if unit.shells > 1:
            self.entry["shells"] = unit.shells
        for (name, side), fluid in zip(self._sides.items(), fluids, strict=True):
            self.entry[name] = {"fluid": fluid}
            if isinstance(side, Side):
                flow = self._metered(name, np.asarray(side.flow), np.asarray(side.inlet))
                flow_unit = self._flow_units[name]
                self.entry[name] |= {
                    "design_flow": f"{float(flow) / UNITS[flow_unit][0]:.4g} {flow_unit}",
                    "design_in": celsius(side.inlet),
                    "design_out": celsius(design.signals()[f"{name}_out"]),
                }
        if self._baseline == "given":
            self.entry["clean"] = {"k": f"{k_clean:.4g} W/m2K"}
        limits = {"r_f": f"{self.limit:g} m2K/W"}, {"k_ratio": k_ratio}
        self.entry["limit"] = pick(rng, limits, (2, 1))
        self.entry["last_cleaned"] = iso_time(history.time[0])
        self.signals: dict[str, dict[str, Any]] = {}
        self.others: dict[str, dict[str, Any]] = {}  # further exchangers of the site file
        self.traits: list[str] = []
        self.thermometer = _INSTRUMENTS["degC"]
        self._readings: dict[str, Array] = {}
        self._scatter = history.drift("scatter", _SCATTER, 5 * history.spacing) / k_clean

    def resistance(self, deposit: Array) -> Array:
        """What a deposit, in limits, adds to 1/K from row to row."""
        return deposit * self.limit + self._scatter

    def _metered(self, side: str, flow: Array, inlet: Array) -> Array:
        """A mass flow as the side's meter, which is at its inlet, has it."""
        own, unit = self._sides[side], self._flow_units[side]
        if isinstance(own, Side) and unit in ("m3/h", "Sm3/h"):
            return flow / own.fluid.density(STANDARD if unit == "Sm3/h" else inlet)
        return flow

    def fit_balance(self, true: dict[str, Array], *, without: tuple[str, ...] = ()) -> None:
        """Fits thermometers and flow meters to these signals of the heat balance."""
        for signal, values in true.items():
            side, _, quantity = signal.partition("_")
            if signal in without:
                continue
            if quantity == "flow":
                metered = self._metered(side, values, true[f"{side}_in"])
                self.fit(signal, self._flow_units[side], metered)
            else:
                self.fit(signal, "degC", values)

    def fit(self, signal: str, unit: str, true: Array, **keys: Any) -> None:
        """Adds a transmitter. `true` is SI, and is what it would see were the plant running."""
        history, rng, zero = self.history, self.history.rng(signal), UNITS[unit][1]
        instrument = self.thermometer if unit == "degC" else _INSTRUMENTS.get(unit, _EXACT)
        stopped = history.state == "stopped"
        error = instrument.bias * rng.uniform(-1, 1) + instrument.noise * rng.normal(size=true.size)
        if unit == "degC":
            kept = stopped * np.exp(-history.spacing / _COOLING)
            reading, step = lagged(np.where(stopped, _AMBIENT, true), kept) + error, instrument.step
        else:
            reading = np.minimum(true * (1 + error), 1 if unit == "%" else np.inf)
            step = instrument.step * float(np.max(true))
            if not signal.endswith("_total"):
                reading = np.where(stopped, zero, reading)
        self._readings[signal] = (
            zero + np.round((reading - zero) / step) * step if step else reading
        )
        stated = {"unit": unit, "accuracy": instrument.accuracy}
        self.signals[signal] = {key: value for key, value in stated.items() if value} | keys

    def close(
        self,
        deposit: Array,
        rated: Rated,
        duty_lost: Array | None = None,
        words: dict[str, tuple[str, str, str]] | None = None,
    ) -> PlantLog:
        history = self.history
        truth = {"k_f": rated.k_f, "duty": rated.duty}
        if duty_lost is not None:
            truth["duty_lost"] = duty_lost
        exchangers = {NAME: self.entry | {"signals": self.signals}, **self.others}
        site = {"version": 1, "site": "sim", "exchangers": exchangers}
        running = history.state == "running"
        return PlantLog(
            name=NAME,
            site="".join(f"{line}\n" for line in _yaml_lines(site, set())),
            baseline=self._baseline,
            traits=(
                f"{self._baseline} K",
                f"{next(iter(self.entry['limit']))} limit",
                *self.traits,
            ),
            time=history.time,
            readings=self._readings,
            units={signal: keys.get("unit", "") for signal, keys in self.signals.items()},
            state=history.state,
            r_f=deposit * self.limit,
            r_f_limit=self.limit,
            cleanings=tuple(history.cleanings),
            truth={name: np.where(running, values, np.nan) for name, values in truth.items()},
            words=words or {},
        )


def _yaml_lines(section: dict[str, Any], explained: set[str], depth: int = 0) -> list[str]:
    """A section as a person would lay it out. A key's comment comes above its first use."""
    lines, indent = [], "  " * depth
    for key, value in section.items():
        if key in _COMMENTS.keys() - explained:
            explained.add(key)
            lines.append(f"{indent}# {_COMMENTS[key][0].upper()}{_COMMENTS[key][1:]}.")
        flow = yaml.safe_dump([value], default_flow_style=True, sort_keys=False, width=999)
        line = f"{indent}{key}: {flow.strip()[1:-1]}"
        if isinstance(value, dict) and (key in ("hot", "cold", "signals") or len(line) > 100):
            lines += [f"{indent}{key}:", *_yaml_lines(value, explained, depth + 1)]
        else:
            lines.append(line)
    return lines


def heading(text: str) -> str:
    """Prose as the opening comment of a site file."""
    return textwrap.fill(" ".join(text.split()), 100, initial_indent="# ", subsequent_indent="# ")
