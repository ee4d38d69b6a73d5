"""Scores how the monitor follows a plant: the trend of R_f, and the cleanings."""

from collections.abc import Sequence
from statistics import fmean, median
from typing import NamedTuple

from foulwatch_export.evaluation.plants import Run
from foulwatch_sim import Plant

_IN_TIME = 0.1  # of a nominal cycle; a cleaning told later is both missed and false


class TrendError(NamedTuple):
    baseline: str
    percent: float  # mean |r_f_trend − true R_f| over the limit


class TrendScore(NamedTuple):
    plants: int
    mean_percent: float
    median_percent: float


class Cleanings(NamedTuple):
    real: int
    found: int
    false: int


def trend_error(run: Run) -> TrendError | None:
    errors = [
        abs(result.r_f_trend - truth.r_f) / truth.r_f_limit
        for result, truth in run.judged
        if result.r_f_trend is not None
    ]
    return TrendError(_baseline(run.plant), 100 * fmean(errors)) if errors else None


def _baseline(plant: Plant) -> str:
    if plant.data_sheet.k_error is None:
        return "learned, from mid-cycle" if plant.start_age else "learned"
    return "given, up to 12 % off" if plant.data_sheet.k_error else "given rightly"


def trend_scores(errors: Sequence[TrendError]) -> dict[str, TrendScore]:
    names = sorted({error.baseline for error in errors})
    groups = {name: [e.percent for e in errors if e.baseline == name] for name in names}
    groups["all"] = [error.percent for error in errors]
    return {name: TrendScore(len(g), fmean(g), median(g)) for name, g in groups.items() if g}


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
