"""R_f filtered: a Kalman filter of its level, its slope and what each flow seems to add to it.

The two flow terms take up the error of the flow law and of biased instruments, so that a change
of load does not move the trend. Its agility scales with the cycle's age, never with the clock,
so a day's cycle and a two-year one are followed alike.
"""

import math
from dataclasses import dataclass, field

_LEVEL, _SLOPE, _HOT, _COLD = range(4)
# How far level and slope may wander in one time scale, in limits.
_LEVEL_WANDER = 0.05
_SLOPE_WANDER = 1.5
_USUAL_LOAD_MEMORY = 0.2  # in time scales
_STEP_EVIDENCE = 6.0
_TRUSTED_AFTER = 8  # results; before that, the noise is a guess


@dataclass(slots=True)
class Point:
    """One settled result."""

    hours: float
    r_f: float
    clean: float  # 1/K_0
    hot_load: float
    cold_load: float
    sigma: float  # of R_f, were the instruments' whole accuracy noise
    doubt: float = 0.0  # a further standard deviation
    modelled: bool = False  # `clean` is from clean.model


@dataclass(slots=True)
class Scale:
    limit: float
    hours: float


@dataclass(slots=True)
class Outlook:
    """What the trend expects of a point."""

    r_f: float
    sigma: float  # of that expectation
    noise: float  # of the point


def _zeros() -> list[float]:
    return [0.0] * 4


def _flow_term(load: float) -> float:
    return math.pow(load, -0.7) - 1.0


@dataclass(slots=True)
class Trend:
    state: list[float] = field(default_factory=_zeros)
    covariance: list[list[float]] = field(default_factory=lambda: [_zeros() for _ in range(4)])
    hours: float = 0.0
    count: int = 0  # results since the level was last forgotten
    seen: int = 0
    # Slow means, which a passing change of load hardly moves.
    hot_term: float = 0.0
    cold_term: float = 0.0
    clean: float = 0.0
    recent_terms: tuple[float, float] = (0.0, 0.0)
    noise_share: float = 0.06  # variance of the noise over that of the stated accuracy
    residual: float = 0.0
    # A run of points on one side of the expectation, which may prove to be a step.
    run: list[float] = field(default_factory=list)
    run_evidence: float = 0.0
    stepped_h: float = 0.0

    @property
    def value(self) -> float | None:
        """R_f at the usual flows."""
        return self._at(self.hot_term, self.cold_term) if self.count else None

    @property
    def slope(self) -> float:
        return self.state[_SLOPE]

    @property
    def sigma(self) -> float:
        return math.sqrt(self._variance(0.0, self.hot_term, self.cold_term))

    @property
    def knows_noise(self) -> bool:
        return self.seen >= _TRUSTED_AFTER

    def expect(self, point: Point) -> Outlook | None:
        if not self.count:
            return None
        ahead = point.hours - self.hours
        hot, cold = self._terms(point)
        variance = self._variance(ahead, hot, cold)
        r_f = self._at(hot, cold) + ahead * self.slope
        return Outlook(r_f, math.sqrt(variance), point.sigma * math.sqrt(self.noise_share))

    def update(self, point: Point, scale: Scale, law_doubt: float) -> tuple[float, bool]:
        """Returns the point's R_f at the usual flows, and whether it is believed.

        `law_doubt` is the share by which the flow law may be off.
        """
        hot, cold = self._terms(point)
        elapsed = max(point.hours - self.hours, 0.0)
        self._follow_load(point, hot, cold, elapsed, scale)
        self._predict(elapsed, scale, law_doubt * point.clean)
        self.hours = point.hours
        variance = self.noise_share * point.sigma**2 + point.doubt**2
        variance += (0.03 * (point.clean - self.clean)) ** 2 + (0.001 * scale.limit) ** 2
        error = point.r_f - self._at(hot, cold)
        believed = True
        if self.count:
            doubt = self._variance(0.0, hot, cold)
            spread = math.sqrt(doubt + variance + (0.005 * scale.limit) ** 2)
            self._learn_noise(error - self.residual, point)
            if step := self._step(error, spread):
                error = step
                self._loosen(step, scale)
                self._doubt_flow_terms(law_doubt * point.clean, 1.0)
            elif abs(error) > 3.5 * spread:
                error, believed = math.copysign(spread, error), False
        else:
            self.state[_LEVEL] += error
            self._loosen(10 * scale.limit, None)
            error = 0.0
        self._correct(hot, cold, error, variance)
        self.count += 1
        self.seen += 1
        self.residual = point.r_f - self._at(hot, cold)
        return self.residual + self._at(self.hot_term, self.cold_term), believed

    def forget_level(self) -> None:
        self.count, self.run, self.run_evidence = 0, [], 0.0

    def forget_slope(self) -> None:
        self.count, self.state[_SLOPE] = min(self.count, 1), 0.0

    def rewind(self, hours: float) -> None:
        """The operating hours have been counted anew, and are now less by this much."""
        self.hours -= hours
        self.stepped_h -= hours

    @property
    def usual_loads(self) -> tuple[float, float]:
        return (self.hot_term + 1) ** (-1 / 0.7), (self.cold_term + 1) ** (-1 / 0.7)

    def shift(self, change: float) -> None:
        self.state[_LEVEL] += change

    def forget_flow_terms(self) -> None:
        """The flow law has been fitted anew, and holds what they held."""
        self.state[_LEVEL] = self._at(self.hot_term, self.cold_term)
        self.state[_HOT] = self.state[_COLD] = 0.0

    def _terms(self, point: Point) -> tuple[float, float]:
        """A flow's noise is also R_f's, and would pass for a flow law. So within the noise, the
        flows count as what they have just been."""
        hot, cold = _flow_term(point.hot_load), _flow_term(point.cold_load)
        if not self.seen:
            return hot, cold
        reach = 0.02 + 4 * math.sqrt(self.noise_share) * point.sigma / (point.clean + point.r_f)
        held_hot, held_cold = self.recent_terms
        return (
            held_hot if abs(hot - held_hot) < reach else hot,
            held_cold if abs(cold - held_cold) < reach else cold,
        )

    def _at(self, hot: float, cold: float) -> float:
        level, _, by_hot, by_cold = self.state
        return level + by_hot * hot + by_cold * cold

    def _variance(self, ahead: float, hot: float, cold: float) -> float:
        """h·P·h, for h = (1, ahead, hot, cold). P is symmetric."""
        (ll, ls, lh, lc), (_, ss, sh, sc), (_, _, hh, hc), (_, _, _, cc) = self.covariance
        squares = ll + ahead * ahead * ss + hot * hot * hh + cold * cold * cc
        products = ahead * (ls + hot * sh + cold * sc) + hot * (lh + cold * hc) + cold * lc
        return max(squares + 2.0 * products, 0.0)

    def _follow_load(
        self, point: Point, hot: float, cold: float, elapsed: float, scale: Scale
    ) -> None:
        rate = max(1 / (self.seen + 1), min(elapsed / (_USUAL_LOAD_MEMORY * scale.hours), 0.2))
        self.recent_terms = (
            hot + 0.2 * (_flow_term(point.hot_load) - hot),
            cold + 0.2 * (_flow_term(point.cold_load) - cold),
        )
        self.hot_term += rate * (hot - self.hot_term)
        self.cold_term += rate * (cold - self.cold_term)
        self.clean += rate * (point.clean - self.clean)

    def _predict(self, elapsed: float, scale: Scale, flow_sigma: float) -> None:
        p, share = self.covariance, elapsed / scale.hours
        slope_variance = (_SLOPE_WANDER * scale.limit / scale.hours) ** 2
        if self.count == 1:
            for other in range(4):
                p[_SLOPE][other] = p[other][_SLOPE] = 0.0
            p[_SLOPE][_SLOPE] = slope_variance
        if self.count:
            self.state[_LEVEL] += elapsed * self.slope
            for other in range(4):
                p[_LEVEL][other] += elapsed * p[_SLOPE][other]
            for row in p:
                row[_LEVEL] += elapsed * row[_SLOPE]
            gained = slope_variance * share
            p[_LEVEL][_LEVEL] += (
                _LEVEL_WANDER * scale.limit
            ) ** 2 * share + gained * elapsed**2 / 3
            p[_LEVEL][_SLOPE] += gained * elapsed / 2
            p[_SLOPE][_LEVEL] = p[_LEVEL][_SLOPE]
            p[_SLOPE][_SLOPE] += gained
        self._doubt_flow_terms(flow_sigma, min(0.05 * share, 1.0) if self.seen else 1.0)

    def _doubt_flow_terms(self, sigma: float, share: float) -> None:
        """Restores a share of their first doubt. R_f at the usual flows stays as sure."""
        p = self.covariance
        for side, usual in ((_HOT, self.hot_term), (_COLD, self.cold_term)):
            added = share * max(sigma**2 - p[side][side], 0.0)
            p[side][side] += added
            p[_LEVEL][_LEVEL] += added * usual**2
            p[_LEVEL][side] = p[side][_LEVEL] = p[side][_LEVEL] - added * usual

    def _correct(self, hot: float, cold: float, error: float, variance: float) -> None:
        a, b, c, d = column = [p + r * hot + s * cold for p, _, r, s in self.covariance]
        spread = max(a + c * hot + d * cold, 0.0)
        for index, share in enumerate(column):
            gain = share / (spread + variance)
            self.state[index] += gain * error
            p, q, r, s = self.covariance[index]
            self.covariance[index] = [p - gain * a, q - gain * b, r - gain * c, s - gain * d]

    def _learn_noise(self, change: float, point: Point) -> None:
        """From the change between neighbours, which a wrong level leaves alone."""
        share = min(change**2 / 2 / point.sigma**2, 9 * self.noise_share + 1e-4)
        self.noise_share += max(1 / (self.seen + 1), 0.03) * (share - self.noise_share)

    def _step(self, error: float, spread: float) -> float | None:
        """The size of a step, once several points in a row bear it out."""
        score = abs(error) / spread
        if score < 1 or (self.run and self.run[-1] * error < 0):
            self.run, self.run_evidence = [], 0.0
        if score < 1:
            return None
        self.run = [*self.run[-2:], error]
        self.run_evidence += min(score - 1, _STEP_EVIDENCE / 2)
        if self.run_evidence < _STEP_EVIDENCE:
            return None
        step = sorted(self.run, key=abs)[(len(self.run) - 1) // 2]
        self.run, self.run_evidence = [], 0.0
        return step

    def _loosen(self, step: float, scale: Scale | None) -> None:
        self.covariance[_LEVEL][_LEVEL] += step**2
        if scale:  # steps in quick succession are a slope
            since = max(self.hours - self.stepped_h, 1e-4 * scale.hours)
            self.covariance[_SLOPE][_SLOPE] += (step / since) ** 2
        self.stepped_h = self.hours
