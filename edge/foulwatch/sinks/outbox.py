"""What a sink needs from the store, and the paced reading of it."""

from collections.abc import Sequence
from time import monotonic
from typing import Protocol

from foulwatch.store.rows import StoredMessage

__all__ = ["IDLE_SECONDS", "Backlog", "Outbox", "StoredMessage"]

IDLE_SECONDS = 2.0  # news wakes the thread, so this only bounds the wait if that were missed
_BUSY_SECONDS = 0.05


class Outbox(Protocol):
    """Messages that are safely stored, with a cursor for each consumer. Thread-safe."""

    def pending(self, consumer: str, after: int | None, limit: int) -> Sequence[StoredMessage]:
        """The oldest messages beyond the id `after`, or beyond the cursor if that is None."""

    def acknowledge(self, consumer: str, id: int, /) -> None:
        """Moves the cursor past every message up to this one."""

    def backlog(self, consumer: str) -> int:
        """How many messages lie beyond the cursor."""


class Backlog:
    """One connection's pass over the outbox, at no more than `rate` messages a second.

    The cursor moves past a message only once it and all before it are settled, so the next
    connection starts with whatever this one left in doubt.
    """

    def __init__(self, outbox: Outbox, consumer: str, rate: float) -> None:
        self._outbox, self._consumer, self._rate = outbox, consumer, rate
        self._burst = max(1.0, rate / 4)
        self._allowance = self._burst
        self._read_at = monotonic()
        self._last_id: int | None = None
        self._settled: dict[int, bool] = {}
        self.behind = True

    @property
    def pause(self) -> float:
        """Seconds until it is worth calling `take` again."""
        return _BUSY_SECONDS if self.behind else IDLE_SECONDS

    def is_due(self) -> bool:
        return self.behind or monotonic() - self._read_at >= IDLE_SECONDS

    def take(self, limit: int, *, woken: bool) -> Sequence[StoredMessage]:
        if not (woken or self.is_due()):
            return ()
        now = monotonic()
        self.behind = True
        allowance = min(self._burst, self._allowance + (now - self._read_at) * self._rate)
        if allowance < max(1.0, self._rate * _BUSY_SECONDS):
            return ()
        limit = min(limit, int(allowance))
        messages = self._outbox.pending(self._consumer, self._last_id, limit)
        self._allowance, self._read_at = allowance - len(messages), now
        self.behind = len(messages) == limit
        for message in messages:
            self._settled[message.id] = False
            self._last_id = message.id
        return messages

    def rewind(self, after: int) -> None:
        """Goes on from this id, though the cursor may be past it."""
        self._last_id, self._settled, self.behind = after, {}, True

    def settle(self, id: int) -> None:
        self._settled[id] = True
        passed = None
        while self._settled and self._settled[oldest := next(iter(self._settled))]:
            del self._settled[oldest]
            passed = oldest
        if passed is not None:
            self._outbox.acknowledge(self._consumer, passed)
