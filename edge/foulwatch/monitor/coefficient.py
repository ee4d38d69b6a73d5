"""A result's K_f, K_0 and R_f with their bounds: from the heat balance, corrected by the FFNN.

Nothing else in the monitor reads the network's answer, so no network feeds on its own output,
and the results of a whole batch of samples can go through it at once.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

from foulwatch.inference import coefficient
from foulwatch.monitor import tuning
from foulwatch.monitor.baseline import Baseline
from foulwatch.monitor.history import Point
from foulwatch.records import Result
from foulwatch.thermal.balance import HeatBalance, Solution
from foulwatch.thermal.baseline import CleanLaw
from foulwatch.thermal.bounds import bounds

if TYPE_CHECKING:
    from foulwatch.inference.network import Network


class Question(NamedTuple):
    """A result that waits for the network."""

    result: Result
    solution: Solution
    features: dict[str, float]


def measure(
    result: Result,
    balance: HeatBalance,
    solution: Solution,
    point: Point,
    baseline: Baseline | None,
) -> None:
    law, given = baseline.law_at(point) if baseline else None, balance.exchanger.clean
    if baseline and law and not given.model_fields_set:  # then all that is learned is part of K_0
        law = CleanLaw(law.k / baseline.misfit_factor(point), law.hot_share, law.flow_exponent)
    (low, high), r_f_range = bounds(balance, solution, law)
    result.duty, result.k_f_source = solution.duty, "balance"
    result.k_f_low, result.k_f_high = _finite(low), _finite(high)
    if baseline and law and r_f_range:
        by_law = clean = law.resistance(solution.hot_load, solution.cold_load)
        result.baseline = baseline.status
        if point.model > 0:
            result.baseline, clean = "model", point.model
        low, high = r_f_range
        result.k_0 = 1 / clean
        result.r_f_low, result.r_f_high = (
            _finite(low + by_law - clean),
            _finite(high + by_law - clean),
        )
    _set_k_f(result, solution.k)


def correct(network: "Network", questions: list[Question]) -> None:
    outputs = network.run_rows([question.features for question in questions])
    for (result, solution, _), output in zip(questions, outputs, strict=True):
        k = output and coefficient.k_f(network, output[0], solution, result.k_0 or 0.0)
        if k:
            result.k_f_ffnn = k
            allowed = max(tuning.NETWORK_REACH, 2 * solution.k_sigma)
            if abs(math.log(k / solution.k_reconciled)) <= allowed:
                result.k_f_source = "ffnn"
                _set_k_f(result, k)


def _set_k_f(result: Result, k_f: float) -> None:
    """The bounds are widened to hold it."""
    result.k_f = k_f
    if result.k_f_low is not None and k_f < result.k_f_low:
        result.k_f_low = k_f
    elif result.k_f_high is not None and k_f > result.k_f_high:
        result.k_f_high = k_f
    if result.k_0:
        result.k_ratio, result.r_f = k_f / result.k_0, (r_f := 1 / k_f - 1 / result.k_0)
        if result.r_f_low is not None and r_f < result.r_f_low:
            result.r_f_low = r_f
        elif result.r_f_high is not None and r_f > result.r_f_high:
            result.r_f_high = r_f


def _finite(value: float) -> float | None:
    return value if -math.inf < value < math.inf else None
