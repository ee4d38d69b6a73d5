"""Diagnosis through the whole monitor. tests/benchmarks/diagnosis.py measures it on more plants."""

import json
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from foulwatch.monitor import Monitor
from foulwatch.records import Result, Sample
from foulwatch.replay import replay
from foulwatch.site import load_site
from foulwatch.sources.logs import read_log
from foulwatch_sim import GRADES, Fault, Fouling, random_plant, simulate, sugar_heater, to_sample
from foulwatch_sim.spec import DataSheet
from tests.support import trials as bench
from tests.support.common import shared_data
from tests.support.rig import LIMIT, Run, ramp, rig_site
from tests.support.schema import validate
from tests.support.trials import FAULTS, site_of, watch

SEEDS = range(20_000, 20_010)  # neither tuning nor the benchmark uses these
SHORT = {"rows_per_cycle": 240}
DEPOSIT = {"conductivity": "1.2 W/mK", "dangerous_thickness": "0.3 mm"}


def heater(*faults, **fields):
    """Results an hour apart."""
    return sugar_heater(**{"sample": 3600.0, "cycles": 1, "faults": faults, **fields})


def results_of(plant, count=None, events=None, **keys):
    return [result for result, _ in islice(watch(plant, events, **keys), count)]


def faults_in(result):
    return [cause for cause in result.diagnosis if cause in FAULTS]


@pytest.mark.slow
def test_blockages_are_named_and_sized():
    trials = [bench.blockage_trial(seed, **SHORT) for seed in SEEDS]
    sized = [t for t in trials if t.last.blockage]
    assert len(sized) >= 9
    assert all(t.last.blockage == pytest.approx(t.truth.blockage, rel=0.15) for t in sized)


@pytest.mark.slow
def test_drifting_thermometers_are_named():
    trials = [bench.drift_trial(seed, 50, service="water", **SHORT) for seed in SEEDS]
    assert sum(t.plant.faults[0].target in t.last.suspects for t in trials) >= 9


@pytest.mark.slow
def test_leaks_are_named_and_sized():
    trials = [bench.leak_trial(seed, grade="good", **SHORT) for seed in SEEDS]
    visible = [t for t in trials if bench.leak_moves_balance(t.truth) >= 0.03]
    assert len(visible) >= 4
    assert all(t.last.leak_flow == pytest.approx(t.truth.leak, rel=0.15) for t in visible)


@pytest.mark.slow
def test_sound_plants_stay_quiet():
    counts = np.array([bench.false_share(seed, **SHORT) for seed in SEEDS])
    assert counts[:, 0].sum() <= 0.01 * counts[:, 1].sum()


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS[:3])
def test_one_duty_at_the_default_interval_stays_quiet(seed):
    plant = random_plant(seed, service="condenser", cycles=1, sample=60, cycle_h=240)
    assert not any(map(faults_in, results_of(plant, 8000)))


@pytest.mark.parametrize("sample", [1, 86400])
def test_the_spacing_of_results_does_not_matter(sample):
    plant = random_plant(SEEDS[0], sample=sample, rows_per_cycle=400, service="water", lag=2.0)
    for fault, cause in (
        (("blockage", "cold", 0.25), "blockage"),
        (("drift", "hot_out", -2.5), "sensor"),
    ):
        assert bench.trial(bench.with_fault(plant, *fault), cause, thermal_lag="2 s").delay


@pytest.mark.parametrize("kelvin", [3, -3])
@pytest.mark.parametrize("name", ["hot_in", "hot_out", "cold_in", "cold_out"])
@pytest.mark.parametrize("keys", [{}, {"clean": None}], ids=["given", "learned"])
def test_a_thermometer_that_jumps_orders_no_cleaning(keys, name, kelvin):
    run = Run(rig_site(**keys))
    run.feed(ramp(0, 0.65, 130))
    results = run.feed(row | {name: row[name] + kelvin} for row in ramp(0.65, 0.85, 40))
    assert results[-1].diagnosis[0] == "sensor" and name in results[-1].suspects
    assert not run.alarm("clean_due") and not run.kinds("cleaning")
    assert results[-1].r_f_trend == pytest.approx(0.85 * LIMIT, abs=0.1 * LIMIT)
    run.feed(row | {name: row[name] + kelvin} for row in ramp(0.85, 1.2, 70))
    assert run.alarm("clean_due") == ["alarm_raised"]


@pytest.mark.slow
def test_nor_does_it_on_simulated_plants():
    """With a right clean K: one that is off brings the alarm forward by itself."""
    options = {"service": "water", "data_sheet": DataSheet(k_error=0.0), **SHORT}
    runs = [run for seed in SEEDS for _, run in bench.jump_trials(seed, **options)]
    assert len(runs) >= 32
    assert all("sensor" in run[-1].diagnosis and run[-1].cycle == 1 for run in runs)
    assert not any("clean_due" in result.alarms for run in runs for result in run)


def test_fouling_is_named_once_a_cycle_and_casts_no_doubt():
    events = []
    results = results_of(heater(cycles=2), events=events)
    assert {tuple(r.diagnosis) for r in results} == {(), ("fouling",)}
    assert results[5].diagnosis == [] and results[250].diagnosis == ["fouling"]
    assert not any(FAULTS & set(r.forecast_doubt) for r in results)
    assert 2 <= sum(event.kind == "diagnosis" for event in events) <= results[-1].cycle
    points = [z for r in results for z in (r.chart_r_f, r.chart_imbalance, r.chart_cold_dp) if z]
    assert len(points) > 2.5 * len(results) and np.mean(np.abs(points) > 3) < 0.01


def test_the_event_says_what_to_do_and_why():
    events = []
    last = results_of(heater(Fault("blockage", 120, "cold", 0.25)), 200, events)[-1]
    assert last.diagnosis == ["blockage", "fouling"] and "blockage" in last.forecast_doubt
    (event,) = (e for e in events if "blockage" in e.details.get("diagnosis", []))
    validate("event", event.to_message())
    validate("result", last.to_message())
    assert "blocked on the cold side" in event.message and "back-flush" in event.message
    assert event.details["patterns"]["cold_dp"] == "beyond"
    assert event.details["evidence"]["cold_dp"] > 0.25


@pytest.mark.parametrize(
    ("signal", "size"), [("hot_in", 2.5), ("hot_out", 2.5), ("cold_flow", -0.2), ("cold_dp", 0.8)]
)
def test_the_transmitter_is_named(signal, size):
    last = results_of(heater(Fault("drift", 120, signal, size)), 200, deposit=DEPOSIT)[-1]
    assert (last.diagnosis[0], last.suspects[0]) == ("sensor", signal)
    assert last.thickness is None


def test_a_thermometer_that_all_but_crosses_is_among_the_suspects():
    """K is then too wild to tell it from the other thermometers."""
    last = results_of(heater(Fault("drift", 120, "hot_out", -2.5)), 200)[-1]
    assert last.quality != "good" and last.diagnosis[0] == "sensor" and "hot_out" in last.suspects


def test_causes_that_look_alike_are_both_named():
    plant = heater(Fault("leak", 0, "", 0.3), area=15)
    assert set(faults_in(results_of(plant, 40)[-1])) == {"leak", "sensor"}


def test_a_drift_too_slow_for_any_window_is_caught():
    plant = heater(Fault("drift", 40, "hot_in", 2.5, ramp_h=200), sample=400.0)
    last = results_of(plant, 9 * 240)[-1]
    assert last.diagnosis[0] == "sensor" and "hot_in" in last.suspects


@pytest.mark.parametrize(
    "fault",
    [("drift", "hot_out", -2.5), ("blockage", "cold", 0.25), ("blockage", "hot", 0.3)],
    ids=lambda fault: f"{fault[0]} {fault[1]}",
)
def test_a_fault_stands_until_it_is_mended(fault):
    events = []
    plant = heater(Fault(fault[0], 60, *fault[1:], end_h=160), sample=900.0)
    results = results_of(plant, 1000, events)
    assert all(faults_in(result) for result in results[4 * 60 + 70 : 4 * 160])
    assert not any(faults_in(result) for result in results[4 * 160 + 140 :])
    assert any("any more" in event.message for event in events)


@pytest.mark.parametrize("starts", [(60, 220), (220, 60)])
def test_a_second_fault_beside_a_standing_one(starts):
    faults = Fault("drift", starts[0], "hot_in", 2.5), Fault("blockage", starts[1], "cold", 0.25)
    assert {"blockage", "sensor"} <= set(results_of(heater(*faults), 290)[-1].diagnosis)


def test_a_thermometer_that_crosses_the_other_side():
    last = results_of(heater(Fault("drift", 30, "hot_out", -6)), 60)[-1]
    assert last.quality == "bad" and last.diagnosis[0] == "sensor" and "hot_out" in last.suspects


def test_spikes_and_dropouts_are_no_fault():
    plant, rng = heater(grade=GRADES["ordinary"], sample=1800.0), np.random.default_rng(2)
    monitor, results = Monitor(site_of(plant), plant.name), []
    for sample in map(to_sample, simulate(plant)):
        name = rng.choice(list(sample.values))
        if rng.random() < 0.03:
            sample.values[name] *= 1.01 if name.endswith(("_in", "_out")) else 1.5
        elif rng.random() < 0.1:
            del sample.values[name]
        results += monitor.feed(sample).results
    assert not any(map(faults_in, results))


def test_a_restart_changes_nothing():
    plant = heater(Fault("drift", 60, "hot_in", 2.5))
    site = site_of(plant, deposit=DEPOSIT, cost={"energy_price": "40 /MWh", "cleaning": 500})
    steady, restarted = Monitor(site, plant.name), Monitor(site, plant.name)
    for n, row in enumerate(islice(simulate(plant), 240)):
        assert restarted.feed(to_sample(row)) == steady.feed(to_sample(row))
        if n % 7 == 0:
            restarted = Monitor(site, plant.name, state=restarted.snapshot())
    assert len(json.dumps(json.loads(steady.snapshot())["diagnosis"], separators=",:")) < 9000


def test_a_corrected_site_file_is_no_fault():
    plant = heater()
    rows, monitor, results = simulate(plant), Monitor(site_of(plant), plant.name), []
    for row in islice(rows, 120):
        monitor.feed(to_sample(row))
    monitor = Monitor(site_of(replace(plant, area=120)), plant.name, state=monitor.snapshot())
    for row in islice(rows, 100):
        results += monitor.feed(to_sample(row)).results
    assert not any(map(faults_in, results))


def test_wild_readings_give_finite_numbers():
    plant, rng = heater(), np.random.default_rng(3)
    site = site_of(plant, deposit=DEPOSIT, cost={"energy_price": "40 /MWh", "cleaning": 500})
    monitor, gains = Monitor(site, plant.name), {}
    for n, row in enumerate(islice(simulate(replace(plant, cycles=None)), 900)):
        if n % 45 == 0:
            sigmas = {name: 0.006 if name.endswith(("_in", "_out")) else 1 for name in row.readings}
            gains = {name: float(rng.lognormal(0, sigma)) for name, sigma in sigmas.items()}
        values = {name: value * gains[name] for name, value in row.readings.items()}
        for records in monitor.feed(Sample(row.time, values)):
            json.dumps([record.to_message() for record in records], allow_nan=False)
    assert Monitor(site, plant.name, state=monitor.snapshot()).seq == monitor.seq


def test_thickness_and_its_growth():
    pairs = list(watch(heater(fouling=Fouling(scatter=0), sample=1800.0), deposit=DEPOSIT))
    (_, before), (result, truth) = pairs[300], pairs[400]
    rate = 1.2 * (truth.r_f - before.r_f) / (truth.operating_h - before.operating_h)
    assert result.thickness == pytest.approx(1.2 * truth.r_f, rel=0.15)
    assert abs(result.thickness - 1.2 * truth.r_f) < result.thickness_error
    assert result.thickness_rate == pytest.approx(rate, rel=0.15)
    left = (0.3e-3 - 1.2 * truth.r_f) / rate
    assert abs(result.time_to_thickness_h - left) < result.time_to_thickness_error_h < left


def test_a_blockage_is_not_counted_as_deposit():
    plant = heater(Fault("blockage", 150, "cold", 0.25))
    result, truth = list(islice(watch(plant, deposit=DEPOSIT), 210))[-1]
    assert result.r_f > 1.5 * truth.r_f
    assert abs(result.thickness - 1.2 * truth.r_f) < result.thickness_error < 0.4 * result.thickness


def solar_results(name):
    folder = shared_data("solar-plant")
    site = load_site(folder / "site.yaml")
    records = replay(site, read_log(site, [folder / f"out_exp_{name}.csv"]), None)
    return [record for record in records if isinstance(record, Result)]


@pytest.mark.parametrize("name", ["solar_med_20230630", "solar_med_20231106", "hex_20231106"])
def test_the_solar_plants_failing_meter(name):
    results = solar_results(name)
    assert results[-1].diagnosis[0] == "sensor" and results[-1].suspects[0] == "cold_flow"
    assert all(result.diagnosis[0] == "sensor" for result in results if result.diagnosis)


def test_the_solar_plant_while_its_meter_was_sound():
    assert not any(map(faults_in, solar_results("solar_med_20230508")))
