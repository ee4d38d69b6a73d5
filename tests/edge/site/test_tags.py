"""The site file's keys for OPC UA and MQTT signals."""

import re
import subprocess
import sys

import pytest

from foulwatch.commissioning.questions import gather
from foulwatch.commissioning.template import site_text
from foulwatch.errors import InputError
from foulwatch.site import parse_site
from foulwatch.site.devices import Device
from foulwatch.site.document import parse_document
from foulwatch.site.tags import OpcUaServer, TagKeys
from foulwatch.sources.modbus.plan import live_points
from foulwatch.sources.tags import live_tags
from foulwatch_sim import site_document, to_yaml
from tests.support.common import ROOT
from tests.support.modbus import PLANT
from tests.support.tags import node, on_broker, on_server, topic

URL = "opc.tcp://127.0.0.1:4840"
PAGE = (ROOT / "docs" / "signals.md").read_text("utf-8")


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (on_server("127.0.0.1:4840"), "url: write the address like"),
        (on_server("opc.tcp://me:secret@127.0.0.1"), "username is a key of its own"),
        (on_server(URL, password="secret"), "does not belong in the site file"),
        (on_server(URL, cert="a.pem"), "cert: this needs key and server_cert"),
        (on_server(URL, mode="sign"), "mode: this needs cert and key and server_cert"),
        (on_server(URL, places={"hot_in": {"device": "dcs", "node": "TI101"}}), "is no node id"),
        (on_server(URL, places={"hot_in": node("a", type="int16")}), "for a Modbus register"),
        (on_server(URL, places={"hot_in": node("hot_out")}), "read from this node too"),
        (on_server(URL, places={"hot_in": {"device": "dcs", "address": 0}}), "dcs has no address"),
        (on_server(URL, places={"hot_in": {"device": "dcs"}}), "to read it live, add node"),
        (on_server(URL, places={"hot_in": {"node": "i=1"}}), "to read it live, add device"),
        (on_broker(1, places={"hot_in": topic("+")}), "without + or #"),
        (on_broker(1, places={"hot_in": topic("a", path="a..b")}), "is no path into JSON"),
        (on_broker(1, places={"hot_in": topic("a", time_path="ts")}), "add path too"),
        (on_broker(1, max_age="0.1 s"), "use 1 s or more, or off"),
        (on_broker(1) | {"devices": {"uns": {"opcua": URL, "timeout": "2 s"}}}, "into opcua"),
    ],
)
def test_a_mistake_is_refused_with_its_fix(document, message):
    with pytest.raises(InputError, match=re.escape(message)) as refusal:
        live_points(parse_site(to_yaml(document)))
    assert "secret" not in str(refusal.value)


@pytest.mark.parametrize(("device", "start"), [(URL, "ns=3;i="), ("mqtt://127.0.0.1:1884", "a b/")])
def test_init_writes_a_site_of_nodes_or_topics(device, start):
    answers = {"area": "92 m2", "hot_flow": "65 m3/h", "cold_flow": "265 t/h", "device": device}
    places = [f"{start}{number}" for number in range(6)]
    site = parse_site(site_text(gather(answers | {"addresses": ", ".join(places)}, None, print)))
    assert [tag.signal.tag for tag in live_tags(site)] == places
    assert device.endswith(site.devices["plant"].endpoint)
    assert len(live_tags(parse_site(site_text(gather(answers, None, print))))) == 6


def test_the_manual_names_every_key_and_its_devices_load():
    named = set(re.findall(r"`(\w+)`", PAGE))
    assert {*OpcUaServer.model_fields, *TagKeys.model_fields} - named == set()
    examples = re.findall(r"```yaml\n(devices:.*?)```", PAGE, re.DOTALL)
    devices = [d for text in examples for d in parse_document(text, "").data["devices"].values()]
    assert {Device.model_validate(d).place_key for d in devices} == {"address", "node", "topic"}


def test_a_modbus_site_imports_neither_and_a_missing_extra_is_named():
    program = """if True:
        import sys
        from foulwatch.daemon.service import Poller
        from foulwatch.site import parse_site
        Poller(parse_site(sys.argv[1]))
        print({"asyncua", "asyncio", "cryptography", "foulwatch.sources.mqtt"} & {*sys.modules})
        sys.modules["asyncua"] = None
        Poller(parse_site(sys.argv[2]))"""
    sites = site_document(PLANT, device={"tcp": "127.0.0.1:1"}), on_server(URL)
    done = subprocess.run(
        [sys.executable, "-c", program, *map(to_yaml, sites)], capture_output=True, text=True
    )
    assert done.stdout == "set()\n"
    assert "devices.dcs: OPC UA needs the extra foulwatch[opcua]" in done.stderr
