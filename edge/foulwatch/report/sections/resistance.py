"""R_f with its limit and the forecast."""

from foulwatch.records import Event, Result
from foulwatch.report import words
from foulwatch.report.axes import number_axis, time_axis
from foulwatch.report.chart import Chart
from foulwatch.report.cycle_log import Cycle, CycleLog
from foulwatch.report.digest import Digest
from foulwatch.report.markup import Html, join, symbols, tag
from foulwatch.report.sections.base import Section
from foulwatch.report.series import Point, scaled, setting_scale
from foulwatch.report.verdict import judge

_FARTHEST = 3  # how far ahead the chart reaches, in lengths of the data shown
_HEADROOM = 1.15


class Resistance(Section):
    title = "Fouling and forecast"

    def __init__(self, digest: Digest) -> None:
        super().__init__(digest)
        self._log = CycleLog(2)

    def add(self, record: Result | Event) -> None:
        self._log.add(record)

    def render(self) -> Html | None:
        size, unit = words.resistance_unit(self.digest.limit)
        cycles = self._shown()
        good = scaled((p for cycle in cycles for p in cycle.good.points()), size)
        uncertain = scaled((p for cycle in cycles for p in cycle.uncertain.points()), size)
        if not (times := [point.x for point in good + uncertain]):
            return None
        limit, fan = (self.digest.limit or 0) / size, scaled(self._forecast(), size)
        reach = max(times) + _FARTHEST * (max(times) - min(times))
        x = time_axis(times, until=min(fan[-1].x, reach) if fan else 0)
        y = number_axis([0, _HEADROOM * limit, *setting_scale(good, uncertain)])
        chart = Chart(f"R_f, {unit}", x, y)
        chart.dots(uncertain, "uncertain", "uncertain")
        chart.dots(good, "measured", "measured")
        for cycle in cycles:
            chart.line(scaled(cycle.trend_by_time(), size), "main", "trend")
        if limit:
            chart.line([Point(x.low, limit), Point(x.high, limit)], "limit.dashed", "limit")
        if fan:
            _draw_forecast(chart, *fan)
        return join([tag("p.note", symbols(self._note(len(cycles), bool(fan)))), chart.html()])

    def _shown(self) -> list[Cycle]:
        """This cycle, and the one before while this one has little to show."""
        cycles = list(self._log.cycles)
        young = cycles and cycles[-1].hours < cycles[0].hours / 4
        return cycles if young else cycles[-1:]

    def _forecast(self) -> list[Point]:
        """Where the trend stands; then its early, likely and late arrival at the limit."""
        latest, limit = self.digest.latest, self.digest.limit
        if not latest or not limit or latest.r_f_trend is None or latest.forecast == "due":
            return []
        hours = latest.time_to_clean_low_h, latest.time_to_clean_h, latest.time_to_clean_high_h
        ends = [Point(latest.time + 3600 * h, limit) for h in hours if h is not None]
        if len(ends) < 3 or judge(self.digest).withheld:
            return []
        return [Point(latest.time, latest.r_f_trend), *ends]

    def _note(self, cycles: int, has_forecast: bool) -> str:
        note = "This cycle and the one before." if cycles > 1 else "This cycle."
        if self.digest.exchanger.limit.k_ratio:
            note += (
                " The limit is set as K_f / K_0, and is drawn as the R_f that it last stood for."
            )
        if has_forecast:
            note += " The wedge shows when the limit is reached, not the path to it."
        return note


def _draw_forecast(chart: Chart, now: Point, early: Point, likely: Point, late: Point) -> None:
    chart.areas([(now, early, late)], "forecast", "forecast, 10 to 90 %")
    chart.line([now, likely], "forecast.dashed")
    chart.line([early, late], "forecast.bar")
    chart.dots([likely], "forecast.large")
    chart.label(likely, words.day(likely.x)[:-5], "forecast")
