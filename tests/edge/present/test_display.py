import subprocess
import sys
from zoneinfo import ZoneInfo

import pint
import pytest

from foulwatch.errors import InputError
from foulwatch.present import Display
from foulwatch.site import parse_site
from foulwatch.site.units import FLOW, parse_unit
from tests.support.common import ROOT
from tests.support.results import HOUR, START

METRIC, US = Display("metric"), Display("us", ZoneInfo("America/Chicago"))
SITE = (ROOT / "examples" / "sugar-mill" / "site.yaml").read_text("utf-8")


def test_the_site_file_chooses_units_and_zone():
    chosen = parse_site(SITE + "display: {units: US, time_zone: America/Chicago}\n")
    assert (Display.of(chosen), Display.of(parse_site(SITE))) == (US, Display())
    with pytest.raises(InputError, match="no known time zone"):
        parse_site(SITE + "display: {time_zone: Chicago}\n")


def test_us_units_agree_with_an_independent_library():
    q = pint.UnitRegistry().Quantity
    for kind, si, us in [
        ("coefficient", "W/m^2/K", "Btu_it/hour/ft^2/delta_degF"),
        ("resistance", "m^2*K/W", "hour*ft^2*delta_degF/Btu_it"),
        ("temperature", "K", "degF"),
        ("temperature difference", "delta_degC", "delta_degF"),
        ("mass flow", "kg/s", "lb/hour"),
        ("volume flow", "m^3/s", "gallon/minute"),
        ("pressure", "Pa", "psi"),
        ("power", "W", "Btu_it/hour"),
        ("length", "m", "inch"),
    ]:
        assert US.unit(kind).from_si(300) == pytest.approx(q(300, si).to(us).magnitude)


def test_quantities_have_the_digits_that_matter():
    assert METRIC.quantity("coefficient", 1500.4) == "1,500 W/m²·K"
    assert US.quantity("coefficient", 1500.4) == "264 Btu/h·ft²·°F"
    assert METRIC.quantity("resistance", -2e-7, like=2.86e-4) == "0.000000 m²·K/W"
    assert US.quantity("resistance", 1.761e-4) == "0.00100 h·ft²·°F/Btu"
    assert (METRIC.quantity("power", 6.5e5), US.quantity("power", 6.5e5)) == (
        "650 kW",
        "2.22 MMBtu/h",
    )
    assert US.quantity("temperature", 373.15) == "212.0 °F"
    assert US.quantity("power", None) == "–"
    assert [US.money(12345.6, "$"), US.money(-3.456, "EUR"), US.money(0)] == [
        "$12,300",
        "−3.46 EUR",
        "0",
    ]


def test_a_reading_keeps_its_unit_unless_that_is_foreign():
    gpm, lpm, scfm = (parse_unit(name, *FLOW) for name in ("gpm", "L/min", "scfm"))
    assert [d.reading(gpm, 0.01) for d in (Display(), METRIC, US)] == [
        "159 gpm",
        "36.0 m³/h",
        "159 gpm",
    ]
    assert [d.reading(lpm, 0.01) for d in (METRIC, US)] == ["600 L/min", "159 gpm"]
    assert METRIC.reading(scfm, 1).endswith("scfm")


@pytest.mark.parametrize(
    ("low", "high", "said"),
    [
        (5, 30, "5 to 30 hours"),
        (17, 120, "17 hours to 5 days"),
        (95, 98, "about 4 days"),
        (900, 2500, "5 to 15 weeks"),
        (9000, 44000, "12 months to 5 years"),
    ],
)
def test_ranges_are_in_the_unit_that_people_use(low, high, said):
    assert METRIC.span_range(low, high) == said


def test_times_follow_the_zone_and_its_summer():
    assert METRIC.moment(START) == "1 Jan 2026, 00:00 UTC"
    assert US.moment(START) == "Dec 31, 2025, 18:00 CST"
    assert US.moment(START + 181 * 24 * HOUR) == "Jun 30, 2026, 19:00 CDT"
    assert METRIC.period(START, START + 50 * HOUR) == "1 Jan to 3 Jan 2026"


def test_a_stored_sentence_is_restated_for_its_reader():
    stored = (
        "At 2026-01-01T00:00:00Z K_f was 1,500 W/m2K at 20 to 100 °C, 2.0 K high, with 1 kg/s; "
        "give the clean K as `clean: {k: 1500 W/m2K}` for K-101."
    )
    assert US.restate(stored) == (
        "At Dec 31, 2025, 18:00 CST U was 264 Btu/h·ft²·°F at 68.0 to 212.0 °F, 3.6 °F high, with "
        "7,937 lb/h; give the clean U as `clean: {k: 1500 W/m2K}` for K-101."
    )
    assert METRIC.restate(stored).startswith(
        "At 1 Jan 2026, 00:00 UTC K_f was 1,500 W/m²·K at 20 to 100 °C, 2.0 K high, with 1 kg/s; "
    )


def test_the_core_needs_no_drawing_library():
    code = "import sys, foulwatch.present; print({'rich', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
