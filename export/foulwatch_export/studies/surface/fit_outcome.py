"""A fit in numbers, in words and as a plot."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from rich.table import Table

from foulwatch.records import iso_time
from foulwatch_export.figures import new_figure
from foulwatch_export.studies.outcome import Outcome, figures, text_table
from foulwatch_export.studies.surface.contest import Entry, Errors
from foulwatch_export.studies.surface.fit import Fitted
from foulwatch_export.studies.surface.models import POWER_LAW
from foulwatch_export.studies.surface.queries import label, plain_ticks, poor_fit
from foulwatch_export.studies.surface.screening import clusters, least_rows


def describe(fitted: Fitted, remarks: list[str]) -> Outcome:
    card, dropped = fitted.surface.card, _dropped(fitted)
    data = {
        "rows_read": fitted.rows_read,
        "rows_fitted": len(fitted.kept),
        "dropped": dropped,
        "errors": {
            entry.kind: {name: _errors_data(own) for name, own in entry.errors.items()}
            for entry in fitted.entries
        },
        "best": fitted.best.kind,
        "domain": {c.name: c.model_dump(include={"unit", "low", "high"}) for c in card.inputs},
    }
    thinned = f", thinned to {len(fitted.data):,}" * (len(fitted.data) < fitted.rows_read)
    screened = "not screened" if fitted.outliers is None else f"{len(dropped)} dropped as outliers"
    text: list[str | Table] = [f"{fitted.rows_read:,} rows{thinned}, {screened}"]
    if dropped:
        rows = ([figures(v) if type(v) is float else str(v) for v in r.values()] for r in dropped)
        text.append(text_table(list(dropped[0]), rows, names=3))
    ranges = (f"{label(c)} {figures(c.low)} to {figures(c.high)}" for c in card.inputs)
    text += [
        "Errors by the 0.632 bootstrap; `unseen` is on the rows that a resample left out",
        _errors_table(fitted),
        f"Best: {_spoken(fitted.best)}, for {', '.join(ranges)}",
    ]
    return Outcome(data, text, _plot(fitted), remarks + _doubts(fitted))


def _spoken(entry: Entry) -> str:
    return entry.kind.replace("_", " ")


def _dropped(fitted: Fitted) -> list[dict[str, Any]]:
    places, timed = fitted.data.places.tolist(), fitted.data.places.dtype == float
    return [
        ({"time": iso_time(places[o.row])} if timed else {"line": places[o.row]})
        | {"pass": o.screening_pass, "output": o.output, "value": o.value, "expected": o.expected}
        for o in fitted.outliers or []
    ]


def _errors_data(errors: Errors) -> dict[str, Any]:
    return {
        "aard_percent": errors.aard_percent and errors.aard_percent._asdict(),
        "rmse": errors.rmse._asdict(),
        "test_r2": errors.test_r2,
    }


def _errors_table(fitted: Fitted) -> Table:
    rows = []
    for name in fitted.kept.output_names:
        for entry in fitted.entries:
            aard, rmse, r2 = entry.errors[name]
            shares = [figures(aard.bootstrap, 3), figures(aard.test, 3)] if aard else ["-", "-"]
            title = name if entry is fitted.entries[0] else ""
            rows.append([title, _spoken(entry), *shares, figures(rmse.bootstrap, 3), f"{r2:.3f}"])
    return text_table(["output", "model", "AARD %", "unseen", "RMSE", "unseen r²"], rows, names=2)


def _doubts(fitted: Fitted) -> list[str]:
    doubts = [
        f"{count} of the rows dropped are at {name} = {figures(value)}; if the surface does change "
        "sharply there, they are no outliers, and --no-screen keeps them"
        for name, value, count in clusters(fitted.data, fitted.outliers or [])
    ]
    if len(fitted.data) < least_rows(fitted.data):
        doubts.append(f"not screened for outliers, which takes {least_rows(fitted.data)} rows")
    return doubts + poor_fit(fitted.surface)


def _plot(fitted: Fitted) -> Figure:
    outputs = fitted.surface.card.outputs
    columns = min(len(outputs), 3)
    figure, panels = new_figure(-(-len(outputs) // columns), columns)
    baseline = next(entry for entry in fitted.entries if entry.kind == POWER_LAW)
    shown = {baseline.kind: (baseline, "0.7"), fitted.best.kind: (fitted.best, "C0")}
    dropped = fitted.data.take(np.array([o.row for o in fitted.outliers or []], int))
    for n, (column, panel) in enumerate(zip(outputs, panels, strict=False)):
        ends = [column.low, column.high]
        panel.plot(ends, ends, color="black", linewidth=0.8)
        for entry, colour in shown.values():
            panel.plot(fitted.kept.y[:, n], entry.unseen[:, n], ".", c=colour, label=_spoken(entry))
        if len(dropped):
            estimate = fitted.surface.predict(dropped.x)[:, n]
            panel.plot(dropped.y[:, n], estimate, "x", color="C3", label="dropped")
        if column.logarithmic and column.high > 8 * column.low:
            panel.set(xscale="log", yscale="log")
            plain_ticks(panel.xaxis, panel.yaxis)
        panel.set(xlabel=f"{label(column)}, in the data", ylabel="estimate")
    for panel in panels[len(outputs) :]:
        panel.remove()
    panels[0].legend()
    figure.suptitle("Each row as estimated by the fits that never saw it")
    return figure
