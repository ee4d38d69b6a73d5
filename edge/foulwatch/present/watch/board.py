"""What is known of each gateway and exchanger, in bounded memory."""

import time
from collections import deque
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from foulwatch.present.digest import Digest
from foulwatch.present.display import Display
from foulwatch.present.verdict import Verdict, judge
from foulwatch.present.watch.payloads import (
    json_object,
    number,
    read_display,
    read_event,
    read_result,
    text,
)
from foulwatch.records import Event, Result
from foulwatch.sinks.connection import Message
from foulwatch.sinks.topics import OFFLINE, ONLINE

MAX_NAMES = 5000
_MAX_TRAIL = 800
_RECENT = 30  # results of each exchanger; fewer than elsewhere, as there may be thousands


@dataclass
class Gateway:
    name: str
    status: str = "unknown"
    troubles: str = ""


@dataclass
class Exchanger:
    gateway: Gateway
    digest: Digest
    clock_lead: float = 0.0  # s, of the gateway's clock over this machine's
    trail: list[tuple[float, float | None]] = field(default_factory=list)  # time, share of limit
    events: deque[Event] = field(default_factory=lambda: deque(maxlen=8))

    @property
    def title(self) -> str:
        return f"{self.gateway.name}/{self.digest.name}"

    def verdict(self, display: Display) -> Verdict:
        now = time.time() + self.clock_lead
        return judge(self.digest, display, now, is_offline=self.gateway.status == "offline")

    def update(self, result: Result, *, retained: bool) -> None:
        is_of_unknown_age = retained and self.digest.latest is None
        lead = result.time - time.time()
        self.clock_lead = max(lead, 0.0) if is_of_unknown_age else lead
        self.digest.add(result)
        if self.trail and result.time < self.trail[-1][0]:
            self.trail.clear()
        trend, limit = result.r_f_trend, result.r_f_limit
        is_known = result.quality != "bad" and trend is not None and limit
        self.trail.append((result.time, (trend or 0.0) / (limit or 1.0) if is_known else None))
        if len(self.trail) > _MAX_TRAIL:
            self._thin_trail()

    def _thin_trail(self) -> None:
        """Keeps one point in each of so many equal stretches of time."""
        start, end = self.trail[0][0], self.trail[-1][0]
        step = (end - start) / (_MAX_TRAIL // 2) or 1.0
        self.trail = list({(point[0] - start) // step: point for point in self.trail}.values())


class News(NamedTuple):
    about: Gateway | Exchanger
    what: Result | Event | str | None  # None: nothing worth a line


class Board:
    """`only` names a gateway, an exchanger or `gateway/exchanger`, and hides the others.

    Without a `display`, that of the first gateway heard is taken, so that a table has one unit.
    """

    def __init__(self, only: str | None = None, display: Display | None = None) -> None:
        self.gateways: dict[str, Gateway] = {}
        self.exchangers: dict[tuple[str, str], Exchanger] = {}
        self.ignored = 0
        self._only, self._display = only, display

    @property
    def display(self) -> Display:
        return self._display or Display()

    def take(self, message: Message) -> News | None:
        """None for a message that is unreadable, or about something that is hidden."""
        match message.topic.split("/"):
            case [_, site, "status" | "health" as kind] if self._has_room(site):
                gateway = self.gateways.setdefault(site, Gateway(text(site, 64)))
                news = _gateway_news(gateway, kind, message.payload)
                shown = self._only in (None, site) or any(s == site for s, _ in self.exchangers)
            case [_, site, name, kind] if self._has_room(site, name):
                if self._only not in (None, site, name, f"{site}/{name}"):
                    return None
                news, shown = self._exchanger_news(site, name, kind, message), True
            case _:
                news, shown = None, False
        self.ignored += news is None and bool(message.payload)
        return news if shown else None

    def _has_room(self, site: str, name: str | None = None) -> bool:
        known = site in self.gateways if name is None else (site, name) in self.exchangers
        return known or len(self.gateways) + len(self.exchangers) < MAX_NAMES

    def _exchanger_news(self, site: str, name: str, kind: str, message: Message) -> News | None:
        fields = json_object(message.payload)
        if fields is None:
            return None
        gateway = self.gateways.setdefault(site, Gateway(text(site, 64)))
        new = Exchanger(gateway, Digest(text(name, 64), recent=_RECENT))
        exchanger = self.exchangers.setdefault((site, name), new)
        digest = exchanger.digest
        if kind == "meta":
            digest.interval = number(fields.get("interval_s"))
            self._display = self._display or read_display(fields)
            return News(exchanger, None)
        if kind == "event" and (event := read_event(fields, digest.name)):
            if event in exchanger.events:
                return News(exchanger, None)
            exchanger.events.append(event)
            digest.add(event)
            return News(exchanger, event)
        if kind != "event" and (result := read_result(fields, digest.name)):
            if result != digest.latest:  # or it was sent again, and is no newer for that
                exchanger.update(result, retained=message.retain)
            return News(exchanger, digest.latest)
        return None


def _gateway_news(gateway: Gateway, kind: str, payload: bytes) -> News | None:
    if kind == "status":
        if payload not in (ONLINE, OFFLINE):
            return None
        before, gateway.status = gateway.status, payload.decode()
        return News(gateway, gateway.status if gateway.status != before else None)
    health = json_object(payload)
    if health is None:
        return None
    before, gateway.troubles = gateway.troubles, ", ".join(_troubles(health))
    return News(gateway, (gateway.troubles or "healthy") if gateway.troubles != before else None)


def _part(fields: object, key: str) -> dict[str, Any]:
    part = fields.get(key) if isinstance(fields, dict) else None
    return part if isinstance(part, dict) else {}


def _troubles(health: dict[str, Any]) -> list[str]:
    devices = _part(_part(health, "polling"), "devices")
    states = {name: text(_part(devices, name).get("state"), 20) for name in devices}
    found = [f"{text(name, 64)}: {state}" for name, state in states.items() if state != "ok"][:3]
    if _part(health, "store").get("ok") is False:
        found.append("store failing")
    counts = {"dropped": health.get("dropped"), "refused": _part(health, "mqtt").get("refused")}
    return found + [
        f"{count:,.0f} {name}" for name, raw in counts.items() if (count := number(raw))
    ]
