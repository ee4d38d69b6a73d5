"""An exchanger's log of clean running, as the rows for a model of its clean K."""

from collections import Counter
from pathlib import Path

import numpy as np
import torch

from foulwatch.errors import InputError
from foulwatch.records import Result
from foulwatch.replay import replay
from foulwatch.site import Exchanger, Site
from foulwatch.site.clean import flow_unit
from foulwatch.site.units import Unit, parse_unit
from foulwatch.sources.logs import read_log
from foulwatch.thermal.balance import HeatBalance, Solution
from foulwatch_export.studies.surface.data import Data
from foulwatch_export.studies.surface.models import PERCEPTRON, Model

_INLETS = ("hot_in", "cold_in")
_NOTABLE = 0.02  # of K
_LEAST_ROWS_FOR_EFFECTS = 30

_Row = dict[str, float]


def read_clean_run(
    site: Site, name: str, path: Path, inputs: list[str], period: tuple[float, float]
) -> tuple[Data, list[str]]:
    """K at each `good` result of a replay, against the inputs.

    By default those are the flows, and an inlet temperature if it moves K: one that does not
    would only narrow the domain, and end the model's use with the change of season.
    """
    units = _input_units(site.exchangers[name])
    if unknown := [signal for signal in inputs if signal not in units]:
        raise InputError(
            f"--inputs: a baseline of {name} cannot read {unknown[0]!r}; choose from "
            f"{', '.join(units)} (an outlet moves with the deposit, and would hide it)"
        )
    rows, remarks = _good_rows(site, name, path, period)
    constant = _data(rows, units).constant_columns()
    moving = {signal: unit for signal, unit in units.items() if signal not in constant}
    effects = _effects(rows, moving) if "k" not in constant else {}
    chosen = inputs or [s for s in moving if s not in _INLETS or abs(effects.get(s, 0)) > _NOTABLE]
    if not chosen:
        raise InputError(
            f"{path}: the flows never change in its {len(rows):,} good results; log the exchanger "
            "over its whole range of loads, or use `clean: {k: …}`, which suits a steady one"
        )
    remarks += [
        f"the model does not read {flow}, so it holds only while that stays as in this log"
        for flow in units
        if flow not in (*chosen, *_INLETS)
    ]
    if abs(drift := effects.get("time", 0)) > _NOTABLE:
        remarks.append(
            f"at equal flows, K {'fell' if drift < 0 else 'rose'} by {abs(drift):.0%} over this "
            "log, so the exchanger was not clean throughout, and R_f would read low; keep to the "
            "clean part with --since and --until"
        )
    return _data(rows, {signal: units[signal] for signal in chosen}), remarks


def _data(rows: list[_Row], inputs: dict[str, Unit]) -> Data:
    x = np.array([[unit.from_si(row[name]) for name, unit in inputs.items()] for row in rows])
    y, times = np.array([[row["k"]] for row in rows]), np.array([row["time"] for row in rows])
    units = {name: unit.name for name, unit in inputs.items()} | {"k": "W/m2K"}
    return Data(list(inputs), ["k"], x, y, times, units)


def _effects(rows: list[_Row], inputs: dict[str, Unit]) -> dict[str, float]:
    """The share by which K moves across the range of each input and of time, the rest held."""
    if len(rows) < _LEAST_ROWS_FOR_EFFECTS or rows[0]["time"] == rows[-1]["time"]:
        return {}
    since_first = Unit("s", "duration", 1.0, rows[0]["time"])
    data = _data(rows, inputs | {"time": since_first}).thinned()
    torch.manual_seed(0)
    model = Model(PERCEPTRON, 10, [column.logarithmic for column in data.inputs], [True])
    model.fit(data.x, data.y, 300, 1e-4)
    effects = {}
    for name, own, values in zip(
        data.input_names, np.eye(len(data.input_names), dtype=bool), data.x.T, strict=True
    ):
        ends = np.percentile(values, [1, 99])
        low, high = (model.predict(np.where(own, end, data.x)) for end in ends)
        effects[name] = float(np.median(high / low) - 1)
    return effects


def _input_units(exchanger: Exchanger) -> dict[str, Unit]:
    signals, celsius = exchanger.signals.configured(), parse_unit("degC", "temperature")
    flows = {f"{side}_flow": flow_unit(exchanger, side) for side in exchanger.sides}
    inlets = {name: signals[name].unit if name in signals else celsius for name in _INLETS}
    return {name: unit for name, unit in flows.items() if unit} | inlets


def _good_rows(
    site: Site, name: str, path: Path, period: tuple[float, float]
) -> tuple[list[_Row], list[str]]:
    # A model that is in place already must have no say in its successor.
    clean = site.exchangers[name].clean.model_copy(update={"model": None})
    exchanger = site.exchangers[name].model_copy(update={"clean": clean})
    site = site.model_copy(update={"exchangers": {name: exchanger}})
    log, balance = read_log(site, [path]), HeatBalance(exchanger)
    rows, reasons = [], Counter[str]()
    for result in replay(site, log, None):
        if not isinstance(result, Result) or result.time < period[0]:
            continue
        if result.time > period[1]:
            break
        solution = balance.solve(result.readings)
        if result.has_sound_k and result.k_f and isinstance(solution, Solution):
            rows.append({**solution.values, "k": result.k_f, "time": result.time})
        else:
            reasons[result.reasons[0] if result.reasons else result.quality] += 1
    causes = ", ".join(f"{reason} × {count:,}" for reason, count in reasons.most_common(5))
    if not rows:
        fix = f"{causes}; `foulwatch replay` shows each" if reasons else "check --since and --until"
        raise InputError(f"{path}: no result is good in that period ({fix})")
    left_out = [f"left out {reasons.total():,} results that are not good: {causes}"]
    return rows, log.summary.remarks() + left_out * bool(reasons)
