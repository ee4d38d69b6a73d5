"""`foulwatch watch`, against mosquitto and a real publisher."""

import json
import re

import pytest

from tests.support.common import free_port, run_cli, wait_for
from tests.support.mqtt import Mosquitto, Subscriber
from tests.support.sinks import Gateway, make_site, site_text
from tests.support.terminal import Running

OTHER = {"time": "2026-01-01T00:00:00Z", "quality": "good", "k_f": 777}


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        with Subscriber(running.port) as other:
            other.publish("foulwatch/dairy/cooler/state", json.dumps(OTHER), retain=True)
            other.publish("foulwatch/mill/junk/state", b"\xff{", retain=True)
        yield running


@pytest.fixture
def gateway(tmp_path, broker):
    (tmp_path / "site.yaml").write_text(site_text(broker.port))
    with Gateway(make_site(tmp_path, broker.port)) as running:
        running.result()
        wait_for(running.delivered, "the first result")
        yield running


def test_plain_lines_follow_one_gateway_through_a_broker_restart(tmp_path, broker, gateway):
    with Running("watch", tmp_path / "site.yaml") as watch:
        watch.wait_for("K_f 2,001")
        gateway.event("Washed with acid.")
        watch.wait_for("mill/phe  CLEANING: Washed with acid.")
        assert gateway.health()["connects"] == 1
        broker.stop()
        watch.wait_for("retrying")
        broker.start()
        gateway.result()
        watch.wait_for("K_f 2,002")
        watch.press_ctrl_c()
        assert watch.finish() == 0
    assert "dairy" not in watch.output
    assert "\x1b" not in watch.output


def test_all_gateways_as_json(tmp_path, gateway):
    with Running("watch", tmp_path / "site.yaml", "--all", "--json") as watch:
        for topic in ("dairy/cooler/state", "mill/phe/state", "mill/status"):
            watch.wait_for(topic)
        watch.process.terminate()
        assert watch.finish() == 0
    lines = {line["topic"]: line["payload"] for line in map(json.loads, watch.output.splitlines())}
    assert lines["foulwatch/dairy/cooler/state"] == OTHER
    assert lines["foulwatch/mill/status"] == "online"
    assert "foulwatch/mill/junk/state" not in lines


def test_on_a_narrow_terminal_without_colour(broker, gateway):
    address = f"127.0.0.1:{broker.port}"
    with Running("watch", "--broker", address, size=(50, 20), env={"NO_COLOR": "1"}) as watch:
        for text in ("dairy/cooler", "mill/phe", "1 unreadable"):
            watch.wait_for(text)
        watch.press_ctrl_c()
        assert watch.finish() == 0
    assert not re.search(r"\x1b\[(\d+;)*[39]\d", watch.output)
    assert watch.output.rindex("\x1b[?25h") > watch.output.rindex("\x1b[?25l")


def test_it_ends_by_itself_when_asked(broker):
    assert run_cli("watch", "--broker", f"127.0.0.1:{broker.port}", "--seconds", 1).returncode == 0


def test_a_broker_that_is_not_there():
    done = run_cli("watch", "--broker", f"127.0.0.1:{free_port()}")
    assert done.returncode == 1
    assert "connection refused" in done.stderr


@pytest.mark.parametrize(
    "args", [[], ["--broker", "mqtt://u:hunter2@localhost"], ["--broker", "127.0.0.1:99999"]]
)
def test_bad_usage(args):
    done = run_cli("watch", *args)
    assert done.returncode == 2
    assert "--broker" in done.stderr
    assert "hunter2" not in done.stderr
