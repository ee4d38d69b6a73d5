"""Signals from MQTT topics: each poll takes the newest message, while that is young enough.

A message is as old as its own time stamp says, or else as the time since it came. One that the
broker had in store has no known age without a stamp, and is not taken.
"""

import json
import math
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

from foulwatch.errors import InputError
from foulwatch.sinks.connection import BrokerError, Connection, Message
from foulwatch.sinks.credentials import check_credentials
from foulwatch.sinks.link import Link, Waker
from foulwatch.site import Site
from foulwatch.site.tags import SourceBroker, json_steps
from foulwatch.sources.schedule import Schedule
from foulwatch.sources.tags import Post, Tag, TagReading, in_words

_CLOCK_SLACK = 5.0  # s by which a stamp may lie ahead, and its clock still be believed
_LATEST_STAMP = 1e11  # s since 1970; a larger number counts ms, µs or ns
_ABSENT = object()


def client_id(site: Site, device: str) -> str:
    """Raises InputError for an id that is in use, as the two clients would throw each other out."""
    brokers = {name: own.mqtt for name, own in site.devices.items() if own.mqtt}
    ours = brokers.pop(device)
    for other in filter(None, (site.mqtt, *brokers.values())):
        if ours.client_id and (other.address, other.client_id) == (ours.address, ours.client_id):
            raise InputError("another connection has this mqtt.client_id; give each its own")
    return ours.client_id or f"foulwatch-{site.site}-in-{device}"


class _Held(NamedTuple):
    reading: TagReading
    payload: bytes
    made_at: float | None  # on the monotonic clock; None if nothing tells
    stamp: float | None = None


class _Subscription:
    """One tag, and the newest message that held it."""

    def __init__(self, tag: Tag, max_age: float) -> None:
        signal = tag.signal
        self.tag, self._max_age = tag, signal.max_age or max_age
        self._path = json_steps(signal.path) if signal.path else ()
        self._time_path = json_steps(signal.time_path) if signal.time_path else ()
        self._held: _Held | None = None
        self._lacks_path = self.is_refused = False

    def take(self, message: Message, document: object, now: float) -> None:
        raw, held = _follow(document, self._path), self._held
        if raw is _ABSENT and isinstance(document, dict | list):
            self._lacks_path = True  # no fault yet: some publishers send only what has changed
            return
        if held and held.payload == message.payload and (message.retain or held.stamp):
            return  # the same message again, as after each new connection
        reading = self.tag.read(None if raw is _ABSENT else raw)
        if not self._path and isinstance(raw, dict | list):
            reading = _unreadable("the message is JSON; add path, which leads to the value")
        elif raw is _ABSENT and document != "":
            reading = _unreadable("the message is no JSON object; remove path, or check its source")
        made_at, stamp = None if message.retain else now, None
        if self._time_path and not reading.fault:
            if (stamp := _stamp(_follow(document, self._time_path))) is None:
                reading = _unreadable(
                    "time_path leads to no time; it takes a number since 1970, "
                    "or ISO 8601 with a zone"
                )
            elif (age := time.time() - stamp) > -_CLOCK_SLACK:
                made_at = now - max(age, 0)
                if held and held.stamp and held.made_at and stamp < held.stamp <= time.time():
                    return  # a publisher's backlog, sent behind its live values
        self._held = _Held(reading, message.payload, made_at, stamp)

    def reading(self, now: float, listened: float) -> TagReading:
        held, is_early = self._held, listened < min(self._max_age, 3600)
        if self.is_refused:
            explanation = "the broker refuses this topic; check its access rules"
            return TagReading(fault="refused", explanation=explanation)
        if held is None:
            cause, fix = "no message has come", "check the topic, and the broker's access rules"
            if self._lacks_path:
                cause, fix = "no message has held this path", "compare path with a message"
            explanation = f"{cause} in {in_words(listened)}; {fix}"
            return TagReading(fault="no_message", explanation=explanation, is_awaited=is_early)
        age = None if held.made_at is None else now - held.made_at
        if held.reading.fault or (math.inf if age is None else age) <= self._max_age:
            return held.reading._replace(age=age)
        if age is None:
            explanation = (
                f"only a retained message of unknown age has come in {in_words(listened)}; check "
                "its publisher, or add time_path, or max_age: off if it is sent only on a change"
            )
        else:
            clocks = " and its clock" if held.stamp else ""
            explanation = (
                f"its newest value is {in_words(age)} old; "
                f"check its publisher{clocks}, or raise max_age"
            )
        return TagReading(0.0, "too_old", explanation, age, is_early)

    def lose_link(self) -> None:
        """A value that never ages is right only while every change is seen."""
        if self._max_age == math.inf:
            self._held = None


class TopicFeed:
    def __init__(
        self, name: str, broker: SourceBroker, identity: str, tags: Sequence[Tag], post: Post
    ) -> None:
        check_credentials(broker)
        self.tags, self._name, self._post = tags, name, post
        self._topics: dict[str, list[_Subscription]] = defaultdict(list)
        for tag in tags:
            self._topics[tag.signal.topic or ""].append(_Subscription(tag, broker.max_age))
        self._subscriptions = [one for own in self._topics.values() for one in own]
        self._settings = f"device {name} at", broker, identity
        self._link: Link | None = None
        self._is_listening = False

    @property
    def fault(self) -> str | None:
        return None if self._is_listening else "no_link"

    @property
    def state(self) -> str:
        return self.fault or ("refused" if any(s.is_refused for s in self._subscriptions) else "ok")

    @property
    def errors(self) -> int:
        return self._link.failures if self._link else 0

    @property
    def last_error(self) -> str | None:
        if refused := [topic for topic, own in self._topics.items() if own[0].is_refused]:
            return f"the broker refuses the topic {refused[0]}"
        return self._link.error if self._link else None

    def start(self, schedule: Schedule) -> None:
        self._schedule = schedule
        self._link = Link(*self._settings, self)
        self._link.start()

    def stop(self) -> None:
        if self._link:
            self._link.waker.stopping.set()
            self._link.waker.wake()

    def join(self, timeout: float) -> None:
        if self._link:
            self._link.stop()

    def alive(self) -> bool:
        if self._link:
            self._link.supervise()
        return bool(self._link and self._link.alive())

    def will(self) -> None:
        """It publishes nothing."""

    def serve(self, connection: Connection, waker: Waker) -> None:
        try:
            self._subscribe(connection)
            since = next_poll = time.monotonic()
            while not waker.stopping.is_set():
                while connection.inbox:
                    self._take(connection.inbox.popleft())
                if (now := time.monotonic()) >= next_poll:
                    next_poll = self._schedule.next_after(now)
                    found = {s.tag.key: s.reading(now, now - since) for s in self._subscriptions}
                    self._post(self._name, now, found)
                    self._is_listening = True
                waker.wait(connection, max(next_poll - time.monotonic(), 0))
            with suppress(BrokerError):
                connection.disconnect()
        finally:
            self._is_listening = False
            for subscription in self._subscriptions:
                subscription.lose_link()

    def _subscribe(self, connection: Connection) -> None:
        """One at a time, as some brokers take few in a request, and to learn which are refused."""
        for topic, subscriptions in self._topics.items():
            granted = connection.subscribe(topic, retain_as_published=False)
            for subscription in subscriptions:
                subscription.is_refused = not granted
            while connection.inbox:
                self._take(connection.inbox.popleft())

    def _take(self, message: Message) -> None:
        document: object = message.payload.decode("utf-8-sig", "replace").strip(" \t\r\n\0")
        with suppress(ValueError, RecursionError):
            document = json.loads(str(document))
        for subscription in self._topics.get(message.topic, ()):
            subscription.take(message, document, time.monotonic())


def _unreadable(explanation: str) -> TagReading:
    return TagReading(fault="unreadable", explanation=explanation)


def _follow(document: object, steps: Sequence[str]) -> object:
    for step in steps:
        if isinstance(document, dict):
            document = document.get(step, _ABSENT)
        elif isinstance(document, list) and step.isdecimal() and int(step) < len(document):
            document = document[int(step)]
        else:
            return _ABSENT
    return document


def _stamp(raw: object) -> float | None:
    """Seconds since 1970. A time without a zone could be hours off, so it is none."""
    if isinstance(raw, bool) or not isinstance(raw, int | float | str):
        return None
    with suppress(ValueError, OverflowError):
        seconds = float(raw)
        scaled = (seconds / per_second for per_second in (1, 1e3, 1e6, 1e9))
        return next((stamp for stamp in scaled if 0 < stamp < _LATEST_STAMP), None)
    with suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(str(raw))
        return moment.timestamp() if moment.tzinfo else None
    return None
