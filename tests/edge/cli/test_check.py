import json
import shutil
import time
from types import SimpleNamespace

import pytest

from foulwatch.commissioning.checks import gateway
from foulwatch.commissioning.inspection import inspect
from foulwatch.records import iso_time
from foulwatch.site import load_site, parse_site
from foulwatch_sim import plain_map, rewired, site_document, to_yaml
from tests.support.common import free_port, run_cli, wait_for
from tests.support.modbus import PLANT, document_of, serving
from tests.support.mqtt import Mosquitto, Subscriber, strict_json
from tests.support.terminal import Running

HISTORY = "foulwatch/sim/phe2/history"


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


def write_site(folder, server, port, **options):
    document = document_of(server, poll="0.5 s", timeout="30 s", **options)
    document |= {"interval": "1 s", "mqtt": {"host": "127.0.0.1", "port": port}}
    (path := folder / "site.yaml").write_text(to_yaml(document))
    return path


def check_json(path):
    done = run_cli("check", path, "--json")
    report = strict_json(done.stdout)
    assert report["ok"] == (done.returncode == 0)
    return done.returncode, {f"{c['check']} {c['subject']}".strip(): c for c in report["checks"]}


def test_a_sound_site_has_a_line_for_each_part_and_is_left_untouched(tmp_path, broker):
    with serving() as server, Subscriber(broker.port) as subscriber:
        status, checks = check_json(write_site(tmp_path, server, broker.port))
        wait_for(lambda: subscriber.messages, "the test message")
    assert status == 0
    passed = {key for key, check in checks.items() if check["status"] == "pass"}
    assert passed >= {"site", "device plc", "balance phe2", "k_f phe2", "models", "broker", "disk"}
    assert passed >= {f"signal phe2 {name}" for name in PLANT.signals}
    assert "clock" in checks
    details = {"words": ["42F6", "147B"], "value": pytest.approx(123.04), "unit": "degC"}
    assert checks["signal phe2 hot_in"]["details"] == details
    assert [message.topic for message in subscriber.messages] == ["foulwatch/sim/check"]
    assert not server.devices.writes
    assert not (tmp_path / "state").exists()


def test_failures_give_their_fixes_and_status_1(tmp_path):
    with serving(registers=rewired(plain_map(PLANT), "cold_out", order="CDAB")) as server:
        done = run_cli(
            "check", write_site(tmp_path, server, free_port(), registers=plain_map(PLANT))
        )
    assert done.returncode == 1
    assert "fix: cold_out: try order CDAB, which gives 106.71 degC\n" in done.stdout
    failed = [line.split()[1:3] for line in done.stdout.splitlines() if line.startswith("fail")]
    assert [failed[0], failed[1][0]] == [["phe2", "cold_out"], "broker"]
    assert done.stdout.endswith(", 2 failed\n")


def test_a_bad_site_file_gives_status_2(tmp_path):
    (path := tmp_path / "site.yaml").write_text(to_yaml(site_document(PLANT, pol="1 s")))
    done = run_cli("check", path)
    assert (done.returncode, done.stdout.split()[:2]) == (2, ["fail", "site"])
    assert "site.yaml:3: pol: unknown key; did you mean 'poll'?" in done.stderr
    status, checks = check_json(path)
    assert status == 2
    assert "did you mean 'poll'?" in checks["site"]["message"]


def test_a_site_file_for_logs_alone(tmp_path):
    (path := tmp_path / "site.yaml").write_text(to_yaml(site_document(PLANT)))
    status, checks = check_json(path)
    assert (status, checks["device"]["status"], checks["broker"]["status"]) == (0, "warn", "warn")


def test_a_narrow_terminal_without_colour_keeps_names_as_text(tmp_path):
    document = site_document(PLANT, site="[red]mill", devices={"a\x1b[2Jb": {"tcp": "127.0.0.1"}})
    with serving() as server:
        wired = document_of(server)
        document |= {"exchangers": wired["exchangers"]}
        document["devices"] |= wired["devices"]
        (path := tmp_path / "site.yaml").write_text(to_yaml(document))
        with Running(
            "check",
            path,
            size=(40, 24),
            env={"NO_COLOR": "1", "TERM": "dumb", "COLUMNS": "40", "LINES": "24"},
        ) as check:
            assert check.finish() == 0
    assert "[red]mill" in check.output
    assert "\x1b" not in check.output
    assert max(map(len, check.output.splitlines())) <= 40


@pytest.mark.slow
@pytest.mark.parametrize("wire", ["tcp", "tcp_for_one", "rtu_over_tcp", "serial"])
def test_it_is_safe_beside_a_running_daemon(wire, tmp_path, broker):
    with serving(wire, folder=tmp_path) as server, Subscriber(broker.port) as subscriber:
        server.faults.one_connection = wire == "tcp_for_one"
        path = write_site(tmp_path, server, broker.port)

        def daemon_status():
            return json.loads(run_cli("status", path, "--json").stdout or "{}")

        with Running("run", path) as daemon:
            wait_for(lambda: subscriber.on(HISTORY) or daemon.process.poll(), "a stored result")
            assert daemon.process.poll() is None, daemon.output
            wait_for(lambda: daemon_status().get("health"), "the daemon's health")
            status, checks = check_json(path)
            results = len(subscriber.on(HISTORY))
            wait_for(lambda: len(subscriber.on(HISTORY)) > results, "more")
            assert daemon_status()["health"]["polling"]["poll_errors"] == 0
            assert subscriber.payloads("foulwatch/sim/status") == [b"online"]
            daemon.press_ctrl_c()
            assert daemon.finish() == 0
    assert status == 0
    assert checks["balance phe2"]["status"] == "pass"
    assert checks["signal phe2 hot_in"]["details"]["value"] == pytest.approx(123.04)
    assert ("left to the running daemon" in checks["device plc"]["message"]) == (wire != "tcp")
    assert server.connections == (2 if wire == "tcp" else 1)


@pytest.mark.slow
def test_one_empty_result_does_not_leave_it_without_readings(tmp_path, broker):
    """A poll that outlasts `interval`, as on a busy machine, leaves a result with no readings."""
    with serving("rtu_over_tcp") as server, Subscriber(broker.port) as subscriber:
        path = write_site(tmp_path, server, broker.port)

        def qualities():
            return [json.loads(payload)["quality"] for payload in subscriber.payloads(HISTORY)]

        with Running("run", path):
            wait_for(lambda: set(qualities()) - {"bad"}, "a result")
            server.devices.units[1].delay = 25
            wait_for(lambda: qualities()[-2:] == ["bad", "bad"], "an empty result")
            (seen,) = inspect(load_site(path)).exchangers()
    assert seen.solution


def gateway_finding(check, folder, **keys):
    (finding,) = check(inspect(parse_site(to_yaml(site_document(PLANT, **keys)), folder=folder)))
    return finding.status, f"{finding.message}; {finding.fix}"


def test_damaged_models_fail(tmp_path):
    (tmp_path / "state" / "models").mkdir(parents=True)
    (tmp_path / "state" / "models" / "active.json").write_text("{")
    status, words = gateway_finding(gateway.check_models, tmp_path)
    assert status == "fail"
    assert "rollback" in words


@pytest.mark.parametrize(("free", "status"), [(1e6, "fail"), (100e6, "warn"), (600e6, "pass")])
def test_the_disk_must_hold_the_store(tmp_path, monkeypatch, free, status):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=free))
    assert gateway_finding(gateway.check_disk, tmp_path, store={"max_size": "500 MB"})[0] == status


def test_a_state_folder_that_cannot_be_made_or_read(tmp_path):
    (tmp_path / "file").touch()
    status, words = gateway_finding(gateway.check_disk, tmp_path, state_dir="file/state")
    assert status == "fail"
    assert "set state_dir" in words
    (tmp_path / "state").mkdir()
    (tmp_path / "state" / "history.db").write_bytes(b"not a database" * 500)
    status, words = gateway_finding(gateway.check_disk, tmp_path)
    assert status == "fail"
    assert "history.db" in words


@pytest.mark.parametrize(
    ("shift", "unsynchronised", "status", "words"),
    [
        (-1e9, False, "fail", "is in the past"),
        (-3600, False, "warn", "before last_cleaned of phe2"),
        (3600, True, "warn", "kept by no time server"),
        (3600, False, "pass", iso_time(2e9 + 3600)),
    ],
)
def test_the_clock(tmp_path, monkeypatch, shift, unsynchronised, status, words):
    document = site_document(PLANT)
    document["exchangers"]["phe2"]["last_cleaned"] = iso_time(2e9)
    inspection = inspect(parse_site(to_yaml(document), folder=tmp_path))
    monkeypatch.setattr(time, "time", lambda: 2e9 + shift)
    monkeypatch.setattr(gateway, "_unsynchronised", lambda: unsynchronised)
    (finding,) = gateway.check_clock(inspection)
    assert finding.status == status
    assert words in finding.message
