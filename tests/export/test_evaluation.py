import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from foulwatch.errors import InputError
from foulwatch.inference.cycle import Curve
from foulwatch.records import Event, Result
from foulwatch.site.load import parse_site
from foulwatch_export.evaluation import forecasts, prognostics, rivals, tracking
from foulwatch_export.evaluation.curves import read_curves, run_curve
from foulwatch_export.evaluation.cycles import Cycle
from foulwatch_export.evaluation.evaluation import on_history
from foulwatch_export.evaluation.history import read_history
from foulwatch_export.evaluation.plants import FIRST_UNSEEN_SEED, repeating_cycles, run_plant
from foulwatch_export.evaluation.rivals import kern_seaton, straight_line
from foulwatch_export.measures import measure
from foulwatch_export.tables import Table, markdown
from foulwatch_sim import Cleaning, random_plant, simulate, site_file, sugar_heater, to_sample
from tests.support.common import SUGAR_MILL, run_cli, shared_data
from tests.support.models import shipped

pytestmark = pytest.mark.slow

HOURS = np.linspace(0, 50, 101)


def test_measures_worked_by_hand():
    assert measure([1, 2, 3, 4], [1.1, 2, 3, 3]) == pytest.approx(
        (4, 8.75, 0.2525, 0.2525**0.5, 1 - 0.2525 / 1.25)
    )
    assert measure([], []) == (0, None, None, None, None)


def test_each_rival_is_right_on_its_own_law():
    assert straight_line(Curve(HOURS, np.maximum(HOURS - 20, 0) / 60)) == pytest.approx(30)
    assert straight_line(Curve(HOURS, 0.5 - HOURS / 1000)) is None
    rise = -np.expm1(-HOURS / 60)
    assert kern_seaton(Curve(HOURS, 1.25 * rise)) == pytest.approx(60 * np.log(5) - 50, rel=0.1)
    assert kern_seaton(Curve(HOURS, 0.9 * rise)) is None


def test_the_rule_of_thumb_and_the_calendar_worked_by_hand():
    earlier = [Curve(HOURS * life / 50, HOURS / 50) for life in (80, 120)]
    age, level = np.array([32.0]), np.array([0.5])
    assert rivals.rule_of_thumb(earlier, age, level) == pytest.approx(0.5 * (100 * 64) ** 0.5)
    assert rivals.calendar(earlier, age) == pytest.approx(68)
    assert rivals.calendar([Curve(HOURS, HOURS / 100)], age) == pytest.approx(68)


def test_the_five_measures_worked_by_hand():
    ages = np.arange(101.0)
    results = [Result(0, 1, "x") for _ in ages]
    for age, result in zip(ages, results, strict=True):
        hours = result.time_to_clean_h = (112 if age < 50 else 100) - age
        result.time_to_clean_low_h, result.time_to_clean_high_h = hours - 5, hours + 5
    measures = prognostics.of_cycle(Cycle("c", results, ages, 100.0))
    # Of 61 results, 20 are 12 hours late. That is near while 60 hours or more are left.
    assert measures["monitor"] == pytest.approx((1, 0.12 * 20 / 61, 52 / 61, 0.1, 41 / 61, 0.12))
    assert measures["straight line"][1:3] == (1, 0) and len(measures) == 2


def test_errors_are_capped_and_no_forecast_counts_as_one():
    said = {30: None, 50: 60.0, 70: 900.0, 90: 10.0}
    results = [Result(0, 1, "x") for _ in range(101)]
    for age, hours in said.items():
        if hours:
            results[age].time_to_clean_h = hours
            results[age].time_to_clean_low_h, results[age].time_to_clean_high_h = hours / 2, hours
    moments = forecasts.moments([Cycle("c", results, np.arange(101.0), 100.0)])
    assert [moment.monitor for moment in moments] == pytest.approx([1, 0.1, 1, 0])
    assert [moment.held for moment in moments] == [False, True, False, True]
    assert forecasts.score(moments).no_forecast == 0.25


def test_a_cleaning_told_twice_or_late_is_false():
    run = run_plant(sugar_heater(sample=7200, cycles=2, tail=0.4), None)
    first, second = (row.time for row in run.rows if row.truth.cleaned)
    told = [Event(time, "x", "cleaning", "") for time in (first, first + 1, second + 100 * 3600)]
    assert tracking.cleanings(run._replace(events=told)) == (2, 1, 2)


def test_the_trend_is_judged_apart_from_its_wait_after_a_cleaning():
    error = tracking.trend_error(run_plant(sugar_heater(sample=7200, cycles=2, tail=0.4), None))
    assert 0 < error.held_percent < 10
    assert error.following < 1.1 * error.unfiltered
    # It stands at about the limit while the surface is clean.
    assert error.percent - error.following == pytest.approx(error.held_percent, rel=0.3)


def test_a_curve_comes_out_of_the_monitor_as_it_went_in():
    cycle = run_curve("ramp", Curve(HOURS, HOURS / 40), None)
    assert cycle.limit_h == pytest.approx(40)
    np.testing.assert_allclose(cycle.measured.levels, cycle.measured.hours / 40, atol=1e-4)


def test_the_forecast_meets_its_targets_on_measured_curves():
    curves = read_curves(shared_data("fouling-curves") / "asphaltene.csv")
    score = forecasts.score(forecasts.moments(run_curve(*c, shipped()) for c in curves.items()))
    assert score.forecasts == 4 * len(curves) == 88
    assert score.ratio <= 0.8
    assert score.interval_held >= 0.65


def test_the_forecast_meets_its_targets_on_unseen_plants():
    seeds = range(FIRST_UNSEEN_SEED, FIRST_UNSEEN_SEED + 70)
    runs = (run_plant(random_plant(seed, rows_per_cycle=100), shipped()) for seed in seeds)
    score = forecasts.score(forecasts.moments(cycle for run in runs for cycle in run.cycles()))
    assert score.ratio <= 0.7
    assert 0.75 <= score.interval_held <= 0.9


@pytest.mark.parametrize(("scatter", "travel"), [(0.04, 0.25), (0.2, 0.5)])
def test_with_a_history_the_forecast_beats_the_rule_of_thumb(scatter, travel):
    seeds = range(FIRST_UNSEEN_SEED, FIRST_UNSEEN_SEED + 12)
    cycles = (cycle for seed in seeds for cycle in repeating_cycles(seed, scatter, shipped()))
    scores = prognostics.of_cycles(cycles)
    assert scores["monitor"].error < min(scores["rule of thumb"].error, scores["calendar"].error)
    assert scores["monitor"].travel <= travel


@pytest.mark.parametrize("cleaned_at", [1.07, 0.6])
def test_a_log_is_judged_against_a_limit_that_it_reaches(cleaned_at):
    plant = sugar_heater(sample=7200, cleaning=Cleaning(at=(cleaned_at, cleaned_at)))
    log = [(plant.name, to_sample(row)) for row in simulate(plant)]
    judged = on_history(shipped(), read_history(parse_site(site_file(plant)), log, shipped()))
    assert judged.forecast["all"].forecasts == 12
    assert judged.forecast["all"].monitor < 0.3
    assert [len(methods) for methods in judged.by_method.values()] == [2, 4]
    assert bool(judged.notes) == (cleaned_at < 1)


def test_a_log_without_a_finished_cycle_is_refused():
    plant = sugar_heater(sample=7200)
    log = [(plant.name, to_sample(row)) for row in simulate(replace(plant, cycles=0, tail=0.5))]
    with pytest.raises(InputError, match="no finished cycle"):
        read_history(parse_site(site_file(plant)), log, shipped())


@pytest.mark.parametrize(
    "text", ["", "a,b\n1,2\n", "curve,operating_h,r_f\n1,2,nan\n", "curve,operating_h,r_f\n1,2,0\n"]
)
def test_a_bad_curves_file_is_named(tmp_path, text):
    (tmp_path / "c.csv").write_text(text)
    with pytest.raises(InputError, match=r"c\.csv"):
        read_curves(tmp_path / "c.csv")


def test_names_stay_text_in_the_card():
    assert r"| a\|\<b\> k_f |" in markdown(Table("t", "", ["h"], [["a|<b> k_f"]]))


def test_the_command_writes_a_card_without_torch(tmp_path):
    code = "import sys; sys.modules['torch'] = None; from foulwatch.cli import main; main()"
    command = [sys.executable, "-c", code, "evaluate", "--plants", "1", "--json", "--out", tmp_path]
    figures = json.loads(subprocess.check_output(command))
    assert figures["models"] == shipped().id and figures["cleanings"]["real"] == 3
    assert len(figures["k_f_out"]) == 7
    card = (tmp_path / "MODEL_CARD.md").read_text()
    assert len(figures["by_method"]["repeating to 4 %"]) == len(figures["worked_example"]) == 4
    for methods in figures["by_method"].values():
        assert all(f"| {name} | {m['error']:.3f} |" in card for name, m in methods.items())
    assert figures["targets"] and "MISSED" not in card
    assert (tmp_path / "evaluation.png").read_bytes().startswith(b"\x89PNG")


def test_the_command_takes_a_log():
    done = run_cli("evaluate", SUGAR_MILL / "site.yaml", SUGAR_MILL / "log.csv")
    assert done.returncode == 0 and "1 cycle that reached" in " ".join(done.stdout.split())
    assert run_cli("evaluate", SUGAR_MILL / "site.yaml").returncode == 2
