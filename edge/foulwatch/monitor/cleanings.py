"""Finds a cleaning in the trend: a quick, lasting fall by a good part of the deposit."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from foulwatch.monitor.trend import Scale

# The least fall, as shares of the limit and of the deposit. Shedding takes less than a cleaning,
# and a stop makes a cleaning likelier.
_AFTER_A_STOP = (0.12, 0.3)
_WHILE_RUNNING = (0.2, 0.42)
_PEAK_MEMORY = 0.04  # in time scales
_LONGEST_PROOF_H = 0.25
_FLOW_LAW_DOUBT = 0.25


class Mark(NamedTuple):
    """A settled result."""

    hours: float
    time: float
    r_f: float  # at the usual flows
    clean: float  # 1/K_0
    imbalance: float


class Fall(NamedTuple):
    before: Mark  # the last result with the deposit on
    after: Mark  # the first without
    peak: float


@dataclass(slots=True)
class CleaningWatch:
    floor: float | None = None  # the lowest R_f seen just after a cleaning
    peak: float = 0.0  # the highest trend of late
    hours: float = 0.0
    high: Mark | None = None
    low: Mark | None = None
    lows: int = 0
    stopped: bool = False  # between `high` and now

    def update(self, mark: Mark, level: float, sigma: float, scale: Scale) -> Fall | None:
        if self.high is None:
            self.peak, self.high, self.low, self.lows = level, mark, None, 0
        deposit = self.peak - (self.floor or 0.0)
        of_limit, of_deposit = _AFTER_A_STOP if self.stopped else _WHILE_RUNNING
        least = max(of_limit * scale.limit, of_deposit * deposit)
        if mark.r_f > self.peak - 0.5 * least:
            self.high, self.low, self.lows, self.stopped = mark, None, 0, False
        else:
            self.low, self.lows = self.low or mark, self.lows + 1
        fall, elapsed, self.hours = self.peak - level, mark.hours - self.hours, mark.hours
        if self.low and self.lows > 1 and _is_cleaning(fall - least, fall, self.high, mark, sigma):
            if mark.hours - self.low.hours < min(_LONGEST_PROOF_H, 0.01 * scale.hours):
                return None
            found, self.high, self.stopped = Fall(self.high, self.low, self.peak), None, False
            return found
        if not 0 < self.lows < 6:  # the trend needs a few results to follow a step
            self.peak += fall * math.expm1(-max(elapsed, 0) / (_PEAK_MEMORY * scale.hours))
        self.peak = max(self.peak, level)
        return None

    def forget(self) -> None:
        self.high = None

    def shift(self, change: float) -> None:
        self.peak += change
        self.floor = None if self.floor is None else self.floor + change


def _is_cleaning(margin: float, fall: float, high: Mark, now: Mark, sigma: float) -> bool:
    """Neither noise, a change of load nor a failing transmitter explains the fall."""
    k_change = fall / (now.clean + max(now.r_f, 0) + fall / 2)
    return (
        margin > _FLOW_LAW_DOUBT * abs(now.clean - high.clean)
        and fall > 3 * sigma
        and abs(now.imbalance - high.imbalance) < k_change
    )
