"""A gateway reduced to what the publisher sees of it, and a network that misbehaves."""

import contextlib
import select
import socket
import threading
import time
from collections import Counter

from foulwatch.records import Event, Result
from foulwatch.sinks import Publisher, StoredMessage
from foulwatch.sinks.topics import encode
from foulwatch.site import parse_site

START = 1_790_000_000.0
EXCHANGER = """
    area: 92 m2
    hot: {fluid: water, design_flow: 65 m3/h}
    cold: {fluid: water, design_flow: 265 m3/h}
    limit: {r_f: 1.9e-4 m2K/W}
    signals: {hot_flow: {unit: m3/h}, hot_in: {unit: degC}, hot_out: {unit: degC},
              cold_flow: {unit: m3/h}, cold_in: {unit: degC}, cold_out: {unit: degC}}
"""


def site_text(port, keys="", exchangers=("phe",), host="127.0.0.1", interval="60 s"):
    head = f"version: 1\nsite: mill\ninterval: {interval}\n"
    mqtt = f"mqtt: {{host: {host}, port: {port}, {keys}}}\n"
    return head + mqtt + "exchangers:\n" + "".join(f"  {name}:{EXCHANGER}" for name in exchangers)


def make_site(folder, port, keys="", **options):
    return parse_site(site_text(port, keys, **options), "site.yaml", folder)


class ListOutbox:
    def __init__(self):
        self.messages = []
        self.cursors = Counter()

    def add(self, exchanger, kind, message):
        stored = StoredMessage(
            len(self.messages) + 1, exchanger, kind, message["seq"], encode(message)
        )
        self.messages.append(stored)

    def pending(self, consumer, after, limit):
        first = self.cursors[consumer] if after is None else after
        return self.messages[first : first + limit]

    def acknowledge(self, consumer, id):
        self.cursors[consumer] = id

    def backlog(self, consumer):
        return len(self.messages) - self.cursors[consumer]


class Gateway:
    """Stores results and hands them to a real Publisher, as the daemon does."""

    def __init__(self, site, outbox=None):
        self.outbox = outbox or ListOutbox()
        self.cleanings = []
        self.publisher = Publisher(site, self.outbox, lambda *call: self.cleanings.append(call))
        self._seqs = Counter()
        for name in site.exchangers:
            self.publisher.set_meta(name, "bundle-1")

    def result(self, exchanger="phe", **fields):
        self._seqs[exchanger] += 1
        seq = self._seqs[exchanger]
        fields = {"quality": "good", "k_f": 2000.0 + seq, "r_f": 1e-4, **fields}
        message = Result(START + 60 * seq, seq, exchanger, **fields).to_message()
        self.outbox.add(exchanger, "history", message)
        self.publisher.set_state(exchanger, message, encode(message))
        self.publisher.wake()
        return message

    def results(self, count, exchanger="phe"):
        return [self.result(exchanger) for _ in range(count)]

    def event(self, text="Cleaned.", exchanger="phe"):
        self._seqs[exchanger, "event"] += 1
        event = Event(START, exchanger, "cleaning", text, seq=self._seqs[exchanger, "event"])
        self.outbox.add(exchanger, "event", event.to_message())
        self.publisher.wake()

    def health(self):
        return self.publisher.health()

    def delivered(self):
        return all(self.outbox.backlog(name) == 0 for name in self.publisher.consumers)

    def __enter__(self):
        self.publisher.start()
        return self

    def __exit__(self, *_):
        self.publisher.stop()


class Relay:
    """A TCP relay to the broker that can fail as links and older brokers do."""

    def __init__(self, broker_port):
        self.only_311 = None  # how MQTT 5 is turned away: "connack" or "close"
        self.cut_after_bytes = None  # from the client, on each connection
        self.cut_after_seconds = None
        self.cut_on = None  # bytes whose passing ends the connection
        self.swallow = None  # a PUBLISH that holds these bytes vanishes
        self.bars = None  # a function of the client's packet: true ends the connection
        self.packets = []  # from the clients, while `recording`
        self.recording = False
        self.connections = 0
        self._broker_port = broker_port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._epoch = 0

    def cut(self):
        self._epoch += 1

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                self.connections += 1
                threading.Thread(target=self._relay, args=(client,), daemon=True).start()

    def _relay(self, client):
        with (
            contextlib.suppress(OSError),
            client,
            socket.create_connection(("127.0.0.1", self._broker_port)) as broker,
        ):
            for end in (client, broker):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            epoch, opened, carried = self._epoch, time.monotonic(), 0
            while epoch == self._epoch:
                if time.monotonic() - opened > (self.cut_after_seconds or float("inf")):
                    return
                ready, _, _ = select.select([client, broker], [], [], 0.01)
                if broker in ready:
                    client.sendall(_receive(broker, 65536, flags=0))
                elif client in ready:
                    packet = _read_packet(client)
                    carried += len(packet)
                    if self.recording:
                        self.packets.append(packet)
                    if self._ends_connection(client, packet, carried):
                        return
                    if not (self.swallow and self.swallow in packet):
                        broker.sendall(packet)

    def _ends_connection(self, client, packet, carried):
        if self.only_311 and packet[0] == 0x10 and b"\x00\x04MQTT\x05" in packet:
            if self.only_311 == "connack":
                client.sendall(b"\x20\x02\x00\x01")
            return True
        if self.bars and self.bars(packet):
            return True
        too_much = carried > (self.cut_after_bytes or float("inf"))
        return too_much or (self.cut_on is not None and self.cut_on in packet)

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self.cut()
        with contextlib.suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()


def _receive(source, size, flags=socket.MSG_WAITALL):
    data = source.recv(size, flags) if size else b""
    if size and not data:
        raise ConnectionResetError
    return data


def _read_packet(source):
    head = _receive(source, 2)
    while head[-1] & 0x80:
        head += _receive(source, 1)
    length = sum((byte & 0x7F) << 7 * i for i, byte in enumerate(head[1:]))
    return head + _receive(source, length)


def is_subscribe(packet):
    return packet[0] >> 4 == 8


def is_retained_publish(packet):
    return packet[0] & 0xF1 == 0x31


def connect_flags(packet):
    """0x04 is a will, and 0x20 its retain flag. Any other packet than CONNECT has none."""
    return packet[packet.index(b"MQTT") + 5] if packet[0] == 0x10 else 0


def strict_broker_faults(relay):
    """By name, what starts each fault. Closing its result ends the fault."""
    rules = set()
    relay.bars = lambda packet: any(rule(packet) for rule in tuple(rules))

    @contextlib.contextmanager
    def hanging_up_on(rule):
        rules.add(rule)
        relay.cut()
        yield
        rules.remove(rule)
        relay.cut()

    return {
        "barred_subscription": lambda: hanging_up_on(is_subscribe),
        "no_retained_messages": lambda: hanging_up_on(is_retained_publish),
        "no_mqtt_5": lambda: hanging_up_on(lambda packet: b"\x00\x04MQTT\x05" in packet[:12]),
    }


def first_arrivals(subscriber, topic):
    """The `seq`s on a topic, without the repeats that at-least-once delivery allows."""
    return list(dict.fromkeys(message["seq"] for message in subscriber.json(topic)))
