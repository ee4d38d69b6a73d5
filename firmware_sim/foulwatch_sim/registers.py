"""Where each signal lies in a device's registers, and how its value is written there."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from foulwatch.site.units import FLOW, Unit, parse_unit
from foulwatch_sim.spec import Plant, is_temperature

TYPES = {
    "int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "int64": "q", "uint64": "Q",
    "float32": "f", "float64": "d",
}  # fmt: skip
ORDERS = ("ABCD", "CDAB", "BADC", "DCBA")
LOOP_MICROAMPS = (4000, 20000)
_FLOAT32_MAX = 3.4028235e38
STRIDE = 20  # registers per exchanger in the plain map


@dataclass(frozen=True)
class Register:
    """The signal, in `unit`, is the raw number · scale + offset.

    With `loop`, the signal at 4 and at 20 mA, the raw number is that current in µA instead.
    """

    exchanger: str
    signal: str
    unit: str
    address: int
    table: str = "holding"
    type: str = "float32"
    order: str = "ABCD"
    scale: float = 1.0
    offset: float = 0.0
    unit_id: int = 1
    loop: tuple[float, float] | None = None

    @cached_property
    def _unit(self) -> Unit:
        return parse_unit(self.unit, "temperature", "pressure", *FLOW)

    @cached_property
    def words(self) -> int:
        return struct.calcsize(">" + TYPES[self.type]) // 2

    def in_unit(self, si: float) -> float:
        return self._unit.from_si(si)

    def encode(self, si: float | None) -> bytes:
        """The bytes on the wire. No reading gives NaN, the type's largest integer, or 0 mA."""
        value = math.nan if si is None else self.in_unit(si)
        if self.loop is None:
            return self.encode_raw((value - self.offset) / self.scale)
        (low, high), (least, most) = self.loop, LOOP_MICROAMPS
        current = least + (most - least) * (value - low) / (high - low)
        return self.encode_raw(0 if si is None else current)

    def encode_raw(self, raw: float) -> bytes:
        """As a transmitter does, it saturates at the ends of its type."""
        if self.type.startswith("float"):
            overflows = self.type == "float32" and abs(raw) > _FLOAT32_MAX
            raw = math.copysign(math.inf, raw) if overflows else raw
        else:
            bits = 16 * self.words
            lowest = 0 if self.type.startswith("u") else -(1 << bits - 1)
            highest = lowest + (1 << bits) - 1
            raw = highest if math.isnan(raw) else round(min(max(raw, lowest), highest))
        # Little-endian is DCBA; swapping the bytes of each word then gives the other two orders.
        data = struct.pack((">" if self.order in ("ABCD", "BADC") else "<") + TYPES[self.type], raw)
        if self.order in ("BADC", "CDAB"):
            return bytes(data[index ^ 1] for index in range(len(data)))
        return data


def default_unit(plant: Plant, signal: str) -> str:
    if is_temperature(signal):
        return "degC"
    side, _, quantity = signal.partition("_")
    if quantity == "dp":
        return "kPa"
    return "m3/h" if plant.streams[side].by_volume else "t/h"


def plain_map(*plants: Plant) -> list[Register]:
    """float32 ABCD holding registers of unit 1: two a signal, each exchanger 20 after the last."""
    return [
        Register(plant.name, signal, default_unit(plant, signal), STRIDE * number + 2 * index)
        for number, plant in enumerate(plants)
        for index, signal in enumerate(plant.signals)
    ]


def mixed_map(plant: Plant) -> list[Register]:
    """As a real plant has it: scaled integers on an input card, and a flow meter of its own."""
    layouts: dict[str, dict[str, Any]] = {
        "hot_flow": {"order": "CDAB", "address": 100, "unit_id": 2},
        "cold_flow": {"address": 0},
        "hot_dp": {"type": "uint32", "scale": 0.001, "address": 20},
        "cold_dp": {"type": "uint32", "scale": 0.001, "address": 22},
    }
    for address, signal in enumerate(("hot_in", "hot_out", "cold_in", "cold_out"), 10):
        layouts[signal] = {"table": "input", "type": "int16", "scale": 0.01, "address": address}
    return [replace(register, **layouts[register.signal]) for register in plain_map(plant)]


def rewired(registers: Sequence[Register], signal: str, /, **changes: Any) -> list[Register]:
    """The map with one signal changed. Serve one map and describe the other, to miswire it."""
    return [replace(r, **changes) if r.signal == signal else r for r in registers]


def swapped(registers: Sequence[Register], first: str, second: str) -> list[Register]:
    """The map with two signals in each other's place."""
    other = {first: second, second: first}
    return [replace(r, signal=other.get(r.signal, r.signal)) for r in registers]


def check_map(registers: Sequence[Register]) -> None:
    """Raises ValueError if a register lies outside the table or half on top of another."""
    taken: dict[tuple[int, str, int], Register] = {}
    for register in registers:
        name = f"{register.exchanger}.{register.signal}"
        if not 0 <= register.address <= 65536 - register.words:
            raise ValueError(f"{name} does not fit between the addresses 0 and 65535")
        for address in range(register.address, register.address + register.words):
            other = taken.setdefault((register.unit_id, register.table, address), register)
            if other.address != register.address:
                raise ValueError(f"{name} overlaps {other.exchanger}.{other.signal}")
