"""All the OPC UA and MQTT traffic of `check`: the daemon's own feeds, run for a few seconds."""

import os
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

from foulwatch.commissioning.totals import Watch
from foulwatch.site import Site
from foulwatch.site.signal import TotalSignal
from foulwatch.sources.poller import open_feeds
from foulwatch.sources.schedule import Schedule
from foulwatch.sources.tags import Tag, TagReadings

_PERIOD = 0.2  # s between reads
_ROUNDS = 3  # so that retained messages have come
_LONGEST_DIAL = 150.0  # s; each step of a handshake has its own time-out before that


@dataclass
class Heard:
    """What the servers and brokers gave. A device that was never reached has only a failure."""

    readings: TagReadings = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)  # by device
    watches: dict[tuple[str, str], Watch] = field(default_factory=dict)  # of totalisers


def listen(site: Site, tags: Sequence[Tag], longest: float) -> Heard:
    """It ends when every tag has a verdict and every totaliser a rate, or after `longest` s."""
    heard, lock, start = Heard(), threading.Lock(), time.monotonic()
    rounds = dict.fromkeys((tag.device for tag in tags), 0)
    totals = {tag.key: tag.signal for tag in tags if isinstance(tag.signal, TotalSignal)}

    def post(device: str, asked: float, readings: TagReadings) -> None:
        with lock:
            rounds[device] += 1
            heard.readings |= readings
            for key in readings.keys() & totals.keys():
                if not readings[key].fault:
                    watch = heard.watches.setdefault(key, Watch())
                    watch.add(asked - start, readings[key].value, totals[key].rolls_over_at)

    def is_done() -> bool:
        with lock:
            waited = time.monotonic() - start
            if any(rounds[name] < _ROUNDS and not feed.errors for name, feed in feeds.items()):
                return waited > _LONGEST_DIAL
            return waited > longest or not (
                any(reading.is_awaited for reading in heard.readings.values())
                or any(not watch.rate for watch in heard.watches.values())
            )

    feeds = open_feeds(site, tags, post, role=f"-check-{os.urandom(3).hex()}")
    try:
        for feed in feeds.values():
            feed.start(Schedule(start := time.monotonic(), _PERIOD))
        while not is_done():
            time.sleep(_PERIOD / 4)
    finally:
        for feed in feeds.values():
            feed.stop()
        for feed in feeds.values():
            feed.join(2)
    for name, feed in feeds.items():
        if not rounds[name]:
            heard.failures[name] = feed.last_error or "it does not answer"
    return heard
