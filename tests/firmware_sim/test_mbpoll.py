"""mbpoll, an independent master, reads the simulator's registers."""

import re
import struct
import subprocess

import pytest

from foulwatch_sim import (
    Devices,
    Register,
    SerialServer,
    TcpServer,
    mixed_map,
    plain_map,
    simulate,
    sugar_heater,
)
from tests.support.common import require_tool, wait_for
from tests.support.serial_line import SerialLine

PLANT = sugar_heater()
READINGS = next(simulate(PLANT)).readings
CELSIUS = {name: READINGS[name] - 273.15 for name in ("hot_in", "hot_out", "cold_in", "cold_out")}


def run_mbpoll(server, *options, write=()):
    if isinstance(server, TcpServer):
        link, target = ["-m", "tcp", "-p", server.port], server.host
    else:
        link, target = ["-m", "rtu", "-b", server.baud, "-P", "none"], server.master_path
    command = [require_tool("mbpoll"), *link, "-0", "-1", "-o", 10, *options, target, *write]
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=90)


def mbpoll(server, *options):
    done = run_mbpoll(server, *options)
    assert done.returncode == 0, done.stdout + done.stderr
    return re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.MULTILINE)


@pytest.fixture(params=["tcp", "rtu"])
def serve(request, tmp_path):
    def serve(registers, readings=READINGS):
        devices = Devices(registers)
        devices.set(readings)
        if request.param == "tcp":
            return TcpServer(devices)
        line = SerialLine(tmp_path)
        line.plug()
        request.addfinalizer(line.unplug)
        return SerialServer(devices, line.device_end, line.master_end)

    return serve


def test_reads_a_whole_row_of_floats(serve):
    with serve(plain_map(PLANT)) as server:
        values = mbpoll(server, "-t", "4:float", "-B", "-r", 0, "-c", 7)
    assert list(map(float, values)) == pytest.approx(
        [
            *(READINGS["hot_flow"] * 3600, CELSIUS["hot_in"], CELSIUS["hot_out"]),
            *(READINGS["cold_flow"] * 3600, CELSIUS["cold_in"], CELSIUS["cold_out"]),
            READINGS["cold_dp"] / 1000,
        ],
        rel=1e-5,
    )


def test_reads_input_registers_integers_and_a_second_unit(serve):
    with serve(mixed_map(PLANT)) as server:
        hundredths = mbpoll(server, "-t", 3, "-r", 10, "-c", 4)
        (pascals,) = mbpoll(server, "-t", "4:int", "-B", "-r", 22)
        (flow,) = mbpoll(server, "-a", 2, "-t", "4:float", "-r", 100)  # low word first
    assert list(map(int, hundredths)) == [round(100 * value) for value in CELSIUS.values()]
    assert int(pascals) == round(READINGS["cold_dp"])
    assert float(flow) == pytest.approx(READINGS["hot_flow"] * 3600, rel=1e-5)


def test_reads_a_float64_at_the_last_address(serve):
    register = Register("hx", "hot_in", "K", 65532, type="float64")
    with serve([register], {"hot_in": 351.123456789}) as server:
        words = mbpoll(server, "-t", "4:hex", "-r", 65532, "-c", 4)
    assert struct.unpack(">d", bytes.fromhex("".join(w[2:] for w in words))) == (351.123456789,)


def test_is_told_of_a_wrong_address(serve):
    with serve(plain_map(PLANT)) as server:
        assert "Illegal data address" in run_mbpoll(server, "-r", 40001).stderr


@pytest.mark.parametrize(("values", "function"), [([7], 6), ([7, 8], 16)])
def test_a_write_is_refused_and_recorded(serve, values, function):
    with serve(plain_map(PLANT)) as server:
        before = mbpoll(server, "-r", 2, "-c", 2)
        assert "Illegal function" in run_mbpoll(server, "-r", 2, write=values).stderr
        assert mbpoll(server, "-r", 2, "-c", 2) == before
    assert [(w.function, w.address) for w in server.devices.writes] == [(function, 2)]


def test_serial_line_comes_back_after_being_unplugged(tmp_path):
    devices = Devices(mixed_map(PLANT))
    devices.set({"hot_in": 373.15})
    with (
        SerialLine(tmp_path) as line,
        SerialServer(devices, line.device_end, line.master_end) as server,
    ):
        assert mbpoll(server, "-t", 3, "-r", 10) == ["10000"]
        line.unplug()
        assert run_mbpoll(server, "-t", 3, "-r", 10).returncode != 0
        line.plug()
        wait_for(lambda: server.connections == 2, "the port to be reopened")
        assert mbpoll(server, "-t", 3, "-r", 10) == ["10000"]
