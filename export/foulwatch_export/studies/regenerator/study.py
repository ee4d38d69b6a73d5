"""`study regenerator`: a channel's coefficients and networks, beside the published ones."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from rich.table import Table

from foulwatch.errors import InputError
from foulwatch.inference.surface import Array, Surface
from foulwatch_export.figures import new_figure
from foulwatch_export.studies.inputs import celsius, quantity, read_columns
from foulwatch_export.studies.outcome import Outcome, figures, text_table
from foulwatch_export.studies.regenerator import learning
from foulwatch_export.studies.regenerator.channel import CELSIUS, OUTPUTS, Channel
from foulwatch_export.studies.regenerator.gas import FlueGas
from foulwatch_export.studies.regenerator.learning import GAS_RANGE, HIDDEN_UNITS, HOT, Trial
from foulwatch_export.studies.surface.data import Data
from foulwatch_export.studies.surface.models import PERCEPTRON, RADIAL_BASIS
from foulwatch_export.studies.surface.packing import pack

# Koshelnik, Koshelnik and Migura (2012), for 120 mm channels at 0.6 m/s.
_PUBLISHED_RANGES = {"convective": (12.43, 28.6), "radiative": (3.19, 139.16)}
_PUBLISHED_ERRORS = {RADIAL_BASIS: 8.74, PERCEPTRON: 5.36}
_COMPUTABLE = (0.0, 2000.0)  # °C
_MAX_LISTED = 40


def read_channel(width: str, co2: str, h2o: str, wall_emissivity: float) -> Channel:
    if not 0.6 <= wall_emissivity <= 1:
        raise InputError("--wall-emissivity: the method holds for dark walls; give 0.6 to 1")
    shares = (
        quantity(flag, text, "fraction", 0.01, 0.5)
        for flag, text in (("--co2", co2), ("--h2o", h2o))
    )
    return Channel(FlueGas(*shares), quantity("--width", width, "length", 0.03, 1), wall_emissivity)


def study_regenerator(
    channel: Channel, velocity: float, path: Path | None, options: Sequence[str]
) -> tuple[Outcome, Surface]:
    """The findings, and the better network."""
    if not 0.05 <= velocity <= 20:
        raise InputError("--velocity: give 0.05 to 20, in m/s")
    own, remarks = _own_points(channel, velocity, path, options) if path else ([], [])
    training = learning.training_rows(channel, velocity)
    unseen = learning.unseen_rows(channel, velocity)
    trials = {kind: learning.train(kind, training, unseen) for kind in HIDDEN_UNITS}
    best = min(trials, key=lambda kind: trials[kind].errors.max())
    gas = np.linspace(*GAS_RANGE, 75)
    nominal = learning.grid(channel, gas, learning.TRAINED_RATIOS, [velocity])
    data = {
        "gas_percent": {name: round(100 * share, 6) for name, share in channel.gas.shares.items()},
        "emissivity_model": "Leckner (1972)",
        "width": channel.width,
        "velocity": velocity,
        "wall_emissivity": channel.wall_emissivity,
        "ranges": {
            name: {"computed": [own.min(), own.max()], "published": _PUBLISHED_RANGES.get(name)}
            for name, own in zip(OUTPUTS, nominal.y.T, strict=True)
        },
        "trained_ratios": learning.TRAINED_RATIOS,
        "unseen_ratios": learning.UNSEEN_RATIOS,
        "networks": {kind: _errors(kind, trial, unseen) for kind, trial in trials.items()},
        "best": best,
        "points": own,
    }
    usual = dict(zip(OUTPUTS, trials[best].errors.mean(0).tolist(), strict=True))
    outcome = Outcome(data, _text(data), _plot(nominal, unseen, trials), remarks)
    return outcome, pack(trials[best].model, best, training, usual, {}, None)


def _errors(kind: str, trial: Trial, unseen: Data) -> dict[str, Any]:
    return {
        "shape": f"3-{HIDDEN_UNITS[kind]}-3",
        "max_error_percent_above_400": float(trial.errors[unseen.x[:, 0] >= HOT].max()),
        "max_error_percent": float(trial.errors.max()),
        "published_percent_above_400": _PUBLISHED_ERRORS[kind],
    }


def _own_points(
    channel: Channel, velocity: float, path: Path, options: Sequence[str]
) -> tuple[list[dict[str, float]], list[str]]:
    """The coefficients at each row of a table of `gas` and `wall` temperatures."""
    table = read_columns(path, ("gas", "wall"), options)
    gas, wall = (np.array(celsius(table, name, path)) for name in ("gas", "wall"))
    possible = (_COMPUTABLE[0] <= wall) & (wall < gas) & (gas <= _COMPUTABLE[1])
    for row in np.flatnonzero(~possible)[:1]:
        raise InputError(
            f"{path}:{table.lines[row]}: gas at {gas[row]:g} °C and wall at {wall[row]:g} °C; the "
            f"gas must be the hotter, and both from {_COMPUTABLE[0]:g} to {_COMPUTABLE[1]:g} °C"
        )
    rows = np.column_stack([gas, (gas + CELSIUS) / (wall + CELSIUS), np.full_like(gas, velocity)])
    points = np.column_stack([gas, wall, channel.coefficients(rows)]).tolist()
    remarks = table.summary.remarks()
    if beyond := int(np.sum((gas < GAS_RANGE[0]) | (gas > GAS_RANGE[1]))):
        remarks.append(
            f"the correlations are for gas from {GAS_RANGE[0]:g} to {GAS_RANGE[1]:g} °C; rows "
            f"outside that: {beyond}"
        )
    return [dict(zip(["gas", "wall", *OUTPUTS], point, strict=True)) for point in points], remarks


def _text(data: dict[str, Any]) -> list[str | Table]:
    gas = ", ".join(f"{share:g} % {name}" for name, share in data["gas_percent"].items())
    ranges = (
        [name, *(" to ".join(figures(end) for end in ends or ()) for ends in both.values())]
        for name, both in data["ranges"].items()
    )
    errors = (
        [kind.replace("_", " "), shape, *(f"{error:.2f}" for error in shares)]
        for kind, (shape, *shares) in ((k, own.values()) for k, own in data["networks"].items())
    )
    text: list[str | Table] = [
        f"Assumed: {gas} by volume, at 1 atm, with no dust or soot; emissivity by "
        f"{data['emissivity_model']}; a {1000 * data['width']:g} mm channel with a wall emissivity "
        f"of {data['wall_emissivity']:g}; {data['velocity']:g} m/s at 0 °C",
        text_table(["W/m2K, 100 to 1580 °C", "computed", "published (120 mm, 0.6 m/s)"], ranges),
        "Largest error on unseen gas-to-wall temperature ratios, %",
        text_table(["network", "", "above 400 °C", "from 100 °C", "published"], errors, names=2),
    ]
    if points := data["points"]:
        rows = ([figures(value) for value in point.values()] for point in points[:_MAX_LISTED])
        text += ["Your rows, in °C and W/m2K", text_table(list(points[0]), rows, names=0)]
    if len(points) > _MAX_LISTED:
        text.append(f"--json gives all {len(points):,} rows")
    return text


def _plot(nominal: Data, unseen: Data, trials: dict[str, Trial]) -> Figure:
    figure, (left, right) = new_figure(1, 2)
    for n, name in enumerate(OUTPUTS):
        gas, values = _by_gas(nominal, nominal.y[:, n])
        left.fill_between(gas, values.min(1), values.max(1), color=f"C{n}", alpha=0.7, label=name)
    left.set(xlabel="gas, °C", ylabel="W/(m²·K)", title="Over the gas-to-wall ratios")
    for (kind, trial), colour in zip(trials.items(), ("C3", "C4"), strict=True):
        gas, errors = _by_gas(unseen, trial.errors)
        right.plot(gas, errors.max(1), color=colour, label=kind.replace("_", " "))
    right.set(xlabel="gas, °C", ylabel="%", title="Largest error on unseen ratios", ylim=(0, None))
    left.legend()
    right.legend()
    return figure


def _by_gas(data: Data, values: Array) -> tuple[Array, Array]:
    gas = np.unique(data.x[:, 0])
    return gas, values.reshape(len(gas), -1)
