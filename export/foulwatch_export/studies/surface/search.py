"""`study surface optimize`: the inputs at which a model's output is highest, or lowest."""

from collections.abc import Iterable

import numpy as np
from scipy.optimize import differential_evolution

from foulwatch.errors import InputError
from foulwatch.inference.surface import Array, Column, Surface
from foulwatch_export.studies.inputs import pairs
from foulwatch_export.studies.outcome import Outcome, figures
from foulwatch_export.studies.surface.queries import (
    describe_point,
    index_of,
    named,
    number,
    values_given,
)

_AT_BOUND = 2e-3
_WORST = 1e40  # beyond any 32-bit estimate


def optimize(
    surface: Surface, goal: str, highest: bool, hold: Iterable[str], bounds: Iterable[str]
) -> Outcome:
    card = surface.card
    output = index_of("--maximize" if highest else "--minimize", goal, card.outputs)
    held = values_given("--hold", hold, surface)
    free = _free_inputs(surface, held, bounds)
    search = _Search(surface, output, -1 if highest else 1, held, free)
    point = search.best(within_data=False)
    notes = [_note(free.get(n), value) for n, value in enumerate(point)]
    outcome = describe_point(surface, point, output, notes)
    name = card.outputs[output].name
    outcome.text.insert(0, f"The {'highest' if highest else 'lowest'} {name}")
    outcome.data["at_bound"] = [card.inputs[n].name for n in free if notes[n] == "at a bound"]
    outcome.data["best_in_domain"] = None
    if not outcome.data["in_domain"] and surface.covers([safe := search.best(within_data=True)])[0]:
        estimate = surface.predict([safe])[0]
        outcome.data["best_in_domain"] = {
            "inputs": named(card.inputs, safe),
            "outputs": named(card.outputs, estimate),
        }
        where = ", ".join(f"{card.inputs[n].name} = {figures(safe[n])}" for n in free)
        outcome.text.append(f"The best within the data is {figures(estimate[output])}, at {where}")
    return outcome


def _note(searched: Column | None, value: Array) -> str:
    if searched is None:
        return "held"
    return "at a bound" if abs(searched.position(value) - 0.5) > 0.5 - _AT_BOUND else "best"


def _free_inputs(
    surface: Surface, held: dict[int, float], bounds: Iterable[str]
) -> dict[int, Column]:
    """Each with the range to search: the data's, unless the user gave one."""
    inputs = surface.card.inputs
    free = {n: column for n, column in enumerate(inputs) if n not in held}
    if not free:
        raise InputError("every input is held; free one, or use `foulwatch study surface predict`")
    example = f"{inputs[0].name}={inputs[0].low:g}:{inputs[0].high:g}"
    for name, text in pairs("--bounds", bounds, example).items():
        at = index_of("--bounds", name, inputs)
        if at in held:
            raise InputError(f"{name} is in both --hold and --bounds; keep one")
        ends = [number("--bounds", end, inputs[at]) for end in text.replace("..", ":").split(":")]
        if len(ends) != 2 or ends[0] >= ends[1]:
            raise InputError(f"--bounds {name}: write the lowest and the highest, like {example}")
        free[at] = inputs[at].model_copy(update={"low": ends[0], "high": ends[1]})
    return free


class _Search:
    """Differential evolution, as a network may have several peaks."""

    def __init__(
        self,
        surface: Surface,
        output: int,
        sign: int,
        held: dict[int, float],
        free: dict[int, Column],
    ) -> None:
        self._surface, self._output, self._sign = surface, output, sign
        self._held, self._free = held, free

    def best(self, within_data: bool) -> Array:
        found = differential_evolution(
            lambda shares: self._cost(self._rows(shares), within_data),
            [(0, 1)] * len(self._free),
            strategy="rand1bin",
            popsize=40,
            maxiter=250,
            tol=1e-7,
            seed=0,
            polish=False,
            vectorized=True,
            updating="deferred",
        )
        point: Array = self._rows(found.x[:, None])[0]
        return point

    def _rows(self, shares: Array) -> Array:
        rows = np.empty((shares.shape[1], len(self._held) + len(self._free)))
        rows[:, list(self._held)] = list(self._held.values())
        for (at, column), share in zip(self._free.items(), shares, strict=True):
            rows[:, at] = column.value_at(share)
        return rows

    def _cost(self, rows: Array, within_data: bool) -> Array:
        cost = self._sign * self._surface.predict(rows)[:, self._output]
        cost = np.where(np.isfinite(cost), cost, _WORST)
        if within_data:  # the gap leads the search back towards the data
            return np.where(
                self._surface.covers(rows), cost, _WORST * (1 + self._surface.gap(rows))
            )
        return cost
