"""The edge node: when to be born, when to die, and what to send in between."""

import json
from collections.abc import Callable, Mapping
from typing import Any

from foulwatch.sinks.connection import BrokerError, Connection, Message
from foulwatch.sinks.delivery import Refusals
from foulwatch.sinks.link import RedialError, Waker
from foulwatch.sinks.outbox import IDLE_SECONDS, Backlog
from foulwatch.sinks.sparkplug.payload import asks_for_rebirth
from foulwatch.sinks.sparkplug.session import NAMESPACE, BirthDeathSequence, NodeName, Session
from foulwatch.site import Site
from foulwatch.site.mqtt import Sparkplug

_BATCH = 100


class PrimaryHost:
    """Follows a host's STATE over one connection. With no host named, it is always online."""

    def __init__(self, host_id: str | None) -> None:
        self.topics = (f"{NAMESPACE}/STATE/{host_id}",) if host_id else ()
        self.online = host_id is None
        self._timestamp = 0.0

    def hear(self, message: Message) -> bool | None:
        """The state that the message gives, if it is a valid one."""
        state = self._parse(message)
        if state is None:
            return None
        self.online, self._timestamp = state
        return self.online

    def is_death(self, message: Message) -> bool:
        state = self._parse(message)
        return state is not None and not state[0]

    def _parse(self, message: Message) -> tuple[bool, float] | None:
        if message.topic not in self.topics:
            return None
        try:
            state = json.loads(message.payload)
            # The will of a host's earlier session can arrive after its new birth.
            current = isinstance(state["online"], bool) and state["timestamp"] >= self._timestamp
        except (ValueError, LookupError, TypeError, RecursionError):
            return None
        return (state["online"], state["timestamp"]) if current else None


class EdgeNode:
    def __init__(self, site: Site, settings: Sparkplug, new_backlog: Callable[[], Backlog]) -> None:
        self._name = NodeName(settings.group, settings.node or site.site)
        self._host_id, self._new_backlog = settings.primary_host, new_backlog
        self._bd_seq = BirthDeathSequence(site.state_dir / "sparkplug.json")
        self._refusals = Refusals()
        self._born = False
        # Its keys never change, so another thread may replace the values.
        self._results: dict[str, Mapping[str, Any]] = {name: {} for name in site.exchangers}

    def set_state(self, exchanger: str, result: Mapping[str, Any]) -> None:
        self._results[exchanger] = result

    def health(self) -> dict[str, object]:
        refusals = self._refusals
        return {"born": self._born, "refused": refusals.count, "last_refused": refusals.last}

    def will(self) -> Message:
        return self._name.death(self._bd_seq.next)

    def serve(self, connection: Connection, waker: Waker) -> None:
        session = Session(connection, self._name, self._bd_seq.take(), self._refusals)
        host = PrimaryHost(self._host_id)
        topics = (self._name.topic("NCMD"), *host.topics)
        if not connection.subscribe(*topics):
            raise BrokerError(f"it bars {' or '.join(topics)}; correct its access rules")
        while not host.online:
            if waker.stopping.is_set():
                connection.disconnect()
                return
            waker.wait(connection, IDLE_SECONDS)
            self._read_inbox(connection, host)
        try:
            self._live(session, connection, waker, host)
        finally:
            self._born = False
        session.send_deaths()
        if not host.online:
            raise RedialError

    def _live(
        self, session: Session, connection: Connection, waker: Waker, host: PrimaryHost
    ) -> None:
        """Returns when told to stop, or when the host has gone."""
        backlog = self._new_backlog()
        session.send_births(self._results)
        self._born = woken = catching_up = True
        while True:
            stopping = waker.stopping.is_set()
            if self._read_inbox(connection, host) and host.online:
                session.send_births(self._results)
            if not host.online:
                return
            session.send_newest(self._results)
            batch = backlog.take(_BATCH, woken=woken or stopping)
            for stored in batch:
                session.send_stored(stored, backlog=catching_up)
            catching_up = catching_up and backlog.behind
            if batch and self._confirm(connection, host):
                for stored in batch:
                    backlog.settle(stored.id)
            if stopping:
                return
            connection.acks.clear()
            woken = waker.wait(connection, backlog.pause)

    def _confirm(self, connection: Connection, host: PrimaryHost) -> bool:
        """Whether the broker has all that was sent, with the host still there."""
        # QoS 0 has no acknowledgement, but a subscription has, and is answered in its turn.
        connection.subscribe(self._name.topic("NCMD"))
        return not any(host.is_death(message) for message in connection.inbox)

    def _read_inbox(self, connection: Connection, host: PrimaryHost) -> bool:
        """Tells whether a rebirth was asked for. Stops at the host's death."""
        rebirth = False
        while connection.inbox:
            message = connection.inbox.popleft()
            if message.topic not in host.topics:
                rebirth |= not message.retain and asks_for_rebirth(message.payload)
            elif host.hear(message) is False:
                break
        return rebirth
