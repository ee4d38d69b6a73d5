"""Control, service and limits on the rig, and each kind of simulated plant as a whole."""

import math
import random

import pytest

from foulwatch.records import BALANCE_SIGNALS
from foulwatch_sim.ordinary import KINDS, ordinary_plant
from tests.support import verdicts
from tests.support.models import shipped
from tests.support.rig import (
    AREA,
    COLD_FLOW,
    CP,
    HOT_FLOW,
    K_CLEAN,
    LIMIT,
    Run,
    ramp,
    rig_site,
    steady,
)

SIGNALS = {n: {"unit": "kg/s" if "flow" in n else "K"} for n in BALANCE_SIGNALS}
DESIGN = {
    "hot": {"fluid": {"cp": "4000 J/kgK"}, "design_flow": "12 kg/s", "design_in": "360 K"},
    "cold": {"fluid": {"cp": "4000 J/kgK"}, "design_flow": "18 kg/s", "design_in": "300 K"},
}
FAR = {"r_f": f"{2 * LIMIT} m2K/W"}


def duty(row):
    return HOT_FLOW * CP * (row["hot_in"] - row["hot_out"])


@pytest.mark.parametrize(
    "limit",
    [
        {"hot_out": f"{steady(0.6)['hot_out']} K"},
        {"cold_out": f"{steady(0.6)['cold_out']} K"},
        {"duty": f"{duty(steady(0.6))} W"},
        {"hot_dp": "65 kPa"},
    ],
    ids=lambda limit: next(iter(limit)),
)
def test_the_first_limit_to_be_reached_decides_and_is_named(limit):
    site = rig_site(limit=FAR | limit, signals=SIGNALS | {"hot_dp": {"unit": "Pa"}}, **DESIGN)
    run = Run(site)
    # At part load, where neither the outlets nor the pressure drop show the limit as it stands.
    run.feed(steady(n / 600, 0.8) | {"hot_dp": 5e4 * (1 + n / 1200) * 0.8**1.8} for n in range(450))
    due = next(r for r in run.results if "clean_due" in r.alarms)
    assert due.limit_by == next(iter(limit))
    assert due.r_f_trend / LIMIT == pytest.approx(0.6, abs=0.05)


def controlled(deposit, set_point):
    """The cold side's valve opens until the hot outlet is at its set point, or it is wide open."""
    shut, wide = 0.3, 1.2
    for _ in range(20):
        middle = (shut + wide) / 2
        is_short = steady(deposit, cold=middle)["hot_out"] > set_point
        shut, wide = (middle, wide) if is_short else (shut, middle)
    return steady(deposit, cold=wide) | {"valve_position": wide / 1.2}


def test_under_a_valve_no_heat_is_lost_until_it_is_wide_open():
    set_point = steady(0.6, cold=1.2)["hot_out"]
    control = {"holds": "hot_out", "valve": "cold", "set_point": f"{set_point} K"}
    site = rig_site(control=control, signals=SIGNALS | {"valve_position": {"unit": "%"}})
    rows = [controlled(n / 300, set_point) for n in range(300)]
    results = Run(site, noise=0.01).feed(rows)
    assert {r.duty_lost for r in results[:170]} == {0}
    assert results[0].valve_travel_left == pytest.approx(1 - rows[0]["valve_position"], abs=0.01)
    assert results[-1].valve_travel_left == pytest.approx(0, abs=0.01)
    short = HOT_FLOW * CP * (rows[-1]["hot_out"] - set_point)
    assert results[-1].duty_lost == pytest.approx(short, rel=0.05)


@pytest.mark.parametrize("imposed", ["duty", "temperature"])
def test_a_condensers_deposit_is_not_taken_for_an_effect_of_its_load(imposed):
    """K also scatters by 7 %, and the duty or the condensing temperature with it."""
    names = ("hot_in", "cold_flow", "cold_in", "cold_out")
    site = rig_site(hot={"fluid": "condensing"}, clean=None, signals={n: SIGNALS[n] for n in names})
    draw, rate, rows = random.Random(2).gauss, COLD_FLOW * CP, []
    for n in range(600):
        k = math.exp(draw(0, 0.07)) / (1 / K_CLEAN + LIMIT * n / 600)
        effectiveness = -math.expm1(-k * AREA / rate)
        span = 20.0 if imposed == "temperature" else 12.0 / effectiveness
        rows.append(
            dict(zip(names, (300 + span, COLD_FLOW, 300, 300 + effectiveness * span), strict=True))
        )
    assert Run(site).feed(rows)[-1].r_f_trend / LIMIT == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(("left", "cleanings"), [(0.0, ["cleaning"]), (0.8, [])])
def test_time_out_of_service_is_kept_out_and_a_wash_is_found(left, cleanings):
    run = Run(rig_site(signals=SIGNALS | {"in_service": {}}), noise=0.5)
    before = run.feed(row | {"in_service": 1} for row in ramp(0, 0.8, 300))[-1]
    washing = run.feed([steady(-0.5, hot=1.3) | {"in_service": 0}] * 30)
    assert {(r.quality, *r.reasons, r.k_f) for r in washing} == {("bad", "out_of_service", None)}
    assert washing[-1].operating_h == pytest.approx(before.operating_h, abs=0.2)
    last = run.feed([steady(left) | {"in_service": 1}] * 8)[-1]
    assert (run.kinds("cleaning"), last.quality) == (cleanings, "good")
    assert last.r_f_trend / LIMIT == pytest.approx(left, abs=0.03)


@pytest.mark.parametrize("absent", BALANCE_SIGNALS[:1] + BALANCE_SIGNALS[2::3])
def test_a_transmitter_that_was_never_there_is_no_doubt(absent):
    signals = {name: keys for name, keys in SIGNALS.items() if name != absent}
    rows = [{name: row[name] for name in signals} for row in ramp(0, 0.3, 100)]
    assert {r.quality for r in Run(rig_site(signals=signals)).feed(rows)} == {"good"}


@pytest.mark.slow
@pytest.mark.parametrize("kind", [name for name, kind in KINDS.items() if kind.shows_fouling])
def test_an_ordinary_plant_is_followed_and_its_twin_left_alone(kind):
    own, twin = (
        verdicts.score(ordinary_plant(kind, 20_000, fouls=fouls), shipped())
        for fouls in (True, False)
    )
    assert (own.found, own.false_cleanings) == (own.cleanings, 0)
    assert own.trend_error <= 0.06 * own.trends  # one plant; the benchmark's mean must be lower
    assert own.good_in_service >= 0.85 * own.in_service
    assert own.false_faults <= 0.02 * own.in_service
    assert (twin.false_cleanings, twin.alarms) == (0, 0)


def test_fouling_that_a_bypass_hides_is_said_to_be_unseen():
    results, _ = verdicts.run(ordinary_plant("bypass-hidden", 20_000))
    assert not any(r.quality == "good" or r.forecast == "beyond_horizon" for r in results)
    assert "fouling_unseen" in results[-1].alarms
