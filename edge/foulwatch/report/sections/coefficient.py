"""K_f against K_0, over the whole period."""

from collections import deque

from foulwatch.records import Event, Result
from foulwatch.report import words
from foulwatch.report.axes import number_axis, time_axis
from foulwatch.report.chart import Chart
from foulwatch.report.digest import Digest, cleaned_at, standing
from foulwatch.report.markup import Html, join, symbols, tag
from foulwatch.report.sections.base import Section
from foulwatch.report.series import Series, setting_scale

_MOST_CLEANINGS = 30  # more would hide the curves
_BAND_SHOWN = 0.3  # beyond K_f, as a share of it
_FINE_ENOUGH = 86400
_NOTE = "K_0 is what a clean exchanger would give at the same flows. The gap to K_f is fouling."


class Coefficient(Section):
    title = "Heat transfer"

    def __init__(self, digest: Digest) -> None:
        super().__init__(digest)
        self._good, self._uncertain, self._clean, self._low, self._high, self._running = (
            Series() for _ in range(6)
        )
        self._cleanings: deque[float] = deque(maxlen=2 * _MOST_CLEANINGS)

    def add(self, record: Result | Event) -> None:
        if isinstance(record, Event):
            if record.kind == "cleaning":
                self._cleanings.append(cleaned_at(record))
            elif record.kind == "cleaning_withdrawn" and self._cleanings:
                self._cleanings.pop()
            return
        if standing(record) != "stopped":
            self._running.add(record.time, 0)
        if record.k_f is not None:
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
        low, high, values = self._low.points(), self._high.points(), setting_scale(good, uncertain)
        least, most = min(values) * (1 - _BAND_SHOWN), max(values) * (1 + _BAND_SHOWN)
        values += [point.y for point in clean] + [min(max(p.y, least), most) for p in low + high]
        x = time_axis(point.x for point in good + uncertain + self._running.points())
        chart = Chart("W/(m²·K)", x, number_axis(values))
        if len(self._cleanings) <= _MOST_CLEANINGS:
            shown = (time for time in self._cleanings if x.low <= time <= x.high)
            chart.marks(shown, "cleaning.dashed", "cleaning")
        chart.band(low, high, "main", "instruments' accuracy")
        chart.line(clean, "reference", "K_0, clean")
        chart.dots(uncertain, "uncertain", "K_f, uncertain")
        chart.line(good, "main", "K_f")
        note = _NOTE
        if self._good.width > _FINE_ENOUGH:
            mean = words.span(self._good.width / 3600)
            note += f" Each point is a mean over {mean}; --since shows a shorter period in detail."
        return join([tag("p.note", symbols(note)), chart.html()])
