"""Read requests and their replies as bytes. Only functions 1 to 4 exist here: nothing writes.

pymodbus builds and decodes every frame. Where a frame starts and ends is decided here, because
its RTU framer drops a reply that follows noise, and its TCP framer believes any stated length.
"""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from foulwatch.lazy import deferred
from foulwatch.site.devices import BIT_TABLES, Framer
from foulwatch.sources.modbus.plan import Span

# pymodbus's PDUs import asyncio for one annotation, which would cost the daemon 1.5 MiB.
with deferred("asyncio"):
    from pymodbus.framer import FramerAscii, FramerBase, FramerRTU, FramerSocket
    from pymodbus.pdu import DecodePDU, ModbusPDU
    from pymodbus.pdu.bit_message import ReadCoilsRequest, ReadDiscreteInputsRequest
    from pymodbus.pdu.register_message import ReadHoldingRegistersRequest, ReadInputRegistersRequest

LONGEST_FRAME = 513  # bytes, in ASCII (Modbus over Serial Line 1.02, section 2.5.2.1)

_REQUESTS: dict[str, type[ModbusPDU]] = {
    "coil": ReadCoilsRequest,
    "discrete": ReadDiscreteInputsRequest,
    "holding": ReadHoldingRegistersRequest,
    "input": ReadInputRegistersRequest,
}
_EXCEPTION = 0x80
_REPLY_FUNCTIONS = {r.function_code | flag for r in _REQUESTS.values() for flag in (0, _EXCEPTION)}
_MBAP = 7  # bytes of a TCP header, of which the last, the unit id, counts in the stated length
_PDUS = DecodePDU(is_server=False)
_FRAMERS: dict[Framer, FramerBase] = {
    "tcp": FramerSocket(_PDUS),
    "rtu": FramerRTU(_PDUS),
    "ascii": FramerAscii(_PDUS),
}

# The registers, or an exception code. A bit is handed on as a register that holds 0 or 1.
Reply = bytes | int


class GarbledError(ConnectionError):
    """The TCP stream is not Modbus, and only a new connection finds a frame's start again."""


class Frame(NamedTuple):
    end: int  # in the bytes where it was found
    unit_id: int
    transaction: int  # 0 but in TCP
    pdu: bytes

    def fits(self, span: Span) -> bool:
        """Whether a read of `span` could have caused it."""
        pdu, function = self.pdu, _REQUESTS[span.table].function_code
        if len(pdu) == 2:
            return pdu[0] == function | _EXCEPTION
        return len(pdu) == 2 + span.reply_bytes and (pdu[0], pdu[1]) == (function, span.reply_bytes)

    def read(self, span: Span) -> Reply:
        """What it says of a span that it fits."""
        reply = _PDUS.decode(self.pdu)
        if reply.isError():
            return reply.exception_code
        words = reply.bits[: span.size] if span.table in BIT_TABLES else reply.registers
        return struct.pack(f">{span.size}H", *words)

    def misfit(self, span: Span) -> str:
        """How it differs from a reply about `span`, and what to try."""
        function, size = _REQUESTS[span.table].function_code, len(self.pdu) - 2
        if self.pdu[0] & ~_EXCEPTION != function:
            return f"function {self.pdu[0] & ~_EXCEPTION} to a read by function {function}"
        if self.pdu[0] & _EXCEPTION:
            return f"an exception of {len(self.pdu)} bytes instead of 2"
        if size == 2 * span.reply_bytes and span.table not in BIT_TABLES:
            return (
                "4 bytes for each register (Enron or Daniel Modbus); "
                "set the device to 16-bit registers, often called Modicon mode"
            )
        if size == span.reply_bytes:
            return f"a byte count of {self.pdu[1]} for {size} bytes of data"
        return f"{max(size, 0)} bytes of data instead of {span.reply_bytes}"


def build_request(framer: Framer, unit_id: int, transaction: int, span: Span) -> bytes:
    request = _REQUESTS[span.table](
        dev_id=unit_id, transaction_id=transaction, address=span.address, count=span.size
    )
    return _FRAMERS[framer].buildFrame(request)


def find_frames(framer: Framer, data: bytes, echo: bytes) -> Iterator[Frame]:
    """Each whole frame in `data`. The start of `echo` is none, though it can look like one."""
    if framer == "ascii":
        return _ascii_frames(data)
    return _tcp_frames(data, echo) if framer == "tcp" else _rtu_frames(data, echo)


def _rtu_frames(data: bytes, echo: bytes) -> Iterator[Frame]:
    """Any byte may start one: adapters and converters keep no gaps between frames."""
    for start in range(len(data) - 4):
        if data[start + 1] not in _REPLY_FUNCTIONS or echo.startswith(data[start:]):
            continue
        end = start + _PDUS.calculateRtuFrameSize(data[start : start + 3])
        if end <= len(data):
            _, unit_id, _, pdu = _FRAMERS["rtu"].decode(data[start:end])
            if pdu:
                yield Frame(end, unit_id, 0, pdu)


def _ascii_frames(data: bytes) -> Iterator[Frame]:
    end = 0
    while True:
        used, unit_id, _, pdu = _FRAMERS["ascii"].decode(data[end:])
        if not used:
            return
        end += used
        if pdu:
            yield Frame(end, unit_id, 0, pdu)


def _tcp_frames(data: bytes, echo: bytes) -> Iterator[Frame]:
    """A reply ends where its own byte count says, as some headers state a byte too many."""
    end = 0
    while len(rest := data[end:]) >= _MBAP and not echo.startswith(rest):
        if not (stated := _stated_size(rest)):
            raise GarbledError("the reply is not Modbus TCP; a converter may need framer: rtu")
        size = stated
        if len(rest) >= _MBAP + 2 and rest[_MBAP] in _REPLY_FUNCTIONS:
            # In RTU the same reply has a unit id and two bytes of CRC.
            size = min(stated, _MBAP + _PDUS.calculateRtuFrameSize(rest[_MBAP - 1 :]) - 3)
        if len(rest) < size:
            return
        _, unit_id, transaction, pdu = _FRAMERS["tcp"].decode(rest[:size].ljust(stated))
        # The spare bytes are passed over, unless they were never sent and the next frame follows.
        end += size if _stated_size(rest[size:]) else min(stated, len(rest))
        yield Frame(end, unit_id, transaction, pdu[: size - _MBAP])


def _stated_size(data: bytes) -> int:
    """Of the TCP frame that `data` starts with, or 0 if that is no header."""
    length = int.from_bytes(data[4:6])
    return 6 + length if len(data) >= _MBAP and data[2:4] == b"\0\0" and 2 <= length <= 254 else 0
