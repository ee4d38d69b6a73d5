"""Minimises the largest of many residuals, by successive linear programmes in a trust region."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from foulwatch.inference.surface import Array

# For given parameters: the residuals, and columns of which any multiple may be added to them.
Problem = Callable[[Array], tuple[Array, Array]]

_NUDGE = 1e-5
_STRETCHES = 40


@dataclass(frozen=True)
class Fit:
    parameters: Array
    residuals: Array

    @property
    def misfit(self) -> float:
        return float(np.abs(self.residuals).max())


def minimise(
    problem: Problem, start: Array, free: Sequence[int], bounds: tuple[float, float], enough: float
) -> Fit:
    """Moves the `free` parameters from `start`, and stops early at a misfit of `enough`."""
    best, columns = settle(problem, start)
    radius = 0.5
    for _ in range(60):
        if best.misfit <= enough or radius < 1e-6:
            break
        at = best.parameters
        directions = np.eye(len(at))[list(free)]
        base = problem(at)[0]
        amounts = np.linalg.lstsq(columns, best.residuals - base, rcond=None)[0]
        nudged = (problem(at + _NUDGE * direction) for direction in directions)
        slopes = [(r + c @ amounts - base - columns @ amounts) / _NUDGE for r, c in nudged]
        limits = [(max(-radius, bounds[0] - at[n]), min(radius, bounds[1] - at[n])) for n in free]
        step, promised = _chebyshev(best.residuals, np.column_stack([*slopes, columns]), limits)
        if best.misfit - promised < 1e-5 * best.misfit:
            break
        trial, trial_columns = settle(problem, at + step[: len(free)] @ directions)
        gained = (best.misfit - trial.misfit) / (best.misfit - promised)
        radius = min(2 * radius, 2.0) if gained > 0.5 else np.abs(step[: len(free)]).max() / 3
        if gained > 0:
            best, columns = trial, trial_columns
    return best


def settle(problem: Problem, parameters: Array) -> tuple[Fit, Array]:
    """The best fit at these parameters, and the problem's columns there."""
    residuals, columns = problem(parameters)
    amounts, _ = _chebyshev(residuals, columns, [])
    return Fit(parameters, residuals + columns @ amounts), columns


def _chebyshev(
    residuals: Array, columns: Array, limits: list[tuple[float, float]]
) -> tuple[Array, float]:
    """The amounts, the first of them limited, that minimise max |residuals + columns @ amounts|.

    Few rows decide that, so the programme starts with the worst, and gains rows until it holds.
    """
    count = columns.shape[1]
    bounds = [*limits, *[(-1e4, 1e4)] * (count - len(limits)), (0, None)]
    amounts, left, rows = np.zeros(count), residuals, np.array([0])
    for _ in range(30):
        rows = np.union1d(rows, _extremes(left))
        sides = np.vstack([columns[rows], -columns[rows]])
        solution = linprog(
            np.eye(count + 1)[-1],
            np.column_stack([sides, -np.ones(len(sides))]),
            np.concatenate([-residuals[rows], residuals[rows]]),
            bounds=bounds,
        )
        if not solution.success:
            break
        amounts = solution.x[:-1]
        left = residuals + columns @ amounts
        if np.abs(left).max() <= solution.fun + 1e-6:
            break
    return amounts, float(np.abs(left).max())


def _extremes(values: Array) -> list[int]:
    """The highest and the lowest row of each stretch."""
    length = max(1, len(values) // _STRETCHES)
    return [
        start + int(pick(values[start : start + length]))
        for start in range(0, len(values), length)
        for pick in (np.argmin, np.argmax)
    ]
