"""Runs a simulated log through the monitor, and scores its verdicts against the truth."""

from dataclasses import dataclass, field, fields
from datetime import datetime

import numpy as np

from foulwatch.monitor import Monitor
from foulwatch.site import parse_site

UNSEEN = 10_000  # the first seed that is not for tuning
FAR_OFF = 0.15  # of the limit
PASSED = 1.05  # of the limit; a cycle that ends nearer to it may fairly have no clean_due
TOO_EARLY = 0.8  # of the limit; clean_due below this is false
FALSE_LOSS = 0.03  # of the duty, beyond what is truly lost
FAULTS = {"blockage", "leak", "sensor"}  # no log that is scored here has one
CLEANING_ALARMS = {"clean_due", "clean_soon"}
# A cleaning is found if it is dated within this share of the cycle that it ends, or these rows.
_DATING = 0.1
_DATING_ROWS = 5


@dataclass
class Score:
    """Counts, which add up over plants."""

    plants: int = 0
    in_service: int = 0  # results on rows that show the deposit
    good_in_service: int = 0
    cleanings: int = 0  # true ones
    found: int = 0
    false_cleanings: int = 0  # announced, even if withdrawn later
    cleaning_alarms: int = 0  # results with clean_due or clean_soon
    alarms: int = 0  # results with any alarm
    false_faults: int = 0  # results in service that name a cause other than fouling
    losses: int = 0  # results in service whose true duty_lost is known: under a control loop
    false_losses: int = 0  # those that overstate it
    # The rest is counted only where the site file gives the clean K or lets it be learned.
    judged: int = 0  # good results
    far_off: int = 0
    trends: int = 0  # results in service that have a trend
    trend_error: float = 0.0  # their sum, in limits
    passed: int = 0  # cycles that passed the limit
    lateness: list = field(default_factory=list)  # of each one's clean_due, in lives of its cycle
    too_early: int = 0  # cycles with clean_due well under the limit

    def __add__(self, other):
        return Score(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))


def run(log, models=None):
    """Every result and event, as `replay` would give them."""
    monitor = Monitor(parse_site(log.site), log.name, models)
    outputs = [*map(monitor.feed, log.samples()), monitor.flush()]
    return [r for out in outputs for r in out[0]], [e for out in outputs for e in out[1]]


def score(log, models=None):
    return judge(log, *run(log, models))


def judge(log, results, events):
    rows = np.searchsorted(log.time, [r.time for r in results], side="right") - 1
    in_service = log.state[rows] == "running"
    good = np.array([r.quality == "good" for r in results])
    found, false = _match_cleanings(log, events)
    total = Score(
        plants=1,
        in_service=int(in_service.sum()),
        good_in_service=int((good & in_service).sum()),
        cleanings=len(log.cleanings),
        found=found,
        false_cleanings=false,
        cleaning_alarms=sum(bool(CLEANING_ALARMS.intersection(r.alarms)) for r in results),
        alarms=sum(bool(r.alarms) for r in results),
        false_faults=int(
            np.sum(in_service & [not FAULTS.isdisjoint(r.diagnosis) for r in results])
        ),
    )
    if "duty_lost" in log.truth:
        excess = np.array([r.duty_lost or 0 for r in results]) - log.truth["duty_lost"][rows]
        total.losses = total.in_service
        total.false_losses = int(np.sum(excess > FALSE_LOSS * log.truth["duty"][rows]))
    if log.baseline == "assumed":
        return total
    trend = np.array([r.r_f_trend for r in results], dtype=float)
    error = abs(trend - log.r_f[rows]) / log.r_f_limit
    known = ~np.isnan(error)
    total.judged, total.far_off = int((good & known).sum()), int((good & (error > FAR_OFF)).sum())
    total.trends = int((in_service & known).sum())
    total.trend_error = float(error[in_service & known].sum())
    return total + _timing(log, rows, np.array(["clean_due" in r.alarms for r in results]))


def _cycle_starts(log):
    return [log.time[0], *(cleaning.end for cleaning in log.cleanings)]


def _match_cleanings(log, events):
    """How many true cleanings stand at the end, and how many announced ones are false."""
    standing, withdrawn = [], []
    for event in events:
        if event.kind == "cleaning" and event.details["cycle"] > 1:
            standing.append(datetime.fromisoformat(event.details["cleaned_at"]).timestamp())
        elif event.kind == "cleaning_withdrawn" and standing:
            withdrawn.append(standing.pop())
    found, least = 0, _DATING_ROWS * np.median(np.diff(log.time))
    for began, cleaning in zip(_cycle_starts(log), log.cleanings, strict=False):
        slack = max(_DATING * (cleaning.start - began), least)
        first, last = cleaning.start - slack, cleaning.end + slack
        withdrawn = [time for time in withdrawn if not first <= time <= last]
        if near := [time for time in standing if first <= time <= last]:
            standing.remove(near[0])
            found += 1
    return found, len(standing) + len(withdrawn)


def _timing(log, rows, due):
    """When clean_due came in each cycle. Time is counted in rows in service."""
    total, level = Score(), log.r_f[rows] / log.r_f_limit
    cycles = np.searchsorted(_cycle_starts(log), log.time[rows], side="right")
    served = np.cumsum(log.state == "running")[rows]
    raised = due & ~np.roll(due, 1)
    raised[0] = due[0]
    for cycle in np.unique(cycles):
        own = cycles == cycle
        peak = np.maximum.accumulate(level[own])
        total.too_early += bool((raised[own] & (peak < TOO_EARLY)).any())
        if peak[-1] >= PASSED:
            total.passed += 1
            ages = served[own] - served[own][0]
            life = max(ages[peak >= 1][0], 1)
            if (fair := due[own] & (peak >= TOO_EARLY)).any():
                total.lateness.append(float(ages[fair][0] / life - 1))
    return total


def share(part, whole):
    return f"{100 * part / whole:.1f} %" if whole else "none"
