"""The heat balance run forwards: from K, the flows and the inlets to the duty, and back to K."""

import math
from typing import NamedTuple

from foulwatch.errors import InputError
from foulwatch.site.exchanger import Exchanger
from foulwatch.thermal.balance import HeatBalance, Solution
from foulwatch.thermal.baseline import CleanLaw
from foulwatch.thermal.exchange import effectiveness


class Service(NamedTuple):
    """What the plant asks of the exchanger, whatever its state."""

    least_rate: float  # the smaller heat capacity rate, W/K
    ratio: float  # of that to the larger; 0 where a side changes phase
    span: float  # between the inlets, K

    @classmethod
    def of(cls, hot_rate: float, cold_rate: float, span: float) -> "Service":
        if hot_rate < cold_rate:
            return cls(hot_rate, hot_rate / cold_rate, span)
        return cls(cold_rate, cold_rate / hot_rate, span)

    def duty(self, exchanger: Exchanger, k: float) -> float:
        """W, by the effectiveness-NTU method."""
        least_rate, ratio, span = self
        ntu = k * exchanger.area * (exchanger.f_factor or 1.0) / least_rate
        share = effectiveness(exchanger.arrangement, ntu, ratio, exchanger.shells)
        return share * least_rate * span


def law_through(exchanger: Exchanger, now: Solution, k_0: float) -> CleanLaw:
    """The site file's flow law, scaled to give `k_0` at these flows."""
    given = exchanger.clean.model_dump(include={"hot_share", "flow_exponent"}, exclude_none=True)
    return CleanLaw(k_0 * CleanLaw(1.0, **given).resistance(now.hot_load, now.cold_load), **given)


def service_of(balance: HeatBalance, solution: Solution) -> Service:
    values, at_work = solution.values, solution.basis.area_share
    hot, cold = solution.rates or balance.rates(values)
    # With part of the surface at work, this scaling gives its NTU and its duty on the whole area.
    span = (values["hot_in"] - values["cold_in"]) * at_work
    return Service.of(hot / at_work, cold / at_work, span)


def least_k(exchanger: Exchanger) -> dict[str, float]:
    """For each limit on an outlet or on the duty, the least K that meets it at design conditions.

    Those are the design flows and inlets, with any bypass shut. Raises InputError for a limit that
    no K could meet.
    """
    wanted = exchanger.limit.model_dump(include={"hot_out", "cold_out", "duty"}, exclude_none=True)
    found = {key: _k_to_meet(HeatBalance(exchanger), key, value) for key, value in wanted.items()}
    for key, k in found.items():
        if not 0 < k < math.inf:
            raise InputError(
                f"limit.{key}: no exchanger of this arrangement reaches it with the design flows "
                "and inlets; correct the limit, or design_flow and design_in"
            )
    return found


def _k_to_meet(balance: HeatBalance, key: str, wanted: float) -> float:
    values = {}
    for stream in balance.hot, balance.cold:
        inlet = values[stream.inlet] = values[stream.outlet] = stream.design_in or math.nan
        if not stream.fluid.covers(inlet):
            return math.inf
        values[stream.flow] = 1.0 if stream.changes_phase else 1 / stream.load(1.0, inlet)
    duty = wanted
    if key != "duty":
        stream = balance.hot if key == "hot_out" else balance.cold
        duty = stream.duty(values | {key: wanted})
    for stream in balance.streams:
        outlet = stream.infer(stream.outlet, values, duty)
        if outlet is None:
            return math.inf
        values[stream.outlet] = outlet
    mean = balance.plain_mean(*(values[n] for n in ("hot_in", "hot_out", "cold_in", "cold_out")))
    return duty / (balance.corrected_area * mean) if mean else math.inf


def r_f_limits(exchanger: Exchanger, k_0: float, design_k_0: float) -> dict[str, float]:
    """Each limit on heat transfer as a fouling resistance, m²·K/W; pressure drops are left out.

    `k_0` is the clean coefficient now, and `design_k_0` at design conditions. A limit that even the
    clean exchanger misses comes out negative.
    """
    limit = exchanger.limit
    found = {key: 1 / k - 1 / design_k_0 for key, k in least_k(exchanger).items()}
    if limit.r_f is not None:
        found["r_f"] = limit.r_f
    if limit.k_ratio is not None:
        found["k_ratio"] = (1 / limit.k_ratio - 1) / k_0
    return found


def lagged(old: float, new: float, kept: float) -> float:
    """One step of a first-order lag, which keeps this share of its old value.

    It is taken in logs, as an outlet is nearly straight in the log of a flow.
    """
    return new * math.pow(old / new, kept) if min(old, new) > 0 else new + kept * (old - new)
