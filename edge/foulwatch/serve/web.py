"""The HTTP server: GET and HEAD, a password, and TLS. h11 reads and writes the protocol."""

import asyncio
import base64
import binascii
import contextlib
import hmac
import ipaddress
import logging
import ssl
import time
from collections.abc import Awaitable, Callable
from http import HTTPStatus
from typing import NamedTuple
from urllib.parse import parse_qs

import h11

from foulwatch.errors import InputError
from foulwatch.serve import metrics
from foulwatch.serve.board import Board
from foulwatch.serve.listener import REQUEST_S, Client, Listener, pace
from foulwatch.sinks.credentials import load_certificate, read_password
from foulwatch.site.serve import HttpServer, ServerTls

IDLE_S = 60.0
MOST_REQUEST_BYTES = 16_384
_GUESS_SPACING = 0.5  # s after a wrong password, before that machine's next is looked at
_RENEWAL_SPACING = 3600.0
_CHUNK = 65_536
_HEADERS = (
    ("Cache-Control", "no-store"),
    ("X-Content-Type-Options", "nosniff"),
    ("Referrer-Policy", "no-referrer"),
)
_FOREIGN_NAME = (
    "This server has no password, and answers only to localhost or its address. "
    "Behind a proxy, give serve.http a password_file, or public: true."
)

_log = logging.getLogger(__name__)


class Reply(NamedTuple):
    status: int
    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    headers: tuple[tuple[str, str], ...] = ()


Route = Callable[[dict[str, list[str]]], Awaitable[Reply]]


def plain(status: int, text: str = "", *headers: tuple[str, str]) -> Reply:
    return Reply(status, f"{text or HTTPStatus(status).phrase}\n".encode(), headers=headers)


class Certificate:
    """Read again every hour, so that a renewal needs no restart."""

    def __init__(self, tls: ServerTls) -> None:
        self._tls = tls
        self._context, self._read_at = self._read(), time.monotonic()

    def __call__(self) -> ssl.SSLContext:
        if time.monotonic() > self._read_at + _RENEWAL_SPACING:
            self._read_at = time.monotonic()
            try:
                self._context = self._read()
            except InputError as error:
                _log.warning("the old certificate stays in use: %s", error)
        return self._context

    def _read(self) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        load_certificate(context, self._tls.cert, self._tls.key, "serve.http.tls")
        return context


class Login:
    """HTTP Basic authentication (RFC 7617), which browsers and Prometheus both speak."""

    def __init__(self, username: str, password: str) -> None:
        self._expected = f"{username}:{password}".encode()
        self._barred_until: dict[str, float] = {}

    async def admits(self, peer: str, authorization: bytes) -> bool:
        scheme, _, token = authorization.partition(b" ")
        if scheme.lower() != b"basic":
            return False
        while (wait := self._barred_until.get(peer, 0) - time.monotonic()) > 0:
            await asyncio.sleep(wait)
        with contextlib.suppress(binascii.Error):
            if hmac.compare_digest(base64.b64decode(token), self._expected):
                return True
        now = time.monotonic()
        self._barred_until = {p: until for p, until in self._barred_until.items() if until > now}
        self._barred_until[peer] = now + _GUESS_SPACING
        return False


class Web:
    def __init__(self, settings: HttpServer, board: Board, page: Route) -> None:
        password = read_password(settings, "serve.http")
        self._login = Login(settings.username, password) if password else None
        self._is_private = not (password or settings.public)
        self._board, self._metrics = board, metrics.Metrics(board)
        self._routes: dict[str, Route] = {"/": page, "/metrics": self._scrape}
        tls = Certificate(settings.tls) if settings.tls else None
        self.listener = Listener("serve.http", settings.listen, self._talk, tls=tls)

    async def _talk(self, client: Client) -> None:
        connection = h11.Connection(h11.SERVER)
        while True:
            try:
                if (request := await _receive(client, connection)) is None:
                    return
            except h11.RemoteProtocolError as error:
                await _send(client, connection, plain(error.error_status_hint))
                return
            reply = await self._answer(client, request)
            client.is_proven |= reply.status == HTTPStatus.OK
            await _send(client, connection, reply, head_only=request.method == b"HEAD")
            if connection.states != {h11.CLIENT: h11.DONE, h11.SERVER: h11.DONE}:
                return
            connection.start_next_cycle()

    async def _answer(self, client: Client, request: h11.Request) -> Reply:
        headers = dict(request.headers)
        path, _, query = request.target.decode("latin-1").partition("?")
        if request.method not in (b"GET", b"HEAD"):
            return plain(405, "This server only reads.", ("Allow", "GET, HEAD"))
        if path == "/healthz":  # it names nothing, so a supervisor needs no password
            problems = self._board.problems()
            return plain(503, "\n".join(problems)) if problems else plain(200, "ok")
        if self._is_private and _is_foreign(headers.get(b"host", b"")):
            return plain(403, _FOREIGN_NAME)
        credentials = headers.get(b"authorization", b"")
        if self._login and not await self._login.admits(client.peer, credentials):
            return plain(401, "", ("WWW-Authenticate", 'Basic realm="foulwatch", charset="UTF-8"'))
        route = self._routes.get(path)
        return await route(parse_qs(query)) if route else plain(404)

    async def _scrape(self, _: object) -> Reply:
        return Reply(200, self._metrics.text(), metrics.CONTENT_TYPE)


async def _receive(client: Client, connection: h11.Connection) -> h11.Request | None:
    """The next request's head, or None if the client has left. A body is never read."""
    loop, size = asyncio.get_running_loop(), len(connection.trailing_data[0])
    async with asyncio.timeout(IDLE_S if client.is_proven and not size else REQUEST_S) as deadline:
        while (event := connection.next_event()) is h11.NEED_DATA:
            if size >= MOST_REQUEST_BYTES:
                raise h11.RemoteProtocolError("too large", error_status_hint=431)
            data = await client.reader.read(MOST_REQUEST_BYTES - size)
            if not size:
                deadline.reschedule(loop.time() + REQUEST_S)
            size += len(data)
            connection.receive_data(data)
            pace()
    if not isinstance(event, h11.Request):
        return None
    connection.next_event()  # the end of the request, unless it has a body
    return event


async def _send(
    client: Client, connection: h11.Connection, reply: Reply, *, head_only: bool = False
) -> None:
    headers = [("Content-Type", reply.content_type), ("Content-Length", str(len(reply.body)))]
    if connection.their_state is not h11.DONE:
        headers.append(("Connection", "close"))
    head = h11.Response(
        status_code=reply.status,
        reason=HTTPStatus(reply.status).phrase,
        headers=[*headers, *_HEADERS, *reply.headers],
    )
    data = connection.send(head)
    # In pieces, so that a client that does not read holds no copy of a whole page.
    for start in range(0, 0 if head_only else len(reply.body), _CHUNK):
        await client.send(data + connection.send(h11.Data(reply.body[start : start + _CHUNK])))
        data = b""
    await client.send(data + connection.send(h11.EndOfMessage()))


def _is_foreign(host: bytes) -> bool:
    """Whether the client asked for a name from the public DNS. A web site can point its own name
    at 127.0.0.1, and so read a loopback server through its visitor's browser."""
    name = host.decode("latin-1").lower().partition(":")[0].rstrip(".")
    with contextlib.suppress(ValueError):
        ipaddress.ip_address(name)
        return False
    return "." in name and not name.endswith(".localhost")
