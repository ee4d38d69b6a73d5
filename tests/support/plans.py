"""Sites whose deposits grow in straight lines, and every schedule that they allow."""

import itertools
import random
from dataclasses import dataclass, field

import numpy as np
from ht import effectiveness_from_NTU

from foulwatch.inference.cycle import Curve
from foulwatch.monitor.survey import Seen, Survey, Usual
from foulwatch.monitor.windows import Running
from foulwatch.planning.cleanings.plan import problem_of
from foulwatch.records import BALANCE_SIGNALS, Result, iso_time
from foulwatch.site import Site
from foulwatch.thermal.rating import Service

NOW, DAY = 1_798_761_600.0, 86400.0  # 2027-01-01, a Friday
K_CLEAN, LIMIT, COLD_RATE, COLD_IN, PRICE = 500.0, 1e-3, 1.5e5, 320.0, 30.0
WEEKLY = {"from": "2027-01-02", "every": "1 week"}


@dataclass
class Unit:
    cycle_d: float = 100.0
    level: float = 0.5
    width: float = 1.2  # of the forecast: its median over its lower end
    cleaning: float | None = None
    downtime_d: float = 0.0
    area: float = 300.0
    hot_rate: float = 1e5
    hot_in: float = 450.0
    feeds: dict = field(default_factory=dict)  # by side

    def conductance(self, level):
        least, most = sorted((self.hot_rate, COLD_RATE))
        ntu = self.area / (1 / K_CLEAN + level * LIMIT) / least
        return least * effectiveness_from_NTU(ntu, least / most, "counterflow")


def steady(units, conductances):
    """Each one's duty and span, by passing the streams on until they settle."""
    inlets = {name: {"hot": unit.hot_in, "cold": COLD_IN} for name, unit in units.items()}
    for _ in range(60 if any("hot" in unit.feeds for unit in units.values()) else 1):
        found = {}
        for name, unit in units.items():
            span = inlets[name]["hot"] - inlets[name]["cold"]
            found[name] = duty, _ = conductances[name] * span, span
            for side, fed in unit.feeds.items():
                change = duty / COLD_RATE if side == "cold" else -duty / unit.hot_rate
                inlets[fed][side] = inlets[name][side] + change
    return found


def site_of(units, **maintenance):
    def keys(unit):
        sides = {
            side: {"fluid": "water", "design_flow": "30 kg/s", "feeds": unit.feeds.get(side, ())}
            for side in ("hot", "cold")
        }
        cost = {"energy_price": f"{PRICE} EUR/MWh", "cleaning": f"{unit.cleaning} EUR"}
        return {
            **sides,
            "area": f"{unit.area} m2",
            "limit": {"r_f": f"{LIMIT} m2K/W"},
            "signals": {n: {"unit": "kg/s" if "flow" in n else "K"} for n in BALANCE_SIGNALS},
            "cost": cost | {"downtime": f"{unit.downtime_d} d"} if unit.cleaning else None,
        }

    exchangers = {name: keys(unit) for name, unit in units.items()}
    document = {"version": 1, "site": "plant", "maintenance": maintenance or None}
    return Site.model_validate(document | {"exchangers": exchangers})


def surveys_of(units):
    surveys = {}
    now = steady(units, {name: unit.conductance(unit.level) for name, unit in units.items()})
    for name, unit in units.items():
        age_h, left_h = 24 * unit.cycle_d * unit.level, 24 * unit.cycle_d * max(1 - unit.level, 0)
        result = Result(
            NOW, 1, name, r_f_trend=unit.level * LIMIT, operating_h=age_h, time_to_clean_h=left_h,
            time_to_clean_low_h=left_h / unit.width, time_to_clean_high_h=left_h * unit.width,
            forecast="lstm" if left_h else "due",
        )  # fmt: skip
        shares, (duty, span) = np.linspace(0, 1, 20), now[name]
        service = Service.of(unit.hot_rate, COLD_RATE, span)
        usual = Usual(service, unit.hot_rate, COLD_RATE, span, duty, 1 / K_CLEAN, LIMIT)
        earlier = [Seen(Curve(24 * unit.cycle_d * shares, shares), True)]
        present = Seen(Curve(age_h * shares, unit.level * shares), True)
        surveys[name] = Survey(result, present, earlier, Running(), usual)
    return surveys


def random_units(rng, count, cycles_d, series=False, priced=1.0):
    names = [f"e{n}" for n in range(count)]
    units = {
        name: Unit(
            rng.uniform(*cycles_d), rng.uniform(0.05, 0.9), rng.uniform(1.05, 1.5),
            round(10 ** rng.uniform(3, 4.5)) if rng.random() < priced else None,
            rng.choice((0, 1, 3)), rng.uniform(150, 600), rng.uniform(6e4, 2e5),
            420 + 50 * (n % 5) + rng.uniform(0, 30),
        )
        for n, name in enumerate(names)
    }  # fmt: skip
    for unit in units.values():  # a site file gives the downtime with the prices
        unit.downtime_d *= bool(unit.cleaning)
    for n, (name, fed) in enumerate(itertools.pairwise(names)):
        if series and n % 5 != 4:
            units[name].feeds["cold"] = fed
    if series and rng.random() < 0.4:  # one hot stream runs back through the first two
        units["e1"].feeds["hot"], units["e0"].hot_rate = "e0", units["e1"].hot_rate
    return units


def small_problem(seed, series=False, priced=1.0):
    """Two or three exchangers, and few enough windows to try every schedule."""
    rng = random.Random(seed)
    count = rng.choice((2, 3))
    units = random_units(rng, count, (70, 300), series, priced)
    days = sorted(rng.sample(range(2, 175), 6 if count == 2 else 4))
    rules = rng.choice([{}, {"at_once": 1}, {"at_once": 2}, {"never_together": [["e0", "e1"]]}])
    site = site_of(units, windows=[iso_time(NOW + day * DAY) for day in days], **rules)
    return problem_of(site, surveys_of(units), NOW, 180 * DAY), units, rules


def breaks_rules(times, units, at_once=None, never_together=()):
    """`times` has each exchanger's cleanings."""
    for moment in set(itertools.chain(*times.values())):
        out = [
            name
            for name, own in times.items()
            for time in own
            if time == moment or time < moment < time + DAY * units[name].downtime_d
        ]
        if len(out) > min(at_once or len(out), len(set(out))):
            return True
        if any(len(set(group) & set(out)) > 1 for group in never_together):
            return True
    return False


def rank(problem, schedule):
    """The plan's aims, in order."""
    unpriced = [schedule[name] for name, own in problem.runs.items() if own.price is None]
    early = sum(problem.slots.times.size - slot for slots in unpriced for slot in slots)
    cost = problem.costs(schedule).total
    return round(problem.overrun(schedule), 5), sum(map(len, unpriced)), round(cost, 2), early


def brute_force(problem, units, rules):
    slots = range(problem.slots.times.size)
    subsets = [list(c) for n in range(len(slots) + 1) for c in itertools.combinations(slots, n)]
    times = problem.slots.times.tolist()
    overruns = {
        name: [own.overrun[own.path(subset)].sum() for subset in subsets]
        for name, own in problem.runs.items()
    }
    allowed = []
    for choice in itertools.product(range(len(subsets)), repeat=len(units)):
        schedule = {name: subsets[n] for name, n in zip(units, choice, strict=True)}
        if not breaks_rules({n: [times[s] for s in schedule[n]] for n in units}, units, **rules):
            overrun = sum(overruns[name][n] for name, n in zip(units, choice, strict=True))
            allowed.append((overrun, schedule))
    least = min(overrun for overrun, _ in allowed)
    return min(rank(problem, schedule) for overrun, schedule in allowed if overrun < least + 1e-4)
