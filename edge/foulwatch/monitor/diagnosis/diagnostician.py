"""When to identify, and how long a fault stands.

A fresh fault is identified anew every few results. Once it has settled, the window keeps only the
time before it and the latest results, so a fault never becomes the new normal, and a repair clears
it. A fault that shows in R_f alone stands until R_f falls back or the exchanger is cleaned.
"""

import math
from dataclasses import dataclass, field

from foulwatch.monitor.diagnosis.charts import CHARTS, Chart
from foulwatch.monitor.diagnosis.evidence import Setting
from foulwatch.monitor.diagnosis.identify import Identification
from foulwatch.monitor.diagnosis.upset import Upset
from foulwatch.monitor.diagnosis.verdict import Verdict
from foulwatch.monitor.diagnosis.window import Point, Window, point_of
from foulwatch.monitor.observation import Observation
from foulwatch.records import Result
from foulwatch.thermal.balance import Solution
from foulwatch.thermal.baseline import CleanLaw

# Log odds of a fault at which it is worth another look, kept, and named.
_SUSPECTED, _KEPT, _NAMED = -1.0, -1.0, 1.5
# In blocks of results.
_SOON, _AFTER_PATTERN, _WHILE_HELD, _ROUTINE = 3, 10, 20, 64
_FRESH_FOR, _KEPT_WHILE_HELD = 36, 24
_TRUSTED_CLEANING = 10
_LEAP = 5.0  # σ
_LONG_WAIT_H = 24.0


@dataclass(slots=True)
class Diagnostician:
    window: Window = field(default_factory=Window)
    charts: dict[str, Chart] = field(default_factory=dict)
    law: CleanLaw | None = None  # against which the window holds R_f
    upset: Upset | None = None
    verdict: Verdict | None = None
    blockage: Verdict | None = None  # one that stands beside the verdict
    named_at: int = 0  # in blocks, as are the next two
    identified_at: int = 0
    due_at: int = _SOON + 1
    identified_h: float = 0.0
    patterns: dict[str, str] = field(default_factory=dict)  # the last that each chart showed
    cleaned_at: int | None = None  # in blocks, while that may yet prove to be a fault
    balance_closes: bool = True  # as well as the instruments' accuracy lets it

    def add(self, seen: Observation, result: Result) -> None:
        """Take a result and, unless it is stopped or in a transient, put it on the charts."""
        solution = seen.outcome
        if not isinstance(solution, Solution):
            self.upset = None
            return
        resistance = 1 / solution.k_reconciled
        law = self.law = self.law or seen.law or CleanLaw(solution.k_reconciled)
        loads = solution.hot_load, solution.cold_load
        r_f = resistance - law.resistance(*loads)
        if result.baseline == "model" and seen.r_f is not None:
            r_f = seen.r_f
        point = point_of(solution, seen.readings, r_f, result.operating_h)
        if not self._is_steady(point, seen) or self._hides_the_fault(point):
            return
        self._chart(point, resistance, result)
        verdict, window = self.verdict, self.window
        if window.add(point, verdict.edges if verdict else ()):
            if verdict and self._is_held:
                window.forget(verdict.onset, window.blocks - _KEPT_WHILE_HELD)
            if self._is_due(result.operating_h):
                self._identify(seen, solution, result, point)

    def begin_cycle(self) -> None:
        """A cleaning may have mended anything. What it has not is found again."""
        window, verdict = self.window, self.verdict
        self.blockage = None
        self.identified_h, self.due_at = 0.0, window.blocks + _SOON
        if chart := self.charts.get("r_f"):
            chart.anew = True
        # A fault that lowers R_f can pass for a cleaning, so the step is looked at first.
        if window.bins:
            if verdict is None:
                self.cleaned_at = window.blocks
                return
            if verdict.false_r_f < 0 and not self._is_held:
                return
        window.begin_cycle()
        if verdict is None:
            return
        if "imbalance" not in verdict.shifts:
            self._clear(verdict)
        elif self._is_held and self.balance_closes:  # such as a new thermometer with another bias
            window.bins, self.verdict = [], None

    @property
    def verdicts(self) -> list[Verdict]:
        return [verdict for verdict in (self.verdict, self.blockage) if verdict]

    @property
    def _is_held(self) -> bool:
        return self.verdict is not None and self.window.blocks - self.named_at > _FRESH_FOR

    def _is_steady(self, point: Point, seen: Observation) -> bool:
        # Results so close together would fill whole blocks with the tail of a transient.
        crowded = 3600 * seen.elapsed_h < seen.balance.exchanger.thermal_lag
        if not seen.settled or (crowded and seen.following):
            return self.upset is not None and self.upset.is_unexplained(point)
        # Not the very last block, in which a transient may have begun unnoticed.
        bins = self.window.bins
        self.upset = Upset(bins[-2].mean) if len(bins) > 1 else None
        return True

    def _hides_the_fault(self, point: Point) -> bool:
        """With a signal missing there is no balance, and a fault of the balance must stand."""
        verdict = self.verdict
        return verdict is not None and point.imbalance is None and "imbalance" in verdict.shifts

    def _chart(self, point: Point, resistance: float, result: Result) -> None:
        sound = self.verdict is None
        for name, field_name in _FIELDS:
            value = getattr(point, name)
            if value is None:
                continue
            chart = self.charts.get(name) or self.charts.setdefault(name, Chart(value))
            z = chart.plot(name, point, resistance, sound)
            if z is None:
                continue
            setattr(result, field_name, round(z, 2))
            pattern = chart.patterns.add(z)
            if pattern and pattern != "calm":
                self.patterns[name] = pattern
                if sound:
                    soon = max(self.identified_at, self.window.blocks) + _SOON + 1
                    due = soon if abs(z) > _LEAP else self.identified_at + _AFTER_PATTERN
                    self.due_at = min(self.due_at, due)

    def _is_due(self, hours: float) -> bool:
        window = self.window
        if len(window.bins) <= _SOON or window.blocks - window.cycle_start < _SOON:
            return False
        overdue = bool(self.verdict) and hours - self.identified_h > _LONG_WAIT_H
        return window.blocks >= (self.identified_at + _SOON if overdue else self.due_at)

    def _identify(self, seen: Observation, solution: Solution, result: Result, now: Point) -> None:
        window, law, resistance = self.window, seen.law or self.law, 1 / solution.k_reconciled
        assert law and self.law
        if law != self.law and result.baseline != "model":
            now = self._rebase(self.law, law, now)
        noise = {name: chart.noise for name, chart in self.charts.items()}
        setting = Setting(seen.balance, solution, resistance, result.r_f_limit or 0.0, noise)
        old, held = self.verdict, self._is_held
        recent = sum(b.mean.imbalance or 0.0 for b in window.bins[-_SOON:]) / _SOON
        self.balance_closes = abs(recent) < solution.imbalance_sigma
        study = Identification(window, setting, law, old if held else None)
        found = study.verdict(_SUSPECTED)
        if old is None:
            if found and found.odds >= _NAMED and not self._is_harmless(found):
                self._name(found)
        elif held:
            if not self._finds_another(old, setting, law):
                self._review(old, found)
        elif found and found.odds >= _KEPT:
            self._name(found)
        elif not self._is_still_up(old):
            self.verdict, self.patterns = None, {}
        if self.blockage and (self._has_fallen_back(self.blockage) or self._names_blockage):
            self.blockage = None
        if self.verdict is None and found is None:
            self.patterns = {}
            for name, fit in study.fits.items():
                level = None if name == "r_f" else fit.level
                self.charts[name].refit(name, fit.slopes, level, now)
        if self.cleaned_at is not None and window.blocks - self.cleaned_at >= _TRUSTED_CLEANING:
            if not (self.verdict and self.verdict.false_r_f < 0):
                window.cycle_start = self.cleaned_at
            self.cleaned_at = None
        self.identified_at, self.identified_h = window.blocks, result.operating_h
        self.due_at = window.blocks + self._wait(suspected=found is not None)

    def _is_harmless(self, found: Verdict) -> bool:
        """Some chart must have moved. Old bins blur a flake and a change of load into one."""
        is_old = self.window.blocks - found.full > _FRESH_FOR
        return not found.shifts or (found.rests_on_r_f and is_old) or self._is_the_cleaning(found)

    def _is_the_cleaning(self, found: Verdict) -> bool:
        """Only a transmitter, or a leak that shows in the balance, can feign one."""
        if self.cleaned_at is None or "imbalance" in found.shifts:
            return False
        return found.false_r_f >= 0 or found.causes()[0] != "sensor"

    def _wait(self, suspected: bool) -> int:
        if self.verdict:
            return _WHILE_HELD if self._is_held else 2 * _SOON
        if suspected:
            return 2 * _SOON
        return min(
            max((self.window.blocks - self.window.cycle_start) // 2, _AFTER_PATTERN), _ROUTINE
        )

    def _name(self, found: Verdict) -> None:
        if self.verdict is None:
            self.named_at = self.window.blocks
        self.verdict, found.first_shares = found, dict(found.shares)

    def _finds_another(self, held: Verdict, setting: Setting, law: CleanLaw) -> bool:
        """A blockage since a fault of the balance, or the reverse."""
        recent = self.window.since(held.onset)
        if self.blockage or self.cleaned_at or len(recent.bins) <= 2 * _SOON:
            return False
        found = Identification(recent, setting, law, None).verdict(_NAMED)
        if found and held.is_blockage and "imbalance" in found.shifts:
            self.window.forget(0, held.onset)
            self.verdict, self.blockage = None, held
            self._name(found)
        elif found and found.is_blockage and not held.is_blockage:
            self.blockage = found
        return self.blockage is not None

    @property
    def _names_blockage(self) -> bool:
        return self.verdict is not None and self.verdict.is_blockage

    def _review(self, old: Verdict, found: Verdict | None) -> None:
        """Of a fault that has long stood."""
        if found and found.odds >= (_NAMED + 3 if old.rests_on_r_f else _KEPT):
            found.onset = found.full = old.onset
            found.first_shares, found.r_f_before = old.first_shares, old.r_f_before
            if not (found.rests_on_r_f and old.rests_on_r_f):
                self.verdict = found
        elif not self._is_still_up(old):
            self._clear(old)

    def _is_still_up(self, old: Verdict) -> bool:
        """Whether a clear step in R_f alone has not been taken back."""
        if not old.rests_on_r_f or (old.odds < _NAMED + 2 and not self._is_held):
            return False
        return old.false_r_f < 0 or not self._has_fallen_back(old)

    def _has_fallen_back(self, fault: Verdict) -> bool:
        recent = [b.mean.r_f for b in self.window.bins[-_SOON:]]
        return not recent or sum(recent) / len(recent) - fault.r_f_before < fault.false_r_f / 2

    def _clear(self, old: Verdict) -> None:
        self.window.forget(old.onset, self.window.blocks)
        self.verdict, self.patterns = None, {}

    def _rebase(self, old: CleanLaw, new: CleanLaw, now: Point) -> Point:
        def change_at(point: Point) -> float:
            loads = math.exp(point.hot_load), math.exp(point.cold_load)
            return old.resistance(*loads) - new.resistance(*loads)

        self.window.rebase(old, new)
        self.law, change = new, change_at(now)
        # At the flows of that time: a better law may take back a step that came with the load.
        for verdict in self.verdicts:
            before = [b.mean for b in self.window.bins if b.start < verdict.onset]
            verdict.r_f_before += change_at(before[-1] if before else now)
        for name, chart in self.charts.items():
            chart.level += change if name == "r_f" else -chart.slopes[2] * change
        return now._replace(r_f=now.r_f + change)


_FIELDS = tuple((name, f"chart_{name}") for name in CHARTS)
