"""From what a plant measures to the six signals of the heat balance.

The site file decides the steps, once. Each adds one of the six to the readings, or corrects one for
a bypass. A step whose own signal is absent adds nothing, and the balance then sees one missing.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from foulwatch.site.exchanger import Bypass, Exchanger
from foulwatch.thermal import steam
from foulwatch.thermal.fluids import broken_line
from foulwatch.thermal.stream import ROOM_TEMPERATURE, Stream

_MOST_BYPASSED = 0.99  # of the flow; beyond it nothing passes the exchanger
_MIXED_SLACK = 3  # resolutions by which the mixed outlet may seem to outdo the exchanger's own


@dataclass(slots=True)
class Basis:
    """What the six signals rest on, beyond the transmitters."""

    assumed: tuple[str, ...] = ()
    failed: tuple[str, ...] = ()  # signals of a bypass or of fans that could not be read or used
    is_least: bool = False  # an unknown share goes round, so the true K may be any higher
    area_share: float = 1.0  # of the surface, that is at work; 0 where that is not known
    doubt: dict[str, float] = field(default_factory=dict)  # to add to a signal's band, in its unit


Values = dict[str, float]
Step = Callable[[Values, Basis], None]


def steps_of(exchanger: Exchanger, hot: Stream, cold: Stream) -> list[Step]:
    """In the order in which they are to be taken. Six plain transmitters need none."""
    steps: list[Step | None] = [_saturation if exchanger.signals.hot_pressure else None]
    steps += [_flow_step(exchanger, stream) for stream in (hot, cold)]
    if bypass := exchanger.bypass:
        steps.append(_bypass_step(exchanger, bypass, hot if bypass.side == "hot" else cold))
    return [step for step in steps if step]


def _saturation(values: Values, _: Basis) -> None:
    if (pressure := values.get("hot_pressure")) is not None:
        possible = steam.LOWEST_PRESSURE <= pressure <= steam.HIGHEST_PRESSURE
        # Absolute zero is refused by the balance as out of range.
        values["hot_in"] = steam.saturation_temperature(pressure) if possible else 0.0


def _flow_step(exchanger: Exchanger, stream: Stream) -> Step | None:
    signals, side = exchanger.signals, stream.side
    total = getattr(signals, f"{side}_total")
    if exchanger.sides[side].constant_flow:
        return _constant(exchanger, stream)
    if getattr(signals, f"{side}_pump_speed"):
        return _pump(exchanger, stream)
    if getattr(signals, f"{side}_duty") or (total and total.unit.kind == "energy"):
        return _heat_meter(stream)
    if side == "cold" and (signals.fan_speed or signals.fans_running):
        return _fans(exchanger, stream)
    return None


def _change(stream: Stream, values: Values) -> float | None:
    """The side's change of temperature, if both its thermometers give possible readings."""
    covers = stream.fluid.covers
    if covers(values.get(stream.inlet, 0.0)) and covers(values.get(stream.outlet, 0.0)):
        return stream.change(values)
    return None


def _constant(exchanger: Exchanger, stream: Stream) -> Step:
    flow = exchanger.sides[stream.side].constant_flow
    assert flow is not None
    assumed = (f"constant_flow:{stream.flow}",)
    # With no signal of any flow, only the thermometers can show that the plant has stopped.
    is_blind = not any(
        exchanger.sources(name) for name in exchanger.balance_signals if "flow" in name
    )

    def step(values: Values, basis: Basis) -> None:
        change = _change(stream, values) if is_blind else None
        stopped = change is not None and abs(change) < stream.resolution
        values[stream.flow] = (
            0.0 if stopped else stream.converted(flow, stream.inlet_or_room(values))
        )
        basis.assumed += assumed

    return step


def _pump(exchanger: Exchanger, stream: Stream) -> Step:
    """The affinity law: against friction alone, flow is in proportion to speed."""
    name = f"{stream.side}_pump_speed"
    design = exchanger.sides[stream.side].design_flow
    assert design is not None
    per_speed = design.si / getattr(exchanger.signals, name).design_speed
    assumed = (f"pump_speed:{stream.flow}",)

    def step(values: Values, basis: Basis) -> None:
        if name in values:
            values[stream.flow] = per_speed * values[name]
            basis.assumed += assumed

    return step


def _heat_meter(stream: Stream) -> Step:
    name = f"{stream.side}_duty"

    def step(values: Values, _: Basis) -> None:
        if (duty := values.get(name)) is None:
            return
        if not duty:
            values[stream.flow] = 0.0
        elif (change := _change(stream, values)) is not None:
            # A meter may count cooling as negative. Too small a change is refused by the balance.
            per_flow = stream.capacity(1.0, values[stream.inlet], values[stream.outlet])
            values[stream.flow] = abs(duty) / (per_flow * max(abs(change), stream.resolution))

    return step


def _fans(exchanger: Exchanger, air: Stream) -> Step:
    """The fan law: volume is in proportion to speed. Each fan serves its own part of the bundle."""
    spec, signals = exchanger.cold, exchanger.signals
    assert spec.design_flow is not None
    has_speed, is_counted = bool(signals.fan_speed), bool(signals.fans_running)
    design_in, density = spec.design_in or ROOM_TEMPERATURE, air.fluid.density
    design_volume = air.mass_flow(spec.design_flow.si, design_in) / density(design_in)
    design_speed = signals.fan_speed.design_speed if signals.fan_speed else 1.0
    fans = spec.fans or 1

    def step(values: Values, basis: Basis) -> None:
        speed = values.get("fan_speed", design_speed) / design_speed
        running = values.get("fans_running", math.nan) / fans if is_counted else 1.0
        if not (speed and running):
            values["cold_flow"] = 0.0
        elif not 0 < running <= 1:
            basis.area_share, basis.failed = 0.0, ("fans_running",)
        else:
            basis.area_share = running
            if "fan_speed" in values or not has_speed:
                inlet = air.inlet_or_room(values)
                mass = design_volume * speed * running * density(inlet)
                values["cold_flow"] = mass / air.mass_flow(1.0, inlet)
                basis.assumed += ("fans:cold_flow",)

    return step


def _bypass_step(exchanger: Exchanger, bypass: Bypass, stream: Stream) -> Step | None:
    has_flow = exchanger.has(stream.flow)
    if spoilt := exchanger.spoilt_by_bypass:
        return _leave_out(stream, spoilt)
    if bypass.outlet == "own" and (bypass.flow == "own" or not has_flow):
        return None
    if exchanger.signals.mixed_out:
        return _by_mixing(stream)
    return _by_position(exchanger, bypass, stream)


def _leave_out(stream: Stream, name: str) -> Step:
    """The balance infers it from the other side's duty."""

    def step(values: Values, _: Basis) -> None:
        # A total flow that has stopped still shows the stop.
        flow = values.get(name, 0.0) if name == stream.flow else None
        if flow is None or stream.load_at(flow, values) > stream.least_load:
            values.pop(name, None)

    return step


def _by_mixing(stream: Stream) -> Step:
    """The heat balance of the mixing point gives the share that passes the exchanger."""
    leave_out = _leave_out(stream, stream.flow)

    def step(values: Values, basis: Basis) -> None:
        own, mixed = _change(stream, values), values.get("mixed_out", 0.0)
        if stream.flow not in values:
            return
        if own is not None and own > stream.resolution and stream.fluid.covers(mixed):
            inlet, outlet = values[stream.inlet], values[stream.outlet]
            change = stream.sign * (inlet - mixed)
            if -stream.resolution < change < own + _MIXED_SLACK * stream.resolution:
                heat = stream.capacity(1.0, inlet, mixed) * max(change, 0.0)
                per_kelvin = values[stream.flow] / own
                values[stream.flow] = per_kelvin * heat / stream.capacity(1.0, inlet, outlet)
                basis.doubt[stream.flow] = per_kelvin * stream.resolution
                return
        basis.failed += ("mixed_out",)
        leave_out(values, basis)

    return step


def _by_position(exchanger: Exchanger, bypass: Bypass, stream: Stream) -> Step:
    """The valve's curve gives the share that goes round. With no position, K is only a least."""
    valve, curve = exchanger.signals.bypass_position, broken_line(bypass.curve)
    slack = valve.accuracy.relative if valve else 0.0
    is_mixed = bypass.outlet == "mixed"
    is_total = bypass.flow == "total" or not exchanger.has(stream.flow)
    leave_out = _leave_out(stream, stream.outlet if is_mixed else stream.flow)

    def step(values: Values, basis: Basis) -> None:
        position = values.get("bypass_position")
        if position is None or not -slack <= position <= 1 + slack:
            basis.failed += ("bypass_position",) if valve else ()
            if is_mixed and is_total:
                basis.is_least = True
            else:
                leave_out(values, basis)
            return
        share = min(max(curve(position), 0.0), _MOST_BYPASSED)
        through = 1 - share
        error = min(slack, share) / max(through - slack, 1 - _MOST_BYPASSED)  # relative, in that
        basis.assumed += ("bypass_share",)
        if is_total and stream.flow in values:
            values[stream.flow] *= through
            basis.doubt[stream.flow] = abs(values[stream.flow]) * error
        if is_mixed and stream.outlet in values:
            if (change := _change(stream, values)) is None:
                del values[stream.outlet]
                return
            _unmix(stream, values, through)
            magnified = stream.resolution * share / through
            basis.doubt[stream.outlet] = abs(change) / through * error + magnified

    return step


def _unmix(stream: Stream, values: Values, through: float) -> None:
    """Replace the mixed outlet by the exchanger's own: less flow, with the same heat."""
    inlet, mixed = values[stream.inlet], values[stream.outlet]
    own = inlet + (mixed - inlet) / through
    if stream.fluid.covers(own):  # once more, with the specific heat over that wider range
        ratio = stream.capacity(1.0, inlet, mixed) / stream.capacity(1.0, inlet, own)
        own = inlet + (own - inlet) * ratio
    values[stream.outlet] = own


def bypass_advice(exchanger: Exchanger) -> str | None:
    """What to add, where the site file's bypass leaves only a least K."""
    bypass = exchanger.bypass
    if bypass is None or bypass.outlet == "own" or exchanger.signals.bypass_position:
        return None
    if bypass.flow == "own" and exchanger.has(f"{bypass.side}_flow"):
        return None
    return (
        f"{bypass.side}_out is after the bypass's mix, so fouling cannot be seen; add a "
        "thermometer at the exchanger's own outlet, or the valve's position as bypass_position"
    )
