"""Shewhart's control charts and their six patterns (source B).

Each chart plots what is left once the load and the expected fouling are taken out.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from foulwatch.monitor.history import Point

CHARTS = ("imbalance", "r_f", "hot_dp", "cold_dp")
PATTERNS = {
    "beyond": "a point beyond 3σ",
    "run": "a run on one side of the centre",
    "trend": "a steady rise or fall",
    "crowding": "points crowding the limits",
    "periodic": "a periodic swing",
    "calm": "points within 1.5σ",
}

_RUN, _TREND, _CALM, _PERIODS = 8, 6, 15, 7  # points, as in the Western Electric and Nelson rules
_AWAY = 1.0  # σ: less than this is no departure from the centre
_MEMORY = 64  # points
# The least σ, as a share: below it, quiet instruments would show up the model's own error.
LEAST_SIGMA = {"imbalance": 0.003, "r_f": 0.005, "hot_dp": 0.01, "cold_dp": 0.01}
_LEAST_VARIANCE = {name: sigma**2 for name, sigma in LEAST_SIGMA.items()}
_KNOWN_AFTER = 8  # points, before which a chart has no limits
_RECENT = 0.25  # weight of the last point in a chart's recent mean; the FFNN is trained with it
LEAST_CHANGE = 0.5  # K; about what two thermometers resolve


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
            self.square += (z * z - self.square) / _MEMORY
            self.jitter += (min(step * step / 2, 9.0) - self.jitter) / _MEMORY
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


def regressors(name: str, point: Point, r_f: float) -> tuple[float, float, float]:
    """What a chart's centre line is linear in."""
    if name == "imbalance":  # a thermometer's bias weighs more as its side's change shrinks
        fall, rise = point.hot_in - point.hot_out, point.cold_out - point.cold_in
        if fall < LEAST_CHANGE or rise < LEAST_CHANGE:
            fall, rise = max(fall, LEAST_CHANGE), max(rise, LEAST_CHANGE)
        return 1.0 / fall, 1.0 / rise, 0.0
    return point.hot_load, point.cold_load, 0.0 if name == "r_f" else r_f


@dataclass(slots=True)
class Chart:
    """Identification sets the centre line. That of R_f is the estimator's, so it has none here."""

    level: float = 0.0
    slopes: tuple[float, float, float] = (0.0, 0.0, 0.0)
    points: int = 0
    last: float = 0.0  # residual
    recent: float = 0.0  # its mean of late
    spread: float = 0.0  # mean square of the residuals, with whatever slow wander they have
    noise: float = 0.0  # their variance from one point to the next
    patterns: Patterns = field(default_factory=Patterns)

    def residual(self, name: str, point: Point, r_f: float) -> float:
        (a, b, c), (x, y, z) = self.slopes, regressors(name, point, r_f)
        value: float = getattr(point, name)
        return value - (self.level + a * x + b * y + c * z)

    def plot(self, name: str, residual: float, sound: bool, learns: bool) -> float | None:
        """The point in standard deviations; None at first. Only a `sound` plant sets limits."""
        least = _LEAST_VARIANCE[name]
        variance, known = self.spread + least, self.points >= _KNOWN_AFTER
        if learns:
            square, jump = residual * residual, (residual - self.last) ** 2 / 2
            if known:  # nothing counts for more than 3σ
                square, jump = min(square, 9 * variance), min(jump, 9 * self.noise + least)
            gain = 1 / min(self.points or 1, _MEMORY)
            self.points += 1
            self.noise += gain * (jump - self.noise)
            if sound:
                self.spread += gain * (square - self.spread)
        self.last = residual
        self.recent += _RECENT * (residual - self.recent)
        return residual / math.sqrt(variance) if known else None

    def refit(
        self, name: str, slopes: Sequence[float], level: float, now: Point, r_f: float
    ) -> None:
        before = self.residual(name, now, r_f)
        self.level, self.slopes = level, (slopes[0], slopes[1], slopes[2])
        change = self.residual(name, now, r_f) - before
        if change == change:  # the signal may be out just now
            self.last, self.recent = self.last + change, self.recent + change
