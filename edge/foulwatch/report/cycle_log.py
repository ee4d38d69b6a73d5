"""The latest cycles, each thinned to what a chart can show."""

import math
from collections import deque
from dataclasses import dataclass, field

from foulwatch.records import Event, Result
from foulwatch.report.digest import cleaned_at
from foulwatch.report.series import Point, Series


@dataclass
class Cycle:
    """A cleaning is known only after the fact, so results from `end` on are the next cycle's."""

    first: Result
    last: Result
    start: float
    end: float = math.inf
    due_h: float | None = None
    good: Series = field(default_factory=Series)
    uncertain: Series = field(default_factory=Series)
    _trend: Series = field(default_factory=Series)
    _hours: Series = field(default_factory=Series)

    @property
    def number(self) -> int:
        return self.first.cycle

    def add(self, result: Result) -> None:
        self.last = result
        if result.forecast == "due" and self.due_h is None:
            self.due_h = result.operating_h
        if result.r_f is not None:
            (self.good if result.quality == "good" else self.uncertain).add(result.time, result.r_f)
            if result.r_f_trend is not None:
                self._trend.add(result.time, result.r_f_trend)
                self._hours.add(result.time, result.operating_h)

    def take_back(self, later: "Cycle") -> None:
        """The cleaning between the two is withdrawn."""
        self.end = math.inf
        for own, other in (self.good, later.good), (self.uncertain, later.uncertain):
            for point in other.points():
                own.add(*point)

    def trend_by_time(self) -> list[Point]:
        return self._trend.points(before=self.end)

    def trend_by_age(self) -> list[Point]:
        pairs = zip(self._hours.points(before=self.end), self.trend_by_time(), strict=True)
        return [Point(hours.y, trend.y) for hours, trend in pairs]

    @property
    def hours(self) -> float:
        ages = self._hours.points(before=self.end)
        return ages[-1].y if ages and self.end <= self.last.time else self.last.operating_h


class CycleLog:
    def __init__(self, most: int) -> None:
        self.cycles: deque[Cycle] = deque(maxlen=most)

    def add(self, record: Result | Event) -> None:
        if isinstance(record, Event):
            self._date(record)
            return
        cycles = self.cycles
        if len(cycles) > 1 and _resumes(record, cycles[-2]):
            later = cycles.pop()
            cycles[-1].take_back(later)
        if not cycles or cycles[-1].number != record.cycle:
            start = min(cycles[-1].end, record.time) if cycles else record.time
            cycles.append(Cycle(record, record, start))
        cycles[-1].add(record)

    def _date(self, event: Event) -> None:
        """A cleaning's event may come before or after the first result of its cycle."""
        number = event.details.get("cycle")
        for cycle in list(self.cycles)[-2:]:
            if event.kind == "cleaning" and cycle.number + 1 == number:
                cycle.end = cleaned_at(event)
            elif event.kind == "cleaning" and cycle.number == number:
                cycle.start = cleaned_at(event)
            elif event.kind == "cleaning_withdrawn" and cycle.number == number:
                cycle.end = math.inf


def _resumes(result: Result, cycle: Cycle) -> bool:
    return result.cycle == cycle.number and result.operating_h >= cycle.last.operating_h
