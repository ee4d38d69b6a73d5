"""Makes whole samples of readings that were logged at different times.

A scan gathers an exchanger's readings until a signal comes again or the window ends. A signal that
it lacks keeps its last value while that is younger than `hold`; a bad reading ends the hold.
"""

import heapq
import itertools
import math
from collections.abc import Iterable, Iterator

from foulwatch.records import Sample
from foulwatch.sources.logs.ordering import Named


class _Scan:
    def __init__(self, hold: float) -> None:
        self.start = math.inf
        self._hold = hold
        self._open = Sample(0.0, {})
        self._latest: dict[str, tuple[float, float]] = {}

    def repeats(self, sample: Sample) -> bool:
        seen = self._open.values.keys() | self._open.faults.keys()
        return not seen.isdisjoint(itertools.chain(sample.values, sample.faults))

    def add(self, sample: Sample) -> None:
        self.start = min(self.start, sample.time)
        self._open.time = sample.time
        self._open.values |= sample.values
        self._open.faults |= sample.faults
        self._latest |= {signal: (sample.time, value) for signal, value in sample.values.items()}
        for signal in sample.faults:
            self._latest.pop(signal, None)

    def close(self) -> Sample:
        sample, self._open, self.start = self._open, Sample(0.0, {}), math.inf
        for signal, (time, value) in self._latest.items():
            if sample.time - time < self._hold:
                sample.values.setdefault(signal, value)
        return sample


def gather_scans(samples: Iterable[Named], window: float, hold: float) -> Iterator[Named]:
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
            scans[name] = _Scan(hold)
        if scans[name].repeats(sample):
            close(name)
        scans[name].add(sample)
    yield from release(math.inf)
