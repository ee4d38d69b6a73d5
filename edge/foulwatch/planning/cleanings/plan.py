"""The plan: which exchanger to clean when, why, and what that saves.

Its aims, in order: pass no limit, or else as little as can be; clean the exchangers that have no
prices as seldom as is safe; spend the least on those that have; and clean as late as is safe.
"""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from foulwatch.errors import InputError
from foulwatch.inference.cycle import Array
from foulwatch.monitor import Monitor
from foulwatch.monitor.survey import Survey
from foulwatch.planning.cleanings.courses import courses_of
from foulwatch.planning.cleanings.problem import Costs, Problem, Runs
from foulwatch.planning.cleanings.slots import Mask, Schedule, Slots
from foulwatch.site import Site
from foulwatch.site.insight import currency_code
from foulwatch.site.maintenance import Moment, Window

if TYPE_CHECKING:
    from foulwatch.planning.cleanings.solver import Aim

Reason = Literal["fixed", "overdue", "limit", "crowded", "pays", "spacing"]

SECONDS = 40.0  # of searching, unless another limit is given
_MOST_RUNS = 200_000  # in one programme; 30 exchangers and 104 windows have 167,000
_TRAIN_ROUNDS = 3
_DRAWN_POINTS = 16  # of each run


class Cleaning(NamedTuple):
    exchanger: str
    number: int  # of this exchanger's cleanings in the plan, from 1
    cycle: int  # that it ends
    time: float
    window: Window
    is_in_window: bool
    downtime_s: float
    reason: Reason
    level: float  # the likely deposit by then, in limits
    odds: float  # that the limit is not reached before
    cost: float | None  # of the cleaning itself
    saving_at_limit: float | None  # its share of the exchanger's saving against each rival
    saving_by_calendar: float | None


class Overrun(NamedTuple):
    """A run that has under 90 % odds of ending before the limit."""

    exchanger: str
    earliest: float  # the 10 % point of the time at which the limit is passed
    likely: float
    until: float
    odds: float  # that it is passed before `until`
    is_cleaned: bool  # then; false where the plan ends first
    is_passed: bool  # already


class Outcome(NamedTuple):
    """What a schedule comes to. Without prices there are no costs."""

    cleanings: int
    overruns: int
    costs: Costs | None


class Track(NamedTuple):
    """One run's deposit in limits, for a drawing: its 10, 50 and 90 % points at each time."""

    times: list[float]
    low: list[float]
    median: list[float]
    high: list[float]


@dataclass(frozen=True)
class Plan:
    site: str
    start: float
    end: float
    currency: str
    has_windows: bool  # false: any day will do
    windows: list[float]  # when each begins
    cleanings: list[Cleaning]  # in order of time
    overruns: list[Overrun]
    tracks: dict[str, list[Track]]  # of every exchanger that is planned
    outcome: Outcome
    at_limit: Outcome  # each in its last safe window
    by_calendar: Outcome  # each at its best fixed interval
    intervals: dict[str, float]  # of that calendar, in seconds; infinite for never
    unfixed: Outcome | None  # the plan without its fixed cleanings, if it has any
    gap: float  # the share by which the cost, or else the number of cleanings, might be lower
    overrun_gap: float
    trains: list[list[str]]
    unplanned: list[str]  # nothing says how fast these foul
    unforeseen: list[str]  # their usual cycle stands in for a forecast
    unpriced: list[str]
    is_thinned: bool  # not every far window was tried


class Best(NamedTuple):
    schedule: Schedule
    gap: float = 0.0
    overrun_gap: float = 0.0
    is_thinned: bool = False


def plan_from(
    site: Site,
    monitors: Mapping[str, Monitor],
    now: float | None,
    horizon_s: float,
    fixes: Mapping[str, Sequence[Moment]] | None = None,
    seconds: float = SECONDS,
) -> Plan:
    """From `now`, or from the monitors' last sample if that is later or there is no `now`."""
    surveys = {name: survey for name, own in monitors.items() if (survey := own.survey())}
    times = [now or 0.0, *(survey.result.time for survey in surveys.values())]
    start = max(*times, *(own.last_time or 0.0 for own in monitors.values()), 0.0)
    return make_plan(site, surveys, start, horizon_s, fixes, seconds)


def make_plan(
    site: Site,
    surveys: Mapping[str, Survey],
    start: float,
    horizon_s: float,
    fixes: Mapping[str, Sequence[Moment]] | None = None,
    seconds: float = SECONDS,
) -> Plan:
    """`surveys` has the exchangers of which anything is known."""
    currency, problem = _currency(site), problem_of(site, surveys, start, horizon_s, fixes)
    unfixed = None
    if fixes:
        seconds /= 2
        free = problem_of(site, surveys, start, horizon_s)
        unfixed = _outcome(free, best_schedule(free, seconds).schedule)
    best = best_schedule(problem, seconds)
    schedule, slots, runs = best.schedule, problem.slots, problem.runs
    money = problem.money(schedule)
    at_limit, (by_calendar, intervals) = problem.at_the_limit(), problem.by_calendar(money)
    savings = [_savings(problem, schedule, rival) for rival in (at_limit, by_calendar)]
    cleanings = [
        cleaning
        for own in runs.values()
        for cleaning in _cleanings(problem, own, schedule, money, savings)
    ]
    has_windows = bool(site.maintenance and site.maintenance.windows)
    return Plan(
        site=site.site,
        start=start,
        end=start + horizon_s,
        currency=currency,
        has_windows=has_windows,
        windows=slots.times[slots.is_window].tolist() if has_windows else [],
        cleanings=sorted(cleanings, key=lambda cleaning: cleaning.time),
        overruns=sorted(_overruns(problem, schedule), key=lambda overrun: overrun.likely),
        tracks={name: list(_tracks(problem, own, schedule[name])) for name, own in runs.items()},
        outcome=_outcome(problem, schedule),
        at_limit=_outcome(problem, at_limit),
        by_calendar=_outcome(problem, by_calendar),
        intervals={name: intervals[name] for name in runs},
        unfixed=unfixed,
        gap=best.gap,
        overrun_gap=best.overrun_gap,
        trains=[heat.train.names for heat in problem.heats if len(heat.train.names) > 1],
        unplanned=[name for name in site.exchangers if name not in runs],
        unforeseen=[name for name, own in runs.items() if not own.courses.is_foreseen],
        unpriced=[name for name, own in runs.items() if own.price is None],
        is_thinned=best.is_thinned or slots.is_thinned,
    )


def problem_of(
    site: Site,
    surveys: Mapping[str, Survey],
    start: float,
    horizon_s: float,
    fixes: Mapping[str, Sequence[Moment]] | None = None,
) -> Problem:
    courses = {
        name: own
        for name, survey in surveys.items()
        if (own := courses_of(survey, site.exchangers[name].usual_cycle))
    }
    for name in (fixes or {}).keys() - courses.keys():
        raise InputError(
            f"--fix {name}: nothing says yet how fast it fouls; give it a usual_cycle in the site "
            "file, or more data"
        )
    period = start, start + horizon_s
    return Problem(site, surveys, courses, Slots(site, *period, fixes or {}), period)


def _currency(site: Site) -> str:
    sums = [
        money
        for exchanger in site.exchangers.values()
        if (cost := exchanger.cost) and cost.cleaning
        for money in (cost.cleaning, cost.energy_price)
    ]
    names = {currency_code(money.currency): money.currency for money in sums if money.currency}
    if len(names) > 1:
        raise InputError(
            f"the costs are in {' and '.join(sorted(names.values()))}, and one plan must add them "
            "up; give them all in one currency"
        )
    return next(iter(names.values()), "")


# The search


def best_schedule(problem: Problem, seconds: float = SECONDS) -> Best:
    """In a train, what a run costs depends on the other members' schedules. So the programme is
    solved again with the costs that its last answers imply, and then for one member at a time."""
    from foulwatch.planning.cleanings.solver import solve

    slots, deadline = problem.slots, time.monotonic() + seconds
    schedule = problem.at_the_limit(slots.fixed)
    if not problem.runs or not slots.times.size:
        return Best(schedule)
    runs, is_thinned = _runs_to_try(problem, schedule)
    in_trains = [name for heat in problem.heats if len(heat.train.names) > 1 for name in heat.runs]
    rooms, answers, best = list(slots.rooms(list(runs))), [schedule], None
    for left in range(_TRAIN_ROUNDS if in_trains else 1, 0, -1):
        share = (deadline - time.monotonic()) / (left + 0.5 * bool(in_trains))
        aims = _aims(problem, problem.money(*answers[-2:]))
        answer, (overrun_gap, count_gap, money_gap, _) = solve(runs, rooms, aims, schedule, share)
        if best is None or _rank(problem, answer) < _rank(problem, schedule):
            schedule = answer
            best = Best(schedule, max(count_gap, money_gap), overrun_gap, is_thinned)
        if answer in answers:
            break
        answers.append(answer)
    assert best
    waiting = list(in_trains)
    while waiting and (share := deadline - time.monotonic()) > 0:
        name = waiting.pop(0)
        free = runs[name] & np.append(slots.free(name, schedule), True)
        aims = _aims(problem, problem.money(schedule))
        answer = schedule | solve({name: free}, (), aims, schedule, share).schedule
        if _rank(problem, answer) < _rank(problem, schedule):
            place = in_trains.index(name)
            schedule, waiting = answer, in_trains[place + 1 :] + in_trains[:place]
    return best._replace(schedule=schedule)


def _runs_to_try(problem: Problem, start: Schedule) -> tuple[dict[str, Mask], bool]:
    """No run that overruns more than `start` does in all can be part of a better schedule."""
    possible = {name: own.possible() for name, own in problem.runs.items()}
    least = {n: own.overrun[0][possible[n][0]].min() for n, own in problem.runs.items()}
    spare = problem.overrun(start) - sum(least.values()) + 1e-9
    runs = {n: possible[n] & (own.overrun <= least[n] + spare) for n, own in problem.runs.items()}
    is_thinned = sum(int(mask.sum()) for mask in runs.values()) > _MOST_RUNS
    for number, (name, mask) in enumerate(runs.items() if is_thinned else ()):
        # The next cleaning may still be in any slot; later ones in every so many.
        own = problem.runs[name]
        stride = math.ceil(math.sqrt(mask.sum() * len(runs) / _MOST_RUNS))
        tried = np.arange(len(mask)) % stride == number % stride
        tried[[*start[name], -1]] = True
        is_next = own.ends <= own.safe_until[0]
        mask[1:] &= tried & (tried | is_next)[:-1, None]
    return runs, is_thinned


def _aims(problem: Problem, money: "Aim") -> "list[Aim]":
    runs, count = problem.runs, problem.slots.times.size + 1
    each_cleaning = np.broadcast_to(np.arange(count) < count - 1, (count, count)).astype(float)
    earliness = each_cleaning * np.arange(count)[::-1]
    # Under control a deposit may cost nothing, and then money does not say when to clean.
    timeless = [
        n for n, own in runs.items() if own.price is None or own.survey.usual.shortfall == 0
    ]
    return [
        {name: own.overrun for name, own in runs.items()},
        {name: each_cleaning for name, own in runs.items() if own.price is None},
        money,
        dict.fromkeys(timeless, earliness),
    ]


def _rank(problem: Problem, schedule: Schedule) -> tuple[float, int, float]:
    unpriced = sum(len(schedule[n]) for n, own in problem.runs.items() if own.price is None)
    return round(problem.overrun(schedule), 4), unpriced, problem.costs(schedule).total


# What is told of it


def _outcome(problem: Problem, schedule: Schedule) -> Outcome:
    costs = problem.costs(schedule) if problem.heats else None
    return Outcome(sum(map(len, schedule.values())), len([*_overruns(problem, schedule)]), costs)


def _savings(problem: Problem, schedule: Schedule, rival: Schedule) -> dict[str, float]:
    """By exchanger. A train's members are priced halfway between the two, so that they add up."""
    money = problem.money(schedule, rival)
    return {
        name: float(money[name][own.path(rival[name])].sum())
        - float(money[name][own.path(schedule[name])].sum())
        for name, own in problem.runs.items()
        if own.price is not None
    }


def _odds(own: Runs, run: int, until: float) -> float:
    course = own.courses.later if run else own.courses.present
    return course.spread.odds_by_date(own.survey.running.within((until - own.begins[run]) / 3600))


def _levels(own: Runs, run: int, times: Array) -> Array:
    """The 10, 50 and 90 % points."""
    course = own.courses.later if run else own.courses.present
    hours = [own.survey.running.within(max(t - own.begins[run], 0) / 3600) for t in times.tolist()]
    return np.asarray(np.quantile(course.levels(np.array(hours)), (0.1, 0.5, 0.9), axis=0))


def _overruns(problem: Problem, schedule: Schedule) -> Iterator[Overrun]:
    for name, own in problem.runs.items():
        for run, to in zip(*own.path(schedule[name]), strict=True):
            spread = (own.courses.later if run else own.courses.present).spread
            if own.overrun[run, to] or not spread.median:
                until = float(own.ends[to])
                likely = float(own.begins[run]) + 3600 * own.survey.running.span_of(spread.median)
                yield Overrun(
                    name, float(own.safe_until[run]), likely, until, 1 - _odds(own, run, until),
                    is_cleaned=to < own.ends.size - 1, is_passed=not spread.median,
                )  # fmt: skip


def _tracks(problem: Problem, own: Runs, slots: list[int]) -> Iterator[Track]:
    for run, to in zip(*own.path(slots), strict=True):
        first, last = np.clip([own.begins[run], own.ends[to]], *problem.period)
        times = np.linspace(first, last, _DRAWN_POINTS)
        yield Track(times.tolist(), *np.maximum(_levels(own, run, times), 0).tolist())


def _cleanings(
    problem: Problem,
    own: Runs,
    schedule: Schedule,
    money: "Aim",
    savings: Sequence[Mapping[str, float]],
) -> Iterator[Cleaning]:
    """An exchanger's cleanings share its savings by the length of the runs that they end."""
    name, slots, result = own.name, problem.slots, own.survey.result
    chosen, table = schedule[name], None if own.price is None else money[name]
    runs, tos = own.path(chosen)
    lengths = np.diff(np.append(result.time - 3600 * result.operating_h, slots.times[chosen])) + 1
    free = slots.free(name, schedule)
    for n, slot in enumerate(chosen):
        when, share = float(slots.times[slot]), lengths[n] / lengths.sum()
        at_limit, by_calendar = (float(s[name] * share) if name in s else None for s in savings)
        yield Cleaning(
            name, n + 1, result.cycle + n, when, slots.windows[slot], bool(slots.is_window[slot]),
            slots.downtime(name), _reason(slots, own, (runs[n], slot, tos[n + 1]), free, table),
            max(float(_levels(own, runs[n], np.array([when]))[1, 0]), 0.0),
            _odds(own, runs[n], when), own.price, at_limit, by_calendar,
        )  # fmt: skip


def _reason(
    slots: Slots, own: Runs, around: tuple[int, int, int], free: Mask, money: Array | None
) -> Reason:
    """Why it is no later. `around` is the run that it ends, its slot, and the next one's."""
    run, slot, then = around
    if slot in slots.fixed.get(own.name, ()):
        return "fixed"
    if own.overrun[run, slot] or (not run and not own.courses.present.spread.median):
        return "overdue"
    later = next((n for n in range(slot + 1, free.size) if slots.is_window[n]), free.size)
    if own.overrun[run, later]:
        return "limit"
    is_taken = later < then and not free[later]
    if money is None:
        return "crowded" if is_taken else "spacing"
    if is_taken and (
        money[run, later] + money[later + 1, then] <= money[run, slot] + money[slot + 1, then]
    ):
        return "crowded"
    return "pays"
