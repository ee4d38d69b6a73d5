"""What the state folder tells `check` about the daemon, if one has ever run."""

from dataclasses import dataclass, field
from typing import Any

from foulwatch.errors import FoulwatchError
from foulwatch.records import Result
from foulwatch.site import Site
from foulwatch.store.folder import StateFolder
from foulwatch.store.reader import reading
from foulwatch.store.rows import sound_records


@dataclass(frozen=True)
class DaemonView:
    running: bool = False
    devices: dict[str, Any] = field(default_factory=dict)  # their health, by name
    results: dict[str, Result] = field(default_factory=dict)  # the newest live one, by exchanger
    store_problem: str | None = None


def view_daemon(site: Site) -> DaemonView:
    folder = StateFolder(site.state_dir)
    writer: dict[str, Any] = {}
    results, problem = {}, None
    try:
        writer = (folder.path.is_dir() and folder.writer()) or {}
        if folder.database.exists():
            results = _newest_results(site)
    except FoulwatchError as error:
        problem = str(error)
    except OSError as error:
        problem = f"{folder.path} cannot be read: {error.strerror}"
    devices = (writer.get("health") or {}).get("polling", {}).get("devices", {})
    return DaemonView(writer.get("command") == "run", devices, results, problem)


def _newest_results(site: Site) -> dict[str, Result]:
    with reading(site.state_dir) as reader:
        rows = [row for n in site.exchangers for row in reader.newest("messages", n, "history")]
        return {r.exchanger: r for r in sound_records(rows) if isinstance(r, Result)}
