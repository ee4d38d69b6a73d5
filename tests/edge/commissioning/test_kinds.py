"""`check` on each example's kind of plant, served over Modbus from a row of its log."""

import csv
import itertools
import time

import pytest
import yaml

from foulwatch.commissioning.checks import EXCHANGER_CHECKS
from foulwatch.commissioning.checks.design import check_design
from foulwatch.commissioning.inspection import inspect
from foulwatch.commissioning.totals import Watch
from foulwatch.site import parse_site
from foulwatch_sim import Devices, Register, TcpServer
from tests.support.common import ROOT
from tests.support.exchangers import site_text, six_less

EXAMPLES = ROOT / "examples"
KINDS = sorted(p.parent.name for p in EXAMPLES.glob("*/log.csv") if "true_state" in p.read_text())


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr("foulwatch.commissioning.survey.ROUND_GAP", 0)


def findings(kind, change=lambda keys, row: None, rate=None, watch=0.0):
    """By signal or check. `rate` is that at which the totaliser rises, per second."""
    document = yaml.safe_load((EXAMPLES / kind / "site.yaml").read_text())
    name, keys = next(iter(document["exchangers"].items()))
    with (EXAMPLES / kind / "log.csv").open() as log:
        row = [row for row in csv.DictReader(log) if row["true_state"] == "running"][1]
    row = {signal: row[own.get("column", signal)] for signal, own in keys["signals"].items()}
    if "in_service" in row:
        keys["signals"]["in_service"], row["in_service"] = {}, 1
    change(keys, row)
    registers = []
    for number, (signal, own) in enumerate(keys["signals"].items()):
        type_ = "uint16" if signal in ("in_service", "fans_running") else "float64"
        own |= {"device": "plc", "address": 4 * number, "type": type_}
        registers.append(Register(name, signal, "kg/s", 4 * number, type=type_))  # unconverted
    devices, values = Devices(registers), {signal: float(text) for signal, text in row.items()}
    devices.set(values)
    if rate:
        start = time.monotonic()
        counts = (
            round(99_999.95 + rate * (time.monotonic() - start), 3) for _ in itertools.count()
        )
        devices.follow(values | {"cold_total": count % 100_000} for count in counts)
    with TcpServer(devices) as server:
        document |= {"devices": {"plc": server.device}, "exchangers": {name: keys}}
        inspection = inspect(parse_site(yaml.safe_dump(document)), watch)
    (seen,) = inspection.exchangers()
    found = [*check_design(inspection), *(f for check in EXCHANGER_CHECKS for f in check(seen))]
    return {f.subject.split()[-1] if f.check == "signal" else f.check: f for f in found}


def says(finding, status, words):
    return finding.status == status and words in f"{finding.message}; {finding.fix}"


@pytest.mark.parametrize("kind", KINDS)
def test_a_sound_plant_of_each_kind_passes(kind):
    found = findings(kind)
    assert not [f for f in found.values() if f.status == "fail"]
    unsure = {name for name, f in found.items() if f.check == "signal" and f.status != "pass"}
    assert unsure == ({"cold_total"} if kind == "totaliser" else set())
    assert found["balance"].status == "pass" or kind == "totaliser"


def hot_side_needs(row):
    """The cold flow, m³/s, of the totaliser's example."""
    hot, cold = (abs(float(row[f"{s}_in"]) - float(row[f"{s}_out"])) for s in ("hot", "cold"))
    return float(row["hot_flow"]) / 3600 * hot / cold


def test_a_totaliser_is_watched_through_its_roll_over_and_checked_against_the_other_side():
    rows = []
    still = findings("totaliser", lambda keys, row: rows.append(row), watch=0.2)
    assert says(still["cold_total"], "warn", "did not move")
    rate = hot_side_needs(rows[0])
    found = findings("totaliser", rate=rate, watch=60)
    assert found["cold_total"].details["rate"] == pytest.approx(rate, rel=0.07)
    assert says(found["balance"], "pass", "imbalance")
    assert says(
        findings("totaliser", rate=2 * rate, watch=60)["balance"], "fail", "cold_total gives"
    )


def test_a_count_that_is_updated_seldom_is_timed_between_its_changes():
    watch = Watch()
    for n in range(200):
        watch.add(n / 20, 500.0 + 30 * ((n + 7) // 60), None)
    assert watch.rate == pytest.approx(10)


def test_a_coarse_or_falling_count_gives_no_rate():
    coarse, falling = Watch(), Watch()
    for n in range(300):
        coarse.add(n / 20, 500.0 + n // 70, None)
        falling.add(n / 20, 500.0 + n % 3 * 100, None)
    assert (coarse.rate, coarse.gained, falling.rate, falling.fell) == (None, 4, None, True)


def test_a_wash_proves_nothing_and_blames_no_signal():
    def wash(keys, row):
        row |= {"in_service": 0, "cold_in": row["cold_out"], "cold_out": row["cold_in"]}

    found = findings("pasteuriser", wash)
    assert says(found["in_service"], "pass", "out of service")
    assert says(found["balance"], "warn", "out of service")
    assert not [f for f in found.values() if f.status == "fail"]


def test_steam_pressure_from_the_header_is_doubted():
    assert findings("steam")["steam"].status == "pass"
    header = findings("steam", lambda keys, row: row.update(hot_pressure=10))
    assert says(header["steam"], "warn", "after any control valve")

    def throttled(keys, row):
        keys["signals"]["valve_position"] = {}
        row |= {"hot_pressure": 1.7, "valve_position": 40}

    assert says(findings("steam", throttled)["steam"], "warn", "40 % open")


def test_a_gauge_pressure_taken_for_absolute_is_doubted():
    def absolute(keys, row):
        keys["signals"]["hot_pressure"]["unit"] = "bara"

    assert says(findings("steam", absolute)["steam"], "warn", "taken for absolute")


def test_a_wrong_assumed_flow_is_blamed_before_the_meter():
    def doubled(keys, row):
        (speed,) = (name for name in row if name.endswith("pump_speed"))
        row[speed] = 0.5 * float(row[speed])

    fix = findings("pump-speed", doubled)["balance"].fix
    assert "assumed from" in fix.partition("where the balance needs")[0]


def test_more_fans_than_there_are():
    found = findings("fan-count", lambda keys, row: row.update(fans_running=99))
    assert says(found["fans_running"], "fail", "fans")


INLETS = (
    "hot: {fluid: water, design_flow: 10 kg/s, design_in: 80 degC}, "
    "cold: {fluid: water, design_flow: 10 kg/s, design_in: 20 degC}, clean: {k: 2090 W/m2K}"
)
CONSTANT = "cold: {fluid: water, design_flow: 10 kg/s, constant_flow: true}"


@pytest.mark.parametrize(
    ("keys", "absent", "status", "words"),
    [
        # Equal flows at an NTU of 1 bring the hot side halfway, to 50 °C.
        (f"{INLETS}, limit: {{hot_out: 60 degC}}", "", "pass", "50 % of the clean K"),
        (f"{INLETS}, limit: {{hot_out: 50.4 degC}}", "", "warn", "no room to foul"),
        (f"{INLETS}, limit: {{hot_out: 45 degC}}", "", "fail", "would always be due"),
        (f"{INLETS}, limit: {{duty: 3 MW}}", "", "fail", "no exchanger of this arrangement"),
        ("bypass: cold", "", "warn", "add a thermometer at the exchanger's own outlet"),
        ("bypass: {side: cold, outlet: own}", "", "pass", "cold_flow is inferred"),
        ("bypass: cold, signals: {bypass_position: {}}", "", "warn", "few valves are linear"),
        (CONSTANT, "cold_flow", "pass", "the hot side's duty checks it"),
        (CONSTANT, "cold_flow hot_flow", "warn", "will look like fouling"),
    ],
)
def test_what_the_site_file_alone_shows(keys, absent, status, words):
    site = parse_site(site_text(keys, six_less(*absent.split())))
    (finding,) = check_design(inspect(site))
    assert says(finding, status, words)
