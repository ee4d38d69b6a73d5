"""Diagnosis, identification and cleaning advice, against the truth of simulated plants.

    python -m tests.benchmarks.diagnosis [--plants N] [--first SEED] [CASE ...]

Seeds below 10,000 served for tuning. The figures in docs/diagnosis.md are from the default ones.
"""

import argparse
import math
import statistics

import numpy as np

from foulwatch_sim import STEADY, Fouling
from tests.support.trials import (
    blockage_trial,
    cheapest_trial,
    drift_trial,
    false_share,
    jump_trials,
    leak_moves_balance,
    leak_trial,
    thickness_misses,
)

UNSEEN = 10_000


def _count(flags):
    flags = list(flags)
    return f"{sum(flags)}/{len(flags)}"


def _named(label, trials):
    delays = [t.delay for t in trials if t.delay] or [math.nan]
    named = _count(t.delay is not None for t in trials)
    print(
        f"  {label}: named in {named}, median {statistics.median(delays):g} results; "
        f"fixed limits see {_count(t.by_limits for t in trials)}"
    )


def _sized(label, found):
    """`found` holds an estimate, its ± and the truth."""
    sure = [(x, error, true) for x, error, true in found if error <= 0.15 * abs(x)]
    close, held = (lambda f: abs(f[0] / f[2] - 1) <= 0.15), (lambda f: abs(f[0] - f[2]) <= f[1])
    print(
        f"  {label}: within 15 % in {_count(map(close, found))}, and in "
        f"{_count(map(close, sure))} where its ± is 15 % or less; "
        f"the ± holds in {_count(map(held, found))}"
    )


def _has_dp(t):
    return f"{t.plant.faults[0].target}_dp" in t.plant.signals


def _has_balance(plant):
    return "hot_flow" in plant.signals and "cold_flow" in plant.signals


def report_blockage(seeds, **options):
    for ramp in (0, 30):
        trials = [blockage_trial(seed, ramp, **options) for seed in seeds]
        _named(f"over {ramp} results, all", trials)
        _named("  with a pressure drop on that side", [t for t in trials if _has_dp(t)])
        sized = [t for t in trials if t.last.blockage and t.truth.cycle == 1]
        _sized("  B", [(t.last.blockage, t.last.blockage_error, t.truth.blockage) for t in sized])


def report_drift(seeds, **options):
    for ramp in (0, 50):
        trials = [drift_trial(seed, ramp, **options) for seed in seeds]
        _named(f"over {ramp} results, all", trials)
        _named("  with two measured duties", [t for t in trials if _has_balance(t.plant)])
        lists = [(t.plant.faults[0].target, t.last.suspects) for t in trials if t.last.suspects]
        among, first = _count(x in xs for x, xs in lists), _count(x == xs[0] for x, xs in lists)
        print(f"    the thermometer is among the suspects in {among}, and first in {first}")


def report_jump(seeds):
    trials = [trial for seed in seeds[::2] for trial in jump_trials(seed, rows_per_cycle=200)]
    for label, wanted in (("two measured duties", True), ("one", False)):
        runs = [results for plant, results in trials if _has_balance(plant) == wanted]
        print(
            f"  {label}: named in {_count('sensor' in run[-1].diagnosis for run in runs)}; "
            f"clean_due in {_count(any('clean_due' in r.alarms for r in run) for run in runs)}; "
            f"a cleaning in {_count(run[-1].cycle > 1 for run in runs)}"
        )


def report_leak(seeds, **options):
    trials = [leak_trial(seed, **options) for seed in seeds]
    _named(
        "moving the balance by 3 % or more",
        [t for t in trials if leak_moves_balance(t.truth) >= 0.03],
    )
    _named("by less", [t for t in trials if leak_moves_balance(t.truth) < 0.03])
    sized = [t for t in trials if t.last.leak_flow]
    _sized("leak flow", [(t.last.leak_flow, t.last.leak_flow_error, t.truth.leak) for t in sized])


def report_sound(seeds, **options):
    counts = [false_share(seed, **options) for seed in seeds]
    wrong, results, alarms = map(sum, zip(*counts, strict=True))
    over = _count(n > 0.01 * total for n, total, _ in counts)
    print(f"  a fault on {wrong / results:.3%} of {results:,} results; over 1 % in {over} plants")
    print(f"    fixed limits: {alarms / results:.3%}")


def report_restless(seeds):
    for label, options in (("wandering instruments", "wander"), ("laminar at low load", "laminar")):
        print(f" {label}")
        report_sound(seeds[: max(len(seeds) // 4, 1)], **{options: True})


def report_thickness(seeds):
    found = [miss for seed in seeds[::2] if (miss := thickness_misses(seed))]
    for label, wanted in (("right", {True}), ("off", {False}), ("learned", {None})):
        misses = [
            (1 + error, stated, 1.0)
            for plant, error, stated in found
            if (None if plant.data_sheet.k_error is None else not plant.data_sheet.k_error)
            in wanted
        ]
        _sized(f"clean K {label}", misses)


def report_cheapest(seeds):
    plain = {"fouling": Fouling("linear"), "load": STEADY}
    for label, options in (("even growth at steady load", plain), ("any growth and load", {})):
        trials = (cheapest_trial(seed, rows_per_cycle=300, **options) for seed in seeds[::4])
        found = [ratios for ratios in trials if ratios]
        times, costs, at_limit = np.abs(np.array(found).T - 1)
        print(
            f"  {label}, {len(found)} plants: time off by a median {np.median(times):.1%}; "
            f"cost above the least by {np.median(costs):.2%}, and "
            f"{np.quantile(costs, 0.9):.2%} at the 90th percentile; cleaning at the limit: "
            f"{np.median(at_limit):.2%} and {np.quantile(at_limit, 0.9):.2%}"
        )


def report_spacing(seeds):
    for sample, cycle_h, plants in ((1, 24, 20), (60, 240, 5), (86400, 7200, 4)):
        print(f" results {sample} s apart, {cycle_h} h to a cycle")
        few, options = seeds[: max(len(seeds) // plants, 1)], {"sample": sample, "cycle_h": cycle_h}
        report_sound(few, **options)
        if sample > 1:  # 70 seconds are less than the outlets take to settle
            _named("blockage", [blockage_trial(seed, **options) for seed in few])
            _named("drift", [drift_trial(seed, **options) for seed in few])


CASES = {
    name.removeprefix("report_"): case for name, case in globals().items() if "report_" in name
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--plants", type=int, default=200)
    parser.add_argument("--first", type=int, default=UNSEEN)
    arguments = parser.parse_args()
    for name in arguments.cases or CASES:
        print(name)
        CASES[name](range(arguments.first, arguments.first + arguments.plants))
