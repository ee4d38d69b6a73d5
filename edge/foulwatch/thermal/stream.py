"""One side of an exchanger: from its three readings to a duty, and back."""

import math
from collections.abc import Mapping

from foulwatch.site.exchanger import Exchanger
from foulwatch.thermal.fluids import fluid


class Stream:
    """Flows are in the meter's own SI unit. A volume flow is taken at the inlet temperature."""

    def __init__(self, exchanger: Exchanger, side: str) -> None:
        spec = exchanger.sides[side]
        self.side = side
        self.flow, self.inlet, self.outlet = f"{side}_flow", f"{side}_in", f"{side}_out"
        self.changes_phase = spec.changes_phase
        self.fluid = fluid(spec.fluid)
        self.sign = 1.0 if side == "hot" else -1.0
        design, meter = spec.design_flow, getattr(exchanger.signals, self.flow)
        self._design = design.si if design else 1.0
        self._design_by_volume = design is not None and design.unit.kind == "volume flow"
        self._by_volume = meter.unit.kind == "volume flow" if meter else self._design_by_volume
        self._last_capacity = (0.0, 0.0, 0.0), 0.0  # one result asks for the same several times

    def change(self, values: Mapping[str, float]) -> float:
        """The hot side's fall or the cold side's rise, K."""
        return self.sign * (values[self.inlet] - values[self.outlet])

    def mass_flow(self, flow: float, inlet: float) -> float:
        return flow * self.fluid.density(inlet) if self._by_volume else flow

    def capacity(self, flow: float, inlet: float, outlet: float) -> float:
        """Mass flow times mean specific heat, W/K."""
        asked, capacity = self._last_capacity
        if asked == (flow, inlet, outlet):
            return capacity
        cp = self.fluid.cp
        mean_cp = cp((inlet + outlet) / 2)
        if abs(inlet - outlet) > 30:
            mean_cp = (cp(inlet) + 4 * mean_cp + cp(outlet)) / 6
        capacity = self.mass_flow(flow, inlet) * mean_cp
        self._last_capacity = (flow, inlet, outlet), capacity
        return capacity

    def capacity_in(self, values: Mapping[str, float]) -> float:
        if self.changes_phase:
            return math.inf
        return self.capacity(values[self.flow], values[self.inlet], values[self.outlet])

    def duty(self, values: Mapping[str, float]) -> float:
        return self.capacity_in(values) * self.change(values)

    def load(self, flow: float, inlet: float) -> float:
        """The flow over the design flow."""
        if self._by_volume == self._design_by_volume:
            return flow / self._design
        density = self.fluid.density(inlet)
        return (flow * density if self._by_volume else flow / density) / self._design

    def load_in(self, values: Mapping[str, float]) -> float:
        return 1.0 if self.changes_phase else self.load(values[self.flow], values[self.inlet])

    def infer(self, name: str, values: Mapping[str, float], duty: float) -> float | None:
        """The reading `name` that gives this duty with the other two; None if there is none."""
        if name == self.flow:
            per_flow = self.capacity(1.0, values[self.inlet], values[self.outlet])
            change = self.change(values)
            return duty / (per_flow * change) if change > 0 else None
        known = values[self.outlet if name == self.inlet else self.inlet]
        direction = self.sign if name == self.inlet else -self.sign
        guess = known
        for _ in range(30):  # the properties depend on the answer
            inlet, outlet = (guess, known) if name == self.inlet else (known, guess)
            last = guess
            guess = known + direction * duty / self.capacity(values[self.flow], inlet, outlet)
            if not self.fluid.covers(guess):
                return None
            if abs(guess - last) < 1e-4:
                return guess
        return None
