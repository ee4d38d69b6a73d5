"""One endpoint's thread: its units in turn at every tick, and the silent ones in between."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterable, Mapping

from foulwatch.site.devices import Device
from foulwatch.sources.modbus.link import Link, NoLinkError
from foulwatch.sources.modbus.plan import Span
from foulwatch.sources.modbus.unit import Readings, Unit
from foulwatch.sources.schedule import Schedule

log = logging.getLogger(__name__)

_STALL = 60.0  # s beyond its own time-outs, which leaves room for a slow name look-up
_REST = 10  # times as long as a retry has held the others up, before the next
_LONGEST_REST = 60.0  # s


class Bus:
    def __init__(
        self,
        devices: Mapping[str, Device],
        spans: Mapping[str, Iterable[Span]],
        post: Callable[[dict[str, Readings]], None],
    ) -> None:
        self._stop = threading.Event()
        self._post = post
        self._thread: threading.Thread | None = None
        self._wake_at = self._rest_until = 0.0
        self._longest_wait = max(
            d.timeout + d.connect_pause + d.request_pause for d in devices.values()
        )
        self.link = Link(next(iter(devices.values())), self._stop)
        self.units = [Unit(name, d, spans[name], self.link) for name, d in devices.items()]

    def start(self, schedule: Schedule) -> None:
        name = f"modbus {self.units[0].device.endpoint}"
        self._thread = threading.Thread(target=self._run, args=[schedule], name=name, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stop.set()

    def join(self, timeout: float) -> None:
        if self._thread:
            self._thread.join(timeout)

    def alive(self) -> bool:
        idle = time.monotonic() - max(self._wake_at, self.link.last_active)
        return bool(self._thread and self._thread.is_alive() and idle < self._longest_wait + _STALL)

    def _run(self, schedule: Schedule) -> None:
        next_poll = schedule.start
        try:
            while not self._stop.is_set():
                if (now := time.monotonic()) >= next_poll:
                    next_poll = schedule.next_after(now)
                    self._poll()
                self._retry(next_poll)
                self._wake_at = min([next_poll, *map(self._retry_at, self.units)])
                self._stop.wait(self._wake_at - time.monotonic())
        except Exception:
            log.exception("polling of %s has failed", self.units[0].device.endpoint)
        finally:
            self.link.close()

    def _poll(self) -> None:
        readings: dict[str, Readings] = {unit.name: {} for unit in self.units}
        held_up = self.link.held_up
        try:
            for unit in self.units:
                readings[unit.name] = unit.poll()
        except NoLinkError as error:
            self._lose_link(error)
        self._post(readings)
        if (delay := self.link.held_up - held_up) > 0:
            self._rest_until = time.monotonic() + min(_REST * delay, _LONGEST_REST)

    def _retry_at(self, unit: Unit) -> float:
        """A gateway holds its line for a silent unit however soon we give up, so it is spared."""
        if not unit.silent:
            return math.inf
        if not any(other.answering for other in self.units if other is not unit):
            return unit.retry_at
        return math.inf if self.link.backlog else max(unit.retry_at, self._rest_until)

    def _retry(self, next_poll: float) -> None:
        """One unit at a time, so that several dead ones never add up to a missed poll."""
        now = time.monotonic()
        due = [unit for unit in self.units if self._retry_at(unit) <= now]
        if not due or self._stop.is_set():
            return
        in_use = any(unit.answering for unit in self.units)
        if not in_use:
            self.link.close_if_deaf()
        try:
            min(due, key=lambda unit: unit.retry_at).retry(next_poll - now if in_use else math.inf)
        except NoLinkError as error:
            self._lose_link(error)

    def _lose_link(self, error: NoLinkError) -> None:
        for unit in self.units:
            unit.lose_link(error)
