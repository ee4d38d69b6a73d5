"""R_f with its limit and the forecast, over this cycle and the one before."""

from collections import deque
from dataclasses import dataclass, field

from foulwatch.records import Event, Result
from foulwatch.report import words
from foulwatch.report.axes import number_axis, time_axis
from foulwatch.report.chart import Chart
from foulwatch.report.digest import Digest
from foulwatch.report.markup import Html, join, symbols, tag
from foulwatch.report.sections.base import Section
from foulwatch.report.series import Point, Series

_FARTHEST = 3  # how far ahead the chart reaches, in lengths of the data shown


@dataclass
class _Cycle:
    number: int
    good: Series = field(default_factory=Series)
    uncertain: Series = field(default_factory=Series)
    trend: Series = field(default_factory=Series)


class Resistance(Section):
    title = "Fouling and forecast"

    def __init__(self, digest: Digest) -> None:
        super().__init__(digest)
        self._cycles: deque[_Cycle] = deque(maxlen=2)

    def add(self, record: Result | Event) -> None:
        if isinstance(record, Event) or record.r_f is None:
            return
        if not self._cycles or self._cycles[-1].number != record.cycle:
            self._cycles.append(_Cycle(record.cycle))
        cycle = self._cycles[-1]
        (cycle.good if record.quality == "good" else cycle.uncertain).add(record.time, record.r_f)
        cycle.trend.add(record.time, record.r_f_trend)

    def render(self) -> Html | None:
        if not self._cycles:
            return None
        size, unit = words.resistance_unit(self.digest.limit)

        def scaled(*series: Series) -> list[Point]:
            return [Point(x, y / size) for one in series for x, y in one.points()]

        good = scaled(*(cycle.good for cycle in self._cycles))
        uncertain = scaled(*(cycle.uncertain for cycle in self._cycles))
        limit = (self.digest.limit or 0) / size
        fan = [Point(x, y / size) for x, y in self._forecast()]
        times = [point.x for point in good + uncertain]
        reach = max(times) + _FARTHEST * (max(times) - min(times))
        x = time_axis([*times, *(min(point.x, reach) for point in fan)])
        shown = good if len(good) >= len(uncertain) / 2 else good + uncertain
        chart = Chart(f"R_f, {unit}", x, number_axis([0, limit, *(p.y for p in shown + fan)]))
        chart.dots(uncertain, "uncertain", "uncertain")
        chart.dots(good, "measured", "measured")
        for cycle in self._cycles:
            chart.line(scaled(cycle.trend), "main", "trend")
        if fan:
            now, early, likely, late = fan
            chart.areas([(now, early, late)], "forecast", "forecast, 10 to 90 %")
            chart.line([now, likely], "forecast.dashed")
            chart.dots([likely], "forecast")
        if limit:
            chart.line([Point(x.low, limit), Point(x.high, limit)], "limit.dashed", "limit")
        return join([tag("p.note", symbols(self._note(bool(fan)))), chart.html()])

    def _forecast(self) -> list[Point]:
        """Where the trend stands; then its early, likely and late arrival at the limit."""
        latest, measured, limit = self.digest.latest, self.digest.measured, self.digest.limit
        if not latest or not measured or not limit or latest.forecast == "due":
            return []
        level = measured.r_f_trend if latest.r_f_trend is None else latest.r_f_trend
        hours = latest.time_to_clean_low_h, latest.time_to_clean_h, latest.time_to_clean_high_h
        ends = [Point(latest.time + 3600 * h, limit) for h in hours if h is not None]
        return [Point(latest.time, level), *ends] if level is not None and len(ends) == 3 else []

    def _note(self, has_forecast: bool) -> str:
        note = "This cycle and the one before." if len(self._cycles) > 1 else "This cycle."
        if self.digest.exchanger.limit.k_ratio:
            note += (
                " The limit is set as K_f / K_0, and is drawn as the R_f that it last stood for."
            )
        if has_forecast:
            note += " The wedge shows when the limit is reached, not the path to it."
        return note
