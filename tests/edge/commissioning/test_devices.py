"""What `check` says of devices that misbehave."""

import pytest

from foulwatch.commissioning.checks import FIELD_CHECKS
from foulwatch.commissioning.inspection import inspect
from foulwatch.site import parse_site
from foulwatch.store.folder import StateFolder
from foulwatch_sim import mixed_map, to_yaml
from tests.support.modbus import PLANT, WIRES, document_of, serving


def field_findings(document):
    inspection = inspect(parse_site(to_yaml(document)))
    findings = [finding for check in FIELD_CHECKS for finding in check(inspection)]
    return {f.subject if f.check == "device" else f.check: f for f in findings}


def says(finding, status, words):
    return finding.status == status and words in f"{finding.message}; {finding.fix}"


@pytest.mark.parametrize("wire", WIRES)
def test_a_dead_unit_beside_a_sound_one(wire, tmp_path):
    with serving(wire, mixed_map(PLANT), tmp_path) as server:
        server.devices.units[2].dead = True
        document = document_of(server, poll="5 s", timeout="30 s")
        document["devices"]["unit2"]["timeout"] = "0.1 s"
        findings = field_findings(document)
        assert server.connections == 1
    assert says(findings["plc"], "pass", "unit 1 at")
    assert says(findings["unit2"], "fail", "the link itself works, so check the unit id")


def test_a_closed_port():
    with serving() as server:
        server.link_down()
        assert says(field_findings(document_of(server))["plc"], "fail", "connection is refused")


def test_a_converter_without_its_framer():
    with serving("rtu_over_tcp") as server:
        findings = field_findings(document_of(server, framer="tcp", timeout="0.1 s"))
    assert says(findings["plc"], "fail", "try framer rtu")


def test_a_silent_serial_line(tmp_path):
    with serving("serial", folder=tmp_path) as server:
        server.faults.silent = True
        findings = field_findings(document_of(server, timeout="0.1 s"))
    assert says(findings["plc"], "fail", "115200 baud, parity N")


def test_a_time_out_that_is_too_short():
    with serving() as server:
        server.devices.units[1].delay = 0.3
        findings = field_findings(document_of(server, timeout="0.2 s"))
    assert says(findings["plc"], "fail", "raise timeout")


@pytest.mark.parametrize(
    "answer", ["zeros", "exception", "hang-up", pytest.param("silence", marks=pytest.mark.slow)]
)
def test_a_device_that_cannot_merge(answer):
    with serving() as server:
        server.devices.units[1].merged_reads = answer
        assert says(field_findings(document_of(server))["plc"], "warn", "merge: false")
        assert field_findings(document_of(server, merge=False))["plc"].status == "pass"


def test_a_device_that_misses_a_request():
    with serving() as server:
        server.faults.ignores_first = True
        assert says(field_findings(document_of(server))["plc"], "warn", "connect_pause")


def test_a_poll_that_outlasts_its_period():
    with serving() as server:
        server.devices.units[1].delay = 0.02
        findings = field_findings(document_of(server, merge=False))
    assert says(findings["poll"], "warn", "but poll is 0.1 s")


def test_a_poll_that_outlasts_the_interval_fails():
    with serving() as server:
        server.devices.units[1].delay = 0.04
        findings = field_findings(document_of(server, merge=False) | {"interval": "0.2 s"})
    assert says(findings["poll"], "fail", "some results will have no reading")


def test_readings_too_far_apart_to_be_combined_fail(monkeypatch):
    monkeypatch.setattr("foulwatch.commissioning.checks.devices.MAX_SKEW", 0.1)
    with serving() as server:
        server.devices.units[1].delay = 0.02
        findings = field_findings(document_of(server, merge=False, poll="5 s"))
    assert says(findings["poll"], "fail", "are not combined")


@pytest.mark.slow
def test_a_device_that_never_bears_a_whole_poll_fails():
    with serving() as server:
        server.faults.needs_pause = 0.04
        document = document_of(server, merge=False, timeout="0.1 s", trust_transaction_id=True)
        assert says(field_findings(document)["plc"], "fail", "request_pause")
        document["devices"]["plc"] |= {"request_pause": "50 ms", "timeout": "30 s"}
        assert field_findings(document)["plc"].status == "pass"


def test_a_reply_that_does_not_fit_is_named():
    with serving() as server:
        server.devices.units[1].wide_registers = True
        finding = field_findings(document_of(server, timeout="0.2 s"))["plc"]
    assert says(finding, "fail", "answers, but with 4 bytes for each register")
    assert says(finding, "fail", "16-bit registers")


def test_an_rtu_line_is_left_to_a_daemon_whose_note_is_torn(tmp_path):
    with serving("rtu_over_tcp") as server:
        site = parse_site(to_yaml(document_of(server)), folder=tmp_path)
        with StateFolder(site.state_dir).lock("run"):
            (site.state_dir / "writer.json").write_text('{"version": 1, "pi')
            assert inspect(site).daemon.running
        assert server.connections == 0
