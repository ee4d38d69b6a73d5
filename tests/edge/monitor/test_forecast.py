from itertools import pairwise

import numpy as np
import pytest

from foulwatch.inference.cycle import EARLIER_POINTS, Curve, pooled
from foulwatch.monitor import forecast as forecasts
from foulwatch.monitor.forecast import Situation
from foulwatch.records import Result
from foulwatch.replay import replay
from foulwatch.site import load_site
from foulwatch.sources.logs import read_log
from foulwatch_export.evaluation.curves import run_curve
from tests.support.common import SUGAR_MILL, shared_data
from tests.support.models import shipped
from tests.support.rig import Run, ramp


@pytest.fixture(params=["lstm", "trend"])
def kind(request):
    return request.param


@pytest.fixture
def models(kind):
    return shipped() if kind == "lstm" else None


def trace_of(hours, levels):
    return Curve(np.asarray(hours, float), np.asarray(levels, float))


def forecast(curve, models, earlier=(), is_restless=False):
    situation = Situation(curve, earlier, True, is_restless)
    return forecasts.forecast(situation, models.lstm if models else None)


def ages(until, count=100):
    return np.linspace(until / count, until, count)


@pytest.mark.parametrize("cycle_h", [60, 17_000])
def test_steady_growth_is_forecast_at_any_length(kind, models, cycle_h):
    made = forecast(trace_of(ages(0.6) * cycle_h, ages(0.6)), models)
    assert made.kind == kind
    assert made.hours == pytest.approx(0.4 * cycle_h, rel=0.15)
    assert made.low < 0.4 * cycle_h < made.high


def test_an_asymptote_under_the_limit_gets_no_date(models):
    made = forecast(trace_of(ages(500), -0.55 * np.expm1(-ages(6))), models)
    assert made == ("beyond_horizon", None, None, None)


def test_noise_is_no_trend(models):
    noise = np.random.default_rng(0).normal(0, 0.02, 100)
    assert forecast(trace_of(ages(48), noise), models).kind == "warming_up"
    assert forecast(trace_of(ages(1000), noise), models).kind == "beyond_horizon"


def test_a_small_rise_on_the_first_day_counts_only_at_steady_load(kind, models):
    hours, levels = ages(6), ages(0.1)
    assert forecast(trace_of(hours, levels), models, is_restless=True).kind == "warming_up"
    assert forecast(trace_of(hours, levels), models).kind == kind


def test_outside_its_training_the_network_gives_way_to_the_line():
    assert forecast(trace_of(ages(100), ages(10) - 20), shipped()).kind == "trend"


def test_earlier_cycles_foretell_an_acceleration():
    def levels(hours):
        return np.expm1(3 * hours / 400) / np.expm1(3)

    earlier = [pooled(trace_of(ages(410), levels(ages(410))), EARLIER_POINTS)] * 3
    trace = trace_of(ages(100), levels(ages(100)))
    alone, taught = forecast(trace, shipped()), forecast(trace, shipped(), earlier)
    assert taught.hours == pytest.approx(300, rel=0.15)
    assert taught.high - taught.low < alone.high - alone.low


def test_without_news_it_counts_down_but_never_to_due(models):
    run = Run(spacing=3600, models=models)
    first = run.feed(ramp(0, 0.5, 100))[-1]
    later, overdue = run.feed([{}] * 10)[-1], run.feed([{}] * 500)[-1]
    assert later.time_to_clean_h == pytest.approx(first.time_to_clean_h - 10)
    assert (
        0 < overdue.time_to_clean_low_h <= overdue.time_to_clean_h <= overdue.time_to_clean_high_h
    )


def test_through_the_monitor_the_forecast_closes_in_without_leaps():
    noise = np.random.default_rng(0).normal(0, 0.01, 400)
    cycle = run_curve("linear", Curve(ages(330, 400), ages(1.1, 400) + noise), shipped())
    ends = [r.operating_h + r.time_to_clean_h for r in cycle.results[120:360]]
    assert max(abs(a - b) for a, b in pairwise(ends)) < 0.15 * 300
    assert ends[-1] == pytest.approx(300, rel=0.03)
    assert cycle.results[-1].forecast == "due"


def replayed(site_file, log, models):
    site = load_site(site_file)
    return [r for r in replay(site, read_log(site, [log]), models) if isinstance(r, Result)]


def test_three_rows_of_the_sugar_mill_give_a_forecast(kind, models):
    results = replayed(SUGAR_MILL / "site.yaml", SUGAR_MILL / "log.csv", models)
    assert [result.forecast for result in results[2:]] == [kind, kind, "due"]
    assert results[3].time_to_clean_low_h < 312 - 264 < results[3].time_to_clean_high_h


def test_a_day_of_clouds_on_a_clean_exchanger_gets_no_date(models):
    folder = shared_data("solar-plant")
    results = replayed(folder / "site.yaml", folder / "out_exp_solar_med_20230508.csv", models)
    assert {result.forecast for result in results} == {"warming_up"}
