"""The one estimate: the deposit, its rate and the clean law, with their uncertainty.

The `smoother` is linear in the clean law's parameters, and takes its variances as given. The
estimator runs it until both have settled, and places R_f = 0 by the baseline.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from foulwatch.monitor import baseline as baselines
from foulwatch.monitor import tuning
from foulwatch.monitor.baseline import Baseline, Cleanest, CleanLawPrior
from foulwatch.monitor.history import (
    Bin,
    Columns,
    Held,
    History,
    Prior,
    Solver,
)
from foulwatch.monitor.limits import Limits
from foulwatch.monitor.smoother import USUAL_VARIANCES, Jump, Offset, Smoother, Trend, Zero

_MOST_ITERATIONS = 3


@dataclass(slots=True)
class Estimate:
    baseline: Baseline
    clean: float  # the usual 1/K_0
    limit: float  # as R_f; see limits.Limit for these three
    limit_by: str | None
    is_past_limit: bool
    held: Held | None
    variances: list[float]  # of the model's parts
    trend: Trend | None  # None until the cycle has a settled result

    @property
    def jump(self) -> float:
        return self.trend.jump if self.trend else 0.0

    @property
    def has_jump(self) -> bool:
        return abs(self.jump) > tuning.FAR_OFF / 2 * self.limit


class Fit(NamedTuple):
    estimate: Estimate
    prior: Prior  # for the next cycle, were this one to end here
    jump: Jump | None
    bins: list[Bin]  # those that show the deposit: up to the jump, if there is one
    passing: list[Bin]  # outliers and excursions that are over


def is_unresolved(sigma: float, duty: float, usual_sigma: float, usual_duty: float) -> bool:
    """Whether so much less heat passes than usual that the instruments' bias swamps K."""
    least = max(tuning.IDLE_RESOLUTION * usual_sigma, tuning.LOW_RESOLUTION / 2)
    return sigma > least and duty < tuning.IDLE_K * usual_duty


def _glitches(bins: list[Bin]) -> list[bool]:
    """Which bins hold a few odd readings of one transmitter. R_f need not show them, but the
    balance or a pressure drop does, and they would pass for the start or the end of a fault.

    This is Hampel's identifier. Its running median follows a step, and so spares a real fault.
    """
    reach, count = tuning.BURST_RESULTS, len(bins)
    if count <= 2 * reach:
        return [False] * count
    values = np.array([(b.point.imbalance, b.point.hot_dp, b.point.cold_dp) for b in bins])
    firsts = np.clip(np.arange(count) - reach, 0, count - 2 * reach - 1)
    off = np.abs(values - np.sort(values[firsts[:, None] + np.arange(2 * reach + 1)], 1)[:, reach])
    # For normal scatter, three quarters of the distances are within 1.15 σ.
    scatter = np.sort(np.nan_to_num(off), 0)[3 * count // 4]
    least = tuning.TELLING_IMBALANCE, tuning.BLOCKED_DP, tuning.BLOCKED_DP
    is_odd = (off > np.maximum(tuning.PASSING_Z * scatter, least)).any(1)
    is_odd[-reach:] = False  # it may yet last
    return [odd and b.size <= reach for odd, b in zip(is_odd.tolist(), bins, strict=True)]


class Estimator:
    def __init__(self, solver: Solver) -> None:
        self._exchanger = solver.balance.exchanger
        self.law_prior, self.limits = CleanLawPrior(solver), Limits(self._exchanger)

    def fit(
        self, history: History, last: Estimate | None, offset: Offset | None, end: float = math.inf
    ) -> Fit | None:
        """Of the present cycle, up to the result `end`. None if it has nothing to fit."""
        gross = tuning.GROSS_IMBALANCE * self._exchanger.max_imbalance
        own = [b for b in history.bins_of() if b.start < end]
        bins = [b for b in own if not abs(b.point.imbalance) > gross]
        if not bins:
            return None
        best = min((b.point for b in bins), key=lambda point: point.sigma)
        passing = [
            b
            for b, is_glitch in zip(own, _glitches(own), strict=True)
            if is_glitch or is_unresolved(b.point.sigma, b.point.duty, best.sigma, best.duty)
        ]
        if passing:
            bins = [b for b in bins if b not in passing] or bins
        prior = history.cycles[-1].prior
        belief = self.law_prior.distribution(prior)
        reference, seen = baselines.reference_temperatures(prior, bins), Columns(history.bins)
        held = seen.held(self._exchanger)
        by_duty = bool(held) or self._is_duty_imposed(seen, last)
        baseline = self.law_prior.first_guess(
            seen, bins[0].point, reference, last.baseline if last else None, by_duty
        )
        variances = np.array(last.variances) if last else USUAL_VARIANCES.copy()
        if last is None:
            variances[:2] = tuning.FIRST_SCATTER**2 / 2
        cleans = baseline.cleans(seen)
        limit = self.limits.first(baseline, float(seen.weights @ cleans), seen)
        for _ in range(_MOST_ITERATIONS * (1 if last else 3)):  # Gauss-Newton
            model = Smoother(history, bins, baseline, offset, limit.r_f, self._exchanger)
            model.solve(belief, variances)
            passing += model.passing
            bins, variances = model.bins, model.learned_variances(prior)
            baseline, cleanest, zero = self._revised(model, history)
            cleans, before = baseline.cleans(seen), cleans
            changes = np.abs(np.log(variances / model.variances))
            is_first = last is None and len(bins) >= tuning.FIRST_RESULTS
            is_steady = changes.max() < tuning.SETTLED_VARIANCES[is_first]
            if is_steady and np.abs(cleans / before - 1).max() < tuning.CLEANER:
                break
        clean = float(seen.weights @ cleans)
        trend = model.trend(zero, clean * self.law_prior.lawless(baseline, seen))
        estimate = Estimate(
            baseline,
            clean,
            *self.limits.first(baseline, clean, seen),
            held,
            variances.tolist(),
            trend,
        )
        next_prior = Prior(
            list(baseline.theta), model.theta_covariance().round(7).tolist(), estimate.variances,
            reference,
            baselines.as_readings(cleanest, baseline, model.typical),
            cleanest.sigma, cleanest.is_fresh,
        )  # fmt: skip
        jump = model.jump(zero)
        return Fit(estimate, next_prior, jump, bins[: jump.first] if jump else bins, passing)

    def _is_duty_imposed(self, seen: Columns, last: Estimate | None) -> bool:
        """A chiller's condenser must pass its duty, so the inlets' difference rises with the
        deposit, as it does under control. On a header, the duty falls instead. Whichever follows
        the deposit would explain it away, so the load is the one that follows R_f less."""
        if last is None or not any(s.changes_phase for s in self._exchanger.sides.values()):
            return False
        logs = np.log([seen.resistance / last.baseline.cleans(seen), seen.duty, seen.span])
        logs -= (logs @ seen.weights)[:, None]
        covariance = (logs * seen.weights) @ logs.T
        by_duty, by_span = covariance[0, 1:] ** 2 / (covariance.diagonal()[1:] + 1e-12)
        return bool(by_duty < by_span)

    def _revised(self, model: Smoother, history: History) -> tuple[Baseline, Cleanest, Zero]:
        """The baseline with the fitted θ and, unless K is given, the cleanest state seen."""
        prior, typical = history.cycles[-1].prior, model.typical.point
        baseline = replace(model.baseline, theta=model.theta())
        was = (model.baseline if model.is_learned else baseline).clean(typical)
        is_fresh = baselines.starts_fresh(history, model.bins)
        index, deposit, sigma = model.cleanest(is_fresh)
        own = max(was + deposit, tuning.LEAST_RESISTANCE * was)
        cleanest, weight = Cleanest(own, sigma / own, is_fresh), 1.0
        if earlier := baselines.earlier_cleanest(prior, baseline, typical):
            cleanest, weight = cleanest.with_earlier(earlier)
        if self.law_prior.k:
            return baseline, cleanest, Zero()
        baseline.scale *= (
            typical.model if typical.model > 0 else cleanest.resistance
        ) / baseline.by_law(typical)
        is_young = not prior.is_fresh and sum(b.size for b in model.bins) < tuning.LEARNED_RESULTS
        baseline.status = "learning" if is_young else "learned"
        if not cleanest.is_fresh:
            baseline.status = "assumed"
        if typical.model > 0:
            return baseline, cleanest, Zero()
        doubt = (1 - weight) * earlier.sigma * earlier.resistance if earlier else 0.0
        return baseline, cleanest, Zero(cleanest.resistance - was, index, weight, doubt)
