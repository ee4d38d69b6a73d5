"""One entry of the `exchangers` section, and where each signal of its heat balance comes from."""

from itertools import pairwise
from typing import Annotated, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from foulwatch.records import BALANCE_SIGNALS
from foulwatch.site.advice import Advice
from foulwatch.site.clean import Clean
from foulwatch.site.consistency import check_exchanger
from foulwatch.site.fields import (
    Duration,
    Flow,
    KeyProblemError,
    Number,
    OneOrMore,
    Section,
    Share,
    Temperature,
    measured,
)
from foulwatch.site.fluid import FluidSpec
from foulwatch.site.insight import InsightKeys
from foulwatch.site.signal import Signals
from foulwatch.site.spellings import usual_exchanger, usual_side
from foulwatch.site.times import parse_time
from foulwatch.site.units import parse_quantity

__all__ = ["Bypass", "Control", "Exchanger", "FluidSpec", "Limit", "Side", "parse_time"]

# The signals that can give a side's flow. Only the two of the fans may stand together.
_FLOW_SIGNALS = {
    "hot": ("hot_flow", "hot_total", "hot_duty", "hot_pump_speed"),
    "cold": (
        "cold_flow", "cold_total", "cold_duty", "cold_pump_speed", "fan_speed", "fans_running",
    ),
}  # fmt: skip
_Pressure = Annotated[float, measured("pressure")]
_SteamPressure = Annotated[float, measured("steam pressure", "7 mbara", "128 bara")]


class Side(Section):
    fluid: FluidSpec
    design_flow: Flow | None = None
    design_in: Temperature | None = None
    design_out: Temperature | None = None
    design_pressure: _SteamPressure | None = None  # absolute
    constant_flow: Flow | None = None
    fans: int | None = Field(None, ge=1, le=1000)
    feeds: Annotated[tuple[str, ...], OneOrMore] = ()  # the same side of these exchangers

    @model_validator(mode="before")
    @classmethod
    def _usual(cls, keys: object) -> object:
        return usual_side(keys) if isinstance(keys, dict) else keys

    @property
    def changes_phase(self) -> bool:
        return self.fluid.name in ("condensing", "steam", "boiling")


class Limit(Section):
    """Cleaning is due at the first of these. All but the first two hold at design conditions."""

    other_spellings: ClassVar = {
        "max_hot_dp": "hot_dp", "max_cold_dp": "cold_dp", "max_hot_out": "hot_out",
        "min_cold_out": "cold_out", "min_duty": "duty", "u_ratio": "k_ratio",
        **dict.fromkeys(("rf", "Rf", "R_f", "fouling_factor", "fouling_resistance"), "r_f"),
    }  # fmt: skip
    r_f: Annotated[float, measured("resistance", "1e-12 m2K/W", "1 m2K/W")] | None = None
    k_ratio: Annotated[Share, Field(ge=0.01, le=0.99)] | None = None
    hot_dp: _Pressure | None = None
    cold_dp: _Pressure | None = None
    hot_out: Temperature | None = None  # the highest
    cold_out: Temperature | None = None  # the lowest
    duty: Annotated[float, measured("power")] | None = None

    @model_validator(mode="after")
    def _has_one(self) -> Self:
        if all(value is None for _, value in self):
            keys = ", ".join(type(self).model_fields)
            raise ValueError(f"give one or more of {keys}, such as {{k_ratio: 0.7}}")
        return self


class Control(Section):
    """A temperature controller: the outlet that it holds, and where its valve is."""

    other_spellings: ClassVar = {"outlet": "holds", "by": "valve", "setpoint": "set_point"}
    holds: Literal["hot_out", "cold_out"]
    valve: Literal["hot", "cold", "bypass"]
    set_point: Temperature | None = None


def _curve(value: object) -> tuple[tuple[float, float], ...]:
    example = "{0 %: 0 %, 50 %: 30 %, 100 %: 100 %}"
    if not isinstance(value, dict) or len(value) < 2:
        raise ValueError(f"give the share bypassed at two positions or more, such as {example}")
    points = sorted(
        (parse_quantity(position, "fraction").si, parse_quantity(share, "fraction").si)
        for position, share in value.items()
    )
    within = all(0 <= number <= 1 for point in points for number in point)
    if not within or any(one[0] == other[0] for one, other in pairwise(points)):
        raise ValueError(f"give each position once, and all from 0 to 100 %, such as {example}")
    return tuple(points)


class Bypass(Section):
    """A line that takes part of one side round the exchanger, and where that side is measured."""

    side: Literal["hot", "cold"]
    outlet: Literal["own", "mixed"] = "mixed"
    flow: Literal["own", "total"] = "total"
    # From the valve's position to the share of the flow that goes round.
    curve: Annotated[tuple[tuple[float, float], ...], PlainValidator(_curve)] = ((0, 0), (1, 1))


class Exchanger(InsightKeys):
    description: str | None = None  # free text, such as a tag that cannot be a topic's name
    area: Annotated[float, measured("area", "0.0001 m2", "1e7 m2")]
    arrangement: Literal["counterflow", "parallel", "shell_and_tube", "crossflow"] = "counterflow"
    shells: int = Field(1, ge=1, le=12)
    f_factor: Annotated[Number, Field(ge=0.05, le=1)] | None = None
    trust: Literal["both", "hot", "cold"] = "both"
    hot: Side
    cold: Side
    bypass: Bypass | None = None
    control: Control | None = None
    clean: Clean = Clean()
    limit: Limit
    last_cleaned: Annotated[float, BeforeValidator(parse_time)] | None = None
    usual_cycle: Annotated[float, measured("duration", "10 min", "30 years")] | None = None
    lead_time: Duration | None = None
    thermal_lag: Duration = 120.0
    max_imbalance: Annotated[float, measured("fraction", high="200 %")] = 0.1
    stopped_below: Annotated[float, measured("fraction", "0 %", "90 %")] = 0.05
    signals: Signals
    advice: Advice | None = None

    @model_validator(mode="before")
    @classmethod
    def _usual(cls, keys: object) -> object:
        return usual_exchanger(keys) if isinstance(keys, dict) else keys

    @property
    def sides(self) -> dict[str, Side]:
        return {"hot": self.hot, "cold": self.cold}

    def sources(self, name: str) -> tuple[str, ...]:
        """The configured signals from which `name`, one of the balance's six, is worked out."""
        side, _, part = name.partition("_")
        names = _FLOW_SIGNALS[side] if part == "flow" else (name,)
        if name == "hot_in":
            names += ("hot_pressure",)
        return tuple(name for name in names if getattr(self.signals, name) is not None)

    def has(self, name: str) -> bool:
        """Whether the site file measures, derives or states `name`, one of the six."""
        side, _, part = name.partition("_")
        return bool(self.sources(name) or (part == "flow" and self.sides[side].constant_flow))

    def gives_duty(self, side: str) -> bool:
        """Whether that side's own signals give a duty that is to be trusted."""
        spec = self.sides[side]
        if self.trust not in ("both", side) or (spec.changes_phase and spec.fluid.name != "steam"):
            return False
        parts = ("flow", "in") if spec.changes_phase else ("flow", "in", "out")
        return all(self.has(f"{side}_{part}") for part in parts)

    @property
    def spoilt_by_bypass(self) -> str | None:
        """The one of the six that is not the exchanger's own, and so must be inferred.

        The other side's duty is a better guide to it than a valve's position.
        """
        bypass, signals = self.bypass, self.signals
        if bypass is None or not self.has(flow := f"{bypass.side}_flow"):
            return None
        if signals.bypass_position and not self.gives_duty("hot" if flow[0] == "c" else "cold"):
            return None
        if (bypass.outlet, bypass.flow) == ("own", "total") and not signals.mixed_out:
            return flow
        return f"{bypass.side}_out" if (bypass.outlet, bypass.flow) == ("mixed", "own") else None

    @property
    def balance_signals(self) -> tuple[str, ...]:
        """The six of the heat balance, less what a phase change or `trust` spares."""
        spared = {"hot": {"cold_flow"}, "cold": {"hot_flow"}}.get(self.trust, set())
        for name, side in self.sides.items():
            if side.changes_phase:
                spared.add(f"{name}_out")
                if side.fluid.name != "steam" or not self.has("hot_flow"):
                    spared.add(f"{name}_flow")
        return tuple(name for name in BALANCE_SIGNALS if name not in spared)

    @property
    def needed_signals(self) -> tuple[str, ...]:
        """The signals of the heat balance, under the names by which they are read."""
        names = [
            source
            for name in self.balance_signals
            for source in (self.sources(name) if self.has(name) else (name,))
        ]
        for_bypass = (n for n in ("bypass_position", "mixed_out") if getattr(self.signals, n))
        return (*names, *for_bypass)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.f_factor is not None and self.arrangement != "counterflow":
            given = "shells" if "shells" in self.model_fields_set else "arrangement"
            raise KeyProblemError(f"give either {given} or f_factor, not both", "f_factor")
        check_exchanger(self)
        self.clean.check_model(self)
        if self.advice:
            self.advice.check(self)
        return self
