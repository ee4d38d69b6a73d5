import math

import pytest

from tests.support.rig import LIMIT, Run, ramp, rig_site, steady

LIMITS = [{"r_f": f"{LIMIT} m2K/W"}, {"k_ratio": 0.5 / 0.7}]  # the same, at the design flows


@pytest.mark.parametrize("limit", LIMITS)
def test_each_alarm_is_raised_once_and_cleared_by_the_cleaning(limit):
    run = Run(rig_site(limit=limit, lead_time="20 h"), noise=3)
    run.feed([*ramp(0, 1, 600), *[steady(0.99)] * 200, *ramp(0, 0.1, 60)])
    assert run.alarm("clean_soon") == run.alarm("clean_due") == ["alarm_raised", "alarm_cleared"]
    soon, due = (next(r for r in run.results if a in r.alarms) for a in ("clean_soon", "clean_due"))
    assert soon.operating_h == pytest.approx(80, abs=5)
    assert due.operating_h == pytest.approx(99, abs=3)
    assert (due.forecast, due.time_to_clean_h) == ("due", 0)


@pytest.mark.slow
@pytest.mark.parametrize("limit", LIMITS)
@pytest.mark.parametrize("load", [{"hot": 0.45}, {"hot": 0.5, "cold": 0.5}, {"cold": 1.6}])
@pytest.mark.parametrize("law", [{}, {"share": 0.65, "exponent": 0.85}])
def test_a_passing_change_of_flow_raises_nothing(limit, load, law):
    run = Run(rig_site(limit=limit, lead_time="10 h"))
    run.feed([*ramp(0, 0.75, 900), *[steady(0.75, **load, **law)] * 30, *ramp(0.75, 0.8, 60)])
    assert run.alarm("clean_soon") == run.alarm("clean_due") == run.kinds("cleaning") == []


def test_a_two_year_cycle_gives_notice_too():
    run = Run(rig_site("12 h", lead_time="96 h"), spacing=43200, noise=0.1)
    run.feed(ramp(0, 1, 1460))
    soon, due = (next(r for r in run.results if a in r.alarms) for a in ("clean_soon", "clean_due"))
    assert due.operating_h - soon.operating_h == pytest.approx(96, abs=36)


def test_a_leap_is_believed_only_once_it_has_lasted():
    run = Run()
    run.feed(ramp(0, 0.3, 300))
    results = run.feed([steady(1.2)] * 200)
    assert {(r.quality, *r.alarms) for r in results[:100]} == {("uncertain",)}
    assert results[-1].forecast == "due"


def test_an_asymptote_under_the_limit_gives_no_date():
    last = Run(spacing=3600).feed(steady(-0.6 * math.expm1(-n / 100)) for n in range(600))[-1]
    assert (last.forecast, last.time_to_clean_h, last.clean_by) == ("beyond_horizon", None, None)


def test_a_forecast_without_fresh_data_says_so():
    last = Run().feed([*ramp(0, 0.5, 300), *[{}] * 30])[-1]
    assert last.time_to_clean_h and "stale" in last.forecast_doubt


def test_a_clean_k_that_is_too_low_is_pointed_out():
    last = Run(rig_site(clean={"k": "1500 W/m2K"})).feed(ramp(0, 0.1, 20))[-1]
    assert last.alarms == ["above_clean"]
