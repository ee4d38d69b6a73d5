"""One side of an exchanger: from its three readings to a duty, and back."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from foulwatch.site.exchanger import Exchanger
from foulwatch.site.signal import Accuracy
from foulwatch.site.units import Quantity, Unit
from foulwatch.thermal import steam
from foulwatch.thermal.fluids import ZERO_CELSIUS, Property, fluid

ROOM_TEMPERATURE = 293.15
LARGEST_LOAD = 30.0  # design flows; a meter that reads more is broken
_SIMPSON_ABOVE = 30.0  # K of change; under it, cp at the middle is within 0.05 % of the mean
_STATED_FLOW = Accuracy(relative=0.1)  # a pump's duty point against its data sheet
_STEAM_DOUBT = 0.03  # of the latent heat: wetness, superheat after the valve, cooled condensate
_MOST_STEAM = 1e3  # kg/s: more than a power station's boiler makes

State = tuple[float, float, float, float, float, float]
"""A side's flow, inlet, outlet, heat capacity rate (W/K), duty and load."""


@dataclass(frozen=True, slots=True)
class _ByPressure(Accuracy):
    """A pressure transmitter's accuracy, seen in the saturation temperature."""

    def band(self, reading: float) -> float:
        pressure = steam.saturation_pressure(min(max(reading, 274.0), 600.0))
        lowest = max(pressure - Accuracy.band(self, pressure), steam.LOWEST_PRESSURE)
        return steam.saturation_temperature(pressure) - steam.saturation_temperature(lowest)


def _accuracy(exchanger: Exchanger, name: str) -> Accuracy:
    """That of one of the six, by where it comes from. One that is inferred adds no error."""
    sources = exchanger.sources(name)
    if not sources:
        return _STATED_FLOW if exchanger.has(name) else Accuracy()
    stated: Accuracy = getattr(exchanger.signals, sources[0]).accuracy
    if sources[0] == "hot_pressure":
        return _ByPressure(stated.absolute, stated.relative)
    if name == "hot_flow" and exchanger.hot.fluid.name == "steam":
        return Accuracy(stated.absolute, stated.relative + _STEAM_DOUBT)
    return stated


class Stream:
    """Flows are in the SI unit of the side's meter, or with no meter in that of its design flow.

    A volume flow is taken at the inlet temperature, and a standard volume at its own.
    """

    def __init__(self, exchanger: Exchanger, side: str) -> None:
        spec = exchanger.sides[side]
        self.side = side
        self.flow, self.inlet, self.outlet = f"{side}_flow", f"{side}_in", f"{side}_out"
        self.changes_phase = spec.changes_phase
        self.is_metered = True  # whether it has a duty of its own
        self.fluid = fluid(spec.fluid)
        self.sign = 1.0 if side == "hot" else -1.0
        self.design_in, self.design_out = spec.design_in, spec.design_out
        self.flow_accuracy = _accuracy(exchanger, self.flow)
        self.inlet_accuracy = _accuracy(exchanger, self.inlet)
        self.outlet_accuracy = _accuracy(exchanger, self.outlet)
        # The least change of temperature, K, that the two thermometers can tell from none.
        self.resolution = self.inlet_accuracy.band(0) + self.outlet_accuracy.band(0)
        self.least_load = max(exchanger.stopped_below, 1e-6)
        self._coldest = self.fluid.lowest_celsius + ZERO_CELSIUS
        self._hottest = self.fluid.highest_celsius + ZERO_CELSIUS
        self._cp, self._standard_density = self.fluid.cp, spec.fluid.standard_density

        design, signals = spec.design_flow, exchanger.signals
        self._design = design.si if design else 1.0
        self._design_mass = self._mass = self._mass_per(design.unit if design else None)
        meter = getattr(signals, self.flow) or getattr(signals, f"{side}_total")
        if meter and meter.unit.kind != "energy":
            self._mass = self._mass_per(meter.unit, meter.volume_at)
        self._like_design = self._mass is self._design_mass

    def _mass_per(self, unit: Unit | None, standard_at: float | None = None) -> Property:
        """Kilograms in one SI unit of this kind, against the inlet temperature."""
        if unit is None or unit.kind not in ("volume flow", "volume"):
            return _one
        if standard_at := standard_at or unit.standard_at:
            density = self._standard_density or self.fluid.density(standard_at)
            return lambda _: density
        return self.fluid.density

    def converted(self, flow: Quantity, inlet: float) -> float:
        """A flow in any unit, as this side's meter would read it."""
        return flow.si * self._mass_per(flow.unit)(inlet) / self._mass(inlet)

    def change(self, values: Mapping[str, float]) -> float:
        """The hot side's fall or the cold side's rise, K."""
        return self.sign * (values[self.inlet] - values[self.outlet])

    def mass_flow(self, flow: float, inlet: float) -> float:
        return flow * self._mass(inlet)

    def capacity(self, flow: float, inlet: float, outlet: float) -> float:
        """Mass flow times mean specific heat, W/K."""
        cp = self._cp
        mean_cp = cp((inlet + outlet) / 2.0)
        if abs(inlet - outlet) > _SIMPSON_ABOVE:
            mean_cp = (cp(inlet) + 4.0 * mean_cp + cp(outlet)) / 6.0
        return flow * self._mass(inlet) * mean_cp

    def capacity_in(self, values: Mapping[str, float]) -> float:
        if self.changes_phase:
            return math.inf
        return self.capacity(values[self.flow], values[self.inlet], values[self.outlet])

    def duty(self, values: Mapping[str, float]) -> float:
        return self.capacity_in(values) * self.change(values)

    def load(self, flow: float, inlet: float) -> float:
        """The flow over the design flow."""
        if self._like_design:
            return flow / self._design
        return flow * self._mass(inlet) / (self._design * self._design_mass(inlet))

    def inlet_or_room(self, values: Mapping[str, float]) -> float:
        """A temperature for the density, even where the inlet is not read."""
        inlet = values.get(self.inlet, ROOM_TEMPERATURE)
        return inlet if self._coldest < inlet <= self._hottest else ROOM_TEMPERATURE

    def load_at(self, flow: float, values: Mapping[str, float]) -> float:
        """The load, among readings that may be incomplete or impossible."""
        if self._like_design:
            return flow / self._design
        return self.load(flow, self.inlet_or_room(values))

    def is_read(self, values: Mapping[str, float]) -> bool:
        """Whether the readings hold all that this side's duty needs."""
        return self.flow in values and self.inlet in values and self.outlet in values

    def state(self, values: Mapping[str, float]) -> State:
        flow, inlet, outlet = values[self.flow], values[self.inlet], values[self.outlet]
        rate = self.capacity(flow, inlet, outlet)
        duty = rate * self.sign * (inlet - outlet)
        return flow, inlet, outlet, rate, duty, self.load(flow, inlet)

    def sound_state(self, values: Mapping[str, float]) -> State | None:
        """The state, if all is read, within range and clearly at work: the usual case."""
        try:
            flow, inlet, outlet = values[self.flow], values[self.inlet], values[self.outlet]
        except KeyError:
            return None
        coldest, hottest, change = self._coldest, self._hottest, self.sign * (inlet - outlet)
        if coldest < inlet < hottest and coldest < outlet < hottest and change > self.resolution:
            load = self.load(flow, inlet)
            if self.least_load < load <= LARGEST_LOAD:
                rate = self.capacity(flow, inlet, outlet)
                return flow, inlet, outlet, rate, rate * change, load
        return None

    def infer(self, name: str, values: Mapping[str, float], duty: float) -> float | None:
        """The reading `name` that gives this duty with the other two; None if there is none."""
        if name == self.flow:
            per_flow = self.capacity(1.0, values[self.inlet], values[self.outlet])
            change = self.change(values)
            return duty / (per_flow * change) if change > 0 else None
        known, flow = values[self.outlet if name == self.inlet else self.inlet], values[self.flow]
        direction = self.sign if name == self.inlet else -self.sign
        guess = known
        for _ in range(30):  # the properties depend on the answer
            inlet, outlet = (guess, known) if name == self.inlet else (known, guess)
            last = guess
            guess = known + direction * duty / self.capacity(flow, inlet, outlet)
            if not self._coldest < guess <= self._hottest:
                return None
            if abs(guess - last) < 1e-4:
                return guess
        return None


def _one(_: float) -> float:
    return 1.0


class Saturated(Stream):
    """A side that condenses or boils at one temperature. Only metered steam gives a duty."""

    def __init__(self, exchanger: Exchanger, side: str) -> None:
        super().__init__(exchanger, side)
        spec = exchanger.sides[side]
        self.is_metered = spec.fluid.name == "steam" and exchanger.has(self.flow)
        self.outlet_accuracy = Accuracy()
        self._has_design, self._like_design = spec.design_flow is not None, False
        if spec.design_pressure is not None:
            self.design_in = steam.saturation_temperature(spec.design_pressure)
        self.design_out = self.design_in

    def duty(self, values: Mapping[str, float]) -> float:
        return values[self.flow] * steam.latent_heat(values[self.inlet])

    def load(self, flow: float, inlet: float) -> float:
        """Only to tell a stop or a broken meter: a condensing film does not follow the flow."""
        if self._has_design:
            return super().load(flow, inlet)
        return math.inf if flow > _MOST_STEAM else float(flow > 0)

    def is_read(self, values: Mapping[str, float]) -> bool:
        return self.is_metered and self.flow in values and self.inlet in values

    def state(self, values: Mapping[str, float]) -> State:
        saturation = values[self.inlet]
        if self.is_metered:
            return values[self.flow], saturation, saturation, math.inf, self.duty(values), 1.0
        return 1.0, saturation, saturation, math.inf, 0.0, 1.0

    def sound_state(self, values: Mapping[str, float]) -> State | None:
        saturation = values.get(self.inlet, math.nan)
        load = self.load(values.get(self.flow, 0.0), saturation) if self.is_metered else 1.0
        if self._coldest < saturation < self._hottest and self.least_load < load <= LARGEST_LOAD:
            return self.state(values)
        return None

    def infer(self, name: str, values: Mapping[str, float], duty: float) -> float | None:
        return duty / steam.latent_heat(values[self.inlet]) if name == self.flow else None


def stream_of(exchanger: Exchanger, side: str) -> Stream:
    return (Saturated if exchanger.sides[side].changes_phase else Stream)(exchanger, side)
