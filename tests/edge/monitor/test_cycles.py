import pytest

from foulwatch.records import iso_time
from tests.support.rig import LIMIT, START, STOPPED, Run, lagged, ramp, rig_site, steady


@pytest.mark.parametrize("spacing", [120, 600, 86400])
@pytest.mark.parametrize("stop", [0, 5])
@pytest.mark.parametrize("left", [0.0, 0.45])
def test_a_cleaning_is_found(spacing, stop, left):
    run = Run(spacing=spacing)
    run.feed([*ramp(0, 0.95, 400), *[STOPPED] * stop, *ramp(left, left + 0.9, 400)])
    (cleaning,) = [event for event in run.events if event.kind.startswith("cleaning")]
    assert cleaning.details["source"] == "detected"
    last = run.results[-1]
    assert last.cycle == 2
    # A start-up is transient for some minutes.
    assert last.operating_h == pytest.approx(400 * spacing / 3600, rel=0.01, abs=0.06)
    assert last.r_f_trend / LIMIT == pytest.approx(left + 0.9, abs=0.03)


def test_a_gradual_cleaning_counts_once():
    run = Run()
    run.feed([*ramp(0, 1, 1000), *ramp(1, 0, 25), *ramp(0, 0.2, 200)])
    assert run.kinds("cleaning") == ["cleaning"]


@pytest.mark.parametrize(
    "after",
    [
        [STOPPED] * 20 + ramp(0.8, 0.9, 50),
        ramp(0.6, 0.7, 50),
        ramp(0.8, 0.9, 50, hot=0.5, share=0.3),
        ramp(0.8, 0.9, 50, hot=1.6, cold=1.6, exponent=0.85),
        [steady(0), *ramp(0.8, 0.9, 50)],
        [steady(0.8) | {"hot_flow": 16.0}] * 100,
        [steady(0.8) | {"cold_out": 335.0}] * 100,
    ],
    ids=["stop", "shedding", "dip", "surge", "outlier", "flow meter", "thermometer"],
)
def test_no_cleaning_is_found_in(after):
    run = Run(spacing=3600)
    run.feed([*ramp(0, 0.8, 300), *after])
    assert run.kinds("cleaning") == []


def test_a_start_up_is_no_cleaning():
    rows = [*ramp(0, 0.8, 600), *([STOPPED] * 60 + [steady(0.8)] * 60) * 3]
    run = Run(spacing=60)
    run.feed(lagged(rows, 60, 300))
    assert run.kinds("cleaning") == run.alarm("clean_due") == []


def test_a_fall_that_does_not_last_is_withdrawn():
    run = Run()
    run.feed([*ramp(0, 0.8, 1000), *[steady(0)] * 8, *ramp(0.8, 0.85, 50)])
    assert run.kinds("cleaning") == ["cleaning", "cleaning_withdrawn"]
    assert (run.results[-1].cycle, run.results[-1].operating_h) == (1, pytest.approx(1057 / 6))


def test_a_recorded_cleaning_is_not_found_again():
    run = Run()
    run.feed(ramp(0, 1.05, 300))
    events = run.monitor.record_cleaning(run.time + 1)
    assert [e.details.get("alarm", e.kind) for e in events] == ["cleaning", "clean_due"]
    assert run.monitor.record_cleaning(run.time + 2) == []
    last = run.feed([*[steady(1.05)] * 6, *ramp(0, 0.2, 60)])[-1]
    assert (last.cycle, last.alarms) == (2, [])
    assert run.kinds("cleaning") == []


def test_a_detected_cleaning_is_not_recorded_again():
    run = Run()
    run.feed([*ramp(0, 1, 600), *ramp(0, 0.02, 12)])
    assert run.monitor.record_cleaning(run.time) == []


def test_a_cleaning_in_the_past_splits_the_cycle_and_can_be_withdrawn():
    run = Run(spacing=3600)
    before = run.feed(ramp(0, 0.6, 300))[-1]
    run.monitor.record_cleaning(START + 200 * 3600)
    (split,) = run.feed([steady(0.6)])
    assert (split.cycle, split.operating_h) == (2, pytest.approx(100))
    with pytest.raises(ValueError, match="before the last cleaning"):
        run.monitor.record_cleaning(START + 3600)
    assert [event.kind for event in run.monitor.withdraw_cleaning()] == ["cleaning_withdrawn"]
    (joined,) = run.feed([steady(0.6)])
    assert (joined.cycle, joined.operating_h) == (1, pytest.approx(301))
    assert joined.time_to_clean_h == pytest.approx(before.time_to_clean_h, rel=0.1)
    with pytest.raises(ValueError, match="no cleaning to withdraw"):
        run.monitor.withdraw_cleaning()


def test_a_cleaning_before_the_first_sample_gives_the_cycle_its_age():
    run = Run(spacing=3600)
    run.feed(ramp(0.3, 0.4, 10))
    run.monitor.record_cleaning(START - 100 * 3600)
    (result,) = run.feed([steady(0.4)])
    assert (result.cycle, result.operating_h) == (1, pytest.approx(110))


@pytest.mark.parametrize(("hours", "cycle"), [(-96, 1), (50, 2)])
def test_the_site_files_last_cleaning_counts_once_it_is_past(hours, cycle):
    run = Run(rig_site(last_cleaned=iso_time(START + hours * 3600)), spacing=3600)
    run.feed(ramp(0, 0.1, 81))
    run.restart()
    (result,) = run.feed([steady(0.1)])
    assert (result.cycle, result.operating_h) == (cycle, pytest.approx(81 - hours))
