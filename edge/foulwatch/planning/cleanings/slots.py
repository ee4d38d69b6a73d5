"""When a cleaning may begin, and what may not be out together."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from foulwatch.errors import InputError
from foulwatch.site import Site
from foulwatch.site.maintenance import Calendar, Maintenance, Moment, Window, closing

Schedule = dict[str, list[int]]  # each exchanger's slots, in order
Mask = NDArray[np.bool_]

MOST_SLOTS = 400  # a year of days; the runs between them grow with the square


class Room(NamedTuple):
    """At most so many of these cleanings, each an exchanger and a slot."""

    most: int
    cleanings: list[tuple[str, int]]


class Slots:
    """The windows within the horizon, and any day that `fixes` adds for one exchanger.

    `times` are when each cleaning would begin. `guard` is how long the last run must last: until
    the first window after the horizon.
    """

    def __init__(
        self, site: Site, start: float, end: float, fixes: Mapping[str, Sequence[Moment]]
    ) -> None:
        self._site, self._rules = site, site.maintenance or Maintenance()
        calendar = site.calendar
        if not self._rules.windows:
            today = datetime.fromtimestamp(start, calendar.zone).date()
            daily = {"windows": {"from": today, "every": "1 d"}, "at_once": self._rules.at_once}
            calendar = Calendar(Maintenance.model_validate(daily), calendar.zone)
        windows, self.guard = [], end
        for window in calendar.from_time(start):
            if window.start >= end:
                self.guard = window.start
                break
            windows.append(window)
        wanted = {
            name: [self._window_of(name, moment, windows, start, end) for moment in moments]
            for name, moments in fixes.items()
        }
        self.is_thinned = len(windows) > MOST_SLOTS
        fixed = {window for own in wanted.values() for window in own}
        self.windows = sorted({*self._thinned(windows), *fixed}, key=lambda w: w[:2])
        self.times = np.maximum([window.start for window in self.windows], start)
        self.is_window: Mask = np.isin([w.start for w in self.windows], [w.start for w in windows])
        self.fixed: Schedule = {
            name: sorted({*map(self.windows.index, own)}) for name, own in wanted.items()
        }
        self._most = np.array([window.at_once or math.inf for window in self.windows])
        # An exchanger that is cleaned in a slot is out until the slot of this number.
        self.back = {
            name: np.maximum(
                np.searchsorted(self.times, self.times + self.downtime(name)),
                np.arange(len(self.windows)) + 1,
            )
            for name in site.exchangers
        }
        self._check_fixed()

    def downtime(self, name: str) -> float:
        cost = self._site.exchangers[name].cost
        return cost.downtime if cost else 0.0

    def rooms(self, names: Sequence[str]) -> Iterator[Room]:
        groups = [[n for n in names if n in group] for group in self._rules.never_together]
        for slot, most in enumerate(self._most.tolist()):
            out = {
                name: [(name, n) for n in range(bisect_right(self.back[name], slot), slot + 1)]
                for name in names
            }
            for room, group in ((most, names), *((1, group) for group in groups)):
                if room < len(group):
                    yield Room(int(room), [cleaning for name in group for cleaning in out[name]])

    def free(self, name: str, schedule: Schedule) -> Mask:
        """The slots that the other exchangers' cleanings leave to this one."""
        mates = {n for group in self._rules.never_together if name in group for n in group}
        out = np.zeros(len(self.windows))
        for other, slots in schedule.items():
            for slot in slots if other != name else ():
                out[slot : self.back[other][slot]] += math.inf if other in mates else 1
        full = np.append(0, np.cumsum(out >= self._most))
        return np.asarray(full[self.back[name]] == full[:-1])

    def allowed(self, name: str) -> Mask:
        """A fixed cleaning is the next one, so none is added before it."""
        allowed = self.is_window.copy()
        if fixed := self.fixed.get(name):
            allowed[: fixed[-1]] = False
            allowed[fixed] = True
        return allowed

    def _thinned(self, windows: list[Window]) -> Iterator[Window]:
        """All the near ones, and every so many of the far ones, which will be planned again."""
        near = MOST_SLOTS // 2 if self.is_thinned else MOST_SLOTS
        yield from windows[:near]
        yield from islice(windows, near, None, max(math.ceil((len(windows) - near) / near), 1))
        yield from (window for window in windows if window.at_once != self._rules.at_once)

    def _window_of(
        self, name: str, moment: Moment, windows: list[Window], start: float, end: float
    ) -> Window:
        begins = moment.at(self._site.calendar.zone)
        first, last = begins.timestamp(), closing(begins, moment.is_day)
        if last < start or first >= end:
            since = datetime.fromtimestamp(start, begins.tzinfo).date()
            fix = f"the plan starts on {since}" if last < start else "give a longer --horizon"
            raise InputError(f"--fix {name}: {begins.date()} lies outside the plan; {fix}")
        meeting = [window for window in windows if window.start <= last and first <= window.end]
        return meeting[-1] if meeting else Window(first, last, moment.is_day, self._rules.at_once)

    def _check_fixed(self) -> None:
        for name, slots in self.fixed.items():
            free = self.free(name, self.fixed)
            for slot, before in zip(slots, [None, *slots], strict=False):
                day = datetime.fromtimestamp(self.times[slot], self._site.calendar.zone).date()
                if before is not None and self.back[name][before] > slot:
                    raise InputError(f"--fix {name}: on {day} it is still out; give a later day")
                if not free[slot]:
                    raise InputError(
                        f"--fix {name}: with the other fixed cleanings, {day} breaks at_once or "
                        "never_together; move one of them"
                    )
