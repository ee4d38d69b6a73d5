"""Gathers all that the checks judge: the registers, and what the daemon knows."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from foulwatch.commissioning.channels import Readings
from foulwatch.commissioning.spot_check import SpotCheck, spot_check
from foulwatch.commissioning.survey import DeviceSurvey, survey
from foulwatch.commissioning.totals import Watch, watch_totals
from foulwatch.errors import FoulwatchError
from foulwatch.records import Result
from foulwatch.site import Site
from foulwatch.site.devices import Device
from foulwatch.sources.modbus.plan import Point, group_by_endpoint, live_points
from foulwatch.store.folder import StateFolder
from foulwatch.store.reader import reading
from foulwatch.store.rows import sound_records

_OLDEST_RESULT = 3  # intervals
_STORING_DELAY = 60.0  # s


@dataclass(frozen=True)
class DaemonView:
    """What the state folder tells about the daemon, if one has ever run."""

    running: bool = False
    devices: dict[str, Any] = field(default_factory=dict)  # their health, by name
    results: dict[str, Result] = field(default_factory=dict)  # the newest live one, by exchanger
    store_problem: str | None = None


def view_daemon(site: Site) -> DaemonView:
    folder = StateFolder(site.state_dir)
    writer: dict[str, Any] | None = None
    results, problem = {}, None
    try:
        writer = folder.writer() if folder.path.is_dir() else None
        if folder.database.exists():
            results = _newest_results(site)
    except FoulwatchError as error:
        problem = str(error)
    except OSError as error:
        problem = f"{folder.path} cannot be read: {error.strerror}"
    devices = ((writer or {}).get("health") or {}).get("polling", {}).get("devices", {})
    # A note that was read while being written says nothing, and a second RTU master does harm.
    running = writer is not None and writer.get("command", "run") == "run"
    return DaemonView(running, devices, results, problem)


def _newest_results(site: Site) -> dict[str, Result]:
    with reading(site.state_dir) as reader:
        rows = [row for n in site.exchangers for row in reader.newest("messages", n, "history")]
        return {r.exchanger: r for r in sound_records(rows) if isinstance(r, Result)}


@dataclass(frozen=True)
class Inspection:
    site: Site
    points: list[Point]
    endpoints: list[dict[str, Device]]
    surveys: dict[str, DeviceSurvey]  # the devices in use, but for those left to the daemon
    daemon: DaemonView
    watches: Mapping[tuple[str, str], Watch] = field(default_factory=dict)  # of totalisers

    def exchangers(self) -> Iterator[SpotCheck]:
        for name, exchanger in self.site.exchangers.items() if self.points else ():
            points = [point for point in self.points if point.exchanger == name]
            watches = {signal: w for (own, signal), w in self.watches.items() if own == name}
            readings = Readings(points, self.surveys, self._relayed(name), watches)
            yield spot_check(name, exchanger, readings)

    def _relayed(self, exchanger: str) -> Mapping[str, float]:
        result = self.daemon.results.get(exchanger)
        oldest = time.time() - _OLDEST_RESULT * self.site.interval - _STORING_DELAY
        return result.readings if result and result.time > oldest else {}


def inspect(site: Site, watch: float = 15.0) -> Inspection:
    """Reads the plant, and watches any totaliser for `watch` seconds at most.

    Raises InputError for a site file that `run` would refuse, unless it is for logs alone.
    """
    points = live_points(site) if site.devices else []
    endpoints, daemon = group_by_endpoint(site, points), view_daemon(site)
    surveys = survey([group for group in endpoints if not _daemon_alone(group, daemon)], points)
    for name, health in daemon.devices.items():
        # It answers the daemon but not us, so it takes one connection only.
        if name in surveys and surveys[name].failure and health["state"] == "ok":
            del surveys[name]
    readable = [p for p in points if p.device in surveys and p.span in surveys[p.device].reads]
    watches = watch_totals(endpoints, readable, watch)
    return Inspection(site, points, endpoints, surveys, daemon, watches)


def _daemon_alone(devices: Mapping[str, Device], daemon: DaemonView) -> bool:
    """RTU bears one master: the daemon could take the reply to our request for its own."""
    polled = not daemon.devices or any(name in daemon.devices for name in devices)
    return daemon.running and polled and any(device.rtu for device in devices.values())
