"""Follows the deposit from result to result: its baseline, its trend and its cleanings."""

from dataclasses import dataclass, field
from operator import itemgetter
from typing import NamedTuple

from foulwatch.monitor.baseline import Baseline
from foulwatch.monitor.clean_fit import Epoch
from foulwatch.monitor.cleanings import CleaningWatch, Fall, Mark
from foulwatch.monitor.cycles import Cycles, Start
from foulwatch.monitor.forecast import Forecaster
from foulwatch.monitor.history import Bin
from foulwatch.monitor.trend import Point, Scale, Trend
from foulwatch.records import iso_time
from foulwatch.site.exchanger import Exchanger
from foulwatch.thermal.balance import Solution
from foulwatch.thermal.baseline import CleanLaw

_LEARN_UNTIL = 0.5  # limits of growth
_YOUNG = 0.25  # of the last cycle's length
_UNGROWN = 0.1  # limits
_RELAPSE_WITHIN = 0.03  # of the last cycle's length
_temperatures = itemgetter("hot_in", "hot_out", "cold_in", "cold_out")


class Change(NamedTuple):
    """A cleaning, or its withdrawal."""

    withdrawn: bool
    start: Start
    message: str


@dataclass(slots=True)
class Deposit:
    baseline: Baseline = field(default_factory=Baseline)
    trend: Trend = field(default_factory=Trend)
    watch: CleaningWatch = field(default_factory=CleaningWatch)
    cycles: Cycles = field(default_factory=Cycles)
    forecaster: Forecaster = field(default_factory=Forecaster)
    first_level: float | None = None  # of this cycle
    is_modelled: bool = False  # whether the trend stands on clean.model
    is_rescaled: bool = False  # the site file has changed what R_f means

    def limit(self, exchanger: Exchanger) -> float | None:
        """As R_f. A limit on K_R is taken at the usual flows."""
        ratio = exchanger.limit.k_ratio
        if ratio is None:
            return exchanger.limit.r_f
        return (1 / ratio - 1) * self.trend.clean if self.trend.seen else None

    def learn(self, solution: Solution, exchanger: Exchanger) -> None:
        """Revises the baseline in the light of a settled result."""
        baseline, old = self.baseline, self.baseline.law
        epoch = Epoch(
            self.cycles.hours, solution.hot_load, solution.cold_load, 1 / solution.k_reconciled, 1
        )
        level = self.trend.value
        if self.is_rescaled and exchanger.clean.k is None and level is not None:
            # A learned K is in the old site file's terms; K_R is what stayed the same.
            clean = epoch.resistance / max(1 + level / self.trend.clean, 0.1)
            baseline.move_anchor(epoch._replace(resistance=clean), exchanger)
            return
        noise = solution.k_sigma * self.trend.noise_share**0.5
        baseline.learn(epoch, noise, exchanger, self.cycles.start is not None)
        self._rebase(old)

    def follow(
        self, point: Point, solution: Solution, time: float, exchanger: Exchanger
    ) -> Change | None:
        """Takes a settled result into the trend."""
        trend, cycles = self.trend, self.cycles
        if self.is_rescaled:
            self._bridge(point)
        limit = self.limit(exchanger) or (1 / (exchanger.limit.k_ratio or 1) - 1) * point.clean
        scale = Scale(limit, cycles.time_scale_h)
        r_f, believed = trend.update(point, scale, self.baseline.law_doubt(exchanger))
        level = trend.value or 0.0
        if believed:
            wall = sum(_temperatures(solution.values)) / 4
            cycles.trace.add(Bin(point.hours, time, r_f, point.hot_load, point.cold_load, wall, 1))
        self._note_growth(level, limit)
        mark = Mark(point.hours, time, r_f, point.clean, solution.misfit or 0.0)
        if fall := self.watch.update(mark, level, trend.sigma, scale):
            return self._detected(fall, level, limit)
        return self._relapse(level, exchanger)

    def record(self, time: float, now: float | None, exchanger: Exchanger) -> Change | None:
        """A cleaning that someone has told of. `now` is the time of the last result."""
        cycles, start = self.cycles, Start(time, time, "recorded")
        if cycles.began_with(time, time if now is None else now):
            if cycles.start and cycles.start.source == "detected":
                cycles.start = cycles.start._replace(peak=None)  # confirmed: never a relapse
            return None
        if now is None or cycles.first_time is None or time <= cycles.first_time:
            self._date_first_cycle(start)
        elif cycles.start and time < cycles.start.time:
            raise ValueError(_too_early(cycles.start))
        else:
            cut_h = cycles.hours_at(time, now)
            cycles.end(start, cut_h, cut_h, self.limit(exchanger) or 1.0)
            self.baseline.restart()
            self._begin(cut_h, keep_level=bool(cycles.trace.bins))
        return Change(False, start, f"A cleaning at {iso_time(round(time))} was recorded.")

    def withdraw(self, exchanger: Exchanger, why: str = "") -> Change:
        start = self.cycles.start
        if start is None or not self.cycles.earlier:
            raise ValueError(
                "there is no cleaning to withdraw; to correct the date of the one before the "
                "first result, record it again with the right time"
            )
        self.trend.rewind(-self.cycles.rejoin())
        self.watch.forget()
        self.forecaster, self.first_level = Forecaster(), None
        old = self.baseline.law
        self.baseline.take_back(exchanger)
        self._rebase(old)
        return Change(
            True, start, f"The cleaning at {iso_time(round(start.time))} was withdrawn{why}."
        )

    def _date_first_cycle(self, start: Start) -> None:
        cycles = self.cycles
        if cycles.number > 1 and cycles.start:
            raise ValueError(_too_early(cycles.start))
        if cycles.first_time is not None:
            earlier_h = (
                start.time - (cycles.start.time if cycles.start else cycles.first_time)
            ) / 3600
            cycles.recount(earlier_h)
            self.trend.rewind(earlier_h)
            self.watch.forget()
            self.baseline.recount(earlier_h)
            self.forecaster = Forecaster()
        cycles.start = start

    def _detected(self, fall: Fall, level: float, limit: float) -> Change | None:
        cycles = self.cycles
        cut_h = (fall.before.hours + fall.after.hours) / 2
        grown = fall.peak - (fall.peak if self.first_level is None else self.first_level)
        young = cycles.hours < (_YOUNG * cycles.last_length_h if cycles.earlier else 1.0)
        if cycles.start and young and grown < _UNGROWN * limit:  # the same cleaning, going on
            cycles.recount(cut_h)
            self.baseline.relearn()
            self._begin(cut_h, keep_level=True)
            return None
        start = Start(fall.after.time, fall.before.time, "detected", fall.peak)
        cycles.end(start, fall.before.hours, cut_h, limit)
        self.baseline.restart()
        self._begin(cut_h, keep_level=True)
        falls = f"R_f fell from {fall.peak:.3g} to {level:.3g} m2K/W"
        return Change(
            False, start, f"A cleaning was detected at {iso_time(round(start.time))}: {falls}."
        )

    def _relapse(self, level: float, exchanger: Exchanger) -> Change | None:
        """No deposit grows back at once: then the fall was a passing fault of the readings."""
        start, first = self.cycles.start, self.first_level
        if start is None or start.peak is None or first is None:
            return None
        soon = self.cycles.hours < _RELAPSE_WITHIN * self.cycles.last_length_h
        if soon and level - first > 0.75 * (start.peak - first) > 0:
            return self.withdraw(exchanger, ": R_f is back where it was")
        return None

    def _begin(self, cut_h: float, keep_level: bool) -> None:
        self.trend.rewind(cut_h)
        self.trend.forget_slope()
        if not keep_level:
            self.trend.forget_level()
        self.watch.forget()
        self.forecaster, self.first_level = Forecaster(), None

    def _note_growth(self, level: float, limit: float) -> None:
        if self.first_level is None:
            self.first_level = level
            floor = self.watch.floor
            if self.cycles.start and self.cycles.hours < 0.1 * (self.cycles.last_length_h or 10):
                # A data sheet may be off by a little; more than that is deposit left on.
                self.watch.floor = min(level, 0.25 * limit if floor is None else floor)
        if level - self.first_level > _LEARN_UNTIL * limit:
            self.baseline.stop()

    def _rebase(self, old: CleanLaw | None) -> None:
        new = self.baseline.law
        if old is None or new is None or new == old or self.is_modelled or not self.trend.seen:
            return
        if (new.hot_share, new.flow_exponent) != (old.hot_share, old.flow_exponent):
            self.trend.forget_flow_terms()
        change = old.resistance(*self.trend.usual_loads) - new.resistance(*self.trend.usual_loads)
        self.trend.clean = max(self.trend.clean - change, 0.1 * self.trend.clean)
        self._shift(change)

    def _bridge(self, point: Point) -> None:
        """Moves the past to meet the first R_f on a new scale: that step is no cleaning."""
        self.is_rescaled = False
        if outlook := self.trend.expect(point):
            self._shift(point.r_f - outlook.r_f)
        self.trend.clean = point.clean

    def _shift(self, change: float) -> None:
        self.trend.shift(change)
        self.cycles.shift(change)
        self.watch.shift(change)
        if self.first_level is not None:
            self.first_level += change


def _too_early(start: Start) -> str:
    return (
        f"that is before the last cleaning, at {iso_time(round(start.time))}; if that one is "
        "wrong, withdraw it first"
    )
