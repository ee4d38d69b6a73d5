"""One exchanger: CPU, memory and what is written to disk, beside the release and others."""

import contextlib
import json
import subprocess
import sys
import time

from foulwatch.inference.bundle import shipped_folder
from tests.benchmarks import peer
from tests.benchmarks.harness import (
    PATIENCE,
    Child,
    Gateway,
    Row,
    backfilled_site,
    require_real_work,
    scratch,
    start_gateway,
    versions,
    watch,
)
from tests.released.source import RELEASE
from tests.support.common import ROOT, require_tool
from tests.support.mid_cycle import MidCycle
from tests.support.mqtt import Mosquitto, Subscriber

SETTLING = 15
SECONDS = 120
DAEMON_SECONDS = 120  # as long as lies between two snapshots
DISK_SECONDS = 1200
HURRIED_HOURS = 12


def cpu_and_memory():
    peer.install()
    closed_network = [require_tool("unshare"), "--map-root-user", "--net"]
    inside = subprocess.check_output([*closed_network, sys.executable, "-m", __name__], cwd=ROOT)
    cpu, memory = json.loads(inside)
    ours, numpy = "foulwatch", "with numpy"

    def cpu_row(other, target, limit):
        ratio = cpu[ours] / cpu[other]
        text = f"{ratio:.2g} × ({cpu[ours]:.2f} s against {cpu[other]:.2f} s a minute)"
        return Row(f"CPU, against the {other}", target, text, ratio <= limit)

    def memory_row(measure, own, other, target, limit):
        ratio = memory[own] / memory[other]
        text = f"{ratio:.2f} × ({memory[own]:.0f} against {memory[other]:.0f} MiB)"
        return Row(measure, target, text, ratio < limit)

    return [
        cpu_row("floor", "at most 5 ×", 5),
        cpu_row("peer", "at most 0.1 ×", 0.1),
        memory_row("Memory, against the floor", ours, "floor", "at most 1.4 ×", 1.4),
        memory_row("Memory with `backend: numpy`, against the peer", numpy, "peer", "below 1 ×", 1),
    ]


def side_by_side():
    """CPU seconds a minute, and MiB, of all four at the same time."""
    with contextlib.ExitStack() as stack:
        enter = stack.enter_context
        folder, plant = enter(scratch()), enter(MidCycle())
        broker = enter(Mosquitto(folder))
        subscriber = enter(Subscriber(broker.port))
        floor = [sys.executable, ROOT / "tests/benchmarks/floor.py", str(plant.server.port)]
        floor += [str(broker.port), shipped_folder()]

        def gateway(backend):
            child = start_gateway(folder, plant, broker, backend, interval="1 s", backend=backend)
            return enter(child), f"foulwatch/{backend}/hx0/history"

        runners = {
            "floor": (enter(Child(floor, folder / "floor.log")), "floor"),
            "peer": (enter(peer.start(folder, plant, broker)), peer.TOPIC),
            "foulwatch": gateway("onnxruntime"),
            "with numpy": gateway("numpy"),
        }
        peer.welcome(runners["peer"][0], subscriber)
        for child, topic in runners.values():
            child.wait_for(lambda topic=topic: subscriber.on(topic), topic)
        time.sleep(SETTLING)
        subscriber.messages.clear()
        usages = watch([child for child, _ in runners.values()], SECONDS)
        expected = 0.9 * SECONDS
        assert len(subscriber.on("floor")) >= expected, "the floor fell behind"
        assert b"".join(subscriber.payloads(peer.TOPIC)).count(b"cold_dp") >= expected, (
            "so did peer"
        )
        for name in ("foulwatch", "with numpy"):
            require_real_work(subscriber.on(runners[name][1]), expected)
    named = dict(zip(runners, usages, strict=True)).items()
    return {name: 60 * use.cores for name, use in named}, {
        name: use.resident for name, use in named
    }


def daemon():
    """Today's and the released daemon at a result a second, at the same time."""
    today, released = _beside_the_release(DAEMON_SECONDS, interval="1 s")
    cpu, memory = today.cores / released.cores, today.resident / released.resident
    return [
        Row(
            f"CPU, against {RELEASE}",
            "at most 0.7 ×",
            f"{cpu:.2f} × ({60 * today.cores:.2f} s against {60 * released.cores:.2f} s a minute)",
            cpu <= 0.7,
        ),
        Row(
            f"Memory, against {RELEASE}",
            "at most 1 ×",
            f"{memory:.2f} × ({today.resident:.1f} against {released.resident:.1f} MiB)",
            memory <= 1,
        ),
    ]


def disk():
    """Both daemons at the defaults, through hours of a hurried clock."""
    with contextlib.ExitStack() as stack:
        folder, plant, broker, subscriber = _surroundings(stack)
        runs = []
        for name, env in versions().items():
            site = backfilled_site(folder, plant, broker, name, env)
            # A wait for the broker is measured on the hurried clock too.
            site.write_text(site.read_text().replace("mqtt: {", "mqtt: {keepalive: 1 h, "))
            command = [sys.executable, "-m", "tests.benchmarks.hurried", site]
            command += [json.dumps(plant.last_values), str(HURRIED_HOURS)]
            runs.append(stack.enter_context(Child(command, folder / f"{name}.log", env=env)))
        for run in runs:
            assert run.process.wait(PATIENCE) == 0, run.log
        for name in versions():
            require_real_work(subscriber.on(f"foulwatch/{name}/#"), 0.9 * 60 * HURRIED_HOURS)
        daily = [float(run.log.split()[-1]) for run in runs]
    return [_disk_row(f"Written to disk, against {RELEASE}", *daily)]


def disk_live():
    """The same in real time, as a check on the hurried clock."""
    usages = _beside_the_release(DISK_SECONDS)
    daily = [usage.written * 86400 for usage in usages]
    return [_disk_row(f"Written to disk in real time, against {RELEASE}", *daily)]


def _disk_row(measure, today, released):
    assert today > 0, "this file system does not count what is written"
    text = f"{today / released:.2f} × ({today / 1e6:.0f} against {released / 1e6:.0f} MB a day)"
    return Row(measure, "at most 0.5 ×", text, today <= released / 2)


def _beside_the_release(seconds, **keys):
    with contextlib.ExitStack() as stack:
        folder, plant, broker, subscriber = _surroundings(stack)
        daemons = [
            stack.enter_context(
                Gateway(backfilled_site(folder, plant, broker, name, env, **keys), env=env)
            )
            for name, env in versions().items()
        ]
        for each in daemons:
            each.wait_until_ready()
        time.sleep(SETTLING)
        subscriber.messages.clear()
        usages = watch(daemons, seconds)
        for each in daemons:
            results = subscriber.on(f"foulwatch/{each.site.site}/#")
            require_real_work(results, 0.9 * seconds / each.site.interval)
    return usages


def _surroundings(stack):
    folder, plant = stack.enter_context(scratch()), stack.enter_context(MidCycle())
    broker = stack.enter_context(Mosquitto(folder))
    subscriber = stack.enter_context(Subscriber(broker.port, "foulwatch/+/+/history"))
    return folder, plant, broker, subscriber


if __name__ == "__main__":
    subprocess.run([require_tool("ip"), "link", "set", "lo", "up"], check=True)
    print(json.dumps(side_by_side()))
