"""Which of a server's values to believe: by their status codes, and by their age.

A source time stamp tells when a value last changed, and not when it was last right (OPC 10000-4,
DataValue). So an old stamp is either a steady process, or a server that has lost its controller
and does not say so. In a steady process something still moves: a measurement may stand still while
another of its exchanger, on the same server, does not.

Ages run on the gateway's monotonic clock, so neither a wrong clock nor a step of one matters.
"""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from asyncua import ua

from foulwatch.site.signal import CountSignal, PositionSignal, SpeedSignal, TotalSignal
from foulwatch.sources.opcua.session import value_of
from foulwatch.sources.tags import Tag, TagReading, TagReadings, in_words

_STANDING = (CountSignal, PositionSignal, SpeedSignal, TotalSignal)  # may stand for months
_LONGEST_STILL = 86400.0  # s; day and night move any measurement by more than its deadband
_NEVER = 1970  # a stamp from this year or before means none
# The info bits of a status code (OPC 10000-4, StatusCode): the value is at its low or high limit.
_LIMIT_BITS, _LIMITS = 0xF00, {0x500: "under_range", 0x600: "over_range"}
_REFUSALS = ("BadNodeId", "BadAttributeId", "BadNotReadable", "BadUserAccess", "BadSecurityMode")


class _Seen(NamedTuple):
    stamp: datetime
    value: object
    at: float  # when it was last read
    changed_at: float


class Judge:
    """It outlives a session, so that a new connection does not make an old value young."""

    def __init__(self, tags: Sequence[Tag], max_age: float) -> None:
        self._tags, self._max_age = tags, max_age
        self._seen: dict[tuple[str, str], _Seen] = {}

    def __call__(
        self, values: Mapping[str, ua.DataValue], server_time: datetime, now: float
    ) -> TagReadings:
        """`values` are by node id, as the site file writes it."""
        readings, moving = {}, set()
        for tag in self._tags:
            found = values.get(tag.signal.node or "")
            reading = _flagged(tag, found) or tag.read(found and value_of(found))
            if found and not reading.fault:
                reading = reading._replace(age=self._age(tag, found, server_time, now))
                if (reading.age or 0) <= self._max_age and not isinstance(tag.signal, _STANDING):
                    moving.add(tag.exchanger)
            readings[tag.key] = reading
        for tag in self._tags:
            age, value = readings[tag.key].age, readings[tag.key].value
            if age and age > self._greatest_age(tag, value, tag.exchanger in moving):
                explanation = (
                    f"it has not changed for {in_words(age)}; check the server's link to its "
                    "source, or if it is truly so steady, give the signal a longer max_age"
                )
                readings[tag.key] = TagReading(0.0, "too_old", explanation, age)
        return readings

    def _greatest_age(self, tag: Tag, value: float, others_move: bool) -> float:
        if tag.signal.max_age:
            return tag.signal.max_age
        if isinstance(tag.signal, _STANDING):
            return math.inf
        if not others_move:
            return self._max_age
        is_at_rest = value == 0 and tag.signal.unit.kind != "temperature"
        return math.inf if is_at_rest else max(self._max_age, _LONGEST_STILL)

    def _age(
        self, tag: Tag, found: ua.DataValue, server_time: datetime, now: float
    ) -> float | None:
        stamps = (found.SourceTimestamp, found.ServerTimestamp)
        if (stamp := next((s for s in stamps if s and s.year > _NEVER), None)) is None:
            return None
        value, seen = value_of(found), self._seen.get(tag.key)
        changed_at = now - max((server_time - stamp).total_seconds(), 0)
        if seen and (seen.stamp, seen.value) == (stamp, value):
            changed_at = seen.changed_at
        elif seen and stamp >= seen.stamp:
            # It has changed since the last read, however far its controller's clock is behind.
            changed_at = max(changed_at, seen.at)
        self._seen[tag.key] = _Seen(stamp, value, now, changed_at)
        return now - changed_at


def _flagged(tag: Tag, found: ua.DataValue | None) -> TagReading | None:
    """The fault that a value's status code stands for."""
    if found is None:
        explanation = "the server has no such namespace; `foulwatch scan` lists its nodes"
        return TagReading(fault="refused", explanation=explanation)
    if not (code := found.StatusCode.value if found.StatusCode else 0):
        return None
    name = status_name(found)
    if name.startswith(_REFUSALS):
        explanation = f"the server answers {name}; `foulwatch scan` lists what this user may read"
        return TagReading(fault="refused", explanation=explanation)
    is_measured = not isinstance(tag.signal, _STANDING)
    # A measurement that an operator has overridden measures nothing.
    if code >> 30 or (name == "GoodLocalOverride" and is_measured):
        explanation = f"its status is {name}; check the transmitter, and the server's link to it"
        return TagReading(fault="quality", explanation=explanation)
    limit = _LIMITS.get(code & _LIMIT_BITS) if is_measured else None
    is_at_rest = value_of(found) == 0 and tag.signal.unit.kind != "temperature"
    if limit and not is_at_rest:
        explanation = "the server says that it is at the end of its range; check the transmitter"
        return TagReading(fault=limit, explanation=explanation)
    return None


def status_name(found: ua.DataValue) -> str:
    code = found.StatusCode.value if found.StatusCode else 0
    return ua.StatusCode(ua.UInt32(code & 0xFFFF_0000)).name
