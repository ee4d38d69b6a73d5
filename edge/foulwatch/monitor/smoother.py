"""The statistical model of one cycle, and its fit.

Each bin of the present cycle is modelled as

    1/K = clean(flows, temperatures; θ) + deposit(age) + misfit(load) + fault + scatter + noise

    clean    the law of thermal/baseline.py, linearised in θ, or `clean.model`
    deposit  any level, a rate that wanders (an integrated random walk), a change in the first
             hours, and the steps that have lasted
    misfit   what K does with the load, and after a start, beyond the clean law
    scatter  three Ornstein-Uhlenbeck processes, with memories from a few results to many

All are Gaussian, so this is a Kalman smoother, written as one generalised least-squares fit with
the covariance Σ (Rasmussen and Williams, Gaussian Processes for Machine Learning, chapter 2).
The size of each part is learned from the plant by MacKay's evidence update. Heavy tails are the
steps and passing excursions that a scan finds (de Jong and Penzer's shock statistics).

A second, wide Σ adds what a plant may do although it has not yet shown it. The trend comes from
the first, and every verdict is tested against the second.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from foulwatch.monitor import baseline as baselines
from foulwatch.monitor import tuning
from foulwatch.monitor.baseline import Baseline, Parameters
from foulwatch.monitor.history import (
    Array,
    Bin,
    Columns,
    History,
    Prior,
    median,
    without_noise,
)
from foulwatch.site import Exchanger

USUAL_VARIANCES = np.array(list(tuning.USUAL_SIGMAS.values())) ** 2
_SCATTER, _DEPOSIT, _RATE, _BEND = slice(0, 4), slice(4, 7), 4, 5  # places in USUAL_SIGMAS
_LOAD, _LOAD_BEND, _WARM_UP = 7, 8, 9
_ANY_SIZE = 10.0  # the variance of a level or a step of which nothing is known, in (1/K)²
_MOST_SCANS = 6


@dataclass(slots=True)
class Trend:
    """The deposit at the last estimate. All are in m²·K/W and hours, unless they say."""

    hours: float
    level: float
    slope: float
    sigma: float
    local_sigma: float  # the same, without the doubt of a learned baseline
    least: float  # what the level is surely above, by the wide model
    rate: float  # over the last quarter of the hours watched
    rate_sigma: float
    offset: float  # what a faulty transmitter or a leak adds to each R_f
    jump: float  # a step that is not yet explained, and not in the level
    noise: float  # σ of one result from the next, as a share of 1/K
    scatter: float  # σ of one result from the trend, as a share
    wander: float  # σ of the slower part of that
    resolution: float  # the usual Point.sigma
    duty: float  # the usual one, W
    is_seasoned: bool  # it has seen enough results to know their scatter
    lowest_loads: list[float]  # of those seen in this cycle
    highest_loads: list[float]

    def is_new(self, loads: tuple[float, float, float]) -> bool:
        """Whether these loads are far from all that the estimate has seen."""
        (hot, cold, drive), reach = loads, tuning.LIKE_LOAD
        (a, b, c), (x, y, z) = self.lowest_loads, self.highest_loads
        return not (
            a - reach < hot < x + reach
            and b - reach < cold < y + reach
            and c - reach < drive < z + reach
        )


class Offset(NamedTuple):
    """What a diagnosed fault adds to R_f. It begins at one result and is full at another."""

    onset: int
    full: int
    r_f: float

    def course(self, data: Columns, later: int = 0) -> Array:
        """From 0 to 1, for each bin, or for so many results after it."""
        grown = (data.start + data.size / 2 + later - self.onset) / (self.full - self.onset + 1e-9)
        return np.asarray(np.clip(grown, 0, 1))


class Jump(NamedTuple):
    """The steps in R_f that have no explanation yet, taken together."""

    bins: list[Bin]  # of the cycle
    first: int  # the index of the first bin after it
    steps: list[Bin]  # that begin one of its steps
    size: float  # of its steps before the turn
    z: float  # its size in standard deviations, by the wide model
    deposit: Array  # at each bin, without it
    seen: Array  # what each bin shows of the deposit, with it
    main: int  # the first bin after its largest step
    turn: int | None  # the same for a step in the other direction, or a much later one
    is_moving: bool  # its latest step is too young to judge


class Zero(NamedTuple):
    """Where a learned baseline puts R_f = 0 on the fitted deposit, and what that rests on."""

    level: float = 0.0
    row: int = 0  # a bin of this cycle
    weight: float = 0.0  # of that bin
    sigma: float = 0.0  # of the earlier cycles' part


class Smoother:
    """The fit, in units of the usual 1/K."""

    def __init__(
        self,
        history: History,
        bins: list[Bin],
        baseline: Baseline,
        offset: Offset | None,
        limit: float,
        exchanger: Exchanger,
    ) -> None:
        self.baseline, self.bins, self.passing = baseline, bins, list[Bin]()
        self._history, self._offset, self._limit = history, offset, limit
        self.is_learned, self._allowed = exchanger.clean.k is None, exchanger.max_imbalance
        self._open: list[Bin] = []  # each begins a step that is not yet explained
        self._build()

    def _build(self) -> None:
        """y, the regressors of θ, and the covariance of each part at unit variance."""
        history, baseline = self._history, self.baseline
        self._columns = data = Columns(self.bins)
        loads = np.array(
            [without_noise(x, tuning.LOAD_NOISE) for x in data.loads(baseline.by_duty)]
        ).T
        self._loads = loads = loads - baseline.centre
        is_modelled = data.model > 0
        away = (loads**2).sum(1) + (is_modelled.any() & ~is_modelled) + data.warm_up
        self.typical = self.bins[int(away.argmin())]
        self.is_learned &= not is_modelled.any()
        self._unit = self.typical.point.resistance
        clean = baseline.cleans(data) / self._unit
        self._y = data.resistance / self._unit - clean
        # Scatter is a share of 1/K. A bin's own 1/K would not do: it holds that very scatter.
        late = np.arange(clean.size) >= clean.size // 2
        size = np.maximum(clean + np.where(late, median(self._y[late]), median(self._y)), clean / 2)
        slopes = self._law_slopes(data, int(away.argmin()))
        # The misfit is a share of the law. Left out of its slopes, it would make the fit diverge.
        slopes *= (~is_modelled * (1 + loads @ baseline.theta[4:7]))[:, None]
        self._x = np.column_stack(
            [slopes / self._unit, loads * clean[:, None], data.warm_up * clean]
        )
        self._y += self._x[:, :4] @ baseline.theta[:4]
        self._scale_h = max(history.age_h, history.last_length_h or tuning.USUAL_CYCLE_H)
        self._age = (data.hours - data.hours[0]) / self._scale_h
        age_h = max(data.hours[0] - history.cycles[-1].start_h, 0.0) + data.hours - data.hours[0]
        bin_starts = history.bins_of(-2)[:1] if len(history.cycles) > 1 else []
        results = history.count - (bin_starts or self.bins)[0].start
        deposit = _deposit_parts(self._age, age_h / self._scale_h) * (self._limit / self._unit) ** 2
        sizes = np.outer(size, size)
        self._parts = np.concatenate(
            [
                _scatter_parts(data, results) * sizes,
                deposit,
                _misfit_parts(loads, data.warm_up) * np.outer(clean, clean),
            ]
        )
        # Where many results had to be dropped, those that are left understate the scatter.
        dropped = 1 - data.size.sum() / (data.start[-1] + data.size[-1] - data.start[0])
        self._tails = min(math.hypot(1, dropped / tuning.MANY_DROPPED), tuning.HEAVIEST_TAILS)
        self._watched_h = float(data.hours[-1] - data.hours[0])
        drift = np.exp(-np.abs(data.hours[:, None] - data.hours) / tuning.WIDE_DRIFT_H)
        fading = tuning.WIDE_DRIFT_H / (tuning.WIDE_DRIFT_H + self._watched_h)
        self._drift = (tuning.WIDE_DRIFT * fading) ** 2 * drift * sizes
        is_step = np.array([b.stepped for b in self.bins])
        # Outside `clean.model` the law stands in, which may be anywhere.
        self._others = _ANY_SIZE * np.outer(*[is_modelled.any() & ~is_modelled] * 2)
        # Duties that have newly parted put K off by an amount that only the diagnosis can tell.
        is_close = np.abs(data.imbalance) <= self._allowed
        self._blind = 0  # the latest bins that show nothing of the deposit
        if is_close.any() and not is_close.all() and not self._offset:
            parted = np.nan_to_num(data.imbalance - median(data.imbalance[is_close]))
            parted *= tuning.PARTED_DUTIES * (~is_close & (np.abs(parted) > tuning.STORED_HEAT))
            self._blind = int((parted[::-1] == 0).argmax())
            parted *= data.sigma / data.sigma.min()
            self._others = self._others + np.outer(parted, parted) + np.diag(parted**2) / 4
        self._fault, self._fault_doubt = np.zeros_like(size), np.zeros_like(sizes)
        if offset := self._offset:
            leverage = data.sigma * size  # of a reading on 1/K, which grows with the deposit
            leverage /= median(leverage[-tuning.SOON :])
            self._fault = offset.r_f / self._unit * offset.course(data) * leverage
            self._y -= self._fault
            # Its onset is known only to a few results, and a step there is its own.
            blur = offset.course(data, tuning.ONSET_DOUBT) - offset.course(
                data, -tuning.ONSET_DOUBT
            )
            own = np.cumsum(is_step & (blur > tuning.UNDONE))
            is_step &= blur <= tuning.UNDONE
            self._fault_doubt = tuning.FAULT_DOUBT**2 * np.outer(self._fault, self._fault)
            self._fault_doubt += _ANY_SIZE * np.minimum.outer(own, own)
            blurred = np.diag((blur * offset.r_f / self._unit) ** 2)
            self._others = self._others + self._fault_doubt + blurred
        steps = np.cumsum(is_step)
        # A given K is roughly right. Far from the design flows, nothing else holds the law to it.
        level = _ANY_SIZE
        if not self.is_learned and baselines.starts_fresh(history, self.bins):
            level = (tuning.FRESH_LEVEL * self._limit / self._unit) ** 2 + tuning.ABOVE_CLEAN**2
        self._levels = level + _ANY_SIZE * np.minimum.outer(steps, steps)

    def _law_slopes(self, data: Columns, typical: int) -> Array:
        """Of 1/K_0 in the law's four parameters, at loads and inlets without their noise."""
        baseline, share = self.baseline, self.baseline.theta.hot_share
        hot_load, cold_load, _ = (self._loads + baseline.centre).T
        hot, cold = baseline.sides(data, hot_load, cold_load)
        by_share, hot, cold = hot - cold, share * hot, (1 - share) * cold
        hot_cooling, cold_cooling = (
            without_noise((reference - inlet) / 100, tuning.INLET_NOISE / 100)
            for reference, inlet in zip(baseline.inlets, (data.hot_in, data.cold_in), strict=True)
        )
        slopes = np.array(
            [by_share, -hot * hot_load - cold * cold_load, hot * hot_cooling, cold * cold_cooling]
        ).T
        if self.is_learned:  # the level is learned apart, at the typical load
            slopes -= np.outer((hot + cold) / (hot + cold)[typical], slopes[typical])
        return slopes

    def solve(self, belief: tuple[Array, Array], variances: Array) -> None:
        """Fits, and takes the most glaring step or excursion out, until none is left."""
        self._belief, self.variances = belief, variances.copy()
        self._invert()
        for _ in range(_MOST_SCANS):
            shock = self._scan()
            if shock is None:
                return
            first, end = shock
            if end < len(self.bins):
                self.passing += self.bins[first:end]
                self.bins[end].stepped |= any(b.stepped for b in self.bins[first:end])
                self.bins = self.bins[:first] + self.bins[end:]
                self._build()
            elif first:
                self._open.append(self.bins[first])
            else:  # the load or a start explains it, so they must be given the room
                self.variances[[_LOAD, _WARM_UP]] = self._wide[[_LOAD, _WARM_UP]]
            self._invert()

    def _invert(self) -> None:
        (mean, covariance), variances, x = self._belief, self.variances, self._x
        fading = tuning.WIDE_RESULTS / (tuning.WIDE_RESULTS + self._history.count)
        starts_seen = sum(b.resumed for b in self._history.bins)
        self._wide = wide = variances.copy()
        wide[:2] += (tuning.WIDE_SCATTER * fading) ** 2
        wide[_LOAD] = max(wide[_LOAD], tuning.WIDE_LOAD**2)
        wide[_WARM_UP] = max(wide[_WARM_UP], tuning.WIDE_WARM_UP**2 / max(starts_seen, 1))
        starts = [b.start for b in self._open]
        self._steps = (self._columns.start[:, None] >= np.sort(starts)).astype(float)
        self._deposit = self._levels + _mixed(variances[_DEPOSIT], self._parts[_DEPOSIT])
        common = self._levels + self._others + x @ covariance @ x.T
        rate = tuning.REGROWTH * math.sqrt(max(variances[_RATE], 1.0)) * self._limit / self._unit
        self._regrowth = rate * np.maximum(self._age[:, None] - self._age, 0)
        if starts:
            regrown = self._regrowth[:, self._steps[:, 0].argmax()]
            common += _ANY_SIZE * self._steps @ self._steps.T + np.outer(regrown, regrown)
        both = np.array([_mixed(variances, self._parts), _mixed(wide, self._parts) + self._drift])
        self._inverse, self._wide_inverse = np.linalg.inv(both + common)
        self._alpha = self._inverse @ (self._y - x @ mean)
        self._wide_alpha = self._wide_inverse @ (self._y - x @ mean)

    def _scan(self) -> tuple[int, int] | None:
        """The run of bins whose shift is the most significant, if any is. One that ends with the
        last bin is a step; all of the bins stand for a shift that the wide model explains."""
        count, least = len(self.bins), tuning.LEAST_STEP * self._limit / self._unit
        size, z = _shocks(self._inverse, self._alpha, self._regrowth)
        wide_z = _shocks(self._wide_inverse, self._wide_alpha, self._regrowth)[1]
        needed = np.where(self._could_pass(), tuning.PASSING_Z * self._tails, np.inf)
        deposit = self._deposit @ self._alpha
        deposit = np.maximum(deposit - deposit.min(), tuning.SURELY_DUE * self._limit / self._unit)
        is_large = size[1:count, count] < -tuning.CLEANING_WHILE_RUNNING[1] * deposit[:-1]
        needed[1:count, count] = np.where(is_large, tuning.FALL_Z, tuning.STEP_Z)
        score = np.where((np.abs(size) > least) & (z > needed), z, 0.0)
        score[0] = 0.0
        score[:, count] *= tuning.STEP_FAVOUR
        is_real = wide_z > tuning.FALL_Z
        if (score * is_real).any():
            first, end = np.unravel_index((score * is_real).argmax(), score.shape)
            return int(first), int(end)
        has_room = np.all(self.variances[[_LOAD, _WARM_UP]] == self._wide[[_LOAD, _WARM_UP]])
        if not score.any():
            return None
        if not has_room:
            return 0, count
        first, end = np.unravel_index(score.argmax(), score.shape)
        return int(first), int(end)

    def _could_pass(self) -> Array:
        """Which runs of bins may be forgotten as outliers or a warm-up. A longer one is two steps,
        and none may hide a step that is open."""
        data, opened = self._columns, np.zeros(len(self.bins) + 1)
        results = np.append(0, data.size.cumsum())
        hours = np.append(data.hours - data.width_h / 2, data.hours[-1])
        opened[:-1] = self._steps.sum(1)
        longest_h = min(tuning.LONGEST_WARM_UP_H, tuning.FALL_WAIT * self._watched_h)
        is_short = results - results[:, None] <= tuning.BURST_RESULTS
        is_short |= hours - hours[:, None] <= longest_h
        is_short[:, -2:] = False  # one result does not yet show that an excursion is over
        return np.asarray(is_short & (np.roll(opened, 1) == opened[:, None]))

    def learned_variances(self, prior: Prior) -> Array:
        """One step of MacKay's update, pulled towards the usual values or the last cycle's."""
        variances, parts, alpha = (
            self.variances,
            self._parts.reshape(len(USUAL_VARIANCES), -1),
            self._alpha,
        )
        if len(self._open) > 1:  # something is going on that is no scatter
            return variances
        explained = variances**2 * (parts @ np.outer(alpha, alpha).ravel())
        determined = variances * (parts @ self._inverse.ravel())
        usual, weight = USUAL_VARIANCES.copy(), np.full_like(USUAL_VARIANCES, tuning.USUAL_WEIGHT)
        # Where a plant's results are noisy, their errors are usually correlated too.
        usual[1:4] = np.maximum(usual[1:4], tuning.CORRELATED_SHARE * variances[:3])
        if prior.variances:
            usual[:_LOAD], weight[:_LOAD] = prior.variances[:_LOAD], tuning.LEARNED_WEIGHT
        learned = (explained + weight * usual) / (np.maximum(determined, 0) + weight)
        return np.asarray(np.clip(learned, *np.outer(tuning.VARIANCE_RANGE, USUAL_VARIANCES)))

    def _theta_prior(self) -> Array:
        extra = [0.0] * 4 + [self.variances[_LOAD]] * 3 + [self.variances[_WARM_UP]]
        return np.asarray(self._belief[1] + np.diag(extra))

    def theta(self) -> Parameters:
        theta = self._belief[0] + self._theta_prior() @ self._x.T @ self._alpha
        return Parameters._make(np.clip(theta, *tuning.PARAMETER_RANGES).tolist())

    def theta_covariance(self) -> Array:
        prior = self._theta_prior()
        gain = self._x @ prior
        return np.asarray(prior - gain.T @ self._inverse @ gain)

    def _sigma(self, weights: Array, inverse: Array) -> float:
        """Of a weighted sum of the deposit at the bins."""
        with_data = self._deposit @ weights
        return self._unit * math.sqrt(max(weights @ with_data - with_data @ inverse @ with_data, 0))

    def _at(self, index: int) -> Array:
        return np.asarray(np.arange(len(self.bins)) == index % len(self.bins), float)

    def cleanest(self, is_fresh: bool) -> tuple[int, float, float]:
        """The bin that shows the cleanest surface, the deposit there, and its σ.

        The first results may be a warm-up. So they count only as far as the steady ones after
        them bear out: those are carried back to the start at a little over their own rate.
        """
        data, deposit = self._columns, self._unit * self._deposit @ self._alpha
        seen = self._unit * (self._y - self._x @ self.theta())
        hours = data.hours - data.hours[0]
        is_warming = data.size.cumsum() - data.size < tuning.LASTING_RESULTS
        is_warming |= hours < min(tuning.LONGEST_WARM_UP_H, tuning.FALL_WAIT / 2 * hours[-1])
        first = min(int(is_warming.sum()), hours.size - 1)
        index = first + int(deposit[first:].argmin())
        if is_fresh and deposit[first] - deposit[index] < tuning.DEEPEST_DIP * self._limit:
            index = first
        level = deposit[index]
        if index == first:
            grown = np.interp(3 * hours[first], hours, deposit) - level
            level = np.clip(deposit[0], level - tuning.EARLY_RATE * max(grown, 0) / 2, level)
        return index, float(max(level, seen.min())), self._sigma(self._at(index), self._inverse)

    def trend(self, zero: Zero, lawless: float) -> Trend:
        """`lawless` is the doubt in 1/K_0 where K follows the load as no law says."""
        unit, age, variances, data = self._unit, self._age, self.variances, self._columns
        deposit = unit * self._deposit @ self._alpha
        last = -1 - max(
            int(self._steps.any(1).sum()), self._blind
        )  # an open jump holds the trend where it was
        now = self._at(last) - zero.weight * self._at(zero.row)
        level = float(deposit[last]) - zero.level
        widely = level + unit * float(now @ self._deposit @ (self._wide_alpha - self._alpha))
        doubt = math.hypot(self._sigma(now, self._wide_inverse), zero.sigma)
        with_slope = (variances[_RATE] * age + variances[_BEND] * age**2 / 2) * (
            self._limit / unit
        ) ** 2
        quarter = min(int(np.searchsorted(age, 0.75 * age[-1])), max(len(age) - 2, 0))
        span_h = max(float(data.hours[-1] - data.hours[quarter]), 1e-9)
        fault = self._fault[-1] + self._fault_doubt[-1] @ self._alpha
        scatter = (
            variances[_SCATTER].sum() + variances[_LOAD_BEND] * self._parts[_LOAD_BEND, -1, -1]
        )
        bent = variances[_LOAD_BEND] * self._parts[_LOAD_BEND] @ self._alpha
        bent -= data.weights @ bent
        lawless = math.hypot(lawless, unit * math.sqrt(data.weights @ bent**2))
        return Trend(
            hours=float(data.hours[-1]),
            level=level,
            slope=unit * float(with_slope @ self._alpha) / self._scale_h * (last == -1),
            sigma=math.hypot(self._sigma(now, self._inverse), zero.sigma, lawless),
            local_sigma=min(self._sigma(self._at(-1), self._inverse), unit * math.sqrt(scatter)),
            least=min(level, widely) - tuning.ALARM_Z * doubt,
            rate=float(deposit[-1] - deposit[quarter]) / span_h,
            rate_sigma=self._sigma(self._at(-1) - self._at(quarter), self._inverse) / span_h,
            offset=unit * float(fault),
            jump=unit * _ANY_SIZE * float((self._steps.T @ self._alpha).sum()),
            noise=math.sqrt(variances[0] + variances[1] / tuning.QUICK_RESULTS),
            scatter=max(math.sqrt(scatter), tuning.LEAST_SCATTER),
            wander=math.sqrt(variances[2] + variances[3]),
            resolution=float(data.weights @ data.sigma),
            duty=float(data.weights @ data.duty),
            is_seasoned=self._history.count > tuning.WIDE_RESULTS,
            lowest_loads=self._loads.min(0).tolist(),
            highest_loads=self._loads.max(0).tolist(),
        )

    def jump(self, zero: Zero) -> Jump | None:
        rows = self._steps.argmax(0).tolist()
        if not rows:
            return None
        steps, sizes = [self.bins[row] for row in rows], _ANY_SIZE * self._steps.T @ self._alpha
        turned = [
            x * sizes[0] < 0 or _is_apart(steps[0], b) for b, x in zip(steps, sizes, strict=True)
        ]
        own = turned.index(True) if any(turned) else len(rows)
        pull = _ANY_SIZE * self._steps[:, :own].sum(1)
        variance = _ANY_SIZE * own - float(pull @ self._wide_inverse @ pull)
        return Jump(
            bins=self.bins,
            first=rows[0],
            steps=steps,
            size=self._unit * float(sizes[:own].sum()),
            z=abs(float(pull @ self._wide_alpha)) / math.sqrt(max(variance, 1e-12)) / self._tails,
            deposit=self._unit * self._deposit @ self._alpha - zero.level,
            seen=self._unit * (self._y - self._x @ self.theta()) - zero.level,
            main=rows[int(np.abs(sizes[:own]).argmax())],
            turn=rows[own] if own < len(rows) else None,
            is_moving=self._history.count - steps[-1].start < tuning.LASTING_RESULTS,
        )


def _mixed(variances: Array, parts: Array) -> Array:
    return np.asarray((variances @ parts.reshape(len(parts), -1)).reshape(parts.shape[1:]))


def _scatter_parts(data: Columns, results: int) -> Array:
    """White noise, and the means of Ornstein-Uhlenbeck processes over the bins."""
    slow = max(tuning.SLOW_SHARE * results, 4 * tuning.QUICK_RESULTS)
    memories = np.geomspace(tuning.QUICK_RESULTS, slow, 3)[:, None]
    lengths = data.size / memories
    fading = -np.expm1(-lengths) / lengths
    gaps = data.start[:, None] - (data.start + data.size)
    parts = np.exp(-np.maximum(np.maximum(gaps, gaps.T), 0) / memories[:, :, None])
    parts *= fading[:, :, None] * fading[:, None, :]
    diagonal = np.arange(data.size.size)
    parts[:, diagonal, diagonal] = 2 * (1 - fading) / lengths
    coarseness = np.maximum(data.sigma / (data.weights @ data.sigma), 1.0)
    return np.concatenate([np.diag(coarseness**2 / data.size)[None], parts])


def _deposit_parts(watched: Array, age: Array) -> Array:
    """A steady rate, an integrated random walk, and a random walk that ends early in the cycle."""
    earlier, later = np.minimum.outer(watched, watched), np.maximum.outer(watched, watched)
    first_hours = -np.expm1(-age / tuning.FIRST_HOURS)
    # The covariance of an integrated Wiener process, which makes the deposit a cubic spline.
    bend = earlier**2 * (later / 2 - earlier / 6)
    return np.array([earlier * later, bend, np.minimum.outer(first_hours, first_hours)])


def _misfit_parts(loads: Array, warm_up: Array) -> Array:
    """Straight in the loads; any smooth function of them that is 0 at the centre; a start."""
    straight = loads @ loads.T
    squares = np.diag(straight)
    central = np.exp(-squares / tuning.LOAD_RANGE)
    bent = np.exp((2 * straight - squares[:, None] - squares) / tuning.LOAD_RANGE)
    # No start fades quite as another does, nor as an exponential.
    tail = warm_up ** (1 / tuning.WARM_UP_TAIL)
    start = np.outer(warm_up, warm_up) + tuning.WARM_UP_MISFIT**2 * (
        np.outer(tail, tail) + np.diag(tail)
    )
    return np.array([straight, bent - central[:, None] - central + 1, start])


def _shocks(inverse: Array, alpha: Array, regrowth: Array) -> tuple[Array, Array]:
    """The size and z of a shift of the bins from each row's up to, but without, each column's.
    After a fall to the end the deposit may grow again, as the column of `regrowth` does."""
    count = alpha.size
    pulls, sums = np.zeros(count + 1), np.zeros((count + 1, count + 1))
    pulls[1:], sums[1:, 1:] = alpha.cumsum(), inverse.cumsum(0).cumsum(1)
    own = np.diag(sums)
    weight = np.maximum(own[:, None] + own - 2 * sums, 1e-9)
    pull = np.triu(pulls - pulls[:, None])
    size, z = pull / weight, np.abs(pull) / np.sqrt(weight)
    spread, drawn = inverse @ regrowth, alpha @ regrowth
    shared, own = np.tril(spread).sum(0), 1 + (spread * regrowth).sum(0)
    left = np.maximum(weight[:-1, -1] - shared**2 / own, 1e-9)
    fall = (pull[:-1, -1] - shared * drawn / own) / left
    regrows = (fall < 0) & (drawn > shared * fall)
    size[:-1, -1] = np.where(regrows, fall, size[:-1, -1])
    z[:-1, -1] = np.where(regrows, np.maximum(-fall * np.sqrt(left), z[:-1, -1]), z[:-1, -1])
    return size, z


def _is_apart(earlier: Bin, later: Bin) -> bool:
    """Whether two steps are too far from each other to be one event."""
    is_long = later.hours - earlier.hours > tuning.LONGEST_WARM_UP_H
    return is_long and later.start - earlier.start >= tuning.DIAGNOSED_RESULTS
