"""One exchanger at one moment: its readings, its heat balance, and what seems miswired."""

from dataclasses import dataclass

from foulwatch.commissioning.channels import Readings
from foulwatch.commissioning.misfit import Misfit, clean_k
from foulwatch.commissioning.wiring import Advice, advise
from foulwatch.site import Exchanger
from foulwatch.thermal.balance import HeatBalance, Refusal, Solution


@dataclass(frozen=True)
class SpotCheck:
    name: str
    exchanger: Exchanger
    readings: Readings
    balance: HeatBalance
    values: dict[str, float]  # the usable readings as the site file has them, in SI
    outcome: Solution | Refusal
    advice: Advice
    is_out_of_service: bool = False

    @property
    def solution(self) -> Solution | None:
        """The heat balance, unless there is none, it does not close, or signals are miswired."""
        if not isinstance(self.outcome, Solution) or self.advice.sure or self.is_out_of_service:
            return None
        closes = abs(self.outcome.imbalance or 0) <= self.exchanger.max_imbalance
        return self.outcome if closes or self.exchanger.trust != "both" else None

    @property
    def k_0(self) -> float | None:
        return clean_k(self.exchanger, self.solution) if self.solution else None


def spot_check(name: str, exchanger: Exchanger, readings: Readings) -> SpotCheck:
    balance, misfit = HeatBalance(exchanger), Misfit(exchanger, readings)
    values = misfit.values(readings.as_written)
    advice = advise(misfit, readings)
    return SpotCheck(
        name,
        exchanger,
        readings,
        balance,
        values,
        balance.solve(values),
        advice,
        misfit.is_out_of_service,
    )
