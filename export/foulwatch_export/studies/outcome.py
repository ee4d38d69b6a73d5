"""What a study hands back: the same findings as data, as text and as a plot."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from matplotlib.figure import Figure
from rich import box
from rich.table import Table


@dataclass
class Outcome:
    data: dict[str, Any]
    text: list[str | Table]
    figure: Figure
    warnings: list[str] = field(default_factory=list)


def text_table(header: Sequence[str], rows: Iterable[Sequence[str]], names: int = 1) -> Table:
    """The first `names` columns hold words, and the rest numbers."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for n, title in enumerate(header):
        table.add_column(title, justify="left" if n < names else "right", overflow="fold")
    for row in rows:
        table.add_row(*row)
    return table


def figures(value: float, digits: int = 4) -> str:
    """Rounded, with no exponent for everyday sizes."""
    return f"{float(f'{value:.{digits}g}'):.7g}"
