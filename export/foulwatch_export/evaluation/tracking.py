"""Scores how the monitor follows a plant: the trend of R_f, and the cleanings."""

from collections.abc import Sequence
from statistics import fmean, median
from typing import NamedTuple

import numpy as np

from foulwatch_export.evaluation.plants import Run
from foulwatch_sim import GRADES, Plant

RIGHTLY_GIVEN = "clean K given rightly"
_IN_TIME = 0.1  # of a nominal cycle; a cleaning told later is both missed and false


class TrendError(NamedTuple):
    """Mean distances from the true R_f, in percent of the limit."""

    groups: tuple[str, ...]
    percent: float
    unfiltered: float  # of r_f
    less_offset: float  # of r_f_trend, once the plant's own median error is taken off


class TrendScore(NamedTuple):
    plants: int
    mean_percent: float
    median_percent: float
    unfiltered_percent: float
    less_offset_percent: float


class Cleanings(NamedTuple):
    real: int
    found: int
    false: int


def trend_error(run: Run) -> TrendError | None:
    errors = [
        [100 * (r_f - truth.r_f) / truth.r_f_limit for r_f in (result.r_f_trend, result.r_f)]
        for result, truth in run.judged
        if result.r_f_trend is not None and result.r_f is not None
    ]
    if not errors:
        return None
    trend, unfiltered = np.array(errors).T
    grade = next(name for name, grade in GRADES.items() if grade == run.plant.grade)
    return TrendError(
        (_baseline(run.plant), f"instruments {grade}"),
        *(float(np.abs(e).mean()) for e in (trend, unfiltered, trend - np.median(trend))),
    )


def _baseline(plant: Plant) -> str:
    if plant.data_sheet.k_error is None:
        return "clean K learned" + (", from mid-cycle" if plant.start_age else "")
    return "clean K up to 12 % off" if plant.data_sheet.k_error else RIGHTLY_GIVEN


def trend_scores(errors: Sequence[TrendError]) -> dict[str, TrendScore]:
    names = sorted({name for error in errors for name in error.groups})
    groups = {name: [error for error in errors if name in error.groups] for name in names}
    return {
        name: TrendScore(
            plants=len(group),
            mean_percent=fmean(error.percent for error in group),
            median_percent=median(error.percent for error in group),
            unfiltered_percent=fmean(error.unfiltered for error in group),
            less_offset_percent=fmean(error.less_offset for error in group),
        )
        for name, group in {**groups, "all plants": errors}.items()
        if group
    }


def cleanings(run: Run) -> Cleanings:
    """A cleaning is found if an event tells of it soon after the plant runs again."""
    real = [row.time for row in run.rows if row.truth.cleaned]
    told = [event.time for event in run.events if event.kind == "cleaning"]
    found = 0
    for time in real:
        deadline = _after_running(run, time, _IN_TIME * run.plant.cycle_h)
        if matches := [moment for moment in told if time <= moment <= deadline]:
            told.remove(matches[0])
            found += 1
    return Cleanings(len(real), found, len(told))


def _after_running(run: Run, time: float, hours: float) -> float:
    later = (row.time for row in run.rows if row.time > time and row.truth.operating_h > hours)
    return next(later, run.rows[-1].time)
