"""From samples to closed windows: valid ranges, time-keeping and pooling."""

from dataclasses import dataclass, field

from foulwatch.monitor.clock import Clock
from foulwatch.monitor.frozen import FreezeWatch
from foulwatch.monitor.pool import Window
from foulwatch.records import Sample
from foulwatch.site import Site
from foulwatch.thermal.balance import HeatBalance

_ANY_READING = (-1e12, 1e12)


@dataclass(slots=True)
class IntakeState:
    clock: Clock = field(default_factory=Clock)
    freezes: FreezeWatch = field(default_factory=FreezeWatch)
    window: Window | None = None


class Intake:
    def __init__(self, site: Site, balance: HeatBalance, state: IntakeState) -> None:
        self._poll, self._interval = site.poll, site.interval
        self._balance = balance
        self._state = state
        self._ranges = {
            name: tuple(map(signal.unit.to_si, signal.valid)) if signal.valid else _ANY_READING
            for name, signal in balance.exchanger.signals.configured().items()
        }
        self._flows = [stream.flow for stream in balance.trusted]

    def feed(self, sample: Sample) -> list[Window]:
        """The windows that this sample closes."""
        state, closed = self._state, []
        elapsed = state.clock.advance(sample)
        # Half a step of slack, so that jitter never moves a sample into another window.
        full = self._interval - min(self._poll, elapsed or self._poll) / 2
        if state.window and state.window.span_s + elapsed >= full:
            closed = self.flush()
        window = self._add(sample, elapsed)
        # A live source's next sample is foreseeable, so its result need not wait for it.
        if sample.monotonic is not None and window.span_s + self._poll >= full:
            closed += self.flush()
        return closed

    def flush(self) -> list[Window]:
        window, self._state.window = self._state.window, None
        return [window] if window else []

    def _add(self, sample: Sample, elapsed: float) -> Window:
        state, clock = self._state, self._state.clock
        window = state.window
        if window is None:
            window = state.window = Window(lead_s=elapsed, after_gap=clock.is_gap(elapsed))
        else:
            window.span_s += elapsed
        window.time = sample.time
        window.clock_jumped |= clock.jumped
        clock.jumped = False
        window.faults.update(sample.faults)
        values = self._valid(sample.values, window.faults)
        running = self._is_running(values)
        window.operating_s += clock.operating(elapsed, running)
        if running:
            state.freezes.see(values)
        (window.running if clock.running else window.idle).add(values)
        return window

    def _valid(self, values: dict[str, float], faults: dict[str, str]) -> dict[str, float]:
        valid = {}
        for name, (low, high) in self._ranges.items():
            value = values.get(name)
            if value is not None and low <= value <= high:
                valid[name] = value
            elif value is not None and value == value:
                faults[name] = "out_of_range"
        return valid

    def _is_running(self, values: dict[str, float]) -> bool | None:
        if self._balance.idle(values):
            return False
        return any(flow in values for flow in self._flows) or None
