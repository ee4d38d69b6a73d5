"""The clean law in use: what the site file gives, and the rest as learned after cleanings."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from foulwatch.monitor.clean_fit import Belief, Epoch, Fit, fit_law
from foulwatch.site.exchanger import Exchanger
from foulwatch.thermal.baseline import CleanLaw

Status = Literal["given", "learning", "learned", "assumed"]

_MOST_EPOCHS = 40
_SAME_LOAD = 0.04
_FRESH_H = 12.0  # a first result later than this after the cleaning may be fouled already
_ALWAYS_REFIT = 16  # results
_LEARNED_AFTER = 30
_CLEANER = 0.015  # by which a later cleaning must beat the best one so far


class Anchor(NamedTuple):
    """1/K_0 at the loads where it was measured."""

    hot_load: float
    cold_load: float
    resistance: float
    fresh: bool  # measured just after a cleaning


class Knowledge(NamedTuple):
    anchor: Anchor | None = None
    belief: Belief = Belief()


@dataclass(slots=True)
class Baseline:
    law: CleanLaw | None = None
    revision: int = 0
    known: Knowledge = Knowledge()  # noqa: RUF009 (a tuple)
    before: Knowledge = Knowledge()  # noqa: RUF009 (as of the last cleaning)
    is_learning: bool = True
    epochs: list[Epoch] = field(default_factory=list)
    results: int = 0
    fitted_at: int = 0

    def status(self, exchanger: Exchanger) -> Status:
        anchor, earlier = self.known.anchor, self.before.anchor
        if exchanger.clean.k is not None:
            return "given"
        if anchor and not anchor.fresh:
            return "assumed"
        young = self.is_learning and self.results < _LEARNED_AFTER
        return "learning" if young and not (earlier and earlier.fresh) else "learned"

    def law_doubt(self, exchanger: Exchanger) -> float:
        """The share by which the flow law may be off."""
        belief = _settled(self.known.belief, exchanger)
        return 0.04 + math.hypot(belief.hot_share_sigma, belief.flow_exponent_sigma) / 2

    def adopt(self, exchanger: Exchanger) -> None:
        """Makes the law from the site file and what is known."""
        anchor, belief = self.known.anchor, _settled(self.known.belief, exchanger)
        shape = CleanLaw(1.0, belief.hot_share, belief.flow_exponent)
        k = exchanger.clean.k
        if k is None and anchor:
            k = shape.resistance(anchor.hot_load, anchor.cold_load) / anchor.resistance
        law = None if k is None else replace(shape, k=k)
        self.revision += law != self.law
        self.law = law

    def restart(self) -> None:
        """The exchanger has been cleaned."""
        self.before = self.known
        self.relearn()

    def relearn(self) -> None:
        self.is_learning, self.epochs, self.results, self.fitted_at = True, [], 0, 0

    def recount(self, less_h: float) -> None:
        self.epochs = [e._replace(hours=max(e.hours - less_h, 0.0)) for e in self.epochs]
        self.fitted_at = 0

    def stop(self) -> None:
        self.is_learning, self.epochs = False, []

    def take_back(self, exchanger: Exchanger) -> None:
        """There was no cleaning after all."""
        self.known = self.before if self.before.anchor else self.known
        self.stop()
        self.adopt(exchanger)

    def move_anchor(self, epoch: Epoch, exchanger: Exchanger) -> None:
        fresh = self.known.anchor is not None and self.known.anchor.fresh
        anchor = Anchor(epoch.hot_load, epoch.cold_load, epoch.resistance, fresh)
        self.before = self.known = self.known._replace(anchor=anchor)
        self.stop()
        self.adopt(exchanger)

    def learn(self, epoch: Epoch, noise: float, exchanger: Exchanger, age_known: bool) -> None:
        """Takes a settled result. Fits grow rarer as they have less to add."""
        if self.law is None and not self.is_learning:  # the site file no longer gives K
            self.relearn()
        if not self.is_learning:
            return
        prior = _settled(self.before.belief, exchanger)
        nothing_to_learn = not (prior.hot_share_sigma or prior.flow_exponent_sigma)
        late = not age_known or (not self.epochs and epoch.hours > 2 * _FRESH_H)
        if exchanger.clean.k is not None and (nothing_to_learn or late):
            self.stop()
            return
        new_load = all(_distance(epoch, other) > 5 * _SAME_LOAD for other in self.epochs[::-1])
        self._add(epoch)
        if new_load or self.results <= _ALWAYS_REFIT or self.results >= 1.25 * self.fitted_at:
            self._refit(prior, noise, exchanger, age_known)

    def _add(self, epoch: Epoch) -> None:
        self.results += 1
        epochs = self.epochs
        last = epochs[-1] if epochs else None
        if last and last.weight < self.results // 10 and _distance(last, epoch) < _SAME_LOAD:
            epochs[-1] = _merged(last, epoch)
            return
        epochs.append(epoch)
        if len(epochs) > _MOST_EPOCHS:
            at = min(range(1, len(epochs)), key=lambda i: _loss(epochs[i - 1], epochs[i]))
            epochs[at - 1 : at + 1] = [_merged(epochs[at - 1], epochs[at])]

    def _refit(self, prior: Belief, noise: float, exchanger: Exchanger, age_known: bool) -> None:
        self.fitted_at, first = self.results, self.epochs[0]
        shape = CleanLaw(1.0, prior.hot_share, prior.flow_exponent)
        guess = replace(
            shape, k=shape.resistance(first.hot_load, first.cold_load) / first.resistance
        )
        fit = fit_law(self.epochs, prior, noise, guess)
        spacing_h = (self.epochs[-1].hours - first.hours) / max(self.results - 1, 1)
        fresh = age_known and first.hours <= max(_FRESH_H, 1.2 * min(spacing_h, 24.0))
        resistance = fit.law.resistance(first.hot_load, first.cold_load)
        anchor = Anchor(first.hot_load, first.cold_load, resistance, fresh)
        self.known = Knowledge(_cleaner(self.before.anchor, anchor, fit), fit.belief)
        self.adopt(exchanger)


def _settled(belief: Belief, exchanger: Exchanger) -> Belief:
    """With what the site file gives. A side that changes phase has a film that never varies."""
    share, exponent = exchanger.clean.hot_share, exchanger.clean.flow_exponent
    fallback = Belief()
    return Belief(
        *((share, 0.0) if share is not None else belief[:2] if belief[1] else fallback[:2]),
        *((exponent, 0.0) if exponent is not None else belief[2:] if belief[3] else fallback[2:]),
    )


def _cleaner(old: Anchor | None, new: Anchor, fit: Fit) -> Anchor:
    """A cleaning may be partial, so the best one stands."""
    if old is None:
        return new
    gain = old.resistance / fit.law.resistance(old.hot_load, old.cold_load) - 1
    if gain > (_CLEANER + 2 * fit.sigma if old.fresh else 0.0):
        return new._replace(fresh=new.fresh or old.fresh)
    return old._replace(fresh=new.fresh or old.fresh)


def _distance(one: Epoch, other: Epoch) -> float:
    return math.hypot(one.hot_load / other.hot_load - 1, one.cold_load / other.cold_load - 1)


def _loss(one: Epoch, other: Epoch) -> float:
    """What merging two neighbours would blur."""
    return _distance(one, other) + 0.2 * (other.hours - one.hours) / max(other.hours, 1e-9)


def _merged(one: Epoch, other: Epoch) -> Epoch:
    weight = one.weight + other.weight
    share = other.weight / weight
    return Epoch._make(
        [*(a + (b - a) * share for a, b in zip(one[:-1], other, strict=False)), weight]
    )
