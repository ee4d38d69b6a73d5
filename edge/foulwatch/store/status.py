"""What the state folder says about the gateway, whether or not its daemon runs."""

import heapq
import time
from typing import Any

from foulwatch.records import Event, Result
from foulwatch.site import Site
from foulwatch.store.folder import StateFolder
from foulwatch.store.reader import TABLES, Reader, reading, require_state
from foulwatch.store.rows import sound_records

_STALE_INTERVALS = 3
_STALE_SLACK = 10.0
_EVENTS_SHOWN, _EVENTS_READ = 3, 100


def read_status(site: Site) -> dict[str, Any]:
    folder = StateFolder(site.state_dir)
    writer = (folder.path.is_dir() and folder.writer()) or {}
    running = writer.get("command") == "run"
    if not running:
        require_state(site.state_dir)
    health = writer.get("health")
    with reading(site.state_dir) as reader:
        return {
            "site": site.site,
            "running": running,
            "pid": writer["pid"] if running else None,
            "backlog": _backlog(site, reader, health),
            "dropped": health["dropped"] if health else reader.dropped(),
            "health": health,
            "exchangers": {name: _exchanger(site, reader, name) for name in site.exchangers},
        }


def _backlog(site: Site, reader: Reader, health: dict[str, Any] | None) -> int:
    # The stored cursors trail the deliveries, and the health trails an outage.
    if health and (health["mqtt"]["connected"] or not health["store"]["ok"]):
        return int(max(health["backlog"].values()))
    consumers = ["mqtt", "sparkplug"] if site.mqtt and site.mqtt.sparkplug else ["mqtt"]
    sent = min(reader.cursors().get(name, 0) for name in consumers)
    return max(reader.last_id() - max(sent, reader.first_id() - 1, 0), 0)


def _exchanger(site: Site, reader: Reader, name: str) -> dict[str, Any]:
    result = _newest_result(reader, name)
    events = _recent_events(reader, name)
    later = [event for event in events if not result or event.time > result.time]
    age = time.time() - result.time if result else None
    return {
        "age_s": None if age is None else round(age, 1),
        "stale": age is None or abs(age) > _STALE_INTERVALS * site.interval + _STALE_SLACK,
        "result": result and result.to_message(),
        "cycle_changed": any(event.kind.startswith("cleaning") for event in later),
        "alarms": _alarms(result, events, later),
        "events": [event.to_message() for event in events[-_EVENTS_SHOWN:]],
    }


def _alarms(result: Result | None, events: list[Event], later: list[Event]) -> dict[str, Any]:
    """Each alarm that stands, with the event that raised it if that is still stored."""
    standing = set(result.alarms if result else ())
    for event in later:
        if event.kind == "alarm_raised":
            standing.add(event.details["alarm"])
        elif event.kind == "alarm_cleared":
            standing.discard(event.details["alarm"])
    raised = {e.details["alarm"]: e.to_message() for e in events if e.kind == "alarm_raised"}
    return {alarm: raised.get(alarm) for alarm in sorted(standing)}


def _newest_result(reader: Reader, name: str) -> Result | None:
    rows = [row for table in TABLES for row in reader.newest(table, name, "history")]
    results = [record for record in sound_records(rows) if isinstance(record, Result)]
    return max(results, key=lambda result: result.time, default=None)


def _recent_events(reader: Reader, name: str) -> list[Event]:
    """Oldest first."""
    parts = [reader.newest(table, name, "event", _EVENTS_READ)[::-1] for table in TABLES]
    rows = heapq.merge(*parts, key=lambda row: row.time)
    return [record for record in sound_records(rows) if isinstance(record, Event)]
