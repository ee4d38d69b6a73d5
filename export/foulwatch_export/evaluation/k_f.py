"""Scores K_f, with sound transmitters and with some of them out.

Plants of every size count alike, so K_f is taken over the true clean K, as K_R.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from statistics import fmean
from typing import NamedTuple

from foulwatch.inference.bundle import Bundle
from foulwatch.records import BALANCE_SIGNALS
from foulwatch.thermal.balance import HeatBalance, Solution
from foulwatch_export.evaluation.cycles import is_settled
from foulwatch_export.evaluation.plants import Run, run_plant
from foulwatch_export.measures import Measures, measure
from foulwatch_sim import SERVICES, Fault, random_plant

_ROWS_PER_PLANT = 100
_TWO_STREAMS = [service for service in SERVICES if service not in ("condenser", "boiler")]
_PAIRS = list(combinations(BALANCE_SIGNALS, 2))
_OUTAGE_START, _OUTAGE_LENGTHS = 0.3, (0.05, 0.15, 0.3, 0.6)  # in nominal cycles
_OUTAGE_ROWS_PER_CYCLE = 150


class Reading(NamedTuple):
    truth: float
    monitor: float
    ffnn: float | None
    spreadsheet: float


class Outage(NamedTuple):
    """Errors are AARD in percent over the results that had a K_f, and None if none had."""

    lost: tuple[str, ...]
    answered: float
    marked: float  # the share that was not called `good`
    monitor: float | None
    last_value: float | None


class OutageScore(NamedTuple):
    outages: int
    answered: float
    marked: float
    monitor_percent: float | None
    last_value_percent: float | None


def sound_readings(run: Run) -> Iterator[Reading]:
    """The spreadsheet is the mean of the two duties over A·F·LMTD."""
    balance = HeatBalance(run.site.exchangers[run.plant.name])
    for result, truth in run.judged[:: max(len(run.judged) // _ROWS_PER_PLANT, 1)]:
        sheet = balance.solve(result.readings)
        if is_settled(result) and isinstance(sheet, Solution) and result.k_f:
            assert truth.k_f and truth.k_0
            ffnn = result.k_f_ffnn and result.k_f_ffnn / truth.k_0
            yield Reading(truth.k_f / truth.k_0, result.k_f / truth.k_0, ffnn, sheet.k / truth.k_0)


def sound_scores(readings: Sequence[Reading]) -> dict[str, Measures]:
    truths = [reading.truth for reading in readings]
    given = [(reading.truth, reading.ffnn) for reading in readings if reading.ffnn]
    return {
        "k_f": measure(truths, [reading.monitor for reading in readings]),
        "k_f_ffnn": measure([truth for truth, _ in given], [ffnn for _, ffnn in given]),
        "spreadsheet": measure(truths, [reading.spreadsheet for reading in readings]),
    }


def outages(seed: int, bundle: Bundle | None) -> Iterator[Outage]:
    """One plant loses each of its six transmitters in turn, and then three pairs of them."""
    service = _TWO_STREAMS[seed % len(_TWO_STREAMS)]
    plant = random_plant(
        seed, service=service, rows_per_cycle=_OUTAGE_ROWS_PER_CYCLE, cycles=1, start_age=0.0
    )
    start_h = _OUTAGE_START * plant.cycle_h
    end_h = start_h + _OUTAGE_LENGTHS[seed % len(_OUTAGE_LENGTHS)] * plant.cycle_h
    pairs = [_PAIRS[(3 * (seed // len(_TWO_STREAMS)) + n) % len(_PAIRS)] for n in range(3)]
    for lost in [*((name,) for name in BALANCE_SIGNALS), *pairs]:
        faults = tuple(Fault("out", start_h, name, end_h=end_h) for name in lost)
        run = run_plant(replace(plant, faults=faults), bundle, until_h=end_h)
        if outage := _outage(run, lost):
            yield outage


def _outage(run: Run, lost: tuple[str, ...]) -> Outage | None:
    before = [r.k_f for r, truth in run.judged if r.k_f and is_settled(r) and not truth.faults]
    during = [
        (r, truth) for r, truth in run.judged if truth.faults and "transient" not in r.reasons
    ]
    if not (before and during):
        return None
    given = [(truth.k_f, result.k_f) for result, truth in during if truth.k_f and result.k_f]
    truths = [truth for truth, _ in given]
    return Outage(
        lost,
        answered=len(given) / len(during),
        marked=fmean(result.quality != "good" for result, _ in during),
        monitor=measure(truths, [k_f for _, k_f in given]).aard_percent,
        last_value=measure(truths, [before[-1]] * len(given)).aard_percent,
    )


def outage_scores(scored: Sequence[Outage]) -> dict[str, OutageScore]:
    groups = {name: [o for o in scored if o.lost == (name,)] for name in BALANCE_SIGNALS}
    groups["any two"] = [outage for outage in scored if len(outage.lost) == 2]
    return {name: _outage_score(group) for name, group in groups.items() if group}


def _outage_score(group: Sequence[Outage]) -> OutageScore:
    monitor = [outage.monitor for outage in group if outage.monitor is not None]
    last_value = [outage.last_value for outage in group if outage.last_value is not None]
    return OutageScore(
        outages=len(group),
        answered=fmean(outage.answered for outage in group),
        marked=fmean(outage.marked for outage in group),
        monitor_percent=fmean(monitor) if monitor else None,
        last_value_percent=fmean(last_value) if last_value else None,
    )
