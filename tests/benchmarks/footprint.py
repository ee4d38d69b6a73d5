"""One exchanger: CPU and memory beside the floor and the peer, and what is written to disk."""

import contextlib
import json
import subprocess
import sys
import time

from foulwatch.inference.bundle import shipped_folder
from tests.benchmarks import peer
from tests.benchmarks.harness import Child, Row, require_real_work, scratch, start_gateway, watch
from tests.support.common import ROOT, require_tool
from tests.support.mid_cycle import MidCycle
from tests.support.mqtt import Mosquitto, Subscriber

SETTLING = 15
SECONDS = 120
DISK_SECONDS = 600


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

        def daemon(backend):
            child = start_gateway(folder, plant, broker, backend, interval="1 s", backend=backend)
            return enter(child), f"foulwatch/{backend}/hx0/history"

        runners = {
            "floor": (enter(Child(floor, folder / "floor.log")), "floor"),
            "peer": (enter(peer.start(folder, plant, broker)), peer.TOPIC),
            "foulwatch": daemon("onnxruntime"),
            "with numpy": daemon("numpy"),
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


def disk():
    with (
        scratch() as folder,
        MidCycle() as plant,
        Mosquitto(folder) as broker,
        Subscriber(broker.port, "foulwatch/+/+/history") as subscriber,
        start_gateway(folder, plant, broker, "defaults") as daemon,
    ):
        daemon.wait_until_ready()
        time.sleep(SETTLING)
        (usage,) = watch([daemon], DISK_SECONDS)
        require_real_work(subscriber.messages, DISK_SECONDS // 60 - 1)
    assert usage.written > 0, f"the file system of {folder} does not count what is written"
    daily = usage.written * 86400 / 1e6
    return [Row("Written to disk", "under 100 MB a day", f"{daily:.0f} MB a day", daily < 100)]


if __name__ == "__main__":
    subprocess.run([require_tool("ip"), "link", "set", "lo", "up"], check=True)
    print(json.dumps(side_by_side()))
