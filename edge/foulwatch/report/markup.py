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
    """Text, with K_f, K_0 and R_f set as in a textbook."""
    written = escape(text)
    for symbol in ("K_f", "K_0", "R_f"):
        written = written.replace(symbol, f"{symbol[0]}<sub>{symbol[2]}</sub>")
    return Html(written)


def table(head: Sequence[str], rows: Iterable[Sequence[str]], *, figures_from: int = 99) -> Html:
    """The columns from `figures_from` on hold numbers, and are set to the right."""

    def line(kind: str, cells: Iterable[str]) -> Html:
        kinds = [kind] * figures_from + [f"{kind}.figure"] * len(head)
        return tag("tr", *map(tag, kinds, cells))

    body = tag("tbody", *(line("td", row) for row in rows))
    return tag("div.scroll", tag("table", tag("thead", line("th", map(symbols, head))), body))
