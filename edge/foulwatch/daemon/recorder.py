"""The monitors and their store: whatever changes the state goes through here.

The daemon has one. So has a command that changes the state while no daemon runs.
"""

import contextlib
import logging
import math
import time
from collections.abc import Iterable, Mapping
from datetime import datetime

from foulwatch.errors import FoulwatchError, InputError
from foulwatch.inference.bundle import Bundle
from foulwatch.monitor import Monitor
from foulwatch.present import Display, words
from foulwatch.records import Event, Result, Sample, iso_time
from foulwatch.site import Site
from foulwatch.store.rows import Record
from foulwatch.store.store import Store

# A monitor's state on disk is its snapshot plus the results stored since, which are fed to it
# again after a crash. So the snapshot, which is large, is rewritten only after so many seconds or
# so many results.
_SNAPSHOT_SECONDS, _SNAPSHOT_RESULTS = 600.0, 120
_RETRY_SPACING = 5.0
_RECENT_EVENTS = 100  # how far back a repeated note is known
OUTSIDE_ALARMS = ("models_unavailable", "store_failed", "store_corrupt")

_log = logging.getLogger(__name__)


def restore_monitor(site: Site, name: str, models: Bundle | None, state: bytes | None) -> Monitor:
    try:
        return Monitor(site, name, models, state)
    except ValueError as error:
        raise FoulwatchError(
            f"{site.state_dir}: cannot use the saved state of {name}: {error}; run the foulwatch "
            "that wrote it, or start afresh with another state_dir"
        ) from None


def retrace(monitor: Monitor, stored: Record) -> list[Record]:
    """Gives a monitor what lay behind a stored record: the readings, or a user's word."""
    if isinstance(stored, Result):
        if stored.time < (monitor.last_time or -math.inf):  # stamped by a clock that ran behind
            return []
        fed, flushed = monitor.feed(Sample(stored.time, dict(stored.readings))), monitor.flush()
        return [*fed.results, *fed.events, *flushed.results, *flushed.events]
    if (cleaned_at := ordered_cleaning(stored)) is not None:
        with contextlib.suppress(ValueError):  # this monitor knows of a later cleaning
            # Recorded first, so that a withdrawal can hit no other cleaning.
            monitor.record_cleaning(cleaned_at)
            if stored.kind == "cleaning_withdrawn":
                monitor.withdraw_cleaning()
    return []


def ordered_cleaning(record: Record) -> float | None:
    """The time of the cleaning that a user recorded or withdrew, if the record tells of one."""
    match record:
        case (
            Event(kind="cleaning_withdrawn", details={"cleaned_at": when})
            | Event(kind="cleaning", details={"cleaned_at": when, "source": "recorded"})
        ):
            return datetime.fromisoformat(when).timestamp()
    return None


class Recorder:
    def __init__(self, site: Site, store: Store, models: Bundle | None) -> None:
        self.store = store
        self.monitors: dict[str, Monitor] = {}
        self.has_news = False
        self._newest: dict[str, Result] = {}
        self._snapshot_at: dict[str, float] = {}
        self._snapshots_due: set[str] = set()
        self._last_tick: float | None = None
        self._retry_at = 0.0
        self.configure(site, models)

    def configure(self, site: Site, models: Bundle | None) -> None:
        """Takes up a site file. If that fails, the monitors stay as they were."""
        self._display = Display.of(site)
        self.monitors = {name: self._restore(site, name, models) for name in site.exchangers}
        self._resumed, self._interval = set(self.monitors), site.interval
        self._snapshot_spacing = min(_SNAPSHOT_SECONDS, _SNAPSHOT_RESULTS * site.interval)
        self._snapshots_due &= self.monitors.keys()
        self.store.settings, self.store.is_outbox = site.store, site.mqtt is not None

    def _restore(self, site: Site, name: str, models: Bundle | None) -> Monitor:
        if name in self.monitors:
            return restore_monitor(site, name, models, self.monitors[name].snapshot())
        state, last_id = self.store.snapshot(name)
        monitor = restore_monitor(site, name, models, state)
        for stored in self.store.records(name, after=last_id):
            if isinstance(stored, Result):
                self.record(new for new in retrace(monitor, stored) if isinstance(new, Event))
        return monitor

    def feed(self, name: str, sample: Sample) -> None:
        tick = time.monotonic() if sample.monotonic is None else sample.monotonic
        if self._last_tick is None or tick > self._last_tick:
            self.store.uptime += 0 if self._last_tick is None else tick - self._last_tick
            self._last_tick = tick
        results, events = self.monitors[name].feed(sample)
        if results or events:
            self.record((*results, *events))
        if name in self._resumed:
            self._resumed.remove(name)
            # The interval that was open at the last stop is history, not the present state.
            if results and results[-1].time < sample.time - self._interval:
                del self._newest[name]

    def record(self, records: Iterable[Record]) -> None:
        for record in records:
            name = record.exchanger
            self.store.add(record)
            self.has_news = True
            age = self.store.uptime - self._snapshot_at.get(name, -math.inf)
            # Only a result can be retraced, and only on a clock that has kept its pace.
            if (
                isinstance(record, Event)
                or "clock_jump" in record.reasons
                or age >= self._snapshot_spacing
            ):
                self._snapshots_due.add(name)
            if isinstance(record, Event):
                level = logging.WARNING if record.kind == "alarm_raised" else logging.INFO
                _log.log(
                    level, "%s: %s: %s", name, words.event(record.kind), self._display.event(record)
                )
            else:
                self._newest[name] = record

    def replace(self, monitors: Mapping[str, Monitor]) -> None:
        """Swaps in monitors that are saved already, and announces how their alarms differ."""
        for name, monitor in monitors.items():
            old, self.monitors[name] = self.monitors[name], monitor
            now = monitor.last_time or 0.0
            for alarm in OUTSIDE_ALARMS:
                monitor.set_alarm(alarm, old.alarms.get(alarm), now)
            # The old monitor is what subscribers have heard, so it words the change.
            for alarm in sorted(old.alarms.keys() ^ monitor.alarms.keys()):
                self.record(old.set_alarm(alarm, monitor.alarms.get(alarm), now))
        self.save(every_monitor=True)

    def set_alarm(self, alarm: str, message: str | None, now: float) -> None:
        """Raises an alarm on every exchanger, or clears it if there is no message."""
        for monitor in self.monitors.values():
            self.record(monitor.set_alarm(alarm, message, now))

    def clean(self, name: str, when: float | None, note: str = "") -> list[Event]:
        """Records a cleaning, or without a time withdraws the last one.

        The note goes with that event. For a cleaning that is known already it gets an event of
        its own, as a second `cleaning` would be counted.
        """
        monitor = self.monitor(name)
        try:
            events = monitor.withdraw_cleaning() if when is None else monitor.record_cleaning(when)
        except ValueError as error:
            raise InputError(f"{name}: {error}") from None
        if note and events:
            next(e for e in events if e.kind.startswith("cleaning")).details["note"] = note
        elif note and when is not None:
            events = self._late_note(name, when, note)
        self.record(events)
        return events

    def _late_note(self, name: str, when: float, note: str) -> list[Event]:
        details = {"cleaned_at": iso_time(when), "note": note}
        for told in self.store.recent_events(name, _RECENT_EVENTS):
            if isinstance(told, Event) and details.items() <= told.details.items():
                return []
        message = f"A note was added to the cleaning at {iso_time(round(when))}."
        now = max(when, self.monitors[name].last_time or when)
        return [Event(now, name, "note", message, details)]

    def monitor(self, name: str) -> Monitor:
        if name not in self.monitors:
            raise FoulwatchError(
                f"the running daemon has no exchanger {name!r}; have it reload the site file"
            )
        return self.monitors[name]

    def save(self, *, every_monitor: bool = False) -> bool:
        """Commits, and returns whether it reached the disk."""
        if every_monitor:
            self._snapshots_due |= self.monitors.keys()
        saved = self.store.commit({n: self.monitors[n].snapshot() for n in self._snapshots_due})
        if saved:
            self._snapshot_at |= dict.fromkeys(self._snapshots_due, self.store.uptime)
            self._snapshots_due.clear()
        self._retry_at = 0.0 if saved else time.monotonic() + _RETRY_SPACING
        return saved

    def release(self) -> list[Result]:
        """Stores the news and opens it to the sinks. Returns each exchanger's newest result."""
        if self._snapshots_due or not self.store.defer():
            if time.monotonic() >= self._retry_at:
                self.save()
            self.store.release()
        newest, self._newest, self.has_news = list(self._newest.values()), {}, False
        return newest
