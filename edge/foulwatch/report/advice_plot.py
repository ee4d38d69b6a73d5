"""K_f over K_0, and the duty for each unit of pumping power, against the flows."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from foulwatch.planning.advice.flows import meters
from foulwatch.planning.advice.model import Setting
from foulwatch.planning.advice.search import Advice
from foulwatch.present import Display

_PANELS = {
    "k_ratio": ("{k} as a share of its clean value", "Blues"),
    "kirpichev": ("Duty ÷ pumping power (Kirpichev's ratio)", "Greens"),
}
_DUTY = "#c5372e"
_MARKS = {"present": ("o", "white", 9), "best": ("*", "#f2b01e", 17)}


def draw(advice: Advice, name: str, file_format: str, display: Display) -> bytes:
    figure = Figure(figsize=(11, 4.8), dpi=110, layout="constrained")
    figure.suptitle(f"{name} at other flows, with its present deposit and inlets", parse_math=False)
    is_surface = len(advice.grid) > 1 and len(advice.grid[0]) > 1
    for axes, (field, (title, colours)) in zip(figure.subplots(1, 2), _PANELS.items(), strict=True):
        axes.set_title(title.format(k=display.k))
        if is_surface:
            _surface(axes, advice, field, colours, display)
        else:
            _curve(axes, advice, field, display)
    marks, _ = figure.axes[0].get_legend_handles_labels()
    required = display.quantity("power", advice.required)
    duty = Line2D([], [], color=_DUTY, label=f"required duty, {required}")
    short = Line2D([], [], color="0.6", linewidth=8, alpha=0.5, label="too little duty")
    figure.legend(handles=[*marks, duty, short], loc="outside lower center", ncols=4, frameon=False)
    image = io.BytesIO()
    figure.savefig(image, format=file_format)
    return image.getvalue()


def _column(advice: Advice, field: str) -> np.ndarray:
    return np.array([[getattr(setting, field) for setting in row] for row in advice.grid])


def _scale(advice: Advice, side: str, display: Display) -> tuple[float, str]:
    """The design flow in the unit shown, and the axis's label."""
    meter = meters(advice.model)[side]
    unit = display.reading_unit(meter.unit)
    return unit.from_si(meter.unit.to_si(meter.design)), f"{side} flow, {unit.name}"


def _marked(advice: Advice) -> dict[str, Setting]:
    return {"present": advice.model.present, **({"best": advice.best} if advice.best else {})}


def _mark(axes: Axes, x: float, y: float, label: str) -> None:
    marker, colour, size = _MARKS[label]
    axes.plot(x, y, marker, mfc=colour, mec="black", ms=size, label=label, clip_on=False, zorder=5)


def _surface(axes: Axes, advice: Advice, field: str, colours: str, display: Display) -> None:
    (cold, x_label), (hot, y_label) = (_scale(advice, side, display) for side in ("cold", "hot"))
    x, y = cold * _column(advice, "cold_load"), hot * _column(advice, "hot_load")
    filled = axes.contourf(x, y, _column(advice, field), levels=12, cmap=colours)
    axes.figure.colorbar(filled, ax=axes)
    duty = _column(advice, "duty")
    if duty.min() < advice.required:
        axes.contourf(x, y, duty, levels=[0, advice.required], colors="0.6", alpha=0.5)
    if duty.min() < advice.required < duty.max():
        axes.contour(x, y, duty, levels=[advice.required], colors=_DUTY)
    axes.set(xlabel=x_label, ylabel=y_label)
    for label, setting in _marked(advice).items():
        _mark(axes, cold * setting.cold_load, hot * setting.hot_load, label)


def _curve(axes: Axes, advice: Advice, field: str, display: Display) -> None:
    """Where only one flow varies."""
    side = "hot" if len(advice.grid) > 1 or "cold" not in meters(advice.model) else "cold"
    design, label = _scale(advice, side, display)
    x, duty = design * _column(advice, f"{side}_load").ravel(), _column(advice, "duty").ravel()
    axes.plot(x, _column(advice, field).ravel(), color="#14599f")
    if duty[0] < advice.required:
        least = float(np.interp(advice.required, duty, x))
        axes.axvspan(x[0], least, color="0.6", alpha=0.5, linewidth=0)
        if advice.required < duty[-1]:
            axes.axvline(least, color=_DUTY)
    axes.set_xlabel(label)
    axes.grid(color="0.92")
    for name, setting in _marked(advice).items():
        _mark(axes, design * getattr(setting, f"{side}_load"), getattr(setting, field), name)
