"""The reference data set: hourly points between one cycle's measurements, varied at random."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from foulwatch.errors import InputError
from foulwatch.inference.cycle import Array
from foulwatch.records import BALANCE_SIGNALS, Result, Sample
from foulwatch.replay import replay
from foulwatch.site import Site
from foulwatch.site.exchanger import Exchanger
from foulwatch.thermal.balance import HeatBalance, Solution
from foulwatch.thermal.baseline import CleanLaw
from foulwatch_export.evaluation.cycles import is_settled, logged_cycles

SIGNALS = (*BALANCE_SIGNALS, "cold_dp")
_VARIED_BY, _ACTUAL_OFF_BY = 0.05, 0.12
_FEWEST_POINTS = 40


class Measured(NamedTuple):
    """One cycle up to its limit, in SI."""

    name: str
    exchanger: Exchanger
    hours: Sequence[float]
    signals: Mapping[str, Sequence[float]]
    limit_h: float


def measured_cycle(site: Site, name: str, log: Iterable[tuple[str, Sample]]) -> Measured:
    """The log's last cycle that reached the limit."""
    exchanger = site.exchangers[name]
    if absent := set(SIGNALS) - exchanger.signals.configured().keys():
        raise InputError(f"the reference networks read {min(absent)}; add it to {name}'s signals")
    if exchanger.clean.k is None:
        raise InputError(f"the reference networks give K_f over the clean K; give {name} `clean.k`")
    results = [record for record in replay(site, log, None) if isinstance(record, Result)]
    for cycle in reversed(logged_cycles(results)):
        whole = [r for r in cycle.results if is_settled(r) and r.readings.keys() >= set(SIGNALS)]
        if cycle.limit_h and whole:
            signals = {signal: [r.readings[signal] for r in whole] for signal in SIGNALS}
            hours = [result.operating_h for result in whole]
            return Measured(cycle.name, exchanger, hours, signals, cycle.limit_h)
    raise InputError(
        "no cycle of the log reaches the limit with every signal read; give a longer log, or "
        "leave out SITE and LOG to train on the sugar mill's published cycle"
    )


def reference_table(measured: Measured, rng: Generator) -> dict[str, Array]:
    """`k_f_balance` is calculated from the varied inputs, and `k_f` is the "actual" one."""
    hours: Array = measured.hours[0] + np.arange(
        math.ceil(measured.limit_h - measured.hours[0]), dtype=float
    )
    between: dict[str, Array] = {
        name: np.interp(hours, measured.hours, measured.signals[name]) for name in SIGNALS
    }
    table: dict[str, Array] = {"operating_h": hours, **_varied(between, rng)}
    table["k_f_balance"], table["k_ratio"] = _calculated(measured.exchanger, table)
    table["k_f"] = table["k_f_balance"] * (1 + _ACTUAL_OFF_BY * rng.uniform(-1, 1, hours.size))
    table["hours_left"] = measured.limit_h - hours
    solved = np.isfinite(table["k_ratio"])
    if solved.sum() < _FEWEST_POINTS:
        raise InputError(
            f"{measured.name} gives {solved.sum()} hourly points, and the reference recipe needs "
            f"{_FEWEST_POINTS}; use the default recipe for a cycle this short"
        )
    return {name: column[solved] for name, column in table.items()}


def _varied(signals: dict[str, Array], rng: Generator) -> dict[str, Array]:
    """Of temperatures, differences are varied: 5 % of a reading exceeds a stream's whole rise."""

    def vary(values: Array) -> Array:
        return values * (1 + _VARIED_BY * rng.uniform(-1, 1, values.size))

    varied = {name: vary(signals[name]) for name in ("hot_flow", "cold_flow", "cold_dp")}
    middle = (signals["hot_in"] + signals["cold_in"]) / 2
    varied["hot_in"] = middle + vary(signals["hot_in"] - middle)
    varied["cold_in"] = middle - vary(middle - signals["cold_in"])
    varied["hot_drop"] = vary(signals["hot_in"] - signals["hot_out"])
    varied["cold_rise"] = vary(signals["cold_out"] - signals["cold_in"])
    varied["hot_out"] = varied["hot_in"] - varied["hot_drop"]
    varied["cold_out"] = varied["cold_in"] + varied["cold_rise"]
    return varied


def _calculated(exchanger: Exchanger, table: dict[str, Array]) -> tuple[Array, Array]:
    """K_f and K_R; NaN where the varied readings have no solution."""
    given = {key: getattr(exchanger.clean, key) for key in ("k", "hot_share", "flow_exponent")}
    law = CleanLaw(**{key: value for key, value in given.items() if value is not None})
    balance = HeatBalance(exchanger)
    k_f, k_ratio = np.full((2, table["operating_h"].size), math.nan)
    for row in range(k_f.size):
        solution = balance.solve({name: float(table[name][row]) for name in BALANCE_SIGNALS})
        if isinstance(solution, Solution):
            k_f[row] = solution.k
            k_ratio[row] = solution.k * law.resistance(solution.hot_load, solution.cold_load)
    return k_f, k_ratio
