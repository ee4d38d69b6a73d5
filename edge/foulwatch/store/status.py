"""What the state folder says about the gateway, whether or not its daemon runs."""

import heapq
import time
from collections.abc import Iterator, Sequence
from typing import Any

from foulwatch.site import Site
from foulwatch.site.times import parse_time
from foulwatch.store.advice_file import AdviceFile
from foulwatch.store.folder import StateFolder
from foulwatch.store.reader import TABLES, Reader, Table, reading, require_state
from foulwatch.store.rows import Record, Row, sound_records

_EVENTS = 100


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
        }


def _backlog(site: Site, reader: Reader, health: dict[str, Any] | None) -> int:
    if not (health["mqtt"] if health else site.mqtt):
        return 0
    # The stored cursors trail the deliveries, and the health trails an outage.
    if health and (health["mqtt"]["connected"] or not health["store"]["ok"]):
        return int(max(health["backlog"].values()))
    consumers = ["mqtt", "sparkplug"] if site.mqtt and site.mqtt.sparkplug else ["mqtt"]
    sent = min(reader.cursors().get(name, 0) for name in consumers)
    return max(reader.last_id() - max(sent, reader.first_id() - 1, 0), 0)


def current_advice(site: Site, name: str, running: bool) -> dict[str, Any] | None:
    """The live advice as it was published, while the daemon stands behind it."""
    advice = AdviceFile(site.state_dir).message(name)
    if not (running and isinstance(advice, dict)):
        return None
    since, until = parse_time(advice["time"]), parse_time(advice["valid_until"])
    # A clock that was set back must not keep it alive.
    return advice if abs(time.time() - since) < until - since else None


def read_recent(
    site: Site, results: int, names: Sequence[str] = ()
) -> Iterator[tuple[str, list[Record]]]:
    """The newest results and events of each exchanger, or of those named; oldest first."""
    with reading(site.state_dir) as reader:
        for name in names or site.exchangers:
            parts = [_newest(reader, table, name, results) for table in TABLES]
            yield name, list(sound_records(heapq.merge(*parts, key=lambda row: row.time)))


def _newest(reader: Reader, table: Table, name: str, results: int) -> list[Row]:
    """In the order stored, which a jump of the clock does not upset."""
    rows = reader.newest(table, name, "history", results)
    return sorted(rows + reader.newest(table, name, "event", _EVENTS), key=lambda row: row.id)
