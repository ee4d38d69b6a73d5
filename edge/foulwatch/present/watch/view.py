"""The board as a screen: one exchanger in full, or several as a table."""

from collections.abc import Iterator
from itertools import islice

from rich import box
from rich.cells import cell_len
from rich.console import Group, RenderableType
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from foulwatch import vocabulary as words
from foulwatch.present.display import Display
from foulwatch.present.terminal import QUALITY_STYLES, TONE_STYLES, coefficient
from foulwatch.present.verdict import Verdict
from foulwatch.present.watch import lines
from foulwatch.present.watch.board import Board, Exchanger
from foulwatch.present.watch.chart import chart, tone
from foulwatch.records import Event, Result

_WIDE = 72
_EVENT_STYLES = {"alarm_raised": "yellow", "cleaning": "green"}


def render(board: Board, width: int, height: int, until: float | None = None) -> RenderableType:
    exchangers = list(board.exchangers.values())
    if not exchangers:
        return _line(("Nothing received yet. Is `foulwatch run` running?", "dim"))
    if len(exchangers) == 1:
        return _detail(exchangers[0], board.display, width, height, until)
    return _overview(exchangers, board.display, width, height)


def _line(*parts: str | tuple[str, str] | Text) -> Text:
    return Text.assemble(*parts, no_wrap=True, overflow="ellipsis")


def _headline(verdict: Verdict) -> Text:
    if verdict.stale:
        return _line((f"Not current: {verdict.headline.lower()}", "bold red"))
    return _line((verdict.headline, TONE_STYLES[verdict.tone]))


def _gauge(share: float | None, cells: int) -> Text:
    if share is None:
        return Text("–")
    filled = round(min(max(share, 0), 1) * cells)
    figure = f" {round(100 * share):3} %"
    return _line(("█" * filled, tone(share)), ("░" * (cells - filled), "dim"), figure)


def _detail(
    exchanger: Exchanger, display: Display, width: int, height: int, until: float | None
) -> Panel:
    state, verdict, inner = exchanger.digest.latest, exchanger.verdict(display), width - 4
    parts: list[RenderableType] = [_line(_label("Verdict"), _headline(verdict))]
    if state:
        parts = [*islice(_facts(state, verdict, display, inner), max(height - 2, 1))]
        spare = height - 2 - len(parts)
        events = max(0, min(3, spare - 7))
        if (rows := min(spare - events, 16)) >= 5 and inner >= 24:
            parts.append(chart(exchanger, state, verdict, display, (inner, rows), until))
        shown = [_event(event, display) for event in exchanger.events][::-1][:events][::-1]
        parts += shown + [Text()] * (events - len(shown))
    gateway = exchanger.gateway
    status = (gateway.status, "green" if gateway.status == "online" else "red")
    return Panel(
        Group(*parts),
        title=_line((exchanger.title, "bold"), " ", status),
        title_align="left",
        subtitle=_line((gateway.troubles, "red")) if gateway.troubles else None,
        subtitle_align="left",
        border_style="bright_black",
        width=width,
    )


def _label(name: str) -> tuple[str, str]:
    return name.ljust(9), "dim"


def _facts(state: Result, verdict: Verdict, display: Display, width: int) -> Iterator[Text]:
    def aside(text: str) -> tuple[str, str]:
        return f"  {text}" if width + 4 >= _WIDE else "", "dim"

    figures, likely = verdict.figures, verdict.dates.likely
    date = aside(f"most likely on {display.day(likely)}") if likely else ""
    yield _line(_label("Verdict"), _headline(verdict), date)
    quality = (lines.quality(state), QUALITY_STYLES[state.quality])
    cycle = f"cycle {state.cycle}, {display.span(state.operating_h)} run"
    yield _line(_label("Result"), display.moment(state.time), "  ", quality, aside(cycle))
    # The line above dates what follows, so a bad result shows no earlier number.
    if figures.measured is None or state.k_f is None:
        yield _line(_label(display.k), "–")
    else:
        duty = aside(f"duty {display.quantity('power', figures.measured.duty)}")
        yield _line(_label(display.k), coefficient(figures, display), duty)
    r_f = display.quantity("resistance", figures.r_f, figures.limit)
    cells = 20 if width + 4 >= _WIDE else min(max(width - 17 - len(r_f), 0), 10)
    gauge = "" if figures.used is None else _line(_gauge(figures.used, cells), aside("of limit"))
    yield _line(_label("R_f"), f"{r_f}  ", gauge)
    if state.alarms:
        yield _line(_label("Alarm"), ("; ".join(map(words.alarm, state.alarms)), "bold red"))
    for doubt in [*[verdict.detail] * verdict.withheld, *verdict.doubts][:2]:
        yield _line(_label("Note"), (doubt, "yellow"))


def _event(event: Event, display: Display, about: str = "") -> Text:
    stamp = (f"{display.day(event.time, year=False):>6} {display.clock(event.time)}  ", "dim")
    return _line(stamp, about, (display.event(event), _EVENT_STYLES.get(event.kind, "default")))


def _overview(exchangers: list[Exchanger], display: Display, width: int, height: int) -> Group:
    wide = width >= _WIDE
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    longest = max(cell_len(exchanger.title) for exchanger in exchangers)
    widths = {"Exchanger": max(9, min(longest, width // 4 + 2))}
    if wide:
        heading = f"{display.k} {display.unit('coefficient').name}"
        widths |= {heading: len(heading), "R_f / limit": 14}
    else:
        widths["R_f"] = 6
    widths["Verdict"] = max(8, width - sum(cells + 2 for cells in widths.values()))
    for title, cells in widths.items():
        is_number = title.startswith(f"{display.k} ")
        table.add_column(title, no_wrap=True, width=cells, justify="right" if is_number else "left")
    footer = _footer(exchangers, display)[: max(0, height // 4)]
    room = max(1, height - 3 - len(footer))
    judged = [(exchanger.verdict(display), exchanger) for exchanger in exchangers]
    for verdict, exchanger in sorted(judged, key=lambda j: (j[0].urgency, j[1].title))[:room]:
        state = None if verdict.stale else exchanger.digest.latest
        k_f = verdict.figures.k_f if state and state.k_f else None
        used = verdict.figures.used if state and state.quality != "bad" else None
        headline = _headline(verdict)
        if state:
            notes = [*map(words.alarm, state.alarms), words.reasons(state.reasons)]
            headline.append(f"  {'; '.join(filter(None, notes))}", "not bold yellow")
        number = [Text(display.number("coefficient", k_f))] * wide
        table.add_row(Text(exchanger.title), *number, _gauge(used, 8 * wide), headline)
    hidden = len(exchangers) - room
    more = f"and {hidden} more; " if hidden > 0 else ""
    return Group(table, _line((f"{more}--only NAME shows one in full", "dim")), *footer)


def _footer(exchangers: list[Exchanger], display: Display) -> list[Text]:
    troubles = {e.gateway.name: e.gateway.troubles for e in exchangers if e.gateway.troubles}
    events = [(event, e.title) for e in exchangers for event in e.events]
    events.sort(key=lambda pair: -pair[0].time)
    return [
        *(_line((f"{name}: {text}", "red")) for name, text in troubles.items()),
        *(_event(event, display, f"{title}  ") for event, title in events[:3]),
    ]
