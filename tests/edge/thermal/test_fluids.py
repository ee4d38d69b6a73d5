"""Fluid properties against CoolProp, and sugar solutions against handbook values."""

import pytest
from CoolProp.CoolProp import PropsSI
from iapws import IAPWS97

from foulwatch.site.exchanger import FluidSpec
from foulwatch.thermal import steam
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


def all_four(spec, celsius):
    found, kelvin = fluid(FluidSpec.model_validate(spec)), celsius + ZERO_CELSIUS
    return [f(kelvin) for f in (found.cp, found.density, found.viscosity, found.conductivity)]


def assert_near(spec, oracle, temperatures, shares, state=("P", 5e5)):
    for celsius in temperatures:
        for key, found, share in zip("CDVL", all_four(spec, celsius), shares, strict=True):
            expected = PropsSI(key, "T", celsius + ZERO_CELSIUS, *state, oracle)
            assert found == pytest.approx(expected, rel=share), (key, celsius)


def test_viscosity_and_conductivity_of_water_and_air():
    assert_near("water", "Water", range(1, 301, 3), (0.003, 0.003, 0.02, 0.005), ("Q", 0))
    assert_near("air", "Air", range(-65, 1201, 15), (0.003, 0.003, 0.002, 0.002), ("P", 101325))


@pytest.mark.parametrize(
    ("name", "code"), [("ethylene_glycol", "MEG"), ("propylene_glycol", "MPG")]
)
@pytest.mark.parametrize("percent", [0, 12, 33, 47, 60])
def test_viscosity_and_conductivity_of_glycols(name, code, percent):
    mixture = f"INCOMP::{code}[{percent / 100}]"
    freezing = PropsSI("T_freeze", "T", 300, "P", 1e5, mixture) - ZERO_CELSIUS
    temperatures = range(round(freezing) + 1, 101, 4)
    assert_near({name: f"{percent} %"}, mixture, temperatures, (0.005, 0.005, 0.09, 0.01))


@pytest.mark.parametrize(
    ("spec", "salt"),
    [("Sea water", 0.035), ({"seawater": "7 g/kg"}, 0.007), ({"seawater": "11 %"}, 0.11)],
)
def test_seawater(spec, salt):
    assert_near(spec, f"INCOMP::MITSW[{salt}]", range(1, 120, 4), (0.002, 0.002, 0.02, 0.002))


@pytest.mark.parametrize(("brix", "centipoise"), [(0, 1.002), (20, 1.945), (40, 6.16), (60, 58.5)])
def test_the_viscosity_of_sugar_solutions_at_20_celsius(brix, centipoise):
    assert all_four({"sucrose": f"{brix} %"}, 20)[2] == pytest.approx(centipoise / 1e3, rel=0.05)


def dodecane(key, celsius):
    return PropsSI(key, "T", celsius + ZERO_CELSIUS, "P", 5e5, "n-Dodecane")


@pytest.mark.parametrize("unit", ["cSt", "cP"])
@pytest.mark.parametrize("gravity", ["api_gravity", "specific_gravity", "density"])
def test_petroleum_against_dodecane(gravity, unit):
    specific = dodecane("D", 15.56) / 999.016
    given = {
        "api_gravity": 141.5 / specific - 131.5,
        "specific_gravity": specific,
        "density": f"{dodecane('D', 15)} kg/m3",
    }
    scale = {t: 1e3 if unit == "cP" else 1e6 / dodecane("D", t) for t in (40, 100)}
    viscosity = {f"{t} degC": f"{dodecane('V', t) * scale[t]} {unit}" for t in scale}
    watson_k = (1.8 * 489.4) ** (1 / 3) / specific  # from its boiling point
    spec = {gravity: given[gravity], "viscosity": viscosity, "watson_k": watson_k}
    assert_near(spec, "n-Dodecane", range(20, 151, 10), (0.03, 0.02, 0.07, 0.32))


def test_a_table_every_40_kelvin_follows_a_heat_transfer_oil_and_a_little_beyond():
    def row(celsius):
        units = {
            "cp": "C J/kgK",
            "density": "D kg/m3",
            "viscosity": "V Pas",
            "conductivity": "L W/mK",
        }
        state = "T", celsius + ZERO_CELSIUS, "P", 5e5, "INCOMP::T66"
        return {name: f"{PropsSI(unit[0], *state)}{unit[1:]}" for name, unit in units.items()}

    rows = {f"{celsius} degC": row(celsius) for celsius in range(80, 281, 40)}
    by_property = {name: {t: cells[name] for t, cells in rows.items()} for name in row(80)}
    listed = [{"temperature": t, **cells} for t, cells in rows.items()]
    for spec in by_property, {"table": rows}, {"table": listed}:
        assert_near(spec, "INCOMP::T66", range(75, 300, 7), (0.003, 0.003, 0.05, 0.003))


@pytest.mark.parametrize(
    "spec",
    [
        "water", "air", "seawater", {"sucrose": "75 %"}, {"ethylene_glycol": "5 %"},
        {"propylene_glycol": "60 %"}, {"propylene_glycol": "5 %"},
        {"api": 8, "viscosity": {"50 degC": "9000 cSt", "100 degC": "90 cSt"}},
        {"api": 60, "viscosity": {"20 degC": "0.7 cSt", "40 degC": "0.5 cSt"}},
        {"cp": {"20 degC": "4 kJ/kgK", "21 degC": "1 kJ/kgK"}, "conductivity": "0.1 W/mK",
         "viscosity": {"20 degC": "900 cP", "21 degC": "1 cP"}},
    ],
    ids=str,
)  # fmt: skip
def test_properties_are_positive_wherever_the_fluid_covers(spec):
    found = fluid(FluidSpec.model_validate(spec))
    for celsius in range(-272, 2500, 3):
        if found.covers(celsius + ZERO_CELSIUS):
            assert all(0 < value < 1e6 for value in all_four(spec, celsius)), celsius


def test_saturated_steam_against_iapws():
    for celsius in range(1, 330, 4):
        kelvin = celsius + ZERO_CELSIUS
        liquid, vapour = IAPWS97(T=kelvin, x=0), IAPWS97(T=kelvin, x=1)
        assert steam.saturation_temperature(1e6 * vapour.P) == pytest.approx(kelvin, abs=1e-6)
        assert steam.saturation_pressure(kelvin) == pytest.approx(1e6 * vapour.P)
        assert steam.latent_heat(kelvin) == pytest.approx(1e3 * (vapour.h - liquid.h), rel=0.001)


def test_saturation_at_the_points_that_if97_publishes():
    found = [steam.saturation_temperature(pascal) for pascal in (1e5, 1e6, 1e7)]
    assert found == pytest.approx([372.755919, 453.035632, 584.149488], abs=1e-6)
