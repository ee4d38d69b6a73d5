"""A way to read one signal, and what it gives on the registers that were surveyed."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from foulwatch.commissioning.survey import DeviceSurvey
from foulwatch.commissioning.totals import Watch
from foulwatch.site.devices import Order
from foulwatch.site.units import Unit
from foulwatch.sources.modbus.decode import Decoder, explain, ordinary, raw_value
from foulwatch.sources.modbus.plan import Point, Span
from foulwatch.sources.tags import Tag, TagReading, in_words

UNREAD = "unread"  # the fault of a signal about which nothing is known
_NOTABLE_AGE = 10.0  # s


class Channel(NamedTuple):
    """The site file's entry for the signal `origin`, perhaps with some of its keys changed."""

    origin: str
    span: Span | None  # None for a node or a topic
    order: Order
    unit: Unit
    decades: int = 0  # the scale times ten to this power


# By signal name.
Wiring = Mapping[str, Channel]


class Reading(NamedTuple):
    value: float | None = None  # in the channel's unit
    data: bytes = b""
    fault: str | None = None  # a word of Sample.faults, `garbage` or UNREAD
    explanation: str = ""
    remark: str = ""  # on a sound value: where it is from, or how old


class Readings:
    """One exchanger's registers and tags. `relayed` is what the daemon last read, in SI."""

    def __init__(
        self,
        points: Sequence[Point | Tag],
        surveys: Mapping[str, DeviceSurvey],
        relayed: Mapping[str, float],
        watches: Mapping[str, Watch] | None = None,
        heard: Mapping[str, TagReading] | None = None,
    ) -> None:
        self.points = {point.name: point for point in points}
        self.as_written: Wiring = {
            p.name: Channel(
                p.name, p.span if isinstance(p, Point) else None, p.signal.order, p.signal.unit
            )
            for p in points
        }
        self._surveys, self._relayed, self._heard = surveys, relayed, heard or {}
        self.watches = watches or {}
        self._known: dict[tuple[str, Span | None, Order, int], Reading] = {}

    def rate(self, total: str) -> tuple[str, float] | None:
        """The flow or duty that this totaliser gives, by name and in SI, if it is known."""
        unit, watch = self.points[total].signal.unit, self.watches.get(total)
        name = total.replace("total", "duty" if unit.kind == "energy" else "flow")
        if watch and watch.rate:
            return name, unit.to_si(watch.rate)
        return (name, self._relayed[name]) if name in self._relayed else None

    def __getitem__(self, channel: Channel) -> Reading:
        key = channel.origin, channel.span, channel.order, channel.decades
        if key not in self._known:
            self._known[key] = self._decode(channel)
        return self._known[key]

    def _decode(self, channel: Channel) -> Reading:
        point = self.points[channel.origin]
        if isinstance(point, Tag):
            return self._of_tag(point, channel)
        survey = self._surveys.get(point.device)
        if survey is None or channel.span is None:
            return self._relay(point, channel)
        if survey.failure:
            return Reading(fault=UNREAD, explanation=f"device {point.device} could not be read")
        if channel.span not in survey.reads:
            error = str(survey.errors.get(channel.span, "")).replace(str(channel.span), "it", 1)
            return Reading(fault="refused", explanation=error)
        changes = {"order": channel.order, "scale": point.signal.scale * 10.0**channel.decades}
        keys = point.signal.model_copy(update=changes)
        decode, values = Decoder(keys), []
        for data in survey.reads[channel.span]:
            if isinstance(value := decode(data), str):
                return Reading(None, data, value, explain(value, keys, data))
            values.append((value, data))
        value, data = sorted(values)[len(values) // 2]
        raw = raw_value(data, keys.type, keys.order)
        if isinstance(raw, float) and raw and not (ordinary(raw) or ordinary(value)):
            return Reading(value, data, "garbage", "no transmitter sends such a number")
        return Reading(value, data)

    def _of_tag(self, tag: Tag, channel: Channel) -> Reading:
        found = self._heard.get(tag.name)
        if (found is None or found.is_awaited) and tag.name in self._relayed:
            return self._relay(tag, channel)
        if found is None:
            return Reading(fault=UNREAD, explanation=f"device {tag.device} could not be read")
        if found.fault:
            longer = "; `foulwatch check --watch '2 min'` waits longer" * found.is_awaited
            return Reading(fault=found.fault, explanation=found.explanation + longer)
        age = f"{in_words(found.age)} old" if found.age and found.age > _NOTABLE_AGE else ""
        return Reading(_rescaled(found.value, tag, channel), remark=age)

    def _relay(self, point: Point | Tag, channel: Channel) -> Reading:
        if point.name not in self._relayed:
            return Reading(fault=UNREAD, explanation="the daemon has stored no current reading")
        if (channel.span, channel.order) != (self.as_written[point.name].span, point.signal.order):
            return Reading(fault="refused")
        value = point.signal.unit.from_si(self._relayed[point.name])
        return Reading(_rescaled(value, point, channel), remark="as the daemon last stored it")


def _rescaled(value: float, point: Point | Tag, channel: Channel) -> float:
    return (value - point.signal.offset) * 10.0**channel.decades + point.signal.offset
