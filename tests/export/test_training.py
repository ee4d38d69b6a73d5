import csv
import json
import math

import numpy as np
import pytest
import torch

from foulwatch.errors import FoulwatchError, InputError
from foulwatch.inference import registry
from foulwatch.inference.bundle import load_bundle
from foulwatch.records import Result, iso_time
from foulwatch.replay import replay
from foulwatch.site import load_site
from foulwatch.site.load import parse_site
from foulwatch.sources.logs import read_log
from foulwatch_export import build, coefficient, listening
from foulwatch_export.evaluation.forecasts import Score
from foulwatch_export.evaluation.history import read_history
from foulwatch_export.forecast import network, plants, tuning
from foulwatch_export.onnx_export import check_parity, load_weights
from foulwatch_export.packing import read_packed
from foulwatch_export.reference import recipe
from foulwatch_export.reference.sugar_mill import sugar_mill
from foulwatch_export.reference.table import measured_cycle, reference_points
from foulwatch_sim import Fouling, simulate, site_file, sugar_heater, to_sample
from foulwatch_sim.log_file import write_log
from foulwatch_sim.ordinary import ordinary_plant
from tests.support.common import SUGAR_MILL, run_cli
from tests.support.models import shipped

pytestmark = pytest.mark.slow


def test_the_build_is_repeatable_and_can_keep_one_network(tmp_path, monkeypatch):
    monkeypatch.setattr(network, "EXAMPLES", 600)
    monkeypatch.setattr(listening, "ORDINARY_PLANTS", 0)
    monkeypatch.setattr(listening, "UNTIDY_PLANTS", 1)
    monkeypatch.setattr(coefficient, "train", None)
    for name in "ab":
        build.build(tmp_path / name, build.Part.LSTM)
    first, second = (load_bundle(tmp_path / name) for name in "ab")
    assert first.id == second.id != shipped().id
    assert first.manifest.ffnn == shipped().manifest.ffnn


def test_the_shipped_lstm_equals_pytorch_and_a_change_is_caught():
    model, lstm = read_packed(shipped().folder, "lstm").model, network.ForecastNetwork()
    load_weights(lstm, model)
    examples = network.family_examples(5, 64).as_input()
    check_parity(lstm, model, examples)
    with torch.no_grad():
        lstm.lstm.weight_hh_l0 *= 1.01
    with pytest.raises(FoulwatchError, match="differs from PyTorch"):
        check_parity(lstm, model, examples)


def test_every_example_of_the_family_is_usable():
    examples = network.family_examples(7, 2000)
    assert examples.as_input().isfinite().all() and not examples.log_left.isnan().any()
    never = examples.log_left.isinf()
    assert (never.all(1) == never.any(1)).all() and 0.03 < never.float().mean() < 0.3


def test_a_whole_plant_gives_examples_with_the_time_truly_left():
    log = ordinary_plant("seasons", 3, short=True)
    heard = list(listening.listen(parse_site(log.site), log.name, log.samples()))
    examples = list(plants.examples_of(log, heard))
    # Without an earlier cycle the unit is the age, so age and time left add up to the life.
    ages = sorted({row.lstm["end_h"] for row in heard if row.lstm and row.result.cycle == 1})
    life_h = (log.time[np.argmax(log.r_f >= log.r_f_limit)] - log.time[0]) / 3600
    assert len(examples) >= 8
    for example in examples[2:8]:
        age = life_h / (1 + math.exp(example.log_left[1]))
        assert min(abs(age - known) for known in ages) < 0.01 * life_h


def write_ageing_log(plant, path):
    """Each cycle runs a third quicker than the one before, which no shipped plant has taught."""
    with path.open("w") as log:
        write_log(plant, log, lambda rows: None)
    rows, time = list(csv.DictReader(path.read_text().splitlines())), plant.start_time
    with path.open("w") as log:
        writer = csv.DictWriter(log, rows[0])
        writer.writeheader()
        for row in rows:
            writer.writerow(row | {"time": iso_time(round(time))})
            time += plant.sample * 0.67 ** (int(row["true_cycle"]) - 1)


def test_tuning_learns_a_plants_own_habit(tmp_path):
    habit = Fouling("accelerating", bend=1.0, induction=0.55, scatter=0.03)
    plant = sugar_heater(sample=43_200, cycle_h=1248, cycles=6, fouling=habit)
    (tmp_path / "site.yaml").write_text(site_file(plant))
    write_ageing_log(plant, tmp_path / "log.csv")
    done = run_cli("train", "site.yaml", "log.csv", "--json", cwd=tmp_path)
    verdict = json.loads(done.stdout)
    assert verdict["held_back"] == ["phe2, cycle 5", "phe2, cycle 6"]
    assert len(verdict["learned"]) == 4 and "Learning from 4 cycles" in done.stderr
    assert verdict["better"] and verdict["tuned"]["monitor"] < verdict["shipped"]["monitor"]
    assert registry.install(tmp_path / "state", tmp_path / "tuned").id == verdict["models"]
    again = run_cli("train", "site.yaml", "log.csv", cwd=tmp_path)
    assert again.returncode == 2 and "holds a bundle already" in again.stderr


def test_one_cycle_is_too_few_to_tune_on():
    plant = sugar_heater(sample=10_800, cycles=1)
    log = [(plant.name, to_sample(row)) for row in simulate(plant)]
    with pytest.raises(InputError, match="1 finished cycle;"):
        tuning.split(read_history(parse_site(site_file(plant)), log, shipped()))


@pytest.mark.parametrize(
    ("error", "held", "rule", "better"),
    [
        (0.1, 0.7, 0.3, True),
        (0.198, 0.8, 0.3, False),
        (0.1, 0.3, 0.3, False),
        (0.1, 0.7, 0.09, False),
    ],
)
def test_the_verdict_wants_a_clear_gain_an_honest_interval_and_to_beat_the_rule(
    error, held, rule, better
):
    base = Score(8, 0.2, 0.3, 0.3, 0.67, 0.8, 0, rule)
    assert tuning.Verdict(base, base._replace(monitor=error, interval_held=held)).better == better


@pytest.fixture(scope="module")
def mill():
    site = load_site(SUGAR_MILL / "site.yaml")
    return site, list(read_log(site, [SUGAR_MILL / "log.csv"]))


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return recipe.train_reference(sugar_mill(), tmp_path_factory.mktemp("reference"))


def test_the_built_in_measurements_are_those_of_the_example(mill):
    built_in, logged = sugar_mill(), measured_cycle(mill[0], "phe2", mill[1])
    assert list(built_in.hours) == logged.hours
    for name, values in logged.signals.items():
        assert built_in.signals[name] == pytest.approx(values)
    for key in ("area", "trust", "hot", "cold", "clean", "limit"):
        assert getattr(built_in.exchanger, key) == getattr(logged.exchanger, key)


def test_the_reference_data_set_is_as_published():
    points = reference_points(sugar_mill(), np.random.default_rng(0))
    assert len(points) == 216
    assert 0.11 < max(abs(point.k_f / point.k_f_balance - 1) for point in points) <= 0.12
    rises = np.interp(np.arange(96, 312), sugar_mill().hours, [5, 4, 5.5, 5, 4.3])
    varied = [point.features["cold_rise"] for point in points] / rises
    assert 0.04 < np.abs(varied - 1).max() <= 0.05


def test_the_reference_networks_reach_the_published_fit(reference):
    random, by_time = reference.scores.values()
    assert random[recipe.LEAST_SQUARES].r2 >= 0.9981
    assert random[recipe.LSTM].r2 >= 0.9408
    assert by_time.keys() == recipe.PUBLISHED_R2.keys()
    assert by_time[recipe.LSTM].rmse > 3 * random[recipe.LSTM].rmse


@pytest.mark.parametrize("backend", ["onnxruntime", "numpy"])
def test_the_monitor_runs_the_reference_bundle(reference, mill, tmp_path, backend):
    bundle = registry.install(tmp_path, reference.bundle.folder, backend)
    results = [record for record in replay(*mill, bundle) if isinstance(record, Result)]
    for result in results:
        assert result.k_f_source == "ffnn"
        assert result.k_f == pytest.approx(result.k_f_balance, rel=0.02)
    for result in results[1:-1]:
        assert result.forecast == "lstm"
        assert math.isclose(result.time_to_clean_h, 312 - result.operating_h, abs_tol=25)


def test_on_another_exchanger_the_reference_bundle_stands_aside(reference):
    plant = sugar_heater(sample=21_600, cycles=0, tail=0.7, area=40)
    log = [(plant.name, to_sample(row)) for row in simulate(plant)]
    *_, last = (
        record
        for record in replay(parse_site(site_file(plant)), log, reference.bundle)
        if isinstance(record, Result)
    )
    assert (last.k_f_source, last.forecast) == ("balance", "trend")
