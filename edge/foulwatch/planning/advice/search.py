"""The search for the best setting, and with it the flows that meet a duty with least pumping."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from foulwatch.planning.advice.model import Model, Setting
from foulwatch.thermal.bounds import Range

_PLOTTED = 40  # steps across each range
_SCANNED = 4  # steps across a range, from the best of which the search starts
_PRECISION = 3e-4  # of a setting; finer than the three digits in which it is told
_GOLDEN = (3 - math.sqrt(5)) / 2

Rank = tuple[float, float]
"""How far a setting falls short of what is asked, and then what it costs. The least is best."""


class Axis(NamedTuple):
    low: float
    high: float
    is_whole: bool = False


class Found(NamedTuple):
    rank: Rank
    position: tuple[float, ...]


def least(axes: Sequence[Axis], rank: Callable[[tuple[float, ...]], Rank]) -> Found:
    """The position of the least rank.

    Along one axis the shortfall falls to zero and may rise again, and while it is zero the cost has
    one minimum. So the rank has one too, which Kiefer's golden-section search finds, axis within
    axis. Where nothing meets the demand, that is the position that comes nearest.
    """

    def within(fixed: tuple[float, ...]) -> Found:
        if len(fixed) == len(axes):
            return Found(rank(fixed), fixed)
        return _along(axes[len(fixed)], lambda value: within((*fixed, value)))

    return within(())


def _along(axis: Axis, best_at: Callable[[float], Found]) -> Found:
    if axis.is_whole:
        return min(map(best_at, range(round(axis.low), round(axis.high) + 1)))
    values = _steps(axis.low, axis.high, _SCANNED)
    best, index = min((best_at(value), index) for index, value in enumerate(values))
    low, at, high = values[max(index - 1, 0)], values[index], values[: index + 2][-1]
    while high - low > _PRECISION * at:
        trial = at + _GOLDEN * ((high if high - at > at - low else low) - at)
        if (found := best_at(trial)).rank < best.rank:
            low, high = (at, high) if trial > at else (low, at)
            best, at = found, trial
        else:
            low, high = (low, trial) if trial > at else (trial, high)
    return best


def _steps(low: float, high: float, count: int) -> list[float]:
    return [low + (high - low) * n / count for n in range(count + 1)] if high > low else [low]


@dataclass(frozen=True, slots=True)
class Advice:
    model: Model
    required: float  # duty, W
    grid: list[list[Setting]]  # a row for each hot flow
    best: Setting | None  # None: no setting meets the duty
    strongest: Setting


def advise(model: Model, loads: Mapping[str, Range], required: float) -> Advice:
    """The most heat per watt of pumping. `loads` holds the range of each side that flows."""
    hot, cold = loads.get("hot", (1.0, 1.0)), loads.get("cold", (1.0, 1.0))
    grid = [[model.at(h, c) for c in _steps(*cold, _PLOTTED)] for h in _steps(*hot, _PLOTTED)]
    tried, now = [setting for row in grid for setting in row], model.present
    if hot[0] <= now.hot_load <= hot[1] and cold[0] <= now.cold_load <= cold[1]:
        tried.append(now)

    def rank(setting: Setting) -> Rank:
        short = max(required - setting.duty, 0.0) if setting.is_possible else math.inf
        return short, -setting.kirpichev

    found = least([Axis(*hot), Axis(*cold)], lambda position: rank(model.at(*position)))
    best = min([model.at(*found.position), *tried], key=rank)
    strongest = max(tried, key=lambda setting: (setting.is_possible, setting.duty))
    return Advice(model, required, grid, None if rank(best)[0] else best, strongest)
