"""Against a server that shares no code and no author with the simulator."""

import asyncio
import threading
from contextlib import ExitStack, contextmanager

import pytest
import yaml
from pymodbus import FramerType
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from foulwatch_sim import plain_map, rewired, site_document
from tests.support.common import free_port
from tests.support.exchangers import site_text
from tests.support.modbus import PLANT, ROW, Polling
from tests.support.serial_line import SerialLine


@contextmanager
def running(make_server):
    async def start():
        server = make_server()
        await server.serve_forever(background=True)
        return server

    loop = asyncio.new_event_loop()
    server = loop.run_until_complete(start())
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        yield
    finally:
        asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result(60)
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


@contextmanager
def served(unit, wire, tmp_path):
    """Yields the keys of the device."""
    with ExitStack() as stack:
        if wire in ("serial", "ascii"):
            kind = FramerType.ASCII if wire == "ascii" else FramerType.RTU
            line = stack.enter_context(SerialLine(tmp_path))
            stack.enter_context(
                running(lambda: ModbusSerialServer(unit, port=str(line.device_end), framer=kind))
            )
            device = {"serial": str(line.master_end), "framer": kind.value}
        else:
            address, framer = ("127.0.0.1", free_port()), "tcp" if wire == "tcp" else "rtu"
            kind = FramerType.SOCKET if wire == "tcp" else FramerType.RTU
            stack.enter_context(
                running(lambda: ModbusTcpServer(unit, address=address, framer=kind))
            )
            device = {"tcp": f"127.0.0.1:{address[1]}", "framer": framer}
        yield device


def test_values_and_refusals_of_a_pymodbus_server(wire, tmp_path):
    registers = plain_map(PLANT)
    values = [register.in_unit(ROW[register.signal]) for register in registers]
    unit = SimDevice(1, [SimData(0, values=values, datatype=DataType.FLOAT32)])
    with served(unit, wire, tmp_path) as device:
        listed = rewired(rewired(registers, "hot_in", table="input"), "cold_dp", address=500)
        document = site_document(PLANT, device=device, registers=listed, poll="0.1 s")
        with Polling(document) as polling:
            sample = polling.until(lambda sample: sample.faults == {"cold_dp": "refused"})
    assert sample.values == pytest.approx({k: v for k, v in ROW.items() if k != "cold_dp"})


@pytest.mark.parametrize(
    "places",
    [
        {
            "table: coil, address: 2": 1,
            "table: coil, address: 3": 0,
            "table: coils, address: 11": 1,
        },
        {"table: discrete, address: 2": 0, "table: coil, address: 2, values: 0": 0},
        {"address: 20, bit: 15": 1, "address: 20, bit: 3": 0, "address: 21, values: [2, 7]": 1},
    ],
)
def test_in_service_from_coils_bits_and_registers(wire, tmp_path, places):
    coils = [SimData(0, values=[n in (2, 11) for n in range(16)], datatype=DataType.BITS)]
    discrete = [SimData(0, values=[n != 2 for n in range(16)], datatype=DataType.BITS)]
    words = [SimData(0, values=[0x4396, 0] * 10 + [0x8000, 7], datatype=DataType.UINT16)]
    with served(SimDevice(1, (coils, discrete, words, words)), wire, tmp_path) as device:
        document = yaml.safe_load(site_text(devices={"plc": device | {"max_gap": 9}}, poll="0.1 s"))
        entry = document["exchangers"].pop("hx")
        six = {
            name: keys | {"device": "plc", "address": 2 * number}
            for number, (name, keys) in enumerate(entry["signals"].items())
        }
        for place in places:
            state = yaml.safe_load(f"{{device: plc, {place}}}")
            document["exchangers"][place] = entry | {"signals": six | {"in_service": state}}
        with Polling(document) as polling:
            found = {place: polling.whole(1, place).values["in_service"] for place in places}
    assert found == places
