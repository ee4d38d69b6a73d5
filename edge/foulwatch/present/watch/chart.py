"""The trend of R_f, its limit and the forecast, drawn in Braille dots."""

from itertools import pairwise

from rich.text import Text

from foulwatch.present.display import Display
from foulwatch.present.verdict import Verdict
from foulwatch.present.watch.board import Exchanger
from foulwatch.records import Result

_BRAILLE = 0x2800
_DOTS = ((0x01, 0x02, 0x04, 0x40), (0x08, 0x10, 0x20, 0x80))  # by column, then row
_MARGIN = 7
_HOUR = 3600.0

_Point = tuple[float, float]


class _Canvas:
    """Heights are shares of the limit, which lies on the second row of cells."""

    def __init__(self, columns: int, rows: int, start: float, end: float) -> None:
        self.columns, self.rows, self._start, self._span = columns, rows, start, end - start
        self.cells: dict[tuple[int, int], tuple[int, str]] = {}

    def x(self, time: float) -> int:
        return round((time - self._start) / self._span * (2 * self.columns - 1))

    def _y(self, share: float) -> int:
        floor, limit = 4 * self.rows - 1, 5
        return min(max(round(floor - share * (floor - limit)), 0), floor)

    def line(self, a: _Point, b: _Point, style: str, *, every: int = 1) -> None:
        (x0, y0), (x1, y1) = ((self.x(time), self._y(share)) for time, share in (a, b))
        steps = max(abs(x1 - x0), abs(y1 - y0), 1)
        for step in range(0, steps + 1, every):
            x, y = round(x0 + (x1 - x0) * step / steps), round(y0 + (y1 - y0) * step / steps)
            if x >= 2 * self.columns:
                return
            dots, _ = self.cells.get((x // 2, y // 4), (0, ""))
            self.cells[x // 2, y // 4] = (dots | _DOTS[x % 2][y % 4], style)


def tone(share: float) -> str:
    return "green" if share < 0.7 else "yellow" if share < 0.99 else "red"


def chart(
    exchanger: Exchanger,
    state: Result,
    verdict: Verdict,
    display: Display,
    size: tuple[int, int],
    until: float | None = None,
) -> Text:
    """`until` fixes the right end of the time axis, which otherwise follows the forecast."""
    start = min(exchanger.trail[0][0], max(0, state.time - state.operating_h * _HOUR))
    (width, height), ahead = size, max(filter(None, (*verdict.dates, state.time, 1.0))) - state.time
    past = state.time - start
    end = until or state.time + min(1.05 * ahead, 3 * past) + 0.05 * past
    end = max(end, state.time, start + 60)
    canvas = _Canvas(width - _MARGIN, height - 1, start, end)
    band = _draw_forecast(canvas, state.time, verdict)
    for (t0, share0), (t1, share1) in pairwise([exchanger.trail[0], *exchanger.trail]):
        if share1 is not None:
            origin = (t1, share1) if share0 is None else (t0, share0)
            canvas.line(origin, (t1, share1), tone(share1))
    first, last = (display.moment(t) if end - start < 3e5 else display.day(t) for t in (start, end))
    axis = first + last.rjust(canvas.columns - len(first))
    rows = [_row(canvas, row, band) for row in range(canvas.rows)]
    fitting = axis if len(first) + len(last) < canvas.columns else first[: canvas.columns]
    return Text("\n", no_wrap=True).join([*rows, Text(" " * _MARGIN + fitting, "dim")])


def _draw_forecast(canvas: _Canvas, now: float, verdict: Verdict) -> range:
    """Returns the columns in which the limit is likely to be reached."""
    (earliest, likely, latest), used = verdict.dates, verdict.figures.used
    if likely is None or used is None:
        return range(0)
    canvas.line((now, used), (likely, 1.0), "cyan", every=3)
    if earliest is None or latest is None:
        return range(0)
    low, high = canvas.x(earliest) // 2, canvas.x(latest) // 2
    return range(low, high + 1)


def _row(canvas: _Canvas, row: int, band: range) -> Text:
    label = {1: "limit ┤", canvas.rows - 1: "clean ┤"}.get(row, "      │")
    line = Text()
    line.append(label, "dim")
    for column in range(canvas.columns):
        dots, style = canvas.cells.get((column, row), (0, ""))
        if row == 1 and column in band and style in ("", "cyan"):
            line.append("━", "bold cyan")
        elif dots:
            line.append(chr(_BRAILLE + dots), style)
        else:
            line.append(*(("╌", "dim red") if row == 1 else (" ",)))
    return line
