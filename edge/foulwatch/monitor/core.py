"""One exchanger's monitor: samples in, results and events out."""

import contextlib
import zlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from foulwatch.monitor.assessor import Assessor
from foulwatch.monitor.deposit import Change
from foulwatch.monitor.gate import doubt_diagnosed
from foulwatch.monitor.history import CycleRecord
from foulwatch.monitor.intake import Intake
from foulwatch.monitor.pool import Window
from foulwatch.monitor.state import State, dump, load
from foulwatch.records import Event, Result, Sample, iso_time
from foulwatch.site import Site
from foulwatch.site.exchanger import Exchanger
from foulwatch.thermal.balance import HeatBalance

if TYPE_CHECKING:
    from foulwatch.inference.bundle import Bundle


class Output(NamedTuple):
    results: list[Result]
    events: list[Event]


class Monitor:
    """`state` is an earlier snapshot, whose site file may have been another. One that cannot be
    read raises ValueError."""

    def __init__(
        self, site: Site, name: str, models: "Bundle | None" = None, state: bytes | None = None
    ) -> None:
        self.name, self.models = name, models
        self._exchanger = exchanger = site.exchangers[name]
        self._state = State() if state is None else load(state)
        self._balance = HeatBalance(exchanger)
        self._intake = Intake(site, self._balance, self._state.intake)
        self._assessor = Assessor(self._balance, self._state)
        deposit, physics = self._state.deposit, _physics_checksum(exchanger)
        if self._state.physics not in (None, physics):
            deposit.is_rescaled = True
            self._state.insight.restart()
        deposit.baseline.adopt(exchanger)
        self._state.physics = physics

    @property
    def seq(self) -> int:
        return self._state.seq

    @property
    def event_seq(self) -> int:
        return self._state.event_seq

    @property
    def last_time(self) -> float | None:
        return self._state.intake.clock.time

    @property
    def alarms(self) -> Mapping[str, str]:
        """The message of each active alarm, by name."""
        return dict(self._state.alarms.active)

    @property
    def earlier_cycles(self) -> tuple[CycleRecord, ...]:
        """The finished cycles that are remembered, oldest first."""
        return tuple(self._state.deposit.cycles.earlier)

    def snapshot(self) -> bytes:
        return dump(self._state)

    def feed(self, sample: Sample) -> Output:
        return self._close(self._intake.feed(sample))

    def flush(self) -> Output:
        """Gives a result for the samples pooled so far, as at the end of a log."""
        return self._close(self._intake.flush())

    def record_cleaning(self, time: float) -> list[Event]:
        """No event if it is known already. Raises ValueError if it is older than the last."""
        state = self._state
        change = state.deposit.record(time, state.result_time, self._exchanger)
        return self._numbered(self._announced(change, max(time, self.last_time or time)))

    def withdraw_cleaning(self) -> list[Event]:
        """Takes back the last cleaning. Raises ValueError if there is none."""
        change = self._state.deposit.withdraw(self._exchanger)
        return self._numbered(self._announced(change, self.last_time or change.start.time))

    def set_alarm(self, name: str, message: str | None, time: float) -> list[Event]:
        """Raises an alarm for a cause outside the monitor, or clears it if there is no message."""
        return self._numbered(self._state.alarms.set(name, message, time, self.name))

    def _close(self, windows: list[Window]) -> Output:
        output = Output([], [])
        for window in windows:
            output.results.append(self._assess(window, output.events))
        self._numbered(output.events)
        return output

    def _assess(self, window: Window, events: list[Event]) -> Result:
        state, models = self._state, self.models
        reading = state.gate.read(window, self._balance, state.intake.freezes)
        if reading.at_rest and window.majority is window.running:  # flow, but no heat passes
            window.operating_s = 0.0
        events += self._advance(window, reading.at_rest)
        state.seq += 1
        result = Result(window.time, state.seq, self.name, readings=reading.pooled)
        result.models = models.id if models else None
        seen, change = self._assessor.measure(window, reading, result, models)
        events += self._announced(change, result.time)
        events += state.insight.explain(seen, result)
        doubt_diagnosed(result)
        self._assessor.forecast(result, models)
        state.insight.price(seen, result)
        clean = state.deposit.trend.clean
        events += state.alarms.review(result, self._exchanger.lead_time, clean, reading.frozen)
        result.alarms = sorted(state.alarms.active)
        return result

    def _advance(self, window: Window, at_rest: bool) -> list[Event]:
        """Counts the window's hours, and takes up the site file's last cleaning once it is past."""
        state, cycles, events = self._state, self._state.deposit.cycles, []
        declared, operating_s = self._exchanger.last_cleaned, window.operating_s
        if declared is not None and declared != state.last_cleaned and declared <= window.time:
            state.last_cleaned = declared
            with contextlib.suppress(ValueError):  # a later cleaning is known
                change = state.deposit.record(declared, state.result_time, self._exchanger)
                if cycles.number > 1:
                    events = self._announced(change, window.time)
        began = window.time - window.span_s
        if cycles.first_time is None:
            cycles.first_time = began
            cycles.hours = max(began - cycles.start.time, 0.0) / 3600 if cycles.start else 0.0
        if cycles.start and cycles.hours == 0:  # what ran before the cleaning is no part of it
            operating_s = min(operating_s, max(window.time - cycles.start.time, 0.0))
        if at_rest or window.after_gap or window.is_mixed:
            state.deposit.watch.stopped = True
        cycles.hours += operating_s / 3600
        state.result_time = window.time
        return events

    def _announced(self, change: Change | None, time: float) -> list[Event]:
        if change is None:
            return []
        details = {
            "source": change.start.source,
            "cleaned_at": iso_time(change.start.time),
            "cycle": self._state.deposit.cycles.number,
        }
        if change.withdrawn:
            return [Event(time, self.name, "cleaning_withdrawn", change.message, details)]
        events = [Event(time, self.name, "cleaning", change.message, details)]
        if details["cycle"] != 1:
            for alarm in ("clean_due", "clean_soon"):
                events += self._state.alarms.set(alarm, None, time, self.name)
        return events

    def _numbered(self, events: list[Event]) -> list[Event]:
        for event in events:
            self._state.event_seq += 1
            event.seq = self._state.event_seq
        return events


def _physics_checksum(exchanger: Exchanger) -> int:
    clean, signals = exchanger.clean, exchanger.signals.configured()
    keys = (
        [getattr(exchanger, key) for key in ("area", "arrangement", "f_factor", "trust")],
        [(side.fluid, side.design_flow) for side in exchanger.sides.values()],
        [clean.k, clean.hot_share, clean.flow_exponent],
        [(s.unit.name, s.scale, s.offset, s.raw_range, s.range) for s in signals.values()],
    )
    return zlib.crc32(repr(keys).encode())
