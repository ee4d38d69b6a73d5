"""Gathers all that the checks judge: the registers, and what the daemon knows."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from foulwatch.commissioning.channels import Readings
from foulwatch.commissioning.daemon_view import DaemonView, view_daemon
from foulwatch.commissioning.examined import Examined, examine
from foulwatch.commissioning.survey import DeviceSurvey, survey
from foulwatch.site import Site
from foulwatch.site.devices import Device
from foulwatch.sources.modbus.plan import Point, group_by_endpoint, live_points

_OLDEST_RESULT = 3  # intervals
_STORING_DELAY = 60.0  # s


@dataclass(frozen=True)
class Inspection:
    site: Site
    points: list[Point]
    endpoints: list[dict[str, Device]]
    surveys: dict[str, DeviceSurvey]  # the devices in use, but for those left to the daemon
    daemon: DaemonView

    def exchangers(self) -> Iterator[Examined]:
        for name, exchanger in self.site.exchangers.items() if self.points else ():
            points = [point for point in self.points if point.exchanger == name]
            yield examine(name, exchanger, Readings(points, self.surveys, self._relayed(name)))

    def _relayed(self, exchanger: str) -> Mapping[str, float]:
        result = self.daemon.results.get(exchanger)
        oldest = time.time() - _OLDEST_RESULT * self.site.interval - _STORING_DELAY
        return result.readings if result and result.time > oldest else {}


def inspect(site: Site) -> Inspection:
    """Raises InputError for a site file that `run` would refuse, unless it is for logs alone."""
    points = live_points(site) if site.devices else []
    endpoints, daemon = group_by_endpoint(site, points), view_daemon(site)
    surveys = survey([group for group in endpoints if not _daemon_alone(group, daemon)], points)
    for name, health in daemon.devices.items():
        # It answers the daemon but not us, so it takes one connection only.
        if name in surveys and surveys[name].failure and health["state"] == "ok":
            del surveys[name]
    return Inspection(site, points, endpoints, surveys, daemon)


def _daemon_alone(devices: Mapping[str, Device], daemon: DaemonView) -> bool:
    """RTU bears one master: the daemon could take the reply to our request for its own."""
    polled = not daemon.devices or any(name in daemon.devices for name in devices)
    return daemon.running and polled and any(device.rtu for device in devices.values())
