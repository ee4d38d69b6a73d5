"""The best schedule, as a mixed-integer programme for HiGHS.

Each exchanger's schedule is a unit flow along its runs, from now to the horizon, with a binary
variable for each cleaning that it may pass through. The crew's limits bind those variables. Such
a model's linear relaxation is nearly tight, so its reduced costs show which few runs can be part of
a good schedule, and only those are searched (reduced-cost fixing; Wolsey, Integer Programming).

The aims are met in turn, each without giving up any of those before it.
"""

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray

from foulwatch.inference.cycle import Array
from foulwatch.planning.cleanings.slots import Mask, Room, Schedule

Indices = NDArray[np.intp]
Aim = Mapping[str, Array]  # by exchanger, a table of what each run adds; left out, it adds nothing

_SEARCHED_RUNS = 6000  # the most promising; the bound still holds for all
_EXACT_BELOW, _CLOSE_ENOUGH = 2000, 1e-3  # runs, and the gap at which a larger search ends
_TOLERANCE = 1e-6


class Solved(NamedTuple):
    schedule: Schedule
    gaps: list[float]  # for each aim: the share by which the best possible may be lower


class _Answer(NamedTuple):
    values: Array | None  # None: nothing was found in time
    bound: float
    reduced_costs: Array


class _Programme:
    """Columns are the cleanings, and then the runs."""

    def __init__(self, runs: Mapping[str, Mask], rooms: Iterable[Room]) -> None:
        self.slots = len(next(iter(runs.values()))) - 1
        self.cleanings = self.slots * len(runs)
        self.first = {name: n * self.slots for n, name in enumerate(runs)}
        self.runs = {name: np.nonzero(mask) for name, mask in runs.items()}
        self.size = self.cleanings + sum(tails.size for tails, _ in self.runs.values())
        self._entries: list[tuple[Indices, Indices, Array]] = []
        self._bounds: list[tuple[float, float]] = []
        column, every = self.cleanings, np.arange(self.slots)
        for name, (tails, heads) in self.runs.items():
            # One run leaves now. One enters and one leaves each slot in which it is cleaned.
            leaves, enters = len(self._bounds), len(self._bounds) + 1 + self.slots
            self._bounds += [(1, 1), *[(0, 0)] * (2 * self.slots)]
            columns, ends_in_slot = column + np.arange(tails.size), heads < self.slots
            self._add(leaves + tails, columns, 1.0)
            self._add(enters + heads[ends_in_slot], columns[ends_in_slot], 1.0)
            self._add(leaves + 1 + every, self.first[name] + every, -1.0)
            self._add(enters + every, self.first[name] + every, -1.0)
            column += tails.size
        for most, cleanings in rooms:
            self.cap(np.array([self.first[name] + slot for name, slot in cleanings]), 1.0, most)

    def _add(self, rows: Indices, columns: Indices, values: Array | float) -> None:
        self._entries.append((rows, columns, np.full(columns.size, values)))

    def cap(self, columns: Indices, values: Array | float, most: float) -> None:
        self._add(np.full(columns.size, len(self._bounds)), columns, values)
        self._bounds.append((-math.inf, most))

    def costs(self, aim: Aim) -> Array:
        own = (aim[n][at] if n in aim else np.zeros(at[0].size) for n, at in self.runs.items())
        return np.concatenate([np.zeros(self.cleanings), *own])

    def values(self, schedule: Schedule) -> Array:
        cleanings, runs = np.zeros(self.cleanings), {}
        for name, first in self.first.items():
            slots = np.array(schedule[name], int)
            cleanings[first + slots] = 1
            runs[name] = np.zeros((self.slots + 1,) * 2)
            runs[name][np.append(0, slots + 1), np.append(slots, self.slots)] = 1
        return np.append(cleanings, self.costs(runs)[self.cleanings :])

    def schedule(self, values: Array) -> Schedule:
        return {
            name: np.flatnonzero(values[first : first + self.slots] > 0.5).tolist()
            for name, first in self.first.items()
        }

    def solve(self, costs: Array, kept: Mask, seconds: float, start: Array | None) -> _Answer:
        """Over the columns that are kept: in whole numbers from `start`, or else relaxed."""
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        order = np.flatnonzero(kept[columns])
        order = order[np.argsort(columns[order], kind="stable")]
        chosen = np.flatnonzero(kept)
        model: Any = highspy.HighsLp()
        model.num_col_, model.num_row_ = chosen.size, len(self._bounds)
        model.col_cost_ = costs[chosen]
        model.col_lower_ = np.zeros(chosen.size)
        model.col_upper_ = np.full(chosen.size, math.inf if start is None else 1.0)
        model.row_lower_, model.row_upper_ = np.array(self._bounds, float).T.copy()
        model.a_matrix_.start_ = np.searchsorted(columns[order], np.append(chosen, self.size))
        model.a_matrix_.index_, model.a_matrix_.value_ = rows[order], values[order]
        if start is not None:
            kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
            model.integrality_ = [kinds[column < self.cleanings] for column in chosen.tolist()]
        highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        for option, setting in {
            "output_flag": False,
            "threads": 1,  # so that the same data gives the same plan
            "time_limit": max(seconds, 0.05),
            "mip_rel_gap": 0.0 if chosen.size < _EXACT_BELOW else _CLOSE_ENOUGH,
            "mip_allow_restart": False,  # reduced costs have done that work
            "mip_detect_symmetry": False,
            "presolve": "off" if start is None else "choose",
        }.items():
            highs.setOptionValue(option, setting)
        highs.passModel(model)
        if start is not None:
            highs.setSolution(chosen.size, np.arange(chosen.size, dtype=np.int32), start[chosen])
        highs.run()
        info, solution = highs.getInfo(), highs.getSolution()
        found, reduced = np.zeros(self.size), np.zeros(self.size)
        if start is None and highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            found[chosen], reduced[chosen] = solution.col_value, solution.col_dual
            return _Answer(found, info.objective_function_value, reduced)
        if start is not None and info.primal_solution_status == highspy.kSolutionStatusFeasible:
            found[chosen] = solution.col_value
            return _Answer(found, info.mip_dual_bound, reduced)
        return _Answer(None, 0.0, reduced)


def solve(
    runs: Mapping[str, Mask],
    rooms: Iterable[Room],
    aims: Sequence[Aim],
    start: Schedule,
    seconds: float,
) -> Solved:
    """`start` keeps the rules and uses only these runs. Nothing worse than it is returned."""
    programme, deadline = _Programme(runs, rooms), time.monotonic() + seconds
    best, kept, gaps = programme.values(start), np.ones(programme.size, bool), []
    for number, aim in enumerate(aims):
        costs = programme.costs(aim)
        if not costs[kept].any():
            gaps.append(0.0)
            continue
        costs *= 100 / np.abs(costs[kept]).max()
        # An aim may take two thirds of the time that is left, and the last one all of it.
        until = deadline - (deadline - time.monotonic()) / 3 * any(aims[number + 1 :])
        relaxed = programme.solve(costs, kept, until - time.monotonic(), None)
        found, bound = relaxed.values, relaxed.bound
        if found is not None and np.abs(found - found.round()).max() > _TOLERANCE:
            reduced = relaxed.reduced_costs
            ranked = np.sort(reduced[kept])
            reach = ranked[_SEARCHED_RUNS] if ranked.size > _SEARCHED_RUNS else math.inf
            searched = kept & ((reduced <= reach + _TOLERANCE) | (best > 0))
            whole = programme.solve(costs, searched, until - time.monotonic(), best)
            found, bound = whole.values, max(bound, min(whole.bound, bound + reach))
        if found is not None:
            found = programme.values(programme.schedule(found))
            best = found if costs @ found < costs @ best else best
        value = float(costs @ best)
        gaps.append(max(1 - bound / value, 0.0) if value > _TOLERANCE else 0.0)
        kept &= (relaxed.reduced_costs <= value - relaxed.bound + _TOLERANCE) | (best > 0)
        programme.cap(np.flatnonzero(costs), costs[costs != 0], value + _TOLERANCE)
    return Solved(programme.schedule(best), gaps)
