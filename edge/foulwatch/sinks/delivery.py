"""QoS 1 delivery: every message is accepted, refused or left in the outbox.

An MQTT 5 broker says what it refuses. Others just close the connection, as a bad link does too.
So whatever was unacknowledged at a close is a suspect, and next time travels alone. A suspect is
given up only after it has ended STRIKES connections in a row, each of which had just carried other
messages. Any other kind of failure in between clears its record.
"""

import logging
import time
from collections.abc import Callable, Iterable
from typing import NamedTuple

from paho.mqtt.reasoncodes import ReasonCode

from foulwatch.sinks.connection import BrokerError, ClosedError, Connection, Message
from foulwatch.sinks.link import RedialError

log = logging.getLogger(__name__)

STRIKES = 4
_MUTED_SECONDS = 300.0
_PROMPT_SECONDS = 3.0
_FINAL_REFUSALS = ("Not authorized", "Topic name invalid", "Payload format invalid")


class Outgoing(NamedTuple):
    message: Message
    id: int | None = None  # in the outbox; None for the newest value of a retained topic

    @property
    def key(self) -> int | str:
        return self.message.topic if self.id is None else self.id


class _Abandoned(NamedTuple):
    key: int | str
    time: float
    in_a_row: int


class Refusals:
    """The tally of what the broker refused, and the suspects. It outlives the connections."""

    def __init__(self) -> None:
        self.count = 0
        self.last: str | None = None
        self._reported: set[str] = set()
        self._suspects: set[int | str] = set()
        self._strikes: dict[int | str, int] = {}
        self._abandoned: dict[str, _Abandoned] = {}  # by topic, until it has one accepted

    def report(self, topic: str, reason: str) -> None:
        self.count += 1
        self.last = f"{topic}: {reason}"
        if topic not in self._reported:
            self._reported.add(topic)
            log.warning(
                "the broker refused a message on %s; check its access rules and size limit",
                self.last,
            )

    def accepted(self, outgoing: Outgoing) -> None:
        self._suspects.discard(outgoing.key)
        self._strikes.pop(outgoing.key, None)
        self._abandoned.pop(outgoing.message.topic, None)
        self._reported.discard(outgoing.message.topic)

    def is_suspect(self, outgoing: Outgoing) -> bool:
        return outgoing.key in self._suspects or outgoing.message.topic in self._abandoned

    def is_given_up(self, outgoing: Outgoing) -> bool:
        """A retained topic that was given up is tried again after a while."""
        last = self._abandoned.get(outgoing.message.topic)
        if last is None or last.key != outgoing.key:
            return False
        return time.monotonic() - last.time < _MUTED_SECONDS

    def strikes(self, outgoing: Outgoing) -> int:
        return self._strikes.get(outgoing.key, 0)

    def strike(self, outgoing: Outgoing) -> None:
        """The connection ended on this message alone."""
        strikes = self.strikes(outgoing) + 1
        last = self._abandoned.get(outgoing.message.topic)
        in_a_row = last.in_a_row if last else 0
        # A topic that is barred outright must be passed faster than its messages arrive.
        if strikes >= STRIKES or in_a_row >= 2:
            abandoned = _Abandoned(outgoing.key, time.monotonic(), in_a_row + 1)
            self._abandoned[outgoing.message.topic] = abandoned
            self._suspects.discard(outgoing.key)
            self._strikes = {}
        else:
            self._strikes = {outgoing.key: strikes}

    def link_failed(self, unacknowledged: Iterable[Outgoing]) -> None:
        """The connection ended, and no single message is to blame."""
        self._suspects = {outgoing.key for outgoing in unacknowledged}
        self._strikes = {}


class RejectedError(BrokerError):
    """The broker is there, but turned a message down for no clear reason, or ignored it."""


class Sender:
    """Sends over one connection.

    `canary` is a small message that may be sent at any time, to see whether any gets through.
    `proven` tells that one already has.
    """

    def __init__(
        self,
        connection: Connection,
        refusals: Refusals,
        canary: Message,
        settle: Callable[[int], None],
        *,
        proven: bool,
    ) -> None:
        self._connection, self._refusals, self._settle = connection, refusals, settle
        self._canary = Outgoing(canary)
        self._in_flight: dict[int, tuple[Outgoing, float]] = {}
        self._refused: list[tuple[Outgoing, str]] = []
        self._proven = proven

    def send(self, outgoing: Outgoing) -> None:
        """Blocks while the broker's window is full."""
        if not self._connection.fits(outgoing.message):
            self._give_up(outgoing, "larger than the broker's maximum packet size")
        elif self._refusals.is_given_up(outgoing):
            self._give_up(outgoing, "the broker drops the connection rather than take it")
        elif self._refusals.is_suspect(outgoing):
            self._send_alone(outgoing)
        else:
            self._publish(outgoing)

    def collect(self) -> None:
        """Takes in the broker's acknowledgements."""
        while self._connection.acks:
            mid, code = self._connection.acks.popleft()
            self._answered(self._in_flight[mid][0], code)
            del self._in_flight[mid]
        if self._in_flight:
            _, sent_at = next(iter(self._in_flight.values()))
            if time.monotonic() - sent_at > self._connection.patience:
                raise RejectedError("it left a message unacknowledged")
        elif self._refused:
            self._publish(self._canary)

    def drain(self, to: int = 0) -> None:
        while len(self._in_flight) > to:
            self._connection.turn(0.5)
            self.collect()

    def link_failed(self) -> None:
        self._refusals.link_failed(outgoing for outgoing, _ in self._in_flight.values())

    def _publish(self, outgoing: Outgoing) -> None:
        self.drain(to=self._connection.window - 1)
        self._in_flight[self._connection.publish(outgoing.message)] = (outgoing, time.monotonic())

    def _send_alone(self, outgoing: Outgoing) -> None:
        if self._refusals.strikes(outgoing) >= STRIKES - 2:
            self._test_link(outgoing)
        self.drain()
        self._publish(outgoing)
        sent_at = time.monotonic()
        try:
            self.drain()
        except (ClosedError, RejectedError) as error:
            prompt = time.monotonic() - sent_at < _PROMPT_SECONDS
            if not self._proven or not (prompt or isinstance(error, RejectedError)):
                raise
            self._refusals.strike(outgoing)
            raise RedialError from None

    def _test_link(self, outgoing: Outgoing) -> None:
        """A link that fails after so many bytes or seconds fails here, and clears the suspect."""
        for _ in range(_size(outgoing) // _size(self._canary) + 1):
            self._publish(self._canary)
        until = time.monotonic() + self._refusals.strikes(outgoing) / 2
        while time.monotonic() < until:
            self._connection.turn(0.1)
            self.collect()

    def _answered(self, outgoing: Outgoing, code: ReasonCode) -> None:
        if not code.is_failure:
            self._proven = True
            self._refusals.accepted(outgoing)
            if outgoing.id is not None:
                self._settle(outgoing.id)
            # Only now: while a broker refuses everything, the backlog is kept for better times.
            while self._refused:
                self._give_up(*self._refused.pop(0))
        elif code == "Quota exceeded":
            raise BrokerError("its quota is exceeded; lower mqtt.catch_up_rate")
        elif str(code) not in _FINAL_REFUSALS:
            raise RejectedError(f"it turned a message down: {str(code).lower()}")
        elif outgoing is self._canary:
            raise BrokerError(
                f"it refuses messages, even on {outgoing.message.topic}; correct its access rules"
            )
        elif outgoing.id is None:
            self._give_up(outgoing, str(code).lower())
        else:
            self._refused.append((outgoing, str(code).lower()))

    def _give_up(self, outgoing: Outgoing, reason: str) -> None:
        self._refusals.report(outgoing.message.topic, reason)
        if outgoing.id is not None:
            self._settle(outgoing.id)


def _size(outgoing: Outgoing) -> int:
    return len(outgoing.message.topic) + len(outgoing.message.payload)
