"""The plan in closed loop, made again at each window, against rules that a plant might follow.

    python -m tests.benchmarks.plan_loop [SITES] [FIRST_SEED]

Deposits and duties are the simulator's, at steady flows. The forecast is the shipped network's,
from R_f with a bias, a swing and noise. The rest of the monitor is not run, so neither is its
correction by earlier forecasts. Seeds under 10,000 are for tuning.
"""

import math
import sys
from collections import defaultdict
from functools import cache

import numpy as np

from foulwatch.inference.bundle import load_bundle, shipped_folder
from foulwatch.inference.cycle import EARLIER_POINTS, Curve
from foulwatch.inference.outlook import Situation
from foulwatch.monitor.forecast import Forecast, Outlook, foresee, steadied
from foulwatch.monitor.survey import Seen, Survey, Usual
from foulwatch.monitor.windows import Running
from foulwatch.planning.cleanings.plan import best_schedule, problem_of
from foulwatch.records import Result, iso_time
from foulwatch.site import Site
from foulwatch.thermal.rating import Service
from foulwatch_sim import exchanger, fouling, random_plant, site_document
from foulwatch_sim.chance import log_uniform
from foulwatch_sim.fouling import AGES
from tests.support.plans import NOW

STEP_H, WINDOWS, HORIZON_H, EXCHANGERS, AT_ONCE = 336, 52, 8766, 4, 1
EARLIER = 2  # cycles before the trial, cleaned at the limit
LSTM = load_bundle(shipped_folder()).lstm


class Unit:
    """Its n-th cycle is the same under every policy, for as long as that lets it run."""

    def __init__(self, seed, energy_price):
        rng, self.seed = np.random.default_rng([seed, 0]), seed
        self.plant = plant = random_plant(seed, cycle_h=168 * log_uniform(rng, 12, 52))
        self.downtime_h, self.energy_price = round(log_uniform(rng, 4, 48)), energy_price
        self.errors = (
            rng.normal(0, 0.03),
            log_uniform(rng, 0.003, 0.03),
            log_uniform(rng, 0.005, 0.04),
        )
        self.first_age_h = rng.uniform(0.05, 0.6) * self.limit_h(0)
        self.limit = exchanger.resistance_limit(plant)
        self.levels = np.append(0, np.geomspace(0.01, 100, 80))
        hot, cold = exchanger.usual_inlets(plant)
        state = exchanger.steady_state(plant, hot, cold, self.levels * self.limit)
        self.duties, span = state.duty, plant.hot.inlet - plant.cold.inlet
        rates = [
            float(exchanger.capacity_rate(stream, inlet, outlet)[40])
            for stream, inlet, outlet in (
                (plant.hot, hot, state.hot_out),
                (plant.cold, cold, state.cold_out),
            )
        ]
        rates = [rate if rate < 1e20 else math.inf for rate in rates]
        self.usual = Usual(
            Service.of(*rates, span), *rates, span, state.duty[40], 1 / state.k_f[0], self.limit
        )
        self.deposit, self.seen = cache(self.deposit), cache(self.seen)
        # From cleanings that pay at a third of the limit, to those that never pay.
        self.price = math.ceil(self.run(0, 0, plant.cycle_h)[0] * log_uniform(rng, 0.1, 1.5))

    def deposit(self, cycle):
        rng = np.random.default_rng([self.seed, 1, cycle + EARLIER])
        return fouling.deposit(fouling.next_cycle(self.plant.fouling, rng), rng)

    def limit_h(self, cycle):
        return (fouling.age_at(self.deposit(cycle), 1.0) or 1.5) * self.plant.cycle_h

    def run(self, cycle, first_h, last_h):
        """The money lost between two ages, and whether the limit is passed."""
        ages = np.linspace(first_h, last_h, 60) / self.plant.cycle_h
        levels = np.interp(ages, AGES, self.deposit(cycle))
        lost = self.duties[0] - np.interp(levels, self.levels, self.duties).mean()
        return lost * (last_h - first_h) * self.energy_price / 1e6, levels.max() > 1

    @property
    def cleaning_cost(self):
        return self.price + self.duties[0] * self.downtime_h * self.energy_price / 1e6

    def seen(self, cycle, age_h, points):
        rng, (bias, swing, noise) = (
            np.random.default_rng([self.seed, 2, cycle + EARLIER]),
            self.errors,
        )
        measured = self.deposit(cycle) * (1 + bias)
        measured += swing * np.interp(AGES, AGES[::40], rng.normal(size=41))
        hours = (np.arange(points) + 0.5) / points * age_h
        levels = np.interp(hours / self.plant.cycle_h, AGES, measured)
        return Curve(hours, levels + rng.normal(0, noise, points))

    def survey(self, time, lengths_h, age_h):
        lengths_h = [*map(self.limit_h, range(-EARLIER, 0)), *lengths_h]
        earlier = [self.seen(n, h, EARLIER_POINTS) for n, h in enumerate(lengths_h, -EARLIER)][-6:]
        present = self.seen(len(lengths_h) - EARLIER, age_h, min(int(age_h / 24) + 2, 48))
        level = np.polyfit(present.hours[-8:] - age_h, present.levels[-8:], 1)[1]
        outlook = foresee(Situation(present, earlier), LSTM) if level < 0.99 else "due"
        made = steadied(outlook) if isinstance(outlook, Outlook) else Forecast(outlook)
        result = Result(time, 1, "", r_f_trend=level * self.limit, operating_h=age_h)
        result.forecast, *hours = made
        if made.hours or outlook == "due":
            hours = [max(h - (age_h - present.hours[-1]), 0.1 * h) if h else 0.0 for h in hours]
        result.time_to_clean_h, result.time_to_clean_low_h, result.time_to_clean_high_h = hours
        cycles = [Seen(curve, True) for curve in earlier]
        return Survey(result, Seen(present, True), cycles, Running(), self.usual)

    def calendar_costs(self):
        """For each interval in windows: the true cost an hour, and the share of cycles that pass
        the limit. They come from 20 other cycles of this very exchanger, which no plant has."""
        table = []
        for windows in range(1, 40):
            runs = [self.run(1000 + n, 0, windows * STEP_H - self.downtime_h) for n in range(20)]
            lost, passed = np.mean(runs, axis=0)
            table.append(((lost + self.cleaning_cost) / (windows * STEP_H), passed))
        return np.array(table)

    def with_hindsight(self):
        """The cost, cleanings and limits passed of the cheapest schedule that passes the fewest.
        It knows every deposit and the trial's end, and has a crew to itself: none can beat it."""

        @cache
        def run(cycle, windows):
            first_h, out_h = (0.0, self.downtime_h) if cycle else (self.first_age_h, 0)
            return self.run(cycle, first_h, first_h + windows * STEP_H - out_h)

        @cache
        def best(cycle, start):
            options = []
            for end in range(start + bool(cycle), WINDOWS + 1):
                lost, is_past = run(cycle, end - start)
                passed, cost, count = best(cycle + 1, end) if end < WINDOWS else (0, 0.0, 0)
                cost += lost + self.cleaning_cost * (end < WINDOWS)
                options.append((passed + int(is_past), cost, count + (end < WINDOWS)))
            return min(options)

        passed, cost, cleanings = best(0, 0)
        return cost, cleanings, passed


def site_of(units):
    exchangers = {}
    for name, unit in units.items():
        (keys,) = site_document(unit.plant)["exchangers"].values()
        exchangers[name] = keys | {
            "cost": {
                "energy_price": f"{unit.energy_price} EUR/MWh",
                "cleaning": f"{unit.price} EUR",
                "downtime": f"{unit.downtime_h} h",
            }
        }
    windows = {"from": iso_time(NOW), "every": f"{STEP_H} h"}
    document = {"version": 1, "site": "s", "maintenance": {"windows": windows, "at_once": AT_ONCE}}
    return Site.model_validate(document | {"exchangers": exchangers})


def operate(units, choose):
    """The cost, the cleanings and the limits passed. `choose` names those to clean in a window."""
    ages, lengths = {n: unit.first_age_h for n, unit in units.items()}, {n: [] for n in units}
    cost, passed = 0.0, set()
    for window in range(WINDOWS):
        time = NOW + 3600 * STEP_H * window
        chosen = choose(
            window, lambda name, t=time: units[name].survey(t, lengths[name], ages[name])
        )
        assert len(chosen) <= AT_ONCE
        for name, unit in units.items():
            hours = STEP_H
            if name in chosen:
                lengths[name].append(ages[name])
                ages[name], hours, cost = 0.0, hours - unit.downtime_h, cost + unit.cleaning_cost
            lost, is_past = unit.run(len(lengths[name]), ages[name], ages[name] + hours)
            ages[name], cost = ages[name] + hours, cost + lost
            passed |= {(name, len(lengths[name]))} if is_past else set()
    return cost, sum(map(len, lengths.values())), len(passed)


def by_plan(units):
    site = site_of(units)

    def choose(window, survey):
        surveys = {name: survey(name) for name in units}
        problem = problem_of(site, surveys, NOW + 3600 * STEP_H * window, 3600 * HORIZON_H)
        return [name for name, slots in best_schedule(problem).schedule.items() if 0 in slots]

    return choose


def before_the_limit(units, field):
    """Each in the last window before its forecast, and earlier where the crew would be taken."""

    def choose(_, survey):
        hours = {name: getattr(survey(name).result, field) for name in units}
        due = sorted((left, name) for name, left in hours.items() if left is not None)
        is_needed = any(left // STEP_H <= n // AT_ONCE for n, (left, _) in enumerate(due))
        return [name for _, name in due[:AT_ONCE]] if is_needed else []

    return choose


def by_calendar(units, intervals):
    """Booked ahead. Where a window is taken, it has the last free one before, or else the next."""
    booked = defaultdict(list)
    for name in sorted(units, key=intervals.get):
        last, interval = -round(units[name].first_age_h / STEP_H), intervals[name]
        while last + interval < WINDOWS:
            free = [w for w in range(max(last + 1, 0), 9 * WINDOWS) if len(booked[w]) < AT_ONCE]
            last = max((w for w in free if w <= last + interval), default=free[0])
            booked[last].append(name)
    return lambda window, _: booked[window]


def first_intervals(units):
    """The calendar that `foulwatch plan` names as the best on the first day, in windows."""
    surveys = {name: unit.survey(NOW, [], unit.first_age_h) for name, unit in units.items()}
    problem = problem_of(site_of(units), surveys, NOW, 3600 * STEP_H * WINDOWS)
    _, intervals = problem.by_calendar(problem.money(problem.at_the_limit()))
    return {n: round(min(s / 3600 / STEP_H, 2 * WINDOWS)) for n, s in intervals.items()}


def cheapest(table, most_passed, least=1):
    allowed = table[:, 1] <= max(most_passed, table[least - 1, 1])
    return int(np.where(allowed, table[:, 0], math.inf)[least - 1 :].argmin()) + least


def trial(seed):
    price = round(np.random.default_rng(seed).uniform(20, 60))
    units = {f"e{n}": Unit(10 * seed + n, price) for n in range(EXCHANGERS)}
    tables = {name: unit.calendar_costs() for name, unit in units.items()}
    common = cheapest(np.mean(list(tables.values()), axis=0), 0.1, EXCHANGERS // AT_ONCE)
    policies = {
        "the plan": by_plan(units),
        "last window with 90 % odds": before_the_limit(units, "time_to_clean_low_h"),
        "last window before the median": before_the_limit(units, "time_to_clean_h"),
        "one interval for the site": by_calendar(units, dict.fromkeys(units, common)),
        "an interval each, from the record": by_calendar(units, first_intervals(units)),
        "an interval each, from the truth": by_calendar(
            units, {name: cheapest(table, 0.1) for name, table in tables.items()}
        ),
    }
    figures = {name: operate(units, choose) for name, choose in policies.items()}
    return figures | {"hindsight": np.sum([u.with_hindsight() for u in units.values()], axis=0)}


def main(sites=50, first_seed=200_000):
    trials = [trial(seed) for seed in range(first_seed, first_seed + sites)]
    own = np.array([each["the plan"] for each in trials])
    print("| Policy | The plan saves: mean of sites | in all | Cleanings | Limits passed |")
    for name in trials[0]:
        figures = np.array([each[name] for each in trials])
        savings, (cost, cleanings, passed) = 1 - own[:, 0] / figures[:, 0], figures.sum(axis=0)
        print(
            f"| {name} | {savings.mean():.1%} ± {savings.std() / math.sqrt(sites):.1%} | "
            f"{1 - own[:, 0].sum() / cost:.1%} | {cleanings:.0f} | {passed:.0f} |"
        )
    least = np.array([each["hindsight"][0] for each in trials])
    for name in trials[0]:
        savings = 1 - least / np.array([each[name][0] for each in trials])
        print(f"Hindsight saves {savings.mean():.1%} on {name}.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
