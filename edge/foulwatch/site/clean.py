"""An exchanger's `clean` section."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, ClassVar

from pydantic import Field, PlainValidator, ValidationInfo

from foulwatch.site.fields import KeyProblemError, Number, Section, measured
from foulwatch.site.units import FLOW, Unit, parse_unit

if TYPE_CHECKING:
    from foulwatch.site.exchanger import Exchanger
    from foulwatch.surface_card import Column

# Never an outlet: it moves with the deposit, so K_0 would follow K_f and hide the fouling.
MODEL_INPUTS = {
    "hot_flow": FLOW,
    "cold_flow": FLOW,
    "hot_in": ("temperature",),
    "cold_in": ("temperature",),
}
_REFIT = "take this key out, and fit a model with `foulwatch study surface fit LOG --site SITE`"


class CleanModel:
    """The file of a surface model of the clean K against flows and inlet temperatures.

    Only its card is read here. `foulwatch.inference.surface.CleanSurface` runs its network.
    """

    def __init__(self, path: Path) -> None:
        """Raises ValueError for a damaged file, or a model of anything else."""
        # Imported here, as it brings numpy, which most commands do without.
        from foulwatch.surface_card import checksum, read_model_file

        self.path = path
        self.content, card = read_model_file(path)
        self.checksum = checksum(self.content).decode()  # SHA-256, in hexadecimal
        self.area = card.area
        self.input_units = {column.name: _input_unit(column) for column in card.inputs}
        output, *others = card.outputs
        if others:
            raise ValueError(f"the model has several outputs, where K alone is needed; {_REFIT}")
        try:
            self.k_unit = parse_unit(output.unit or "", "coefficient")
        except ValueError:
            raise ValueError(
                f"the model's output {output.name!r} has no unit of K; {_REFIT}, or head that "
                "column like `k (W/m2K)`"
            ) from None

    def misfit(self, exchanger: "Exchanger") -> str | None:
        """Why the model cannot be this exchanger's, if so."""
        area = self.area
        if area is not None and not math.isclose(area, exchanger.area, rel_tol=1e-3):
            return f"the model's K refers to an area of {area:g} m2, not {exchanger.area:g} m2"
        for side in exchanger.sides:
            name = f"{side}_flow"
            if unit := self.input_units.get(name):
                own = flow_unit(exchanger, side)
                if own is None or own.kind != unit.kind:
                    here = f"a {own.kind}" if own else "not used, as that side changes phase"
                    return f"the model reads {name} in {unit.name}; here it is {here}"
        return None


def flow_unit(exchanger: "Exchanger", side: str) -> Unit | None:
    """The unit of a side's flow in the heat balance; None for a side that changes phase."""
    spec = exchanger.sides[side]
    total = getattr(exchanger.signals, f"{side}_total")
    if total and total.unit.kind != "energy" and not spec.changes_phase:
        return parse_unit("kg/h" if total.unit.kind == "mass" else "m3/h", *FLOW)
    source = getattr(exchanger.signals, f"{side}_flow") or spec.design_flow
    return None if spec.changes_phase or source is None else source.unit


def reading_units(exchanger: "Exchanger") -> dict[str, Unit]:
    """For each of a result's `readings`, its transmitter's unit. A totaliser also gives a rate."""
    units = {name: signal.unit for name, signal in exchanger.signals.configured().items()}
    for side in exchanger.sides:
        if total := units.get(f"{side}_total"):
            gives, name = {"energy": ("duty", "kW"), "mass": ("flow", "kg/h")}.get(
                total.kind, ("flow", "m3/h")
            )
            units[f"{side}_{gives}"] = parse_unit(name, *FLOW, "power")
    return units


def _input_unit(column: "Column") -> Unit:
    if column.name not in MODEL_INPUTS:
        raise ValueError(
            f"the model reads {column.name!r}, but a baseline may read only "
            f"{', '.join(MODEL_INPUTS)}; {_REFIT}"
        )
    if column.unit is None:
        raise ValueError(
            f"the model does not state the unit of {column.name}; {_REFIT}, or head each column "
            "like `hot_flow (m3/h)`"
        )
    return parse_unit(column.unit, *MODEL_INPUTS[column.name])


def _read_model(value: object, info: ValidationInfo) -> CleanModel:
    if not isinstance(value, (str, Path)):
        raise ValueError("give the path of the model's file, such as clean.onnx")
    folder: Path = (info.context or {}).get("folder", Path())
    return CleanModel(folder / Path(value).expanduser())


class Clean(Section):
    """The clean baseline. What is left out is learned. `model` goes first, where it applies."""

    other_spellings: ClassVar = dict.fromkeys(("u", "U", "K", "k_0", "u_0", "u_clean"), "k")
    k: Annotated[float, measured("coefficient", "0.01 W/m2K", "1e9 W/m2K")] | None = None
    hot_share: Annotated[Number, Field(ge=0, le=1)] | None = None
    flow_exponent: Annotated[Number, Field(ge=0, le=1.5)] | None = None
    model: Annotated[CleanModel | None, PlainValidator(_read_model), Field(exclude=True)] = None

    def check_model(self, exchanger: "Exchanger") -> None:
        if self.model and (misfit := self.model.misfit(exchanger)):
            raise KeyProblemError(f"{misfit}; {_REFIT}", "clean", "model")
