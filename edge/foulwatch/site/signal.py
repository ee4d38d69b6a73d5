"""One transmitter: its unit, its accuracy, and where to find it live and in a log."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    ValidationInfo,
    field_validator,
    model_validator,
)

from foulwatch.site.devices import BIT_TABLES, RegisterKeys, Type
from foulwatch.site.fields import KeyProblemError, Number, Section, Temperature, measured
from foulwatch.site.tags import TagKeys
from foulwatch.site.units import FLOW, Unit, parse_number, parse_quantity, parse_unit

TOTALS = ("volume", "mass", "energy")
_PER_CENT = parse_unit("%", "fraction")
_NO_UNIT = Unit("", "number", 1.0)


@dataclass(frozen=True, slots=True)
class Accuracy:
    """Half the width of the band that holds the true value: SI, plus a share of the reading."""

    absolute: float = 0.0
    relative: float = 0.0

    def band(self, reading: float) -> float:
        return self.absolute + self.relative * abs(reading)


class Signal(TagKeys, RegisterKeys):
    unit: Unit
    column: str | None = None
    accuracy: Accuracy
    valid: tuple[Number, Number] | None = None  # in the signal's own unit

    kinds: ClassVar[tuple[str, ...]]
    tables: ClassVar[tuple[str, ...]] = ("holding", "input")

    @field_validator("unit", mode="plain")
    @classmethod
    def _read_unit(cls, value: object) -> Unit:
        if not cls.kinds:
            raise ValueError("this signal has no unit; remove this key")
        return parse_unit(str(value), *cls.kinds)

    @model_validator(mode="after")
    def _ordered_range(self) -> Self:
        if self.valid and self.valid[0] >= self.valid[1]:
            raise KeyProblemError("write the range as [lowest, highest]", "valid")
        if self.table not in self.tables:
            raise KeyProblemError("this table holds single bits; use holding or input", "table")
        return self


# By the kind of the signal's unit. Any other signal's accuracy is a share.
_ACCURACY_KINDS = {
    "temperature": ("temperature difference",),
    "steam pressure": ("fraction", "pressure"),
    **{kind: ("fraction", kind) for kind in (*FLOW, "pressure")},
}


def _accuracy(value: object, info: ValidationInfo) -> Accuracy:
    kind = info.data["unit"].kind if "unit" in info.data else None
    if kind is None:  # the unit is refused already
        return Accuracy()
    band = parse_quantity(value, *_ACCURACY_KINDS.get(kind, ("fraction",)))
    relative = band.unit.kind == "fraction"
    if band.si <= 0 or (relative and band.si >= 1):
        raise ValueError(f"{value} is impossible; give the ± figure from the data sheet")
    return Accuracy(relative=band.si) if relative else Accuracy(absolute=band.si)


_StatedAccuracy = Annotated[Accuracy, PlainValidator(_accuracy)]


class FlowSignal(Signal):
    kinds: ClassVar[tuple[str, ...]] = FLOW
    accuracy: _StatedAccuracy = Accuracy(relative=0.02)
    volume_at: Temperature | None = None  # the reference of a standard volume

    @model_validator(mode="after")
    def _by_volume(self) -> Self:
        if self.volume_at is not None and self.unit.kind not in ("volume flow", "volume"):
            message = f"{self.unit.name} is no volume; remove this key"
            raise KeyProblemError(message, "volume_at")
        return self


class TotalSignal(FlowSignal):
    """A totaliser: a count of volume, mass or heat that only rises."""

    kinds = TOTALS
    rolls_over_at: Annotated[Number, Field(gt=0)] | None = None  # in the signal's own unit


class DutySignal(Signal):
    kinds = ("power",)
    accuracy: _StatedAccuracy = Accuracy(relative=0.03)  # EN 1434, class 2, at a usual load


class TemperatureSignal(Signal):
    kinds = ("temperature",)
    accuracy: _StatedAccuracy = Accuracy(absolute=0.3)


class PressureSignal(Signal):
    kinds = ("pressure",)
    accuracy: _StatedAccuracy = Accuracy(relative=0.03)


class SteamPressureSignal(Signal):
    """Its unit converts to absolute pressure."""

    kinds = ("steam pressure",)
    accuracy: _StatedAccuracy = Accuracy(relative=0.01)  # 0.3 K of saturation temperature
    atmosphere: Annotated[float, measured("pressure", "50 kPa", "110 kPa")] | None = None

    @model_validator(mode="after")
    def _local_atmosphere(self) -> Self:
        if self.atmosphere is not None:
            if not self.unit.zero:
                raise KeyProblemError("this pressure is absolute; remove this key", "atmosphere")
            self.__dict__["unit"] = replace(self.unit, zero=self.atmosphere)  # as it is frozen
        return self


def _design_speed(value: object, info: ValidationInfo) -> float:
    kinds = (info.data["unit"].kind,) if "unit" in info.data else SpeedSignal.kinds
    speed = parse_quantity(value, *kinds).si
    if speed <= 0:
        raise ValueError(f"{value} is impossible; it must be above zero")
    return speed


class SpeedSignal(Signal):
    """A fan's or a pump's speed. `accuracy` is that of the flow worked out from it."""

    kinds = ("fraction", "speed")
    other_spellings: ClassVar = {"full_speed": "design_speed", "rated_speed": "design_speed"}
    unit: Unit = _PER_CENT
    accuracy: _StatedAccuracy = Accuracy(relative=0.1)
    design_speed: Annotated[float, PlainValidator(_design_speed)] = 1.0

    @model_validator(mode="after")
    def _has_a_scale(self) -> Self:
        if self.unit.kind == "speed" and "design_speed" not in self.model_fields_set:
            example = "50 Hz" if self.unit.name == "Hz" else "1450 rpm"
            raise ValueError(f"add design_speed, such as {example}, which gives the design flow")
        return self


class PositionSignal(Signal):
    """How far a valve is open. `accuracy` is a share of the whole travel."""

    kinds = ("fraction",)
    unit: Unit = _PER_CENT
    accuracy: _StatedAccuracy = Accuracy(relative=0.05)


class CountSignal(Signal):
    """How many fans run. `accuracy` is that of the flow worked out from it."""

    kinds = ()
    unit: Unit = _NO_UNIT
    accuracy: _StatedAccuracy = Accuracy(relative=0.1)
    type: Annotated[Type, BeforeValidator(lambda value: str(value).lower())] = "uint16"


def _state(value: object) -> float | str:
    """A number, or a word without its case."""
    with suppress(ValueError):
        return parse_number(str(value))
    word = " ".join(str(value).casefold().split())
    return {"true": 1.0, "false": 0.0}.get(word, word)


def _states(value: object) -> frozenset[float | str]:
    listed = value if isinstance(value, (list, tuple)) else [value]
    if not listed or any(item is None or isinstance(item, (list, dict)) for item in listed):
        raise ValueError("list the values that mean producing, such as [3] or [PRODUCTION]")
    return frozenset(map(_state, listed))


_USUAL_WORDS = {
    **dict.fromkeys(
        ("on", "yes", "run", "running", "active", "duty", "in service", "online", "production",
         "producing"), 1.0,
    ),
    **dict.fromkeys(
        ("off", "no", "stop", "stopped", "inactive", "standby", "out of service", "offline", "idle",
         "cip", "wash", "cleaning"), 0.0,
    ),
}  # fmt: skip


class StateSignal(CountSignal):
    """Whether the exchanger is producing: a register, one bit of it, a coil or a log's column."""

    tables = ("holding", "input", *BIT_TABLES)
    other_spellings: ClassVar = {"producing": "values", "when": "values", "value": "values"}
    accuracy: _StatedAccuracy = Accuracy()
    common_sentinels: bool = False  # any pattern of bits is a possible status word
    bit: int | None = Field(None, ge=0)
    values: Annotated[frozenset[float | str], PlainValidator(_states)] | None = None

    @field_validator("table", mode="before")
    @classmethod
    def _spell_table(cls, value: object) -> object:
        word = str(value).lower()
        return next((table for table in BIT_TABLES if word.startswith(table)), value)

    def producing(self, reading: float | str) -> float | None:
        """1.0 or 0.0 for a number or a log's word; None for one that says neither."""
        state = _state(reading) if isinstance(reading, str) else reading
        if self.bit is not None and not isinstance(state, str):
            state = float(int(state) >> self.bit & 1)
        if self.values is not None and (state in self.values or not isinstance(state, str)):
            return float(state in self.values)
        if not isinstance(state, str):
            return float(state != 0)
        if self.values is None:
            return _USUAL_WORDS.get(state)
        # Among words, any other is another state. Where numbers are expected, it is no reading.
        return 0.0 if any(isinstance(value, str) for value in self.values) else None

    @model_validator(mode="after")
    def _one_bit(self) -> Self:
        if self.table in BIT_TABLES and (self.bit is not None or self.type != "uint16"):
            key = "type" if self.bit is None else "bit"
            raise KeyProblemError(f"table {self.table} holds single bits; remove this key", key)
        if self.bit is not None and self.type.startswith("float"):
            raise KeyProblemError("a bit needs a whole number; use uint16 or uint32", "type")
        if self.bit is not None and self.tag and self.bit >= 32:
            raise KeyProblemError("a status word has bits 0 to 31", "bit")
        if self.bit is not None and not self.tag and self.bit >= 16 * self.width:
            raise KeyProblemError(f"a {self.type} has bits 0 to {16 * self.width - 1}", "bit")
        single = self.bit is not None or self.table in BIT_TABLES
        if single and self.values is not None and not self.values & {0.0, 1.0}:
            raise KeyProblemError("a bit is 0 or 1; give the one that means producing", "values")
        is_text = self.values is not None and all(isinstance(v, str) for v in self.values)
        if is_text and self.address is not None:
            message = "a register holds a number; add the one that means producing"
            raise KeyProblemError(message, "values")
        return self


class Signals(Section):
    hot_flow: FlowSignal | None = None
    hot_in: TemperatureSignal | None = None
    hot_out: TemperatureSignal | None = None
    cold_flow: FlowSignal | None = None
    cold_in: TemperatureSignal | None = None
    cold_out: TemperatureSignal | None = None
    hot_dp: PressureSignal | None = None
    cold_dp: PressureSignal | None = None
    hot_pressure: SteamPressureSignal | None = None
    fan_speed: SpeedSignal | None = None
    fans_running: CountSignal | None = None
    hot_pump_speed: SpeedSignal | None = None
    cold_pump_speed: SpeedSignal | None = None
    hot_duty: DutySignal | None = None
    cold_duty: DutySignal | None = None
    hot_total: TotalSignal | None = None
    cold_total: TotalSignal | None = None
    valve_position: PositionSignal | None = None
    bypass_position: PositionSignal | None = None
    mixed_out: TemperatureSignal | None = None
    in_service: StateSignal | None = None

    def configured(self) -> dict[str, Signal]:
        return {name: signal for name, signal in self if signal is not None}
