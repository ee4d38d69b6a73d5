"""Reads protobuf's wire format, that of model files and of Sparkplug, without its package.

The format is given at https://protobuf.dev/programming-guides/encoding/. Bytes that are no
message raise ValueError or LookupError.
"""

from collections import defaultdict
from typing import Any

_FIXED_SIZES = {1: 8, 5: 4}  # bytes, by wire type


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for shift in range(0, 70, 7):
        value |= (data[at] & 0x7F) << shift
        at += 1
        if data[at - 1] < 0x80:
            return value - (1 << 64) if value >> 63 else value, at
    raise ValueError("it is no ONNX model")


def read_fields(data: bytes) -> defaultdict[int, list[Any]]:
    """A protobuf message as lists of integers or bytes, by field number."""
    fields: defaultdict[int, list[Any]] = defaultdict(list)
    at = 0
    while at < len(data):
        key, at = _varint(data, at)
        number, wire_type = divmod(key, 8)
        if wire_type == 0:
            value, at = _varint(data, at)
            fields[number].append(value)
            continue
        size, at = _varint(data, at) if wire_type == 2 else (_FIXED_SIZES[wire_type], at)
        if not 0 <= size <= len(data) - at:
            raise ValueError("it is cut short, or no ONNX model")
        fields[number].append(data[at : at + size])
        at += size
    return fields


def read_integers(items: list[int | bytes]) -> list[int]:
    """A repeated integer field, which a writer may or may not pack."""
    values = []
    for item in items:
        if isinstance(item, int):
            values.append(item)
            continue
        at = 0
        while at < len(item):
            value, at = _varint(item, at)
            values.append(value)
    return values
