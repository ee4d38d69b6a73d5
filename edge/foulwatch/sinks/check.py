"""The broker's test for `foulwatch check`: it tries what `run` will do.

A running daemon and its subscribers must not notice. So the test has its own client ids, its will
and its messages go under `check`, and on the daemon's own topics it only makes offers, and only to
a broker that has been seen to keep an offer to itself.
"""

import contextlib
import os
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Literal

from paho.mqtt.reasoncodes import ReasonCode

from foulwatch.errors import FoulwatchError
from foulwatch.sinks.commands import Commands
from foulwatch.sinks.connection import BrokerError, Connection, Message, connect
from foulwatch.sinks.publisher import broker_settings, client_id
from foulwatch.sinks.restrictions import NO_QOS, NO_RETAIN
from foulwatch.sinks.sparkplug.node import PrimaryHost
from foulwatch.sinks.sparkplug.payload import birth_metrics, encode_payload
from foulwatch.sinks.sparkplug.session import NodeName
from foulwatch.sinks.topics import topic
from foulwatch.site import Site
from foulwatch.site.mqtt import Sparkplug

_RESULT = b'{"check":true}'.ljust(2000)  # as large as a result
_OFFER = b'{"check":true,"offer":true}'
_ECHO_SECONDS = 2.0
_UNCONFIRMED = (
    "under MQTT 3.1.1 the broker may discard {} without a word, and the test message did not come "
    "back; let this user write and read {}"
)

_Echo = Literal["heard", "silent", "barred", "unsent"]


def probe(site: Site) -> list[str]:
    """Raises if `run` could not do all that the site file asks. Returns what is only a warning.

    Each message has its cause, and after a semicolon its fix.
    """
    test = _BrokerTest(site)
    try:
        test.run()
    except BrokerError as error:
        raise FoulwatchError(f"broker {test.settings.address}: {error}") from None
    return test.warnings


class _BrokerTest:
    def __init__(self, site: Site) -> None:
        self.settings = broker_settings(site)
        self.warnings: list[str] = []
        self._site = site
        self._topic = topic(site.site, "check")
        self._mqtt5 = True
        self._retain = self._keeps_offers = False

    def run(self) -> None:
        site, rule = self._site, topic(self._site.site, "#")
        empty = Message(self._topic, b"", retain=True)  # which leaves nothing on the broker
        with self._connected(will=empty) as connection:
            self._mqtt5, self._retain = connection.mqtt5, connection.retain
            if not connection.max_qos:
                self.warnings.append(NO_QOS)
        if not self._publish_and_listen(rule) and not self._mqtt5:
            self.warnings.append(_UNCONFIRMED.format("results", rule))
        if self._retain:
            with self._connected() as connection:
                send = connection.offer if self._keeps_offers else connection.deliver
                self._retain = not _refusal(connection, send, empty)
        if not self._retain:
            self.warnings.append(NO_RETAIN)
        if self._keeps_offers:
            self._offer(list(self._json_messages()), rule)
        if self.settings.commands:
            commands = Commands(site.site, site.exchangers, lambda *_: None)
            self._subscription(commands.filter, commands.check_topic, commands.restriction)
        if self.settings.sparkplug:
            self._sparkplug(self.settings.sparkplug)

    def _json_messages(self) -> Iterator[Message]:
        site = self._site.site
        for kind in ("status", "health"):
            yield Message(topic(site, kind), _RESULT, self._retain)
        for name, exchanger in self._site.exchangers.items():
            if exchanger.advice:
                yield Message(topic(site, name, "advice"), _RESULT, self._retain)
            for kind in ("history", "event"):
                yield Message(topic(site, name, kind), _RESULT)
            for kind in ("state", "meta", *(f"value/{field}" for field in self.settings.values)):
                yield Message(topic(site, name, kind), _RESULT, self._retain)

    def _sparkplug(self, settings: Sparkplug) -> None:
        name = NodeName(settings.group, settings.node or self._site.site)
        rule = f"{name.topic('+', '#')} for Sparkplug"
        birth = encode_payload(birth_metrics({}), seq=0, sent_ms=2**41, measured_ms=2**41)
        birth = bytes(len(birth) + 1000)  # with room for the values
        # No host acts on a type of message that the specification does not have.
        stand_in = Message(name.topic("CHECK"), birth)
        if self._keeps_offers:
            topics = [name.topic("NBIRTH"), name.topic("NDEATH")]
            for kind in ("DBIRTH", "DDATA", "DDEATH"):
                topics += (name.topic(kind, device) for device in self._site.exchangers)
            self._offer([Message(address, birth) for address in topics], rule)
        else:
            with self._connected() as connection:
                _require(connection, connection.deliver, stand_in, rule)
        if not self._mqtt5 and self._echo(stand_in.topic, stand_in) != "heard":
            self.warnings.append(_UNCONFIRMED.format("Sparkplug's messages", rule))
        self._subscription(name.topic("NCMD"), name.topic("NCMD"), name.no_rebirth)
        if settings.primary_host:
            self._primary_host(PrimaryHost(settings.primary_host))

    def _primary_host(self, host: PrimaryHost) -> None:
        with self._connected() as connection:
            if not _subscribe(connection, host.topic):
                raise BrokerError(host.unreadable)
            if not _listen(connection, lambda message: host.hear(message) is not None):
                raise BrokerError(
                    f"no Sparkplug STATE is on {host.topic}, so the node would wait for ever; "
                    "check primary_host, that the host runs, and that this user may read the topic"
                )
        if not host.online:
            self.warnings.append(
                "Sparkplug's primary host is offline, so its results will wait; start the host"
            )

    def _subscription(self, wanted: str, address: str, restriction: str) -> None:
        """An empty message is no command, so one may be sent to see whether it comes back."""
        echo = self._echo(wanted, Message(address, b""))
        if echo == "barred":
            raise BrokerError(restriction)
        if echo == "silent":
            self.warnings.append(
                f"a test message on {address} did not come back, so commands may not either; "
                f"let this user read {wanted}"
            )

    def _echo(self, wanted: str, message: Message) -> _Echo:
        with self._connected() as connection:
            if not _subscribe(connection, wanted):
                return "barred"
            if _refusal(connection, connection.deliver, message):
                return "unsent"
            heard = _listen(connection, lambda other: other.payload == message.payload)
            return "heard" if heard else "silent"

    def _publish_and_listen(self, rule: str) -> bool:
        """Tells whether the test message came back, and finds out whether an offer does."""
        message, heard = Message(self._topic, _RESULT), []

        def is_echo(other: Message) -> bool:
            heard.append(other.payload)
            return other.payload == _RESULT

        with self._connected() as listener:
            offered = False
            if listening := _subscribe(listener, self._topic):
                with self._connected() as connection:
                    offer = Message(self._topic, _OFFER)
                    offered = not _refusal(connection, connection.offer, offer)
            with self._connected() as connection:
                _require(connection, connection.deliver, message, rule)
            if not (listening and _listen(listener, is_echo)):
                return False
            listener.round_trip()
            heard += (other.payload for other in listener.inbox)
        self._keeps_offers = offered and _OFFER not in heard
        return True

    def _offer(self, messages: Sequence[Message], rule: str) -> None:
        while messages:
            with self._connected() as connection:
                count = max(min(connection.window, 10) - 1, 1)  # 3.1.1 does not state its window
                for message in messages[:count]:
                    _require(connection, connection.offer, message, rule)
            messages = messages[count:]

    @contextlib.contextmanager
    def _connected(self, will: Message | None = None) -> Iterator[Connection]:
        identity = f"{client_id(self._site, self.settings)}-check-{os.urandom(3).hex()}"
        connection = connect(self.settings, identity, lambda: will, try_mqtt5=self._mqtt5)
        with contextlib.closing(connection):
            try:
                yield connection
            finally:
                connection.disconnect()


def _require(
    connection: Connection, send: Callable[[Message], ReasonCode], message: Message, rule: str
) -> None:
    if refusal := _refusal(connection, send, message):
        raise BrokerError(
            f"it refused a message on {message.topic}: {refusal.partition(';')[0]}; "
            f"let this user publish to {rule}, and allow messages of 16 kB"
        )


def _refusal(
    connection: Connection, send: Callable[[Message], ReasonCode], message: Message
) -> str | None:
    if not connection.fits(message):
        return "too large"
    try:
        code = send(message)
    except BrokerError as error:
        return str(error)
    return str(code).lower() if code.is_failure else None


def _subscribe(connection: Connection, wanted: str) -> bool:
    try:
        return connection.subscribe(wanted)
    except BrokerError:
        return False


def _listen(connection: Connection, is_awaited: Callable[[Message], bool]) -> bool:
    deadline = time.monotonic() + _ECHO_SECONDS
    while time.monotonic() < deadline:
        if not connection.inbox:
            connection.turn(0.1)
        elif is_awaited(connection.inbox.popleft()):
            return True
    return False
