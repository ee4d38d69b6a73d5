import random
from dataclasses import replace

import numpy as np
import pytest

from foulwatch.errors import InputError
from foulwatch.inference.cycle import Curve
from foulwatch.monitor.survey import Seen
from foulwatch.monitor.windows import Running
from foulwatch.planning.cleanings.courses import courses_of
from foulwatch.planning.cleanings.plan import best_schedule, make_plan, problem_of
from foulwatch.site.maintenance import Moment
from tests.support.plans import (
    DAY,
    NOW,
    PRICE,
    WEEKLY,
    Unit,
    breaks_rules,
    brute_force,
    random_units,
    rank,
    site_of,
    small_problem,
    steady,
    surveys_of,
)  # fmt: skip


def plan_of(units, days=200, fix=None, surveys=None, **maintenance):
    fixes = {name: list(map(Moment.parse, dates.split())) for name, dates in (fix or {}).items()}
    site = site_of(units, **maintenance)
    return make_plan(site, surveys or surveys_of(units), NOW, days * DAY, fixes)


def days_of(plan, name):
    return [round((c.time - NOW) / DAY) for c in plan.cleanings if c.exchanger == name]


@pytest.mark.parametrize("seed", range(6))
def test_it_equals_brute_force(seed):
    problem, units, rules = small_problem(seed, priced=0.7)
    assert rank(problem, best_schedule(problem).schedule) == brute_force(problem, units, rules)


@pytest.mark.parametrize("seed", range(3))
def test_a_train_is_within_a_hundredth_of_brute_force(seed):
    problem, units, rules = small_problem(seed, series=True)
    found = rank(problem, best_schedule(problem).schedule)
    assert found == pytest.approx(brute_force(problem, units, rules), rel=0.01)


@pytest.mark.parametrize("seed", range(2))
def test_a_crowded_site_keeps_the_rules_and_a_true_gap_even_with_no_time(seed):
    units = random_units(random.Random(seed), 10, (120, 400))
    rules = {"at_once": 1, "never_together": [["e0", "e1"]]}
    best, hasty = (
        make_plan(site_of(units, windows=WEEKLY, **rules), surveys_of(units), NOW, 250 * DAY, {}, s)
        for s in (3600, 0)
    )
    for plan in best, hasty:
        times = {n: [c.time for c in plan.cleanings if c.exchanger == n] for n in units}
        assert not breaks_rules(times, units, **rules)
    assert best.gap <= 1e-3 and not best.overruns
    assert best.outcome.costs.total < 0.99 * best.at_limit.costs.total
    assert hasty.outcome.costs.total * (1 - hasty.gap) <= best.outcome.costs.total * 1.000001


@pytest.mark.parametrize("feeds", [({}, {}), ({"cold": "b"}, {}), ({"cold": "b"}, {"hot": "a"})])
def test_the_cost_is_that_of_passing_the_streams_through_day_by_day(feeds):
    units = {
        "a": Unit(150, 0.5, 1.0, 4000, 2, feeds=feeds[0]),
        "b": Unit(200, 0.3, 1.0, 6000, 1, hot_in=520, feeds=feeds[1]),
    }
    problem = problem_of(site_of(units, windows=WEEKLY), surveys_of(units), NOW, 100 * DAY)
    cleaned, lost = {"a": 29, "b": 57}, 0.0

    def heat(conductances):
        return sum(duty for duty, _ in steady(units, conductances).values())

    def conductance(unit, day, since):
        level = (
            unit.level + day / unit.cycle_d
            if since < 0
            else (since - unit.downtime_d) / unit.cycle_d
        )
        return 0.0 if level < 0 else unit.conductance(level)

    clean = heat({name: unit.conductance(0) for name, unit in units.items()})
    for day in np.arange(100) + 0.5:
        now = {name: conductance(unit, day, day - cleaned[name]) for name, unit in units.items()}
        lost += (clean - heat(now)) * 24 * PRICE / 1e6
    costs = problem.costs({name: [day // 7] for name, day in cleaned.items()})
    assert costs.cleanings == 10_000
    assert costs.lost_heat + costs.downtime == pytest.approx(lost, rel=0.005)


def test_what_the_next_unit_wins_back_makes_a_cleaning_worth_less():
    first, second = Unit(400, cleaning=20_000), Unit(5000, 0.01, cleaning=9e6, area=1500)
    alone = plan_of({"a": first, "b": second}, 365, windows=WEEKLY)
    train = plan_of({"a": replace(first, feeds={"cold": "b"}), "b": second}, 365, windows=WEEKLY)
    assert len(days_of(train, "a")) < len(days_of(alone, "a"))
    for plan in alone, train:
        saved = plan.at_limit.costs.total - plan.outcome.costs.total
        assert sum(c.saving_at_limit for c in plan.cleanings) == pytest.approx(saved, rel=0.03)


def test_without_prices_it_cleans_as_late_as_the_spread_allows():
    sure, unsure = (plan_of({"a": Unit(width=w)}, 100, windows=WEEKLY) for w in (1.1, 2.0))
    assert days_of(sure, "a") == [43]  # of 50 / 1.1 days
    assert days_of(unsure, "a")[0] == 22
    assert (sure.cleanings[0].reason, sure.outcome.costs, sure.overruns) == ("limit", None, [])


def test_with_no_windows_any_day_will_do():
    assert days_of(plan_of({"a": Unit(width=1.1)}, 100), "a") == [45]


def test_half_time_running_doubles_the_wait():
    units = {"a": Unit(width=1.1)}
    half = {"a": surveys_of(units)["a"]._replace(running=Running((0, 24), (0, 12)))}
    assert days_of(plan_of(units, 100, surveys=half), "a") == [90]


@pytest.mark.parametrize("rules", [{"at_once": 1}, {"never_together": [["a", "b", "c"]]}])
def test_a_long_cleaning_takes_the_next_window_too(rules):
    units = dict.fromkeys("abc", Unit(cleaning=9e5, downtime_d=10))
    plan = plan_of(units, 90, windows=WEEKLY, **rules)
    times = {name: [NOW + DAY * day for day in days_of(plan, name)] for name in units}
    assert not breaks_rules(times, units, **rules)
    assert (len(plan.cleanings), plan.overruns) == (3, [])


def test_a_turnaround_has_its_own_room():
    windows = ["2027-01-09", {"from": "2027-02-06", "at_once": 2}]
    plan = plan_of(dict.fromkeys("abc", Unit()), 60, windows=windows, at_once=1)
    assert [(c.time - NOW) / DAY for c in plan.cleanings] == [8, 36, 36]
    assert plan.cleanings[0].reason == "crowded"


def test_the_least_bad_plan_names_who_passes_its_limit_and_when():
    units = {"fast": Unit(40, 0.5), "slow": Unit(200, 0.87)}
    plan = plan_of(units, 30, windows=["2027-01-09", "2027-01-30"], at_once=1)
    assert (days_of(plan, "fast"), days_of(plan, "slow")) == ([8], [29])
    ((name, _, likely, until, odds, *_),) = plan.overruns
    assert (name, likely, until) == ("slow", pytest.approx(NOW + 26 * DAY), NOW + 29 * DAY)
    assert odds > 0.5


def test_one_that_is_due_goes_first():
    plan = plan_of({"a": Unit(level=0.85), "b": Unit(level=1.1)}, 30, windows=WEEKLY, at_once=1)
    assert [(c.exchanger, c.reason) for c in plan.cleanings] == [("b", "overdue"), ("a", "limit")]
    assert [overrun.is_passed for overrun in plan.overruns] == [True]


def test_it_must_last_until_the_first_window_after_the_horizon():
    plan = plan_of({"a": Unit(300)}, 30, windows=["2027-01-09", "2027-08-01"])
    assert days_of(plan, "a") == [8]
    plan = plan_of({"a": Unit(300)}, 30, windows="2027-08-01")
    assert (plan.cleanings, [overrun.is_cleaned for overrun in plan.overruns]) == ([], [False])


def test_a_fixed_cleaning_is_the_next_and_has_its_price():
    plan = plan_of({"a": Unit(cleaning=5000)}, fix={"a": "2027-03-10"}, windows=WEEKLY)
    first = plan.cleanings[0]
    assert (first.time, first.reason, first.is_in_window) == (NOW + 68 * DAY, "fixed", False)
    assert (plan.outcome.overruns, plan.unfixed.overruns) == (1, 0)
    assert plan.outcome.costs.total > plan.unfixed.costs.total


@pytest.mark.parametrize(
    ("fix", "said"),
    [
        ({"a": "2026-12-01"}, "the plan starts on 2027-01-01"),
        ({"a": "2028-12-01"}, "longer --horizon"),
        ({"a": "2027-01-09", "b": "2027-01-09"}, "breaks at_once"),
    ],
)
def test_an_impossible_fix_is_refused(fix, said):
    with pytest.raises(InputError, match=said):
        plan_of(dict.fromkeys("ab", Unit()), fix=fix, windows=WEEKLY, at_once=1)


def test_no_forecast_is_no_reason_to_invent_one():
    units = dict.fromkeys("abc", Unit())
    surveys = surveys_of(units)
    for name, kind in zip("abc", ("warming_up", "warming_up", "beyond_horizon"), strict=True):
        surveys[name].result.forecast, surveys[name].result.time_to_clean_h = kind, None
    surveys["a"] = surveys["a"]._replace(earlier=[])
    plan = plan_of(units, surveys=surveys, windows=WEEKLY)
    assert (plan.unplanned, plan.unforeseen) == (["a"], ["b"])
    assert {cleaning.exchanger for cleaning in plan.cleanings} == {"b"}


def test_cycles_that_were_cut_short_do_not_shorten_the_next():
    survey = surveys_of({"a": Unit(100, 0.1)})["a"]
    short = Seen(Curve(np.linspace(0, 600, 9), np.linspace(0, 0.25, 9)), True)
    result = replace(survey.result, time_to_clean_low_h=200, time_to_clean_h=400)
    courses = courses_of(survey._replace(result=result, earlier=[*survey.earlier, short]), None)
    assert courses.later.spread.median == pytest.approx(2400)
    assert 1200 < courses.present.spread.low < courses.present.spread.median < 2160
