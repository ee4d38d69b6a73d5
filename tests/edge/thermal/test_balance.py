"""The heat balance, on readings that ht and CoolProp work out for a known K."""

import math
import random
import statistics

import ht
import pytest
from CoolProp.CoolProp import PropsSI
from hypothesis import given, settings
from hypothesis import strategies as st

from foulwatch.records import BALANCE_SIGNALS
from foulwatch.site import Exchanger
from foulwatch.thermal.balance import HeatBalance, Refusal, Solution
from foulwatch.thermal.baseline import CleanLaw

AREA, K = 20.0, 2000.0
IN_HT = {
    "counterflow": "counterflow",
    "parallel": "parallel",
    "shell_and_tube": "S&T",
    "crossflow": "crossflow",
}
EVEN = {"fluid": {"cp": "4000 J/kgK", "density": "1000 kg/m3"}, "design_flow": "10 kg/s"}
each_arrangement = pytest.mark.parametrize("arrangement", IN_HT)


def balance(flow_unit="kg/s", **keys):
    water = {"fluid": "water", "design_flow": "10 kg/s"}
    signals = {name: {"unit": flow_unit if "flow" in name else "K"} for name in BALANCE_SIGNALS}
    plain = {"area": f"{AREA} m2", "hot": water, "cold": water, "limit": {"k_ratio": "0.7"}}
    return HeatBalance(Exchanger.model_validate(plain | {"signals": signals} | keys))


def water(key, kelvin):
    return PropsSI(key, "T", kelvin, "Q", 0, "Water")


def readings(arrangement="counterflow", hot_flow=8.0, cold_flow=12.0, hot_in=400.0, cold_in=300.0):
    hot_out, cold_out = hot_in - 1, cold_in + 1
    for _ in range(5):
        hot_cp = (water("H", hot_in) - water("H", hot_out)) / (hot_in - hot_out)
        cold_cp = (water("H", cold_out) - water("H", cold_in)) / (cold_out - cold_in)
        rated = ht.effectiveness_NTU_method(
            hot_flow,
            cold_flow,
            hot_cp,
            cold_cp,
            IN_HT[arrangement],
            hot_in,
            Tci=cold_in,
            UA=K * AREA,
        )
        hot_out, cold_out = rated["Tho"], rated["Tco"]
    return {
        "hot_flow": hot_flow, "hot_in": hot_in, "hot_out": hot_out,
        "cold_flow": cold_flow, "cold_in": cold_in, "cold_out": cold_out,
    }  # fmt: skip


def without(values, *names):
    return {name: value for name, value in values.items() if name not in names}


@each_arrangement
@pytest.mark.parametrize("flows", [(8, 12), (10, 10), (25, 6)])
def test_k_of_each_arrangement(arrangement, flows):
    found = balance(arrangement=arrangement).solve(readings(arrangement, *flows))
    assert (found.k, found.k_reconciled) == pytest.approx((K, K), rel=0.003)
    assert found.imbalance == pytest.approx(0, abs=0.003)
    assert (found.hot_load, found.cold_load) == pytest.approx([flow / 10 for flow in flows])


def test_a_volume_flow_is_taken_at_the_inlet():
    values = readings()
    for side in ("hot", "cold"):
        values[f"{side}_flow"] /= water("D", values[f"{side}_in"])
    found = balance("m3/s").solve(values)
    assert (found.k, found.hot_load) == pytest.approx((K, 0.8), rel=0.003)


def test_a_fixed_f_factor_divides_k():
    assert balance(f_factor="0.8").solve(readings()).k == pytest.approx(K / 0.8, rel=0.003)


@each_arrangement
@pytest.mark.parametrize("name", BALANCE_SIGNALS)
@pytest.mark.parametrize("reading", [None, math.nan, math.inf])
def test_one_missing_signal_is_inferred(arrangement, name, reading):
    values = readings(arrangement)
    given = without(values, name) | ({} if reading is None else {name: reading})
    found = balance(arrangement=arrangement).solve(given)
    assert found.inferred == name
    assert found.values[name] == pytest.approx(values[name], abs=0.1)
    assert found.k_reconciled == pytest.approx(K, rel=0.01)
    assert found.imbalance is None


def test_two_missing_signals_are_named():
    found = balance().solve(without(readings(), "hot_in") | {"cold_flow": math.nan})
    assert found.reasons == ["missing:hot_in", "missing:cold_flow"]


@pytest.mark.parametrize(("trusted", "other", "load"), [("hot", "cold", 1.2), ("cold", "hot", 0.8)])
@pytest.mark.parametrize("meter", [0, 0.5, 1.3])
def test_trust_ignores_the_other_side_s_meter(trusted, other, load, meter):
    values = readings()
    values[f"{other}_flow"] *= meter
    found = balance(trust=trusted).solve(values)
    assert found.k_reconciled == pytest.approx(K, rel=0.003)
    assert getattr(found, f"{other}_load") == pytest.approx(load, rel=0.003)


def test_the_imbalance_is_hot_less_cold_over_their_mean():
    found = balance().solve(readings() | {"hot_flow": 8 * 1.5})
    assert found.imbalance == pytest.approx(0.5 / 1.25, abs=0.003)


@pytest.mark.parametrize(("side", "fluid"), [("hot", "condensing"), ("cold", "boiling")])
def test_a_phase_change_needs_only_its_saturation_temperature(side, fluid):
    change = 100 * -math.expm1(-K * AREA / (10 * 4000))
    values = {"hot_in": 400, "cold_in": 300}
    if side == "hot":
        values |= {"cold_flow": 10, "cold_out": 300 + change}
    else:
        values |= {"hot_flow": 10, "hot_out": 400 - change}
    exchanger = balance(**{"hot": EVEN, "cold": EVEN, side: {"fluid": fluid}})
    assert exchanger.solve(values).k_reconciled == pytest.approx(K)


def test_equal_end_differences():
    values = readings(cold_flow=10, hot_flow=10) | {"hot_out": 350, "cold_out": 350}
    found = balance(hot=EVEN, cold=EVEN).solve(values)
    assert found.k_reconciled == pytest.approx(10 * 4000 * 50 / (AREA * 50))


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"cold_out": 401}, "temperature_cross"),
        ({"cold_out": 400}, "temperature_cross"),
        ({"hot_out": 299}, "temperature_cross"),
        ({"hot_flow": 0}, "stopped"),
        ({"cold_flow": -0.01}, "stopped"),
        ({"cold_flow": 0, "hot_in": math.nan, "hot_out": math.nan}, "stopped"),
        ({"cold_flow": -12}, "reversed_flow:cold_flow"),
        ({"hot_out": 399.9, "cold_out": 300.1}, "small_temperature_change"),
        ({"hot_out": 400, "cold_out": 300}, "small_temperature_change"),
        ({"hot_out": 410}, "reversed_temperatures"),
        ({"cold_in": 340, "cold_out": 300}, "reversed_temperatures"),
        ({"hot_in": 0}, "out_of_range:hot_in"),
        ({"cold_out": 3549.85}, "out_of_range:cold_out"),
        ({"hot_flow": 1e30}, "out_of_range:hot_flow"),
    ],
    ids=str,
)
def test_readings_that_hold_no_k_give_the_reason(change, reason):
    assert balance().solve(readings() | change).reasons[0] == reason


def test_a_pinch_finer_than_the_thermometers_gives_no_k():
    values = readings(hot_flow=1, cold_flow=20) | {"hot_out": 300.01}
    assert balance().solve(values).reasons == ["low_resolution"]


def test_a_tiny_change_on_one_side_is_outweighed_by_the_other():
    values = readings(hot_flow=4, cold_flow=250, hot_in=320)
    found = balance().solve(values | {"cold_out": values["cold_out"] + 0.1})
    assert found.k > 1.1 * K
    assert found.k_reconciled == pytest.approx(K, rel=0.02)


@pytest.mark.parametrize("missing", [None, "cold_out", "hot_flow"])
def test_the_stated_scatter_is_that_of_instruments_within_their_accuracy(missing):
    exchanger, values, dice = balance(), without(readings(hot_in=330), missing), random.Random(1)

    def misread():
        return {n: v + dice.uniform(-1, 1) * exchanger.band(n, v) for n, v in values.items()}

    scatter = statistics.stdev(exchanger.solve(misread()).k_reconciled / K for _ in range(1000))
    assert exchanger.solve(values).k_sigma == pytest.approx(scatter, rel=0.1)


ODD = st.sampled_from([0.0, 300.0, 400.0, 5e-324]) | st.floats()
READINGS = st.fixed_dictionaries(
    {
        name: st.one_of(*[st.floats(0, 30) if "flow" in name else st.floats(290, 410)] * 2, ODD)
        for name in BALANCE_SIGNALS
    }
)
KINDS = [{"arrangement": name} for name in IN_HT] + [
    {"trust": "hot"},
    {"trust": "cold", "flow_unit": "L/s"},
    {"hot": {"fluid": "condensing"}},
    {"cold": {"fluid": "boiling"}, "hot": {"fluid": "air", "design_flow": "9 m3/s"}},
    {"hot": EVEN, "cold": EVEN, "stopped_below": "0 %"},
]


@pytest.mark.parametrize("kind", KINDS, ids=str)
@settings(max_examples=200)
@given(READINGS, st.sampled_from([{}, readings()]), st.sets(st.sampled_from(BALANCE_SIGNALS)))
def test_any_readings_give_a_number_or_a_reason(kind, values, sound, kept):
    found = balance(**kind).solve(values | {name: sound[name] for name in kept & sound.keys()})
    if isinstance(found, Solution):
        numbers = found.k, found.k_reconciled, found.duty, found.hot_load, found.cold_load
        assert all(0 < number < math.inf for number in numbers)
    else:
        assert isinstance(found, Refusal)
        assert found.reasons
    assert found.imbalance is None or math.isfinite(found.imbalance)


def test_k_0_follows_the_flows_as_two_dittus_boelter_films_do():
    def resistances(hot_load, cold_load):
        films = (3e4 * hot_load, 2), (5e4 * cold_load, 6)
        return [1 / (30 * ht.turbulent_Dittus_Boelter(*film)) for film in films]

    hot, cold = resistances(1, 1)
    law = CleanLaw(1 / (hot + cold), hot / (hot + cold), 0.8)
    assert law.resistance(0.5, 1.4) == pytest.approx(sum(resistances(0.5, 1.4)))
