"""Puts rows into the registers as their times come, faster or slower than life."""

import heapq
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

from foulwatch.records import Sample
from foulwatch_sim.devices import Devices
from foulwatch_sim.simulation import simulate, to_sample
from foulwatch_sim.spec import Plant


def samples_of(*plants: Plant) -> Iterator[tuple[str, Sample]]:
    """The rows of several plants by exchanger name, in time order, as a log gives them."""

    def named(plant: Plant) -> Iterator[tuple[str, Sample]]:
        return ((plant.name, to_sample(row)) for row in simulate(plant))

    return heapq.merge(*map(named, plants), key=lambda pair: pair[1].time)


class Cue(NamedTuple):
    time: float  # seconds of the plant's time since the first sample
    action: Callable[[], object]


def play(
    devices: Devices,
    samples: Iterable[tuple[str, Sample]],
    speed: float,
    stop: threading.Event,
    cues: Iterable[Cue] = (),
) -> None:
    """Returns when the last sample has stood as long as the one before it, or at `stop`."""
    started = None
    for cue in heapq.merge(sorted(cues, key=_when), _sample_cues(devices, samples), key=_when):
        started = started or time.monotonic()
        wait = started + cue.time / speed - time.monotonic()
        if stop.wait(min(wait, threading.TIMEOUT_MAX)) or cue.action is _end:
            return
        cue.action()


def _sample_cues(devices: Devices, samples: Iterable[tuple[str, Sample]]) -> Iterator[Cue]:
    first, due, stood = None, 0.0, 0.0
    for exchanger, sample in samples:
        first = sample.time if first is None else first
        previous, due = due, sample.time - first
        stood = due - previous or stood
        yield Cue(due, partial(devices.set, sample.values, exchanger))
    yield Cue(due + stood, _end)


def _when(cue: Cue) -> float:
    return cue.time


def _end() -> None:
    """Marks the end of the samples."""
