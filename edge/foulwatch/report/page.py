"""The whole report: one HTML page that needs no other file and runs no script."""

from collections.abc import Iterable, Sequence
from importlib import resources

from foulwatch import __version__
from foulwatch.present import Display
from foulwatch.records import Event, Result
from foulwatch.report.evidence import evidence
from foulwatch.report.history import History
from foulwatch.report.markup import Html, join, note, section, table, tag
from foulwatch.report.summary import Summary, first_screen
from foulwatch.site import Site

OPENING = """<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="generator" content="foulwatch">
<meta name="viewport" content="width=device-width, initial-scale=1">
"""
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_SIMULATED = "Those that ship with foulwatch are trained on simulated plants."


def document(title: str, *body: str | None, head: Html | None = None, allow: str = "") -> str:
    """A whole page, with the style sheet that the charts need.

    It may load and run nothing, but for what `allow` adds to its Content Security Policy.
    """
    style = resources.files(__package__).joinpath("style.css").read_text(encoding="utf-8")
    own = join([tag("title", title), tag("style", Html(style)), head])
    allowed = f"{_POLICY}; {allow}" if allow else _POLICY
    policy = f'<meta http-equiv="Content-Security-Policy" content="{allowed}">\n'
    return f"{OPENING}{policy}{own}</head>\n{tag('body', *body)}</html>\n"


def exchanger_body(summary: Summary, as_of: str = "") -> Html:
    """The first screen, and then the evidence for it."""
    rest = evidence(summary.history, summary.verdict, summary.display)
    return join([first_screen(summary, as_of), rest])


def ranked(summaries: Iterable[Summary]) -> list[Summary]:
    """The most urgent first."""
    return sorted(summaries, key=lambda summary: summary.verdict.urgency)


def ranking_table(linked: Iterable[tuple[Summary, str]]) -> Html:
    """A row for each exchanger, whose name links to the address beside it."""
    head = ("Exchanger", "Verdict", "Most likely", "Limit used", "Lost a day", "Doubts")
    return tag("nav", table(head, (_ranking_row(*pair) for pair in linked), figures_from=2))


def _ranking_row(summary: Summary, address: str) -> list[str]:
    verdict, display = summary.verdict, summary.display
    used = None if verdict.withheld else verdict.figures.used
    bar = tag(f"i.meter.{verdict.tone}", style=f"--used:{min(used or 0, 1):.0%}")
    return [
        tag("a", summary.history.name, href=address),
        tag(f"b.{verdict.tone}", verdict.headline),
        display.day(verdict.dates.likely) if verdict.dates.likely else "–",
        "–" if used is None else join([display.percent(used), bar]),
        "–" if verdict.stale else summary.daily_cost,
        str(len(verdict.doubts) or "none"),
    ]


class Report:
    """`live` says that the records are the gateway's own, and so should be fresh at `now`."""

    def __init__(
        self, site: Site, records: Iterable[Result | Event], now: float, live: bool
    ) -> None:
        self._site, self._now, self._live = site, now, live
        self.display = Display.of(site)
        histories = {name: History(site, name) for name in site.exchangers}
        for record in records:
            if record.exchanger in histories:  # the store may hold one that the site has dropped
                histories[record.exchanger].add(record)
        self.summaries = {
            name: Summary.of(history, self.display, now if live else None)
            for name, history in histories.items()
        }

    def html(
        self, source: str, remarks: Sequence[str] = (), sections: Iterable[Html | None] = ()
    ) -> str:
        """`source` names what the records came from, and `remarks` are the log reader's.

        `sections` are about the whole site, and come before the exchangers.
        """
        title = f"Fouling report: {self._site.site}"
        written = f"From {source}. Written {self.display.moment(self._now)}."
        order = list(enumerate(ranked(self.summaries.values())))
        ranking = ranking_table((summary, f"#x{number}") for number, summary in order)
        items = [tag("li", remark) for remark in remarks]
        return document(
            title,
            tag("header", tag("b", title), tag("span", written)),
            section("The most urgent first", ranking) if len(order) > 1 else None,
            *sections,
            *(tag("article", exchanger_body(s, self._as_of(s)), id=f"x{n}") for n, s in order),
            section("Reading the log", tag("ul", *items) if items else None),
            tag("footer", note(*self._credits())),
        )

    def _as_of(self, summary: Summary) -> str:
        if (latest := summary.history.digest.latest) is None:
            return ""
        as_of = f"As of {self.display.moment(latest.time)}"
        if self._live or self._now - latest.time < 60:
            return as_of
        age = self.display.span((self._now - latest.time) / 3600)
        return f"{as_of}, where the log ends, {age} ago"

    def _credits(self) -> Iterable[str]:
        yield f"foulwatch {__version__}."
        results = (summary.history.digest.latest for summary in self.summaries.values())
        if used := sorted({result.models for result in results if result and result.models}):
            yield f"Models: {', '.join(used)}. {_SIMULATED}"
        yield "Over long periods, a point on a chart is a mean."
