"""Kills, broker restarts, cut links, late replies and a full disk, against the real daemon.

python -m tests.benchmarks.fault_run [--faults 200] [--seed 1]
"""

import argparse
import tempfile
import time
from pathlib import Path

from tests.support.fault_run import NOISE, FaultRun


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    started = time.monotonic()
    with tempfile.TemporaryDirectory() as folder, FaultRun(Path(folder)) as run:
        run.inflict(options.faults, options.seed)
        counts = run.verdict()
    print(f"{options.faults} faults in {time.monotonic() - started:.0f} s: {dict(run.faults)}")
    print(f"{counts['stored']} stored messages: all received, in order, none with two contents")
    print(f"{counts['received']} results received, {counts['repeats']} of them more than once")
    print(f"{counts['good']} good results, all within {NOISE:.0%} of the simulator's K_f")
    print(
        f"{counts['missing']} results lost from memory, "
        f"in {counts['kills_on_full_disk']} kills on a full disk"
    )


if __name__ == "__main__":
    main()
