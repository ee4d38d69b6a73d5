"""The commands of daily use, beside a running daemon and without one."""

import json
import os
import signal
import subprocess
import time
from dataclasses import replace
from itertools import islice

import pytest

from foulwatch.errors import FoulwatchError
from foulwatch.records import iso_time
from foulwatch.store import requests
from foulwatch.store.folder import StateFolder
from foulwatch_sim import DataSheet, sugar_heater
from foulwatch_sim.playback import samples_of
from tests.support.common import FOULWATCH, run_cli, wait_for
from tests.support.gateway import write_log

pytestmark = pytest.mark.slow

NOBODY = 65534


def status(rig):
    done = run_cli("status", rig.site_path, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def past_log(rig):
    """A log of the same heater's last eight days, up to an hour ago."""
    plant = sugar_heater(sample=3600.0, start_time=round(time.time()) - 8 * 86400)
    rig.write_site(replace(plant, data_sheet=DataSheet(knows_last_cleaning=False)))
    return write_log(rig.site_path.with_name("log.csv"), rig.site, islice(samples_of(plant), 191))


def test_status_shows_values_backlog_and_whether_they_are_current(rig):
    rig.broker.stop()
    daemon = rig.start()
    daemon.wait_for(lambda: status(rig)["backlog"], "a backlog")
    shown = status(rig)
    assert (shown["running"], shown["pid"]) == (True, daemon.pid)
    assert shown["exchangers"]["phe2"]["result"] in [r.to_message() for r in rig.stored()]
    text = run_cli("status", rig.site_path, env=os.environ | {"COLUMNS": "40"}).stdout
    assert "not connected" in text
    assert max(map(len, text.splitlines())) <= 40

    daemon.kill()
    shown = status(rig)
    assert (shown["running"], shown["health"]) == (False, None)
    assert shown["backlog"] >= len(rig.stored())
    rig.broker.start()
    rig.start().wait_for(lambda: status(rig)["backlog"] < shown["backlog"], "delivery")


@pytest.mark.parametrize("beside_daemon", [True, False])
def test_a_cleaning_is_recorded_and_withdrawn(rig, beside_daemon):
    def cleaned(*options):
        if not beside_daemon:
            rig.daemon.stop()
        done = run_cli("cleaned", rig.site_path, *options)
        assert done.returncode == 0, done.stderr
        if not beside_daemon:
            rig.start()
        return done.stdout, rig.more_results()[-1]["cycle"]

    rig.start()
    assert rig.more_results()[-1]["cycle"] == 1
    now = iso_time(time.time())
    assert cleaned("--at", now)[1] == 2
    said, cycle = cleaned("--at", now)
    assert ("nothing changed" in said, cycle) == (True, 2)
    assert cleaned("--withdraw")[1] == 1
    kinds = [event["kind"] for event in rig.received("event") if "alarm" not in event]
    assert kinds == ["cleaning", "cleaning_withdrawn"]
    again = run_cli("cleaned", rig.site_path, "--withdraw")
    assert (again.returncode, "phe2" in again.stderr) == (2, True)


def test_a_cleaning_comes_over_mqtt(rig):
    rig.write_site(mqtt={**rig.mqtt, "commands": True})
    rig.start()
    rig.more_results()
    command = {"command": "cleaned", "time": iso_time(time.time())}
    rig.subscriber.publish(rig.topic("command"), json.dumps(command))
    rig.daemon.wait_for(lambda: rig.received()[-1]["cycle"] == 2, "the new cycle")


def test_an_order_that_nobody_waits_for_is_never_carried_out(rig, monkeypatch):
    daemon = rig.start()
    rig.more_results()
    daemon.send(signal.SIGSTOP)
    monkeypatch.setattr(requests, "PATIENCE", 0.2)
    order = {"command": "cleaned", "exchanger": "phe2", "time": time.time()}
    with pytest.raises(FoulwatchError, match="does not answer"):
        requests.ask(StateFolder(rig.state_dir), order)
    with subprocess.Popen([*FOULWATCH, "cleaned", rig.site_path]) as command:
        wait_for(lambda: list(rig.state_dir.glob("*.request")), "the request")
        command.kill()
    daemon.send(signal.SIGCONT)
    daemon.wait_for(lambda: not list(rig.state_dir.glob("*.request")), "the request to go")
    assert rig.more_results()[-1]["cycle"] == 1


def test_a_backfill_beside_the_daemon_gives_a_forecast_and_floods_nobody(rig):
    log = past_log(rig)
    rig.start()
    assert rig.more_results()[-1]["forecast"] == "warming_up"
    done = run_cli("backfill", rig.site_path, log)
    assert done.returncode == 0, done.stderr
    latest = rig.more_results()[-1]
    assert latest["forecast"] == "lstm"
    history = rig.received()
    assert [message["seq"] for message in history] == list(range(1, len(history) + 1))
    assert min(message["time"] for message in history) > iso_time(time.time() - 1800)
    assert "nothing changed" in run_cli("backfill", rig.site_path, log).stdout


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can act for another user")
def test_root_leaves_every_file_to_the_owner_of_the_state_folder(rig):
    rig.state_dir.mkdir()
    os.chown(rig.state_dir, NOBODY, NOBODY)
    for command in (["backfill", past_log(rig)], ["status"], ["cleaned"], ["history"]):
        assert run_cli(command[0], rig.site_path, *command[1:]).returncode == 0
        owners = {(path.stat().st_uid, path.stat().st_gid) for path in rig.state_dir.iterdir()}
        assert owners == {(NOBODY, NOBODY)}


@pytest.mark.parametrize(
    ("arguments", "exit_status", "words"),
    [
        (["status"], 1, "nothing is stored here yet"),
        (["history"], 1, "nothing is stored here yet"),
        (["history", "--since", "Monday"], 2, "--since: 'Monday' is no ISO time"),
        (["history", "--exchanger", "phe9"], 2, "one of phe2"),
        (["cleaned", "--at", "2999-01-01"], 2, "in the future"),
        (["cleaned", "--at", "2020-01-01", "--withdraw"], 2, "drop --at"),
        (["backfill", "absent.csv"], 2, "absent.csv"),
    ],
)
def test_a_mistake_is_named_and_makes_no_state(rig, arguments, exit_status, words):
    done = run_cli(arguments[0], rig.site_path, *arguments[1:])
    assert (done.returncode, words in done.stderr) == (exit_status, True), done.stderr
    assert not rig.state_dir.exists()
