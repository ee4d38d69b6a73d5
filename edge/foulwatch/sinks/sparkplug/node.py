"""The edge node: when to be born, when to die, and what to send in between."""

import json
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from foulwatch.sinks.connection import BrokerError, Connection, Message
from foulwatch.sinks.delivery import Refusals
from foulwatch.sinks.link import RedialError, Waker
from foulwatch.sinks.outbox import IDLE_SECONDS, Backlog, StoredMessage
from foulwatch.sinks.restrictions import Restrictions, no_subscription
from foulwatch.sinks.sparkplug.payload import asks_for_rebirth
from foulwatch.sinks.sparkplug.session import NAMESPACE, BirthDeathSequence, NodeName, Session
from foulwatch.site import Site
from foulwatch.site.mqtt import Sparkplug

_BATCH = 100
_MOST_RESENT = 50_000  # messages: four minutes at the default catch_up_rate
_DOUBT_SECONDS = 3600.0  # a reconnection ends the doubt about a stretch that began earlier


class PrimaryHost:
    """Follows a host's STATE over one connection. With no host named, it is always online."""

    def __init__(self, host_id: str | None) -> None:
        self.topic = f"{NAMESPACE}/STATE/{host_id}" if host_id else ""
        self.online = host_id is None
        self.timestamp = 0.0  # names the host's session

    @property
    def unreadable(self) -> str:
        return no_subscription(self.topic, "the Sparkplug node is never born")

    def hear(self, message: Message) -> bool | None:
        """The state that the message gives, if it is a valid one."""
        state = self._parse(message)
        if state is None:
            return None
        self.online, self.timestamp = state
        return self.online

    def is_death(self, message: Message) -> bool:
        state = self._parse(message)
        return state is not None and not state[0]

    def _parse(self, message: Message) -> tuple[bool, float] | None:
        if message.topic != self.topic:
            return None
        try:
            state = json.loads(message.payload)
            # The will of a host's earlier session can arrive after its new birth.
            current = isinstance(state["online"], bool) and state["timestamp"] >= self.timestamp
        except (ValueError, LookupError, TypeError, RecursionError):
            return None
        return (state["online"], state["timestamp"]) if current else None


class _Unconfirmed:
    """The stretch of the outbox that was sent to a host which may not have been there.

    A broker that crashed comes back with the retained `online` of a host that is not connected.
    That shows only when the host announces a new session, with no death before it.
    """

    def __init__(self) -> None:
        self.host_session: float | None = None
        self.position: int | None = None  # the last id sent; behind the cursor while resending
        self._first: int | None = None
        self._began = 0.0

    def add(self, batch: Sequence[StoredMessage]) -> None:
        if self._first is None:
            self._first, self._began = batch[0].id, time.monotonic()
        self.position = batch[-1].id

    def clear(self) -> None:
        self._first = None

    def reconnected(self) -> None:
        if time.monotonic() - self._began > _DOUBT_SECONDS:
            self.clear()

    def follow(self, host_session: float, backlog: Backlog) -> None:
        """Sets the backlog to the first message that this session of the host may lack."""
        if host_session != self.host_session and self._first and self.position:
            self.position = max(self._first - 1, self.position - _MOST_RESENT)
            self.clear()
        self.host_session = host_session
        if self.position is not None:
            backlog.rewind(self.position)


class EdgeNode:
    def __init__(self, site: Site, settings: Sparkplug, new_backlog: Callable[[], Backlog]) -> None:
        self._name = NodeName(settings.group, settings.node or site.site)
        self._host_id, self._new_backlog = settings.primary_host, new_backlog
        self._bd_seq = BirthDeathSequence(site.state_dir / "sparkplug.json")
        self._bd_seq_in_use = 0
        self._refusals, self._restrictions = Refusals(), Restrictions()
        self._unconfirmed = _Unconfirmed()
        self._born = False
        # Its keys never change, so another thread may replace the values.
        self._results: dict[str, Mapping[str, Any]] = {name: {} for name in site.exchangers}
        self._advice: dict[str, Mapping[str, Any]] = {
            name: {} for name, exchanger in site.exchangers.items() if exchanger.advice
        }

    def set_state(self, exchanger: str, result: Mapping[str, Any]) -> None:
        self._results[exchanger] = result

    def set_advice(self, exchanger: str, advice: Mapping[str, Any]) -> None:
        self._advice[exchanger] = advice

    def health(self) -> dict[str, object]:
        refusals = self._refusals
        return {
            "born": self._born,
            "refused": refusals.count,
            "last_refused": refusals.last,
            "restrictions": self._restrictions.standing,
        }

    def will(self) -> Message:
        return self._name.death(self._bd_seq.next)

    def take_bd_seq(self) -> None:
        """The broker has accepted the will, and with it its number."""
        self._bd_seq_in_use = self._bd_seq.take()

    def serve(self, connection: Connection, waker: Waker) -> None:
        session = Session(connection, self._name, self._bd_seq_in_use, self._refusals)
        host = PrimaryHost(self._host_id)
        self._subscribe(connection, host)
        try:
            while not (host.online or waker.stopping.is_set()):
                waker.wait(connection, IDLE_SECONDS)
                self._read_inbox(connection, host)
            if host.online:
                self._live(session, connection, waker, host)
        except BrokerError:
            self._restrictions.link_failed()
            raise
        finally:
            self._born = False
        session.send_deaths()
        if not host.online:
            raise RedialError

    def _subscribe(self, connection: Connection, host: PrimaryHost) -> None:
        """The node can do without commands, but not without its host's STATE."""
        if host.topic:
            self._restrictions.subscribe(connection, host.topic, host.unreadable)
            if host.unreadable in self._restrictions.standing:
                self._restrictions.link_failed()
                raise BrokerError(host.unreadable)
        self._restrictions.subscribe(connection, self._name.topic("NCMD"), self._name.no_rebirth)

    def _live(
        self, session: Session, connection: Connection, waker: Waker, host: PrimaryHost
    ) -> None:
        """Returns when told to stop, or when the host has gone."""
        backlog, unconfirmed = self._new_backlog(), self._unconfirmed
        unconfirmed.reconnected()
        unconfirmed.follow(host.timestamp, backlog)
        session.send_births(self._results, self._advice)
        self._born = woken = catching_up = True
        while True:
            stopping = waker.stopping.is_set()
            rebirth = self._read_inbox(connection, host)
            if not host.online:
                unconfirmed.clear()  # a host that dies was there
                return
            if host.timestamp != unconfirmed.host_session:
                unconfirmed.follow(host.timestamp, backlog)
                session.forget_sent()
                rebirth = catching_up = True
            if rebirth:
                session.send_births(self._results, self._advice)
            session.send_newest(self._results)
            session.send_advice(self._advice)
            batch = backlog.take(_BATCH, woken=woken or stopping)
            for stored in batch:
                session.send_stored(stored, backlog=catching_up)
            catching_up = catching_up and backlog.behind
            if batch and self._confirm(connection, host):
                unconfirmed.add(batch)
                for stored in batch:
                    backlog.settle(stored.id)
            if stopping:
                return
            connection.acks.clear()
            woken = waker.wait(connection, backlog.pause)

    def _confirm(self, connection: Connection, host: PrimaryHost) -> bool:
        """Whether the broker has all that was sent, with the host still there."""
        connection.round_trip()
        return not any(host.is_death(message) for message in connection.inbox)

    def _read_inbox(self, connection: Connection, host: PrimaryHost) -> bool:
        """Tells whether a rebirth was asked for. Stops at the host's death."""
        rebirth = False
        while connection.inbox:
            message = connection.inbox.popleft()
            if message.topic != host.topic:
                rebirth |= not message.retain and asks_for_rebirth(message.payload)
            elif host.hear(message) is False:
                break
        return rebirth
