"""The best schedule, as a mixed-integer programme for HiGHS.

Each exchanger's schedule is a unit flow along its runs, from now to the horizon, with a binary
variable for each cleaning that it may pass through. The crew's limits bind those variables. Such
a model's linear relaxation is nearly tight, so its reduced costs show which few runs can be part of
a good schedule, and only those are searched (reduced-cost fixing; Wolsey, Integer Programming).
Whole, the relaxation of a large site takes minutes, so it is solved by column generation (ibid.).

The aims are met in turn, each without giving up any of those before it.
"""

import math
import time
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray

from foulwatch.inference.cycle import Array
from foulwatch.planning.cleanings.slots import Mask, Room, Schedule

Indices = NDArray[np.intp]
Aim = Mapping[str, Array]  # by exchanger, a table of what each run adds; left out, it adds nothing

_SEARCHED = (1500, 4000, 12_000, 40_000)  # the most promising columns, in ever wider searches
_EXACT_BELOW, _CLOSE_ENOUGH = 2000, 1e-3  # runs, and the gap at which a larger search ends
_BREACH = 1e4  # the price of breaking a cap, where the dearest run costs 100
_NEARLY_SURE = 0.7  # a cleaning with this share of a blend is made sure; 0.9 is only slower
_TOLERANCE = 1e-6


class Solved(NamedTuple):
    schedule: Schedule
    gaps: list[float]  # for each aim: the share by which the best possible may be lower


def _highs(**options: object) -> Any:
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    # One thread, so that the same data gives the same plan.
    for option, setting in {"output_flag": False, "threads": 1, **options}.items():
        highs.setOptionValue(option, setting)
    return highs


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
        self._flows = len(self._entries), len(self._bounds)  # all that follow are caps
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

    def caps(self) -> tuple[Indices, Indices, Array, Array]:
        """The rows that tie the exchangers together: their entries, and their upper bounds."""
        entries, first = self._flows
        none = np.zeros(0, int), np.zeros(0, int), np.zeros(0)
        rows, columns, values = map(
            np.concatenate, zip(none, *self._entries[entries:], strict=True)
        )
        return rows - first, columns, values, np.array([most for _, most in self._bounds[first:]])

    def search(self, costs: Array, kept: Mask, start: Array, seconds: float) -> tuple[Array, float]:
        """The best schedule of these columns that was found in time, and a bound on any of them."""
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        order = np.flatnonzero(kept[columns])
        order = order[np.argsort(columns[order], kind="stable")]
        chosen = np.flatnonzero(kept)
        model: Any = highspy.HighsLp()
        model.num_col_, model.num_row_ = chosen.size, len(self._bounds)
        model.col_cost_ = costs[chosen]
        model.col_lower_, model.col_upper_ = np.zeros(chosen.size), np.ones(chosen.size)
        model.row_lower_, model.row_upper_ = np.array(self._bounds, float).T.copy()
        model.a_matrix_.start_ = np.searchsorted(columns[order], np.append(chosen, self.size))
        model.a_matrix_.index_, model.a_matrix_.value_ = rows[order], values[order]
        kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
        model.integrality_ = [kinds[column < self.cleanings] for column in chosen.tolist()]
        highs = _highs(
            time_limit=max(seconds, 0.05),
            mip_rel_gap=self.close_enough,
            mip_allow_restart=False,  # reduced costs have done that work
            mip_detect_symmetry=False,
        )
        highs.passModel(model)
        highs.setSolution(chosen.size, np.arange(chosen.size, dtype=np.int32), start[chosen])
        highs.run()
        info, found = highs.getInfo(), np.zeros(self.size)
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return start, 0.0
        found[chosen] = highs.getSolution().col_value
        found = self.values(self.schedule(found))
        return found if costs @ found < costs @ start else start, info.mip_dual_bound

    @property
    def close_enough(self) -> float:
        return 0.0 if self.size < _EXACT_BELOW else _CLOSE_ENOUGH


class _Paths:
    """Each exchanger's cheapest path by itself, at some prices of the columns. Its tables are
    [to, exchanger, from], and node 1 + n is the cleaning in slot n."""

    def __init__(self, programme: _Programme, kept: Mask) -> None:
        self._slots, self._count = slots, count = programme.slots, len(programme.runs)
        tails, heads = map(np.concatenate, zip(*programme.runs.values(), strict=True))
        owners = np.repeat(np.arange(count), [own.size for own, _ in programme.runs.values()])
        self.owners = np.append(np.repeat(np.arange(count), slots), owners)  # of each column
        runs = np.flatnonzero(kept[programme.cleanings :])
        self._runs = programme.cleanings + runs
        self._at = heads[runs], owners[runs], tails[runs]
        self._table = np.full((slots + 1, count, slots + 1), math.inf)
        self._columns = np.zeros(self._table.shape, np.int32)
        self._columns[self._at] = self._runs

    def cheapest(self, prices: Array) -> tuple[Array, list[list[int]]]:
        """Their prices, and their columns."""
        _, before = self._forward(prices)
        paths: list[list[int]] = [[] for _ in range(self._count)]
        for owner, path in enumerate(paths):
            to = self._slots
            while to >= 0:
                path.append(self._columns[to, owner, before[owner, to]])
                if (to := before[owner, to] - 1) >= 0:
                    path.append(owner * self._slots + to)
        return np.array([prices[path].sum() for path in paths]), paths

    def require(self, owner: int, slot: int) -> None:
        """From now on, none of its paths passes this cleaning by."""
        heads, owners, tails = self._at
        stays = (owners != owner) | (tails > slot) | (heads <= slot)
        self._table[slot + 1 :, owner, : slot + 1] = math.inf
        self._runs, self._at = self._runs[stays], (heads[stays], owners[stays], tails[stays])

    def detours(self, prices: Array) -> Array:
        """By column: how much more the cheapest path through it costs."""
        reached, _ = self._forward(prices)
        onward = np.zeros_like(reached)  # from a node, whose own price is not counted again
        nodes, (heads, owners, tails) = self._nodes(prices), self._at
        for node in range(self._slots, 0, -1):
            steps = self._table[node:, :, node].T + (nodes + onward)[:, node + 1 :]
            onward[:, node] = steps.min(axis=1)
        through = np.full(prices.size, math.inf)
        through[: self._count * self._slots] = (reached + onward)[:, 1:-1].ravel()
        through[self._runs] = (
            reached[owners, tails] + prices[self._runs] + (nodes + onward)[owners, heads + 1]
        )
        return np.asarray(through - reached[self.owners, -1])

    def _nodes(self, prices: Array) -> Array:
        own = prices[: self._count * self._slots].reshape(self._count, self._slots)
        return np.pad(own, ((0, 0), (1, 1)))

    def _forward(self, prices: Array) -> tuple[Array, Indices]:
        self._table[self._at] = prices[self._runs]
        reached, every = self._nodes(prices), np.arange(self._count)
        before = np.zeros((self._count, self._slots + 1), int)
        for to, table in enumerate(self._table):
            steps = reached[:, : to + 1] + table[:, : to + 1]
            before[:, to] = steps.argmin(axis=1)
            reached[:, to + 1] += steps[every, before[:, to]]
        return reached, before


class _Relaxation:
    """HiGHS blends the paths found so far, and its prices of the caps say which to add."""

    def __init__(self, programme: _Programme, costs: Array, kept: Mask, start: Array) -> None:
        self._programme, self._costs, self._paths = programme, costs, _Paths(programme, kept)
        rows, columns, values, self._most = programme.caps()
        order = np.argsort(columns, kind="stable")
        self._rows, self._columns, self._values = rows[order], columns[order], values[order]
        self._starts = np.searchsorted(self._columns, np.arange(costs.size + 1))
        caps, ones = self._most.size, np.ones(len(programme.runs))
        self._highs = highs = _highs(presolve="off", simplex_strategy=0)
        lower, upper = np.append(np.full(caps, -math.inf), ones), np.append(self._most, ones)
        highs.addRows(lower.size, lower, upper, 0, [], [], [])
        for row in range(caps):  # a cap can be broken at a price, so that there is always a blend
            highs.addCol(_BREACH, 0, math.inf, 1, [row], [-1.0])
        self._added: list[tuple[int, list[int]]] = []
        for owner in range(ones.size):
            self._add(owner, np.flatnonzero((self._paths.owners == owner) & (start > 0)).tolist())
        self.blend = start

    def bound(self, until: float) -> tuple[float, Array]:
        """No schedule costs less; and by column, how much more one that uses it costs at least.
        Any prices of the caps give such a bound (Lagrange's), even when the time runs out."""
        alone = float(self._paths.cheapest(self._costs)[0].sum()), self._costs
        bound, prices = max(chain([alone], self._improve(until)), key=lambda pair: pair[0])
        return bound, self._paths.detours(prices)

    def dive(self, until: float) -> Array | None:
        """A good schedule to search from: the likeliest cleanings are made sure, a few at a time,
        and the rest blended again. None if that ends in a broken cap, or the time runs out."""
        programme, caps = self._programme, self._most.size
        while time.monotonic() < until:
            shares = self.blend[: programme.cleanings]
            shares = np.where(shares < 1 - _TOLERANCE, shares, 0)
            if shares.max() < _TOLERANCE:
                if not self.blend.any():
                    break
                found = programme.values(programme.schedule(self.blend))
                used = np.bincount(self._rows, self._values * found[self._columns], caps)
                return found if (used <= self._most + _TOLERANCE).all() else None
            # One for each exchanger at most, which some path of the blend then passes through.
            own = shares.reshape(-1, programme.slots)
            for owner in np.flatnonzero(own.max(axis=1) >= min(shares.max(), _NEARLY_SURE)):
                self._require(int(owner), int(own[owner].argmax()))
            deque(self._improve(until), maxlen=0)
        return None

    def _require(self, owner: int, slot: int) -> None:
        self._paths.require(owner, slot)
        for number, (whose, path) in enumerate(self._added, self._most.size):
            if whose == owner and owner * self._programme.slots + slot not in path:
                self._highs.changeColBounds(number, 0, 0)

    def _add(self, owner: int, path: list[int]) -> None:
        own = np.concatenate([np.arange(self._starts[n], self._starts[n + 1]) for n in path])
        entries = np.bincount(self._rows[own], self._values[own])
        (rows,) = np.nonzero(entries)
        at = np.append(rows, self._most.size + owner).astype(np.int32)
        cost = self._costs[path].sum()
        self._highs.addCol(cost, 0, math.inf, at.size, at, np.append(entries[rows], 1.0))
        self._added.append((owner, path))

    def _improve(self, until: float) -> Iterator[tuple[float, Array]]:
        """Renews the blend. Each step gives a bound, and the prices that prove it."""
        highs, caps, weights = self._highs, self._most.size, np.zeros(0)
        while time.monotonic() < until:
            highs.run()
            if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                break
            solution = highs.getSolution()
            weights, duals = np.array(solution.col_value[caps:]), np.array(solution.row_dual)
            rents = np.maximum(-duals[:caps], 0)
            rented = np.bincount(self._columns, rents[self._rows] * self._values, self._costs.size)
            least, cheapest = self._paths.cheapest(prices := self._costs + rented)
            yield float(least.sum() - rents @ self._most), prices
            better = np.flatnonzero(duals[caps:] - least > _TOLERANCE).tolist()
            if not better:
                break
            for owner in better:
                self._add(owner, cheapest[owner])
        self.blend = np.zeros(self._costs.size)
        for number in np.flatnonzero(weights > 0):
            self.blend[self._added[number][1]] += weights[number]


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
        relaxation = _Relaxation(programme, costs, kept, best)
        bound, reduced = relaxation.bound((until + time.monotonic()) / 2)
        relaxed, blend = bound, relaxation.blend
        if (found := relaxation.dive(until)) is not None and costs @ found < costs @ best:
            best = found
        ranked = np.sort(reduced[kept])
        for size in _SEARCHED:
            value, seconds = float(costs @ best), until - time.monotonic()
            if value - bound <= programme.close_enough * value + _TOLERANCE:
                break
            reach = ranked[size] if size < ranked.size else math.inf
            searched = kept & (reduced <= min(reach, value - relaxed) + _TOLERANCE)
            best, least = programme.search(costs, searched | (best + blend > 0), best, seconds)
            bound = max(bound, min(least, relaxed + reach))
            if time.monotonic() > until:
                break
        value = float(costs @ best)
        gaps.append(max(1 - bound / value, 0.0) if value > _TOLERANCE else 0.0)
        kept &= (reduced <= value - relaxed + _TOLERANCE) | (best > 0)
        programme.cap(np.flatnonzero(costs), costs[costs != 0], value + _TOLERANCE)
    return Solved(programme.schedule(best), gaps)
