"""One endpoint's connection: one request at a time, each with its own answer or a reason.

pymodbus's clients are not used: in 3.16 they take a late RTU reply for the next request's answer.
"""

import threading
import time
from collections.abc import Sequence

from foulwatch.site.devices import Device, from_manual_number
from foulwatch.sources.modbus.framing import LONGEST_FRAME, GarbledError, Reply
from foulwatch.sources.modbus.ledger import ACKNOWLEDGE, GATEWAY_FAILURES, Ledger
from foulwatch.sources.modbus.plan import Span
from foulwatch.sources.modbus.port import Port, describe

_STOP_CHECK = 0.25  # s between looks at the stop flag while a reply is awaited
_TIMEOUTS_TO_RECONNECT = 3
_LATEST_REPLY = 30  # time-outs, and seconds, after which a request counts as never heard
_BITS_PER_BYTE = 11
_CHUNK_GAP = 0.05  # s between the pieces of one frame; a USB adapter holds bytes for 16 ms or more
_QUEUE_WAIT = 5  # further time-outs behind a silent unit; gateways wait 1 to 4 s for one
_ACKNOWLEDGED_WAIT = 3  # time-outs for the data that follow exception 5
_MOST_EXCHANGES = 8  # for one read, with its markers

_EXCEPTIONS = {
    1: "it has no such table",
    2: "it has no such address",
    3: "it takes no read of this length",
    4: "it reports a failure of its own",
    5: "it has accepted a read, and has yet to send the data",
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


class MisfitError(NoAnswerError):
    """Something came in time, but it cannot be taken for the answer."""

    def __init__(self, message: str, *, framed: bool) -> None:
        super().__init__(message)
        self.framed = framed  # a sound frame, and no mere noise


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
    """Opens itself on demand. Not thread-safe, but for the `stop` event, which ends any wait.

    It allows for a gateway that queues requests behind a silent unit, or mixes up the units'
    replies, except when `scanning`, where most units are absent and that would take hours.
    """

    def __init__(
        self, endpoint: Device, stop: threading.Event | None = None, *, scanning: bool = False
    ) -> None:
        self._endpoint = endpoint
        self._stop = stop or threading.Event()
        self._patient = endpoint.tcp is not None and not scanning
        self._ledger = Ledger(
            endpoint.framing, endpoint.trust_transaction_id, trust_unit_id=scanning
        )
        self._character = _BITS_PER_BYTE / endpoint.baud if endpoint.serial else 0.0
        self._byte_time = self._character * (2 if endpoint.framing == "ascii" else 1)
        # Modbus over Serial Line 1.02, section 2.5.1.1.
        self._frame_gap = max(3.5 * self._character, 0.00175) if endpoint.serial else 0.0
        self._port: Port | None = None
        self._opened_at = self._quiet_since = self._pause_owed = self._busy_until = 0.0
        self._timeouts = 0
        self.last_active = time.monotonic()
        self.heard = False  # a reply of any unit, which proves the framer and the line settings
        self.held_up = 0.0  # s that answers have spent queued behind silent units, in all

    @property
    def late_replies(self) -> int:
        return self._ledger.late_replies

    @property
    def backlog(self) -> bool:
        """Whether a gateway may still be busy with a request that has timed out here."""
        return self._patient and bool(self._ledger.queued())

    def close(self) -> None:
        port, self._port = self._port, None
        if port:
            port.close()
        self._ledger.reset()
        self._timeouts = 0

    def close_if_deaf(self) -> None:
        """A peer that lost power never closes its connection; only a new one finds it again."""
        if self._timeouts >= _TIMEOUTS_TO_RECONNECT:
            self.close()

    def read(
        self, device: Device, span: Span, timeout: float | None = None, values: Sequence[Span] = ()
    ) -> bytes:
        """The registers of `span`, two bytes each. Raises ReadError.

        `values` are the device's signals, which it is sure to answer if a marker is needed.
        """
        while True:
            was_open = self._port is not None
            try:
                reply = self._ask(device, span, timeout or device.timeout, values)
                break
            except OSError as error:
                self.close()
                # Devices drop idle connections, so only a new one's failure counts.
                if not was_open or isinstance(error, GarbledError):
                    raise DroppedError(describe(error, self._endpoint)) from error
        if isinstance(reply, bytes):
            return reply
        if reply in GATEWAY_FAILURES:
            raise NoAnswerError(f"unit {device.unit_id}: {_EXCEPTIONS[reply]}")
        raise RefusedError(span, reply)

    def _open(self) -> Port:
        try:
            self._port = Port(self._endpoint)
        except OSError as error:
            raise NoLinkError(describe(error, self._endpoint)) from error
        finally:
            self.last_active = self._opened_at = time.monotonic()
        return self._port

    def _ask(self, device: Device, span: Span, timeout: float, values: Sequence[Span]) -> Reply:
        port, ledger, unit_id = self._port or self._open(), self._ledger, device.unit_id
        for _ in range(_MOST_EXCHANGES):
            self._await_turn(port, device)
            ledger.forget(time.monotonic())
            if ledger.awaits_data_like(unit_id, span):
                return ACKNOWLEDGE
            marker, late = ledger.marker(unit_id, span, values), ledger.late_replies
            reply = self._exchange(port, device, marker or span, timeout)
            if reply is None:
                # A reply that went to an earlier marker has cleared some of the way too.
                if not marker or late == ledger.late_replies:
                    break
            elif reply in (ACKNOWLEDGE, *GATEWAY_FAILURES) or (
                marker is None and (isinstance(reply, int) or ledger.settled)
            ):
                return reply
        if misfit := ledger.misfit:
            raise MisfitError(f"unit {unit_id} answers, but with {misfit}", framed=True)
        if ledger.unframed:
            raise MisfitError(
                f"a read of unit {unit_id} brings {ledger.unframed} bytes that make no reply; "
                "check framer, timeout, the line settings and the termination",
                framed=False,
            )
        raise NoAnswerError(f"unit {unit_id} does not answer within {device.timeout:g} s")

    def _await_turn(self, port: Port, device: Device) -> None:
        """Keeps the pauses, and lets whatever is still coming end, unless it never does."""
        pause = max(self._frame_gap, self._pause_owed, device.request_pause)
        awake = self._opened_at + device.connect_pause
        longest = pause + device.timeout + LONGEST_FRAME * self._character
        latest = max(awake, time.monotonic()) + longest
        while True:
            ready = min(max(awake, self._quiet_since + pause, self._busy_until), latest)
            heard = self._quiet_since
            self._receive(port, ready)
            now = time.monotonic()
            if now >= latest or (now >= ready and heard == self._quiet_since):
                return

    def _exchange(self, port: Port, device: Device, span: Span, timeout: float) -> Reply | None:
        ledger, sent = self._ledger, time.monotonic()
        queued = self._patient and bool(ledger.queued() - {device.unit_id})
        wait = timeout + (17 + 2 * span.size) * self._byte_time
        wait += queued * _QUEUE_WAIT * device.timeout
        forget_at = sent + _LATEST_REPLY * max(device.timeout, 1)
        reply = None
        try:
            port.send(ledger.request(device.unit_id, span, forget_at))
            while reply is None:
                until = sent + wait + ledger.acknowledged * _ACKNOWLEDGED_WAIT * timeout
                over = time.monotonic() >= until
                reply = self._receive(port, until)
                if over:
                    break
        finally:
            ledger.give_up()
            self.last_active = self._quiet_since = time.monotonic()
            self._pause_owed = device.request_pause
        if reply is None and not ledger.acknowledged:
            self._timeouts += 1
            return None
        self._timeouts, self.heard = 0, True
        self.held_up += queued * (self.last_active - sent)
        return ACKNOWLEDGE if reply is None else reply

    def _receive(self, port: Port, until: float) -> Reply | None:
        """Takes in the next bytes, if any come soon."""
        if self._stop.is_set():
            raise NoAnswerError("polling has stopped")
        data = port.receive(min(until - time.monotonic(), _STOP_CHECK))
        self.last_active = time.monotonic()
        if not data:
            return None
        reply = self._ledger.feed(data)
        self._quiet_since = self.last_active
        self._busy_until = self._quiet_since + _CHUNK_GAP if reply is None else 0.0
        return reply
