"""Reads the graph of an .onnx file without the onnx and protobuf packages.

The numbers are the field numbers of onnx.proto. A file that cannot be read raises ValueError.
"""

import struct
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from foulwatch.protobuf import read_fields, read_integers

_DATA_TYPES = {1: "<f4", 6: "<i4", 7: "<i8", 9: "?", 11: "<f8"}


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
        top = read_fields(model)
        graph = read_fields(top[7][0])
        (opset,) = (entry[2][0] for entry in map(read_fields, top[8]) if not any(entry[1]))
        weights = {read_fields(raw)[8][0].decode(): _tensor(raw) for raw in graph[5]}
        inputs, outputs = ([read_fields(raw)[1][0].decode() for raw in graph[n]] for n in (11, 12))
        nodes = [_node(raw) for raw in graph[1]]
    except (LookupError, TypeError, AttributeError, struct.error):
        raise ValueError("it is no ONNX model, or one that needs ONNX Runtime") from None
    return Graph(opset, nodes, weights, [name for name in inputs if name not in weights], outputs)


def _tensor(data: bytes) -> NDArray[Any]:
    fields = read_fields(data)
    kind = _DATA_TYPES[fields[2][0]]
    if raw := b"".join(fields[9] + fields[4] + fields[10]):
        values = np.frombuffer(raw, kind)
    else:
        values = np.array(read_integers(fields[5] + fields[7]), kind)
    return values.reshape(read_integers(fields[1]))


def _attribute(data: bytes) -> tuple[str, Any]:
    fields = read_fields(data)
    readers = {
        1: lambda: struct.unpack("<f", fields[2][0] if fields[2] else bytes(4))[0],
        2: lambda: sum(fields[3]),
        3: lambda: b"".join(fields[4]).decode(),
        4: lambda: _tensor(fields[5][0]),
        7: lambda: read_integers(fields[8]),
        8: lambda: [text.decode() for text in fields[9]],
    }
    return fields[1][0].decode(), readers[fields[20][0]]()  # type: ignore[no-untyped-call]


def _node(data: bytes) -> Node:
    fields = read_fields(data)
    operator = ".".join(part.decode() for part in fields[7] + fields[4] if part)
    inputs, outputs = ([name.decode() for name in fields[n]] for n in (1, 2))
    return Node(operator, inputs, outputs, dict(map(_attribute, fields[5])))
