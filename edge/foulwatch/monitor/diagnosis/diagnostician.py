"""When to identify, how long a fault stands, and what a result says of it.

A fresh fault is identified anew every few results. Once it has settled, only the time before it
and the latest results are compared, so a fault never becomes the new normal, and a repair clears
it. A fault that shows in R_f alone stands until R_f falls back or the exchanger is cleaned. When
a fault is over, the results that it spoilt leave the history.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from foulwatch.monitor import tuning
from foulwatch.monitor.diagnosis import wording
from foulwatch.monitor.diagnosis.charts import CHARTS, LEAST_SIGMA, Chart
from foulwatch.monitor.diagnosis.evidence import Conditions, recent, window_of
from foulwatch.monitor.diagnosis.faults import Verdict
from foulwatch.monitor.diagnosis.identify import Identification
from foulwatch.monitor.estimator import Estimate
from foulwatch.monitor.history import Bin, History, Point, Solver, median
from foulwatch.monitor.quality import Reading, Surprise
from foulwatch.monitor.smoother import Offset
from foulwatch.records import Event, Result
from foulwatch.thermal.balance import HeatBalance, Refusal, Solution
from foulwatch.thermal.baseline import FRICTION_EXPONENT, CleanLaw

_FIELDS = {name: f"chart_{name}" for name in CHARTS}
_MEASURED = ("imbalance", "hot_dp", "cold_dp")
_LEAST_ROWS = 3  # of a window


@dataclass(slots=True)
class Impossible:
    """Readings that no exchanger can give. They leave no balance to fit, but do name a cause."""

    count: int = 0
    since: float = 0.0
    suspects: list[str] = field(default_factory=list)  # empty until it has lasted
    frozen: bool = False  # the suspects have only stopped moving

    def update(self, reading: Reading, balance: HeatBalance, time: float) -> None:
        if suspects := _impossible_signals(reading, balance):
            self.since = min(self.since, time) if self.count else time
            self.count = min(self.count + 1, 2 * tuning.IMPOSSIBLE_RESULTS)
            # A start-up may look impossible for some thermal lags.
            lasted = time - self.since >= tuning.SETTLED_LAGS * balance.exchanger.thermal_lag
            if self.count >= tuning.IMPOSSIBLE_RESULTS and lasted:
                self.suspects, self.frozen = suspects, suspects == reading.frozen
        elif self.count and not isinstance(reading.outcome, Refusal):
            self.count -= 1
            if not self.count:
                self.suspects = []


@dataclass(slots=True)
class Diagnostician:
    """Its times are in results, as the history counts them."""

    charts: dict[str, Chart] = field(default_factory=dict)
    patterns: dict[str, str] = field(default_factory=dict)  # the last that each chart showed
    verdict: Verdict | None = None
    blockage: Verdict | None = None  # one that stands beside the verdict
    is_suspicious: bool = False  # a fault is possible, but not yet named
    since: int = 0  # nothing earlier is compared with the present
    named_at: int = 0
    back_for: int = 0  # results in a row that have shown no trace of the fault's imbalance
    identified_at: int = 0
    identified_h: float = 0.0
    due_at: int = tuning.SOON + tuning.ROW_RESULTS
    balance_closes: bool = True  # as well as the instruments' accuracy lets it
    impossible: Impossible = field(default_factory=Impossible)
    fouled: bool = False
    announced: list[str] = field(default_factory=list)  # the faults and suspects of the last event
    announced_fouling: bool = False

    @property
    def verdicts(self) -> list[Verdict]:
        return [verdict for verdict in (self.verdict, self.blockage) if verdict]

    @property
    def edges(self) -> set[int]:
        """Results that must not be pooled with those before them, if a step is to stay sharp."""
        return {self.since, *(edge for v in self.verdicts for edge in (v.onset, v.full))}

    @property
    def offset(self) -> Offset | None:
        """What must be left out of the trend. A blockage is real, and stays in."""
        verdict = self.verdict
        if verdict is None or verdict.causes() == ["blockage"]:
            return None
        return Offset(verdict.onset, verdict.full, verdict.false_r_f)

    def hides_the_fault(self, point: Point) -> bool:
        """With a signal missing there is no balance, and a fault of the balance must stand."""
        verdict = self.verdict
        return verdict is not None and math.isnan(point.imbalance) and "imbalance" in verdict.shifts

    def shows_blockage(self, point: Point, r_f: float) -> bool:
        drops = (name for name in ("hot_dp", "cold_dp") if name in self.charts)
        return any(self.charts[n].residual(n, point, r_f) > tuning.BLOCKED_DP for n in drops)

    def drop_gaps(self, point: Point, r_f: float) -> list[float]:
        """For each side, the log of the flow that its pressure drop suggests over the metered."""
        gaps = []
        for name in ("hot_dp", "cold_dp"):
            chart = self.charts.get(name)
            gap = chart.residual(name, point, r_f) - chart.recent if chart else 0.0
            gaps.append(gap / FRICTION_EXPONENT if gap == gap else 0.0)
        return gaps

    def plot(
        self,
        point: Point,
        r_f: float,
        surprise: Surprise | None,
        history: History,
        result: Result,
        is_routine: bool,
    ) -> float:
        """Puts a settled result on the charts. Returns its largest distance from a centre line.
        A routine result sets no limits, and within them it is not searched for patterns."""
        scores: dict[str, float | None] = {}
        for name in _MEASURED:
            value = getattr(point, name)
            if value == value:
                if (chart := self.charts.get(name)) is None:  # a fault may stand already
                    shift = self.verdict.shifts.get(name, 0.0) if self.verdict else 0.0
                    chart = self.charts[name] = Chart(value - shift)
                residual = chart.residual(name, point, r_f)
                scores[name] = chart.plot(name, residual, not self.verdict, not is_routine)
        if self.verdict and "imbalance" in scores:
            self._watch_for_repair(self.verdict, history)
        if surprise:
            scores["r_f"] = surprise.z
        largest = 0.0
        for name, z in scores.items():
            if z is None:
                continue
            setattr(result, _FIELDS[name], math.floor(100.0 * z + 0.5) / 100.0)
            if abs(z) > largest:
                largest = abs(z)
            if is_routine and largest < tuning.SURPRISE_Z:
                continue
            chart = self.charts.get(name) or self.charts.setdefault(name, Chart())
            pattern = chart.patterns.add(z)
            if pattern and pattern != "calm":
                self.patterns[name] = pattern
                due_at = self.identified_at + max(tuning.AFTER_PATTERN, _slow_pace(history) // 4)
                if abs(z) > tuning.LEAP_Z:
                    due_at = history.count + tuning.SOON
                if not self._is_held(history) or (abs(z) > tuning.LEAP_Z and name == "r_f"):
                    self.due_at = min(self.due_at, due_at)
        return largest

    def _watch_for_repair(self, verdict: Verdict, history: History) -> None:
        """A balance that is back where it was before the fault need not wait for the next look."""
        shift, left = abs(verdict.shifts.get("imbalance", 0.0)), abs(self.charts["imbalance"].last)
        is_back = shift > tuning.TELLING_IMBALANCE and left < tuning.UNDONE * shift
        self.back_for = self.back_for + 1 if is_back else 0
        has_before = verdict.onset > max(self.since, history.bins[0].start)
        if has_before and self.back_for >= tuning.CLEANING_RESULTS:
            self.mend(history, history.count - self.back_for)

    def is_due(self, history: History) -> bool:
        is_overdue = self.verdict and history.hours - self.identified_h > tuning.LONG_WAIT_H
        return history.count >= (self.identified_at + tuning.SOON if is_overdue else self.due_at)

    def begin_cycle(self, history: History) -> None:
        """A cleaning may have mended anything. What it has not is found again."""
        self.due_at, self.fouled, self.announced_fouling = history.count + tuning.SOON, False, False
        began = next(iter(history.bins_of()), None)
        end = began.start if began else history.count
        for verdict in self.verdicts:
            if "imbalance" not in verdict.shifts:
                self._end(verdict, history, end)
            elif self._is_held(history) and self.balance_closes:  # a new thermometer's own bias
                self.since = end
                self._clear(verdict)

    def mend(self, history: History, end: int) -> None:
        """The fault is over since this result."""
        if verdict := self.verdict:
            self._end(verdict, history, end)
            self.due_at, self.back_for = history.count, 0

    def identify(
        self, history: History, solver: Solver, estimate: Estimate | None, jump_at: int | None
    ) -> None:
        """`jump_at` is the result at which R_f has just jumped, if it has."""
        own, count = history.bins_of(), history.count
        self.identified_at, self.identified_h = count, history.hours
        self.due_at = count + tuning.ROW_RESULTS
        solution = solver.solution(own[-1]) if own else None
        if solution is None or sum(b.size for b in own if b.start >= self.since) < tuning.SOON:
            return
        review = _Review(self, history, solver.balance, solution, estimate, jump_at)
        held = self.verdict if self._is_held(history) else None
        hidden = range(held.onset, count - tuning.KEPT_WHILE_HELD + 1) if held else ()
        bins = [
            b for b in history.bins if b.start >= self.since and b.start + b.size - 1 not in hidden
        ]
        if (identification := review.identify(bins, held)) is None:
            return
        found, imbalance = (
            identification.verdict(tuning.SUSPECTED_ODDS),
            identification.window["imbalance"],
        )
        self.balance_closes = not abs(recent(imbalance)) >= solution.imbalance_sigma
        self._decide(found, held, review, jump_at)
        self.is_suspicious = bool(found and not self.verdict and not review.is_harmless(found))
        if self.verdict or found:
            self.due_at = count + (tuning.WHILE_HELD if self._is_held(history) else 2 * tuning.SOON)
            return
        self.patterns = {}  # the plant is sound, so its charts get new centre lines
        for name in identification.fits.keys() & _MEASURED:
            fit = identification.fits[name]
            self.charts[name].refit(name, fit.slopes, fit.level, own[-1].point, review.r_f(own[-1]))
        least, most = tuning.ROUTINE
        self.due_at = count + max(
            min(max((count - own[0].start) // 2, least), most), _slow_pace(history)
        )

    def _decide(
        self, found: Verdict | None, held: Verdict | None, review: "_Review", jump_at: int | None
    ) -> None:
        """Names a fault, revises the one that stands, or clears it."""
        old, history = self.verdict, review.history
        if old and found and "imbalance" in old.shifts and found.odds < tuning.NAMED_ODDS:
            found = None  # a real fault of the balance does not fade, as wandering instruments do
        if old is None:
            # Weak evidence must last for two looks, unless it is in R_f alone, and so will fade.
            is_ripe = self.is_suspicious or (found and found.rests_on_r_f)
            needed = tuning.NAMED_ODDS if is_ripe else tuning.CLEAR_ODDS
            if not history.is_mature:  # too little is known of what starts and low loads do here
                needed = tuning.SURE_ODDS if is_ripe else math.inf
            if found and found.odds >= needed and not review.is_harmless(found):
                self._name(found, history.count)
        elif found and not held:
            self._name(found, history.count)
        elif not (held and (self._finds_another(held, review) or self._confirms(held, found))):
            # A clear step in R_f alone stands until it is taken back.
            is_clear = old.rests_on_r_f and (held or old.odds >= tuning.CLEAR_ODDS)
            if not is_clear or review.is_taken_back(old):
                if held:
                    self._end(old, history, jump_at or history.count)
                else:
                    self._clear(old)
        is_named = self.verdict and self.verdict.is_blockage
        if self.blockage and (is_named or review.is_taken_back(self.blockage)):
            self.blockage = None

    def report(
        self, result: Result, solution: Solution | None, estimate: Estimate | None, is_mature: bool
    ) -> None:
        """Fills in the causes, the suspects and the sizes."""
        stuck = self.impossible.suspects
        # A frozen signal is left out of the balance, so one that is still in it does more harm.
        suspects = [] if self.impossible.frozen else list(stuck)
        causes = ["sensor"] if stuck else []
        for verdict in self.verdicts:
            found = verdict.causes()
            causes += [cause for cause in found if cause not in causes]
            if "sensor" in found:
                named = (name.partition(":")[2] for name in verdict.named("sensor"))
                suspects += [name for name in named if name not in suspects]
            if "leak" in found:
                loads = (solution.hot_load, solution.cold_load) if solution else verdict.leak_loads
                result.leak_flow, result.leak_flow_error = verdict.leak_at(*loads)
            if "blockage" in found:
                result.blockage, result.blockage_error = verdict.sizes[verdict.named("blockage")[0]]
        if estimate and estimate.trend:
            deposit = self.deposit(result, estimate) / estimate.limit
            is_sure = is_mature and estimate.trend.least > 0
            self.fouled = (
                deposit > tuning.CLEAN_AGAIN if self.fouled else deposit > tuning.FOULED and is_sure
            )
        result.forecast_doubt += causes
        result.diagnosis = [*causes, "fouling"] if self.fouled else causes
        result.suspects = suspects + [name for name in stuck if name not in suspects]

    def deposit(self, result: Result, estimate: Estimate) -> float:
        """The trend, less what a blockage has added to it."""
        r_f, trend = result.r_f_trend or 0.0, estimate.trend
        is_in_trend = result.blockage and trend and not trend.jump and not trend.offset
        return r_f - (1 - (result.blockage or 1)) * (r_f + estimate.clean) if is_in_trend else r_f

    def announce(self, result: Result) -> list[Event]:
        """An event for a new cause or suspect, for a new likeliest cause, and for the all-clear."""
        faults = [cause for cause in result.diagnosis if cause != "fouling"]
        told, events = self.announced, []
        now = [f"first:{faults[0]}", *faults, *result.suspects[:1]] if faults else []
        if (told and not now) or any(word not in told for word in now):
            self.announced = sorted({*told, *now}) if now else []
            stuck, frozen = self.impossible.suspects, self.impossible.frozen
            events.append(wording.fault_event(result, self.verdicts, self.patterns, stuck, frozen))
        if self.fouled and not faults and not self.announced_fouling:
            self.announced_fouling = True
            events.append(wording.fouling_event(result))
        return events

    def _is_held(self, history: History) -> bool:
        """Whether the fault has stood so long that its onset is taken as known."""
        return self.verdict is not None and history.count - self.named_at > tuning.FRESH_FOR

    def _name(self, found: Verdict, count: int) -> None:
        if self.verdict is None:
            self.named_at = count
        self.verdict, found.first_shares = found, dict(found.shares)

    def _end(self, fault: Verdict, history: History, end: int) -> None:
        """Its results are forgotten only if they were far off: the baseline may rest on them."""
        resistance = history.bins[-1].point.resistance if history.bins else 0.0
        if abs(fault.false_r_f) > tuning.SPOILT * resistance:
            history.drop(fault.onset, end)
        else:
            self.since = end
        self._clear(fault)

    def _clear(self, old: Verdict) -> None:
        if old is self.blockage:
            self.blockage = None
        else:
            self.verdict, self.patterns = None, {}

    def _finds_another(self, held: Verdict, review: "_Review") -> bool:
        """A blockage since a fault of the balance, or the reverse."""
        if self.blockage or review.doubts_cleaning:
            return False
        history = review.history
        since = max(held.full, history.count - 2 * tuning.KEPT_WHILE_HELD)
        identification = review.identify([b for b in history.bins if b.start >= since], None, True)
        found = identification and identification.verdict(tuning.NAMED_ODDS)
        if found and held.is_blockage and "imbalance" in found.shifts:
            self.since, self.verdict, self.blockage = held.full, None, held
            self._name(found, history.count)
        elif found and found.is_blockage and not held.is_blockage:
            self.blockage = found
        return self.blockage is not None

    def _confirms(self, held: Verdict, found: Verdict | None) -> bool:
        """Its size follows what is found, while its onset and its suspects stay."""
        if not found or (held.rests_on_r_f and found.odds < tuning.SURE_ODDS):
            return False
        found.onset, found.full, found.first_shares = held.onset, held.full, held.first_shares
        if not (found.rests_on_r_f and held.rests_on_r_f):
            self.verdict = found
        return True


class _Review:
    """One look at the history, under the present baseline."""

    def __init__(
        self,
        diagnosis: Diagnostician,
        history: History,
        balance: HeatBalance,
        solution: Solution,
        estimate: Estimate | None,
        jump_at: int | None,
    ) -> None:
        self.history, self._baseline = history, estimate and estimate.baseline
        own, cleaning = history.bins_of(), history.cycles[-1].cleaning
        self._edges = diagnosis.edges | {jump_at or 0, *(b.start for b in own if b.stepped)}
        # A fault that lowers R_f can pass for a cleaning, so that step is looked at too.
        earlier = history.bins_of(-2) if len(history.cycles) > 1 and not diagnosis.verdict else []
        is_young = history.count - own[0].start < tuning.CLEANING_ON_TRIAL
        self.doubts_cleaning = bool(earlier and cleaning and not cleaning.confirmed and is_young)
        self._since = (earlier if self.doubts_cleaning else own)[0].start
        k, trend = solution.k_reconciled, estimate and estimate.trend
        law = estimate.baseline.law_at(own[-1].point) if estimate else CleanLaw(k)
        noise = {name: chart.noise for name, chart in diagnosis.charts.items()}
        noise["r_f"] = ((trend.noise if trend else LEAST_SIGMA["r_f"]) / k) ** 2
        limit, wander = estimate.limit if estimate else 0.0, trend.wander if trend else 0.0
        self._now = Conditions(balance, solution, law, 1 / k, limit, noise, wander)

    def r_f(self, pooled: Bin) -> float:
        point, baseline = pooled.point, self._baseline
        if baseline:
            warming = 1 + baseline.theta.by_warm_up * pooled.warm_up
            return point.resistance - warming * baseline.clean(point)
        loads = math.exp(point.hot_load), math.exp(point.cold_load)
        return point.resistance - self._now.law.resistance(*loads)

    def identify(
        self, bins: list[Bin], held: Verdict | None, afresh: bool = False
    ) -> Identification | None:
        """None if the bins are too few. `afresh`: their first imbalance is taken as none."""
        if len(bins) <= 2 * _LEAST_ROWS or sum(b.size for b in bins) <= tuning.SOON:
            return None
        window = window_of(bins, list(map(self.r_f, bins)), self.history, self._edges, self._since)
        rows = window["this_cycle"]
        if rows.sum() < _LEAST_ROWS or rows.size <= _LEAST_ROWS * (1 + afresh):
            return None
        if afresh:
            window["imbalance"] -= window["imbalance"][0]
        return Identification(window, self.history.count, self._now, held)

    def is_harmless(self, found: Verdict) -> bool:
        """Some chart must have moved. Old bins blur a flake and a change of load into one. Only a
        transmitter, or a leak that shows in the balance, can feign a cleaning."""
        history = self.history
        if self.doubts_cleaning and "imbalance" not in found.shifts:
            has_stopped = any(b.resumed for b in history.bins_of()[:2])
            return has_stopped or found.false_r_f >= 0 or found.causes()[0] != "sensor"
        is_old = history.count - found.full > tuning.FRESH_FOR
        is_warming = history.hours - history.started_h < tuning.LONGEST_WARM_UP_H and any(
            b.resumed and abs(b.start - found.onset) <= tuning.BURST_RESULTS for b in history.bins
        )
        return not found.shifts or (found.rests_on_r_f and (is_old or is_warming))

    def is_taken_back(self, fault: Verdict) -> bool:
        """Whether less than half of the fault's step in R_f is left. A deposit soon makes up for
        a fall, so that is judged by the results which followed it, and not by the latest."""
        bins, is_fall = self.history.bins, fault.false_r_f < 0
        before = [b for b in bins if b.start < fault.onset][-_LEAST_ROWS:] or bins[:1]
        following = [b for b in bins if b.start >= fault.full][: tuning.SOON] if is_fall else []
        then, now = (
            median(np.array(list(map(self.r_f, each))))
            for each in (before, following or bins[-tuning.SOON :])
        )
        return (then - now if is_fall else now - then) < abs(fault.false_r_f) / 2


def _slow_pace(history: History) -> int:
    """Results between two routine looks, where they come far faster than fouling moves."""
    if len(history.bins) < 2:
        return 0
    before, last = history.bins[-2:]
    spacing_h = (last.hours - before.hours) / (last.start - before.start) or 1
    return int(min(tuning.REVISE_SHARE * history.time_scale_h / spacing_h, tuning.SLOWEST_ROUTINE))


def _impossible_signals(reading: Reading, balance: HeatBalance) -> list[str]:
    outcome, values = reading.outcome, reading.usable
    if not isinstance(outcome, Refusal):
        return list(reading.frozen)
    if named := [r.partition(":")[2] for r in outcome.reasons if r.startswith("out_of_range:")]:
        return named
    reason, duties = outcome.reasons[0], outcome.duties
    thermometers = [name for name in balance.needed if "flow" not in name and name in values]
    if reason == "temperature_cross":
        ends = [("cold_out", "hot_in"), ("cold_in", "hot_out"), ("cold_out", "hot_out")]
        for pair in ends[: 3 if balance.exchanger.arrangement == "parallel" else 2]:
            if set(pair) <= set(thermometers) and values[pair[0]] >= values[pair[1]]:
                return list(pair)
        return thermometers
    if reason == "reversed_temperatures" and len(duties) == 2:
        wrong = [side for side, duty in duties.items() if duty < 0]
        if len(wrong) == 1 and values["hot_in"] > values["cold_in"]:
            return [f"{wrong[0]}_out", f"{wrong[0]}_in"]
    return list(reading.frozen)
