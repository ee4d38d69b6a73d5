"""The shipped forecast on plants that the model card leaves out, each through the whole monitor.

`python -m foulwatch_export.forecast.trials` takes about three CPU minutes, and needs the `sim`
extra. It shows what the instruments' bias costs, what an oracle would achieve, what `usual_cycle`
is worth, and how the forecast fares on ordinary and untidy plants.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby

import numpy as np
from rich.console import Console

from foulwatch.inference.bundle import Bundle, load_bundle, shipped_folder
from foulwatch.inference.cycle import Curve
from foulwatch.records import Result
from foulwatch.replay import replay
from foulwatch.site import parse_site
from foulwatch_export.evaluation import prognostics
from foulwatch_export.evaluation.card import methods_table
from foulwatch_export.evaluation.cycles import Cycle, first_reaches
from foulwatch_export.evaluation.plants import (
    FIRST_UNSEEN_SEED,
    SCATTERS,
    plant_with_history,
    run_plant,
)
from foulwatch_export.evaluation.prognostics import MONITOR, Measures
from foulwatch_export.tables import show
from foulwatch_sim import GRADES, UNSEEN_LAWS, Plant, PlantLog, simulate, untidy_plant
from foulwatch_sim.ordinary import KINDS, ordinary_plant

_SEEDS = range(FIRST_UNSEEN_SEED, FIRST_UNSEEN_SEED + 24)
_UNBIASED = replace(GRADES["good"], accuracy=(0, 0))
_STATED = {"none": None, "right": 1.0, "3 times too long": 3.0, "3 times too short": 1 / 3}

Groups = Iterator[tuple[str, dict[str, Measures]]]


def _without_bias(bundle: Bundle) -> Groups:
    for name, scatter in SCATTERS.items():
        cycles: list[Cycle] = []
        foreseen: list[Cycle] = []
        for seed in _SEEDS:
            plant = replace(plant_with_history(seed, scatter), grade=_UNBIASED)
            run = run_plant(plant, bundle)
            own = list(run.cycles())[2:]
            levels = {result.seq: truth.r_f / truth.r_f_limit for result, truth in run.judged}
            cycles += own
            foreseen += map(_by_oracle, own, _even_curves(plant)[2:], [levels] * len(own))
        oracle = prognostics.of_cycles(foreseen)[MONITOR]._replace(width=None, held=None)
        yield f"{name}, no bias", prognostics.of_cycles(cycles) | {"oracle": oracle}
        yield "of those, new laws", prognostics.of_cycles(c for c in cycles if c.law in UNSEEN_LAWS)


def _even_curves(plant: Plant) -> list[Curve]:
    """Each cycle's deposit, had its pace not varied within it."""
    even = replace(plant, fouling=replace(plant.fouling, wander=0.0))
    truths = (row.truth for row in simulate(even) if row.truth.running)
    return [
        Curve(*np.array([(truth.operating_h, truth.r_f / truth.r_f_limit) for truth in own]).T)
        for _, own in groupby(truths, lambda truth: truth.cycle)
    ]


def _by_oracle(cycle: Cycle, even: Curve, levels: dict[int, float]) -> Cycle:
    """The oracle knows the law, this cycle's mean pace and the true deposit, but not the future."""
    life_h = first_reaches(even, 1.0) or float(even.hours[-1])
    # The tilt makes it go by the age where the curve is flat.
    tilt = 0.03 / life_h
    now = np.array([levels[result.seq] for result in cycle.results]) + tilt * cycle.ages
    used_h = np.interp(now, np.maximum.accumulate(even.levels) + tilt * even.hours, even.hours)
    told = zip(cycle.results, (life_h - used_h).tolist(), strict=True)
    return replace(cycle, results=[replace(r, time_to_clean_h=hours) for r, hours in told])


def _with_usual_cycle(bundle: Bundle) -> Groups:
    plants = [plant_with_history(seed, 0.1, cycles=1) for seed in _SEEDS]
    for name, factor in _STATED.items():
        runs = (
            run_plant(plant, bundle, usual_h=factor and factor * plant.cycle_h) for plant in plants
        )
        scores = prognostics.of_cycles(cycle for run in runs for cycle in run.cycles())
        yield f"usual_cycle {name}", {MONITOR: scores[MONITOR]} if factor else scores


def _wider_family(bundle: Bundle) -> Groups:
    kinds = [name for name, kind in KINDS.items() if kind.shows_fouling]
    families = {
        "ordinary": (ordinary_plant(kind, _SEEDS[0] + n) for n, kind in enumerate(kinds)),
        "untidy": map(untidy_plant, _SEEDS),
    }
    for name, logs in families.items():
        cycles = [cycle for log in logs for cycle in _true_cycles(log, bundle)]
        yield f"{name}, first", prognostics.of_cycles(c for c in cycles if c.first)
        yield f"{name}, later", prognostics.of_cycles(c for c in cycles if not c.first)


def _true_cycles(log: PlantLog, bundle: Bundle) -> list[Cycle]:
    """The ages are the monitor's operating hours, counted from each true cleaning."""
    records = replay(parse_site(log.site), ((log.name, s) for s in log.samples()), bundle)
    results = [record for record in records if isinstance(record, Result)]
    times, hours = np.array([(result.time, result.operating_h) for result in results]).T
    odometer = np.cumsum(np.clip(np.diff(hours, prepend=0), 0, np.diff(times, prepend=0) / 3600))
    levels = np.asarray(np.interp(times, log.time, log.r_f / log.r_f_limit))
    starts = [0, *np.searchsorted(times, [cleaning.end for cleaning in log.cleanings])]
    cycles: list[Cycle] = []
    for rows in map(slice, starts, [*starts[1:], None]):
        ages = odometer[rows] - (odometer[rows.start] if cycles else 0)
        limit_h = first_reaches(Curve(ages, levels[rows]), 1.0)
        cycles.append(Cycle(log.name, results[rows], ages, limit_h, earlier=tuple(cycles)))
    return cycles


def main() -> None:
    bundle, screen = load_bundle(shipped_folder()), Console(markup=False)
    for trial in (_without_bias, _with_usual_cycle, _wider_family):
        for name, scores in trial(bundle):
            show(screen, [methods_table(name, "", {"": scores})])


if __name__ == "__main__":
    main()
