"""What is seldom meant is refused only where it cannot be meant. Otherwise it opens as it did."""

import pytest

from foulwatch.errors import InputError
from foulwatch.site import parse_site
from tests.support.common import run_cli
from tests.support.exchangers import site_text

AIR = "cold: {fluid: air, design_flow: 10 kg/s}"
FLOWS = "signals: {hot_flow: {unit: kg/s, column: F}, cold_flow: {unit: kg/s, column: F}}"
POLLED = "device: plc, type: int16"
TEMA = "signals: {hot_in: {unit: K, column: T1}, cold_in: {unit: K, column: t1}}"


def opened(keys):
    warnings = []
    text = site_text(keys, devices={"plc": {"tcp": "127.0.0.1:5020"}})
    return parse_site(text, warn=warnings.append).exchangers["hx"], warnings


@pytest.mark.parametrize(("keys", "written"), [
    ("clean: {k: %s W/m2K}", "2.480"), ("clean: {u: %s W/m2K}", "6.125"),
    ("clean: {k: %s Btu/hft2F}", "1.200"),
    ("area: 92 m2, hot: {fluid: water, design_flow: %s kg/h}", "65.000"),
])  # fmt: skip
def test_a_point_that_must_part_thousands_is_refused_with_two_ways_out(keys, written):
    with pytest.raises(InputError, match="ambiguous") as caught:
        opened(keys % written)
    whole, decimal = str(caught.value).partition("write ")[2].split(" or ")
    assert float(whole) == pytest.approx(1000 * float(decimal))
    assert opened(keys % whole)[1] == opened(keys % decimal)[1] == []


@pytest.mark.parametrize(("keys", "written"), [
    ("clean: {k: %s W/m2K}, " + AIR, "8.250"), ("clean: {k: %s W/m2K}", "12.125"),
    ("area: 0.2 m2, hot: {fluid: water, design_flow: %s L/h}", "65.000"),
    ("signals: {hot_flow: {unit: kg/h, accuracy: %s kg/h}}", "1.500"),
])  # fmt: skip
def test_a_point_that_may_be_decimal_is_read_so_with_a_warning(keys, written):
    exchanger, (warning,) = opened(keys % written)
    assert exchanger == opened(keys % f"{written}0")[0]
    assert f"write {written.replace('.', '')} or" in warning


@pytest.mark.parametrize("keys", [
    "clean: {k: 2.480 kW/m2K}", "clean: {k: 352.125 W/m2K}", "clean: {k: 2.480e3 W/m2K}",
    "clean: {k: 2.480 x 10^3 W/m2K}", "description: 1.500 kg/h",
    "hot: {fluid: {cp: 140.000 J/kgK}, design_flow: 1.500 kg/s}",
    FLOWS, FLOWS + ", hot: {fluid: water, design_flow: 37 m3/h}", TEMA,
    f"{FLOWS}, {AIR}, hot: {{fluid: air, design_flow: 20 m3/s}}",
    "signals: {in_service: {column: hot_flow}}",
    "hot: {fluid: condensing}, signals: {hot_out: {unit: K, column: hot_in}}",
])  # fmt: skip
def test_what_is_plainly_meant_passes_without_a_word(keys):
    assert opened(keys)[1] == []


def test_unlike_flows_share_a_register_only_with_a_scale_each():
    keys = (
        "hot: {fluid: water, design_flow: 5 kg/s}, signals: {"
        f"hot_flow: {{unit: kg/s, {POLLED}, address: 0, scale: %s}}, "
        f"cold_flow: {{unit: kg/s, {POLLED}, address: 0, scale: 0.2}}}}"
    )
    assert "this register too" in opened(keys % 0.1)[1][0]
    with pytest.raises(InputError, match="this register too"):
        opened(keys % 0.2)


def replay(folder, keys, columns):
    (folder / "site.yaml").write_text(site_text(keys, devices={"plc": {"tcp": "127.0.0.1:5020"}}))
    (folder / "log.csv").write_text(
        f"time,hot_flow,cold_flow,hot_out,cold_out,{columns}\n"
        "2026-01-01T00:00:00Z,10,10,340,310,350,300\n"
    )
    return run_cli("replay", "site.yaml", "log.csv", "--out", "-", cwd=folder)


def test_columns_may_differ_by_case_alone_if_the_log_has_both(tmp_path):
    assert replay(tmp_path, TEMA, "T1,t1").returncode == 0
    refused = replay(tmp_path, TEMA, "T1,other")
    assert refused.returncode == 2 and "would both be read from" in refused.stderr


def test_polled_signals_that_share_a_column_open_but_read_no_log(tmp_path):
    keys = (
        f"signals: {{hot_in: {{unit: K, {POLLED}, address: 0, column: T1}}, "
        f"cold_in: {{unit: K, {POLLED}, address: 1, column: T1}}}}"
    )
    assert "this column too" in opened(keys)[1][0]
    refused = replay(tmp_path, keys, "T1,t1")
    assert refused.returncode == 2 and "correct exchangers.hx.signals.cold_in" in refused.stderr
