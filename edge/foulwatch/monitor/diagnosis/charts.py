"""The control charts. Each plots what is left once load and the expected fouling are taken out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from foulwatch.monitor.diagnosis.patterns import Patterns
from foulwatch.monitor.diagnosis.window import Point

CHARTS = ("imbalance", "r_f", "hot_dp", "cold_dp")
# The least σ, as a share: below it, quiet instruments would show up the model's own error.
_LEAST_SIGMA = {"imbalance": 0.003, "r_f": 0.005, "hot_dp": 0.01, "cold_dp": 0.01}
_MEMORY = 64  # points
_LEVEL_GAIN, _SLOPE_GAIN = 0.12, 0.008
_LEAST_CHANGE = 0.5  # K


def regressors(name: str, point: Point) -> tuple[float, float, float]:
    """What a chart's centre line is linear in."""
    if name == "imbalance":  # a thermometer's bias weighs more as its side's change shrinks
        fall, rise = point.hot_in - point.hot_out, point.cold_out - point.cold_in
        return 1 / max(fall, _LEAST_CHANGE), 1 / max(rise, _LEAST_CHANGE), 0.0
    return point.hot_load, point.cold_load, 0.0 if name == "r_f" else point.r_f


@dataclass(slots=True)
class Chart:
    """Identification sets the centre line. That of R_f also follows the deposit's growth."""

    level: float
    slopes: tuple[float, float, float] = (0.0, 0.0, 0.0)
    growth: float = 0.0  # per point
    anew: bool = False  # the next point sets the level, as after a cleaning
    points: int = 0
    last: float = 0.0  # residual
    spread: float = 0.0  # mean square of the residuals, with whatever slow wander they have
    noise: float = 0.0  # their variance from one point to the next
    patterns: Patterns = field(default_factory=Patterns)

    def plot(self, name: str, point: Point, resistance: float, sound: bool) -> float | None:
        """The point in standard deviations; None at first. Only a `sound` plant sets limits."""
        residual = getattr(point, name) - self._centre(name, point)
        if self.anew:
            self.level, self.growth, self.last, self.anew = self.level + residual, 0.0, 0.0, False
            return None
        least = _LEAST_SIGMA[name] * (resistance if name == "r_f" else 1.0)
        variance = self.spread + least * least
        square, jump = residual * residual, (residual - self.last) ** 2 / 2
        known = self.points >= 8
        if known:
            square, jump = min(square, 9 * variance), min(jump, 9 * self.noise + least * least)
        gain = 1 / min(max(self.points, 1), _MEMORY)
        self.points += 1
        self.last = residual
        self.noise += gain * (jump - self.noise)
        if sound:
            self.spread += gain * (square - self.spread)
        if name == "r_f":
            self.growth += _SLOPE_GAIN * math.copysign(math.sqrt(square), residual)
            self.level += max(_LEVEL_GAIN, 1 / self.points) * residual + self.growth
        return float(residual / math.sqrt(variance)) if known else None

    def refit(self, name: str, slopes: Sequence[float], level: float | None, now: Point) -> None:
        """Without a `level`, the centre line stays where it is at the present point."""
        before = self._centre(name, now)
        self.slopes = slopes[0], slopes[1], slopes[2]
        self.level = self.level + before - self._centre(name, now) if level is None else level
        self.last += before - self._centre(name, now)

    def _centre(self, name: str, point: Point) -> float:
        (a, b, c), (x, y, z) = self.slopes, regressors(name, point)
        return self.level + a * x + b * y + c * z
