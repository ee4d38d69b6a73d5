"""Results and events as database rows.

A row's body is the published JSON without its readings, then a line with those. A space before
them says that they are published too; an earlier release's rows lack it, and go out as they did.
The body is compressed, which also gives it a checksum: a damaged row is never taken for a number.
"""

import json
import logging
import zlib
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from typing import Literal, NamedTuple

from pydantic_core import to_json

from foulwatch.records import RESULT_DATES, RESULT_FIELDS, Event, Result

Record = Result | Event
Kind = Literal["history", "event"]

# Part of the stored format: rows cannot be read with any other text.
_DICTIONARY = (
    b'"kind":"alarm_raised","message":"cleaning","alarm":"clean_soon","clean_due","fouling",'
    b'"uncertain","bad","stopped","transient","missing:","balance","trend","warming_up",'
    b'"beyond_horizon","learned",{"time":"20","seq":,"exchanger":"","quality":"good","reasons":[],'
    b'"k_f":null,"k_f_source":"ffnn","k_f_ffnn":,"k_f_balance":,"k_f_low":,"k_f_high":,"k_0":,'
    b'"k_ratio":0.,"baseline":"given","r_f":,"r_f_low":,"r_f_high":,"r_f_trend":,"r_f_limit":0.000'
    b',"duty":,"imbalance":0.0,"time_to_clean_h":,"time_to_clean_low_h":,"time_to_clean_high_h":,'
    b'"forecast":"lstm","forecast_doubt":[],"clean_by":"20","cycle":1,"operating_h":,"alarms":[],'
    b'"diagnosis":[],"suspects":[],"chart_r_f":,"chart_imbalance":,"chart_hot_dp":null,'
    b'"chart_cold_dp":null,"thickness":null,"thickness_error":null,"thickness_rate":null,'
    b'"thickness_rate_error":null,"time_to_thickness_h":null,"time_to_thickness_error_h":null,'
    b'"leak_flow":null,"leak_flow_error":null,"blockage":null,"blockage_error":null,"duty_lost":,'
    b'"money_lost":null,"time_to_cheapest_h":null,'
    b'"models":""}\n{"hot_flow":0.0,"hot_in":3,"hot_out":3,"cold_flow":0.0,'
    b'"cold_in":3,"cold_out":3,"hot_dp":,"cold_dp":'
)
_READINGS = b',"readings":'  # the last field of a result's message

_log = logging.getLogger(__name__)

COLUMNS = "id, exchanger, kind, seq, time, uptime, body"


class StoredMessage(NamedTuple):
    id: int  # rises over all exchangers and kinds
    exchanger: str
    kind: Kind
    seq: int
    payload: bytes


class Row(NamedTuple):
    id: int
    exchanger: str
    kind: Kind
    seq: int
    time: float
    uptime: float  # when it was stored, on the store's own clock
    body: bytes

    @classmethod
    def of(cls, record: Record, id: int, uptime: float, payload: bytes | None = None) -> "Row":
        """`payload` is the record's encoded message, if that is at hand."""
        payload = payload or encode(record.to_message())
        if isinstance(record, Result):
            message, _, readings = payload.rpartition(_READINGS)
            body = pack(b"%s}\n %s" % (message, readings[:-1]))
        else:
            body = pack(payload + b"\n{}")
        return cls(id, record.exchanger, kind_of(record), record.seq, record.time, uptime, body)

    def payload(self) -> bytes:
        """The message to publish. Raises zlib.error if the row is damaged."""
        message, _, readings = unpack(self.body).partition(b"\n")
        return message[:-1] + _READINGS + readings[1:] + b"}" if readings[:1] == b" " else message

    def record(self) -> Record:
        """Raises zlib.error if the row is damaged."""
        message, readings = map(json.loads, unpack(self.body).split(b"\n"))
        message |= {"time": self.time, "seq": self.seq}
        if self.kind == "event":
            head = {
                key: message.pop(key) for key in ("time", "seq", "exchanger", "kind", "message")
            }
            return Event(**head, details=message)
        for name in filter(message.get, RESULT_DATES):
            message[name] = datetime.fromisoformat(message[name]).timestamp()
        # Another release may have stored more fields, or fewer.
        known = {name: message[name] for name in RESULT_FIELDS if name in message}
        return Result(**known, readings=readings)


def sound_records(rows: Iterable[Row]) -> Iterator[Record]:
    """The rows' records, leaving out with a warning any that fails its checksum."""
    for row in rows:
        try:
            yield row.record()
        except zlib.error:
            warn_of_damage(row)


def warn_of_damage(row: Row) -> None:
    _log.warning("%s: stored %s %s is damaged, and is left out", row.exchanger, row.kind, row.seq)


def kind_of(record: Record) -> Kind:
    return "history" if isinstance(record, Result) else "event"


def encode(message: Mapping[str, object]) -> bytes:
    """Strict JSON in ASCII. Should a NaN ever get this far, it leaves as null."""
    data = to_json(message, inf_nan_mode="null")  # a fifth of the cost of the json module
    return data if data.isascii() else json.dumps(json.loads(data), separators=(",", ":")).encode()


def pack(data: bytes, level: int = 3) -> bytes:
    packer = zlib.compressobj(level=level, memLevel=5, zdict=_DICTIONARY)
    return packer.compress(data) + packer.flush()


def unpack(packed: object) -> bytes:
    unpacker = zlib.decompressobj(zdict=_DICTIONARY)
    data = unpacker.decompress(packed) if isinstance(packed, bytes) else b""
    if not unpacker.eof:
        raise zlib.error("the stored data is cut short")
    return data
