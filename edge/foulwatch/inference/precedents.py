"""What the earlier cycles say of the present one.

Each is stretched to a life of 1, and their mean is the plant's usual curve. The present cycle is
laid on that curve to find how much of its life is *used*, and at what pace. The rest of the life
at the usual pace, at the cycle's own pace and at its latest pace are then three estimates of the
time left. The geometric mean of the first two is the engineer's rule of thumb.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from foulwatch.inference.cycle import FLOOR, STEPS, Array, Curve, Shape

STEP_INPUTS = ("lead", "pace", "residual")
ESTIMATES = (
    *("by_calendar", "by_usual_pace", "by_own_pace", "by_late_pace", "by_latest_pace"),
    *("by_whole_fit", "by_latest_level", "by_last_cycle", "by_likest_cycle", "by_unshifted"),
    "by_new_pace",
)
TRAITS = (
    *("earlier", "used", "life_scatter", "left_scatter", "pace_scatter", "shape_scatter"),
    *("last_life", "life_before", "least_peak", "mean_peak", "slope_now", "slope_at_limit"),
    *("fit_misfit", "fit_doubt", "shift", "lowest_start"),
    *("change", "change_z", "change_steps"),
)

_POINTS = 33
_SPAN = np.linspace(0, 1, _POINTS)
_USED = np.linspace(0, 1.25, 51)  # the usual curve is kept at these shares of a life
_AT_LIMIT = 40  # the place of 1 in them
_STEP_MIDDLES = (np.arange(STEPS) + 0.5) / STEPS
_BEFORE = np.maximum(np.arange(STEPS) - 1, 0)
_OPENING = np.linspace(0.02, 0.09, 4)  # shares of a cycle at which starts are compared
_LEAST_SHIFT = 0.08  # limits; a pace that is 40 % off moves the opening by less
_RECENCY = 0.85  # weight of a cycle against the one after it
_LEAST_LEFT = 0.005  # of a life
# Logs of this life over the usual one that are tried, and their prior: σ = 0.3.
_STRETCHES = 0.12 * np.sinh(np.linspace(-3.2, 3.2, 81))
_STRETCH_PRIOR = np.log(np.hypot(0.12, _STRETCHES)) - (_STRETCHES / 0.3) ** 2 / 2
_PACES = np.exp(-_STRETCHES)[:, None]
_FREE_STEPS = 6  # the steps' errors are correlated, and count as this many


def _slope_weights(count: int, size: int) -> Array:
    """Their product with `size` values is the least-squares rise per value of the last `count`."""
    places = np.arange(count) - (count - 1) / 2
    return np.concatenate([np.zeros(size - count), places / (places @ places)])


_END_SLOPES = np.array([_slope_weights(n, _POINTS) for n in (7, 17)]).T * (_POINTS - 1)
_LATEST, _LATE, _LAST_QUARTER = (_slope_weights(n, STEPS) for n in (4, 9, 6))
# The value at the very end of a line through the last six steps.
_AT_END = (np.arange(STEPS) >= STEPS - 6) / 6 + 3 * _LAST_QUARTER

# Fits of two straight lines to the last 16 steps, which meet so many steps before the end.
_KNEES = (3, 4, 5, 6, 8, 10)
_PLACES = np.arange(-15.5, 0)
_HINGES = np.array([[_PLACES**0, _PLACES, np.maximum(_PLACES + n, 0)] for n in _KNEES])
_HINGE_FITS = np.linalg.inv(_HINGES @ _HINGES.transpose(0, 2, 1)) @ _HINGES
_HINGE_ERRORS = np.linalg.norm(_HINGE_FITS[:, 2], axis=1)


class Change(NamedTuple):
    """The likeliest recent change of pace."""

    size: float  # the log of the new pace over the old
    z: float  # in standard errors
    steps: int  # since it
    left_h: float  # should the new pace last


class Precedents:
    """Finished cycles, one to a row, from age 0 and carried on beyond the limit."""

    def __init__(self, curves: Sequence[Curve]) -> None:
        first, last = np.array([(c.hours[0], c.hours[-1]) for c in curves]).T
        self.hours = np.zeros((len(curves), _POINTS + 2))
        self.hours[:, 1:-1] = first[:, None] + (last - first)[:, None] * _SPAN
        self.levels = np.empty_like(self.hours)
        for hours, levels, curve in zip(self.hours, self.levels, curves, strict=True):
            levels[1:-1] = np.interp(hours[1:-1], *curve)
        seen, span = self.levels[:, 1:-1], last - first + 1e-9
        rising = np.maximum.accumulate(seen, 1)
        self.peaks, self.first_h, self.last_h = rising[:, -1], first, last
        late, half = (rising @ _END_SLOPES).T
        # A curve that was flat at its end is given ten times its length for each limit.
        rate = np.maximum(np.maximum(late, half / 2), 0.1) / span
        self.hours[:, -1], self.levels[:, -1] = last + 2 / rate, self.peaks + 2
        self.is_whole = first < 0.1 * last  # it was watched from its start
        opening = np.clip((seen[:, 1] - seen[:, 0]) * (_POINTS - 1) * first / span, 0, 0.15)
        self.levels[:, 0] = np.where(self.is_whole, seen[:, 0] - opening, np.minimum(seen[:, 0], 0))
        self.rising = np.maximum.accumulate(self.levels, 1)

    def ages_at(self, levels: Array) -> Array:
        """When each cycle first reached its own one of these levels."""
        rows = zip(levels, self.rising, self.hours, strict=True)
        return np.array([np.interp(*row) for row in rows])

    def lives_h(self, shifts: Array | float = 0.0) -> Array:
        """Their hours to the limit, had each lain higher by its shift."""
        lives = self.ages_at(np.ones_like(self.peaks) - shifts)
        return np.asarray(np.clip(lives, 0.02 * self.last_h, 4 * self.last_h))

    def levels_at(self, ages: Array) -> Array:
        """Each cycle's levels at its own row of ages."""
        rows = zip(ages, self.hours, self.levels, strict=True)
        return np.array([np.interp(*row) for row in rows])

    def shifts_to(self, shape: Shape) -> Array:
        """How much more deposit than each of them the present cycle began with, as after a
        partial cleaning. A difference that pace or noise could make counts as none."""
        ages = np.maximum(self.last_h[:, None] * _OPENING, self.first_h[:, None])
        own = np.interp(ages, *shape.curve)
        shifts = (own - self.levels_at(np.minimum(ages, shape.end_h))).sum(1) / _OPENING.size
        is_plain = np.abs(shifts) > _LEAST_SHIFT + 2 * shape.step_noise
        # Until it is as old as their first points, it may have a first hours' jump still to come.
        is_fair = (shifts > 0) | (shape.end_h > 2 * self.first_h)
        is_seen = self.is_whole & (shape.start_h < 0.1 * self.last_h)
        return np.asarray(np.minimum(shifts, 0.8) * (is_plain & is_fair & is_seen))


class Habit:
    """The present cycle, laid on the usual curve of the earlier ones."""

    def __init__(self, shape: Shape, earlier: Sequence[Curve]) -> None:
        self._shape, self._past = shape, (past := Precedents(earlier))
        weights = _RECENCY ** np.arange(len(earlier) - 1.0, -1, -1)
        self._weights = weights = weights / weights.sum()
        self._shifts = past.shifts_to(shape)
        self._lives = past.lives_h(self._shifts)
        self.usual_h = math.exp(weights @ np.log(self._lives))
        self._curves = past.levels_at(self._lives[:, None] * _USED) + self._shifts[:, None]
        self._usual = weights @ self._curves
        self._rising = np.maximum.accumulate(self._usual)
        self._ages = shape.start_h + shape.watched_h * _STEP_MIDDLES
        self._fit_pace()
        self._find_used()
        self.change = self._find_change()

    def _fit_pace(self) -> None:
        """The one pace that best lays the whole cycle on the usual curve: a posterior mean."""
        tried = np.interp(_PACES * (self._ages / self.usual_h), _USED, self._usual)
        tried -= self._shape.levels
        squares = np.einsum("ij,ij->i", tried, tried) / STEPS
        least = float(squares.min())
        odds = _STRETCH_PRIOR - (squares - least) * (_FREE_STEPS / 2 / (least + 0.004**2))
        chances = np.exp(odds - odds.max())
        chances /= chances.sum()
        stretch = float(chances @ _STRETCHES)
        self._fitted_h, self._misfit = self.usual_h * math.exp(stretch), math.sqrt(least)
        self._doubt = math.sqrt(chances @ (_STRETCHES - stretch) ** 2)

    def _find_used(self) -> None:
        """The share of its life that is used at each step. It goes by the level where the usual
        curve is steep, and by the fitted pace where that is too flat to tell."""
        shape, fitted = self._shape, np.minimum(self._ages / self._fitted_h, _USED[-1])
        self._residuals = shape.levels - np.interp(fitted, _USED, self._usual)
        tilt = 0.04 + 4 * shape.step_noise
        levels = np.interp(fitted, _USED, self._rising) + self._residuals + tilt * fitted
        self._steps_used = np.interp(levels, self._rising + tilt * _USED, _USED)
        ahead, now = self._steps_used - fitted, min(shape.end_h / self._fitted_h, _USED[-1])
        self._used = min(max(now + float(_AT_END @ ahead), 0.0), 1 - _LEAST_LEFT)
        self._latest_used = min(max(now + float(ahead[-1]), 0.0), 1 - _LEAST_LEFT)

    def _find_change(self) -> Change:
        used, step_h = self._steps_used[-_PLACES.size :], max(self._shape.watched_h / STEPS, 1e-9)
        fits = _HINGE_FITS @ used
        best = int(np.abs(fits[:, 2] / _HINGE_ERRORS).argmax())
        misfit = used - fits[best] @ _HINGES[best]
        sigma = math.sqrt(misfit @ misfit / (used.size - 3)) + 0.001
        (level, slope, bend), least = fits[best].tolist(), 0.2 * step_h / self._fitted_h
        old, new = max(slope, least), max(slope + bend, least)
        rest = max(1 - level - bend * _KNEES[best], _LEAST_LEFT)
        z = bend / float(_HINGE_ERRORS[best]) / sigma
        return Change(math.log(new / old), z, _KNEES[best], rest * step_h / new)

    def estimates(self) -> dict[str, float]:
        """Of the hours left."""
        shape, past, usual_h, rest = self._shape, self._past, self.usual_h, 1 - self._used
        # The slack keeps the first few per cent of a cycle from setting its pace.
        paced_h = (shape.end_h + 0.03 * usual_h) / (self._used + 0.03)
        step_h = max(shape.watched_h / STEPS, 1e-9)
        late, latest = (
            min(max(float(slope @ self._steps_used) / step_h, 0.2 / paced_h), 5 / paced_h)
            for slope in (_LATE, _LATEST)
        )
        ages = np.broadcast_to(self._ages, (self._lives.size, STEPS))
        apart = past.levels_at(ages) + self._shifts[:, None] - shape.levels
        likeness = self._weights / (np.einsum("ij,ij->i", apart, apart) / STEPS + 0.01**2)
        level = np.full_like(self._lives, min(shape.tail.level, 0.995))
        unshifted = past.lives_h() if self._shifts.any() else self._lives
        return {
            "anchor": rest * math.sqrt(usual_h * paced_h),
            "by_calendar": max(usual_h - shape.end_h, 0.02 * usual_h),
            "by_usual_pace": rest * usual_h,
            "by_own_pace": rest * paced_h,
            "by_late_pace": rest / late,
            "by_latest_pace": rest / latest,
            "by_new_pace": self.change.left_h,
            "by_whole_fit": max(self._fitted_h - shape.end_h, 0.02 * usual_h),
            "by_latest_level": (1 - self._latest_used) * math.sqrt(usual_h * paced_h),
            "by_last_cycle": rest * float(self._lives[-1]),
            "by_likest_cycle": rest * float(likeness @ self._lives / likeness.sum()),
            "by_unshifted": float(self._weights @ (unshifted - past.ages_at(level))),
        }

    def traits(self) -> dict[str, Any]:
        """How regular the plant has been, and how the present cycle keeps to that."""
        past, weights, lives = self._past, self._weights, self._lives
        # Where the earlier cycles stood at this point: how well would each estimate have done?
        level = float(np.interp(self._used, _USED, self._rising))
        reached, slack = past.ages_at(level - self._shifts), 0.03 * self.usual_h
        left = np.maximum(lives - reached, 0) + slack
        logs = np.log([lives, left, left / (reached + slack)])
        logs -= (logs @ weights)[:, None]
        scatters = np.log(np.sqrt(logs**2 @ weights) + 0.005).tolist()
        apart = (self._curves - self._usual)[:, : _AT_LIMIT + 1]
        lead = self._steps_used - self._ages / self.usual_h
        gains = (lead - lead[_BEFORE]) * (STEPS * self.usual_h / max(self._shape.watched_h, slack))
        at = min(max(round(self._used * _AT_LIMIT), 3), _AT_LIMIT - 3)
        slopes = (self._rising[[at + 3, _AT_LIMIT]] - self._rising[[at - 3, _AT_LIMIT - 6]]) / 0.15
        return {
            "lead": np.arcsinh(lead / 0.03),
            "pace": np.arcsinh(3 * gains),
            "residual": np.arcsinh(self._residuals / 0.01),
            "earlier": math.sqrt(lives.size),
            "used": self._used,
            **dict(zip(("life_scatter", "left_scatter", "pace_scatter"), scatters, strict=True)),
            "shape_scatter": math.log(math.sqrt(weights @ (apart**2).mean(1)) + 0.002),
            "last_life": math.asinh(logs[0, -1] / 0.05),
            "life_before": math.asinh(logs[0, max(lives.size - 2, 0)] / 0.05),
            "least_peak": math.asinh(min(float((past.peaks + self._shifts).min()) - 1, 0) / 0.05),
            "mean_peak": math.asinh(float(weights @ np.minimum(past.peaks - 1, 0.1)) / 0.05),
            "slope_now": math.log(slopes[0] + 0.05),
            "slope_at_limit": math.log(slopes[1] + 0.05),
            "fit_misfit": math.log(self._misfit + FLOOR),
            "fit_doubt": math.log(self._doubt + 0.003),
            "change": math.asinh(self.change.size / 0.3),
            "change_z": math.asinh(self.change.z / 3),
            "change_steps": math.log(self.change.steps),
            "shift": math.asinh(float(weights @ self._shifts) / 0.1),
            "lowest_start": math.asinh(float(past.levels[:, 0].min()) / 0.03),
        }
