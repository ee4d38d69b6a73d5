"""`--fault NAME[:ARGUMENT…][@START[..END]]`: faults of the process, the devices and the wiring."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from foulwatch.errors import InputError
from foulwatch.site.units import parse_quantity
from foulwatch_sim.playback import Cue
from foulwatch_sim.registers import Register, rewired, swapped
from foulwatch_sim.servers import Server
from foulwatch_sim.spec import HOUR, Fault, Plant, is_temperature

_SOMETIMES = 0.1  # share of the replies
_NOW_AND_THEN = ("late", "withheld", "acknowledged", "lost", "noise", "stray", "corrupt")
_DRIFT_RAMP = 0.05  # cycles

_PROCESS = {
    "blockage": "SIDE[:SHARE]", "leak": "[SHARE]", "drift": "SIGNAL[:SIZE]", "out": "SIGNAL",
    "frozen": "SIGNAL",
}  # fmt: skip
_WIRING = {
    "word-order": "SIGNAL", "scale": "SIGNAL", "fahrenheit": "SIGNAL", "swap": "SIGNAL:SIGNAL",
    "off-by-one": "",
}  # fmt: skip
# The attribute that each flag sets, and its value, on every unit and on the wire.
_UNIT_SETTINGS: dict[str, tuple[str, Any]] = {
    "merged-zeros": ("merged_reads", "zeros"),
    "merged-exception": ("merged_reads", "exception"),
    "merged-silence": ("merged_reads", "silence"),
    "merged-hang-up": ("merged_reads", "hang-up"),
    "whole-values": ("whole_values", True),
    "wide-registers": ("wide_registers", True),
    "no-gaps": ("refuses_gaps", True),
}
_WIRE_SETTINGS: dict[str, tuple[str, Any]] = {
    "one-connection": ("one_connection", True),
    "ignore-first": ("ignores_first", True),
    "needs-pause": ("needs_pause", 0.05),
    "gateway-queue": ("gateway_wait", 2.0),
    "renewed-header": ("renews_header", True),
    "unit-id-zero": ("reply_unit_id", 0),
    "transaction-off": ("transaction_shift", 1),
    "spare-byte": ("spare_byte", True),
    "long-exception": ("long_exceptions", True),
    "trickle": ("trickle", True),
    "silent": ("silent", True),
    "echo": ("echo", True),
    **{name: (name, _SOMETIMES) for name in _NOW_AND_THEN},
}
_DEVICE = {
    "sentinel": "SIGNAL", "dead": "UNIT", "link-down": "",
    **dict.fromkeys(_UNIT_SETTINGS | _WIRE_SETTINGS, ""),
}  # fmt: skip
_ARGUMENTS = _PROCESS | _WIRING | _DEVICE


@dataclass(frozen=True)
class FaultFlag:
    text: str
    name: str
    arguments: tuple[str, ...]
    start: float  # seconds of the plant's time since the first row
    end: float

    @property
    def is_of_process(self) -> bool:
        return self.name in _PROCESS

    def refusal(self, problem: object) -> InputError:
        return InputError(f"--fault {self.text!r}: {problem}")


def parse_fault(text: str) -> FaultFlag:
    what, _, when = text.partition("@")
    name, *arguments = what.split(":")
    flag = FaultFlag(text, name, tuple(arguments), 0.0, math.inf)
    if name not in _ARGUMENTS:
        raise flag.refusal(f"there is no such fault; use one of {', '.join(_ARGUMENTS)}")
    usage = _ARGUMENTS[name]
    most = usage.count(":") + bool(usage)
    if not most - usage.count("[") <= len(arguments) <= most:
        raise flag.refusal(f"write it as {name}{':' * bool(usage)}{usage}".replace(":[", "[:"))
    if when and name in _WIRING:
        raise flag.refusal("wiring is wrong from the start; leave out the time")
    start, _, end = when.partition("..")
    flag = replace(flag, start=_quantity(flag, start or "0 s", "duration"))
    flag = replace(flag, end=_quantity(flag, end, "duration")) if end else flag
    if not 0 <= flag.start < flag.end:
        raise flag.refusal("it must start at 0 or later and end after that, as in @2h..3h")
    return flag


def _quantity(flag: FaultFlag, text: str, kind: str) -> float:
    try:
        return parse_quantity(text, kind).si
    except ValueError as error:
        raise flag.refusal(error) from None


def with_process_faults(plant: Plant, flags: Iterable[FaultFlag]) -> Plant:
    for flag in flags:
        if flag.is_of_process:
            try:
                plant = replace(plant, faults=(*plant.faults, _process_fault(plant, flag)))
            except ValueError as error:
                raise flag.refusal(error) from None
    return plant


def _process_fault(plant: Plant, flag: FaultFlag) -> Fault:
    target, *sizes = ("", *flag.arguments) if flag.name == "leak" else flag.arguments
    in_kelvin = flag.name == "drift" and is_temperature(target)
    size = 2.5 if in_kelvin else {"blockage": 0.25, "leak": 0.08, "drift": 0.1}.get(flag.name, 0)
    if sizes:
        size = _quantity(flag, sizes[0], "temperature difference" if in_kelvin else "fraction")
    ramp_h = _DRIFT_RAMP * plant.cycle_h * (flag.name == "drift")
    kind: Any = flag.name
    return Fault(kind, flag.start / HOUR, target, size, ramp_h, flag.end / HOUR)


def miswired(registers: Sequence[Register], flags: Iterable[FaultFlag]) -> list[Register]:
    """The map that is really served, where `registers` is what the register list says."""
    served = list(registers)
    for flag in flags:
        if flag.name == "off-by-one":
            served = [replace(register, address=register.address + 1) for register in served]
        elif flag.name in _WIRING:
            served = _miswire_signal(served, flag)
    return served


def _miswire_signal(registers: list[Register], flag: FaultFlag) -> list[Register]:
    register, *_ = (_registers_of(registers, flag, name)[0] for name in flag.arguments)
    if flag.name == "swap":
        if len({name.rpartition("_")[2].replace("out", "in") for name in flag.arguments}) > 1:
            raise flag.refusal("swap two signals of one kind, such as swap:hot_in:hot_out")
        return swapped(registers, *flag.arguments)
    if flag.name == "fahrenheit":
        if not is_temperature(register.signal):
            raise flag.refusal("name a temperature, such as hot_in")
        return rewired(registers, register.signal, unit="degF")
    if flag.name == "scale":
        return rewired(registers, register.signal, scale=register.scale * 10)
    if register.words == 1:
        raise flag.refusal("that signal has one word only; name another")
    return rewired(registers, register.signal, order=register.order[2:] + register.order[:2])


def _registers_of(registers: Sequence[Register], flag: FaultFlag, signal: str) -> list[Register]:
    if found := [register for register in registers if register.signal == signal]:
        return found
    known = ", ".join(dict.fromkeys(register.signal for register in registers))
    raise flag.refusal(f"there is no signal {signal!r}; use one of {known}")


def device_cues(server: Server, flags: Iterable[FaultFlag]) -> list[Cue]:
    """What switches the faults of the devices and the wire on and off."""
    cues = []
    for flag in flags:
        if flag.name in _DEVICE:
            switch = _switch(server, flag)
            cues += [Cue(flag.start, partial(switch, True)), Cue(flag.end, partial(switch, False))]
    return cues


def _switch(server: Server, flag: FaultFlag) -> Callable[[bool], None]:
    devices = server.devices
    if flag.name == "link-down":
        return lambda on: server.link_down() if on else server.link_up()
    if flag.name == "sentinel":
        return _sentinel_switch(server, _registers_of(devices.registers, flag, *flag.arguments))
    if flag.name == "dead":
        units = {str(unit_id): unit for unit_id, unit in devices.units.items()}
        if flag.arguments[0] not in units:
            raise flag.refusal(f"there is no such unit; use one of {', '.join(units)}")
        return _setting_switch([units[flag.arguments[0]]], "dead", True)
    if flag.name in _UNIT_SETTINGS:
        return _setting_switch(list(devices.units.values()), *_UNIT_SETTINGS[flag.name])
    return _setting_switch([server.faults], *_WIRE_SETTINGS[flag.name])


def _setting_switch(owners: Sequence[object], name: str, value: object) -> Callable[[bool], None]:
    sound = getattr(owners[0], name)

    def switch(on: bool) -> None:
        for owner in owners:
            setattr(owner, name, value if on else sound)

    return switch


def _sentinel_switch(server: Server, registers: list[Register]) -> Callable[[bool], None]:
    def switch(on: bool) -> None:
        for register in registers:
            if on:
                code = -1 if register.type.startswith("u") else -9999
                server.devices.force(register.signal, code, register.exchanger)
            else:
                server.devices.release(register.signal, register.exchanger)

    return switch
