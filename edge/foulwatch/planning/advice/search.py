"""The flows that meet a duty with the most heat per watt of pumping."""

from collections.abc import Mapping
from dataclasses import dataclass

from foulwatch.planning.advice.model import Model, Setting
from foulwatch.thermal.bounds import Range

_STEPS = 40
_ZOOMS = 2


@dataclass(frozen=True, slots=True)
class Advice:
    model: Model
    required: float  # duty, W
    grid: list[list[Setting]]  # a row for each hot flow
    best: Setting | None  # None: no setting meets the duty
    strongest: Setting


def advise(model: Model, loads: Mapping[str, Range], required: float) -> Advice:
    """`loads` holds the range of each side that flows."""
    hot, cold = loads.get("hot", (1.0, 1.0)), loads.get("cold", (1.0, 1.0))
    grid = _grid(model, hot, cold)
    tried, now = [setting for row in grid for setting in row], model.present
    if hot[0] <= now.hot_load <= hot[1] and cold[0] <= now.cold_load <= cold[1]:
        tried.append(now)
    strongest = max(tried, key=lambda setting: (setting.is_possible, setting.duty))
    best = _best(tried, required)
    for _ in range(_ZOOMS):
        if best is not None:
            hot, cold = _near(best.hot_load, hot), _near(best.cold_load, cold)
            best = _best([best, *(s for row in _grid(model, hot, cold) for s in row)], required)
    return Advice(model, required, grid, best, strongest)


def _best(tried: list[Setting], required: float) -> Setting | None:
    enough = (setting for setting in tried if setting.is_possible and setting.duty >= required)
    return max(enough, key=lambda setting: setting.kirpichev, default=None)


def _near(load: float, within: Range) -> Range:
    reach = 4 * (within[1] - within[0]) / _STEPS
    return max(load - reach, within[0]), min(load + reach, within[1])


def _grid(model: Model, hot: Range, cold: Range) -> list[list[Setting]]:
    return [[model.at(h, c) for c in _steps(*cold)] for h in _steps(*hot)]


def _steps(low: float, high: float) -> list[float]:
    return [low + (high - low) * n / _STEPS for n in range(_STEPS + 1)] if high > low else [low]
