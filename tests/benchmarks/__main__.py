"""Measure the table in docs/performance.md. The exit status is 1 if a figure is past its limit."""

import argparse
import os
import sys
import time

from tests.benchmarks import footprint, scale, serving, sources, speed
from tests.support.common import ROOT

PAGE = ROOT / "docs" / "performance.md"
BENCHMARKS = {
    "replay": speed.replay,
    "daemon": footprint.daemon,
    "disk": footprint.disk,
    "disk-live": footprint.disk_live,
    "footprint": footprint.cpu_and_memory,
    "sources": sources.costs,
    "serve": serving.costs,
    "hundred": scale.hundred,
    "year": speed.year,
    "age": speed.age,
    "help": speed.help_imports,
    "fleet": scale.fleet,
}


def write_row(row):
    lines = PAGE.read_text().splitlines()
    (number,) = (n for n, line in enumerate(lines) if line.startswith(f"| {row.measure} |"))
    lines[number] = str(row)
    PAGE.write_text("\n".join(lines) + "\n")


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(BENCHMARKS)}; by default all")
    parser.add_argument("--write", action="store_true", help="put the rows into that page")
    options = parser.parse_args()
    if unknown := set(options.names) - BENCHMARKS.keys():
        parser.error(f"there is no {min(unknown)}; choose from {', '.join(BENCHMARKS)}")
    os.environ["FOULWATCH_REQUIRE_TOOLS"] = "1"
    all_hold = True
    for name in options.names or BENCHMARKS:
        started = time.monotonic()
        for row in BENCHMARKS[name]():
            print(row, flush=True)
            if not row.holds:
                all_hold = False
                print(f"That is past its limit: {row.limit}.", file=sys.stderr)
            if options.write:
                write_row(row)
        took, load = time.monotonic() - started, os.getloadavg()[0]
        print(f"{name} took {took:.0f} s; load average {load:.1f}", file=sys.stderr)
    return 0 if all_hold else 1


if __name__ == "__main__":
    sys.exit(main())
