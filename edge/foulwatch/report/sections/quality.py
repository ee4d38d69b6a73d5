"""How much of the data could be used, when, and why not."""

from foulwatch.records import Event, Result
from foulwatch.report import words
from foulwatch.report.axes import Axis, time_axis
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
        half = 0.52 * usual_step(stretches) or 30.0
        x = time_axis([stretches[0].x - half, stretches[-1].x + half])
        chart = Chart(words.counted(total, "result"), x, Axis(0, 1, []))
        floors = [0.0] * len(stretches)
        for name, shares in self._shares.items():
            bars = []
            for at, (time, share) in enumerate(shares.points()):
                low, high = floors[at], floors[at] + share
                floors[at] = high
                if share:
                    left, right = time - half, time + half
                    corners = (left, low), (right, low), (right, high), (left, high)
                    bars.append([Point(*corner) for corner in corners])
            share_of_all = words.percent(self.digest.qualities[name] / total)
            chart.areas(bars, f"solid.{name}", f"{name} {share_of_all}")
        return chart.html("strip")
