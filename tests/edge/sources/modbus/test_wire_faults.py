"""Late, lost and spoilt replies, to reads of one length: any could pass for another."""

import itertools
import math

import pytest

from foulwatch.site.devices import Device
from foulwatch.sources.modbus.link import Link, NoAnswerError
from foulwatch.sources.modbus.plan import Span
from tests.support.common import wait_for
from tests.support.modbus import RTU_WIRES, Polling, document_of, serving

ALIKE = {"merge": False, "timeout": "0.1 s"}


def test_a_late_reply_is_not_the_answer_to_the_next_request(wire, tmp_path):
    with serving(wire, folder=tmp_path) as server:
        device = Device(**server.device, timeout="30 s")
        link, first, second = Link(device), Span("holding", 0, 2), Span("holding", 2, 2)
        expected = link.read(device, second)
        server.faults.withheld = 1
        with pytest.raises(NoAnswerError):
            link.read(device, first, timeout=0.1)
        assert link.read(device, second) == expected != link.read(device, first)
        assert link.late_replies == 1
        link.close()


@pytest.mark.parametrize(
    "fault", ["late", "withheld", "lost", "noise", "stray", "corrupt", "truncated", "duplicated"]
)
def test_it_recovers_and_no_value_is_wrong(wire, fault, tmp_path):
    with serving(wire, folder=tmp_path) as server, Polling(document_of(server, **ALIKE)) as polling:
        polling.whole()
        server.faults.late_by = 0.25
        setattr(server.faults, fault, 2)
        polling.until(lambda sample: getattr(server.faults, fault) == 0)
        polling.whole(2)
    polling.assert_none_wrong()


@pytest.mark.slow
def test_no_value_is_wrong_when_all_faults_strike_at_random(wire, tmp_path):
    with serving(wire, folder=tmp_path) as server, Polling(document_of(server, **ALIKE)) as polling:
        server.faults.late_by = 0.15
        for fault in ("late", "withheld", "lost", "noise", "stray", "corrupt", "duplicated"):
            setattr(server.faults, fault, 0.015)
        polling.until(lambda sample: server.devices.requests > 250)
        assert polling.poller.health()["poll_errors"] > 0
    polling.assert_none_wrong()


def test_scattered_losses_are_not_taken_for_an_outage(monkeypatch, caplog):
    with serving() as server:
        answer, numbers = server.devices.answer, itertools.count(1)
        monkeypatch.setattr(
            server.devices, "answer", lambda *asked: answer(*asked) if next(numbers) % 4 else None
        )
        with Polling(document_of(server, merge=False, timeout="0.3 s")) as polling:
            polling.until(lambda sample: polling.poller.health()["poll_errors"] >= 6)
    assert "is lost" not in caplog.text


@pytest.mark.parametrize("wire", RTU_WIRES)
@pytest.mark.parametrize("fault", ["noise", "stray", "echo", "trickle"])
def test_a_dirty_serial_line_costs_no_reading(wire, fault, tmp_path):
    with serving(wire, folder=tmp_path) as server:
        setattr(server.faults, fault, math.inf)
        with Polling(document_of(server, timeout="30 s")) as polling:
            polling.whole(3)
            assert polling.poller.health()["poll_errors"] == 0
    polling.assert_none_wrong()


def test_a_device_that_ignores_the_first_request(wire, tmp_path):
    with serving(wire, folder=tmp_path) as server:
        server.faults.ignores_first = True
        with Polling(document_of(server, **ALIKE)) as polling:
            polling.whole()
            assert polling.poller.health()["poll_errors"] >= 1
    polling.assert_none_wrong()


def test_the_pause_after_connecting():
    with serving() as server:
        server.faults.wakes_after = 0.2
        with Polling(document_of(server, connect_pause="1.5 s", timeout="30 s")) as polling:
            polling.whole()
            assert polling.poller.health()["poll_errors"] == 0


def test_the_pause_between_requests(wire, tmp_path):
    with serving(wire, folder=tmp_path) as server:
        server.faults.needs_pause = 0.02
        document = document_of(server, merge=False, request_pause="25 ms", timeout="30 s")
        with Polling(document) as polling:
            polling.whole(2)
            assert polling.poller.health()["poll_errors"] == 0


def test_stopping_does_not_wait_for_a_reply():
    with serving() as server:
        server.faults.silent = True
        with Polling(document_of(server, timeout="60 s")) as polling:
            polling.until(lambda sample: server.connections)
        wait_for(lambda: not server.open_connections, "the connection to close", timeout=30)
