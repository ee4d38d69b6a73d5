"""What to ask each device for: every signal once, in as few requests as the device allows."""

import os
from collections.abc import Iterable
from typing import NamedTuple

from foulwatch.errors import InputError
from foulwatch.site import Signal, Site
from foulwatch.site.devices import BIT_TABLES, BitTable, Device, Table, manual_number

OTHER_TABLE: dict[str, Table | BitTable] = {
    "holding": "input", "input": "holding", "coil": "discrete", "discrete": "coil",
}  # fmt: skip
_EXAMPLES = {
    "address": "device: plc, address: 0, type: float32",
    "node": 'device: dcs, node: "ns=2;s=TI101"',
    "topic": "device: broker, topic: plant/TI101",
}


class Span(NamedTuple):
    """Consecutive registers, or bits."""

    table: Table | BitTable
    address: int
    size: int

    @property
    def end(self) -> int:
        return self.address + self.size

    @property
    def reply_bytes(self) -> int:
        """How many bytes its values take on the wire."""
        return (self.size + 7) // 8 if self.table in BIT_TABLES else 2 * self.size

    def __str__(self) -> str:
        return f"{self.table} {self.address} ({manual_number(self.table, self.address)})"


class Request(NamedTuple):
    """One read, and the signals' spans within it."""

    span: Span
    parts: tuple[Span, ...]

    def cut(self, data: bytes) -> dict[Span, bytes]:
        start = self.span.address
        return {p: data[2 * (p.address - start) : 2 * (p.end - start)] for p in self.parts}

    def singly(self) -> list["Request"]:
        return [Request(part, (part,)) for part in self.parts]


class Point(NamedTuple):
    """Where one signal of one exchanger is read."""

    exchanger: str
    name: str
    signal: Signal
    device: str
    span: Span


def plan_requests(spans: Iterable[Span], device: Device) -> list[Request]:
    """Requests that hold each span whole: a value read in two halves could tear."""
    requests: list[Request] = []
    for span in sorted(set(spans)):
        if device.merge and requests:
            last, parts = requests[-1]
            size = max(last.end, span.end) - last.address
            near = last.table == span.table and span.address - last.end <= device.max_gap
            if near and size <= device.max_registers:
                requests[-1] = Request(last._replace(size=size), (*parts, span))
                continue
        requests.append(Request(span, (span,)))
    return requests


def live_points(site: Site) -> list[Point]:
    """Every signal in a register. One that the balance can spare may be for logs alone."""
    points = []
    for exchanger_name, exchanger in site.exchangers.items():
        needed = (*exchanger.needed_signals, "in_service")  # or a wash would pass for production
        for name, signal in exchanger.signals.configured().items():
            if signal.device is not None and signal.address is not None:
                span = Span(signal.table, signal.address, signal.width)
                points.append(Point(exchanger_name, name, signal, signal.device, span))
            elif signal.device is not None and signal.tag:
                continue
            elif name in needed or signal.device or signal.tag or signal.address is not None:
                place = "node" if signal.node else "topic" if signal.topic else "address"
                place = site.devices[signal.device].place_key if signal.device else place
                absent = [key for key in ("device", place) if getattr(signal, key) is None]
                raise InputError(
                    f"exchangers.{exchanger_name}.signals.{name}: to read it live, add "
                    f"{' and '.join(absent)}, such as {{{_EXAMPLES[place]}}}"
                )
    return points


def group_by_endpoint(site: Site, points: Iterable[Point]) -> list[dict[str, Device]]:
    """The devices in use, grouped by the connection or serial line that they share."""
    groups: dict[str, dict[str, Device]] = {}
    for name in dict.fromkeys(point.device for point in points):
        device = site.devices[name]
        endpoint = os.path.realpath(device.serial) if device.serial else device.endpoint.lower()
        group = groups.setdefault(endpoint, {})
        first = next(iter(group), name)
        if differing := _line_differences(site.devices[first], device):
            raise InputError(
                f"devices.{name}: it shares {device.endpoint} with {first}; "
                f"give both the same {' and '.join(differing)}"
            )
        group[name] = device
    return list(groups.values())


def _line_differences(one: Device, other: Device) -> list[str]:
    ours, theirs = one.line_settings, other.line_settings
    return [key for key in ours if ours[key] != theirs[key]]
