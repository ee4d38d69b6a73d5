"""The latest cycles, laid over each other by operating hours."""

import statistics

from foulwatch.records import Event, Result
from foulwatch.report import words
from foulwatch.report.axes import number_axis
from foulwatch.report.chart import Chart
from foulwatch.report.cycle_log import Cycle, CycleLog
from foulwatch.report.digest import Digest
from foulwatch.report.markup import Html, join, symbols, table, tag
from foulwatch.report.sections.base import Section
from foulwatch.report.series import Point, scaled

_MOST = 10
_HEAD = ("Cycle", "From", "Hours run", "Due at hour", "First R_f", "Last R_f")


class Cycles(Section):
    title = "Cycles compared"

    def __init__(self, digest: Digest) -> None:
        super().__init__(digest)
        self._log = CycleLog(_MOST)

    def add(self, record: Result | Event) -> None:
        self._log.add(record)

    def render(self) -> Html | None:
        cycles = list(self._log.cycles)
        if len(cycles) < 2:
            return tag("p.note", "The data holds one cycle, so there is nothing to compare yet.")
        size, unit = words.resistance_unit(self.digest.limit)
        curves = [scaled(cycle.trend_by_age(), size) for cycle in cycles]
        rows = reversed(list(map(_row, cycles, curves)))
        chart = self._chart(curves, (self.digest.limit or 0) / size, unit)
        return join([_comparison(curves), chart, table(_HEAD, rows, figures_from=2)])

    def _chart(self, curves: list[list[Point]], limit: float, unit: str) -> Html:
        points = [Point(0, limit), *(p for curve in curves for p in curve)]
        x, y = number_axis(p.x for p in points), number_axis([0, *(p.y for p in points)])
        chart = Chart(f"R_f trend, {unit}", x, y, "operating hours since cleaning")
        for curve in curves[:-2]:
            chart.line(curve, "earlier", "earlier cycles")
        chart.line(curves[-2], "previous", f"cycle {self._log.cycles[-2].number}")
        chart.line(curves[-1], "main.bold", f"cycle {self._log.cycles[-1].number}, the latest")
        if limit:
            chart.line([Point(0, limit), Point(x.high, limit)], "limit.dashed", "limit")
        return chart.html()


def _comparison(curves: list[list[Point]]) -> Html | None:
    """The latest cycle against those that were measured at its age."""
    if not curves[-1]:
        return None
    age, level = curves[-1][-1]
    nearest = (min(curve, key=lambda p: abs(p.x - age)) for curve in curves[:-1] if curve)
    levels = [point.y for point in nearest if abs(point.x - age) <= 0.05 * age]
    if not levels:
        return None
    others = f"the median of {len(levels)} earlier cycles" if levels[1:] else "an earlier cycle"
    now, then = (words.resistance(r_f, 1) for r_f in (level, statistics.median(levels)))
    said = f"After {words.figure(age)} hours R_f is {now}; {others} stood at {then}."
    return tag("p.note", symbols(said))


def _row(cycle: Cycle, curve: list[Point]) -> list[str]:
    hours = map(words.figure, (cycle.hours, cycle.due_h))
    levels = (words.resistance(curve[end].y if curve else None, 1) for end in (0, -1))
    return [str(cycle.number), words.day(cycle.start), *hours, *levels]
