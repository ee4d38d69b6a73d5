"""One Sample per exchanger per poll, whatever the devices do.

Each endpoint's thread posts its readings under the tick in which it finished. An exchanger's
sample is made as soon as all its devices have posted, and at the latest when the tick ends.
A reading goes into one tick only: none is ever held over.
"""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from foulwatch.errors import InputError
from foulwatch.records import Sample
from foulwatch.site import Site
from foulwatch.sources.modbus.bus import Bus
from foulwatch.sources.modbus.decode import Decoder, explain
from foulwatch.sources.modbus.plan import Point, Span, group_by_endpoint, live_points
from foulwatch.sources.modbus.unit import Readings, Unit
from foulwatch.sources.schedule import Schedule
from foulwatch.sources.tags import Feed, Tag, TagReadings, live_tags

log = logging.getLogger(__name__)

MAX_SKEW = 5.0  # s between the readings of one sample
_MAX_BACKLOG = 120  # ticks kept for a caller that is held up
_REPEAT_WARNING = 3600.0


@dataclass(slots=True)
class _Posts:
    """What the devices gave in one tick, by device."""

    registers: dict[str, Readings] = field(default_factory=dict)
    tags: dict[str, tuple[float, TagReadings]] = field(default_factory=dict)  # and when

    def __contains__(self, device: str) -> bool:
        return device in self.registers or device in self.tags


def open_feeds(
    site: Site, tags: Iterable[Tag], post: Callable[[str, float, TagReadings], None], role: str = ""
) -> dict[str, Feed]:
    """By device, not yet started. Each kind is imported only for a site that has it.

    `role` keeps another program's client id apart from the daemon's.
    """
    by_device: dict[str, list[Tag]] = defaultdict(list)
    for tag in tags:
        by_device[tag.device].append(tag)
    feeds: dict[str, Feed] = {}
    for name, own in by_device.items():
        try:
            if server := site.devices[name].opcua:
                from foulwatch.sources.opcua.feed import NodeFeed

                feeds[name] = NodeFeed(name, server, own, post)
            elif broker := site.devices[name].mqtt:
                from foulwatch.sources.mqtt import TopicFeed, client_id

                feeds[name] = TopicFeed(name, broker, client_id(site, name) + role, own, post)
        except InputError as error:
            raise InputError(f"devices.{name}: {error}") from None
    return feeds


class Poller:
    def __init__(self, site: Site) -> None:
        points = live_points(site)
        spans: dict[str, list[Span]] = defaultdict(list)
        self._points: dict[str, list[tuple[Point, Decoder]]] = {n: [] for n in site.exchangers}
        for point in points:
            spans[point.device].append(point.span)
            self._points[point.exchanger].append((point, Decoder(point.signal)))
        tags = live_tags(site)
        self._tags: dict[str, list[Tag]] = {name: [] for name in site.exchangers}
        for tag in tags:
            self._tags[tag.exchanger].append(tag)
        self._devices = {name: {p.device for p, _ in own} for name, own in self._points.items()}
        self._feeds = open_feeds(site, tags, self._post_tags)
        self._buses = [Bus(group, spans, self._post) for group in group_by_endpoint(site, points)]
        self._threads: list[Bus | Feed] = [*self._buses, *self._feeds.values()]
        self._units: dict[str, Unit | Feed] = {u.name: u for bus in self._buses for u in bus.units}
        self._units |= self._feeds
        self._schedule = Schedule(time.monotonic(), site.poll)
        self._changed = threading.Condition()
        self._posts: dict[int, _Posts] = {}
        self._stopped = False
        self._tick = 0
        self._waiting = list(self._points)  # the exchangers that lack their sample of that tick
        self._missed_polls = 0
        self._warned: dict[tuple[str, str, str], float] = {}

    def start(self) -> None:
        self._schedule = Schedule(time.monotonic(), self._schedule.period)
        for thread in self._threads:
            thread.start(self._schedule)

    def stop(self) -> None:
        with self._changed:
            self._stopped = True
            self._changed.notify_all()
        for thread in self._threads:
            thread.stop()
        deadline = time.monotonic() + 2
        for thread in self._threads:
            thread.join(deadline - time.monotonic())

    def alive(self) -> bool:
        """Whether every endpoint's loop goes round. An outage in the plant does not stop them."""
        return all(thread.alive() for thread in self._threads)

    def health(self) -> dict[str, Any]:
        devices = {
            name: {"state": unit.state, "errors": unit.errors, "last_error": unit.last_error}
            for name, unit in self._units.items()
        }
        return {
            "devices": devices,
            "poll_errors": sum(unit.errors for unit in self._units.values()),
            "missed_polls": self._missed_polls,
            "late_replies": sum(bus.link.late_replies for bus in self._buses),
        }

    def samples(self, timeout: float) -> list[tuple[str, Sample]]:
        """The samples that are ready, oldest first; none if `timeout` passes. One caller only."""
        deadline = time.monotonic() + timeout
        with self._changed:
            while not (ready := self._take_ready()) and not self._stopped:
                now = time.monotonic()
                if now >= deadline:
                    break
                self._changed.wait(min(deadline, self._schedule.time_of(self._tick + 1)) - now)
        clock_offset = time.time() - time.monotonic()
        return [(name, self._sample(name, at, clock_offset, posts)) for name, at, posts in ready]

    def _post(self, readings: dict[str, Readings]) -> None:
        with self._changed:
            self._current_posts().registers.update(readings)

    def _post_tags(self, device: str, asked: float, readings: TagReadings) -> None:
        with self._changed:
            self._current_posts().tags[device] = asked, readings

    def _current_posts(self) -> _Posts:
        """For a thread that holds the lock, and is about to add to them."""
        tick = self._schedule.tick_at(time.monotonic())
        posts = self._posts.setdefault(tick, _Posts())
        while (oldest := next(iter(self._posts))) < tick - _MAX_BACKLOG:
            del self._posts[oldest]
        self._changed.notify()
        return posts

    def _is_complete(self, exchanger: str, posts: _Posts) -> bool:
        """A feed that is down posts nothing, and is not waited for."""
        return self._devices[exchanger] <= posts.registers.keys() and all(
            tag.device in posts.tags or self._feeds[tag.device].fault
            for tag in self._tags[exchanger]
        )

    def _take_ready(self) -> list[tuple[str, float, _Posts]]:
        current = self._schedule.tick_at(time.monotonic())
        if (dropped := current - _MAX_BACKLOG - self._tick) > 0:
            self._missed_polls += dropped
            self._tick, self._waiting = self._tick + dropped, list(self._points)
        ready: list[tuple[str, float, _Posts]] = []
        while self._tick <= current and not self._stopped:
            posts, at = self._posts.get(self._tick, _Posts()), self._schedule.time_of(self._tick)
            waiting, self._waiting = self._waiting, []
            for name in waiting:
                if self._tick < current or self._is_complete(name, posts):
                    ready.append((name, at, posts))
                else:
                    self._waiting.append(name)
            if self._waiting:
                break
            self._missed_polls += any(
                name not in posts and not unit.fault for name, unit in self._units.items()
            )
            self._posts.pop(self._tick, None)
            self._tick, self._waiting = self._tick + 1, list(self._points)
        return ready

    def _sample(self, exchanger: str, at: float, clock_offset: float, posts: _Posts) -> Sample:
        sample = Sample(round(at + clock_offset, 3), {}, monotonic=at)
        asked = {}
        for point, decode in self._points[exchanger]:
            reading = posts.registers.get(point.device, {}).get(point.span)
            if reading is None:
                sample.faults[point.name] = self._units[point.device].fault or "late"
            elif isinstance(data := reading[1], str):
                sample.faults[point.name] = data
            elif isinstance(value := decode(data), str):
                sample.faults[point.name] = value
                self._warn(point, point.span, value, explain(value, point.signal, data))
            else:
                sample.values[point.name] = point.signal.unit.to_si(value)
                asked[point.name] = reading[0]
        for tag in self._tags[exchanger]:
            if (post := posts.tags.get(tag.device)) is None:
                sample.faults[tag.name] = self._units[tag.device].fault or "late"
            elif (found := post[1][exchanger, tag.name]).fault:
                sample.faults[tag.name] = found.fault
                if not found.is_awaited:
                    self._warn(tag, tag.signal.tag, found.fault, found.explanation)
            else:
                sample.values[tag.name] = tag.signal.unit.to_si(found.value)
                asked[tag.name] = post[0]
        newest = max(asked.values(), default=0.0)
        for name, moment in asked.items():
            if newest - moment > MAX_SKEW:
                del sample.values[name]
                sample.faults[name] = "stale"
        return sample

    def _warn(self, point: Point | Tag, place: object, fault: str, explanation: str) -> None:
        key, now = (point.exchanger, point.name, fault), time.monotonic()
        if now >= self._warned.get(key, now):
            self._warned[key] = now + _REPEAT_WARNING
            where = f"{point.exchanger} {point.name}: device {point.device}, {place}"
            log.warning("%s: %s", where, explanation)
