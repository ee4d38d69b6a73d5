"""The beat to which every source keeps."""

import math
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Schedule:
    """Numbered ticks on the monotonic clock."""

    start: float
    period: float

    def time_of(self, tick: int) -> float:
        return self.start + tick * self.period

    def tick_at(self, moment: float) -> int:
        return math.floor((moment - self.start) / self.period)

    def next_after(self, moment: float) -> float:
        return self.time_of(self.tick_at(moment) + 1)
