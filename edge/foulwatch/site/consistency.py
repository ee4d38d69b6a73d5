"""Combinations of an exchanger's keys that cannot be, each refused with its fix."""

from typing import TYPE_CHECKING

from foulwatch.site.fields import KeyProblemError

if TYPE_CHECKING:
    from foulwatch.site.exchanger import Exchanger, Side

_PHASE_CHANGES = {"hot": ("condensing", "steam"), "cold": ("boiling",)}
_FAN_SIGNALS = ("fan_speed", "fans_running")
_LIGHTEST_LIQUID = 300.0  # kg/m³; liquefied methane has 420


def check_exchanger(exchanger: "Exchanger") -> None:
    if exchanger.shells > 1 and exchanger.arrangement != "shell_and_tube":
        message = "only shells are counted; set arrangement: shell_and_tube, or remove this key"
        raise KeyProblemError(message, "shells")
    if exchanger.hot.changes_phase and exchanger.cold.changes_phase:
        raise KeyProblemError(
            "no duty can be measured when both sides change phase; give one side's fluid", "cold"
        )
    _check_steam(exchanger)
    _check_fans(exchanger)
    for name, side in exchanger.sides.items():
        _check_one_flow(exchanger, name, side)
        _check_design_temperatures(name, side)
        if side.changes_phase:
            _check_phase_change(exchanger, name, side)
        else:
            _check_flow(exchanger, name, side)
    _check_bypass(exchanger)
    _check_enough_signals(exchanger)
    _check_control(exchanger)
    _check_limit(exchanger)


def _check_steam(exchanger: "Exchanger") -> None:
    signals, hot = exchanger.signals, exchanger.hot
    for name, side in exchanger.sides.items():
        if side.design_pressure is not None and side.fluid.name != "steam":
            message = "this is for fluid: steam; give design_in instead"
            raise KeyProblemError(message, name, "design_pressure")
    if hot.design_pressure is not None and hot.design_in is not None:
        raise KeyProblemError("design_pressure sets this already; remove one", "hot", "design_in")
    if signals.hot_pressure and hot.fluid.name != "steam":
        message = "only steam's temperature follows from this; set hot.fluid: steam, or give hot_in"
        raise KeyProblemError(message, "signals", "hot_pressure")
    if signals.hot_pressure and signals.hot_in:
        message = "hot_pressure gives the temperature at which the steam condenses; remove this"
        raise KeyProblemError(message, "signals", "hot_in")
    if hot.fluid.name == "steam":
        for meter, key in (
            (signals.hot_flow, ("signals", "hot_flow")),
            (signals.hot_total, ("signals", "hot_total")),
            (hot.design_flow, ("hot", "design_flow")),
        ):
            if meter and meter.unit.kind not in ("mass flow", "mass"):
                raise KeyProblemError("give the steam by mass, such as in kg/h or t/h", *key)


def _check_fans(exchanger: "Exchanger") -> None:
    signals, air = exchanger.signals, exchanger.cold
    if exchanger.hot.fans is not None:
        raise KeyProblemError("fans move the cooling air; put this under cold", "hot", "fans")
    for name in filter(signals.configured().__contains__, _FAN_SIGNALS):
        if air.fluid.name != "air":
            message = "fans need cold.fluid: air; for a pump, use cold_pump_speed"
            raise KeyProblemError(message, "signals", name)
        unit = air.design_flow.unit if air.design_flow else None
        if unit and (unit.kind == "mass flow" or unit.standard_at) and air.design_in is None:
            message = "fans move a volume; add design_in, the air's temperature at design_flow"
            raise KeyProblemError(message, "cold")
    if signals.fans_running and air.fans is None:
        raise KeyProblemError("add fans, the number that give design_flow together", "cold")


def _check_one_flow(exchanger: "Exchanger", name: str, side: "Side") -> None:
    sources = exchanger.sources(f"{name}_flow")
    given = [*sources, *[f"{name}.constant_flow"] * bool(side.constant_flow)]
    if len(given) > 1 and tuple(given) != _FAN_SIGNALS:
        message = f"{' and '.join(given)} each give the {name} flow; keep the best one"
        raise KeyProblemError(message, "signals", sources[-1])


def _check_design_temperatures(name: str, side: "Side") -> None:
    if side.design_out is None or side.changes_phase:
        return
    if side.design_in is None:
        raise KeyProblemError("add design_in too, from the data sheet", name, "design_out")
    if (side.design_in - side.design_out) * (1 if name == "hot" else -1) <= 0:
        way = "below" if name == "hot" else "above"
        message = f"on the {name} side this must be {way} design_in; swap the two"
        raise KeyProblemError(message, name, "design_out")


def _check_phase_change(exchanger: "Exchanger", name: str, side: "Side") -> None:
    fluid = side.fluid.name
    if fluid not in _PHASE_CHANGES[name]:
        message = f"the {name} side can only be {' or '.join(_PHASE_CHANGES[name])}"
        raise KeyProblemError(message, name)
    usable = ("hot_flow", "hot_total") if fluid == "steam" else (f"{name}_flow",)
    for source in exchanger.sources(f"{name}_flow"):
        if source not in usable:
            message = f"a {fluid} side's flow cannot be taken from this; remove it"
            raise KeyProblemError(message, "signals", source)
    if side.constant_flow:
        message = f"a {fluid} side's flow follows the duty; remove this key"
        raise KeyProblemError(message, name, "constant_flow")
    if exchanger.trust == name and f"{name}_flow" not in exchanger.balance_signals:
        unless = " unless it is metered" if fluid == "steam" else ""
        raise KeyProblemError(f"a {fluid} side gives no duty{unless}; remove this key", "trust")


def _check_flow(exchanger: "Exchanger", name: str, side: "Side") -> None:
    if side.design_flow is None:
        raise KeyProblemError("add design_flow, such as 65 m3/h, from the data sheet", name)
    signals, fluid = exchanger.signals, side.fluid
    meter = getattr(signals, f"{name}_flow") or getattr(signals, f"{name}_total")
    if getattr(signals, f"{name}_duty") or (meter and meter.unit.kind == "energy"):
        for thermometer in f"{name}_in", f"{name}_out":
            if not exchanger.has(thermometer):
                message = f"add {thermometer}; a heat meter's side needs both its thermometers"
                raise KeyProblemError(message, "signals")
    if fluid.name != "custom":
        return
    is_liquid = fluid.density is None and any(
        density > _LIGHTEST_LIQUID for _, density in fluid.density_table
    )
    for flow in filter(None, (side.design_flow, side.constant_flow, meter)):
        if flow.unit.standard_at or getattr(flow, "volume_at", None):
            if fluid.standard_density is None and not is_liquid:
                message = "a standard volume needs standard_density; add it"
                raise KeyProblemError(message, name, "fluid")
        elif flow.unit.kind in ("volume flow", "volume") and not fluid.has_density:
            raise KeyProblemError("a volume flow needs the density; add it", name, "fluid")


def _check_bypass(exchanger: "Exchanger") -> None:
    bypass, signals = exchanger.bypass, exchanger.signals
    if bypass is None:
        for name in filter(signals.configured().__contains__, ("bypass_position", "mixed_out")):
            message = "this needs a bypass; add one, such as bypass: {side: cold}"
            raise KeyProblemError(message, "signals", name)
        return
    side = bypass.side
    if exchanger.sides[side].changes_phase:
        message = "a side that changes phase is read by its temperature alone; remove the bypass"
        raise KeyProblemError(message, "bypass")
    if side == "cold" and (signals.fan_speed or signals.fans_running):
        raise KeyProblemError("air from fans can have no bypass; remove it", "bypass")
    if signals.mixed_out and (bypass.outlet, bypass.flow) != ("own", "total"):
        message = (
            f"this is for bypass: {{outlet: own, flow: total}}; if it is the only outlet "
            f"thermometer, call it {side}_out, and otherwise remove it"
        )
        raise KeyProblemError(message, "signals", "mixed_out")
    total = getattr(signals, f"{side}_total")
    by_heat = getattr(signals, f"{side}_duty") or (total and total.unit.kind == "energy")
    if by_heat and (bypass.outlet == "own") != (bypass.flow == "own"):
        flow = "own" if bypass.outlet == "own" else "total"
        message = f"a heat meter gives the flow past {side}_out; set flow: {flow}"
        raise KeyProblemError(message, "bypass")


def _check_enough_signals(exchanger: "Exchanger") -> None:
    needed, spoilt = exchanger.balance_signals, exchanger.spoilt_by_bypass
    absent = [name for name in needed if not exchanger.has(name)]
    spares = sum(name.endswith("_flow") for name in needed) - 1
    if exchanger.hot.fluid.name == "steam" and "hot_in" in absent:
        message = "add hot_pressure, after the control valve, or hot_in, the steam's temperature"
        raise KeyProblemError(message, "signals")
    if len(absent) > spares:
        flows = [name.partition("_")[0] for name in absent if name.endswith("_flow")]
        instead = (
            f"; for a flow that never changes, set {flows[0]}.constant_flow: true" if flows else ""
        )
        raise KeyProblemError(
            f"add {' and '.join(absent)}; the heat balance can infer one signal only, and "
            f"none with a phase change or with trust on one side{instead}",
            "signals",
        )
    if spoilt in needed and spoilt not in absent and len(absent) == spares:
        options = ["bypass_position", *["mixed_out"] * spoilt.endswith("_flow"), *absent]
        message = (
            f"with this bypass {spoilt} is not the exchanger's own; add {' or '.join(options)}"
        )
        raise KeyProblemError(message, "signals")


def _check_control(exchanger: "Exchanger") -> None:
    control = exchanger.control
    if control is None:
        if exchanger.signals.valve_position:
            message = "say what this valve does: add control, such as {holds: cold_out, valve: hot}"
            raise KeyProblemError(message, "signals", "valve_position")
        return
    if exchanger.sides[control.holds.partition("_")[0]].changes_phase:
        message = "that side changes phase, and has no outlet to hold; name the other outlet"
        raise KeyProblemError(message, "control", "holds")
    if control.valve == "bypass":
        if exchanger.bypass is None:
            message = "add the bypass too, such as bypass: {side: cold}"
            raise KeyProblemError(message, "control", "valve")
    elif exchanger.sides[control.valve].constant_flow:
        message = "a flow under a control valve is not constant; remove this key"
        raise KeyProblemError(message, control.valve, "constant_flow")
    elif exchanger.signals.valve_position:
        speed = f"{control.valve}_pump_speed"
        if getattr(exchanger.signals, speed):
            message = "a throttled pump's speed does not give its flow; remove this signal"
            raise KeyProblemError(message, "signals", speed)


def _check_limit(exchanger: "Exchanger") -> None:
    limit, hot, cold = exchanger.limit, exchanger.hot, exchanger.cold
    if hot.design_in and cold.design_in and hot.design_in <= cold.design_in:
        raise KeyProblemError("this must be above cold.design_in; correct it", "hot", "design_in")
    for name, side in exchanger.sides.items():
        drop, outlet = f"{name}_dp", f"{name}_out"
        for key in drop, outlet:
            if getattr(limit, key) is not None and side.changes_phase:
                message = f"the {name} side changes phase; set the limit on the other side"
                raise KeyProblemError(message, "limit", key)
        if getattr(limit, drop) is not None and getattr(exchanger.signals, drop) is None:
            raise KeyProblemError(f"this needs the signal {drop}; add it", "limit", drop)
    for key in ("hot_out", "cold_out", "duty"):
        if (value := getattr(limit, key)) is None:
            continue
        for name, side in exchanger.sides.items():
            if side.design_in is None and side.design_pressure is None:
                wanted = "design_pressure" if side.fluid.name == "steam" else "design_in"
                message = f"this holds at design conditions; add {name}.{wanted}"
                raise KeyProblemError(message, "limit", key)
        if key != "duty" and not (cold.design_in or 0) < value < (hot.design_in or value + 1):
            raise KeyProblemError("this must lie between the two design inlets", "limit", key)
