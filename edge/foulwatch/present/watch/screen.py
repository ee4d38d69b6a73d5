"""Runs the view: redrawn in place on a terminal, as plain lines anywhere else."""

import contextlib
import io
import json
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.text import Text

from foulwatch.present.watch.board import Board, News
from foulwatch.present.watch.feed import Feed
from foulwatch.present.watch.payloads import json_object
from foulwatch.sinks.connection import Message

_FRAME_SECONDS = 0.2

Draw = Callable[[int, int], RenderableType]  # from the width and height


@contextlib.contextmanager
def stop_signals() -> Iterator[threading.Event]:
    """Ctrl-C, SIGTERM and a closed terminal set the event, so that all ends in good order."""
    stop = threading.Event()
    signals = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    before = {number: signal.signal(number, lambda *_: stop.set()) for number in signals}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def can_draw(console: Console) -> bool:
    return sys.stdout.isatty() and not console.is_dumb_terminal and not console.options.ascii_only


def show_live(
    console: Console,
    feed: Feed,
    board: Board,
    draw: Draw,
    done: Callable[[], bool],
    draw_last: Draw | None = None,
) -> None:
    """The last frame stays on the terminal, with room below it for a prompt."""

    def frame(draw: Draw, spare_rows: int) -> RenderableType:
        width, height = min(console.width, 120), console.height - spare_rows
        if outage := feed.outage:
            return Text(f"No connection, so nothing is current. Retrying {outage}", "red")
        if not board.ignored:
            return draw(width, height)
        note = Text(f"{board.ignored:,} unreadable messages ignored", "dim", no_wrap=True)
        return Group(draw(width, height - 1), note)

    with Live(console=console, auto_refresh=False, screen=True) as live:
        while not done():
            for message in feed.take(0):
                board.take(message)
            live.update(frame(draw, 1), refresh=True)
            time.sleep(_FRAME_SECONDS)
    console.print(frame(draw_last or draw, 3))


def show_lines(
    feed: Feed, board: Board, word: Callable[[Message, News], str | None], done: Callable[[], bool]
) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    outage = None
    while not done():
        for message in feed.take(_FRAME_SECONDS):
            if (news := board.take(message)) and (line := word(message, news)):
                print(line, flush=True)
        if (now := feed.outage) != outage:
            outage = now
            print(f"retrying {outage}" if outage else "connected again", file=sys.stderr)


def json_line(message: Message, _news: News) -> str | None:
    is_status = message.topic.endswith("/status")
    payload = (
        message.payload.decode(errors="replace") if is_status else json_object(message.payload)
    )
    try:
        return json.dumps({"topic": message.topic, "payload": payload}, allow_nan=False)
    except (ValueError, RecursionError):  # 1e999 reads as infinity
        return None
