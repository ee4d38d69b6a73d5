"""Questions put to a fitted model, with a warning for any that its data cannot answer."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter
from rich.table import Table

from foulwatch.errors import FoulwatchError, InputError
from foulwatch.inference.surface import Array, Column, Surface, load_surface
from foulwatch.site.units import parse_number
from foulwatch.sources.logs.names import NameIndex
from foulwatch_export.figures import new_figure
from foulwatch_export.studies.inputs import pairs
from foulwatch_export.studies.outcome import Outcome, figures, text_table

_POOR_R2 = 0.5
_NEAR_RANGE = 0.1  # of an output's range


def open_model(path: Path) -> Surface:
    try:
        return load_surface(path)
    except ValueError as error:
        raise InputError(str(error)) from None


def index_of(flag: str, name: str, columns: Sequence[Column]) -> int:
    names = [column.name for column in columns]
    found = NameIndex(names).find(name)
    if len(found) != 1:
        raise InputError(f"{flag}: the model has no {name!r}; use one of {', '.join(names)}")
    return found[0]


def number(flag: str, text: str, column: Column) -> float:
    try:
        value = parse_number(text)
    except ValueError as error:
        raise InputError(f"{flag} {column.name}: {error}") from None
    if column.logarithmic and value <= 0:
        raise InputError(f"{flag} {column.name}: {text} is impossible; it must be above zero")
    return value


def values_given(flag: str, options: Iterable[str], surface: Surface) -> dict[int, float]:
    """NAME=VALUE options, by the input's position."""
    inputs, values = surface.card.inputs, {}
    for name, text in pairs(flag, options, f"{inputs[0].name}={inputs[0].high:g}").items():
        at = index_of(flag, name, inputs)
        values[at] = number(flag, text, inputs[at])
    return values


def predict(surface: Surface, options: Iterable[str]) -> Outcome:
    given, inputs = values_given("--at", options, surface), surface.card.inputs
    if absent := [column.name for n, column in enumerate(inputs) if n not in given]:
        raise InputError(f"--at: give a value for {', '.join(absent)}, as NAME=VALUE")
    point = np.array([given[n] for n in range(len(inputs))])
    return describe_point(surface, point, 0, [""] * len(inputs))


def describe_point(surface: Surface, point: Array, output: int, notes: Sequence[str]) -> Outcome:
    """The plot is of one output, and each input has a note."""
    card, estimate, doubts = surface.card, surface.predict([point])[0], _outside(surface, point)
    if not np.isfinite(estimate).all():
        raise FoulwatchError(f"the model has no answer there: {'; '.join(doubts)}")
    inputs, outputs = point.tolist(), estimate.tolist()
    data = {
        "inputs": named(card.inputs, point),
        "outputs": named(card.outputs, estimate),
        "error_percent": card.error_percent,
        "in_domain": not doubts,
    }
    given = (
        [label(column), note, figures(value), _span(column)]
        for column, value, note in zip(card.inputs, inputs, notes, strict=True)
    )
    found = (
        [label(column), figures(value), f"{figures(error, 2)} %" if error else "-", _span(column)]
        for column, value in zip(card.outputs, outputs, strict=True)
        for error in [card.error_percent.get(column.name)]
    )
    text: list[str | Table] = [
        text_table(["input", "", "value", "in the data"], given, names=2),
        text_table(["output", "estimate", "usual error", "in the data"], found),
    ]
    warnings = doubts + _unheard_of(card.outputs, outputs) + poor_fit(surface)
    return Outcome(data, text, _plot_slices(surface, point, output), warnings)


def _unheard_of(columns: Sequence[Column], values: Sequence[float]) -> list[str]:
    return [
        f"no row comes near {column.name} = {figures(value)}; confirm it by a test"
        for column, value in zip(columns, values, strict=True)
        if abs(column.position(np.array(value)) - 0.5) > 0.5 + _NEAR_RANGE
    ]


def poor_fit(surface: Surface) -> list[str]:
    poor = [name for name, r2 in surface.card.unseen_r2.items() if r2 < _POOR_R2]
    return [
        f"on unseen rows the model explains under half the variance of {', '.join(poor)}; "
        "take its estimates and optima as hints"
    ] * bool(poor)


def named(columns: Sequence[Column], values: Array) -> dict[str, float]:
    return dict(zip((column.name for column in columns), values.tolist(), strict=True))


def label(column: Column) -> str:
    return f"{column.name} ({column.unit})" if column.unit else column.name


def plain_ticks(*axes: Axis) -> None:
    """1, 3, 10 on a logarithmic axis, in place of powers of ten."""
    for axis in axes:
        low, high = axis.get_view_interval()
        axis.set_major_locator(LogLocator(subs=(1, 3) if high < 300 * low else (1,)))
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axis.set_minor_formatter(NullFormatter())


def _span(column: Column) -> str:
    return f"{figures(column.low)} to {figures(column.high)}"


def _outside(surface: Surface, point: Array) -> list[str]:
    doubts = [
        f"{column.name} = {figures(value)} is outside the data, which run from "
        f"{figures(column.low)} to {figures(column.high)}; the estimate is a guess"
        for column, value in zip(surface.card.inputs, point, strict=True)
        if not column.holds(value)
    ]
    if not doubts and not surface.covers([point])[0]:
        return [
            "this point is outside the data: each input is within its range, but no row comes "
            "near this combination; the estimate is a guess"
        ]
    return doubts


def _plot_slices(surface: Surface, point: Array, output: int) -> Figure:
    inputs = surface.card.inputs
    columns = len(inputs) if len(inputs) <= 3 else 2 if len(inputs) == 4 else 3
    figure, panels = new_figure(-(-len(inputs) // columns), columns)
    for n, (column, panel) in enumerate(zip(inputs, panels, strict=False)):
        here = float(column.position(point[n]))
        rows = np.tile(point, (200, 1))
        rows[:, n] = column.value_at(np.linspace(min(here, 0), max(here, 1), len(rows)))
        curve = surface.predict(rows)[:, output]
        panel.plot(rows[:, n], curve, ":", color="0.5", label="outside the data")
        known = np.where(surface.covers(rows), curve, np.nan)
        panel.plot(rows[:, n], known, color="C0", linewidth=2, label="within the data")
        panel.plot(point[n], surface.predict([point])[0, output], "o", color="C3")
        panel.set(xlabel=label(column), ylabel=label(surface.card.outputs[output]))
        if n:
            panel.sharey(panels[0])
        if column.logarithmic and column.high > 8 * column.low:
            panel.set_xscale("log")
            plain_ticks(panel.xaxis)
    for panel in panels[len(inputs) :]:
        panel.remove()
    panels[0].autoscale()
    panels[0].legend()
    figure.suptitle("Each input varied, with the others held at the marked point")
    return figure
