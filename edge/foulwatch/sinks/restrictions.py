"""What a broker does not allow, and the gateway therefore goes without.

Some brokers answer a barred request by hanging up, as a bad link does too. So a request counts as
barred only when it has ended _HANG_UPS connections in a row, and each but the first had just been
shown to work. It is tried afresh after the next outage.
"""

import logging
from collections import Counter
from collections.abc import Callable

from foulwatch.sinks.connection import BrokerError, Connection

log = logging.getLogger(__name__)

_HANG_UPS = 3

# Each has its cause, and after the semicolon its fix.
NO_RETAIN = (
    "the broker takes no retained messages, so a new subscriber waits for the next of each; "
    "allow them for this user, if the broker can"
)
NO_QOS = (
    "the broker takes only QoS 0, so it may drop results on their way to a subscriber; allow QoS 1"
)


def no_subscription(topic: str, lost: str) -> str:
    return f"the broker bars a subscription to {topic}, so {lost}; let this user read it"


class Restrictions:
    """Outlives the connections. A restriction is known by the sentence that reports it."""

    def __init__(self) -> None:
        self.standing: list[str] = []  # replaced whole, as other threads read it
        self._hang_ups: Counter[str] = Counter()

    def note(self, restriction: str, *, stands: bool) -> None:
        if stands and restriction not in self.standing:
            log.warning("%s", restriction)
            self.standing = [*self.standing, restriction]
        elif not stands:
            self.standing = [other for other in self.standing if other != restriction]

    def is_proven(self, restriction: str) -> bool:
        return self._hang_ups[restriction] >= _HANG_UPS

    def attempt(
        self, restriction: str, request: Callable[[], bool], test_link: Callable[[], object]
    ) -> bool:
        """Makes a request, unless it is known to end the connection. Tells if it was granted."""
        granted = False
        if not self.is_proven(restriction):
            if hang_ups := self._hang_ups[restriction]:
                self._hang_ups[restriction] = 1  # where it stays, if the link is at fault
                test_link()
            try:
                granted = request()
            except BrokerError:
                self._hang_ups[restriction] = hang_ups + 1
                raise
            self._hang_ups[restriction] = 0
        return granted

    def subscribe(self, connection: Connection, topic: str, restriction: str) -> None:
        granted = self.attempt(
            restriction, lambda: connection.subscribe(topic), connection.round_trip
        )
        self.note(restriction, stands=not granted)

    def link_failed(self) -> None:
        """The broker that comes back may have other rules."""
        self._hang_ups.clear()
