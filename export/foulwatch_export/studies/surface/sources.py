"""Where the rows come from: any table, or an exchanger's log of clean running."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from foulwatch.errors import InputError
from foulwatch.records import Result
from foulwatch.replay import replay
from foulwatch.site import Exchanger, Site
from foulwatch.site.clean import MODEL_INPUTS, flow_unit
from foulwatch.site.units import Unit, parse_unit
from foulwatch.sources.logs import read_log
from foulwatch.sources.logs.names import split_suffix, split_unit, squeezed
from foulwatch.thermal.balance import HeatBalance, Solution
from foulwatch_export.studies.inputs import read_columns
from foulwatch_export.studies.surface.data import Data

# An input that spans less moves K by less than the noise, and would only narrow the domain.
_LEAST_WARMING = 10.0  # K
_LEAST_FLOW_RATIO = 1.05


def from_table(
    path: Path, inputs: list[str], outputs: list[str], options: Sequence[str]
) -> tuple[Data, list[str]]:
    """The rows, and what a user should know about them."""
    stems = {name: _without_unit(name) for name in inputs + outputs}
    names = [stem for stem, _ in stems.values()]
    for name, count in Counter(squeezed(stems[name][0]) for name in inputs + outputs).items():
        if count > 1:
            raise InputError(f"{name!r} is named twice in --inputs and --outputs; keep one")
    table = read_columns(path, list(stems), options)
    units = {
        stem: unit.name
        for name, (stem, own) in stems.items()
        if (unit := table.units.get(name, own))
    }
    x, y = (np.array([table.columns[name] for name in side]).T for side in (inputs, outputs))
    data = Data(names[: len(inputs)], names[len(inputs) :], x, y, np.array(table.lines), units)
    return data, table.summary.remarks()


def _without_unit(name: str) -> tuple[str, Unit | None]:
    """The table reader knows a transmitter's units; that of K is added here."""
    stem, suffix = split_suffix(name)
    with suppress(ValueError):
        return stem, parse_unit(suffix, "coefficient")
    return split_unit(name)[0], None


def from_log(
    site: Site, name: str, path: Path, inputs: list[str], period: tuple[float, float]
) -> tuple[Data, list[str]]:
    """K at each `good` result of a replay, against the flows and inlet temperatures."""
    exchanger = site.exchangers[name]
    units = _input_units(exchanger)
    if unknown := [signal for signal in inputs if signal not in units]:
        raise InputError(
            f"--inputs: a baseline of {name} cannot read {unknown[0]!r}; choose from "
            f"{', '.join(units)} (an outlet moves with the deposit, and would hide it)"
        )
    rows, remarks = _good_rows(site, name, path, period)
    inputs = list(dict.fromkeys(inputs)) or [s for s in units if _varies(s, rows)]
    if not inputs:
        raise InputError(
            f"{path}: the flows and inlet temperatures hardly move; log the exchanger over its "
            "whole range of loads, or use `clean: {k: …}`, which is enough for a steady one"
        )
    x = np.array([[units[signal].from_si(row[signal]) for signal in inputs] for row in rows])
    y, times = np.array([[row["k"]] for row in rows]), np.array([row["time"] for row in rows])
    data = Data(inputs, ["k"], x, y, times, {"k": "W/m2K"})
    return replace(data, units=data.units | {s: units[s].name for s in inputs}), remarks


def _input_units(exchanger: Exchanger) -> dict[str, Unit]:
    signals = exchanger.signals.configured()
    flows = {f"{side}_flow": flow_unit(exchanger, side) for side in exchanger.sides}
    inlets = {
        name: signals[name].unit if name in signals else parse_unit("degC", "temperature")
        for name in MODEL_INPUTS
        if name not in flows
    }
    return {name: unit for name, unit in (flows | inlets).items() if unit}


def _good_rows(
    site: Site, name: str, path: Path, period: tuple[float, float]
) -> tuple[list[dict[str, float]], list[str]]:
    exchanger = site.exchangers[name]
    # A model that is in place already must have no say in its successor.
    clean = exchanger.clean.model_copy(update={"model": None})
    bare = site.model_copy(
        update={"exchangers": {name: exchanger.model_copy(update={"clean": clean})}}
    )
    log, balance = read_log(bare, [path]), HeatBalance(exchanger)
    rows, reasons = [], Counter[str]()
    for result in replay(bare, log, None):
        if isinstance(result, Result) and period[0] <= result.time <= period[1]:
            solution = balance.solve(result.readings)
            if result.quality == "good" and result.k_f and isinstance(solution, Solution):
                rows.append({**solution.values, "k": result.k_f, "time": result.time})
            else:
                reasons[result.reasons[0] if result.reasons else result.quality] += 1
    causes = ", ".join(f"{reason} × {count:,}" for reason, count in reasons.most_common(5))
    if not rows:
        fix = f"{causes}; `foulwatch replay` shows each" if reasons else "check --since and --until"
        raise InputError(f"{path}: no result is good in that period ({fix})")
    left_out = [f"left out {reasons.total():,} results that are not good: {causes}"]
    return rows, log.summary.remarks() + left_out * bool(reasons)


def _varies(signal: str, rows: list[dict[str, float]]) -> bool:
    low, high = np.percentile([row[signal] for row in rows], [1, 99])
    return bool(high > _LEAST_FLOW_RATIO * low if "flow" in signal else high - low > _LEAST_WARMING)
