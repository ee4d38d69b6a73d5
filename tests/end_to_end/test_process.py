"""`foulwatch run` as a process: its signals, its service manager, and what it leaves alone."""

import json
import os
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from foulwatch_sim import simulate, sugar_heater
from tests.support.common import FOULWATCH, require_tool, run_cli, wait_for
from tests.support.gateway import Rig
from tests.support.mqtt import retained
from tests.support.store import writes_refused

pytestmark = pytest.mark.slow

STATUS = "foulwatch/sim/status"


def seqs(messages):
    return [message["seq"] for message in messages]


def gapless(messages):
    return seqs(messages) == list(range(1, len(messages) + 1))


def test_several_exchangers_are_published_and_sigterm_stops_cleanly(tmp_path):
    plants = sugar_heater(name="a"), sugar_heater(name="b", k_clean=1500)
    with Rig(tmp_path, *plants) as rig:
        for plant in plants:
            rig.devices.set(next(simulate(plant)).readings, plant.name)
        daemon = rig.start()
        for plant in plants:
            results = rig.more_results(exchanger=plant.name)
            k_f = next(result["k_f"] for result in results if result["k_f"])
            assert k_f == pytest.approx(next(simulate(plant)).truth.k_f, rel=0.06)
        assert daemon.stop() == 0
        kept = retained(rig.broker.port)
        assert kept[STATUS] == b"offline"
        for name in "ab":
            stored = [result.to_message() for result in rig.stored(name)]
            wait_for(lambda n=name, s=stored: rig.received("history", n) == s, "the last result")
            assert gapless(stored)
            assert json.loads(kept[rig.topic("state", name)]) == stored[-1]
            assert json.loads(kept[rig.topic("meta", name)])


def test_a_renamed_exchanger_leaves_no_state_on_the_broker(rig):
    rig.start()
    rig.more_results()
    rig.daemon.stop()
    rig.site_path.write_text(rig.site_path.read_text().replace("phe2:", "heater:"))
    rig.start()
    rig.more_results(exchanger="heater")
    names = {topic.split("/")[2] for topic in retained(rig.broker.port)}
    assert names == {"status", "health", "heater"}


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL])
def test_a_restart_goes_on_counting_and_sends_what_was_unsent(rig, how):
    rig.broker.stop()
    daemon = rig.start()
    daemon.wait_for(lambda: len(rig.stored()) >= 5, "results with no broker")
    assert daemon.stop(how) == (-how if how == signal.SIGKILL else 0)
    unsent = [result.to_message() for result in rig.stored()]
    rig.broker.start()
    rig.start()
    rig.more_results()
    history = rig.received()
    assert history[: len(unsent)] == unsent
    assert gapless(history)
    hours = [message["operating_h"] for message in history]
    assert hours == sorted(hours)


def test_it_listens_on_nothing_and_writes_to_no_device(rig):
    daemon = rig.start()
    rig.more_results()
    process = Path(f"/proc/{daemon.pid}")
    links = [str(link.readlink()) for link in (process / "fd").iterdir()]
    inodes = {link[8:-1] for link in links if link.startswith("socket:")}
    sockets = [
        (protocol, *row[1:4])
        for protocol in ("tcp", "tcp6", "udp", "udp6")
        if (process / "net" / protocol).exists()
        for row in map(str.split, (process / "net" / protocol).read_text().splitlines()[1:])
        if row[9] in inodes
    ]
    assert {(protocol, state) for protocol, _, _, state in sockets} == {
        ("tcp", "01")
    }  # established
    own_ends = {local for _, local, _, _ in sockets}
    peers = {remote for _, _, remote, _ in sockets} - own_ends
    assert peers == {f"0100007F:{port:04X}" for port in (rig.server.port, rig.broker.port)}
    assert {request.function for request in rig.devices.recent} == {3}
    assert not rig.devices.writes


def test_it_loads_no_heavy_library(rig):
    daemon = rig.start(env={"PYTHONPROFILEIMPORTTIME": "1"})
    rig.more_results()
    imported = {line.rpartition("|")[2].strip() for line in daemon.log.splitlines()}
    assert "paho" in imported
    assert not imported & {
        "scipy",
        "torch",
        "onnx",
        "matplotlib",
        "pint",
        "CoolProp",
        "rich",
        "typer",
    }


def test_a_second_daemon_is_refused_naming_the_first(rig):
    daemon = rig.start()
    second = run_cli("run", rig.site_path)
    assert second.returncode == 1
    assert f"`foulwatch run`, pid {daemon.pid}" in second.stderr
    rig.more_results()
    assert rig.subscriber.payloads(STATUS) == [b"online"]


@pytest.mark.parametrize("section", ["mqtt", "device"])
def test_a_site_that_cannot_go_live_is_refused_before_any_state_is_made(rig, section):
    rig.write_site(**{section: None})
    done = run_cli("run", rig.site_path)
    assert (done.returncode, section in done.stderr) == (2, True)
    assert not rig.state_dir.exists()


def test_a_corrupt_database_raises_an_alarm_and_publishing_goes_on(rig):
    rig.start()
    rig.more_results()
    rig.daemon.stop()
    (rig.state_dir / "history.db").write_bytes(b"garbage" * 1000)
    rig.start()
    assert "store_corrupt" in rig.more_results()[-1]["alarms"]
    assert gapless(rig.received())
    aside = rig.state_dir / "corrupt-1.db"
    assert aside.read_bytes() == b"garbage" * 1000
    aside.rename(rig.site_path.with_name("kept.db"))
    both = ["alarm_raised", "alarm_cleared"]
    rig.daemon.wait_for(lambda: rig.alarm_events("store_corrupt") == both, "the alarm to clear")


def assert_rides_out_a_full_disk(rig, make_room):
    rig.daemon.wait_for(lambda: rig.alarm_events("store_failed"), "the alarm")
    assert "store_failed" in rig.more_results()[-1]["alarms"]
    health = "foulwatch/sim/health"
    rig.daemon.wait_for(lambda: not rig.subscriber.json(health)[-1]["store"]["ok"], "bad health")
    make_room()
    rig.daemon.wait_for(lambda: "alarm_cleared" in rig.alarm_events("store_failed"), "recovery")
    rig.more_results()
    assert gapless(rig.received())


def test_on_a_full_file_system_publishing_goes_on(rig):
    unshare = [require_tool("unshare"), "--map-root-user", "--mount"]
    mount = 'mount -t tmpfs -o size=8m tmpfs "$0" && exec "$@"'
    rig.state_dir.mkdir()
    private_disk = [*unshare, "sh", "-c", mount, str(rig.state_dir)]
    if subprocess.run([*private_disk, "true"], capture_output=True).returncode:
        pytest.skip("this user cannot mount a file system of its own")
    daemon = rig.start(prefix=private_disk)
    rig.more_results()
    filler = Path(f"/proc/{daemon.pid}/root{rig.state_dir}/filler")
    with pytest.raises(OSError, match="No space"):
        filler.write_bytes(bytes(9_000_000))
    assert_rides_out_a_full_disk(rig, filler.unlink)


def test_results_held_while_writes_fail_are_stored_afterwards(rig):
    daemon = rig.start()
    rig.more_results()
    with writes_refused(pid=daemon.pid):
        daemon.wait_for(lambda: rig.alarm_events("store_failed"), "the alarm")
        held = rig.more_results()
    daemon.wait_for(lambda: "alarm_cleared" in rig.alarm_events("store_failed"), "recovery")
    stored = [result.to_message() for result in rig.stored()]
    assert gapless(stored)
    assert all(message in stored for message in held)


def test_a_kill_on_a_full_disk_never_leads_to_a_seq_with_two_contents(rig):
    daemon = rig.start()
    rig.more_results()
    with writes_refused(pid=daemon.pid):
        sent_from_memory = rig.more_results(5)[-1]["seq"]
        daemon.kill()
    assert rig.stored()[-1].seq < sent_from_memory
    rig.start()
    assert rig.more_results()[0]["seq"] > sent_from_memory


def test_a_reload_takes_a_good_site_file_and_survives_a_bad_one(rig):
    daemon = rig.start()
    good = rig.site_path.read_text()
    refused = {
        "did you mean 'area'": good.replace("area:", "aera:"),
        "state_dir cannot change": good + "state_dir: elsewhere\n",
        "absent.pem": good.replace("mqtt: {", "mqtt: {tls: {ca: absent.pem}, "),
    }
    for reason, text in refused.items():
        rig.site_path.write_text(text)
        daemon.send(signal.SIGHUP)
        daemon.wait_for_log(reason)
    before = next(m["k_f_balance"] for m in rig.more_results() if m["k_f_balance"])
    assert rig.subscriber.payloads(STATUS) == [b"online"]

    rig.site_path.write_text(good.replace("area: 92 m2", "area: 46 m2"))
    daemon.send(signal.SIGHUP)
    daemon.wait_for_log("reloaded the site file")
    after = next(m["k_f_balance"] for m in rig.more_results(5) if m["k_f_balance"])
    assert after == pytest.approx(2 * before, rel=0.05)
    assert gapless(rig.received())


def test_the_service_manager_hears_of_every_stage_and_of_progress_in_an_outage(rig):
    name = f"foulwatch-test-{os.getpid()}-{rig.broker.port}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0{name}")
        manager.settimeout(90)

        def hear(field):
            while field not in (fields := manager.recv(4096).decode().split("\n")):
                pass
            return fields

        rig.broker.stop()
        rig.server.link_down()
        daemon = rig.start(env={"NOTIFY_SOCKET": f"@{name}", "WATCHDOG_USEC": "800000"})
        hear("READY=1")
        for _ in range(10):
            hear("WATCHDOG=1")
        with subprocess.Popen([*FOULWATCH, "cleaned", rig.site_path]):
            hear("WATCHDOG_USEC=1800000000")
            hear("WATCHDOG_USEC=800000")
        rig.site_path.write_text("nonsense")
        daemon.send(signal.SIGHUP)
        assert hear("RELOADING=1")[1].startswith("MONOTONIC_USEC=")
        assert "not reloaded" in hear("READY=1")[1]
        daemon.send(signal.SIGTERM)
        hear("STOPPING=1")
