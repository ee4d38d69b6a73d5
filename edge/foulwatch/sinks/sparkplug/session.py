"""What an edge node publishes between one birth and its death."""

import contextlib
import json
import logging
import time
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from foulwatch import __version__
from foulwatch.sinks.connection import BrokerError, Connection, Message
from foulwatch.sinks.delivery import Refusals
from foulwatch.sinks.outbox import StoredMessage
from foulwatch.sinks.restrictions import no_subscription
from foulwatch.sinks.sparkplug.payload import (
    REBIRTH,
    DataType,
    Metric,
    advice_metrics,
    birth_metrics,
    encode_payload,
    event_metric,
    milliseconds,
    result_metrics,
)

log = logging.getLogger(__name__)

NAMESPACE = "spBv1.0"
_FORMAT_VERSION = 1  # of the file that keeps bdSeq


class BirthDeathSequence:
    """bdSeq, which pairs a birth with its death, kept across restarts.

    A lost file costs nothing but a fresh start at 0, so no failure here stops publishing.
    """

    def __init__(self, path: Path) -> None:
        self.next = 0
        self._path: Path | None = path
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
            saved = json.loads(path.read_bytes())
            if saved["version"] > _FORMAT_VERSION:
                log.warning("%s is from a newer foulwatch and is left alone; bdSeq restarts", path)
                self._path = None
            else:
                self.next = int(saved["next_bd_seq"]) % 256

    def take(self) -> int:
        taken, self.next = self.next, (self.next + 1) % 256
        if self._path:
            with contextlib.suppress(OSError):
                draft = self._path.with_suffix(".new")
                draft.write_text(json.dumps({"version": _FORMAT_VERSION, "next_bd_seq": self.next}))
                draft.replace(self._path)
        return taken


@dataclass(frozen=True)
class NodeName:
    group: str
    node: str

    def topic(self, kind: str, *device: str) -> str:
        return "/".join((NAMESPACE, self.group, kind, self.node, *device))

    @property
    def no_rebirth(self) -> str:
        return no_subscription(self.topic("NCMD"), "no Sparkplug rebirth request is heard")

    def death(self, bd_seq: int) -> Message:
        now = _now_ms()
        payload = encode_payload([_bd_seq(bd_seq)], seq=None, sent_ms=now, measured_ms=now)
        return Message(self.topic("NDEATH"), payload)


@dataclass
class _Device:
    """What the host has been told of one exchanger."""

    result: Mapping[str, Any]
    metrics: set[Metric]
    advice: Mapping[str, Any] | None = None
    sent_live: deque[int] = field(default_factory=lambda: deque(maxlen=1000))

    def is_news(self, seq: int) -> bool:
        return bool(seq > self.result.get("seq", 0))


class Session:
    def __init__(
        self, connection: Connection, name: NodeName, bd_seq: int, refusals: Refusals
    ) -> None:
        self._connection, self._name, self._bd_seq = connection, name, bd_seq
        self._refusals = refusals
        self._seq = 0
        self._devices: dict[str, _Device] = {}

    def send_births(
        self, results: Mapping[str, Mapping[str, Any]], advice: Mapping[str, Mapping[str, Any]]
    ) -> None:
        self._seq = 0
        node = [
            _bd_seq(self._bd_seq),
            Metric(REBIRTH, DataType.BOOLEAN, False),
            Metric("Properties/Version", DataType.STRING, __version__),
        ]
        self._publish(self._name.topic("NBIRTH"), node)
        for exchanger, result in results.items():
            device = self._devices.setdefault(exchanger, _Device(result, set()))
            if device.is_news(result.get("seq", 0)):
                device.result = result
            device.metrics = set(result_metrics(device.result))
            topic = self._name.topic("DBIRTH", exchanger)
            metrics, device.advice = birth_metrics(device.result), advice.get(exchanger)
            metrics += [] if device.advice is None else advice_metrics(device.advice)
            self._publish(topic, metrics, device.result.get("time"))

    def send_advice(self, advice: Mapping[str, Mapping[str, Any]]) -> None:
        for exchanger, newest in advice.items():
            device = self._devices[exchanger]
            if newest is not device.advice:
                known, device.advice = set(advice_metrics(device.advice or {})), newest
                changed = [m._replace(unit=None) for m in advice_metrics(newest) if m not in known]
                self._send_data(exchanger, changed, newest["time"], historical=False)

    def send_newest(self, results: Mapping[str, Mapping[str, Any]]) -> None:
        for exchanger, result in results.items():
            if self._devices[exchanger].is_news(result.get("seq", 0)):
                self._send_live(exchanger, result)

    def send_stored(self, stored: StoredMessage, *, backlog: bool) -> None:
        device = self._devices.get(stored.exchanger)
        if device is None or (stored.kind == "history" and stored.seq in device.sent_live):
            return
        message = json.loads(stored.payload)
        if stored.kind == "event":
            metrics = [event_metric(stored.payload.decode())]
            self._send_data(stored.exchanger, metrics, message["time"], historical=backlog)
        elif not backlog and device.is_news(stored.seq):
            self._send_live(stored.exchanger, message)
        else:
            metrics = result_metrics(message)
            self._send_data(stored.exchanger, metrics, message["time"], historical=True)

    def send_deaths(self) -> None:
        for exchanger in self._devices:
            self._publish(self._name.topic("DDEATH", exchanger), [])
        self._connection.leave(with_will=True)

    def forget_sent(self) -> None:
        """So that results that went out live are not skipped when the store gives them again."""
        for device in self._devices.values():
            device.sent_live.clear()

    def _send_live(self, exchanger: str, result: Mapping[str, Any]) -> None:
        """Reports by exception: only the metrics that have changed."""
        device = self._devices[exchanger]
        metrics = result_metrics(result)
        changed = [metric for metric in metrics if metric not in device.metrics]
        device.result, device.metrics = result, set(metrics)
        device.sent_live.append(result["seq"])
        self._send_data(exchanger, changed, result["time"], historical=False)

    def _send_data(
        self, exchanger: str, metrics: list[Metric], measured: str, *, historical: bool
    ) -> None:
        topic = self._name.topic("DDATA", exchanger)
        try:
            self._publish(topic, metrics, measured, historical=historical)
        except _TooLargeError:
            self._refusals.report(topic, "larger than the broker's maximum packet size")

    def _publish(
        self,
        topic: str,
        metrics: Iterable[Metric],
        measured: str | None = None,
        *,
        historical: bool = False,
    ) -> None:
        now = _now_ms()
        measured_ms = milliseconds(measured) if measured else now
        payload = encode_payload(
            metrics, seq=self._seq, sent_ms=now, measured_ms=measured_ms, historical=historical
        )
        message = Message(topic, payload)
        if not self._connection.fits(message):
            raise _TooLargeError(f"{topic} is over its maximum packet size; raise that to 16 kB")
        self._connection.publish(message, qos=0)
        self._connection.flush()
        self._seq = (self._seq + 1) % 256


class _TooLargeError(BrokerError):
    pass


def _bd_seq(number: int) -> Metric:
    return Metric("bdSeq", DataType.INT64, number)


def _now_ms() -> int:
    return round(time.time() * 1000)
