"""Puts samples in time order, and makes one of those that share a time."""

import heapq
import marshal
import math
import tempfile
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import IO

from foulwatch.errors import InputError
from foulwatch.records import Sample, iso_time
from foulwatch.sources.logs.summary import Summary, settle

Named = tuple[str, Sample]

_RUN = 50_000
_BLOCK = 100
_ROUNDING = 1e-5  # two exports of one reading may differ in their last digits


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
