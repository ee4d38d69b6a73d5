"""What fouling costs, and when a cleaning pays best.

Heat that the exchanger does not pass is bought elsewhere: the shortfall while it runs, and the
whole clean duty while it is down. The average cost of a cycle that ends at age T is

    (cleaning + price · (clean duty · downtime + heat lost until T)) / (T + downtime)
"""

from collections.abc import Callable
from dataclasses import dataclass

from foulwatch.monitor.growth import Growth
from foulwatch.site.exchanger import Exchanger
from foulwatch.thermal.rating import Service

_STEPS = 48
_FARTHEST = 8.0  # times the hours watched


def cheapest_wait(
    age_h: float, spent: float, downtime_h: float, rate: Callable[[float], float], horizon_h: float
) -> float | None:
    """Hours until the cleaning that gives the lowest average cost; None if it is still falling.

    `spent` is what the cycle would have cost were it ended now, and `rate(hours)` what an hour's
    running costs that far ahead.
    """
    last, last_rate = 0.0, rate(0.0)
    last_excess = last_rate * (age_h + downtime_h) - spent
    best, least = 0.0, spent / (age_h + downtime_h)
    for step in range(1, _STEPS + 1):
        hours = horizon_h * (step / _STEPS) ** 2
        now_rate = rate(hours)
        spent += (hours - last) * (last_rate + now_rate) / 2
        length = age_h + hours + downtime_h
        # The average is at its lowest where an hour more costs just the average.
        excess = now_rate * length - spent
        if last_excess < 0 <= excess and (best == 0 or spent / length < least):
            best = last + (hours - last) * last_excess / (last_excess - excess)
            least = min(least, spent / length)
        last, last_rate, last_excess = hours, now_rate, excess
    return None if last_excess < 0 and spent / length <= least else best


@dataclass(slots=True)
class Ledger:
    """One cycle's lost heat, and the mean service in which it was lost."""

    joules: float = 0.0
    lost: float | None = None  # W, when last measured; noise may take it below zero
    hours: float = 0.0  # over which the means are taken
    service: Service = Service(1.0, 0.0, 0.0)  # noqa: RUF009 (a tuple)
    clean_resistance: float = 0.0
    cheapest_at_h: float | None = None

    def measure(self, lost: float, service: Service, k_0: float, hours: float) -> None:
        self.lost = lost
        self.hours += hours
        share = hours / self.hours if self.hours else 1.0
        a, b, c = self.service
        x, y, z = service
        self.service = Service(a + share * (x - a), b + share * (y - b), c + share * (z - c))
        self.clean_resistance += share * (1 / k_0 - self.clean_resistance)

    def plan(
        self, exchanger: Exchanger, age_h: float, watched_h: float, r_f: float, growth: Growth
    ) -> None:
        """Find the cheapest time to clean, were the deposit to go on as it has."""
        cost, self.cheapest_at_h = exchanger.cost, None
        if not cost or not cost.cleaning or not self.clean_resistance or age_h <= 0:
            return
        price, downtime_h = 3600 * cost.energy_price.amount, cost.downtime / 3600
        clean = self.service.duty(exchanger, 1 / self.clean_resistance)

        def rate(hours: float) -> float:
            resistance = self.clean_resistance + max(r_f + growth.gain(hours), 0.0)
            return price * (clean - self.service.duty(exchanger, 1 / resistance))

        spent = cost.cleaning.amount + price * (clean * downtime_h + max(self.joules, 0) / 3600)
        wait = cheapest_wait(age_h, spent, downtime_h, rate, _FARTHEST * watched_h)
        self.cheapest_at_h = None if wait is None else age_h + wait
