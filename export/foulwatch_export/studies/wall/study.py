"""`study wall`: from a log to both film coefficients."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from rich.table import Table
from scipy.ndimage import median_filter

from foulwatch.errors import InputError
from foulwatch.site.exchanger import parse_time
from foulwatch.site.units import parse_number, parse_quantity
from foulwatch_export.figures import new_figure
from foulwatch_export.studies.inputs import celsius, quantity, read_columns
from foulwatch_export.studies.outcome import Outcome, figures, text_table
from foulwatch_export.studies.wall.conduction import Wall
from foulwatch_export.studies.wall.identify import Coefficient, Identification, Record, identify

_COLUMNS = ("ambient", "fluid", "wall")
_LEAST_ROWS = 10
_SPIKE_BANDS = 4  # noise alone puts a reading up to two bands from its neighbours
_GAP_STEPS = 5
_POSSIBLE = (-273.15, 3000.0)  # °C


def read_wall(thickness: str, depth: str, conductivity: str, density: str, cp: str) -> Wall:
    width = quantity("--thickness", thickness, "length", 1e-4, 10)
    return Wall(
        width,
        min(quantity("--depth", depth, "length", 0, width * (1 + 1e-9)), width),
        quantity("--conductivity", conductivity, "conductivity", 0.01, 2000),
        quantity("--density", density, "density", 10, 25_000),
        quantity("--cp", cp, "specific heat", 50, 10_000),
    )


def study_wall(
    path: Path, wall: Wall, band_text: str, start: str | None, options: Sequence[str]
) -> Outcome:
    band = quantity("--band", band_text, "temperature difference", 1e-4, 100)
    record, lines, remarks = _read_record(path, options)
    first = None if start is None else int(np.searchsorted(record.times, _moment(start, record)))
    used = record.times[first:] - record.times[0]
    if len(used) < _LEAST_ROWS:
        length = record.times[-1] - record.times[0]
        raise InputError(
            f"{path}: {len(used)} rows are too few; {_LEAST_ROWS} are needed"
            + f", so move --from earlier (the log lasts {length:g} s)" * (start is not None)
        )
    found = identify(wall, record, band, first)
    sides = {"alpha_outer": found.outer, "alpha_inner": found.inner}
    swing, worst = float(np.ptp(record.wall)), float(used[np.abs(found.residuals).argmax()])
    data = {
        **{name: side.best if side.identified else None for name, side in sides.items()},
        **{f"{name}_range": [side.low, side.high] for name, side in sides.items()},
        "unidentified": [name for name, side in sides.items() if not side.identified],
        "misfit": found.misfit,
        "misfit_percent": 100 * found.misfit / swing if swing else None,
        "misfit_at": worst,
        "within_band": found.within_band,
        "rows": len(used),
        "from": float(used[0]),
        "to": float(used[-1]),
    }
    rows = (
        [name, figures(side.best) if side.identified else "not identified", _range(side)]
        for name, side in sides.items()
    )
    text: list[str | Table] = [
        f"{len(used):,} rows, from {used[0]:g} s to {used[-1]:g} s after the first",
        text_table(["W/m2K", "minimax", "range that the bands allow"], rows),
        f"Largest misfit: {figures(found.misfit, 3)} K, at {worst:g} s; the bands explain up to "
        f"{2 * band:g} K",
    ]
    doubts = remarks + _doubts(found, sides, start is not None)
    if not found.within_band:
        doubts += _spikes(record, found, band, lines) + _gap(record, band)
    return Outcome(data, text, _plot(record, found, band), doubts)


def _read_record(path: Path, options: Sequence[str]) -> tuple[Record, list[int], list[str]]:
    """The readings, the line of each in the file, and what a user should know about them."""
    table = read_columns(path, _COLUMNS, options, timed=True)
    temperatures = np.array([celsius(table, name, path) for name in _COLUMNS])
    impossible = (temperatures < _POSSIBLE[0]) | (temperatures > _POSSIBLE[1])
    for row, column in np.argwhere(impossible.T)[:1]:
        raise InputError(
            f"{path}:{table.lines[row]}: {_COLUMNS[column]} is {temperatures[column, row]:g} °C, "
            "which is no reading; empty that cell"
        )
    times, rows, which, counts = np.unique(
        table.times, return_index=True, return_inverse=True, return_counts=True
    )
    means = (np.bincount(which, column) / counts for column in temperatures)
    remarks = table.summary.remarks()
    if len(times) < len(which):
        remarks.append(f"averaged {len(which) - len(times):,} rows into others of the same time")
    return Record(times, *means), [table.lines[row] for row in rows], remarks


def _moment(text: str, record: Record) -> float:
    with suppress(ValueError):
        return float(record.times[0]) + parse_number(text)
    with suppress(ValueError):
        return float(record.times[0]) + parse_quantity(text, "duration").si
    try:
        return parse_time(text)
    except ValueError:
        raise InputError(
            f"--from: write {text!r} as the time since the first row, like '3 h', or like "
            "2026-10-01T06:00:00Z"
        ) from None


def _range(side: Coefficient) -> str:
    if side.low and side.high:
        return f"{figures(side.low, 3)} to {figures(side.high, 3)}"
    if side.low:
        return f"above {figures(side.low, 3)}"
    return f"below {figures(side.high, 3)}" if side.high else "any value"


def _doubts(found: Identification, sides: dict[str, Coefficient], is_cut: bool) -> list[str]:
    or_longer = ", or an earlier --from" if is_cut else ""
    doubts = [
        f"the data cannot identify {name}: its range is {_range(side)}; that takes a log in which "
        "the fluid's temperature both moves fast and stays far from the ambient, or a finer band"
        + or_longer
        for name, side in sides.items()
        if not side.identified
    ]
    if not found.within_band:
        doubts.insert(
            0,
            "no constant coefficients fit within the bands, so trust neither these nor their "
            "ranges; look in the plot for a bad reading, check the wall's properties and the unit "
            "of time (s, unless the header says), or give --from to keep to the settled part",
        )
    return doubts


def _spikes(record: Record, found: Identification, band: float, lines: list[int]) -> list[str]:
    """Minimax bends to a single wild reading, which then hides among the other misfits."""
    spikes = []
    for name, values in zip(_COLUMNS, (record.ambient, record.fluid, found.residuals), strict=True):
        off = np.abs(values - median_filter(values, 5, mode="nearest"))
        if count := int(np.sum(off > _SPIKE_BANDS * band)):
            spikes.append(
                f"line {lines[int(off.argmax()) - len(off)]}: {name} is {figures(off.max(), 3)} K "
                + "from its neighbours"
                + f", the worst of {count:,} such rows" * (count > 1)
                + "; if that is a bad reading, empty the cell"
            )
    return spikes


def _gap(record: Record, band: float) -> list[str]:
    steps = np.diff(record.times)
    moves = np.abs(np.diff(record.fluid)) * (steps > _GAP_STEPS * np.median(steps))
    if moves.max() <= 2 * band:
        return []
    start, end = record.times[moves.argmax() :][:2] - record.times[0]
    return [
        f"there are no rows from {start:g} s to {end:g} s, and the fluid's temperature is taken to "
        f"run straight between them; if it did not, give --from {end:g}"
    ]


def _plot(record: Record, found: Identification, band: float) -> Figure:
    figure, (top, bottom) = new_figure(2, 1)
    hours = (record.times - record.times[0]) / 3600
    used = slice(-len(found.residuals), None)
    top.plot(hours, record.fluid, color="C3", label="fluid")
    top.plot(hours, record.wall, color="C0", linewidth=3, alpha=0.5, label="wall, measured")
    top.plot(hours[used], record.wall[used] + found.residuals, "k--", lw=1, label="wall, model")
    top.plot(hours, record.ambient, color="C2", label="ambient")
    top.set(ylabel="°C")
    top.legend()
    bottom.axhspan(-2 * band, 2 * band, color="0.92", label="with the fluid's and ambient's bands")
    bottom.axhspan(-band, band, color="0.8", label="the thermocouple's band")
    bottom.plot(hours[used], found.residuals, ".", color="C0", markersize=3)
    bottom.sharex(top)
    bottom.set(xlabel="hours since the first row", ylabel="model − measured, K")
    bottom.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return figure
