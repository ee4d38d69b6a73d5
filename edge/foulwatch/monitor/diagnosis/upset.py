"""Tells a fault's first minutes from a transient, which has a change of load behind it."""

from dataclasses import dataclass

from foulwatch.monitor.diagnosis.window import Point

_SMOOTHING = 0.3
_UNEXPLAINED = 2.5  # times what the load has moved


@dataclass(slots=True)
class Upset:
    """A run of results that are marked `transient`."""

    before: Point
    hot: float = 0.0  # the smoothed moves of each side's heat input, as shares
    cold: float = 0.0
    largest: float = 0.0

    def is_unexplained(self, point: Point) -> bool:
        """Whether the imbalance has moved by far more than the flows and inlets have, so far."""
        before = self.before
        if point.imbalance is None or before.imbalance is None:
            return False
        fall = max(before.hot_in - before.hot_out, 0.5)
        rise = max(before.cold_out - before.cold_in, 0.5)
        hot = point.hot_load - before.hot_load + (point.hot_in - before.hot_in) / fall
        cold = point.cold_load - before.cold_load - (point.cold_in - before.cold_in) / rise
        self.hot += _SMOOTHING * (hot - self.hot)
        self.cold += _SMOOTHING * (cold - self.cold)
        self.largest = max(self.largest, abs(self.hot) + abs(self.cold))
        moved = max(self.largest, abs(hot) + abs(cold))
        return abs(point.imbalance - before.imbalance) > _UNEXPLAINED * moved
