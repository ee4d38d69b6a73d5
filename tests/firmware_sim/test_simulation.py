import math
import subprocess
import sys
from dataclasses import replace
from itertools import islice, pairwise

import numpy as np
import pytest

from foulwatch.site import parse_site
from foulwatch_sim import (
    GRADES,
    LAWS,
    STEADY,
    Cleaning,
    DataSheet,
    Fault,
    Fouling,
    Load,
    mixed_map,
    random_plant,
    simulate,
    site_file,
    sugar_heater,
)
from foulwatch_sim.spec import ARRANGEMENTS


def heater(**fields):
    """Hourly rows of a linear, undisturbed cycle of 100 h."""
    tidy = {"load": STEADY, "fouling": Fouling(scatter=0), "grade": GRADES["exact"]}
    return sugar_heater(**{**tidy, "cycle_h": 100, "sample": 3600, "cycles": 1, **fields})


def rows(**fields):
    return list(simulate(heater(**fields)))


def test_shares_no_physics_with_the_monitor():
    code = (
        "import sys, foulwatch_sim.serving, foulwatch_sim.listing, foulwatch_sim.log_file;"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "foulwatch_sim.exchanger" in loaded
    forbidden = {"foulwatch.thermal", "foulwatch.monitor", "foulwatch.inference"}
    assert not (forbidden | {"scipy", "CoolProp", "ht", "torch"}).intersection(loaded)


def test_a_seed_gives_the_same_rows():
    first, again, other = (list(simulate(random_plant(s, rows_per_cycle=30))) for s in (4, 4, 5))
    assert first == again != other


def test_the_truth_does_not_depend_on_the_sampling():
    coarse, fine = (list(simulate(sugar_heater(sample=s, cycles=1))) for s in (7200, 1800))
    assert [r.truth.r_f for r in coarse] == pytest.approx([r.truth.r_f for r in fine[::4]])


@pytest.mark.parametrize("seed", range(40))
def test_every_plant_of_the_family_is_sound(seed):
    plant = random_plant(seed, rows_per_cycle=60, laminar=seed % 8 == 0)
    exchanger = parse_site(site_file(plant)).exchangers[plant.name]
    assert tuple(exchanger.signals.configured()) == plant.signals
    history = list(simulate(plant))
    assert all(math.isfinite(value) for row in history for value in row.readings.values())
    assert sum(row.truth.cleaned >= 0.5 for row in history) == plant.cycles
    for before, after in pairwise(row.truth for row in history):
        assert after.cycle == before.cycle + bool(after.cleaned)
        assert (after.k_f is not None) == after.running
        if after.time_to_limit_h and not after.cleaned:
            assert after.r_f < after.r_f_limit
            run = after.operating_h - before.operating_h
            assert before.time_to_limit_h - after.time_to_limit_h == pytest.approx(run, abs=1e-6)


def test_the_family_is_wide():
    plants = [random_plant(seed) for seed in range(300)]
    assert {p.fouling.law for p in plants} == set(LAWS)
    assert {p.arrangement for p in plants} == set(ARRANGEMENTS)
    assert len({s.fluid.name for p in plants for s in p.streams.values()}) == 8
    assert min(p.cycle_h for p in plants) < 36 and max(p.cycle_h for p in plants) > 500 * 24
    assert {p.limit_kind for p in plants} == {"r_f", "k_ratio"}
    assert {None, 0.0} < {p.data_sheet.k_error for p in plants}


def test_any_two_of_cycle_sample_and_rows_fix_the_third():
    assert random_plant(1, cycle_h=10, rows_per_cycle=100).sample == 360
    assert random_plant(1, sample=360, rows_per_cycle=100).cycle_h == 10


def test_time_to_the_limit_is_known_even_if_cleaned_first():
    history = rows(cleaning=Cleaning(after=0.6))
    assert history[0].truth.time_to_limit_h == pytest.approx(100)
    assert max(row.truth.operating_h for row in history) == pytest.approx(60)
    assert rows(fouling=Fouling("levelling"))[0].truth.time_to_limit_h is None


def test_a_ratio_limit_is_reached_at_that_ratio():
    truth = rows(limit=0.7, limit_kind="k_ratio")[100].truth
    assert truth.k_f / truth.k_0 == pytest.approx(0.7)


def test_a_partial_cleaning_while_running():
    history = rows(cleaning=Cleaning(partial_chance=1, stop_chance=0), sample=600)
    before, after = next((a.truth, b.truth) for a, b in pairwise(history) if b.truth.cleaned)
    assert all(row.truth.running for row in history)
    assert after.r_f == pytest.approx((1 - after.cleaned) * before.r_f, rel=0.02)
    assert 0.5 <= after.cleaned <= 0.85


def test_a_stop_halts_flow_deposit_and_operating_time():
    history = rows(load=replace(STEADY, stops_per_cycle=4), sample=600)
    stopped = [(a, b) for a, b in pairwise(history) if not (a.truth.running or b.truth.running)]
    assert any(a.truth.operating_h < 90 for a, _ in stopped)
    for before, after in stopped:
        assert after.readings["hot_flow"] == after.readings["cold_dp"] == 0
        assert after.truth.r_f == pytest.approx(before.truth.r_f, rel=0.01)
        assert after.readings["hot_in"] <= before.readings["hot_in"]
    assert history[-1].truth.cycle == 2


def test_outlets_lag_behind_a_step():
    step = (Fault("blockage", 0.0999, "cold", 0.5),)
    outlet = [r.readings["hot_out"] for r in islice(simulate(heater(sample=1, faults=step)), 1000)]
    covered = (outlet[359 + 60] - outlet[359]) / (outlet[-1] - outlet[359])
    assert covered == pytest.approx(1 - math.exp(-1), abs=0.01)


def test_dips_pass():
    load = Load(daily=0, drift=0, step=0, dips_per_cycle=8, inlet_swing=0)
    flow = np.array(
        [r.readings["cold_flow"] for r in rows(load=load, sample=300) if r.truth.running]
    )
    assert 0.01 < (flow < 0.76 * flow.max()).mean() < 0.15


def test_pressure_drop_grows_with_deposit_and_blockage():
    sound, blocked = rows(), rows(faults=(Fault("blockage", 50, "cold", 0.25),))
    assert sound[100].readings["cold_dp"] == pytest.approx(1.25 * sound[0].readings["cold_dp"])
    assert blocked[:50] == sound[:50]
    assert blocked[60].readings["cold_dp"] > 1.6 * sound[60].readings["cold_dp"]
    assert blocked[60].truth.blockage == pytest.approx(blocked[60].truth.k_f / sound[60].truth.k_f)
    assert 0.75 < blocked[60].truth.blockage < 0.85
    assert blocked[60].truth.faults == ("blockage:cold",)


@pytest.mark.parametrize("grade", ["good", "ordinary", "poor"])
def test_biases_lie_within_the_accuracy_that_the_site_file_states(grade):
    used = []
    for seed in range(5):
        plant = sugar_heater(seed=seed, grade=GRADES[grade], sample=60)
        history = list(islice(simulate(plant), 1500))
        for name, signal in parse_site(site_file(plant)).exchangers["phe2"].signals:
            if signal is not None:
                read, true = np.array(
                    [(r.readings[name], r.truth.signals[name]) for r in history]
                ).T
                used.append(abs((read - true).mean()) / signal.accuracy.band(true.mean()))
                assert (read - true).std() > 0
    assert 0.6 < max(used) < 1


def test_transmitter_faults():
    history = rows(
        sample=60,
        grade=GRADES["good"],
        faults=(
            Fault("drift", 10, "hot_out", 2.5, ramp_h=10),
            Fault("out", 1, "cold_flow", end_h=2),
            Fault("frozen", 3, "hot_flow"),
        ),
    )
    errors = [r.readings["hot_out"] - r.truth.signals["hot_out"] for r in history]
    assert [errors[60 * h] for h in (5, 15, 30)] == pytest.approx([0, 1.25, 2.5], abs=0.2)
    assert [n for n, r in enumerate(history) if "cold_flow" not in r.readings] == [*range(60, 120)]
    assert len({r.readings["hot_flow"] for r in history[180:]}) == 1
    assert len({r.readings["hot_flow"] for r in history[:180]}) > 10


def test_an_impossible_fault_is_refused():
    with pytest.raises(ValueError, match="changes phase"):
        random_plant(0, service="condenser", faults=(Fault("leak", 0, size=0.1),))
    with pytest.raises(ValueError, match="one of hot_flow"):
        heater(faults=(Fault("drift", 0, "hot_dp"),))


def test_a_start_in_mid_cycle_agrees_with_the_site_file():
    plant = heater(start_age=0.4)
    first = next(simulate(plant))
    last_cleaned = parse_site(site_file(plant)).exchangers["phe2"].last_cleaned
    assert first.truth.operating_h == pytest.approx((first.time - last_cleaned) / 3600)
    assert 40 < first.truth.operating_h < 45


def test_the_site_file_knows_what_the_data_sheet_does():
    def entry(**sheet):
        return parse_site(site_file(heater(data_sheet=DataSheet(**sheet)))).exchangers["phe2"]

    assert entry(k_error=0.1).clean.k == pytest.approx(2728)
    assert entry(k_error=None).clean.k is None
    assert entry(knows_flow_law=False).clean.hot_share is None
    assert entry(knows_last_cleaning=False).last_cleaned is None


def test_the_live_site_file_has_a_device_for_each_unit():
    plant = heater()
    site = parse_site(site_file(plant, device={"tcp": "127.0.0.1:1"}, registers=mixed_map(plant)))
    meter = site.exchangers["phe2"].signals.hot_flow
    assert (site.devices[meter.device].unit_id, meter.address, meter.order) == (2, 100, "CDAB")
