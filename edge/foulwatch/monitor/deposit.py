"""Follows the deposit: takes results into the history, and keeps the estimate in step with it.

Whatever changes the past (a cleaning, its withdrawal, an excursion that is over, a corrected site
file) changes only the history. The estimate is then simply made again.
"""

import contextlib
import math
from collections.abc import Callable

from foulwatch.monitor import cycles, tuning
from foulwatch.monitor.baseline import Baseline
from foulwatch.monitor.estimator import Estimate, Estimator, Fit
from foulwatch.monitor.history import Cleaning, Cycle, Point, Solver
from foulwatch.monitor.intake import Interval
from foulwatch.monitor.quality import Reading, Surprise
from foulwatch.monitor.smoother import Jump
from foulwatch.monitor.snapshot import State
from foulwatch.records import EventKind, Result, iso_time


class Deposit:
    """`adopt` is called with each new fit, and `tell` with each cleaning or withdrawal."""

    def __init__(
        self,
        state: State,
        solver: Solver,
        adopt: Callable[[Fit | None], None],
        tell: Callable[[EventKind, Cleaning, str], None],
    ) -> None:
        self._state, self._history, self._diagnosis = state, state.history, state.diagnosis
        self._solver, self._adopt, self._tell = solver, adopt, tell
        self._estimator = Estimator(solver)
        self._declared = solver.balance.exchanger.last_cleaned
        self._knows_service = solver.balance.exchanger.signals.in_service is not None
        self._clock_since = state.history.count  # the first result that this process has stamped
        state.history.derive(solver)

    # For each result

    def baseline(self, point: Point) -> Baseline | None:
        estimate = self._state.estimate
        return estimate.baseline if estimate else self._estimator.law_prior.by_site_file(point)

    def keep_time(self, interval: Interval, is_resting: bool, spacing_s: float) -> float:
        """Moves the odometer on. Returns the operating hours that the interval adds."""
        history, first = self._history, self._history.cycles[0]
        if interval.clock_jump_s:
            history.restamp(interval.clock_jump_s, self._clock_since)
        is_unset = history.first_time is None or (
            interval.clock_jump_s and history.hours < tuning.UNSET_CLOCK_H
        )
        if history.first_time is None:
            history.first_time = interval.time - interval.span_s
        if is_unset and first.cleaning and first.number == 1:
            self._date_first_cycle(first.cleaning)
        if self._declared != self._state.last_cleaned:
            self._take_up_last_cleaned(interval.time)
        operating_s, cycle = interval.operating_s, history.cycles[-1]
        if is_resting and interval.majority is interval.running:  # flow, but no heat passes
            operating_s = 0.0
        elif cycle.cleaning and history.hours <= cycle.start_h:  # what ran before it is no part
            operating_s = min(operating_s, max(interval.time - cycle.cleaning.time, 0.0))
        history.hours += operating_s / 3600
        history.time = interval.time
        if is_resting or interval.after_gap or interval.is_mixed:
            running_s = 0.0 if is_resting else min(operating_s, interval.span_s + spacing_s / 4)
            history.resumed, history.started_h = True, history.hours - running_s / 3600
            history.started_at = history.count
        return operating_s / 3600

    def highest_believed(self, baseline: Baseline, clean: float, elapsed_h: float) -> float:
        """The highest 1/K that a deposit or a blockage could give; beyond it lies idling."""
        history, estimate = self._history, self._state.estimate
        if estimate and (trend := estimate.trend) and history.is_mature:
            # A long gap may hide any deposit.
            unseen = (history.hours + elapsed_h - history.settled_h) / history.time_scale_h
            highest = clean + max(trend.level + max(trend.offset, 0.0), 0.0)
            return (highest + estimate.limit * min(unseen, 2.0)) / tuning.IDLE_K
        if baseline.status == "given" or len(history.cycles) > 1:
            limit = self._estimator.limits.first(baseline, clean).r_f
            return (clean + max(limit, tuning.USUAL_LIMIT * clean)) / tuning.IDLE_K_AT_LIMIT
        return math.inf

    def surprise(self, point: Point, clean: float) -> Surprise | None:
        estimate, history = self._state.estimate, self._history
        if estimate is None or (trend := estimate.trend) is None:
            return None
        baseline, warm_up = estimate.baseline, history.warm_up
        loads, moved = baseline.loads(point), trend.slope * (history.hours - trend.hours)
        offset = 0.0 if trend.offset and self._diagnosis.hides_the_fault(point) else trend.offset
        expected = clean * (1 + baseline.misfit(loads, warm_up)) + trend.level + moved + offset
        if expected < tuning.LEAST_RESISTANCE * clean:
            expected = tuning.LEAST_RESISTANCE * clean
        sigma = math.hypot(trend.scatter * expected, trend.local_sigma, moved / 2)
        residual, owed = point.resistance - expected, baseline.theta.by_warm_up * warm_up * clean
        return Surprise(expected, residual, sigma, residual / sigma, owed, trend.is_new(loads))

    def take_in(
        self,
        reading: Reading,
        point: Point,
        clean: float,
        surprise: Surprise | None,
        result: Result,
        is_routine: bool,
    ) -> bool:
        """Adds a settled result to the history. Returns whether that brought a new estimate."""
        pace, history, diagnosis = self._state.pace, self._history, self._diagnosis
        if diagnosis.verdict and diagnosis.hides_the_fault(point):
            return False
        history.add(result.time, reading.usable, reading.usual_imbalance, point)
        charted = surprise if history.count > tuning.WIDE_RESULTS else None
        r_f = point.resistance - clean if clean else 0.0
        had_fault = diagnosis.verdict is not None  # which this result may show to be mended
        z = diagnosis.plot(point, r_f, charted, history, result, is_routine)
        before, last = pace.scores
        if last > tuning.PASSING_Z and max(before, z) < tuning.SURPRISE_Z:  # a spike
            history.drop(history.count - 2, history.count - 1)
        pace.scores = last, z
        is_astir = last > tuning.SURPRISE_Z and z > tuning.SURPRISE_Z
        if (
            surprise is None
            or self._is_news(surprise, last)
            or self._must_diagnose(had_fault, is_astir)
        ):
            self._revise()
            return True
        if history.count - history.compacted_at >= tuning.LOOSE_RESULTS:
            history.thin(self._solver, {*diagnosis.edges, *pace.jump_edges})
        return False

    def _is_news(self, surprise: Surprise, last_z: float) -> bool:
        """Whether the estimate is old, or two results in a row contradict it."""
        pace, history = self._state.pace, self._history
        since = history.count - pace.revised_at
        if -tuning.SURPRISE_Z < surprise.z < tuning.SURPRISE_Z:
            pace.calm_at = history.count
        else:
            # A run of surprises that the estimator makes nothing of is looked at ever more rarely.
            is_time = since * tuning.CLEANING_RESULTS >= history.count - pace.calm_at
            if (
                is_time
                and not pace.jump_edges
                and (last_z > tuning.SURPRISE_Z or self._is_announced)
            ):
                return True
        aged = (history.hours - pace.revised_h) / pace.stands_h
        is_old = aged >= 1 and since * aged >= tuning.REVISE_RESULTS[0]
        # So many quick results have each borne the estimate out that it may stand twice as long.
        if is_old and (aged >= 2 or since < tuning.QUICK_PACE * aged):
            return True
        return surprise.is_new_load or (since >= pace.stands_for and self._is_outgrown(since))

    def _is_outgrown(self, since: int) -> bool:
        """Live results may soon outnumber the rows of a backfill, and span next to nothing."""
        pace, history = self._state.pace, self._history
        if pace.jump_edges or since >= tuning.REVISE_RESULTS[1] or not (own := history.bins_of()):
            return True
        return history.hours - pace.revised_h >= tuning.LEAST_NEWS * (history.hours - own[0].hours)

    def _must_diagnose(self, has_fault: bool, is_astir: bool) -> bool:
        """A look that is due waits a little for the next estimate, unless a fault is being
        followed or the charts are astir. A jump that stays open keeps them so, and has its own
        pace."""
        diagnosis, pace, history = self._diagnosis, self._state.pace, self._history
        if not diagnosis.is_due(history):
            return False
        if has_fault:
            return True
        if pace.jump_edges:
            return pace.stands_for <= tuning.SOON
        longest_h = 2 * tuning.REVISE_SHARE * history.time_scale_h
        return (
            is_astir
            or diagnosis.is_suspicious
            or history.hours - diagnosis.identified_h > longest_h
        )

    # At a slow pace

    def refit(self) -> None:
        self._settle(self._fit())

    def _fit(self, end: float = math.inf) -> Fit | None:
        fit = self._estimator.fit(self._history, self._state.estimate, self._diagnosis.offset, end)
        for pooled in fit.passing if fit else ():
            self._history.drop(pooled.start, pooled.start + 1)
        return fit

    def _revise(self) -> None:
        history, diagnosis = self._history, self._diagnosis
        if history.count - history.compacted_at >= tuning.FRESH_RESULTS // 4:
            history.compact(self._solver, {*diagnosis.edges, *self._state.pace.jump_edges})
        fit = self._fit()
        if diagnosis.is_due(history):
            before = diagnosis.offset, len(history.bins)
            jump_at = fit.jump.steps[0].start if fit and fit.jump else None
            diagnosis.identify(history, self._solver, fit.estimate if fit else None, jump_at)
            if fit and self._was_feigned(fit.estimate):
                self._withdraw(": a transmitter's fault explains it")
            if before != (diagnosis.offset, len(history.bins)):
                fit = self._fit()
        for _ in range(2):  # a jump that has turned is resolved in two parts
            if fit and fit.jump and self._resolve(fit.jump, fit.estimate):
                fit = self._fit()
        self._settle(fit)

    def _resolve(self, jump: Jump, estimate: Estimate) -> bool:
        """Acts on what explains a jump. False while nothing does."""
        history, verdict = self._history, self._diagnosis.verdict
        is_repair = False
        if verdict and jump.steps[0].start > verdict.full + tuning.BURST_RESULTS:
            is_alike = cycles.moves_the_balance(jump) or "imbalance" not in verdict.shifts
            is_repair = (
                is_alike and abs(jump.size + verdict.false_r_f) < abs(jump.size) * tuning.UNDONE
            )
        hints = cycles.Hints(self._is_announced, is_repair, self._knows_service)
        kind, since, end = cycles.explain(jump, history, estimate, hints)
        if kind == "step":
            for pooled in jump.steps:
                pooled.stepped = pooled.start < end
        elif kind == "cleaning":
            cleaning, hours = cycles.place(jump)
            if hints.is_announced:
                cleaning, self._state.last_cleaned = (
                    cleaning._replace(confirmed=True),
                    self._declared,
                )
            level = jump.deposit[jump.first - 1] + jump.size
            fell = f"R_f fell from {cycles.peak_before(jump):.3g} to {level:.3g} m2K/W"
            when = iso_time(round(cleaning.time))
            self._begin_cycle(cleaning, hours, f"A cleaning was detected at {when}: {fell}.")
        elif kind == "repair":
            self._diagnosis.mend(history, int(end))
        elif kind != "open":
            history.drop(since, end)
            if kind == "relapse":
                self._withdraw(": R_f is back where it was")
            elif kind == "same_cleaning":
                history.cycles[-1].start_h = cycles.place(jump)[1]
        return kind != "open"

    def _settle(self, fit: Fit | None) -> None:
        """Makes a fit the estimate, and says for how long it stands."""
        state, history, pace = self._state, self._history, self._state.pace
        pace.revised_at, pace.revised_h, pace.jump_edges = history.count, history.hours, []
        pace.uneventful = 0
        pace.stands_h = tuning.REVISE_SHARE * max(history.time_scale_h, tuning.FIRST_SHIFT_H)
        if fit:
            state.estimate, stands_for = (
                fit.estimate,
                (history.count - fit.bins[0].start) // tuning.REVISE_GROWTH,
            )
            if fit.jump:
                pace.jump_edges = [step.start for step in fit.jump.steps]
                stands_for = (history.count - pace.jump_edges[-1]) // tuning.CLEANING_RESULTS
            pace.stands_for = min(max(stands_for, 1), tuning.REVISE_RESULTS[1])
        elif state.estimate:
            state.estimate.trend = None
        self._adopt(fit)

    def recalibrate(self, new: dict[str, tuple[float, float]], readings: dict[str, float]) -> None:
        """A signal's scale or offset was corrected, so its past readings are corrected too. But
        if it goes on as before, its transmitter was given another range, and they were right."""
        history, verdict = self._history, self._diagnosis.verdict
        old, self._state.calibration = self._state.calibration, new
        for name, (gain, zero) in new.items():
            past = [b for b in history.kept_readings() if name in b.readings]
            if old.get(name, (gain, zero)) == (gain, zero) or not past:
                continue
            slope, last = gain / old[name][0], max(past, key=lambda b: b.start).readings[name]
            shift, now = zero - slope * old[name][1], readings.get(name, math.inf)
            if not abs(now - last) < tuning.UNDONE * abs(now - (slope * last + shift)):
                for pooled in past:
                    if not verdict or pooled.start >= verdict.onset:
                        pooled.readings = pooled.readings | {
                            name: slope * pooled.readings[name] + shift
                        }
                history.derive(self._solver)
                self.refit()

    # Cleanings

    def record(self, time: float) -> None:
        """A cleaning that someone has told of. Raises ValueError if it is older than the last."""
        history, cycle = self._history, self._history.cycles[-1]
        cleaning = Cleaning(time, time, "recorded", True)
        message = f"A cleaning at {iso_time(round(time))} was recorded."
        if cycle.cleaning and cycles.began_with(history, time):
            cycle.cleaning = cycle.cleaning._replace(confirmed=True)
            return
        is_first = cycle.number == 1 and (history.first_time is None or time <= history.first_time)
        if cycle.cleaning and time < cycle.cleaning.time and not is_first:
            raise ValueError(
                f"that is before the last cleaning, at {iso_time(round(cycle.cleaning.time))}; if "
                "that one is wrong, withdraw it first"
            )
        if is_first:
            self._date_first_cycle(cleaning)
            self._tell("cleaning", cleaning, message)
        else:
            self._begin_cycle(cleaning, history.hours_at(time) + 1e-9, message)
        self.refit()

    def withdraw(self) -> None:
        if len(self._history.cycles) < 2:
            raise ValueError(
                "there is no cleaning to withdraw; to correct the date of the one before the "
                "first result, record it again with the right time"
            )
        self._withdraw("")
        self.refit()

    def is_last_cleaned_ahead(self, now: float) -> bool:
        declared = self._declared
        return (
            declared is not None
            and declared != self._state.last_cleaned
            and cycles.span_of(declared)[0] > now
        )

    @property
    def _is_announced(self) -> bool:
        """Whether the site file's cleaning is a bare date, and this may be that day."""
        is_pending = self._declared is not None and self._declared != self._state.last_cleaned
        return is_pending and not self.is_last_cleaned_ahead(self._history.time or 0.0)

    def _take_up_last_cleaned(self, now: float) -> None:
        history, declared = self._history, self._declared
        if declared is None or declared > now:
            return
        # A few minutes before it are those of a clock that had not been set, and no cycle.
        earlier = [b for b in history.bins if b.time < declared]
        is_first = len(history.cycles) == 1 and not (
            earlier and earlier[-1].hours >= tuning.UNSET_CLOCK_H
        )
        if not is_first and now < cycles.span_of(declared)[1]:
            return  # the data may yet show when on that day it was
        self._state.last_cleaned = declared
        if is_first:
            self._date_first_cycle(Cleaning(declared, declared, "recorded", True))
            history.drop(0, earlier[-1].start + 1 if earlier else 0)
            self.refit()
        else:
            with contextlib.suppress(ValueError):  # a later cleaning is known
                self.record(declared)

    def _date_first_cycle(self, cleaning: Cleaning) -> None:
        history, cycle = self._history, self._history.cycles[0]
        if history.time is None and history.first_time is not None:
            history.time = history.first_time
        before_s = (history.first_time or cleaning.time) - cleaning.time
        cycle.cleaning = cleaning
        cycle.start_h = -before_s / 3600 if before_s >= 0 else history.hours_at(cleaning.time)

    def _begin_cycle(self, cleaning: Cleaning, hours: float, message: str) -> None:
        history, ended = self._history, self._history.cycles[-1]
        fit = self._fit(next((b.start for b in history.bins if b.hours >= hours), history.count))
        history.begin_cycle(
            Cycle(ended.number + 1, hours, cleaning, fit.prior if fit else ended.prior)
        )
        if fit:  # what was made of the scatter since the cleaning may be wrong
            self._state.estimate = fit.estimate
        self._diagnosis.begin_cycle(history)
        self._tell("cleaning", cleaning, message)

    def _was_feigned(self, estimate: Estimate) -> bool:
        """Whether a fault has been named that began with the last cleaning, and is as large."""
        history, verdict = self._history, self._diagnosis.verdict
        cleaning, own = history.cycles[-1].cleaning, history.bins_of()
        if not (verdict and own and cleaning) or cleaning.confirmed or own[0].resumed:
            return False
        is_then = (
            abs(verdict.onset - own[0].start) <= tuning.BURST_RESULTS and len(history.cycles) > 1
        )
        is_large = verdict.false_r_f < -tuning.LEAP * estimate.limit
        return is_then and is_large and verdict.odds >= tuning.SURE_ODDS

    def _withdraw(self, why: str) -> None:
        undone = self._history.cycles.pop()
        self._history.cycles[-1].lost_heat += undone.lost_heat
        assert undone.cleaning
        message = f"The cleaning at {iso_time(round(undone.cleaning.time))} was withdrawn{why}."
        self._tell("cleaning_withdrawn", undone.cleaning, message)
