"""Steam, shells, fans, few instruments and bypasses, on plants worked by ht, CoolProp and iapws."""

import math
import random

import ht
import pytest
from CoolProp.CoolProp import PropsSI
from hypothesis import given, settings
from hypothesis import strategies as st
from iapws import IAPWS97

from foulwatch.errors import InputError
from foulwatch.thermal.balance import HeatBalance, Solution
from foulwatch.thermal.baseline import CleanLaw
from foulwatch.thermal.bounds import bounds
from foulwatch.thermal.derivation import bypass_advice
from foulwatch.thermal.rating import least_k, r_f_limits, service_of
from tests.support.exchangers import SIX, exchanger_with, six_less

AREA, K = 20.0, 2000.0


def water(key, kelvin):
    return PropsSI(key, "T", kelvin, "Q", 0, "Water")


def air(key, kelvin):
    return PropsSI(key, "T", kelvin, "P", 101325, "Air")


def rated(hot_flow=8.0, cold_flow=9.0, cold=water, ua=K * AREA, kind="counterflow", shells=None):
    hot_in, cold_in, hot_out, cold_out = 360.0, 290.0, 359.0, 291.0
    for _ in range(5):
        hot_cp = (water("H", hot_in) - water("H", hot_out)) / (hot_in - hot_out)
        cold_cp = (cold("H", cold_out) - cold("H", cold_in)) / (cold_out - cold_in)
        found = ht.effectiveness_NTU_method(
            hot_flow, cold_flow, hot_cp, cold_cp, kind, hot_in, Tci=cold_in, UA=ua,
            n_shell_tube=shells,
        )  # fmt: skip
        hot_out, cold_out = found["Tho"], found["Tco"]
    six = hot_flow, hot_in, hot_out, cold_flow, cold_in, cold_out
    return dict(zip(SIX.split(), six, strict=True)), found["Q"]


def steam_heater(flow=9.0):
    liquid, vapour = IAPWS97(P=0.3, x=0), IAPWS97(P=0.3, x=1)
    outlet = 330.0
    for _ in range(5):
        rate = flow * (water("H", outlet) - water("H", 290)) / (outlet - 290)
        outlet = 290 + (vapour.T - 290) * -math.expm1(-K * AREA / rate)
    duty = rate * (outlet - 290)
    values = {
        "hot_pressure": 3e5,
        "hot_in": vapour.T,
        "hot_flow": duty / 1e3 / (vapour.h - liquid.h),
    }
    return values | {"cold_flow": flow, "cold_in": 290.0, "cold_out": outlet}, duty


def bypassed(plant, side, outlet, flow, share=0.4):
    """The readings of a plant that has a bypass beside it, with all that could be measured."""
    own, duty = plant
    heat = (1 - share) * water("H", own[f"{side}_out"]) + share * water("H", own[f"{side}_in"])
    mixed = PropsSI("T", "H", heat, "P", 1e5, "Water")
    values = own | {"mixed_out": mixed, "bypass_position": share}
    values |= {f"{side}_out": mixed} if outlet == "mixed" else {}
    return values | (
        {f"{side}_flow": own[f"{side}_flow"] / (1 - share)} if flow == "total" else {}
    ), duty


def air_cooler(speed=0.6, running=4):
    flow = 60 * speed * running / 4 * air("D", 290) / air("D", 308.15)
    values, duty = rated(cold_flow=flow, cold=air, ua=K * AREA * running / 4, kind="crossflow")
    return values | {"fan_speed": speed, "fans_running": running}, duty


def plus(plant, **values):
    return plant[0] | values, plant[1]


STEAM = "hot: {fluid: steam}, signals: {hot_pressure: {unit: barg}}"
COLD = "cold_flow cold_in cold_out"
AIR = "arrangement: crossflow, cold: {fluid: air, design_in: 35 degC, fans: 4, design_flow: %s}"
BY_MASS, BY_VOLUME = AIR % "60 kg/s", AIR % f"{60 / air('D', 308.15)} m3/s"
NO_AIR, NO_FLOWS = six_less("cold_flow", "cold_out"), six_less("hot_flow", "cold_flow")
POSITION, PLAIN = "signals: {bypass_position: {}}", rated()
STEAM_POSITION = STEAM[:-1] + ", bypass_position: {}}"
# Each has its keys, its plain signals, its true readings and duty, and what is assumed.
PLANTS = {
    "two shells": ("shells: 2", SIX, rated(3, 3.5, kind="S&T", shells=2), ()),
    "steam by pressure": (STEAM, COLD, steam_heater(), ()),
    "steam by temperature": ("hot: {fluid: steam}", f"hot_in {COLD}", steam_heater(), ()),
    "metered steam": (STEAM, f"hot_flow {COLD}", steam_heater(), ()),
    "only steam metered": (STEAM, "hot_flow cold_in cold_out", steam_heater(), ()),
    "steam trusted": (f"{STEAM}, trust: hot", f"hot_flow {COLD}", steam_heater(), ()),
    "steam distrusted": (f"{STEAM}, trust: cold", f"hot_flow {COLD}", steam_heater(), ()),
    "steam, no outlet": (STEAM, "hot_flow cold_in cold_flow", steam_heater(), ()),
    "fan speed": (BY_MASS + ", signals: {fan_speed: {}}", NO_AIR, air_cooler(),
        ("fans:cold_flow",)),
    "fan drive": (
        BY_VOLUME + ", signals: {fan_speed: {unit: Hz, design_speed: 50 Hz}}",
        six_less("cold_flow"), plus(air_cooler(), fan_speed=30), ("fans:cold_flow",),
    ),
    "fan count": (
        BY_MASS + ", signals: {fans_running: {}}", NO_AIR, air_cooler(1, 3), ("fans:cold_flow",),
    ),
    "fan count and speed": (
        BY_VOLUME + ", signals: {fans_running: {}, fan_speed: {}}", NO_AIR, air_cooler(0.8, 2),
        ("fans:cold_flow",),
    ),
    "constant flow": (
        "cold: {fluid: water, design_flow: 10 kg/s, constant_flow: 32.44 m3/h}", NO_FLOWS, PLAIN,
        ("constant_flow:cold_flow",),
    ),
    "pump speed": (
        "signals: {hot_pump_speed: {unit: rpm, design_speed: 1500 rpm}}", NO_FLOWS,
        plus(PLAIN, hot_pump_speed=20), ("pump_speed:hot_flow",),
    ),
    "heat meter": ("signals: {hot_duty: {unit: kW}}", NO_FLOWS, plus(PLAIN, hot_duty=PLAIN[1]), ()),
    "standard volume": (
        "signals: {hot_flow: {unit: Sm3/h}}", SIX, plus(PLAIN, hot_flow=8 / water("D", 288.15)), (),
    ),
    "own outlet": ("bypass: {side: hot, outlet: own}", SIX, bypassed(PLAIN, "hot", "own", "total"),
        ()),
    "own flow": ("bypass: {side: cold, flow: own}", SIX, bypassed(PLAIN, "cold", "mixed", "own"),
        ()),
    "both outlets": (
        f"{STEAM}, bypass: {{side: cold, outlet: own}}", f"{COLD} mixed_out",
        bypassed(steam_heater(), "cold", "own", "total"), (),
    ),
    "valve": (f"bypass: hot, {POSITION}", SIX, bypassed(PLAIN, "hot", "mixed", "total"),
        ("bypass_share",)),
    "valve, no meter": (
        f"bypass: cold, {POSITION}", six_less("cold_flow"), bypassed(PLAIN, "cold", "mixed",
        "total"),
        ("bypass_share",),
    ),
    "valve's curve": (
        f"{STEAM_POSITION}, bypass: {{side: cold, curve: {{0 %: 0 %, 60 %: 40 %, 100 %: 90 %}}}}",
        COLD,
        plus(bypassed(steam_heater(), "cold", "mixed", "total"), bypass_position=0.6),
        ("bypass_share",),
    ),
    "valve and own flow": (
        f"{STEAM_POSITION}, bypass: {{side: cold, flow: own}}", COLD,
        bypassed(steam_heater(), "cold", "mixed", "own"), ("bypass_share",),
    ),
}  # fmt: skip
each_plant = pytest.mark.parametrize("name", PLANTS)


def built(keys, signals, plant, *_):
    balance = HeatBalance(exchanger_with(keys, signals))
    return balance, {name: plant[0][name] for name in balance.exchanger.signals.configured()}


@each_plant
def test_k_and_the_duty_are_the_true_ones(name):
    (balance, readings), (_, _, (_, duty), assumed) = built(*PLANTS[name]), PLANTS[name]
    untouched = dict(readings)
    found = balance.solve(readings)
    assert (found.k, found.k_reconciled, found.duty) == pytest.approx((K, K, duty), rel=0.005)
    assert (found.assumed, found.failed, found.is_least) == (assumed, (), False)
    assert service_of(balance, found).duty(balance.exchanger, K) == pytest.approx(duty, rel=0.005)
    assert balance.vary(found, {}).k == pytest.approx(found.k)
    assert balance.idle(readings) is None
    assert readings == untouched


@each_plant
def test_the_bounds_hold_the_truth_whatever_the_instruments_errors(name):
    (balance, true), dice = built(*PLANTS[name]), random.Random(name)
    exact = balance.solve(true)
    law = CleanLaw(2500)
    r_f = 1 / K - law.resistance(exact.hot_load, exact.cold_load)
    for _ in range(200):
        readings = {
            n: x + dice.choice([-0.9, 0.9]) * balance.band(n, x) * (n != "fans_running")
            for n, x in true.items()
        }
        found = bounds(balance, balance.solve(readings), law)
        assert found.k[0] < K < found.k[1]
        assert found.r_f[0] < r_f < found.r_f[1]


@each_plant
def test_a_signal_that_fails_is_named_and_never_gives_a_wrong_k(name):
    balance, readings = built(*PLANTS[name])
    for lost in set(balance.exchanger.needed_signals) & readings.keys():
        found = balance.solve({n: x for n, x in readings.items() if n != lost})
        if lost == balance.exchanger.spoilt_by_bypass:
            assert found.k == pytest.approx(K, rel=0.005)
        elif not isinstance(found, Solution):
            assert f"missing:{lost}" in found.reasons
        else:
            assert found.failed == (lost,)
            assert found.k < K if found.is_least else found.k == pytest.approx(K, rel=0.01)


@each_plant
@settings(max_examples=60, derandomize=True)
@given(st.data())
def test_any_readings_give_a_number_or_a_reason(name, data):
    balance, readings = built(*PLANTS[name])
    odd = st.sampled_from([0.0, 1.0, -1.0, 290.0, 5e-324]) | st.floats()
    readings |= data.draw(st.dictionaries(st.sampled_from(list(readings)), odd, max_size=3))
    found = balance.solve(readings)
    if isinstance(found, Solution):
        assert all(0 < x < math.inf for x in (found.k_reconciled, found.hot_load, found.cold_load))
        assert balance.idle(readings) is None
        low, high = bounds(balance, found, CleanLaw(2500)).k
        assert low <= high
    else:
        assert found.reasons


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("fan speed", {"fan_speed": 0.0}),
        ("fan count and speed", {"fans_running": 0.0}),
        ("pump speed", {"hot_pump_speed": 0.1}),
        ("heat meter", {"hot_duty": 0.0}),
        ("constant flow", {"cold_out": 290.2}),
        ("metered steam", {"hot_flow": 0.0}),
        ("own outlet", {"hot_flow": 0.0}),
        ("valve", {"bypass_position": 1.0}),
    ],
)
def test_a_stop_shows_in_the_raw_readings(name, change):
    balance, readings = built(*PLANTS[name])
    assert balance.idle(readings | change) == "stopped"
    assert balance.solve(readings | change).reasons == ["stopped"]


def test_a_transmitter_that_was_never_there_has_not_failed():
    balance, readings = built("", six_less("cold_flow"), PLAIN)
    found = balance.solve(readings)
    assert (found.inferred, found.failed) == ("cold_flow", ())


def test_fans_that_stand_take_area_away_and_leave_the_air_s_speed():
    balance, readings = built(*PLANTS["fan count and speed"])
    assert balance.solve(readings).cold_load == pytest.approx(0.8)


def test_a_steam_meter_checks_the_other_side():
    balance, readings = built(*PLANTS["metered steam"])
    found = balance.solve(readings | {"hot_flow": 1.5 * readings["hot_flow"]})
    assert found.imbalance == pytest.approx(0.4, abs=0.003)
    low, high = bounds(balance, found, None).k
    assert low < K < 1.5 * K < high


def test_an_impossible_steam_pressure_is_named():
    balance, readings = built(*PLANTS["steam by pressure"])
    assert balance.solve(readings | {"hot_pressure": -5.0}).reasons == ["out_of_range:hot_pressure"]


@pytest.mark.parametrize("side", ["hot", "cold"])
def test_a_thermometer_after_the_mix_gives_only_a_least_k(side):
    balance, readings = built(f"bypass: {side}", SIX, bypassed(PLAIN, side, "mixed", "total"))
    found = balance.solve(readings)
    assert found.is_least and found.k < 0.9 * K
    assert bounds(balance, found, None).k[1] == math.inf
    assert "bypass_position" in bypass_advice(balance.exchanger)


@each_plant
def test_a_true_k_needs_no_advice(name):
    assert bypass_advice(exchanger_with(*PLANTS[name][:2])) is None


DESIGN = (
    "hot: {fluid: water, design_flow: 8 kg/s, design_in: 360 K}, "
    "cold: {fluid: water, design_flow: 32.44 m3/h, design_in: 290 K}"
)


@pytest.mark.parametrize(
    ("keys", "kind"),
    [("arrangement: counterflow", {}), ("arrangement: crossflow", {"kind": "crossflow"}),
     ("shells: 3", {"kind": "S&T", "shells": 3})],
)  # fmt: skip
def test_the_least_k_for_a_limit_is_the_k_that_just_reaches_it(keys, kind):
    six, duty = rated(**kind)
    limit = f"hot_out: {six['hot_out']} K, cold_out: {six['cold_out']} K, duty: {duty} W"
    exchanger = exchanger_with(f"{DESIGN}, {keys}, limit: {{{limit}, r_f: 1 m2K/kW, k_ratio: 0.5}}")
    by_rating = ("hot_out", "cold_out", "duty")
    assert least_k(exchanger) == pytest.approx(dict.fromkeys(by_rating, K), rel=0.003)
    expected = dict.fromkeys(by_rating, 1 / K - 1 / 4000) | {"r_f": 1e-3, "k_ratio": 1 / 5000}
    assert r_f_limits(exchanger, 5000, 4000) == pytest.approx(expected, rel=0.01)


def test_the_least_k_of_a_steam_heater():
    keys = (
        "hot: {fluid: steam, design_pressure: 3 bara}, "
        "cold: {fluid: water, design_flow: 9 kg/s, design_in: 290 K}, "
        f"limit: {{cold_out: {steam_heater()[0]['cold_out']} K}}"
    )
    found = least_k(exchanger_with(keys, f"hot_in {COLD}"))
    assert found == pytest.approx({"cold_out": K}, rel=0.003)


@pytest.mark.parametrize("limit", ["duty: 3 MW", "cold_out: 355 K"])
def test_a_limit_that_no_k_could_meet_is_refused(limit):
    with pytest.raises(InputError, match="correct the limit"):
        least_k(exchanger_with(f"{DESIGN}, limit: {{{limit}}}"))
