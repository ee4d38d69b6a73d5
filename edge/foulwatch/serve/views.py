"""The live page's own markup. Verdicts, figures and charts are the report's."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple
from urllib.parse import urlencode

from foulwatch.present import Display, Verdict, words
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
_CLEANINGS_SHOWN = 10
_PLAN_COLUMNS = 5  # without the savings, which a phone has no room for
_TONES = {"red": "due", "yellow": "soon"}  # of a terminal's lines


class Card(NamedTuple):
    name: str
    description: str
    verdict: Verdict = _UNREAD
    latest: Result | None = None
    alarms: tuple[str, ...] = ()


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
            yield f"The device {name} is not read: {device['last_error']}"


def overview(
    cards: Sequence[Card], old: Collection[str], plan: SavedPlan | None, display: Display
) -> Html:
    """`old` names the cards whose results are stale by now."""
    ranked = sorted(cards, key=lambda card: card.verdict.urgency)
    cycles = {card.name: card.latest.cycle for card in cards if card.latest}
    grid = tag("nav.wall", *(_card(card, card.name in old, display) for card in ranked))
    return join([grid, section("Cleaning plan", _plan(plan, cycles, display))])


def _card(card: Card, is_old: bool, display: Display) -> Html:
    verdict, latest, figures = card.verdict, card.latest, card.verdict.figures
    used = None if verdict.withheld else figures.used
    meter = tag("i.meter", style=f"--used:{min(used or 0, 1):.0%}")
    alarms = (tag("li", words.sentence(words.alarm(alarm))) for alarm in card.alarms)
    doubts = f" {words.counted(len(verdict.doubts), 'reason')} for doubt." * bool(verdict.doubts)
    as_of = latest and f"{display.moment(latest.time, seconds=True)}: {latest.quality}."
    return tag(
        f"a.verdict.{verdict.tone}" + ".stale" * is_old,
        tag("p.name", tag("b", card.name), card.description),
        tag("h2", verdict.headline),
        None if used is None else tag("p", meter, f"{display.percent(used)} of the limit"),
        tag("p", symbols(f"{display.k} {coefficient(figures, display)}"))
        if figures.k_f and not verdict.withheld
        else tag("p", symbols(verdict.detail)),
        tag("ul", *alarms) if card.alarms else None,
        note(f"{'Not current. ' * is_old}{as_of}{doubts}") if as_of else None,
        href="?" + urlencode({"exchanger": card.name}),
    )


def exchanger(
    summary: Summary, lines: Iterable[Line], plan: SavedPlan | None, missing: str
) -> Html:
    """`missing` says why the summary rests on recent results only, if it does."""
    history, verdict, display = summary.history, summary.verdict, summary.display
    latest = history.digest.latest
    as_of = f"As of {display.moment(latest.time)}" if latest else ""
    cycles = {history.name: latest.cycle} if latest else {}
    live = join(
        [
            section("Readings and alarms", _lines(lines)),
            section("Cleaning plan", _plan(plan, cycles, display, history.name)),
        ]
    )
    if missing:
        body = [verdict_panel(summary, as_of), live, tag("p.reconciled", missing)]
    else:
        body = [first_screen(summary, as_of, live), evidence(history, verdict, display)]
    return tag("article.stale" if verdict.stale else "article", *body)


def _lines(lines: Iterable[Line]) -> Html | None:
    rows = [
        tag(f"div.{_TONES.get(style, 'plain')}", tag("dt", label), tag("dd", symbols(text)))
        for label, text, style in lines
        if text
    ]
    return tag("dl.lines", *rows) if rows else None


def _plan(
    plan: SavedPlan | None, cycles: Mapping[str, int], display: Display, only: str | None = None
) -> Html | None:
    """`cycles` are those of now. A cleaning that has been done is left out."""
    if plan is None or (only and only not in plan.cycles):
        return None
    rows = [
        row[:_PLAN_COLUMNS]
        for name, cycle, row in plan.cleanings
        if only in (None, name) and cycle >= cycles.get(name, cycle)
    ]
    changed = [name for name, cycle in cycles.items() if plan.cycles.get(name, cycle) != cycle]
    outdated = f"It is out of date, as {words.listed(changed)} changed cycle since: plan again."
    more = f"And {len(rows) - _CLEANINGS_SHOWN} more." * (len(rows) > _CLEANINGS_SHOWN)
    return join(
        [
            tag("p", f"Planned on {display.moment(plan.made)}. ", None if only else plan.headline),
            tag("p.banner", outdated) if changed else None,
            *(tag("p.banner", text) for text in plan.warnings if not only or only in text),
            table(plan.heads[:_PLAN_COLUMNS], rows[:_CLEANINGS_SHOWN], figures_from=3)
            if rows
            else tag("p", "It has no further cleaning."),
            note(more, plan.legend if rows else ""),
            note(*(text for text in plan.notes if not only or only in text)),
        ]
    )
