"""Runs the demo, and narrates what its subscriber receives."""

import logging
from collections.abc import Callable, Sequence

from rich.console import Console, Group, RenderableType
from rich.text import Text

from foulwatch.present.watch import lines, screen, view
from foulwatch.present.watch.board import Board, News
from foulwatch.present.watch.feed import Feed
from foulwatch.records import Result
from foulwatch.sinks.connection import Message
from foulwatch.site.mqtt import Mqtt
from foulwatch_sim import Row, simulate
from foulwatch_sim.demo.stage import HOST, SITE, embedded_broker, free_port, gateway
from foulwatch_sim.demo.story import ROW_SECONDS, heater

_WIND_DOWN_SECONDS = 1.0
_LINE_SPACING = 86400.0  # of the plant's time

# The story never turns back: it is at the last chapter whose sign a result has shown.
_CHAPTERS: tuple[tuple[str, Callable[[Result], bool]], ...] = (
    ("The daemon is starting.", lambda _: True),
    ("The heater is clean, and scale begins to form.", lambda _: True),
    ("Scale builds up, and the forecast closes in.", lambda state: bool(state.time_to_clean_h)),
    ("The alarm comes in time to book the crew.", lambda state: "clean_soon" in state.alarms),
    ("The limit is reached: time to clean.", lambda state: "clean_due" in state.alarms),
    ("Stopped for cleaning, so no K_f is made up.", lambda state: "stopped" in state.reasons),
    ("Cleaned: the data shows it, and a new cycle starts.", lambda state: state.cycle > 1),
)


def run_demo(console: Console, deadline: float) -> None:
    logging.getLogger("foulwatch").addHandler(logging.NullHandler())
    plant = heater()
    rows = list(simulate(plant))
    with (
        screen.stop_signals() as stop,
        embedded_broker() as port,
        Feed(Mqtt(host=HOST, port=port), SITE, in_order=True) as feed,
    ):
        feed.wait_until_subscribed(stop)
        page_port = free_port()
        narrator = Narrator(console, rows, port, page_port)
        with gateway(plant, rows, port, page_port, deadline - _WIND_DOWN_SECONDS) as daemon:

            def done() -> bool:
                return stop.is_set() or daemon.done() or narrator.has_ended()

            if screen.can_draw(console):
                screen.show_live(
                    console, feed, narrator.board, narrator.draw, done, narrator.draw_last
                )
            else:
                print(f"foulwatch demo: {narrator.subject}\n{narrator.invitation}", flush=True)
                screen.show_lines(feed, narrator.board, narrator.line, done)
    print("Ended, with nothing left running.")


class Narrator:
    def __init__(self, console: Console, rows: Sequence[Row], port: int, page_port: int) -> None:
        self.board = Board()
        days = (rows[-1].time - rows[0].time) / 86400
        self.subject = f"{days:.0f} days of a simulated sugar-juice heater"
        self.invitation = (
            f"Live page: http://{HOST}:{page_port}/\n"
            f"Subscribe: mosquitto_sub -h {HOST} -p {port} -t 'foulwatch/#' -v"
        )
        self._console, self._end = console, rows[-1].time
        self._reached = 0
        self._told: tuple[object, ...] = ()

    @property
    def _state(self) -> Result | None:
        return next((exchanger.digest.latest for exchanger in self.board.exchangers.values()), None)

    def _chapter(self) -> str:
        if state := self._state:
            shown = max(number for number, (_, sign) in enumerate(_CHAPTERS) if sign(state))
            self._reached = max(self._reached, shown)
        return _CHAPTERS[self._reached][0]

    def has_ended(self) -> bool:
        # The last sample's own result would come only with the next interval.
        return self._state is not None and self._state.time >= self._end - 4 * ROW_SECONDS

    def draw(self, width: int, height: int) -> RenderableType:
        return self.draw_last(width, height, Text(self.invitation, "dim"))

    def draw_last(self, width: int, height: int, *notes: Text) -> RenderableType:
        """Without the invitation, as the broker and the page are about to go."""
        title = Text.assemble(("foulwatch demo", "bold cyan"), (f"  {self.subject}", "dim"))
        path = "simulator → Modbus TCP → daemon → MQTT broker → this screen"
        head = [title, Text(path, "dim")] if width >= len(path) else [title]
        foot = [Text(self._chapter(), "bold"), *notes]
        taken = sum(len(text.wrap(self._console, width)) for text in (*head, *foot))
        body = [view.render(self.board, width, height - taken, self._end)] if self._state else []
        return Group(*head, *body, *foot)

    def line(self, _message: Message, news: News) -> str | None:
        """Every event, and a result whenever the story moves on or a day has passed."""
        line, state = lines.plain_line(news, self.board.display), news.what
        if not isinstance(state, Result):
            return line if self._state else None
        before, self._told = self._told, (self._chapter(), state.time // _LINE_SPACING)
        if before == self._told:
            return None
        return line if before[:1] == self._told[:1] else f"-- {self._chapter()}\n{line}"
