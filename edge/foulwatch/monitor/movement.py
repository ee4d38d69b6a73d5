"""How far the exchanger may still be from the steady state of its present load."""

import math
from dataclasses import dataclass, field

_CALM = 0.015
_MOST_JITTER = 0.15
_SURGE = 0.025
_START_LAGS = 3
_LONG_SETTLED = 10  # lags between results
_DIFFERENCES = {
    "hot_drop": ("hot_in", "hot_out"),
    "cold_rise": ("cold_out", "cold_in"),
    "span": ("hot_in", "cold_in"),
}


@dataclass(slots=True)
class Motion:
    moving: bool
    surging: bool  # in a way that leaves the two duties equal, so that the balance cannot show it
    starting: bool = False  # moving ever since a stop
    driven: bool = False  # by a flow or an inlet; a fault alone moves only the outlets


@dataclass(slots=True)
class _Track:
    value: float
    lead: float = 0.0  # of the value over its lagged copy, as a share
    step: float = 0.0
    jitter: float = 0.01


@dataclass(slots=True)
class Movement:
    tracks: dict[str, _Track] = field(default_factory=dict)
    starting: bool = False
    lags_since_rest: float = 0.0

    def update(self, readings: dict[str, float], elapsed: float, lag: float) -> Motion:
        """Follows flows and temperature differences through a first-order lag."""
        lags = max(elapsed / lag, 1e-9) if lag > 0 else 1e9
        kept, gain = math.exp(-lags), -math.expm1(-lags) / lags * (lags < _LONG_SETTLED)
        quantities: dict[str, float] = {
            name: readings[name] for name in ("hot_flow", "cold_flow") if name in readings
        }
        for name, (first, second) in _DIFFERENCES.items():
            if first in readings and second in readings:
                quantities[name] = readings[first] - readings[second]
        moved, leads, leaping = set(), {}, set()
        for name, value in quantities.items():
            track = self.tracks.get(name) or self.tracks.setdefault(name, _Track(value))
            step = gain * _log_change(track.value, value)
            leads[name] = track.lead = kept * track.lead + step
            calm = _CALM + min(2.0 * track.jitter, _MOST_JITTER)
            if abs(track.lead) > calm:
                moved.add(name)
            if abs(step) > calm:
                leaping.add(name)
            roughness = min(abs(step - track.step), 3.0 * track.jitter + 0.002)
            track.jitter += 0.1 * (roughness - track.jitter)
            track.value, track.step = value, step
        moving, driven = bool(moved), bool(moved - {"hot_drop", "cold_rise"})
        hot, cold = leads.get("hot_flow", 0.0), leads.get("cold_flow", 0.0)
        together = min(abs(hot), abs(cold)) if hot * cold > 0 else 0.0
        surging = max(together, abs(leads.get("span", 0.0))) > _SURGE
        surging |= leaping == {"hot_drop", "cold_rise"} and max(abs(hot), abs(cold)) < _SURGE
        self.lags_since_rest = min(self.lags_since_rest + lags, _LONG_SETTLED)
        self.starting &= moving or self.lags_since_rest < _START_LAGS
        return Motion(moving, surging, self.starting, driven)

    def rest(self) -> None:
        """A start is no surge: it warms the metal, which the balance does show."""
        self.starting, self.lags_since_rest = True, 0.0
        for name in ("hot_flow", "cold_flow", "span"):
            self.tracks.pop(name, None)


def _log_change(old: float, new: float) -> float:
    if old == new:
        return 0.0
    if old > 0.0 and new > 0.0:
        return max(-1.0, min(math.log(new) - math.log(old), 1.0))
    return math.copysign(1.0, new - old)
