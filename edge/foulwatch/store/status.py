"""What the state folder says about the gateway, whether or not its daemon runs."""

import time
from typing import Any

from foulwatch.site import Site
from foulwatch.store.folder import StateFolder
from foulwatch.store.reader import Reader, reading, require_state
from foulwatch.store.rows import sound_records

_STALE_INTERVALS = 3
_STALE_SLACK = 10.0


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
            "backlog": max(health["backlog"].values()) if health else _backlog(site, reader),
            "dropped": health["dropped"] if health else reader.dropped(),
            "health": health,
            "exchangers": {name: _exchanger(site, reader, name) for name in site.exchangers},
        }


def _backlog(site: Site, reader: Reader) -> int:
    consumers = ["mqtt", "sparkplug"] if site.mqtt and site.mqtt.sparkplug else ["mqtt"]
    sent = min(reader.cursors().get(name, 0) for name in consumers)
    return max(reader.last_id() - max(sent, reader.first_id() - 1, 0), 0)


def _exchanger(site: Site, reader: Reader, name: str) -> dict[str, Any]:
    result, event = (
        next(sound_records(filter(None, [reader.newest(name, kind)])), None)
        for kind in ("history", "event")
    )
    age = time.time() - result.time if result else None
    return {
        "age_s": None if age is None else round(age, 1),
        "stale": age is None or abs(age) > _STALE_INTERVALS * site.interval + _STALE_SLACK,
        "result": result and result.to_message(),
        "last_event": event and event.to_message(),
    }
