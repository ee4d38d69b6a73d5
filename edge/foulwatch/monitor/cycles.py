"""The present cleaning cycle, and those before it."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from foulwatch.monitor.history import Bin, CycleRecord, Trace

_EARLIER_KEPT = 3
_SAME_CLEANING_S = 60.0


class Start(NamedTuple):
    """The cleaning that began a cycle. A detected one lies between `earliest` and `time`."""

    time: float
    earliest: float
    source: Literal["recorded", "detected"]
    peak: float | None = None  # R_f just before it


@dataclass(slots=True)
class Cycles:
    number: int = 1
    hours: float = 0.0
    start: Start | None = None  # None: hours count from the first sample
    first_time: float | None = None
    trace: Trace = field(default_factory=Trace)
    earlier: list[CycleRecord] = field(default_factory=list)
    earlier_starts: list[Start | None] = field(default_factory=list)

    @property
    def last_length_h(self) -> float:
        return self.earlier[-1].operating_h if self.earlier else 0.0

    @property
    def watched_h(self) -> float:
        return self.hours - self.trace.bins[0].operating_h if self.trace.bins else 0.0

    @property
    def time_scale_h(self) -> float:
        return max(self.hours, 0.25 * self.last_length_h, 1e-5)

    def hours_at(self, time: float, now: float) -> float:
        """The operating hours at a time within this cycle."""
        if time >= now:
            return self.hours
        began = self.start.time if self.start else self.first_time or now
        known = [(began, 0.0), *((b.time, b.operating_h) for b in self.trace.bins)]
        times, hours = np.array([*known, (now, self.hours)]).T
        return float(np.interp(time, np.maximum.accumulate(times), hours))

    def began_with(self, time: float, now: float) -> bool:
        """Whether a cleaning at this time is the one that began the cycle."""
        if self.start is None:
            return False
        slack_h = 1.0 if self.start.source == "recorded" else 24.0
        slack_h = min(slack_h, 0.05 * self.last_length_h)
        if time < self.start.time:
            return self.start.earliest - time <= max(_SAME_CLEANING_S, 3600 * slack_h)
        if time - self.start.time <= _SAME_CLEANING_S:
            return True
        return self.hours_at(time, now) + max(time - now, 0) / 3600 * bool(self.hours) < slack_h

    def end(self, start: Start, last_h: float, cut_h: float, limit: float) -> None:
        """Begins a new cycle at `cut_h`. Results after `last_h` are no part of the old one."""
        old = Trace(self._bins_between(-1.0, last_h))
        record = CycleRecord.of(old, cut_h, self.start is not None, limit)
        self.earlier = [*self.earlier, record][-_EARLIER_KEPT:]
        self.earlier_starts = [*self.earlier_starts, self.start][-_EARLIER_KEPT:]
        self.number += 1
        self.start = start
        self.recount(cut_h)

    def recount(self, cut_h: float) -> None:
        """Counts the hours from `cut_h`, and drops what came before."""
        self.trace = _trace(self._bins_between(cut_h, float("inf")), -cut_h)
        self.hours = max(self.hours - cut_h, 0.0)

    def rejoin(self) -> float:
        """Makes this cycle part of the one before, and returns that one's length."""
        record, self.start = self.earlier.pop(), self.earlier_starts.pop()
        later = _trace(self.trace.bins, record.operating_h)
        self.trace = _trace([*record.bins, *later.bins], 0.0)
        self.number -= 1
        self.hours += record.operating_h
        return record.operating_h

    def shift(self, change: float) -> None:
        """Adds to every R_f, as when the baseline is revised."""
        for bins in (self.trace.bins, *(record.bins for record in self.earlier)):
            bins[:] = [b._replace(r_f=b.r_f + change) for b in bins]
        if self.start and self.start.peak is not None:
            self.start = self.start._replace(peak=self.start.peak + change)

    def _bins_between(self, first_h: float, last_h: float) -> list[Bin]:
        """A bin that may straddle either end is left out."""
        width = self.trace.width_h
        return [
            b
            for b in self.trace.bins
            if first_h + width * (b.weight > 1) < b.operating_h <= last_h - width * (b.weight > 1)
        ]


def _trace(bins: list[Bin], later_h: float) -> Trace:
    trace = Trace()
    for point in bins:
        trace.add(point._replace(operating_h=point.operating_h + later_h))
    return trace
