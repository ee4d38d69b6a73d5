"""Both film coefficients by minimax, and the range of each that the readings allow.

Each of the three temperatures may lie anywhere in its band. The wall's response is an average of
past ambient and fluid temperatures with positive weights, so the worst case is on the bands' edges:
one band for the thermocouple, and at most one for the other two together. That adds a constant to
the misfit, which leaves the estimate where it is and widens the ranges.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from foulwatch.inference.surface import Array
from foulwatch_export.studies.wall.conduction import Conduction, Wall
from foulwatch_export.studies.wall.minimax import Fit, Problem, minimise, settle

# W/(m²·K): from as good as insulated to as good as held at the fluid's temperature.
_SEARCHED = (float(np.log(1e-2)), float(np.log(1e6)))
_WIDEST_RATIO = 4.0
_FREE_MODES = 3
_PRECISION = 2e-3
_TIE = 1.03  # misfits this close differ by the luck of the noise


@dataclass(frozen=True)
class Record:
    """Rising times in s, and temperatures in °C."""

    times: Array
    ambient: Array
    fluid: Array
    wall: Array


@dataclass(frozen=True)
class Coefficient:
    """W/(m²·K). An end of the range is None where the readings set no limit."""

    best: float
    low: float | None
    high: float | None

    @property
    def identified(self) -> bool:
        return bool(self.low and self.high and self.high < _WIDEST_RATIO * self.low)


@dataclass(frozen=True)
class Identification:
    outer: Coefficient
    inner: Coefficient
    residuals: Array  # the model less the readings, over the rows used
    misfit: float
    within_band: bool


def identify(wall: Wall, record: Record, band: float, first: int | None) -> Identification:
    """With `first`, only the rows from that one on count, and the wall need not start uniform."""
    problem = _problem(wall, record, first)
    guess, *rivals = _rough_guesses(problem)
    fit = minimise(problem, guess, (0, 1), _SEARCHED, 0.0)
    # What the model itself misses must widen the ranges, not narrow them.
    allowed, within_band = max(fit.misfit, band) + band, fit.misfit <= 2 * band
    if within_band:
        tie = min(_TIE * fit.misfit, band if fit.misfit <= band else 2 * band)
        fit = _towards(problem, fit, guess, tie)
    lows, highs = _ranges(problem, fit, rivals, allowed)
    outer, inner = (
        Coefficient(float(np.exp(best)), *(_limit(end) for end in ends))
        for best, *ends in zip(fit.parameters, lows, highs, strict=True)
    )
    return Identification(outer, inner, fit.residuals, fit.misfit, within_band)


def _problem(wall: Wall, record: Record, first: int | None) -> Problem:
    start = record.wall[0]
    elapsed = record.times[first:] - record.times[first or 0]

    def problem(logarithms: Array) -> tuple[Array, Array]:
        conduction = Conduction(wall, *np.exp(logarithms))
        rise = conduction.driven(record.times, record.ambient - start, record.fluid - start)
        residuals = (start + rise - record.wall)[first:]
        if first is None:  # the first reading is a band too, so the initial temperature is free
            return residuals, conduction.remembered(elapsed)[:, None]
        return residuals, conduction.fading(elapsed, _FREE_MODES)

    return problem


def _rough_guesses(problem: Problem) -> list[Array]:
    """Least squares from a grid, the best first: minimax alone can stall far from home."""

    def left(logarithms: Array) -> Array:
        residuals, columns = problem(logarithms)
        return residuals - columns @ np.linalg.lstsq(columns, residuals, rcond=None)[0]

    grid = np.log(list(itertools.product((1, 10, 100, 1000, 10_000), repeat=2)))
    starts = sorted(grid, key=lambda point: float(np.linalg.norm(left(point))))[:3]
    fits = [least_squares(left, start, bounds=_SEARCHED, max_nfev=40) for start in starts]
    # Where the ambient follows the fluid, the two faces can change places.
    mirrored = min(fits, key=lambda fit: fit.cost).x[::-1]
    fits.append(least_squares(left, mirrored, bounds=_SEARCHED, max_nfev=40))
    return [fit.x for fit in sorted(fits, key=lambda fit: fit.cost)]


def _towards(problem: Problem, fit: Fit, guess: Array, tie: float) -> Fit:
    """Of the fits with a misfit up to `tie`, the nearest to least squares.

    A few noisy rows of a long steady part can set the largest misfit. Many fits then share it, and
    a linear programme picks one at their edge.
    """
    trials = (settle(problem, at)[0] for at in np.linspace(guess, fit.parameters, 8, False))
    return next((trial for trial in trials if trial.misfit <= tie), fit)


def _ranges(problem: Problem, fit: Fit, rivals: list[Array], allowed: float) -> Array:
    """[low or high, coefficient], in logarithms, around every separate fit that is allowed."""

    def around(start: Fit) -> Array:
        return np.array(
            [[_range_end(problem, start, n, bound, allowed) for n in (0, 1)] for bound in _SEARCHED]
        )

    ends = around(fit)
    for rival in rivals:
        if np.any((rival < ends[0]) | (rival > ends[1])):
            other = minimise(problem, rival, (0, 1), _SEARCHED, allowed)
            if other.misfit <= allowed:
                low, high = around(other)
                ends = np.array([np.minimum(ends[0], low), np.maximum(ends[1], high)])
    return ends


def _limit(logarithm: float) -> float | None:
    return float(np.exp(logarithm)) if _SEARCHED[0] < logarithm < _SEARCHED[1] else None


def _range_end(problem: Problem, fit: Fit, which: int, bound: float, allowed: float) -> float:
    """Walks one coefficient towards `bound`, refitting the other, until the misfit is too large."""
    inside, outside = fit.parameters, None
    stride = float(np.copysign(0.05, bound - inside[which]))
    while outside is None or abs(outside - inside[which]) > _PRECISION:
        if abs(bound - inside[which]) < _PRECISION:
            return bound
        trial = inside.copy()
        if outside is None:
            trial[which], stride = np.clip(inside[which] + stride, *_SEARCHED), 2 * stride
        else:
            trial[which] = (inside[which] + outside) / 2
        refit = minimise(problem, trial, (1 - which,), _SEARCHED, allowed)
        if refit.misfit <= allowed:
            inside = refit.parameters
        else:
            outside = trial[which]
    return float(outside)
