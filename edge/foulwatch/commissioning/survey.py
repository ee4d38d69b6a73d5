"""All the Modbus traffic of `check`: each signal's registers, and those that it may have meant."""

import math
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from functools import cache

from foulwatch.site.devices import ADDRESSES, Device, from_manual_number
from foulwatch.sources.modbus.link import Link, NoAnswerError, NoLinkError, ReadError, RefusedError
from foulwatch.sources.modbus.plan import OTHER_TABLE, Point, Span
from foulwatch.sources.modbus.unit import Unit

_ROUNDS = 3
ROUND_GAP = 0.2
_TRIES = 3
_POLLS = 4  # the first may show that merging fails, and the second time the single reads
_MOST_AT_ONCE = 16


@dataclass
class DeviceSurvey:
    """What one device said. A span has a few reads' data, or an error, or was never reached."""

    reads: dict[Span, list[bytes]] = field(default_factory=dict)
    errors: dict[Span, ReadError] = field(default_factory=dict)
    failure: ReadError | None = None  # why it could not be read at all
    lost_replies: int = 0
    late_replies: int = 0
    link_works: bool = False  # some unit of its endpoint, or their gateway, has answered
    merging: str | None = None  # what a merged read gave instead of the values
    poll_time: float = 0.0  # s that the daemon's requests take
    poll_error: str | None = None  # why they never all succeed, though each signal can be read
    asked_at: dict[Span, float] = field(default_factory=dict)  # s into that poll


@cache
def alternatives(span: Span) -> Mapping[str, Span]:
    """Where a mistake in reading the register list may have left the value."""
    other = span._replace(table=OTHER_TABLE[span.table])
    spans = {
        "below": span._replace(address=span.address - 1),
        "above": span._replace(address=span.address + 1),
        "other table": other,
    }
    if meant := from_manual_number(span.address):
        spans["manual"] = Span(*meant, span.size)
    return {mistake: s for mistake, s in spans.items() if s.address >= 0 and s.end <= ADDRESSES}


def survey(
    endpoints: Sequence[Mapping[str, Device]], points: Sequence[Point]
) -> dict[str, DeviceSurvey]:
    """By device name. Endpoints are read side by side, so that their readings fit together."""
    with ThreadPoolExecutor(_MOST_AT_ONCE) as pool:
        found = pool.map(lambda devices: _survey_endpoint(devices, points), endpoints)
        return {name: result for results in found for name, result in results.items()}


def _survey_endpoint(
    devices: Mapping[str, Device], points: Sequence[Point]
) -> dict[str, DeviceSurvey]:
    with closing(Link(next(iter(devices.values())))) as link:
        surveyors = {
            name: _Surveyor(link, device, sorted({p.span for p in points if p.device == name}))
            for name, device in devices.items()
        }
        for number in range(_ROUNDS):
            time.sleep(ROUND_GAP if number else 0)
            for surveyor in surveyors.values():
                surveyor.read_signals()
        for surveyor in surveyors.values():
            surveyor.rehearse_poll()
        for surveyor in surveyors.values():
            surveyor.read_alternatives()
            surveyor.result.link_works = link.heard
    return {name: surveyor.result for name, surveyor in surveyors.items()}


class _Surveyor:
    def __init__(self, link: Link, device: Device, spans: list[Span]) -> None:
        self._link, self._device, self._spans = link, device, spans
        self._answered = False
        self.result = DeviceSurvey()

    def read_signals(self) -> None:
        result, late = self.result, self._link.late_replies
        for span in self._spans:
            if result.failure is None and span not in result.errors:
                self._keep(span, self._read(span, _TRIES))
            # Two addresses, as some devices keep silent about one that they lack.
            if not self._answered and len(result.errors) >= min(2, len(self._spans)):
                result.failure = result.failure or next(iter(result.errors.values()))
        result.late_replies += self._link.late_replies - late

    def read_alternatives(self) -> None:
        spans = {other for span in self._spans for other in alternatives(span).values()}
        for span in sorted(spans - set(self._spans)):
            if self.result.failure is None:
                self._keep(span, self._read(span, tries=1))

    def rehearse_poll(self) -> None:
        """Polls by the daemon's own code, until one poll brings all that could be read singly."""
        result = self.result
        if result.failure or not result.reads:
            return
        unit = Unit("", self._device, result.reads, self._link, quiet=True)
        try:
            for _ in range(_POLLS):
                start, readings = time.monotonic(), unit.poll()
                if sum(isinstance(data, bytes) for _, data in readings.values()) == len(
                    result.reads
                ):
                    result.poll_time = time.monotonic() - start
                    result.asked_at = {span: at - start for span, (at, _) in readings.items()}
                    break
                time.sleep(ROUND_GAP)
                unit.retry(math.inf)
                time.sleep(ROUND_GAP)
            else:
                result.poll_error = unit.last_error
        except NoLinkError as error:
            result.failure = error
        result.merging = unit.merging_fault

    def _read(self, span: Span, tries: int) -> bytes | ReadError:
        for lost in range(tries):
            try:
                reply: bytes | ReadError = self._link.read(self._device, span, values=self._spans)
            except RefusedError as error:
                reply = error
            except NoAnswerError as error:
                reply = error
                continue
            except NoLinkError as error:
                self.result.failure = error
                return error
            self._answered = True
            self.result.lost_replies += lost
            break
        return reply

    def _keep(self, span: Span, reply: bytes | ReadError) -> None:
        if isinstance(reply, bytes):
            self.result.reads.setdefault(span, []).append(reply)
        elif span not in self.result.reads:
            self.result.errors[span] = reply
