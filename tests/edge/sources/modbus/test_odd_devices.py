"""Devices and converters that bend the protocol, on the simulator's sockets and serial lines."""

import fcntl
import math
import os
import pty
import select
import struct
import termios
import time
import tty
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import replace

import pytest
from pydantic import ValidationError
from serial import serialposix

from foulwatch.site.devices import Device
from foulwatch.sources.modbus.link import (
    Link,
    MisfitError,
    NoAnswerError,
    NoLinkError,
    RefusedError,
)
from foulwatch.sources.modbus.plan import Span
from foulwatch_sim import plain_map, rewired
from foulwatch_sim.frames import Frame
from tests.support.modbus import PLANT, ROW, Polling, document_of, serving

FIRST, SECOND = Span("holding", 0, 2), Span("holding", 2, 2)
PLANTS = [replace(PLANT, name=f"hx{n}") for n in (1, 2)]
ONE_UNIT_EACH = [replace(r, unit_id=n) for n, p in enumerate(PLANTS, 1) for r in plain_map(p)]


@contextmanager
def linked(server, **keys):
    device = Device(**server.device | {"timeout": "30 s"} | keys)
    with closing(Link(device)) as link:
        yield lambda span, timeout=None: link.read(device, span, timeout)


def test_the_data_after_exception_5_answer_their_own_request(wire, tmp_path):
    with serving(wire, folder=tmp_path) as server, linked(server) as read:
        expected = read(FIRST), read(SECOND)
        server.faults.acknowledged, server.faults.late_by = 1, 0.05
        assert (read(FIRST), read(SECOND)) == expected


def test_data_long_after_exception_5_answer_no_other_request(wire, tmp_path):
    with serving(wire, folder=tmp_path) as server:
        with Polling(document_of(server, merge=False, timeout="0.1 s")) as polling:
            polling.whole()
            server.faults.late_by, server.faults.acknowledged = 0.7, 1
            polling.until(lambda sample: "refused" in sample.faults.values())
            polling.whole()
        polling.assert_none_wrong()


def test_a_converter_that_puts_the_newest_transaction_id_on_a_late_reply():
    with serving() as server, linked(server) as read:
        expected = read(SECOND)
        server.faults.renews_header, server.faults.withheld = True, 1
        with pytest.raises(NoAnswerError):
            read(FIRST, timeout=0.1)
        assert read(SECOND) == expected != read(FIRST)


@pytest.mark.slow
@pytest.mark.parametrize("wire", ["tcp", "rtu_over_tcp"])
@pytest.mark.parametrize("dead", [1, 2])
def test_a_dead_unit_behind_a_gateway_that_queues_starves_no_other(wire, dead):
    healthy = PLANTS[2 - dead].name
    with serving(wire, ONE_UNIT_EACH) as server:
        server.faults.gateway_wait, server.devices.units[dead].dead = 2.0, True
        with Polling(document_of(server, PLANTS, poll="0.5 s")) as polling:
            polling.whole(1, healthy)
            polling.seen.clear()
            polling.whole(24, healthy)
            samples = [sample for name, sample in polling.seen if name == healthy]
            assert sum(not sample.faults for sample in samples) >= 0.75 * len(samples)
            server.devices.units[dead].dead = False
            polling.whole(1, PLANTS[dead - 1].name)
    polling.assert_none_wrong()


@pytest.mark.parametrize("merge", [True, False])
def test_only_whole_values_are_read_after_a_lost_frame(wire, merge, tmp_path):
    with serving(wire, folder=tmp_path) as server:
        server.devices.units[1].whole_values = True
        with Polling(document_of(server, merge=merge, timeout="0.2 s")) as polling:
            polling.whole()
            server.faults.lost = 1
            polling.until(lambda sample: "timeout" in sample.faults.values())
            polling.whole()
        assert all(r.address % 2 == r.length % 2 == 0 for r in server.devices.recent)
    polling.assert_none_wrong()


def test_an_exception_whose_header_states_a_byte_too_many_costs_one_signal():
    listed = rewired(plain_map(PLANT), "hot_in", address=500)
    with serving() as server:
        server.faults.long_exceptions = True
        with Polling(document_of(server, registers=listed, timeout="30 s")) as polling:
            for _ in range(2):
                polling.until(lambda sample: sample.faults == {"hot_in": "refused"})
        assert server.connections == 1
    polling.assert_none_wrong()


@pytest.mark.parametrize("answer", ["silence", "hang-up"])
def test_a_merged_read_that_gets_no_answer_is_made_singly(wire, answer, tmp_path, caplog):
    with serving(wire, folder=tmp_path) as server:
        server.devices.units[1].merged_reads = answer
        with Polling(document_of(server, timeout="0.2 s")) as polling:
            polling.whole(2)
    polling.assert_none_wrong()
    assert caplog.text.count("reading singly") == 1


def test_one_lost_frame_does_not_end_merging(caplog):
    with serving() as server, Polling(document_of(server, timeout="0.5 s")) as polling:
        server.faults.lost = 1
        polling.until(lambda sample: "timeout" in sample.faults.values())
        polling.whole()
    assert "reading singly" not in caplog.text


def test_an_address_that_is_ignored_hides_no_other_signal(wire, tmp_path):
    listed = rewired(plain_map(PLANT), "cold_dp", address=13)
    with serving(wire, folder=tmp_path) as server:
        server.devices.units[1].whole_values = True
        with Polling(document_of(server, registers=listed, timeout="0.1 s")) as polling:
            for _ in range(3):
                polling.until(lambda sample: sample.faults == {"cold_dp": "timeout"})
    polling.assert_none_wrong()


@pytest.mark.parametrize("quirk", [("reply_unit_id", 0), ("reply_unit_id", 255), ("spare_byte", 1)])
def test_a_harmless_misfit_is_read(quirk):
    with serving() as server:
        setattr(server.faults, *quirk)
        with Polling(document_of(server, merge=False, timeout="30 s")) as polling:
            assert polling.whole(2).values == pytest.approx(ROW)
            assert polling.poller.health()["poll_errors"] == 0


@pytest.mark.parametrize(
    ("wire", "quirk", "words"),
    [
        ("tcp", ("reply_unit_id", 9), "with unit id 9"),
        ("tcp", ("transaction_shift", 1), "with transaction id"),
        ("tcp", ("transaction_shift", -1), "with transaction id"),
        ("tcp", ("wide_registers", True), "4 bytes for each register"),
        ("serial", ("reply_unit_id", 0), "with unit id 0"),
        ("serial", ("wide_registers", True), "4 bytes for each register"),
        ("serial", ("spare_byte", True), "bytes that make no reply"),
        ("serial", ("corrupt", math.inf), "bytes that make no reply"),
        ("ascii", ("spare_byte", True), "5 bytes of data instead of 4"),
    ],
)
def test_any_other_misfit_is_named(wire, quirk, words, tmp_path):
    with serving(wire, folder=tmp_path) as server, linked(server) as read:
        setattr(server.devices.units[1] if "wide" in quirk[0] else server.faults, *quirk)
        for _ in range(2):
            with pytest.raises(MisfitError, match=words):
                read(FIRST, timeout=0.3)


def test_a_refusal_with_exception_5_names_it():
    with serving() as server, linked(server) as read:
        server.devices.units[1].exception = 5
        with pytest.raises(RefusedError, match="has yet to send the data"):
            read(FIRST, timeout=0.1)


@contextmanager
def bare_line(**keys):
    """The device's end of a pseudo-terminal, and a read of the other end that runs beside us."""
    near, far = pty.openpty()
    tty.setraw(far)
    device = Device(serial=os.ttyname(far), **keys)
    with closing(Link(device)) as link, ThreadPoolExecutor(1) as thread:
        yield near, lambda timeout=None: thread.submit(link.read, device, FIRST, timeout)
    os.close(near)
    os.close(far)


def test_a_late_reply_is_not_talked_over():
    with bare_line(baud=300, timeout="0.01 s") as (line, start_read):
        with pytest.raises(NoAnswerError):
            start_read().result()
        os.read(line, 8)
        late = Frame(1, bytes([3, 24]) + bytes(24)).to_bytes()
        os.write(line, late[:1])
        start_read()
        for byte in late[1:]:
            assert not select.select([line], [], [], 0.02)[0]
            last = time.monotonic()
            os.write(line, bytes([byte]))
        os.read(line, 8)
        assert time.monotonic() - last >= 3.5 * 11 / 300


def test_a_line_that_never_falls_silent_is_asked_all_the_same():
    with bare_line(baud=115200, timeout="0.05 s") as (line, start_read):
        for _ in range(2):
            reading = start_read()
            while not reading.done():
                os.write(line, b"\xff" * 8)
                time.sleep(0.002)
            assert isinstance(reading.exception(), NoAnswerError)
            assert len(os.read(line, 100)) == 8


@pytest.fixture
def uart(monkeypatch):
    """A pseudo-terminal has no RTS line, so the calls that would reach a UART's driver end here."""

    class Uart:
        switches_rts = False
        flags, levels = None, ()

    def ioctl(fd, request, argument=0, real=fcntl.ioctl):
        if request == serialposix.TIOCSRS485 and Uart.switches_rts:
            Uart.flags = argument[0]
        elif request in (termios.TIOCMBIS, termios.TIOCMBIC):
            if struct.unpack("I", argument)[0] == termios.TIOCM_RTS:
                Uart.levels += ("high" if request == termios.TIOCMBIS else "low",)
        elif not (request == serialposix.TIOCGRS485 and Uart.switches_rts):
            return real(fd, request, argument)
        return 0

    monkeypatch.setattr(fcntl, "ioctl", ioctl)
    return Uart


@pytest.mark.parametrize(("sending", "idle"), [("high", "low"), ("low", "high")])
@pytest.mark.parametrize("by_driver", [True, False])
def test_rts_turns_the_transmitter_on_for_each_request(uart, sending, idle, by_driver, tmp_path):
    uart.switches_rts = by_driver
    with serving("serial", folder=tmp_path) as server, linked(server, rts=sending) as read:
        uart.levels = ()
        assert read(FIRST) != read(SECOND)
    if by_driver:
        while_sending = {"high": 0b010, "low": 0b100}[sending]  # linux/serial.h
        assert (uart.flags, set(uart.levels)) == (1 | while_sending, {idle})
    else:
        assert uart.levels[-4:] == (sending, idle) * 2
        assert set(uart.levels[:-4]) == {idle}


def test_a_port_without_rts_says_so(tmp_path):
    with (
        serving("serial", folder=tmp_path) as server,
        linked(server, rts="high") as read,
        pytest.raises(NoLinkError, match="no RTS line"),
    ):
        read(FIRST)


def test_ascii_through_a_converter():
    with serving("ascii_over_tcp") as server, Polling(document_of(server)) as polling:
        assert polling.whole().values == pytest.approx(ROW)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"serial": "/dev/ttyS0", "data_bits": 7}, "add framer: ascii"),
        ({"serial": "/dev/ttyS0", "framer": "ascii", "unit_id": 0}, "in ASCII no device"),
        ({"serial": "/dev/ttyS0", "trust_transaction_id": True}, "only Modbus TCP"),
        ({"tcp": "127.0.0.1", "rts": "high"}, "in the converter itself"),
    ],
)
def test_keys_that_do_not_go_together(keys, words):
    with pytest.raises(ValidationError, match=words):
        Device(**keys)
