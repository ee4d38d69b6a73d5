"""Are the odds of reaching a window true? Simulated plants, through the whole monitor.

    python -m tests.benchmarks.plan_odds [PLANTS] [FIRST_SEED]

Seeds under 10,000 are for tuning.
"""

import math
import sys
from itertools import pairwise

import numpy as np

from foulwatch.records import Result, iso_time
from foulwatch.replay import replay
from foulwatch.site import Site
from foulwatch_sim import LAWS, UNSEEN_LAWS, random_plant, simulate, site_document, to_sample
from foulwatch_sim.chance import log_uniform
from tests.support.models import shipped

BANDS = (0, 0.1, 0.3, 0.5, 0.7, 0.9001)
COLUMNS = {"all": (1, 4), "first cycles": (1, 1), "later cycles": (2, 4)}


def limit_times(rows):
    """When each cycle's deposit reaches the limit, or would have, had it run on uncleaned."""
    times = {}
    for row in rows:
        if row.truth.running and (left_h := row.truth.time_to_limit_h) != 0:
            times[row.truth.cycle] = math.inf if left_h is None else row.time + 3600 * left_h
    return times


def claims(seed):
    """For each forecast: its plant and cycle, the odds of the next window and whether that is
    reached, and whether the last safe one is (NaN if none lies ahead)."""
    rng = np.random.default_rng(seed)
    cycle_h = 168 * log_uniform(rng, 4, 52)
    plant = random_plant(
        seed, laws=LAWS + UNSEEN_LAWS, cycle_h=cycle_h, rows_per_cycle=120, cycles=4, tail=0.0
    )
    every_h = round(cycle_h / log_uniform(rng, 1.5, 12))
    first = plant.start_time + 3600 * round(rng.random() * every_h)
    windows = {"from": iso_time(first), "every": f"{every_h} h"}
    site = Site.model_validate(site_document(plant, maintenance={"windows": windows}))
    rows = list(simulate(plant))
    truths, limits = {row.time: row.truth for row in rows}, limit_times(rows)
    for result in replay(site, ((plant.name, to_sample(row)) for row in rows), shipped()):
        if isinstance(result, Result) and result.next_window and result.time_to_clean_h:
            cycle, last = truths[result.time].cycle, result.last_window or 0.0
            limit = limits.get(cycle, 0.0)
            is_safe = limit > last if last > result.time else math.nan
            yield seed, cycle, result.next_window_odds, limit > result.next_window, is_safe


def share(seeds, outcomes):
    """With its standard error, in which a plant's results count as one draw."""
    mean = outcomes.mean()
    sums = np.bincount(np.unique(seeds, return_inverse=True)[1], outcomes - mean)
    return f"{100 * mean:.0f} ± {100 * np.linalg.norm(sums) / outcomes.size:.0f} %"


def main(plants=300, first_seed=2_000_000):
    found = [claim for seed in range(first_seed, first_seed + plants) for claim in claims(seed)]
    seeds, cycles, odds, reached, safe = np.array(found, float).T
    groups = [(first <= cycles) & (cycles <= last) for first, last in COLUMNS.values()]
    print(f"{len(found)} results\n| Odds told | Their mean | Reached: {' | '.join(COLUMNS)} |")
    for low, high in pairwise(BANDS):
        band = (low <= odds) & (odds < high)
        cells = (share(seeds[band & own], reached[band & own]) for own in groups)
        print(f"| {low:.0%} to {high:.0%} | {odds[band].mean():.0%} | {' | '.join(cells)} |")
    named = ~np.isnan(safe)
    cells = (share(seeds[named & own], safe[named & own]) for own in groups)
    print(f"| last_window | 90% or more | {' | '.join(cells)} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
