"""Durations between samples, and how much of them the exchanger ran."""

from dataclasses import dataclass

from foulwatch.records import Sample

_JUMP_S = 2.0
_GAP_SPACINGS = 5


@dataclass(slots=True)
class Clock:
    time: float | None = None
    monotonic: float | None = None
    spacing: float = 0.0  # the usual time between samples
    running: bool = True
    jumped: bool = False  # since last asked

    def advance(self, sample: Sample) -> float:
        """Seconds since the last sample: by the monotonic clock, where both samples have it."""
        elapsed = by_wall = 0.0 if self.time is None else sample.time - self.time
        if sample.monotonic is not None and self.monotonic is not None:
            elapsed = sample.monotonic - self.monotonic
        elapsed = max(elapsed, 0.0)
        self.jumped |= abs(by_wall - elapsed) > _JUMP_S + 0.01 * elapsed
        self.time, self.monotonic = sample.time, sample.monotonic
        # A gap widens the usual spacing only a little.
        self.spacing = min(elapsed, 2 * self.spacing) if self.spacing and elapsed else elapsed
        return elapsed

    def operating(self, elapsed: float, running: bool | None) -> float:
        """The seconds of `elapsed` that count. A sample that cannot tell changes nothing."""
        was_running = self.running
        self.running = was_running if running is None else running
        if was_running != self.running:
            return min(elapsed, self.spacing) / 2
        return elapsed if was_running else 0.0

    def is_gap(self, elapsed: float) -> bool:
        return elapsed > _GAP_SPACINGS * self.spacing / 2 > 0
