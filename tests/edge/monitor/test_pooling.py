import pytest

from foulwatch.monitor import Monitor
from foulwatch.records import BALANCE_SIGNALS, Sample
from tests.support.rig import START, STOPPED, Run, ramp, rig_site, steady, true_k


def test_samples_are_pooled_into_one_result_per_interval():
    results = Run(rig_site("60 s"), spacing=1).feed([steady(0.3)] * 180)
    assert [(r.seq, r.time - START) for r in results] == [(1, 59), (2, 119), (3, 179)]
    assert [r.k_f for r in results] == pytest.approx([true_k(0.3)] * 3, rel=0.003)


def test_a_live_result_does_not_wait_for_the_next_sample():
    monitor = Monitor(rig_site("10 s"), "hx")
    counts = [
        len(monitor.feed(Sample(START + n, steady(0), monotonic=n)).results) for n in range(20)
    ]
    assert [n for n, count in enumerate(counts) if count] == [9, 19]


def test_rows_further_apart_than_the_interval_give_one_result_each():
    results = Run(rig_site("60 s"), spacing=3600).feed([steady(0), STOPPED, steady(0)])
    assert [r.quality for r in results] == ["good", "bad", "good"]


def test_a_spike_does_not_reach_the_mean():
    rows = [steady(0.3)] * 60
    rows[20] = rows[20] | {"hot_out": 850.0}
    (result,) = Run(rig_site("60 s"), spacing=1).feed(rows)
    assert result.k_f == pytest.approx(true_k(0.3), rel=0.003)


def test_a_long_interval_is_pooled_in_bounded_memory():
    monitor = Monitor(rig_site("1 d"), "hx")
    for n, row in enumerate(ramp(0, 0.1, 5000)):
        monitor.feed(Sample(START + n, row))
    assert len(monitor.snapshot()) < 70_000
    assert monitor.flush().results[0].k_f == pytest.approx(true_k(0.05), rel=1e-3)


def test_stopped_samples_are_not_averaged_with_running_ones():
    (result,) = Run(rig_site("60 s"), spacing=1).feed([steady(0.3)] * 40 + [STOPPED] * 20)
    assert result.reasons == ["transient"]
    assert result.k_f == pytest.approx(true_k(0.3), rel=0.003)


def test_a_reading_outside_its_valid_range_is_missing():
    signals = {n: {"unit": "kg/s" if "flow" in n else "K"} for n in BALANCE_SIGNALS}
    signals["cold_in"] = {"unit": "degC", "valid": [5, 40]}
    (result,) = Run(rig_site(signals=signals)).feed([steady(0.3) | {"cold_in": 274.0}])
    assert result.reasons == ["missing:cold_in", "out_of_range:cold_in"]
    assert result.k_f == pytest.approx(true_k(0.3), rel=0.02)


def test_a_stop_is_not_counted_but_a_gap_is():
    run = Run(spacing=3600)
    run.feed([steady(0)] * 11 + [STOPPED] * 20 + [steady(0)] * 10)
    assert run.results[-1].operating_h == pytest.approx(20)
    run.time += 50 * 3600
    assert run.feed([steady(0)])[0].operating_h == pytest.approx(71)


def test_a_gap_after_a_stop_is_not_counted():
    run = Run(spacing=3600)
    run.feed([steady(0)] * 11 + [STOPPED] * 2)
    run.time += 500 * 3600
    assert run.feed([steady(0)])[0].operating_h == pytest.approx(11, abs=1)


@pytest.mark.parametrize("jump", [86400, -86400])
def test_a_jump_of_the_clock_is_flagged_and_moves_no_forecast(jump):
    def run(jump):
        monitor, results = Monitor(rig_site(), "hx"), []
        for n, row in enumerate(ramp(0, 0.6, 200)):
            time = START + 600 * n + jump * (n >= 150)
            results += monitor.feed(Sample(time, row, monotonic=600.0 * n)).results
        return results

    jumped, plain = run(jump), run(0)
    assert [r.seq for r in jumped if "clock_jump" in r.reasons] == [151]
    assert jumped[-1].time_to_clean_h == pytest.approx(plain[-1].time_to_clean_h)
    assert jumped[-1].operating_h == pytest.approx(plain[-1].operating_h)
