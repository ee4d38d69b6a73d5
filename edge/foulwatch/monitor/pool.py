"""Pools the samples of one interval."""

from collections.abc import Callable
from dataclasses import dataclass, field

_MOST_KEPT = 512
_SWING = 0.2


@dataclass(slots=True)
class Series:
    """Each signal's readings. A long run of them is thinned evenly."""

    readings: dict[str, list[float]] = field(default_factory=dict)
    count: int = 0
    stride: int = 1

    def add(self, values: dict[str, float]) -> None:
        if self.count == _MOST_KEPT * self.stride:
            self.readings = {name: kept[::2] for name, kept in self.readings.items()}
            self.stride *= 2
        if self.count % self.stride == 0:
            for name, value in values.items():
                self.readings.setdefault(name, []).append(value)
        self.count += 1

    def means(self, band: Callable[[str, float], float]) -> dict[str, float]:
        return {
            name: kept[0] if len(kept) == 1 else _mean(kept, 3 * band(name, kept[len(kept) // 2]))
            for name, kept in self.readings.items()
        }

    def swung(self, name: str) -> bool:
        """Whether a flow ended far from where it began."""
        kept = self.readings.get(name)
        return kept is not None and abs(kept[-1] - kept[0]) > _SWING * max(kept[-1], kept[0])


def _mean(readings: list[float], least_reach: float) -> float:
    """Without spikes. A value that never changed comes back exactly."""
    ordered = sorted(readings)
    low, high = ordered[len(ordered) // 4], ordered[-1 - len(ordered) // 4]
    reach = 5 * (high - low) + least_reach
    offsets = [value - low for value in ordered if low - reach <= value <= high + reach]
    return low + sum(offsets) / len(offsets)


@dataclass(slots=True)
class Window:
    """Running and idle samples are kept apart: their mean would describe neither."""

    time: float = 0.0  # of the last sample
    lead_s: float = 0.0  # from the last window's last sample to this one's first
    span_s: float = 0.0  # from its first sample to its last
    operating_s: float = 0.0
    after_gap: bool = False
    clock_jumped: bool = False
    running: Series = field(default_factory=Series)
    idle: Series = field(default_factory=Series)
    faults: dict[str, str] = field(default_factory=dict)

    @property
    def majority(self) -> Series:
        return self.running if self.running.count >= self.idle.count else self.idle

    @property
    def is_mixed(self) -> bool:
        return self.running.count > 0 and self.idle.count > 0
