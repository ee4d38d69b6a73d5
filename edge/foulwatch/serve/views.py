"""The live page's own markup. Verdicts, figures and charts are the report's."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple
from urllib.parse import urlencode

from foulwatch.present import Display, Verdict, words
from foulwatch.present.digest import is_at_rest
from foulwatch.present.terminal import Line, coefficient
from foulwatch.records import Result
from foulwatch.report.evidence import evidence
from foulwatch.report.markup import Html, join, note, section, symbols, table, tag
from foulwatch.report.summary import Summary, first_screen, verdict_panel
from foulwatch.serve.board import Board
from foulwatch.store.plan_file import SavedPlan

CONTENT_TYPE = "text/html; charset=utf-8"
READING = "The history is being read. The costs and plots will appear by themselves."
NO_STORE = "The costs and plots need the stored results, which cannot be read now."
NO_CONTACT = tag(
    "p.banner.lost",
    "No contact with the gateway. Nothing below is current.",
    role="alert",
)

_UNREAD = Verdict("Reading…", "unknown")
_STANDINGS = {
    "good": "Good data",
    "uncertain": "Uncertain data",
    "bad": "Not measured",
    "resting": "At rest",
    "stale": "Not current",
}
_FEW = 9  # cards; so many fit on a wall screen in large type
_CLEANINGS_SHOWN = 8
_GRACE_S = 86400.0  # after a planned cleaning should have ended, for the monitor to see it
_PLAN_COLUMNS, _PLAN_FIGURES = 5, 2  # without the savings, which a phone has no room for
_TONES = {"red": "due", "yellow": "soon"}  # of a terminal's lines


class Card(NamedTuple):
    name: str
    description: str
    verdict: Verdict = _UNREAD
    latest: Result | None = None
    alarms: tuple[str, ...] = ()
    now: float = 0.0
    is_stale: bool = False


def heading(site: str, exchanger: str | None, moment: str) -> Html:
    title = tag("a", f"← All of {site}", href="./") if exchanger else f"Fouling at {site}"
    return tag("header", tag("b", title), tag("span", f"Updated {moment}"))


def banner(text: str) -> Html:
    return tag("p.banner", text)


def troubles(board: Board) -> Iterator[str]:
    """What is wrong with the gateway, and so with all that it shows."""
    yield from map(words.sentence, board.problems())
    for name, device in board.health.get("polling", {}).get("devices", {}).items():
        if device["state"] != "ok" and device["last_error"]:
            yield words.sentence(f"the device {name} is not read: {device['last_error']}")


def overview(cards: Sequence[Card], plan: SavedPlan | None, display: Display, now: float) -> Html:
    ranked = sorted(cards, key=lambda card: card.verdict.urgency)
    cycles = {card.name: card.latest.cycle for card in cards if card.latest}
    wall = "nav.wall.few" if len(cards) <= _FEW else "nav.wall"
    grid = tag(wall, *(_card(card, display) for card in ranked))
    return join([grid, _plan(plan, cycles, display, now)])


def _standing(latest: Result | None, is_stale: bool) -> str:
    """A key of `_STANDINGS`, or empty."""
    if latest is None:
        return ""
    return "stale" if is_stale else "resting" if is_at_rest(latest) else latest.quality


def _card(card: Card, display: Display) -> Html:
    verdict, latest, figures = card.verdict, card.latest, card.verdict.figures
    standing = _standing(latest, card.is_stale)
    used = None if verdict.withheld else figures.used
    meter = tag("i.meter", style=f"--used:{min(used or 0, 1):.0%}")
    said = verdict.detail
    if figures.measured and not verdict.withheld:
        said = f"{display.k} {coefficient(figures, display)}"
        if latest and figures.measured.time < latest.time:
            said += f", {display.span(abs(card.now - figures.measured.time) / 3600)} ago"
    alarms = (tag("li", words.sentence(words.alarm(alarm))) for alarm in card.alarms)
    doubts = f"{words.counted(len(verdict.doubts), 'reason')} for doubt" * bool(verdict.doubts)
    return tag(
        f"a.verdict.{verdict.tone}.is-{standing}",
        tag("p.name", tag("b", card.name), card.description),
        tag("h2", verdict.headline),
        None if used is None else tag("p", meter, f"{display.percent(used)} of the limit"),
        tag("p", symbols(said)),
        tag("ul", *alarms) if card.alarms else None,
        tag("p.note", tag("b.badge", _STANDINGS[standing]), doubts) if standing else None,
        href="?" + urlencode({"exchanger": card.name}),
    )


def exchanger(
    summary: Summary, lines: Iterable[Line], plan: SavedPlan | None, now: float, missing: str
) -> Html:
    """`missing` says why the summary rests on recent results only, if it does."""
    history, verdict, display = summary.history, summary.verdict, summary.display
    latest, measured = history.digest.latest, history.digest.measured
    standing = _standing(latest, verdict.stale)
    as_of = f"As of {display.moment(latest.time)}" if latest else ""
    cycles = {history.name: latest.cycle} if latest else {}
    readings = section("Readings and alarms", _lines(lines))
    live = tag("div.pair", readings, _plan(plan, cycles, display, now, history.name))
    body: list[str | None] = []
    if standing in ("bad", "resting") and measured:
        last = display.moment(measured.time)
        body.append(banner(f"{_STANDINGS[standing]}. The last measurement is of {last}."))
    if missing:
        body += [verdict_panel(summary, as_of), live, tag("p.reconciled", missing)]
    else:
        body += [first_screen(summary, as_of, live), evidence(history, verdict, display)]
    return tag(f"article.is-{standing}", *body)


def _lines(lines: Iterable[Line]) -> Html | None:
    rows = [
        tag(f"div.{_TONES.get(style, 'plain')}", tag("dt", label), tag("dd", symbols(text)))
        for label, text, style in lines
        if text
    ]
    return tag("dl.lines", *rows) if rows else None


def _plan(
    plan: SavedPlan | None,
    cycles: Mapping[str, int],
    display: Display,
    now: float,
    only: str | None = None,
) -> Html | None:
    """`cycles` are those of now. A cleaning that has been done is left out."""
    if plan is None or (only and only not in plan.cycles):
        return None

    def about(texts: Iterable[str]) -> list[str]:
        name = rf"(?<!\S){re.escape(only or '')}(?=[,:.]?(\s|$))"  # E-1 is not E-101
        return [text for text in texts if not only or re.search(name, text)]

    ahead = [c for c in plan.cleanings if c.cycle >= cycles.get(c.exchanger, c.cycle)]
    changed = [name for name, cycle in cycles.items() if plan.cycles.get(name, cycle) != cycle]
    missed = [c.exchanger for c in ahead if c.exchanger in cycles and now > c.end + _GRACE_S]
    outdated = ""
    if changed:
        outdated = f"{words.listed(changed)} changed cycle since"
    elif missed:
        outdated = f"no cleaning of {missed[0]} has been seen on its day"
    warnings = [f"It is out of date, as {outdated}: plan again."] if outdated else []
    warnings = warnings or about(plan.warnings)

    def shown(cells: Sequence[str]) -> list[str]:
        return [cell for at, cell in enumerate(cells[:_PLAN_COLUMNS]) if not (only and at == 1)]

    rows = [shown(c.cells) for c in ahead if only in (None, c.exchanger)]
    more = f"And {len(rows) - _CLEANINGS_SHOWN} more." * (len(rows) > _CLEANINGS_SHOWN)
    told = [
        tag("p", f"Planned on {display.moment(plan.made)}. ", None if only else plan.headline),
        tag("div.banner", *(tag("p", text) for text in warnings)) if warnings else None,
        note(*about(plan.notes)),
    ]
    listed = [tag("p", "This plan lists no further cleaning."), None]
    if rows:
        figures_from = len(shown(plan.heads)) - _PLAN_FIGURES
        cleanings = table(shown(plan.heads), rows[:_CLEANINGS_SHOWN], figures_from=figures_from)
        listed = [cleanings, note(more, plan.legend)]
    parts = tag("div", *told), tag("div.outdated" if outdated else "div", *listed)
    return section("Cleaning plan", tag("div.pair", *parts))
