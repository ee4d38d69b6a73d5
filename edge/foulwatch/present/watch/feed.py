"""A subscription that outlasts the broker's outages."""

import contextlib
import os
import queue
import threading
from collections.abc import Iterator
from typing import Self

from foulwatch.errors import FoulwatchError
from foulwatch.sinks.connection import BrokerError, Connection, Message
from foulwatch.sinks.credentials import check_credentials
from foulwatch.sinks.link import Link, Waker
from foulwatch.sinks.topics import topic
from foulwatch.site.mqtt import Mqtt

_MAX_WAITING = 20_000


class Feed:
    """`site` may be `+`. It takes each exchanger's newest result; or with `in_order` every
    result, in the order of the events, which a broker keeps only within one subscription."""

    def __init__(self, settings: Mqtt, site: str, *, in_order: bool = False) -> None:
        check_credentials(settings)
        self._address = settings.address
        self._topics = [topic(site, kind) for kind in ("status", "health")]
        self._topics += [topic(site, "+", kind) for kind in ("meta", "state", "event")]
        self._unwanted = ("/state", "/command") if in_order else ()
        if in_order:
            self._topics[2:] = [topic(site, "+", "+")]
        self._waiting: queue.Queue[Message] = queue.Queue(_MAX_WAITING)
        self._subscribed = threading.Event()
        # Never the daemon's client id: the broker would throw the daemon out.
        identity = f"{settings.client_id or 'foulwatch'}-watch-{os.urandom(3).hex()}"
        self._link = Link("MQTT broker", settings, identity, self)

    def __enter__(self) -> Self:
        self._link.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._link.stop()

    def wait_until_subscribed(self, stop: threading.Event) -> None:
        """A first failure is likely a mistake, so it is raised; later ones are retried."""
        while not (self._subscribed.wait(0.05) or stop.is_set()):
            if error := self._link.error:
                raise FoulwatchError(f"broker {self._address}: {error}")

    @property
    def outage(self) -> str | None:
        self._link.supervise()
        error = self._link.error
        return error and f"broker {self._address}: {error}"

    def take(self, seconds: float) -> Iterator[Message]:
        """What has arrived, after waiting at most this long for the first."""
        with contextlib.suppress(queue.Empty):
            yield self._waiting.get(timeout=seconds)
            for _ in range(self._waiting.qsize()):
                yield self._waiting.get_nowait()

    def will(self) -> None:
        return None

    def serve(self, connection: Connection, waker: Waker) -> None:
        if not connection.subscribe(*self._topics):
            raise BrokerError(f"it bars this user from {self._topics[0]} or the topics beside it")
        self._subscribed.set()
        while not waker.stopping.is_set():
            while connection.inbox:
                message = connection.inbox.popleft()
                if not message.topic.endswith(self._unwanted):
                    with contextlib.suppress(queue.Full):
                        self._waiting.put_nowait(message)
            waker.wait(connection, 1.0)
        connection.disconnect()
