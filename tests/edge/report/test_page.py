import tracemalloc
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from foulwatch.records import Event
from foulwatch.report.axes import time_axis
from foulwatch.report.page import Report
from tests.support.logs import site
from tests.support.report import HOUR, LIMIT, START, Page, bad, cleaning, forecast, report, result


def page(records):
    return Page(report(records).html("a log"))


def cycles(count, hours=300, noticed_after=5):
    """R_f rises to the limit, and each cleaning is noticed some results late, as detection is."""
    for hour in range(count * hours):
        cycle = max(hour - noticed_after, 0) // hours + 1
        age = hour - (cycle - 1) * hours
        yield result(hour, LIMIT * (hour % hours) / hours, cycle=cycle, operating_h=age)
        if cycle > 1 and age == noticed_after:
            yield cleaning(hour, hour - age, cycle)


def test_the_verdict_comes_first_and_the_page_needs_nothing_else():
    shown = page([*cycles(2), forecast(70, 96, 125, at=600, cycle=2)])
    assert shown.texts["h1"] == ["Clean in 3 to 5 days"]
    assert shown.text.index("Clean in") < shown.text.index("Heat transfer")
    ours = ["Heat transfer", "Fouling and forecast", "Cycles compared", "Data quality", "Events"]
    assert [title for title in shown.texts["h2"] if title in ours] == ours
    assert not shown.texts.keys() & {"script", "link", "img"}
    assert "src" not in shown.attributes
    assert "url(" not in shown.texts["style"][0]


def test_the_forecast_is_drawn_where_the_numbers_say():
    shown = page([result(0, 0.0), forecast(50, 100, 200, r_f=LIMIT / 2)])
    ((origin, now),) = shown.paths["line main"][1]
    ((tip, early, late),) = shown.paths["area forecast"][0]
    ((limit, _),) = shown.paths["line limit dashed"][0]
    assert tip == now
    assert early[1] == late[1] == limit[1] == pytest.approx(2 * now[1] - origin[1], abs=2)
    hours = [100 * (x - origin[0]) / (now[0] - origin[0]) for x, _ in (early, late)]
    assert hours == pytest.approx([150, 300], abs=1)


def test_a_withheld_forecast_is_not_drawn():
    assert "area forecast" not in page([forecast(50, 100, 200, diagnosis=["leak"])]).paths


def test_results_before_a_cleaning_was_noticed_are_not_the_old_cycles():
    shown = page(cycles(3))
    assert "2|13 Jan 2026|299|–|0.03|1.89|" in shown.texts["tr"]
    assert len(shown.paths["line main"][0]) == 3  # K_f is not joined across a cleaning


def test_a_withdrawn_cleaning_leaves_one_cycle():
    mistaken = [cleaning(100, 99, 2), result(101, cycle=2, operating_h=2)]
    withdrawn = cleaning(102, 99, 1, "cleaning_withdrawn")
    shown = page([*map(result, range(100)), *mistaken, withdrawn, result(103)])
    assert "nothing to compare" in shown.text
    assert "line cleaning dashed" not in shown.paths


def test_no_line_crosses_a_gap():
    (runs,) = page(map(result, [*range(50), *range(80, 130)])).paths["line reference"]
    assert list(map(len, runs)) == [50, 50]


def test_campaigns_far_apart_fill_the_axis():
    axis = time_axis(START + (day * 24 + hour) * HOUR for day in (0, 60, 200) for hour in range(10))
    assert [label for _, label in axis.ticks] == ["1 Jan", "2 Mar", "20 Jul"]
    assert axis.share(START + 9 * HOUR) - axis.share(START) > 0.25


@given(st.lists(st.floats(0, 4e9), min_size=1, max_size=30))
def test_any_times_lie_in_order_on_their_axis(times):
    times = sorted(round(time + 1e9, 3) for time in times)
    shares = list(map(time_axis(times).share, times))
    assert 0 < shares[0] <= shares[-1] < 1
    assert all(a <= b + 1e-9 for a, b in pairwise(shares))


@pytest.mark.parametrize(
    ("records", "headline"),
    [
        ([], "No results"),
        ([cleaning(1, 1, 2)], "No results"),
        ([result(0)], "Too early to forecast"),
        ([bad(0, "stopped")], "No verdict"),
        ([bad(hour, "missing:hot_in") for hour in range(50)], "No verdict"),
    ],
)
def test_little_or_no_data(records, headline):
    shown = page(records)
    assert shown.texts["h1"] == [headline]
    assert "None" not in shown.text.replace("None in this period", "")


@settings(max_examples=60)
@given(st.data())
def test_any_history_gives_a_page(data):
    def record(hour, cycle, r_f):
        unsure = result(hour, r_f, cycle=cycle, quality="uncertain", reasons=["transient"])
        unsure.k_0 = unsure.r_f = unsure.r_f_trend = unsure.r_f_limit = None
        return [
            result(hour, r_f, cycle=cycle), bad(hour, "stopped", cycle=cycle), unsure,
            forecast(0, 1e3 * abs(r_f), 1e5, at=hour, cycle=cycle), cleaning(hour, hour / 2, cycle),
            cleaning(hour, 0, cycle, "cleaning_withdrawn"),
        ]  # fmt: skip

    kinds = st.builds(record, st.integers(0, 10**5), st.integers(1, 3), st.floats(-3e-4, 1))
    shown = page(data.draw(st.lists(kinds.flatmap(st.sampled_from), max_size=25)))
    assert len(shown.texts["h1"]) == 1
    assert not {"nan", "inf"} & set(shown.text.split())


@pytest.mark.slow
def test_years_take_no_more_room_than_weeks():
    def cost(count):
        tracemalloc.start()
        made = report(cycles(count))
        held, _ = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return held, made.html("a log")

    (weeks, _), (years, html) = cost(12), cost(90)
    assert years < 1.3 * weeks
    assert len(html) < 300_000
    assert "Jan 2028" in Page(html).texts["span"]


def test_users_words_stay_text():
    name = "<script>alert('&amp;')</script>\" onload=\""
    plant = site()
    exchangers = dict.fromkeys((name, "other"), plant.exchangers["phe2"])
    plant = plant.model_copy(update={"site": name, "exchangers": exchangers})
    records = [
        Event(START, name, "alarm_raised", name, {"alarm": name}),
        result(1, quality="uncertain", reasons=[name], alarms=[name], models=name),
    ]
    records[1].exchanger = name
    shown = Page(Report(plant, records, START, live=False).html(name, [name]))
    assert "script" not in shown.texts
    assert "onload" not in shown.attributes
    for place in ("title", "header", "nav", "td", "li", "footer"):
        assert any(name in text for text in shown.texts[place]), place
