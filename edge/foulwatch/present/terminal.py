"""Labelled lines on a terminal, and the lines that tell a verdict."""

import os
import re
import sys
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from foulwatch import vocabulary as words
from foulwatch.present.digest import Digest
from foulwatch.present.display import Display
from foulwatch.present.verdict import Figures, Verdict

if TYPE_CHECKING:  # the daemon's live page shows these lines too, and loads no rich
    from rich.console import Console

TONE_STYLES = {"fine": "bold green", "soon": "bold yellow", "due": "bold red", "unknown": "bold"}
QUALITY_STYLES = {"good": "green", "uncertain": "yellow", "bad": "red"}
_INDENT = 13


class Line(NamedTuple):
    label: str
    text: str
    style: str = ""


def printable(text: str) -> str:
    """Without the control characters by which a text could command the terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)


def wrapped(console: "Console", text: str, indent: int) -> list[str]:
    """A figure stays with its unit. A pipe gets whole lines, which grep can find."""
    width = console.width if console.is_terminal or "COLUMNS" in os.environ else sys.maxsize
    glued = re.sub(r"(?<=\d) (?=%|°|ms\b|K\b|\w+/)", "\0", printable(text))
    parts = textwrap.wrap(glued, max(width - indent, 10), break_on_hyphens=False)
    return [part.replace("\0", " ") for part in parts]


def print_block(console: "Console", title: str, style: str, lines: Iterable[Line]) -> None:
    from rich.text import Text

    for part in wrapped(console, title, 0):
        console.print(part, style=style, soft_wrap=True)
    for label, text, line_style in lines:
        for part in wrapped(console, text, _INDENT):
            row = Text.assemble(f"  {label}".ljust(_INDENT), (part, line_style))
            console.print(row, soft_wrap=True)
            label = ""


def print_verdict(
    console: "Console", digest: Digest, verdict: Verdict, display: Display, *more: Line
) -> None:
    """`more` goes between the figures and the doubts."""
    lines = [
        Line("why", verdict.detail),
        Line("how sure", verdict.how_sure),
        *_figure_lines(verdict.figures, display),
        *more,
        *(Line("assumed", text, "dim") for text in verdict.assumed),
        *(Line("doubt", text, "yellow") for text in verdict.doubts),
    ]
    print_block(console, f"{digest.name}: {verdict.headline}", TONE_STYLES[verdict.tone], lines)


def coefficient(figures: Figures, display: Display) -> str:
    """`1,980 W/m²·K, 80 % of clean`."""
    share = "" if figures.k_ratio is None else f", {display.percent(figures.k_ratio)} of clean"
    return display.quantity("coefficient", figures.k_f) + share


def _figure_lines(figures: Figures, display: Display) -> Iterator[Line]:
    if measured := figures.measured:
        text = coefficient(figures, display)
        if measured.k_f_low is not None and measured.k_f_high is not None:
            low, high = (
                display.number("coefficient", k) for k in (measured.k_f_low, measured.k_f_high)
            )
            text += f"; the instruments allow {low} to {high}"
        yield Line(display.k, text)
    if figures.r_f is not None:
        text = display.quantity("resistance", figures.r_f, figures.limit)
        if figures.limit:
            text += f" of fouling; the limit is {display.number('resistance', figures.limit)}"
            if figures.limit_by not in (None, "r_f"):
                text += f", set by {words.limit(figures.limit_by or '')}"
        yield Line("R_f", text)
    if figures.valve_travel_left is not None:
        yield Line("valve", f"{display.percent(figures.valve_travel_left)} of its travel is left")


def advice_line(advice: Mapping[str, Any] | None) -> Line:
    """Of the live advice, as it is published."""
    if advice is None:
        return Line("advice", "none that is current", "yellow")
    return Line("advice", advice["message"], "" if advice["status"] == "advised" else "yellow")
