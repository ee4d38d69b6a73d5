"""Kills, broker restarts, cut links, odd Modbus replies and a full disk, against the real daemon.

python -m tests.benchmarks.fault_run [--faults 2000] [--seed 1] [--pace 0.5]
"""

import argparse
import tempfile
import time
from collections import Counter
from pathlib import Path

from tests.support.fault_run import NOISE, WIRES, FaultRun


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--pace", type=float, default=0.5, help="mean seconds between faults")
    options = parser.parse_args()
    started = time.monotonic()
    counts, faults = Counter(), Counter()
    for wire in WIRES:
        with tempfile.TemporaryDirectory() as folder, FaultRun(Path(folder), wire) as run:
            run.inflict(options.faults // len(WIRES), options.seed, options.pace)
            counts += run.verdict()
            faults += run.faults
    print(f"{faults.total()} faults in {time.monotonic() - started:.0f} s: {dict(faults)}")
    print(f"{counts['stored']} stored messages: all received, in order, none with two contents")
    print(f"{counts['received']} results received, {counts['repeats']} of them more than once")
    print(f"{counts['good']} good results, all within {NOISE:.0%} of the simulator's K_f")
    print(
        f"{counts['missing']} results lost from memory, "
        f"in {counts['kills_on_full_disk']} kills on a full disk"
    )


if __name__ == "__main__":
    main()
