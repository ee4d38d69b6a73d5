"""What each possible fault, at each size, would have done to the charted quantities.

A fault is undone in the present readings, and the exchanger's own heat balance is solved again.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from foulwatch.monitor.diagnosis.window import FRICTION_EXPONENT, point_of
from foulwatch.thermal.balance import HeatBalance, Solution
from foulwatch.thermal.baseline import CleanLaw

_RATIO = 1.35  # between neighbouring sizes
_LOOSE = 0.13  # share of an effect by which it may miss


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
        self._point = point_of(now, {}, self._r_f(now), 0.0)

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
        if self._point.imbalance is not None:
            yield self._leak("hot", "cold")
            yield self._leak("cold", "hot")

    def _r_f(self, solution: Solution) -> float:
        clean = self._law.resistance(solution.hot_load, solution.cold_load)
        return (1 / solution.k_reconciled - clean) * self._now.k_reconciled

    def _undone(self, true: Mapping[str, float]) -> tuple[float, float, float, float] | None:
        """The shifts, were these the true values. None if they are impossible."""
        solution = self._balance.solve({**self._readings, **true})
        if not isinstance(solution, Solution):
            return None
        now, sound = self._point, point_of(solution, {}, self._r_f(solution), 0.0)
        return (
            (now.imbalance or 0.0) - (sound.imbalance or 0.0),
            now.r_f - sound.r_f,
            FRICTION_EXPONENT * (sound.hot_load - now.hot_load),
            FRICTION_EXPONENT * (sound.cold_load - now.cold_load),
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
