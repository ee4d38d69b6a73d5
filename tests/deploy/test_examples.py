"""The files that users copy."""

import re

import pytest
from paho.mqtt import publish

from foulwatch.site import load_site
from foulwatch.sources.poller import Poller
from tests.support.bundles import DEPLOY
from tests.support.common import wait_for
from tests.support.mqtt import Mosquitto, Subscriber

EXAMPLES = DEPLOY / "examples"


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.yaml")), ids=lambda path: path.name)
def test_an_example_site_can_go_live_and_keeps_its_state_in_the_usual_place(path):
    site = load_site(path)
    assert Poller(site).health()["devices"].keys() == site.devices.keys()
    assert site.mqtt is not None
    assert site.state_dir == EXAMPLES / "state"


def test_the_bridge_loses_nothing_while_the_central_broker_is_away(tmp_path):
    topic, count = "foulwatch/mill/phe2/history", 1500  # over mosquitto's default queue
    with Mosquitto(tmp_path) as central, Subscriber(central.port) as office:
        config = re.sub(r"(?m)^bridge_cafile .*", "", (EXAMPLES / "bridge.conf").read_text())
        config = re.sub(r"(?m)^address .*", f"address 127.0.0.1:{central.port}", config)
        with Mosquitto(tmp_path, config=config) as plant:
            wait_for(lambda: b"1" in office.payloads("bridges/sugar-mill"), "the bridge")
            central.stop()
            messages = [(topic, str(number), 1, False) for number in range(count)]
            publish.multiple(messages, hostname="127.0.0.1", port=plant.port)
            plant.restart()
            central.start()
            wait_for(lambda: len(set(office.payloads(topic))) == count, "the backlog")
    assert list(map(int, dict.fromkeys(office.payloads(topic)))) == list(range(count))
