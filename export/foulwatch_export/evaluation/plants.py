"""Runs a simulated plant through the monitor, and keeps the truth beside each result."""

import math
from collections.abc import Iterator
from itertools import groupby, takewhile
from typing import Any, NamedTuple

import numpy as np

from foulwatch.inference.bundle import Bundle
from foulwatch.records import Event, Result
from foulwatch.replay import replay
from foulwatch.site import Site
from foulwatch.site.load import parse_site
from foulwatch_export.evaluation.cycles import Cycle
from foulwatch_sim import (
    UNSEEN_LAWS,
    Plant,
    Row,
    Truth,
    repeating_plant,
    simulate,
    site_file,
    to_sample,
)
from foulwatch_sim.family import REPEATING_LAWS

# No plant from this seed on may be trained on.
FIRST_UNSEEN_SEED = 1_000_000
# The two families of plants with a history, and the share by which their pace varies.
SCATTERS = {"repeating to 4 %": 0.04, "varying by 20 %": 0.2}


class Run(NamedTuple):
    plant: Plant
    site: Site
    rows: list[Row]
    judged: list[tuple[Result, Truth]]  # while the plant runs
    events: list[Event]

    def cycles(self) -> Iterator[Cycle]:
        """The true cycles, less the stub that follows the last cleaning."""
        earlier: list[Cycle] = []
        for number, group in groupby(self.judged, lambda pair: pair[1].cycle):
            if self.plant.cycles is not None and number > self.plant.cycles:
                return
            results, truths = zip(*group, strict=True)
            left_h = truths[0].time_to_limit_h
            cycle = Cycle(
                name=f"plant {self.plant.seed}, cycle {number}",
                results=results,
                ages=np.array([truth.operating_h for truth in truths]),
                limit_h=truths[0].operating_h + left_h if left_h else None,
                law=self.plant.fouling.law,
                earlier=tuple(earlier),
            )
            earlier.append(cycle)
            yield cycle


def run_plant(
    plant: Plant, bundle: Bundle | None, until_h: float = math.inf, usual_h: float | None = None
) -> Run:
    """`usual_h` is what its site file gives as `usual_cycle`."""
    end = plant.start_time + 3600 * until_h
    rows = list(takewhile(lambda row: row.time < end, simulate(plant)))
    truths = {row.time: row.truth for row in rows}
    log = ((plant.name, to_sample(row)) for row in rows)
    site = parse_site(site_file(plant))
    if usual_h:
        stated = site.exchangers[plant.name].model_copy(update={"usual_cycle": 3600 * usual_h})
        site = site.model_copy(update={"exchangers": {plant.name: stated}})
    records = list(replay(site, log, bundle))
    pairs = ((result, truths[result.time]) for result in records if isinstance(result, Result))
    events = [event for event in records if isinstance(event, Event)]
    return Run(plant, site, rows, [pair for pair in pairs if pair[1].running], events)


def plant_with_history(seed: int, scatter: float, **choices: Any) -> Plant:
    """Five cycles. Three of its eight possible laws are new to the networks."""
    usual = {"laws": REPEATING_LAWS + UNSEEN_LAWS, "rows_per_cycle": 120, "cycles": 5, "tail": 0.0}
    return repeating_plant(seed, scatter, **(usual | choices))


def repeating_cycles(seed: int, scatter: float, bundle: Bundle, **choices: Any) -> list[Cycle]:
    """From the third on."""
    return list(run_plant(plant_with_history(seed, scatter, **choices), bundle).cycles())[2:]
