"""A result as the metrics of a Sparkplug device."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from foulwatch.records import RESULT_FIELDS, RESULT_UNITS
from foulwatch.sinks.fields import ESTIMATES, KINDS, TIMES, standalone
from foulwatch.sinks.sparkplug.payload import DataType, Metric, Quality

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


def milliseconds(iso_time: str) -> int:
    return round(datetime.fromisoformat(iso_time).timestamp() * 1000)


def result_metrics(result: Mapping[str, Any]) -> list[Metric]:
    """An empty result gives every metric, each null."""
    return [_metric(result, name, datatype) for name, datatype in _FIELDS.items()]


def event_metric(text: str | None) -> Metric:
    return Metric("event", DataType.STRING, text)


def birth_metrics(result: Mapping[str, Any]) -> list[Metric]:
    metrics = [m._replace(unit=RESULT_UNITS.get(m.name)) for m in result_metrics(result)]
    return [*metrics, event_metric(None)]


def _metric(result: Mapping[str, Any], name: str, datatype: DataType) -> Metric:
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
