"""An exchanger's `advice` section: what it must deliver, and what the operator may move."""

from typing import TYPE_CHECKING, Annotated, Self

from pydantic import Field, PlainValidator, model_validator

from foulwatch.site.clean import flow_unit
from foulwatch.site.fields import KeyProblemError, Section, Temperature, measured
from foulwatch.site.units import FLOW, Quantity, parse_quantity

if TYPE_CHECKING:
    from foulwatch.site.exchanger import Exchanger

# The settings that an operator may move, each with its side.
SETTINGS = {"hot_flow": "hot", "cold_flow": "cold", "fans_running": "cold", "fan_speed": "cold"}
_MOST = 10.0  # times the design value; more is a slip of the unit

_Flow = Annotated[Quantity, PlainValidator(lambda text: parse_quantity(text, *FLOW, "fraction"))]
_Speed = Annotated[Quantity, PlainValidator(lambda text: parse_quantity(text, "fraction", "speed"))]
_Velocity = Annotated[float, measured("velocity", high="200 m/s")]
_Power = Annotated[float, measured("power")]


class Band(Section):
    """An outlet's floor and ceiling."""

    min: Temperature | None = None
    max: Temperature | None = None

    @model_validator(mode="after")
    def _is_a_band(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both, such as {min: 20 degC, max: 38 degC}")
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise KeyProblemError("this must be below max; swap the two", "min")
        return self


def _check_ends(low: Quantity, high: Quantity) -> None:
    if low.unit.kind != high.unit.kind:
        raise KeyProblemError(f"give this in {low.unit.name} too", "max")
    if low.si <= 0:
        raise KeyProblemError("a stop cannot be advised; give the least above zero", "min")
    if low.si >= high.si:
        raise KeyProblemError("this must be below max; swap the two", "min")


class FlowRange(Section):
    min: _Flow
    max: _Flow
    design_dp: Annotated[float, measured("pressure")] | None = None
    design_velocity: _Velocity | None = None
    least_velocity: _Velocity | None = None

    @property
    def least_load(self) -> float:
        """The share of the design flow that gives the least velocity."""
        return (self.least_velocity or 0.0) / (self.design_velocity or 1.0)

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        _check_ends(self.min, self.max)
        if self.least_velocity and not self.design_velocity:
            raise ValueError("add design_velocity, the data sheet's velocity at the design flow")
        if self.design_velocity and not self.least_velocity:
            raise ValueError("add least_velocity, such as 1 m/s, or remove design_velocity")
        return self


class SpeedRange(Section):
    min: _Speed
    max: _Speed

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        _check_ends(self.min, self.max)
        return self


class CountRange(Section):
    min: int = Field(1, ge=1)
    max: int | None = Field(None, ge=1)  # None: all of them


class Advice(Section):
    hot_out: Band | None = None
    cold_out: Band | None = None
    duty: _Power | None = None  # the least
    hot_flow: FlowRange | None = None
    cold_flow: FlowRange | None = None
    fan_speed: SpeedRange | None = None
    fans_running: CountRange | None = None
    fan_power: _Power | None = None  # of all fans at their design speed
    margin: Annotated[float, measured("temperature difference", "0.05 K", "50 K")] | None = None
    every: Annotated[float, measured("duration", "1 min", "1 d")] = 900.0

    @property
    def settings(self) -> list[str]:
        return [name for name in SETTINGS if getattr(self, name) is not None]

    def check(self, exchanger: "Exchanger") -> None:
        """Refuses what this exchanger cannot be advised on."""
        if not (self.hot_out or self.cold_out or self.duty):
            raise _problem("say what it must deliver: add hot_out, cold_out or duty")
        if not self.settings:
            raise _problem(f"say what may be moved: add one or more of {', '.join(SETTINGS)}")
        if exchanger.bypass:
            raise _problem("the advice has no model of a bypass; remove this section")
        control = exchanger.control
        if control and control.valve not in map(SETTINGS.get, self.settings):
            raise _problem(
                f"the controller would answer any move with its {control.valve} valve, which the "
                "advice cannot foresee; let it advise that side's flow too, or remove this section"
            )
        for name, side in exchanger.sides.items():
            if side.changes_phase and getattr(self, f"{name}_out"):
                raise _problem("that side changes phase; name the other outlet", f"{name}_out")
            if flows := getattr(self, f"{name}_flow"):
                _check_flows(exchanger, name, flows)
        self._check_fans(exchanger)

    def _check_fans(self, exchanger: "Exchanger") -> None:
        signals, count, speeds = exchanger.signals, self.fans_running, self.fan_speed
        for name in "fan_speed", "fans_running":
            if getattr(self, name) and not getattr(signals, name):
                raise _problem(f"this needs the signal {name}; add it", name)
        fans = exchanger.cold.fans or 1
        if count and not count.min < (count.max or fans) <= fans:
            message = f"min must be below max, and max at most cold.fans, which is {fans}"
            raise _problem(message, "fans_running")
        if speeds and signals.fan_speed:
            kind, unit = speeds.min.unit.kind, signals.fan_speed.unit
            if kind not in ("fraction", unit.kind):
                raise _problem("give the speeds in %, as the signal has them", "fan_speed")
            full = signals.fan_speed.design_speed if kind == unit.kind else 1.0
            _check_shares(exchanger, "fan_speed", speeds.min.si / full, speeds.max.si / full)
        if self.fan_power and not (count or speeds):
            raise _problem("no fan may be moved; add fan_speed or fans_running", "fan_power")
        if (count or speeds) and self.hot_flow and not self.fan_power:
            raise _problem("add fan_power, so that the fans can be weighed against the pump")


def _check_flows(exchanger: "Exchanger", name: str, flows: FlowRange) -> None:
    key, side, meter = f"{name}_flow", exchanger.sides[name], flow_unit(exchanger, name)
    if meter is None or side.design_flow is None:
        raise _problem("that side changes phase, and has no flow to set; remove this key", key)
    if side.constant_flow:
        raise _problem(f"{name}.constant_flow says that this flow never moves; remove one", key)
    if name == "cold" and (exchanger.signals.fan_speed or exchanger.signals.fans_running):
        raise _problem("fans move this air; use fan_speed or fans_running instead", key)
    unit = flows.min.unit
    for end in flows.min.unit, flows.max.unit:
        if end.kind != "fraction" and (end.kind, end.standard_at) != (
            meter.kind,
            meter.standard_at,
        ):
            raise _problem(f"give the flows in {meter.name}, or in % of the design flow", key)
    if unit.kind in ("fraction", side.design_flow.unit.kind):
        design = 1.0 if unit.kind == "fraction" else side.design_flow.si
        if flows.least_load >= flows.max.si / design:
            raise _problem("even max is slower than this; correct one", key, "least_velocity")
        _check_shares(
            exchanger, key, max(flows.min.si / design, flows.least_load), flows.max.si / design
        )


def _check_shares(exchanger: "Exchanger", key: str, least: float, most: float) -> None:
    if least <= exchanger.stopped_below:
        stop = f"{100 * exchanger.stopped_below:g} %"
        raise _problem(f"{stop} of the design value or less is a stop; raise this", key, "min")
    if most > _MOST:
        raise _problem(f"this is {most:.0f} times the design value; check its unit", key, "max")


def _problem(message: str, *key: str) -> KeyProblemError:
    return KeyProblemError(message, "advice", *key)
