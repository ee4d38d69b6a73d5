"""Identification: which fault, of what size and since when, best explains the window.

By Bayes' rule, for every signature f and time profile p,

    P(f, p | data)  ∝  P(f) · P(p) · Π over the charts of ∫ likelihood(d | p) · N(d; f's shift, σ²)

and the odds of a fault are the sum of these over the same sum for what a sound plant does. The
work is bounded by the window's size, whatever the data. Shifts and σ are shares, and all are tuned.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from foulwatch.monitor.diagnosis import evidence
from foulwatch.monitor.diagnosis.charts import CHARTS
from foulwatch.monitor.diagnosis.evidence import Columns, Conditions, Shift, recent
from foulwatch.monitor.diagnosis.faults import FaultModels, Signature, Size, Verdict, cause_of
from foulwatch.monitor.history import Array
from foulwatch.thermal.balance import Solution

Index = NDArray[np.intp]

_IMBALANCE, _R_F = 0, 1  # places in CHARTS
_FAULT_ODDS = -0.5  # log, before the evidence
_BEST_PRIOR = -3.0  # log; no signature has more
_BEST_PROFILES = 12  # that are weighed in full
_CLEAR_Z = 2.5  # standard deviations, from which a chart has clearly moved
# σ of the shifts that are too small to blame on a fault:
_HARMLESS_R_F = 0.012
_HARMLESS_IMBALANCE = 0.003, 0.1  # the least, and a share of what the accuracies allow
_HARMLESS_DP = 0.018, 0.08, 0.5  # the least, for an e-fold of age, and for a cycle's deposit
_SLOW_SPAN = 0.45  # e-folds of the cycle's age: a ramp as long as this may be deposit
_SOUND_ODDS = 1.0, 0.12, 0.4, 0.1  # calm, a burst of fouling, a flake, an unseen cleaning
_BURST_RATE, _BURST_SPAN = 3.0, 0.4  # cycles' deposits for each e-fold, and the most e-folds
_FLAKE, _CLEANING, _SOUND_SPREAD = 0.12, 0.6, 0.6  # shares of the deposit; σ as a share of each
_FOLLOWING = 0.2  # σ of how far a pressure drop follows R_f, as a share of that
# Log odds that a suspect's own reading can add, or take away. A plant's own steps are far from
# normal, and the more so in a flow.
_MOST_BY_OWN = {"hot_in": 6.0, "cold_in": 6.0, "hot_flow": 2.0, "cold_flow": 2.0}
_MOST_AGAINST, _OWN_SPREAD, _LEAST_INLET_STEP = 6.0, 0.2, 0.6  # log odds; a share; K
_LARGE_IMBALANCE = 100.0  # z²/2, from which its misfit over the loads is half forgiven
_BLOCKAGE_DOUBT = 0.09  # σ of what it takes from K·A, which moves with load and deposit
_SIZE_DOUBT = 0.1, 0.015  # σ of a size that the imbalance does not tell, and the least of any


class _Posterior(NamedTuple):
    signatures: list[Signature]
    log: Array  # signature by profile: log of prior times likelihood
    means: Array  # chart by signature by profile: the shift, given that signature
    variances: Array


def _log_sum(logs: Array) -> float:
    top = logs.max()
    return float(top + np.log(np.exp(logs - top).sum()))


def _log_bayes_factor(shift: Shift, mean: Array, variance: Array) -> Array:
    """The likelihood of a normally distributed shift over that of none: a Gaussian integral."""
    score, information = shift
    widening = 1 + information * variance
    fit = score**2 * variance + 2 * score * mean - information * mean**2
    return np.asarray((fit / widening - np.log(widening)) / 2)


class Identification:
    """`count` is the present result. `held` is a fault that has long stood, at a known onset."""

    def __init__(self, window: Columns, count: int, now: Conditions, held: Verdict | None) -> None:
        self.window, self._now, self._held = window, now, held
        self._profiles = evidence.profiles_of(window, count, held.onset if held else None)
        shapes = self._profiles.shapes
        fits = [evidence.fit_chart(name, window, now, shapes) for name in CHARTS]
        self.fits = {name: fit for name, fit in zip(CHARTS, fits, strict=True) if fit}
        # From here on, arrays are chart by profile. A chart that is not measured says nothing.
        self._nothing = nothing = Shift(np.zeros(len(shapes)), np.full(len(shapes), 1e-9))
        self._shift = self._shifts("even")
        self._harmless = self._harmless_variances()
        self._per_deposit = np.array([f.per_deposit if f else nothing.score for f in fits])
        self._per_deposit_variance = np.array([f.per_deposit_variance if f else 0 for f in fits])

    def verdict(self, least_odds: float) -> Verdict | None:
        """The best account of a fault; None if its log odds do not reach `least_odds`."""
        sound, shift = self._log_sound(), self._shift
        # No fault fits better than just the shifts that are seen, which spares most of the work.
        bound = _log_bayes_factor(shift, shift.size, self._harmless).sum(axis=0)
        bound += self._profiles.log_prior
        if "imbalance" not in self.fits:
            bound += self._most_by_inlets() * (shift.z_squared[_R_F] > 2)
        if not self._held and _log_sum(bound) + _FAULT_ODDS + _BEST_PRIOR - sound < least_odds:
            return None
        best, present = np.argsort(-bound)[:_BEST_PROFILES], self._present()
        posterior = self._weigh(self._possible(present, best), best)
        odds = _log_sum(posterior.log) - sound
        return self._summary(posterior, best, odds, present) if odds >= least_odds else None

    def _shifts(self, scaling: str) -> Shift:
        found = {
            name: fit.shifts.get(scaling, fit.shifts["even"]) for name, fit in self.fits.items()
        }
        return Shift(*np.swapaxes([found.get(name, self._nothing) for name in CHARTS], 0, 1))

    def _harmless_variances(self) -> Array:
        now, deposit = self._now, self.window["deposit"]
        spans = np.minimum(self._profiles.spans, 1.5)
        # A deposit that grows slowly may narrow the channels as none has before.
        grown = np.maximum(deposit[-1] - deposit[self._profiles.first], 0)
        grown *= np.minimum(spans / _SLOW_SPAN, 1) ** 2 / (now.cycle_deposit * now.resistance)
        least, by_age, by_deposit = _HARMLESS_DP
        drop = least**2 + (by_age * spans) ** 2 + (by_deposit * grown) ** 2
        least, by_accuracy = _HARMLESS_IMBALANCE
        imbalance = least**2 + (by_accuracy * now.solution.imbalance_sigma) ** 2
        return np.array(np.broadcast_arrays(imbalance, _HARMLESS_R_F**2, drop, drop))

    def _log_sound(self) -> float:
        """The likelihood of no fault: no shift at all, or one of _SOUND_ODDS."""
        now, window, (score, information) = self._now, self.window, self._shift
        burst = _BURST_RATE * now.cycle_deposit * np.minimum(self._profiles.spans, _BURST_SPAN)
        r_f = window["r_f"][window["this_cycle"] > 0] / now.resistance
        # A baseline that is off may hide some of the deposit.
        deposit = max(r_f.max(), np.ptp(r_f), 0.3 * now.cycle_deposit)
        moves = np.array(np.broadcast_arrays(0.0, burst, -_FLAKE * deposit, -_CLEANING * deposit))
        means = np.zeros((len(CHARTS), *moves.shape))
        means[_R_F] = moves
        variances = self._harmless[:, None] + (_FOLLOWING * self._per_deposit[:, None] * moves) ** 2
        variances[_R_F] += (_SOUND_SPREAD * moves) ** 2
        logs = _log_bayes_factor(Shift(score[:, None], information[:, None]), means, variances)
        logs = logs.sum(axis=0) + np.log(_SOUND_ODDS)[:, None] + self._profiles.log_prior
        logs[2:, score[_R_F] > 0] = -np.inf  # neither a flake nor a cleaning raises R_f
        return float(np.logaddexp(0, _log_sum(logs)))

    def _most_by_inlets(self) -> Array:
        shapes, inlets = self._profiles.shapes, ("hot_in", "cold_in")
        shifts = [evidence.own_shift(name, self.window, shapes) for name in inlets]
        hot, cold = (s.z_squared / 2 * (np.abs(s.size) > _LEAST_INLET_STEP) for s in shifts)
        return np.minimum(np.maximum(hot, cold), _MOST_BY_OWN["hot_in"])

    def _present(self) -> Solution:
        """The balance of the last few rows, which is less noisy than the last result's."""
        balance, latest = self._now.balance, self._now.solution
        values = {name: recent(column) for name, column in self.window.items()}
        for side, load in (("hot", latest.hot_load), ("cold", latest.cold_load)):
            flow = latest.values.get(f"{side}_flow", 0.0)
            values[f"{side}_flow"] = flow * math.exp(values[f"{side}_load"]) / load
        pooled = balance.vary(
            latest, {n: values[n] for n in balance.needed if n != latest.inferred}
        )
        return pooled if isinstance(pooled, Solution) else latest

    def _possible(self, present: Solution, best: Index) -> list[Signature]:
        """Up to twice the shifts seen in the imbalance and R_f, with 4σ of theirs and 3σ of its."""
        size = self._shift.size[:2, best]
        margin = np.abs(size) + 4 * np.sqrt(1 / self._shift.information + self._harmless)[:2, best]
        lows, highs = (size - margin).min(axis=1).tolist(), (size + margin).max(axis=1).tolist()

        def is_possible(signature: Signature) -> bool:
            each = zip(lows, highs, signature.shifts, signature.sigmas, strict=False)
            return all(low - 3 * sigma < x < high + 3 * sigma for low, high, x, sigma in each)

        return list(FaultModels(self._now.balance, present, self._now.law).signatures(is_possible))

    def _weigh(self, signatures: list[Signature], best: Index) -> _Posterior:
        means = np.array([each.shifts for each in signatures]).T[:, :, None]
        sigmas = np.array([each.sigmas for each in signatures]).T[:, :, None]
        # The pressure drops are fitted against R_f, but follow only a true deposit.
        per_deposit = self._per_deposit[:, None, best]
        followed = per_deposit * means[_R_F]
        variances = sigmas**2 + self._harmless[:, None, best] + (per_deposit * sigmas[_R_F]) ** 2
        variances += self._per_deposit_variance[:, None, None] * means[_R_F] ** 2
        means, variances = means - followed, variances + (_FOLLOWING * followed) ** 2
        scaled = {
            key: np.array(self._shifts(key))[..., best] for key in {s.scaling for s in signatures}
        }
        shift = Shift(*np.stack([scaled[each.scaling] for each in signatures], axis=2))
        log = _log_bayes_factor(shift, means, variances).sum(axis=0) + _FAULT_ODDS
        log += np.log([each.prior for each in signatures])[:, None] + self._profiles.log_prior[best]
        log += self._by_own_readings(signatures, best)
        # No model follows a large imbalance over the loads exactly, so its misfits count for less.
        fits = shift.z_squared[_IMBALANCE] / 2
        top = fits.max(axis=0)
        log += (top - fits) * top / (top + _LARGE_IMBALANCE)
        gain = variances / (1 + shift.information * variances)  # a scalar Kalman update
        return _Posterior(
            signatures, log, means + gain * (shift.score - shift.information * means), gain
        )

    def _by_own_readings(self, signatures: list[Signature], best: Index) -> Array:
        """Whether a suspect flow or inlet moved when it should have; later, what was found then."""
        names = np.array([each.name for each in signatures])
        if self._held:
            return np.log([[self._held.first_shares.get(name, 1e-5)] for name in names])
        logs, errors = np.zeros((names.size, best.size)), np.array([[s.size] for s in signatures])
        for signal, most in _MOST_BY_OWN.items():
            rows, column = names == f"sensor:{signal}", signal.replace("flow", "load")
            shift = evidence.own_shift(column, self.window, self._profiles.shapes[best])
            factors = _log_bayes_factor(shift, errors[rows], (_OWN_SPREAD * errors[rows]) ** 2)
            logs[rows] = np.clip(factors, -_MOST_AGAINST, most)
        return logs

    def _summary(self, posterior: _Posterior, best: Index, odds: float, now: Solution) -> Verdict:
        chances = np.exp(posterior.log - _log_sum(posterior.log))
        likeliest, start = int(best[chances.sum(axis=0).argmax()]), self.window["start"]
        false_r_f = float((chances * posterior.means[_R_F]).sum())
        # A pressure drop that has stayed put, while R_f leapt, has not moved.
        followed = self._per_deposit[:, likeliest] * false_r_f
        variances = (1 / self._shift.information + self._harmless)[:, likeliest]
        sigmas = np.sqrt(variances + (_FOLLOWING * followed) ** 2)
        moved = zip(
            CHARTS, (self._shift.size[:, likeliest] + followed).tolist(), sigmas, strict=True
        )
        verdict = Verdict(
            odds,
            int(start[self._profiles.first[likeliest]]),
            int(start[self._profiles.last[likeliest]]),
            {name: shift for name, shift, sigma in moved if abs(shift) > _CLEAR_Z * sigma},
            false_r_f * self._now.resistance,
            leak_loads=(now.hot_load, now.cold_load),
        )
        names = np.array([[each.name] for each in posterior.signatures])
        for name in dict.fromkeys(names.ravel().tolist()):
            weights = chances * (names == name)
            if weights.sum() >= 1e-3:
                verdict.shares[name] = round(float(weights.sum()), 4)
                verdict.sizes[name] = self._size(name, weights, posterior, now)
        return verdict

    def _size(self, name: str, weights: Array, posterior: _Posterior, now: Solution) -> Size:
        """The posterior mean and spread of one fault's size."""
        sizes, imbalances = np.array(
            [[[s.size], [s.shifts[0]]] for s in posterior.signatures]
        ).swapaxes(0, 1)
        # Between the sizes that were tried, an imbalance of over 1 % tells the size.
        tells = np.abs(imbalances) > 0.01
        per_shift = np.divide(sizes, imbalances, out=np.zeros_like(sizes), where=tells)
        means = np.where(tells, per_shift * posterior.means[_IMBALANCE], sizes)
        variances = (
            per_shift**2 * posterior.variances[_IMBALANCE] + ~tells * (_SIZE_DOUBT[0] * sizes) ** 2
        )
        if name == "leak":  # which way it runs is decided first
            is_forward = (weights * np.sign(sizes)).sum() >= 0
            stream = self._now.balance.hot if is_forward else self._now.balance.cold
            flow = stream.mass_flow(now.values[stream.flow], now.values[stream.inlet])
            weights, means, variances = (
                weights * ((sizes > 0) == is_forward),
                flow * means,
                flow**2 * variances,
            )
        elif cause_of(name) == "blockage":  # source B's B = K·A / (K·A)_0
            lost = posterior.means[_R_F]
            means, variances = 1 - lost, posterior.variances[_R_F] + (_BLOCKAGE_DOUBT * lost) ** 2
        mean = float(np.average(means, weights=weights))
        variance = np.average(variances + (means - mean) ** 2, weights=weights)
        return Size(mean, 2 * math.sqrt(variance + (_SIZE_DOUBT[1] * mean) ** 2))
