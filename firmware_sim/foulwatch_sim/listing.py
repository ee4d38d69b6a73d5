"""The data sheet and the register list: what an instrument engineer is handed."""

from typing import Any

from foulwatch_sim.registers import LOOP_MICROAMPS, Register
from foulwatch_sim.scenario import Scenario
from foulwatch_sim.site_text import to_yaml

_COLUMNS = ("signal", "unit_id", "table", "address", "type", "order", "scale", "offset", "unit")
_LOOP_HEADING = "at {} to {} counts".format(*LOOP_MICROAMPS)


def as_data(scenario: Scenario, device: dict[str, Any]) -> dict[str, Any]:
    registers = [
        {key: getattr(register, key) for key in ("exchanger", *_COLUMNS)}
        | ({"raw_range": LOOP_MICROAMPS, "range": register.loop} if register.loop else {})
        for register in scenario.registers
    ]
    return {"device": device, "exchangers": _data_sheets(scenario), "registers": registers}


def as_text(scenario: Scenario, device: dict[str, Any]) -> str:
    where = ", ".join(f"{key} {value}" for key, value in device.items())
    parts = [f"Serving {scenario.title}.\nDevice: {where}"]
    for name, sheet in _data_sheets(scenario).items():
        parts.append(to_yaml({name: sheet}).rstrip())
        parts.append(_table([r for r in scenario.registers if r.exchanger == name]))
    return "\n\n".join([*parts, "Addresses are zero-based, as on the wire."])


def _data_sheets(scenario: Scenario) -> dict[str, Any]:
    return {
        name: {key: value for key, value in keys.items() if key != "signals"}
        for name, keys in scenario.exchangers.items()
    }


def _table(registers: list[Register]) -> str:
    keys = [key for key in _COLUMNS if key != "offset" or any(r.offset for r in registers)]
    if any(register.loop for register in registers):
        keys = [*(key for key in keys if key != "scale"), "loop"]
    heading = [_LOOP_HEADING if key == "loop" else key for key in keys]
    lines = [heading, *([_cell(getattr(register, key)) for key in keys] for register in registers)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  " + "  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def _cell(value: object) -> str:
    if isinstance(value, tuple):
        return " to ".join(map(_cell, value))
    return f"{value:.10g}" if isinstance(value, float) else str(value)
