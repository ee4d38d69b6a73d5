"""One conversation with a master, and what the wire can do to it."""

import random
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from foulwatch_sim.devices import NO_SUCH_UNIT, Devices, exception_reply
from foulwatch_sim.frames import Frame, take_rtu, take_tcp

_TRICKLE_PAUSE = 0.002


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
    late_by: float = 1.5  # seconds, for `late`
    # How many of the coming replies suffer each fault, counting down; math.inf is for all.
    # A number between 0 and 1 is instead the chance that a reply does.
    late: float = 0
    withheld: float = 0  # sent only when the next request has come, ahead of its reply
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
    ) -> None:
        self._devices, self._faults, self._send, self._closed = devices, faults, send, closed
        self._rtu = rtu
        self._buffer = bytearray()
        self._withheld = b""
        self._requests = 0
        self._opened, self._replied = time.monotonic(), -float("inf")
        self._random = random.Random(0)

    def receive(self, data: bytes) -> None:
        if self._faults.echo:
            self._send(data)
        self._buffer += data
        while request := (take_rtu if self._rtu else take_tcp)(self._buffer):
            self._requests += 1
            if self._withheld:
                self._send(self._withheld)
                self._withheld = b""
            if self._is_listening():
                self._answer(request)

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
        if unit is None and not self._rtu:
            pdu = exception_reply(request.pdu, NO_SUCH_UNIT)
        if pdu is None or faults.strikes("lost"):
            return
        data = self._spoil(request._replace(pdu=pdu))
        if faults.strikes("withheld"):
            self._withheld = data
            return
        delay = (unit.delay if unit else 0) + faults.late_by * faults.strikes("late")
        if delay and self._closed.wait(delay):
            return
        # Before sending, so that a master that does pause is never ignored by a slow thread here.
        self._replied = time.monotonic()
        if not faults.trickle:
            self._send(data)
            return
        for byte in data:
            self._send(bytes([byte]))
            self._closed.wait(_TRICKLE_PAUSE)

    def _spoil(self, reply: Frame) -> bytes:
        faults, data = self._faults, bytearray(reply.to_bytes())
        if faults.strikes("corrupt"):
            data[3] ^= 0x10
        if faults.strikes("truncated"):
            del data[-3:]
        if faults.strikes("duplicated"):
            data *= 2
        if faults.strikes("stray"):
            data[:0] = _stray(reply).to_bytes()
        if faults.strikes("noise"):
            data[:0] = self._random.randbytes(self._random.randint(1, 12))
        return bytes(data)


def _stray(reply: Frame) -> Frame:
    pdu = reply.pdu[:2] + bytes(byte ^ 0x01 for byte in reply.pdu[2:])
    if reply.transaction is None:
        return Frame(reply.unit_id % 247 + 1, pdu)
    return Frame(reply.unit_id, pdu, reply.transaction ^ 0x8000)
