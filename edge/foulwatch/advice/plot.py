"""K_R and Kirpichev's ratio against the flows."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from foulwatch.advice.flows import meters
from foulwatch.advice.model import Setting
from foulwatch.advice.search import Advice

_PANELS = {
    "k_ratio": ("$K_R = K_f\\,/\\,K_0$", "Blues"),
    "kirpichev": ("Kirpichev's ratio: duty over pumping power", "Greens"),
}
_DUTY = "#c5372e"
_MARKS = {"present": ("o", "white", 9), "best": ("*", "#f2b01e", 17)}


def draw(advice: Advice, name: str, file_format: str) -> bytes:
    figure = Figure(figsize=(11, 4.8), dpi=110, layout="constrained")
    figure.suptitle(f"{name} at other flows, with its present deposit and inlets", parse_math=False)
    is_surface = len(advice.grid) > 1 and len(advice.grid[0]) > 1
    for axes, (field, (title, colours)) in zip(figure.subplots(1, 2), _PANELS.items(), strict=True):
        axes.set_title(title)
        if is_surface:
            _surface(axes, advice, field, colours)
        else:
            _curve(axes, advice, field)
    marks, _ = figure.axes[0].get_legend_handles_labels()
    duty = Line2D([], [], color=_DUTY, label=f"required duty, {advice.required / 1e3:,.4g} kW")
    short = Line2D([], [], color="0.6", linewidth=8, alpha=0.5, label="too little duty")
    figure.legend(handles=[*marks, duty, short], loc="outside lower center", ncols=4, frameon=False)
    image = io.BytesIO()
    figure.savefig(image, format=file_format)
    return image.getvalue()


def _column(advice: Advice, field: str) -> np.ndarray:
    return np.array([[getattr(setting, field) for setting in row] for row in advice.grid])


def _flow(advice: Advice, side: str, setting: Setting) -> float:
    return meters(advice.model)[side].reading(getattr(setting, f"{side}_load"))


def _flows(advice: Advice, side: str) -> tuple[np.ndarray, str]:
    meter = meters(advice.model)[side]
    return meter.design * _column(advice, f"{side}_load"), f"{side} flow, {meter.unit.name}"


def _marked(advice: Advice) -> dict[str, Setting]:
    return {"present": advice.model.present, **({"best": advice.best} if advice.best else {})}


def _mark(axes: Axes, x: float, y: float, label: str) -> None:
    marker, colour, size = _MARKS[label]
    axes.plot(x, y, marker, mfc=colour, mec="black", ms=size, label=label, clip_on=False, zorder=5)


def _surface(axes: Axes, advice: Advice, field: str, colours: str) -> None:
    (x, x_label), (y, y_label) = _flows(advice, "cold"), _flows(advice, "hot")
    filled = axes.contourf(x, y, _column(advice, field), levels=12, cmap=colours)
    axes.figure.colorbar(filled, ax=axes)
    duty = _column(advice, "duty")
    if duty.min() < advice.required:
        axes.contourf(x, y, duty, levels=[0, advice.required], colors="0.6", alpha=0.5)
    if duty.min() < advice.required < duty.max():
        axes.contour(x, y, duty, levels=[advice.required], colors=_DUTY)
    axes.set(xlabel=x_label, ylabel=y_label)
    for label, setting in _marked(advice).items():
        _mark(axes, _flow(advice, "cold", setting), _flow(advice, "hot", setting), label)


def _curve(axes: Axes, advice: Advice, field: str) -> None:
    """Where only one flow varies."""
    side = "hot" if len(advice.grid) > 1 or "cold" not in meters(advice.model) else "cold"
    flows, label = _flows(advice, side)
    x, duty = flows.ravel(), _column(advice, "duty").ravel()
    axes.plot(x, _column(advice, field).ravel(), color="#14599f")
    if duty[0] < advice.required:
        least = float(np.interp(advice.required, duty, x))
        axes.axvspan(x[0], least, color="0.6", alpha=0.5, linewidth=0)
        if advice.required < duty[-1]:
            axes.axvline(least, color=_DUTY)
    axes.set_xlabel(label)
    axes.grid(color="0.92")
    for name, setting in _marked(advice).items():
        _mark(axes, _flow(advice, side, setting), getattr(setting, field), name)
