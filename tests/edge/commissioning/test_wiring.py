"""The simulator is miswired in each way, and `check` must name the fix."""

import json
from dataclasses import asdict, replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from foulwatch_sim import (
    DataSheet,
    Devices,
    TcpServer,
    mixed_map,
    random_plant,
    rewired,
    simulate,
    sugar_heater,
)
from tests.support import miswiring as m

PLANT = sugar_heater()
ROW = next(row for row in simulate(PLANT) if row.truth.operating_h > 100).readings
FLOATS, INTEGERS = m.floats(PLANT), m.integers(PLANT, ROW)
STOPPED = dict.fromkeys(m.THERMOMETERS, 295.3) | {"hot_flow": 0, "cold_flow": 0, "cold_dp": 0}


@pytest.fixture(scope="module")
def server():
    with TcpServer(Devices([])) as server:
        yield server


@pytest.fixture
def check(server, monkeypatch):
    monkeypatch.setattr("foulwatch.commissioning.survey.ROUND_GAP", 0)

    def check(case, row=ROW, plant=PLANT, forced=()):
        server.devices = m.devices_of(case, row)
        for signal, raw in forced:
            server.devices.force(signal, raw)
        return m.exchanger_findings(plant, case, server)

    return check


def with_status(findings, status):
    return {key for key, finding in findings.items() if finding.status == status}


def sound(registers=FLOATS):
    return m.Case(registers, registers, {})


@pytest.mark.parametrize("registers", [FLOATS, INTEGERS, mixed_map(PLANT)])
def test_a_sound_plant_passes_every_line(check, registers):
    findings = check(sound(registers))
    assert with_status(findings, "pass") >= {*PLANT.signals, "balance", "k_f"}


@pytest.mark.parametrize("seed", range(2000, 2015))
def test_sound_random_plants_fail_nothing(check, seed):
    plant = random_plant(seed)
    row = next(row for row in simulate(plant) if row.truth.running).readings
    registers = m.integers(plant, row) if seed % 2 else m.floats(plant)
    assert not with_status(check(sound(registers), row, plant), "fail")


@pytest.mark.parametrize(
    ("way", "registers", "signal"),
    [
        (m.word_order, FLOATS, "cold_out"),
        (m.word_order, FLOATS, "hot_flow"),
        (m.byte_order_of_all, FLOATS, ""),
        (m.byte_order_of_all, INTEGERS, ""),
        (m.one_address, FLOATS, "hot_out"),
        (m.one_address, INTEGERS, "cold_in"),
        (m.all_addresses, FLOATS, ""),
        (m.all_addresses, INTEGERS, ""),
        (m.addresses_and_order, FLOATS, ""),
        (m.scale_too_large, INTEGERS, "hot_in"),
        (m.scale_too_small, INTEGERS, "cold_in"),
        (m.scale_too_large, FLOATS, "cold_flow"),
        (m.scale_too_small, FLOATS, "hot_flow"),
        *((m.fahrenheit, FLOATS, signal) for signal in m.THERMOMETERS),
        (m.all_fahrenheit, INTEGERS, ""),
        (m.flow_unit, FLOATS, "hot_flow"),
        (m.inlet_and_outlet, FLOATS, "hot_in"),
        (m.inlet_and_outlet, INTEGERS, "cold_in"),
        (m.sides, FLOATS, ""),
        (m.sides, INTEGERS, ""),
        (m.flow_meter, FLOATS, "hot_flow"),
        (m.flow_meter, FLOATS, "cold_flow"),
    ],
)
def test_it_fails_and_names_the_fix(check, way, registers, signal):
    case = way(registers, signal)
    findings = check(case)
    assert with_status(findings, "fail") & case.fixes.keys(), findings
    assert m.named(case, findings), findings
    assert findings["k_f"].status != "pass"


def test_three_mistakes_at_once(check):
    served = m.inlet_and_outlet(FLOATS, "hot_in").served
    served = rewired(rewired(served, "cold_flow", order="CDAB"), "cold_in", unit="degF")
    fixes = {"cold_flow": "order CDAB", "cold_in": "unit degF", "balance": "hot_in and hot_out"}
    case = m.Case(served, FLOATS, fixes)
    assert m.named(case, findings := check(case)), findings


def test_numbers_copied_from_the_manual(check):
    listed = [replace(register, address=register.address + 40001) for register in FLOATS]
    findings = check(m.Case(FLOATS, listed, {}))
    for register in FLOATS:
        assert f"try address {register.address} (" in findings[register.signal].fix
        assert "is the manual's number" in findings[register.signal].fix


def test_the_other_table(check):
    served = [replace(register, table="input") for register in FLOATS]
    case = m.Case(served, FLOATS, dict.fromkeys(PLANT.signals, "try table input"))
    assert m.named(case, check(case))


def test_registers_that_hold_nothing_are_not_a_stopped_plant(check):
    listed = [replace(register, address=register.address + 50) for register in FLOATS]
    assert with_status(check(m.Case(FLOATS, listed, {})), "fail") == set(m.THERMOMETERS)


@pytest.mark.parametrize("registers", [FLOATS, INTEGERS])
def test_a_stopped_plant_is_a_warning(check, registers):
    findings = check(sound(registers), STOPPED)
    assert with_status(findings, "warn") == {"balance", "k_f"}
    assert "stopped" in findings["balance"].message
    assert not with_status(findings, "fail")


def test_a_wrong_order_is_found_in_a_stopped_plant(check):
    case = m.word_order(FLOATS, "cold_out")
    assert m.named(case, check(case, STOPPED))


def test_a_sensor_that_is_out_is_not_taken_for_a_mistake(check):
    findings = check(sound(INTEGERS), forced=[("hot_out", 0x8000)])
    assert with_status(findings, "fail") == {"hot_out"}
    assert "[8000]" in findings["hot_out"].message
    assert "check the sensor" in findings["hot_out"].fix


def test_the_balance_says_what_the_bad_meter_should_read(check):
    fix = check(m.flow_meter(FLOATS, "hot_flow"))["balance"].fix
    needed = float(fix.split("the balance needs ")[1].split(":")[0])
    assert needed == pytest.approx(ROW["hot_flow"] * 3600, rel=0.06)
    assert "set trust: cold" in fix


@pytest.mark.parametrize(
    ("changes", "status", "words"),
    [
        ({"area": PLANT.area * 10.76}, "fail", "compare area"),
        ({"area": PLANT.area / 10.76}, "fail", "compare area"),
        ({"data_sheet": DataSheet(k_error=-0.4)}, "warn", "design K allows for fouling"),
        ({"data_sheet": DataSheet(k_error=0.5)}, "warn", "if it is not that fouled"),
        ({"data_sheet": DataSheet(k_error=None)}, "warn", "it is learned"),
    ],
)
def test_a_wrong_data_sheet_shows_in_k_and_blames_no_signal(check, changes, status, words):
    findings = check(sound(), plant=replace(PLANT, **changes))
    assert with_status(findings, "pass") >= {*PLANT.signals, "balance"}
    assert findings["k_f"].status == status
    assert words in findings["k_f"].fix


@settings(max_examples=30)
@given(st.sampled_from([FLOATS, INTEGERS]), st.data())
def test_any_registers_give_findings_that_are_strict_json(check, registers, data):
    struck = data.draw(st.lists(st.sampled_from(registers), max_size=4))
    forced = [
        (r.signal, data.draw(st.binary(min_size=2 * r.words, max_size=2 * r.words))) for r in struck
    ]
    findings = check(sound(registers), forced=forced)
    json.dumps([asdict(finding) for finding in findings.values()], allow_nan=False)
    assert all(finding.fix for finding in findings.values() if finding.status == "fail")


RANGES = {"m3/h": (0, 400), "degC": (-20, 180), "kPa": (0, 100)}


def on_a_card(low, high, signals=PLANT.signals):
    """The registers as a 4-20 mA card fills them, and as listed with no range or scale."""
    served, listed = [], []
    for register in INTEGERS:
        if register.signal in signals:
            least, most = RANGES[register.unit]
            scale = (most - least) / (high - low)
            served.append(replace(register, scale=scale, offset=least - low * scale))
            listed.append(replace(register, scale=1.0))
        else:
            served.append(register)
            listed.append(register)
    return served, listed


@pytest.mark.parametrize("span", [(6242, 31208), (4000, 20000), (0, 27648), (6400, 32000)])
@pytest.mark.parametrize(
    "signals", [PLANT.signals, m.THERMOMETERS, ("hot_in",), ("hot_flow", "cold_flow")]
)
def test_counts_are_recognised_and_given_no_scale(check, span, signals):
    findings = check(m.Case(*on_a_card(*span, signals), {}))
    fixes = " ".join(finding.fix or "" for finding in findings.values())
    assert "try " not in fixes and "raw_range" in findings[signals[0]].fix
    assert str(list(span)) in fixes
    assert with_status(findings, "fail") >= set(signals) - {"cold_dp"}


def test_counts_under_a_scale_that_makes_them_plausible_blame_no_meter(check):
    served, listed = on_a_card(4000, 20000)
    findings = check(m.Case(served, [replace(r, scale=0.01) for r in listed], {}))
    assert with_status(findings, "warn") >= set(m.THERMOMETERS)
    assert findings["balance"].status == "fail"
    assert "raw_range" in findings["balance"].fix and "trust" not in findings["balance"].fix


def test_a_count_that_could_be_a_value_is_doubted_with_its_fellows(check):
    findings = check(m.Case(*on_a_card(819, 4095), {}))
    assert "raw_range" in findings["cold_dp"].fix


def test_counts_with_their_ranges_pass(check):
    registers = [replace(r, type="uint16", scale=1.0, loop=RANGES[r.unit]) for r in INTEGERS]
    assert with_status(check(sound(registers)), "pass") >= {*PLANT.signals, "balance", "k_f"}


def test_tenths_are_still_found(check):
    listed = [replace(r, scale=1.0) if r.signal in m.THERMOMETERS else r for r in INTEGERS]
    case = m.Case(INTEGERS, listed, dict.fromkeys(m.THERMOMETERS, "try scale 0.1,"))
    assert m.named(case, check(case))


def test_no_scale_is_advised_without_a_balance_to_confirm_it(check):
    findings = check(m.scale_too_large(INTEGERS, "hot_in", 100), STOPPED)
    assert findings["hot_in"].status == "fail" and "try scale" not in findings["hot_in"].fix


def test_a_refused_register_is_named_once(server):
    listed = [replace(register, address=register.address + 40091) for register in FLOATS]
    server.devices = m.devices_of(case := m.Case(FLOATS, listed, {}), ROW)
    server.devices.units[1].refuses_gaps = True
    message = m.exchanger_findings(PLANT, case, server)["hot_flow"].message
    assert "refused" in message and message.count("holding 40101") == 1
