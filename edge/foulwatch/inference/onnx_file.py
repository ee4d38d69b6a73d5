"""Reads the graph of an .onnx file without the onnx and protobuf packages.

The numbers are the field numbers of onnx.proto. A file that cannot be read raises ValueError.
"""

import struct
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_DATA_TYPES = {1: "<f4", 6: "<i4", 7: "<i8", 9: "?", 11: "<f8"}
_FIXED_SIZES = {1: 8, 5: 4}


class Node(NamedTuple):
    operator: str
    inputs: list[str]
    outputs: list[str]
    attributes: dict[str, Any]


class Graph(NamedTuple):
    opset: int
    nodes: list[Node]
    weights: dict[str, NDArray[Any]]
    inputs: list[str]
    outputs: list[str]


def read_graph(model: bytes) -> Graph:
    try:
        top = _fields(model)
        graph = _fields(top[7][0])
        (opset,) = (entry[2][0] for entry in map(_fields, top[8]) if not any(entry[1]))
        weights = {_fields(raw)[8][0].decode(): _tensor(raw) for raw in graph[5]}
        inputs, outputs = ([_fields(raw)[1][0].decode() for raw in graph[n]] for n in (11, 12))
        nodes = [_node(raw) for raw in graph[1]]
    except (LookupError, TypeError, AttributeError, struct.error):
        raise ValueError("it is no ONNX model, or one that needs ONNX Runtime") from None
    return Graph(opset, nodes, weights, [name for name in inputs if name not in weights], outputs)


def read_metadata(model: bytes) -> dict[str, str]:
    try:
        entries = map(_fields, _fields(model)[14])
        return {entry[1][0].decode(): b"".join(entry[2]).decode() for entry in entries}
    except (LookupError, TypeError, AttributeError):
        raise ValueError("it is no ONNX model") from None


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for shift in range(0, 70, 7):
        value |= (data[at] & 0x7F) << shift
        at += 1
        if data[at - 1] < 0x80:
            return value - (1 << 64) if value >> 63 else value, at
    raise ValueError("it is no ONNX model")


def _fields(data: bytes) -> defaultdict[int, list[Any]]:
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


def _integers(items: list[int | bytes]) -> list[int]:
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


def _tensor(data: bytes) -> NDArray[Any]:
    fields = _fields(data)
    kind = _DATA_TYPES[fields[2][0]]
    if raw := b"".join(fields[9] + fields[4] + fields[10]):
        values = np.frombuffer(raw, kind)
    else:
        values = np.array(_integers(fields[5] + fields[7]), kind)
    return values.reshape(_integers(fields[1]))


def _attribute(data: bytes) -> tuple[str, Any]:
    fields = _fields(data)
    readers = {
        1: lambda: struct.unpack("<f", fields[2][0] if fields[2] else bytes(4))[0],
        2: lambda: sum(fields[3]),
        3: lambda: b"".join(fields[4]).decode(),
        4: lambda: _tensor(fields[5][0]),
        7: lambda: _integers(fields[8]),
        8: lambda: [text.decode() for text in fields[9]],
    }
    return fields[1][0].decode(), readers[fields[20][0]]()  # type: ignore[no-untyped-call]


def _node(data: bytes) -> Node:
    fields = _fields(data)
    operator = ".".join(part.decode() for part in fields[7] + fields[4] if part)
    inputs, outputs = ([name.decode() for name in fields[n]] for n in (1, 2))
    return Node(operator, inputs, outputs, dict(map(_attribute, fields[5])))
