"""The demo's broker, plant and daemon, each of which ends with its `with` block."""

import contextlib
import signal
import socket
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from iotcore import Broker

from foulwatch.daemon import Daemon
from foulwatch.errors import FoulwatchError
from foulwatch.site import parse_site
from foulwatch_sim import Devices, Plant, Row, TcpServer, plain_map, site_file
from foulwatch_sim.demo.story import ROW_SECONDS, FastForward

HOST = "127.0.0.1"
SITE = "sugar-mill"


def free_port() -> int:
    with socket.create_server((HOST, 0)) as placeholder:
        port: int = placeholder.getsockname()[1]
    return port


@contextlib.contextmanager
def embedded_broker() -> Iterator[int]:
    """Gives its port. It is a child process, which ends by itself should this one be killed."""
    port = free_port()
    broker = Broker(port=port, listen=HOST)
    # The child inherits the mask, so Ctrl-C leaves it up until the daemon has said goodbye.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        broker.start(timeout=120)
    except RuntimeError as error:
        raise FoulwatchError(f"the embedded broker did not start: {error}") from None
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    try:
        yield port
    finally:
        broker.stop()


@contextlib.contextmanager
def gateway(
    plant: Plant, rows: Sequence[Row], broker_port: int, page_port: int, deadline: float
) -> Iterator[Future[None]]:
    """Gives the daemon's run, which is done early only if it fails."""
    devices = Devices(plain_map(plant))
    with (
        tempfile.TemporaryDirectory(prefix="foulwatch-demo-") as folder,
        TcpServer(devices, HOST) as server,
        ThreadPoolExecutor(1, "daemon") as thread,
    ):
        text = site_file(
            plant,
            device=server.device,
            site=SITE,
            poll=f"{ROW_SECONDS} s",
            interval=f"{ROW_SECONDS} s",
            mqtt={"host": HOST, "port": broker_port},
            serve={"http": f"{HOST}:{page_port}"},
        )
        site = parse_site(text, "the demo's site file", Path(folder))
        daemon = Daemon(site, FastForward(site, devices, rows, deadline))
        run = thread.submit(daemon.run)
        try:
            yield run
        finally:
            daemon.stop()
        run.result()
