"""The baseline K_0: what the site file gives, and the rest as the estimator learns it.

The surface is never cleaner than clean, and a cleaning may be partial. So a learned clean K is
the best that has been steadily measured, in this cycle or an earlier one, and is never carried
back to a time that was not seen.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from foulwatch.monitor import tuning
from foulwatch.monitor.history import Array, Bin, Columns, History, Point, Prior, Solver
from foulwatch.thermal.baseline import CleanLaw, usual_hot_share
from foulwatch.thermal.stream import ROOM_TEMPERATURE

Status = Literal["given", "learning", "learned", "assumed"]


class Parameters(NamedTuple):
    """θ: the clean law's four, then the share by which 1/K_0 follows each load beyond it."""

    hot_share: float
    flow_exponent: float
    hot_slope: float  # log of the film's resistance for 100 K less at the inlet, beyond the known
    cold_slope: float
    by_hot: float = 0.0
    by_cold: float = 0.0
    by_drive: float = 0.0
    by_warm_up: float = 0.0


@dataclass(slots=True)
class Baseline:
    """K_0 at any operating point."""

    status: Status
    scale: float  # 1/K_0 at the design flows and the reference temperatures
    theta: Parameters
    films: tuple[float, float]  # Point.hot_film and cold_film at the reference temperatures
    inlets: tuple[float, float]  # the reference ones
    centre: tuple[float, float, float]  # the loads at which the misfit is none
    by_duty: bool  # the third load, the drive, is the duty and not the inlets' difference

    def _log_factors(self, at: Point | Columns) -> tuple[Any, Any]:
        """What temperature does to each film. Only the inlets can teach a slope: an outlet moves
        with K itself, and would seem to explain it."""
        (hot_film, cold_film), (hot_in, cold_in), theta = self.films, self.inlets, self.theta
        return (
            at.hot_film - hot_film + theta.hot_slope * (hot_in - at.hot_in) / 100,
            at.cold_film - cold_film + theta.cold_slope * (cold_in - at.cold_in) / 100,
        )

    def law_at(self, point: Point) -> CleanLaw:
        """The flow law at this point's temperatures."""
        (hot, cold), share = self._log_factors(point), self.theta.hot_share
        hot, cold = share * math.exp(hot), (1 - share) * math.exp(cold)
        return CleanLaw(
            1 / (self.scale * (hot + cold)), hot / (hot + cold), self.theta.flow_exponent
        )

    def by_law(self, point: Point) -> float:
        (hot, cold), (share, exponent) = self._log_factors(point), self.theta[:2]
        hot, cold = hot - exponent * point.hot_load, cold - exponent * point.cold_load
        return self.scale * (share * math.exp(hot) + (1 - share) * math.exp(cold))

    def clean(self, point: Point) -> float:
        """1/K_0."""
        return point.model if point.model > 0 else self.by_law(point)

    def sides(self, data: Columns, hot_load: Array, cold_load: Array) -> tuple[Array, Array]:
        """For each bin at these loads, 1/K_0 were all of it the hot side's, or the cold side's."""
        (hot, cold), exponent = self._log_factors(data), self.theta.flow_exponent
        return self.scale * np.exp(hot - exponent * hot_load), self.scale * np.exp(
            cold - exponent * cold_load
        )

    def cleans(self, data: Columns) -> Array:
        hot, cold = self.sides(data, data.hot_load, data.cold_load)
        return np.where(data.model > 0, data.model, cold + self.theta.hot_share * (hot - cold))

    def loads(self, point: Point) -> tuple[float, float, float]:
        drive = math.log(point.duty if self.by_duty else point.hot_in - point.cold_in)
        hot, cold, usual_drive = self.centre
        return point.hot_load - hot, point.cold_load - cold, drive - usual_drive

    def misfit(self, loads: Sequence[float], warm_up: float) -> float:
        """As a share of 1/K_0."""
        by_hot, by_cold, by_drive, by_warm_up = self.theta[4:]
        return by_hot * loads[0] + by_cold * loads[1] + by_drive * loads[2] + by_warm_up * warm_up

    def misfit_factor(self, point: Point) -> float:
        return math.exp(self.misfit(self.loads(point), 0.0))

    def r_f(self, data: Columns) -> Array:
        """Of each bin, at the usual load."""
        loads = data.loads(self.by_duty) - np.array(self.centre)[:, None]
        misfit = self.theta[4:7] @ loads + self.theta.by_warm_up * data.warm_up
        return np.asarray(data.resistance - (1 + misfit) * self.cleans(data))


class Cleanest(NamedTuple):
    """A clean 1/K at one operating point."""

    resistance: float
    sigma: float  # as a share
    is_fresh: bool  # measured just after a cleaning

    def with_earlier(self, earlier: "Cleanest") -> tuple["Cleanest", float]:
        """The cleaner of the two, or their weighted mean if they agree; and this one's weight."""
        gain = earlier.resistance / self.resistance - 1
        doubt = tuning.CLEANER + 2 * math.hypot(self.sigma, earlier.sigma)
        if abs(gain) > doubt:
            weight = float(gain > 0)
        elif self.is_fresh != earlier.is_fresh:
            weight = float(self.is_fresh)
        else:
            weight = earlier.sigma**2 / (earlier.sigma**2 + self.sigma**2 + 1e-12)
        resistance = earlier.resistance + weight * (self.resistance - earlier.resistance)
        sigma = math.hypot(weight * self.sigma, (1 - weight) * earlier.sigma)
        return Cleanest(resistance, sigma, self.is_fresh or earlier.is_fresh), weight


class CleanLawPrior:
    """What is believed of θ before a cycle's own results are looked at."""

    def __init__(self, solver: Solver) -> None:
        balance, clean = solver.balance, solver.balance.exchanger.clean
        self._solver, self.k = solver, clean.k
        usual = [
            (usual_hot_share(balance.hot, balance.cold), tuning.HOT_SHARE_SIGMA),
            tuning.FLOW_EXPONENT,
        ]
        for index, given in enumerate((clean.hot_share, clean.flow_exponent)):
            usual[index] = usual[index] if given is None else (given, 0.0)
        for stream, film in ((balance.hot, solver.hot_film), (balance.cold, solver.cold_film)):
            kelvin = stream.design_in or ROOM_TEMPERATURE + 20
            slope = film(kelvin + 1, kelvin + 1) - film(kelvin, kelvin)
            known = 0.0, tuning.FILM_DOUBT * 100 * abs(slope)
            usual.append(
                known
                if stream.changes_phase or stream.fluid.viscosity
                else tuning.UNKNOWN_FILM_SLOPE
            )
        self._mean, self._sigma = np.array([*usual, *[(0.0, 0.0)] * 4]).T
        self._is_given = np.array([sigma == 0 for _, sigma in usual] + [False] * 4)

    def by_site_file(self, point: Point) -> Baseline | None:
        """The baseline before any result has settled, if the site file gives one."""
        if self.k is None and not point.model > 0:
            return None
        sides = [point.hot_in, point.hot_out, point.cold_in, point.cold_out]
        scale = 1 / self.k if self.k else point.model
        return self._baseline(scale, self._mean, sides, (0.0, 0.0, 0.0), False)

    def distribution(self, prior: Prior) -> tuple[Array, Array]:
        """Mean and covariance. What the site file gives now stands, whatever was learned."""
        first = np.diag(self._sigma**2)
        if not prior.parameters:
            return self._mean, first
        covariance = np.array(prior.covariance)
        was_given = (np.diag(covariance) == 0) & (self._sigma > 0)
        is_learned = ~(self._is_given | was_given)
        kept = covariance * np.outer(is_learned, is_learned)
        restored = first * np.where(was_given, 1.0, tuning.LAW_FORGETS)
        return np.where(is_learned, prior.parameters, self._mean), kept + restored

    def lawless(self, baseline: Baseline, seen: Columns) -> float:
        """σ of 1/K_0, as a share, for what it does with the load beyond any law. That is known only
        roughly, and so is the load at which a given K holds."""
        if seen.model[-1] > 0:
            return 0.0
        theta, balance = baseline.theta, self._solver.balance
        misfit = theta[4:7] @ seen.loads(baseline.by_duty)
        for stream, slope, inlet in (
            (balance.hot, theta.hot_share * theta.hot_slope, seen.hot_in),
            (balance.cold, (1 - theta.hot_share) * theta.cold_slope, seen.cold_in),
        ):
            if stream.fluid.viscosity and not stream.design_in:
                misfit -= slope * inlet / 100
        spread = math.sqrt(seen.weights @ (misfit - seen.weights @ misfit) ** 2)
        is_placed = self.k is None or (balance.hot.design_in and balance.cold.design_in)
        spread *= tuning.LAWLESS_PLACED if is_placed else tuning.LAWLESS_UNPLACED
        hot, cold, _ = baseline.centre if self.k else (0.0, 0.0, 0.0)
        beyond = tuning.LAWLESS_PLACED * math.hypot(theta.by_hot * hot, theta.by_cold * cold)
        return math.hypot(spread, beyond)

    def first_guess(
        self,
        seen: Columns,
        first: Point,
        reference: list[float],
        last: Baseline | None,
        by_duty: bool,
    ) -> Baseline:
        """Where a fit starts from: the last baseline, centred on the loads seen so far."""
        loads, weights = seen.loads(by_duty), seen.weights
        centre = loads @ weights
        if self.k is not None:  # it holds at the design flows, or as near to them as was seen
            spread = np.sqrt((loads[:2] - centre[:2, None]) ** 2 @ weights)
            centre[:2] = np.clip(0.0, centre[:2] - spread, centre[:2] + spread)
        theta = np.where(self._is_given, self._mean, last.theta if last else self._mean)
        guess = self._baseline(1.0, theta, reference, tuple(centre.tolist()), by_duty)
        hot, cold = self._solver.balance.hot.design_in, self._solver.balance.cold.design_in
        if self.k and not by_duty and hot and cold and hot > cold:
            guess.centre = (*guess.centre[:2], math.log(hot - cold))
        guess.scale = (
            1 / self.k if self.k else last.scale if last else first.resistance / guess.by_law(first)
        )
        return guess

    def _baseline(
        self, scale: float, theta: Array, reference: list[float], centre: Any, by_duty: bool
    ) -> Baseline:
        """The site file's design temperatures, where it has them, take the reference's place."""
        solver, films, inlets = self._solver, [], []
        sides = (solver.balance.hot, solver.hot_film), (solver.balance.cold, solver.cold_film)
        for (stream, film), inlet, outlet in zip(
            sides, reference[::2], reference[1::2], strict=True
        ):
            inlets.append(stream.design_in or inlet)
            films.append(film(inlets[-1], stream.design_out or inlets[-1] + outlet - inlet))
        parameters = Parameters._make(theta.tolist())
        return Baseline(
            "given",
            scale,
            parameters,
            (films[0], films[1]),
            (inlets[0], inlets[1]),
            centre,
            by_duty,
        )


def reference_temperatures(prior: Prior, bins: list[Bin]) -> list[float]:
    """The four of the first steady running: without design ones, a given K holds there."""
    if prior.reference:
        return prior.reference
    first = [
        b
        for b in bins
        if b.start < bins[0].start + tuning.LEARNED_RESULTS
        or b.hours < bins[0].hours + tuning.REFERENCE_H
    ]
    return list(np.average([b.point[4:8] for b in first], 0, [b.size for b in first]).tolist())


def starts_fresh(history: History, bins: list[Bin]) -> bool:
    """Whether the cycle's first results came soon enough to show the cleaned surface."""
    cycle, first, last = history.cycles[-1], bins[0], bins[-1]
    spacing_h = (last.hours - first.hours) / max(last.start - first.start, 1)
    soon_h = max(tuning.FRESH_H, tuning.LASTING_RESULTS * min(spacing_h, 24.0))
    return cycle.cleaning is not None and first.hours - first.width_h / 2 - cycle.start_h <= soon_h


def earlier_cleanest(prior: Prior, baseline: Baseline, at: Point) -> Cleanest | None:
    """The best of the earlier cycles, moved to another operating point."""
    if prior.cleanest is None:
        return None
    then = prior.cleanest.point
    resistance = then.resistance / baseline.misfit_factor(then)
    resistance *= baseline.by_law(at) / baseline.by_law(then)
    return Cleanest(resistance, prior.cleanest_sigma, prior.is_fresh)


def as_readings(cleanest: Cleanest, baseline: Baseline, at: Bin) -> Bin:
    """A clean 1/K as a bin, so that it follows a corrected site file as every reading does."""
    resistance = cleanest.resistance * baseline.misfit_factor(at.point)
    convexity = at.convexity * resistance / at.point.resistance
    return replace(at, convexity=convexity, point=at.point._replace(resistance=resistance))
