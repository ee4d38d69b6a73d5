from itertools import pairwise

import numpy as np
import pytest

from foulwatch.inference.cycle import EARLIER_POINTS, Curve, pooled
from foulwatch.inference.outlook import Situation
from foulwatch.monitor import Monitor
from foulwatch.monitor import forecast as forecasts
from foulwatch.records import Result, iso_time
from foulwatch.replay import replay
from foulwatch.site import load_site
from foulwatch.sources.logs import read_log
from foulwatch_export.evaluation.curves import run_curve
from tests.support.common import SUGAR_MILL, shared_data
from tests.support.models import shipped
from tests.support.rig import START, STOPPED, Run, ramp, rig_site


@pytest.fixture(params=["lstm", "trend"])
def kind(request):
    return request.param


@pytest.fixture
def models(kind):
    return shipped() if kind == "lstm" else None


def trace_of(hours, levels):
    return Curve(np.asarray(hours, float), np.asarray(levels, float))


def forecast(curve, models, earlier=(), **known):
    fresh = forecasts.foresee(Situation(curve, earlier, **known), models.lstm if models else None)
    return forecasts.Forecast(fresh) if isinstance(fresh, str) else forecasts.steadied(fresh)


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


def finished(life_h, power=0.7, until=1.02):
    shares = ages(until)
    return pooled(trace_of(shares * life_h, shares**power), EARLIER_POINTS)


def test_the_interval_is_as_wide_as_the_plant_is_irregular():
    trace = trace_of(ages(120), ages(0.3) ** 0.7)
    regular, irregular = (
        forecast(trace, shipped(), [finished(*cycle) for cycle in cycles], is_zero_given=False)
        for cycles in (
            [(396, 0.7), (404, 0.7), (400, 0.7), (398, 0.7)],
            [(290, 0.85), (520, 0.6), (330, 0.6), (480, 0.85)],
        )
    )
    assert regular.hours == pytest.approx(280, rel=0.04)
    assert regular.high - regular.low < 0.12 * 400
    assert irregular.high - irregular.low > 1.5 * (regular.high - regular.low)


def test_cycles_that_were_cleaned_before_the_limit_teach_too():
    earlier = [finished(400, until=0.75)] * 3
    made = forecast(trace_of(ages(200), ages(0.5) ** 0.7), shipped(), earlier)
    assert made.hours == pytest.approx(200, rel=0.15) and made.low < 200 < made.high


def test_what_a_partial_cleaning_leaves_brings_the_date_forward():
    earlier = [pooled(trace_of(ages(410), ages(1.025)), EARLIER_POINTS)] * 3
    made = forecast(trace_of(ages(100), 0.3 + ages(0.25)), shipped(), earlier)
    assert made.hours == pytest.approx(180, rel=0.12)


def test_after_a_change_of_regime_the_latest_cycles_count():
    earlier = [finished(life) for life in (800, 800, 800, 400, 400)]
    made = forecast(trace_of(ages(160), ages(0.4) ** 0.7), shipped(), earlier)
    assert made.hours == pytest.approx(240, rel=0.1)


def test_the_usual_cycle_stands_in_for_history():
    trace = trace_of(ages(30), np.random.default_rng(0).normal(0, 0.005, 100))
    assert forecast(trace, shipped()).kind == "warming_up"
    told = forecast(trace, shipped(), usual_h=1000)
    assert told.low < 970 < told.high and told.hours == pytest.approx(970, rel=0.35)


@pytest.mark.parametrize("usual_h", [130, 1200])
def test_a_wrong_usual_cycle_is_outgrown(usual_h):
    trace, earlier = trace_of(ages(280), ages(0.7)), [finished(400)]
    assert forecast(trace, shipped(), usual_h=usual_h).hours == pytest.approx(120, rel=0.3)
    assert forecast(trace, shipped(), earlier, usual_h=usual_h) == forecast(
        trace, shipped(), earlier
    )


def test_a_plant_that_stays_clean_outlives_its_usual_cycle():
    trace = trace_of(ages(1000), np.random.default_rng(0).normal(0, 0.005, 100))
    assert forecast(trace, shipped(), usual_h=900).kind == "beyond_horizon"


def test_the_site_files_usual_cycle_reaches_the_forecast():
    site = rig_site("3600 s", usual_cycle="6 weeks", last_cleaned=iso_time(START))
    last = Run(site, 3600, models=shipped()).feed(ramp(0, 0.02, 20))[-1]
    assert last.forecast == "lstm"
    assert last.time_to_clean_low_h < 6 * 168 - 20 < last.time_to_clean_high_h


def test_the_date_gives_way_only_as_far_as_it_must():
    fresh = forecasts.Outlook("lstm", 100, (0.3, 0.3))
    assert forecasts.steadied(fresh, 103).hours == 103
    assert 100 < forecasts.steadied(fresh, 300).hours < 110
    assert 90 < forecasts.steadied(fresh, -5).hours < 100
    assert forecasts.steadied(fresh, 300)[2:] == forecasts.steadied(fresh)[2:]


LIFE = 100  # results, and hours


def cleaned(run, rows):
    results = run.feed(rows)
    run.feed([STOPPED] * 2)
    run.monitor.record_cleaning(run.time)
    return results


@pytest.fixture(scope="module")
def three_cycles():
    run = Run(rig_site("3600 s", last_cleaned=iso_time(START)), 3600, models=shipped())
    cycles = [cleaned(run, ramp(0, 1.04, 104)) for _ in range(3)]
    return run, cycles


@pytest.fixture
def seasoned(three_cycles):
    run = Run(three_cycles[0].site, 3600)
    run.monitor = Monitor(run.site, "hx", shipped(), three_cycles[0].monitor.snapshot())
    run.time = three_cycles[0].time
    return run


def date(result):
    return result.operating_h + result.time_to_clean_h


def test_a_plant_that_repeats_gets_a_sharp_and_steady_date(seasoned):
    results = seasoned.feed(ramp(0, 0.9, 90))[30:]
    assert all(abs(date(result) - LIFE) < 0.04 * LIFE for result in results)
    assert sum(abs(date(a) - date(b)) for a, b in pairwise(results)) < 0.15 * LIFE
    widths = [result.time_to_clean_high_h - result.time_to_clean_low_h for result in results]
    assert np.mean(widths) < 0.12 * LIFE


@pytest.mark.parametrize("pace", [0.5, 2])
def test_a_change_of_pace_is_followed_within_a_tenth_of_a_cycle(seasoned, pace):
    results = seasoned.feed(ramp(0, 0.4, 40) + ramp(0.4, 0.4 + 0.2 * pace, 20))
    left = 60 / pace - 10
    assert results[50].time_to_clean_low_h < left < results[50].time_to_clean_high_h
    assert results[-1].time_to_clean_h == pytest.approx(left - 9, rel=0.3)


def test_each_finished_cycle_is_scored_by_what_was_told_at_its_middle(three_cycles, seasoned):
    _, cycles = three_cycles
    assert [len(cycle[-1].forecast_errors_h) for cycle in cycles] == [0, 1, 2]
    told = [date(cycle[50]) - LIFE for cycle in cycles]
    assert seasoned.feed(ramp(0, 0.1, 10))[-1].forecast_errors_h == pytest.approx(told, abs=4)
    # It speeds up after the middle, so that forecast turns out 20 hours late.
    cleaned(seasoned, ramp(0.1, 0.6, 50) + ramp(0.6, 1.04, 22))
    errors = seasoned.feed(ramp(0, 0.1, 10))[-1].forecast_errors_h
    assert errors == pytest.approx([*told[1:], 20], abs=4)


def test_a_withdrawn_cleaning_takes_its_score_with_it(seasoned):
    assert len(seasoned.feed(ramp(0, 0.05, 5))[-1].forecast_errors_h) == 3
    seasoned.monitor.withdraw_cleaning()
    assert len(seasoned.feed([STOPPED])[-1].forecast_errors_h) == 2


def test_a_cycle_that_is_cleaned_far_from_its_limit_gets_no_score(seasoned):
    before = cleaned(seasoned, ramp(0, 0.6, 60))[-1].forecast_errors_h
    assert seasoned.feed(ramp(0, 0.1, 10))[-1].forecast_errors_h == before


def test_an_interval_that_spans_over_a_factor_of_five_is_too_early(three_cycles):
    dated = [result for cycle in three_cycles[1] for result in cycle if result.time_to_clean_h]
    wide = [r.time_to_clean_high_h > 5 * r.time_to_clean_low_h for r in dated]
    assert ["too_early" in result.forecast_doubt for result in dated] == wide
    assert any(wide) and not all(wide)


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


def test_two_rows_of_the_sugar_mill_give_a_forecast(kind, models):
    results = replayed(SUGAR_MILL / "site.yaml", SUGAR_MILL / "log.csv", models)
    assert [result.forecast for result in results[1:]] == [kind, kind, kind, "due"]
    for result in results[1:4] if models else results[3:4]:
        assert result.time_to_clean_low_h < 312 - result.operating_h < result.time_to_clean_high_h


def test_a_day_of_clouds_on_a_clean_exchanger_gets_no_date(models):
    folder = shared_data("solar-plant")
    results = replayed(folder / "site.yaml", folder / "out_exp_solar_med_20230508.csv", models)
    assert {result.forecast for result in results} == {"warming_up"}
