"""The real daemon between simulated transmitters and a real broker."""

import contextlib
import os
import signal
import socket
import subprocess
import threading
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import datetime

import pytest

from foulwatch.daemon import Daemon
from foulwatch.records import Result, iso_time
from foulwatch.site import load_site
from foulwatch.store.reader import read_history
from foulwatch_sim import site_file
from foulwatch_sim.devices import Devices
from foulwatch_sim.registers import plain_map
from foulwatch_sim.servers import TcpServer
from tests.support.common import FOULWATCH, wait_for
from tests.support.mqtt import Mosquitto, Subscriber, strict_json
from tests.support.schema import KINDS, validate

_DEAD_END = socket.socket()
_DEAD_END.bind(("127.0.0.1", 0))


class Process:
    """`foulwatch run` as a child. Its log comes through a pipe, which no full disk stops."""

    def __init__(self, site_path, *, env=None, prefix=()):
        self._child = subprocess.Popen(
            [*prefix, *FOULWATCH, "run", str(site_path)],
            stderr=subprocess.PIPE,
            text=True,
            # Under a limit on file size, Python would leave truncated bytecode behind.
            env={**os.environ, "PYTHONDONTWRITEBYTECODE": "1", **(env or {})},
        )
        self.pid, self.log = self._child.pid, ""
        self._reader = threading.Thread(target=self._read_log, daemon=True)
        self._reader.start()

    def _read_log(self):
        with self._child.stderr as lines:
            for line in lines:
                self.log += line

    def wait_for(self, condition, what):
        def met():
            assert self._child.poll() is None, self.log
            return condition()

        return wait_for(met, what)

    def wait_for_log(self, text):
        self.wait_for(lambda: text in self.log, f"{text!r} in the log")

    def send(self, number):
        self._child.send_signal(number)

    def stop(self, number=signal.SIGTERM):
        self.send(number)
        status = self._child.wait(90)
        self._reader.join()
        assert "Traceback" not in self.log, self.log
        return status

    def kill(self):
        self.stop(signal.SIGKILL)


class Rig(contextlib.ExitStack):
    """Transmitters on a TCP port, a mosquitto with a subscriber, and the site file for both."""

    def __init__(self, folder, *plants, registers=None, **keys):
        super().__init__()
        self.plants, self.site_path = plants, folder / "site.yaml"
        self.state_dir = folder / "state"
        self.devices = Devices(registers or plain_map(*plants))
        self.server = self.enter_context(TcpServer(self.devices))
        self.broker = self.enter_context(Mosquitto(folder))
        self.subscriber = self.enter_context(Subscriber(self.broker.port, "foulwatch/#"))
        self.mqtt = {"host": "127.0.0.1", "port": self.broker.port, "catch_up_rate": 100_000}
        self.repeats_may_lack = set()  # fields
        self.keys = {"poll": "0.1 s", "interval": "0.2 s", **keys}
        if plants:
            self.write_site()

    def write_site(self, *plants, **keys):
        keys = {"device": self.server.device, "mqtt": self.mqtt, **self.keys, **keys}
        self.site_path.write_text(site_file(*(plants or self.plants), **keys))

    @property
    def site(self):
        return load_site(self.site_path)

    def start(self, **options):
        self.daemon = Process(self.site_path, **options)
        self.callback(self.daemon.kill)
        self.daemon.wait_for_log("is watching")
        return self.daemon

    def topic(self, name, exchanger=None):
        return f"foulwatch/sim/{exchanger or self.plants[0].name}/{name}"

    def received(self, name="history", exchanger=None):
        """In order of first arrival. A repeat must be the same, byte for byte."""
        messages = {}
        for message in self.subscriber.json(self.topic(name, exchanger)):
            first = messages.setdefault(message["seq"], message)
            assert first == {key: first[key] for key in self.repeats_may_lack & {*first}} | message
        return list(messages.values())

    def more_results(self, count=3, exchanger=None):
        """Waits for results sampled from now on, and returns them."""
        now = time.time()

        def fresh():
            found = [m for m in self.received("history", exchanger) if seconds(m["time"]) > now]
            return found if len(found) >= count else None

        return self.daemon.wait_for(fresh, f"{count} more results")

    def validate_messages(self):
        """Checks all that has arrived against the JSON Schema, and returns the kinds seen."""
        seen = set()
        for topic, payload in {message[:2] for message in self.subscriber.on("#")}:
            if (kind := KINDS.get(topic.rpartition("/")[2])) and payload:
                validate(kind, strict_json(payload))
                seen.add(kind)
        return seen

    def alarm_events(self, alarm):
        return [event["kind"] for event in self.received("event") if event.get("alarm") == alarm]

    def stored(self, exchanger=None):
        return stored_results(self.state_dir, exchanger)


def seconds(iso):
    return datetime.fromisoformat(iso).timestamp()


def stored_results(state_dir, exchanger=None):
    return [record for record in read_history(state_dir, exchanger) if isinstance(record, Result)]


def write_log(path, site, samples):
    """One exchanger's samples as a plain CSV, in the site file's units."""
    (exchanger,) = site.exchangers.values()
    signals = exchanger.signals.configured()
    lines = [",".join(["time", *signals])]
    for _, sample in samples:
        cells = (repr(own.unit.from_si(sample.values[name])) for name, own in signals.items())
        lines.append(",".join([iso_time(sample.time), *cells]))
    path.write_text("\n".join(lines) + "\n")
    return path


def offline_site(folder, *plants, **keys):
    """A site whose broker never answers: its port is held, but not listened on."""
    mqtt = {"host": "127.0.0.1", "port": _DEAD_END.getsockname()[1]}
    (folder / "site.yaml").write_text(site_file(*plants, mqtt=mqtt, **keys))
    return load_site(folder / "site.yaml")


def assert_same_numbers(got, expected, *, rel=1e-6, ignore=()):
    """Two runs of results, as messages, agree in every field."""
    assert len(got) == len(expected), f"{len(got)} results, not {len(expected)}"
    for one, other in zip(got, expected, strict=True):
        for key in [key for key in other if key not in ignore]:
            wanted = other[key]
            wanted = pytest.approx(wanted, rel=rel, abs=1e-10) if type(wanted) is float else wanted
            assert one[key] == wanted, f"{key} at {other['time']}: {one[key]}, not {wanted}"


class Scripted:
    """A source that gives prepared samples as fast as the daemon takes them."""

    def __init__(self, samples=(), batch=200):
        self._queue, self._batch = deque([iter(samples)]), batch
        self.healthy = True

    def add(self, samples):
        self._queue.append(iter(samples))

    @property
    def finished(self):
        return not self._queue

    def samples(self, timeout):
        while self._queue:
            if batch := [pair for _, pair in zip(range(self._batch), self._queue[0], strict=False)]:
                return batch
            self._queue.popleft()
        time.sleep(min(timeout, 0.02))
        return []

    def start(self):
        pass

    def stop(self):
        pass

    def health(self):
        return {"devices": {}}

    def alive(self):
        return self.healthy


def live(samples, boot=0.0):
    """Samples as a poller stamps them, on a machine that booted at `boot`."""
    return ((name, replace(sample, monotonic=sample.time - boot)) for name, sample in samples)


@contextlib.contextmanager
def running(site, source):
    """A daemon on a thread of this process."""
    daemon = Daemon(site, source)
    with ThreadPoolExecutor(1) as thread:
        daemon.outcome = thread.submit(daemon.run)
        try:
            yield daemon
        finally:
            daemon.stop()
            daemon.outcome.result()


def wait_until_fed(daemon, source):
    wait_for(lambda: source.finished or daemon.outcome.done(), "the last sample", timeout=600)


def run_through(site, samples):
    """One run of the daemon, from its start to a clean stop."""
    source = Scripted(samples)
    with running(site, source) as daemon:
        wait_until_fed(daemon, source)
