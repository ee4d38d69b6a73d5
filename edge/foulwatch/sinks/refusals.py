"""Tells a broker that refuses a message from a link that fails, and keeps the tally.

An MQTT 5 broker says what it refuses. Others just close the connection, as a bad link does too.
So whatever was unacknowledged at a close is a suspect, and next time travels alone. A suspect is
given up only after it has ended STRIKES connections in a row, each of which had just carried other
messages. Any other kind of failure in between clears its record.
"""

import logging
import time
from collections.abc import Iterable
from typing import NamedTuple

from foulwatch.sinks.connection import Message

log = logging.getLogger(__name__)

STRIKES = 4
_MUTED_SECONDS = 300.0


class Parcel(NamedTuple):
    message: Message
    id: int | None = None  # in the outbox; None for the newest value of a retained topic

    @property
    def key(self) -> int | str:
        return self.message.topic if self.id is None else self.id


class _Conviction(NamedTuple):
    key: int | str
    time: float
    in_a_row: int


class Refusals:
    """Outlives the connections."""

    def __init__(self) -> None:
        self.count = 0
        self.last: str | None = None
        self._reported: set[str] = set()
        self._suspects: set[int | str] = set()
        self._strikes: dict[int | str, int] = {}
        self._convictions: dict[str, _Conviction] = {}  # by topic, until it has one accepted

    def report(self, topic: str, reason: str) -> None:
        self.count += 1
        self.last = f"{topic}: {reason}"
        if topic not in self._reported:
            self._reported.add(topic)
            log.warning(
                "the broker refused a message on %s; check its access rules and size limit",
                self.last,
            )

    def accepted(self, parcel: Parcel) -> None:
        self._suspects.discard(parcel.key)
        self._strikes.pop(parcel.key, None)
        self._convictions.pop(parcel.message.topic, None)
        self._reported.discard(parcel.message.topic)

    def is_suspect(self, parcel: Parcel) -> bool:
        return parcel.key in self._suspects or parcel.message.topic in self._convictions

    def is_given_up(self, parcel: Parcel) -> bool:
        """A retained topic that was given up is tried again after a while."""
        last = self._convictions.get(parcel.message.topic)
        if last is None or last.key != parcel.key:
            return False
        return time.monotonic() - last.time < _MUTED_SECONDS

    def strikes(self, parcel: Parcel) -> int:
        return self._strikes.get(parcel.key, 0)

    def strike(self, parcel: Parcel) -> None:
        """The connection ended on this parcel alone."""
        strikes = self.strikes(parcel) + 1
        last = self._convictions.get(parcel.message.topic)
        in_a_row = last.in_a_row if last else 0
        # A topic that is barred outright must be passed faster than its messages arrive.
        if strikes >= STRIKES or in_a_row >= 2:
            conviction = _Conviction(parcel.key, time.monotonic(), in_a_row + 1)
            self._convictions[parcel.message.topic] = conviction
            self._suspects.discard(parcel.key)
            self._strikes = {}
        else:
            self._strikes = {parcel.key: strikes}

    def link_failed(self, unacknowledged: Iterable[Parcel]) -> None:
        """The connection ended, and no single parcel is to blame."""
        self._suspects = {parcel.key for parcel in unacknowledged}
        self._strikes = {}
