"""Fluid properties against CoolProp, and sugar solutions against handbook values."""

import pytest
from CoolProp.CoolProp import PropsSI

from foulwatch.site.exchanger import FluidSpec
from foulwatch.thermal.fluids import ZERO_CELSIUS, fluid


def properties(spec, celsius):
    found = fluid(FluidSpec.model_validate(spec))
    assert found.covers(celsius + ZERO_CELSIUS)
    return found.cp(celsius + ZERO_CELSIUS), found.density(celsius + ZERO_CELSIUS)


def coolprop(name, celsius, *state):
    return tuple(PropsSI(key, "T", celsius + ZERO_CELSIUS, *state, name) for key in "CD")


def test_water_is_within_0_3_percent_over_all_that_it_covers():
    for celsius in range(1, 301):
        expected = coolprop("Water", celsius, "Q", 0)
        assert properties("water", celsius) == pytest.approx(expected, rel=0.003), celsius


def test_water_under_16_bar_is_within_0_3_percent_too():
    for celsius in range(1, 200, 3):
        expected = coolprop("Water", celsius, "P", 16e5)
        assert properties("water", celsius) == pytest.approx(expected, rel=0.003), celsius


def test_air_at_one_atmosphere():
    for celsius in range(-65, 1201, 5):
        expected = coolprop("Air", celsius, "P", 101325)
        assert properties("air", celsius) == pytest.approx(expected, rel=0.003), celsius


@pytest.mark.parametrize(
    ("name", "code"), [("ethylene_glycol", "MEG"), ("propylene_glycol", "MPG")]
)
@pytest.mark.parametrize("percent", [0, 10, 25, 40, 50, 60])
def test_glycols_from_freezing_to_100_celsius(name, code, percent):
    mixture = f"INCOMP::{code}[{percent / 100}]"
    freezing = PropsSI("T_freeze", "T", 300, "P", 1e5, mixture) - ZERO_CELSIUS
    for celsius in range(round(freezing) + 1, 101, 3):
        expected = coolprop(mixture, celsius, "P", 5e5)
        assert properties({name: f"{percent} %"}, celsius) == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize(("brix", "density"), [(10, 1038), (20, 1081), (40, 1176), (60, 1286)])
def test_the_density_of_sugar_solutions_at_20_celsius(brix, density):
    assert properties({"sucrose": f"{brix} %"}, 20)[1] == pytest.approx(density, rel=0.002)


def test_dissolved_sucrose_has_its_apparent_heat_capacity_of_650_j_per_mole_and_kelvin():
    water, _ = coolprop("Water", 25, "Q", 0)
    expected = 0.8 * water + 0.2 * 650 / 0.3423
    assert properties({"sucrose": "20 %"}, 25)[0] == pytest.approx(expected, rel=0.005)


def test_a_user_s_fluid_has_the_properties_given():
    spec = {"cp": "0.5 Btu/lbF", "density": "0.85 kg/L"}
    assert properties(spec, 350) == pytest.approx((2093.4, 850))
