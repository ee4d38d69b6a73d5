"""Results that come far faster than fouling moves, of which the slow work passes most over."""

import pytest

from tests.support.rig import LIMIT, Run, ramp, steady


def test_a_restart_among_routine_results_changes_nothing():
    unbroken, broken, rows = Run(spacing=60.0), Run(spacing=60.0), ramp(0, 0.5, 2000)
    unbroken.feed(rows)
    for start in range(0, len(rows), 397):
        broken.feed(rows[start : start + 397])
        broken.restart()
    assert broken.results == unbroken.results
    lost = [result.duty_lost for result in unbroken.results[-400:]]
    assert len(set(lost)) < 0.9 * len(lost), "hardly a result was routine"


def test_clean_due_comes_with_the_very_result_that_is_due():
    results = Run(spacing=60.0).feed(ramp(0, 1.05, 3000))
    assert all(("clean_due" in r.alarms) == (r.forecast == "due") for r in results)
    first = next(result for result in results if result.forecast == "due")
    assert first.r_f_trend == pytest.approx(LIMIT, rel=0.02)


def test_a_fault_does_not_wait_for_the_next_estimate():
    run = Run(spacing=60.0)
    run.feed(ramp(0, 0.3, 3000))
    failing = steady(0.3) | {"hot_out": steady(0.3)["hot_out"] + 3}
    assert run.feed([failing] * 30)[-1].diagnosis[0] == "sensor"
