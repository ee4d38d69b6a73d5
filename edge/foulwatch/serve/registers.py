"""The register map of one exchanger's block. The server and the printed map both read `LAYOUT`.

Control systems are programmed against this, so an entry, a code or a bit never moves: new ones go
at the end. All zeros, which is what a PLC holds before its first reply, says "no result".
"""

import math
import struct
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from foulwatch.present.digest import is_at_rest
from foulwatch.records import RESULT_UNITS
from foulwatch.serve.board import STANDINGS, State

BLOCK = 100
UNIT_ID = 1
TEST_VALUE = 1234.5677490234375  # 1234.5678 as a float32, whose four bytes all differ

ALARM_BITS = (
    "clean_due", "clean_soon", "signal_lost", "frozen", "no_readings", "baseline_assumed",
    "above_clean", "fouling_unseen", "last_cleaned_ahead", "store_failed", "store_corrupt",
    "models_unavailable",
)  # fmt: skip
DOUBT_BITS = (
    "early", "too_early", "stale", "baseline_assumed", "above_clean", "last_cleaned_ahead",
    "imbalance", "blockage", "leak", "sensor",
)  # fmt: skip
OTHER_BIT = 15
FORECASTS = ("none", "warming_up", "lstm", "trend", "beyond_horizon", "due")
DIAGNOSES = ("none", "fouling", "blockage", "leak", "sensor")

_NAME_BYTES = 64
_FORMATS = {"float32": ">f", "uint16": ">H", "uint32": ">I", "text": f"{_NAME_BYTES}s"}
_LARGEST = 3.4e38


class Subject(NamedTuple):
    name: str
    state: State
    heartbeat: int


class Entry(NamedTuple):
    offset: int
    name: str
    type: str
    unit: str
    meaning: str
    read: Callable[[Subject], float | bytes | None]


def _figure(offset: int, field: str, meaning: str) -> Entry:
    unit = RESULT_UNITS.get(field, "")
    return Entry(offset, field, "float32", unit, meaning, lambda s: s.state.figure(field))


def _code(offset: int, name: str, codes: Sequence[str], read: Callable[[State], str]) -> Entry:
    def code(subject: Subject) -> int:
        word = read(subject.state)
        return codes.index(word) if word in codes else 0xFFFF

    meaning = ", ".join(f"{number} {word}" for number, word in enumerate(codes))
    return Entry(offset, name, "uint16", "", meaning, code)


def _bits(
    offset: int, name: str, bits: Sequence[str], read: Callable[[State], Iterable[str]]
) -> Entry:
    def word(subject: Subject) -> int:
        raised = (code.partition(":")[0] for code in read(subject.state))
        return sum({1 << (bits.index(code) if code in bits else OTHER_BIT) for code in raised})

    listed = ", ".join(f"{number} {code}" for number, code in enumerate(bits))
    return Entry(offset, name, "uint16", "", f"bits: {listed}, {OTHER_BIT} any other", word)


def _count(offset: int, field: str, type: str, meaning: str, unit: str = "") -> Entry:
    return Entry(offset, field, type, unit, meaning, lambda s: getattr(s.state.result, field, 0))


def _forecast(state: State) -> str:
    return state.current.forecast if state.current and state.standing != "bad" else "none"


def _doubts(state: State) -> Sequence[str]:
    return state.current.forecast_doubt if state.current else ()


def _diagnosis(state: State) -> str:
    return next(iter(state.current.diagnosis if state.current else ()), "none")


def _at_rest(subject: Subject) -> int:
    return bool(subject.state.current and is_at_rest(subject.state.current))


def _name(subject: Subject) -> bytes:
    return subject.name.encode()[:_NAME_BYTES].decode(errors="ignore").encode()


LAYOUT = (
    _figure(0, "k_f", "heat-transfer coefficient"),
    _figure(2, "r_f", "fouling resistance"),
    _figure(4, "time_to_clean_h", "operating hours until the limit"),
    _code(6, "quality", STANDINGS, lambda state: state.standing),
    Entry(7, "heartbeat", "uint16", "s", "counts while the daemon works", lambda s: s.heartbeat),
    _bits(8, "alarms", ALARM_BITS, lambda state: state.alarms),
    _code(9, "forecast", FORECASTS, _forecast),
    _bits(10, "forecast_doubt", DOUBT_BITS, _doubts),
    _code(11, "diagnosis", DIAGNOSES, _diagnosis),
    Entry(12, "at_rest", "uint16", "", "1 if stopped, idling or out of service", _at_rest),
    _count(13, "cycle", "uint16", "cleaning cycles seen"),
    Entry(14, "age_s", "float32", "s", "age of the result", lambda s: s.state.age_s),
    _count(16, "time", "uint32", "time of the result, since 1970 in UTC", "s"),
    _count(18, "seq", "uint32", "counts the results"),
    _figure(20, "time_to_clean_low_h", "the limit comes later, 9 times in 10"),
    _figure(22, "time_to_clean_high_h", "the limit comes sooner, 9 times in 10"),
    _figure(24, "r_f_trend", "R_f without scatter, which drives the alarms"),
    _figure(26, "r_f_limit", "the limit, as a resistance"),
    _figure(28, "k_0", "clean coefficient at this load"),
    _figure(30, "k_ratio", "k_f / k_0"),
    _figure(32, "duty", "heat transferred"),
    _figure(34, "duty_lost", "heat that the deposit holds back"),
    _figure(36, "imbalance", "hot less cold duty, over their mean"),
    _figure(38, "operating_h", "running since the last cleaning"),
    Entry(66, "test", "float32", "", "1234.568, if the byte order is right", lambda _: TEST_VALUE),
    Entry(68, "name", "text", "", "the exchanger, in 32 registers of UTF-8", _name),
)  # fmt: skip


def block(subject: Subject) -> tuple[int, ...]:
    """All of a block's registers, from one result. Those that are not in use hold 0."""
    data = bytearray(2 * BLOCK)
    for entry in LAYOUT:
        value = _fitted(entry.type, entry.read(subject))
        struct.pack_into(_FORMATS[entry.type], data, 2 * entry.offset, value)
    return struct.unpack(f">{BLOCK}H", data)


def _fitted(type: str, value: float | bytes | None) -> float | bytes:
    if isinstance(value, bytes):
        return value
    if type == "float32":
        return value if value is not None and abs(value) < _LARGEST else math.nan
    return int(value or 0) % (1 << 8 * struct.calcsize(_FORMATS[type]))
