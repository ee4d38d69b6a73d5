"""Run simulated gas coolers for a year under the live advice, and under its rivals.

Seeds under 10,000 are for tuning. The exit status is 1 if a target is missed.
"""

import argparse
import sys
import time

import numpy as np

from foulwatch_sim.ordinary.gas_cooler import GasCooler
from tests.support.closed_loop import MARGIN, advised, knowing, once_a_shift, score
from tests.support.models import shipped
from tests.support.verdicts import UNSEEN

IN_BAND, OVER_TRUTH = 0.98, 0.03
COLUMNS = (
    "Cooler", "In band", "Power over the knowing controller's", "The same, were its margin 0",
    "Saving against once a shift", "In band, once a shift", "Moves a day", "Withheld",
)  # fmt: skip


def measure(cooler):
    run, given = advised(cooler, shipped())
    own, by_hand = score(run), score(once_a_shift(cooler, MARGIN))
    return [
        own.in_band,
        own.power / score(knowing(cooler, MARGIN)).power - 1,
        own.power / score(knowing(cooler, 0.0)).power - 1,
        1 - own.power / by_hand.power,
        by_hand.in_band,
        own.moves_a_day / 100,
        np.mean([advice.status == "withheld" for advice in given]),
    ]


def show(title, figures):
    cells = [f"{100 * x:.1f}" + " %" * (n != 5) for n, x in enumerate(figures)]
    print("|", " | ".join([title, *cells]), "|", flush=True)


def main():
    parser = argparse.ArgumentParser("python -m tests.benchmarks.advice", description=__doc__)
    parser.add_argument("--first-seed", type=int, default=UNSEEN, metavar="N")
    parser.add_argument("--variable", type=int, default=4, metavar="N", help="coolers by speed")
    parser.add_argument("--staged", type=int, default=2, metavar="N", help="by number of fans")
    options = parser.parse_args()
    print("|", " | ".join(COLUMNS), "|\n" + "| --- " * len(COLUMNS) + "|")
    all_met = True
    for kind, count in ("speed", options.variable), ("number", options.staged):
        for seed in range(options.first_seed, options.first_seed + count):
            figures = measure(GasCooler(seed, staged=kind == "number"))
            show(f"{kind}, {seed}", figures)
            all_met &= figures[0] >= IN_BAND and figures[1] <= OVER_TRUTH
    print(f"It took {time.process_time():.0f} s of CPU.", file=sys.stderr)
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
