"""The fault models: what each fault, at each size, would have done to the charted quantities.

The faults are those of source B. Each is undone in the present readings, and the exchanger's own
heat balance is solved again. The priors are judgement, checked on simulated plants.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

from foulwatch.monitor.history import log_imbalance
from foulwatch.thermal.balance import HeatBalance, Solution
from foulwatch.thermal.baseline import FRICTION_EXPONENT, CleanLaw


class _Prior(NamedTuple):
    """Of one fault in one direction. Its size is even in the log up to `typical`, then rarer."""

    probability: float
    least: float
    typical: float
    most: float

    def sizes(self, above: float = 0.0) -> list[tuple[float, float]]:
        """Each with its probability."""
        least = max(self.least, above)
        sizes = [
            least * _RATIO**n for n in range(1 + max(int(math.log(self.most / least, _RATIO)), 2))
        ]
        odds = [min(self.typical / size, 1.0) for size in sizes]
        return [(x, self.probability * p / sum(odds)) for x, p in zip(sizes, odds, strict=True)]


_THERMOMETER = _Prior(0.05, 0.6, 4, 40)  # K
_METER = _Prior(0.05, 0.03, 0.5, 4)  # log of its gain
_GAUGE = _Prior(0.01, 0.2, 0.7, 5)  # log of its gain
_BLOCKAGE = _Prior(0.12, 0.1, 0.5, 2.5)  # −log of the share of channels that stay open
_LEAK = _Prior(0.2, 0.015, 0.15, 0.5)  # share of the flow that it comes from
_RARER = 0.25  # a blockage on a side that changes phase, and a leak from the cold side
_RATIO = 1.35  # between neighbouring sizes, so that each is within _MISFIT of any between them
_MISFIT = 0.13  # σ of a signature, as a share of it
_WORTH_NAMING = 0.01, 0.06  # probability. A leak is too grave to omit, once the balance has moved

Shifts = tuple[float, float, float, float]  # in the order of CHARTS; R_f's as a share of 1/K


class Signature(NamedTuple):
    name: str  # `leak`, `blockage:hot`, `sensor:cold_out`, …
    size: float  # K for a thermometer, the log of a meter's gain, a share of the flow or channels
    prior: float
    scaling: str  # of the imbalance with the operating point
    shifts: Shifts
    sigmas: Shifts


class FaultModels:
    def __init__(self, balance: HeatBalance, now: Solution, law: CleanLaw) -> None:
        self._balance, self._now, self._law = balance, now, law
        self._readings = {n: now.values[n] for n in balance.needed if n != now.inferred}

    def signatures(self, is_possible: Callable[[Signature], bool]) -> Iterator[Signature]:
        """Each fault at growing sizes, until the data leave no room for it."""
        balance, sides = self._balance, ("hot", "cold")
        gauges = [side for side in sides if f"{side}_dp" in balance.exchanger.signals.configured()]
        has_balance = self._now.misfit is not None and len(balance.streams) == 2
        for family in chain(
            (self._transmitter(name, sign) for sign in (1, -1) for name in self._readings),
            (_gauge(side, sign) for sign in (1, -1) for side in gauges),
            map(self._blockage, sides),
            (self._leak(*way) for way in (sides, sides[::-1]) if has_balance),
        ):
            for signature in family:
                yield signature
                if not is_possible(signature):
                    break

    def _undone(self, true: Mapping[str, float]) -> Shifts | None:
        """The shifts, were these the true values. None if they are impossible."""
        now, sound = self._now, self._balance.vary(self._now, true)
        if not isinstance(sound, Solution):
            return None
        r_f, true_r_f = (
            1 / s.k_reconciled - self._law.resistance(s.hot_load, s.cold_load) for s in (now, sound)
        )
        return (
            0.0 if now.misfit is None else log_imbalance(now) - log_imbalance(sound),
            (r_f - true_r_f) * now.k_reconciled,
            FRICTION_EXPONENT * math.log(sound.hot_load / now.hot_load),
            FRICTION_EXPONENT * math.log(sound.cold_load / now.cold_load),
        )

    def _transmitter(self, name: str, sign: int) -> Iterator[Signature]:
        """An error within a transmitter's accuracy, or near a thermometer's, is no fault."""
        reading, is_meter = self._readings[name], "flow" in name
        band, scaling = (
            self._balance.band(name, reading),
            "even" if is_meter else name.partition("_")[0],
        )
        for size, prior in (
            _METER.sizes(band / reading) if is_meter else _THERMOMETER.sizes(1.5 * band)
        ):
            error = sign * size
            shifts = self._undone(
                {name: reading / math.exp(error) if is_meter else reading - error}
            )
            if not shifts:
                return
            if is_meter and error > 0:  # one that fails badly mostly reads low
                prior /= math.exp(error)
            yield Signature(f"sensor:{name}", error, prior, scaling, shifts, _misfits(shifts))

    def _blockage(self, side: str) -> Iterator[Signature]:
        """Channels close: their area is lost, and the rest run faster, which helps their film."""
        law, now = self._law, self._now
        flows = not getattr(self._balance, side).changes_phase
        share = law.hot_share if side == "hot" else 1 - law.hot_share
        load = now.hot_load if side == "hot" else now.cold_load
        film = min(share * load**-law.flow_exponent / law.k * now.k_reconciled, 1.0) * flows
        for closing, prior in _BLOCKAGE.sizes():
            left = math.exp(-closing)
            r_f = 1 - left - min(film, left) * (1 - left**law.flow_exponent)
            shifts = (0.0, r_f, *_on(side, FRICTION_EXPONENT * closing * flows))
            # Which channels close, and how the flow spreads over the rest, is not known.
            sigmas = (0.0, 0.25 * (1 - left), *_misfits(shifts)[2:])
            prior *= 1.0 if flows else _RARER
            yield Signature(f"blockage:{side}", 1 - left, prior, "even", shifts, sigmas)

    def _leak(self, source: str, sink: str) -> Iterator[Signature]:
        """What leaks leaves at the other outlet's temperature, so a share x of the flow takes
        x·(cold_out − hot_out) from its side's change, wherever the hole is. K and the pressure
        drops move most if it is at the inlet; their means and σ span the other places."""
        values, duties = self._readings, self._now.duties
        giver, taker = getattr(self._balance, source), getattr(self._balance, sink)
        changes = giver.change(values), taker.change(values)
        if min(*changes, *duties.values()) <= 0:
            return
        capacities = duties[source] / changes[0] / (duties[sink] / changes[1])
        mixing = capacities * (values[giver.inlet] - values[taker.outlet])
        unseen = (values["cold_out"] - values["hot_out"]) / changes[0]
        for share, prior in _LEAK.sizes():
            passing, unmixed = (
                values[giver.flow] * (1 - share),
                values[taker.outlet] - share * mixing,
            )
            at_inlet = self._undone({giver.flow: passing, taker.outlet: unmixed})
            if not at_inlet or share * unseen > 0.9:
                return
            imbalance = -giver.sign * math.log(1 - share * unseen)
            shifts = (imbalance, 0.7 * at_inlet[1], *_on(source, -1.3 * share))
            drops = _on(source, share, other=0.7 * share * capacities)
            sigmas = (_MISFIT * abs(imbalance), 0.5 * abs(at_inlet[1]) + 0.3 * share, *drops)
            prior *= 1.0 if source == "hot" else _RARER
            yield Signature("leak", giver.sign * share, prior, "leak", shifts, sigmas)


def _gauge(side: str, sign: int) -> Iterator[Signature]:
    for size, prior in _GAUGE.sizes():
        shifts = (0.0, 0.0, *_on(side, sign * size))
        yield Signature(f"sensor:{side}_dp", sign * size, prior, "even", shifts, _misfits(shifts))


def _on(side: str, value: float, other: float = 0.0) -> tuple[float, float]:
    return (value, other) if side == "hot" else (other, value)


def _misfits(shifts: Shifts) -> Shifts:
    """Some of the imbalance's passes into the reconciled R_f."""
    imbalance, r_f, hot, cold = (_MISFIT * abs(shift) for shift in shifts)
    return imbalance, r_f + 0.15 * imbalance, hot, cold


def cause_of(name: str) -> str:
    return name.partition(":")[0]


class Size(NamedTuple):
    value: float
    error: float  # two standard deviations


@dataclass(slots=True)
class Verdict:
    """The posterior over the faults, by their signatures' names."""

    odds: float  # log, of a fault against none
    onset: int  # the result at which it began
    full: int  # and at which it reached its size
    shifts: dict[str, float]  # of the charts that have clearly moved
    false_r_f: float  # how much of R_f is the fault's doing
    shares: dict[str, float] = field(default_factory=dict)  # each fault's probability
    # A leak in kg/s from hot to cold; B; a thermometer's error in K; the log of a meter's gain.
    sizes: dict[str, Size] = field(default_factory=dict)
    leak_loads: tuple[float, float] = (1.0, 1.0)  # hot and cold, at which a leak was sized
    first_shares: dict[str, float] = field(default_factory=dict)  # while the onset was in view

    def causes(self) -> list[str]:
        totals: dict[str, float] = {}
        for name, share in self.shares.items():
            totals[cause_of(name)] = totals.get(cause_of(name), 0.0) + share
        return _ranked(totals, _WORTH_NAMING["imbalance" not in self.shifts])

    def named(self, cause: str) -> list[str]:
        """The faults of one kind that stand out among their kind, the likeliest first."""
        shares = {name: share for name, share in self.shares.items() if cause_of(name) == cause}
        return _ranked(shares, _WORTH_NAMING[0] * sum(shares.values()))

    def leak_at(self, hot_load: float, cold_load: float) -> Size:
        """A leak is fitted as a share of the flow that it comes from."""
        size = self.sizes["leak"]
        scale = hot_load / self.leak_loads[0] if size.value > 0 else cold_load / self.leak_loads[1]
        return Size(scale * size.value, scale * size.error)

    @property
    def is_blockage(self) -> bool:
        return self.causes()[0] == "blockage"

    @property
    def rests_on_r_f(self) -> bool:
        """Such a fault shows only as it happens: later it cannot be told from deposit."""
        return self.shifts.keys() <= {"r_f"}


def _ranked(shares: dict[str, float], least: float) -> list[str]:
    return sorted((n for n in shares if shares[n] >= least), key=lambda name: -shares[name])
