"""Tables of figures, for a terminal and as Markdown."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import rich.box
import rich.table
from rich.console import Console
from rich.text import Text


class Table(NamedTuple):
    title: str
    note: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1  # those that follow hold numbers


def number(value: float | None, form: str = ".3f") -> str:
    return "-" if value is None else format(value, form)


def percent(share: float, decimals: int = 0) -> str:
    return f"{100 * share:.{decimals}f} %"


def show(screen: Console, tables: Iterable[Table]) -> None:
    for table in tables:
        grid = rich.table.Table(box=rich.box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
        for at, name in enumerate(table.header):
            side: rich.console.JustifyMethod = "left" if at < table.text_columns else "right"
            grid.add_column(Text(name), justify=side, overflow="fold")
        for row in table.rows:
            grid.add_row(*map(Text, row))
        screen.print(f"\n{table.title}", style="bold")
        if table.note:
            screen.print(table.note, style="dim")
        screen.print(grid)


def escaped(text: str) -> str:
    """As literal Markdown. An underscore inside a word is no markup."""
    return re.sub(r"([\\`*\[\]<>|&]|(?<!\w)_|_(?!\w))", r"\\\1", " ".join(text.split()))


def markdown(table: Table) -> str:
    sides = ["---" if at < table.text_columns else "---:" for at in range(len(table.header))]
    rows = [map(escaped, table.header), sides, *(map(escaped, row) for row in table.rows)]
    grid = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return "\n\n".join(filter(None, [f"## {escaped(table.title)}", escaped(table.note), grid]))
