"""The daemon's side of MQTT. No call here waits for the broker, but `stop`."""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from foulwatch.errors import InputError
from foulwatch.sinks.credentials import check_credentials
from foulwatch.sinks.json_channel import JsonChannel
from foulwatch.sinks.link import Link
from foulwatch.sinks.outbox import Backlog, Outbox
from foulwatch.site import Site
from foulwatch.site.mqtt import Mqtt

if TYPE_CHECKING:
    from foulwatch.sinks.commands import Commands
    from foulwatch.sinks.sparkplug.node import EdgeNode


def broker_settings(site: Site) -> Mqtt:
    """The `mqtt` section, once its password and certificates are known to load."""
    if site.mqtt is None:
        raise InputError("the site file names no broker; add mqtt: {host: 127.0.0.1, port: 1883}")
    check_credentials(site.mqtt)
    return site.mqtt


def client_id(site: Site, settings: Mqtt) -> str:
    return settings.client_id or f"foulwatch-{site.site}"


class Publisher:
    """`on_cleaning(exchanger, time, note)` is called on a thread of the publisher's.

    For a site without `mqtt` it has no link, and sends nothing.
    """

    def __init__(
        self, site: Site, outbox: Outbox, on_cleaning: Callable[[str, float, str], None]
    ) -> None:
        settings = broker_settings(site) if site.mqtt else None
        self._outbox = outbox
        self._commands: Commands | None = None
        if settings and settings.commands:
            from foulwatch.sinks import commands

            self._commands = commands.Commands(site.site, site.exchangers, on_cleaning)
        values = settings.values if settings else ()
        self._json = JsonChannel(
            site, values, lambda: self._backlog("mqtt"), self._commands, self.health
        )
        self._links: dict[str, Link] = {}
        self._node: EdgeNode | None = None
        if settings is None:
            return
        # On top of the live rate, so that any backlog shrinks.
        self._rate = settings.catch_up_rate + len(site.exchangers) / site.interval
        identity = client_id(site, settings)
        self._links["mqtt"] = Link("MQTT broker", settings, identity, self._json)
        if settings.sparkplug:
            from foulwatch.sinks.sparkplug import node

            # A connection has one will, and Sparkplug needs its own.
            self._node = node.EdgeNode(site, settings.sparkplug, lambda: self._backlog("sparkplug"))
            self._links["sparkplug"] = Link(
                "Sparkplug broker",
                settings,
                f"{identity}-sparkplug",
                self._node,
                self._node.take_bd_seq,
            )

    @property
    def consumers(self) -> tuple[str, ...]:
        return tuple(self._links)

    def start(self) -> None:
        for link in self._links.values():
            link.start()

    def stop(self) -> None:
        for link in self._links.values():
            link.stop()

    def set_state(self, exchanger: str, message: Mapping[str, Any], encoded: bytes) -> None:
        """States leave together, at the next `wake`."""
        self._json.set_state(exchanger, message, encoded)
        if self._node:
            self._node.set_state(exchanger, message)

    def set_advice(self, exchanger: str, message: Mapping[str, Any]) -> None:
        self._json.set_advice(exchanger, message)
        if self._node:
            self._node.set_advice(exchanger, message)

    def set_meta(self, exchanger: str, models_id: str | None) -> None:
        self._json.set_meta(exchanger, models_id)
        self.wake()

    def retire(self, exchangers: Iterable[str]) -> None:
        """Before `start`: takes the retained topics of former exchangers off the broker."""
        self._json.retired = sorted(exchangers)

    def publish_health(self, health: Mapping[str, Any]) -> None:
        """Its key `mqtt` is filled with `health()` at the moment of sending."""
        self._json.set_health(health)
        self.wake()

    def wake(self) -> None:
        """Has the outbox read now, rather than within a second or two."""
        for link in self._links.values():
            link.waker.wake()

    def health(self) -> dict[str, Any]:
        health = self._link_health("mqtt")
        health |= {"refused": self._json.refusals.count, "last_refused": self._json.refusals.last}
        health["restrictions"] = self._json.restrictions.standing
        if self._commands:
            health["commands"] = {
                "ignored": self._commands.ignored,
                "last_ignored": self._commands.last_ignored,
            }
        if self._node:
            health["sparkplug"] = self._link_health("sparkplug") | self._node.health()
        return health

    def supervise(self) -> None:
        for link in self._links.values():
            link.supervise()

    def alive(self) -> bool:
        return all(link.alive() for link in self._links.values())

    def _backlog(self, consumer: str) -> Backlog:
        return Backlog(self._outbox, consumer, self._rate)

    def _link_health(self, consumer: str) -> dict[str, Any]:
        link = self._links[consumer]
        return {
            "connected": link.connected,
            "error": link.error,
            "connects": link.connects,
            "restarts": link.restarts,
            "backlog": self._outbox.backlog(consumer),
        }
