"""An exchanger's latest results and its monitor, from the gateway's store or from a log."""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from foulwatch.inference.bundle import Bundle
from foulwatch.monitor import Monitor
from foulwatch.records import Result, Sample
from foulwatch.site import Site
from foulwatch.store.reader import reading, require_state
from foulwatch.store.rows import sound_records

_KEPT = 2000  # results: enough to look back over a night's stop


class Latest(NamedTuple):
    results: list[Result]  # oldest first
    monitor: Monitor


def from_log(
    site: Site, name: str, log: Iterable[tuple[str, Sample]], models: Bundle | None
) -> Latest:
    monitor, results = Monitor(site, name, models), deque[Result](maxlen=_KEPT)
    for _, sample in log:
        results += monitor.feed(sample).results
    results += monitor.flush().results
    return Latest(list(results), monitor)


def from_store(site: Site, name: str) -> Latest:
    require_state(site.state_dir)
    with reading(site.state_dir) as reader:
        rows = reader.newest("messages", name, "history", _KEPT)
        rows = rows or reader.newest("backfilled", name, "history", _KEPT)
        saved, _ = reader.snapshot(name)
    results = [record for record in sound_records(rows[::-1]) if isinstance(record, Result)]
    return Latest(results, _monitor(site, name, saved))


def _monitor(site: Site, name: str, saved: bytes | None) -> Monitor:
    try:
        return Monitor(site, name, state=saved)
    except ValueError:  # the results' K_0 will do
        return Monitor(site, name)
