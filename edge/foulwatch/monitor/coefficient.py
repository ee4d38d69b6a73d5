"""A result's K_f, K_0 and R_f with their bounds: from the heat balance, corrected by the FFNN.

Nothing else in the monitor reads the bounds or the network's answer. So no network feeds on its
own output, and both are added to the results of a whole batch of samples at once.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from foulwatch.inference import coefficient
from foulwatch.monitor import tuning
from foulwatch.monitor.baseline import Baseline
from foulwatch.monitor.history import Point
from foulwatch.records import Result
from foulwatch.thermal.balance import HeatBalance, Solution
from foulwatch.thermal.baseline import CleanLaw
from foulwatch.thermal.bounds import Range, bounds

if TYPE_CHECKING:
    from foulwatch.inference.network import Network


@dataclass(slots=True)
class Measurement:
    """A result that waits for its bounds and the network, and how things stood at its time."""

    result: Result
    solution: Solution
    point: Point
    baseline: Baseline | None
    context: coefficient.Context


class Coefficient:
    def __init__(self, balance: HeatBalance) -> None:
        self._balance, self._waiting = balance, list[Measurement]()
        # With no clean law in the site file, all that is learned is part of K_0.
        self._takes_misfit = not balance.exchanger.clean.model_fields_set

    def measure(self, measured: Measurement, clean: float) -> None:
        """By the heat balance. `clean` is the baseline's 1/K_0."""
        result, point, baseline = measured.result, measured.point, measured.baseline
        result.duty, result.k_f_source = measured.solution.duty, "balance"
        if baseline:
            result.baseline = "model" if point.model > 0.0 else baseline.status
            result.k_0 = 1.0 / (
                clean * baseline.misfit_factor(point) if self._takes_misfit else clean
            )
        _set_k_f(result, measured.solution.k)
        self._waiting.append(measured)

    def finish(self, network: "Network | None") -> None:
        waiting, self._waiting = self._waiting, []
        if network and (asking := [each for each in waiting if each.baseline]):
            _correct(network, asking)
        for measured in waiting:
            self._bound(measured)

    def _bound(self, measured: Measurement) -> None:
        """The bounds are widened to hold K_f, by the balance and by the network."""
        result, solution, baseline = measured.result, measured.solution, measured.baseline
        law = baseline.law_at(measured.point) if baseline else None
        if baseline and law and self._takes_misfit:
            k = law.k / baseline.misfit_factor(measured.point)
            law = CleanLaw(k, law.hot_share, law.flow_exponent)
        k_range, r_f_range = bounds(self._balance, solution, law)
        result.k_f_low, result.k_f_high = _holding(k_range, solution.k, result.k_f or solution.k)
        if law and r_f_range and result.k_0 and result.r_f is not None:
            clean = 1.0 / result.k_0
            if result.baseline == "model":
                shift = law.resistance(solution.hot_load, solution.cold_load) - clean
                r_f_range = r_f_range[0] + shift, r_f_range[1] + shift
            by_balance = 1.0 / solution.k - clean
            result.r_f_low, result.r_f_high = _holding(r_f_range, by_balance, result.r_f)


def _correct(network: "Network", asking: list[Measurement]) -> None:
    rows = [
        coefficient.features(network, each.solution, each.context, each.result.operating_h)
        for each in asking
    ]
    for each, output in zip(asking, network.run_rows(rows), strict=True):
        result, solution = each.result, each.solution
        if k := output and coefficient.k_f(network, output[0], solution, result.k_0 or 0.0):
            result.k_f_ffnn, gap = k, abs(math.log(k / solution.k_reconciled))
            if gap <= tuning.NETWORK_REACH or gap <= 2.0 * solution.k_sigma:
                result.k_f_source = "ffnn"
                _set_k_f(result, k)


def _set_k_f(result: Result, k_f: float) -> None:
    result.k_f = k_f
    if k_0 := result.k_0:
        result.k_ratio, result.r_f = k_f / k_0, 1.0 / k_f - 1.0 / k_0


def _holding(band: Range, one: float, other: float) -> tuple[float | None, float | None]:
    """The band, widened to hold both values. An infinite end is None."""
    low, high = band
    if not (low <= one <= high and low <= other <= high):
        low, high = min(low, one, other), max(high, one, other)
    return low if math.isfinite(low) else None, high if math.isfinite(high) else None
