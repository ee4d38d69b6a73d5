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
from foulwatch_export.studies.wall.minimax import Fit, Problem, minimise

# W/(m²·K): from as good as insulated to as good as held at the fluid's temperature.
_SEARCHED = (float(np.log(1e-2)), float(np.log(1e6)))
_WIDEST_RATIO = 4.0
_FREE_MODES = 3
_PRECISION = 2e-3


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
    fit = minimise(problem, _rough_guess(problem), (0, 1), _SEARCHED, 0.0)
    # What the model itself misses must widen the ranges, not narrow them.
    allowed = max(fit.misfit, band) + band
    outer, inner = (
        Coefficient(
            float(np.exp(fit.parameters[which])),
            *(_range_end(problem, fit, which, bound, allowed) for bound in _SEARCHED),
        )
        for which in (0, 1)
    )
    return Identification(outer, inner, fit.residuals, fit.misfit, fit.misfit <= 2 * band)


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


def _rough_guess(problem: Problem) -> Array:
    """Least squares from the best points of a grid: minimax alone can stall far from home."""

    def left(logarithms: Array) -> Array:
        residuals, columns = problem(logarithms)
        return residuals - columns @ np.linalg.lstsq(columns, residuals, rcond=None)[0]

    grid = np.log(list(itertools.product((1, 10, 100, 1000, 10_000), repeat=2)))
    starts = sorted(grid, key=lambda point: float(np.linalg.norm(left(point))))[:3]
    fits = [least_squares(left, start, bounds=_SEARCHED, max_nfev=40) for start in starts]
    guess: Array = min(fits, key=lambda fit: fit.cost).x
    return guess


def _range_end(
    problem: Problem, fit: Fit, which: int, bound: float, allowed: float
) -> float | None:
    """Walks one coefficient towards `bound`, refitting the other, until the misfit is too large."""
    inside, outside = fit.parameters, None
    stride = float(np.copysign(0.05, bound - inside[which]))
    while outside is None or abs(outside - inside[which]) > _PRECISION:
        if abs(bound - inside[which]) < _PRECISION:
            return None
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
    return float(np.exp(outside))
