"""Runs a simulated plant through the monitor, and keeps the truth beside each result."""

import math
from collections.abc import Iterator
from itertools import groupby, takewhile
from typing import NamedTuple

import numpy as np

from foulwatch.inference.bundle import Bundle
from foulwatch.records import Event, Result
from foulwatch.replay import replay
from foulwatch.site import Site
from foulwatch.site.load import parse_site
from foulwatch_export.evaluation.cycles import Cycle
from foulwatch_sim import Plant, Row, Truth, simulate, site_file, to_sample

# No plant from this seed on may be trained on.
FIRST_UNSEEN_SEED = 1_000_000


class Run(NamedTuple):
    plant: Plant
    site: Site
    rows: list[Row]
    judged: list[tuple[Result, Truth]]  # while the plant runs
    events: list[Event]

    def cycles(self) -> Iterator[Cycle]:
        """The true cycles, less the stub that follows the last cleaning."""
        for number, group in groupby(self.judged, lambda pair: pair[1].cycle):
            if self.plant.cycles is not None and number > self.plant.cycles:
                return
            results, truths = zip(*group, strict=True)
            left_h = truths[0].time_to_limit_h
            yield Cycle(
                name=f"plant {self.plant.seed}, cycle {number}",
                results=results,
                ages=np.array([truth.operating_h for truth in truths]),
                limit_h=truths[0].operating_h + left_h if left_h else None,
                law=self.plant.fouling.law,
                first=number == 1,
            )


def run_plant(plant: Plant, bundle: Bundle | None, until_h: float = math.inf) -> Run:
    end = plant.start_time + 3600 * until_h
    rows = list(takewhile(lambda row: row.time < end, simulate(plant)))
    truths = {row.time: row.truth for row in rows}
    log = ((plant.name, to_sample(row)) for row in rows)
    site = parse_site(site_file(plant))
    records = list(replay(site, log, bundle))
    pairs = ((result, truths[result.time]) for result in records if isinstance(result, Result))
    events = [event for event in records if isinstance(event, Event)]
    return Run(plant, site, rows, [pair for pair in pairs if pair[1].running], events)
