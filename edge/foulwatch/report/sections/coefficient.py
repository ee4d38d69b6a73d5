"""K_f against K_0, over the whole period."""

from collections import deque

from foulwatch.records import Event, Result
from foulwatch.report.axes import number_axis, time_axis
from foulwatch.report.chart import Chart
from foulwatch.report.digest import Digest
from foulwatch.report.markup import Html, join, symbols, tag
from foulwatch.report.sections.base import Section
from foulwatch.report.series import Series

_MOST_CLEANINGS = 100
_NOTE = "K_0 is what a clean exchanger would give at the same flows. The gap to K_f is fouling."


class Coefficient(Section):
    title = "Heat transfer"

    def __init__(self, digest: Digest) -> None:
        super().__init__(digest)
        self._good, self._uncertain, self._clean, self._low, self._high = (
            Series() for _ in range(5)
        )
        self._cleanings: deque[float] = deque(maxlen=_MOST_CLEANINGS)

    def add(self, record: Result | Event) -> None:
        if isinstance(record, Event):
            if record.kind == "cleaning":
                self._cleanings.append(record.time)
            elif record.kind == "cleaning_withdrawn" and self._cleanings:
                self._cleanings.pop()
        elif record.k_f is not None:
            good = record.quality == "good"
            (self._good if good else self._uncertain).add(record.time, record.k_f)
            self._clean.add(record.time, record.k_0)
            if good and record.k_f_low is not None and record.k_f_high is not None:
                self._low.add(record.time, record.k_f_low)
                self._high.add(record.time, record.k_f_high)

    def render(self) -> Html | None:
        good, uncertain, clean = self._good.points(), self._uncertain.points(), self._clean.points()
        if not good and not uncertain:
            return None
        # Start-ups give wild values, which must not squeeze the rest flat.
        scaled = good if len(good) >= len(uncertain) / 2 else good + uncertain
        x = time_axis(point.x for point in good + uncertain)
        chart = Chart("W/(m²·K)", x, number_axis(point.y for point in scaled + clean))
        chart.band(self._low.points(), self._high.points(), "main", "instruments' accuracy")
        chart.marks(self._cleanings, "cleaning.dashed", "cleaning")
        chart.line(clean, "reference", "K_0, clean")
        chart.dots(uncertain, "uncertain", "K_f, uncertain")
        chart.line(good, "main", "K_f")
        return join([tag("p.note", symbols(_NOTE)), chart.html()])
