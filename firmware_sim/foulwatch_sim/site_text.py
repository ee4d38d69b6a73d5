"""The site file that an engineer would write for simulated plants."""

from collections.abc import Mapping, Sequence
from typing import Any

import yaml

from foulwatch.records import iso_time
from foulwatch_sim.fluids import Fluid
from foulwatch_sim.registers import LOOP_MICROAMPS, Register, default_unit, plain_map
from foulwatch_sim.simulation import last_cleaned
from foulwatch_sim.spec import HOUR, Plant, is_temperature
from foulwatch_sim.transmitters import DP_COARSENESS, design_value


def site_document(
    *plants: Plant,
    device: Mapping[str, Any] | None = None,
    registers: Sequence[Register] | None = None,
    **keys: Any,
) -> dict[str, Any]:
    """The site file as plain data; `keys` are top-level keys, such as `poll="0.1 s"`.

    Without `device`, such as `{"tcp": "127.0.0.1:5020"}`, it serves for logs only. With it, each
    unit id of `registers` (by default the plain map) becomes a device at that endpoint.
    """
    document = {"version": 1, "site": "sim", **keys}
    exchangers = {plant.name: _exchanger(plant) for plant in plants}
    if device is not None:
        wired = wire_up(exchangers, device, plain_map(*plants) if registers is None else registers)
        document["devices"] = keys.get("devices", {}) | wired
    return document | {"exchangers": exchangers}


def wire_up(
    exchangers: dict[str, Any], device: Mapping[str, Any], registers: Sequence[Register]
) -> dict[str, Any]:
    """Adds the register keys to the exchangers' signals, and returns the `devices` section."""
    devices = {}
    for register in registers:
        name = "plc" if register.unit_id == 1 else f"unit{register.unit_id}"
        devices[name] = {**device, "unit_id": register.unit_id}
        signal = exchangers[register.exchanger]["signals"][register.signal]
        signal.update(unit=register.unit, device=name, **_register_keys(register))
    return devices


def site_file(*plants: Plant, **options: Any) -> str:
    """`site_document` as YAML."""
    return to_yaml(site_document(*plants, **options))


def to_yaml(document: Mapping[str, Any]) -> str:
    return yaml.safe_dump(
        dict(document), sort_keys=False, default_flow_style=None, width=200, allow_unicode=True
    )


def _register_keys(register: Register) -> dict[str, Any]:
    keys = {key: getattr(register, key) for key in ("table", "address", "type", "order")}
    if register.loop:
        return keys | {"raw_range": list(LOOP_MICROAMPS), "range": list(register.loop)}
    if register.scale != 1:
        keys["scale"] = register.scale
    if register.offset:
        keys["offset"] = register.offset
    return keys


def _exchanger(plant: Plant) -> dict[str, Any]:
    sheet = plant.data_sheet
    entry: dict[str, Any] = {"area": f"{plant.area:g} m2", "arrangement": plant.arrangement}
    for side, stream in plant.streams.items():
        entry[side] = {"fluid": _fluid(stream.fluid)}
        if not stream.fluid.changes_phase:
            per_hour = design_value(plant, f"{side}_flow") * HOUR / (1 if stream.by_volume else 1e3)
            entry[side]["design_flow"] = f"{per_hour:.6g} {default_unit(plant, f'{side}_flow')}"
    if sheet.k_error is not None:
        entry["clean"] = {"k": f"{plant.k_clean * (1 + sheet.k_error):.6g} W/m2K"}
        if sheet.knows_flow_law:
            entry["clean"].update(hot_share=plant.hot_share, flow_exponent=plant.flow_exponent)
    limit = f"{plant.limit:g} m2K/W" if plant.limit_kind == "r_f" else plant.limit
    entry["limit"] = {plant.limit_kind: limit}
    if sheet.knows_last_cleaning:
        entry["last_cleaned"] = iso_time(last_cleaned(plant))
    return entry | {"signals": {signal: _signal(plant, signal) for signal in plant.signals}}


def _fluid(fluid: Fluid) -> str | dict[str, str]:
    if fluid.name == "custom":
        return {"cp": f"{fluid.custom_cp:g} J/kgK", "density": f"{fluid.custom_density:g} kg/m3"}
    if fluid.name in ("sucrose", "ethylene_glycol", "propylene_glycol"):
        return {fluid.name: f"{100 * fluid.fraction:g} %"}
    return fluid.name


def _signal(plant: Plant, signal: str) -> dict[str, str]:
    kelvin, share = plant.grade.accuracy
    keys = {"unit": default_unit(plant, signal)}
    if is_temperature(signal) and kelvin:
        keys["accuracy"] = f"{kelvin:g} K"
    elif not is_temperature(signal) and share:
        keys["accuracy"] = f"{100 * share * (DP_COARSENESS if signal.endswith('_dp') else 1):g} %"
    return keys
