"""The exchanger as it stands, fitted to its latest results, and run at other flows."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import median

from foulwatch.errors import FoulwatchError
from foulwatch.records import Result
from foulwatch.site import Exchanger
from foulwatch.thermal.balance import HeatBalance, Solution
from foulwatch.thermal.baseline import FRICTION_EXPONENT, CleanLaw
from foulwatch.thermal.rating import Service, law_through
from foulwatch.thermal.stream import Stream

_FITTED = 20  # results
_USUAL_DP = {True: 250.0, False: 50e3}  # Pa at the design flow, for a gas and for a liquid
_GAS_BELOW = 100.0  # kg/m³
_USUAL_DENSITY = 1000.0


@dataclass(frozen=True, slots=True)
class Setting:
    """A load is a flow over its design value, and 1 for a side that changes phase."""

    hot_load: float
    cold_load: float
    hot_out: float
    cold_out: float
    duty: float
    k_ratio: float
    pumping: float  # hydraulic power, W
    is_possible: bool  # both outlets are within their fluid's range

    @property
    def kirpichev(self) -> float:
        return self.duty / self.pumping


class Model:
    """`design_dp` gives a side's pressure drop at its design flow, in place of the measured one."""

    def __init__(
        self,
        exchanger: Exchanger,
        results: Sequence[Result],
        law: CleanLaw | None,
        design_dp: Mapping[str, float],
    ) -> None:
        self.exchanger, self.balance = exchanger, HeatBalance(exchanger)
        usable = _usable(self.balance, results)
        self.result, self.now = usable[-1]
        self.law = law or law_through(exchanger, self.now, self.result.k_0 or self.now.k)
        self.r_f = median(
            1 / s.k_reconciled - self.law.resistance(s.hot_load, s.cold_load) for _, s in usable
        )
        self.design_dp: dict[str, float] = {}
        self.assumed_dp: list[str] = []
        for stream in self.balance.streams:
            dp = design_dp.get(stream.side) or _measured_dp(stream.side, usable)
            if dp is None:
                dp = _USUAL_DP[self._density(stream) < _GAS_BELOW]
                self.assumed_dp.append(stream.side)
            self.design_dp[stream.side] = dp

    @property
    def present(self) -> Setting:
        return self.at(self.now.hot_load, self.now.cold_load)

    def design_flow(self, stream: Stream) -> float:
        """In the SI unit of that side's meter."""
        at_work = self.now.basis.area_share if stream.side == "cold" else 1.0  # of the fans
        return at_work / stream.load(1.0, self.now.values[stream.inlet])

    def at(self, hot_load: float, cold_load: float) -> Setting:
        """With today's inlets and today's deposit."""
        values, loads = self.now.values, {"hot": hot_load, "cold": cold_load}
        k_ratio, k = self._coefficient(hot_load, cold_load)
        flows = {s: loads[s.side] * self.design_flow(s) for s in self.balance.streams}
        outlets = {side: values[f"{side}_out"] for side in loads}
        rates = dict.fromkeys(loads, math.inf)
        for _ in range(2):  # the specific heats follow the outlets
            for s, flow in flows.items():
                rates[s.side] = s.capacity(flow, values[s.inlet], outlets[s.side])
            service = Service.of(rates["hot"], rates["cold"], values["hot_in"] - values["cold_in"])
            duty = service.duty(self.exchanger, k * self.now.basis.area_share)
            for s in flows:
                outlets[s.side] = values[s.inlet] - s.sign * duty / rates[s.side]
        pumping = sum(
            s.mass_flow(flow, values[s.inlet]) / self._density(s)
            * self.design_dp[s.side] * loads[s.side] ** FRICTION_EXPONENT
            for s, flow in flows.items()
        )  # fmt: skip
        possible = all(s.fluid.covers(outlets[s.side]) for s in flows)
        return Setting(
            hot_load, cold_load, outlets["hot"], outlets["cold"], duty, k_ratio, pumping, possible
        )

    def _coefficient(self, hot_load: float, cold_load: float) -> tuple[float, float]:
        """K_R and K_f. An exchanger that beats its data sheet has better films, not a deposit."""
        clean = self.law.resistance(hot_load, cold_load)
        present = self.law.resistance(self.now.hot_load, self.now.cold_load)
        total = clean + self.r_f * (1.0 if self.r_f > 0 else clean / present)
        return clean / total, 1 / total

    def _density(self, stream: Stream) -> float:
        if not self.exchanger.sides[stream.side].fluid.has_density:
            return _USUAL_DENSITY
        return stream.fluid.density(self.now.values[stream.inlet])


def _usable(balance: HeatBalance, results: Sequence[Result]) -> list[tuple[Result, Solution]]:
    usable = []
    for result in results:
        if result.k_f is None or "transient" in result.reasons or result.cycle != results[-1].cycle:
            continue
        unread = {reason.partition(":")[2] for reason in result.reasons}
        solution = balance.solve({n: x for n, x in result.readings.items() if n not in unread})
        if isinstance(solution, Solution) and not solution.is_least:
            usable.append((result, solution))
    if not usable:
        why = f" (the last is {', '.join(results[-1].reasons)})" if results else ""
        raise FoulwatchError(
            f"no recent result has a steady K_f to fit the model to{why}; ask again once the "
            "exchanger runs steadily, or name a log in which it does"
        )
    return usable[-_FITTED:]


def _measured_dp(side: str, usable: Sequence[tuple[Result, Solution]]) -> float | None:
    drops = [
        dp / getattr(solution, f"{side}_load") ** FRICTION_EXPONENT
        for result, solution in usable
        if (dp := result.readings.get(f"{side}_dp", 0.0)) > 0
    ]
    return median(drops) if drops else None
