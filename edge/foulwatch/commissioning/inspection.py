"""What the checks are given, from the registers and from the daemon, and what they give back."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from foulwatch.commissioning.channels import Readings
from foulwatch.commissioning.listening import Heard, listen
from foulwatch.commissioning.misfit import Misfit, clean_k
from foulwatch.commissioning.survey import DeviceSurvey, survey
from foulwatch.commissioning.totals import Watch, watch_totals
from foulwatch.commissioning.wiring import Advice, advise
from foulwatch.errors import FoulwatchError
from foulwatch.records import Result
from foulwatch.site import Exchanger, Site
from foulwatch.site.devices import Device
from foulwatch.sources.modbus.plan import Point, group_by_endpoint, live_points
from foulwatch.sources.tags import Tag, live_tags
from foulwatch.store.folder import StateFolder
from foulwatch.store.reader import reading
from foulwatch.store.rows import sound_records
from foulwatch.thermal.balance import HeatBalance, Refusal, Solution

_OLDEST_RESULT = 3  # intervals
_STORING_DELAY = 60.0  # s
_LOOK_BACK = 60  # results


Status = Literal["pass", "warn", "fail"]


@dataclass(frozen=True, slots=True)
class Finding:
    """One line of `check`'s report."""

    status: Status
    check: str  # the kind, such as `signal`
    subject: str  # which one, such as `phe2 cold_out`; empty where there is only one
    message: str
    fix: str | None = None
    details: Mapping[str, object] = field(default_factory=dict)  # its figures, for --json


@dataclass(frozen=True)
class SpotCheck:
    """One exchanger at one moment: its readings, its heat balance, and what seems miswired."""

    name: str
    exchanger: Exchanger
    readings: Readings
    balance: HeatBalance
    values: dict[str, float]  # the usable readings as the site file has them, in SI
    outcome: Solution | Refusal
    advice: Advice
    is_out_of_service: bool = False

    @property
    def solution(self) -> Solution | None:
        """The heat balance, unless there is none, it does not close, or signals are miswired."""
        if not isinstance(self.outcome, Solution) or self.advice.sure or self.is_out_of_service:
            return None
        closes = abs(self.outcome.imbalance or 0) <= self.exchanger.max_imbalance
        return self.outcome if closes or self.exchanger.trust != "both" else None

    @property
    def k_0(self) -> float | None:
        return clean_k(self.exchanger, self.solution) if self.solution else None


def spot_check(name: str, exchanger: Exchanger, readings: Readings) -> SpotCheck:
    balance, misfit = HeatBalance(exchanger), Misfit(exchanger, readings)
    values = misfit.values(readings.as_written)
    advice = advise(misfit, readings)
    return SpotCheck(
        name,
        exchanger,
        readings,
        balance,
        values,
        balance.solve(values),
        advice,
        misfit.is_out_of_service,
    )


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
    """A poll that outlasts an interval leaves a result with no readings, which is passed over."""
    found = {}
    with reading(site.state_dir) as reader:
        for name in site.exchangers:
            records = sound_records(reader.newest("messages", name, "history", _LOOK_BACK))
            if results := [record for record in records if isinstance(record, Result)]:
                found[name] = next((result for result in results if result.readings), results[0])
    return found


@dataclass(frozen=True)
class Inspection:
    site: Site
    points: list[Point]  # in registers
    endpoints: list[dict[str, Device]]
    surveys: dict[str, DeviceSurvey]  # the devices in use, but for those left to the daemon
    daemon: DaemonView
    watches: Mapping[tuple[str, str], Watch] = field(default_factory=dict)  # of totalisers
    tags: list[Tag] = field(default_factory=list)
    heard: Heard = field(default_factory=Heard)

    def exchangers(self) -> Iterator[SpotCheck]:
        live: list[Point | Tag] = [*self.points, *self.tags]
        for name, exchanger in self.site.exchangers.items() if live else ():
            by_name = {point.name: point for point in live if point.exchanger == name}
            points = [by_name[key] for key in exchanger.signals.configured() if key in by_name]
            heard = {key[1]: found for key, found in self.heard.readings.items() if key[0] == name}
            watches = {signal: w for (own, signal), w in self.watches.items() if own == name}
            readings = Readings(points, self.surveys, self._relayed(name), watches, heard)
            yield spot_check(name, exchanger, readings)

    def _relayed(self, exchanger: str) -> Mapping[str, float]:
        result = self.daemon.results.get(exchanger)
        oldest = time.time() - _OLDEST_RESULT * self.site.interval - _STORING_DELAY
        return result.readings if result and result.time > oldest else {}


def inspect(site: Site, watch: float = 15.0) -> Inspection:
    """Reads the plant, and waits `watch` seconds at most for a message, or for a totaliser's rate.

    Raises InputError for a site file that `run` would refuse, unless it is for logs alone.
    """
    points = live_points(site) if site.devices else []
    endpoints, daemon = group_by_endpoint(site, points), view_daemon(site)
    tags = live_tags(site)
    heard = listen(site, tags, watch)  # first, as it may wait, and the readings must fit together
    surveys = survey([group for group in endpoints if not _daemon_alone(group, daemon)], points)
    for name, health in daemon.devices.items():
        # It answers the daemon but not us, so it takes one connection only.
        if name in surveys and surveys[name].failure and health["state"] == "ok":
            del surveys[name]
    readable = [p for p in points if p.device in surveys and p.span in surveys[p.device].reads]
    watches = watch_totals(endpoints, readable, watch) | heard.watches
    return Inspection(site, points, endpoints, surveys, daemon, watches, tags, heard)


def _daemon_alone(devices: Mapping[str, Device], daemon: DaemonView) -> bool:
    """RTU bears one master: the daemon could take the reply to our request for its own."""
    polled = not daemon.devices or any(name in daemon.devices for name in devices)
    return daemon.running and polled and any(device.rtu for device in devices.values())
