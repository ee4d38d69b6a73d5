"""How much of the data could be used, when, and why not."""

from itertools import pairwise

from foulwatch.records import Event, Result
from foulwatch.report import words
from foulwatch.report.axes import Axis, Span, time_axis
from foulwatch.report.chart import Chart
from foulwatch.report.digest import Digest, standing
from foulwatch.report.markup import Html, join, table
from foulwatch.report.sections.base import Section
from foulwatch.report.series import Point, Series, usual_step

_STANDINGS = ("good", "uncertain", "bad", "stopped")
_MOST_REASONS = 10


class Quality(Section):
    title = "Data quality"

    def __init__(self, digest: Digest) -> None:
        super().__init__(digest)
        self._shares = {name: Series(200) for name in _STANDINGS}

    def add(self, record: Result | Event) -> None:
        if isinstance(record, Result):
            own = standing(record)
            for name, shares in self._shares.items():
                shares.add(record.time, name == own)

    def render(self) -> Html | None:
        total = self.digest.qualities.total()
        if not total:
            return None
        rows = [
            (code, words.reason(code), f"{count:,}", words.percent(count / total))
            for code, count in self.digest.reasons.most_common(_MOST_REASONS)
        ]
        head = ("Reason", "Meaning", "Results", "Share")
        return join([self._strip(total), table(head, rows, figures_from=2) if rows else None])

    def _strip(self, total: int) -> Html:
        """Stacked shares over time; it is blank where there were no results."""
        stretches = self._shares["good"].points()
        x = time_axis(point.x for point in stretches)
        edges = _edges(stretches, (x.high - x.low) / 100)
        chart = Chart(words.counted(total, "result"), x, Axis(0, 1, []))
        floors = [0.0] * len(stretches)
        for name, shares in self._shares.items():
            bars = []
            for at, (_, share) in enumerate(shares.points()):
                low, high = floors[at], floors[at] + share
                floors[at] = high
                if share:
                    left, right = edges[at]
                    corners = (left, low), (right, low), (right, high), (left, high)
                    bars.append([Point(*corner) for corner in corners])
            share_of_all = words.percent(self.digest.qualities[name] / total)
            chart.areas(bars, f"solid.{name}", f"{name} {share_of_all}")
        return chart.html("strip")


def _edges(stretches: list[Point], widest: float) -> list[Span]:
    """Neighbours meet half-way; a row of a sparse log does not speak for the days around it."""
    reach = min(0.8 * usual_step(stretches) or widest, widest)
    times = [point.x for point in stretches]
    middles = [times[0] - reach, *((a + b) / 2 for a, b in pairwise(times)), times[-1] + reach]
    return [
        (max(left, time - reach), min(right, time + reach))
        for time, (left, right) in zip(times, pairwise(middles), strict=True)
    ]
