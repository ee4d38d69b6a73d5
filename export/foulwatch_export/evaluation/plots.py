"""The model card's figure: some cycles as they were forecast, and the errors over all."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from foulwatch_export.evaluation.cycles import Cycle
from foulwatch_export.evaluation.evaluation import Evaluation
from foulwatch_export.evaluation.forecasts import Score
from foulwatch_export.evaluation.prognostics import LINE, RULE, hours_left
from foulwatch_export.figures import new_figure, save_figure

_COLOURS = {"monitor": "#0b62a4", "line": "#d9822b", "kern_seaton": "#9aa0a6"}
_LABELS = {"monitor": "monitor", "line": "straight line", "kern_seaton": "Kern-Seaton"}
_RULE_COLOUR = "#3f9b5f"
_POINTS = 300


def plot(evaluation: Evaluation, path: Path) -> None:
    figure, panels = new_figure(3, 3)
    for column, cycle in enumerate(evaluation.examples):
        _resistance(panels[column], cycle)
        _countdown(panels[3 + column], cycle)
    if evaluation.examples:
        panels[2 + len(evaluation.examples)].legend(fontsize="small")
    errors = {
        "Forecast error": evaluation.forecast,
        "By fouling law": evaluation.forecast_by_law,
        "On measured curves": evaluation.forecast_on_curves,
    }
    shown = [(title, scores) for title, scores in errors.items() if scores]
    for panel, (title, scores) in zip(panels[6:], shown, strict=False):
        _errors(panel, title, scores)
    if shown:
        panels[6].legend(fontsize="small", loc="lower right")
    for panel in panels:
        panel.set_visible(panel.has_data())
    source = "simulated plants" if evaluation.simulated else "the plant's log"
    figure.suptitle(f"{evaluation.models} on {source}")
    save_figure(figure, path)


def _resistance(panel: Axes, cycle: Cycle) -> None:
    step = max(len(cycle.measured.hours) // (3 * _POINTS), 1)
    hours, levels = (column[::step] for column in cycle.measured)
    panel.plot(
        hours, levels, ".", color=_COLOURS["monitor"], markersize=2 if hours.size > 30 else 8
    )
    panel.axhline(1, color="black", linewidth=1, linestyle="--")
    title = cycle.name + (f" ({cycle.law})" if cycle.law else "")
    panel.set(title=title, xlabel="operating hours", ylabel="measured R_f / limit")
    panel.set_xlim(0, 1.05 * max(cycle.ages[-1], cycle.limit_h or 0))


def _countdown(panel: Axes, cycle: Cycle) -> None:
    step, length_h = max(len(cycle.results) // _POINTS, 1), cycle.limit_h or 0
    ages, results = cycle.ages[::step], cycle.results[::step]
    low, hours, high = (
        np.array([getattr(result, f"time_to_clean{part}_h") for result in results], float)
        for part in ("_low", "", "_high")
    )
    rivals = hours_left(cycle)
    colour = _COLOURS["monitor"]
    panel.fill_between(ages, low, high, color=colour, alpha=0.18, linewidth=0, label="10-90 %")
    for method, shade in ((LINE, _COLOURS["line"]), (RULE, _RULE_COLOUR)):
        if method in rivals:
            panel.plot(ages, rivals[method][::step], color=shade, linewidth=1, label=method)
    panel.plot(ages, hours, color=colour, label="monitor", marker="." if ages.size < 30 else "")
    panel.plot([0, length_h], [length_h, 0], color="black", linewidth=1, label="truth")
    panel.set(xlabel="operating hours", ylabel="hours left", ylim=(0, 2 * length_h))
    panel.set_xlim(0, 1.05 * max(cycle.ages[-1], length_h))


def _errors(panel: Axes, title: str, scores: Mapping[str, Score]) -> None:
    places = np.arange(len(scores))
    for offset, (key, colour) in enumerate(_COLOURS.items(), -1):
        errors = [getattr(score, key) for score in scores.values()]
        panel.barh(places + 0.27 * offset, errors, 0.27, color=colour, label=_LABELS[key])
    panel.set_yticks(places, list(scores))
    panel.set(title=title, xlabel="error, as a share of the cycle", xlim=(0, 1))
    panel.invert_yaxis()
