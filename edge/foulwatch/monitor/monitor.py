"""One exchanger's monitor: samples in, results and events out.

Each interval goes through the same steps, which `Monitor._assess` takes in order:

1. `intake` pools its samples, and `quality` solves their heat balance and says if it is settled.
2. `deposit` adds settled readings to the `history`. At a slow pace, or when they surprise it, it
   has the `estimator` fit the history again, and the `diagnosis` and `cycles` explain any jump.
3. `coefficient` gives K_f and R_f, and the latest estimate gives the trend.
4. `quality` adds its doubts, and the `forecast`, the `costs` and the `alarms` follow.

Where results come far faster than fouling moves, most are routine: `good`, at a calm load, and as
the estimate expects. Each has its own K_f, R_f, bounds and quality. But only one in several is
searched for patterns, priced, and held against the alarms.
"""

import math
import zlib
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple

from foulwatch.inference import coefficient as features
from foulwatch.monitor import costs, snapshot
from foulwatch.monitor.alarms import CLEANING_ALARMS
from foulwatch.monitor.coefficient import Coefficient, Measurement
from foulwatch.monitor.deposit import Deposit
from foulwatch.monitor.estimator import Fit
from foulwatch.monitor.forecast import situation_of
from foulwatch.monitor.history import Cleaning, Point, Solver
from foulwatch.monitor.intake import Intake, Interval
from foulwatch.monitor.quality import Judge, Reading, Surprise
from foulwatch.monitor.survey import Survey, survey_of
from foulwatch.monitor.windows import Lookout
from foulwatch.records import Event, EventKind, Result, Sample, iso_time
from foulwatch.site import Exchanger, Site
from foulwatch.thermal.balance import HeatBalance, Solution
from foulwatch.thermal.baseline import CleanLaw

if TYPE_CHECKING:
    from foulwatch.inference.bundle import Bundle


class Output(NamedTuple):
    results: list[Result]
    events: list[Event]


class EarlierCycle(NamedTuple):
    number: int
    operating_h: float


class PastRunning(NamedTuple):
    """Consecutive settled results, pooled. A load is a flow over its design value."""

    cycle: int
    operating_h: float
    results: int
    hot_load: float
    cold_load: float
    r_f: float
    readings: Mapping[str, float]


class Monitor:
    """`state` is an earlier snapshot, whose site file may have been another. One that cannot be
    read raises ValueError."""

    def __init__(
        self, site: Site, name: str, models: "Bundle | None" = None, state: bytes | None = None
    ) -> None:
        self.name, self.models = name, models
        self._exchanger = exchanger = site.exchangers[name]
        self._balance = HeatBalance(exchanger)
        self._solver = Solver(self._balance)
        self._state = snapshot.State() if state is None else snapshot.load(state, self._solver)
        self._history, self._diagnosis = self._state.history, self._state.diagnosis
        self._intake = Intake(site, self._balance, self._state.intake)
        self._judge = Judge(self._balance, self._intake, self._state.quality)
        self._deposit = Deposit(self._state, self._solver, self._adopt, self._tell)
        self._coefficient = Coefficient(self._balance)
        self._prices = costs.Prices(self._solver, self._state.losses, self._history)
        has_windows = site.maintenance and site.maintenance.windows
        self._lookout = Lookout(site.calendar, self._history) if has_windows else None
        self._calibration = _calibration(exchanger)
        self._events: list[Event] = []
        if self._state.site_checksum != (checksum := _checksum(exchanger)):
            self._state.site_checksum = checksum
            self._deposit.refit()

    @property
    def seq(self) -> int:
        return self._state.seq

    @property
    def event_seq(self) -> int:
        return self._state.event_seq

    @property
    def last_time(self) -> float | None:
        return self._state.intake.clock.time

    @property
    def cycle(self) -> int | None:
        return self._history.cycles[-1].number if self._history.cycles else None

    @property
    def alarms(self) -> Mapping[str, str]:
        """The message of each active alarm, by name."""
        return dict(self._state.alarms.active)

    @property
    def earlier_cycles(self) -> tuple[EarlierCycle, ...]:
        """The finished cycles that are remembered, oldest first."""
        numbers = (cycle.number for cycle in self._history.cycles)
        return tuple(map(EarlierCycle, numbers, self._history.lengths_h))

    @property
    def clean_law(self) -> CleanLaw | None:
        """How K_0 follows the flows, at the latest temperatures."""
        estimate, bins = self._state.estimate, self._history.bins
        return estimate.baseline.law_at(bins[-1].point) if estimate and bins else None

    @property
    def past_running(self) -> list[PastRunning]:
        """All that is remembered, oldest first, under the present clean law."""
        estimate, history = self._state.estimate, self._history
        return [
            PastRunning(
                cycle.number, b.hours - cycle.start_h, b.size,
                math.exp(b.point.hot_load), math.exp(b.point.cold_load),
                b.point.resistance - estimate.baseline.clean(b.point), b.readings,
            )
            for index, cycle in enumerate(history.cycles)
            for b in history.bins_of(index)
            if estimate
        ]  # fmt: skip

    def survey(self) -> Survey | None:
        """What a cleaning plan needs. None until there has been steady running."""
        return survey_of(self.name, self._state, self._solver)

    def snapshot(self) -> bytes:
        return snapshot.dump(self._state)

    def feed(self, sample: Sample) -> Output:
        return self.feed_all((sample,))[0]

    def feed_all(self, samples: Iterable[Sample]) -> list[Output]:
        """What `feed` would give for each, at less cost."""
        outputs = [self._close(self._intake.feed(sample)) for sample in samples]
        self._finish()
        return outputs

    def flush(self) -> Output:
        """Gives a result for the samples pooled so far, as at the end of a log."""
        output = self._close(self._intake.flush())
        self._finish()
        return output

    def record_cleaning(self, time: float) -> list[Event]:
        """No event if it is known already. Raises ValueError if it is older than the last."""
        self._deposit.record(time)
        return self._take_events()

    def withdraw_cleaning(self) -> list[Event]:
        """Takes back the last cleaning. Raises ValueError if there is none."""
        self._deposit.withdraw()
        return self._take_events()

    def set_alarm(self, name: str, message: str | None, time: float) -> list[Event]:
        """Raises an alarm for a cause outside the monitor, or clears it if there is no message."""
        self._events += self._state.alarms.set(name, message, time, self.name)
        return self._take_events()

    def _close(self, intervals: list[Interval]) -> Output:
        return Output(list(map(self._assess, intervals)), self._take_events())

    def _assess(self, interval: Interval) -> Result:
        state, history, diagnosis = self._state, self._history, self._diagnosis
        reading = self._judge.read(interval)
        state.seq += 1
        result = Result(interval.time, state.seq, self.name, readings=reading.pooled)
        result.models = self.models.id if self.models else None
        result.imbalance = reading.outcome.imbalance
        solution = surprise = None
        if reading.motion.moving:
            state.pace.uneventful = 0
        if isinstance(reading.outcome, Solution):
            solution = reading.outcome
            elapsed_h, is_settled, surprise = self._measure(interval, reading, solution, result)
        else:
            spacing_s, is_settled = state.intake.clock.spacing, False
            elapsed_h = self._deposit.keep_time(interval, reading.at_rest, spacing_s)
            self._judge.refuse(result, interval, reading, reading.outcome)

        estimate = state.estimate
        result.cycle, result.operating_h = history.cycles[-1].number, history.age_h
        if estimate is None:
            result.r_f_limit = self._exchanger.limit.r_f
        elif estimate.limit_by:
            result.r_f_limit, result.limit_by = estimate.limit, estimate.limit_by
        if estimate and (trend := estimate.trend):
            result.r_f_trend = trend.level + trend.slope * (history.settled_h - trend.hours)
        diagnosis.impossible.update(reading, self._balance, result.time)
        diagnosis.report(result, solution, estimate, history.is_mature)
        self._judge.doubt(result, estimate, surprise)
        is_routine = state.pace.is_routine(result) and not interval.faults
        self._foresee(result, is_routine)
        self._prices.fill(result, solution, is_settled, elapsed_h, estimate, diagnosis, is_routine)
        if not is_routine:
            self._events += diagnosis.announce(result)
            self._events += state.alarms.review_instruments(
                result, estimate, reading, interval.faults, self._exchanger
            )
        result.alarms = sorted(state.alarms.active)
        state.pace.uneventful = 0 if result.reasons else state.pace.uneventful + 1
        return result

    def _measure(
        self, interval: Interval, reading: Reading, solution: Solution, result: Result
    ) -> tuple[float, bool, Surprise | None]:
        """Returns the interval's operating hours, whether it is settled, and how it surprises."""
        state, deposit, judge = self._state, self._deposit, self._judge
        if state.calibration != self._calibration:
            deposit.recalibrate(self._calibration, reading.usable)
        point = self._solver.point(solution)
        baseline, trend = deposit.baseline(point), state.estimate.trend if state.estimate else None
        clean, highest = 0.0, math.inf
        if baseline:
            clean = baseline.clean(point)
            highest = deposit.highest_believed(baseline, clean, interval.operating_s / 3600)
        if point.resistance > highest and self._diagnosis.shows_blockage(
            point, trend.level if trend else 0.0
        ):
            highest = math.inf
        is_idling = judge.is_idling(solution, highest, trend)
        elapsed_h = deposit.keep_time(interval, is_idling, state.intake.clock.spacing)
        surprise = deposit.surprise(point, clean)
        is_settled = judge.grade(result, interval, reading, solution, surprise, is_idling)
        context = self._context(solution, point, clean, surprise if is_settled else None)
        is_routine = state.pace.is_routine(result)
        if is_settled and not is_routine:
            self._intake.check_still_signals(solution)
        if is_settled and deposit.take_in(reading, point, clean, surprise, result, is_routine):
            baseline = deposit.baseline(point)
            clean = baseline.clean(point) if baseline else 0.0
            surprise = deposit.surprise(point, clean) if baseline else None
        result.k_f_balance, result.assumed = solution.k, [*solution.assumed, *judge.assumed]
        if result.quality != "bad":
            self._coefficient.measure(
                Measurement(result, solution, point, baseline, context), clean
            )
        return elapsed_h, is_settled, surprise

    def _context(
        self, solution: Solution, point: Point, clean: float, surprise: Surprise | None
    ) -> features.Context:
        """What the recent past expects of this result, for the FFNN to weigh."""
        trend = self._state.estimate and self._state.estimate.trend
        if not (self.models and surprise and trend and trend.is_seasoned):
            return features.Context()
        return features.Context(
            math.log(point.resistance / surprise.resistance),
            math.sqrt(max((surprise.sigma / surprise.resistance) ** 2 - trend.noise**2, 0.0)),
            trend.noise,
            self._judge.departure(solution),
            *self._diagnosis.drop_gaps(point, point.resistance - clean),
        )

    def _finish(self) -> None:
        self._coefficient.finish(self.models.ffnn if self.models else None)

    def _foresee(self, result: Result, is_routine: bool) -> None:
        """The forecast, and the alarms that rest on it."""
        state, alarms, models = self._state, self._state.alarms, self.models
        if state.forecaster.models != result.models:
            self._deposit.refit()
        result.forecast_errors_h += state.forecaster.scorecard.errors_h
        if self._deposit.is_last_cleaned_ahead(result.time):
            result.forecast_doubt.append("last_cleaned_ahead")
        if not is_routine:
            is_live = state.intake.clock.monotonic is not None
            self._events += alarms.review_last_cleaned(result, is_live)
        estimate = state.estimate
        if estimate is None or estimate.trend is None or result.r_f_trend is None:
            return
        # While a jump has rival explanations, no cleaning alarm changes.
        is_held = estimate.has_jump or "jump" in result.reasons or self._diagnosis.is_suspicious
        is_held = is_held or not self._history.is_mature
        is_held = is_held or (result.quality == "bad" and "sensor" in result.diagnosis)
        if state.forecaster.reads_results(models):
            self._finish()
        is_due = alarms.is_due(
            result.r_f_trend, state.intake.clock.spacing / 3600, estimate, is_held
        )
        state.forecaster.fill(result, self._history, estimate, is_due, models)
        if lookout := self._lookout:
            lookout.fill(result, estimate)
        if not is_held and (not is_routine or is_due != ("clean_due" in alarms.active)):
            lead_s = self._exchanger.lead_time
            self._events += alarms.review_cleaning(result, lead_s, estimate, lookout)

    def _adopt(self, fit: Fit | None) -> None:
        """Each new estimate brings a new forecast, and a new cheapest time to clean."""
        situation = fit and situation_of(
            self._history,
            fit.estimate,
            fit.bins,
            self._diagnosis.offset,
            self._exchanger.usual_cycle,
        )
        self._state.forecaster.renew(situation, self._history, self.models)
        self._state.losses.cheapest_at_h = None
        if fit and situation:
            self._prices.plan(fit, situation.curve)

    def _tell(self, kind: EventKind, cleaning: Cleaning, message: str) -> None:
        number = self._history.cycles[-1].number
        now = max(cleaning.time, self._history.time or cleaning.time)
        details = {
            "source": cleaning.source,
            "cleaned_at": iso_time(cleaning.time),
            "cycle": number,
        }
        self._events.append(Event(now, self.name, kind, message, details))
        if kind == "cleaning" and number > 1:
            self._state.losses.lost = self._state.losses.lost and 0.0
            for alarm in CLEANING_ALARMS:
                self._events += self._state.alarms.set(alarm, None, now, self.name)

    def _take_events(self) -> list[Event]:
        events, self._events = self._events, []
        for event in events:
            self._state.event_seq += 1
            event.seq = self._state.event_seq
        return events


def _calibration(exchanger: Exchanger) -> dict[str, tuple[float, float]]:
    """The gain and the zero with which each signal's raw number becomes SI."""
    found = {}
    for name, signal in exchanger.signals.configured().items():
        gain, zero = signal.scale, signal.offset
        if signal.raw_range and signal.range:
            gain = (signal.range[1] - signal.range[0]) / (signal.raw_range[1] - signal.raw_range[0])
            zero = signal.range[0] - gain * signal.raw_range[0]
        found[name] = gain * signal.unit.size, signal.unit.to_si(zero)
    return found


def _checksum(exchanger: Exchanger) -> int:
    """Any change to the exchanger's section is worth a new estimate."""
    model = exchanger.clean.model
    bare = exchanger.model_copy(
        update={"clean": exchanger.clean.model_copy(update={"model": None})}
    )
    return zlib.crc32(repr((bare, model and model.checksum)).encode())
