"""One endpoint's connection: one request at a time, each with its own answer or a reason."""

import threading
import time

from foulwatch.site.devices import Device, from_manual_number
from foulwatch.sources.modbus.framing import GarbledError, Reply, RtuFraming, TcpFraming
from foulwatch.sources.modbus.plan import Span
from foulwatch.sources.modbus.port import Port, describe

_STOP_CHECK = 0.25  # s between looks at the stop flag while a reply is awaited
_TIMEOUTS_TO_RECONNECT = 3
_LATEST_REPLY = 30  # time-outs, and seconds, after which a request counts as never heard
_BITS_PER_BYTE = 11

_EXCEPTIONS = {
    1: "it has no such table",
    2: "it has no such address",
    3: "it takes no read of this length",
    4: "it reports a failure of its own",
    5: "it is busy",
    6: "it is busy",
    10: "the gateway has no path to this unit",
    11: "the unit does not answer the gateway",
}


class ReadError(Exception):
    """A read gave no registers. `fault` says why in one word."""

    fault: str


class NoLinkError(ReadError):
    """The endpoint cannot be opened, for any of its units."""

    fault = "no_link"


class NoAnswerError(ReadError):
    fault = "timeout"


class DroppedError(NoAnswerError):
    """Some gateways hang up on a request to an absent unit, and serve the other units."""

    fault = "no_link"


class RefusedError(ReadError):
    fault = "refused"

    def __init__(self, span: Span, code: int) -> None:
        message = f"{span} is refused with exception {code}: {_EXCEPTIONS.get(code, 'unknown')}"
        if meant := from_manual_number(span.address):
            message += (
                f"; {span.address} looks like a manual's register number, "
                f"so try table: {meant[0]}, address: {meant[1]}"
            )
        super().__init__(message)
        self.code = code


class Link:
    """Opens itself on demand. Not thread-safe, but for the `stop` event, which ends any wait."""

    def __init__(self, endpoint: Device, stop: threading.Event | None = None) -> None:
        self._endpoint = endpoint
        self._stop = stop or threading.Event()
        self._framing = RtuFraming() if endpoint.rtu else TcpFraming()
        self._byte_time = _BITS_PER_BYTE / endpoint.baud if endpoint.serial else 0.0
        self._frame_gap = max(3.5 * self._byte_time, 0.00175) if endpoint.serial else 0.0
        self._port: Port | None = None
        self._opened_at = self._quiet_since = self._pause_owed = 0.0
        self._timeouts = 0
        self.last_active = time.monotonic()
        self.heard = False  # a reply of any unit, which proves the framer and the line settings

    @property
    def late_replies(self) -> int:
        return self._framing.late_replies

    def close(self) -> None:
        port, self._port = self._port, None
        if port:
            port.close()
        self._framing.reset()
        self._timeouts = 0

    def close_if_deaf(self) -> None:
        """A peer that lost power never closes its connection; only a new one finds it again."""
        if self._timeouts >= _TIMEOUTS_TO_RECONNECT:
            self.close()

    def read(self, device: Device, span: Span, timeout: float | None = None) -> bytes:
        """The registers of `span`, two bytes each. Raises ReadError."""
        reply = self._ask_reconnecting(device, span, timeout or device.timeout)
        if isinstance(reply, bytes):
            return reply
        if reply in (10, 11):
            raise NoAnswerError(f"unit {device.unit_id}: {_EXCEPTIONS[reply]}")
        raise RefusedError(span, reply)

    def _ask_reconnecting(self, device: Device, span: Span, timeout: float) -> Reply:
        while True:
            was_open = self._port is not None
            try:
                return self._ask(device, span, timeout)
            except OSError as error:
                self.close()
                # Devices drop idle connections, so only a new one's failure counts.
                if not was_open or isinstance(error, GarbledError):
                    raise DroppedError(describe(error, self._endpoint)) from error

    def _open(self) -> Port:
        try:
            self._port = Port(self._endpoint)
        except OSError as error:
            raise NoLinkError(describe(error, self._endpoint)) from error
        finally:
            self.last_active = self._opened_at = time.monotonic()
        return self._port

    def _ask(self, device: Device, span: Span, timeout: float) -> Reply:
        port = self._port or self._open()
        while True:
            self._await_turn(port, device)
            marker = self._framing.marker(device.unit_id, span, time.monotonic())
            reply = self._exchange(port, device, marker or span, timeout)
            if marker is None and (isinstance(reply, int) or self._framing.settled(device.unit_id)):
                return reply

    def _await_turn(self, port: Port, device: Device) -> None:
        """Keeps the pauses, and takes in whatever came while nothing was asked."""
        pause = max(self._frame_gap, self._pause_owed, device.request_pause)
        ready = max(self._opened_at + device.connect_pause, self._quiet_since + pause)
        self._listen(port, ready)

    def _exchange(self, port: Port, device: Device, span: Span, timeout: float) -> Reply:
        now = time.monotonic()
        forget_at = now + _LATEST_REPLY * max(device.timeout, 1)
        try:
            port.send(self._framing.request(device.unit_id, span, forget_at))
            reply = self._listen(port, now + timeout + (13 + 2 * span.size) * self._byte_time)
        finally:
            self._framing.give_up()
            self.last_active = self._quiet_since = time.monotonic()
            self._pause_owed = device.request_pause
        if reply is not None:
            self._timeouts, self.heard = 0, True
            return reply
        self._timeouts += 1
        raise NoAnswerError(f"unit {device.unit_id} does not answer within {device.timeout:g} s")

    def _listen(self, port: Port, until: float) -> Reply | None:
        while not self._stop.is_set():
            left = until - time.monotonic()
            data = port.receive(min(left, _STOP_CHECK))
            if data and (reply := self._framing.feed(data)) is not None:
                return reply
            if left <= 0:
                return None
        raise NoAnswerError("polling has stopped")
