"""One OPC UA server's thread: one read of all its nodes at every tick, and a new session when one
fails.

It reads, and does not subscribe: an answer shows that the server is there, where the silence of a
subscription could be a steady value as well as a lost one.
"""

import asyncio
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime

from asyncua import ua
from asyncua.ua.object_ids import ObjectIds

from foulwatch.errors import FoulwatchError
from foulwatch.sinks.link import Journal
from foulwatch.site.tags import OpcUaServer
from foulwatch.sources.opcua.session import (
    ServerError,
    Session,
    connect,
    make_client,
    numbered,
    value_of,
)
from foulwatch.sources.opcua.values import Judge
from foulwatch.sources.schedule import Schedule
from foulwatch.sources.tags import Post, Tag

_FIRST_RETRY, _LAST_RETRY = 0.25, 5.0  # s
_LOGIN_RETRY = 60.0  # s, as a server may lock an account that is tried often
_STALL = 600.0  # s; longer than any name look-up, handshake and read together
_CLOCK = numbered(ObjectIds.Server_ServerStatus_CurrentTime)
_STATE = numbered(ObjectIds.Server_ServerStatus_State)


class NodeFeed:
    def __init__(self, name: str, server: OpcUaServer, tags: Sequence[Tag], post: Post) -> None:
        make_client(server)  # so that a file that does not load is refused at once
        self.tags, self._name, self._server, self._post = tags, name, server, post
        self.errors = 0
        self.last_error: str | None = None
        self.fault: str | None = "no_link"
        self._judge = Judge(tags, server.max_age)
        self._journal = Journal(f"device {name} at {server.url}")
        self._has_refusals = self._is_stopping = False
        self._due_at = self._pause = 0.0
        self._thread: threading.Thread | None = None
        self._task: asyncio.Task[None] | None = None

    @property
    def state(self) -> str:
        return self.fault or ("refused" if self._has_refusals else "ok")

    def start(self, schedule: Schedule) -> None:
        self._due_at = time.monotonic()
        self._thread = threading.Thread(
            target=lambda: asyncio.run(self._run(schedule)), name=self._server.url, daemon=True
        )
        self._thread.start()

    def stop(self) -> None:
        self._is_stopping = True
        if task := self._task:
            with suppress(RuntimeError):  # its loop has ended
                task.get_loop().call_soon_threadsafe(task.cancel)

    def join(self, timeout: float) -> None:
        if self._thread:
            self._thread.join(timeout)

    def alive(self) -> bool:
        running = self._thread is not None and self._thread.is_alive()
        return running and time.monotonic() - self._due_at < _STALL

    async def _run(self, schedule: Schedule) -> None:
        self._task = asyncio.current_task()
        while not self._is_stopping:
            # asyncua cancels a request whose connection ends, so only our own flag means stop.
            with suppress(asyncio.CancelledError):
                await self._sleep(self._pause)
                self._pause = min(2 * self._pause or _FIRST_RETRY, _LAST_RETRY)
                await self._serve_once(schedule)
            self.fault = self.fault or "no_link"

    async def _serve_once(self, schedule: Schedule) -> None:
        try:
            async with connect(self._server) as session:
                try:
                    await self._poll(session, schedule)
                except ServerError as error:  # told now, as the farewell takes time
                    self._fail(error)
        except FoulwatchError as error:
            self._fail(error)

    def _fail(self, error: FoulwatchError) -> None:
        self.fault = error.fault if isinstance(error, ServerError) else "no_link"
        self.errors, self.last_error = self.errors + 1, str(error)
        self._journal.failed(f"{error}; retrying")
        if isinstance(error, ServerError) and error.is_login:
            self._pause = _LOGIN_RETRY

    async def _poll(self, session: Session, schedule: Schedule) -> None:
        texts = dict.fromkeys(tag.signal.node or "" for tag in self.tags)
        nodes = {text: node for text in texts if (node := session.resolve(text)) is not None}
        wanted = [_CLOCK, _STATE, *nodes.values()]
        while not self._is_stopping:
            asked = time.monotonic()
            clock, state, *values = await session.read(wanted, min(schedule.period, 1.0))
            if value_of(state) not in (None, ua.ServerState.Running):
                raise ServerError("it says that it is not running; see its log", "refused")
            if not isinstance(server_time := value_of(clock), datetime):
                server_time = datetime.now(UTC)
            readings = self._judge(dict(zip(nodes, values, strict=True)), server_time, asked)
            refused = [tag for tag in self.tags if readings[tag.key].fault == "refused"]
            self._has_refusals = bool(refused)
            if refused:
                self.errors += 1
                self.last_error = (
                    f"{refused[0].signal.node}: {readings[refused[0].key].explanation}"
                )
            self._post(self._name, asked, readings)
            self.fault, self._pause = None, _FIRST_RETRY
            self._journal.connected()
            await self._sleep(schedule.next_after(asked) - time.monotonic())

    async def _sleep(self, seconds: float) -> None:
        self._due_at = time.monotonic() + seconds
        await asyncio.sleep(seconds)
