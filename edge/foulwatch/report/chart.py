"""Charts as inline SVG. The drawing stretches and the labels are HTML, so any width reads well."""

from collections.abc import Iterable, Sequence

from foulwatch.report.axes import Axis
from foulwatch.report.markup import Html, symbols, tag
from foulwatch.report.series import Point, unbroken_runs

_SIZE = 2000
_FEW = 40


class Chart:
    """Draw back to front. A `style` is classes of style.css, such as `main` or `limit.dashed`."""

    def __init__(self, title: str, x: Axis, y: Axis, x_title: str = "") -> None:
        self._title, self._x_title, self._x, self._y = title, x_title or x.title, x, y
        self._shapes: list[Html] = []
        self._legend: dict[str, str] = {}
        self._labels: list[Html] = []
        # Lines do not cross these: gaps in the axis, and whatever `marks` draws.
        self._breaks = [start for start, _ in x.gaps]
        cuts = ([(a, y.low), (b, y.low), (b, y.high), (a, y.high)] for a, b in x.gaps)
        self.areas(([Point(*corner) for corner in cut] for cut in cuts), "cut", "time left out")

    def line(self, points: list[Point], style: str, label: str = "") -> None:
        runs = [points] if "dashed" in style else unbroken_runs(points, self._breaks)
        self._draw(f"line.{style}", "".join(map(self._path, runs)), label)
        alone = [run[0] for run in runs if len(run) == 1]
        if "dashed" not in style and "bar" not in style:
            self.dots(points if len(points) <= _FEW else alone, style)

    def dots(self, points: Sequence[Point], style: str, label: str = "") -> None:
        style += ".few" if len(points) <= _FEW else ""
        self._draw(f"dots.{style}", "".join(self._path([point]) + "h0" for point in points), label)

    def areas(self, outlines: Iterable[Sequence[Point]], style: str, label: str = "") -> None:
        self._draw(f"area.{style}", "".join(self._path(o) + "z" for o in outlines), label)

    def band(self, low: list[Point], high: list[Point], style: str, label: str = "") -> None:
        runs = zip(*(unbroken_runs(edge, self._breaks) for edge in (low, high)), strict=True)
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
            place = f"left:{min(x, 0.95):.1%};bottom:{y:.1%}"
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
        labels = [tag("span.y", text, style=f"bottom:{y.share(at):.1%}") for at, text in y.ticks]
        labels += [tag("span.x", text, style=f"left:{x.share(at):.1%}") for at, text in x.ticks]
        keys = (tag("li", tag(f"i.{style}"), symbols(name)) for name, style in self._legend.items())
        return tag(
            f"figure.{kind}",
            tag("figcaption", tag("span", symbols(self._title)), tag("ul.legend", *keys)),
            tag(
                "div.plot.dense" if len(x.ticks) > 4 else "div.plot",
                drawing,
                *self._labels,
                *labels,
            ),
            tag("div.x-title", self._x_title),
        )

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
