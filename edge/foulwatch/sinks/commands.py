"""The command topic, by which a DCS records a cleaning."""

import json
import logging
import time
from collections import deque
from collections.abc import Callable, Iterable
from datetime import datetime

from foulwatch.errors import FoulwatchError
from foulwatch.records import checked_note
from foulwatch.sinks.connection import Message
from foulwatch.sinks.restrictions import no_subscription
from foulwatch.sinks.topics import topic

log = logging.getLogger(__name__)

MAX_BYTES = 1536  # room for the longest note, even if JSON spells each letter as \uXXXX
_CLOCK_SLACK_SECONDS = 300.0
_EARLIEST = 946_684_800.0  # 2000: a controller whose clock was never set says 1970 or 1990
_FORM = 'send {"command": "cleaned", "time": "2026-10-01T06:00:00Z"}'


def parse_cleaning(payload: bytes, now: float) -> tuple[float, str]:
    """The time of a command's cleaning, and its note. Raises ValueError, which quotes none of it.

    The time is required because it makes a command safe to repeat.
    """
    if len(payload) > MAX_BYTES:
        raise ValueError(f"over {MAX_BYTES} bytes")
    try:
        pairs = json.loads(payload.decode(), object_pairs_hook=tuple)
    except (ValueError, RecursionError):
        raise ValueError(f"not JSON; {_FORM}") from None
    keys = dict(pairs) if isinstance(pairs, tuple) and len(pairs) == len(dict(pairs)) else {}
    note = keys.pop("note", "")
    is_text = isinstance(keys.get("time"), str) and isinstance(note, str)
    if len(keys) != 2 or keys.get("command") != "cleaned" or not is_text:
        raise ValueError(f"not a known command; {_FORM}")
    try:
        moment = datetime.fromisoformat(keys["time"])
    except ValueError:
        raise ValueError(f"the time is not ISO 8601; {_FORM}") from None
    if moment.tzinfo is None:
        raise ValueError("the time has no zone; end it with Z or an offset")
    if not _EARLIEST <= moment.timestamp() <= now + _CLOCK_SLACK_SECONDS:
        raise ValueError("the time is in the future or before 2000; check both clocks")
    return moment.timestamp(), checked_note(note)


class Commands:
    def __init__(
        self, site: str, exchangers: Iterable[str], on_cleaning: Callable[[str, float, str], None]
    ) -> None:
        self.filter = topic(site, "+", "command")
        self.restriction = no_subscription(self.filter, "no command is heard")
        self.check_topic = topic(site, "check", "command")  # where `check` sends an empty one
        self.ignored = 0
        self.last_ignored: str | None = None
        self._exchangers = {topic(site, name, "command"): name for name in exchangers}
        self._on_cleaning = on_cleaning
        self._obeyed: deque[tuple[str, float, str]] = deque(maxlen=1000)
        self._quiet_until = 0.0

    def handle(self, message: Message) -> None:
        if message.topic == self.check_topic and not message.payload:
            return
        try:
            self._obey(message)
        except (ValueError, FoulwatchError) as error:
            self.ignored += 1
            self.last_ignored = str(error)
            if time.monotonic() >= self._quiet_until:
                self._quiet_until = time.monotonic() + 10
                log.warning("a command was ignored: %s", error)

    def _obey(self, message: Message) -> None:
        if message.retain:
            raise ValueError("it is retained; send it without the retain flag")
        if message.topic not in self._exchangers:
            raise ValueError("its topic names no exchanger of this site")
        command = self._exchangers[message.topic], *parse_cleaning(message.payload, time.time())
        if command in self._obeyed:
            raise ValueError("it repeats an earlier one")
        self._on_cleaning(*command)
        self._obeyed.append(command)
