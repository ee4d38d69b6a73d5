"""Stored history as CSV. Readings go under the site file's columns and units: it is a log."""

import math
from collections.abc import Iterable, Mapping
from typing import TextIO

from foulwatch.records import RESULT_FIELDS, Event, Result
from foulwatch.results_csv import CsvWriter, EventWriter
from foulwatch.site import Exchanger
from foulwatch.site.signal import Signal
from foulwatch.site.units import Unit
from foulwatch.store.rows import Record


def export_results(
    exchangers: Mapping[str, Exchanger], records: Iterable[Record], stream: TextIO
) -> int:
    signals = {name: exchanger.signals.configured() for name, exchanger in exchangers.items()}
    columns = [_column(key, signal) for own in signals.values() for key, signal in own.items()]
    writer = CsvWriter(stream, list(dict.fromkeys([*RESULT_FIELDS, *columns])))
    count = 0
    for result in records:
        if isinstance(result, Result) and result.exchanger in signals:
            row = result.to_message() | {"seq": result.seq or None}
            for key, signal in signals[result.exchanger].items():
                si = result.readings.get(key)
                row[_column(key, signal)] = None if si is None else _reading(si, signal.unit)
            writer.write(row)
            count += 1
    return count


def _reading(si: float, unit: Unit) -> float:
    """13 digits hide the rounding of the conversion. They are used only if they lose no more than
    that, as a replay would carry any loss into the estimate, and may magnify it."""
    value = unit.from_si(si)
    short = float(f"{value:.13g}")
    return short if abs(unit.to_si(short) - si) <= 2 * math.ulp(si) else value


def _column(key: str, signal: Signal) -> str:
    """A column such as `duty` is taken by the result, so those readings go by the signal's name."""
    return signal.column if signal.column and signal.column not in RESULT_FIELDS else key


def export_events(records: Iterable[Record], stream: TextIO) -> int:
    writer = EventWriter(stream)
    count = 0
    for event in records:
        if isinstance(event, Event):
            writer.write(event.to_message() | {"seq": event.seq or None})
            count += 1
    return count
