"""The reference data set: hourly points between one cycle's measurements, varied at random."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from foulwatch.errors import InputError
from foulwatch.inference.coefficient import describe_raw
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
_DRAWS = 20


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


class Point(NamedTuple):
    readings: dict[str, float]
    features: dict[str, float]  # the FFNN's, where a distrusted flow is the inferred one
    k_f_balance: float  # calculated from the varied readings
    k_f: float  # the "actual" one
    k_ratio: float
    hours_left: float


def reference_points(measured: Measured, rng: Generator) -> list[Point]:
    exchanger = measured.exchanger
    given = {key: getattr(exchanger.clean, key) for key in ("k", "hot_share", "flow_exponent")}
    law = CleanLaw(**{key: value for key, value in given.items() if value is not None})
    balance = HeatBalance(exchanger)
    hours = measured.hours[0] + np.arange(math.ceil(measured.limit_h - measured.hours[0]))
    between = [np.interp(hours, measured.hours, measured.signals[name]) for name in SIGNALS]
    points = []
    for hour, *values in np.column_stack([hours, *between]).tolist():
        # Where an approach is close, a draw may cross the temperatures.
        for _ in range(_DRAWS):
            readings = _varied(dict(zip(SIGNALS, values, strict=True)), rng)
            if isinstance(solution := balance.solve(readings), Solution):
                actual = solution.k * (1 + _ACTUAL_OFF_BY * rng.uniform(-1, 1))
                ratio = solution.k * law.resistance(solution.hot_load, solution.cold_load)
                features, left_h = describe_raw(solution.values, hour), measured.limit_h - hour
                points.append(Point(readings, features, solution.k, actual, ratio, left_h))
                break
    if len(points) < _FEWEST_POINTS:
        raise InputError(
            f"{measured.name} gives {len(points)} hourly points, and the reference recipe needs "
            f"{_FEWEST_POINTS}; use the default recipe for a cycle this short"
        )
    return points


def _varied(signals: dict[str, float], rng: Generator) -> dict[str, float]:
    """Of temperatures, differences are varied: 5 % of a reading exceeds a stream's whole rise."""

    def vary(value: float) -> float:
        return value * (1 + _VARIED_BY * rng.uniform(-1, 1))

    varied = {name: vary(signals[name]) for name in ("hot_flow", "cold_flow", "cold_dp")}
    middle = (signals["hot_in"] + signals["cold_in"]) / 2
    for inlet, outlet in (("hot_in", "hot_out"), ("cold_in", "cold_out")):
        varied[inlet] = middle + vary(signals[inlet] - middle)
        varied[outlet] = varied[inlet] + vary(signals[outlet] - signals[inlet])
    return varied
