"""A totaliser's count, coarse or fine and polled fast or slowly, against the flow that drove it."""

import math

import pytest

from foulwatch.thermal.balance import HeatBalance
from foulwatch.thermal.totaliser import Totalisers
from tests.support.exchangers import exchanger_with, six_less

FLOW = 93.7 / 3600


def rates(counts, spacing, keys="unit: m3", gives="cold_flow"):
    exchanger = exchanger_with(f"signals: {{cold_total: {{{keys}}}}}", six_less("cold_flow"))
    totalisers, tallies, found = Totalisers(exchanger), {}, []
    for count in counts:
        values = {} if count is None else {"cold_total": count}
        totalisers.add_rates(values, spacing, tallies)
        found.append(values.get(gives))
    return found


def counted(flows, spacing, step, updated_every=1, start=81234.5678):
    volume = shown = start
    for number, flow in enumerate(flows):
        volume += flow * spacing
        shown = shown if number % updated_every else volume
        yield math.floor(shown / step) * step


@pytest.mark.parametrize("step", [1, 0.1, 0.001])
@pytest.mark.parametrize(("spacing", "updated_every"), [(1, 1), (1, 10), (60, 1), (86400, 1)])
def test_it_gives_the_flow_or_nothing_and_then_the_stop_and_the_restart(
    step, spacing, updated_every
):
    flows = [FLOW] * 900 + [0] * 300 + [FLOW / 2] * 900
    found = rates(counted(flows, spacing, step, updated_every), spacing)
    for part, flow in (found[:900], FLOW), (found[1200:], FLOW / 2):
        known = [rate for rate in part if rate]
        assert len(known) > 300
        assert known == pytest.approx([flow] * len(known), rel=0.035)
    assert 0 not in found[:900]
    assert set(found[1100:1200]) == {0}


def test_a_roll_over_loses_nothing():
    counts = [round((970 + 7.25 * n) % 1000, 2) for n in range(10)]
    assert rates(counts, 60, "unit: m3, rolls_over_at: 1000")[2:] == pytest.approx([7.25 / 60] * 8)


@pytest.mark.parametrize("keys", ["unit: m3", "unit: m3, rolls_over_at: 1000"])
def test_a_reset_or_a_lost_reading_makes_no_false_flow(keys):
    counts = [700.25, 707.5, 714.75, None, 729.25, 3.0, 10.25, 17.5, 24.75]
    found = rates(counts, 60, keys)
    assert found[3] is None
    assert found[4:] == pytest.approx([7.25 / 60] * 5)


def test_a_count_of_heat_gives_the_duty_from_which_the_balance_takes_the_flow():
    joules = [3.6e6 * (5000 + 836 * n) for n in range(3)]
    duty = rates(joules, 3600, "unit: kWh", "cold_duty")[-1]
    exchanger = exchanger_with(
        "signals: {cold_total: {unit: kWh}}", six_less("cold_flow", "hot_flow")
    )
    readings = {"hot_in": 360, "hot_out": 330, "cold_in": 300, "cold_out": 320, "cold_duty": duty}
    assert HeatBalance(exchanger).solve(readings).values["cold_flow"] == pytest.approx(
        10, rel=0.002
    )
