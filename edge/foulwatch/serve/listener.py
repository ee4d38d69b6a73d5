"""A TCP port with its own thread, and the limits that keep clients away from the poll.

- At most `MOST_CONNECTIONS` are open. A newcomer is never turned away for that: the least useful
  connection makes room, so stalled ones cannot lock the control system out.
- Every wait for a client has a deadline, which trickling bytes does not extend.
- Whatever the clients ask, the thread rests for three quarters of the time: see `Pace`.
"""

import asyncio
import contextlib
import errno
import ipaddress
import logging
import socket
import ssl
import threading
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field

from foulwatch.errors import FoulwatchError
from foulwatch.site.serve import Address, Network

MOST_CONNECTIONS = 32
REQUEST_S = 10.0  # for a request to arrive whole, and for a TLS handshake
REPLY_S = 30.0  # for a client to take a reply

_WAITING = 512  # connections that the kernel holds until they are accepted
_BUFFER = 16_384
_WARNING_SPACING = 600.0
# Shorter than Python's switch interval of 5 ms would gain nothing.
_SLICE_S, _REST = 0.005, 3

_log = logging.getLogger(__name__)


class Pace:
    """Python runs one thread at a time, so a busy server would slow the poll. A thread that calls
    this between pieces of work sleeps for three times the CPU time that they took."""

    def __init__(self) -> None:
        self._rested = threading.local()

    def __call__(self) -> None:
        used = time.thread_time() - getattr(self._rested, "at", 0.0)
        if used > _SLICE_S:
            time.sleep(min(_REST * used, 1.0))
            self._rested.at = time.thread_time()


pace = Pace()


@dataclass(eq=False)
class Client:
    peer: str
    reader: asyncio.StreamReader = field(default_factory=lambda: asyncio.StreamReader(_BUFFER))
    writer: asyncio.StreamWriter = field(init=False)
    is_proven: bool = False  # it has made a proper request
    active_at: float = field(default_factory=time.monotonic)

    async def send(self, data: bytes) -> None:
        self.active_at = time.monotonic()
        self.writer.write(data)
        async with asyncio.timeout(REPLY_S):
            await self.writer.drain()
        pace()
        await asyncio.sleep(0)  # requests that are buffered must not keep other clients waiting


def bind(key: str, address: Address) -> socket.socket:
    """`key` is the site file's, for the message."""
    try:
        family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        place = socket.getaddrinfo(*address, family, flags=socket.AI_NUMERICHOST)[0][4]
        return socket.create_server(place, family=family, backlog=_WAITING)
    except OSError as error:
        problems = {
            errno.EADDRINUSE: f"the port is in use; stop the program that has it (`ss -ltnp sport "
            f"= {address.port}` names it), or choose another port",
            errno.EADDRNOTAVAIL: "this machine has no such address; use one that `ip address` "
            "lists, or 0.0.0.0 for all of them",
            errno.EACCES: "a port under 1024 needs a privilege; choose a higher one, or grant "
            "the service CAP_NET_BIND_SERVICE",
        }
        problem = problems.get(error.errno or 0, f"{error.strerror}; choose another address")
        raise FoulwatchError(f"{key}: cannot listen on {address}: {problem}") from None


class Listener:
    """Runs `talk` for each client, between `open` and `close`. It can be opened again."""

    def __init__(
        self,
        key: str,
        address: Address,
        talk: Callable[[Client], Awaitable[None]],
        *,
        allow: Sequence[Network] = (),
        tls: Callable[[], ssl.SSLContext] | None = None,
    ) -> None:
        self.key, self.address = key, address
        self._talk, self._allow, self._tls = talk, allow, tls
        self._clients: dict[Client, asyncio.Task[None]] = {}
        self._warned_at: dict[str, float] = {}
        self._thread: threading.Thread | None = None

    def open(self) -> None:
        port = bind(self.key, self.address)
        port.setblocking(False)
        self._loop = asyncio.new_event_loop()
        self._accepting = self._loop.create_task(self._accept(port))
        self._thread = threading.Thread(target=self._run, args=[port], name=self.key, daemon=True)
        self._thread.start()

    def close(self) -> None:
        if self._thread:
            with contextlib.suppress(RuntimeError):  # the thread has died, and closed its loop
                self._loop.call_soon_threadsafe(self._accepting.cancel)
            self._thread.join(5)
            self._thread = None

    def alive(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    def _run(self, port: socket.socket) -> None:
        with port, contextlib.closing(self._loop) as loop:
            with contextlib.suppress(asyncio.CancelledError):
                loop.run_until_complete(self._accepting)
            if tasks := asyncio.all_tasks(loop):
                for task in tasks:
                    task.cancel()
                loop.run_until_complete(asyncio.wait(tasks))

    async def _accept(self, port: socket.socket) -> None:
        while True:
            try:
                connection, (peer, *_) = await self._loop.sock_accept(port)
            except OSError as error:  # such as too many open files
                self._warn("accept", f"cannot take a connection: {error.strerror}")
                await asyncio.sleep(0.1)
                continue
            if self._allow and not any(ipaddress.ip_address(peer) in n for n in self._allow):
                connection.close()
                self._warn(
                    "allow", f"{peer} was turned away; add it to {self.key}.allow to serve it"
                )
            else:
                self._make_room()
                client = Client(peer)
                self._clients[client] = self._loop.create_task(self._serve(client, connection))
            pace()
            await asyncio.sleep(0)

    def _make_room(self) -> None:
        """Closes one of the peer that has most: one that never asked, or else the longest idle."""
        if len(self._clients) >= MOST_CONNECTIONS:
            held = Counter(client.peer for client in self._clients)
            worst = min(self._clients, key=lambda c: (-held[c.peer], c.is_proven, c.active_at))
            self._clients.pop(worst).cancel()
            self._warn("full", f"over {MOST_CONNECTIONS} connections; closing some of {worst.peer}")

    async def _serve(self, client: Client, connection: socket.socket) -> None:
        protocol, transport = asyncio.StreamReaderProtocol(client.reader), None
        try:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            transport, _ = await self._loop.connect_accepted_socket(
                lambda: protocol,
                connection,
                ssl=self._tls() if self._tls else None,
                ssl_handshake_timeout=REQUEST_S if self._tls else None,
            )
            # So `send` returns only once all is with the kernel, and an abort loses nothing.
            transport.set_write_buffer_limits(1, 0)
            client.writer = asyncio.StreamWriter(transport, protocol, client.reader, self._loop)
            await self._talk(client)
            client.writer.close()
            async with asyncio.timeout(REQUEST_S):
                await client.writer.wait_closed()
        except (OSError, EOFError):  # it left, stalled or spoke no TLS
            pass
        except Exception as error:  # noqa: BLE001 (a fault in one reply must not end the server)
            self._warn("fault", f"a request failed: {error!r}")
        finally:
            self._clients.pop(client, None)
            if transport:
                transport.abort()

    def _warn(self, kind: str, message: str) -> None:
        """Seldom, so that no client can fill the log."""
        if (now := time.monotonic()) >= self._warned_at.get(kind, now):
            self._warned_at[kind] = now + _WARNING_SPACING
            _log.warning("%s: %s", self.key, message)
