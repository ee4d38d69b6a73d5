import csv
import random

import pytest

from foulwatch.records import iso_time
from tests.support.common import shared_data
from tests.support.rig import K_CLEAN, LIMIT, START, STOPPED, Run, ramp, rig_site, steady, true_k

LAW = {"share": 0.3, "exponent": 0.8}


def learning_site(**keys):
    return rig_site(**{"clean": None, "last_cleaned": iso_time(START), **keys})


def wandering(first, last, rows):
    """Fouling under a load that changes every tenth row."""
    draw = random.Random(5).uniform
    loads = [(draw(0.6, 1.2), draw(0.6, 1.2)) for _ in range(rows)]
    return [steady(first + (last - first) * n / rows, *loads[n // 10], **LAW) for n in range(rows)]


def test_the_law_is_learned_without_absorbing_the_fouling():
    run = Run(learning_site())
    results = run.feed([*wandering(0, 0.9, 600), *[steady(0.9, 0.6, 1.2, **LAW)] * 5])
    assert (results[0].baseline, results[-1].baseline) == ("learning", "learned")
    assert results[-1].k_0 == pytest.approx(true_k(0, 0.6, 1.2, **LAW), rel=0.015)
    assert results[-1].r_f_trend / LIMIT == pytest.approx(0.9, abs=0.03)
    assert run.kinds("cleaning") == []


def test_fouling_under_a_steadily_falling_flow_is_not_taken_for_the_flow_law():
    rows = [steady(n / 500, 1 - n / 2500) for n in range(450)]
    assert Run(learning_site()).feed(rows)[-1].r_f_trend / LIMIT == pytest.approx(0.9, abs=0.08)


def test_given_values_stand():
    results = Run(learning_site(clean={"k": "2200 W/m2K"})).feed(
        [*wandering(0, 0.4, 300), steady(0.4)]
    )
    assert (results[-1].baseline, results[-1].k_0) == ("given", pytest.approx(2200, rel=0.01))
    site = learning_site(clean={"hot_share": 0.5, "flow_exponent": 0.7})
    *_, full, half = Run(site, noise=0).feed(
        [*wandering(0, 0.8, 300), steady(0.8), steady(0.8, 0.5)]
    )
    assert half.k_0 / full.k_0 == pytest.approx(true_k(0, 0.5) / K_CLEAN, rel=1e-3)


def test_a_baseline_taken_in_mid_cycle_is_flagged_until_the_cleaning():
    run = Run(rig_site(clean=None))
    assumed = run.feed(ramp(0.5, 1, 300))[-1]
    assert assumed.baseline == "assumed"
    assert "baseline_assumed" in set(assumed.alarms) & set(assumed.forecast_doubt)
    learned = run.feed([STOPPED, *ramp(0, 0.3, 180)])[-1]
    assert (learned.baseline, learned.cycle, learned.alarms) == ("learned", 2, [])
    assert learned.r_f_trend / LIMIT == pytest.approx(0.3, abs=0.03)


def test_a_partial_cleaning_does_not_become_the_baseline():
    last = Run(learning_site()).feed([*ramp(0, 1, 400), STOPPED, *ramp(0.4, 0.6, 80)])[-1]
    assert (last.cycle, last.r_f_trend / LIMIT) == (2, pytest.approx(0.6, abs=0.03))


@pytest.mark.parametrize(("repeats", "spacing"), [(1, 3600), (40, 60)])
@pytest.mark.parametrize("order", [1, -1])
def test_a_measured_clean_rig_stays_clean_at_every_flow(repeats, spacing, order):
    with (shared_data("clean-rig") / "log.csv").open() as file:
        trials = list(csv.DictReader(file))[::order]
    water = {"fluid": "water", "design_flow": "500 L/h"}
    names = [name for name in trials[0] if name.startswith(("hot", "cold"))]
    site = rig_site(
        "60 s", area="1 m2", hot=water, cold=water, clean=None, limit={"k_ratio": 0.7},
        signals={name: {"unit": "L/h" if "flow" in name else "degC"} for name in names},
    )  # fmt: skip
    rows = [
        {n: float(t[n]) / 3.6e6 if "flow" in n else float(t[n]) + 273.15 for n in names}
        for t in trials
    ]
    run = Run(site, spacing, noise=0)
    ratios = [run.feed([row] * repeats)[-1].k_ratio for row in rows * 2]
    assert ratios == pytest.approx([1] * 16, abs=0.04)
    assert run.kinds("cleaning") == run.alarm("clean_soon") == []
