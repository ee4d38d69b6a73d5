"""The topics under `foulwatch/<site>/`."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from foulwatch import __version__
from foulwatch.records import RESULT_UNITS
from foulwatch.sinks.connection import BrokerError, Connection, Message
from foulwatch.sinks.delivery import Outgoing, Refusals, Sender
from foulwatch.sinks.link import Waker
from foulwatch.sinks.outbox import Backlog
from foulwatch.sinks.restrictions import NO_QOS, NO_RETAIN, Restrictions
from foulwatch.sinks.topics import OFFLINE, ONLINE, encode, standalone, topic
from foulwatch.site import Site
from foulwatch.site.clean import reading_units
from foulwatch.site.times import parse_time

if TYPE_CHECKING:
    from foulwatch.sinks.commands import Commands

SCHEMA_VERSION = 1
_BATCH = 25
# The will of an old connection can land after the new `online`, which is therefore repeated.
_REPEAT_SECONDS = 25.0
_SI_UNITS = {
    "temperature": "K", "mass flow": "kg/s", "volume flow": "m3/s", "pressure": "Pa", "power": "W",
    "steam pressure": "Pa", "speed": "Hz", "volume": "m3", "mass": "kg", "energy": "J",
}  # fmt: skip


class JsonChannel:
    """Sends in rounds: every retained topic that has changed, then a batch from the outbox.

    So a backlog never holds up `state`, and on a slow link `state` never shuts out the backlog.
    """

    def __init__(
        self,
        site: Site,
        value_fields: tuple[str, ...],
        new_backlog: Callable[[], Backlog],
        commands: "Commands | None",
        own_health: Callable[[], Mapping[str, object]],
    ) -> None:
        self.refusals = Refusals()
        self.restrictions = Restrictions()
        self.retired: list[str] = []
        self._site, self._value_fields, self._new_backlog = site, value_fields, new_backlog
        self._commands, self._own_health = commands, own_health
        self._online = Message(topic(site.site, "status"), ONLINE, retain=True)
        self._lock = threading.Lock()
        self._newest: dict[str, Message] = {}
        self._unsent: dict[str, Message] = {}
        self._health: Mapping[str, object] | None = None
        self._health_due = False
        # Values that an earlier run left on the broker are stale.
        self._retain(*self._blank_values())

    def set_state(self, exchanger: str, result: Mapping[str, Any], encoded: bytes) -> None:
        state = Message(topic(self._site.site, exchanger, "state"), encoded, retain=True)
        self._retain(state, *self._values(exchanger, result))

    def set_advice(self, exchanger: str, advice: Mapping[str, Any]) -> None:
        valid_s = parse_time(advice["valid_until"]) - parse_time(advice["time"])
        address = topic(self._site.site, exchanger, "advice")
        self._retain(Message(address, encode(advice), retain=True, expiry=round(valid_s)))

    def set_meta(self, exchanger: str, models_id: str | None) -> None:
        settings = self._site.exchangers[exchanger]
        meta = {
            "site": self._site.site,
            "exchanger": exchanger,
            "units": RESULT_UNITS,
            "reading_units": {
                name: _SI_UNITS.get(unit.kind, "") for name, unit in reading_units(settings).items()
            },
            "display": self._site.display.model_dump(),
            "limit": settings.limit.model_dump(exclude_none=True),
            "area_m2": settings.area,
            "interval_s": self._site.interval,
            "versions": {"foulwatch": __version__, "schema": SCHEMA_VERSION, "models": models_id},
        }
        self._retain(Message(topic(self._site.site, exchanger, "meta"), encode(meta), retain=True))

    def set_health(self, health: Mapping[str, object]) -> None:
        self._health, self._health_due = health, True

    def will(self) -> Message:
        return Message(self._online.topic, OFFLINE, not self.restrictions.is_proven(NO_RETAIN))

    def serve(self, connection: Connection, waker: Waker) -> None:
        backlog = self._new_backlog()
        proven = self._greet(connection)
        sender = Sender(connection, self.refusals, self._online, backlog.settle, proven=proven)
        try:
            self._clear_retired(sender)
            woken, repeated_at = True, time.monotonic()
            while not waker.stopping.is_set():
                if time.monotonic() - repeated_at >= _REPEAT_SECONDS:
                    woken, repeated_at = True, time.monotonic()
                    self._repeat(everything=not connection.retain)
                due = woken or backlog.is_due()  # or it was only an acknowledgement
                sent = self._send_round(sender, backlog, woken=woken) if due else 0
                woken = waker.wait(connection, 0 if sent and backlog.behind else backlog.pause)
                sender.collect()
                self._take_commands(connection)
            self._take_leave(sender, backlog)
        except BrokerError:
            sender.link_failed()
            self.restrictions.link_failed()
            raise
        connection.disconnect()

    def _greet(self, connection: Connection) -> bool:
        """Finds out what the broker allows, and says `online`. Tells whether it took that."""
        if commands := self._commands:
            self.restrictions.subscribe(connection, commands.filter, commands.restriction)
        self.restrictions.note(NO_QOS, stands=not connection.max_qos)
        with self._lock:
            self._unsent = dict(self._newest)
        self._health_due = True
        return self._say_online(connection)

    def _say_online(self, connection: Connection) -> bool:
        def say(*, retain: bool) -> bool:
            return not connection.deliver(self._online._replace(retain=retain)).is_failure

        if connection.retain and self.restrictions.attempt(
            NO_RETAIN, lambda: say(retain=True), lambda: say(retain=False)
        ):
            self.restrictions.note(NO_RETAIN, stands=False)
            return True
        if taken := say(retain=False):
            connection.retain = False
        else:  # so it is the topic that is barred, and not the flag
            self.refusals.report(self._online.topic, "not authorized")
        self.restrictions.note(NO_RETAIN, stands=not connection.retain)
        return taken

    def _repeat(self, *, everything: bool) -> None:
        """Everything is for a broker that keeps nothing for a subscriber who comes later."""
        with self._lock:
            again = self._newest if everything else {}
            self._unsent = {self._online.topic: self._online, **again, **self._unsent}

    def _clear_retired(self, sender: Sender) -> None:
        """Under `online`, their last state would pass for the present one."""
        for exchanger in self.retired:
            for kind in ("state", "meta"):
                address = topic(self._site.site, exchanger, kind)
                sender.send(Outgoing(Message(address, b"", retain=True)))
        sender.drain()
        self.retired = []

    def _send_round(self, sender: Sender, backlog: Backlog, *, woken: bool) -> int:
        with self._lock:
            retained, self._unsent = self._unsent, {}
        for message in retained.values():
            sender.send(Outgoing(message))
        if self._health_due and self._health is not None:
            self._health_due = False
            health = encode({**self._health, "mqtt": self._own_health()})
            sender.send(Outgoing(Message(topic(self._site.site, "health"), health, retain=True)))
        batch = backlog.take(max(_BATCH, 2 * len(retained)), woken=woken)
        for stored in batch:
            name = topic(self._site.site, stored.exchanger, stored.kind)
            sender.send(Outgoing(Message(name, stored.payload), stored.id))
        return len(batch)

    def _take_commands(self, connection: Connection) -> None:
        while connection.inbox:
            message = connection.inbox.popleft()
            if self._commands:
                self._commands.handle(message)

    def _take_leave(self, sender: Sender, backlog: Backlog) -> None:
        self._send_round(sender, backlog, woken=True)
        for message in self._blank_values():
            sender.send(Outgoing(message))
        sender.drain()
        sender.send(Outgoing(self.will()))
        sender.drain()

    def _retain(self, *messages: Message) -> None:
        with self._lock:
            for message in messages:
                self._newest[message.topic] = self._unsent[message.topic] = message

    def _values(self, exchanger: str, result: Mapping[str, object]) -> Iterator[Message]:
        # The expiry takes a number off the broker when the gateway dies without a word.
        expiry = round(3 * self._site.interval + 60)
        for name in self._value_fields:
            value = standalone(result, name)
            text = "" if value is None else str(value)
            address = topic(self._site.site, exchanger, "value", name)
            yield Message(address, text.encode(), retain=True, expiry=expiry)

    def _blank_values(self) -> Iterator[Message]:
        for exchanger, settings in self._site.exchangers.items():
            yield from self._values(exchanger, {})
            if settings.advice:
                yield Message(topic(self._site.site, exchanger, "advice"), b"", retain=True)
