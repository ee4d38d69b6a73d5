"""HTML in which any text is escaped, unless it was built here."""

from collections.abc import Iterable, Sequence
from html import escape


class Html(str):
    """Markup that is safe as it stands."""


def join(parts: Iterable[str | None]) -> Html:
    return Html("".join(p if isinstance(p, Html) else escape(p or "") for p in parts))


def tag(name: str, /, *children: str | None, **attributes: str) -> Html:
    """`tag("p.note", text)` is a paragraph of the class `note`."""
    name, *classes = name.split(".")
    if classes:
        attributes["class"] = " ".join(classes)
    written = "".join(f' {k.replace("_", "-")}="{escape(v)}"' for k, v in attributes.items())
    return Html(f"<{name}{written}>{join(children)}</{name}>")


def symbols(text: str) -> Html:
    """Text, with K_f, R_f and their fellows set as in a textbook."""
    written = escape(text)
    for symbol in ("K_f", "K_0", "R_f", "U_clean"):
        written = written.replace(symbol, f"{symbol[0]}<sub>{symbol[2:]}</sub>")
    return Html(written)


def table(head: Sequence[str], rows: Iterable[Sequence[str]], *, figures_from: int = 99) -> Html:
    """The columns from `figures_from` on hold numbers, and are set to the right."""

    def line(kind: str, cells: Iterable[str]) -> Html:
        kinds = [kind] * figures_from + [f"{kind}.figure"] * len(head)
        return tag("tr", *map(tag, kinds, cells))

    body = tag("tbody", *(line("td", row) for row in rows))
    return tag("div.scroll", tag("table", tag("thead", line("th", map(symbols, head))), body))


def note(*sentences: str) -> Html | None:
    """A paragraph of small print, of those sentences that are not empty."""
    text = " ".join(filter(None, sentences))
    return tag("p.note", symbols(text)) if text else None


def section(title: str, *parts: str | None) -> Html | None:
    """None if it has nothing in it."""
    return tag("section", tag("h2", symbols(title)), *parts) if any(parts) else None
