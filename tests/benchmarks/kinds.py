"""Judge the monitor on each kind of ordinary simulated plant, and on twins that never foul.

Seeds under 10,000 are for tuning. A figure in bold misses its target, and the exit status is
then 1.
"""

import argparse
import sys
import time
import traceback

from foulwatch_sim.ordinary import KINDS, ordinary_plant
from tests.support.models import shipped
from tests.support.verdicts import UNSEEN, Score, score, share

TARGETS = {
    "trend error, of the limit": "≤ 4 %",
    "`good` and over 15 % off": "≤ 1 %",
    "`good` in service": "≥ 90 %",
    "false faults": "≤ 1 %",
    "false cleanings": "0",
    "cleanings found": "≥ 97 %",
    "twins with an alarm": "0",
    "false `duty_lost`": "≤ 1 %",
}
NO_TARGET = ("n/a", True)


def at_most(part, whole, target):
    return share(part, whole), part <= target * whole


def figures(kind, fouling, twins):
    """Each of TARGETS as text, and whether it is met. `twins` has one score a twin."""
    both, shows = sum(twins, fouling), KINDS[kind].shows_fouling
    # The twins would flatter these two. A plant with no trend at all has not met its target.
    error = share(fouling.trend_error, fouling.trends)
    trend = error, fouling.trends > 0 and fouling.trend_error <= 0.04 * fouling.trends
    far_off = max(fouling, both, key=lambda s: s.far_off / max(s.judged, 1))
    good = both.good_in_service, both.in_service
    # Where the fouling is hidden, an alarm that says so is right.
    alarmed = sum(bool(twin.alarms if shows else twin.cleaning_alarms) for twin in twins)
    found = f"{both.found} of {both.cleanings}", both.found >= 0.97 * both.cleanings
    return [
        trend if shows else NO_TARGET,
        at_most(far_off.far_off, far_off.judged, 0.01),
        (share(*good), good[0] >= 0.9 * good[1]) if shows else NO_TARGET,
        at_most(both.false_faults, both.in_service, 0.01),
        (str(both.false_cleanings), not both.false_cleanings),
        found if shows else NO_TARGET,
        (f"{alarmed} of {len(twins)}", not alarmed),
        at_most(both.false_losses, both.losses, 0.01) if both.losses else NO_TARGET,
    ]


def show(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def marked(cells):
    return [text if met else f"**{text}**" for text, met in cells]


def measure(kind, seeds, verbose):
    fouling, twins = Score(), []
    for seed in seeds:
        log = ordinary_plant(kind, seed)
        fouling += (own := score(log, shipped()))
        twins.append(score(ordinary_plant(kind, seed, fouls=False), shipped()))
        cells = figures(kind, own, twins[-1:])
        if verbose and not all(met for _, met in cells):
            show(f"{kind} {seed}: {', '.join(log.traits)}", *marked(cells))
    return figures(kind, fouling, twins)


def main():
    parser = argparse.ArgumentParser("python -m tests.benchmarks.kinds", description=__doc__)
    parser.add_argument("--kind", action="append", choices=KINDS, help="may be repeated")
    parser.add_argument("--first-seed", type=int, default=UNSEEN, metavar="N")
    parser.add_argument("--plants", type=int, default=10, metavar="N", help="of each kind")
    parser.add_argument("--verbose", action="store_true", help="a row for each failing plant")
    options = parser.parse_args()
    show("Kind", *TARGETS)
    show(*["---"] * (1 + len(TARGETS)))
    show("target", *TARGETS.values())
    all_met, seeds = True, range(options.first_seed, options.first_seed + options.plants)
    for kind in options.kind or KINDS:
        try:
            cells = measure(kind, seeds, options.verbose)
        except Exception as error:  # noqa: BLE001 - one kind's failure must not hide the others
            traceback.print_exc()
            cells = [(f"fails: {error!r}", False)]
        show(kind, *marked(cells))
        all_met &= all(met for _, met in cells)
    print(f"It took {time.process_time():.0f} s of CPU.", file=sys.stderr)
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
