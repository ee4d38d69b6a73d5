"""Where each signal lies in a device's registers, and how its value is written there."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from foulwatch.site.units import FLOW, Unit, parse_unit
from foulwatch_sim.spec import Plant, is_temperature

TYPES = {
    "int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "int64": "q", "uint64": "Q",
    "float32": "f", "float64": "d",
}  # fmt: skip
ORDERS = ("ABCD", "CDAB", "BADC", "DCBA")
_FLOAT32_MAX = 3.4e38
_STRIDE = 20  # registers per exchanger in the plain map


@dataclass(frozen=True)
class Register:
    """The signal, in `unit`, is the raw number · scale + offset."""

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

    @cached_property
    def _unit(self) -> Unit:
        return parse_unit(self.unit, "temperature", "pressure", *FLOW)

    @property
    def words(self) -> int:
        return struct.calcsize(">" + TYPES[self.type]) // 2

    def in_unit(self, si: float) -> float:
        return self._unit.from_si(si)

    def encode(self, si: float | None) -> bytes:
        """The bytes on the wire. No reading gives NaN, or the largest integer of the type."""
        raw = math.nan if si is None else (self.in_unit(si) - self.offset) / self.scale
        return self.encode_raw(raw)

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
        Register(plant.name, signal, default_unit(plant, signal), _STRIDE * number + 2 * index)
        for number, plant in enumerate(plants)
        for index, signal in enumerate(plant.signals)
    ]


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
