"""A simulated exchanger that crosses from laminar to turbulent flow, and its R_f error."""

from dataclasses import replace
from itertools import takewhile

import numpy as np
from scipy.optimize import least_squares

from foulwatch.records import Result, iso_time
from foulwatch.replay import replay
from foulwatch.site import parse_site
from foulwatch.thermal.balance import HeatBalance
from foulwatch.thermal.baseline import CleanLaw
from foulwatch_sim import random_plant, simulate, site_document, to_sample, to_yaml
from foulwatch_sim.log_file import write_log


def laminar_plant(seed):
    return random_plant(seed, laminar=True, cycle_h=240, sample=900, cycles=3, start_age=0.0)


def clean_twin(plant):
    """The same exchanger and transmitters, with no deposit."""
    return replace(plant, limit=1e-12, limit_kind="r_f", cycles=1)


def swept(plant):
    """Taken through more than its usual range of loads, with a step about every hour."""
    load = replace(plant.load, step=0.75, steps_per_cycle=200, dips_per_cycle=60)
    return replace(plant, load=load)


def clean_until(plant):
    return plant.start_time + plant.cycle_h * 3600


def write_clean_run(plant, folder):
    """Returns the arguments for `study surface fit`, which writes clean.onnx."""
    (folder / "site.yaml").write_text(to_yaml(site_document(plant)))
    with (folder / "clean.csv").open("w") as stream:
        write_log(clean_twin(plant), stream, lambda rows: None)
    until = iso_time(clean_until(plant))
    files = ["--site", folder / "site.yaml", "--out", folder / "clean.onnx"]
    return [folder / "clean.csv", *files, "--until", until]


def site_with(plant, folder, **clean):
    document = site_document(plant)
    exchanger = document["exchangers"][plant.name]
    exchanger["clean"] = exchanger.get("clean", {}) | clean
    return parse_site(to_yaml(document), folder=folder)


def best_law(plant, folder):
    """The exponent law at its best: all three of its numbers fitted to the same clean run."""
    balance = HeatBalance(site_with(plant, folder).exchangers[plant.name])
    rows = takewhile(lambda row: row.time <= clean_until(plant), simulate(clean_twin(plant)))
    solved = [s for row in rows if hasattr(s := balance.solve(row.readings), "k")]

    def misfit(numbers):
        law = CleanLaw(*numbers)
        return [law.resistance(s.hot_load, s.cold_load) * s.k - 1 for s in solved]

    start, bounds = (plant.k_clean, 0.5, 0.7), ([1, 0, 0], [1e6, 1, 1.5])
    k, share, exponent = least_squares(misfit, start, bounds=bounds, x_scale=start).x.tolist()
    return {"k": f"{k} W/m2K", "hot_share": share, "flow_exponent": exponent}


def later_errors(plant, site):
    """Each result after the clean run's period, with its error in R_f as a share of the limit."""
    rows = list(simulate(plant))
    truth = {row.time: row.truth for row in rows}
    return [
        (result, (result.r_f - truth[result.time].r_f) / truth[result.time].r_f_limit)
        for result in replay(site, ((plant.name, to_sample(row)) for row in rows), None)
        if isinstance(result, Result)
        and result.time > clean_until(plant)
        and result.r_f is not None
    ]


def rms(errors):
    return float(np.sqrt(np.mean([error**2 for _, error in errors])))
