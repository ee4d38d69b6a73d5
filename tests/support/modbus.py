"""The simulator's devices on each kind of wire, and a real Poller that reads them."""

from contextlib import ExitStack, contextmanager

import pytest

from foulwatch.site import parse_site
from foulwatch.sources.poller import Poller
from foulwatch_sim import (
    Devices,
    SerialServer,
    TcpServer,
    plain_map,
    site_document,
    sugar_heater,
    to_yaml,
)
from tests.support.common import wait_for
from tests.support.serial_line import SerialLine

PLANT = sugar_heater()
WIRES = ("tcp", "rtu_over_tcp", "serial", "ascii")
RTU_WIRES = WIRES[1:]  # those with no transaction id
# In SI. No two are alike on the wire, so a reply taken for another's shows.
ROW = {
    "hot_flow": 65.37 / 3600,
    "hot_in": 273.15 + 123.04,
    "hot_out": 273.15 + 103.67,
    "cold_flow": 275.22 / 3600,
    "cold_in": 273.15 + 102.14,
    "cold_out": 273.15 + 106.71,
    "cold_dp": 53660.0,
}


@contextmanager
def serving(wire="tcp", registers=None, folder=None):
    """A server whose every exchanger holds ROW. A serial one has its socat pair in `.line`."""
    registers = registers or plain_map(PLANT)
    devices = Devices(registers)
    devices.set_all({register.exchanger: ROW for register in registers})
    with ExitStack() as stack:
        if wire in ("serial", "ascii"):
            line = stack.enter_context(SerialLine(folder))
            server = SerialServer(devices, line.device_end, line.master_end, baud=115200)
            server.line = line
        else:
            server = TcpServer(devices, rtu=wire == "rtu_over_tcp")
        server.ascii = wire.startswith("ascii")
        yield stack.enter_context(server)


def document_of(server, plants=(PLANT,), registers=None, poll="0.1 s", **device_keys):
    registers = registers or server.devices.registers
    return site_document(
        *plants, device=server.device | device_keys, registers=registers, poll=poll
    )


class Polling:
    """`with Polling(document) as polling`. It keeps every sample that it has taken."""

    def __init__(self, document):
        self.poller = Poller(parse_site(to_yaml(document)))
        self.seen = []

    def until(self, wanted, exchanger=PLANT.name):
        """The first sample from now on that is wanted."""
        self._take(0)

        def found():
            return [s for name, s in self._take(0.5) if name == exchanger and wanted(s)]

        return wait_for(found, "a sample of the kind wanted")[0]

    def whole(self, times=1, exchanger=PLANT.name):
        """The last of so many samples that lack nothing."""
        return [self.until(lambda s: not s.faults, exchanger) for _ in range(times)][-1]

    def assert_none_wrong(self):
        assert self.seen
        for _, sample in self.seen:
            assert sample.values == pytest.approx({name: ROW[name] for name in sample.values})
            assert sample.values.keys() | sample.faults.keys() == ROW.keys()

    def _take(self, timeout):
        self.seen += (taken := self.poller.samples(timeout))
        return taken

    def __enter__(self):
        self.poller.start()
        return self

    def __exit__(self, failure, *_):
        alive = self.poller.alive()
        self.poller.stop()
        assert alive or failure, "an endpoint's thread has died"
