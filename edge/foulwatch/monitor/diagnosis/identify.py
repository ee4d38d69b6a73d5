"""Identification: which fault, of what size and since when, best explains the window.

Every fault at every size is weighed, by Bayes' rule, against the others and against what a sound
plant does. The work is bounded by the window's size, whatever the data.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from foulwatch.monitor.diagnosis import evidence
from foulwatch.monitor.diagnosis.charts import CHARTS
from foulwatch.monitor.diagnosis.evidence import Setting, Shift, Table
from foulwatch.monitor.diagnosis.faults import Causes, Effect, Reach, Size, Verdict, cause_of
from foulwatch.monitor.history import Array
from foulwatch.thermal.balance import Solution
from foulwatch.thermal.baseline import CleanLaw

Index = NDArray[np.intp]

_FAULT_ODDS = -0.5  # log, before the evidence
_BEST_COURSES = 12
_MOST_BY_INLET = 6.0
_BLOCKAGE_DOUBT = 0.09  # σ of what it takes from K·A, which moves with load and deposit
_INLETS = ("hot_in", "cold_in")
_DRIVERS = {"hot_flow": "hot_load", "cold_flow": "cold_load"} | {
    name: name for name in ("hot_in", "cold_in")
}


@dataclass(frozen=True, slots=True)
class _Weighed:
    effects: list[Effect]
    log: Array  # effect by course: log of prior times likelihood
    means: Array  # chart by effect by course: the shift, given that effect
    variances: Array


def _log_sum(logs: Array) -> float:
    top = logs.max()
    return float(top + np.log(np.exp(logs - top).sum()))


def _log_ratio(shift: Shift, mean: Array, variance: Array) -> Array:
    """The likelihood of a normally distributed shift over that of none."""
    pull, weight = shift
    widening = 1 + weight * variance
    fit = pull**2 * variance + 2 * pull * mean - weight * mean**2
    return np.asarray((fit / widening - np.log(widening)) / 2)


def _forgiven(scores: Array) -> Array:
    """No model follows a large imbalance over the loads exactly: its misfits count for less."""
    top = scores.max(axis=0)
    return np.asarray((top - scores) * top / (top + 100))


class Identification:
    """`held` is a fault that has long stood: it is then compared with the time before it."""

    def __init__(self, table: Table, setting: Setting, law: CleanLaw, held: Verdict | None):
        self._setting, self._law, self._held = setting, law, held
        self._table = table
        self._courses = evidence.courses(table, held.onset if held else None)
        shapes = self._courses.shapes
        found = {name: evidence.fit(name, table, setting, shapes) for name in CHARTS}
        self.fits = {name: fit for name, fit in found.items() if fit}
        self._even = self._shifts("even")
        self._slack = self._harmless_variances()
        self._per_deposit = np.zeros((len(CHARTS), len(shapes)))
        self._per_deposit_variance = np.zeros(len(CHARTS))
        for name, fit in self.fits.items():
            self._per_deposit[CHARTS.index(name)] = fit.per_deposit
            self._per_deposit_variance[CHARTS.index(name)] = fit.per_deposit_variance

    def verdict(self, least_odds: float) -> Verdict | None:
        """The best account of a fault; None if its log odds cannot reach `least_odds`."""
        sound = self._sound()
        pull, weight = self._even
        # No fault fits better than just the shifts that are seen, and none is that lucky.
        scores = _log_ratio(self._even, pull / weight, self._slack).sum(axis=0)
        scores += self._courses.log_prior
        if "imbalance" not in self.fits:
            scores += self._inlets_moved() * (pull[1] ** 2 > 2 * weight[1])
        if not self._held and _log_sum(scores) + _FAULT_ODDS - 3 - sound < least_odds:
            return None
        best = np.argsort(-scores)[:_BEST_COURSES]
        now = self._present()
        effects = list(Causes(self._setting.balance, now, self._law).effects(self._reach(best)))
        weighed = self._weigh(effects, best)
        odds = _log_sum(weighed.log) - sound
        if odds < least_odds:
            return None
        return self._summary(weighed, best, odds, now)

    def recent(self, chart: str) -> float:
        return self._table.recent(self._table.columns[chart])

    def _shifts(self, way: str) -> Shift:
        """Chart by course."""
        count = len(self._courses.onsets)
        pulls, weights = np.zeros((len(CHARTS), count)), np.full((len(CHARTS), count), 1e-9)
        for name, fit in self.fits.items():
            row = CHARTS.index(name)
            pulls[row], weights[row] = fit.shifts.get(way, fit.shifts["even"])
        return Shift(pulls, weights)

    def _harmless_variances(self) -> Array:
        """Chart by course: shifts too small, or too slow, to blame on any fault."""
        spans = np.minimum(self._courses.spans, 1.5)
        # A deposit that grows slowly may narrow the channels as none has before.
        scale = evidence.deposit_scale(self._setting) * self._setting.resistance
        grown = np.maximum(self._table.deposit[-1] - self._table.deposit[self._courses.firsts], 0)
        narrowing = 0.5 * grown / scale * np.minimum(spans / 0.45, 1) ** 2
        drop = 0.018**2 + (0.08 * spans) ** 2 + narrowing**2
        imbalance = 0.003**2 + (0.1 * self._setting.solution.imbalance_sigma) ** 2
        return np.array([np.full_like(spans, imbalance), np.full_like(spans, 0.012**2), drop, drop])

    def _sound(self) -> float:
        """The log-likelihood of no fault: calm, a burst of fouling, a flake, an unseen cleaning."""
        scale = evidence.deposit_scale(self._setting)
        burst = 3.0 * scale * np.minimum(self._courses.spans, 0.4)
        r_f = self._table.columns["r_f"][self._table.this_cycle] / self._setting.resistance
        deposit = np.full_like(burst, max(r_f.max(), np.ptp(r_f), 0.3 * scale))
        moves = np.array([0 * burst, burst, -0.12 * deposit, -0.6 * deposit])
        means = np.zeros((len(CHARTS), *moves.shape))
        means[1] = moves
        variances = self._slack[:, None] + (0.18 * self._per_deposit[:, None] * moves) ** 2
        variances[1] += (0.6 * moves) ** 2
        pull, weight = self._even
        logs = _log_ratio(Shift(pull[:, None], weight[:, None]), means, variances).sum(axis=0)
        logs += np.log([1.0, 0.12, 0.4, 0.1])[:, None] + self._courses.log_prior
        logs[2:, pull[1] > 0] = -np.inf
        return float(np.logaddexp(0, _log_sum(logs)))

    def _inlets_moved(self) -> Array:
        """By course: the most that an inlet's own reading can add to the odds."""
        shifts = [evidence.own_shift(name, self._table, self._courses.shapes) for name in _INLETS]
        scores = [pull**2 / weight / 2 * (np.abs(pull / weight) > 0.6) for pull, weight in shifts]
        return np.minimum(np.maximum(*scores), _MOST_BY_INLET)

    def _present(self) -> Solution:
        """The balance of the last few blocks, which is less noisy than the last result's."""
        table, (balance, latest, *_) = self._table, self._setting
        values = {name: table.recent(table.columns[name]) for name in table.columns}
        for side, load in (("hot", latest.hot_load), ("cold", latest.cold_load)):
            flow = latest.values.get(f"{side}_flow", 0.0)
            values[f"{side}_flow"] = flow * math.exp(values[f"{side}_load"]) / load
        solution = balance.vary(
            latest, {n: values[n] for n in balance.needed if n != latest.inferred}
        )
        return solution if isinstance(solution, Solution) else latest

    def _reach(self, best: Index) -> Reach:
        pull, weight = self._even.pull[:2, best], self._even.weight[:2, best]
        margin = np.abs(pull / weight) + 4 * np.sqrt(1 / weight + self._slack[:2, best])
        lows = (pull / weight - margin).min(axis=1).tolist()
        highs = (pull / weight + margin).max(axis=1).tolist()
        return lambda effect: all(
            low - 3 * sigma < shift < high + 3 * sigma
            for low, high, shift, sigma in zip(
                lows, highs, effect.shifts, effect.sigmas, strict=False
            )
        )

    def _expected(self, effects: Sequence[Effect], best: Index) -> tuple[Array, Array]:
        """Means and variances, as chart by effect by course."""
        means = np.array([effect.shifts for effect in effects]).T[:, :, None]
        sigmas = np.array([effect.sigmas for effect in effects]).T[:, :, None]
        # The pressure drops are fitted against R_f, but follow only a true deposit.
        followed = self._per_deposit[:, None, best] * means[1]
        doubt = self._per_deposit_variance[:, None, None] * means[1] ** 2 + (0.2 * followed) ** 2
        doubt = doubt + (self._per_deposit[:, None, best] * sigmas[1]) ** 2
        return means - followed, sigmas**2 + doubt + self._slack[:, None, best]

    def _weigh(self, effects: list[Effect], best: Index) -> _Weighed:
        means, variances = self._expected(effects, best)
        ways = {way: self._shifts(way) for way in {effect.way for effect in effects}}
        pull, weight = (
            np.stack([ways[effect.way][part][:, best] for effect in effects], axis=1)
            for part in range(2)
        )
        log = _log_ratio(Shift(pull, weight), means, variances).sum(axis=0)
        log += np.log([effect.prior for effect in effects])[:, None] + _FAULT_ODDS
        log += _forgiven(pull[0] ** 2 / weight[0] / 2)
        log += self._courses.log_prior[best] + self._by_own_readings(effects, best)
        gain = variances / (1 + weight * variances)
        return _Weighed(
            effects, log, means + gain * (pull - weight * means), variances * (1 - gain * weight)
        )

    def _by_own_readings(self, effects: Sequence[Effect], best: Index) -> Array:
        """Whether a suspect flow or inlet moved when it should have; later, what was found then."""
        logs = np.zeros((len(effects), best.size))
        names = np.array([effect.name for effect in effects])
        if self._held:
            return (
                logs + np.log([self._held.first_shares.get(name, 1e-5) for name in names])[:, None]
            )
        for signal, column in _DRIVERS.items():
            rows = names == f"sensor:{signal}"
            own = np.array([effect.own for effect in effects])[rows, None]
            shift = evidence.own_shift(column, self._table, self._courses.shapes[best])
            most = _MOST_BY_INLET if signal in _INLETS else 2.0
            # The plant's own steps are far from normal, so this may not count for much.
            logs[rows] = np.clip(_log_ratio(shift, own, (0.2 * own) ** 2), -6, most)
        return logs

    def _summary(self, weighed: _Weighed, best: Index, odds: float, now: Solution) -> Verdict:
        chances = np.exp(weighed.log - _log_sum(weighed.log))
        course = int(best[chances.sum(axis=0).argmax()])
        pull, weight = self._even.pull[:, course], self._even.weight[:, course]
        sigmas = np.sqrt(1 / weight + self._slack[:, course])
        false_r_f = float((chances * weighed.means[1]).sum())
        # A pressure drop that has stayed put, while R_f leapt, has not moved.
        followed = self._per_deposit[:, course] * false_r_f
        sigmas = np.hypot(sigmas, 0.2 * followed)
        moved = zip(CHARTS, (pull / weight + followed).tolist(), sigmas.tolist(), strict=True)
        verdict = Verdict(
            odds=odds,
            onset=self._courses.onsets[course],
            full=self._courses.ends[course],
            shifts={name: shift for name, shift, sigma in moved if abs(shift) > 2.5 * sigma},
            false_r_f=false_r_f * self._setting.resistance,
            r_f_before=float(self._table.deposit[max(self._courses.firsts[course] - 1, 0)]),
        )
        _share_out(verdict, weighed, now, self._setting)
        return verdict


def _share_out(verdict: Verdict, weighed: _Weighed, now: Solution, setting: Setting) -> None:
    """Add each fault's probability and size to the verdict."""
    chances = np.exp(weighed.log - _log_sum(weighed.log))
    names = np.array([effect.name for effect in weighed.effects])
    sizes = np.array([effect.size for effect in weighed.effects])[:, None]
    imbalances = np.array([effect.shifts[0] for effect in weighed.effects])[:, None]
    # Between the sizes that were tried, the imbalance tells the size.
    told = np.abs(imbalances) > 0.01
    per_shift = np.divide(sizes, imbalances, out=np.zeros_like(sizes), where=told)
    means = np.where(told, per_shift * weighed.means[0], sizes)
    variances = np.where(told, per_shift**2 * weighed.variances[0], (0.1 * sizes) ** 2)
    for name in dict.fromkeys(names.tolist()):
        weights = chances * (names == name)[:, None]
        share = float(weights.sum())
        if share < 1e-3:
            continue
        verdict.shares[name] = round(share, 4)
        if name == "leak":  # which way it runs is decided first
            forward = (weights * (sizes > 0)).sum() >= share / 2
            stream = setting.balance.hot if forward else setting.balance.cold
            flow = stream.mass_flow(now.values[stream.flow], now.values[stream.inlet])
            weights = weights * ((sizes > 0) == forward)
            verdict.sizes[name] = _estimate(weights, flow * means, flow**2 * variances)
            verdict.leak_loads = now.hot_load, now.cold_load
        elif cause_of(name) == "blockage":
            lost = weighed.means[1]
            doubt = weighed.variances[1] + (_BLOCKAGE_DOUBT * lost) ** 2
            verdict.sizes[name] = _estimate(weights, 1 - lost, doubt)
        else:
            verdict.sizes[name] = _estimate(weights, means, variances)


def _estimate(weights: Array, means: Array, variances: Array) -> Size:
    weights = weights / weights.sum()
    mean = float((weights * means).sum())
    variance = (weights * (variances + (means - mean) ** 2)).sum() + (0.015 * mean) ** 2
    return Size(mean, 2 * math.sqrt(variance))
