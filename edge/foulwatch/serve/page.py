"""The live page: every exchanger by urgency, and for each the report's body with its readings.

It reads the store as `status` and `report` do, and so says what they say. It works only when it is
asked, on a thread of its own. The browser asks again every few seconds, and greys the page when no
answer comes.
"""

import asyncio
import base64
import hashlib
import math
import time
from concurrent.futures import ThreadPoolExecutor
from importlib import resources
from typing import NamedTuple

from foulwatch import __version__
from foulwatch.errors import FoulwatchError
from foulwatch.present import Digest, Display, is_stale, judge, status
from foulwatch.present.digest import RECENT
from foulwatch.report.history import History
from foulwatch.report.markup import Html, join, note, tag
from foulwatch.report.page import document
from foulwatch.report.summary import Summary
from foulwatch.serve import views
from foulwatch.serve.board import Board, State
from foulwatch.serve.histories import Histories
from foulwatch.serve.listener import pace
from foulwatch.serve.web import Reply, plain
from foulwatch.store.plan_file import read_plan
from foulwatch.store.rows import Record
from foulwatch.store.status import read_recent

_BUDGET_S = 0.5  # of CPU for one request; on a large site the other cards wait for the next
_REREAD_S = 60.0  # so that "No result for 5 minutes" counts on
_SHARED_S = 1.0  # for so long, all who ask get the same page

_FILES = resources.files(__package__)
_SCRIPT, _STYLE = (_FILES.joinpath(name).read_text("utf-8") for name in ("live.js", "live.css"))
_HASH = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()
_ALLOWED = f"script-src 'sha256-{_HASH}'; connect-src 'self'; img-src data:"
_HEAD = join(
    [
        tag("style", Html(_STYLE), data_own=""),
        Html('<link rel="icon" href="data:,">'),
        Html('<noscript><meta http-equiv="refresh" content="10"></noscript>'),
    ]
)


class _Read(NamedTuple):
    """An exchanger's card, and the news that it was read after."""

    card: views.Card
    news: object = None
    at: float = -math.inf

    def aged(self, interval: float) -> views.Card:
        """A card goes stale on time, also while it waits to be read again."""
        if self.card.latest is None:
            return self.card
        now = self.card.now + time.monotonic() - self.at
        return self.card._replace(now=now, is_stale=is_stale(now - self.card.latest.time, interval))


class Page:
    def __init__(self, board: Board) -> None:
        self._board, self._site, self._display = board, board.site, Display.of(board.site)
        self._histories = Histories(board)
        self._cards = {
            name: _Read(views.Card(name, own.description or ""))
            for name, own in board.site.exchangers.items()
        }
        self._worker = ThreadPoolExecutor(1, "serve.page")
        self._made: dict[str | None, tuple[float, Reply]] = {}

    def close(self) -> None:
        self._histories.close()

    async def answer(self, query: dict[str, list[str]]) -> Reply:
        name = query["exchanger"][0] if "exchanger" in query else None
        if name is not None and name not in self._site.exchangers:
            return plain(404, "There is no such exchanger in the site file.")
        return await asyncio.get_running_loop().run_in_executor(self._worker, self._reply, name)

    def _reply(self, name: str | None) -> Reply:
        pace()
        self._made = {n: own for n, own in self._made.items() if own[0] > time.monotonic()}
        if name not in self._made:
            html = self._document(name).encode()
            self._made[name] = time.monotonic() + _SHARED_S, Reply(200, html, views.CONTENT_TYPE)
        return self._made[name][1]

    def _document(self, name: str | None) -> str:
        site, board = self._site, self._board
        try:
            body = self._overview() if name is None else self._exchanger(name)
        except FoulwatchError as error:
            body = views.banner(f"The stored results cannot be read: {error}")
        main = tag(
            "main",
            views.heading(site.site, name, self._display.moment(board.now(), seconds=True)),
            *map(views.banner, views.troubles(board)),
            body,
            tag("footer", note(f"foulwatch {__version__}. This page updates by itself.")),
        )
        title = f"{name}, {site.site}" if name else f"Fouling at {site.site}"
        script = tag("script", Html(_SCRIPT), data_own="")
        return document(title, views.NO_CONTACT, main, script, head=_HEAD, allow=_ALLOWED)

    @property
    def _has_store(self) -> bool:
        """On a full disk SQLite gives a reader an index that cannot be written, and would share it
        with the writer in this process. So a store that is failing is left alone."""
        return bool(self._board.health.get("store", {}).get("ok"))

    def _recent(self, name: str) -> list[Record]:
        if not self._has_store:
            return list(filter(None, [self._board.state(name).result]))
        ((_, records),) = read_recent(self._site, RECENT, [name])
        return records

    def _now(self, posted: State, digest: Digest) -> float:
        """The time by which to judge what was read from the store after `posted`.

        A current result has the age that the board gives it, as in the registers. The samples'
        clock would not do where it runs fast, as in the demo: there it is hours ahead of the store.
        """
        if posted.current and digest.latest:
            return max(posted.current.time + (posted.age_s or 0.0), digest.latest.time)
        return self._board.now()

    def _overview(self) -> Html:
        until = time.thread_time() + _BUDGET_S
        for name, read in sorted(self._cards.items(), key=lambda item: item[1].at):
            state = self._board.state(name)
            news = state._replace(age_s=None), self._board.rewrites, self._has_store
            if news != read.news or time.monotonic() > read.at + _REREAD_S:
                self._cards[name] = _Read(self._card(read.card, state), news, time.monotonic())
                pace()
                if time.thread_time() > until:
                    break
        cards = [read.aged(self._site.interval) for read in self._cards.values()]
        plan = read_plan(self._site.state_dir)
        return views.overview(cards, plan, self._display, self._board.now())

    def _card(self, card: views.Card, posted: State) -> views.Card:
        digest = Digest(card.name, self._site.interval)
        for record in self._recent(card.name):
            digest.add(record)
        now = self._now(posted, digest)
        verdict, alarms = judge(digest, self._display, now), tuple(digest.alarms)
        return card._replace(verdict=verdict, latest=digest.latest, alarms=alarms, now=now)

    def _exchanger(self, name: str) -> Html:
        posted = self._board.state(name)
        whole = self._histories.get(name) if self._has_store else None
        history = whole or History(self._site, name)
        for record in () if whole else self._recent(name):
            history.add(record)
        now = self._now(posted, history.digest)
        summary = Summary.of(history, self._display, now)
        recent = status.Recent(history.digest, list(history.events))
        lines = status.exchanger_lines(self._site, recent, summary.verdict, now, running=True)
        plan = read_plan(self._site.state_dir)
        missing = "" if whole else views.READING if self._has_store else views.NO_STORE
        return views.exchanger(summary, lines, plan, now, missing)
