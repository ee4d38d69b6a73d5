"""Cleanings, alarms and diagnoses, newest first."""

from collections import deque

from foulwatch.records import Event, Result
from foulwatch.report import words
from foulwatch.report.digest import Digest
from foulwatch.report.markup import Html, join, symbols, table, tag
from foulwatch.report.sections.base import Section

_MOST = 25


class Events(Section):
    title = "Events"

    def __init__(self, digest: Digest) -> None:
        super().__init__(digest)
        self._events: deque[Event] = deque(maxlen=_MOST)

    def add(self, record: Result | Event) -> None:
        if isinstance(record, Event):
            self._events.appendleft(record)

    def render(self) -> Html | None:
        if not self._events:
            return tag("p.note", "None in this period.")
        rows = (
            (
                tag("time", words.moment(event.time)),
                tag("span.kind", event.kind.replace("_", " "), data_kind=event.kind),
                symbols(event.message),
            )
            for event in sorted(self._events, key=lambda event: event.time, reverse=True)
        )
        total = self.digest.events.total()
        note = tag("p.note", f"The latest {_MOST} of {total:,}.") if total > _MOST else None
        return join([note, tag("div.events", table(("Time", "Event", "Message"), rows))])
