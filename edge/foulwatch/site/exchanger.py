"""One entry of the `exchangers` section."""

from datetime import UTC, datetime
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from foulwatch.records import BALANCE_SIGNALS
from foulwatch.site.clean import Clean
from foulwatch.site.fields import (
    Duration,
    Flow,
    KeyProblemError,
    Number,
    Section,
    Share,
    bare_word,
    measured,
)
from foulwatch.site.insight import InsightKeys
from foulwatch.site.signal import Signals
from foulwatch.site.units import parse_quantity

_PHASE_CHANGE = {"hot": "condensing", "cold": "boiling"}
_MIXTURES = {"sucrose": 0.75, "ethylene_glycol": 0.6, "propylene_glycol": 0.6}


class FluidSpec(Section):
    """`water`, `{sucrose: 14 %}` or `{cp: …, density: …}`."""

    name: Literal[
        "water", "air", "sucrose", "ethylene_glycol", "propylene_glycol", "custom",
        "condensing", "boiling",
    ]  # fmt: skip
    fraction: float = 0.0
    cp: Annotated[float, measured("specific heat", "100 J/kgK", "20 kJ/kgK")] | None = None
    density: Annotated[float, measured("density", "0.01 kg/m3", "20000 kg/m3")] | None = None

    @model_validator(mode="before")
    @classmethod
    def _read(cls, value: object) -> object:
        if isinstance(value, str) and value.lower() in ("water", "air", *_PHASE_CHANGE.values()):
            return {"name": value.lower()}
        if isinstance(value, dict) and "cp" in value and value.keys() <= {"cp", "density"}:
            return {"name": "custom", **value}
        if isinstance(value, dict) and len(value) == 1:
            ((key, share),) = value.items()
            for name in _MIXTURES:
                if bare_word(key) == bare_word(name):
                    return {"name": name, "fraction": _mass_fraction(share, _MIXTURES[name], key)}
        raise ValueError(
            f"{value!r} is no known fluid; use water, air, condensing, boiling, {{sucrose: 14 %}}, "
            "{ethylene_glycol: 30 %}, {propylene_glycol: 30 %} or "
            "{cp: 2100 J/kgK, density: 850 kg/m3}"
        )


def _mass_fraction(share: object, most: float, key: str) -> float:
    try:
        fraction = parse_quantity(share, "fraction").si
    except ValueError as error:
        raise KeyProblemError(str(error), key) from None
    if not 0 <= fraction <= most + 1e-9:
        raise KeyProblemError(
            f"properties are known from 0 to {100 * most:.0f} % by mass; beyond that give "
            "{cp: …, density: …}",
            key,
        )
    return fraction


class Side(Section):
    fluid: FluidSpec
    design_flow: Flow | None = None

    @property
    def changes_phase(self) -> bool:
        return self.fluid.name in _PHASE_CHANGE.values()


class Limit(Section):
    r_f: Annotated[float, measured("resistance", "1e-12 m2K/W", "1 m2K/W")] | None = None
    k_ratio: Annotated[Share, Field(ge=0.01, le=0.99)] | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.r_f is None) == (self.k_ratio is None):
            raise ValueError("give one of r_f and k_ratio, such as {k_ratio: 0.7}")
        return self


def parse_time(value: object) -> float:
    """Seconds since 1970 for an ISO 8601 time; UTC unless it states an offset."""
    try:
        moment = datetime.fromisoformat(str(value).strip().upper())
    except ValueError:
        raise ValueError(f"{value!r} is no ISO time; write it like 2026-10-01T06:00:00Z") from None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


class Exchanger(InsightKeys):
    area: Annotated[float, measured("area", "0.0001 m2", "1e7 m2")]
    arrangement: Literal["counterflow", "parallel", "shell_and_tube", "crossflow"] = "counterflow"
    f_factor: Annotated[Number, Field(ge=0.05, le=1)] | None = None
    trust: Literal["both", "hot", "cold"] = "both"
    hot: Side
    cold: Side
    clean: Clean = Clean()
    limit: Limit
    last_cleaned: Annotated[float, BeforeValidator(parse_time)] | None = None
    lead_time: Duration | None = None
    thermal_lag: Duration = 120.0
    max_imbalance: Annotated[float, measured("fraction", high="200 %")] = 0.1
    stopped_below: Annotated[float, measured("fraction", "0 %", "90 %")] = 0.05
    signals: Signals

    @property
    def sides(self) -> dict[str, Side]:
        return {"hot": self.hot, "cold": self.cold}

    @property
    def needed_signals(self) -> tuple[str, ...]:
        """The signals of the heat balance: all six, less what a phase change or `trust` spares."""
        spared = {"hot": {"cold_flow"}, "cold": {"hot_flow"}}.get(self.trust, set())
        for name, side in self.sides.items():
            if side.changes_phase:
                spared |= {f"{name}_flow", f"{name}_out"}
        return tuple(name for name in BALANCE_SIGNALS if name not in spared)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.f_factor is not None and self.arrangement != "counterflow":
            raise KeyProblemError("give either arrangement or f_factor, not both", "f_factor")
        if self.hot.changes_phase and self.cold.changes_phase:
            raise KeyProblemError(
                "no duty can be measured when both sides change phase; give one side's fluid",
                "cold",
            )
        for name, side in self.sides.items():
            self._check_side(name, side)
        absent = [name for name in self.needed_signals if getattr(self.signals, name) is None]
        if len(absent) > len(self.needed_signals) // len(BALANCE_SIGNALS):
            raise KeyProblemError(
                f"add {' and '.join(absent)}; the heat balance can infer one signal only, and "
                "none with a phase change or with trust on one side",
                "signals",
            )
        self.clean.check_model(self)
        return self

    def _check_side(self, name: str, side: Side) -> None:
        if side.changes_phase:
            if side.fluid.name != _PHASE_CHANGE[name]:
                raise KeyProblemError(f"the {name} side can only be {_PHASE_CHANGE[name]}", name)
            if self.trust == name:
                message = f"a {side.fluid.name} side gives no duty; remove this key"
                raise KeyProblemError(message, "trust")
            return
        if side.design_flow is None:
            raise KeyProblemError("add design_flow, such as 65 m3/h, from the data sheet", name)
        meter = getattr(self.signals, f"{name}_flow")
        kinds = {side.design_flow.unit.kind, meter.unit.kind if meter else None}
        if side.fluid.name == "custom" and side.fluid.density is None and "volume flow" in kinds:
            raise KeyProblemError("a volume flow needs the density; add it", name, "fluid")
