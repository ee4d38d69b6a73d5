import tracemalloc
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from foulwatch.present import Display
from foulwatch.records import Event
from foulwatch.report.charts import time_axis
from foulwatch.report.page import Report
from tests.support.logs import site
from tests.support.report import Page, report
from tests.support.results import HOUR, LIMIT, START, bad, cleaning, forecast, result

CHICAGO = Display("us", ZoneInfo("America/Chicago"))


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
    assert shown.text.index("Clean in") < shown.text.index("How sure it is")
    ours = [
        "How sure it is", "Fouling and forecast", "What each cleaning recovered", "Heat transfer",
        "Data quality", "Events",
    ]  # fmt: skip
    assert [title for title in shown.texts["h2"] if title in ours] == ours
    assert not shown.texts.keys() & {"script", "link", "img"}
    assert "src" not in shown.attributes
    assert "url(" not in shown.texts["style"][0]


def test_the_forecast_is_drawn_where_the_numbers_say():
    shown = page([result(0, 0.0), forecast(50, 100, 200, r_f=LIMIT / 2)])
    ((origin, now),) = shown.paths["line main bold"][0]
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
    assert "26 Jan 2026 detected|12 days|68 % → 99 %|98 %|–|" in shown.texts["tr"]
    ((*_, peak),), ((limit, _),) = (
        shown.paths["line previous"][0],
        shown.paths["line limit dashed"][0],
    )
    assert peak[1] == pytest.approx(limit[1], abs=20)  # and does not fall back at its end
    assert len(shown.paths["line main"][0]) == 3  # K_f is not joined across a cleaning


def test_a_withdrawn_cleaning_leaves_one_cycle():
    mistaken = [cleaning(100, 99, 2), result(101, cycle=2, operating_h=2)]
    withdrawn = cleaning(102, 99, 1, "cleaning_withdrawn")
    shown = page([*map(result, range(100)), *mistaken, withdrawn, result(103)])
    assert "What each cleaning recovered" not in shown.text
    assert "line previous" not in shown.paths
    assert "line cleaning dashed" not in shown.paths


def test_no_line_crosses_a_gap():
    (runs,) = page(map(result, [*range(50), *range(80, 130)])).paths["line reference"]
    assert list(map(len, runs)) == [50, 50]


def test_campaigns_far_apart_fill_the_axis():
    times = (START + (day * 24 + hour) * HOUR for day in (0, 60, 200) for hour in range(10))
    axis = time_axis(times, Display())
    assert [label for _, label in axis.ticks] == ["1 Jan", "2 Mar", "20 Jul"]
    assert axis.share(START + 9 * HOUR) - axis.share(START) > 0.25


def test_ticks_fall_on_the_readers_midnight_across_a_change_of_clocks():
    march = START + 63 * 24 * HOUR
    ticks = time_axis([march, march + 7 * 24 * HOUR], CHICAGO).ticks
    assert [CHICAGO.clock(time) for time, _ in ticks] == ["00:00"] * 7
    assert [label for _, label in ticks][2:5] == ["Mar 7", "Mar 8", "Mar 9"]


def test_every_cleaning_is_listed_with_its_notes():
    records = list(cycles(20, hours=40))
    first, *_, last = (record for record in records if isinstance(record, Event))
    first.details["note"], last.details["note"] = "<i>caustic</i> R_f", "acid"
    records.append(Event(records[-1].time, "phe2", "note", "Added.", {"note": "two gaskets"}))
    shown = page(records)
    rows = [row for row in shown.texts["tr"] if "→" in row]
    assert len(rows) == 19
    assert "acidtwo gaskets|" in rows[0] and "<i>caustic</i> R_f|" in rows[-1]


@pytest.mark.parametrize("quality", ["good", "uncertain"])
@pytest.mark.parametrize(("count", "at"), [(5, 2), (45, 0), (45, 30), (45, 44), (5000, 1700)])
@pytest.mark.parametrize("wild", [1e-2, -3.9e-4])
def test_an_outlier_is_marked_at_the_edge_and_moves_no_curve(count, at, wild, quality):
    records = [result(hour, LIMIT * hour / count) for hour in range(count)]
    plain = page(records)
    reasons = [] if quality == "good" else ["jump"]
    records[at] = result(
        at, wild, r_f_trend=records[at].r_f_trend, quality=quality, reasons=reasons
    )
    shown = page(records)
    assert shown.paths["line limit dashed"][0] == plain.paths["line limit dashed"][0]
    assert heights(shown, "line main")[1] - heights(shown, "line main")[0] > 1000  # K_f, of 2000
    assert shown.texts["li"].count("off the scale") == 2
    assert "off the scale" not in plain.text


def heights(shown, style):
    found = [y for run in shown.paths[style][0] for _, y in run]
    return min(found), max(found)


def test_the_forecasts_record_is_told_with_its_direction():
    shown = page([result(0), forecast(50, 100, 200, forecast_errors_h=[-96.0, 0.2, 30.0])])
    rows = ["Latest|30 hours sooner|", "Before it|as forecast|", "Before that|4 days later|"]
    assert shown.texts["tr"][1:4] == rows


def test_when_it_is_too_early_only_the_earliest_date_is_drawn():
    shown = page([result(0), forecast(120, 900, 9000, forecast_doubt=["too_early"])])
    assert shown.texts["h1"] == ["Too early to say; not before 10 Jan 2026"]
    assert "not before 10 Jan" in shown.texts["b"] and "area forecast" not in shown.paths
    assert "Feb" not in shown.text


def test_several_exchangers_open_with_the_most_urgent():
    plant = site()
    states = {"late": forecast(500, 900, 1500), "due": result(100, forecast="due")}
    states["next"] = forecast(50, 100, 200)
    for name, state in states.items():
        state.exchanger = name
    exchangers = dict.fromkeys(states, plant.exchangers["phe2"])
    plant = plant.model_copy(update={"exchangers": exchangers})
    shown = Page(Report(plant, states.values(), START, live=False).html("a log"))
    assert shown.texts["a"] == ["due", "next", "late"]
    assert shown.texts["h1"][0] == "Clean now" and shown.texts["h2"][0] == "The most urgent first"


@given(st.lists(st.floats(0, 4e9), min_size=1, max_size=30))
def test_any_times_lie_in_order_on_their_axis(times):
    times = sorted(round(time + 1e9, 3) for time in times)
    shares = list(map(time_axis(times, CHICAGO).share, times))
    assert 0 < shares[0] <= shares[-1] < 1
    assert all(a <= b + 1e-9 for a, b in pairwise(shares))


@pytest.mark.parametrize(
    ("records", "headline"),
    [
        ([], "No results"),
        ([cleaning(1, 1, 2)], "No results"),
        ([result(0)], "Too early to say"),
        ([bad(0, "stopped", r_f_trend=None)], "No verdict"),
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
