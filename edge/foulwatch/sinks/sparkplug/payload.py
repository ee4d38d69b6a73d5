"""A result as Sparkplug B metrics, and the part of its protobuf schema that an edge node needs.

Four message types with scalar fields are written here directly, which spares the daemon the
protobuf runtime and its compiled extension.
"""

import struct
from collections.abc import Iterable, Mapping
from datetime import datetime
from enum import IntEnum
from typing import Any, NamedTuple

from foulwatch.protobuf import read_fields
from foulwatch.records import RESULT_FIELDS, RESULT_UNITS
from foulwatch.sinks.topics import ESTIMATES, KINDS, TIMES, standalone
from foulwatch.site.advice import SETTINGS

REBIRTH = "Node Control/Rebirth"

_VARINT, _FIXED64, _BYTES = 0, 1, 2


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


_DATATYPES = {
    float: DataType.DOUBLE,
    int: DataType.INT64,
    bool: DataType.BOOLEAN,
    str: DataType.STRING,
}
# The exchanger is in the topic, and the time on every metric.
_FIELDS = {
    name: DataType.DATETIME if name in TIMES else _DATATYPES[KINDS[name]]
    for name in RESULT_FIELDS
    if name not in ("exchanger", "time")
}

# A flow's unit is its meter's, so the metric states none.
_ADVICE_UNITS = {"hot_out": "K", "cold_out": "K", "duty": "W", "power": "W", "saving": "W"}
_ADVICE_FIELDS = {
    **dict.fromkeys(("status", "reasons", "message", "notes"), DataType.STRING),
    **dict.fromkeys(("valid_until", "since"), DataType.DATETIME),
    **dict.fromkeys((*SETTINGS, *_ADVICE_UNITS, "saving_share"), DataType.DOUBLE),
    "in_use": DataType.BOOLEAN,
}


def milliseconds(iso_time: str) -> int:
    return round(datetime.fromisoformat(iso_time).timestamp() * 1000)


def result_metrics(result: Mapping[str, Any]) -> list[Metric]:
    """An empty result gives every metric, each null."""
    return [_field_metric(result, name, datatype) for name, datatype in _FIELDS.items()]


def advice_metrics(advice: Mapping[str, Any]) -> list[Metric]:
    """Empty advice gives every metric, each null."""
    metrics = []
    for name, datatype in _ADVICE_FIELDS.items():
        value, quality = standalone(advice, name), None
        if datatype is DataType.DATETIME and value is not None:
            value = milliseconds(str(value))
        elif datatype is DataType.DOUBLE:
            quality = Quality.BAD if value is None else Quality.GOOD
        metrics.append(Metric(f"advice/{name}", datatype, value, quality, _ADVICE_UNITS.get(name)))
    return metrics


def event_metric(text: str | None) -> Metric:
    return Metric("event", DataType.STRING, text)


def birth_metrics(result: Mapping[str, Any]) -> list[Metric]:
    metrics = [m._replace(unit=RESULT_UNITS.get(m.name)) for m in result_metrics(result)]
    return [*metrics, event_metric(None)]


def _field_metric(result: Mapping[str, Any], name: str, datatype: DataType) -> Metric:
    value = standalone(result, name)
    if datatype is DataType.DATETIME and value is not None:
        value = milliseconds(str(value))
    if name not in ESTIMATES:
        return Metric(name, datatype, value)
    if value is None:
        return Metric(name, datatype, None, Quality.BAD)
    # The specification has no code for uncertain, and it must not pass for good.
    quality = Quality.GOOD if result["quality"] == "good" else Quality.STALE
    return Metric(name, datatype, value, quality)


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
        metrics = [read_fields(raw) for raw in read_fields(payload)[_Payload.METRICS]]
    except (ValueError, LookupError, TypeError):
        return False
    return any(
        metric[_Metric.NAME][-1:] == [REBIRTH.encode()] and metric[_Metric.BOOLEAN][-1:] == [1]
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
