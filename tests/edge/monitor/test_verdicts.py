"""What untidy plants do that is neither a deposit nor a cleaning, on logs and on the rig."""

import math
import random
from pathlib import Path

import pytest
import yaml

from foulwatch.records import Event, Result, iso_time
from foulwatch.replay import replay
from foulwatch.site import parse_site
from foulwatch.sources.logs import read_log
from foulwatch_sim import untidy_plant
from tests.support import verdicts
from tests.support.common import CLEAN_RIG, shared_data
from tests.support.models import shipped
from tests.support.rig import K_CLEAN, LIMIT, START, STOPPED, Run, ramp, rig_site, steady

CASES = Path(__file__).parent / "cases"
IDLING = 40  # limits of resistance: K has fallen by 94 %


def replayed(text, log):
    site = parse_site(text)
    records = list(replay(site, read_log(site, [log]), shipped()))
    cleanings = [r for r in records if isinstance(r, Event) and r.kind.startswith("cleaning")]
    return [r for r in records if isinstance(r, Result)], cleanings


def case(name):
    return replayed((CASES / name / "site.yaml").read_text(), CASES / name / "log.csv")


def alarmed(results):
    return [r for r in results if verdicts.CLEANING_ALARMS.intersection(r.alarms)]


def assert_quiet(run):
    assert run.kinds("cleaning") == alarmed(run.results) == []


def with_k(share, deposit=0.0, **load):
    """A row whose K is this share of what the deposit leaves."""
    return steady((1 / K_CLEAN + deposit * LIMIT) / share / LIMIT - 1 / K_CLEAN / LIMIT, **load)


@pytest.mark.parametrize(
    ("name", "k_0"),
    [
        ("idle-days-taken-for-fouling", 1500),
        ("one-odd-row-sets-baseline", 460),
        ("scatter-in-first-rows", 1500),
        ("warm-up-sets-baseline", 2980),
        ("no-flow-meter", 2850),
    ],
)
def test_a_sound_exchangers_log_has_no_cleaning_and_no_cleaning_alarm(name, k_0):
    results, cleanings = case(name)
    assert cleanings == alarmed(results) == []
    assert [r for r in results if r.k_0][-1].k_0 == pytest.approx(k_0, rel=0.06)


def test_a_bare_date_and_the_fall_on_that_day_are_one_cleaning():
    results, (cleaning,) = case("date-only-cleaning")
    assert cleaning.details["cleaned_at"][:13] in ("2026-10-24T06", "2026-10-24T07")
    assert not alarmed(r for r in results if r.time > cleaning.time)


@pytest.mark.parametrize("spacing", [60, 900, 86400])
@pytest.mark.parametrize("rows", [1, 3])
@pytest.mark.parametrize("share", [1.35, 0.7])
def test_a_warm_up_does_not_set_the_clean_k(spacing, rows, share):
    run = Run(rig_site(f"{spacing} s", clean=None), spacing)
    last = run.feed([with_k(share)] * rows + [steady(0)] * 120)[-1]
    assert last.k_0 == pytest.approx(K_CLEAN, rel=0.02)
    assert_quiet(run)


@pytest.mark.parametrize("at", [1, 2, 30])
@pytest.mark.parametrize("share", [0.1, 0.5, 1.8])
def test_one_odd_row_does_not_set_the_clean_k(at, share):
    run = Run(rig_site("24 h", clean=None), 86400)
    last = run.feed([*[steady(0)] * at, with_k(share), *[steady(0)] * 20])[-1]
    assert last.k_0 == pytest.approx(K_CLEAN, rel=0.02)
    assert_quiet(run)


@pytest.mark.parametrize(("at", "rows"), [(0, 1), (3, 1), (40, 3), (40, 5)])
@pytest.mark.parametrize(("signal", "factor"), [("hot_flow", 1.25), ("cold_flow", 0.15)])
def test_a_transmitters_glitch_names_no_fault_and_costs_no_history(at, rows, signal, factor):
    log = ramp(0, 0.8, 700)
    for row in log[at : at + rows]:
        row[signal] *= factor
    run = Run(rig_site(clean=None))
    results = run.feed(log)
    assert {cause for r in results[at + 40 :] for cause in r.diagnosis} == {"fouling"}
    assert results[-1].r_f_trend / LIMIT == pytest.approx(0.8, abs=0.05)


@pytest.mark.parametrize("clean", [None, {"k": f"{K_CLEAN} W/m2K"}])
@pytest.mark.parametrize(("spacing", "rows"), [(600, 100), (86400, 4), (86400, 30)])
def test_idling_is_no_deposit_and_its_end_no_cleaning(clean, spacing, rows):
    run = Run(rig_site(f"{spacing} s", clean=clean), spacing)
    run.feed([steady(0)] * 60)
    idle = run.feed([steady(IDLING)] * rows)
    assert all(r.quality != "good" and r.r_f_trend < 0.1 * LIMIT for r in idle)
    assert run.feed([steady(0)] * 20)[-1].quality == "good"
    assert_quiet(run)


@pytest.mark.parametrize("seed", range(6))
def test_scatter_from_the_first_row_on_is_no_cleaning(seed):
    draw, run = random.Random(seed).gauss, Run(rig_site("3 h", clean=None), 10800)
    last = run.feed(with_k(math.exp(draw(0, 0.05))) for _ in range(80))[-1]
    assert last.k_0 == pytest.approx(K_CLEAN, rel=0.06)
    assert_quiet(run)


@pytest.mark.parametrize("clean", [None, {"k": f"{K_CLEAN} W/m2K"}])
@pytest.mark.parametrize("phase", [0, 1.5, 3, 4.5])
def test_a_few_hours_of_k_swinging_with_the_load_are_too_early_to_say(clean, phase):
    swings = [math.sin(phase + n / 40) for n in range(300)]
    run = Run(rig_site("60 s", clean=clean), 60)
    results = run.feed(with_k(0.85 + 0.15 * x, hot=0.85 + 0.15 * x) for x in swings)
    assert {(r.forecast, r.time_to_clean_h) for r in results} == {("warming_up", None)}
    assert_quiet(run)


@pytest.mark.parametrize("spacing", [60, 3600, 86400])
@pytest.mark.parametrize("stop", [0, 5])
def test_no_result_after_a_cleaning_is_good_with_the_old_deposit(spacing, stop):
    run = Run(spacing=spacing)
    run.feed([*ramp(0, 0.9, 600), *[STOPPED] * stop])
    good = [r for r in run.feed([steady(0)] * 80) if r.quality == "good"]
    assert good and max(r.r_f_trend for r in good) < 0.05 * LIMIT


@pytest.mark.parametrize(
    "keys", [{"area": "40.2 m2"}, {"area": "36 m2"}, {"clean": {"k": "2100 W/m2K"}}]
)
def test_a_site_file_corrected_during_the_shutdown_does_not_swallow_the_cleaning(keys):
    run = Run()
    run.feed([*ramp(0, 1, 400), *[STOPPED] * 5])
    run.restart(rig_site(**keys))
    last = run.feed([*[STOPPED] * 5, *ramp(0, 0.1, 60)])[-1]
    assert (run.kinds("cleaning"), last.cycle) == (["cleaning"], 2)


@pytest.mark.parametrize("days_behind", [200, 20_000])
@pytest.mark.parametrize("cleaned_days_ago", [1, 30])
def test_a_first_boot_with_the_clock_behind_invents_no_cleaning(days_behind, cleaned_days_ago):
    site = rig_site("10 s", last_cleaned=iso_time(START - cleaned_days_ago * 86400))
    run = Run(site, 10, is_live=True)
    run.clock_error = -days_behind * 86400
    run.feed([steady(0.3)] * 12)
    run.clock_error = 0
    last = run.feed([steady(0.3)] * 30)[-1]
    assert (last.cycle, last.alarms, run.kinds("cleaning")) == (1, [], [])
    assert last.operating_h == pytest.approx(24 * cleaned_days_ago, abs=0.2)


def test_a_last_cleaning_in_the_future_is_pointed_out():
    last = Run(rig_site(last_cleaned=iso_time(START + 4e7)), is_live=True).feed(ramp(0, 0.1, 9))[-1]
    assert "last_cleaned_ahead" in set(last.alarms) & set(last.forecast_doubt)


def variations(text, units):
    """The site file as it is, and with other design flows and limits."""
    draw = random.Random(1).uniform
    yield text
    for _ in range(5):
        document = yaml.safe_load(text)
        (entry,) = document["exchangers"].values()
        for side in ("hot", "cold"):
            usual = float(entry[side]["design_flow"].split()[0])
            entry[side]["design_flow"] = f"{usual * 2 ** draw(-1, 1)} {units}"
        entry["limit"] = {"k_ratio": draw(0.6, 0.85)}
        del entry["clean"]  # it holds at the true design flows only
        yield yaml.safe_dump(document)


@pytest.mark.parametrize(
    "log", ["solar_med_20230508", "solar_med_20230630", "solar_med_20231106", "hex_20231106"]
)
def test_the_solar_plant_is_never_cleaned_whatever_its_site_file_says(log):
    folder = shared_data("solar-plant")
    for text in variations((folder / "site.yaml").read_text(), "m3/h"):
        results, cleanings = replayed(text, folder / f"out_exp_{log}.csv")
        assert results and cleanings == alarmed(results) == []


def test_the_clean_rig_is_never_cleaned_whatever_its_site_file_says():
    for text in variations(CLEAN_RIG, "L/h"):
        results, cleanings = replayed(text, shared_data("clean-rig") / "log.csv")
        assert results and cleanings == alarmed(results) == []


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20_000, 20_012))
def test_an_untidy_plant_that_never_fouls_gets_no_verdict(seed):
    score = verdicts.score(untidy_plant(seed, fouls=False), shipped())
    assert score.in_service and not score.false_cleanings and not score.cleaning_alarms


@pytest.mark.parametrize("seed", range(3))
def test_the_end_of_a_warm_up_is_no_cleaning_where_starts_are_frequent(seed):
    draw, rows = random.Random(seed), [steady(0)] * 3
    for _ in range(30):
        warming = [with_k(draw.uniform(0.55, 0.75))] * 2
        rows += [STOPPED] * 2 + warming + [steady(0)] * draw.randint(1, 5)
    run = Run(rig_site("24 h", clean=None), 86400)
    run.feed(rows)
    assert run.kinds("cleaning") == []
