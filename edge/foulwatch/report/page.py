"""The whole report: one HTML page that needs no other file and runs no script."""

from collections.abc import Iterable, Sequence
from importlib import resources

from foulwatch import __version__
from foulwatch.records import Event, Result
from foulwatch.report import words
from foulwatch.report.digest import Digest
from foulwatch.report.figures import key_figures
from foulwatch.report.markup import Html, join, symbols, table, tag
from foulwatch.report.sections import SECTIONS
from foulwatch.report.verdict import Verdict, judge
from foulwatch.site import Site

OPENING = """<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="generator" content="foulwatch">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
"""
_SIMULATED = "Those that ship with foulwatch are trained on simulated plants."
_URGENCY = ("due", "soon", "unknown", "fine")


class Report:
    """`live` says that the records are the gateway's own, and so should be fresh at `now`."""

    def __init__(
        self, site: Site, records: Iterable[Result | Event], now: float, live: bool
    ) -> None:
        self._site, self._now, self._live = site, now, live
        self.digests = {name: Digest(site, name) for name in site.exchangers}
        self._sections = {name: [kind(d) for kind in SECTIONS] for name, d in self.digests.items()}
        for record in records:
            if record.exchanger in self.digests:  # history may hold one that the site has dropped
                self.digests[record.exchanger].add(record)
                for section in self._sections[record.exchanger]:
                    section.add(record)
        self.verdicts = {name: judge(d, now if live else None) for name, d in self.digests.items()}

    def html(self, source: str, remarks: Sequence[str] = ()) -> str:
        """`source` names what the records came from, and `remarks` are the log reader's."""
        style = resources.files(__package__).joinpath("style.css").read_text(encoding="utf-8")
        written = f"From {source}. Written {words.moment(self._now)}."
        body = tag(
            "body",
            tag("header", tag("b", "Fouling report: ", self._site.site), tag("span", written)),
            self._overview() if len(self.digests) > 1 else None,
            *(self._exchanger(number, name) for number, name in enumerate(self.digests)),
            _section("Reading the log", tag("ul", *(tag("li", r) for r in remarks)))
            if remarks
            else None,
            tag("footer", self._credits()),
        )
        head = join([tag("title", f"Fouling report: {self._site.site}"), tag("style", Html(style))])
        return f"{OPENING}{head}</head>\n{body}</html>\n"

    def _overview(self) -> Html:
        ranked = sorted(
            enumerate(self.verdicts.items()), key=lambda e: _URGENCY.index(e[1][1].tone)
        )
        rows = (
            (
                tag("a", name, href=f"#x{number}"),
                tag(f"b.{verdict.tone}", verdict.headline),
                str(len(verdict.doubts) or "none"),
            )
            for number, (name, verdict) in ranked
        )
        return tag("nav", table(("Exchanger", "Verdict", "Doubts"), rows, figures_from=2))

    def _exchanger(self, number: int, name: str) -> Html:
        digest = self.digests[name]
        sections = self._sections[name] if digest.latest else []
        parts = ((section.title, section.render()) for section in sections)
        return tag(
            "article",
            self._verdict(digest, self.verdicts[name]),
            key_figures(digest),
            *(_section(title, body) for title, body in parts if body),
            id=f"x{number}",
        )

    def _verdict(self, digest: Digest, verdict: Verdict) -> Html:
        doubts = tag("ul.doubts", *(tag("li", symbols(doubt)) for doubt in verdict.doubts))
        return tag(
            f"div.verdict.{verdict.tone}",
            tag("p.name", digest.name),
            tag("h1", verdict.headline),
            tag("p", symbols(verdict.detail)),
            join([tag("h3", "Reasons for doubt"), doubts]) if verdict.doubts else None,
            tag("p.age", self._age(digest.latest.time)) if digest.latest else None,
        )

    def _age(self, time: float) -> str:
        as_of = f"As of {words.moment(time)}" + ("" if self._live else ", where the log ends")
        if self._now - time < 60:
            return as_of + "."
        return f"{as_of}: {words.span((self._now - time) / 3600)} before this report was written."

    def _credits(self) -> str:
        used = sorted(
            {d.latest.models for d in self.digests.values() if d.latest and d.latest.models}
        )
        models = f" Models: {', '.join(used)}. {_SIMULATED}" if used else ""
        return f"foulwatch {__version__}.{models} Over long periods, a point on a chart is a mean."


def _section(title: str, body: Html) -> Html:
    return tag("section", tag("h2", title), body)
