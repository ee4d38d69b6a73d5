"""What the daemon says about itself."""

import logging
import shutil
import time
from pathlib import Path
from typing import Any

_JUMP = 2.0  # seconds; NTP slews far less than this between two looks
_IN_FLIGHT = 10  # a backlog up to this is only on its way

_log = logging.getLogger(__name__)


class ClockWatch:
    """Notices the wall clock stepping against the monotonic one."""

    def __init__(self) -> None:
        self._offset = time.time() - time.monotonic()
        self._jumps = 0
        self._last_jump: float | None = None

    def health(self) -> dict[str, Any]:
        offset = time.time() - time.monotonic()
        if abs(step := offset - self._offset) > _JUMP:
            self._jumps += 1
            self._last_jump = round(step, 1)
            _log.warning("the clock jumped by %+.0f s", step)
        self._offset = offset
        return {"jumps": self._jumps, "last_jump_s": self._last_jump}


def condition(health: dict[str, Any]) -> object:
    """The part of the health whose change is told at once. The rest only counts on."""
    broker = health["mqtt"] or {}
    return (
        [device["state"] for device in health["polling"].get("devices", {}).values()],
        [broker.get(key) for key in ("connects", "connected", "error", "restrictions")],
        [broker.get("sparkplug", {}).get(key) for key in ("born", "restrictions")],
        health["models"],
        health["store"]["error"],
        health["store"]["over_cap"],
        health["clock"],
        health["dropped"] > 0,
        max(health["backlog"].values(), default=0) > _IN_FLIGHT,
    )


def counts(health: dict[str, Any]) -> object:
    """The health without what moves even when all is well."""
    store = health["store"] | {"size_bytes": None}
    return health | {"time": None, "uptime_s": None, "disk": None, "store": store}


def disk_health(folder: Path) -> dict[str, Any]:
    try:
        return {"free_bytes": shutil.disk_usage(folder).free}
    except OSError:
        return {"free_bytes": None}
