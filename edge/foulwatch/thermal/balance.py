"""The heat balance: one set of readings in, K or the reason why there is none out."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from foulwatch.site.exchanger import Exchanger
from foulwatch.site.signal import Accuracy
from foulwatch.thermal.exchange import mean_difference
from foulwatch.thermal.stream import Stream

# A reading's error is taken as spread evenly over its band.
_SIGMA_PER_BAND = 1 / math.sqrt(3)
_EXACT = Accuracy()
_UNRESOLVED = 0.3
_LARGEST_LOAD = 30.0
_ROOM_TEMPERATURE = 293.15


@dataclass(slots=True)
class Refusal:
    reasons: list[str]
    duties: dict[str, float] = field(default_factory=dict)

    @property
    def imbalance(self) -> float | None:
        return _imbalance(self.duties)


@dataclass(slots=True)
class Solution:
    values: dict[str, float]  # the readings that were used, and the inferred one
    inferred: str | None
    duties: dict[str, float]  # W, for each side whose three signals were read
    duty: float  # their mean, or the trusted side's
    k: float  # duty / (A·F·LMTD)
    k_reconciled: float  # K after the least change to the readings that closes the balance
    k_sigma: float  # its relative standard deviation, from the stated accuracies
    imbalance_sigma: float
    hot_load: float
    cold_load: float
    imbalance: float | None = field(init=False)
    misfit: float | None = field(init=False)  # the same, unless it is a distrusted meter's

    def __post_init__(self) -> None:
        self.imbalance = _imbalance(self.duties)
        self.misfit = None if self.inferred else self.imbalance


def _imbalance(duties: Mapping[str, float]) -> float | None:
    if len(duties) < 2:
        return None
    mean = (duties["hot"] + duties["cold"]) / 2
    return (duties["hot"] - duties["cold"]) / mean if mean > 1e-9 else None


class HeatBalance:
    def __init__(self, exchanger: Exchanger) -> None:
        self.exchanger = exchanger
        self.hot, self.cold = Stream(exchanger, "hot"), Stream(exchanger, "cold")
        self.streams = [stream for stream in (self.hot, self.cold) if not stream.changes_phase]
        self.needed = exchanger.needed_signals
        self.trusted = [stream for stream in self.streams if stream.flow in self.needed]
        self._spares = len(self.trusted) - 1
        self._accuracy = {name: s.accuracy for name, s in exchanger.signals.configured().items()}
        # Taken out of the site file's model, whose attributes are slow to read.
        self._arrangement, self._f_factor = exchanger.arrangement, exchanger.f_factor or 1.0
        self._least_load = max(exchanger.stopped_below, 1e-6)
        self._resolution = {s: self.band(s.inlet, 0) + self.band(s.outlet, 0) for s in self.streams}

    def band(self, name: str, reading: float) -> float:
        return self._accuracy.get(name, _EXACT).band(reading)

    def mean_difference(
        self, hot_in: float, hot_out: float, cold_in: float, cold_out: float
    ) -> float | None:
        """F·LMTD of this exchanger, K."""
        mean = mean_difference(self._arrangement, hot_in, hot_out, cold_in, cold_out)
        return None if mean is None else mean * self._f_factor

    def idle(self, values: Mapping[str, float]) -> str | None:
        """Why these readings show the exchanger out of operation, if they do."""
        least, exchanging = self._least_load, self._exchanging(values)
        for stream in self.streams:
            if stream.flow not in values or (exchanging and stream not in self.trusted):
                continue
            inlet = values.get(stream.inlet, _ROOM_TEMPERATURE)
            inlet = inlet if stream.fluid.covers(inlet) else _ROOM_TEMPERATURE
            load = stream.load(values[stream.flow], inlet)
            if load <= least:
                return f"reversed_flow:{stream.flow}" if load < -max(least, 0.02) else "stopped"
        return None

    def solve(self, readings: Mapping[str, float], usual: float = 0.0) -> Solution | Refusal:
        """Never raises. An inferred signal is given the value that leaves the `usual` imbalance,
        so that the other instruments' bias does not move K when one of them drops out."""
        values = {name: value for name, value in readings.items() if math.isfinite(value)}
        if idle := self.idle(values):
            return Refusal([idle])
        if impossible := self._impossible(values):
            return Refusal([f"out_of_range:{name}" for name in impossible])
        duties = {
            stream.side: stream.duty(values)
            for stream in self.streams
            if stream.flow in values and stream.inlet in values and stream.outlet in values
        }
        missing = [name for name in self.needed if name not in values]
        if len(missing) > self._spares:
            return Refusal([f"missing:{name}" for name in missing])
        outcome = self._solve(values, duties, missing[0] if missing else None, usual)
        if isinstance(outcome, str):
            return Refusal([outcome, *(f"missing:{name}" for name in missing)], duties)
        return outcome

    def _solve(
        self, values: dict[str, float], duties: dict[str, float], missing: str | None, usual: float
    ) -> Solution | str:
        measured = [stream for stream in self.trusted if stream.side in duties]
        if reason := self._no_duty(values, measured):
            return reason
        duty = sum(duties[stream.side] for stream in measured) / len(measured)
        if duty <= 0:
            return "reversed_temperatures"
        inferred, excess = missing, 0.0
        if len(measured) == 2:
            excess = duties["hot"] - duties["cold"]
        elif len(self.streams) == 2:
            other = self.cold if measured[0] is self.hot else self.hot
            inferred = missing or other.flow
            excess = duty * usual / (1 + measured[0].sign * usual / 2) if missing else 0.0
            if reason := self._infer(other, inferred, values, duty + other.sign * excess):
                return reason
            duty += other.sign * excess / 2
        for stream in (self.hot, self.cold):
            if stream.changes_phase:
                values[stream.outlet] = values[stream.inlet]
        return self._reconcile(values, inferred, duties, duty, excess)

    def _exchanging(self, values: Mapping[str, float]) -> bool:
        """Whether the trusted side shows heat passing, whatever the distrusted meter says."""
        stream = self.trusted[0]
        if len(self.trusted) == len(self.streams) or not all(map(values.__contains__, self.needed)):
            return False
        span = values["hot_in"] - values["cold_in"]
        return stream.change(values) > max(0.05 * span, 3 * self._resolution[stream])

    def _impossible(self, values: Mapping[str, float]) -> list[str]:
        names = []
        for stream in (self.hot, self.cold):
            for name in (stream.inlet, stream.outlet):
                if name in values and not stream.fluid.covers(values[name]):
                    names.append(name)
        for stream in [] if names else self.trusted:
            inlet = values.get(stream.inlet, _ROOM_TEMPERATURE)
            if stream.load(values.get(stream.flow, 0.0), inlet) > _LARGEST_LOAD:
                names.append(stream.flow)
        return names

    def _no_duty(self, values: Mapping[str, float], measured: list[Stream]) -> str | None:
        changes = [stream.change(values) / self._resolution[stream] for stream in measured]
        if min(changes) < -1:
            return "reversed_temperatures"
        return "small_temperature_change" if max(changes) < 1 else None

    def _infer(
        self, stream: Stream, name: str, values: dict[str, float], duty: float
    ) -> str | None:
        if name == stream.flow and (reason := self._no_duty(values, [stream])):
            return reason
        value = stream.infer(name, values, duty)
        if value is None:
            return "imbalance"
        values[name] = value
        return "stopped" if stream.load_in(values) <= self._least_load else None

    def _reconcile(
        self,
        values: dict[str, float],
        inferred: str | None,
        duties: dict[str, float],
        duty: float,
        excess: float,
    ) -> Solution | str:
        """Weighted least squares, linearised, with "hot duty = cold duty" as the constraint."""
        mean, mean_slopes = self._mean_and_slopes(values)
        if mean is None:
            return "temperature_cross"
        # Per reading: the relative slope of K, and that of the imbalance.
        slopes = {name: (-slope / mean, 0.0) for name, slope in mean_slopes.items()}
        share, is_checked = 1 / len(self.streams), len(self.streams) == 2
        for stream in self.streams:
            flow, inlet, outlet = values[stream.flow], values[stream.inlet], values[stream.outlet]
            by_inlet = stream.sign * stream.capacity(flow, inlet, outlet) / duty
            by_flow, sign = by_inlet * (inlet - outlet) / flow, stream.sign if is_checked else 0.0
            slopes[stream.flow] = share * by_flow, sign * by_flow
            slopes[stream.inlet] = slopes[stream.inlet][0] + share * by_inlet, sign * by_inlet
            slopes[stream.outlet] = slopes[stream.outlet][0] - share * by_inlet, -sign * by_inlet
        errors, covariance, scatter = [], 0.0, 0.0
        for name, (of_k, of_imbalance) in slopes.items():
            error = self.band(name, values[name]) * _SIGMA_PER_BAND
            in_k, in_imbalance = error * of_k, error * of_imbalance
            errors.append((in_k, in_imbalance))
            covariance += in_k * in_imbalance
            scatter += in_imbalance * in_imbalance
        usual_pull = covariance / scatter if scatter else 0.0
        pull = slopes[inferred][0] / slopes[inferred][1] if inferred else usual_pull
        sigma = math.hypot(*[in_k - pull * in_imbalance for in_k, in_imbalance in errors])
        if not sigma < _UNRESOLVED:
            return "low_resolution"
        if inferred and excess and scatter:  # as the usual imbalance was shared out before
            pull = usual_pull
        k = duty / (self.exchanger.area * mean)
        reconciled = k * min(max(1 - pull * excess / duty, 0.2), 5.0)
        hot_load, cold_load = self.hot.load_in(values), self.cold.load_in(values)
        return Solution(
            values, inferred, duties, duty, k, reconciled, sigma, math.sqrt(scatter), hot_load,
            cold_load,
        )  # fmt: skip

    def _mean_and_slopes(
        self, values: Mapping[str, float]
    ) -> tuple[float | None, dict[str, float]]:
        hot_in, hot_out = values["hot_in"], values["hot_out"]
        cold_in, cold_out = values["cold_in"], values["cold_out"]
        span = hot_in - cold_in
        mean = self.mean_difference(hot_in, hot_out, cold_in, cold_out) if span > 1e-6 else None
        if mean is None:
            return None, {}
        # Steps towards less heat exchanged can never reach a cross.
        step = 1e-4 * mean
        warmer = self.mean_difference(hot_in, hot_out + step, cold_in, cold_out)
        cooler = self.mean_difference(hot_in, hot_out, cold_in, cold_out - step)
        if warmer is None or cooler is None:
            return None, {}
        by_hot_out, by_cold_out = (warmer - mean) / step, (mean - cooler) / step
        # The mean scales with the differences and ignores a common shift: that gives the inlets.
        rest = by_hot_out * (hot_out - cold_in) + by_cold_out * (cold_out - cold_in)
        by_hot_in = (mean - rest) / span
        slopes = {
            "hot_in": by_hot_in,
            "hot_out": by_hot_out,
            "cold_in": -by_hot_in - by_hot_out - by_cold_out,
            "cold_out": by_cold_out,
        }
        for stream in (self.hot, self.cold):
            if stream.changes_phase:
                slopes[stream.inlet] += slopes.pop(stream.outlet)
        return mean, slopes
