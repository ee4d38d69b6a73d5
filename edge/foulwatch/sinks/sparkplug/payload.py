"""The part of Sparkplug B's protobuf schema that an edge node needs.

Four message types with scalar fields are written here directly, which spares the daemon the
protobuf runtime and its compiled extension.
"""

import struct
from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import Any, NamedTuple

REBIRTH = "Node Control/Rebirth"

_VARINT, _FIXED64, _BYTES, _FIXED32 = 0, 1, 2, 5


class DataType(IntEnum):
    INT32 = 3
    INT64 = 4
    DOUBLE = 10
    BOOLEAN = 11
    STRING = 12
    DATETIME = 13


class Quality(IntEnum):
    BAD = 0
    GOOD = 192
    STALE = 500


class Metric(NamedTuple):
    name: str
    datatype: DataType
    value: Any
    quality: Quality | None = None
    unit: str | None = None


# The numbers of the fields that are used, by message type.
class _Payload:
    TIMESTAMP, METRICS, SEQ = 1, 2, 3


class _Metric:
    NAME, TIMESTAMP, DATATYPE, IS_HISTORICAL, IS_NULL, PROPERTIES = 1, 3, 4, 5, 7, 9
    LONG, DOUBLE, BOOLEAN, STRING = 11, 13, 14, 15


class _PropertySet:
    KEYS, VALUES = 1, 2


class _PropertyValue:
    TYPE, INT, STRING = 1, 3, 8


def encode_payload(
    metrics: Iterable[Metric],
    *,
    seq: int | None,
    sent_ms: int,
    measured_ms: int,
    historical: bool = False,
) -> bytes:
    shared = _integer(_Metric.TIMESTAMP, measured_ms)
    if historical:
        shared += _integer(_Metric.IS_HISTORICAL, True)
    parts = [_integer(_Payload.TIMESTAMP, sent_ms)]
    parts += (_bytes(_Payload.METRICS, _metric(metric) + shared) for metric in metrics)
    if seq is not None:
        parts.append(_integer(_Payload.SEQ, seq))
    return b"".join(parts)


def asks_for_rebirth(payload: bytes) -> bool:
    """Whether a node command sets the rebirth metric. A malformed one does not."""
    try:
        metrics = [
            dict(_fields(value))
            for number, value in _fields(payload)
            if number == _Payload.METRICS and isinstance(value, bytes)
        ]
    except ValueError:
        return False
    return any(
        metric.get(_Metric.NAME) == REBIRTH.encode() and metric.get(_Metric.BOOLEAN) == 1
        for metric in metrics
    )


def _metric(metric: Metric) -> bytes:
    encoded = _text(_Metric.NAME, metric.name) + _integer(_Metric.DATATYPE, metric.datatype)
    properties = b""
    if metric.quality is not None:
        quality = _integer(_PropertyValue.INT, metric.quality)
        properties += _property("Quality", DataType.INT32, quality)
    if metric.unit:
        unit = _text(_PropertyValue.STRING, metric.unit)
        properties += _property("engUnit", DataType.STRING, unit)
    if properties:
        encoded += _bytes(_Metric.PROPERTIES, properties)
    return encoded + _value(metric)


def _value(metric: Metric) -> bytes:
    if metric.value is None:
        return _integer(_Metric.IS_NULL, True)
    if metric.datatype is DataType.DOUBLE:
        return _varint(_Metric.DOUBLE << 3 | _FIXED64) + struct.pack("<d", metric.value)
    if metric.datatype is DataType.STRING:
        return _text(_Metric.STRING, metric.value)
    field = _Metric.BOOLEAN if metric.datatype is DataType.BOOLEAN else _Metric.LONG
    return _integer(field, metric.value)


def _property(key: str, datatype: DataType, value: bytes) -> bytes:
    typed = _integer(_PropertyValue.TYPE, datatype) + value
    return _text(_PropertySet.KEYS, key) + _bytes(_PropertySet.VALUES, typed)


def _varint(number: int) -> bytes:
    encoded = bytearray()
    while number > 0x7F:
        encoded.append(number & 0x7F | 0x80)
        number >>= 7
    encoded.append(number)
    return bytes(encoded)


def _integer(field: int, number: int) -> bytes:
    return _varint(field << 3 | _VARINT) + _varint(number % 2**64)


def _bytes(field: int, content: bytes) -> bytes:
    return _varint(field << 3 | _BYTES) + _varint(len(content)) + content


def _text(field: int, text: str) -> bytes:
    return _bytes(field, text.encode(errors="replace"))


def _read_varint(data: bytes, start: int) -> tuple[int, int]:
    number = 0
    for index, byte in enumerate(data[start : start + 10]):
        number |= (byte & 0x7F) << 7 * index
        if byte < 0x80:
            return number, start + index + 1
    raise ValueError("unfinished number")


def _fields(data: bytes) -> Iterator[tuple[int, int | bytes]]:
    at = 0
    while at < len(data):
        key, at = _read_varint(data, at)
        field, wire_type = key >> 3, key & 7
        if wire_type == _VARINT:
            number, at = _read_varint(data, at)
            yield field, number
            continue
        if wire_type == _BYTES:
            size, at = _read_varint(data, at)
        elif wire_type in (_FIXED64, _FIXED32):
            size = 8 if wire_type == _FIXED64 else 4
        else:
            raise ValueError("unknown wire type")
        if at + size > len(data):
            raise ValueError("unfinished field")
        yield field, data[at : at + size]
        at += size
