"""Each fault of the devices and the wire, seen from a bare socket."""

import math
import socket
import struct
import threading
import time
from contextlib import ExitStack

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus import FramerType
from pymodbus.client import ModbusTcpClient

from foulwatch.records import Sample
from foulwatch_sim import Devices, Register, TcpServer, play
from foulwatch_sim.frames import Frame, take_rtu, take_tcp
from foulwatch_sim.playback import Cue
from tests.support.common import wait_for

REGISTERS = [
    Register("hx", "hot_in", "K", 0, type="uint16"),
    Register("hx", "hot_out", "K", 1, type="uint16"),
    Register("hx", "cold_in", "K", 5, type="int16"),
    Register("hx", "cold_out", "K", 0, type="uint16", unit_id=2),
]
ROW = {"hot_in": 400, "hot_out": 380, "cold_in": 300, "cold_out": 320}


def request(address=0, count=1, unit=1):
    return Frame(unit, struct.pack(">BHH", 3, address, count)).to_bytes()


def reply(*words, unit=1):
    return Frame(unit, struct.pack(f">BB{len(words)}H", 3, 2 * len(words), *words)).to_bytes()


def refusal(code):
    return Frame(1, bytes([0x83, code])).to_bytes()


def hear(link, expected):
    assert link.recv(len(expected), socket.MSG_WAITALL) == expected


def ask(link, sent, expected):
    link.sendall(sent)
    hear(link, expected)


def read(devices, address=0, count=1, unit=1):
    data = devices.answer(unit, struct.pack(">BHH", 3, address, count))
    return list(struct.unpack(f">{count}H", data[2:]))


@pytest.fixture
def devices():
    devices = Devices(REGISTERS)
    devices.set(ROW)
    return devices


@pytest.fixture
def server(devices):
    with TcpServer(devices, rtu=True) as server:
        yield server


@pytest.fixture
def connect(server):
    def connect():
        link = stack.enter_context(socket.create_connection((server.host, server.port)))
        # Not settimeout, under which MSG_WAITALL does not wait.
        link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", 90, 0))
        return link

    with ExitStack() as stack:
        yield connect


@pytest.mark.parametrize("framer", [FramerType.SOCKET, FramerType.RTU])
def test_pymodbus_reads_it(devices, framer):
    with (
        TcpServer(devices, rtu=framer == FramerType.RTU) as server,
        ModbusTcpClient(server.host, port=server.port, framer=framer, timeout=90) as client,
    ):
        assert client.read_holding_registers(0, count=6).registers == [400, 380, 0, 0, 0, 300]
        assert client.read_holding_registers(0, device_id=2).registers == [320]
        assert client.read_input_registers(0).exception_code == 2
        if framer == FramerType.SOCKET:
            assert client.read_holding_registers(0, device_id=9).exception_code == 11
    assert (server.connections, len(devices.writes)) == (1, 0)


@pytest.mark.parametrize(
    ("fault", "value", "count", "expected"),
    [
        ("merged_reads", "zeros", 2, reply(0, 0)),
        ("merged_reads", "zeros", 1, reply(400)),
        ("merged_reads", "exception", 2, refusal(2)),
        ("max_registers", 4, 5, refusal(3)),
        ("refuses_gaps", True, 3, refusal(2)),
        ("refuses_gaps", True, 2, reply(400, 380)),
        ("exception", 6, 1, refusal(6)),
    ],
)
def test_unit_faults(devices, connect, fault, value, count, expected):
    setattr(devices.units[1], fault, value)
    ask(connect(), request(count=count), expected)


def test_a_dead_unit_leaves_the_others_answering(devices, connect):
    devices.units[1].dead = True
    ask(connect(), request() + request(unit=2), reply(320, unit=2))
    assert devices.requests == 2


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ("lost", reply(380)),
        ("ignores_first", reply(380)),
        ("truncated", reply(400)[:-3] + reply(380)),
        ("duplicated", 2 * reply(400) + reply(380)),
        ("stray", reply(400 ^ 0x101, unit=2) + reply(400) + reply(380)),
        ("corrupt", reply(400 ^ 0x1000)[:-2] + reply(400)[-2:] + reply(380)),
        ("trickle", reply(400) + reply(380)),
    ],
)
def test_wire_faults(server, connect, fault, expected):
    setattr(server.faults, fault, 1)
    ask(connect(), request(0) + request(1), expected)


def test_echo(server, connect):
    server.faults.echo = True
    ask(connect(), request(), request() + reply(400))


def test_noise(server, connect):
    server.faults.noise = math.inf
    link, heard = connect(), b""
    link.sendall(request())
    while not heard.endswith(reply(400)):
        heard += link.recv(1)
    assert len(heard) > len(reply(400))


def test_a_fault_by_chance(server):
    server.faults.lost = 0.1
    assert 60 < sum(server.faults.strikes("lost") for _ in range(1000)) < 140


def test_a_late_reply(server, connect):
    server.faults.late, server.faults.late_by = 1, 0.2
    started = time.monotonic()
    ask(connect(), request(0) + request(1), reply(400) + reply(380))
    assert time.monotonic() - started >= 0.2


def test_a_withheld_reply_comes_after_the_next_request(server, connect):
    server.faults.withheld = 1
    link = connect()
    link.sendall(request(0))
    wait_for(lambda: not server.faults.withheld, "the first request")
    with pytest.raises(BlockingIOError):
        link.recv(1, socket.MSG_DONTWAIT)
    ask(link, request(1), reply(400) + reply(380))


@pytest.mark.parametrize(
    ("fault", "answered"), [("needs_pause", 1), ("wakes_after", 0), ("silent", 0)]
)
def test_requests_that_go_unheard(server, connect, fault, answered):
    setattr(server.faults, fault, 1000)
    link = connect()
    link.sendall(request(0) + request(1))
    link.shutdown(socket.SHUT_WR)
    assert link.recv(100, socket.MSG_WAITALL) == answered * reply(400)


def test_one_connection_only(server, connect):
    server.faults.one_connection = True
    first = connect()
    ask(first, request(), reply(400))
    assert connect().recv(1) == b""
    first.close()
    ask(connect(), request(), reply(400))
    assert (server.connections, server.refused, server.most_at_once) == (2, 1, 1)


def test_link_down_and_back(server, connect):
    link = connect()
    ask(link, request(), reply(400))
    server.link_down()
    assert link.recv(1) == b""
    with pytest.raises(ConnectionRefusedError):
        connect()
    server.link_up()
    ask(connect(), request(), reply(400))


def test_forced_and_frozen_signals(devices):
    devices.force("cold_in", 0x8000)
    devices.freeze("hot_in")
    devices.set(dict.fromkeys(ROW, 333))
    assert read(devices, count=6) == [400, 333, 0, 0, 0, 0x8000]
    devices.release("cold_in")
    devices.release("hot_in")
    assert read(devices, count=6) == [333, 333, 0, 0, 0, 333]


def test_lock_step_gives_each_poll_one_whole_row(devices):
    devices.follow(dict.fromkeys(ROW, value) for value in (301, 302, 303))
    for value in (301, 302, 303):
        assert read(devices, count=2) + read(devices, unit=2) == [value] * 3
        if value == 302:  # a poller's check of one signal skips no row
            assert read(devices, address=1) == [value]
    assert not devices.finished.is_set()
    assert read(devices, count=2) == [0xFFFF] * 2
    assert devices.finished.is_set() and devices.rows_served == {"hx": 3}


def test_no_request_sees_half_a_row(devices):
    rows = (("hx", Sample(0, dict.fromkeys(ROW, n))) for n in range(20_000))
    devices.set(dict.fromkeys(ROW, 0))
    player = threading.Thread(target=play, args=[devices, rows, 1, threading.Event()])
    player.start()
    while player.is_alive():
        first, *_, last = read(devices, count=6)
        assert first == last
    assert read(devices) == [19_999]


def test_cues_fall_between_the_samples(devices):
    samples = [("hx", Sample(1000 + 60 * n, {"hot_in": 300 + n})) for n in range(3)]
    seen = []
    cues = [Cue(moment, lambda: seen.extend(read(devices))) for moment in (90, 30, 170, math.inf)]
    started = time.monotonic()
    play(devices, samples, 600, threading.Event(), cues)
    assert seen == [300, 301, 302]
    assert time.monotonic() - started >= 0.29


@given(st.binary(max_size=40))
def test_any_bytes_leave_the_server_standing(junk):
    devices, buffer = Devices(REGISTERS), bytearray(junk)
    while frame := take_tcp(buffer):
        devices.answer(frame.unit_id, frame.pdu)
    buffer, found = bytearray(junk + request(5)), []
    while frame := take_rtu(buffer):
        found.append(frame.to_bytes())
    assert found[-1] == request(5)
