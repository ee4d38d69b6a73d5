"""QoS 1 delivery over one connection: every parcel is accepted, refused or left in the outbox."""

import time
from collections.abc import Callable

from paho.mqtt.reasoncodes import ReasonCode

from foulwatch.sinks.connection import BrokerError, ClosedError, Connection, Message
from foulwatch.sinks.link import RedialError
from foulwatch.sinks.refusals import STRIKES, Parcel, Refusals

_FINAL_REFUSALS = ("Not authorized", "Topic name invalid", "Payload format invalid")
_PROMPT_SECONDS = 3.0


class RejectedError(BrokerError):
    """The broker is there, but turned a message down for no clear reason, or ignored it."""


class Courier:
    """`canary` is a small message that may be sent at any time, to see whether any gets through."""

    def __init__(
        self,
        connection: Connection,
        refusals: Refusals,
        canary: Message,
        settle: Callable[[int], None],
    ) -> None:
        self._connection, self._refusals, self._settle = connection, refusals, settle
        self._canary = Parcel(canary)
        self._in_flight: dict[int, tuple[Parcel, float]] = {}
        self._refused: list[tuple[Parcel, str]] = []
        self._proven = False

    def send(self, parcel: Parcel) -> None:
        """Blocks while the broker's window is full."""
        if not self._connection.fits(parcel.message):
            self._give_up(parcel, "larger than the broker's maximum packet size")
        elif self._refusals.is_given_up(parcel):
            self._give_up(parcel, "the broker drops the connection rather than take it")
        elif self._refusals.is_suspect(parcel):
            self._send_alone(parcel)
        else:
            self._publish(parcel)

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
        self._refusals.link_failed(parcel for parcel, _ in self._in_flight.values())

    def _publish(self, parcel: Parcel) -> None:
        self.drain(to=self._connection.window - 1)
        self._in_flight[self._connection.publish(parcel.message)] = (parcel, time.monotonic())

    def _send_alone(self, parcel: Parcel) -> None:
        if self._refusals.strikes(parcel) >= STRIKES - 2:
            self._rehearse(parcel)
        self.drain()
        self._publish(parcel)
        sent_at = time.monotonic()
        try:
            self.drain()
        except (ClosedError, RejectedError) as error:
            prompt = time.monotonic() - sent_at < _PROMPT_SECONDS
            if not self._proven or not (prompt or isinstance(error, RejectedError)):
                raise
            self._refusals.strike(parcel)
            raise RedialError from None

    def _rehearse(self, parcel: Parcel) -> None:
        """A link that fails after so many bytes or seconds fails here, and clears the suspect."""
        for _ in range(_size(parcel) // _size(self._canary) + 1):
            self._publish(self._canary)
        until = time.monotonic() + self._refusals.strikes(parcel) / 2
        while time.monotonic() < until:
            self._connection.turn(0.1)
            self.collect()

    def _answered(self, parcel: Parcel, code: ReasonCode) -> None:
        if not code.is_failure:
            self._proven = True
            self._refusals.accepted(parcel)
            if parcel.id is not None:
                self._settle(parcel.id)
            # Only now: while a broker refuses everything, the backlog is kept for better times.
            while self._refused:
                self._give_up(*self._refused.pop(0))
        elif code == "Quota exceeded":
            raise BrokerError("its quota is exceeded; lower mqtt.catch_up_rate")
        elif str(code) not in _FINAL_REFUSALS:
            raise RejectedError(f"it turned a message down: {str(code).lower()}")
        elif parcel is self._canary:
            raise BrokerError(
                f"it refuses messages, even on {parcel.message.topic}; correct its access rules"
            )
        elif parcel.id is None:
            self._give_up(parcel, str(code).lower())
        else:
            self._refused.append((parcel, str(code).lower()))

    def _give_up(self, parcel: Parcel, reason: str) -> None:
        self._refusals.report(parcel.message.topic, reason)
        if parcel.id is not None:
            self._settle(parcel.id)


def _size(parcel: Parcel) -> int:
    return len(parcel.message.topic) + len(parcel.message.payload)
