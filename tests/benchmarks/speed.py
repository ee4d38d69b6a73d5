"""`replay`, the cost of a result as a cycle ages, and what `--help` imports."""

import itertools
import math
import os
import re
import statistics
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

from foulwatch.inference.bundle import load_bundle, shipped_folder
from foulwatch.monitor import Monitor
from foulwatch.site import parse_site
from foulwatch_sim import simulate, site_file, sugar_heater, to_sample
from tests.benchmarks.harness import Row, scratch, versions
from tests.benchmarks.logs import write_logs
from tests.released.source import RELEASE
from tests.support.common import FOULWATCH

DAY = 1440
YEAR = 365 * DAY
RATE_ROWS = 60 * DAY
AGES = (30, 100, 300)  # days
NOISE = 1.15  # two measurements of the same work differ by up to this


def replay():
    """Today's code runs again and again beside the release, so that drift in speed cancels."""
    today, released = versions().values()
    with scratch() as folder, ThreadPoolExecutor(1) as pool:
        write_logs(folder, RATE_ROWS)
        old, runs = pool.submit(_replay, folder, "sorted", RATE_ROWS, released, "old"), []
        while not runs or not old.done():
            runs.append(_replay(folder, "sorted", RATE_ROWS, today))
        rate, old_rate = RATE_ROWS / statistics.fmean(runs), RATE_ROWS / old.result()
    text = f"{rate / old_rate:.1f} × ({rate:,.0f} against {old_rate:,.0f} rows a second)"
    return [
        Row(f"Rate of `replay`, against {RELEASE}", "at least 2.5 ×", text, rate >= 2.5 * old_rate)
    ]


def year():
    """The tenth runs again and again beside the year, so that drift in speed cancels."""
    with scratch() as folder, ThreadPoolExecutor(1) as pool:
        write_logs(folder, YEAR)
        whole, tenths = pool.submit(_replay, folder, "sorted", YEAR), []
        while not tenths or not whole.done():
            tenths.append(_replay(folder, "tenth", YEAR // 10))
        cpu = whole.result()
    rate, growth = YEAR / cpu, cpu / statistics.fmean(tenths)
    return [
        Row(
            "`replay` of a year",
            "at least 3,000 rows a second",
            f"{rate:,.0f} rows a second",
            rate >= 3000,
        ),
        Row("`replay` of ten times the rows", "at most 11 ×", f"{growth:.1f} ×", growth <= 11),
    ]


def _replay(folder, log, rows, env=None, name="new"):
    """CPU seconds, start-up included."""
    out = folder / f"{log}-{name}.csv"
    command = [*FOULWATCH, "replay", folder / "site.yaml", folder / f"{log}.csv", "--out", out]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=env)
    _, process.returncode, usage = os.wait4(process.pid, 0)
    assert process.returncode == 0, command
    with out.open() as lines:
        assert sum(1 for _ in lines) == rows + 1
    return usage.ru_utime + usage.ru_stime


def age():
    """Days of one long cycle, each run again from its snapshot, in turn, so that noise cancels."""
    plant = sugar_heater(sample=60.0, cycle_h=400 * 24)
    site, models = parse_site(site_file(plant)), load_bundle(shipped_folder())
    monitor, samples = Monitor(site, plant.name, models), map(to_sample, simulate(plant))
    starts = {}
    for day in range(max(AGES) + 1):
        today = list(itertools.islice(samples, DAY))
        if day in AGES:
            starts[day] = monitor.snapshot(), today
        results = [result for sample in today for result in monitor.feed(sample).results]
    assert results[-1].operating_h > 0.9 * 24 * max(AGES), "the cycle was cut short"
    costs = dict.fromkeys(AGES, math.inf)
    for _, (day, (state, today)) in itertools.product(range(7), starts.items()):
        costs[day] = min(costs[day], _cost(Monitor(site, plant.name, models, state), today))
    text = ", ".join(f"{1e6 * cost:.0f} µs on day {day}" for day, cost in costs.items())
    flat = max(costs.values()) <= NOISE * costs[min(AGES)]
    return [Row("One result, with its snapshot", "does not grow with the cycle's age", text, flat)]


def _cost(monitor, samples):
    started = time.process_time()
    for sample in samples:
        monitor.feed(sample)
        monitor.snapshot()
    return (time.process_time() - started) / len(samples)


def help_imports():
    command = [sys.executable, "-X", "importtime", "-m", "foulwatch", "--help"]
    listing = subprocess.run(command, check=True, capture_output=True, text=True).stderr
    imported = set(re.findall(r"\| +(\w+)", listing))
    assert "typer" in imported
    heavy = " and ".join(sorted(imported & {"numpy", "onnxruntime"}))
    target = "imports neither numpy nor onnxruntime"
    return [Row("`foulwatch --help`", target, f"imports {heavy or 'neither'}", not heavy)]
