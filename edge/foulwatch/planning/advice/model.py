"""The exchanger as it stands, fitted to its latest results, and run at other flows."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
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
    area_share: float
    hot_out: float
    cold_out: float
    duty: float
    k_ratio: float
    pumping_by_side: Mapping[str, float]  # hydraulic power, W
    is_possible: bool  # both outlets are within their fluid's range

    @property
    def pumping(self) -> float:
        return sum(self.pumping_by_side.values())

    @property
    def kirpichev(self) -> float:
        return self.duty / self.pumping


class Model:
    """Fitted to the `steady` solutions, under the inlets of the last of them, which is `result`'s.

    `design_dp` gives a side's pressure drop at its design flow, in place of the measured one.
    """

    def __init__(
        self,
        balance: HeatBalance,
        result: Result,
        steady: Sequence[Solution],
        law: CleanLaw | None,
        design_dp: Mapping[str, float],
    ) -> None:
        self.exchanger, self.balance, self.result = balance.exchanger, balance, result
        self.now = now = steady[-1]
        self.law = law or law_through(self.exchanger, now, result.k_0 or now.k)
        self.r_f = median(
            1 / s.k_reconciled - self.law.resistance(s.hot_load, s.cold_load) for s in steady
        )
        # An exchanger that beats its data sheet has better films, not a deposit.
        self._films = 1 + min(self.r_f, 0.0) / self.law.resistance(now.hot_load, now.cold_load)
        self._deposit = max(self.r_f, 0.0)
        self._gains = {"hot": 1.0, "cold": 1.0, "duty": 1.0}  # what is read over what is modelled
        self.design_dp: dict[str, float] = {}
        self.assumed_dp: list[str] = []
        for stream in balance.streams:
            dp = design_dp.get(stream.side) or _measured_dp(stream.side, steady)
            if dp is None:
                dp = _USUAL_DP[self._density(stream) < _GAS_BELOW]
                self.assumed_dp.append(stream.side)
            self.design_dp[stream.side] = dp

    @classmethod
    def of_results(
        cls,
        exchanger: Exchanger,
        results: Sequence[Result],
        law: CleanLaw | None,
        design_dp: Mapping[str, float],
    ) -> "Model":
        """Fitted to the last steady ones."""
        balance = HeatBalance(exchanger)
        usable = _usable(balance, results)
        return cls(balance, usable[-1][0], [solution for _, solution in usable], law, design_dp)

    def as_read(self, now: Solution) -> "Model":
        """The same surface under other inlets, as the plant's own instruments would show it.

        Their biases part the two duties, and an operator goes by the thermometer as it reads.
        """
        model, fitted, values = copy(self), self.present, self.now.values
        model.now, model._gains = now, self._gains | {"duty": self.now.duty / fitted.duty}
        for s in self.balance.streams:
            change = s.sign * (values[s.inlet] - getattr(fitted, s.outlet))
            model._gains[s.side] = s.change(values) / change
        return model

    def fouled_by(self, r_f: float) -> "Model":
        model = copy(self)
        model._deposit += r_f
        return model

    @property
    def present(self) -> Setting:
        return self.at(self.now.hot_load, self.now.cold_load)

    def design_flow(self, stream: Stream) -> float:
        """In the SI unit of that side's meter."""
        at_work = self.now.basis.area_share if stream.side == "cold" else 1.0  # of the fans
        return at_work / stream.load(1.0, self.now.values[stream.inlet])

    def at(self, hot_load: float, cold_load: float, area_share: float | None = None) -> Setting:
        """With today's inlets and today's deposit. `area_share` is that of the fans that run."""
        values, loads = self.now.values, {"hot": hot_load, "cold": cold_load}
        area_share = area_share or self.now.basis.area_share
        clean = self.law.resistance(hot_load, cold_load)
        k = 1 / (clean * self._films + self._deposit)
        flows = {
            s: loads[s.side] * (area_share if s.side == "cold" else 1) / s.load(1, values[s.inlet])
            for s in self.balance.streams
        }
        outlets = {side: values[f"{side}_out"] for side in loads}
        rates = dict.fromkeys(loads, math.inf)
        for _ in range(2):  # the specific heats follow the outlets
            for s, flow in flows.items():
                rates[s.side] = s.capacity(flow, values[s.inlet], outlets[s.side])
            service = Service.of(rates["hot"], rates["cold"], values["hot_in"] - values["cold_in"])
            duty = service.duty(self.exchanger, k * area_share)
            for s in flows:
                change = self._gains[s.side] * duty / rates[s.side]
                outlets[s.side] = values[s.inlet] - s.sign * change
        pumping = {
            s.side: s.mass_flow(flow, values[s.inlet]) / self._density(s)
            * self.design_dp[s.side] * loads[s.side] ** FRICTION_EXPONENT
            for s, flow in flows.items()
        }  # fmt: skip
        return Setting(
            hot_load, cold_load, area_share, outlets["hot"], outlets["cold"],
            duty * self._gains["duty"], clean * k, pumping,
            all(s.fluid.covers(outlets[s.side]) for s in flows),
        )  # fmt: skip

    def _density(self, stream: Stream) -> float:
        if not self.exchanger.sides[stream.side].fluid.has_density:
            return _USUAL_DENSITY
        return stream.fluid.density(self.now.values[stream.inlet])


def sound_readings(result: Result) -> dict[str, float]:
    """Without those that its reasons name, such as a frozen one."""
    unread = {reason.partition(":")[2] for reason in result.reasons}
    return {name: value for name, value in result.readings.items() if name not in unread}


def _usable(balance: HeatBalance, results: Sequence[Result]) -> list[tuple[Result, Solution]]:
    usable = []
    for result in results:
        if result.k_f is None or "transient" in result.reasons or result.cycle != results[-1].cycle:
            continue
        solution = balance.solve(sound_readings(result))
        if isinstance(solution, Solution) and not solution.is_least:
            usable.append((result, solution))
    if not usable:
        why = f" (the last is {', '.join(results[-1].reasons)})" if results else ""
        raise FoulwatchError(
            f"no recent result has a steady K_f to fit the model to{why}; ask again once the "
            "exchanger runs steadily, or name a log in which it does"
        )
    return usable[-_FITTED:]


def _measured_dp(side: str, steady: Sequence[Solution]) -> float | None:
    drops = [
        dp / getattr(solution, f"{side}_load") ** FRICTION_EXPONENT
        for solution in steady
        if (dp := solution.values.get(f"{side}_dp", 0.0)) > 0
    ]
    return median(drops) if drops else None
