"""Simulated plants run through the monitor and judged by their truth, for tests and benchmarks."""

import math
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from foulwatch.monitor import Monitor
from foulwatch.records import Result, Sample
from foulwatch.site import parse_site
from foulwatch_sim import (
    Cleaning,
    Fault,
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


def trial(plant, cause, **keys):
    running = (
        row for row in fixed_limits(watch(plant, **keys)) if row[1].faults and row[1].running
    )
    results, truths, alarms = zip(*islice(running, WITHIN), strict=True)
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


def jump_trials(seed, **options):
    """At 65 % of the limit, each thermometer in turn jumps by 3 K, up and down. For each, the
    results until the true deposit is at 80 %, or 45 of them. Nothing if that comes too soon."""
    plant = random_plant(seed, cycles=1, tail=0, **options)
    site, rows = site_of(plant), list(simulate(plant))
    used = [row.truth.r_f / row.truth.r_f_limit for row in rows]
    start, end = (next((n for n, x in enumerate(used) if x >= level), 0) for level in (0.65, 0.8))
    monitor = Monitor(site, plant.name)
    monitor.feed_all(map(to_sample, rows[:start]))
    if start < 20 or end < start + 20 or "clean_due" in monitor.alarms:
        return
    for name in (name for name in plant.signals if name.endswith(("_in", "_out"))):
        for kelvin in (3, -3):
            samples = [
                Sample(row.time, row.readings | {name: row.readings[name] + kelvin})
                for row in rows[start:end][:45]
            ]
            outputs = Monitor(site, plant.name, state=monitor.snapshot()).feed_all(samples)
            yield plant, [result for output in outputs for result in output.results]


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
