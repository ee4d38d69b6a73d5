"""The heat balance: one set of readings in, K or the reason why there is none out.

1. What the plant measures becomes the six signals: two flows and four temperatures (derivation).
2. Readings of a stopped exchanger, or impossible ones, are refused.
3. One signal that is missing or distrusted is inferred from the other side's duty.
4. K = duty / (A·F·LMTD), and again after the least change to the readings that closes the balance.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from foulwatch.records import BALANCE_SIGNALS
from foulwatch.site.exchanger import Exchanger
from foulwatch.site.signal import Accuracy
from foulwatch.thermal.derivation import Basis, steps_of
from foulwatch.thermal.exchange import MeanDifference, mean_and_slopes, mean_difference_of
from foulwatch.thermal.stream import LARGEST_LOAD, State, Stream, stream_of

# A reading's error is taken as spread evenly over its band (GUM, 4.3.7).
_SIGMA_PER_BAND = 1 / math.sqrt(3)
_UNRESOLVED = 0.3  # relative standard deviation of K at which it says nothing of fouling
_REVERSED = 0.02  # design flows backwards: more than a meter's usual zero error
_CLEAR_SHARE = 0.05  # of the inlets' span: more change than a stagnant side's thermometers show
_CLEAR_RESOLUTIONS = 3  # and this many times what they can resolve
_LEAST_PULL, _MOST_PULL = 0.2, 5.0  # factors on K, beyond which a linearisation means nothing
_EXACT = Accuracy()
_MEASURED = Basis()  # shared, and never changed
_POSITION = {name: position for position, name in enumerate(BALANCE_SIGNALS)}


@dataclass(slots=True)
class Refusal:
    reasons: list[str]
    duties: dict[str, float] = field(default_factory=dict)

    @property
    def imbalance(self) -> float | None:
        return _imbalance(self.duties)


@dataclass(slots=True)
class Solution:
    values: dict[str, float]  # the readings, with the exchanger's own six, derived or inferred
    inferred: str | None  # the one of the six that comes from the other side's duty
    duties: dict[str, float]  # W, for each side whose signals were all read
    duty: float  # their mean, or the trusted side's
    k: float  # duty / (A·F·LMTD)
    k_reconciled: float  # K after the least change to the readings that closes the balance
    k_sigma: float  # its relative standard deviation, from the stated accuracies
    imbalance_sigma: float
    hot_load: float
    cold_load: float
    rates: tuple[float, float] | None = None  # the hot and the cold heat capacity rate, W/K
    basis: Basis = field(default_factory=Basis)
    failed: tuple[str, ...] = ()  # signals of the site file that it had to do without
    imbalance: float | None = field(init=False)
    misfit: float | None = field(init=False)  # the same, unless it is a distrusted meter's

    def __post_init__(self) -> None:
        self.imbalance = _imbalance(self.duties)
        self.misfit = None if self.inferred else self.imbalance

    @property
    def assumed(self) -> tuple[str, ...]:
        """What stands in for a measurement, such as `constant_flow:cold_flow`."""
        return self.basis.assumed

    @property
    def is_least(self) -> bool:
        """Whether an unknown share goes round a bypass, so that the true K may be any higher."""
        return self.basis.is_least


def _imbalance(duties: Mapping[str, float]) -> float | None:
    if len(duties) < 2:
        return None
    hot, cold = duties["hot"], duties["cold"]
    mean = (hot + cold) / 2.0
    return (hot - cold) / mean if mean > 1e-9 else None


class HeatBalance:
    def __init__(self, exchanger: Exchanger) -> None:
        self.exchanger = exchanger
        self.hot, self.cold = both = stream_of(exchanger, "hot"), stream_of(exchanger, "cold")
        self.streams = [stream for stream in both if not stream.changes_phase]
        self.needed = exchanger.balance_signals
        # Sides that can give a duty, metered steam among them, and those whose duty counts.
        self.metered = [stream for stream in both if stream.is_metered]
        self.trusted = [stream for stream in self.metered if stream.flow in self.needed]
        self._spares, self._checked = len(self.trusted) - 1, len(self.metered) == 2
        self._trusts_all = self.trusted == self.metered
        self._saturated = next((stream for stream in both if stream.changes_phase), None)
        self._steps = steps_of(exchanger, *both)
        self._accuracy = {name: s.accuracy for name, s in exchanger.signals.configured().items()}
        for s in both:
            self._accuracy |= {s.flow: s.flow_accuracy, s.inlet: s.inlet_accuracy}
        spoilt = exchanger.spoilt_by_bypass
        self._sources = {n: () if n == spoilt else exchanger.sources(n) for n in BALANCE_SIGNALS}
        # F·LMTD is the arrangement's mean difference times a factor that the site file may fix.
        self.plain_mean: MeanDifference = mean_difference_of(
            exchanger.arrangement, exchanger.shells
        )
        self.corrected_area = exchanger.area * (exchanger.f_factor or 1.0)

    def band(self, name: str, reading: float) -> float:
        return self._accuracy.get(name, _EXACT).band(reading)

    def rates(self, values: Mapping[str, float]) -> tuple[float, float]:
        """The hot and the cold heat capacity rate, W/K."""
        return self.hot.capacity_in(values), self.cold.capacity_in(values)

    def derive(self, readings: Mapping[str, float]) -> tuple[dict[str, float], Basis]:
        """The finite readings, with as many of the exchanger's own six as follow from them."""
        values = dict(readings)
        if not math.isfinite(sum(values.values())):
            values = {name: value for name, value in values.items() if math.isfinite(value)}
        if not self._steps:
            return values, _MEASURED
        basis = Basis()
        for step in self._steps:
            step(values, basis)
        return values, basis

    def idle(self, values: Mapping[str, float]) -> str | None:
        """Why these readings show the exchanger out of operation, if they do."""
        return self._idle(self.derive(values)[0] if self._steps else values)

    def solve(self, readings: Mapping[str, float], usual: float = 0.0) -> Solution | Refusal:
        """Never raises. An inferred signal is given the value that leaves the `usual` imbalance,
        so that the other instruments' bias does not move K when one of them drops out."""
        values, basis = self.derive(readings)
        return self._solve(values, basis, usual)

    def vary(self, solution: Solution, changes: Mapping[str, float]) -> Solution | Refusal:
        """The solution again, on the same basis, with other values for some of the six."""
        values = {n: solution.values[n] for n in self.needed if n != solution.inferred}
        return self._solve(values | dict(changes), solution.basis, 0.0)

    def _solve(self, values: dict[str, float], basis: Basis, usual: float) -> Solution | Refusal:
        hot, cold = self.hot.sound_state(values), self.cold.sound_state(values)
        if hot and cold and self._trusts_all:  # nothing to refuse, and nothing to infer
            if self._checked:
                duties = {"hot": hot[4], "cold": cold[4]}
                duty, excess = (hot[4] + cold[4]) / 2.0, hot[4] - cold[4]
            else:
                duty, excess = hot[4] + cold[4], 0.0
                duties = {self.metered[0].side: duty}
            outcome = self._reconcile(values, basis, hot, cold, None, duties, duty, excess)
            return Refusal([outcome], duties) if isinstance(outcome, str) else outcome

        if idle := self._idle(values):
            return Refusal([idle])
        if impossible := self._impossible(values, hot, cold):
            return Refusal([f"out_of_range:{self._named(name, ())[0]}" for name in impossible])
        missing = [name for name in self.needed if name not in values]
        beyond_inference = self._saturated and self._saturated.inlet in missing
        if len(missing) > self._spares or beyond_inference or not basis.area_share:
            return Refusal(self._missing(missing, values, basis))
        duties = {}
        for stream, state in (self.hot, hot), (self.cold, cold):
            if stream.is_read(values):
                duties[stream.side] = state[4] if state else stream.duty(values)
        lost = missing[0] if missing else None
        outcome = self._complete(values, basis, hot, cold, duties, lost, usual)
        if isinstance(outcome, str):
            failed = [name for name in missing if self._sources[name] or not self._steps]
            return Refusal([outcome, *self._missing(failed, values, basis)], duties)
        if lost and self._sources[lost] and not outcome.failed:
            outcome.failed = self._named(lost, values)
        return outcome

    def _named(self, name: str, values: Mapping[str, float] | tuple[()]) -> tuple[str, ...]:
        """One of the six as the site file knows it: by those of its sources that were not read."""
        sources = self._sources[name] or (name,)
        return tuple(source for source in sources if source not in values) or sources[-1:]

    def _missing(self, names: list[str], values: dict[str, float], basis: Basis) -> list[str]:
        """Blames a transmitter that failed, and not what could not be worked out without it."""
        if self._steps and names:
            sources = (source for name in names for source in self._sources[name])
            names = [*basis.failed, *(n for n in sources if n not in values)] or names
        return [f"missing:{name}" for name in dict.fromkeys(names)]

    def _idle(self, values: Mapping[str, float]) -> str | None:
        for stream in self.metered if self._trusts_all else self._telling_stops(values):
            if (flow := values.get(stream.flow)) is not None:
                load = stream.load_at(flow, values)
                if load <= stream.least_load:
                    backwards = load < -max(stream.least_load, _REVERSED)
                    name = self._named(stream.flow, ())[0]
                    return f"reversed_flow:{name}" if backwards else "stopped"
        return None

    def _telling_stops(self, values: Mapping[str, float]) -> list[Stream]:
        """A distrusted meter's zero is no stop, while the trusted side shows heat passing."""
        (stream,) = self.trusted
        if not all(map(values.__contains__, self.needed)):
            return self.metered
        if stream.changes_phase:
            return self.trusted
        span = values["hot_in"] - values["cold_in"]
        least = max(_CLEAR_SHARE * span, _CLEAR_RESOLUTIONS * stream.resolution)
        return self.trusted if stream.change(values) > least else self.metered

    def _impossible(
        self, values: Mapping[str, float], hot: State | None, cold: State | None
    ) -> list[str]:
        unsound = [stream for stream, state in ((self.hot, hot), (self.cold, cold)) if not state]
        names = []
        for stream in unsound:
            for name in (stream.inlet,) if stream.changes_phase else (stream.inlet, stream.outlet):
                if name in values and not stream.fluid.covers(values[name]):
                    names.append(name)
        for stream in () if names else unsound:
            flow = values.get(stream.flow)
            if flow and stream in self.trusted and stream.load_at(flow, values) > LARGEST_LOAD:
                names.append(stream.flow)
        return names

    def _complete(
        self,
        values: dict[str, float],
        basis: Basis,
        hot: State | None,
        cold: State | None,
        duties: dict[str, float],
        missing: str | None,
        usual: float,
    ) -> Solution | str:
        """Infers the signal that is missing or distrusted, if the measured duty is a real one."""
        measured = [stream for stream in self.trusted if stream.side in duties]
        if reason := _no_duty(values, measured):
            return reason
        inferred, duty, excess = missing, duties[measured[0].side], 0.0
        if len(measured) == 2:
            duty, excess = (duty + duties["cold"]) / 2.0, duty - duties["cold"]
        if duty <= 0:
            return "reversed_temperatures"
        if len(measured) < len(self.metered):
            other, hot, cold = (
                (self.cold, hot, None) if measured[0] is self.hot else (self.hot, None, cold)
            )
            inferred = missing or other.flow
            if missing:
                excess = duty * usual / (1.0 - other.sign * usual / 2.0)
            if reason := _infer(other, inferred, values, duty + other.sign * excess):
                return reason
            duty += other.sign * excess / 2.0
        hot, cold = hot or self.hot.state(values), cold or self.cold.state(values)
        return self._reconcile(values, basis, hot, cold, inferred, duties, duty, excess)

    def _reconcile(
        self,
        values: dict[str, float],
        basis: Basis,
        hot_state: State,
        cold_state: State,
        inferred: str | None,
        duties: dict[str, float],
        duty: float,
        excess: float,
    ) -> Solution | str:
        """Weighted least squares, linearised, with "hot duty = cold duty" as the constraint.

        With one constraint, ln K moves by the relative imbalance times `pull`, their covariance
        over the imbalance's variance (Narasimhan and Jordache, Data Reconciliation, chapter 3).
        """
        hot, cold = self.hot, self.cold
        hot_flow, hot_in, hot_out, hot_rate, hot_duty, hot_load = hot_state
        cold_flow, cold_in, cold_out, cold_rate, cold_duty, cold_load = cold_state
        found = mean_and_slopes(self.plain_mean, hot_in, hot_out, cold_in, cold_out)
        if found is None:
            return "temperature_cross"
        mean, by_hot_in, by_hot_out, by_cold_in, by_cold_out = found

        # The six are numbered as in BALANCE_SIGNALS. q: the slope of (hot − cold duty) / duty.
        q0, q2, q3, q5 = hot_duty / hot_flow, -hot_rate, -cold_duty / cold_flow, -cold_rate
        if self._saturated is hot:  # one temperature stands for both ends
            values["hot_out"], by_hot_in, by_hot_out, q2 = hot_in, by_hot_in + by_hot_out, 0.0, 0.0
        elif self._saturated is cold:
            values["cold_out"], by_cold_in, by_cold_out = cold_in, by_cold_in + by_cold_out, 0.0
            q5 = 0.0
        q0, q2, q3, q5 = q0 / duty, q2 / duty, q3 / duty, q5 / duty
        q1, q4 = -q2, -q5
        # k: the slope of ln K, with each measured duty's share in the mean.
        share = 0.5 if self._checked else 1.0
        k0, k1, k2 = share * q0, share * q1 - by_hot_in / mean, share * q2 - by_hot_out / mean
        k3, k4, k5 = -share * q3, -share * q4 - by_cold_in / mean, -share * q5 - by_cold_out / mean
        # e: the half-width of each reading's band.
        e0, e3 = hot.flow_accuracy.band(hot_flow), cold.flow_accuracy.band(cold_flow)
        e1, e2 = hot.inlet_accuracy.band(hot_in), hot.outlet_accuracy.absolute
        e4, e5 = cold.inlet_accuracy.absolute, cold.outlet_accuracy.absolute
        if doubt := basis.doubt:
            e0, e2 = e0 + doubt.get("hot_flow", 0.0), e2 + doubt.get("hot_out", 0.0)
            e3, e5 = e3 + doubt.get("cold_flow", 0.0), e5 + doubt.get("cold_out", 0.0)

        usual_pull = scatter = 0.0
        if self._checked:
            w0, w1, w2 = q0 * e0 * e0, q1 * e1 * e1, q2 * e2 * e2
            w3, w4, w5 = q3 * e3 * e3, q4 * e4 * e4, q5 * e5 * e5
            if scatter := w0 * q0 + w1 * q1 + w2 * q2 + w3 * q3 + w4 * q4 + w5 * q5:
                usual_pull = (w0 * k0 + w1 * k1 + w2 * k2 + w3 * k3 + w4 * k4 + w5 * k5) / scatter
        pull = usual_pull
        if inferred:  # that reading takes up the whole imbalance
            at = _POSITION[inferred]
            pull = (k0, k1, k2, k3, k4, k5)[at] / (q0, q1, q2, q3, q4, q5)[at]
        sigma = _SIGMA_PER_BAND * math.hypot(
            e0 * (k0 - pull * q0), e1 * (k1 - pull * q1), e2 * (k2 - pull * q2),
            e3 * (k3 - pull * q3), e4 * (k4 - pull * q4), e5 * (k5 - pull * q5),
        )  # fmt: skip
        if not sigma < _UNRESOLVED:
            return "low_resolution"
        # An inferred reading's `excess` is the usual imbalance, shared out as it was before.
        factor = 1.0 - (usual_pull if scatter else pull) * excess / duty
        if not _LEAST_PULL < factor < _MOST_PULL:
            factor = _MOST_PULL if factor > 1 else _LEAST_PULL
        k = duty / (self.corrected_area * basis.area_share * mean)
        return Solution(
            values, inferred, duties, duty, k, k * factor, sigma,
            _SIGMA_PER_BAND * math.sqrt(scatter), hot_load, cold_load / basis.area_share,
            (hot_rate, cold_rate), basis, basis.failed,
        )  # fmt: skip


def _no_duty(values: Mapping[str, float], measured: list[Stream]) -> str | None:
    """Why the thermometers of these sides show no heat passing, if they do not."""
    reason: str | None = "small_temperature_change"
    for stream in measured:
        change = math.inf if stream.changes_phase else stream.change(values)
        if change < -stream.resolution:
            return "reversed_temperatures"
        if change >= stream.resolution:
            reason = None
    return reason


def _infer(stream: Stream, name: str, values: dict[str, float], duty: float) -> str | None:
    """Puts the inferred reading among the values, or says why there is none."""
    if name == stream.flow and (reason := _no_duty(values, [stream])):
        return reason
    value = stream.infer(name, values, duty)
    if value is None:
        return "imbalance"
    values[name] = value
    stopped = stream.load(values[stream.flow], values[stream.inlet]) <= stream.least_load
    return "stopped" if stopped else None
