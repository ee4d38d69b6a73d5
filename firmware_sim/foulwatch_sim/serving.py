"""Serves a scenario until it ends, its time is up, or a signal comes."""

import os
import signal
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from foulwatch.errors import FoulwatchError, InputError
from foulwatch_sim.devices import Devices
from foulwatch_sim.fault_flags import FaultFlag, device_cues, miswired
from foulwatch_sim.playback import Cue, play
from foulwatch_sim.scenario import Scenario
from foulwatch_sim.servers import SerialServer, Server, TcpServer


@dataclass(frozen=True)
class Endpoint:
    tcp: str
    rtu: bool
    serial: Path | None
    serial_peer: Path | None
    baud: int
    parity: str

    def server(self, devices: Devices) -> Server:
        if self.serial is not None:
            if self.parity.upper() not in ("N", "E", "O"):
                raise InputError(f"--parity {self.parity!r} is unknown; use N, E or O")
            line = self.serial, self.serial_peer
            return SerialServer(devices, *line, baud=self.baud, parity=self.parity.upper())
        host, _, port = self.tcp.rpartition(":")
        if not (port.isascii() and port.isdigit() and len(port) <= 5 and int(port) < 65536):
            raise InputError(f"--tcp {self.tcp!r} has no port; write it like 127.0.0.1:5020")
        return TcpServer(devices, host.strip("[]") or "127.0.0.1", int(port), rtu=self.rtu)

    def failure(self, error: OSError) -> FoulwatchError:
        number = error.errno or 0  # below zero for a host name that is unknown
        cause = os.strerror(number) if number > 0 else error.strerror or error
        if self.serial is None:
            return FoulwatchError(f"cannot listen on {self.tcp}: {cause}; choose another --tcp")
        return FoulwatchError(f"cannot open {self.serial}: {cause}; check --serial and --parity")


def serve(
    scenario: Scenario,
    endpoint: Endpoint,
    faults: Sequence[FaultFlag],
    seconds: float | None,
    on_ready: Callable[[Server], None],
) -> Server:
    """Returns the server, stopped, for its counts."""
    try:
        devices = Devices(miswired(scenario.registers, faults))
    except ValueError as error:
        raise InputError(f"these registers cannot be served: {error}") from None
    server, stop = endpoint.server(devices), threading.Event()
    cues = device_cues(server, faults)
    if seconds is not None:
        cues.append(Cue(seconds * scenario.speed, stop.set))
    # The registers hold values from the first request on.
    samples = iter(scenario.samples)
    opening = list(islice(samples, len(scenario.exchangers)))
    devices.set_all({name: sample.values for name, sample in reversed(opening)})
    try:
        server.link_up()
    except OSError as error:
        raise endpoint.failure(error) from None
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), server:
        on_ready(server)
        play(devices, chain(opening, samples), scenario.speed, stop, cues)
    return server
