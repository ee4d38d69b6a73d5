"""The heat balance run forwards: from K, the flows and the inlets to the duty."""

from typing import NamedTuple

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
        least = min(hot_rate, cold_rate)
        return cls(least, least / max(hot_rate, cold_rate), span)

    def duty(self, exchanger: Exchanger, k: float) -> float:
        ntu = k * exchanger.area * (exchanger.f_factor or 1.0) / self.least_rate
        return effectiveness(exchanger.arrangement, ntu, self.ratio) * self.least_rate * self.span


def law_through(exchanger: Exchanger, now: Solution, k_0: float) -> CleanLaw:
    """The site file's flow law, scaled to give `k_0` at these flows."""
    given = exchanger.clean.model_dump(include={"hot_share", "flow_exponent"}, exclude_none=True)
    return CleanLaw(k_0 * CleanLaw(1.0, **given).resistance(now.hot_load, now.cold_load), **given)


def service_of(balance: HeatBalance, solution: Solution) -> Service:
    values = solution.values
    hot, cold = balance.hot.capacity_in(values), balance.cold.capacity_in(values)
    return Service.of(hot, cold, values["hot_in"] - values["cold_in"])
