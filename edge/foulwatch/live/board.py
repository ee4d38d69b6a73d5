"""What is known of each gateway and exchanger, in bounded memory."""

import time
from collections import deque
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from foulwatch.live.payloads import Notice, State, json_object, number, text
from foulwatch.report import words
from foulwatch.sinks.connection import Message
from foulwatch.sinks.topics import OFFLINE, ONLINE

MAX_NAMES = 5000
_MAX_TRAIL = 800


@dataclass
class Gateway:
    name: str
    status: str = "unknown"
    troubles: str = ""


@dataclass
class Exchanger:
    gateway: Gateway
    name: str
    state: State | None = None
    heard_at: float = 0.0
    interval: float | None = None
    trail: list[tuple[float, float | None]] = field(default_factory=list)  # time, State.fouled
    notices: deque[Notice] = field(default_factory=lambda: deque(maxlen=8))

    @property
    def title(self) -> str:
        return f"{self.gateway.name}/{self.name}"

    @property
    def outdated(self) -> str | None:
        """Why the state must not be taken for the present one."""
        if self.gateway.status == "offline":
            return "gateway offline"
        age = time.time() - self.heard_at
        if self.state and self.interval and age > 3 * self.interval + 60:
            return f"no result for {words.span(age / 3600)}"
        return None

    def update(self, state: State, *, retained: bool) -> None:
        if self.state == state:
            return  # sent again after a reconnection, and no newer for that
        of_unknown_age = retained and self.state is None
        self.heard_at = min(state.time, time.time()) if of_unknown_age else time.time()
        self.state = state
        if self.trail and state.time < self.trail[-1][0]:
            self.trail.clear()
        self.trail.append((state.time, None if state.quality == "bad" else state.fouled))
        if len(self.trail) > _MAX_TRAIL:
            self._thin_trail()

    def _thin_trail(self) -> None:
        """Keeps one point in each of so many equal stretches of time."""
        start, end = self.trail[0][0], self.trail[-1][0]
        step = (end - start) / (_MAX_TRAIL // 2) or 1.0
        self.trail = list({(point[0] - start) // step: point for point in self.trail}.values())


class News(NamedTuple):
    about: Gateway | Exchanger
    what: State | Notice | str | None  # None: nothing worth a line


class Board:
    """`only` names a gateway, an exchanger or `gateway/exchanger`, and hides the others."""

    def __init__(self, only: str | None = None) -> None:
        self.gateways: dict[str, Gateway] = {}
        self.exchangers: dict[tuple[str, str], Exchanger] = {}
        self.ignored = 0
        self._only = only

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
        exchanger = self.exchangers.setdefault((site, name), Exchanger(gateway, text(name, 64)))
        if kind == "meta":
            exchanger.interval = number(fields.get("interval_s"))
            return News(exchanger, None)
        if kind == "event" and (notice := Notice.read(fields)):
            if notice in exchanger.notices:
                return News(exchanger, None)
            exchanger.notices.append(notice)
            return News(exchanger, notice)
        if kind != "event" and (state := State.read(fields)):
            exchanger.update(state, retained=message.retain)
            return News(exchanger, state)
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
