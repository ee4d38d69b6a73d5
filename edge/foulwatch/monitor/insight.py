"""Why K_f is what it is, how sure that is, and what it costs."""

import math
from dataclasses import dataclass, field

from foulwatch.monitor.cost import Ledger
from foulwatch.monitor.diagnosis import Diagnostician, wording
from foulwatch.monitor.diagnosis.impossible import Impossible
from foulwatch.monitor.growth import Growth, fit_growth
from foulwatch.monitor.observation import Observation
from foulwatch.records import Event, Result
from foulwatch.thermal.balance import Refusal, Solution
from foulwatch.thermal.bounds import Range, bounds
from foulwatch.thermal.rating import service_of

_FOULED, _CLEAN_AGAIN = 0.15, 0.1  # of the limit
_LASTING, _LASTING_H = 8, 6.0  # results, or operating hours: less may be a swing of the load
_BASELINE_DOUBT = 0.035  # σ of 1/K_0, as a share
_REFIT_AFTER = 0.04  # of the hours watched
_LEAST_REFIT = 8  # results


@dataclass(slots=True)
class Insight:
    """Part of the monitor's saved state. It sees every result, in order."""

    cycle: int = 0
    diagnostician: Diagnostician = field(default_factory=Diagnostician)
    impossible: Impossible = field(default_factory=Impossible)
    fouled: bool = False
    fouled_for: float = 0.0  # share of the time for which a thin deposit must show
    announced: list[str] = field(default_factory=list)  # the faults and suspects of the last event
    announced_fouling: bool = False
    growth: Growth | None = None
    fitted_h: float = 0.0
    fitted_seq: int = 0
    ledger: Ledger = field(default_factory=Ledger)
    last_joules: float = 0.0  # of the cycle before, should its cleaning be withdrawn

    def restart(self) -> None:
        """The site file has changed what the readings mean: that step is no fault."""
        self.diagnostician, self.impossible = Diagnostician(), Impossible()

    def explain(self, seen: Observation, result: Result) -> list[Event]:
        """Fill in the bounds, the control charts, the diagnosis and what it has identified."""
        if result.cycle != self.cycle:
            self._begin_cycle(result)
        _bound(seen, result)
        self.impossible.update(seen, result.time)
        self.diagnostician.add(seen, result)
        self._watch_deposit(seen, result)
        self._name_causes(seen.outcome, result)
        self._fit_growth(seen, result)
        self._size_deposit(seen, result)
        return self._announce(result)

    def price(self, seen: Observation, result: Result) -> None:
        """Fill in the cost fields. Call it after the forecast."""
        exchanger, ledger, solution = seen.balance.exchanger, self.ledger, seen.outcome
        if isinstance(solution, Solution) and result.k_f and result.k_0:
            service = service_of(seen.balance, solution)
            lost = service.duty(exchanger, result.k_0) - service.duty(exchanger, result.k_f)
            result.duty_lost = max(lost, 0.0)
            if seen.settled:
                if ledger.lost is None:  # before the first result, it is taken to have grown evenly
                    ledger.joules += 1800 * lost * max(result.operating_h - seen.elapsed_h, 0.0)
                ledger.measure(lost, service, result.k_0, seen.elapsed_h)
        ledger.joules += 3600 * (ledger.lost or 0.0) * min(seen.elapsed_h, result.operating_h)
        if exchanger.cost is None or ledger.lost is None:
            return
        result.money_lost = max(ledger.joules, 0.0) * exchanger.cost.energy_price.amount
        if self.growth is None or result.r_f_trend is None or result.forecast == "warming_up":
            return
        if result.seq == self.fitted_seq:
            watched_h = result.operating_h - seen.trace.bins[0].operating_h
            ledger.plan(exchanger, result.operating_h, watched_h, result.r_f_trend, self.growth)
        if ledger.cheapest_at_h is not None and exchanger.cost.cleaning:
            result.time_to_cheapest_h = max(ledger.cheapest_at_h - result.operating_h, 0.0)

    def _begin_cycle(self, result: Result) -> None:
        if result.cycle < self.cycle:
            self.ledger.joules += self.last_joules
            self.last_joules = 0.0
        else:
            self.last_joules, self.ledger = self.ledger.joules, Ledger()
        self.diagnostician.begin_cycle()
        self.cycle, self.growth, self.announced_fouling = result.cycle, None, False
        self.fouled, self.fouled_for = False, 0.0

    def _deposit(self, result: Result) -> float | None:
        """The trend, less what a fault adds to it."""
        trend = result.r_f_trend
        if trend is None:
            return None
        for verdict in self.diagnostician.verdicts:
            if verdict.is_blockage and result.blockage:
                trend -= (1 - result.blockage) * (trend + self.ledger.clean_resistance)
            else:
                trend -= verdict.false_r_f
        return trend

    def _watch_deposit(self, seen: Observation, result: Result) -> None:
        """A fault may be in the trend or kept out of it, so both accounts must agree."""
        deposit, trend, limit = self._deposit(result), result.r_f_trend, result.r_f_limit
        if deposit is None or trend is None or not limit:
            self.fouled, self.fouled_for = False, 0.0
        elif self.fouled:
            self.fouled = max(deposit, trend) > _CLEAN_AGAIN * limit
        elif (least := min(deposit, trend)) <= _FOULED * limit:
            self.fouled_for = 0.0
        else:
            if result.k_f is not None and seen.settled:
                self.fouled_for += max(1 / _LASTING, seen.elapsed_h / _LASTING_H)
            self.fouled = self.fouled_for >= 1 or least > 2 * _FOULED * limit

    def _name_causes(self, outcome: Solution | Refusal, result: Result) -> None:
        stuck = self.impossible.suspects
        # A frozen signal is left out of the balance, so one that is still in it does more harm.
        suspects = [] if self.impossible.frozen else list(stuck)
        causes = ["sensor"] if stuck else []
        for verdict in self.diagnostician.verdicts:
            found = verdict.causes()
            causes += [cause for cause in found if cause not in causes]
            if "sensor" in found:
                named = (name.partition(":")[2] for name in verdict.named("sensor"))
                suspects += [name for name in named if name not in suspects]
            loads = verdict.leak_loads
            if isinstance(outcome, Solution):
                loads = outcome.hot_load, outcome.cold_load
            if size := verdict.leak_at(*loads):
                result.leak_flow, result.leak_flow_error = size
            if size := verdict.size("blockage"):
                result.blockage, result.blockage_error = size
        result.forecast_doubt += causes
        result.diagnosis = [*causes, "fouling"] if self.fouled else causes
        result.suspects = suspects + [name for name in stuck if name not in suspects]

    def _fit_growth(self, seen: Observation, result: Result) -> None:
        exchanger, bins = seen.balance.exchanger, seen.trace.bins
        if not (exchanger.deposit or exchanger.cost) or not bins:
            return
        stands_h = _REFIT_AFTER * (result.operating_h - bins[0].operating_h)
        if self.growth is None or (
            not 0 <= result.operating_h - self.fitted_h <= stands_h
            and result.seq - self.fitted_seq >= _LEAST_REFIT
        ):
            self.growth = fit_growth(bins)
            self.fitted_h, self.fitted_seq = result.operating_h, result.seq

    def _size_deposit(self, seen: Observation, result: Result) -> None:
        """No figure is given that rests on a faulty reading, or on a guess at the clean K."""
        spec, solution, r_f = seen.balance.exchanger.deposit, seen.outcome, self._deposit(result)
        if not spec or r_f is None or not result.k_0 or not isinstance(solution, Solution):
            return
        faults = [cause for cause in result.diagnosis if cause != "fouling"]
        if faults and faults[0] != "blockage":
            return
        growth = None if faults else self.growth
        if growth:
            result.thickness_rate = spec.conductivity * growth.rate
            # The instruments' bias scales the rate as it does 1/K.
            bias = 2 * solution.k_sigma * growth.rate
            result.thickness_rate_error = spec.conductivity * math.hypot(growth.rate_error, bias)
        if result.baseline == "assumed":
            return
        total = 1 / solution.k_reconciled
        doubts = solution.k_sigma * total, _BASELINE_DOUBT / result.k_0
        blocked = (result.blockage_error or 0.0) * total
        result.thickness = spec.conductivity * max(r_f, 0.0)
        result.thickness_error = spec.conductivity * math.hypot(2 * math.hypot(*doubts), blocked)
        if spec.dangerous_thickness:
            _time_to_thickness(result, spec.dangerous_thickness - result.thickness)

    def _announce(self, result: Result) -> list[Event]:
        """An event for a new cause or suspect, for a new likeliest cause, and for the all-clear."""
        faults = [cause for cause in result.diagnosis if cause != "fouling"]
        verdicts, told, events = self.diagnostician.verdicts, self.announced, []
        now = [f"first:{faults[0]}", *faults, *result.suspects[:1]] if faults else []
        if (told and not now) or any(word not in told for word in now):
            self.announced = sorted({*told, *now}) if now else []
            patterns = self.diagnostician.patterns
            events.append(wording.fault_event(result, verdicts, patterns, self.impossible))
        if self.fouled and not faults and not self.announced_fouling:
            self.announced_fouling = True
            events.append(wording.fouling_event(result))
        return events


def _time_to_thickness(result: Result, left: float) -> None:
    rate, rate_error = result.thickness_rate or 0.0, result.thickness_rate_error or 0.0
    if left <= 0:
        result.time_to_thickness_h = 0.0
    elif rate > rate_error:
        hours = result.time_to_thickness_h = left / rate
        error = math.hypot(result.thickness_error or 0.0, hours * rate_error)
        result.time_to_thickness_error_h = error / rate


def _bound(seen: Observation, result: Result) -> None:
    solution = seen.outcome
    if result.k_f is None or not isinstance(solution, Solution):
        return
    k, r_f = bounds(seen.balance, solution, seen.law)
    result.k_f_low, result.k_f_high = _around(result.k_f, k)
    if r_f and seen.law and result.r_f is not None and result.k_0:
        shift = 0.0
        if result.baseline == "model":
            shift = seen.law.resistance(solution.hot_load, solution.cold_load) - 1 / result.k_0
        result.r_f_low, result.r_f_high = _around(result.r_f, (r_f[0] + shift, r_f[1] + shift))


def _around(estimate: float, ends: Range) -> tuple[float | None, float | None]:
    low, high = min(ends[0], estimate), max(ends[1], estimate)
    return low if math.isfinite(low) else None, high if math.isfinite(high) else None
