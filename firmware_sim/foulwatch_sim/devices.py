"""The field devices: their registers, how they answer a request, and how they misbehave.

There is no I/O here; `servers` puts a Devices on a socket or a serial line.
"""

import struct
import threading
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from foulwatch_sim.registers import Register, check_map

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, ACKNOWLEDGE, NO_SUCH_UNIT = 1, 2, 3, 5, 11
_TABLES = {3: "holding", 4: "input"}
_WRITE_FUNCTIONS = (5, 6, 15, 16, 21, 22, 23)
_MAX_READ = 125
_PAGE = 100  # a table ends with the hundred that holds its last signal
_REMEMBERED = 1000  # requests

Readings = Mapping[str, float]


@dataclass
class UnitFaults:
    """How one unit misbehaves. Set any of these at any time."""

    dead: bool = False
    exception: int | None = None  # its answer to every request
    delay: float = 0.0  # seconds before each reply
    refuses_gaps: bool = False  # an exception for any address that holds no signal
    max_registers: int = _MAX_READ  # an exception for a longer read
    # What a read of more than one signal gets.
    merged_reads: Literal["zeros", "exception", "silence", "hang-up"] | None = None
    whole_values: bool = False  # a read of part of a value is ignored
    wide_registers: bool = False  # 4 bytes for each, as in Enron Modbus


class HangUpError(ConnectionError):
    """The device closes the connection. On a serial line that is mere silence."""


class Request(NamedTuple):
    unit_id: int
    function: int
    address: int
    length: int


class Devices:
    """Every unit of a register map. Any thread may call any method.

    A signal reads as out until it is set. `exchanger` may be left out where there is only one.
    """

    def __init__(self, registers: Sequence[Register]) -> None:
        check_map(registers)
        self.registers = tuple(registers)
        self.units = {register.unit_id: UnitFaults() for register in registers}
        self.requests = 0
        self.recent: deque[Request] = deque(maxlen=_REMEMBERED)
        self.writes: deque[Request] = deque(maxlen=_REMEMBERED)  # all refused
        self.rows_served: dict[str, int] = defaultdict(int)  # by `follow`
        self.finished = threading.Event()  # every `follow` has been read to its end
        self._lock = threading.RLock()
        self._memory: dict[tuple[int, str], bytearray] = defaultdict(bytearray)
        self._owners: dict[tuple[int, str], dict[int, Register]] = defaultdict(dict)
        self._by_exchanger: dict[str, list[Register]] = defaultdict(list)
        self._readings: dict[str, Readings] = {}
        self._held: set[tuple[str, str]] = set()
        self._followed: dict[str, Iterator[Readings]] = {}
        self._seen: dict[str, set[Request]] = defaultdict(set)
        for register in registers:
            self._install(register)
        self.set_all({name: {} for name in self._by_exchanger})

    def set(self, readings: Readings, exchanger: str | None = None) -> None:
        """One row, in SI. No request sees part of it."""
        self.set_all({self._named(exchanger): readings})

    def set_all(self, readings: Mapping[str, Readings]) -> None:
        with self._lock:
            for exchanger, values in readings.items():
                self._readings[exchanger] = values
                for register in self._by_exchanger[exchanger]:
                    if (exchanger, register.signal) not in self._held:
                        self._store(register, register.encode(values.get(register.signal)))

    def follow(self, rows: Iterable[Readings], exchanger: str | None = None) -> None:
        """Lock-step with a poller: a request made for a second time brings the next row.

        So every poll reads one whole row, and none is skipped. After the last, all read as out.
        """
        with self._lock:
            name = self._named(exchanger)
            self._followed[name] = iter(rows)
            self.finished.clear()
            self._advance(name)

    def force(self, signal: str, raw: float | bytes, exchanger: str | None = None) -> None:
        """Holds a raw value, such as the sentinel 0x8000 or 3200 µA; bytes go out as they are."""
        with self._lock:
            register = self._find(signal, exchanger)
            self.freeze(signal, exchanger)
            self._store(register, _forced_bytes(register, raw))

    def freeze(self, signal: str, exchanger: str | None = None) -> None:
        with self._lock:
            self._held.add((self._find(signal, exchanger).exchanger, signal))

    def release(self, signal: str, exchanger: str | None = None) -> None:
        """Ends a `force` or a `freeze`."""
        with self._lock:
            name = self._named(exchanger)
            self._held.discard((name, signal))
            self.set(self._readings[name], name)

    def answer(self, unit_id: int, pdu: bytes) -> bytes | None:
        """The reply to a request, or None if there is none. Raises HangUpError."""
        request = Request(unit_id, *struct.unpack(">BHH", pdu[:5].ljust(5, b"\0")))
        with self._lock:
            self.requests += 1
            self.recent.append(request)
            if request.function in _WRITE_FUNCTIONS:
                self.writes.append(request)
            faults = self.units.get(unit_id)
            if faults is None or faults.dead:
                return None
            data = faults.exception or self._read(request, faults)
        if data is None:
            return None
        if isinstance(data, int):
            return exception_reply(pdu, data)
        if faults.wide_registers:
            data = (2 * data)[: 2 * _MAX_READ]
        return bytes([request.function, len(data)]) + data

    def _read(self, request: Request, faults: UnitFaults) -> bytes | int | None:
        """The registers, an exception code, or nothing."""
        if request.function not in _TABLES:
            return ILLEGAL_FUNCTION
        if not 1 <= request.length <= faults.max_registers:
            return ILLEGAL_VALUE
        table = request.unit_id, _TABLES[request.function]
        start, end = request.address, request.address + request.length
        found = [r for address in range(start, end) if (r := self._owners[table].get(address))]
        signals = {(register.exchanger, register.signal) for register in found}
        if 2 * end > len(self._memory[table]) or (faults.refuses_gaps and len(found) < end - start):
            return ILLEGAL_ADDRESS
        if faults.whole_values and any(
            r.address < start or r.address + r.words > end for r in found
        ):
            return None
        if faults.merged_reads and len(signals) > 1:
            if faults.merged_reads == "hang-up":
                raise HangUpError
            if faults.merged_reads == "silence":
                return None
            return bytes(2 * request.length) if faults.merged_reads == "zeros" else ILLEGAL_ADDRESS
        for name in self._followed.keys() & {name for name, _ in signals}:
            if request in self._seen[name]:
                self._advance(name)
            self._seen[name].add(request)
        return bytes(self._memory[table][2 * start : 2 * end])

    def _advance(self, name: str) -> None:
        row = next(self._followed[name], None)
        self._seen[name].clear()
        self.set(row or {}, name)
        if row is not None:
            self.rows_served[name] += 1
            return
        del self._followed[name]
        if not self._followed:
            self.finished.set()

    def _install(self, register: Register) -> None:
        table, end = (register.unit_id, register.table), register.address + register.words
        size = 2 * min(-(-end // _PAGE) * _PAGE, 65536)
        self._memory[table] = self._memory[table].ljust(size, b"\0")
        self._owners[table].update(dict.fromkeys(range(register.address, end), register))
        self._by_exchanger[register.exchanger].append(register)

    def _store(self, register: Register, data: bytes) -> None:
        start = 2 * register.address
        self._memory[register.unit_id, register.table][start : start + len(data)] = data

    def _named(self, exchanger: str | None) -> str:
        if exchanger is None and len(self._by_exchanger) == 1:
            return next(iter(self._by_exchanger))
        if exchanger is None or exchanger not in self._by_exchanger:
            raise ValueError(f"name one of the exchangers {', '.join(self._by_exchanger)}")
        return exchanger

    def _find(self, signal: str, exchanger: str | None) -> Register:
        return {r.signal: r for r in self._by_exchanger[self._named(exchanger)]}[signal]


def exception_reply(pdu: bytes, code: int) -> bytes:
    return bytes([pdu[0] | 0x80, code])


def _forced_bytes(register: Register, raw: float | bytes) -> bytes:
    if isinstance(raw, bytes):
        return raw
    if isinstance(raw, int) and not register.type.startswith("float"):
        # A bit pattern: 0x8000 and -32768 are the same, whatever the type's sign.
        pattern = (raw % (1 << 16 * register.words)).to_bytes(2 * register.words)
        raw = int.from_bytes(pattern, signed=register.type.startswith("int"))
    return register.encode_raw(raw)
