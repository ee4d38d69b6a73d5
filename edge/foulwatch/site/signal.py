"""One transmitter: its unit, its accuracy, and where to find it live and in a log."""

from dataclasses import dataclass
from typing import Annotated, ClassVar, Self

from pydantic import PlainValidator, ValidationInfo, field_validator, model_validator

from foulwatch.site.devices import RegisterKeys
from foulwatch.site.fields import KeyProblemError, Number, Section
from foulwatch.site.units import FLOW, Unit, parse_quantity, parse_unit


@dataclass(frozen=True, slots=True)
class Accuracy:
    """Half the width of the band that holds the true value: SI, plus a share of the reading."""

    absolute: float = 0.0
    relative: float = 0.0

    def band(self, reading: float) -> float:
        return self.absolute + self.relative * abs(reading)


class Signal(RegisterKeys):
    unit: Unit
    column: str | None = None
    accuracy: Accuracy
    valid: tuple[Number, Number] | None = None  # in the signal's own unit

    kinds: ClassVar[tuple[str, ...]]

    @field_validator("unit", mode="plain")
    @classmethod
    def _read_unit(cls, value: object) -> Unit:
        return parse_unit(str(value), *cls.kinds)

    @model_validator(mode="after")
    def _ordered_range(self) -> Self:
        if self.valid and self.valid[0] >= self.valid[1]:
            raise KeyProblemError("write the range as [lowest, highest]", "valid")
        return self


def _accuracy(value: object, info: ValidationInfo) -> Accuracy:
    kind = info.data["unit"].kind if "unit" in info.data else None
    if kind is None:  # the unit is refused already
        return Accuracy()
    kinds = ("temperature difference",) if kind == "temperature" else ("fraction", kind)
    band = parse_quantity(value, *kinds)
    relative = band.unit.kind == "fraction"
    if band.si <= 0 or (relative and band.si >= 1):
        raise ValueError(f"{value} is impossible; give the ± figure from the data sheet")
    return Accuracy(relative=band.si) if relative else Accuracy(absolute=band.si)


_StatedAccuracy = Annotated[Accuracy, PlainValidator(_accuracy)]


class FlowSignal(Signal):
    kinds = FLOW
    accuracy: _StatedAccuracy = Accuracy(relative=0.02)


class TemperatureSignal(Signal):
    kinds = ("temperature",)
    accuracy: _StatedAccuracy = Accuracy(absolute=0.3)


class PressureSignal(Signal):
    kinds = ("pressure",)
    accuracy: _StatedAccuracy = Accuracy(relative=0.03)


class Signals(Section):
    hot_flow: FlowSignal | None = None
    hot_in: TemperatureSignal | None = None
    hot_out: TemperatureSignal | None = None
    cold_flow: FlowSignal | None = None
    cold_in: TemperatureSignal | None = None
    cold_out: TemperatureSignal | None = None
    hot_dp: PressureSignal | None = None
    cold_dp: PressureSignal | None = None

    def configured(self) -> dict[str, Signal]:
        return {name: signal for name, signal in self if signal is not None}
