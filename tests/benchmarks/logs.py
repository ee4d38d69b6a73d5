"""Speed and memory of the log reader, `replay` and `report`: python -m tests.benchmarks.logs [DAYS]

Rates are rows per second of CPU time, start-up included, on a simulated plant logged each minute.
"""

import itertools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from foulwatch.records import iso_time
from tests.support.common import FOULWATCH

READ = (
    "import sys; from pathlib import Path; from foulwatch.site import load_site;"
    "from foulwatch.sources.logs import read_log;"
    "sum(1 for _ in read_log(load_site(Path(sys.argv[1])), sys.argv[2:]))"
)


def write_logs(folder, count):
    from foulwatch.site import parse_site
    from foulwatch_sim import simulate, site_file, sugar_heater, to_sample

    plant = sugar_heater(sample=60.0, cycles=None)
    (folder / "site.yaml").write_text(site_file(plant))
    signals = parse_site(site_file(plant)).exchangers[plant.name].signals.configured()
    header, lines = ",".join(["time", *signals]) + "\n", []
    for sample in map(to_sample, itertools.islice(simulate(plant), count)):
        cells = (f"{s.unit.from_si(sample.values[name]):.6g}" for name, s in signals.items())
        lines.append(",".join([iso_time(sample.time), *cells]) + "\n")
    (folder / "tenth.csv").write_text(header + "".join(lines[: count // 10]))
    (folder / "sorted.csv").write_text(header + "".join(lines))
    (folder / "reversed.csv").write_text(header + "".join(reversed(lines)))


def cost_of(*command):
    """CPU seconds and peak MiB of that process alone."""
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, command
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def measure(name, rows, *command):
    cpu, memory = cost_of(*command)
    print(f"{name:24}{cpu:8.1f} s{rows / cpu:10,.0f} rows/s{memory:6.0f} MiB")


def main(days):
    count = days * 1440
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        # In a process of its own, since a child's peak memory starts from its parent's.
        if (child := os.fork()) == 0:
            write_logs(folder, count)
            os._exit(0)
        os.waitpid(child, 0)
        site, page = folder / "site.yaml", folder / "report.html"
        sizes = {"tenth": count // 10, "sorted": count, "reversed": count}
        for log, rows in sizes.items():
            measure(f"reader, {log}", rows, sys.executable, "-c", READ, site, folder / f"{log}.csv")
        for command, out in ("replay", folder / "results.csv"), ("report", page):
            arguments = command, site, folder / "tenth.csv", "--out", out
            measure(f"{command}, tenth", sizes["tenth"], *FOULWATCH, *arguments)
        print(f"{sizes['tenth']:,} rows give a page of {page.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 365)
