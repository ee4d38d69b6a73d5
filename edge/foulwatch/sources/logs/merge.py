"""Stage 5, merge: the rows of all files in order of time, as whole samples.

Rows are sorted, those that share a time are made one, and readings that were logged at different
times are gathered into scans.
"""

import heapq
import itertools
import marshal
import math
import tempfile
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from itertools import groupby, islice
from typing import IO

from foulwatch.errors import InputError
from foulwatch.records import STATE_SIGNALS, Sample, iso_time
from foulwatch.sources.logs.summary import Summary, settle

Named = tuple[str, Sample]
_CUT_TO = (1.0, 60.0)  # s; exports drop the fraction of a second, and spreadsheets the seconds
_RUN = 50_000
_BLOCK = 100
_ROUNDING = 1e-5  # two exports of one reading may differ in their last digits
_WINDOW = 300.0
_LONGEST_UNSTATED_HOLD = 900.0


class RowOrder:
    """Which way the times of some rows run, and by what steps."""

    def __init__(self) -> None:
        self.previous, self._row = math.nan, list[str]()
        self.forward = self.back = 0
        self.ties = 0  # rows with the time of the one before, and other readings
        self.steps = dict.fromkeys(_CUT_TO, 0)

    def see(self, time: float, row: list[str]) -> None:
        step = time - self.previous
        if step > 0:
            self.forward += 1
        elif step < 0:
            self.back += 1
        elif step == 0 and row != self._row:
            self.ties += 1
        if self.ties and abs(step) in self.steps and not time % step:
            self.steps[abs(step)] += 1
        self.previous, self._row = time, row


def step_of_ties(orders: list[RowOrder]) -> float | None:
    """The step to which times were cut, if rows share them throughout, and no step is left out.

    Overlapping exports and the hour that comes twice give ties in one stretch alone. Two things
    logged under one name give ties with gaps between them.
    """
    orders = [order for order in orders if order.ties]  # a steady tag shows none
    moves, ties = sum(o.forward + o.back for o in orders), sum(o.ties for o in orders)
    for step in _CUT_TO:
        if ties * 5 > moves > 1 and sum(order.steps[step] for order in orders) * 2 > moves:
            return step
    return None


def _time(item: Named) -> float:
    return item[1].time


def sort_by_time(samples: Iterable[Named]) -> Iterator[Named]:
    """A stable sort in little memory: sorted runs go to a temporary file, and are merged."""
    samples = iter(samples)
    run = sorted(islice(samples, _RUN), key=_time)
    if len(run) < _RUN:
        yield from run
        return
    with tempfile.TemporaryFile() as spool:
        runs = []
        while run:
            runs.append(_unspool(spool, _spool(spool, run)))
            run.clear()
            run = sorted(islice(samples, _RUN), key=_time)
        yield from heapq.merge(*runs, key=_time)


def _spool(spool: IO[bytes], run: list[Named]) -> list[tuple[int, int]]:
    blocks = []
    for start in range(0, len(run), _BLOCK):
        plain = [(name, s.time, s.values, s.faults) for name, s in run[start : start + _BLOCK]]
        blocks.append((spool.tell(), spool.write(marshal.dumps(plain))))
    return blocks


def _unspool(spool: IO[bytes], blocks: list[tuple[int, int]]) -> Iterator[Named]:
    for position, size in blocks:
        spool.seek(position)
        for name, time, values, faults in marshal.loads(spool.read(size)):
            yield name, Sample(time, values, faults)


def spread_ties(
    samples: Iterable[Named], step: float, *, by_signal: bool, backwards: bool
) -> Iterator[Named]:
    """Spaces rows that share a time evenly over the `step` to which their times were cut.

    `by_signal` is for the long form, where rows of different tags share a time by right.
    """
    for time, run in groupby(samples, key=_time):
        keyed = [((x, *s.values, *s.faults) if by_signal else (x,), (x, s)) for x, s in run]
        sizes, seen = Counter(key for key, _ in keyed), Counter[tuple[str, ...]]()
        for key, (_, sample) in reversed(keyed) if backwards else keyed:
            sample.time = round(time + step * seen[key] / sizes[key], 6)
            seen[key] += 1
        yield from sorted((item for _, item in keyed), key=_time)


def merge_equal_times(
    samples: Iterable[Named], overlap: str | None, source: str, summary: Summary
) -> Iterator[Named]:
    """Overlapping rows must agree, unless `overlap` says which one stands."""
    time = math.nan
    held: dict[str, Sample] = {}
    for name, sample in samples:
        if sample.time != time:
            yield from held.items()
            time, held = sample.time, {}
        first = held.setdefault(name, sample)
        if first is sample:
            continue
        shared = first.values.keys() & sample.values.keys()
        differing = sorted(
            signal
            for signal in shared
            if not math.isclose(first.values[signal], sample.values[signal], rel_tol=_ROUNDING)
        )
        if differing and overlap is None:
            raise InputError(
                f"{source}: two rows for {iso_time(time)} disagree on {differing[0]} of {name}; if "
                f"the clocks changed then, {settle('time_zone', 'Europe/Kyiv')}, with your zone; "
                f"else {settle('overlap', 'first', 'last')}"
            )
        if shared:
            cause = "in conflict with another" if differing else "given twice"
            summary.skip(cause, iso_time(time))
        earlier, later = first.values, sample.values
        first.values = earlier | later if overlap == "last" else later | earlier
        faults = sample.faults | first.faults
        first.faults = {signal: why for signal, why in faults.items() if signal not in first.values}
    yield from held.items()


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
    """A scan gathers an exchanger's readings until a signal comes again or the window ends.

    A signal that it lacks keeps its last value for `hold`, or else until its next reading is due,
    going by how often it has been logged. A state, such as `in_service`, is often logged only when
    it changes, and stands until then. A bad reading ends the hold.
    """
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
