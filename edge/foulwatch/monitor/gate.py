"""Judges a window's readings: their quality, and the reasons for it."""

from dataclasses import dataclass, field

from foulwatch.monitor.frozen import FreezeWatch
from foulwatch.monitor.movement import Motion, Movement
from foulwatch.monitor.pool import Window
from foulwatch.records import Quality, Result
from foulwatch.thermal.balance import HeatBalance, Refusal, Solution

_GROSS = 3  # times the allowed imbalance
_LEAST_DISTURBANCE = 0.02
_LEAST_WORSENING = 0.05
_LOW_RESOLUTION = 0.12
_TELLING_IMBALANCE = 0.03
_AT_REST = ("stopped", "reversed_flow", "reversed_temperatures", "small_temperature_change")


@dataclass(slots=True)
class Reading:
    """A window, solved."""

    pooled: dict[str, float]
    usable: dict[str, float]  # without the frozen
    frozen: list[str]
    outcome: Solution | Refusal
    motion: Motion
    interrupted: bool  # a start, a stop or a swing of flow lies within it

    @property
    def at_rest(self) -> bool:
        return isinstance(self.outcome, Refusal) and self.outcome.reasons[0].startswith(_AT_REST)


@dataclass(slots=True)
class Verdict:
    quality: Quality
    reasons: list[str]
    settled: bool


@dataclass(slots=True)
class Gate:
    movement: Movement = field(default_factory=Movement)
    last_span_s: float = 0.0
    # The imbalance that the instruments' bias leaves at steady load, and its scatter.
    usual: float = 0.0
    scatter: float = 0.0
    count: int = 0
    usual_is_bias: bool = True
    disturbance: float = 0.0
    was_gross: bool = False  # when the balance could last be checked

    def read(self, window: Window, balance: HeatBalance, freezes: FreezeWatch) -> Reading:
        series = window.majority
        usable = pooled = series.means(balance.band)
        frozen = freezes.frozen(pooled) if series is window.running else []
        if frozen:
            usable = {name: value for name, value in pooled.items() if name not in frozen}
        between_middles = window.lead_s + (window.span_s + self.last_span_s) / 2
        self.last_span_s = window.span_s
        motion = self.movement.update(usable, between_middles, balance.exchanger.thermal_lag)
        if series is window.idle:
            self.movement.rest()
        outcome = balance.solve(usable, self.usual if self.usual_is_bias else 0.0)
        swung = series.count > 1 and any(series.swung(s.flow) for s in balance.trusted)
        return Reading(
            pooled,
            usable,
            frozen,
            outcome,
            Motion(True, True, driven=motion.driven) if swung else motion,
            window.is_mixed,
        )

    def judge(
        self, window: Window, reading: Reading, balance: HeatBalance, surprising: bool
    ) -> Verdict:
        """`surprising`: R_f is not where the trend expects it."""
        outcome = reading.outcome
        if isinstance(outcome, Refusal):
            reasons = list(outcome.reasons)
            if len(balance.trusted) == 2 and _is_unbalanced(outcome, balance):
                reasons.append("imbalance")
            return Verdict("bad", _with_causes(reasons, window, reading), False)
        imbalance = outcome.misfit
        transient = self._is_transient(reading, imbalance, surprising)
        reasons, gross = ["transient"] if transient else [], False
        if imbalance is not None:
            allowed = balance.exchanger.max_imbalance
            if abs(imbalance) > allowed:
                reasons.append("imbalance")
                lasting = (
                    self.usual if transient and self.count and not self.was_gross else imbalance
                )
                gross = abs(lasting) > _GROSS * max(allowed, outcome.imbalance_sigma)
            self.was_gross = gross
        elif self.was_gross and outcome.inferred in balance.needed:
            # The faulty transmitter may be among those left, unless R_f says otherwise.
            self.was_gross = gross = surprising
            reasons += ["imbalance"] * gross
        if outcome.inferred in balance.needed:
            reasons.append(f"missing:{outcome.inferred}")
        if outcome.k_sigma > _LOW_RESOLUTION:
            reasons.append("low_resolution")
        reasons = _with_causes(reasons, window, reading)
        quality: Quality = "bad" if gross else "uncertain" if reasons else "good"
        return Verdict(quality, reasons, not transient)

    def departure(self, solution: Solution) -> float:
        """Of the imbalance from its usual value."""
        imbalance = solution.misfit
        return imbalance - self.usual if self.count and imbalance is not None else 0.0

    def excess(self, solution: Solution) -> float:
        """The relative doubt on K from a new imbalance that noise does not explain."""
        return max(abs(self.departure(solution)) - 4 * self.scatter, 0.0) / 2

    def has_worsened(self, solution: Solution) -> bool:
        """Whether the imbalance is plainly larger than it used to be."""
        least = max(_LEAST_WORSENING, 4 * self.scatter)
        return abs(self.departure(solution)) > least and abs(solution.misfit or 0) > abs(self.usual)

    def learn(self, solution: Solution) -> None:
        """Takes the imbalance of a settled result as usual."""
        imbalance = solution.misfit
        if imbalance is None:
            return
        self.count += 1
        rate = max(1 / self.count, 0.05)
        if self.count > 1:
            departure = min(abs(imbalance - self.usual), 3 * self.scatter + 0.01)
            self.scatter += rate * (departure - self.scatter)
        self.usual += rate * (imbalance - self.usual)
        self.usual_is_bias = abs(self.usual) <= 2.5 * solution.imbalance_sigma

    def _is_transient(self, reading: Reading, imbalance: float | None, surprising: bool) -> bool:
        """A change of load is a transient where it shows: as heat stored, or as a leap in R_f."""
        motion = reading.motion
        moving, surging = motion.moving, motion.surging
        if imbalance is None:
            return reading.interrupted or motion.starting or (moving and surprising)
        # It lingers, as a swinging imbalance passes through its usual value.
        departure = min(abs(imbalance - self.usual), abs(imbalance))
        self.disturbance = max(departure, self.disturbance / 2)
        least = _LEAST_DISTURBANCE if surprising else _LEAST_WORSENING
        stores_heat = self.disturbance > max(least, 4 * self.scatter)
        return reading.interrupted or (moving and (stores_heat or (surging and surprising)))


def doubt_diagnosed(result: Result) -> None:
    """A drifting transmitter or a leak can put K_f far off within the allowed imbalance."""
    cause = result.diagnosis[0] if result.diagnosis else None
    shows = abs(result.imbalance or 0.0) > _TELLING_IMBALANCE
    if result.quality == "good" and cause in ("sensor", "leak") and shows:
        result.quality, result.reasons = "uncertain", [f"suspected_{cause}"]


def _is_unbalanced(refusal: Refusal, balance: HeatBalance) -> bool:
    """A failing flow meter or thermometer often shows first as a cross."""
    imbalance = refusal.imbalance
    return (
        refusal.reasons[0] in ("temperature_cross", "low_resolution")
        and imbalance is not None
        and abs(imbalance) > _GROSS * balance.exchanger.max_imbalance
    )


def _with_causes(reasons: list[str], window: Window, reading: Reading) -> list[str]:
    """Adds why each missing signal is missing, and a jump of the clock."""
    for name in [reason[8:] for reason in reasons if reason.startswith("missing:")]:
        if cause := "frozen" if name in reading.frozen else window.faults.get(name):
            reasons.append(f"{cause}:{name}")
    return [*reasons, "clock_jump"] if window.clock_jumped else reasons
