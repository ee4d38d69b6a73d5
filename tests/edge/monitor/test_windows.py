from datetime import datetime
from itertools import islice

import pytest

from foulwatch.errors import InputError
from foulwatch.monitor.windows import Spread
from foulwatch.records import iso_time
from foulwatch.site import parse_site
from foulwatch.site.maintenance import Maintenance
from foulwatch.store.rows import Row
from tests.support.common import CLEAN_RIG
from tests.support.results import forecast, verdict
from tests.support.rig import START, STOPPED, Run, ramp, rig_site, steady
from tests.support.schema import validate

HOUR = 3600


def run_with(*hours, every=None, **keys):
    windows = [{"from": iso_time(START + HOUR * hour), "every": every} for hour in hours]
    maintenance = Maintenance.model_validate({"windows": windows})
    return Run(rig_site("1 h", **keys).model_copy(update={"maintenance": maintenance}), HOUR)


@pytest.mark.parametrize(
    ("windows", "starts"),
    [
        ("2027-03-13", ["2027-03-13T06:00"]),
        ("[2027-03-13 00:00Z, 2027-03-12T06:00+02:00]", ["2027-03-12T04:00", "2027-03-13T00:00"]),
        (
            "{from: 2027-03-13 06:00, every: week, until: 2027-03-20}",
            ["2027-03-13T12:00", "2027-03-20T11:00"],
        ),
        (
            "[{from: 2027-01-31, every: 1 month}, 2027-02-28]",
            ["2027-01-31T06:00", "2027-02-28T06:00", "2027-03-31T05:00"],
        ),
        (
            "{from: 2000-09-14, every: 1 year}",
            ["2026-09-14T05:00", "2027-09-14T05:00", "2028-09-14T05:00"],
        ),
    ],
)
def test_windows_keep_to_the_plants_calendar_and_clock(windows, starts):
    keys = f"display: {{time_zone: America/Chicago}}\nmaintenance:\n  windows: {windows}\n"
    found = islice(parse_site(CLEAN_RIG + keys).calendar.from_time(START), 3)
    assert [iso_time(window.start)[:16] for window in found] == starts


def test_a_date_is_open_all_day():
    calendar = parse_site(CLEAN_RIG + "maintenance: {windows: 2027-03-13}").calendar
    evening = datetime.fromisoformat("2027-03-13T23:59Z").timestamp()
    assert calendar.open_at(evening) and not calendar.open_at(evening + 60)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("site:", "maintenance: {windows: [soon]}\nsite:", "windows.0: 'SOON' is no ISO time"),
        ("site:", "maintenance: {windows: {from: 2027-01-02, evry: 1 d}}\nsite:", "mean 'every'"),
        ("site:", "maintenance: {windows: {every: 1 d}}\nsite:", "from: this key is required"),
        ("site:", "maintenance: {never_together: [pipe, b]}\nsite:", "no exchanger 'b'"),
        ("site:", "maintenance: {at_once: 0}\nsite:", "at_once"),
        ("cold: {", "cold: {feeds: b, ", "cold.feeds: there is no exchanger 'b'"),
        ("cold: {", "cold: {feeds: pipe, ", "comes back to pipe"),
    ],
)
def test_a_mistake_is_named(old, new, said):
    with pytest.raises(InputError, match=said):
        parse_site(CLEAN_RIG.replace(old, new))


def test_the_odds_pass_through_the_forecasts_three_points():
    spread = Spread(60, 100, 130)
    assert [spread.odds(hours) for hours in spread] == pytest.approx([0.9, 0.5, 0.1])
    assert spread.odds(spread.hours(0.97)) == pytest.approx(0.97)


def test_a_date_has_better_odds_only_where_it_is_not_safe():
    spread = Spread(60, 100, 130)
    assert spread.odds_by_date(50) == spread.odds(50)
    odds = [spread.odds_by_date(hours) for hours in (60.001, 100, 130)]
    assert odds == pytest.approx([0.9, 0.58, 0.18], abs=0.005)


def test_a_wide_forecast_that_expects_to_reach_the_next_window_raises_nothing():
    results = run_with(100, 220, 300, lead_time="24 h").feed(ramp(0, 0.55, 220))
    assert results[-10].last_window == START + 220 * HOUR
    assert not any("clean_soon" in result.alarms for result in results)


def test_notice_is_given_of_the_last_safe_window():
    run = run_with(100, 220, 520, lead_time="24 h")
    results = run.feed(ramp(0, 0.7, 280))  # the limit comes at 400 h
    soon = next(result for result in results if "clean_soon" in result.alarms)
    assert (soon.last_window, soon.next_window) == (START + 220 * HOUR, START + 520 * HOUR)
    assert soon.time == START + 196 * HOUR and soon.next_window_odds < 0.5
    assert run.alarm("clean_soon") == ["alarm_raised"]
    assert (results[-1].last_window, results[-1].next_window) == (None, soon.next_window)
    validate("result", soon.to_message())
    assert Row.of(soon, 1, 0).record().last_window == soon.last_window


def test_windows_that_are_over_leave_the_plain_warning():
    run = run_with(-5, lead_time="24 h")
    soon = next(result for result in run.feed(ramp(0, 1, 200)) if "clean_soon" in result.alarms)
    assert (soon.last_window, soon.next_window) == (None, None)
    assert soon.operating_h == pytest.approx(174, abs=8)


def test_stops_count_only_if_they_are_a_habit():
    def days_ahead(is_running):
        run, hours, rows = run_with(0, every="1 d"), 0, []
        for hour in range(24 * 28 + 6):
            hours += is_running(hour)
            rows.append(steady(hours / 1200) if is_running(hour) else STOPPED)
        last = run.feed(rows)[-1]
        return (last.last_window - last.time) / HOUR / last.time_to_clean_low_h

    assert days_ahead(lambda hour: hour % 24 < 12) == pytest.approx(2, rel=0.15)
    assert 0.9 < days_ahead(lambda hour: not 240 < hour < 400) <= 1


def test_the_verdict_tells_of_the_windows():
    windows = {"next_window": START + 216 * HOUR, "next_window_odds": 0.2}
    said = verdict(forecast(70, 96, 125, last_window=START + 168 * HOUR, **windows)).detail
    assert "last safe window is on 8 Jan 2026; the odds of lasting until 10 Jan 2026 are 20" in said
    assert "No window is safe" in verdict(forecast(70, 96, 125, **windows)).detail
