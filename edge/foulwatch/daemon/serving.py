"""The loop's side of `serve`. While the site file has none, nothing of it is even imported."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from foulwatch.errors import InputError
from foulwatch.monitor import Monitor
from foulwatch.records import Result
from foulwatch.sinks.publisher import broker_settings
from foulwatch.site import Site

if TYPE_CHECKING:
    from foulwatch.serve.servers import Servers


def check_outlets(site: Site) -> None:
    """Raises unless results have somewhere to go, with passwords and certificates that load."""
    if not (site.mqtt or site.serve):
        raise InputError(
            "the site file names no broker and serves nothing; add mqtt: {host: 127.0.0.1, "
            'port: 1883}, or serve: {http: "127.0.0.1:8080"}'
        )
    if site.mqtt:
        broker_settings(site)
    _servers(site)


def _servers(site: Site) -> "Servers | None":
    if site.serve is None:
        return None
    from foulwatch.serve.servers import Servers

    return Servers(site)


class Serving:
    def __init__(self) -> None:
        self._servers: Servers | None = None

    @contextlib.contextmanager
    def changing_to(self, site: Site) -> Iterator[None]:
        """If a port cannot be had, or the block fails, the old servers carry on."""
        old, new = self._servers, _servers(site)
        if old and new:
            new.board.carry_on(old.board)
        self.close()  # first, as the new ones may want the same ports
        try:
            if new:
                new.open()
            yield
        except BaseException:
            if new:
                new.close()
            if old:
                old.open()
            raise
        self._servers = new
        if new:
            new.confirm()

    def close(self) -> None:
        if self._servers:
            self._servers.close()

    def alive(self) -> bool:
        return self._servers is None or self._servers.alive()

    def beat(self, lead: float) -> None:
        if self._servers:
            self._servers.board.beat(lead)

    def post(self, results: Iterable[Result], monitors: Mapping[str, Monitor]) -> None:
        if self._servers:
            board = self._servers.board
            for result in results:
                board.post(result.exchanger, result)
            for name, monitor in monitors.items():
                board.set_alarms(name, monitor.alarms)
                if (shown := board.state(name).result) and shown.cycle != monitor.cycle:
                    board.post(name, None)  # it speaks of the time before a cleaning

    def set_health(self, health: Mapping[str, Any]) -> None:
        if self._servers:
            self._servers.board.health = health

    def note_backfill(self) -> None:
        if self._servers:
            self._servers.board.rewrites += 1
