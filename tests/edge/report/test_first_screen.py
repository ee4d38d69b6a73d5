"""The costs and the process, against an exchanger that `ht` rates."""

import re
import statistics
from dataclasses import replace

import pytest

from foulwatch.report import effects
from foulwatch.report.page import Report
from tests.support.report import Cooler, Page
from tests.support.results import START

NOW_H = 1000
R_F = Cooler.r_f(NOW_H)


@pytest.fixture(scope="module")
def records():
    return Cooler.records(Cooler.site(), NOW_H)


def summary_of(records, site=None):
    return Report(site or Cooler.site(), records, START, live=False).summaries["e204"]


def page(records, site=None, **latest):
    last = replace(records[-1], **latest)
    return Page(Report(site or Cooler.site(), [*records[:-1], last], START, False).html("a log"))


def lost(hours):
    clean = Cooler.rated(0)["duty"]
    return statistics.fmean(clean - Cooler.rated(Cooler.r_f(hour))["duty"] for hour in hours)


def test_a_day_and_a_week_cost_what_the_plant_goes_on_to_lose(records):
    loss = summary_of(records).loss
    today, week = lost(range(NOW_H - 23, NOW_H + 1)), lost(range(NOW_H, NOW_H + 168)) * 168 * 3600
    assert loss.now == pytest.approx(today, rel=0.01)
    assert loss.next_week == pytest.approx(week, rel=0.03)
    assert week > 1.15 * today * 168 * 3600  # so the growth is what is tested
    day, wait = (float(text.split()[0]) for text in page(records).texts["dt"][:2])
    assert (day, wait) == pytest.approx((today * 24 * 40e-6, week / 3600 * 40e-6), rel=0.035)


def test_the_process_is_rated_clean_and_at_design_load(records):
    process = summary_of(records).process
    for found, true in (
        (process.now, Cooler.rated(R_F)),
        (process.if_clean, Cooler.rated(0)),
        (process.design, Cooler.rated(0, 1, 363.15)),
        (process.at_design_load, Cooler.rated(R_F, 1, 363.15)),
    ):
        assert found.pop("duty") == pytest.approx(true.pop("duty"), rel=0.002)
        assert found == pytest.approx(true, abs=0.1)


def test_a_cleaning_is_credited_with_what_it_took_off(records):
    history = summary_of(records).history
    (cleaning,), before, after = history.cleanings(), Cooler.r_f(599), Cooler.r_f(600)
    assert 1 - cleaning.r_f_after / cleaning.r_f_before == pytest.approx(0.8, abs=0.03)
    regained = Cooler.rated(after)["duty"] - Cooler.rated(before)["duty"]
    assert effects.regained(history.exchanger, cleaning) == pytest.approx(regained, rel=0.05)


def test_the_limit_that_decides_is_named():
    site = Cooler.site(limit={"r_f": "9e-4 m2K/W", "hot_out": "45 degC"})
    said = "Of 2 limits, the first reached is 45.0 °C for the hot outlet temperature"
    records = Cooler.records(site, 200)
    assert said in page(records, site).text
    at_limit = effects.process(site.exchangers["e204"], records[-1], records[-1].r_f_limit)
    assert at_limit.at_design_load["hot_out"] == pytest.approx(318.15, abs=0.02)


@pytest.mark.parametrize(
    ("days", "lead", "when"),
    [
        (99, "The limit decides, not the cost of heat.", "is 14 weeks away"),
        (14, "The limit and the cost of heat agree.", "is 14 days away"),
        (4, "Cleaning pays before the limit.", "is 4 days away"),
        (0, "Cleaning pays before the limit.", "is now"),
        (None, "The limit decides.", "no cheapest time"),
    ],
)
def test_the_cheapest_time_is_reconciled_with_the_limit(records, days, lead, when):
    shown = page(
        records, time_to_clean_low_h=11 * 24, time_to_clean_h=14 * 24, time_to_clean_high_h=18 * 24,
        forecast_doubt=[], time_to_cheapest_h=days and 24 * days,
    )  # fmt: skip
    assert shown.texts["h1"] == ["Clean in 11 to 18 days"]
    (said,) = (text for text in shown.texts["p"] if text.startswith(lead))
    assert when in said and "9,000 EUR and 8 hours down" in said


def test_nothing_is_lost_while_a_valve_makes_up_for_the_deposit(records):
    held = [
        replace(r, duty_lost=0.0, valve_travel_left=0.3) if hasattr(r, "k_f") else r
        for r in records
    ]
    shown = page(held)
    assert shown.texts["dt"][:2] == ["0 EUR", "0 EUR"]
    assert "The valve has 30 % of its travel left." in shown.text
    summary = summary_of(held)
    assert summary.process.if_clean == summary.process.now
    assert effects.regained(summary.history.exchanger, summary.history.cleanings()[0]) == 0


def test_without_a_price_the_loss_is_energy_and_a_currency_stays_text(records):
    assert page(records, Cooler.site(cost=None)).texts["dt"][0].endswith(" MWh")
    marked = Cooler.site(cost={"energy_price": "40 <b/MWh"})
    assert page(records, marked).texts["dt"][0].endswith(" <b")


def test_a_us_page_has_no_metric_unit_and_no_utc(records):
    site = Cooler.site(display={"units": "us", "time_zone": "America/Chicago"})
    text = page(records, site).text
    assert not re.findall(r"°C|[kM]W|m²|m2K|UTC|K_?f\b|\bmm\b", text)
    outlet = (Cooler.rated(R_F)["hot_out"] - 273.15) * 1.8 + 32
    assert f"Hot outlet, °F|{outlet:.1f}|" in text and "CST" in text
