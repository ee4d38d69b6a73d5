"""What every account of an exchanger starts from, gathered in bounded memory."""

from collections import Counter, deque

from foulwatch.records import Event, Result
from foulwatch.site.times import parse_time

RECENT = 200  # results that a verdict looks back over
_MOST_NAMES = 400  # over any gateway's; a stranger on the broker may invent more
_AT_REST = ("stopped", "out_of_service", "idling")


class Digest:
    """`interval` is the site's, in seconds. `latest` is the last result, and `measured` the last
    that had a K_f. The newest `RECENT` results and the events among them suffice for a verdict."""

    def __init__(self, name: str, interval: float | None = None, recent: int = RECENT) -> None:
        self.name, self.interval = name, interval
        self.first: Result | None = None
        self.latest: Result | None = None
        self.measured: Result | None = None
        self.qualities: Counter[str] = Counter()
        self.reasons: Counter[str] = Counter()
        self.events: Counter[str] = Counter()
        self.recent_running: deque[Result] = deque(maxlen=recent)
        self.alarms: dict[str, Event | None] = {}  # those that stand, with what raised each
        self._first_due: Result | None = None  # of those in a row, up to the latest
        self._raised: dict[str, Event] = {}
        self._cleaning: Event | None = None

    @property
    def cleaning_since(self) -> Event | None:
        """A cleaning, or its withdrawal, that the latest result knows nothing of."""
        event, latest = self._cleaning, self.latest
        is_news = event and latest and event.details.get("cycle", latest.cycle) != latest.cycle
        return event if is_news else None

    @property
    def due_since(self) -> float | None:
        """None if it came before all that is given here. A backfill announces an older alarm anew,
        so one that follows the results is no guide."""
        first, raised = self._first_due, self.alarms.get("clean_due")
        if raised and (first is None or raised.time <= first.time):
            return raised.time
        return first.time if first and first is not self.first else None

    @property
    def watched_h(self) -> float:
        """Roughly how long the monitor has watched, also before the first result given here."""
        first, latest = self.first, self.latest
        if first is None or latest is None:
            return 0.0
        span_s, steps = latest.time - first.time, latest.seq - first.seq
        spacing_s = span_s / steps if steps > 0 else self.interval or 0.0
        return (span_s + spacing_s * (first.seq - 1)) / 3600

    def add(self, record: Result | Event) -> None:
        if isinstance(record, Event):
            self._add_event(record)
            return
        if self._cleaning and record.time > self._cleaning.time:
            self._cleaning = None
        self._first_due = (self._first_due or record) if record.forecast == "due" else None
        self.first, self.latest = self.first or record, record
        if record.k_f is not None:
            self.measured = record
        if record.alarms or self.alarms:
            self.alarms = {name: self._raised.get(name) for name in record.alarms}
        self.qualities[standing(record)] += 1
        for reason in record.reasons:
            if reason in self.reasons or len(self.reasons) < _MOST_NAMES:
                self.reasons[reason] += 1
        if not is_at_rest(record):
            self.recent_running.append(record)

    def _add_event(self, event: Event) -> None:
        if event.kind in self.events or len(self.events) < _MOST_NAMES:
            self.events[event.kind] += 1
        alarm = event.details.get("alarm", "")
        if event.kind == "alarm_raised":
            self.alarms[alarm] = self._raised[alarm] = event
            if len(self._raised) > _MOST_NAMES:
                self._raised, self.alarms = {alarm: event}, {alarm: event}
        elif event.kind == "alarm_cleared":
            self.alarms.pop(alarm, None)
            self._raised.pop(alarm, None)
        elif event.kind in ("cleaning", "cleaning_withdrawn"):
            self._cleaning = event


def cleaned_at(event: Event) -> float:
    """When a cleaning was done; its event comes later."""
    return parse_time(event.details["cleaned_at"]) if "cleaned_at" in event.details else event.time


def is_at_rest(result: Result) -> bool:
    return bool(result.reasons) and any(reason in _AT_REST for reason in result.reasons)


def standing(result: Result) -> str:
    """A result's quality, but `stopped` for a stop, which is no fault of the data."""
    return "stopped" if "stopped" in result.reasons else result.quality
