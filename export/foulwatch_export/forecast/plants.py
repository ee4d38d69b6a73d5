"""Training examples from whole plants, which hold what the family of bare curves leaves out: the
estimator's own errors under seasons, control loops, idling and odd rows."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from foulwatch.inference.cycle import Curve
from foulwatch_export import listening
from foulwatch_export.evaluation.cycles import first_reaches
from foulwatch_export.forecast.examples import Example
from foulwatch_export.listening import Heard
from foulwatch_sim import PlantLog

_MOMENTS = 12  # of a cycle; more would only repeat its one outcome


def plant_examples(seed: int) -> Iterator[Example]:
    for log, heard in (
        *listening.ordinary_plants(seed, listening.ORDINARY_PLANTS),
        *listening.untidy_plants(seed, listening.UNTIDY_PLANTS),
    ):
        yield from examples_of(log, heard)


def examples_of(log: PlantLog, heard: Sequence[Heard]) -> Iterator[Example]:
    """From each cycle, as the monitor cut it, in which the trend or the deposit met the limit."""
    rows = zip(heard, (log.r_f / log.r_f_limit).tolist(), strict=True)
    for _, group in groupby(rows, lambda row: row[0].result.cycle):
        own, truths = zip(*group, strict=True)
        ages = np.array([row.result.operating_h for row in own])
        trend = np.array([(r.r_f_trend or 0) / (r.r_f_limit or np.inf) for r, _, _ in own])
        due_h, limit_h = (first_reaches(Curve(ages, np.array(x)), 1.0) for x in (trend, truths))
        if not (due_h := due_h or limit_h):
            continue
        asked = [row.lstm for row in own if row.lstm and row.lstm["end_h"] < due_h]
        # Evenly in age, as estimates crowd at a cycle's start.
        ends = np.maximum.accumulate([features["end_h"] for features in asked])
        places = np.searchsorted(ends, due_h * (np.arange(_MOMENTS) + 0.5) / _MOMENTS)
        for features in (asked[at] for at in sorted(set(places.tolist())) if at < len(asked)):
            now_h = features["end_h"]
            yield Example.read(features, due_h - now_h, (limit_h or due_h) - now_h)
