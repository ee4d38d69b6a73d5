"""Shewhart's six patterns, in a stream of points given in standard deviations."""

from dataclasses import dataclass

PATTERNS = {
    "beyond": "a point beyond 3σ",
    "run": "a run on one side of the centre",
    "trend": "a steady rise or fall",
    "crowding": "points crowding the limits",
    "periodic": "a periodic swing",
    "calm": "points within 1.5σ",
}

_RUN, _TREND, _CALM, _PERIODS = 8, 6, 15, 7
_AWAY = 1.0  # σ: less than this is no departure from the centre
_MEMORY = 1 / 64


@dataclass(slots=True)
class Patterns:
    """Autocorrelated points make long runs by chance, so a run must be longer to count."""

    last: float = 0.0
    square: float = 1.0  # running mean of z²
    jitter: float = 1.0  # of half the squared steps: the same, without autocorrelation
    run: int = 0
    run_sum: float = 0.0
    climb: int = 0  # steps in one direction, with its sign
    outer: int = 0  # a bit for each of the last five points that lay beyond 2σ
    calm: int = 0
    high: bool = False
    since_rise: int = 0
    period: int = 0
    periods: int = 0

    def add(self, z: float) -> str | None:
        """The gravest pattern that this point completes."""
        step, size, self.last = z - self.last, abs(z), z
        if size < 3:
            self.square += _MEMORY * (z * z - self.square)
            self.jitter += _MEMORY * (min(step * step / 2, 9.0) - self.jitter)
        if z * self.run_sum > 0:
            self.run += 1
            self.run_sum += z
        else:
            self.run, self.run_sum = 1, z
        way = (step > 0) - (step < 0)
        self.climb = self.climb + way if way * self.climb > 0 else way
        self.outer = (self.outer << 1 | (size > 2)) & 0b11111
        self.calm = self.calm + 1 if size < 1.5 else 0
        self._time_swings(z)
        if size > 3:
            return "beyond"
        if size > 2 and self.outer.bit_count() >= 4:
            return "crowding"
        if size > 1.5 and abs(self.climb) >= _TREND * self._stretch() ** 0.5:
            return "trend"
        away = self.run >= _RUN and abs(self.run_sum) > _AWAY * self.run
        if away and self.run >= _RUN * self._stretch():
            return "run"
        if self.periods >= _PERIODS and self.since_rise <= self.period + 1:
            return "periodic"
        return "calm" if self.calm >= _CALM else None

    def _stretch(self) -> float:
        """1 / (1 − ρ), for the correlation ρ of neighbouring points."""
        return min(max(self.square / (self.jitter + 1e-9), 1.0), 5.0)

    def _time_swings(self, z: float) -> None:
        self.since_rise += 1
        if self.high:
            self.high = z > -_AWAY
        elif z > _AWAY:
            regular = abs(self.since_rise - self.period) <= 0.2 * self.period
            self.periods = self.periods + 1 if regular else 0
            self.high, self.period, self.since_rise = True, self.since_rise, 0
