"""Shared lines, dead units and lost links."""

import logging
import os
from dataclasses import replace

import pytest

from foulwatch.site.devices import Device
from foulwatch.sources import poller
from foulwatch.sources.modbus import unit
from foulwatch.sources.modbus.link import Link, NoLinkError
from foulwatch.sources.modbus.plan import Span
from foulwatch_sim import mixed_map, plain_map
from tests.support.common import wait_for
from tests.support.modbus import PLANT, ROW, Polling, document_of, serving

PLANTS = [replace(PLANT, name=f"hx{n}") for n in (1, 2, 3)]
ONE_UNIT_EACH = [replace(r, unit_id=n) for n, p in enumerate(PLANTS, 1) for r in plain_map(p)]


def all_missing(fault):
    return lambda sample: sample.faults == dict.fromkeys(ROW, fault)


def test_units_share_one_connection(wire, tmp_path):
    with serving(wire, ONE_UNIT_EACH, tmp_path) as server:
        server.faults.one_connection = True
        with Polling(document_of(server, PLANTS, timeout="30 s")) as polling:
            for plant in PLANTS:
                polling.whole(1, plant.name)
            assert polling.poller.health()["poll_errors"] == 0
        assert server.connections == 1
    polling.assert_none_wrong()


def test_a_dead_unit_backs_off_alone_and_comes_back(wire, tmp_path, monkeypatch):
    monkeypatch.setattr(unit, "MAX_BACKOFF", 2.0)
    with serving(wire, ONE_UNIT_EACH, tmp_path) as server:
        server.devices.units[2].dead = True
        # Waited for at every poll, it would leave the others one poll in five.
        with Polling(document_of(server, PLANTS, timeout="0.5 s")) as polling:
            polling.until(all_missing("timeout"), "hx2")
            polling.seen.clear()
            polling.whole(20, "hx3")
            others = [sample for name, sample in polling.seen if name == "hx3"]
            assert sum(not sample.faults for sample in others) > len(others) / 2
            asked = [request.unit_id for request in list(server.devices.recent)]
            assert asked.count(2) < asked.count(3) / 2
            server.devices.units[2].dead = False
            polling.whole(1, "hx2")
    polling.assert_none_wrong()


def test_a_hung_endpoint_does_not_delay_another():
    with serving("tcp", ONE_UNIT_EACH) as quick, serving("tcp", ONE_UNIT_EACH) as hung:
        hung.faults.silent = True
        document = document_of(quick, PLANTS, timeout="60 s")
        document["devices"]["plc"] |= hung.device
        with Polling(document) as polling:
            polling.whole(5, "hx2")
            assert polling.poller.health()["poll_errors"] == 0  # the first wait has yet to end
            assert polling.until(all_missing("late"), "hx1")


def test_readings_far_apart_in_time_are_not_combined(monkeypatch):
    monkeypatch.setattr(poller, "MAX_SKEW", 0.5)
    with serving("tcp", mixed_map(PLANT)) as server:
        server.devices.units[2].delay = 1.0
        with Polling(document_of(server, poll="60 s", timeout="30 s")) as polling:
            ((_, sample),) = polling.poller.samples(60)
    assert sample.faults == {"hot_flow": "stale"}


@pytest.mark.parametrize("wire", ["tcp", "rtu_over_tcp"])
def test_a_long_outage_is_retried_for_ever_and_logged_twice(wire, monkeypatch, caplog):
    # Hours of retries, at a cap scaled down: 2 to the 1024th would overflow an uncapped back-off.
    monkeypatch.setattr(unit, "MAX_BACKOFF", 0.0002)
    caplog.set_level(logging.INFO)
    with serving(wire) as server, Polling(document_of(server, timeout="30 s")) as polling:
        polling.whole()
        files = len(os.listdir("/proc/self/fd"))  # noqa: PTH208
        server.link_down()
        polling.until(all_missing("no_link"))
        wait_for(lambda: polling.poller.health()["poll_errors"] > 2500, "retries")
        server.link_up()
        polling.whole()
        assert len(os.listdir("/proc/self/fd")) <= files  # noqa: PTH208
        assert polling.poller.health()["devices"]["plc"]["state"] == "ok"
    lost, back = caplog.messages
    assert lost.startswith(f"device plc at 127.0.0.1:{server.port} is lost: the connection is")
    assert back.endswith("is back")
    polling.assert_none_wrong()


def test_a_device_that_is_down_at_the_start():
    with serving() as server:
        server.link_down()
        with Polling(document_of(server)) as polling:
            polling.until(all_missing("no_link"))
            server.link_up()
            polling.whole()


def test_a_connection_that_went_deaf_is_replaced():
    with serving() as server, Polling(document_of(server, timeout="0.1 s")) as polling:
        polling.whole()
        server.faults.silent, before = True, server.connections
        polling.until(lambda sample: server.connections > before)
        server.faults.silent = False
        polling.whole()


def test_a_dropped_connection_costs_no_reading():
    with serving() as server, Polling(document_of(server, timeout="30 s")) as polling:
        polling.whole()
        server.drop_connections()
        polling.until(lambda sample: server.connections == 2 and not sample.faults)
        assert polling.poller.health()["poll_errors"] == 0


def test_an_adapter_that_is_unplugged_is_reopened_by_its_path(tmp_path):
    with serving("serial", folder=tmp_path) as server, Polling(document_of(server)) as polling:
        polling.whole()
        server.line.unplug()
        polling.until(all_missing("no_link"))
        wait_for(lambda: "no such port" in str(polling.poller.health()), "the reason")
        server.line.plug()
        polling.whole()
    polling.assert_none_wrong()


def test_a_serial_line_has_one_master(tmp_path):
    with serving("serial", folder=tmp_path) as server, Polling(document_of(server)) as polling:
        polling.whole()
        device = Device(**server.device)
        with pytest.raises(NoLinkError, match="holds the port"):
            Link(device).read(device, Span("holding", 0, 2))
        polling.whole()
