"""Cleanings: those that people record, and those that a jump in R_f shows.

A jump has rival explanations: a cleaning, a flake, a blockage, a transmitter, a warm-up, idling
or a few odd rows. It stays open until it has outlasted those that pass, and the diagnosis has
had its look at those that do not.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from foulwatch.monitor import tuning
from foulwatch.monitor.estimator import Estimate
from foulwatch.monitor.history import Bin, Cleaning, Columns, History, median
from foulwatch.monitor.smoother import Jump

_DAY = 86400.0


class Explanation(NamedTuple):
    """A `step` before the result `end` is real, and part of the trend. `passing` says that the
    results from `since` up to `end` did not show the deposit, and `relapse` that they did not
    show a cleaning either. A `repair` ends a diagnosed fault."""

    kind: Literal["open", "step", "passing", "relapse", "repair", "cleaning", "same_cleaning"]
    since: int = 0
    end: float = math.inf


class Hints(NamedTuple):
    is_announced: bool  # the site file tells of a cleaning on this day
    is_repair: bool  # the jump is what the end of a diagnosed fault would look like
    knows_service: bool  # a signal tells when the exchanger is being washed


class _Stretch(NamedTuple):
    results: int
    hours: float

    @classmethod
    def of(cls, bins: list[Bin]) -> "_Stretch":
        hours = bins[-1].hours - bins[0].hours + (bins[0].width_h + bins[-1].width_h) / 2
        return cls(sum(b.size for b in bins), hours)


def explain(jump: Jump, history: History, estimate: Estimate, hints: Hints) -> Explanation:
    is_announced, is_repair, knows_service = hints
    bins, first, limit = jump.bins, jump.first, estimate.limit
    before, after = _Stretch.of(bins[:first]), _Stretch.of(bins[first:])
    if is_announced and _is_cleaning(jump, history, estimate):
        return Explanation("cleaning")
    if jump.is_moving:
        return Explanation("open")
    if is_repair:
        return (
            Explanation("repair", end=bins[first].start)
            if after.results >= tuning.CLEANING_RESULTS
            else Explanation("open")
        )
    if jump.turn is not None:  # the first part is over, and the rest is judged by itself
        turned, end = _Stretch.of(bins[first : jump.turn]), bins[jump.turn].start
        is_back = abs(estimate.jump) < tuning.FAR_OFF * limit
        if (
            turned.results < tuning.DIAGNOSED_RESULTS
            or (is_back and turned.hours < _recent_h(history, before))
            or not _could_be_deposit(bins[jump.turn - 1], bins[first - 1])
        ):
            return Explanation("passing", bins[first].start, end)
        if is_back or not _is_cleaning(jump, history, estimate):
            return Explanation("step", end=end)
    if undone := _undone(jump, history, estimate, before, after):
        return undone
    if jump.size < 0 and _is_cleaning(jump, history, estimate):
        was_washed = knows_service and bins[first].resumed
        # Several starts in a row bring several warm-ups, which must not add up.
        is_warm = history.count - history.started_at >= tuning.CLEANING_RESULTS
        is_warm = is_warm or after.results >= tuning.DIAGNOSED_RESULTS
        if not (is_warm and _has_outlasted(jump, estimate, before, after, was_washed)):
            return Explanation("open")
        if _is_young(history, jump, limit):
            return Explanation("same_cleaning", bins[0].start, bins[first].start)
        is_seen = was_washed or len(history.cycles) > 1 or before.hours >= tuning.FIRST_SHIFT_H
        return Explanation("cleaning" if is_seen else "step")
    if not _could_be_deposit(bins[-1], bins[first - 1]):  # idling, however long it lasts
        return Explanation("open")
    opening = Explanation("passing", bins[0].start, bins[first].start)
    best = min(bins[:first], key=lambda pooled: pooled.point.resistance)
    if not _could_be_deposit(best, bins[-1]) and estimate.baseline.status != "given":
        return opening if after.results >= tuning.BURST_RESULTS else Explanation("open")
    if abs(jump.size) < tuning.FAR_OFF * limit or (jump.size > 0 and not _is_sudden(jump)):
        return Explanation("step")
    if before.results < tuning.BURST_RESULTS or before.hours < tuning.LONGEST_WARM_UP_H:
        # The few first results are as likely to be the odd ones, so the longer stretch decides.
        is_longer = after.results > before.results and after.results >= tuning.BURST_RESULTS
        return (
            opening
            if is_longer or after.hours > tuning.LEAP_WAIT_H > before.hours
            else Explanation("open")
        )
    is_flake = jump.size < 0 and jump.deposit[first - 1] + jump.size > _floor(
        jump, history, estimate
    )
    if is_flake and not moves_the_balance(jump):
        is_over = _has_outlasted(jump, estimate, before, after)
    else:
        wait_h = min(tuning.LEAP_WAIT * before.hours, tuning.LEAP_WAIT_H)
        is_over = after.results >= tuning.DIAGNOSED_RESULTS and after.hours >= wait_h
    return Explanation("step" if is_over else "open")


def _could_be_deposit(fouled: Bin, cleaner: Bin) -> bool:
    """Whether so much of K could be lost between two bins other than by idling."""
    return tuning.IDLE_K_AT_LIMIT * fouled.point.resistance < cleaner.point.resistance


def _is_sudden(jump: Jump) -> bool:
    """A burst of fouling takes some results, and only looks like a step from afar."""
    before, after = jump.seen[: jump.first][-2:], jump.seen[jump.first :][:2]
    return bool(abs(after.mean() - before.mean()) > tuning.SUDDEN * abs(jump.size))


def _floor(jump: Jump, history: History, estimate: Estimate) -> float:
    """The R_f of the cleanest surface known. A given K may be off, so it is not always 0."""
    lowest = float(jump.deposit[: jump.first].min())
    if earlier := [b for b in history.bins if b.start < jump.bins[0].start and b.size > 2]:
        lowest = min(lowest, float(estimate.baseline.r_f(Columns(earlier)).min()))
    return min(lowest, tuning.WORST_CLEAN_K * estimate.limit)


def peak_before(jump: Jump) -> float:
    """The deposit before a fall. A wash may take it off in several."""
    bins, first = jump.bins, jump.first
    since_h = bins[first].hours - tuning.FALL_WAIT / 2 * (bins[first].hours - bins[0].hours)
    since = next(index for index, b in enumerate(bins) if b.hours >= since_h)
    return float(jump.deposit[min(since, first - 1) : first].max())


def _steady_before(jump: Jump) -> float:
    """The deposit that those of the last results show which were furthest from a start."""
    latest = range(jump.first)[: -tuning.DIAGNOSED_RESULTS : -1]
    steadiest = sorted(latest, key=lambda row: jump.bins[row].warm_up)
    return median(jump.seen[steadiest[: tuning.LASTING_RESULTS]])


def _is_cleaning(jump: Jump, history: History, estimate: Estimate) -> bool:
    """Whether it took away a good part of a deposit that was there to take."""
    peak, limit = peak_before(jump), estimate.limit
    fall = peak - jump.deposit[jump.first - 1] - jump.size
    floor = _floor(jump, history, estimate)
    stopped = any(b.resumed for b in jump.bins[max(jump.first - 1, 0) : jump.main + 2])
    of_limit, of_deposit, z = (
        tuning.CLEANING_AFTER_STOP if stopped else tuning.CLEANING_WHILE_RUNNING
    )
    if jump.size >= 0 or fall < max(of_limit * limit, of_deposit * (peak - floor)):
        return False
    deposit = peak - (min(floor, 0.0) if estimate.baseline.status == "given" else floor)
    removed = min(fall, max(deposit, tuning.SURELY_FOULED * limit))
    # Scatter with heavy tails falls as suddenly, but is soon back. Only what stays away counts.
    since = slice(jump.main, jump.turn)
    left = np.average(jump.seen[since], weights=[b.size for b in jump.bins[since]])
    kept = peak - left
    if kept <= (0.0 if stopped else tuning.LASTING_FALL * removed):
        return False
    if _steady_before(jump) - left < tuning.UNDONE * removed:  # only a warm-up has ended
        return False
    z *= max(tuning.SLIGHT_CLEANING * limit / min(removed, kept), 1)
    if abs(peak - fall - floor) < tuning.LANDS_ON_CLEAN[0] * fall:
        z *= tuning.LANDS_ON_CLEAN[1]
    if moves_the_balance(jump) or jump.z < z:
        return False
    if deposit >= tuning.REMOVED_DEPOSIT * fall:
        return True
    # An assumed baseline may hide any deposit, but none takes K as low as idling does.
    unseen, z = tuning.UNSEEN_DEPOSIT
    before = _Stretch.of(jump.bins[: jump.first])
    return (
        estimate.baseline.status == "assumed"
        and before.results >= tuning.BURST_RESULTS
        and unseen * limit < fall < (1 - tuning.IDLE_K_AT_LIMIT) * (estimate.clean + peak)
        and jump.z > z
    )


def moves_the_balance(jump: Jump) -> bool:
    """A transmitter that feigns a step in K parts the two duties by about as much, or more."""
    before, after = (
        Columns(bins).imbalance
        for bins in (jump.bins[: jump.first], jump.bins[jump.first :][-tuning.CLEANING_RESULTS :])
    )
    if np.isnan(before).all() or np.isnan(after).all():
        return False
    shift = abs(median(after[np.isfinite(after)]) - median(before[np.isfinite(before)]))
    step = abs(jump.size) / jump.bins[jump.first - 1].point.resistance
    return shift > min(tuning.FEIGNED * step, 2 * tuning.STORED_HEAT)


def _has_outlasted(
    jump: Jump, estimate: Estimate, before: _Stretch, after: _Stretch, was_washed: bool = False
) -> bool:
    """Whether a fall has lasted longer than a warm-up or a run of odd rows."""
    left = abs(jump.deposit[jump.first - 1] + jump.size)
    is_plain = left < tuning.WORST_CLEAN_K * -jump.size  # chance would hardly land on clean
    results = tuning.CLEANING_RESULTS if is_plain else tuning.BURST_RESULTS
    # Scatter with heavy tails makes small steps of its own, which fade within some results.
    scatter = (
        estimate.trend.scatter * jump.bins[jump.first - 1].point.resistance
        if estimate.trend
        else 0.0
    )
    results = max(
        results,
        round(min(results * (tuning.PLAIN_FALL * scatter / jump.size) ** 2, tuning.FADING_RESULTS)),
    )
    if is_plain and was_washed:
        return after.results >= results
    wait_h = min(tuning.FALL_WAIT * before.hours, tuning.LONGEST_WARM_UP_H)
    # Without a start there is no warm-up, and in a first shift no verdict is at stake.
    if before.hours < tuning.LONGEST_WARM_UP_H or not any(
        b.resumed for b in jump.bins[jump.first :]
    ):
        wait_h *= tuning.WAIT_WITHOUT_START
    return after.results >= results and after.hours >= wait_h


def _is_young(history: History, jump: Jump, limit: float) -> bool:
    """Whether the cycle has only just begun, so that this fall is the cleaning that began it."""
    cycle, first = history.cycles[-1], jump.first
    grown = jump.deposit[first - 1] - jump.deposit[0]
    young_h = tuning.YOUNG_CYCLE * history.last_length_h or tuning.FIRST_SHIFT_H
    if cycle.cleaning and is_bare_date(cycle.cleaning.time):
        young_h = max(young_h, 24 + tuning.LATEST_ZONE_H)
    is_soon = jump.bins[first].hours - cycle.start_h < young_h
    return cycle.cleaning is not None and is_soon and grown < tuning.LEAP * limit


def _recent_h(history: History, before: _Stretch) -> float:
    """The longest excursion. What lasts longer is deposit, or a blockage."""
    return min(tuning.FALL_WAIT * max(before.hours, history.last_length_h), tuning.LEAP_WAIT_H)


def _undone(
    jump: Jump, history: History, estimate: Estimate, before: _Stretch, after: _Stretch
) -> Explanation | None:
    """No deposit comes back at once. A jump that takes back a recent step ends an excursion."""
    bins, first, cycle = jump.bins, jump.first, history.cycles[-1]
    level, reach = jump.deposit[first - 1] + jump.size, abs(jump.size) * tuning.UNDONE
    recent_h = _recent_h(history, before)

    def is_recent(stretch: _Stretch) -> bool:
        return stretch.results < tuning.DIAGNOSED_RESULTS or stretch.hours < recent_h

    for index in range(first - 1, 0, -1):
        since = _Stretch.of(bins[index:first])
        rise = jump.deposit[index] - jump.deposit[index - 1]
        is_step = bins[index].stepped or (since.results < tuning.BURST_RESULTS and rise > 0)
        if is_step and abs(rise + jump.size) < reach and is_recent(since):
            return Explanation("passing", bins[index].start, bins[first].start)
    if (
        cycle.cleaning
        and not cycle.cleaning.confirmed
        and len(history.cycles) > 1
        and is_recent(before)
    ):
        last = history.bins_of(-2)[-tuning.BURST_RESULTS :]
        if (
            last
            and jump.size > 0
            and abs(level - median(estimate.baseline.r_f(Columns(last)))) < reach
        ):
            is_over = after.results >= tuning.BURST_RESULTS and after.hours >= min(
                before.hours, tuning.LONGEST_WARM_UP_H
            )
            return (
                Explanation("relapse", bins[0].start, bins[first].start)
                if is_over
                else Explanation("open")
            )
    return None


def place(jump: Jump) -> tuple[Cleaning, float]:
    """The cleaning that a fall shows, and its hour on the odometer."""
    before, after = jump.bins[jump.main - 1], jump.bins[jump.main]
    last_h, first_h = before.hours + before.width_h / 2, after.hours - after.width_h / 2
    time = after.time - 3600 * after.width_h / 2
    hours = min(max((last_h + first_h) / 2, before.hours + 1e-9), after.hours)
    return Cleaning(time, before.time, "detected", False), hours


def is_bare_date(time: float) -> bool:
    """A date without a time of day is read as its midnight in UTC, and means some time that day."""
    return time % _DAY == 0


def span_of(time: float) -> tuple[float, float]:
    """When a recorded cleaning may have happened. A date may be one of any time zone."""
    if not is_bare_date(time):
        return time, time
    return time - 3600 * tuning.EARLIEST_ZONE_H, time + _DAY + 3600 * tuning.LATEST_ZONE_H


def began_with(history: History, time: float) -> bool:
    """Whether a cleaning recorded for this time is the one that began the cycle."""
    cycle = history.cycles[-1]
    if cycle.cleaning is None:
        return False
    began, earliest, source, _ = cycle.cleaning
    first, last = span_of(time) if source == "detected" else (time, time)
    slack_h = min(tuning.RECORDING_SLACK_H[source], tuning.STALE * history.last_length_h)
    if last < began:
        return earliest - last <= max(tuning.SAME_CLEANING_S, 3600 * slack_h)
    if first - began <= tuning.SAME_CLEANING_S:
        return True
    unseen_h = max(first - (history.time or first), 0) / 3600 * bool(history.age_h)
    return history.hours_at(first) - cycle.start_h + unseen_h < slack_h
