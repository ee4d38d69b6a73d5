"""What every account of an exchanger starts from, gathered in bounded memory."""

from collections import Counter, deque

from foulwatch.records import Event, Result
from foulwatch.site import Site
from foulwatch.site.exchanger import parse_time

_RECENT = 200


class Digest:
    """`latest` is the last result, and `measured` the last that had a K_f."""

    def __init__(self, site: Site, name: str) -> None:
        self.site, self.name, self.exchanger = site, name, site.exchangers[name]
        self.first: Result | None = None
        self.latest: Result | None = None
        self.measured: Result | None = None
        self.limit = self.exchanger.limit.r_f  # as R_f; a limit on K_f / K_0 moves with the flows
        self.qualities: Counter[str] = Counter()
        self.reasons: Counter[str] = Counter()
        self.events: Counter[str] = Counter()
        self.recent_running: deque[Result] = deque(maxlen=_RECENT)
        self.alarm_messages: dict[str, str] = {}
        self.due_since: float | None = None
        self._cleaning: Event | None = None

    @property
    def cleaned_since(self) -> float | None:
        """The time of a cleaning that was recorded after the latest result."""
        event, latest = self._cleaning, self.latest
        is_news = event and latest and event.details.get("cycle", 0) > latest.cycle
        return cleaned_at(event) if event and is_news else None

    def add(self, record: Result | Event) -> None:
        if isinstance(record, Event):
            self._add_event(record)
            return
        self._cleaning = None
        self.due_since = (self.due_since or record.time) if record.forecast == "due" else None
        self.first, self.latest = self.first or record, record
        self.limit = record.r_f_limit or self.limit
        if record.k_f is not None:
            self.measured = record
        self.qualities[standing(record)] += 1
        for reason in record.reasons:
            self.reasons[reason] += 1
        if "stopped" not in record.reasons:
            self.recent_running.append(record)

    def _add_event(self, event: Event) -> None:
        self.events[event.kind] += 1
        if event.kind == "alarm_raised":
            self.alarm_messages[event.details.get("alarm", "")] = event.message
        elif event.kind in ("cleaning", "cleaning_withdrawn"):
            self._cleaning = event if event.kind == "cleaning" else None


def cleaned_at(event: Event) -> float:
    """When a cleaning was done; its event comes later."""
    return parse_time(event.details["cleaned_at"]) if "cleaned_at" in event.details else event.time


def standing(result: Result) -> str:
    """A result's quality, but `stopped` for a stop, which is no fault of the data."""
    return "stopped" if "stopped" in result.reasons else result.quality
