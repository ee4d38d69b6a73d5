"""Units against pint, and numbers as people write them."""

import pint
import pytest
from hypothesis import given
from hypothesis import strategies as st

from foulwatch.site import units
from foulwatch.site.units import FLOW, parse_number, parse_quantity, parse_unit, unit_names

SI = {
    "temperature": "K", "temperature difference": "K", "mass flow": "kg/s",
    "volume flow": "m**3/s", "pressure": "Pa", "area": "m**2", "length": "m", "duration": "s",
    "coefficient": "W/m**2/K", "resistance": "m**2*K/W", "specific heat": "J/kg/K",
    "density": "kg/m**3", "conductivity": "W/m/K", "power": "W", "energy": "J",
    "fraction": "dimensionless", "size": "byte", "volume": "m**3", "mass": "kg", "speed": "Hz",
    "viscosity": "Pa*s", "kinematic viscosity": "m**2/s", "salinity": "dimensionless",
    "steam pressure": "Pa", "velocity": "m/s",
}  # fmt: skip
# Only the names that pint spells otherwise. Btu and calorie are the international table's.
IN_PINT = {
    "klb/h": "kilopound/h", "gpm": "gal/min", "gph": "gal/h", "cfm": "ft**3/min",
    "bbl/d": "oil_barrel/d", "W/m2K": "W/m**2/K", "kW/m2K": "kW/m**2/K",
    "kcal/hm2K": "kcal_it/h/m**2/K", "Btu/hft2F": "Btu_it/h/ft**2/degR", "m2K/W": "m**2*K/W",
    "m2K/kW": "m**2*K/kW", "hm2K/kcal": "h*m**2*K/kcal_it", "hft2F/Btu": "h*ft**2*degR/Btu_it",
    "J/kgK": "J/kg/K", "kJ/kgK": "kJ/kg/K", "kcal/kgK": "kcal_it/kg/K",
    "Btu/lbF": "Btu_it/lb/degR", "W/mK": "W/m/K", "Btu/hftF": "Btu_it/h/ft/degR",
    "Btu/h": "Btu_it/h", "MMBtu/h": "MBtu_it/h", "Gcal": "Gcal_it", "MMBtu": "MBtu_it",
    "mmH2O": "mmH2O", "mH2O": "meter_H2O", "inH2O": "inH2O", "Gcal/h": "Gcal_it/h",
    "Sm3/h": "m**3/h",
    "Sm3/d": "m**3/d", "Nm3/h": "m**3/h", "stb/d": "oil_barrel/d", "scfm": "ft**3/min",
    "scfh": "ft**3/h", "bbl": "oil_barrel", "rpm": "1/min", "Pas": "Pa*s",
}  # fmt: skip


@pytest.fixture(scope="module")
def registry():
    return pint.UnitRegistry()


@pytest.mark.parametrize("kind", units._SIZES)
def test_every_unit_agrees_with_pint(registry, kind):
    for name in unit_names(kind):
        theirs = IN_PINT.get(name, name.replace("2", "**2").replace("3", "**3"))
        if kind == "temperature difference" and name.startswith("deg"):
            theirs = f"delta_{name}"
        unit, is_gauge = parse_unit(name, kind), kind == "steam pressure" and name.endswith("g")
        if kind == "steam pressure" and name != "atm":
            theirs = theirs[:-1]
        expected = registry.Quantity(37.5, theirs).to(SI[kind]).magnitude + 101325 * is_gauge
        assert unit.to_si(37.5) == pytest.approx(expected, rel=1e-6), name
        assert unit.from_si(expected) == pytest.approx(37.5, rel=1e-5), name


@pytest.mark.parametrize("kind", units._SIZES)
def test_no_spelling_is_shadowed_by_another(kind):
    for spellings in units._SIZES[kind]:
        names = spellings.split()
        assert {parse_unit(name, kind).name for name in names} == {names[0]}


@pytest.mark.parametrize(
    ("kind", "name", "spellings"),
    [
        ("temperature", "degC", ["°C", "ºC", "℃", "deg C", "DEGC", "degrees C", "°С"]),
        ("temperature", "degF", ["°F", "℉", "deg. F"]),
        ("volume flow", "m3/h", ["m³/h", "m^3/hr", "M3/H", "м³/ч", "м3/год"]),
        ("volume flow", "L/min", ["l/min", "LPM", "л/мин"]),
        ("mass flow", "t/h", ["T/H", "т/ч"]),
        ("pressure", "MPa", ["MPA", "МПа"]),
        ("pressure", "kgf/cm2", ["kgf/cm²", "кгс/см²"]),
        ("coefficient", "W/m2K", ["W/(m²·K)", "W/m2/K", "W/(m^2 °C)", "Вт/(м²·К)"]),
        ("coefficient", "Btu/hft2F", ["BTU/(hr·ft²·°F)", "Btu/h-ft2-F", "Btu/hr/ft2/degF"]),
        ("resistance", "m2K/W", ["m²·K/W", "(m2 K)/W", "m²°C/W"]),
        ("resistance", "hft2F/Btu", ["hr·ft²·°F/Btu"]),
        ("specific heat", "kJ/kgK", ["kJ/(kg·°C)", "кДж/(кг·К)"]),
    ],
)
def test_spellings_of_data_sheets(kind, name, spellings):
    assert {parse_unit(text, kind).name for text in spellings} == {name}


@pytest.mark.parametrize(
    ("text", "kinds"),
    [("mPa", ["pressure"]), ("mW", ["power"]), ("Nm3", FLOW), ("m", ["duration"]),
     ("год", ["duration"]), ("bar", FLOW), ("", ["area"])],
)  # fmt: skip
def test_what_only_looks_like_a_unit_is_refused_with_the_choices(text, kinds):
    with pytest.raises(ValueError, match=f"use one of {unit_names(*kinds)[0]}"):
        parse_unit(text, *kinds)


@pytest.mark.parametrize(
    ("text", "square_metres"),
    [
        ("92,5 m²", 92.5), ("92.5m2", 92.5), (".5 m2", 0.5), ("0,125 m2", 0.125),
        ("1 250,5 m2", 1250.5), ("1,250.5 m2", 1250.5), ("1.250,5 m2", 1250.5),
        ("1'250 m2", 1250), ("1,250,000 m2", 1.25e6), ("1,9E−4 m2", 1.9e-4),
        ("1.9×10⁻⁴ m2", 1.9e-4), ("1.9 x 10^-4 m2", 1.9e-4),
    ],
)  # fmt: skip
def test_numbers_as_people_write_them(text, square_metres):
    assert parse_quantity(text, "area").si == pytest.approx(square_metres)


@pytest.mark.parametrize("text", ["nan", "inf", "1e999", "1.2.3", "1,2,3", "", "ten"])
def test_what_is_no_number_is_refused(text):
    with pytest.raises(ValueError, match="not a number"):
        parse_number(text)


def test_a_comma_that_could_be_either_is_not_guessed():
    with pytest.raises(ValueError, match=r"write 2480 or 2\.480"):
        parse_quantity("2,480 W/m2K", "coefficient")


def test_a_bare_share_is_not_offered_back_a_hundred_times_too_small():
    with pytest.raises(ValueError, match="'14 %'"):
        parse_quantity("0.14", "fraction")


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_printed_number_reads_back(number):
    assert parse_quantity(f"{number!r} m2", "area").si == number
