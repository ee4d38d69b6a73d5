"""The daemon in accelerated time, on a scripted source."""

import json
import math
import re
import shutil
import socket
import time
from dataclasses import replace
from itertools import islice

import pytest

from foulwatch.daemon import loop, models
from foulwatch.daemon.recorder import Recorder
from foulwatch.errors import FoulwatchError
from foulwatch.inference import registry
from foulwatch.inference.bundle import shipped_folder
from foulwatch.records import Event
from foulwatch.sources.poller import Poller
from foulwatch.store.reader import read_history
from foulwatch.store.status import read_status
from foulwatch_sim import sugar_heater
from foulwatch_sim.playback import samples_of
from tests.support.common import wait_for
from tests.support.gateway import (
    Rig,
    Scripted,
    assert_same_numbers,
    live,
    offline_site,
    run_through,
    running,
    stored_results,
    wait_until_fed,
)
from tests.support.store import open_store

PLANT = sugar_heater(sample=3600.0, cycles=2)
SAMPLES = list(samples_of(PLANT))[:600]


def messages(site):
    return [result.to_message() for result in stored_results(site.state_dir)]


def alarm_events(site, alarm):
    events = (record for record in read_history(site.state_dir) if isinstance(record, Event))
    return [event for event in events if event.details.get("alarm") == alarm]


@pytest.fixture
def site(tmp_path):
    return offline_site(tmp_path, PLANT)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    site = offline_site(tmp_path_factory.mktemp("unbroken"), PLANT)
    run_through(site, live(SAMPLES))
    return messages(site)


def test_a_restart_carries_on_the_same_cycle_and_forecast(site, unbroken):
    run_through(site, live(SAMPLES[:500]))
    run_through(site, live(SAMPLES[500:], boot=SAMPLES[500][1].time - 30))
    assert unbroken[520]["cycle"] == 2
    assert unbroken[520]["time_to_clean_h"] > 0
    assert_same_numbers(messages(site), unbroken, rel=1e-3)


def test_after_a_crash_the_results_since_the_snapshot_are_taken_in_again(tmp_path):
    plant = sugar_heater(sample=1.0)
    site = offline_site(tmp_path, plant, interval="1 s")
    site.state_dir.mkdir()
    recorder = Recorder(site, open_store(site.state_dir), None)
    for name, sample in live(islice(samples_of(plant), 50)):
        recorder.feed(name, sample)
        recorder.release()
    assert recorder.store.snapshot("phe2")[1] < 40
    last = stored_results(site.state_dir)[-1]
    restored = Recorder(site, open_store(site.state_dir), None)
    for name, sample in live(islice(samples_of(plant), 50, 51)):
        recorder.feed(name, sample)
        restored.feed(name, sample)
    (unbroken,), (resumed,) = recorder._newest.values(), restored._newest.values()
    assert resumed.seq == last.seq + 1
    assert_same_numbers([resumed.to_message()], [unbroken.to_message()])


def test_the_interval_left_open_by_a_stop_is_no_present_state(tmp_path):
    site = offline_site(tmp_path, PLANT)
    run_through(site, live(SAMPLES[:1]))
    recorder = Recorder(site, open_store(site.state_dir), None)
    recorder.feed(*next(live(SAMPLES[1:])))
    assert recorder.release() == []
    assert [result.time for result in stored_results(site.state_dir)] == [SAMPLES[0][1].time]


def test_a_boot_with_yesterdays_clock_is_flagged_and_moves_no_forecast(site, unbroken):
    run_through(site, live(SAMPLES[:200]))
    rest = list(live(SAMPLES[200:260], boot=SAMPLES[200][1].time - 30))
    wrong = [(name, replace(sample, time=sample.time - 86400)) for name, sample in rest[:3]]
    run_through(site, wrong + rest[3:])
    got = messages(site)
    assert [message["seq"] for message in got] == list(range(1, len(got) + 1))
    assert any("clock_jump" in message["reasons"] for message in got[200:205])
    expected = next(message for message in unbroken if message["time"] == got[-1]["time"])
    assert got[-1]["operating_h"] == pytest.approx(expected["operating_h"], abs=1.01)
    assert got[-1]["time_to_clean_h"] == pytest.approx(expected["time_to_clean_h"], rel=0.1)


def test_what_an_outage_pushes_out_of_the_store_is_counted_and_published(tmp_path, caplog):
    with Rig(tmp_path, PLANT, store={"keep": "2 d"}) as rig:
        rig.broker.stop()
        with running(rig.site, source := Scripted(live(SAMPLES[:100]))) as daemon:
            wait_until_fed(daemon, source)
            wait_for(lambda: "left the store unsent" in caplog.text, "the warning")
            rig.broker.start()

            def kept():  # an hourly summary, which is never sent, has no seq
                return [message for message in messages(rig.site) if message["seq"]]

            wait_for(lambda: rig.received() == kept(), "what was kept")
            lost = rig.received()[0]["seq"] - 1
            reports = "foulwatch/sim/health"
            wait_for(lambda: rig.subscriber.json(reports)[-1]["dropped"] >= lost, "the count")
    assert 45 < lost < 55


@pytest.mark.slow
@pytest.mark.parametrize(("step", "is_dated"), [(86400, False), (-86400, False), (86400, True)])
def test_a_jump_of_the_clock_under_a_polling_daemon_is_told_and_adds_no_hours_of_its_own(
    tmp_path, monkeypatch, step, is_dated
):
    """The hours from `last_cleaned` to the first start were counted by the unset clock."""

    def flagged():
        return [message for message in rig.received() if "clock_jump" in message["reasons"]]

    wall = time.time
    with Rig(tmp_path, PLANT) as rig:
        if not is_dated:
            rig.site_path.write_text(re.sub(r" *last_cleaned:.*\n", "", rig.site_path.read_text()))
        rig.devices.set(SAMPLES[0][1].values)
        with running(rig.site, Poller(rig.site)):
            before = wait_for(rig.received, "a result")[-1]
            monkeypatch.setattr(time, "time", lambda: wall() + step)
            after = wait_for(flagged, "the flag")[0]
            health = "foulwatch/sim/health"
            wait_for(lambda: rig.subscriber.json(health)[-1]["clock"]["jumps"], "the count")
        told = rig.subscriber.json(health)[-1]["clock"]
    assert told == {"jumps": 1, "last_jump_s": pytest.approx(step, abs=2)}
    assert 0 < after["operating_h"] - before["operating_h"] - is_dated * step / 3600 < 0.1


@pytest.mark.parametrize("alarm", ["signal_lost:hot_out", "no_readings"])
def test_a_broken_loop_or_a_dead_plc_raises_an_alarm_until_it_is_back(tmp_path, alarm):
    def told():
        return [event["kind"] for event in rig.received("event") if event.get("alarm") == alarm]

    readings = SAMPLES[0][1].values
    with Rig(tmp_path, PLANT) as rig:
        rig.devices.set(readings)
        with running(rig.site, Poller(rig.site)):
            wait_for(rig.received, "a result")
            if alarm == "no_readings":
                rig.server.link_down()
            else:
                rig.devices.set(readings | {"hot_out": math.nan})
            wait_for(told, "the alarm")
            wait_for(lambda: alarm in rig.received()[-1]["alarms"], "a result that names it")
            rig.devices.set(readings)
            if alarm == "no_readings":
                rig.server.link_up()
            wait_for(lambda: told() == ["alarm_raised", "alarm_cleared"], "its end")


def test_the_health_on_disk_is_rewritten_only_when_a_count_moves(tmp_path, monkeypatch):
    for name in ("HEALTH_SPACING", "_CHECK_SPACING"):
        monkeypatch.setattr(loop, name, 0.01)
    source, errors = Scripted(), {"poll_errors": 0}
    source.health = lambda: {"devices": {}, **errors}

    def after_more_messages():
        count = len(rig.subscriber.on("foulwatch/sim/health"))
        wait_for(lambda: len(rig.subscriber.on("foulwatch/sim/health")) > count + 5, "health")
        return (rig.state_dir / "writer.json").stat().st_mtime_ns

    with Rig(tmp_path, PLANT) as rig, running(rig.site, source):
        assert after_more_messages() == after_more_messages()
        errors["poll_errors"] = 1
        after_more_messages()
        assert read_status(rig.site)["health"]["polling"]["poll_errors"] == 1


def test_a_state_that_cannot_be_read_is_refused_and_kept(site):
    site.state_dir.mkdir()
    store = open_store(site.state_dir)
    store.commit({"phe2": b'{"version": 999}'})
    store.close()
    with pytest.raises(FoulwatchError, match="saved state of phe2"):
        run_through(site, ())
    assert open_store(site.state_dir).snapshot("phe2")[0] == b'{"version": 999}'


def test_the_watchdog_goes_hungry_while_a_loop_is_stuck(site, tmp_path_factory, monkeypatch):
    path = str(tmp_path_factory.mktemp("n") / "s")
    monkeypatch.setenv("NOTIFY_SOCKET", path)
    monkeypatch.setenv("WATCHDOG_USEC", "1000")
    source = Scripted(live(SAMPLES[:20]), batch=1)
    source.healthy = False
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(path)
        with running(site, source) as daemon:
            wait_until_fed(daemon, source)
            manager.setblocking(False)
            assert manager.recv(4096).startswith(b"EXTEND_TIMEOUT_USEC=")
            assert manager.recv(4096).startswith(b"READY=1")
            with pytest.raises(BlockingIOError):
                manager.recv(4096)
            source.healthy = True
            manager.settimeout(90)
            assert manager.recv(4096) == b"WATCHDOG=1"
            manager.close()


def renamed_bundle(folder, bundle_id):
    shutil.copytree(shipped_folder(), folder)
    manifest = folder / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"id": bundle_id}))
    return folder


def test_bundles_are_swapped_under_a_running_daemon(tmp_path):
    samples = live(SAMPLES)
    with Rig(tmp_path, PLANT) as rig, running(rig.site, source := Scripted()):

        def announced(bundle_id):
            wait_for(lambda: rig.subscriber.json(rig.topic("meta")), "meta")
            return bundle_id.encode() in rig.subscriber.payloads(rig.topic("meta"))[-1]

        def next_result():
            count = len(rig.received())
            source.add(islice(samples, 2))
            wait_for(lambda: len(rig.received()) > count, "a result")
            return rig.received()[-1]

        shipped = next_result()["models"]
        registry.install(rig.state_dir, renamed_bundle(tmp_path / "tuned", "tuned-1"))
        wait_for(lambda: announced("tuned-1"), "the new bundle")
        assert next_result()["models"] == "tuned-1"

        (rig.state_dir / "models" / "active.json").write_text("damaged")
        wait_for(lambda: rig.alarm_events("models_unavailable"), "the alarm")
        assert next_result()["models"] == "tuned-1"

        registry.rollback(rig.state_dir)
        wait_for(lambda: "alarm_cleared" in rig.alarm_events("models_unavailable"), "its end")
        assert next_result()["models"] == shipped


def test_with_no_bundle_at_all_it_goes_on_with_balance_and_trend(site, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        for module in (registry, models):
            patch.setattr(module, "shipped_folder", lambda: tmp_path / "absent")
        run_through(site, live(SAMPLES[:200]))
    last = messages(site)[-1]
    assert (last["k_f_source"], last["forecast"], last["models"]) == ("balance", "trend", None)
    assert "models_unavailable" in last["alarms"]
    run_through(site, ())
    kinds = [event.kind for event in alarm_events(site, "models_unavailable")]
    assert kinds == ["alarm_raised", "alarm_cleared"]
