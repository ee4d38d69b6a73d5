import pytest

from foulwatch.records import Event
from foulwatch.report import words
from tests.support.report import HOUR, START, bad, cleaning, forecast, report, result


def verdict(*records, **options):
    return report(records, **options).verdicts["phe2"]


def test_a_sound_forecast_stands_without_doubts():
    said = verdict(forecast(70, 96, 125))
    assert (said.headline, said.tone, said.doubts) == ("Clean in 3 to 5 days", "fine", [])
    assert "53 % of the limit" in said.detail
    assert "9 Jan 2026" in said.detail
    assert verdict(forecast(70, 96, 125, alarms=["clean_soon"])).tone == "soon"


@pytest.mark.parametrize(
    ("low", "high", "said"),
    [
        (5, 30, "5 to 30 hours"),
        (17, 120, "17 hours to 5 days"),
        (95, 98, "about 4 days"),
        (900, 2500, "5 to 15 weeks"),
        (9000, 44000, "12 months to 5 years"),
    ],
)
def test_ranges_are_in_the_unit_that_people_use(low, high, said):
    assert words.span_range(low, high) == said


def test_a_long_look_ahead_from_a_short_record_is_doubted():
    said = verdict(forecast(4, 12, 48, at=6))
    assert said.tone == "soon"
    assert "from only 6 hours of running" in said.doubts[0]


def test_due_says_since_when():
    said = verdict(result(1), result(30, forecast="due"), result(60, forecast="due"))
    assert (said.headline, said.tone) == ("Clean now", "due")
    assert "2 Jan 2026, 06:00" in said.detail


def test_a_cleaning_since_the_last_result_ends_the_call_for_one():
    due, cleaned = result(30, forecast="due"), cleaning(40, 35, 2)
    assert verdict(due, cleaned).headline == "Just cleaned"
    withdrawn = cleaning(41, 35, 1, "cleaning_withdrawn")
    assert verdict(due, cleaned, withdrawn).headline == "Clean now"


def test_a_stop_keeps_the_verdict_and_dates_the_measurement():
    said = verdict(result(30, forecast="due"), bad(31, "stopped", forecast="due"))
    assert said.headline == "Clean now"
    assert "last measured on 2 Jan 2026, 06:00" in said.doubts[0]


def test_duties_that_disagree_come_before_any_forecast():
    off = {"quality": "uncertain", "reasons": ["imbalance"], "imbalance": -2 / 9}
    said = verdict(*(forecast(70, 96, 125, at=hour, **off) for hour in range(10)))
    assert said.headline == "Check the instruments first"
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
    assert "hot_in is not read" in said.doubts[0]


def test_stored_history_must_be_fresh_and_a_log_need_not():
    later = START + 172 * HOUR
    assert verdict(forecast(70, 96, 125), now=later, live=True).headline == "No result for 3 days"
    assert verdict(forecast(70, 96, 125), now=later).headline == "Clean in 3 to 5 days"


def test_each_doubt_is_said_once():
    alarm = Event(START, "phe2", "alarm_raised", "The disk is full.", {"alarm": "disk"})
    assumed = {"baseline": "assumed", "forecast_doubt": ["baseline_assumed"]}
    said = verdict(alarm, forecast(70, 96, 125, alarms=["baseline_assumed", "disk"], **assumed))
    assert (said.headline, said.tone) == ("Clean in 3 to 5 days, or sooner", "unknown")
    assert [doubt[:14] for doubt in said.doubts] == ["K_0 is assumed", "Alarm: The dis"]
