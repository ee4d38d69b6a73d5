"""What the report keeps of one exchanger's records. It is bounded: years cost what weeks do.

A cleaning is known only after the fact. The results between it and its event still carry the old
cycle's number, and are cut off that cycle here.
"""

import math
import statistics
from collections import Counter, deque
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from foulwatch.monitor.diagnosis.charts import Patterns
from foulwatch.present import Digest
from foulwatch.present.digest import cleaned_at, standing
from foulwatch.records import Event, Result
from foulwatch.report.charts import Point, Sampled, Series
from foulwatch.site import Site

STANDINGS = ("good", "uncertain", "bad", "stopped")
CONTROL_CHARTS = ("chart_r_f", "chart_imbalance", "chart_hot_dp", "chart_cold_dp")
CONTROL_EDGE = 6.0  # σ; points beyond it are drawn on it

_CYCLES_DRAWN = 8
_MOST_CLEANINGS = 500  # ten years of weekly ones
_MOST_EVENTS = 25
_ODD = 0.5  # of the limit: a result so far from the trend would bend any mean that it is in
_FIRST_POINTS = 3  # after a cleaning; their median says what it left


class Cleaning(NamedTuple):
    """R_f and the duty lost are those just before it and just after, where they were measured."""

    event: Event
    notes: list[str]
    run_h: float
    r_f_before: float | None
    r_f_after: float | None
    lost_before: float | None
    load: Result | None  # the last sound result before it


@dataclass
class Cycle:
    """Its series are by operating hours."""

    number: int
    last: Result
    last_sound: Result | None = None
    ending: Event | None = None
    notes: list[str] = field(default_factory=list)  # on the cleaning that ended it
    sound: Series = field(default_factory=Series)
    unsure: Series = field(default_factory=Series)
    trend: Series = field(default_factory=Series)
    lost: Series = field(default_factory=Series)
    _ages: Series = field(default_factory=Series)  # by time

    def add(self, result: Result) -> None:
        self.last, age = result, result.operating_h
        self._ages.add(result.time, age)
        if result.r_f is None:
            return
        self.trend.add(age, result.r_f_trend)
        if is_sound(result):
            self.last_sound = result
            self.sound.add(age, result.r_f)
            self.lost.add(age, result.duty_lost)
        else:
            self.unsure.add(age, result.r_f)

    def take_back(self, later: "Cycle") -> None:
        """The cleaning between the two is withdrawn."""
        for own, other in (self.sound, later.sound), (self.unsure, later.unsure):
            for age, r_f in other.points():
                own.add(self.last.operating_h + age - later.first_h, r_f)

    @property
    def first_h(self) -> float:
        return self._ages.points()[0].y

    @property
    def end_h(self) -> float:
        """The age at its cleaning, if results came after that; else infinity."""
        if self.ending is None or (end := cleaned_at(self.ending)) > self.last.time:
            return math.inf
        ages = self._ages.points(until=end)
        return ages[-1].y + (end - ages[-1].x) / 3600 if ages else 0.0

    def cleaning(self, following: "Cycle | None") -> Cleaning | None:
        if self.ending is None:
            return None
        end_h = self.end_h
        before = self.trend.points(end_h) or self.sound.points(end_h)
        after = following.sound.points(following.end_h)[:_FIRST_POINTS] if following else []
        lost = self.lost.points(end_h)
        return Cleaning(
            self.ending,
            self.notes,
            min(end_h, self.last.operating_h),
            before[-1].y if before else None,
            statistics.median(point.y for point in after) if after else None,
            lost[-1].y if lost else None,
            self.last_sound,
        )


@dataclass
class ControlChart:
    every: Sampled = field(default_factory=Sampled)
    marked: Sampled = field(default_factory=Sampled)
    counts: Counter[str] = field(default_factory=Counter)
    _patterns: Patterns = field(default_factory=Patterns)

    def add(self, time: float, z: float) -> None:
        point = Point(time, min(max(z, -CONTROL_EDGE), CONTROL_EDGE))
        self.every.add(point)
        if pattern := self._patterns.add(z):
            self.counts[pattern] += 1
            if pattern != "calm":
                self.marked.add(point)


class History:
    """Takes each of one exchanger's records once, oldest first. It can be drawn at any time."""

    def __init__(self, site: Site, name: str) -> None:
        self.name, self.exchanger = name, site.exchangers[name]
        self.digest = Digest(name, site.interval)
        self.cycles: deque[Cycle] = deque()  # the latest ones
        self.events: deque[Event] = deque(maxlen=_MOST_EVENTS)
        self.faults: deque[Event] = deque(maxlen=2 * _MOST_EVENTS)  # diagnoses other than fouling
        self.last_day: deque[Result] = deque(maxlen=24)  # a sound result of each hour of running
        # These are by time.
        self.k_f, self.k_f_unsure, self.k_0 = Series(), Series(), Series()
        self.k_f_low, self.k_f_high, self.running = Series(), Series(), Series()
        self.shares = {name: Series(200) for name in STANDINGS}
        self.control_charts = {name: ControlChart() for name in CONTROL_CHARTS}
        self._older_cleanings: deque[Cleaning] = deque(maxlen=_MOST_CLEANINGS)

    def add(self, record: Result | Event) -> None:
        self.digest.add(record)
        if isinstance(record, Event):
            self._add_event(record)
            return
        self._cycle_of(record).add(record)
        time, own = record.time, standing(record)
        for name, shares in self.shares.items():
            shares.add(time, name == own)
        for name, chart in self.control_charts.items():
            if (z := getattr(record, name)) is not None:
                chart.add(time, z)
        if own != "stopped":
            self.running.add(time, 0)
        if is_sound(record):
            self._add_sound(record)
        else:
            self.k_f_unsure.add(time, record.k_f)

    def cleanings(self) -> list[Cleaning]:
        """Oldest first."""
        cycles: list[Cycle | None] = [*self.cycles, None]
        latest = (cycle.cleaning(following) for cycle, following in pairwise(cycles) if cycle)
        return [*self._older_cleanings, *filter(None, latest)]

    def _add_sound(self, result: Result) -> None:
        self.k_f.add(result.time, result.k_f)
        self.k_0.add(result.time, result.k_0)
        if result.k_f_low is not None and result.k_f_high is not None:
            self.k_f_low.add(result.time, result.k_f_low)
            self.k_f_high.add(result.time, result.k_f_high)
        day = self.last_day
        if day and int(day[-1].operating_h) == int(result.operating_h):
            day.pop()
        day.append(result)
        while day[0].cycle != result.cycle or not 0 <= result.operating_h - day[0].operating_h < 24:
            day.popleft()

    def _cycle_of(self, result: Result) -> Cycle:
        cycles = self.cycles
        if cycles and cycles[-1].number == result.cycle:
            return cycles[-1]
        earlier = cycles[-2] if len(cycles) > 1 else None
        is_same = earlier and earlier.number == result.cycle
        if earlier and is_same and result.operating_h >= earlier.last.operating_h:
            earlier.take_back(cycles.pop())
            earlier.ending, earlier.notes = None, []
            return earlier
        cycles.append(Cycle(result.cycle, result))
        if len(cycles) > _CYCLES_DRAWN and (cleaning := cycles.popleft().cleaning(cycles[0])):
            self._older_cleanings.append(cleaning)
        return cycles[-1]

    def _add_event(self, event: Event) -> None:
        """A cleaning's event may come before or after the first result of its cycle."""
        self.events.append(event)
        if event.kind == "diagnosis" and faults_in(event.details.get("diagnosis", [])):
            self.faults.append(event)
        number, text = event.details.get("cycle"), event.details.get("note")
        latest = list(self.cycles)[-2:]
        for cycle in latest:
            if event.kind == "cleaning" and cycle.number + 1 == number:
                cycle.ending = event
                cycle.notes += [text] if text else []
            elif event.kind == "cleaning_withdrawn" and cycle.number == number:
                cycle.ending, cycle.notes = None, []
        ended = [cycle for cycle in latest if cycle.ending]
        if event.kind == "note" and ended and text:
            ended[-1].notes.append(text)


def is_sound(result: Result) -> bool:
    """Whether a result may go into a mean: it is well measured, and is no outlier."""
    if not result.has_sound_k or "jump" in result.reasons:
        return False
    if result.r_f is None or result.r_f_trend is None or not result.r_f_limit:
        return True
    return abs(result.r_f - result.r_f_trend) <= _ODD * max(result.r_f_limit, result.r_f_trend)


def faults_in(diagnosis: list[str]) -> list[str]:
    return [cause for cause in diagnosis if cause != "fouling"]
