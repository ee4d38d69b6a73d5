"""`check` on exchangers whose signals are not the plain six."""

import pytest
import yaml

from foulwatch.commissioning.channels import Readings
from foulwatch.commissioning.checks import EXCHANGER_CHECKS
from foulwatch.commissioning.inspection import spot_check
from foulwatch.errors import InputError
from foulwatch.site import parse_site
from foulwatch.sources.modbus.plan import live_points
from tests.support.exchangers import site_text

HEATER = {"hot_pressure": 3e5, "cold_flow": 9.0, "cold_in": 290.0, "cold_out": 360.0}


def live_site(keys, signals, placed):
    keys = f"hot: {{fluid: steam}}, signals: {{hot_pressure: {{unit: barg}}, {signals}}}, {keys}"
    devices = {"plc": {"tcp": "127.0.0.1:5020"}}
    document = yaml.safe_load(site_text(keys, "cold_flow cold_in cold_out", devices=devices))
    for number, name in enumerate(placed):
        document["exchangers"]["hx"]["signals"][name] |= {"device": "plc", "address": 2 * number}
    return parse_site(yaml.safe_dump(document))


def findings(keys="", signals="", **values):
    site = live_site(keys, signals, values := HEATER | values)
    seen = spot_check("hx", site.exchangers["hx"], Readings(live_points(site), {}, values))
    found = [finding for check in EXCHANGER_CHECKS for finding in check(seen)]
    return {f.subject if f.check == "signal" else f.check: f for f in found}


def test_a_steam_heater_with_a_valve_and_a_state_passes():
    keys = "control: {holds: cold_out, valve: hot}, clean: {k: 1800 W/m2K}"
    found = findings(keys, "valve_position: {}, in_service: {}", valve_position=0.6, in_service=1.0)
    assert len(found) == 10
    assert {finding.status for finding in found.values()} == {"pass"}


def test_a_pressure_that_no_steam_has_fails():
    assert findings(hot_pressure=-4e5)["hx hot_pressure"].status == "fail"


def test_a_bypass_that_hides_the_fouling_says_what_to_add():
    found = findings("bypass: cold")["k_f"]
    assert found.message.startswith("at least") and "bypass_position" in found.fix


def test_a_limit_on_the_pressure_drop_alone_leaves_the_resolution_out():
    found = findings("limit: {cold_dp: 1 bar}", "cold_dp: {unit: kPa}", cold_dp=5e4)
    assert found["balance"].status == "pass" and "resolution" not in found


def test_a_state_without_an_address_is_not_left_unread():
    with pytest.raises(InputError, match="in_service: to read it live"):
        live_points(live_site("", "in_service: {}", HEATER))


def test_a_pressure_drop_is_held_against_its_limit_at_the_design_flow():
    keys, signal = "limit: {cold_dp: 1 bar}", "cold_dp: {unit: kPa}"
    assert findings(keys, signal, cold_dp=5e4)["cold_dp"].status == "pass"
    assert findings(keys, signal, cold_dp=5e4, cold_flow=5.0)["cold_dp"].status == "warn"
