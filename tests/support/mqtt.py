"""A real mosquitto on loopback, and a subscriber that records what it receives."""

import getpass
import json
import signal
import socket
import subprocess
import threading
import uuid
from pathlib import Path
from typing import NamedTuple

from paho.mqtt import client as paho

from tests.support.common import free_port, require_tool, wait_for


def strict_json(payload):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(payload, parse_constant=refuse)


class Mosquitto:
    """`with Mosquitto(tmp_path) as broker`. Sessions and retained messages survive `restart()`.

    `config` is extra lines; `acl` is the text of an access file.
    """

    def __init__(self, folder, *, config="", acl=None, persistence=True, port=None):
        self.folder = Path(folder) / f"mosquitto-{uuid.uuid4().hex[:6]}"
        self.folder.mkdir(parents=True)
        self.port = port or free_port()
        self.config, self.acl, self.persistence = config, acl, persistence
        self._program = require_tool("mosquitto")
        self._process = None

    def start(self):
        lines = [
            f"user {getpass.getuser()}",
            f"persistence {str(self.persistence).lower()}",
            f"persistence_location {self.folder}/",
            "max_queued_messages 1000000",
            "set_tcp_nodelay true",
            f"listener {self.port} 127.0.0.1",
            "" if "allow_anonymous" in self.config else "allow_anonymous true",
            self.config,
        ]
        if self.acl is not None:
            (self.folder / "acl").write_text(self.acl + "\n")
            lines.append(f"acl_file {self.folder / 'acl'}")
        (self.folder / "conf").write_text("\n".join(lines) + "\n")
        earlier_starts = self.log().count(" running")
        with (self.folder / "log").open("a") as log:
            command = [self._program, "-c", self.folder / "conf"]
            self._process = subprocess.Popen(command, stdout=log, stderr=log)

        def running():
            assert self._process.poll() is None, self.log()
            return self.log().count(" running") > earlier_starts

        wait_for(running, "mosquitto to start")
        return self

    def stop(self, *, kill=False):
        """Killed, it forgets what it has acknowledged since its last clean stop."""
        if self._process:
            self._process.send_signal(signal.SIGKILL if kill else signal.SIGTERM)
            self.resume()
            self._process.wait()
            self._process = None

    def restart(self):
        self.stop()
        self.start()

    def hang(self):
        """Stops answering, with every connection left open."""
        self._process.send_signal(signal.SIGSTOP)

    def resume(self):
        self._process.send_signal(signal.SIGCONT)

    def log(self):
        path = self.folder / "log"
        return path.read_text(errors="replace") if path.exists() else ""

    __enter__ = start

    def __exit__(self, *_):
        self.stop(kill=True)


class Received(NamedTuple):
    topic: str
    payload: bytes
    retain: bool
    qos: int


class Subscriber:
    """`with Subscriber(broker.port) as subscriber`: subscribed on entry, in a lasting session."""

    def __init__(self, port, topic="#"):
        self.messages = []
        self._port, self._topic = port, topic
        self._subscribed = threading.Event()
        self._client = paho.Client(
            paho.CallbackAPIVersion.VERSION2, f"test-{uuid.uuid4().hex[:12]}", clean_session=False
        )
        self._client.reconnect_delay_set(0.05, 0.2)
        self._client.on_connect = self._on_connect
        self._client.on_subscribe = lambda *_: self._subscribed.set()
        self._client.on_message = lambda _client, _data, m: self.messages.append(
            Received(m.topic, bytes(m.payload), bool(m.retain), m.qos)
        )

    def _on_connect(self, client, _data, flags, _code, _properties):
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if not flags.session_present:
            client.subscribe(self._topic, qos=1)

    def start(self):
        self._client.connect("127.0.0.1", self._port)
        self._client.loop_start()
        wait_for(self._subscribed.is_set, "the subscription")
        return self

    def stop(self):
        self._client.disconnect()
        self._client.loop_stop()

    def on(self, topic):
        """What has arrived on the topics that match a filter, in order."""
        if "+" in topic or "#" in topic:
            return [m for m in list(self.messages) if paho.topic_matches_sub(topic, m.topic)]
        return [m for m in list(self.messages) if m.topic == topic]

    def payloads(self, topic):
        return [message.payload for message in self.on(topic)]

    def json(self, topic):
        return [strict_json(payload) for payload in self.payloads(topic)]

    def publish(self, topic, payload, *, retain=False):
        sent = self._client.publish(topic, payload, qos=1, retain=retain)
        wait_for(sent.is_published, f"the broker to take {topic}")

    __enter__ = start

    def __exit__(self, *_):
        self.stop()


def retained(port):
    """Topic to payload, as a newcomer finds them on the broker."""
    marker = f"test/{uuid.uuid4().hex}"
    with Subscriber(port) as newcomer:
        newcomer.publish(marker, b"end")
        wait_for(lambda: newcomer.on(marker), "the end of the retained messages")
    return {message.topic: message.payload for message in newcomer.messages if message.retain}
