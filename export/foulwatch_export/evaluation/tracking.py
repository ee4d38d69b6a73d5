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
    """Mean distances from the true R_f, in percent of the limit.

    While a jump is open the trend stands still on purpose, and each result says so. After a
    cleaning it is then a whole limit off, which would hide how well it follows the deposit.
    """

    groups: tuple[str, ...]
    percent: float  # over every result
    held_percent: float  # of the results, with an open jump; the three below are without them
    following: float
    unfiltered: float  # of r_f
    less_offset: float  # of r_f_trend, once the plant's own median error is taken off


class TrendScore(NamedTuple):
    plants: int
    mean_percent: float
    median_percent: float
    held_percent: float
    following_percent: float
    unfiltered_percent: float
    less_offset_percent: float


class Cleanings(NamedTuple):
    real: int
    found: int
    false: int


def trend_error(run: Run) -> TrendError | None:
    rows = [
        (result.r_f_trend, result.r_f, truth.r_f, truth.r_f_limit, "jump" in result.reasons)
        for result, truth in run.judged
        if result.r_f_trend is not None and result.r_f is not None
    ]
    trend, raw, true, limit, held = np.array(rows, float).reshape(-1, 5).T
    if held.all():
        return None
    errors = 100 * (np.array([trend, raw]) - true) / limit
    following, unfiltered = errors[:, held == 0]
    less_offset = following - np.median(following)
    grade = next(name for name, grade in GRADES.items() if grade == run.plant.grade)
    return TrendError(
        (_baseline(run.plant), f"instruments {grade}"),
        *(
            float(np.abs(x).mean())
            for x in (errors[0], 100 * held, following, unfiltered, less_offset)
        ),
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
            held_percent=fmean(error.held_percent for error in group),
            following_percent=fmean(error.following for error in group),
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
