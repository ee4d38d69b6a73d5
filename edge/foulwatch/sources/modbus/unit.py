"""One device's reads: which of them it answers, and when to try the others again."""

import logging
import time
from collections.abc import Iterable
from contextlib import suppress

from foulwatch.site.devices import Device
from foulwatch.sources.modbus.link import DroppedError, Link, NoAnswerError, ReadError, RefusedError
from foulwatch.sources.modbus.plan import Request, Span, plan_requests

log = logging.getLogger(__name__)

MAX_BACKOFF = 5.0
_PATIENT_EVERY = 30.0  # s between retries that may hold up the bus for a whole time-out
_REPLAN_EVERY = 300.0  # s until a read that had to be split is tried merged again
_FAILURES_TO_REPORT = 3  # a lost frame or two is no news
_BUSY = (5, 6)

# Per span: when it was asked for, and its registers or a fault.
Readings = dict[Span, tuple[float, bytes | str]]


class Unit:
    """Each request is either answering, and polled, or silent, and retried between polls."""

    def __init__(
        self, name: str, device: Device, spans: Iterable[Span], link: Link, *, quiet: bool = False
    ) -> None:
        self.name, self.device = name, device
        self.errors = 0
        self.last_error: str | None = None
        self.fault: str | None = None  # why the silent requests are silent
        self.retry_at = 0.0
        self.merging_fault: str | None = None  # what a merged read gave instead of the values
        self._link, self._quiet = link, quiet
        self._values = sorted(set(spans))
        self._plan = plan_requests(self._values, device)
        self.answering = list(self._plan)
        self.silent: list[Request] = []
        self._failures = 0  # since a silent request last answered, or an answering one fell silent
        self._reported_lost = False
        self._latency = 0.025
        self._patient_at = self._replan_at = 0.0
        self._true_zeros: set[Span] = set()
        self._refused: set[Span] = set()
        self._said: set[str] = set()

    @property
    def state(self) -> str:
        return self.fault or ("refused" if self._refused else "ok")

    def poll(self) -> Readings:
        """Reads all that answers. A lost link is raised, as it concerns every unit."""
        now = time.monotonic()
        if now >= self._replan_at and not self.silent:
            self.answering, self._replan_at = list(self._plan), now + _REPLAN_EVERY
            self._true_zeros.clear()
        readings: Readings = {}
        done = 0
        try:
            while done < len(self.answering):
                if self._read(self.answering[done], readings):
                    done += 1
                else:
                    self.answering[done : done + 1] = self.answering[done].singly()
        except NoAnswerError as error:
            # The one that failed goes last, lest an address that is ignored hide all the others.
            failed, *rest = self.answering[done:]
            self.silent = [*rest, *self.silent, failed]
            del self.answering[done:]
            self._failures = 0
            self._back_off(error)
        return readings

    def retry(self, slack: float) -> None:
        """Tries the silent requests, within `slack` seconds if that gives them a fair chance."""
        timeout = self.device.timeout
        if time.monotonic() < self._patient_at:
            timeout = min(timeout, max(slack, 2 * self._latency))
        else:
            self._patient_at = time.monotonic() + _PATIENT_EVERY
        while self.silent:
            try:
                self.answering += self._revive(self.silent[0], timeout)
            except NoAnswerError as error:
                self.silent.append(self.silent.pop(0))
                self._back_off(error)
                return
            del self.silent[0]
            self._failures = 0  # or scattered losses on a noisy line would add up to a long wait
        if self._reported_lost:
            log.info("device %s at %s is back", self.name, self.device.endpoint)
        self.fault, self._reported_lost = None, False

    def _revive(self, request: Request, timeout: float) -> list[Request]:
        """What to poll in place of a silent request. Raises NoAnswerError if it is still silent.

        A merged one is split if the unit gives one of its values, and then ignores the whole.
        """
        # A refusal is an answer all the same, which the next poll deals with.
        with suppress(RefusedError):
            self._fetch(request.parts[self.errors % len(request.parts)], timeout)
        try:
            if len(request.parts) > 1:
                with suppress(RefusedError):
                    self._fetch(request.span)
        except NoAnswerError as error:
            outcome = "a hang-up" if isinstance(error, DroppedError) else "no answer"
            self._stop_merging(request, outcome)
            self._replan_at = time.monotonic() + _REPLAN_EVERY
            return request.singly()
        return [request]

    def _fetch(self, span: Span, timeout: float | None = None) -> bytes:
        return self._link.read(self.device, span, timeout, self._values)

    def _stop_merging(self, request: Request, outcome: str) -> None:
        self.merging_fault = outcome
        self._say_once(f"a merged read at {request.span} gave {outcome}; reading singly")

    def lose_link(self, error: ReadError) -> None:
        self.answering, self.silent = [], list(self._plan)
        self._back_off(error)

    def _back_off(self, error: ReadError) -> None:
        now = time.monotonic()
        self._count(error)
        self.fault = error.fault
        self._failures += 1
        if self._failures == 1:
            self._patient_at = now + _PATIENT_EVERY
        if self._failures == _FAILURES_TO_REPORT and not (self._reported_lost or self._quiet):
            self._reported_lost = True
            log.warning("device %s at %s is lost: %s", self.name, self.device.endpoint, error)
        self.retry_at = now + min(0.25 * 2 ** min(self._failures - 1, 10), MAX_BACKOFF)

    def _read(self, request: Request, readings: Readings) -> bool:
        """False if the device cannot take this request merged."""
        merged = len(request.parts) > 1
        asked = time.monotonic()
        try:
            parts = request.cut(self._fetch(request.span))
        except RefusedError as error:
            if merged and error.code not in _BUSY:
                self._stop_merging(request, "an exception")
                return False
            self._count(error)
            self._say_once(str(error))
            self._refused.update(request.parts)
            readings.update(dict.fromkeys(request.parts, (asked, error.fault)))
            return True
        self._latency = time.monotonic() - asked
        if merged and not all(self._believe(span, data) for span, data in parts.items()):
            self._stop_merging(request, "false zeros")
            return False
        self._refused.difference_update(parts)
        readings.update({span: (asked, data) for span, data in parts.items()})
        return True

    def _believe(self, span: Span, data: bytes) -> bool:
        """Some devices pad a merged read with zeros, so a zero needs a read of its own."""
        if any(data) or span in self._true_zeros:
            return True
        try:
            if any(self._fetch(span)):
                return False
        except RefusedError:
            return False
        self._true_zeros.add(span)
        return True

    def _count(self, error: ReadError) -> None:
        self.errors += 1
        self.last_error = str(error)

    def _say_once(self, message: str) -> None:
        if message not in self._said and not self._quiet:
            self._said.add(message)
            log.warning("device %s: %s", self.name, message)
