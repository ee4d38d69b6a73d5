"""The mistakes that people make in a register map, each with how rare it is.

Rarity is the negative logarithm of a rough prior chance, on the scale of `misfit`. One mistake
made on a whole group of signals is hardly rarer than on one, as people are consistent.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

from foulwatch.commissioning.channels import Channel, Readings, Wiring
from foulwatch.commissioning.survey import alternatives
from foulwatch.site.devices import ORDERS
from foulwatch.site.units import Unit, parse_unit

_Edit = Callable[[Channel], Channel | None]

_PLACES = {None: 0.0, "below": 4.0, "above": 4.5, "manual": 2.0, "other table": 5.0}
# By the change of index in ORDERS: the words swapped, the bytes, or both.
_REORDERINGS = {0: 0.0, 1: 3.5, 2: 5.0, 3: 4.5}
_DECADES = {1: 4.0, -1: 4.0, 2: 5.5, -2: 5.0, 3: 6.0, -3: 6.0}
_UNITS = {
    "temperature": {"degF": 3.5, "degC": 3.5, "K": 5.5},
    "volume flow": {"m3/h": 5.0, "L/min": 5.5, "L/s": 5.5, "L/h": 5.5, "gpm": 6.0},
    "steam pressure": {"barg": 4.0, "bara": 4.0, "psig": 5.0, "kPag": 5.0},
    "mass flow": {"t/h": 5.0, "kg/h": 5.0, "kg/s": 5.5, "kg/min": 6.0, "lb/h": 6.5},
}
_CANCELLING = 3.5  # an address and a word order that hide each other: nobody looks further

_TEMPERATURES = (("hot_in", "cold_in"), ("hot_out", "cold_out"))
_FLOWS = ("hot_flow", "cold_flow")
_SWAPS = (
    (2.5, [("hot_in", "hot_out")]),
    (2.5, [("cold_in", "cold_out")]),
    (4.0, [*_TEMPERATURES, _FLOWS, ("hot_dp", "cold_dp")]),
    (5.0, [*_TEMPERATURES]),
    (5.0, [_FLOWS]),
    (6.0, [_TEMPERATURES[0]]),
    (6.0, [_TEMPERATURES[1]]),
    (7.0, [("hot_in", "cold_out")]),
    (7.0, [("hot_out", "cold_in")]),
)


class Mistake(NamedTuple):
    rarity: float
    undo: Callable[[Wiring], Wiring | None]  # None where it does not apply


def possible_mistakes(readings: Readings) -> Iterator[Mistake]:
    for group in _groups(readings):
        for rarity, edit in _edits(readings, group):
            yield Mistake(rarity, partial(_edited, group, edit))
    for rarity, pairs in _SWAPS:
        present = [pair for pair in pairs if readings.points.keys() >= set(pair)]
        if present:
            yield Mistake(rarity + (len(present) < min(len(pairs), 3)), partial(_swapped, present))


def _groups(readings: Readings) -> list[frozenset[str]]:
    """Each signal alone, and the signals that share a device, a type or a kind."""
    groups: dict[object, set[str]] = {}
    for name, point in readings.points.items():
        device, kind = point.device, name.partition("_")[2].replace("out", "in")
        for key in (name, (device,), (device, point.signal.type), (device, kind), kind):
            groups.setdefault(key, set()).add(name)
    return list(dict.fromkeys(map(frozenset, groups.values())))


def _edits(readings: Readings, group: frozenset[str]) -> Iterator[tuple[float, _Edit]]:
    for place, of_place in _PLACES.items():
        for flip, of_flip in _REORDERINGS.items():
            if place or flip:
                rarity = max(of_place, of_flip) + 0.5 * min(of_place, of_flip)
                if place in ("below", "above") and flip == 1:
                    rarity = _CANCELLING + (len(group) < 3)
                yield rarity, partial(_relocated, readings.as_written, place, flip)
    signals = [readings.points[name].signal for name in group]
    if len({signal.unit.kind.split()[-1] for signal in signals}) > 1:
        return
    if not any(signal.range for signal in signals):
        for decades, rarity in _DECADES.items():
            # A float is seldom scaled at all.
            odd = 1.5 * any(s.type.startswith("float") and s.scale == 1 for s in signals)
            yield rarity + odd, partial(_rescaled, decades)
    kind, *others = {signal.unit.kind for signal in signals}
    for name, rarity in ({} if others else _UNITS.get(kind, {})).items():
        yield rarity, partial(_in_unit, parse_unit(name, kind))


def _relocated(written: Wiring, place: str | None, flip: int, channel: Channel) -> Channel | None:
    if (span := channel.span) is None:
        return None
    if place:
        if span != written[channel.origin].span or place not in alternatives(span):
            return None
        span = alternatives(span)[place]
    flip &= 2 if span.size == 1 else 3  # one word has no word order
    return channel._replace(span=span, order=ORDERS[ORDERS.index(channel.order) ^ flip])


def _rescaled(decades: int, channel: Channel) -> Channel | None:
    return None if channel.decades else channel._replace(decades=decades)


def _in_unit(unit: Unit, channel: Channel) -> Channel | None:
    return None if channel.unit == unit else channel._replace(unit=unit)


def _edited(group: frozenset[str], edit: _Edit, wiring: Wiring) -> Wiring | None:
    edited = {}
    for name, channel in wiring.items():
        if (new := edit(channel) if channel.origin in group else channel) is None:
            return None
        edited[name] = new
    return edited


def _swapped(pairs: list[tuple[str, str]], wiring: Wiring) -> Wiring:
    partner: Mapping[str, str] = dict(pairs) | {second: first for first, second in pairs}
    swapped = {}
    for name, own in wiring.items():
        other = wiring[partner.get(name, name)]
        # Whether a side's meter measures mass or volume is taken as rightly stated.
        swapped[name] = other if other.unit.kind == own.unit.kind else other._replace(unit=own.unit)
    return swapped
