"""The present state, as the daemon's loop last told it. The loop writes, and the servers read.

Whether a result still counts is decided when it is read, on the monotonic clock. So results go
stale by themselves if the loop hangs, and a jump of the wall clock changes nothing.
"""

import time
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from foulwatch.present import is_stale
from foulwatch.records import Result
from foulwatch.site import Site

Standing = Literal["none", "good", "uncertain", "bad", "stale"]
STANDINGS: tuple[Standing, ...] = ("none", "good", "uncertain", "bad", "stale")

_LOOP_PATIENCE = 60.0  # s; half of what the service's watchdog allows


class State(NamedTuple):
    """One exchanger at one moment."""

    standing: Standing = "none"
    result: Result | None = None
    age_s: float | None = None
    alarms: tuple[str, ...] = ()

    @property
    def current(self) -> Result | None:
        """The result, unless it is too old to speak for the present."""
        return None if self.standing == "stale" else self.result

    def figure(self, field: str) -> float | None:
        """A number that may be acted on. A bad or a stale result has none."""
        is_usable = self.standing in ("good", "uncertain")
        return getattr(self.result, field) if is_usable else None


class Board:
    def __init__(self, site: Site) -> None:
        self.site = site
        self.health: Mapping[str, Any] = {}
        self.rewrites = 0  # how often the stored past has changed
        self._results: dict[str, tuple[Result | None, float]] = {}
        self._alarms: dict[str, tuple[str, ...]] = {}
        self._opened = self._beat = time.monotonic()
        self._lead = 0.0

    def beat(self, lead: float) -> None:
        """The loop has turned. `lead` is how far the samples' clock is ahead of the wall's."""
        self._beat, self._lead = time.monotonic(), lead

    def post(self, name: str, result: Result | None) -> None:
        """None takes a result back, as after a cleaning."""
        self._results[name] = result, time.monotonic()

    def set_alarms(self, name: str, alarms: Mapping[str, str]) -> None:
        self._alarms[name] = tuple(sorted(alarms))

    def carry_on(self, earlier: "Board") -> None:
        """A reload of the site file leaves no gap in the results."""
        self._results = {n: r for n, r in earlier._results.items() if n in self.site.exchangers}
        self.health, self._lead = earlier.health, earlier._lead

    @property
    def heartbeat(self) -> int:
        """Counts seconds, but only while the loop turns."""
        return int(self._beat)

    def now(self) -> float:
        return time.time() + self._lead

    def state(self, name: str) -> State:
        result, posted = self._results.get(name, (None, self._opened))
        age, alarms = time.monotonic() - posted, self._alarms.get(name, ())
        if is_stale(age, self.site.interval):
            return State("stale", result, age if result else None, alarms)
        return State(result.quality, result, age, alarms) if result else State(alarms=alarms)

    def problems(self) -> list[str]:
        """What is wrong with the daemon itself. A fault in the plant is none of these."""
        found = {
            "the daemon's loop has stopped": time.monotonic() - self._beat > _LOOP_PATIENCE,
            "results are stale": any(
                self.state(name).standing == "stale" for name in self.site.exchangers
            ),
            "results cannot be stored": not self.health.get("store", {}).get("ok", True),
        }
        return [problem for problem, is_so in found.items() if is_so]
