"""A thread that keeps one channel connected to the broker for ever."""

import contextlib
import logging
import os
import threading
import time
from collections.abc import Callable
from typing import Protocol

from foulwatch.errors import FoulwatchError
from foulwatch.sinks.connection import Connection, Message, connect
from foulwatch.site.mqtt import Broker

log = logging.getLogger(__name__)

_FIRST_RETRY_SECONDS, _LAST_RETRY_SECONDS = 0.1, 3.0
_STEADY_SECONDS = 10.0
_FAREWELL_SECONDS = 3.0
_STUCK_SECONDS = 300.0  # longer than any name look-up and handshake


class RedialError(FoulwatchError):
    """The channel wants a new connection at once; the broker is not at fault."""


class Waker:
    """Lets any thread wake the one that waits on the broker's socket, or tell it to stop."""

    def __init__(self) -> None:
        self.stopping = threading.Event()
        reader, writer = os.pipe()
        self._reader, self._writer = os.fdopen(reader, "rb", 0), os.fdopen(writer, "wb", 0)
        self._lock = threading.Lock()
        self._woken = False

    def wake(self) -> None:
        with self._lock:
            if not self._woken and not self._writer.closed:
                self._woken = True
                self._writer.write(b"!")

    def wait(self, connection: Connection, seconds: float) -> bool:
        """Serves the connection until there is traffic or a wake; tells whether it was woken."""
        connection.turn(0 if connection.inbox else seconds, self._reader.fileno())
        with self._lock:
            woken, self._woken = self._woken, False
            if woken:
                self._reader.read(1)
        return woken

    def close(self) -> None:
        with self._lock:
            self._reader.close()
            self._writer.close()


class Channel(Protocol):
    def will(self) -> Message | None:
        """Asked anew for each attempt to connect."""

    def serve(self, connection: Connection, waker: Waker) -> None:
        """Works until the waker says stop, then takes its leave. Raises if the connection ends."""


class Link:
    """`on_accept` is called for each connection that the broker accepts, a trial one too."""

    def __init__(
        self,
        name: str,
        settings: Broker,
        client_id: str,
        channel: Channel,
        on_accept: Callable[[], None] = lambda: None,
    ) -> None:
        self.waker = Waker()
        self.error: str | None = None
        self.connects = self.failures = 0
        self.restarts = 0
        self._name, self._settings, self._client_id = name, settings, client_id
        self._channel, self._on_accept = channel, on_accept
        self._connection: Connection | None = None
        self._thread: threading.Thread | None = None
        self._tried_at = time.monotonic()
        self._try_mqtt5 = True
        self._journal = Journal(f"{name} {settings.address}")

    @property
    def connected(self) -> bool:
        return self._connection is not None

    def start(self) -> None:
        self._thread = threading.Thread(target=self._run, name=self._name, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self.waker.stopping.set()
        self.waker.wake()
        if self._thread:
            self._thread.join(_FAREWELL_SECONDS if self.connected else 0.2)
            if connection := self._connection:
                connection.interrupt()
                self._thread.join(_FAREWELL_SECONDS)
        # A thread that is still dialling sees `stopping` before it would use the waker.
        if not self.connected:
            self.waker.close()

    def supervise(self) -> None:
        if self._thread and not self._thread.is_alive() and not self.waker.stopping.is_set():
            self.restarts += 1
            self.start()

    def alive(self) -> bool:
        """Whether the thread makes progress. Retrying a dead broker is progress."""
        connection = self._connection
        moved_at = connection.turned_at if connection else self._tried_at
        running = self._thread is not None and self._thread.is_alive()
        return running and time.monotonic() - moved_at < _STUCK_SECONDS

    def _run(self) -> None:
        try:
            self._keep_connected()
        except Exception as error:  # noqa: BLE001
            self.error = f"internal error: {type(error).__name__}"
            self._journal.failed("failed, and is being restarted", trace=True)

    def _keep_connected(self) -> None:
        pause = 0.0
        while not self.waker.stopping.wait(pause):
            began = self._tried_at = time.monotonic()
            try:
                self._serve_once()
            except RedialError:
                pause = 0.0
            except FoulwatchError as error:
                if time.monotonic() - began > _STEADY_SECONDS:
                    pause = 0.0
                pause = min(2 * pause or _FIRST_RETRY_SECONDS, _LAST_RETRY_SECONDS)
                self.error, self.failures = str(error), self.failures + 1
                if not self.waker.stopping.is_set():
                    self._journal.failed(f"{error}; retrying")

    def _serve_once(self) -> None:
        # Only a broker known to lack MQTT 5 is not asked; after a failure it may be another.
        try_mqtt5, self._try_mqtt5 = self._try_mqtt5, True
        connection = connect(
            self._settings,
            self._client_id,
            self._channel.will,
            try_mqtt5=try_mqtt5,
            on_accept=self._on_accept,
        )
        self._try_mqtt5 = connection.mqtt5
        with contextlib.closing(connection):
            self._connection = connection
            try:
                if not self.waker.stopping.is_set():
                    self.connects, self.error = self.connects + 1, None
                    self._journal.connected()
                    self._channel.serve(connection, self.waker)
            finally:
                self._tried_at = time.monotonic()
                self._connection = None


class Journal:
    """One line when the link is lost and one when it is back, and few more if it flaps."""

    def __init__(self, subject: str) -> None:
        self._subject = subject
        self._last: str | None = None
        self._failed_at: dict[str, float] = {}

    def connected(self) -> None:
        self._write(logging.INFO, "connected")

    def failed(self, text: str, *, trace: bool = False) -> None:
        now = time.monotonic()
        self._failed_at = {old: at for old, at in self._failed_at.items() if now - at < 60}
        if text not in self._failed_at:
            self._failed_at[text] = now
            self._write(logging.ERROR if trace else logging.WARNING, text, trace=trace)

    def _write(self, level: int, text: str, *, trace: bool = False) -> None:
        if text != self._last:
            self._last = text
            log.log(level, "%s: %s", self._subject, text, exc_info=trace)
