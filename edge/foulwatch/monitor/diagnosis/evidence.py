"""How far each charted quantity has moved, for every course that a fault may have taken.

Each quantity is fitted over the window by generalised least squares. Its covariance holds all that
a sound plant does: noise, slow wander, biases within the stated accuracy, an imperfect flow law
and, for R_f, fouling. A course is 0 before the fault, 1 now, and a step or a ramp in between.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from foulwatch.monitor.diagnosis.charts import regressors
from foulwatch.monitor.history import Array, Bin, History, Point, median, without_noise
from foulwatch.thermal.balance import HeatBalance, Solution

BLOCK = 3  # results; the finest that the history is looked at
_MOST_ROWS = 36  # bounds the work
_LEAST_BLOCKS = 3  # that a fault must have lasted
_RAMPS = np.array([0, 1, 2, 4, 7, 12, 99])  # in bins
_MEDIAN_VARIANCE = 0.45  # of three points, over that of one
_WANDER = {"imbalance": 0.002, "r_f": 0.003, "hot_dp": 0.006, "cold_dp": 0.006}
_MEMORY = 0.7  # correlation of the wander between neighbouring rows
_HEAT_LOSS = 0.015
_FLOW_LAW = 0.2  # σ of what is left of 1/K's power of a flow; its film may be all of it or none
_FOULING_RATE = 0.8  # σ of the growth, in limits per e-fold of the cycle's age
_FOULING_MEMORY = 0.12  # in e-folds


class Setting(NamedTuple):
    balance: HeatBalance
    solution: Solution  # the latest
    resistance: float  # 1/K now: the unit in which R_f is fitted
    limit: float  # as R_f
    noise: Mapping[str, float]  # variance of one result, by chart
    wander: float  # σ of the slow scatter that R_f has shown, as a share of 1/K


class Courses(NamedTuple):
    shapes: Array  # course by bin
    firsts: NDArray[np.intp]  # the bin in which each begins
    onsets: list[int]  # in results
    ends: list[int]  # of the ramp
    spans: Array  # e-folds of the cycle's age that the ramp takes
    log_prior: Array


class Shift(NamedTuple):
    """By course: the log-likelihood of a shift d is `pull`·d − `weight`·d²/2."""

    pull: Array
    weight: Array


class Fit(NamedTuple):
    shifts: dict[str, Shift]  # by the way in which the shift varies with the operating point
    slopes: list[float]  # of the chart's centre line
    level: float
    per_deposit: Array  # by course: how far a pressure drop follows R_f
    per_deposit_variance: float


class Table:
    """Part of the history as columns, pooled more coarsely with age. Sizes are in blocks."""

    def __init__(
        self,
        bins: Sequence[Bin],
        r_f: Sequence[float],
        history: History,
        edges: Collection[int],
        since: int,
    ) -> None:
        """No row spans one of `edges`. R_f is compared only from the result `since`."""
        starts_h = np.array([cycle.start_h for cycle in history.cycles])
        table = np.array(
            [(b.start, b.size, b.hours, x, *b.point) for b, x in zip(bins, r_f, strict=True)]
        )
        cycles = np.searchsorted(starts_h, table[:, 2], "right") - 1
        table[:, 2] -= starts_h[cycles]
        cuts = {*edges, *table[1:, 0][np.diff(cycles) > 0].tolist()}
        firsts = _rows(bins, history.count, cuts)
        weights = np.isfinite(table) * table[:, 1:2]
        with np.errstate(invalid="ignore"):
            means = np.add.reduceat(np.nan_to_num(table) * weights, firsts) / np.add.reduceat(
                weights, firsts
            )
        self.first_results = table[firsts, 0].astype(int)
        self.start, self.size = (
            table[firsts, 0] / BLOCK,
            np.add.reduceat(table[:, 1], firsts) / BLOCK,
        )
        self.centre, self.blocks = self.start + self.size / 2, history.count / BLOCK
        self.points = [Point._make(row) for row in means[:, 4:].tolist()]
        self.columns = dict(zip(("age_h", "r_f", *Point._fields), means.T[2:], strict=True))
        self.this_cycle = self.first_results >= since
        self.clock = _clock(self.columns["age_h"])
        self.deposit = self.columns["r_f"]  # until its fit has taken out noise and load

    def recent(self, column: Array) -> float:
        return float(column[-_LEAST_BLOCKS:].mean())


def _rows(bins: Sequence[Bin], count: int, edges: Collection[float]) -> list[int]:
    """The index of each row's first bin. A row spans a share of its distance from now."""
    growth = max(math.log((count - bins[0].start) / BLOCK), 1) / (2 * _MOST_ROWS)
    while True:
        firsts, size = [], 0
        for index in range(len(bins) - 1, 0, -1):
            start, size = bins[index].start, size + bins[index].size
            if start in edges or size + bins[index - 1].size > max(BLOCK, growth * (count - start)):
                firsts.append(index)
                size = 0
        if len(firsts) < _MOST_ROWS:
            return [0, *reversed(firsts)]
        growth *= 1.3


def _clock(ages: Array) -> Array:
    """E-folds of the cycle's age, which is fouling's only time scale. A cleaning takes no time."""
    youngest = 2 * median(np.abs(np.diff(ages[-4:]))) + 1e-9
    logs = np.log(np.maximum(ages, 0) + youngest)
    return np.cumsum(np.maximum(np.diff(logs, prepend=logs[0]), 0))


def courses(table: Table, onset: int | None) -> Courses:
    """Every course; or, for a fault that has long stood, the step at its `onset`."""
    count = table.start.size
    if onset is None:
        firsts = np.flatnonzero(table.start <= table.blocks - _LEAST_BLOCKS + 1e-6)
        tried = np.zeros((count, count), dtype=bool)
        tried[firsts[:, None], np.minimum(firsts[:, None] + _RAMPS, count - 1)] = True
        first, last = np.nonzero(tried)
    else:
        first = last = np.array([np.argmax(table.first_results >= onset)])
    begins, ends = table.start[first], table.start[last]
    shapes = np.clip((table.centre - begins[:, None]) / (ends - begins + 1e-9)[:, None], 0, 1)
    weights = np.where(last == first, 4.0, 1.0) * np.where(last == 0, 5.0, 1.0)
    return Courses(
        shapes,
        first,
        table.first_results[first].tolist(),
        table.first_results[last].tolist(),
        table.clock[last] - table.clock[np.maximum(first - 1, 0)],
        np.log(weights / weights.sum()),
    )


def fit(name: str, table: Table, setting: Setting, shapes: Array) -> Fit | None:
    """None where the quantity is not measured now."""
    rows = np.isfinite(table.columns[name])
    if name == "r_f":
        rows &= table.this_cycle
    if name not in setting.noise or not rows[-_LEAST_BLOCKS:].all():
        return None
    unit = setting.resistance if name == "r_f" else 1.0
    values = table.columns[name][rows] / unit
    x = np.array(
        [regressors(name, *row) for row in zip(table.points, table.columns["r_f"], strict=True)]
    )[rows]
    if name == "r_f":
        for column, flow in enumerate(("hot_flow", "cold_flow")):
            reading = setting.solution.values.get(flow)
            if reading:
                band = setting.balance.band(flow, reading) / reading
                x[:, column] = without_noise(x[:, column], band)
    if name.endswith("_dp"):  # against a noisy R_f, the slope would come out too flat
        x[:, 2] = table.deposit[rows]
    model = _imbalance if name == "imbalance" else _resistance if name == "r_f" else _pressure_drop
    means, sigmas, covariance = model(name, table, setting, rows)
    centred = x if name == "imbalance" else x - x[-1]
    y = values - centred @ means - (0.0 if name == "imbalance" else values[-1])
    noise = _MEDIAN_VARIANCE * setting.noise[name] / unit**2 / table.size[rows]
    covariance = covariance + (centred * sigmas**2) @ centred.T + np.diag(noise + 1e-8)
    shapes = shapes[:, rows]
    inverse = _fitting_inverse(covariance, _wander(name, table, rows), y, shapes)
    ways = _ways(table, rows) if name == "imbalance" else {"even": 1.0}
    shifts = {way: _shift(shapes * factor, inverse, y) for way, factor in ways.items()}
    by_regressor = inverse @ centred * sigmas**2
    slopes = means + y @ by_regressor
    pull, weight = shifts["even"]
    per_deposit = slopes[2] - pull / weight * (shapes @ by_regressor[:, 2])
    if name == "r_f":
        best = int(np.argmax(pull**2 / weight))
        step = shapes[best] * pull[best] / weight[best]
        smooth = values[-1] + step + _fouling(table, setting, rows) @ inverse @ (y - step)
        loads = np.array([table.columns["hot_load"], table.columns["cold_load"]]).T - x[-1, :2]
        table.deposit = table.deposit - loads @ slopes[:2] * unit
        table.deposit[rows] = smooth * unit
    # Bins narrow towards the present, so equal weights favour it.
    weights = table.size[rows] if name == "imbalance" else 1.0 * table.this_cycle[rows]
    return Fit(
        shifts,
        (slopes * unit).tolist(),
        float((values - x @ slopes) @ weights / weights.sum()) * unit,
        np.maximum(per_deposit, 0) * setting.resistance,
        max(sigmas[2] ** 2 * (1 - centred[:, 2] @ by_regressor[:, 2]), 0) * setting.resistance**2,
    )


def own_shift(name: str, table: Table, shapes: Array) -> Shift:
    """For a flow or an inlet, which the plant moves at will: a random walk."""
    steps, spans = np.diff(table.columns[name]), np.diff(table.centre)
    variances = spans * ((steps**2 / spans)[-20:].mean() + 1e-8)
    moves = np.diff(shapes)
    return Shift(moves @ (steps / variances), moves**2 @ (1 / variances) + 1e-9)


def _shift(shapes: Array, inverse: Array, y: Array) -> Shift:
    weighted = shapes @ inverse
    return Shift(weighted @ y, np.maximum((weighted * shapes).sum(axis=1), 1e-9))


def _wander(name: str, table: Table, rows: NDArray[np.bool_]) -> Array:
    """With time, and for R_f with load, as where the flow turns laminar."""
    order = np.arange(rows.sum())
    # Bins widen with age, so this has no time scale of its own.
    alike = _MEMORY ** np.abs(order[:, None] - order)
    if name == "r_f":
        alike = alike + 4 * _alike_loads(table, rows) ** 6
    return np.asarray(_WANDER[name] ** 2 * alike)


def _fitting_inverse(covariance: Array, slow: Array, y: Array, shapes: Array) -> Array:
    """The inverse covariance, with as much slow wander as the best course leaves unexplained."""
    best, least = covariance, np.inf
    for factor in (1, 6, 36, 216, 1300):
        whole = covariance + factor * slow
        inverse = np.asarray(np.linalg.inv(whole), dtype=np.float64)
        pull, weight = _shift(shapes, inverse, y)
        misfit = y @ inverse @ y - (pull**2 / weight).max()
        if factor == 1 and misfit < 0.8 * y.size:
            return inverse
        cost = misfit + np.linalg.slogdet(whole)[1] + np.log(factor) / 2
        if cost > least:
            break
        best, least = inverse / max(misfit / y.size, 1.0), cost
    return best


def _ways(table: Table, rows: NDArray[np.bool_]) -> dict[str, Array | float]:
    """How the imbalance that each kind of fault causes varies, scaled to 1 at present."""
    column = table.columns
    fall = np.maximum(column["hot_in"] - column["hot_out"], 0.5)[rows]
    rise = np.maximum(column["cold_out"] - column["cold_in"], 0.5)[rows]
    ways: dict[str, Array | float] = {"even": 1.0}
    leak = (column["cold_out"] - column["hot_out"])[rows] / fall
    for way, factor in (("hot", 1 / fall), ("cold", 1 / rise), ("leak", leak)):
        now = table.recent(factor)
        ways[way] = factor / now if abs(now) > 1e-3 else 1.0
    return ways


_Model = tuple[Array, Array, Array]  # the regressors' prior means and σ; the other covariance


def _imbalance(name: str, table: Table, setting: Setting, rows: NDArray[np.bool_]) -> _Model:
    values = setting.solution.values
    variance = {signal: setting.balance.band(signal, x) ** 2 / 3 for signal, x in values.items()}
    pairs = [variance[f"{side}_in"] + variance[f"{side}_out"] for side in ("hot", "cold")]
    flows = sum(variance[flow] / values[flow] ** 2 for flow in ("hot_flow", "cold_flow"))
    others = flows + _HEAT_LOSS**2 + 0.003**2 * _alike_loads(table, rows)
    return np.zeros(3), np.sqrt([*pairs, 0.0]), others


def _fouling(table: Table, setting: Setting, rows: NDArray[np.bool_]) -> Array:
    """Any level, and a rate of growth that wanders."""
    clock = table.clock[rows]
    steps, middles = np.diff(clock), (clock[1:] + clock[:-1]) / 2
    rates = 1 + np.exp(-np.abs(middles[:, None] - middles) / _FOULING_MEMORY)
    back = np.triu(np.ones((clock.size, steps.size))) * steps
    return np.asarray(4 + (_FOULING_RATE * deposit_scale(setting)) ** 2 * back @ rates @ back.T)


def _resistance(name: str, table: Table, setting: Setting, rows: NDArray[np.bool_]) -> _Model:
    film = 0.03**2 * _alike_loads(table, rows) + 0.0015**2 * _inlets(table, rows)
    order = np.arange(rows.sum())
    film += setting.wander**2 * _MEMORY ** np.abs(order[:, None] - order)
    return np.zeros(3), np.array([_FLOW_LAW, _FLOW_LAW, 0.0]), _fouling(table, setting, rows) + film


def _pressure_drop(name: str, table: Table, setting: Setting, rows: NDArray[np.bool_]) -> _Model:
    scale = deposit_scale(setting) * setting.resistance
    bend = ((table.deposit[rows] - table.deposit[-1]) / scale) ** 2
    earlier = 1.0 - table.this_cycle[rows]
    others = 0.08**2 * np.outer(bend, bend) + 0.05**2 * np.outer(earlier, earlier)
    others += 100 + 0.02**2 * _alike_loads(table, rows) + 0.003**2 * _inlets(table, rows)
    loads = [0.25, 0.05] if name == "hot_dp" else [0.05, 0.25]
    return np.array([0, 0, 0.2 / scale]), np.array([*loads, 0.3 / scale]), others


def deposit_scale(setting: Setting) -> float:
    """How much deposit a cycle brings, as a share of the present 1/K."""
    return min(max(setting.limit / setting.resistance, 0.15), 1.0)


def _alike_loads(table: Table, rows: NDArray[np.bool_]) -> Array:
    hot, cold = table.columns["hot_load"][rows], table.columns["cold_load"][rows]
    return np.asarray(np.exp(-((hot[:, None] - hot) ** 2 + (cold[:, None] - cold) ** 2) / 0.2))


def _inlets(table: Table, rows: NDArray[np.bool_]) -> Array:
    """Viscosity, and with it films and friction, follows the temperatures."""
    inlets = np.array([table.columns["hot_in"][rows], table.columns["cold_in"][rows]])
    inlets = inlets - inlets[:, -1:]
    return np.asarray(inlets.T @ inlets)
