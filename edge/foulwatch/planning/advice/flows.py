"""Flows as the user writes and reads them: in the unit of that side's meter."""

import re
from typing import NamedTuple

from foulwatch.errors import InputError
from foulwatch.planning.advice.model import Model
from foulwatch.site.clean import flow_unit
from foulwatch.site.units import FLOW, Unit, parse_quantity
from foulwatch.thermal.bounds import Range
from foulwatch.thermal.stream import Stream

_USUAL_REACH = 0.25
_LOADS = (0.01, 10.0)


class Meter(NamedTuple):
    stream: Stream
    unit: Unit
    design: float  # the design flow, in that unit

    def reading(self, load: float) -> float:
        return load * self.design


def meters(model: Model) -> dict[str, Meter]:
    found = {}
    for stream in model.balance.streams:
        unit = flow_unit(model.exchanger, stream.side)
        assert unit is not None
        found[stream.side] = Meter(stream, unit, unit.from_si(model.design_flow(stream)))
    return found


def load_ranges(model: Model, stated: dict[str, str | None]) -> dict[str, Range]:
    """From texts such as `50..80`, `50..80 t/h`, `70..110 %` (of the design flow) or `65`."""
    known, ranges = meters(model), {}
    for side, text in stated.items():
        if side not in known:
            if text is not None:
                raise InputError(f"--{side}-flow: that side changes phase, and has no flow to set")
        elif text is None:
            load = getattr(model.now, f"{side}_load")
            ranges[side] = load * (1 - _USUAL_REACH), load * (1 + _USUAL_REACH)
        else:
            try:
                ranges[side] = _range(text, known[side], model)
            except ValueError as error:
                example = f"{known[side].reading(0.7):.3g}..{known[side].reading(1.1):.3g}"
                raise InputError(
                    f"--{side}-flow: {error}. A range is written like '{example} "
                    f"{known[side].unit.name}' or '70..110 %'"
                ) from None
    return ranges


def _range(text: str, meter: Meter, model: Model) -> Range:
    ends = re.split(r"\.\.|:|\sto\s|(?<=[\d\s])[-–]", text.strip())
    if len(ends) > 2:
        raise ValueError(f"{text!r} has more than two ends")
    unit = re.sub(r"^[-+\d.,\s]*(?:[eE][-+]?\d+)?", "", ends[-1]) or meter.unit.name
    bare = re.compile(r"[-+\d.,\seE]+")
    loads = [_load(f"{end} {unit}" if bare.fullmatch(end) else end, meter, model) for end in ends]
    if loads[0] > loads[-1]:
        raise ValueError("the lower end must come first")
    if loads[0] < _LOADS[0] or loads[-1] > _LOADS[1]:
        raise ValueError(
            f"flows must be from {_LOADS[0]:.0%} to {_LOADS[1]:.0%} of the design flow"
        )
    return loads[0], loads[-1]


def _load(text: str, meter: Meter, model: Model) -> float:
    flow, stream = parse_quantity(text, *FLOW, "fraction"), meter.stream
    if flow.unit.kind == "fraction":
        return flow.si
    inlet, spec = model.now.values[stream.inlet], model.exchanger.sides[stream.side].fluid
    if flow.unit != meter.unit and flow.unit.kind == "volume flow" and not spec.has_density:
        raise ValueError("the site file gives no density for this fluid, so state a mass flow")
    return stream.load(flow.si if flow.unit == meter.unit else stream.converted(flow, inlet), inlet)
