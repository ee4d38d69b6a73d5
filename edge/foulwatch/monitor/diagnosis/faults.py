"""The fault models: what each fault, at each size, would have done to the charted quantities.

A fault is undone in the present readings, and the exchanger's own heat balance is solved again.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from foulwatch.monitor.history import log_imbalance
from foulwatch.thermal.balance import HeatBalance, Solution
from foulwatch.thermal.baseline import FRICTION_EXPONENT, CleanLaw

_RATIO = 1.35  # between neighbouring sizes
_LOOSE = 0.13  # share of an effect by which it may miss
_WORTH_NAMING = 0.01  # probability


class Effect(NamedTuple):
    """Shifts in the order of CHARTS, that of R_f as a share of the present 1/K."""

    name: str  # `leak`, `blockage:hot`, `sensor:cold_out`, …
    size: float  # K for a thermometer, a share of the flow or channels, the log of a meter's gain
    prior: float
    way: str  # in which the imbalance varies with the operating point
    shifts: tuple[float, float, float, float]
    sigmas: tuple[float, float, float, float]
    own: float = 0.0  # of the faulty reading itself


Reach = Callable[[Effect], bool]  # whether the data leave room for an effect so large


def _sizes(least: float, most: float, typical: float) -> list[tuple[float, float]]:
    """Sizes with their probabilities: even in the log up to `typical`, then falling."""
    sizes = [least * _RATIO**n for n in range(1 + max(int(math.log(most / least, _RATIO)), 2))]
    odds = [min(typical / size, 1.0) for size in sizes]
    return [(size, weight / sum(odds)) for size, weight in zip(sizes, odds, strict=True)]


class Causes:
    def __init__(self, balance: HeatBalance, now: Solution, law: CleanLaw) -> None:
        self._balance, self._now, self._law = balance, now, law
        self._readings = {n: now.values[n] for n in balance.needed if n != now.inferred}

    def effects(self, within: Reach) -> Iterator[Effect]:
        for family in self._families():
            for effect in family:
                yield effect
                if not within(effect):
                    break

    def _families(self) -> Iterator[Iterator[Effect]]:
        signals = self._balance.exchanger.signals.configured()
        for sign in (1, -1):
            for name in self._readings:
                yield self._meter(name, sign) if "flow" in name else self._thermometer(name, sign)
            for side in ("hot", "cold"):
                if f"{side}_dp" in signals:
                    yield self._gauge(side, sign)
        for side in ("hot", "cold"):
            yield self._blockage(side)
        if self._now.misfit is not None and len(self._balance.streams) == 2:
            yield self._leak("hot", "cold")
            yield self._leak("cold", "hot")

    def _r_f(self, solution: Solution) -> float:
        clean = self._law.resistance(solution.hot_load, solution.cold_load)
        return (1 / solution.k_reconciled - clean) * self._now.k_reconciled

    def _undone(self, true: Mapping[str, float]) -> tuple[float, float, float, float] | None:
        """The shifts, were these the true values. None if they are impossible."""
        solution = self._balance.vary(self._now, true)
        if not isinstance(solution, Solution):
            return None
        now = self._now
        return (
            0.0 if now.misfit is None else log_imbalance(now) - log_imbalance(solution),
            self._r_f(now) - self._r_f(solution),
            FRICTION_EXPONENT * math.log(solution.hot_load / now.hot_load),
            FRICTION_EXPONENT * math.log(solution.cold_load / now.cold_load),
        )

    def _thermometer(self, name: str, sign: int) -> Iterator[Effect]:
        reading, way = self._readings[name], name.partition("_")[0]
        for size, prior in _sizes(max(1.5 * self._balance.band(name, reading), 0.6), 40, 4):
            if not (shifts := self._undone({name: reading - sign * size})):
                return
            error = sign * size
            yield Effect(f"sensor:{name}", error, 0.05 * prior, way, shifts, _loose(shifts), error)

    def _meter(self, name: str, sign: int) -> Iterator[Effect]:
        reading = self._readings[name]
        for size, prior in _sizes(max(self._balance.band(name, reading) / reading, 0.03), 4, 0.5):
            if not (shifts := self._undone({name: reading * math.exp(-sign * size)})):
                return
            gain = sign * size
            prior /= math.exp(max(gain, 0))  # a meter that fails badly mostly reads low
            yield Effect(f"sensor:{name}", gain, 0.05 * prior, "even", shifts, _loose(shifts), gain)

    def _gauge(self, side: str, sign: int) -> Iterator[Effect]:
        for size, prior in _sizes(0.2, 5, 0.7):
            shifts = (0.0, 0.0, *_on(side, sign * size))
            name = f"sensor:{side}_dp"
            yield Effect(name, sign * size, 0.01 * prior, "even", shifts, _loose(shifts))

    def _blockage(self, side: str) -> Iterator[Effect]:
        """Channels close: their area is lost, and the rest run faster."""
        law, now = self._law, self._now
        flowing = not getattr(self._balance, side).changes_phase
        share = law.hot_share if side == "hot" else 1 - law.hot_share
        load = now.hot_load if side == "hot" else now.cold_load
        film = min(share * load**-law.flow_exponent / law.k * now.k_reconciled, 1.0) * flowing
        for closing, prior in _sizes(0.1, 2.5, 0.5):
            open_share = math.exp(-closing)
            r_f = 1 - open_share - min(film, open_share) * (1 - open_share**law.flow_exponent)
            shifts = (0.0, r_f, *_on(side, FRICTION_EXPONENT * closing * flowing))
            sigmas = (0.0, 0.25 * (1 - open_share), *_loose(shifts)[2:])
            odds = prior * (0.12 if flowing else 0.03)
            yield Effect(f"blockage:{side}", 1 - open_share, odds, "even", shifts, sigmas)

    def _leak(self, source: str, sink: str) -> Iterator[Effect]:
        """Where it lies moves K and the pressure drops, but not the imbalance."""
        values, duties = self._readings, self._now.duties
        giver, taker = getattr(self._balance, source), getattr(self._balance, sink)
        changes = giver.change(values), taker.change(values)
        if min(*changes, *duties.values()) <= 0:
            return
        rates = duties[source] / changes[0] / (duties[sink] / changes[1])
        mixing = rates * (values[giver.inlet] - values[taker.outlet])
        # What leaks leaves at the other outlet's temperature.
        unseen = (values["cold_out"] - values["hot_out"]) / changes[0]
        for share, prior in _sizes(0.015, 0.5, 0.15):
            passing = values[giver.flow] * (1 - share)
            unmixed = values[taker.outlet] - share * mixing
            at_inlet = self._undone({giver.flow: passing, taker.outlet: unmixed})
            if not at_inlet or share * unseen > 0.9:
                return
            imbalance = -giver.sign * math.log(1 - share * unseen)
            shifts = (imbalance, 0.7 * at_inlet[1], *_on(source, -1.3 * share))
            drops = _on(source, share, other=0.7 * share * rates)
            sigmas = (_LOOSE * abs(imbalance), 0.5 * abs(at_inlet[1]) + 0.3 * share, *drops)
            odds = prior * (0.2 if source == "hot" else 0.05)
            yield Effect("leak", giver.sign * share, odds, "leak", shifts, sigmas)


def _on(side: str, value: float, other: float = 0.0) -> tuple[float, float]:
    return (value, other) if side == "hot" else (other, value)


def _loose(shifts: tuple[float, float, float, float]) -> tuple[float, float, float, float]:
    imbalance, r_f, hot, cold = (_LOOSE * abs(shift) for shift in shifts)
    return imbalance, r_f + 0.15 * imbalance, hot, cold


class Size(NamedTuple):
    value: float
    error: float  # two standard deviations


def cause_of(name: str) -> str:
    return name.partition(":")[0]


@dataclass(slots=True)
class Verdict:
    """A fault is named `leak`, `blockage:<side>` or `sensor:<signal>`."""

    odds: float  # log, of a fault against none
    onset: int  # the result at which it began
    full: int  # and at which it reached its size
    shifts: dict[str, float]  # of the charts that have clearly moved
    false_r_f: float  # how much of R_f is the fault's doing
    shares: dict[str, float] = field(default_factory=dict)  # each fault's probability
    # A leak in kg/s from hot to cold; B; a thermometer's error in K; the log of a meter's gain.
    sizes: dict[str, Size] = field(default_factory=dict)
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

    def size(self, cause: str) -> Size | None:
        return self.sizes[self.named(cause)[0]] if cause in self.causes() else None

    def leak_at(self, hot_load: float, cold_load: float) -> Size | None:
        """A leak is fitted as a share of the flow that it comes from."""
        size = self.size("leak")
        if size is None:
            return None
        scale = hot_load / self.leak_loads[0] if size.value > 0 else cold_load / self.leak_loads[1]
        return Size(scale * size.value, scale * size.error)

    @property
    def is_blockage(self) -> bool:
        return self.causes()[0] == "blockage"

    @property
    def edges(self) -> tuple[int, ...]:
        """Results that must not be pooled with those before them, if a step is to stay sharp."""
        return self.onset, self.full

    @property
    def rests_on_r_f(self) -> bool:
        """Such a fault shows only as it happens: later it cannot be told from deposit."""
        return self.shifts.keys() <= {"r_f"}


def _ranked(shares: dict[str, float], least: float) -> list[str]:
    return sorted((n for n in shares if shares[n] >= least), key=lambda name: -shares[name])
