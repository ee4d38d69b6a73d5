"""Makes whole samples of readings that were logged at different times.

A scan gathers an exchanger's readings until a signal comes again or the window ends. A signal that
it lacks keeps its last value for `hold`, or else until its next reading is due, going by how often
it has been logged. A state, such as `in_service`, is often logged only when it changes, and stands
until then. A bad reading ends the hold.
"""

import heapq
import itertools
import math
from collections import deque
from collections.abc import Iterable, Iterator

from foulwatch.records import STATE_SIGNALS, Sample
from foulwatch.sources.logs.ordering import Named

_WINDOW = 300.0
_LONGEST_UNSTATED_HOLD = 900.0


class _Held:
    """A signal's last reading, and the gaps between its last few."""

    def __init__(self, time: float) -> None:
        self.time = time
        self.value: float | None = None
        self.gaps = deque([0.0], maxlen=5)

    def renew(self, time: float, value: float | None) -> None:
        self.gaps.append(min(time - self.time, _LONGEST_UNSTATED_HOLD))
        self.time, self.value = time, value


class _Scan:
    def __init__(self, interval: float, hold: float | None) -> None:
        self.start = math.inf
        self._interval, self._hold = interval, hold
        self._open = Sample(0.0, {})
        self._held: dict[str, _Held] = {}

    def repeats(self, sample: Sample) -> bool:
        seen = self._open.values.keys() | self._open.faults.keys()
        return not seen.isdisjoint(itertools.chain(sample.values, sample.faults))

    def add(self, sample: Sample) -> None:
        self.start = min(self.start, sample.time)
        self._open.time = sample.time
        self._open.values |= sample.values
        self._open.faults |= sample.faults
        for signal in itertools.chain(sample.values, sample.faults):
            if signal not in self._held:
                self._held[signal] = _Held(sample.time)
            self._held[signal].renew(sample.time, sample.values.get(signal))

    def close(self) -> Sample:
        sample, self._open, self.start = self._open, Sample(0.0, {}), math.inf
        for signal, held in self._held.items():
            if signal not in sample.values and held.value is not None:
                hold = self._hold or max(self._interval, *held.gaps)
                if sample.time - held.time < hold or signal in STATE_SIGNALS:
                    sample.values[signal] = held.value
        return sample


def gather_scans(samples: Iterable[Named], interval: float, hold: float | None) -> Iterator[Named]:
    window = max(interval, _WINDOW)
    scans: dict[str, _Scan] = {}
    closed: list[tuple[float, int, str, Sample]] = []
    counter = itertools.count()

    def close(name: str) -> None:
        sample = scans[name].close()
        heapq.heappush(closed, (sample.time, next(counter), name, sample))

    def release(now: float) -> Iterator[Named]:
        for name, scan in scans.items():
            if scan.start + window <= now and scan.start < math.inf:
                close(name)
        # Another exchanger's open scan may yet end before those that are closed.
        safe = min([now, *(scan.start for scan in scans.values())])
        while closed and closed[0][0] <= safe:
            yield heapq.heappop(closed)[2:]

    now = -math.inf
    for name, sample in samples:
        if sample.time > now:
            now = sample.time
            yield from release(now)
        if name not in scans:
            scans[name] = _Scan(interval, hold)
        if scans[name].repeats(sample):
            close(name)
        scans[name].add(sample)
    yield from release(math.inf)
