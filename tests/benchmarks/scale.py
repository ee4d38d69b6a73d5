"""Many exchangers on one gateway, and many gateways on one broker."""

import contextlib
import json
import time
from collections import defaultdict

import psutil

from tests.benchmarks.harness import (
    MIB,
    Row,
    require_real_work,
    scratch,
    start_gateway,
    watch,
)
from tests.support.common import wait_for
from tests.support.gateway import stored_results
from tests.support.mid_cycle import MidCycle
from tests.support.mqtt import Mosquitto, Subscriber

HISTORY = "foulwatch/+/+/history"
SECONDS = 120
DAEMONS, EXCHANGERS, FLEET_INTERVAL = 20, 50, 5
_SETTLING = 12  # health is up to 5 s old


def hundred():
    with scratch() as folder, MidCycle(100) as plant, Mosquitto(folder) as broker:
        return [_hundred(folder, plant, broker, interval) for interval in (60, 1)]


def _hundred(folder, plant, broker, interval):
    name = f"every{interval}"
    with (
        Subscriber(broker.port, f"foulwatch/{name}/+/history") as subscriber,
        start_gateway(folder, plant, broker, name, interval=f"{interval} s") as daemon,
    ):
        daemon.wait_until_ready()
        time.sleep(_SETTLING)
        (usage,) = watch([daemon], SECONDS)
        polling = daemon.polling()
        require_real_work(subscriber.messages)
        behind = len(subscriber.messages) < 100 * SECONDS / interval
    missed = polling["missed_polls"] + polling["poll_errors"]
    return Row(
        f"100 exchangers, `poll` 1 s, `interval` {interval} s",
        "no missed poll, under 25 % of a core, under 150 MiB",
        f"{'fell behind, ' * behind}{missed} missed, {100 * usage.cores:.1f} %, "
        f"{usage.resident:.0f} MiB; writes {usage.written * 86400 / 1e9:.2g} GB a day",
        not (missed or behind) and usage.cores < 0.25 and usage.resident < 150,
    )


def fleet():
    with contextlib.ExitStack() as stack:
        enter = stack.enter_context
        folder, plant = enter(scratch()), enter(MidCycle(EXCHANGERS))
        broker = enter(Mosquitto(folder))
        subscriber = enter(Subscriber(broker.port, HISTORY))
        daemons = []
        for number in range(DAEMONS):
            keys = {"name": f"gateway{number}", "interval": f"{FLEET_INTERVAL} s"}
            daemons.append(enter(start_gateway(folder, plant, broker, **keys)))
            daemons[-1].wait_until_ready()
        time.sleep(_SETTLING)
        (mosquitto,) = (p for p in psutil.Process().children() if p.name() == "mosquitto")
        mosquitto.cpu_percent()
        usages = watch(daemons, SECONDS)
        load = f"{mosquitto.cpu_percent():.1f} % of a core, {mosquitto.memory_info().rss / MIB:.0f}"
        missed = sum(daemon.polling()["missed_polls"] for daemon in daemons)
        for daemon in daemons:
            daemon.stop()
        made = _live_results(daemons, after=plant.history[-1][1].time)
        with contextlib.suppress(AssertionError):  # what never comes is counted below
            wait_for(lambda: len(subscriber.messages) >= sum(map(len, made.values())), "the rest")
        require_real_work(subscriber.messages)
    return [_fleet_row(made, subscriber.messages, missed, usages, load)]


def _live_results(daemons, after):
    """Each topic's `seq` numbers, as its daemon stored them."""
    made = defaultdict(list)
    for daemon in daemons:
        for result in stored_results(daemon.site.state_dir):
            if result.time > after:
                made[f"foulwatch/{daemon.site.site}/{result.exchanger}/history"].append(result.seq)
    return made


def _fleet_row(made, messages, missed, usages, load):
    assert len(made) == DAEMONS * EXCHANGERS
    arrived = defaultdict(dict)
    for message in messages:
        arrived[message.topic].setdefault(json.loads(message.payload)["seq"])
    total = sum(map(len, made.values()))
    lost = sum(len(set(seqs) - arrived[topic].keys()) for topic, seqs in made.items())
    in_order = all(list(seqs) == sorted(seqs) for seqs in arrived.values())
    size = sum(len(message.payload) for message in messages) / len(messages)
    cores, resident = max(u.cores for u in usages), max(u.resident for u in usages)
    return Row(
        f"{DAEMONS} daemons of {EXCHANGERS} exchangers, `interval` {FLEET_INTERVAL} s, one broker",
        "nothing lost",
        f"{lost} of {total:,} results lost{'' if in_order else ', some out of order'}, "
        f"{missed} polls missed, {size:.0f} bytes a result; each daemon {100 * cores:.1f} % of a "
        f"core, {resident:.0f} MiB; mosquitto {load} MiB",
        lost == 0 and in_order,
    )
