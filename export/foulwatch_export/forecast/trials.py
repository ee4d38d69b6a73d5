"""What the forecast owes to each law, to earlier cycles and to the load.

`python -m foulwatch_export.forecast.trials` takes about four CPU minutes. The plants go through
the monitor once; every variant then forecasts from the same curves, cut at the true cleanings.
"""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import numpy as np
import torch
from rich.console import Console

from foulwatch.inference.bundle import Bundle, load_bundle, shipped_folder
from foulwatch.inference.cycle import CURVE_POINTS, EARLIER_POINTS, Array, Curve, pooled
from foulwatch.monitor.forecast import Forecast, Situation, forecast
from foulwatch_export.evaluation import forecasts
from foulwatch_export.evaluation.cycles import Cycle, is_settled
from foulwatch_export.evaluation.plants import FIRST_UNSEEN_SEED, run_plant
from foulwatch_export.forecast import network
from foulwatch_export.packing import pack, read_packed, write_bundle
from foulwatch_export.tables import Table, number, percent, show
from foulwatch_sim import LAWS, random_plant

HELD_OUT = (("accelerating", "falling_rate"), ("asymptotic", "stepped"), ("sigmoid", "sawtooth"))
_PLANTS, _ROWS_PER_CYCLE = 150, 120
_EXAMPLES, _EPOCHS = 60_000, 6
_LOAD_SIGNALS = ("hot_flow", "cold_flow", "hot_in", "cold_in")


class Case(NamedTuple):
    seed: int
    situation: Situation
    moment: forecasts.Moment
    left_h: float
    length_h: float
    load: Array


def _cases(seed: int) -> Iterator[Case]:
    earlier: list[Curve] = []
    plant = random_plant(seed, rows_per_cycle=_ROWS_PER_CYCLE)
    for cycle in run_plant(plant, None).cycles():
        points = zip(forecasts.checkpoints(cycle), forecasts.moments([cycle]), strict=True)
        for (_, row, length_h), moment in points:
            age = float(cycle.ages[row])
            seen = Curve(*(column[cycle.measured.hours <= age] for column in cycle.measured))
            situation = Situation(pooled(seen, CURVE_POINTS), list(earlier))
            yield Case(seed, situation, moment, length_h - age, length_h, _load(cycle, row))
        earlier.append(pooled(cycle.measured, EARLIER_POINTS))


def _load(cycle: Cycle, row: int) -> Array:
    """The log of each flow and inlet over the last tenth and the last half, against its mean."""
    results = [result for result in cycle.results[: row + 1] if is_settled(result)]
    if not results:
        return np.zeros(2 * len(_LOAD_SIGNALS))
    logs = np.log(
        [[result.readings.get(name, 1.0) for name in _LOAD_SIGNALS] for result in results]
    )
    recent = [logs[-max(len(logs) // part, 1) :].mean(0) for part in (10, 2)]
    return np.asarray(np.ravel(recent - logs.mean(0)))


def _forecasts(cases: Sequence[Case], bundle: Bundle) -> list[Forecast]:
    return [forecast(case.situation, bundle.lstm) for case in cases]


def _row(name: str, cases: Sequence[Case], made: Sequence[Forecast]) -> list[str]:
    pairs = list(zip(cases, made, strict=True))
    error = fmean(forecasts.error(f.hours, case.left_h, case.length_h) for case, f in pairs)
    held = fmean((f.low or 0) <= case.left_h <= (f.high or 0) for case, f in pairs)
    line = fmean(case.moment.line for case in cases)
    return [name, str(len(cases)), number(error), number(error / line, ".2f"), percent(held)]


def _small_bundle(laws: Sequence[str]) -> Bundle:
    lstm = network.train(network.family_examples(1, _EXAMPLES, laws), 1, _EPOCHS)
    with tempfile.TemporaryDirectory() as folder:
        ffnn = read_packed(shipped_folder(), "ffnn")
        return write_bundle(Path(folder), "trial", ", ".join(laws), ffnn, pack("lstm", lstm))


def _law_rows(cases: Sequence[Case]) -> Iterator[list[str]]:
    control = _small_bundle(LAWS)
    for pair in HELD_OUT:
        blind = _small_bundle([law for law in LAWS if law not in pair])
        for law in pair:
            own = [case for case in cases if case.moment.law == law]
            yield _row(f"{law}, trained on", own, _forecasts(own, control))
            yield _row(f"{law}, held out", own, _forecasts(own, blind))


def _corrected_for_load(cases: Sequence[Case], made: Sequence[Forecast]) -> list[Forecast]:
    """Each half of the plants is corrected by a regression on the other half's errors."""
    load = np.array([case.load for case in cases])
    load /= load.std(0)
    errors = np.log([c.left_h / (f.hours or c.left_h) for c, f in zip(cases, made, strict=True)])
    odd = np.array([case.seed % 2 for case in cases], bool)
    shifts = np.zeros(len(cases))
    for half in (odd, ~odd):
        shifts[half] = load[half] @ np.linalg.lstsq(load[~half], errors[~half].clip(-1, 1))[0]
    return [
        Forecast(kind, *(hours and hours * float(np.exp(shift)) for hours in times))
        for (kind, *times), shift in zip(made, shifts, strict=True)
    ]


def _input_rows(cases: Sequence[Case], bundle: Bundle) -> Iterator[list[str]]:
    later = [case for case in cases if not case.moment.first]
    alone = [case._replace(situation=case.situation._replace(earlier=[])) for case in later]
    yield _row("later cycles, with the earlier ones", later, _forecasts(later, bundle))
    yield _row("later cycles, without them", alone, _forecasts(alone, bundle))
    made = _forecasts(cases, bundle)
    yield _row("all cycles", cases, made)
    yield _row("all cycles, corrected for load", cases, _corrected_for_load(cases, made))


def main() -> None:
    torch.set_num_threads(1)
    seeds = range(FIRST_UNSEEN_SEED, FIRST_UNSEEN_SEED + _PLANTS)
    cases = [case for seed in seeds for case in _cases(seed)]
    header, screen = ("", "n", "error", "over the line's", "held"), Console(markup=False)
    inputs = list(_input_rows(cases, load_bundle(shipped_folder())))
    show(screen, [Table("Inputs of the shipped LSTM", "", header, inputs)])
    note = f"Networks trained on {_EXAMPLES:,} examples, with two laws left out at a time."
    show(screen, [Table("Laws held out", note, header, list(_law_rows(cases)))])


if __name__ == "__main__":
    main()
