"""Registers to an engineering value, or to the reason why they hold none."""

import math
import sys
from collections.abc import Iterable
from functools import cache

from foulwatch.site import Signal
from foulwatch.site.devices import FORMATS, ORDERS, Order, RegisterKeys, Type, bit_pattern
from foulwatch.site.signal import StateSignal

# NAMUR NE 43: 3.6 and 21 mA, as shares of the span from 4 to 20 mA.
_LOOP_LOW, _LOOP_HIGH = (3.6 - 4) / 16 - 1e-9, (21 - 4) / 16 + 1e-9
_SMALLEST_NORMAL = {"float32": 2.0**-126, "float64": sys.float_info.min}
_LARGEST_READING = 3.4e38  # the largest float32 is another way to say "no value"

FAULTS = {
    "sentinel": "the registers hold a code for 'no value'",
    "denormal": "the registers hold a denormal number, as a wrong word or byte order gives",
    "under_range": "the input is below its range (under 3.6 mA on a 4-20 mA loop)",
    "over_range": "the input is above its range (over 21 mA on a 4-20 mA loop)",
}


def reorder(data: bytes, order: Order) -> bytes:
    """From `order` to ABCD, or back: each order is its own inverse."""
    if order == "ABCD":
        return data
    if order == "DCBA":
        return data[::-1]
    swapped = bytearray(len(data))
    swapped[0::2], swapped[1::2] = data[1::2], data[0::2]
    return bytes(swapped if order == "BADC" else swapped[::-1])


def raw_value(data: bytes, type_: Type, order: Order) -> float:
    value: float = FORMATS[type_].unpack(reorder(data, order))[0]
    return value


def _patterns(sentinels: Iterable[float], type_: Type) -> frozenset[bytes]:
    return frozenset(filter(None, (bit_pattern(sentinel, type_) for sentinel in sentinels)))


@cache
def _common_sentinels(type_: Type) -> frozenset[bytes]:
    size = FORMATS[type_].size
    top_bit = 1 << 8 * size - 1
    patterns: tuple[int, ...] = (top_bit - 1, top_bit, top_bit + 1)
    if type_.startswith("uint"):  # in a signed type, all ones is an ordinary -1
        patterns += (2 * top_bit - 1,)
    # A PLC often copies a 16-bit card's code into a wider variable, or into each of its words.
    values: tuple[float, ...] = (-9999.0, 32767.0, 32768.0, -32768.0)
    if size > 2:
        values += (65535.0, 2.0**31 - 1, -(2.0**31))
    words = {word * (size // 2) for word in (b"\x7f\xff", b"\x80\x00")}
    return _patterns(patterns + values, type_) | words


class Decoder:
    """Reads one signal's registers."""

    __slots__ = ("_keys", "_layout", "_sentinels", "_smallest", "_state")

    def __init__(self, keys: Signal) -> None:
        self._keys = keys
        self._state = keys if isinstance(keys, StateSignal) else None
        self._layout = FORMATS[keys.type]
        self._smallest = _SMALLEST_NORMAL.get(keys.type, 0.0)
        self._sentinels = _common_sentinels(keys.type) if keys.common_sentinels else frozenset()
        if keys.type.startswith("float") and keys.unit.kind != "temperature":
            # 0x8000 0000 is also -0.0, which a meter's low-flow cut-off can leave.
            self._sentinels -= {self._layout.pack(-0.0)}
        if keys.sentinels:
            self._sentinels |= _patterns(keys.sentinels, keys.type)

    def __call__(self, data: bytes) -> float | str:
        """A finite value in the signal's own unit, or a key of FAULTS."""
        keys = self._keys
        ordered = reorder(data, keys.order)
        raw: float = self._layout.unpack(ordered)[0]
        if ordered in self._sentinels or not abs(raw) < _LARGEST_READING:
            return "sentinel"
        if 0 < abs(raw) < self._smallest:
            return "denormal"
        if keys.raw_range and keys.range:
            share = (raw - keys.raw_range[0]) / (keys.raw_range[1] - keys.raw_range[0])
            if not _LOOP_LOW <= share <= _LOOP_HIGH:
                return "under_range" if share < 0 else "over_range"
            value = keys.range[0] + share * (keys.range[1] - keys.range[0])
        else:
            value = raw * keys.scale + keys.offset
        if not abs(value) < _LARGEST_READING:
            return "over_range"
        return self._state.producing(value) or 0.0 if self._state else value


def ordinary(value: float) -> bool:
    """Whether a transmitter might send this; bytes in a wrong order seldom make such a float."""
    return math.isfinite(value) and 1e-4 <= abs(value) <= 1e7


def explain(fault: str, keys: RegisterKeys, data: bytes) -> str:
    """A decoding fault in words, with the orders that would cure a denormal."""
    if fault != "denormal":
        return FAULTS[fault]
    values = {order: raw_value(data, keys.type, order) for order in ORDERS}
    cures = [f"{order} ({value:.6g})" for order, value in values.items() if ordinary(value)]
    return FAULTS[fault] + (f"; try order {' or '.join(cures)}" if cures else "; check the type")
