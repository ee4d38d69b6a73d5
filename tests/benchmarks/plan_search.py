"""The plan's search: against brute force on small sites, and its speed on large ones.

python -m tests.benchmarks.plan_search [small] [large]
"""

import random
import sys
import time

from foulwatch.planning.cleanings.plan import best_schedule, make_plan
from tests.support.plans import (
    DAY,
    NOW,
    WEEKLY,
    brute_force,
    random_units,
    rank,
    site_of,
    small_problem,
    surveys_of,
)  # fmt: skip

CASES, LARGE_CASES = 60, 3


def small():
    for name, keys in {"independent": {"priced": 0.7}, "trains": {"series": True}}.items():
        excess, unequal = [], 0
        for seed in range(20_000, 20_000 + CASES):
            problem, units, rules = small_problem(seed, **keys)
            found = rank(problem, best_schedule(problem).schedule)
            best = brute_force(problem, units, rules)
            unequal += found != best
            excess.append((found[2] + 1) / (best[2] + 1) - 1 if found[:2] == best[:2] else 1.0)
        print(f"{name}: {CASES - unequal} of {CASES} equal; at worst {max(excess):.2%} dearer")


def large():
    for name, (keys, at_once) in {
        "with prices, three at once": ({}, 3),
        "with prices, one at once": ({}, 1),
        "without prices, two at once": ({"priced": 0}, 2),
        "six trains of five, three at once": ({"series": True}, 3),
    }.items():
        for seed in range(30_000, 30_000 + LARGE_CASES):
            units = random_units(random.Random(seed), 30, (70, 500), **keys)
            pairs = [[f"e{n}", f"e{n + 1}"] for n in range(0, 10, 2)]
            site = site_of(units, windows=WEEKLY, at_once=at_once, never_together=pairs)
            surveys, cpu, wall = surveys_of(units), time.process_time(), time.monotonic()
            plan = make_plan(site, surveys, NOW, 730 * DAY)
            print(
                f"30 exchangers, 104 windows, {name}: {time.process_time() - cpu:.1f} s of CPU, "
                f"{time.monotonic() - wall:.1f} s in all; gap {plan.gap:.2%}, "
                f"{len(plan.cleanings)} cleanings, {len(plan.overruns)} overruns "
                f"(gap {plan.overrun_gap:.2%})",
                flush=True,
            )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("small", "large"):
        {"small": small, "large": large}[part]()
