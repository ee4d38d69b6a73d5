"""What each part of `serve` costs, beside a daemon that serves nothing."""

import contextlib
import math
import threading
import time

from pymodbus.client import ModbusTcpClient

from tests.benchmarks.harness import Row, require_real_work, scratch, start_gateway, watch
from tests.support.mid_cycle import MidCycle
from tests.support.mqtt import Mosquitto, Subscriber
from tests.support.serving import float_at, get, loopback, scrape

SETTLING, SECONDS = 10, 60
# Each daemon's row, its server, the seconds between its client's requests, and the most MiB more.
USES = {
    "modbus": ("`serve.modbus`, a block read every second", "modbus", 1, 10),
    "metrics": ("`serve.http`, `/metrics` read every 15 s", "http", 15, 15),
    "wall": ("`serve.http`, the first page open", "http", 3, 20),
    "plots": ("`serve.http`, an exchanger's page open", "http", 3, 20),
}


def costs():
    with contextlib.ExitStack() as stack:
        enter = stack.enter_context
        folder, plant = enter(scratch()), enter(MidCycle())
        broker = enter(Mosquitto(folder))
        client = enter(Subscriber(broker.port, "foulwatch/#"))
        serves = {"off": None} | {name: {use[1]: loopback()} for name, use in USES.items()}
        gateways = {
            name: enter(start_gateway(folder, plant, broker, name, interval="1 s", serve=serve))
            for name, serve in serves.items()
        }
        for gateway in gateways.values():
            gateway.wait_until_ready()
        at = {n: getattr(gateways[n].site.serve, use[1]).listen for n, use in USES.items()}
        plc = enter(ModbusTcpClient(at["modbus"].host, port=at["modbus"].port, timeout=60))
        requests = {  # each says whether it got a real answer
            "modbus": lambda: math.isfinite(
                float_at(plc.read_input_registers(0, count=100).registers, 0)
            ),
            "metrics": lambda: ("k_ratio", "hx0") in scrape(at["metrics"]),
            "wall": lambda: "of the limit" in get(at["wall"]).text,
            "plots": lambda: "<svg" in get(at["plots"], "/?exchanger=hx0").text,
        }
        over, answers = threading.Event(), {name: [] for name in USES}

        def ask(name):
            due = time.monotonic()
            while not over.wait(max(due - time.monotonic(), 0)):
                answers[name].append(requests[name]())
                due += USES[name][2]

        for name in USES:
            asker = threading.Thread(target=ask, args=[name])
            asker.start()
            stack.callback(asker.join)
        stack.callback(over.set)
        watch(gateways.values(), SETTLING)
        for seen in (client.messages, *answers.values()):
            seen.clear()
        off, *others = watch(gateways.values(), SECONDS)
        for name in gateways:
            require_real_work(client.on(f"foulwatch/{name}/+/history"), SECONDS // 2)
        for name, (_, _, period, _) in USES.items():
            assert sum(answers[name]) >= 0.9 * SECONDS / period, f"{name}: {answers[name]}"

    for (measure, _, _, most), own in zip(USES.values(), others, strict=True):
        more = own.resident - off.resident
        cpu = f"{60 * own.cores:.2f} s against {60 * off.cores:.2f} s of CPU a minute"
        yield Row(measure, f"at most {most} MiB more", f"{more:+.1f} MiB; {cpu}", more <= most)
