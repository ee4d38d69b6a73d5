"""One connection to the broker, driven by the thread that owns it.

It never reconnects and queues nothing across connections: what must survive is in the outbox.
"""

import contextlib
import os
import select
import socket
import ssl
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from foulwatch.errors import FoulwatchError
from foulwatch.lazy import deferred
from foulwatch.sinks.credentials import read_password, tls_context
from foulwatch.site.mqtt import Broker

# paho imports the whole HTTP client, 0.6 MiB, to look for a SOCKS proxy if PySocks is there.
with deferred("urllib.request"):
    from paho.mqtt import client as paho
    from paho.mqtt.enums import CallbackAPIVersion
    from paho.mqtt.packettypes import PacketTypes
    from paho.mqtt.properties import Properties
    from paho.mqtt.reasoncodes import ReasonCode
    from paho.mqtt.subscribeoptions import SubscribeOptions

_CONNECT_SECONDS = 10.0
_ANSWER_SECONDS = 10.0  # for a request on an idle connection
_MAX_IN_FLIGHT = 50
_MAX_INCOMING_BYTES = 262_144
_PUBLISH_OVERHEAD_BYTES = 15
_SUCCESS = ReasonCode(PacketTypes.PUBACK)
_NO_SUBSCRIBERS = b"\x10"  # a reason code, and no failure (MQTT 5, section 3.4.2.1)
_NO_TOPIC = "foulwatch/none"  # never subscribed to
_UNEXPLAINED = ("closed", "silent", "Not authorized")  # refusals that name no term
_LOGIN_FIX = "check mqtt.username, the password and the broker's access rules"
_FIXES = {
    "Bad user name or password": _LOGIN_FIX,
    "Not authorized": _LOGIN_FIX,
    "Client identifier not valid": (
        "set mqtt.client_id to one that the broker allows, or lower mqtt.keepalive"
    ),
    "Unsupported protocol version": "it must speak MQTT 5 or 3.1.1",
    "Session taken over": "another gateway has this site's name; give each its own",
}


class BrokerError(FoulwatchError):
    """The connection could not be made, or has ended."""


class ClosedError(BrokerError):
    """The other end closed the connection."""


class HandshakeError(BrokerError):
    """The socket opened, but the session was not accepted.

    `reason` is the broker's own, or else `closed` or `silent`.
    """

    def __init__(self, message: str, reason: str) -> None:
        super().__init__(message)
        self.reason = reason


class Terms(NamedTuple):
    """What a connection asks of the broker. By default, all that the gateway can use."""

    mqtt5: bool = True
    retain: bool = True
    qos: int = 1  # the highest


class Message(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False
    expiry: int | None = None  # seconds for which an MQTT 5 broker keeps it


class Connection:
    def __init__(self, settings: Broker, client_id: str, terms: Terms) -> None:
        self.mqtt5, self.retain, self.max_qos = terms
        self.window = 20  # messages that may await their acknowledgement
        self.patience = 3 * settings.keepalive  # by then a hung broker has missed its ping
        self.acks: deque[tuple[int, ReasonCode]] = deque()
        self.inbox: deque[Message] = deque()
        self.turned_at = time.monotonic()
        self._settings = settings
        self._keepalive = settings.keepalive
        self._will: Message | None = None
        self._max_packet_bytes = 2**28
        self._connack: ReasonCode | None = None
        self._subacks: list[ReasonCode] = []
        self._ended: BrokerError | None = None
        self._socket_complaint = ""
        self._client = paho.Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            protocol=paho.MQTTv5 if terms.mqtt5 else paho.MQTTv311,
            transport="websockets" if settings.websocket else "tcp",
            reconnect_on_failure=False,
        )
        self._client.max_inflight_messages = 0
        self._client.connect_timeout = _CONNECT_SECONDS
        self._client.on_connect = self._on_connect
        self._client.on_disconnect = self._on_disconnect
        self._client.on_subscribe = self._on_subscribe
        self._client.on_unsubscribe = self._on_unsubscribe
        self._client.on_publish = self._on_publish
        self._client.on_message = self._on_message
        _take_acceptances_quickly(self._client)

    def open(self, will: Message | None) -> None:
        self._dial(will)
        try:
            self.wait_until(lambda: self._connack is not None, _CONNECT_SECONDS)
        except BrokerError as error:
            if self._connack is None:
                reason = "closed" if isinstance(error, ClosedError) else "silent"
                raise HandshakeError(self._explain_silence(), reason) from None
        self._client.on_log = None
        if (code := self._connack) is not None and code.is_failure:
            raise HandshakeError(f"it refused the connection: {_with_fix(code)}", str(code))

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
        retain = retain and self.retain
        if qos and not self.max_qos:
            self._client.publish(topic, payload, 0, retain, properties)
            return self._ask_for_receipt()
        return self._client.publish(topic, payload, qos, retain, properties).mid

    def deliver(self, message: Message, qos: int = 1) -> ReasonCode:
        """Publishes on an idle connection, and waits for the broker's answer."""
        return self._answer(self.publish(message, qos), _ANSWER_SECONDS)

    def offer(self, message: Message) -> ReasonCode:
        """Learns whether the broker would take a message, by the first half of QoS 2 alone.

        Some brokers deliver it even so (MQTT 3.1.1, figure 4.3, method B). Each offer takes up a
        place in `window` until the connection ends.
        """
        client: Any = self._client

        def keep_unreleased() -> int:
            packet = client._in_packet["packet"]
            code = ReasonCode(PacketTypes.PUBREC, identifier=packet[2] if packet[2:] else 0)
            self.acks.append((int.from_bytes(packet[:2]), code))
            return paho.MQTT_ERR_SUCCESS

        client._handle_pubrec = keep_unreleased
        return self.deliver(message, qos=2)

    def round_trip(self) -> None:
        """Returns once the broker has read all that was sent."""
        self._answer(self._ask_for_receipt())

    def flush(self) -> None:
        """Waits until the socket has taken everything, so that nothing piles up in memory."""
        self.wait_until(lambda: not self._client.want_write())

    def subscribe(self, *topics: str, retain_as_published: bool = True) -> bool:
        """Waits for the broker's answer, and tells whether it granted every topic.

        Without `retain_as_published`, only what the broker had in store is marked as retained.
        """
        self._subacks = []
        if self.mqtt5:
            options = SubscribeOptions(qos=1, retainAsPublished=retain_as_published)
            self._client.subscribe([(topic, options) for topic in topics])
        else:
            self._client.subscribe([(topic, 1) for topic in topics])
        self.wait_until(lambda: self._subacks, _ANSWER_SECONDS)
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
        buffered = hasattr(link, "pending") and link.pending()  # in TLS, where poll cannot see it
        poller = select.poll()
        poller.register(link, select.POLLIN | (select.POLLOUT * self._client.want_write()))
        if wake_fd is not None:
            poller.register(wake_fd, select.POLLIN)
        seconds = min(seconds, self._keepalive / 4)  # so that no ping is late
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

    def leave(self, *, with_will: bool = False) -> None:
        """Publishes the will, which a broker discards at an orderly end, and disconnects."""
        if self._will:
            self._answer(self.publish(self._will))
        self.disconnect(with_will=with_will)

    def interrupt(self) -> None:
        """Ends the connection from another thread."""
        with contextlib.suppress(OSError), self._tcp_socket() as link:
            link.shutdown(socket.SHUT_RDWR)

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
        if settings.websocket:
            client.ws_set_options(settings.websocket)
        if will:
            self._will = will
            client.will_set(will.topic, will.payload, self.max_qos, will.retain and self.retain)
        client.on_log = self._on_log
        options: dict[str, Any] = {}
        if self.mqtt5:
            limits = _properties(PacketTypes.CONNECT, MaximumPacketSize=_MAX_INCOMING_BYTES)
            options = {"clean_start": True, "properties": limits}
        try:
            client.connect(settings.host, settings.port, round(settings.keepalive), **options)
        except (OSError, ValueError, LookupError) as error:
            raise BrokerError(_explain(error, settings)) from None
        with contextlib.suppress(OSError), self._tcp_socket() as link:
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        _mask_every_frame(client.socket())

    def _tcp_socket(self) -> socket.socket:
        """A second handle on the socket, beneath TLS and WebSockets."""
        link = self._client.socket()
        return socket.socket(fileno=os.dup(link.fileno() if link else -1))

    def _answer(self, mid: int, seconds: float | None = None) -> ReasonCode:
        self.wait_until(lambda: any(acked == mid for acked, _ in self.acks), seconds)
        ack = next(ack for ack in self.acks if ack[0] == mid)
        self.acks.remove(ack)
        return ack[1]

    def _ask_for_receipt(self) -> int:
        # QoS 0 has no acknowledgement, but this request has, and is answered in its turn.
        return self._client.unsubscribe(_NO_TOPIC)[1] or 0

    def _read(self) -> None:
        try:
            self._client.loop_read()
        except (ValueError, LookupError, paho.MQTTException) as error:  # type: ignore[attr-defined]
            raise ClosedError(f"it sent a packet that is not valid MQTT ({error})") from None

    def _explain_silence(self) -> str:
        if not self._settings.tls:
            return (
                "no MQTT answer; check mqtt.port, and set mqtt.tls or mqtt.websocket "
                "if that port expects them"
            )
        cause = self._socket_complaint or "no MQTT answer"
        return (
            f"{cause}; it may want a client certificate that it trusts, in mqtt.tls.cert and key, "
            "or on port 443 mqtt.websocket or mqtt.tls.alpn"
        )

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
        self._keepalive = getattr(limits, "ServerKeepAlive", 0) or self._keepalive
        self.retain = self.retain and bool(getattr(limits, "RetainAvailable", True))
        self.max_qos = min(self.max_qos, getattr(limits, "MaximumQoS", 1))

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
        if self.max_qos:
            self.acks.append((mid, code))

    def _on_unsubscribe(
        self, _client: object, _data: object, mid: int, _codes: object, _more: object
    ) -> None:
        self.acks.append((mid, _SUCCESS))

    def _on_message(self, _client: object, _data: object, message: paho.MQTTMessage) -> None:
        with contextlib.suppress(UnicodeDecodeError):
            self.inbox.append(Message(message.topic, bytes(message.payload), bool(message.retain)))


def connect(
    settings: Broker,
    client_id: str,
    will: Callable[[], Message | None] = lambda: None,
    *,
    try_mqtt5: bool = True,
    on_accept: Callable[[], None] = lambda: None,
) -> Connection:
    """Connects on the best terms that the broker accepts.

    A broker that hangs up does not say why, and the link may just have failed at that moment. So
    terms that were found by guessing stand only when they are found twice in a row.
    """
    found = None
    for _ in range(3):
        terms, guessed = Terms(mqtt5=try_mqtt5), False
        while True:
            connection, last_will = Connection(settings, client_id, terms), will()
            try:
                with contextlib.ExitStack() as on_failure:
                    on_failure.callback(connection.close)
                    connection.open(last_will)
                    on_failure.pop_all()
                break
            except HandshakeError as error:
                if (lesser := _lesser_terms(terms, error.reason, last_will)) is None:
                    raise
                terms, guessed = lesser, guessed or error.reason in _UNEXPLAINED
        on_accept()
        if not guessed or terms == found:
            return connection
        found = terms
        with contextlib.closing(connection), contextlib.suppress(BrokerError):
            connection.leave()
    raise BrokerError("it drops connections as they open; check the link, and the broker's log")


def _lesser_terms(terms: Terms, reason: str, will: Message | None) -> Terms | None:
    """What to ask for after this refusal, if asking for less could help."""
    if terms.mqtt5 and reason in ("Unsupported protocol version", "closed", "silent"):
        return terms._replace(mqtt5=False)
    retained = will is not None and will.retain and terms.retain
    if retained and reason in ("Retain not supported", "Not authorized", "closed"):
        return terms._replace(retain=False)
    if will and terms.qos and reason in ("QoS not supported", "closed"):
        return terms._replace(qos=0)
    return None


def _take_acceptances_quickly(client: Any) -> None:
    """For each PUBACK, paho builds its tables of codes and of properties anew, which is a twentieth
    of the daemon's work. A plain acceptance needs neither."""
    in_full, accepted = client._handle_pubackcomp, (b"", b"\x00", _NO_SUBSCRIBERS)

    def handle(kind: str) -> object:
        packet = client._in_packet["packet"]
        mid = int.from_bytes(packet[:2])
        if kind == "PUBACK" and packet[2:] in accepted and mid in client._out_messages:
            return client._do_on_publish(mid, _SUCCESS, None)
        return in_full(kind)

    client._handle_pubackcomp = handle


def _mask_every_frame(link: Any) -> None:
    """paho answers a WebSocket ping unmasked, on which a server must hang up (RFC 6455, 5.1)."""
    if create := getattr(link, "_create_frame", None):
        link._create_frame = lambda opcode, data, *_: create(opcode, data)


def _properties(packet_type: int, **values: int) -> Properties:
    properties = Properties(packet_type)  # type: ignore[no-untyped-call]
    for name, value in values.items():
        setattr(properties, name, value)
    return properties


def _with_fix(code: ReasonCode) -> str:
    fix = _FIXES.get(str(code), "see the broker's log")
    return f"{str(code).lower()}; {fix}"


def _explain(error: Exception, settings: Broker) -> str:
    tls = settings.tls is not None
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
        if "application protocol" in f"{cause} {error}":
            return "TLS failed: it does not know this protocol's name; correct mqtt.tls.alpn"
        return f"TLS failed: {cause}; check that mqtt.port is its TLS port, and mqtt.tls.cert"
    if isinstance(error, paho.WebsocketConnectionError | UnicodeDecodeError | LookupError):
        return "it opens no WebSocket; check mqtt.port, mqtt.tls and the path in mqtt.websocket"
    if isinstance(error, socket.gaierror | UnicodeError):
        return "its name is not known; check mqtt.host and this gateway's DNS"
    cause = (getattr(error, "strerror", None) or "no answer").lower()
    return f"{cause}; check that the broker runs, and mqtt.host and mqtt.port"
