"""Diagnosis, identification and cleaning advice, against the truth of simulated plants.

    python -m tests.benchmarks.diagnosis [--plants N] [--first SEED] [CASE ...]

Seeds below 10,000 served for tuning. The figures in docs/diagnosis.md are from the default ones.
"""

import argparse
import math
import statistics
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from foulwatch.monitor import Monitor
from foulwatch.records import Result
from foulwatch.site import parse_site
from foulwatch_sim import (
    STEADY,
    Cleaning,
    Fault,
    Fouling,
    Plant,
    Truth,
    exchanger,
    random_plant,
    simulate,
    site_document,
    to_sample,
    to_yaml,
)

FAULTS = {"blockage", "leak", "sensor"}
WITHIN = 70
MOST_RESULTS = 20_000  # of one sound plant
CONDUCTIVITY = 1.2
UNSEEN = 10_000
TWO_STREAMS = ("water", "juice", "glycol", "oil", "air")


def site_of(plant, **keys):
    document = site_document(plant, interval=f"{min(plant.sample, 60):g} s", poll="0.1 s")
    document["exchangers"][plant.name].update(keys)
    return parse_site(to_yaml(document))


def wandering(plant, rows):
    """Each instrument also wanders, by a quarter of its accuracy, over some 30 rows."""
    rng, errors = np.random.default_rng(plant.seed), np.zeros(len(plant.signals))
    kelvin, share = plant.grade.accuracy
    for row in rows:
        errors = 0.97 * errors + 0.25 * math.sqrt(1 - 0.97**2) * rng.normal(size=errors.size)
        for (name, value), error in zip(row.readings.items(), errors.tolist(), strict=True):
            accuracy = kelvin if name.endswith(("_in", "_out")) else share * value
            row.readings[name] += error * accuracy
        yield row


def watch(plant, events=None, wander=False, **keys):
    """Each result, with the truth behind it."""
    monitor, truths = Monitor(site_of(plant, **keys), plant.name), {}
    for row in wandering(plant, simulate(plant)) if wander else simulate(plant):
        truths[row.time] = row.truth
        output = monitor.feed(to_sample(row))
        if events is not None:
            events += output.events
        for result in output.results:
            yield result, truths.pop(result.time)


def with_fault(plant, kind, target, size, ramp=0):
    """The fault starts half-way through the first cycle, and grows over `ramp` results."""
    rows = sum(row.truth.cycle == 1 for row in simulate(replace(plant, cycles=1, tail=0)))
    hours = plant.sample / 3600
    fault = Fault(kind, rows // 2 * hours, target, size, ramp * hours)
    return replace(plant, faults=(fault,), cycles=None)


def fixed_limits(pairs):
    """The baseline, beside each pair: duties that differ by over `max_imbalance`, or a pressure
    drop that is half as high again as the first one, once corrected for flow."""
    first = {}
    for result, truth in pairs:
        alarm, read = "imbalance" in result.reasons, result.readings
        for side in ("hot", "cold") if result.k_f else ():
            if read.get(f"{side}_dp") and read.get(f"{side}_flow"):
                drop = read[f"{side}_dp"] / read[f"{side}_flow"] ** 1.8
                alarm |= drop > 1.5 * first.setdefault(side, drop)
        yield result, truth, alarm and "transient" not in result.reasons


class Trial(NamedTuple):
    plant: Plant
    delay: int | None  # results until the cause was named
    last: Result  # at the end of the trial
    truth: Truth
    by_limits: bool  # the baseline raised an alarm, of whatever cause


def trial(plant, cause, length=WITHIN):
    running = (row for row in fixed_limits(watch(plant)) if row[1].faults and row[1].running)
    results, truths, alarms = zip(*islice(running, length), strict=True)
    delay = next((n for n, result in enumerate(results, 1) if cause in result.diagnosis), None)
    return Trial(plant, delay, results[-1], truths[-1], any(alarms))


def blockage_trial(seed, ramp=0, **options):
    plant = random_plant(seed, **options)
    sides = [side for side, stream in plant.streams.items() if not stream.fluid.changes_phase]
    side = sides[seed % len(sides)]
    return trial(with_fault(plant, "blockage", side, 0.25, ramp), "blockage")


def drift_trial(seed, ramp=0, **options):
    plant, rng = random_plant(seed, **options), np.random.default_rng(seed)
    signal = rng.choice([name for name in plant.signals if name.endswith(("_in", "_out"))])
    return trial(with_fault(plant, "drift", str(signal), rng.choice([-2.5, 2.5]), ramp), "sensor")


def leak_trial(seed, ramp=0, **options):
    plant = random_plant(seed, service=TWO_STREAMS[seed % len(TWO_STREAMS)], **options)
    return trial(with_fault(plant, "leak", "", 0.08, ramp), "leak")


def leak_moves_balance(truth):
    """What leaks leaves at the cold outlet's temperature, not the hot one's."""
    t = truth.signals
    return abs(0.08 * (t["cold_out"] - t["hot_out"]) / (t["hot_in"] - t["hot_out"]))


def false_share(seed, wander=False, **options):
    """Results with a fault, all results, and those on which the baseline raised an alarm."""
    plant = random_plant(seed, cycles=2, **options)
    pairs = fixed_limits(watch(plant, wander=wander))
    results, _, alarms = zip(*islice(pairs, MOST_RESULTS), strict=True)
    return sum(bool(FAULTS & set(r.diagnosis)) for r in results), len(results), sum(alarms)


def thickness_misses(seed):
    """In the second half of a cycle: the error, the ± that was stated, and the truth."""
    plant = random_plant(seed, cycles=1, tail=0)
    found = [
        (result.thickness - CONDUCTIVITY * truth.r_f, result.thickness_error, truth.r_f)
        for result, truth in watch(plant, deposit={"conductivity": f"{CONDUCTIVITY} W/mK"})
        if result.thickness is not None and truth.r_f > truth.r_f_limit / 2
    ]
    if not found:
        return None
    error, stated, r_f = found[len(found) // 2]
    return plant, error / (CONDUCTIVITY * r_f), stated / (CONDUCTIVITY * r_f)


def cheapest_trial(seed, **options):
    """Cleaning when told to, against the best time that a search over the truth finds.

    Returns the ratios of their times and of their average costs, and the ratio of costs for
    cleaning at the limit instead; None where it never pays.
    """
    never = Cleaning(at=(9.0, 9.0), after=2.5)
    plant = random_plant(seed, cycles=1, tail=0, start_age=0, cleaning=never, **options)
    plant = replace(plant, data_sheet=replace(plant.data_sheet, knows_last_cleaning=True))
    truths = [row.truth for row in simulate(plant) if row.truth.running]
    hours = np.array([truth.operating_h for truth in truths])
    inlets = [_inlet(plant, side, truths) for side in plant.streams]
    lost = exchanger.steady_state(plant, *inlets, 0.0).duty - [truth.duty for truth in truths]
    energy = np.cumsum(np.diff(hours, prepend=0) * lost) / 1e6  # MWh
    clean = np.mean(lost) + np.mean([truth.duty for truth in truths])
    price, downtime = 40.0, plant.cycle_h / 200
    cleaning = max(0.6 * price * np.interp(plant.cycle_h, hours, energy), 1e-3)
    average = (cleaning + price * (clean * downtime / 1e6 + energy)) / (hours + downtime)
    best = int(average.argmin())
    if best > 0.9 * len(hours):
        return None
    cost = {"energy_price": "40 /MWh", "cleaning": f"{cleaning:e}", "downtime": f"{downtime:e} h"}
    told = (t.operating_h for r, t in watch(plant, cost=cost) if r.time_to_cheapest_h == 0)
    when = next(told, hours[-1])
    due = next((t.operating_h for t in truths if t.r_f >= t.r_f_limit), hours[-1])
    return when / hours[best], *(np.interp([when, due], hours, average) / average[best]).tolist()


def _inlet(plant, side, truths):
    stream = plant.streams[side]
    inlet = np.array([truth.signals[f"{side}_in"] for truth in truths])
    if stream.fluid.changes_phase:
        return exchanger.Inlet(np.ones_like(inlet), inlet)
    flow = np.array([truth.signals[f"{side}_flow"] for truth in truths])
    density = stream.fluid.density(inlet) if stream.by_volume else 1.0
    return exchanger.Inlet(flow * density / stream.design_flow, inlet)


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


def _has_balance(t):
    return "hot_flow" in t.plant.signals and "cold_flow" in t.plant.signals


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
        _named("  with two measured duties", [t for t in trials if _has_balance(t)])
        lists = [(t.plant.faults[0].target, t.last.suspects) for t in trials if t.last.suspects]
        among, first = _count(x in xs for x, xs in lists), _count(x == xs[0] for x, xs in lists)
        print(f"    the thermometer is among the suspects in {among}, and first in {first}")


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
        if sample > 1:  # 70 seconds are less than the outlets take to follow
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
