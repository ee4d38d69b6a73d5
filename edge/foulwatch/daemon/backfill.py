"""Loads a log into the state, in two steps.

`stage` does the long work in a scratch database and changes nothing. `adopt` takes that over in
one transaction, in whichever process is the writer. Backfilled results are never published: a
subscriber would take last year's alarms for today's.
"""

import bisect
import contextlib
import functools
import heapq
import math
from array import array
from collections.abc import Iterable, Iterator
from time import time as now

from foulwatch.daemon.recorder import Recorder, ordered_cleaning, restore_monitor, retrace
from foulwatch.errors import FoulwatchError, InputError
from foulwatch.inference.bundle import Bundle
from foulwatch.monitor import Monitor
from foulwatch.records import Result, Sample, iso_time
from foulwatch.site import Site
from foulwatch.store import database
from foulwatch.store.folder import StateFolder
from foulwatch.store.reader import TABLES, Reader, Table
from foulwatch.store.rows import Record, Row, sound_records
from foulwatch.store.staging import Outcome, Staging, take_over

_RECENT_EVENTS = 100
_CLOCK_SKEW = 120.0  # s by which a logger's clock may lead; the least error of zone is 15 minutes


def stage(
    site: Site,
    log: Iterable[tuple[str, Sample]],
    models: Bundle | None,
    stored: Reader,
    staging: Staging,
    *,
    afresh: bool,
) -> dict[str, Outcome]:
    """`afresh` keeps nothing but what the daemon itself has stored."""
    times = stored.result_times("messages") if afresh else stored.result_times(*TABLES)
    loaders = {
        name: _Loader(site, name, models, stored, staging, times.get(name, array("d")), afresh)
        for name in site.exchangers
    }
    latest = now() + _CLOCK_SKEW
    for name, sample in log:
        if sample.time > latest:  # as the newest result, it would hide the live ones
            raise InputError(
                f"the log has rows in the future, from {iso_time(sample.time)}, and nothing was "
                "loaded; if its times are local, set log.time_zone in the site file, as in "
                "`log: {time_zone: Europe/Kyiv}`; else check log.date_order, and this machine's "
                f"clock, which says {iso_time(round(now()))}"
            )
        loaders[name].take(sample)
    outcomes = {name: loader.finish() for name, loader in loaders.items()}
    staging.finish()
    return outcomes


def adopt(site: Site, recorder: Recorder, rebuilt: list[str]) -> None:
    store = recorder.store
    with contextlib.closing(database.open_for_reading(StateFolder(site.state_dir).staging)) as db:
        staged = Reader(db)
        if recorder.save(every_monitor=True):
            monitors = {
                name: _caught_up(site, recorder, staged, name) for name in staged.monitored()
            }
            snapshots = {name: monitor.snapshot() for name, monitor in monitors.items()}
            if store.commit(snapshots, functools.partial(take_over, staged, rebuilt)):
                recorder.replace(monitors)
                return
    raise FoulwatchError(
        f"{site.state_dir}: {store.failure}; nothing was changed; make room and try again"
    )


def _caught_up(site: Site, recorder: Recorder, staged: Reader, name: str) -> Monitor:
    """The staged monitor, fed what the daemon has stored meanwhile."""
    state, last_id = staged.snapshot(name)
    monitor = restore_monitor(site, name, recorder.monitor(name).models, state)
    for record in recorder.store.records(name, after=last_id):
        retrace(monitor, record)
    return monitor


def _is_input(row: Row, table: Table) -> bool:
    """Whether a row holds readings or a user's order. All else follows from these."""
    if row.kind == "history":
        return True
    return table != "backfilled" and any(map(ordered_cleaning, sound_records([row])))


class _Loader:
    """One exchanger's share of a log.

    Rows newer than everything stored are fed to the saved monitor. An older row calls for a new
    monitor, which is fed the log and the stored readings together, in order of time.
    """

    def __init__(
        self,
        site: Site,
        name: str,
        models: Bundle | None,
        stored: Reader,
        staging: Staging,
        times: "array[float]",
        afresh: bool,
    ) -> None:
        self._site, self._name, self._models = site, name, models
        self._stored, self._staging, self._times = stored, staging, times
        self._afresh = afresh
        self._expired = None if afresh else stored.expired(name)
        self._outcome = Outcome()
        self._rows: Iterator[tuple[Row, Table]] = iter(())
        self._next: tuple[Row, Table] | None = None
        self._last_id = 0

    def take(self, sample: Sample) -> None:
        if self._afresh and not self._outcome.rebuilt:
            self._begin_anew(self._live_rows())
        if self._is_expired(sample.time):
            self._outcome.expired_rows += 1
            return
        if self._is_known(sample.time):
            self._outcome.known_rows += 1
            return
        if not self._outcome.changed:
            self._begin(sample.time)
        self._outcome.new_rows += 1
        self._retrace_until(sample.time)
        results, events = self._monitor.feed(sample)
        self._keep((*results, *events))

    def finish(self) -> Outcome:
        if self._outcome.changed:
            self._retrace_until(math.inf)
            self._flush()
            self._staging.keep_monitor(self._name, self._monitor.snapshot(), self._last_id)
        return self._outcome

    def _is_expired(self, time: float) -> bool:
        span = self._expired
        return span is not None and span[0] - self._site.interval < time <= span[1]

    def _is_known(self, time: float) -> bool:
        """Whether a stored result covers this moment."""
        times, interval = self._times, self._site.interval
        at = bisect.bisect_left(times, time)
        if at == len(times):
            return False
        return times[at] - time < interval or (
            at > 0 and times[at] - times[at - 1] < 1.5 * interval
        )

    def _begin(self, time: float) -> None:
        state, self._last_id = self._stored.snapshot(self._name)
        self._monitor = restore_monitor(self._site, self._name, self._models, state)
        events = sound_records(self._stored.newest("messages", self._name, "event", _RECENT_EVENTS))
        seen = [*self._times[-1:], self._monitor.last_time, *map(ordered_cleaning, events)]
        seen_until = max((moment for moment in seen if moment is not None), default=-math.inf)
        if time > seen_until:
            self._follow(self._live_rows(after=self._last_id))
        elif self._expired:
            first, last = (iso_time(round(moment)) for moment in self._expired)
            raise InputError(
                f"{self._name}: the log has new rows from {iso_time(time)}, older than the present "
                f"state. That calls for a rebuild, but the results from {first} to {last} are no "
                f"longer stored whole. Give only rows after {iso_time(seen_until)}; or add "
                "--rebuild, with a log that covers that time too: what is in neither is forgotten"
            )
        else:
            self._begin_anew(self._stored.history(self._name))

    def _begin_anew(self, rows: Iterator[tuple[Row, Table]]) -> None:
        self._outcome.rebuilt = True
        self._monitor = Monitor(self._site, self._name, self._models)
        self._last_id = 0
        old = self._stored.archived("event", self._name, live=True)
        archived: Iterator[tuple[Row, Table]] = ((row, "archive") for row in old)
        self._follow(heapq.merge(archived, rows, key=lambda pair: pair[0].time))

    def _follow(self, rows: Iterator[tuple[Row, Table]]) -> None:
        self._rows = (pair for pair in rows if _is_input(*pair))
        self._next = next(self._rows, None)

    def _live_rows(self, after: int = 0) -> Iterator[tuple[Row, Table]]:
        return ((row, "messages") for row in self._stored.rows("messages", self._name, after))

    def _retrace_until(self, time: float) -> None:
        while self._next and self._next[0].time <= time:
            row, is_live = self._next[0], self._next[1] == "messages"
            self._flush()
            for record in sound_records([row]):
                again = retrace(self._monitor, record)
                if not is_live:  # what was published stands
                    self._keep(again)
                self._note(again)
            self._last_id = row.id if is_live else self._last_id
            self._next = next(self._rows, None)

    def _flush(self) -> None:
        results, events = self._monitor.flush()
        self._keep((*results, *events))

    def _keep(self, records: Iterable[Record]) -> None:
        for record in records:
            self._staging.add(record)
            self._note([record])

    def _note(self, records: Iterable[Record]) -> None:
        for record in records:
            if isinstance(record, Result):
                self._outcome.last_result = record
