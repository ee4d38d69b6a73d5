"""The board as a screen: one exchanger in full, or several as a table."""

import math
from collections.abc import Iterator

from rich import box
from rich.console import Group, RenderableType
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from foulwatch.live import wording
from foulwatch.live.board import Board, Exchanger
from foulwatch.live.chart import chart, tone
from foulwatch.live.payloads import Notice, State
from foulwatch.report import words

_WIDE = 72
_QUALITY_STYLES = {"good": "green", "uncertain": "yellow", "bad": "red"}
_NOTICE_STYLES = {"alarm_raised": "yellow", "cleaning": "green"}


def render(board: Board, width: int, height: int, until: float | None = None) -> RenderableType:
    exchangers = list(board.exchangers.values())
    if not exchangers:
        return _line(("Nothing received yet. Is `foulwatch run` running?", "dim"))
    if len(exchangers) == 1:
        return _detail(exchangers[0], width, height, until)
    return _overview(exchangers, width, height)


def _line(*parts: str | tuple[str, str] | Text) -> Text:
    return Text.assemble(*parts, no_wrap=True, overflow="ellipsis")


def _verdict(exchanger: Exchanger) -> Text:
    state = exchanger.state
    if exchanger.outdated:
        return _line((f"not current: {exchanger.outdated}", "bold red"))
    if state is None:
        return _line(("waiting for the first result", "dim"))
    urgent = state.forecast == "due" or "clean_due" in state.alarms
    colour = "red" if urgent else "yellow" if state.alarms or state.doubts else "default"
    doubt = ", in doubt" if state.doubts else ""
    return _line((wording.verdict(state) + doubt, f"bold {colour}"))


def _gauge(share: float | None, cells: int) -> Text:
    if share is None:
        return Text("–")
    filled = round(min(max(share, 0), 1) * cells)
    figure = f" {round(100 * share):3} %"
    return _line(("█" * filled, tone(share)), ("░" * (cells - filled), "dim"), figure)


def _detail(exchanger: Exchanger, width: int, height: int, until: float | None) -> Panel:
    state, inner = exchanger.state, width - 4
    parts: list[RenderableType] = [_line(_label("Verdict"), _verdict(exchanger))]
    if state:
        parts = [*_facts(exchanger, state, inner)]
        spare = height - 2 - len(parts)
        notices = max(0, min(3, spare - 7))
        if (rows := min(spare - notices, 16)) >= 5 and inner >= 24:
            parts.append(chart(exchanger, state, inner, rows, until))
        shown = [_notice(notice) for notice in exchanger.notices][::-1][:notices][::-1]
        parts += shown + [Text()] * (notices - len(shown))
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


def _facts(exchanger: Exchanger, state: State, width: int) -> Iterator[Text]:
    def aside(text: str) -> tuple[str, str]:
        return f"  {text}" if width + 4 >= _WIDE else "", "dim"

    by = f"by {state.forecast}" if state.forecast in ("lstm", "trend") else ""
    if by and state.band and state.hours_left and not exchanger.outdated:
        by = f"likely {words.span(state.hours_left)}, {by}"
    alarms = (f"  {' '.join(state.alarms)}", "bold red")
    yield _line(_label("Verdict"), _verdict(exchanger), aside(by) if by else "", alarms)
    quality = (wording.quality(state), _QUALITY_STYLES[state.quality])
    cycle = f"cycle {state.cycle}, {state.operating_h:,.0f} h run"
    yield _line(_label("Result"), words.moment(state.time), "  ", quality, aside(cycle))
    if state.k_f is None:
        yield _line(_label("K_f"), "–")
    else:
        duty = "" if state.duty is None else f", duty {words.figure(state.duty / 1e3)} kW"
        k_f = f"{words.figure(state.k_f)} W/m²K  {words.percent(state.k_ratio)} of clean"
        yield _line(_label("K_f"), k_f, aside(f"by {state.k_f_source}{duty}"))
    if state.r_f is None:
        yield _line(_label("R_f"), "–")
    else:
        gauge = _gauge(state.fouled, 20 if width + 4 >= _WIDE else min(max(width - 31, 0), 10))
        yield _line(_label("R_f"), f"{state.r_f:.2e} m²K/W  ", gauge, aside("of the limit"))
    if set(state.diagnosis) - {"fouling"} or state.doubts:
        causes = ", ".join(dict.fromkeys((*state.diagnosis, *state.doubts)))
        yield _line(_label("Suspect"), (causes, "yellow"))


def _notice(notice: Notice, about: str = "") -> Text:
    when = words.moment(notice.time).split()
    stamp = (f"{when[0]:>2} {when[1]} {when[3]}  ", "dim")
    return _line(stamp, about, (notice.message, _NOTICE_STYLES.get(notice.kind, "default")))


def _urgency(exchanger: Exchanger) -> tuple[int, float, str]:
    state = exchanger.state
    if state and not exchanger.outdated:
        rank = 0 if "clean_due" in state.alarms else 1 if state.alarms else 3
        hours = math.inf if state.hours_left is None else state.hours_left
        return min(rank, 2) if state.quality == "bad" else rank, hours, exchanger.title
    return 2, math.inf, exchanger.title


def _overview(exchangers: list[Exchanger], width: int, height: int) -> Group:
    wide = width >= _WIDE
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column("Exchanger", no_wrap=True, max_width=max(9, width // 4 + 2))
    if wide:
        table.add_column("K_f W/m²K", no_wrap=True, justify="right")
    table.add_column("R_f / limit" if wide else "R_f", no_wrap=True, min_width=5)
    table.add_column("Verdict", no_wrap=True, max_width=max(8, width - width // 4 - 11))
    footer = _footer(exchangers)[: max(0, height // 4)]
    room = max(1, height - 3 - len(footer))
    for exchanger in sorted(exchangers, key=_urgency)[:room]:
        state = None if exchanger.outdated else exchanger.state
        k_f = [Text(words.figure(state.k_f if state else None))] * wide
        fouled = state.fouled if state and state.quality != "bad" else None
        verdict = _verdict(exchanger)
        if state and (notes := [*state.alarms, *state.reasons]):
            verdict.append(f"  {' '.join(notes)}", "not bold yellow")
        table.add_row(Text(exchanger.title), *k_f, _gauge(fouled, 8 * wide), verdict)
    hidden = len(exchangers) - room
    more = f"and {hidden} more; " if hidden > 0 else ""
    return Group(table, _line((f"{more}--only NAME shows one in full", "dim")), *footer)


def _footer(exchangers: list[Exchanger]) -> list[Text]:
    troubles = {e.gateway.name: e.gateway.troubles for e in exchangers if e.gateway.troubles}
    notices = [(notice, e.title) for e in exchangers for notice in e.notices]
    notices.sort(key=lambda pair: -pair[0].time)
    return [
        *(_line((f"{name}: {text}", "red")) for name, text in troubles.items()),
        *(_notice(notice, f"{title}  ") for notice, title in notices[:3]),
    ]
