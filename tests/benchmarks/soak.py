"""A simulated year of one-minute results through the real daemon, store and mosquitto.

The broker is away for the fifth and sixth month, which is longer than the store holds.

python -m tests.benchmarks.soak [--days 365] [--cap 10]
"""

import argparse
import itertools
import os
import tempfile
import time
from pathlib import Path

from foulwatch.site import parse_site
from foulwatch.store.status import read_status
from foulwatch_sim import site_file, sugar_heater
from foulwatch_sim.playback import samples_of
from tests.support.common import wait_for
from tests.support.gateway import Scripted, live, running, wait_until_fed
from tests.support.mqtt import Mosquitto

MONTHS = 12
OUTAGE = (5, 6)
MAX_GROWTH_MIB = 3.0


def footprint():
    status = dict(line.split(":") for line in Path("/proc/self/status").read_text().splitlines())
    files = len(list(Path("/proc/self/fd").iterdir()))
    return int(status["VmRSS"].split()[0]) / 1024, int(status["Threads"]), files


def watching_size(samples, state_dir, sizes):
    for number, sample in enumerate(samples):
        if not number % 1000:
            sizes.append(sum(path.stat().st_size for path in state_dir.glob("history.db*")))
        yield sample


def soak(folder, broker, days, cap):
    plant = sugar_heater(sample=60.0, cycles=None)
    mqtt = {"host": "127.0.0.1", "port": broker.port, "catch_up_rate": 100_000}
    text = site_file(plant, mqtt=mqtt, store={"max_size": f"{cap} MB"})
    site = parse_site(text, "site.yaml", folder)
    samples, source, footprints = live(samples_of(plant)), Scripted(), []
    print("month  RSS MiB  threads  files  largest store MB  dropped  CPU µs a result")
    with running(site, source) as daemon:
        for month in range(1, MONTHS + 1):
            if month == OUTAGE[0]:
                broker.stop()
            if month == OUTAGE[1] + 1:
                broker.start()
            count, sizes, cpu = days * 1440 // MONTHS, [], time.process_time()
            source.add(watching_size(itertools.islice(samples, count), site.state_dir, sizes))
            wait_until_fed(daemon, source)
            cost = (time.process_time() - cpu) / count * 1e6
            if month not in OUTAGE:
                wait_for(lambda: read_status(site)["backlog"] == 0, "delivery", timeout=600)
            rss, threads, files = footprint()
            dropped = read_status(site)["dropped"]
            row = f"{month:5} {rss:8.1f} {threads:8} {files:6} {max(sizes) / 1e6:17.2f}"
            print(f"{row} {dropped:8} {cost:16.0f}", flush=True)
            assert max(sizes) <= cap * 1e6, "the store outgrew its cap"
            footprints.append((rss, threads, files))
    return footprints


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--cap", type=float, default=10, help="store.max_size in MB")
    options = parser.parse_args()
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    with tempfile.TemporaryDirectory() as folder, Mosquitto(folder) as broker:
        footprints = soak(Path(folder), broker, options.days, options.cap)
    settled, last = footprints[1], footprints[-1]
    assert last[0] - settled[0] < MAX_GROWTH_MIB, "memory grew"
    assert last[1] <= settled[1], "threads grew"
    assert last[2] <= settled[2] + 2, "open files grew"  # SQLite may defer closing a reader's
    print("memory, threads and open files stayed flat, and the store under its cap")


if __name__ == "__main__":
    main()
