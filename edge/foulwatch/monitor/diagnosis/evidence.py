"""How far each charted quantity has shifted, for every time profile that a fault may have had.

Each quantity y is fitted over the window by generalised least squares, as

    y = X·β + d·profile + e          X as in charts.regressors;  β and e Gaussian

whose covariance Σ holds all that a sound plant does. A profile is 0 before the fault, 1 now, and a
step or a ramp in between. The evidence for a shift d is that of the generalised likelihood ratio
test (Basseville and Nikiforov, Detection of Abrupt Changes). A σ below is a share of its quantity,
and is tuned unless it says otherwise.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from foulwatch.monitor import tuning
from foulwatch.monitor.diagnosis.charts import LEAST_CHANGE, regressors
from foulwatch.monitor.history import Array, Bin, History, Point, median, without_noise
from foulwatch.thermal.balance import HeatBalance, Solution
from foulwatch.thermal.baseline import CleanLaw

_MOST_ROWS = 36  # bounds the work
_RECENT_ROWS = 3  # that stand for the present
_RAMP_ROWS = np.array([0, 1, 2, 4, 7, 12, _MOST_ROWS])  # the lengths that are tried
_STEP_ODDS, _FROM_START_ODDS = 4.0, 5.0  # against a ramp; against any later onset
_NOISE_MARGIN = 1.35  # on a chart's variance, which is itself an estimate
_WANDER = {"imbalance": 0.002, "r_f": 0.003, "hot_dp": 0.006, "cold_dp": 0.006}  # the least σ
_WANDER_GAINS = (1, 6, 36, 216, 1300)  # on its variance; the likeliest is taken
_WANDER_MEMORY = 0.7  # correlation of neighbouring rows
_HEAT_LOSS = 0.015  # σ of what a lagged shell loses to the room
_BY_LOAD = {"imbalance": 0.003, "r_f": 0.03, "dp": 0.02}  # σ of a smooth error with the loads
_BY_INLET = {"r_f": 0.0015, "dp": 0.003}  # σ for each K, through the viscosity
_FLOW_LAW = 0.2  # σ of what is left of 1/K's power of a flow; its film may be all of it or none
_FRICTION_LAW = 0.25, 0.05  # σ of a pressure drop's power of its own flow, and of the other
_NARROWING = 0.2, 0.3, 0.08  # log Δp for a cycle's deposit: its mean, σ, and the σ of its bend
_LEFT_BY_CLEANING = 0.05  # σ of log Δp from one cycle to the next
_FOULING_RATE = 0.8  # σ of the growth, in limits for each e-fold of the cycle's age
_FOULING_MEMORY = 0.12  # e-folds
_CYCLE_DEPOSIT = 0.15, 1.0  # the least and the most that a cycle is taken to add to 1/K

Columns = dict[str, Array]


class Conditions(NamedTuple):
    """The present. R_f is fitted as a share of `resistance`, the latest 1/K."""

    balance: HeatBalance
    solution: Solution
    law: CleanLaw
    resistance: float
    limit: float  # as R_f
    noise: Mapping[str, float]  # variance of one result, by chart
    wander: float  # σ of the slow scatter that R_f has shown

    @property
    def cycle_deposit(self) -> float:
        return min(max(self.limit / self.resistance, _CYCLE_DEPOSIT[0]), _CYCLE_DEPOSIT[1])


class Profiles(NamedTuple):
    shapes: Array  # profile by row
    first: NDArray[np.intp]  # the row in which each begins
    last: NDArray[np.intp]  # and is full
    spans: Array  # e-folds of the cycle's age between the two
    log_prior: Array


class Shift(NamedTuple):
    """By profile p: the log-likelihood of a shift d is score·d − information·d²/2."""

    score: Array  # pᵀ·Σ⁻¹·y
    information: Array  # pᵀ·Σ⁻¹·p

    @classmethod
    def of(cls, shapes: Array, inverse: Array, y: Array) -> "Shift":
        weighted = shapes @ inverse
        return cls(weighted @ y, np.maximum((weighted * shapes).sum(axis=1), 1e-9))

    @property
    def size(self) -> Array:
        return self.score / self.information

    @property
    def z_squared(self) -> Array:
        return self.score**2 / self.information


class ChartFit(NamedTuple):
    shifts: dict[str, Shift]  # by how the shift varies with the operating point: see _scalings
    slopes: list[float]  # of the chart's centre line
    level: float
    per_deposit: Array  # by profile: how far a pressure drop follows R_f
    per_deposit_variance: float


def window_of(
    bins: Sequence[Bin], r_f: Sequence[float], history: History, edges: Collection[int], since: int
) -> Columns:
    """These bins, pooled into rows of which none spans one of `edges`. R_f is compared only from
    the result `since`. Its fit takes the noise and the load out of `deposit`."""
    starts_h = np.array([cycle.start_h for cycle in history.cycles])
    table = np.array(
        [(b.start, b.size, b.hours, x, *b.point) for b, x in zip(bins, r_f, strict=True)]
    )
    cycles = np.searchsorted(starts_h, table[:, 2], "right") - 1
    table[:, 2] -= starts_h[cycles]
    firsts = _row_starts(bins, history.count, {*edges, *table[1:, 0][np.diff(cycles) > 0].tolist()})
    weights = np.isfinite(table) * table[:, 1:2]
    sums, sizes = (np.add.reduceat(x, firsts).T for x in (np.nan_to_num(table) * weights, weights))
    with np.errstate(invalid="ignore"):
        _, _, ages, *means = sums / sizes
    # Fouling has no time scale but the cycle's age, so its clock counts e-folds of that.
    logs = np.log(np.maximum(ages, 0) + 2 * median(np.abs(np.diff(ages[-4:]))) + 1e-9)
    start = table[firsts, 0]
    window: Columns = dict(zip(("r_f", *Point._fields), means, strict=True))
    window |= {"start": start, "size": sizes[0], "centre": start + sizes[0] / 2}
    window["clock"] = np.cumsum(np.maximum(np.diff(logs, prepend=logs[0]), 0))
    return window | {"deposit": means[0], "this_cycle": (start >= since).astype(float)}


def _row_starts(bins: Sequence[Bin], count: int, edges: Collection[float]) -> list[int]:
    """The index of each row's first bin. A row spans a share of its distance from the present."""
    growth = max(math.log((count - bins[0].start) / tuning.ROW_RESULTS), 1) / (2 * _MOST_ROWS)
    while True:
        firsts, size = [], 0
        for index in range(len(bins) - 1, 0, -1):
            start, size = bins[index].start, size + bins[index].size
            most = max(tuning.ROW_RESULTS, growth * (count - start))
            if start in edges or size + bins[index - 1].size > most:
                firsts.append(index)
                size = 0
        if len(firsts) < _MOST_ROWS:
            return [0, *reversed(firsts)]
        growth *= 1.3


def recent(column: Array) -> float:
    return float(column[-_RECENT_ROWS:].mean())


def profiles_of(window: Columns, count: int, onset: int | None) -> Profiles:
    """All that have lasted until the result `count`; or only the step at a known `onset`."""
    start, clock = window["start"], window["clock"]
    if onset is None:
        firsts = np.flatnonzero(start <= count - tuning.SOON)[:, None]
        tried = np.zeros((start.size, start.size), dtype=bool)
        tried[firsts, np.minimum(firsts + _RAMP_ROWS, start.size - 1)] = True
        first, last = np.nonzero(tried)
    else:
        first = last = np.array([np.argmax(start >= onset)])
    shapes = (window["centre"] - start[first, None]) / (start[last] - start[first] + 1e-9)[:, None]
    odds = np.where(last == first, _STEP_ODDS, 1.0) * np.where(last == 0, _FROM_START_ODDS, 1.0)
    spans = clock[last] - clock[np.maximum(first - 1, 0)]
    return Profiles(np.clip(shapes, 0, 1), first, last, spans, np.log(odds / odds.sum()))


def fit_chart(name: str, window: Columns, now: Conditions, shapes: Array) -> ChartFit | None:
    """None where the quantity is not measured now. Fit R_f before the pressure drops."""
    rows = np.isfinite(window[name]) & (window["this_cycle"] > 0 if name == "r_f" else True)
    if name not in now.noise or not rows[-_RECENT_ROWS:].all():
        return None
    data, shapes = {key: column[rows] for key, column in window.items()}, shapes[:, rows]
    unit = now.resistance if name == "r_f" else 1.0
    values, points = data[name] / unit, zip(*(data[key] for key in Point._fields), strict=True)
    x = np.array(
        [regressors(name, Point._make(p), r) for p, r in zip(points, data["deposit"], strict=True)]
    )
    for column, flow in enumerate(("hot_flow", "cold_flow") if name == "r_f" else ()):
        if reading := now.solution.values.get(flow):
            x[:, column] = without_noise(x[:, column], now.balance.band(flow, reading) / reading)
    means, sigmas, covariance = _sound_plant(name, data, now)
    # The imbalance should be none. The others may have any level, so only their changes count.
    centred, y = (x, values) if name == "imbalance" else (x - x[-1], values - values[-1])
    y = y - centred @ means
    noise = _NOISE_MARGIN * now.noise[name] / unit**2 / data["size"]
    covariance = covariance + (centred * sigmas**2) @ centred.T + np.diag(noise + 1e-8)
    # Rows widen with age, so wander has no time scale of its own. R_f's follows the load too, as
    # where the flow turns laminar.
    wander = _neighbours(y.size) + (4 * _like_loads(data) ** 6 if name == "r_f" else 0)
    inverse = _likeliest_inverse(covariance, _WANDER[name] ** 2 * wander, y, shapes)
    scalings = _scalings(data) if name == "imbalance" else {"even": 1.0}
    shifts = {key: Shift.of(shapes * factor, inverse, y) for key, factor in scalings.items()}
    gain, shift = inverse @ centred * sigmas**2, shifts["even"]
    slopes = means + y @ gain
    if name == "r_f":  # against a noisy R_f, the pressure drops' slopes would come out too flat
        best = shift.z_squared.argmax()
        step = shapes[best] * shift.size[best]
        loads = np.array([window["hot_load"], window["cold_load"]]).T - x[-1, :2]
        window["deposit"] = window["r_f"] - loads @ slopes[:2] * unit
        smooth = values[-1] + step + _fouling(data, now) @ inverse @ (y - step)
        window["deposit"][rows] = smooth * unit
    # Rows narrow towards the present, so equal weights favour it.
    weights = data["size" if name == "imbalance" else "this_cycle"]
    return ChartFit(
        shifts,
        (slopes * unit).tolist(),
        float((values - x @ slopes) @ weights / weights.sum()) * unit,
        np.maximum(slopes[2] - shift.size * (shapes @ gain[:, 2]), 0) * now.resistance,
        max(sigmas[2] ** 2 * (1 - centred[:, 2] @ gain[:, 2]), 0) * now.resistance**2,
    )


def own_shift(name: str, window: Columns, shapes: Array) -> Shift:
    """Of a flow or an inlet, which the plant moves at will: a random walk, at its recent pace."""
    steps, spans = np.diff(window[name]), np.diff(window["centre"])
    variances = spans * ((steps**2 / spans)[-20:].mean() + 3e-9)
    return Shift.of(np.diff(shapes), np.diag(1 / variances), steps)


def _sound_plant(name: str, data: Columns, now: Conditions) -> tuple[Array, Array, Array]:
    """The prior means and σ of β, and the covariance of e without its noise and wander."""
    by_load = _BY_LOAD["dp" if name.endswith("_dp") else name] ** 2 * _like_loads(data)
    if name == "imbalance":  # each bias lies anywhere within its accuracy, so its σ² is band²/3
        values = now.solution.values
        bias = {signal: now.balance.band(signal, x) ** 2 / 3 for signal, x in values.items()}
        pairs = [bias[f"{side}_in"] + bias[f"{side}_out"] for side in ("hot", "cold")]
        flows = sum(bias[flow] / values[flow] ** 2 for flow in ("hot_flow", "cold_flow"))
        return np.zeros(3), np.sqrt([*pairs, 0.0]), flows + _HEAT_LOSS**2 + by_load
    inlets = np.array([data[key] - data[key][-1] for key in ("hot_in", "cold_in")])
    others = by_load + _BY_INLET["r_f" if name == "r_f" else "dp"] ** 2 * inlets.T @ inlets
    if name == "r_f":
        others += now.wander**2 * _neighbours(len(others)) + _fouling(data, now)
        return np.zeros(3), np.array([_FLOW_LAW, _FLOW_LAW, 0.0]), others
    scale, (mean, sigma, bend) = now.cycle_deposit * now.resistance, _NARROWING
    bent = bend * ((data["deposit"] - data["deposit"][-1]) / scale) ** 2
    earlier = _LEFT_BY_CLEANING * (1 - data["this_cycle"])
    others += 100 + np.outer(bent, bent) + np.outer(earlier, earlier)  # 100: any level
    by_flows = _FRICTION_LAW if name == "hot_dp" else _FRICTION_LAW[::-1]
    return np.array([0, 0, mean / scale]), np.array([*by_flows, sigma / scale]), others


def _fouling(data: Columns, now: Conditions) -> Array:
    """Any level, and a rate of growth: a steady part, and an Ornstein-Uhlenbeck process."""
    clock = data["clock"]
    steps, middles = np.diff(clock), (clock[1:] + clock[:-1]) / 2
    rates = 1 + np.exp(-np.abs(middles[:, None] - middles) / _FOULING_MEMORY)
    back = np.triu(np.ones((clock.size, steps.size))) * steps
    return np.asarray(4 + (_FOULING_RATE * now.cycle_deposit) ** 2 * back @ rates @ back.T)


def _neighbours(count: int) -> Array:
    return np.asarray(_WANDER_MEMORY ** np.abs(np.arange(count)[:, None] - np.arange(count)))


def _like_loads(data: Columns) -> Array:
    hot, cold = data["hot_load"], data["cold_load"]
    distances = (hot[:, None] - hot) ** 2 + (cold[:, None] - cold) ** 2
    return np.asarray(np.exp(-distances / tuning.LOAD_RANGE))


def _likeliest_inverse(covariance: Array, wander: Array, y: Array, shapes: Array) -> Array:
    """Σ⁻¹, with as much wander as the best profile leaves unexplained, by maximum likelihood."""
    best, least = covariance, np.inf
    for gain in _WANDER_GAINS:
        whole = covariance + gain * wander
        inverse = np.asarray(np.linalg.inv(whole), dtype=np.float64)
        chi_squared = y @ inverse @ y - Shift.of(shapes, inverse, y).z_squared.max()
        if gain == 1 and chi_squared < 0.8 * y.size:  # no more wander could fit better
            return inverse
        cost = chi_squared + np.linalg.slogdet(whole)[1] + np.log(gain) / 2
        if cost > least:
            break
        best, least = inverse / max(chi_squared / y.size, 1.0), cost
    return best


def _scalings(data: Columns) -> dict[str, Array | float]:
    """How the imbalance varies under a meter's error, a thermometer's and a leak; 1 at present."""
    fall = np.maximum(data["hot_in"] - data["hot_out"], LEAST_CHANGE)
    rise = np.maximum(data["cold_out"] - data["cold_in"], LEAST_CHANGE)
    ways = {"hot": 1 / fall, "cold": 1 / rise, "leak": (data["cold_out"] - data["hot_out"]) / fall}
    return {"even": 1.0} | {
        key: factor / now if abs(now := recent(factor)) > 1e-3 else 1.0
        for key, factor in ways.items()
    }
