"""Puts rows into the registers as their times come, faster or slower than life."""

import heapq
import threading
import time
from collections.abc import Iterable, Iterator

from foulwatch.records import Sample
from foulwatch_sim.devices import Devices
from foulwatch_sim.simulation import simulate, to_sample
from foulwatch_sim.spec import Plant


def samples_of(*plants: Plant) -> Iterator[tuple[str, Sample]]:
    """The rows of several plants by exchanger name, in time order, as a log gives them."""

    def named(plant: Plant) -> Iterator[tuple[str, Sample]]:
        return ((plant.name, to_sample(row)) for row in simulate(plant))

    return heapq.merge(*map(named, plants), key=lambda pair: pair[1].time)


def play(
    devices: Devices, samples: Iterable[tuple[str, Sample]], speed: float, stop: threading.Event
) -> None:
    """Returns when the last sample has stood as long as the one before it, or at `stop`."""
    started, first, due, stood = time.monotonic(), None, 0.0, 0.0
    for exchanger, sample in samples:
        first = sample.time if first is None else first
        previous, due = due, (sample.time - first) / speed
        stood = due - previous or stood
        if stop.wait(min(started + due - time.monotonic(), threading.TIMEOUT_MAX)):
            return
        devices.set(sample.values, exchanger)
    stop.wait(stood)
