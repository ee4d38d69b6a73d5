"""Judge the monitor's verdicts on untidy simulated plants, and on their twins that never foul.

Seeds under 10,000 are for tuning. The exit status is 1 if a target is missed.
"""

import argparse
import sys
import time
from typing import NamedTuple

import numpy as np

from foulwatch_sim import untidy_plant
from tests.support.models import shipped
from tests.support.verdicts import UNSEEN, Score, score, share


class Measure(NamedTuple):
    name: str
    target: str
    figure: str
    met: bool

    def __str__(self):
        verdict = "met" if self.met else "**missed**"
        return f"| {self.name} | {self.target} | {self.figure} | {verdict} |"


def faults(own, fouls):
    """What is wrong with one plant's verdicts, in words."""
    found = {
        f"{own.false_cleanings} false cleanings": own.false_cleanings,
        f"{own.cleanings - own.found} of {own.cleanings} cleanings missed": own.found
        < own.cleanings,
        f"a cleaning alarm in {own.cleaning_alarms} results": not fouls and own.cleaning_alarms,
        f"{own.far_off} of {own.judged} good results far off": own.far_off > 0.01 * own.judged,
        f"clean_due early in {own.too_early} cycles": fouls and own.too_early,
        f"no clean_due in {own.passed - len(own.lateness)} cycles": own.passed > len(own.lateness),
    }
    return [text for text, holds in found.items() if holds]


def table(fouling, twins, alarmed):
    both = fouling + twins
    yield Measure(
        "plants that never foul, with any cleaning or cleaning alarm",
        "at most 1 %",
        f"{share(alarmed, twins.plants)} ({alarmed} of {twins.plants})",
        alarmed <= 0.01 * twins.plants,
    )
    yield Measure(
        "cleanings found",
        "at least 97 %",
        f"{share(fouling.found, fouling.cleanings)} ({fouling.found} of {fouling.cleanings})",
        fouling.found >= 0.97 * fouling.cleanings,
    )
    yield Measure(
        "false cleanings on plants that foul",
        "at most 1 % of the true ones",
        f"{share(fouling.false_cleanings, fouling.cleanings)} ({fouling.false_cleanings})",
        fouling.false_cleanings <= 0.01 * fouling.cleanings,
    )
    yield Measure(
        "`good` results over 15 % of the limit off, with a right or learned clean K",
        "at most 1 %",
        f"{share(both.far_off, both.judged)} (fouling {share(fouling.far_off, fouling.judged)}, "
        f"twins {share(twins.far_off, twins.judged)})",
        both.far_off <= 0.01 * both.judged,
    )


def remarks(fouling, twins):
    both, late = fouling + twins, 100 * np.array(fouling.lateness or [np.nan])
    yield f"Results in service that are good: {share(both.good_in_service, both.in_service)}."
    yield f"Mean error of the trend: {share(both.trend_error, both.trends)} of the limit."
    yield (
        f"Cycles past the limit with clean_due: {len(fouling.lateness)} of {fouling.passed}, "
        f"late by {np.median(late):.1f} % of their life (median) and "
        f"{np.percentile(late, 90):.1f} % (9 in 10)."
    )
    yield f"Cycles with clean_due under 80 % of the limit: {fouling.too_early}."


def main():
    parser = argparse.ArgumentParser("python -m tests.benchmarks.verdicts", description=__doc__)
    parser.add_argument("--first-seed", type=int, default=UNSEEN, metavar="N")
    parser.add_argument("--plants", type=int, default=300, metavar="N", help="each with its twin")
    parser.add_argument("--verbose", action="store_true", help="a line for each failing plant")
    options = parser.parse_args()
    totals, alarmed = {True: Score(), False: Score()}, 0
    for seed in range(options.first_seed, options.first_seed + options.plants):
        for fouls in totals:
            log = untidy_plant(seed, fouls=fouls)
            totals[fouls] += (own := score(log, shipped()))
            alarmed += not fouls and bool(own.false_cleanings or own.cleaning_alarms)
            if options.verbose and (wrong := faults(own, fouls)):
                plant = f"{seed} {'fouls' if fouls else 'twin'}"
                print(f"{plant}: {'; '.join(wrong)} [{', '.join(log.traits)}]", flush=True)
    rows = list(table(totals[True], totals[False], alarmed))
    print(*rows, *remarks(totals[True], totals[False]), sep="\n")
    print(f"It took {time.process_time():.0f} s of CPU.", file=sys.stderr)
    return 0 if all(row.met for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
