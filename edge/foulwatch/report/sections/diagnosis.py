"""The diagnosis, what has been identified, and the control charts behind them."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from foulwatch.monitor.diagnosis.charts import PATTERNS, Patterns
from foulwatch.records import Event, Result
from foulwatch.report import words
from foulwatch.report.axes import Axis, time_axis
from foulwatch.report.chart import Chart
from foulwatch.report.digest import Digest
from foulwatch.report.markup import Html, join, symbols, table, tag
from foulwatch.report.sections.base import Section
from foulwatch.report.series import Point

_TITLES = {
    "chart_r_f": "R_f, less its trend",
    "chart_imbalance": "Imbalance of the two duties",
    "chart_hot_dp": "Hot pressure drop, less flow and deposit",
    "chart_cold_dp": "Cold pressure drop, less flow and deposit",
}
_EDGE = 6.0  # σ; points beyond it are drawn on it
_SIGMAS = Axis(-_EDGE, _EDGE, [(-3.0, "−3σ"), (0.0, "0"), (3.0, "+3σ")])
_MOST = 600


@dataclass
class _Thinned:
    """Every n-th point. Means would shrink the scatter that the limits are there to judge."""

    points: list[Point] = field(default_factory=list)
    stride: int = 1
    seen: int = 0

    def add(self, point: Point) -> None:
        if self.seen % self.stride == 0:
            self.points.append(point)
        self.seen += 1
        if len(self.points) > _MOST:
            self.points, self.stride = self.points[::2], 2 * self.stride


@dataclass
class _Plotted:
    patterns: Patterns = field(default_factory=Patterns)
    every: _Thinned = field(default_factory=_Thinned)
    marked: _Thinned = field(default_factory=_Thinned)
    counts: Counter[str] = field(default_factory=Counter)

    def add(self, time: float, z: float) -> None:
        point, pattern = Point(time, min(max(z, -_EDGE), _EDGE)), self.patterns.add(z)
        self.every.add(point)
        if pattern:
            self.counts[pattern] += 1
            if pattern != "calm":
                self.marked.add(point)

    def summary(self) -> str:
        shares = (
            f"{PATTERNS[name]}, {words.percent(count / self.every.seen)}"
            for name, count in self.counts.most_common()
        )
        return f"Patterns, by share of results: {'; '.join(shares) or 'none'}."


class Diagnosis(Section):
    title = "Diagnosis and control charts"

    def __init__(self, digest: Digest) -> None:
        super().__init__(digest)
        self._charts = {name: _Plotted() for name in _TITLES}
        self._faults: list[float] = []
        self._message = ""

    def add(self, record: Result | Event) -> None:
        if isinstance(record, Result):
            for name, plotted in self._charts.items():
                if (z := getattr(record, name)) is not None:
                    plotted.add(record.time, z)
        elif record.kind == "diagnosis" and _faults(record.details.get("diagnosis", [])):
            self._faults = [*self._faults[-50:], record.time]
            self._message = record.message

    def render(self) -> Html | None:
        latest = self.digest.latest
        charts = {name: plotted for name, plotted in self._charts.items() if plotted.every.seen}
        if latest is None or not (charts or self.digest.measured or latest.diagnosis):
            return None
        rows = list(self._figures(self.digest.measured or latest))
        parts = [tag("p", symbols(self._finding(latest)))]
        parts += [table(("Estimate", "Value"), rows, figures_from=1)] if rows else []
        for name, plotted in charts.items():
            parts += [self._draw(_TITLES[name], plotted), tag("p.note", plotted.summary())]
        return join(parts)

    def _finding(self, latest: Result) -> str:
        if faults := _faults(latest.diagnosis):
            return self._message or f"Likely causes: {', '.join(faults)}."
        cause = "Fouling is the only cause that shows" if latest.diagnosis else "No fault shows"
        return f"{cause}. A pattern on a chart starts a closer look, and is no alarm in itself."

    def _figures(self, result: Result) -> Iterator[tuple[str, str]]:
        cost = self.digest.exchanger.cost
        currency = cost.energy_price.currency if cost else ""
        for label, value, error, size, unit in (
            ("Thickness of the deposit", result.thickness, result.thickness_error, 1e-3, "mm"),
            ("Its growth", result.thickness_rate, result.thickness_rate_error,
             1e-6 / 24, "µm a day"),
            ("Time to the dangerous thickness", result.time_to_thickness_h,
             result.time_to_thickness_error_h, 1, "h"),
            ("Leak, hot to cold", result.leak_flow, result.leak_flow_error, 1, "kg/s"),
            ("K·A left by the blockage", result.blockage, result.blockage_error, 0.01, "%"),
            ("Duty lost", result.duty_lost, None, 1e3, "kW"),
            ("Cost of the heat lost this cycle", result.money_lost, None, 1, currency),
            ("Time to the cheapest cleaning", result.time_to_cheapest_h, None, 1, "h"),
        ):  # fmt: skip
            if value is not None:
                doubt = f" ± {float(f'{error / size:.2g}'):,g}" if error else ""
                yield label, f"{words.figure(value / size)}{doubt} {unit}"

    def _draw(self, title: str, plotted: _Plotted) -> Html:
        first, latest = self.digest.first, self.digest.latest
        times = [point.x for point in plotted.every.points]
        x = time_axis([*times, *(result.time for result in (first, latest) if result)])
        chart = Chart(title, x, _SIGMAS)
        chart.dots(plotted.every.points, "measured")
        chart.dots(plotted.marked.points, "uncertain", "in a pattern")
        for limit in (-3, 3):
            chart.line([Point(x.low, limit), Point(x.high, limit)], "limit.dashed", "limits")
        chart.marks(self._faults, "forecast", "fault named")
        return chart.html("short")


def _faults(diagnosis: list[str]) -> list[str]:
    return [cause for cause in diagnosis if cause != "fouling"]
