"""The only place that decides a result's quality, and the reasons for it.

`Judge.read` solves an interval's readings. `Judge.grade` says whether they are settled, and so
belong in the history. `Judge.doubt` then adds what the estimate and the diagnosis have to say.
"""

import math
from dataclasses import dataclass, field

from foulwatch.monitor import tuning
from foulwatch.monitor.estimator import Estimate, is_unresolved
from foulwatch.monitor.intake import Intake, Interval
from foulwatch.monitor.smoother import Trend
from foulwatch.records import BALANCE_SIGNALS, OUTLET_SIGNALS, Result
from foulwatch.thermal.balance import HeatBalance, Refusal, Solution
from foulwatch.thermal.rating import lagged

_AT_REST = (
    "stopped",
    "out_of_service",
    "reversed_flow",
    "reversed_temperatures",
    "small_temperature_change",
)
_TRACKED = (  # a name, and a signal less another
    ("hot_flow", "hot_flow", None),
    ("cold_flow", "cold_flow", None),
    ("hot_drop", "hot_in", "hot_out"),
    ("cold_rise", "cold_out", "cold_in"),
    ("span", "hot_in", "cold_in"),
)
_SIX = frozenset(BALANCE_SIGNALS)
_OUTLETS = {"hot_drop", "cold_rise"}


@dataclass(slots=True)
class Motion:
    """How far the exchanger may still be from the steady state of its present load."""

    moving: bool = False
    surging: bool = False  # in a way that leaves both duties equal, so the balance cannot show it
    starting: bool = False  # moving ever since a stop


@dataclass(slots=True)
class Track:
    """A flow or a temperature difference, followed through the exchanger's first-order lag."""

    value: float
    lead: float = 0.0  # of the value over its lagged copy, as a share
    step: float = 0.0
    jitter: float = 0.01  # the usual change of its step


@dataclass(slots=True)
class QualityState:
    tracks: dict[str, Track] = field(default_factory=dict)
    starting: bool = False
    lags_since_rest: float = 0.0
    last_span_s: float = 0.0
    # The imbalance that the instruments' bias leaves at steady load, and its scatter.
    usual: float = 0.0
    scatter: float = 0.0
    count: int = 0
    usual_is_bias: bool = True
    disturbance: float = 0.0
    was_gross: bool = False  # when the balance could last be checked


@dataclass(slots=True)
class Reading:
    """An interval, solved."""

    pooled: dict[str, float]
    usable: dict[str, float]  # without the frozen
    frozen: list[str]
    usual_imbalance: float  # by which a missing signal was inferred
    outcome: Solution | Refusal
    motion: Motion

    @property
    def at_rest(self) -> bool:
        return isinstance(self.outcome, Refusal) and self.outcome.reasons[0].startswith(_AT_REST)


@dataclass(slots=True)
class Surprise:
    """A result beside what the estimate expects of it. All are in m²·K/W."""

    resistance: float  # the expected 1/K
    residual: float
    sigma: float  # of the residual
    z: float  # the one over the other
    warm_up: float  # the part of the expectation that is owed to a recent start
    is_new_load: bool


class Judge:
    def __init__(self, balance: HeatBalance, intake: Intake, state: QualityState) -> None:
        self._balance, self._intake, self._state = balance, intake, state
        exchanger = balance.exchanger
        self._lag, self._allowed = exchanger.thermal_lag, exchanger.max_imbalance
        self._needs_service = exchanger.signals.in_service is not None
        # Without a viscosity, how a film follows temperature has to be learned.
        self.assumed = [f"film_slope:{s.side}" for s in balance.streams if not s.fluid.viscosity]
        self._has_model = exchanger.clean.model is not None

    def read(self, interval: Interval) -> Reading:
        state, balance, series = self._state, self._balance, interval.majority
        usable = pooled = series.means(balance.band)
        frozen = self._intake.frozen(pooled) if series is interval.running else []
        if frozen:
            usable = {name: value for name, value in pooled.items() if name not in frozen}
        between_middles = interval.lead_s + (interval.span_s + state.last_span_s) / 2
        state.last_span_s = interval.span_s
        motion = self._follow(
            usable if usable.keys() >= _SIX else balance.derive(usable)[0],
            between_middles,
        )
        if series is interval.idle:  # a start is no surge: it warms the metal, which does show
            state.starting, state.lags_since_rest = True, 0.0
            state.tracks = {name: t for name, t in state.tracks.items() if name in _OUTLETS}
        if series.count > 1 and any(series.swung(stream.flow) for stream in balance.trusted):
            motion = Motion(True, True)
        usual = state.usual if state.usual_is_bias else 0.0
        outcome = balance.solve(usable, usual)
        if self._lag >= tuning.NEVER_SETTLES_S and isinstance(outcome, Solution):
            usable = self._as_felt(usable, between_middles)
            outcome = balance.solve(usable, usual)
        if self._needs_service and pooled.get("in_service", 1.0) < 0.5:
            outcome = Refusal(["out_of_service"])
        elif isinstance(outcome, Solution) and outcome.is_least:
            outcome = Refusal(["bypass", *(f"missing:{name}" for name in outcome.failed)])
        is_inferred = isinstance(outcome, Solution) and outcome.inferred
        return Reading(pooled, usable, frozen, usual if is_inferred else 0.0, outcome, motion)

    def refuse(self, result: Result, interval: Interval, reading: Reading, why: Refusal) -> None:
        reasons, gross = list(why.reasons), tuning.GROSS_IMBALANCE * self._allowed
        # A failing flow meter or thermometer often shows first as a cross.
        is_crossed = reasons[0] in ("temperature_cross", "low_resolution")
        if is_crossed and len(self._balance.trusted) == 2 and abs(why.imbalance or 0.0) > gross:
            reasons.append("imbalance")
        result.quality, result.reasons = "bad", _with_causes(reasons, interval, reading)

    def is_idling(self, solution: Solution, highest: float, usual: Trend | None) -> bool:
        """Whether the flows merely circulate: so little heat passes as no deposit could cause, or
        too little to measure. `highest` is the highest 1/K that would be believed."""
        if usual and is_unresolved(solution.k_sigma, solution.duty, usual.resolution, usual.duty):
            return True
        if solution.k_reconciled * highest >= 1:
            return False
        # A transmitter that fails so badly parts the two duties.
        return abs(self.departure(solution)) < max(
            self._allowed, tuning.SURPRISE_Z * solution.imbalance_sigma
        )

    def grade(
        self,
        result: Result,
        interval: Interval,
        reading: Reading,
        solution: Solution,
        surprise: Surprise | None,
        is_idling: bool,
    ) -> bool:
        """Whether the result is settled."""
        state, imbalance = self._state, solution.misfit
        is_surprise = surprise is None or (
            abs(surprise.z) > tuning.SURPRISE_Z
            and abs(surprise.residual) > tuning.STORED_HEAT_WITH_SURPRISE * surprise.resistance
        )
        transient = interval.is_mixed or self._is_transient(reading.motion, imbalance, is_surprise)
        reasons, gross = ["idling"] if is_idling else ["transient"] if transient else [], False
        if imbalance is not None:
            if abs(imbalance) > self._allowed:
                reasons.append("imbalance")
                is_passing = transient and state.count and not state.was_gross
                most = tuning.GROSS_IMBALANCE * max(self._allowed, solution.imbalance_sigma)
                gross = abs(state.usual if is_passing else imbalance) > most
            state.was_gross = gross
        elif state.was_gross and solution.failed:
            # The faulty transmitter may be among those left, unless R_f says otherwise.
            state.was_gross = gross = is_surprise
            reasons += ["imbalance"] * gross
        for name in solution.failed:
            reasons.append(f"missing:{name}")
        if self._needs_service and "in_service" not in reading.usable:
            reasons.append("missing:in_service")
        if solution.k_sigma > tuning.LOW_RESOLUTION:
            reasons.append("low_resolution")
        if reasons or interval.clock_jump_s:
            result.reasons = reasons = _with_causes(reasons, interval, reading)
        result.quality = "bad" if gross else "uncertain" if reasons else "good"
        is_settled = not (transient or is_idling or (gross and imbalance is None))
        if is_settled and imbalance is not None:
            self._learn(imbalance, solution.imbalance_sigma)
        return is_settled

    def doubt(self, result: Result, estimate: Estimate | None, surprise: Surprise | None) -> None:
        """Takes `good` from a result whose R_f or trend cannot be stood behind."""
        if result.quality == "bad":
            return
        if self._has_model and result.baseline and result.baseline != "model":
            result.reasons.append("outside_clean_model")
        if not result.reasons and estimate and (reason := _doubt(result, estimate, surprise)):
            result.reasons.append(reason)
        if result.reasons:
            result.quality = "uncertain"

    def departure(self, solution: Solution) -> float:
        """Of the imbalance from its usual value."""
        state, imbalance = self._state, solution.misfit
        return imbalance - state.usual if state.count and imbalance is not None else 0.0

    def _learn(self, imbalance: float, sigma: float) -> None:
        state = self._state
        state.count += 1
        rate, departure = 1 / min(state.count, tuning.IMBALANCE_MEMORY), imbalance - state.usual
        if state.count > 1:  # a spike or a fault counts as no more than a large scatter
            reach = tuning.SURPRISE_Z * state.scatter + tuning.CALM_LOAD
            if abs(departure) > reach:
                departure = math.copysign(reach, departure)
            state.scatter += rate * (abs(departure) - state.scatter)
        state.usual += rate * departure
        state.usual_is_bias = abs(state.usual) <= tuning.FAR_OFF_Z * sigma

    def _is_transient(self, motion: Motion, imbalance: float | None, is_surprise: bool) -> bool:
        """A change of load is a transient where it shows: as heat stored, or as a leap in R_f."""
        if imbalance is None:
            return motion.starting or (motion.moving and is_surprise)
        # It lingers, as a swinging imbalance passes through its usual value.
        state = self._state
        departure = min(abs(imbalance - state.usual), abs(imbalance))
        state.disturbance = max(departure, state.disturbance / 2)
        if not motion.moving:
            return False
        least = tuning.STORED_HEAT_WITH_SURPRISE if is_surprise else tuning.STORED_HEAT
        stores_heat = state.disturbance > max(least, tuning.STEP_Z * state.scatter)
        return stores_heat or (motion.surging and is_surprise)

    def _as_felt(self, readings: dict[str, float], elapsed: float) -> dict[str, float]:
        """Slow outlets answer the inlets and flows of some hours ago, and are paired with those."""
        felt, kept = dict(readings), math.exp(-elapsed / self._lag)
        for name in readings.keys() - {*OUTLET_SIGNALS, "in_service"}:
            track = self._state.tracks.setdefault(f"felt_{name}", Track(readings[name]))
            felt[name] = track.value = lagged(track.value, readings[name], kept)
        return felt

    def _follow(self, readings: dict[str, float], elapsed: float) -> Motion:
        state, tracks = self._state, self._state.tracks
        lags = max(elapsed / self._lag, 1e-9)
        kept, gain = math.exp(-lags), -math.expm1(-lags) / lags * (lags < tuning.SETTLED_LAGS)
        moving, leaping, leads = False, set(), {}
        for name, first, second in _TRACKED:
            try:
                value = readings[first] - readings[second] if second else readings[first]
            except KeyError:
                continue
            track = tracks.get(name) or tracks.setdefault(name, Track(value))
            step, jitter = gain * _log_change(track.value, value), track.jitter
            leads[name] = track.lead = lead = kept * track.lead + step
            calm = 2.0 * jitter
            calm = tuning.CALM_LOAD + (calm if calm < tuning.MOST_JITTER else tuning.MOST_JITTER)
            if abs(lead) > calm:
                moving = True
            if abs(step) > calm:
                leaping.add(name)
            # A slow mean of its roughness, in which one real step counts for little.
            rough, most = abs(step - track.step), 3.0 * jitter + 0.002
            track.jitter = 0.9 * jitter + 0.1 * (rough if rough < most else most)
            track.value, track.step = value, step
        state.lags_since_rest = min(state.lags_since_rest + lags, tuning.SETTLED_LAGS)
        state.starting &= moving or state.lags_since_rest < tuning.START_LAGS
        if not moving:
            return Motion(False, False, state.starting)
        hot, cold = leads.get("hot_flow", 0.0), leads.get("cold_flow", 0.0)
        together = min(abs(hot), abs(cold)) if hot * cold > 0 else 0.0
        surging = max(together, abs(leads.get("span", 0.0))) > tuning.SURGE
        surging |= leaping == _OUTLETS and max(abs(hot), abs(cold)) < tuning.SURGE
        return Motion(True, surging, state.starting)


def _doubt(result: Result, estimate: Estimate, surprise: Surprise | None) -> str | None:
    trend, far = estimate.trend, tuning.FAR_OFF * estimate.limit
    if trend is None:
        return None
    # A drifting transmitter or a leak can put K_f far off within the allowed imbalance.
    cause = next((cause for cause in result.diagnosis if cause in ("sensor", "leak")), None)
    shows = abs(result.imbalance or 0.0) > tuning.TELLING_IMBALANCE
    if cause and (abs(trend.offset) > far / 2 or (shows and cause == result.diagnosis[0])):
        return f"suspected_{cause}"
    if estimate.has_jump:
        return "jump"
    if surprise and abs(surprise.warm_up) > far:
        return "transient"
    if surprise and abs(surprise.residual) > max(far, tuning.FAR_OFF_Z * surprise.sigma):
        return "jump"
    return (
        "unsure_trend"
        if trend.sigma > tuning.UNSURE_TREND * estimate.limit and trend.is_seasoned
        else None
    )


def _with_causes(reasons: list[str], interval: Interval, reading: Reading) -> list[str]:
    """Adds why each missing signal is missing, and a jump of the clock."""
    for name in [reason[8:] for reason in reasons if reason.startswith("missing:")]:
        if cause := "frozen" if name in reading.frozen else interval.faults.get(name):
            reasons.append(f"{cause}:{name}")
    return [*reasons, "clock_jump"] if interval.clock_jump_s else reasons


def _log_change(old: float, new: float) -> float:
    """Within ±1, which also stands for a change of sign."""
    if old > 0.0 and 0.368 < (ratio := new / old) < 2.718:
        return math.log(ratio)
    return 0.0 if old == new else math.copysign(1.0, new - old)
