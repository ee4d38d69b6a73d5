"""One connection to the broker, driven by the thread that owns it.

It never reconnects and queues nothing across connections: what must survive is in the outbox.
"""

import contextlib
import select
import socket
import ssl
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from foulwatch.errors import FoulwatchError
from foulwatch.sinks.credentials import read_password, tls_context
from foulwatch.site.mqtt import Mqtt

_CONNECT_SECONDS = 10.0
_MAX_IN_FLIGHT = 50
_MAX_INCOMING_BYTES = 262_144
_PUBLISH_OVERHEAD_BYTES = 15
_LOGIN_FIX = "check mqtt.username, the password and the broker's access rules"
_FIXES = {
    "Bad user name or password": _LOGIN_FIX,
    "Not authorized": _LOGIN_FIX,
    "Client identifier not valid": "set mqtt.client_id to one that the broker allows",
    "Session taken over": "another gateway has this site's name; give each its own",
}


class BrokerError(FoulwatchError):
    """The connection could not be made, or has ended."""


class ClosedError(BrokerError):
    """The other end closed the connection."""


class HandshakeError(BrokerError):
    """The socket opened, but nothing on it took up this version of MQTT."""


class Message(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False
    expiry: int | None = None  # seconds for which an MQTT 5 broker keeps it


class Connection:
    def __init__(self, settings: Mqtt, client_id: str, *, mqtt5: bool) -> None:
        self.mqtt5 = mqtt5
        self.window = 20  # messages that may await their acknowledgement
        self.patience = 3 * settings.keepalive  # by then a hung broker has missed its ping
        self.acks: deque[tuple[int, ReasonCode]] = deque()
        self.inbox: deque[Message] = deque()
        self.turned_at = time.monotonic()
        self._settings = settings
        self._max_packet_bytes = 2**28
        self._connack: ReasonCode | None = None
        self._subacks: list[ReasonCode] = []
        self._ended: BrokerError | None = None
        self._socket_complaint = ""
        self._client = paho.Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            protocol=paho.MQTTv5 if mqtt5 else paho.MQTTv311,
            reconnect_on_failure=False,
        )
        self._client.max_inflight_messages = 0
        self._client.connect_timeout = _CONNECT_SECONDS
        self._client.on_connect = self._on_connect
        self._client.on_disconnect = self._on_disconnect
        self._client.on_subscribe = self._on_subscribe
        self._client.on_publish = self._on_publish
        self._client.on_message = self._on_message

    def open(self, will: Message | None) -> None:
        self._dial(will)
        try:
            self.wait_until(lambda: self._connack is not None, _CONNECT_SECONDS)
        except BrokerError:
            if self._connack is None:
                raise HandshakeError(self._explain_silence()) from None
        self._client.on_log = None
        if self._connack == "Unsupported protocol version":
            raise HandshakeError("it speaks neither MQTT 5 nor 3.1.1; upgrade the broker")
        if self._connack is not None and self._connack.is_failure:
            raise BrokerError(f"it refused the connection: {_with_fix(self._connack)}")

    def fits(self, message: Message) -> bool:
        size = len(message.topic.encode()) + len(message.payload) + _PUBLISH_OVERHEAD_BYTES
        return size <= self._max_packet_bytes

    def publish(self, message: Message, qos: int = 1) -> int:
        """Returns the number under which the acknowledgement will appear in `acks`."""
        if self._ended:
            raise self._ended
        properties = None
        if message.expiry and self.mqtt5:
            properties = _properties(PacketTypes.PUBLISH, MessageExpiryInterval=message.expiry)
        topic, payload, retain, _ = message
        return self._client.publish(topic, payload, qos, retain, properties).mid

    def flush(self) -> None:
        """Waits until the socket has taken everything, so that nothing piles up in memory."""
        self.wait_until(lambda: not self._client.want_write())

    def subscribe(self, *topics: str) -> bool:
        """Waits for the broker's answer, and tells whether it granted every topic."""
        self._subacks = []
        if self.mqtt5:
            options = SubscribeOptions(qos=1, retainAsPublished=True)
            self._client.subscribe([(topic, options) for topic in topics])
        else:
            self._client.subscribe([(topic, 1) for topic in topics])
        self.wait_until(lambda: self._subacks)
        return not any(code.is_failure for code in self._subacks)

    def wait_until(self, done: Callable[[], object], seconds: float | None = None) -> None:
        deadline = time.monotonic() + (seconds or self.patience)
        while not done():
            if time.monotonic() > deadline:
                raise BrokerError("it does not answer")
            self.turn(0.5)

    def turn(self, seconds: float, wake_fd: int | None = None) -> None:
        """Waits for traffic, at most this long, and handles it."""
        link = self._client.socket()
        if link is None:
            raise self._ended or ClosedError("it closed the connection")
        buffered = isinstance(link, ssl.SSLSocket) and link.pending()
        poller = select.poll()
        poller.register(link, select.POLLIN | (select.POLLOUT * self._client.want_write()))
        if wake_fd is not None:
            poller.register(wake_fd, select.POLLIN)
        seconds = min(seconds, self._settings.keepalive / 4)  # so that no ping is late
        ready = dict(poller.poll(0 if buffered else seconds * 1000))
        if buffered or link.fileno() in ready:
            self._read()
        if self._client.want_write():
            self._client.loop_write()
        self._client.loop_misc()
        self.turned_at = time.monotonic()

    def disconnect(self, *, with_will: bool = False) -> None:
        name = "Disconnect with will message" if with_will else "Normal disconnection"
        self._client.disconnect(ReasonCode(PacketTypes.DISCONNECT, name) if self.mqtt5 else None)

    def interrupt(self) -> None:
        """Ends the connection from another thread."""
        if isinstance(link := self._client.socket(), socket.socket):
            with contextlib.suppress(OSError):
                socket.socket.shutdown(link, socket.SHUT_RDWR)

    def close(self) -> None:
        """Without `disconnect` before it, the broker publishes the will."""
        if link := self._client.socket():
            link.close()

    def _dial(self, will: Message | None) -> None:
        client, settings = self._client, self._settings
        if settings.username:
            client.username_pw_set(settings.username, read_password(settings))
        if settings.tls:
            client.tls_set_context(tls_context(settings.tls))
        if will:
            client.will_set(will.topic, will.payload, 1, will.retain)
        client.on_log = self._on_log
        options: dict[str, Any] = {}
        if self.mqtt5:
            limits = _properties(PacketTypes.CONNECT, MaximumPacketSize=_MAX_INCOMING_BYTES)
            options = {"clean_start": True, "properties": limits}
        try:
            client.connect(settings.host, settings.port, round(settings.keepalive), **options)
            if isinstance(link := client.socket(), socket.socket):
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except (OSError, UnicodeError) as error:
            raise BrokerError(_explain(error, tls=settings.tls is not None)) from None

    def _read(self) -> None:
        try:
            self._client.loop_read()
        except (ValueError, LookupError, paho.MQTTException) as error:  # type: ignore[attr-defined]
            raise ClosedError(f"it sent a packet that is not valid MQTT ({error})") from None

    def _explain_silence(self) -> str:
        if not self._settings.tls:
            return "no MQTT answer; check mqtt.port, and set mqtt.tls if that port expects TLS"
        cause = self._socket_complaint or "no MQTT answer"
        return f"{cause}; it may want a client certificate that it trusts, in mqtt.tls.cert and key"

    def _on_log(self, _client: object, _data: object, level: int, text: str) -> None:
        # Under TLS 1.3 a rejected client certificate shows only here, on the first read.
        if level == paho.MQTT_LOG_ERR and "alert" in text:
            self._socket_complaint = "TLS alert" + text.rpartition("alert")[2].partition(" (")[0]

    def _on_connect(
        self, _client: object, _data: object, _flags: object, code: ReasonCode, limits: object
    ) -> None:
        self._connack = code
        self.window = min(getattr(limits, "ReceiveMaximum", self.window), _MAX_IN_FLIGHT)
        self._max_packet_bytes = getattr(limits, "MaximumPacketSize", self._max_packet_bytes)

    def _on_disconnect(
        self, _client: object, _data: object, _flags: object, code: ReasonCode, _more: object
    ) -> None:
        if code == "Keep alive timeout":
            self._ended = BrokerError("it has stopped answering")
        elif code.is_failure and code != "Unspecified error":
            self._ended = ClosedError(f"it closed the connection: {_with_fix(code)}")
        else:
            self._ended = ClosedError("it closed the connection")

    def _on_subscribe(
        self, _client: object, _data: object, _mid: int, codes: list[ReasonCode], _more: object
    ) -> None:
        self._subacks = codes

    def _on_publish(
        self, _client: object, _data: object, mid: int, code: ReasonCode, _more: object
    ) -> None:
        self.acks.append((mid, code))

    def _on_message(self, _client: object, _data: object, message: paho.MQTTMessage) -> None:
        with contextlib.suppress(UnicodeDecodeError):
            self.inbox.append(Message(message.topic, bytes(message.payload), bool(message.retain)))


def connect(
    settings: Mqtt, client_id: str, will: Message | None = None, *, try_mqtt5: bool = True
) -> Connection:
    """Connects by MQTT 5, in which a broker can say that it refuses a message, or else by 3.1.1."""

    def attempt(will: Message | None, *, mqtt5: bool) -> Connection:
        connection = Connection(settings, client_id, mqtt5=mqtt5)
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(connection.close)
            connection.open(will)
            on_failure.pop_all()
        return connection

    if try_mqtt5:
        with contextlib.suppress(HandshakeError):
            return attempt(will, mqtt5=True)
        # The link may just have failed at that moment: once it is shown to work, ask again.
        with contextlib.closing(attempt(None, mqtt5=False)) as trial:
            trial.disconnect()
        with contextlib.suppress(HandshakeError):
            return attempt(will, mqtt5=True)
    return attempt(will, mqtt5=False)


def _properties(packet_type: int, **values: int) -> Properties:
    properties = Properties(packet_type)  # type: ignore[no-untyped-call]
    for name, value in values.items():
        setattr(properties, name, value)
    return properties


def _with_fix(code: ReasonCode) -> str:
    fix = _FIXES.get(str(code), "see the broker's log")
    return f"{str(code).lower()}; {fix}"


def _explain(error: Exception, *, tls: bool) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        cause = error.verify_message.rstrip(".")
        if "mismatch" in cause:
            fix = "set mqtt.host to the name in the certificate"
        elif "expired" in cause or "not yet valid" in cause:
            fix = "check this gateway's clock, or renew the certificate"
        else:
            fix = "set mqtt.tls.ca to the authority that signed it"
        return f"its certificate is not trusted: {cause}; {fix}"
    if isinstance(error, ssl.SSLError) or (tls and isinstance(error, ConnectionResetError)):
        cause = (getattr(error, "reason", None) or "closed").replace("_", " ").lower()
        return f"TLS failed: {cause}; check that mqtt.port is its TLS port, and mqtt.tls.cert"
    if isinstance(error, socket.gaierror | UnicodeError):
        return "its name is not known; check mqtt.host and this gateway's DNS"
    cause = (getattr(error, "strerror", None) or "no answer").lower()
    return f"{cause}; check that the broker runs, and mqtt.host and mqtt.port"
