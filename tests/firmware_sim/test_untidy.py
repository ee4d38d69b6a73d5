"""Each habit is measured from the readings alone, with `ht` and CoolProp."""

import functools
import itertools

import ht
import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI
from scipy.stats import kurtosis

from foulwatch.records import Event, Result, iso_time
from foulwatch.site import parse_site
from foulwatch.sources.logs import read_log
from foulwatch_sim import untidy_plant
from foulwatch_sim.untidy import CHANCES, LEAST_CYCLE_ROWS, MOST_ROWS
from tests.support.verdicts import judge


@functools.cache
def plain_seeds():
    """Of water in counterflow, whose site file gives the clean K and its law, with slow rows."""

    def is_plain(log):
        exchanger = parse_site(log.site).exchangers[log.name]
        return exchanger.arrangement == "counterflow" and exchanger.clean.hot_share is not None

    logs = ((seed, untidy_plant(seed, habits=())) for seed in itertools.count())
    water = (
        (seed, log)
        for seed, log in logs
        if {"water to water", "given K"} <= set(log.traits) and log.time[1] - log.time[0] >= 1800
    )
    return list(itertools.islice((seed for seed, log in water if is_plain(log)), 5))


def k_over_truth(log):
    """The measured K of each row, over what the site file's law and the true R_f give."""
    exchanger, rows = parse_site(log.site).exchangers[log.name], log.readings
    duties, films = [], []
    for name, side in exchanger.sides.items():
        inlet, outlet = rows[f"{name}_in"], rows[f"{name}_out"]
        flow = rows[f"{name}_flow"] + 1e-12
        films.append((flow / side.design_flow.si) ** -exchanger.clean.flow_exponent)
        if side.design_flow.unit.kind == "volume flow":
            flow = flow * PropsSI("D", "T", inlet, "Q", 0, "water")
        cp = PropsSI("C", "T", (inlet + outlet) / 2, "Q", 0, "water")
        duties.append(flow * cp * abs(inlet - outlet))
    ends = zip(*(rows[n] for n in ("hot_in", "hot_out", "cold_in", "cold_out")), strict=True)
    lmtd = [ht.LMTD(*t) if t[0] > t[3] and t[1] > t[2] else np.nan for t in ends]
    share = exchanger.clean.hot_share
    clean = (share * films[0] + (1 - share) * films[1]) / exchanger.clean.k
    return np.mean(duties, axis=0) / exchanger.area / lmtd * (clean + log.r_f)


def with_habit(habit):
    for seed in plain_seeds():
        log = untidy_plant(seed, habits=[habit])
        yield log, k_over_truth(log)


@pytest.mark.parametrize("habit", ["stops", "gaps", "starts mid-cycle", "wrong design flows"])
def test_the_readings_give_back_the_true_deposit(habit):
    for log, ratio in with_habit(habit):
        assert np.percentile(abs(ratio[log.state == "running"] - 1), 95) < 0.03


@pytest.mark.parametrize(("habit", "state"), [("warms up", "warming"), ("outliers", "outlier")])
def test_the_rows_that_mislead_are_the_ones_marked(habit, state):
    marked = []
    for log, ratio in with_habit(habit):
        assert np.percentile(abs(ratio[log.state == "running"] - 1), 95) < 0.03
        marked += ratio[log.state == state].tolist()
    assert np.nanmedian(abs(np.array(marked) - 1)) > 0.1


def test_an_idle_plant_has_flow_but_passes_little_heat_and_lays_no_deposit():
    for log, _ in with_habit("idles"):
        idle, running = log.state == "idle", log.state == "running"
        flow, rise = log.readings["cold_flow"], log.readings["cold_out"] - log.readings["cold_in"]
        assert flow[idle].mean() > 0.7 * flow[running].mean()
        assert np.median(rise[idle]) < 0.35 * np.median(rise[running])
        assert not np.diff(log.r_f)[idle[1:] & idle[:-1]].any()


def test_scatter_is_correlated_and_heavy_tailed():
    series = [np.log(ratio[log.state == "running"]) for log, ratio in with_habit("scatter")]
    assert all(0.007 < own.std() < 0.11 for own in series)
    assert all(np.corrcoef(own[1:], own[:-1])[0, 1] > 0.15 for own in series)
    assert kurtosis(np.concatenate([np.diff(own) / np.diff(own).std() for own in series])) > 1


def test_k_follows_the_load_by_up_to_30_percent():
    swings = [
        np.divide(*np.percentile(ratio[log.state == "running"], (98, 2)))
        for log, ratio in with_habit("follows load")
    ]
    assert 1.1 < np.median(swings) < max(swings) < 1.35


def test_the_family_has_every_habit_and_keeps_to_its_sizes():
    logs = [untidy_plant(seed) for seed in range(60)]
    twins = [untidy_plant(seed, fouls=False) for seed in range(60)]
    for habit in CHANCES:
        assert any(trait.startswith(habit) for log in logs for trait in log.traits), habit
    spacings = {np.diff(log.time).min() for log in logs + twins}
    assert (min(spacings), max(spacings)) == (1, 86400)
    for log in logs + twins:
        assert log.time.size <= MOST_ROWS
        assert np.isfinite(list(log.readings.values())).all()
    assert not any(twin.r_f.any() or twin.cleanings for twin in twins)
    for log in (log for log in logs if "gaps" not in log.traits):
        served = np.cumsum(~np.isin(log.state, ("stopped", "idle")))
        rows = np.searchsorted(log.time, [cleaning.end for cleaning in log.cleanings])
        assert (np.diff(served[rows]) >= LEAST_CYCLE_ROWS).all()
        falls = (log.r_f[rows - 1] - log.r_f[rows]) / log.r_f_limit
        for cleaning, row, fall in zip(log.cleanings, rows, falls, strict=True):
            if log.time[row - 1] == cleaning.start:
                assert fall == pytest.approx(cleaning.removed, abs=1e-6)


def test_the_csv_and_the_site_file_give_the_same_samples(tmp_path):
    for seed in range(4):
        log = untidy_plant(seed)
        with (tmp_path / "log.csv").open("w") as stream:
            log.write_csv(stream)
        read = read_log(parse_site(log.site), [tmp_path / "log.csv"])
        for (_, got), sample in zip(read, untidy_plant(seed).samples(), strict=True):
            assert got.time == sample.time
            assert got.values == pytest.approx(sample.values, rel=1e-5)


def test_an_unknown_habit_is_refused():
    with pytest.raises(ValueError, match="'idle' is no habit; use any of idles"):
        untidy_plant(0, habits=["idle"])


def test_the_score_passes_the_truth_and_counts_each_kind_of_mistake():
    logs = (untidy_plant(seed, habits=()) for seed in itertools.count())
    log = next(
        log
        for log in logs
        if log.baseline == "given"
        and len(log.cleanings) == 2
        and max(log.r_f) > 1.1 * log.r_f_limit
    )

    def results(offset):
        for time, r_f in zip(log.time, log.r_f + offset * log.r_f_limit, strict=True):
            alarms = ["clean_due"] * bool(r_f >= log.r_f_limit)
            yield Result(time, 0, log.name, "good", r_f_trend=r_f, alarms=alarms)

    def event(time, kind="cleaning"):
        return Event(time, log.name, kind, "", {"cleaned_at": iso_time(time), "cycle": 2})

    first, second = (cleaning.end for cleaning in log.cleanings)
    right = judge(log, list(results(0)), [event(first), event(second)])
    assert (right.found, right.false_cleanings, right.far_off, right.too_early) == (2, 0, 0, 0)
    assert right.lateness == [0] * right.passed != []
    between = (first + second) / 2
    events = [event(first), event(first), event(between), event(between, "cleaning_withdrawn")]
    wrong = judge(log, list(results(0.3)), events)
    assert (wrong.found, wrong.false_cleanings, wrong.far_off) == (1, 2, log.time.size)
    assert wrong.too_early > 0
    assert judge(log, list(results(-1)), []).lateness == []
