"""Readings that no exchanger can give. They leave no balance to fit, but they do name a cause."""

from dataclasses import dataclass, field

from foulwatch.monitor.observation import Observation
from foulwatch.thermal.balance import Refusal

_NAMED_AT, _MOST = 10, 20  # results
_LAGS = 10  # a start-up may look impossible for some thermal lags


@dataclass(slots=True)
class Impossible:
    count: int = 0
    since: float = 0.0
    suspects: list[str] = field(default_factory=list)  # empty until it has lasted
    frozen: bool = False  # the suspects have only stopped moving

    def update(self, seen: Observation, time: float) -> None:
        if suspects := _suspects(seen):
            self.since = min(self.since, time) if self.count else time
            self.count = min(self.count + 1, _MOST)
            lasted = time - self.since >= _LAGS * seen.balance.exchanger.thermal_lag
            if self.count >= _NAMED_AT and lasted:
                self.suspects, self.frozen = suspects, suspects == list(seen.frozen)
        elif self.count and not isinstance(seen.outcome, Refusal):
            self.count -= 1
            if not self.count:
                self.suspects = []


def _suspects(seen: Observation) -> list[str]:
    outcome, values = seen.outcome, seen.readings
    if not isinstance(outcome, Refusal):
        return list(seen.frozen)
    if named := [r.partition(":")[2] for r in outcome.reasons if r.startswith("out_of_range:")]:
        return named
    reason, duties = outcome.reasons[0], outcome.duties
    thermometers = [name for name in seen.balance.needed if "flow" not in name and name in values]
    if reason == "temperature_cross":
        ends = [("cold_out", "hot_in"), ("cold_in", "hot_out"), ("cold_out", "hot_out")]
        for pair in ends[: 3 if seen.balance.exchanger.arrangement == "parallel" else 2]:
            if set(pair) <= set(thermometers) and values[pair[0]] >= values[pair[1]]:
                return list(pair)
        return thermometers
    if reason == "reversed_temperatures" and len(duties) == 2:
        wrong = [side for side, duty in duties.items() if duty < 0]
        if len(wrong) == 1 and values["hot_in"] > values["cold_in"]:
            return [f"{wrong[0]}_out", f"{wrong[0]}_in"]
    return list(seen.frozen)
