"""The ordinary plants, against ht, CoolProp and iapws, and against their own readings."""

import csv
import functools
import runpy
import subprocess
import sys

import fluids
import ht
import numpy as np
import pytest
import yaml
from CoolProp.CoolProp import PropsSI
from iapws import IAPWS97

from foulwatch.site import load_site, parse_site
from foulwatch.sources.logs import read_log
from foulwatch_sim.ordinary import KINDS, ordinary_plant, properties
from foulwatch_sim.ordinary.rating import Feed, Side, Unit
from tests.support.common import ROOT, run_cli

C = 273.15
plant = functools.cache(ordinary_plant)


def entry(log):
    return yaml.safe_load(log.site)["exchangers"][log.name]


def number(quantity):
    return float(quantity.split()[0])


def in_service(log):
    """Its readings and its truth, in the rows in service."""
    columns = log.readings | log.truth | {"level": log.r_f / log.r_f_limit}
    return {name: values[log.state == "running"] for name, values in columns.items()}


@pytest.mark.parametrize("celsius", [6.3, 28.5, 90.2, 150.7])
def test_water_and_steam_agree_with_iapws(celsius):
    kelvin, water = C + celsius, properties.water()
    liquid, boiling, steam = IAPWS97(T=kelvin, P=0.8), IAPWS97(T=kelvin, x=0), IAPWS97(T=453, x=1)
    own = [at(kelvin) for at in (water.density, water.cp, water.viscosity, water.conductivity)]
    assert own == pytest.approx([liquid.rho, 1e3 * liquid.cp, liquid.mu, liquid.k], rel=2e-3)
    assert properties.steam_pressure(kelvin) == pytest.approx(1e6 * boiling.P, rel=5e-4)
    heat = properties.steam_heat(453, 1, kelvin)
    assert heat == pytest.approx(1e3 * (steam.h - boiling.h), rel=5e-4)


def test_an_oil_has_its_data_sheets_gravity_and_viscosities():
    oil = properties.petroleum(0.88, 68, 8.7)
    assert oil.density(C + 15) == pytest.approx(879.2, abs=0.1)
    centistokes = [1e6 * oil.viscosity(C + c) / oil.density(C + c) for c in (40, 70, 100)]
    assert centistokes == pytest.approx([68, 20.1, 8.7], rel=0.02)  # 20.1 by ASTM D341


@pytest.mark.parametrize(
    ("arrangement", "shells", "subtype"),
    [
        ("counterflow", 1, "counterflow"),
        ("shell_and_tube", 2, "S&T"),
        ("crossflow", 1, "crossflow"),
    ],
)
def test_a_rating_off_design_agrees_with_ht(arrangement, shells, subtype):
    hot = Side(properties.water(), "plates", 4000, C + 80)
    cold = Side(properties.water(), "tubes", 3e4, C + 25)
    unit = Unit(hot, cold, arrangement, 4e-5, shells=shells).sized(20, 0.8, 2.2)
    flows, inlets = (0.7 * unit.hot.flow, 22.0), (C + 72, C + 7)
    rated = unit.rate(Feed(*np.array([[flows[0]], [inlets[0]], [flows[1]], [inlets[1]]])), 1e-4)
    resistance, rates = 4e-5 + 1e-4, []
    outlets = rated.hot_out[0], rated.cold_out[0]
    for side, flow, *ends in zip((unit.hot, unit.cold), flows, inlets, outlets, strict=True):
        cp, mu, k = (PropsSI(key, "T", np.mean(ends), "P", 8e5, "water") for key in "CVL")
        design_mu = PropsSI("V", "T", side.inlet, "P", 8e5, "water")
        re, pr = side.reynolds * flow / side.flow * design_mu / mu, cp * mu / k
        if side.passage == "tubes":
            resistance += 0.016 / k / ht.turbulent_Gnielinski(re, pr, fluids.friction_factor(re))
        else:
            resistance += 0.006 / k / ht.Nu_plate_Martin(re, pr, 45)
        rates.append(flow * cp)
    ntu, ratio = unit.area / resistance / min(rates), min(rates) / max(rates)
    share = ht.effectiveness_from_NTU(ntu, ratio, subtype, n_shell_tube=shells)
    assert rated.k_f[0] == pytest.approx(1 / resistance, rel=2e-3)
    assert rated.duty[0] == pytest.approx(share * min(rates) * (inlets[0] - inlets[1]), rel=2e-3)


def test_a_twins_k_follows_the_seasons():
    rows = in_service(plant("seasons", 0, fouls=False))
    cold = rows["cold_in"] - C
    assert (cold.min(), cold.max()) == pytest.approx((6, 28), abs=2.5)
    assert 0.8 < rows["k_f"][cold < 9].mean() / rows["k_f"][cold > 25].mean() < 0.96


def test_crude_has_a_temperature_cross_and_the_k_that_fakheris_factor_gives():
    log = plant("crude", 0)
    rows = in_service(log)
    assert (rows["cold_out"] > rows["hot_out"]).mean() > 0.8
    ends = zip(*(rows[n] for n in ("hot_in", "hot_out", "cold_in", "cold_out")), strict=True)
    difference = [ht.LMTD(*t) * ht.F_LMTD_Fakheri(*t, shells=2) for t in ends]
    k = rows["duty"] / number(entry(log)["area"]) / difference
    assert np.median(k / rows["k_f"]) == pytest.approx(1, abs=0.025)


def test_steams_gauge_and_meter_give_the_true_k_and_duty():
    log = plant("steam-metered", 2)
    rows = {name: values[::40] for name, values in in_service(log).items()}
    states = [[IAPWS97(P=p / 1e6, x=x) for x in (0, 1)] for p in rows["hot_pressure"]]
    ends = zip(states, rows["cold_in"], rows["cold_out"], strict=True)
    lmtd = [ht.LMTD(liquid.T, liquid.T, inlet, outlet) for (liquid, _), inlet, outlet in ends]
    assert rows["duty"] / number(entry(log)["area"]) / lmtd == pytest.approx(rows["k_f"], rel=0.01)
    latent = [1e3 * (vapour.h - liquid.h) for liquid, vapour in states]
    assert np.median(rows["hot_flow"] * latent / rows["duty"]) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    ("kind", "lever"),
    [
        ("steam-metered", "valve_position"),
        ("lube-oil-valve", "valve_position"),
        ("fan-speed", "fan_speed"),
    ],
)
def test_a_loop_holds_its_outlet_and_loses_duty_only_when_wide_open(kind, lever):
    log = plant(kind, 1)
    rows, control = in_service(log), entry(log)["control"]
    twin = in_service(plant(kind, 1, fouls=False))
    free = (rows[lever] < 0.97) & (rows[lever] > rows[lever].min() + 0.03)
    assert abs(rows[control["holds"]][free] - C - number(control["set_point"])).max() < 0.7
    assert rows["duty_lost"].any()
    assert (rows[lever][rows["duty_lost"] > 0] > 0.98).all()
    assert np.mean((rows[lever] - twin[lever])[rows["level"] > 0.8]) > 0.02


def test_a_hidden_bypass_keeps_its_outlet_past_the_limit():
    log = plant("bypass-hidden", 0)
    rows, control = in_service(log), entry(log)["control"]
    fouled = (rows["level"] > 1) & (rows["level"] < 1.2)
    held = np.median(rows[control["holds"]][fouled]) - C
    assert held == pytest.approx(number(control["set_point"]), abs=0.5)


def test_a_wash_keeps_the_flows_going_and_takes_the_deposit():
    log = plant("pasteuriser", 0)
    washing = log.state == "washing"
    assert set(log.state) == {"running", "washing"}
    assert log.readings["cold_flow"][washing].min() > np.median(log.readings["cold_flow"])
    assert (log.readings["in_service"] == ~washing).all()
    assert [log.r_f[log.time == cleaning.end][0] for cleaning in log.cleanings] == [0, 0]


def test_a_unit_on_standby_keeps_its_deposit_until_it_is_cleaned():
    log = plant("standby", 0)
    standby = log.state == "standby"
    assert 0.3 < standby.mean() < 0.7
    assert not np.diff(log.r_f)[standby[1:] & standby[:-1]].any()
    assert log.readings["hot_flow"].all()
    assert list(parse_site(log.site).exchangers) == ["e1", "e2"]


def test_a_totaliser_rolls_over_and_counts_the_flow_that_takes_the_duty():
    log = plant("totaliser", 0)
    rows, steps = log.readings, np.diff(log.readings["cold_total"])
    assert (steps < 0).any()
    mass = steps % 1e5 / np.diff(log.time) * PropsSI("D", "T", rows["cold_in"][1:], "Q", 0, "water")
    duty = mass * 4180 * (rows["cold_out"] - rows["cold_in"])[1:]
    assert np.nanmedian(duty / log.truth["duty"][1:]) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_fouls_and_its_twin_does_not(kind):
    log, twin = plant(kind, 1), plant(kind, 1, fouls=False)
    assert log.site == twin.site
    assert log.cleanings
    assert all(cleaning.removed > 0.5 for cleaning in log.cleanings)
    assert not twin.cleanings
    assert not twin.r_f.any()
    rows = in_service(log)
    if kind in ("seasons", "crude", "heat-meter"):  # at the same flows, the deposit is all
        added = 1 / rows["k_f"] - 1 / in_service(twin)["k_f"]
        assert added / log.r_f_limit == pytest.approx(rows["level"], abs=0.05)
    assert np.isfinite(list(rows.values())).all()


@pytest.mark.parametrize("kind", KINDS)
def test_each_example_is_read_as_the_plant_that_it_was_made_from(kind):
    seed = runpy.run_path(ROOT / "examples" / "simulate.py")["SEED"]
    log, folder = plant(kind, seed, short=True), ROOT / "examples" / kind
    assert yaml.safe_load((folder / "site.yaml").read_text()) == yaml.safe_load(log.site)
    read = read_log(load_site(folder / "site.yaml"), [folder / "log.csv"])
    own = (sample for name, sample in read if name == log.name)
    for got, sample in zip(own, log.samples(), strict=True):
        assert got.time == sample.time
        assert got.values == pytest.approx(sample.values, rel=2e-3)
    assert len(log.cleanings) == 1


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["untidy", "steam"])
def test_the_command_writes_a_kind_and_its_site_file(kind, tmp_path):
    out, site = tmp_path / "log.csv", tmp_path / "site.yaml"
    done = run_cli("sim", "--kind", kind, "--never-fouls", "--out", out, "--site-out", site)
    assert done.returncode == 0, done.stderr
    rows = list(csv.DictReader(out.read_text().splitlines()))
    assert {float(row["true_r_f"]) for row in rows} == {0}
    assert len(list(read_log(load_site(site), [out]))) == len(rows)


@pytest.mark.parametrize(
    ("flags", "fix"),
    [
        (["--kind", "steam"], "add --out"),
        (["--never-fouls", "--out", "-"], "add --kind"),
        (["--kind", "untidy", "--law", "linear", "--out", "-"], "--law is settled by the kind"),
        (["--kind", "stem", "--out", "-"], "use one of untidy, seasons"),
    ],
)
def test_the_command_refuses_what_a_kind_would_ignore(flags, fix):
    done = run_cli("sim", *flags)
    assert done.returncode != 0
    assert fix in done.stderr


def test_the_rest_of_the_simulator_loads_neither_coolprop_nor_ht():
    code = "import sys, foulwatch_sim.scenario; sys.exit(bool({'CoolProp', 'ht'} & {*sys.modules}))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
