"""The simulator's properties and exchanger against CoolProp, ht and published tables."""

from dataclasses import replace

import ht
import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI

from foulwatch_sim import STEADY, Fault, random_plant, simulate
from foulwatch_sim.exchanger import Inlet, clean_coefficient, effectiveness
from foulwatch_sim.fluids import Fluid

HT_NAMES = {
    "counterflow": "counterflow",
    "parallel": "parallel",
    "shell_and_tube": "S&T",
    "crossflow": "crossflow",
}


def water(key, kelvin):
    return PropsSI(key, "T", kelvin, "Q", 0, "Water")


def settled(seed, **fields):
    """A plant whose rows are steady states, read without error."""
    return random_plant(seed, grade="exact", lag=0, rows_per_cycle=20, cycles=1, **fields)


def assert_properties(fluid, celsius, oracle, tolerance=0.003):
    for kelvin in np.asarray(celsius) + 273.15:
        assert fluid.cp(kelvin) == pytest.approx(oracle("C", kelvin), rel=tolerance)
        assert fluid.density(kelvin) == pytest.approx(oracle("D", kelvin), rel=tolerance)


def test_water():
    assert_properties(Fluid("water"), np.linspace(1, 250, 37), water)


def test_air():
    def air(key, kelvin):
        return PropsSI(key, "T", kelvin, "P", 101325, "Air")

    assert_properties(Fluid("air"), np.linspace(-30, 500, 17), air)


@pytest.mark.parametrize("fraction", [0.12, 0.33, 0.55])
@pytest.mark.parametrize(
    ("name", "code"), [("ethylene_glycol", "MEG"), ("propylene_glycol", "MPG")]
)
def test_glycols(name, code, fraction):
    def glycol(key, kelvin):
        return PropsSI(key, "T", kelvin, "P", 5e5, f"INCOMP::{code}[{fraction}]")

    assert_properties(Fluid(name, fraction), np.linspace(2, 95, 12), glycol)


@pytest.mark.parametrize(("brix", "density"), [(10, 1038.1), (40, 1176.4), (60, 1286.5)])
def test_sucrose_density_at_20_degrees(brix, density):
    assert Fluid("sucrose", brix / 100).density(293.15) == pytest.approx(density, rel=0.001)


@pytest.mark.parametrize("ratio", [0.05, 0.5, 0.999])
@pytest.mark.parametrize("arrangement", HT_NAMES)
def test_effectiveness(arrangement, ratio):
    ntu = np.array([0.05, 0.7, 2.0, 9.0])
    expected = [ht.effectiveness_from_NTU(n, ratio, HT_NAMES[arrangement]) for n in ntu]
    assert effectiveness(arrangement, ntu, np.full(4, ratio)) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("arrangement", HT_NAMES)
def test_arrangement_does_not_matter_with_a_change_of_phase(arrangement):
    assert effectiveness(arrangement, np.array([1.3]), np.zeros(1)) == pytest.approx(
        1 - np.exp(-1.3)
    )


def test_balanced_counterflow():
    assert effectiveness("counterflow", np.array([3.0]), np.ones(1)) == pytest.approx(0.75)


def water_duties(plant, signals):
    duties = []
    for side, stream in plant.streams.items():
        inlet, outlet = signals[f"{side}_in"], signals[f"{side}_out"]
        flow = signals[f"{side}_flow"] * (water("D", inlet) if stream.by_volume else 1)
        duties.append(flow * water("C", (inlet + outlet) / 2) * abs(inlet - outlet))
    return duties


@pytest.mark.parametrize("arrangement", HT_NAMES)
def test_rows_give_back_the_true_coefficient(arrangement):
    for seed in range(3):
        plant = settled(seed, service="water", arrangement=arrangement)
        for _, read, truth in (row for row in simulate(plant) if row.truth.running):
            assert water_duties(plant, read) == pytest.approx([truth.duty] * 2, rel=0.003)
            changes = sorted([read["hot_in"] - read["hot_out"], read["cold_out"] - read["cold_in"]])
            share = changes[1] / (read["hot_in"] - read["cold_in"])
            ntu = ht.NTU_from_effectiveness(share, changes[0] / changes[1], HT_NAMES[arrangement])
            assert ntu * truth.duty / changes[1] / plant.area == pytest.approx(truth.k_f, rel=1e-3)
            assert 1 / truth.k_f - 1 / truth.k_0 == pytest.approx(truth.r_f, abs=1e-12)


def test_condenser_rows_give_back_the_true_coefficient():
    plant = settled(1, service="condenser", load=STEADY)
    _, read, truth = next(simulate(plant))
    lmtd = ht.LMTD(read["hot_in"], read["hot_in"], read["cold_in"], read["cold_out"])
    assert truth.duty / plant.area / lmtd == pytest.approx(truth.k_f, rel=1e-6)
    assert not {"hot_flow", "hot_out"} & read.keys()


def test_a_leak_upsets_the_balance_by_its_own_enthalpy():
    plant = settled(2, service="water", faults=(Fault("leak", 0, size=0.08),))
    _, read, truth = next(simulate(plant))
    hot, cold = water_duties(plant, read)
    expected = truth.leak * 4190 * (read["cold_out"] - read["hot_out"])
    assert abs(expected) > 0.01 * hot
    assert hot - cold == pytest.approx(expected, abs=0.003 * hot)


def k_against_cold_flow(plant, loads):
    hot = Inlet(np.ones_like(loads), np.full_like(loads, plant.hot.inlet))
    return clean_coefficient(plant, hot, Inlet(loads, np.full_like(loads, plant.cold.inlet)))


def test_clean_coefficient_follows_the_flows():
    plant = settled(0, service="water", k_clean=2000, hot_share=0.6, flow_exponent=0.7)
    expected = [2000, 2000 / (0.6 + 0.4 * 0.5**-0.7)]
    assert k_against_cold_flow(plant, np.array([1, 0.5])) == pytest.approx(expected)


def test_laminar_flow_breaks_the_power_law():
    plant = settled(0, service="water", laminar=True, hot_share=0.0, flow_exponent=0.8)
    loads = np.geomspace(0.1, 3, 60)
    slopes = np.diff(np.log(k_against_cold_flow(plant, loads))) / np.diff(np.log(loads))
    assert (slopes[0], slopes[-1]) == pytest.approx((1 / 3, 0.8), abs=0.01)
    assert slopes.max() > 1.5
    flows = [row.truth.signals["cold_flow"] for row in simulate(replace(plant, sample=600))]
    assert max(flows) > 2 * min(flow for flow in flows if flow)
