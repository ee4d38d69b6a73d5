import math
import random

import pytest

from foulwatch.monitor import Monitor
from foulwatch.records import BALANCE_SIGNALS, Sample
from tests.support.rig import LIMIT, START, STOPPED, Run, lagged, ramp, rig_site, steady, true_k


def without(row, *names):
    return {name: value for name, value in row.items() if name not in names}


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        (STOPPED, "stopped"),
        (steady(0) | {"hot_flow": -5.0}, "reversed_flow:hot_flow"),
        (steady(0) | {"cold_out": 365.0}, "temperature_cross"),
        (steady(0) | {"cold_flow": 5.0}, "imbalance"),
        (steady(0) | {"hot_out": 359.9, "cold_out": 300.1}, "small_temperature_change"),
        (without(steady(0), "hot_in", "cold_out"), "missing:hot_in"),
        ({}, "missing:cold_flow"),
    ],
)
def test_a_bad_result_has_a_reason_and_no_number(row, reason):
    run = Run(spacing=3600)
    result = run.feed([steady(0)] * 5 + [row] * 2)[-1]
    assert (result.quality, result.k_f, result.r_f, result.k_f_source) == ("bad", None, None, None)
    assert reason in result.reasons


@pytest.mark.parametrize("name", BALANCE_SIGNALS)
def test_one_missing_signal_is_inferred(name):
    results = Run().feed([steady(0.5)] * 20 + [steady(0.5) | {name: math.nan}] * 20)[20:]
    assert {(r.quality, *r.reasons) for r in results} == {("uncertain", f"missing:{name}")}
    assert [r.k_f for r in results] == pytest.approx([true_k(0.5)] * 20, rel=0.03)


@pytest.mark.parametrize(("lost", "quality"), [("hot_flow", "bad"), ("cold_flow", "uncertain")])
def test_a_signal_is_not_inferred_from_a_meter_that_has_failed(lost, quality):
    failing = steady(0.5) | {"cold_flow": 8.0}
    results = Run().feed([steady(0.5)] * 50 + [failing] * 20 + [without(failing, lost)] * 20)
    assert {r.quality for r in results[-20:]} == {quality}


def test_the_cause_of_a_missing_signal_is_given():
    monitor = Monitor(rig_site(), "hx")
    monitor.feed(Sample(START, without(steady(0), "hot_out"), {"hot_out": "timeout"}))
    assert monitor.flush().results[0].reasons == ["missing:hot_out", "timeout:hot_out"]


def test_a_trusted_side_is_not_doubted_for_the_other_meter():
    (result,) = Run(rig_site(trust="cold")).feed([steady(0.5) | {"hot_flow": 5.0}])
    assert (result.quality, result.r_f) == ("good", pytest.approx(0.5 * LIMIT, rel=0.1))


@pytest.mark.parametrize("trust", ["both", "cold"])
@pytest.mark.parametrize("load", [{"hot": 0.6}, {"cold": 1.4}, {"hot": 0.6, "cold": 0.6}])
@pytest.mark.parametrize("spacing", [5, 60])
def test_a_transient_is_published_and_kept_out_of_the_trend(load, spacing, trust):
    rows = [steady(0.5)] * 200 + [steady(0.5, **load)] * (1500 // spacing)
    run = Run(rig_site(f"{spacing} s", trust=trust), spacing)
    results = run.feed(lagged(rows, spacing, 120))[200:]
    if trust == "both" or "cold" in load:
        assert results[0].quality == "uncertain" and results[0].k_f
        assert "transient" in results[0].reasons
    assert results[-1].quality == "good"
    good = [r.k_f * (1 / r.k_0 + 0.5 * LIMIT) for r in results if r.quality == "good"]
    assert good == pytest.approx([1] * len(good), rel=0.04)
    assert [r.r_f_trend / LIMIT for r in results] == pytest.approx([0.5] * len(results), abs=0.12)


@pytest.mark.parametrize("trust", ["both", "hot"])
@pytest.mark.parametrize("stop", [0, 30])
def test_no_result_is_good_while_the_outlets_settle_after_a_cleaning(trust, stop):
    rows = [*[steady(1)] * 100, *[STOPPED] * stop, *[steady(0)] * 20]
    results = Run(rig_site("60 s", trust=trust), spacing=60).feed(lagged(rows, 60, 120))[-20:]
    good = [r.k_f for r in results if r.quality == "good"]
    assert len(good) > 5
    assert good == pytest.approx([true_k(0)] * len(good), rel=0.08)


def test_a_load_that_leaves_no_trace_of_lag_is_no_transient():
    draw = random.Random(2).uniform
    rows = [steady(0.5, draw(0.7, 1.2), draw(0.7, 1.2)) for _ in range(300)]
    results = Run(spacing=60).feed(rows)
    assert sum(r.quality == "good" for r in results) > 290


def test_a_new_imbalance_does_not_move_the_trend():
    run = Run()
    run.feed(ramp(0, 0.8, 300))
    results = run.feed([steady(0.8) | {"cold_flow": 14.0}] * 20)
    assert all(r.reasons[-1] == "imbalance" and r.r_f_trend < 0.85 * LIMIT for r in results)
    assert "imbalance" in results[-1].forecast_doubt


@pytest.mark.parametrize("name", ["hot_flow", "cold_out"])
def test_a_frozen_transmitter_is_flagged_and_inferred(name):
    draw, run = random.Random(3).gauss, Run(noise=0)
    rows = [{n: v + draw(0, 0.04) for n, v in row.items()} for row in ramp(0, 0.5, 130)]
    results = run.feed([*rows[:60], *(row | {name: rows[59][name]} for row in rows[60:120])])
    assert results[-1].reasons == [f"missing:{name}", f"frozen:{name}"]
    assert results[-1].k_f == pytest.approx(true_k(0.46), rel=0.02)
    assert run.feed(rows[120:])[-1].quality == "good"
    assert run.alarm(f"frozen:{name}") == ["alarm_raised", "alarm_cleared"]


def test_a_smooth_signal_is_frozen_when_the_balance_says_that_it_moved():
    rows = ramp(0, 0.9, 300)
    held = {"hot_out": rows[49]["hot_out"]}
    results = Run(noise=0).feed([*rows[:50], *(row | held for row in rows[50:])])
    assert results[-1].reasons == ["missing:hot_out", "frozen:hot_out"]


@pytest.mark.parametrize("step", [0.1, 0.5])
def test_a_coarse_sensor_on_a_steady_process_is_not_frozen(step):
    draw = random.Random(4).gauss
    rows = [
        {n: round((v + draw(0, 0.015)) / step) * step for n, v in row.items()}
        for row in ramp(0, 0.4, 1500)
    ]
    assert {r.quality for r in Run(noise=0).feed(rows)} == {"good"}


def test_a_drift_within_the_allowed_imbalance_is_not_called_good():
    run, rows = Run(), ramp(0, 0.6, 400)
    run.feed(rows[:200])
    drifted = run.feed(row | {"hot_out": row["hot_out"] + 2.5} for row in rows[200:300])[-20:]
    assert {(r.quality, *r.reasons) for r in drifted} == {("uncertain", "suspected_sensor")}
    assert {r.quality for r in run.feed(rows[300:])[5:]} == {"good"}
