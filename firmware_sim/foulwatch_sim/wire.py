"""One conversation with a master, and what the wire can do to it."""

import random
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from foulwatch_sim.devices import ACKNOWLEDGE, NO_SUCH_UNIT, Devices, exception_reply
from foulwatch_sim.frames import Frame, take_ascii, take_rtu, take_tcp


@dataclass
class WireFaults:
    """Set any of these at any time."""

    one_connection: bool = False  # further connections are closed at once
    ignores_first: bool = False  # the first request of each connection
    wakes_after: float = 0.0  # seconds after connecting in which requests are ignored
    needs_pause: float = 0.0  # seconds after a reply in which requests are ignored
    silent: bool = False  # stays connected and answers nothing, as with a cut cable
    echo: bool = False  # the master hears its own request
    trickle: bool = False  # replies come a byte at a time
    trickle_pause: float = 0.002  # seconds between them
    late_by: float = 1.5  # seconds, for `late` and `acknowledged`
    gateway_wait: float = 0.0  # seconds spent on a unit that is silent, before exception 11
    renews_header: bool = False  # TCP: a withheld reply gets the newest request's ids
    reply_unit_id: int | None = None  # in every reply
    transaction_shift: int = 0  # TCP: added to the id of every reply
    spare_byte: bool = False  # after the data of every reply
    long_exceptions: bool = False  # TCP: an exception's header states one byte too many
    # How many of the coming replies suffer each fault, counting down; math.inf is for all.
    # A number between 0 and 1 is instead the chance that a reply does.
    late: float = 0
    withheld: float = 0  # sent only when the next request has come, ahead of its reply
    acknowledged: float = 0  # exception 5 comes at once, and the reply after `late_by`
    lost: float = 0
    noise: float = 0  # random bytes come first
    stray: float = 0  # a sound frame of another unit or transaction, of other values, comes first
    corrupt: float = 0  # one bit is flipped: of the data in RTU, of the header in TCP
    truncated: float = 0
    duplicated: float = 0
    _random: random.Random = field(default_factory=lambda: random.Random(0), repr=False)

    def strikes(self, fault: str) -> bool:
        left: float = getattr(self, fault)
        if 0 < left < 1:
            return self._random.random() < left
        if left > 0:
            setattr(self, fault, left - 1)
        return left > 0


class Conversation:
    """Answers requests in turn, so a late reply holds up the next, as on a real device."""

    def __init__(
        self,
        devices: Devices,
        faults: WireFaults,
        send: Callable[[bytes], object],
        closed: threading.Event,
        *,
        rtu: bool,
        ascii: bool = False,
    ) -> None:
        self._devices, self._faults, self._send, self._closed = devices, faults, send, closed
        self._rtu, self._ascii = rtu or ascii, ascii
        self._take = take_ascii if ascii else take_rtu if rtu else take_tcp
        self._buffer = bytearray()
        self._withheld: Frame | None = None
        self._requests = 0
        self._opened, self._replied = time.monotonic(), -float("inf")
        self._random = random.Random(0)

    def receive(self, data: bytes) -> None:
        if self._faults.echo:
            self._send(data)
        self._buffer += data
        while request := self._take(self._buffer):
            self._requests += 1
            if self._withheld:
                self._release(self._withheld, request)
            if self._is_listening():
                self._answer(request)

    def _release(self, reply: Frame, newest: Frame) -> None:
        if self._faults.renews_header and not self._rtu:
            reply = newest._replace(pdu=reply.pdu)
        self._withheld = None
        self._send(self._spoil(reply))
        self._closed.wait(self._faults.trickle_pause)  # a serial line brings one frame at a time

    def _is_listening(self) -> bool:
        faults, now = self._faults, time.monotonic()
        return not (
            faults.silent
            or (faults.ignores_first and self._requests == 1)
            or now - self._opened < faults.wakes_after
            or now - self._replied < faults.needs_pause
        )

    def _answer(self, request: Frame) -> None:
        faults, unit = self._faults, self._devices.units.get(request.unit_id)
        pdu = self._devices.answer(request.unit_id, request.pdu)
        if pdu is None and faults.gateway_wait:
            self._closed.wait(faults.gateway_wait)
        if pdu is None and (faults.gateway_wait or (unit is None and not self._rtu)):
            pdu = exception_reply(request.pdu, NO_SUCH_UNIT)
        if pdu is None or faults.strikes("lost"):
            return
        reply = request._replace(pdu=pdu)
        if faults.strikes("withheld"):
            self._withheld = reply
            return
        data = self._spoil(reply)
        delay = (unit.delay if unit else 0) + faults.late_by * faults.strikes("late")
        if faults.strikes("acknowledged"):
            self._send(self._encode(request._replace(pdu=exception_reply(pdu, ACKNOWLEDGE))))
            delay += faults.late_by
        if delay and self._closed.wait(delay):
            return
        # Before sending, so that a master that does pause is never ignored by a slow thread here.
        self._replied = time.monotonic()
        if not faults.trickle:
            self._send(data)
            return
        for byte in data:
            self._send(bytes([byte]))
            self._closed.wait(faults.trickle_pause)

    def _encode(self, frame: Frame) -> bytes:
        return frame.to_ascii() if self._ascii else frame.to_bytes()

    def _misfit(self, reply: Frame) -> bytearray:
        """The reply as a device with a quirk frames it."""
        faults, (unit_id, pdu, transaction) = self._faults, reply
        refusal = pdu[0] & 0x80
        if faults.reply_unit_id is not None:
            unit_id = faults.reply_unit_id
        if transaction is not None:
            transaction = (transaction + faults.transaction_shift) % 65536
        pdu += bytes(faults.spare_byte and not refusal)
        data = bytearray(self._encode(Frame(unit_id, pdu, transaction)))
        if faults.long_exceptions and refusal and transaction is not None:
            data[5] += 1
        return data

    def _spoil(self, reply: Frame) -> bytes:
        faults, data = self._faults, self._misfit(reply)
        if faults.strikes("corrupt"):
            data[3] ^= 0x10
        if faults.strikes("truncated"):
            del data[-3:]
        if faults.strikes("duplicated"):
            data *= 2
        if faults.strikes("stray"):
            data[:0] = self._encode(_stray(reply))
        if faults.strikes("noise"):
            data[:0] = self._random.randbytes(self._random.randint(1, 12))
        return bytes(data)


def _stray(reply: Frame) -> Frame:
    pdu = reply.pdu[:2] + bytes(byte ^ 0x01 for byte in reply.pdu[2:])
    if reply.transaction is None:
        return Frame(reply.unit_id % 247 + 1, pdu)
    return Frame(reply.unit_id, pdu, reply.transaction ^ 0x8000)
