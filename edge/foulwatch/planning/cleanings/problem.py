"""What each run costs and risks. A run lasts from one cleaning to the next.

An exchanger's schedule is a path of runs. Its tables are [from, to]: `from` is 0 for the run that
is under way and 1 + n after a cleaning in slot n; `to` is a slot, or one more for the horizon.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from foulwatch.inference.cycle import Array
from foulwatch.monitor.survey import Survey
from foulwatch.planning.cleanings.courses import Courses
from foulwatch.planning.cleanings.slots import Mask, Schedule, Slots
from foulwatch.planning.cleanings.trains import Train, trains_of
from foulwatch.site import Site

_POINTS = 400  # of an integral over a run
_TRAIN_CELLS = 100  # at the least; within one, the members of a train do not feel each other change
_LEAST_OVERRUN = 0.05  # limit-days, of any run that is not safe; so none is lost in rounding
_CALENDARS = 60  # intervals tried, for each exchanger


class Costs(NamedTuple):
    cleanings: float = 0.0
    lost_heat: float = 0.0
    downtime: float = 0.0

    @property
    def total(self) -> float:
        return sum(self)


class Runs:
    """One exchanger's. Times are in seconds since 1970."""

    def __init__(self, site: Site, name: str, survey: Survey, courses: Courses, slots: Slots):
        self.name, self.survey, self.courses, self._slots = name, survey, courses, slots
        cost = site.exchangers[name].cost
        self.price = cost.cleaning.amount if cost and cost.cleaning else None
        self.begins = np.append(survey.result.time, slots.times + slots.downtime(name))
        self.ends = np.append(slots.times, slots.guard)
        longest_h = (slots.guard - self.begins.min()) / 3600 + 1
        self._spans_h = longest_h * np.linspace(0, 1, _POINTS) ** 2
        hours = np.array([survey.running.within(span) for span in self._spans_h.tolist()])
        self._levels = courses.present.levels(hours), courses.later.levels(hours)
        safe_h = [survey.running.span_of(c.spread.low) for c in (courses.present, courses.later)]
        self.safe_until = self.begins + 3600 * np.append(safe_h[0], [safe_h[1]] * slots.times.size)
        # How far past the limit, for how long: in limit-days, and nothing for a safe run.
        excess = self.integral(lambda levels: np.maximum(levels - 1, 0) / 24, self.ends)
        is_safe = self.ends <= self.safe_until[:, None]
        self.overrun: Array = np.where(is_safe, 0.0, excess + _LEAST_OVERRUN)

    def integral(self, rate: Callable[[Array], Array], until: Array) -> Array:
        """[from, until]: the expected sum of a rate per hour that follows the deposit."""
        spans_h = (until - self.begins[:, None]) / 3600
        table: Array = np.empty_like(spans_h)
        for rows, levels in zip((slice(1), slice(1, None)), self._levels, strict=True):
            mean = rate(levels).mean(axis=0)
            sums = np.append(0, np.cumsum((mean[1:] + mean[:-1]) / 2 * np.diff(self._spans_h)))
            table[rows] = np.interp(spans_h[rows], self._spans_h, sums)
        return table

    def possible(self) -> Mask:
        """The runs that the windows, the downtime and any fixed cleanings allow."""
        slots, count = self._slots, self.ends.size
        allowed = slots.allowed(self.name)
        fixed = np.array([*slots.fixed.get(self.name, ()), count - 1])
        earliest = np.append(0, slots.back[self.name])
        latest = fixed[np.searchsorted(fixed, np.arange(count))]
        to = np.arange(count)
        within = (to >= earliest[:, None]) & (to <= latest[:, None])
        return np.asarray(within & np.append(allowed, True) & np.append(True, allowed)[:, None])

    def path(self, slots: list[int]) -> tuple[list[int], list[int]]:
        """An index into the tables."""
        return [0, *(slot + 1 for slot in slots)], [*slots, self.ends.size - 1]

    def follow(self, deadlines: Array, free: Mask, fixed: list[int]) -> list[int]:
        """By rule: in the last free slot before each run's deadline, or else the first after."""
        open_slots = np.flatnonzero(free & self._slots.is_window)
        last_before = np.searchsorted(self.ends[open_slots], deadlines, side="right") - 1
        first_after = np.searchsorted(open_slots, np.append(0, self._slots.back[self.name]))
        chosen = list(fixed)
        while deadlines[run := chosen[-1] + 1 if chosen else 0] < self.ends[-1]:
            if (index := max(last_before[run], first_after[run])) >= open_slots.size:
                break
            chosen.append(int(open_slots[index]))
        return chosen


class Heat:
    """The money that one train loses. Time is cut into cells, at each cleaning's start and end."""

    def __init__(
        self, site: Site, train: Train, runs: Mapping[str, Runs], slots: Slots, period: Array
    ) -> None:
        self.train, self._slots = train, slots
        self.runs = {name: runs[name] for name in train.names if name in runs}
        exchangers = [site.exchangers[name] for name in train.names]
        # What is lost is bought again after the train's end, at the price that is given there.
        by_place = sorted(exchangers, key=lambda own: (bool(own.cold.feeds), bool(own.hot.feeds)))
        prices = [own.cost.energy_price.amount for own in by_place if own.cost]
        self._price = 3600 * train.share * prices[0] if prices else 0.0  # of a W for an hour
        edges = [period, slots.times]
        if len(train.names) > 1:
            edges += [own.begins[1:] for own in self.runs.values()]
            edges.append(np.linspace(period[0], period[1], _TRAIN_CELLS))
        self._edges = np.unique(np.concatenate(edges).clip(*period))
        self._widths_h = np.diff(self._edges) / 3600
        self._cuts = np.searchsorted(self._edges, np.append(slots.times, period[1]))
        # [from, cell]: the W/K·h that the deposit takes, and the hours of the cleaning before it.
        self._taken, self._out = {}, {}
        for name, own in self.runs.items():
            conductance = train.conductances[train.names.index(name)]
            taken = own.integral(conductance.taken, self._edges)
            self._taken[name] = np.diff(taken)
            stops = np.append(own.begins[0], slots.times)
            self._out[name] = np.diff(self._edges.clip(stops[:, None], own.begins[:, None])) / 3600

    def costs(self, schedule: Schedule) -> Costs:
        best = self.train.heat(self.train.clean[None])
        fouled, lost = (
            self._price * float((best - self.train.heat(state)) @ self._widths_h)
            for state in self._conductances(schedule)
        )
        cleanings = sum((own.price or 0.0) * len(schedule[n]) for n, own in self.runs.items())
        return Costs(cleanings, fouled, lost - fouled)

    def tables(self, *schedules: Schedule) -> Iterator[tuple[str, Array]]:
        """Each member's cost of every run, while the others keep to the mean of these schedules.
        A run bears the cleaning that begins it."""
        state = np.mean([self._conductances(schedule)[1] for schedule in schedules], axis=0)
        for name, own in self.runs.items():
            member = self.train.names.index(name)
            running, bypassed = self.train.worth(state, member)
            lost = np.cumsum(self._taken[name] * running, axis=1)
            lost = np.column_stack([np.zeros(len(lost)), lost])[:, self._cuts]
            lost += (self._out[name] @ bypassed * self.train.clean[member])[:, None]
            table = self._price * lost
            table[1:] += own.price or 0.0
            yield name, table

    def _conductances(self, schedule: Schedule) -> tuple[Array, Array]:
        """[cell, member], expected: were cleanings to take no time, and as they do."""
        now = [conductance.now for conductance in self.train.conductances]
        fouled = np.tile(now, (self._widths_h.size, 1))
        out = np.zeros_like(fouled)
        for name, own in self.runs.items():
            member, first = self.train.names.index(name), 0
            clean = self.train.clean[member]
            for run, to in zip(*own.path(schedule[name]), strict=True):
                cells = slice(first, first := self._cuts[to])
                fouled[cells, member] = (
                    clean - self._taken[name][run, cells] / self._widths_h[cells]
                )
                out[cells, member] = clean * self._out[name][run, cells] / self._widths_h[cells]
        return fouled, fouled - out


class Problem:
    """The exchangers with a course are planned. The other members of a train stay as they are."""

    def __init__(
        self,
        site: Site,
        surveys: Mapping[str, Survey],
        courses: Mapping[str, Courses],
        slots: Slots,
        period: tuple[float, float],
    ) -> None:
        self.slots, self.period = slots, period
        self.runs = {n: Runs(site, n, surveys[n], own, slots) for n, own in courses.items()}
        self.heats = [
            Heat(site, train, self.runs, slots, np.array(period))
            for train in trains_of(site, surveys)
            if any(self.runs[n].price is not None for n in train.names if n in self.runs)
        ]

    def costs(self, schedule: Schedule) -> Costs:
        return Costs(*map(sum, zip(*(heat.costs(schedule) for heat in self.heats), strict=True)))

    def overrun(self, schedule: Schedule) -> float:
        return sum(float(r.overrun[r.path(schedule[n])].sum()) for n, r in self.runs.items())

    def money(self, *schedules: Schedule) -> dict[str, Array]:
        return {name: table for heat in self.heats for name, table in heat.tables(*schedules)}

    def at_the_limit(self, fixed: Schedule | None = None) -> Schedule:
        """Each in its last safe window that is free. The most often cleaned chooses first."""
        schedule = {name: list((fixed or {}).get(name, ())) for name in self.runs}
        for own in self._by_urgency():
            free = self.slots.free(own.name, schedule)
            schedule[own.name] = own.follow(own.safe_until, free, schedule[own.name])
        return schedule

    def by_calendar(self, money: Mapping[str, Array]) -> tuple[Schedule, dict[str, float]]:
        """Each at the fixed interval that suits it best, which is returned too, in seconds."""
        schedule: Schedule = {name: [] for name in self.runs}
        intervals, times = {}, self.slots.times
        for own in self._by_urgency():
            result, free = own.survey.result, self.slots.free(own.name, schedule)
            cleaned = result.time - 3600 * own.survey.running.span_of(result.operating_h)
            since = np.append(cleaned, times)
            spans = np.unique(np.round(np.append(times[1:] - times[:1], times - cleaned) / 3600))
            if times.size > 2:  # whole numbers of the usual step between windows
                step_h = np.median(np.diff(times)) / 3600
                spans = np.unique(np.ceil(np.geomspace(1, spans[-1] / step_h, _CALENDARS))) * step_h
            options = []
            for interval in (*(3600 * spans).tolist(), math.inf):
                slots = own.follow(since + interval + 3600, free, [])  # an hour of summer time
                path = own.path(slots)
                cost = len(slots) if own.price is None else money[own.name][path].sum()
                options.append((own.overrun[path].sum(), cost, -interval, slots))
            *_, interval, schedule[own.name] = min(options)
            intervals[own.name] = -interval
        return schedule, intervals

    def _by_urgency(self) -> list[Runs]:
        return sorted(self.runs.values(), key=lambda own: own.courses.later.spread.low)
