import pytest

from foulwatch.present import Digest, Display, judge
from foulwatch.records import Event
from tests.support.results import HOUR, LIMIT, START, bad, cleaning, forecast, result, verdict


def test_a_sound_forecast_stands_without_doubts():
    said = verdict(forecast(70, 96, 125))
    assert (said.headline, said.tone, said.doubts) == ("Clean in 3 to 5 days", "fine", [])
    assert "53 % of the limit" in said.detail
    assert "9 Jan 2026" in said.detail
    assert "between 8 Jan 2026 and 10 Jan 2026" in said.how_sure
    assert verdict(forecast(70, 96, 125, alarms=["clean_soon"])).tone == "soon"


def test_a_range_too_wide_to_plan_by_is_told_by_its_lower_end():
    said = verdict(forecast(70, 200, 900, forecast_doubt=["too_early"]))
    assert (said.headline, said.tone) == ("Too early to say; not before 8 Jan 2026", "unknown")
    assert said.dates == (START + 170 * HOUR, None, None)
    assert "most likely" not in said.detail
    near = verdict(forecast(3, 30, 90, r_f=0.97 * LIMIT, forecast_doubt=["too_early"]))
    assert (near.headline, near.tone) == ("Clean soon", "soon")


@pytest.mark.parametrize(
    ("errors", "said"),
    [
        ([50, -20, 70], "The last three forecasts at mid-cycle were 2, 1 and 3 days off."),
        ([-5], "The last forecast at mid-cycle was 5 hours off."),
        ([3, 100], "The last two forecasts at mid-cycle were under 1 and 4 days off."),
    ],
)
def test_earlier_forecasts_are_owned_up_to(errors, said):
    assert verdict(forecast(70, 96, 125, forecast_errors_h=errors)).how_sure.endswith(said)


def test_a_few_hours_are_too_early_unless_the_cycle_is_as_short():
    far = forecast(70, 96, 125, at=4, forecast_doubt=["early"])
    for last in (far, result(4, forecast="beyond_horizon"), result(4, operating_h=900)):
        said = verdict(result(0), last)
        assert (said.headline, said.dates.earliest) == ("Too early to say", None)
    assert verdict(result(0), forecast(2, 3, 4, at=4)).headline == "Clean in 2 to 4 hours"
    assert verdict(result(90, forecast="beyond_horizon")).headline == "No cleaning in sight"


@pytest.mark.parametrize("reasons", [["idling"], ["transient"], ["jump"], ["low_resolution"], []])
@pytest.mark.parametrize("wild", [16 * LIMIT, -2 * LIMIT])
def test_a_last_result_far_from_the_trend_does_not_speak_for_the_exchanger(reasons, wild):
    steady = forecast(70, 96, 125)
    said = verdict(steady, forecast(70, 96, 125, at=101, r_f=wild, r_f_trend=1e-4, reasons=reasons))
    assert said.headline == "Clean in 3 to 5 days"
    assert (said.figures.k_f, said.figures.r_f) == (steady.k_f, 1e-4)


def test_the_figures_of_an_earlier_cycle_are_not_shown():
    said = verdict(result(30, 1e-5), bad(31, "stopped", cycle=2, r_f_trend=1e-5))
    assert said.figures.k_f is None


def test_a_trend_past_the_limit_is_not_called_fine():
    said = verdict(forecast(70, 96, 125, r_f=1.4 * LIMIT))
    assert (said.headline, said.tone) == ("Cleaning may be due", "soon")


def test_due_says_since_when_and_by_which_limit():
    due = {"forecast": "due", "limit_by": "cold_dp"}
    said = verdict(result(1), result(30, **due), result(60, **due))
    assert (said.headline, said.tone) == ("Clean now", "due")
    assert said.detail.startswith("The cold side's pressure drop reached its limit on 2 Jan 2026")
    assert "Jan" not in verdict(result(60, **due)).detail


def test_an_alarm_that_a_backfill_announces_anew_does_not_date_the_limit():
    due = {"forecast": "due", "alarms": ["clean_due"]}

    def raised(hour):
        return Event(START + hour * HOUR, "phe2", "alarm_raised", "Clean.", {"alarm": "clean_due"})

    assert "on 2 Jan" in verdict(raised(30), result(90, **due)).detail
    assert "on 2 Jan" in verdict(result(1), result(30, **due), result(90, **due), raised(90)).detail
    assert "Jan" not in verdict(result(60, **due), result(90, **due), raised(90)).detail


def test_a_cleaning_since_the_last_result_ends_the_call_for_one():
    due, cleaned = result(30, forecast="due"), cleaning(40, 35, 2)
    assert verdict(due, cleaned).headline == "Just cleaned"
    withdrawn = cleaning(41, 35, 1, "cleaning_withdrawn")
    assert verdict(due, cleaned, withdrawn).headline == "Clean now"
    assert verdict(result(40, cycle=2), withdrawn).headline == "No verdict"


def test_a_stop_keeps_the_verdict_and_dates_the_measurement():
    said = verdict(result(30, forecast="due"), bad(31, "stopped", forecast="due"))
    assert said.headline == "Clean now"
    assert "K_f is that of 2 Jan 2026, 06:00" in said.doubts[1]


def test_duties_that_disagree_come_before_any_forecast():
    off = {"quality": "uncertain", "reasons": ["imbalance"], "imbalance": -2 / 9}
    said = verdict(*(forecast(70, 96, 125, at=hour, **off) for hour in range(10)))
    assert (said.headline, said.dates.likely) == ("Check the instruments first", None)
    assert "The hot side shows 80 % of the cold side's duty" in said.detail
    assert "3 to 5 days" in said.detail


@pytest.mark.parametrize("cause", ["leak", "blockage"])
def test_another_cause_comes_before_a_cleaning(cause):
    said = verdict(result(30, forecast="due", diagnosis=[cause, "fouling"]))
    assert said.headline == f"Check for a {cause} first"


def test_an_old_forecast_does_not_speak_for_blind_running():
    blind = (bad(hour, "missing:hot_in", forecast="beyond_horizon") for hour in range(2, 20))
    said = verdict(result(1, forecast="beyond_horizon"), *blind)
    assert (said.headline, said.tone) == ("No verdict", "unknown")
    assert "the hot inlet temperature is not read" in said.doubts[0]


def test_a_gateways_results_must_be_fresh_and_a_log_need_not():
    last = forecast(70, 96, 125)
    said = verdict(last, now=last.time + 72 * HOUR)
    assert (said.headline, said.stale, said.dates.likely) == ("No result for 3 days", True, None)
    assert verdict(last, now=last.time - HOUR).headline == "Check the clock first"
    assert not verdict(last, now=last.time + 150).stale
    assert not verdict(last).stale


def test_a_daemon_that_is_known_to_run_is_not_asked_after():
    digest = Digest("hx", 60)
    digest.add(last := forecast(70, 96, 125))
    said = judge(digest, Display(), last.time + HOUR, is_running=True)
    assert said.stale and said.detail.startswith("The daemon is running. After a start")


def test_each_doubt_is_said_once():
    alarm = Event(START, "phe2", "alarm_raised", "The disk is full.", {"alarm": "disk"})
    assumed = {"baseline": "assumed", "forecast_doubt": ["baseline_assumed"]}
    said = verdict(alarm, forecast(70, 96, 125, alarms=["baseline_assumed", "disk"], **assumed))
    assert (said.headline, said.tone) == ("Clean in 3 to 5 days, or sooner", "unknown")
    assert [doubt[:14] for doubt in said.doubts] == ["The first data", "Alarm: The dis"]


def test_what_is_assumed_and_the_valves_travel_are_told():
    said = verdict(result(30, assumed=["constant_flow:cold_flow"], valve_travel_left=0.2))
    assert said.assumed == ["The cold flow is not measured, and is taken as constant."]
    assert said.figures.valve_travel_left == 0.2


def test_the_most_urgent_sorts_first():
    ranked = [
        result(30, forecast="due"), forecast(5, 10, 20), result(30, diagnosis=["leak"]), result(30),
        forecast(70, 96, 125), forecast(700, 960, 1250), result(30, forecast="beyond_horizon"),
    ]  # fmt: skip
    urgencies = [verdict(result).urgency for result in ranked]
    assert urgencies == sorted(set(urgencies))


def test_in_us_units_k_is_called_u():
    said = verdict(bad(1, "stopped", r_f_trend=None), display=Display("us"))
    assert said.detail == "U has not been measured: the exchanger is stopped."
