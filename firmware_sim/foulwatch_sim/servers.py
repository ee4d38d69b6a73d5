"""Devices on a TCP port or a serial line. Each server is a context manager."""

import os
import socket
import threading
from abc import ABC, abstractmethod
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import serial

from foulwatch_sim.devices import Devices, HangUpError
from foulwatch_sim.wire import Conversation, WireFaults

_WAKE = 0.1  # seconds between looks at whether the link was taken down


class Server(ABC):
    def __init__(self, devices: Devices) -> None:
        self.devices = devices
        self.faults = WireFaults()
        self.ascii = False  # Modbus ASCII, in place of its own framing; set it before connecting
        self.connections = 0  # accepted so far, or times that the serial port was opened
        self._down = threading.Event()
        self._thread: threading.Thread | None = None

    @property
    @abstractmethod
    def device(self) -> dict[str, Any]:
        """The keys by which a site file reaches it."""

    @abstractmethod
    def _open(self) -> None: ...

    @abstractmethod
    def _serve(self, down: threading.Event) -> None: ...

    def link_up(self) -> None:
        """Starts serving. Raises OSError if the port cannot be had."""
        if self._thread is None:
            self._open()
            self._down = threading.Event()
            self._thread = threading.Thread(target=self._serve, args=[self._down], daemon=True)
            self._thread.start()

    def link_down(self) -> None:
        """Drops every connection, and takes no more until `link_up`."""
        self._down.set()
        if self._thread is not None:
            self._thread.join()
            self._thread = None

    def __enter__(self) -> Self:
        self.link_up()
        return self

    def __exit__(self, *_: object) -> None:
        self.link_down()


class TcpServer(Server):
    """Modbus TCP or, with `rtu`, RTU over TCP as a serial converter speaks it. Port 0: any."""

    def __init__(
        self, devices: Devices, host: str = "127.0.0.1", port: int = 0, *, rtu: bool = False
    ) -> None:
        super().__init__(devices)
        self.host, self.port, self.rtu = host, port, rtu
        self.refused = 0  # by `one_connection`
        self.most_at_once = 0
        self._clients: dict[socket.socket, threading.Thread] = {}
        self._reservation: socket.socket | None = None

    @property
    def device(self) -> dict[str, Any]:
        host = f"[{self.host}]" if ":" in self.host else self.host
        framer = {"framer": "ascii" if self.ascii else "rtu"} if self.rtu or self.ascii else {}
        return {"tcp": f"{host}:{self.port}", **framer}

    @property
    def open_connections(self) -> int:
        return len(self._clients)

    def drop_connections(self) -> None:
        for client in list(self._clients):
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def __exit__(self, *_: object) -> None:
        self.link_down()
        if self._reservation is not None:
            self._reservation.close()

    def _bound(self) -> socket.socket:
        bound = socket.socket(socket.AF_INET6 if ":" in self.host else socket.AF_INET)
        try:
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            bound.bind((self.host, self.port))
        except OSError:
            bound.close()
            raise
        return bound

    def _open(self) -> None:
        if self.port == 0:
            # Held but not listened on, so that nobody is given the port while the link is down.
            self._reservation = self._bound()
            self.port = self._reservation.getsockname()[1]
        self._listener = self._bound()
        self._listener.settimeout(_WAKE)
        self._listener.listen()

    def _serve(self, down: threading.Event) -> None:
        with self._listener:
            while not down.is_set():
                with suppress(TimeoutError, ConnectionError):
                    self._admit(self._listener.accept()[0], down)
        threads = list(self._clients.values())
        self.drop_connections()
        for thread in threads:
            thread.join()

    def _admit(self, client: socket.socket, down: threading.Event) -> None:
        if self.faults.one_connection and any(map(_is_connected, list(self._clients))):
            self.refused += 1
            client.close()
            return
        thread = threading.Thread(target=self._converse, args=[client, down], daemon=True)
        self.most_at_once = max(self.most_at_once, 1 + sum(map(_is_connected, list(self._clients))))
        self._clients[client] = thread
        self.connections += 1
        thread.start()

    def _converse(self, client: socket.socket, down: threading.Event) -> None:
        conversation = Conversation(
            self.devices, self.faults, client.sendall, down, rtu=self.rtu, ascii=self.ascii
        )
        with client, suppress(OSError):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := client.recv(4096):
                conversation.receive(data)
        del self._clients[client]


def _is_connected(client: socket.socket) -> bool:
    """False once the master has hung up, even if the client's thread has yet to notice."""
    try:
        return bool(client.recv(1, socket.MSG_PEEK | socket.MSG_DONTWAIT))
    except OSError as error:
        return isinstance(error, BlockingIOError)


class SerialServer(Server):
    """RTU on `path`, which it reopens after a loss. `master_path` is the line's other end."""

    def __init__(
        self,
        devices: Devices,
        path: Path,
        master_path: Path | None = None,
        *,
        baud: int = 19200,
        parity: str = "N",  # a pseudo-terminal has no other
    ) -> None:
        super().__init__(devices)
        self.path, self.master_path, self.baud, self.parity = path, master_path, baud, parity

    @property
    def device(self) -> dict[str, Any]:
        path = os.fspath((self.master_path or self.path).absolute())
        framer = {"framer": "ascii"} if self.ascii else {}
        return {"serial": path, "baud": self.baud, "parity": self.parity, **framer}

    def _open(self) -> None:
        self._port = serial.Serial(
            os.fspath(self.path), self.baud, parity=self.parity, timeout=_WAKE, write_timeout=5
        )
        self.connections += 1

    def _serve(self, down: threading.Event) -> None:
        while not down.is_set():
            with suppress(OSError):
                if not self._port.is_open:
                    self._open()
                with self._port as port:
                    conversation = Conversation(
                        self.devices, self.faults, port.write, down, rtu=True, ascii=self.ascii
                    )
                    while not down.is_set():
                        with suppress(HangUpError):
                            conversation.receive(port.read(port.in_waiting or 1))
            down.wait(_WAKE)
        self._port.close()
