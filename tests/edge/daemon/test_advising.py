"""Live advice from the daemon, through mosquitto; from `status`; and from `replay`."""

import csv
import json
import os
import subprocess
import sys
import time
from dataclasses import replace

import pytest

from foulwatch.daemon import loop
from foulwatch.present.status import status_data
from foulwatch.site import load_site
from foulwatch.sources.logs import read_log
from foulwatch.store.advice_file import AdviceFile
from tests.support.common import ROOT, run_cli, wait_for
from tests.support.gateway import Scripted, running, wait_until_fed
from tests.support.mqtt import Mosquitto, Subscriber, retained
from tests.support.schema import validate

EXAMPLE = ROOT / "examples" / "gas-cooler"
TOPIC = "foulwatch/sim/gas_cooler/advice"


@pytest.fixture
def gateway(tmp_path, monkeypatch):
    """The site file, a subscriber, and samples of which the last two are alike and current."""
    monkeypatch.setattr(loop, "COMMIT_SPACING", 0.0)
    with Mosquitto(tmp_path) as broker, Subscriber(broker.port, "#") as subscriber:
        mqtt = f"mqtt: {{host: 127.0.0.1, port: {broker.port}, sparkplug: {{group: plant}}}}\n"
        text = (EXAMPLE / "site.yaml").read_text().replace("last_cleaned", "# last_cleaned")
        (path := tmp_path / "site.yaml").write_text(text + mqtt)
        log = [sample for _, sample in read_log(load_site(path), [EXAMPLE / "log.csv"])][:16]
        now = round(time.time())
        samples = [replace(s, time=now + 900 * (n - 15)) for n, s in enumerate(log)]
        samples += [replace(samples[-1], time=now + 60 * n) for n in (1, 2, 3)]
        yield path, broker, subscriber, [("gas_cooler", sample) for sample in samples]


def heard(subscriber):
    return [json.loads(payload) for payload in subscriber.payloads(TOPIC) if payload]


def test_it_is_published_and_shown_and_stands_after_a_restart(gateway):
    path, broker, subscriber, samples = gateway
    site = load_site(path)
    with running(site, source := Scripted(samples[:17], batch=1)) as daemon:
        wait_until_fed(daemon, source)
        wait_for(lambda: status_data(site)["exchangers"]["gas_cooler"]["advice"], "advice")
    before = AdviceFile(site.state_dir).message("gas_cooler")
    assert before["status"] == "advised" and TOPIC not in retained(broker.port)
    assert status_data(site)["exchangers"]["gas_cooler"]["advice"] is None
    with running(site, Scripted(samples[17:], batch=1)):
        later = wait_for(
            lambda: [m for m in heard(subscriber) if m["time"] > before["time"]], "new advice"
        )
        assert json.loads(retained(broker.port)[TOPIC]) == later[-1]
        assert later[-1]["message"][:30] in " ".join(run_cli("status", path).stdout.split())
    assert (later[0]["since"], later[0]["fan_speed"]) == (before["since"], before["fan_speed"])
    for message in heard(subscriber):
        validate("advice", message)


def test_sparkplug_declares_it_and_reports_it(gateway):
    if os.environ.get("FOULWATCH_REQUIRE_TOOLS"):
        import pysparkplug as psp
    else:
        psp = pytest.importorskip("pysparkplug")
    path, _, subscriber, samples = gateway

    def told(kind):
        payloads = map(psp.MessageType(kind).payload.decode, subscriber.payloads(f"+/+/{kind}/#"))
        return {metric.name: metric.value for payload in payloads for metric in payload.metrics}

    with running(load_site(path), source := Scripted(batch=1)):
        born = wait_for(lambda: told("DBIRTH"), "the birth")
        source.add(samples)
        wait_for(
            lambda: (
                (speed := told("DDATA").get("advice/fan_speed"))
                and speed in [message["fan_speed"] for message in heard(subscriber)]
            ),
            "the same speed by both",
        )
    assert born["advice/fan_speed"] is None and told("DDATA").keys() <= born.keys()


@pytest.mark.parametrize("saved", ['{"version": 1, "exchangers": {"e": 3', '{"version": 2}'])
def test_a_damaged_file_is_replaced_and_a_newer_one_is_left_alone(tmp_path, saved):
    (path := tmp_path / "advice.json").write_text(saved)
    file = AdviceFile(tmp_path)
    assert file.memory("e") is None
    file.write("e", {}, {"cycle": 2})
    if saved.endswith("}"):
        assert path.read_text() == saved
    else:
        assert AdviceFile(tmp_path).memory("e") == {"cycle": 2}


def test_replay_writes_each_look_and_ends_with_the_last(tmp_path):
    out = tmp_path / "advice.csv"
    done = run_cli("replay", EXAMPLE / "site.yaml", EXAMPLE / "log.csv", "--advice", out, "--json")
    rows = list(csv.DictReader(out.read_text().splitlines()))
    last = json.loads(done.stdout)["exchangers"]["gas_cooler"]["advice"]
    assert len(rows) == 384 and float(rows[-1]["fan_speed"]) == last["fan_speed"]
    assert sum(row["status"] == "advised" for row in rows) > 340


def test_the_daemon_imports_none_of_it_unasked():
    code = "import sys, foulwatch.daemon.service; print(*sys.modules)"
    names = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "foulwatch.daemon.loop" in names
    assert [name for name in names.split() if "advi" in name] == ["foulwatch.site.advice"]
