"""One fouling cycle of a sugar-juice heater, told to the daemon through real Modbus polls."""

import time
from collections.abc import Sequence
from typing import Any

from foulwatch.records import Sample
from foulwatch.site import Site
from foulwatch.sources.poller import Poller
from foulwatch_sim import Cleaning, Devices, Plant, Row, sugar_heater

ROW_SECONDS = 1800
_MAX_STRIDE = 4  # rows; with longer strides the monitor would see too little of the stop
_FASTEST_POLL = 0.02
_CYCLES_AFTER_CLEANING = 0.15
_DAYS = 17


def heater() -> Plant:
    """It starts so long ago that its story ends about now."""
    start = (time.time() // 86400 - _DAYS) * 86400
    return sugar_heater(
        sample=ROW_SECONDS,
        cleaning=Cleaning(at=(1.02, 1.02), stop_length=0.04),
        cycles=1,
        tail=_CYCLES_AFTER_CLEANING,
        start_time=start,
    )


class FastForward:
    """A source for the daemon: the real Poller, with each poll stamped with the plant's time.

    The registers move on only once they have been read, so a slow machine misses no part of the
    story. It strides over rows to meet the deadline and, if that is not enough, ends late.
    """

    def __init__(self, site: Site, devices: Devices, rows: Sequence[Row], deadline: float) -> None:
        self._devices, self._rows, self._deadline = devices, rows, deadline
        self._poll = min(max((deadline - time.monotonic()) / len(rows), _FASTEST_POLL), 1.0)
        self._poller = Poller(site.model_copy(update={"poll": self._poll}))
        self._index: int | None = 0
        self._began = self._shown_at = 0.0

    def start(self) -> None:
        self._began = time.monotonic()
        self._show(0)
        self._poller.start()

    def stop(self) -> None:
        self._poller.stop()

    def health(self) -> dict[str, Any]:
        return self._poller.health()

    def alive(self) -> bool:
        return self._poller.alive()

    def samples(self, timeout: float) -> list[tuple[str, Sample]]:
        fresh = [
            (name, sample)
            for name, sample in self._poller.samples(timeout)
            if not sample.faults and (sample.monotonic or 0) > self._shown_at
        ]
        if not fresh or self._index is None or self._index > self._due():
            return []
        (name, sample), moment = fresh[-1], self._rows[self._index].time
        last = len(self._rows) - 1
        if self._index == last:
            self._index = None
        else:
            self._show(min(max(self._index + 1, self._due()), self._index + _MAX_STRIDE, last))
        return [(name, Sample(moment, sample.values, monotonic=moment))]

    def _due(self) -> int:
        """The row that the next poll should read, to end at the deadline."""
        elapsed = time.monotonic() + self._poll - self._began
        return int(len(self._rows) * elapsed / max(self._deadline - self._began, self._poll))

    def _show(self, index: int) -> None:
        self._devices.set(self._rows[index].readings)
        self._index, self._shown_at = index, time.monotonic()
