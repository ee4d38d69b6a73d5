"""What the site file lets the operator move, and what each setting would give.

A position holds one value for each of `advice.settings`: a flow in the SI unit of its meter, a
number of fans, or their speed over the design speed.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from foulwatch.monitor.monitor import PastRunning
from foulwatch.planning.advice.model import Model, Setting
from foulwatch.planning.advice.search import Axis
from foulwatch.site.advice import SETTINGS, Advice
from foulwatch.site.clean import flow_unit
from foulwatch.thermal.balance import HeatBalance

Position = tuple[float, ...]

_REACH = 1.5  # factor on the loads seen; a flow exponent that is 0.1 off then puts a film 4 % off
_MARGIN_ACCURACIES, _LEAST_MARGIN = 2.0, 0.25  # the latter in K; tuned on the gas cooler
_DUTY_MARGIN = 0.02  # a flow meter's default accuracy


class Demand(NamedTuple):
    """One side of what must be delivered."""

    name: str  # hot_out, cold_out or duty
    bound: float
    margin: float  # by which the advice aims inside the bound; negative for a ceiling

    @property
    def miss(self) -> str:
        """The code that says that it cannot be met."""
        return f"{'too_low' if self.margin > 0 else 'too_high'}:{self.name}"

    def slack(self, value: float) -> float:
        """In margins: 0 at the bound, 1 at the aim, and negative outside."""
        return (value - self.bound) / self.margin


def demands_of(keys: Advice, balance: HeatBalance) -> list[Demand]:
    demands = [Demand("duty", keys.duty, _DUTY_MARGIN * keys.duty)] if keys.duty else []
    for name, band in ("hot_out", keys.hot_out), ("cold_out", keys.cold_out):
        for bound, sign in ((band.min, 1), (band.max, -1)) if band else ():
            if bound is not None:
                usual = max(_MARGIN_ACCURACIES * balance.band(name, bound), _LEAST_MARGIN)
                demands.append(Demand(name, bound, sign * (keys.margin or usual)))
    return demands


class Settings:
    """The operator's choices, on one model under one set of inlets."""

    def __init__(self, keys: Advice, model: Model) -> None:
        self.keys, self.model, self.names = keys, model, keys.settings
        exchanger, now = model.exchanger, model.now
        self._fans, speed = exchanger.cold.fans or 1, exchanger.signals.fan_speed
        self._full_speed = speed.design_speed if speed else 1.0
        self._speed = now.values.get("fan_speed", self._full_speed) / self._full_speed
        # What one of the model's loads, or for the fans' number its area share, is as a setting.
        self._sizes = {s.flow: model.design_flow(s) for s in model.balance.streams}
        self._sizes |= {"fan_speed": self._speed / now.cold_load, "fans_running": self._fans}
        self._has_fans = bool(keys.fan_speed or keys.fans_running)
        self._pumped = [SETTINGS[name] for name in self.names if name.endswith("_flow")]

    @property
    def present(self) -> Position:
        now = self.model.now
        shares = {"hot_flow": now.hot_load, "fans_running": now.basis.area_share}
        return tuple(shares.get(name, now.cold_load) * self._sizes[name] for name in self.names)

    @property
    def assumed_dp(self) -> list[str]:
        return [side for side in self._pumped if side in self.model.assumed_dp]

    @property
    def knows_power(self) -> bool:
        """In watts, and not only as one setting's over another's."""
        return not self.assumed_dp and bool(self.keys.fan_power or not self._has_fans)

    def outcome(self, position: Position) -> Setting:
        now = self.model.now
        shares = {n: x / self._sizes[n] for n, x in zip(self.names, position, strict=True)}
        cold_load = shares.get("cold_flow") or shares.get("fan_speed", now.cold_load)
        return self.model.at(
            shares.get("hot_flow", now.hot_load), cold_load, shares.get("fans_running")
        )

    def power(self, setting: Setting) -> float:
        """Of what may be moved. At one blade pitch, a fan's follows the cube of its speed."""
        pumps = sum(setting.pumping_by_side[side] for side in self._pumped)
        speed = setting.cold_load * self._sizes["fan_speed"]
        return pumps + self._has_fans * (self.keys.fan_power or 1) * setting.area_share * speed**3

    def allowed(self) -> list[Axis]:
        return [self._allowed(name) for name in self.names]

    def _allowed(self, name: str) -> Axis:
        ends = getattr(self.keys, name)
        if name == "fans_running":
            return Axis(ends.min, ends.max or self._fans, is_whole=True)
        if name == "fan_speed":
            signal = self.model.exchanger.signals.fan_speed
            full = self._full_speed if signal and signal.unit.kind == ends.min.unit.kind else 1.0
            return Axis(ends.min.si / full, ends.max.si / full)
        design = self._sizes[name]
        size = design if ends.min.unit.kind == "fraction" else 1.0
        high = ends.max.si * size
        return Axis(min(max(ends.min.si * size, ends.least_load * design), high), high)

    def familiar(self, past: Sequence[PastRunning]) -> list[Axis] | None:
        """The part of what is allowed that is near what has been seen, if there is any."""
        axes = []
        for name, now, axis in zip(self.names, self.present, self.allowed(), strict=True):
            if axis.is_whole:
                seen = [now, *(p.readings.get(name, now) for p in past)]
                low, high = math.ceil(min(seen) / _REACH), math.floor(max(seen) * _REACH)
                low, high = min(low, round(min(seen)) - 1), max(high, round(max(seen)) + 1)
                axes.append(Axis(max(low, axis.low), min(high, axis.high), is_whole=True))
            else:
                load = f"{SETTINGS[name]}_load"
                seen = [now, *(getattr(p, load) * self._sizes[name] for p in past)]
                axes.append(
                    Axis(max(min(seen) / _REACH, axis.low), min(max(seen) * _REACH, axis.high))
                )
        return axes if all(axis.low <= axis.high for axis in axes) else None

    def rounded(self, position: Position) -> Position:
        """To three digits of the unit in which the operator reads it."""
        exchanger, values = self.model.exchanger, []
        for name, value, axis in zip(self.names, position, self.allowed(), strict=True):
            unit, size = flow_unit(exchanger, SETTINGS[name]), 1.0
            if name == "fan_speed" and exchanger.signals.fan_speed:
                size = exchanger.signals.fan_speed.unit.size / self._full_speed
            elif unit and not axis.is_whole:
                size = unit.size
            values.append(min(max(float(f"{value / size:.3g}") * size, axis.low), axis.high))
        return tuple(values)
