"""The latest cycles, laid over each other by operating hours."""

from collections import deque
from dataclasses import dataclass, field

from foulwatch.records import Event, Result
from foulwatch.report import words
from foulwatch.report.axes import number_axis
from foulwatch.report.chart import Chart
from foulwatch.report.digest import Digest
from foulwatch.report.markup import Html, join, table, tag
from foulwatch.report.sections.base import Section
from foulwatch.report.series import Point, Series

_MOST = 10


@dataclass
class _Cycle:
    first: Result
    last: Result
    trend: Series = field(default_factory=lambda: Series(150))
    first_r_f: float | None = None
    last_r_f: float | None = None
    due_h: float | None = None


class Cycles(Section):
    title = "Cycles compared"

    def __init__(self, digest: Digest) -> None:
        super().__init__(digest)
        self._cycles: deque[_Cycle] = deque(maxlen=_MOST)

    def add(self, record: Result | Event) -> None:
        if isinstance(record, Event):
            return
        cycles = self._cycles
        if len(cycles) > 1 and cycles[-2].last.cycle == record.cycle:  # a cleaning was withdrawn
            cycles.pop()
        if not cycles or cycles[-1].last.cycle != record.cycle:
            cycles.append(_Cycle(record, record))
        cycle = cycles[-1]
        cycle.last = record
        if record.k_f is not None and record.r_f_trend is not None:
            cycle.trend.add(record.operating_h, record.r_f_trend)
            cycle.last_r_f = record.r_f_trend
            if cycle.first_r_f is None:
                cycle.first_r_f = record.r_f_trend
        if record.forecast == "due" and cycle.due_h is None:
            cycle.due_h = record.operating_h

    def render(self) -> Html | None:
        if len(self._cycles) < 2:
            return tag("p.note", "The data holds one cycle, so there is nothing to compare yet.")
        size, unit = words.resistance_unit(self.digest.limit)
        head = ("Cycle", "From", "To", "Operating h", "Due at, h", "First R_f", "Last R_f")
        rows = (_row(cycle, size) for cycle in reversed(self._cycles))
        return join([self._chart(size, unit), table(head, rows, figures_from=3)])

    def _chart(self, size: float, unit: str) -> Html:
        curves = [[Point(x, y / size) for x, y in cycle.trend.points()] for cycle in self._cycles]
        points = [Point(0, (self.digest.limit or 0) / size), *(p for c in curves for p in c)]
        x, y = number_axis(p.x for p in points), number_axis([0, *(p.y for p in points)])
        chart = Chart(f"R_f trend, {unit}", x, y, "operating hours since cleaning")
        for curve in curves[:-2]:
            chart.line(curve, "earlier", "earlier cycles")
        chart.line(curves[-2], "previous", f"cycle {self._cycles[-2].last.cycle}")
        chart.line(curves[-1], "main", f"cycle {self._cycles[-1].last.cycle}, the latest")
        if limit := points[0].y:
            chart.line([Point(0, limit), Point(x.high, limit)], "limit.dashed", "limit")
        return chart.html()


def _row(cycle: _Cycle, size: float) -> list[str]:
    days = (words.day(result.time) for result in (cycle.first, cycle.last))
    hours = map(words.figure, (cycle.last.operating_h, cycle.due_h))
    levels = (words.resistance(r_f, size) for r_f in (cycle.first_r_f, cycle.last_r_f))
    return [str(cycle.last.cycle), *days, *hours, *levels]
