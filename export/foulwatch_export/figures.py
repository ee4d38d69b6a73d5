"""Plots as files. They need no screen, and users' names in them are never read as formulas."""

import warnings
from collections.abc import Iterable
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from foulwatch.errors import InputError
from foulwatch.files import output_file

_FORMATS = ("png", "svg", "pdf")


def new_figure(rows: int, columns: int) -> tuple[Figure, list[Axes]]:
    """A figure and its panels, row by row."""
    figure = Figure(figsize=(max(4.2 * columns, 8), 3.4 * rows + 0.4), layout="constrained")
    panels = [figure.add_subplot(rows, columns, n + 1) for n in range(rows * columns)]
    for panel in panels:
        panel.grid(alpha=0.25)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, panels


def plot_format(path: Path) -> str:
    if (suffix := path.suffix.lower().lstrip(".")) not in _FORMATS:
        raise InputError(f"{path}: a plot's name must end in .png, .svg or .pdf")
    return suffix


def save_figure(figure: Figure, path: Path, protect: Iterable[Path] = ()) -> None:
    ticks = {
        label
        for panel in figure.axes
        for label in panel.get_xticklabels(which="both") + panel.get_yticklabels(which="both")
    }
    for text in figure.findobj(Text):
        if text not in ticks:
            text.set_parse_math(False)
    with output_file(path, protect=protect) as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure.savefig(stream.buffer, format=plot_format(path), dpi=110)
