"""What every account of an exchanger starts from, gathered in bounded memory."""

from collections import Counter, deque

from foulwatch.records import Event, Result
from foulwatch.site import Site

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

    def add(self, record: Result | Event) -> None:
        if isinstance(record, Event):
            self.events[record.kind] += 1
            return
        self.first, self.latest = self.first or record, record
        self.limit = record.r_f_limit or self.limit
        if record.k_f is not None:
            self.measured = record
        self.qualities[standing(record)] += 1
        for reason in record.reasons:
            self.reasons[reason] += 1
        if "stopped" not in record.reasons:
            self.recent_running.append(record)


def standing(result: Result) -> str:
    """A result's quality, but `stopped` for a stop, which is no fault of the data."""
    return "stopped" if "stopped" in result.reasons else result.quality
