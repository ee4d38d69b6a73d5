"""What identification has found."""

from dataclasses import dataclass, field
from typing import NamedTuple

_WORTH_NAMING = 0.01


class Estimate(NamedTuple):
    value: float
    error: float  # two standard deviations


def cause_of(name: str) -> str:
    return name.partition(":")[0]


@dataclass(slots=True)
class Verdict:
    """A fault is named `leak`, `blockage:<side>` or `sensor:<signal>`."""

    odds: float  # log, of a fault against none
    onset: int  # the block at which it began
    full: int  # and at which it reached its size
    shifts: dict[str, float]  # of the charts that have clearly moved
    false_r_f: float  # how much of R_f is the fault's doing
    shares: dict[str, float] = field(default_factory=dict)  # each fault's probability
    # A leak in kg/s from hot to cold; B; a thermometer's error in K; the log of a meter's gain.
    sizes: dict[str, Estimate] = field(default_factory=dict)
    r_f_before: float = 0.0
    leak_loads: tuple[float, float] = (1.0, 1.0)  # hot and cold, at which a leak was sized
    first_shares: dict[str, float] = field(default_factory=dict)  # while the onset was in view

    def causes(self) -> list[str]:
        totals: dict[str, float] = {}
        for name, share in self.shares.items():
            totals[cause_of(name)] = totals.get(cause_of(name), 0.0) + share
        # A leak is too grave to leave out lightly, once the balance has moved.
        return _ranked(totals, _WORTH_NAMING * (1 if "imbalance" in self.shifts else 6))

    def named(self, cause: str) -> list[str]:
        """The faults of one kind that stand out among their kind, the likeliest first."""
        shares = {name: share for name, share in self.shares.items() if cause_of(name) == cause}
        return _ranked(shares, _WORTH_NAMING * sum(shares.values()))

    def size(self, cause: str) -> Estimate | None:
        return self.sizes[self.named(cause)[0]] if cause in self.causes() else None

    def leak_at(self, hot_load: float, cold_load: float) -> Estimate | None:
        """A leak is fitted as a share of the flow that it comes from."""
        size = self.size("leak")
        if size is None:
            return None
        scale = hot_load / self.leak_loads[0] if size.value > 0 else cold_load / self.leak_loads[1]
        return Estimate(scale * size.value, scale * size.error)

    @property
    def is_blockage(self) -> bool:
        return self.causes()[0] == "blockage"

    @property
    def edges(self) -> tuple[int, ...]:
        """Blocks that must not be blurred with those before them, if a step is to stay sharp."""
        return self.onset - 1, self.onset, self.full, self.full + 1

    @property
    def rests_on_r_f(self) -> bool:
        """Such a fault shows only as it happens: later it cannot be told from deposit."""
        return self.shifts.keys() <= {"r_f"}


def _ranked(shares: dict[str, float], least: float) -> list[str]:
    return sorted((n for n in shares if shares[n] >= least), key=lambda name: -shares[name])
