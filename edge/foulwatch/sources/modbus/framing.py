"""Read requests and their replies as bytes. Only functions 1 to 4 exist here: nothing writes.

The invariant: register data is handed on only as the answer to the request that caused it.
TCP has a transaction id for that. RTU has none, so RtuFraming keeps the requests that each unit
has left unanswered and credits a reply to the oldest one that it fits. A unit answers in order,
so that also settles all before it. A request that looks like an unanswered one must wait for the
reply to a marker: a read of another length, whose data is thrown away.
"""

import struct
from typing import NamedTuple

from foulwatch.site.devices import ADDRESSES, BIT_TABLES, MAX_REGISTERS
from foulwatch.sources.modbus.plan import Span

_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
_EXCEPTION = 0x80
_MBAP = struct.Struct(">HHHB")
_READ = struct.Struct(">BHH")

# The registers, or an exception code. A bit is handed on as a register that holds 0 or 1.
Reply = bytes | int


class GarbledError(ConnectionError):
    """The TCP stream is not Modbus, and only a new connection finds a frame's start again."""


def _crc_of_byte(crc: int) -> int:
    for _ in range(8):
        crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return crc


_CRC_TABLE = [_crc_of_byte(byte) for byte in range(256)]


def crc16(data: bytes) -> bytes:
    crc = 0xFFFF
    for byte in data:
        crc = crc >> 8 ^ _CRC_TABLE[(crc ^ byte) & 0xFF]
    return crc.to_bytes(2, "little")


def _pdu(span: Span) -> bytes:
    return _READ.pack(_FUNCTIONS[span.table], span.address, span.size)


def _read_pdu(pdu: bytes, span: Span) -> Reply | None:
    function = _FUNCTIONS[span.table]
    if len(pdu) == 2 and pdu[0] == function | _EXCEPTION:
        return pdu[1]
    if len(pdu) != 2 + (length := span.reply_bytes) or pdu[0] != function or pdu[1] != length:
        return None
    if span.table in BIT_TABLES:
        bits = int.from_bytes(pdu[2:], "little")
        return b"".join((bits >> n & 1).to_bytes(2) for n in range(span.size))
    return pdu[2:]


class TcpFraming:
    def __init__(self) -> None:
        self.late_replies = 0
        self._buffer = b""
        self._transaction = 0
        self._asked: tuple[int, Span] | None = None

    def reset(self) -> None:
        self._buffer = b""

    def marker(self, unit_id: int, span: Span, now: float) -> Span | None:
        return None

    def request(self, unit_id: int, span: Span, forget_at: float) -> bytes:
        self._transaction = self._transaction % 0xFFFF + 1
        self._asked = unit_id, span
        return _MBAP.pack(self._transaction, 0, 1 + _READ.size, unit_id) + _pdu(span)

    def give_up(self) -> None:
        self._asked = None

    def settled(self, unit_id: int) -> bool:
        return True

    def feed(self, data: bytes) -> Reply | None:
        """The answer to the open request, once it has come."""
        self._buffer += data
        while len(self._buffer) >= _MBAP.size:
            transaction, protocol, length, unit_id = _MBAP.unpack_from(self._buffer)
            if protocol != 0 or not 2 <= length <= 254:
                raise GarbledError("the reply is not Modbus TCP; a converter may need framer: rtu")
            if len(self._buffer) < 6 + length:
                break
            pdu, self._buffer = self._buffer[7 : 6 + length], self._buffer[6 + length :]
            if self._asked is None or transaction != self._transaction:
                self.late_replies += 1
                continue
            reply = _read_pdu(pdu, self._asked[1])
            # 0 and 255 mean "whoever is at this address", which may answer with its own id.
            if reply is not None and self._asked[0] in (unit_id, 0, 255):
                return reply
        return None


class _Unanswered(NamedTuple):
    span: Span
    forget_at: float


class RtuFraming:
    def __init__(self) -> None:
        self.late_replies = 0
        self._buffer = b""
        self._unanswered: dict[int, list[_Unanswered]] = {}
        self._asked: int | None = None
        self._echo = b""
        self._last_reply: tuple[bytes, Span | None] = b"", None

    def reset(self) -> None:
        self._buffer = b""

    def marker(self, unit_id: int, span: Span, now: float) -> Span | None:
        """What to read first, if a late reply could pass for the answer to `span`."""
        waiting = [w for w in self._unanswered.get(unit_id, ()) if w.forget_at > now]
        self._unanswered[unit_id] = waiting
        lengths = [w.span.reply_bytes for w in waiting if w.span.table == span.table]
        if span.reply_bytes not in lengths:
            return None
        taken = lengths[: len(lengths) - lengths[::-1].index(span.reply_bytes)]
        sizes = range(1, MAX_REGISTERS)
        free = (size for size in sizes if span._replace(size=size).reply_bytes not in taken)
        size = next(free, MAX_REGISTERS)
        return Span(span.table, min(span.address, ADDRESSES - size), size)

    def request(self, unit_id: int, span: Span, forget_at: float) -> bytes:
        self._unanswered.setdefault(unit_id, []).append(_Unanswered(span, forget_at))
        self._asked, self._buffer = unit_id, b""
        frame = bytes([unit_id]) + _pdu(span)
        self._echo = frame + crc16(frame)
        return self._echo

    def give_up(self) -> None:
        self._asked = None

    def settled(self, unit_id: int) -> bool:
        """Whether the last reply is surely the answer to the last request."""
        return not self._unanswered[unit_id]

    def feed(self, data: bytes) -> Reply | None:
        """A reply to the open request, once it has come. Noise and strays are passed over."""
        # An echo goes first, because the start of one can be a well-formed reply.
        self._buffer = (self._buffer + data).replace(self._echo, b"", 1)
        while found := self._next_reply():
            unit_id, reply, newest = found
            # An exception holds no value to get wrong, so it need not be surely this request's.
            if unit_id == self._asked and (newest or isinstance(reply, int)):
                return reply
            self.late_replies += 1
        self._buffer = self._buffer[-(5 + 2 * MAX_REGISTERS) :]
        return None

    def _next_reply(self) -> tuple[int, Reply, bool] | None:
        """A unit's id, its reply, and whether that fits only the unit's newest request."""
        buffer = self._buffer
        for start in range(len(buffer) - 4):
            waiting = self._unanswered.get(buffer[start])
            end = start + 5 + (0 if buffer[start + 1] & _EXCEPTION else buffer[start + 2])
            if not waiting or end > len(buffer) or self._echo.startswith(buffer[start:]):
                continue
            frame = buffer[start:end]
            for count, (span, _) in enumerate(waiting, 1):
                reply = _read_pdu(frame[1:-2], span)
                if reply is not None and crc16(frame[:-2]) == frame[-2:]:
                    self._buffer, newest = buffer[end:], count == len(waiting)
                    if isinstance(reply, int) or not self._may_be_repeat(frame, span):
                        del waiting[:count]
                    return frame[0], reply, newest
        return None

    def _may_be_repeat(self, frame: bytes, span: Span) -> bool:
        """Radio modems can deliver a frame twice, and the copy looks like the next answer."""
        (last_frame, last_span), self._last_reply = self._last_reply, (frame, span)
        return frame == last_frame and span != last_span
