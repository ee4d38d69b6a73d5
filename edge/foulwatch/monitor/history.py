"""The cycle so far and the cycles before it, in bounded memory."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import reduce
from itertools import groupby
from typing import NamedTuple

MAX_BINS = 128
RECORD_BINS = 24


class Bin(NamedTuple):
    """Means over consecutive settled results."""

    operating_h: float
    time: float
    r_f: float
    hot_load: float  # flow over design flow
    cold_load: float
    wall: float  # mean of the four temperatures, K
    weight: float  # results pooled


def merge(first: Bin, second: Bin) -> Bin:
    weight = first.weight + second.weight
    share = second.weight / weight
    means = [a + (b - a) * share for a, b in zip(first[:-1], second[:-1], strict=True)]
    return Bin._make([*means, weight])


def _shortened(point: Bin) -> Bin:
    # Fewer digits halve what each snapshot writes to the card.
    hours, time, *rest = point
    return Bin._make([round(hours, 6), round(time, 3), *(float(f"{x:.6g}") for x in rest)])


def _coarsened(bins: Iterable[Bin], width_h: float) -> list[Bin]:
    groups = groupby(bins, key=lambda point: point.operating_h // width_h)
    return [_shortened(reduce(merge, group)) for _, group in groups]


@dataclass(slots=True)
class Trace:
    """R_f over one cycle. The bins widen as it ages; the last one is still filling."""

    bins: list[Bin] = field(default_factory=list)
    width_h: float = 1 / 1024

    def add(self, point: Bin) -> None:
        bins = self.bins
        if bins and point.operating_h // self.width_h <= bins[-1].operating_h // self.width_h:
            bins[-1] = merge(bins[-1], point)
            return
        if bins:
            bins[-1] = _shortened(bins[-1])
        bins.append(point)
        while len(self.bins) > MAX_BINS:
            self.width_h *= 2
            self.bins = _coarsened(self.bins, self.width_h)


@dataclass(slots=True)
class CycleRecord:
    """A finished cycle. Where `age_known` is false, its hours count from the first sample."""

    operating_h: float
    age_known: bool
    r_f_limit: float
    bins: list[Bin]

    @classmethod
    def of(cls, trace: Trace, hours: float, age_known: bool, limit: float) -> "CycleRecord":
        width = max(hours, 1e-6) / RECORD_BINS
        return cls(hours, age_known, limit, _coarsened(trace.bins, width))
