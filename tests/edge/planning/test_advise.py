import json
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from foulwatch.planning.advice.model import Model
from foulwatch.planning.advice.search import advise
from foulwatch.thermal.baseline import CleanLaw
from foulwatch_sim import GRADES, random_plant, sugar_heater
from foulwatch_sim.exchanger import Inlet, steady_state
from tests.support.common import SUGAR_MILL, run_cli
from tests.support.trials import site_of, watch

MILL = SUGAR_MILL / "site.yaml", SUGAR_MILL / "log.csv"


def fitted(plant, results=100):
    pairs = list(islice(watch(plant), results))
    law = CleanLaw(plant.k_clean, plant.hot_share, plant.flow_exponent)
    exchanger = site_of(plant).exchangers[plant.name]
    return Model.of_results(exchanger, [result for result, _ in pairs], law, {}), pairs[-1][1]


@pytest.mark.parametrize("service", ["water", "oil", "air", "condenser", "boiler"])
def test_it_foretells_the_plant_at_other_flows(service):
    plant = random_plant(3, service=service, rows_per_cycle=400, warming_gain=0.0)
    model, truth = fitted(replace(plant, grade=GRADES["good"]))
    loads = [
        1.0 if stream.fluid.changes_phase else load
        for stream, load in ((plant.hot, 0.7), (plant.cold, 1.25))
    ]
    inlets = [
        Inlet(np.array([load]), np.array([truth.signals[f"{side}_in"]]))
        for side, load in zip(plant.streams, loads, strict=True)
    ]
    true, told = steady_state(plant, *inlets, truth.r_f), model.at(*loads)
    assert told.duty == pytest.approx(true.duty[0], rel=0.02)
    span = truth.signals["hot_in"] - truth.signals["cold_in"]
    assert told.hot_out == pytest.approx(true.hot_out[0], abs=0.02 * span)
    assert told.cold_out == pytest.approx(true.cold_out[0], abs=0.02 * span)


def test_pumping_power_is_volume_flow_times_pressure_drop():
    plant = sugar_heater(sample=1800.0)
    model, truth = fitted(replace(plant, hot=replace(plant.hot, dp=2e4)))
    true = sum(
        truth.signals[f"{side}_flow"] * truth.signals[f"{side}_dp"] for side in plant.streams
    )
    assert model.present.pumping == pytest.approx(true, rel=0.03) and not model.assumed_dp


def test_no_setting_in_range_beats_the_best():
    model, _ = fitted(sugar_heater(sample=1800.0))
    required = 1.05 * model.present.duty
    best = advise(model, {"hot": (0.6, 1.5), "cold": (0.3, 1.2)}, required).best
    tried = [
        model.at(*loads)
        for loads in np.random.default_rng(0).uniform((0.6, 0.3), (1.5, 1.2), (3000, 2))
    ]
    assert best.duty >= required
    assert best.kirpichev >= max(s.kirpichev for s in tried if s.duty >= required)


def test_from_a_log_with_a_plot(tmp_path):
    plot = tmp_path / "advice.png"
    options = "--hot-flow", "50..80", "--cold-flow", "80..110 %", "--duty", "1.4 MW"
    done = run_cli("advise", *MILL, *options, "--cold-dp", "0.5 bar", "--plot", plot, "--json")
    found = json.loads(done.stdout)
    assert done.returncode == 0 and plot.read_bytes().startswith(b"\x89PNG")
    assert found["best"]["duty"] == pytest.approx(1.4e6, rel=0.002)
    assert 50 < found["best"]["hot_flow"] < 80 and found["best"]["cold_flow"] == pytest.approx(212)
    assert any("--hot-dp" in caution for caution in found["cautions"])


def test_from_the_stored_state(tmp_path):
    site = tmp_path / "site.yaml"
    site.write_bytes(MILL[0].read_bytes())
    done = run_cli("advise", site)
    assert done.returncode == 1 and "nothing is stored" in done.stderr
    assert run_cli("backfill", site, MILL[1]).returncode == 0
    done = run_cli(
        "advise", site, "--hot-flow", "60 t/h", "--duty", "9 MW", "--plot", tmp_path / "a.svg"
    )
    assert done.returncode == 1 and "no flows in range give 9.00 MW" in done.stdout
    assert "duty ÷ pumping" in done.stdout and "<svg" in (tmp_path / "a.svg").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--hot-flow", "80..50"), "lower end must come first"),
        (("--cold-flow", "0..5 bar"), "no unit of"),
        (("--duty", "1400"), "unit is missing"),
        (("--plot", "site.yaml"), "must end in .png"),
    ],
)
def test_mistakes_are_explained(options, message):
    done = run_cli("advise", *MILL, *options)
    assert done.returncode == 2 and message in done.stderr
