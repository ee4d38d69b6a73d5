"""Charts as inline SVG: series thinned to what can be shown, axes, and the drawing.

The drawing stretches and the labels are HTML, so any width reads well. An axis fits the bulk of
the data, and a point beyond it is marked at the edge.
"""

import math
import statistics
from bisect import bisect
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise
from typing import NamedTuple

from foulwatch.present import Display
from foulwatch.report.markup import Html, symbols, tag

Tick = tuple[float, str]
Span = tuple[float, float]

_GAP = 6  # times the usual step: a line across more would be made up
_DAY = 86400
_TIME_STEPS = (
    *(1, 5, 15, 30),
    *(60 * minutes for minutes in (1, 2, 5, 15, 30, 60, 120, 180, 360, 720)),
    *(_DAY * days for days in (1, 2, 4, 7, 14)),
)
_MONTH_STEPS = (1, 2, 3, 6, 12, 24, 60, 120, 600)
_MOST_TICKS = 8
_MOST_GAPS = 4
_GAP_WIDTH = 0.04  # of the time that is shown
_FENCE = 3.0  # interquartile ranges beyond the quartiles: Tukey's "far out"
_SIZE = 2000  # of the SVG's grid
_FEW = 40  # points, which are drawn large
_EDGE_MARKS = 60  # places along an edge


class Point(NamedTuple):
    x: float
    y: float


class Series:
    """Means over equal stretches of x, which double in width whenever there are too many."""

    def __init__(self, size: int = 500) -> None:
        self._size = size
        self.width = 2.0**-16
        self._sums: dict[int, list[float]] = {}

    def add(self, x: float, y: float | None) -> None:
        if y is None:
            return
        if sums := self._sums.get(key := int(x // self.width)):
            sums[0] += 1
            sums[1] += x
            sums[2] += y
            return
        self._sums[key] = [1, x, y]
        while len(self._sums) > self._size:
            self._widen()

    def _widen(self) -> None:
        narrow, self._sums = self._sums, {}
        self.width *= 2
        for key, sums in narrow.items():
            other = self._sums.get(key // 2, (0, 0, 0))
            self._sums[key // 2] = [a + b for a, b in zip(sums, other, strict=True)]

    def points(self, until: float = math.inf) -> list[Point]:
        """Those whose stretches end by `until`."""
        stretches = (s for key, s in sorted(self._sums.items()) if (key + 1) * self.width <= until)
        return [Point(x / n, y / n) for n, x, y in stretches]


class Sampled:
    """Every n-th point, where means would shrink the scatter that is to be seen."""

    def __init__(self, size: int = 600) -> None:
        self.points: list[Point] = []
        self.seen = 0
        self._size, self._stride = size, 1

    def add(self, point: Point) -> None:
        if self.seen % self._stride == 0:
            self.points.append(point)
        self.seen += 1
        if len(self.points) > self._size:
            self.points, self._stride = self.points[::2], 2 * self._stride


def scaled(points: Iterable[Point], y_size: float, x_size: float = 1.0) -> list[Point]:
    return [Point(x / x_size, y / y_size) for x, y in points]


def usual_step(points: Sequence[Point]) -> float:
    return statistics.median([b.x - a.x for a, b in pairwise(points)] or [0])


def _unbroken_runs(points: Sequence[Point], breaks: Sequence[float]) -> list[list[Point]]:
    """The points, split at gaps and at sorted `breaks`."""
    longest = _GAP * usual_step(points)
    runs: list[list[Point]] = []
    for point in points:
        before = runs[-1][-1].x if runs else -math.inf
        if point.x - before > longest or bisect(breaks, before) != bisect(breaks, point.x):
            runs.append([])
        runs[-1].append(point)
    return runs


@dataclass(frozen=True)
class Axis:
    """Each of the `gaps` is squeezed to `gap_width`."""

    low: float
    high: float
    ticks: list[Tick]
    title: str = ""
    gaps: Sequence[Span] = ()
    gap_width: float = 0.0

    def share(self, value: float) -> float:
        return self._position(value) / self._position(self.high)

    def _position(self, value: float) -> float:
        position = value - self.low
        for start, end in self.gaps:
            passed = min(max(value - start, 0) / (end - start), 1)
            position -= passed * (end - start - self.gap_width)
        return position


def without_outliers(points: Iterable[Point], needed: Sequence[float]) -> list[float]:
    """The values that an axis should hold: those `needed`, and all that are not far out."""
    values = sorted(point.y for point in points)
    if not values:
        return list(needed)
    first, third = values[len(values) // 4], values[-1 - len(values) // 4]
    if len(values) < 4 and needed:  # too few for quartiles: the nearest to what is needed
        first = third = min(values, key=lambda value: abs(value - needed[-1]))
    low, high = min([first, *needed]), max([third, *needed])
    reach = _FENCE * (third - first)
    if needed:  # which must keep a good part of the height
        reach = min(max(reach, (high - low) / 2), high - low)
    return [*needed, *(value for value in values if low - reach <= value <= high + reach)]


def number_axis(values: Iterable[float], title: str = "") -> Axis:
    values = list(values) or [0.0]
    low, high = min(values), max(values)
    # A nearly constant value is shown as flat, not as magnified noise.
    size = max(high - low, 0.05 * max(abs(low), abs(high)), 1e-12) if low or high else 1.0
    power = 10.0 ** math.floor(math.log10(size / 5))
    step = next(power * factor for factor in (1, 2, 5, 10) if size / (power * factor) <= 6)
    low, high = low - (0.03 * size if low else 0), high + 0.03 * size
    if size > 1.1 * (high - low):
        low, high = (low + high - size) / 2, (low + high + size) / 2
    decimals = max(-math.floor(math.log10(step) + 1e-9), 0)
    steps = range(math.ceil(low / step), math.floor(high / step) + 1)
    ticks = [(n * step, f"{n * step:,.{decimals}f}".replace("-", "−") if n else "0") for n in steps]
    return Axis(low, high, ticks, title)


def time_axis(times: Iterable[float], display: Display) -> Axis:
    """Where `times` leave most of it empty, the longest gaps are cut out."""
    times = sorted(set(times))
    gaps, first, last = _long_gaps(times), times[0], times[-1]
    shown = last - first - sum(end - start for start, end in gaps)
    margin = 0.015 * shown or 60.0
    gaps = [(start + margin, end - margin) for start, end in gaps if end - start > shown / 4]
    edges = [first - margin, *(edge for gap in gaps for edge in gap), last + margin]
    bare = Axis(edges[0], edges[-1], [], "", gaps, _GAP_WIDTH * shown)
    ticks: list[Tick] = []
    for low, high in zip(edges[::2], edges[1::2], strict=True):
        most = _MOST_TICKS * (bare.share(high) - bare.share(low))
        for tick in (_dated_ticks if gaps else _time_ticks)(low, high, most, display):
            room = bare.share(ticks[-1][0]) + 0.11 if ticks else 0
            if room <= bare.share(tick[0]) < 0.96:  # labels neither overlap nor leave the page
                ticks.append(tick)
    title = f"{display.period(first, last)}, {display.zone_name(last)}"
    return Axis(bare.low, bare.high, ticks, title, gaps, bare.gap_width)


def _long_gaps(times: list[float]) -> list[Span]:
    if len(times) < 10:
        return []
    spans = sorted(pairwise(times), key=lambda span: span[0] - span[1])
    whole, usual = times[-1] - times[0], statistics.median(b - a for a, b in spans)
    gaps = [(a, b) for a, b in spans[:_MOST_GAPS] if b - a > max(whole / 10, 20 * usual, _DAY)]
    return sorted(gaps) if sum(b - a for a, b in gaps) > whole / 2 else []


def _dated_ticks(low: float, high: float, most: float, display: Display) -> list[Tick]:
    """After a gap, an hour alone would not say which day it is."""
    ticks = _time_ticks(low, high, max(min(most, (high - low) / _DAY), 1), display)
    middle = (low + high) / 2
    return ticks if ticks and high - low > 2 * _DAY else [(middle, display.day(middle, year=False))]


def _time_ticks(low: float, high: float, most: float, display: Display) -> list[Tick]:
    """They fall on round times of the reader's clock."""
    step = next((step for step in _TIME_STEPS if (high - low) / step <= most), None)
    if step is None:
        return _month_ticks(low, high, most, display)
    first, last = (display.local(time).replace(tzinfo=UTC).timestamp() for time in (low, high))
    ticks = []
    for wall in range(math.ceil(first / step) * step, math.floor(last) + 1, step):
        time = datetime.fromtimestamp(wall, UTC).replace(tzinfo=display.zone).timestamp()
        clock = display.clock(time, seconds=step < 60)
        ticks.append((time, clock if wall % _DAY else display.day(time, year=False)))
    return ticks


def _month_ticks(low: float, high: float, most: float, display: Display) -> list[Tick]:
    first, last = (12 * at.year + at.month - 1 for at in map(display.local, (low, high)))
    step = next((n for n in _MONTH_STEPS if (last - first) / n <= most), _MONTH_STEPS[-1])
    months = (month for month in range(first + 1, last + 1) if not month % step)
    starts = (datetime(month // 12, month % 12 + 1, 1, tzinfo=display.zone) for month in months)
    return [(start.timestamp(), f"{start:%b %Y}") for start in starts]


class Chart:
    """Draw back to front. A `style` is classes of style.css, such as `main` or `limit.dashed`."""

    def __init__(self, title: str, x: Axis, y: Axis) -> None:
        self._title, self._x, self._y = title, x, y
        self._shapes: list[Html] = []
        self._legend: dict[str, str] = {}
        self._labels: list[Html] = []
        self._off_scale: set[tuple[int, bool]] = set()
        # Lines do not cross these: gaps in the axis, and whatever `marks` draws.
        self._breaks = [start for start, _ in x.gaps]
        cuts = ([(a, y.low), (b, y.low), (b, y.high), (a, y.high)] for a, b in x.gaps)
        self.areas(([Point(*corner) for corner in cut] for cut in cuts), "cut", "time left out")

    def line(self, points: Sequence[Point], style: str, label: str = "") -> None:
        """A curve of data, which stops at gaps and leaves out what is off the scale."""
        points = self._on_scale(points)
        runs = _unbroken_runs(points, self._breaks)
        self._draw(f"line.{style}", "".join(map(self._path, runs)), label)
        self.dots([run[0] for run in runs if len(run) == 1], style)

    def rule(self, points: Sequence[Point], style: str, label: str = "") -> None:
        """A line that is no data, such as a limit."""
        self._draw(f"line.{style}", self._path(points), label)

    def dots(self, points: Sequence[Point], style: str, label: str = "") -> None:
        points = self._on_scale(points)
        style += ".few" if len(points) <= _FEW else ""
        self._draw(f"dots.{style}", "".join(self._path([point]) + "h0" for point in points), label)

    def areas(self, outlines: Iterable[Sequence[Point]], style: str, label: str = "") -> None:
        self._draw(f"area.{style}", "".join(self._path(o) + "z" for o in outlines), label)

    def band(self, low: list[Point], high: list[Point], style: str, label: str = "") -> None:
        runs = zip(*(_unbroken_runs(edge, self._breaks) for edge in (low, high)), strict=True)
        self.areas((under + over[::-1] for under, over in runs), style, label)

    def marks(self, xs: Iterable[float], style: str, label: str = "") -> None:
        """Upright lines, such as cleanings. Lines drawn later stop at them."""
        xs = list(xs)
        self._breaks = sorted([*self._breaks, *xs])
        lines = (self._path([Point(x, self._y.low), Point(x, self._y.high)]) for x in xs)
        self._draw(f"line.{style}", "".join(lines), label)

    def label(self, point: Point, text: str, style: str) -> None:
        """Words just above a point, if that is on the chart."""
        x, y = self._x.share(point.x), self._y.share(point.y)
        if 0 <= x <= 1:
            # The further right, the more of the words lie left of the point.
            place = f"left:{x:.1%};bottom:{y:.1%};--shift:-{max(x, 0.5):.0%}"
            self._labels.append(tag(f"b.{style}", text, style=place))

    def html(self, kind: str = "tall") -> Html:
        x, y = self._x, self._y
        grid = "".join(self._path([Point(x.low, at), Point(x.high, at)]) for at, _ in y.ticks)
        drawing = tag(
            "svg",
            tag("path.line.grid", d=grid),
            *self._shapes,
            viewBox=f"0 0 {_SIZE} {_SIZE}",
            preserveAspectRatio="none",
            role="img",
            aria_label=self._title,
        )
        edges = [
            tag(f"i.off.{'above' if above else 'below'}", style=f"left:{at / _EDGE_MARKS:.1%}")
            for at, above in sorted(self._off_scale)
        ]
        legend = self._legend | ({"off the scale": "off"} if edges else {})
        labels = [tag("span.y", text, style=f"bottom:{y.share(at):.1%}") for at, text in y.ticks]
        labels += [tag("span.x", text, style=f"left:{x.share(at):.1%}") for at, text in x.ticks]
        keys = (tag("li", tag(f"i.{style}"), symbols(name)) for name, style in legend.items())
        plot = "div.plot.dense" if len(x.ticks) > 4 else "div.plot"
        return tag(
            f"figure.{kind}",
            tag("figcaption", tag("span", symbols(self._title)), tag("ul.legend", *keys)),
            tag(plot, drawing, *edges, *self._labels, *labels),
            tag("div.x-title", x.title),
        )

    def _on_scale(self, points: Iterable[Point]) -> list[Point]:
        """Notes where the others are, for the marks at the edge."""
        kept = []
        for point in points:
            if self._y.low <= point.y <= self._y.high:
                kept.append(point)
            elif 0 <= (share := self._x.share(point.x)) <= 1:
                self._off_scale.add((round(_EDGE_MARKS * share), point.y > self._y.high))
        return kept

    def _draw(self, style: str, path: str, label: str) -> None:
        if path:
            self._shapes.append(tag(f"path.{style}", d=path))
            if label:
                self._legend.setdefault(label, style)

    def _path(self, points: Sequence[Point]) -> str:
        return "M" + " ".join(
            f"{_SIZE * self._x.share(x):.0f},{_SIZE * (1 - self._y.share(y)):.0f}"
            for x, y in points
        )
