"""Keeps odd results out of the trend until they have lasted too long to be a passing thing."""

from dataclasses import dataclass

_LEAST_RESULTS = 3
_WAIT_H = 6.0


@dataclass(slots=True)
class Patience:
    odd_results: int = 0
    waited_h: float = 0.0
    hours: float = 0.0

    def admits(self, odd: bool, hours: float, time_scale_h: float) -> bool:
        elapsed, self.hours = max(hours - self.hours, 0.0), hours
        if not odd:
            # Not all at once: an oddity near the threshold comes and goes.
            self.odd_results, self.waited_h = self.odd_results // 2, self.waited_h / 2
            return True
        self.odd_results += 1
        self.waited_h += elapsed
        wait_h = max(min(_WAIT_H, time_scale_h / 2), 0.03 * time_scale_h)
        return self.odd_results > _LEAST_RESULTS and self.waited_h > wait_h
