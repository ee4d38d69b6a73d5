import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI

from foulwatch_export.studies.regenerator.channel import Channel
from foulwatch_export.studies.regenerator.gas import FlueGas
from tests.support.studies import is_png, refusal, study, write_csv


def smith_emissivity(temperature, atm_metres):
    """Smith, Shen and Friedman's (1982) three grey gases, for twice as much water as CO2."""
    weights = np.array([
        [6.508e-1, -5.551e-4, 3.029e-7, -5.353e-11],
        [-0.2504e-1, 6.112e-4, -3.882e-7, 6.528e-11],
        [2.718e-1, -3.118e-4, 1.221e-7, -1.612e-11],
    ]) @ temperature ** np.arange(4.0)  # fmt: skip
    return weights @ -np.expm1(-np.array([0.4201, 6.516, 131.9]) * atm_metres)


@pytest.mark.parametrize("temperature", [700.0, 1100.0, 1500.0, 1850.0])
@pytest.mark.parametrize("beam", [0.108, 0.5, 1.0])
def test_emissivity_agrees_with_an_independent_model(temperature, beam):
    own = FlueGas(0.1, 0.2).emissivity(np.array(temperature), beam)
    assert own == pytest.approx(smith_emissivity(temperature, 0.3 * beam), rel=0.15)


@pytest.mark.parametrize("temperature", [400.0, 900.0, 1800.0])
@pytest.mark.parametrize(("name", "shares"), [("N2", (0, 0)), ("CO2", (1, 0)), ("H2O", (0, 1))])
def test_each_gas_agrees_with_coolprop(name, shares, temperature):
    gas, at = FlueGas(*shares), np.array(temperature)
    wanted = [PropsSI(key, "T", temperature, "P", 101_325, name) for key in "DVL"]
    assert [gas.density(at), gas.viscosity(at), gas.conductivity(at)] == pytest.approx(
        wanted, rel=0.03
    )


def test_a_channel_agrees_with_a_calculation_by_hand():
    """At 1200 K, with CoolProp's nitrogen for the flow, and Smith's emissivity."""
    gas, wall, row = 1200.0, 1000.0, np.array([[1200 - 273.15, 1.2, 0.6]])
    viscosity, conductivity = (PropsSI(key, "T", gas, "P", 101_325, "N2") for key in "VL")
    nusselt = 0.237 * (0.6 * 1.2504 * 0.12 / viscosity) ** 0.61
    convective = Channel(FlueGas(0.001, 0.001), 0.12, 0.8).coefficients(row)[0, 0]
    assert convective == pytest.approx(nusselt * conductivity / 0.12, rel=0.01)

    path = 0.3 * 0.108
    absorptivity = (gas / wall) ** 0.5 * smith_emissivity(wall, path * wall / gas)
    flux = 5.67e-8 * 0.9 * (smith_emissivity(gas, path) * gas**4 - absorptivity * wall**4)
    convective, radiative, total = Channel(FlueGas(0.1, 0.2), 0.12, 0.8).coefficients(row)[0]
    assert radiative == pytest.approx(flux / (gas - wall), rel=0.15)
    assert total == convective + radiative


@pytest.mark.slow
def test_both_networks_are_within_two_percent_on_unseen_ratios(tmp_path):
    points = write_csv(tmp_path / "points.csv", {"gas": [1100, 1700], "wall": [950, 1500]})
    found = study("regenerator", points, "--out", "channel.onnx")
    assert found["gas_percent"] == {"CO2": 13, "H2O": 11, "N2": 76}
    assert not set(found["trained_ratios"]) & set(found["unseen_ratios"])
    assert {n["shape"] for n in found["networks"].values()} == {"3-31-3", "3-10-3"}
    assert all(0 < n["max_error_percent_above_400"] < 2 for n in found["networks"].values())
    assert found["ranges"]["radiative"]["published"] == [3.19, 139.16]
    assert found["warnings"][0].endswith("rows outside that: 1")
    assert is_png(tmp_path / "regenerator.png")

    at = f"gas=1100,ratio={1373.15 / 1223.15},velocity=0.6"
    estimates = study("surface", "predict", "channel.onnx", "--at", at)["outputs"]
    assert estimates == pytest.approx({name: found["points"][0][name] for name in estimates}, 0.02)


@pytest.mark.parametrize("share", [0.01, 0.5])
@pytest.mark.parametrize("width", [0.03, 1.0])
def test_radiation_is_positive_for_every_channel_that_is_accepted(share, width):
    rows = np.array([[t, r, 1] for t in np.linspace(100, 2000, 40) for r in (1.001, 1.1, 1.3)])
    for gas in (FlueGas(share, share), FlueGas(share, 0.51 - share)):
        assert (Channel(gas, width, 0.8).coefficients(rows) > 0).all()


def test_bad_input_is_refused(tmp_path):
    points = write_csv(tmp_path / "points.csv", {"gas": [1100, 500], "wall": [950, 500]})
    assert "points.csv:3" in refusal("regenerator", points)
    assert "give 1 to 50 %" in refusal("regenerator", "--co2", "90 %")
    assert "--velocity" in refusal("regenerator", "--velocity", "nan")
    assert "--wall-emissivity" in refusal("regenerator", "--wall-emissivity", "80")
