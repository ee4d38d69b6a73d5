"""A plant's rows as a CSV log, with the truth in further columns."""

import csv
import math
from collections.abc import Callable, Sequence
from itertools import takewhile
from typing import TextIO

from foulwatch.records import iso_time
from foulwatch_sim.registers import Register, plain_map
from foulwatch_sim.simulation import simulate
from foulwatch_sim.spec import Plant

_TRUTH = (
    "k_f", "k_0", "duty", "r_f", "r_f_limit", "operating_h", "time_to_limit_h", "cycle", "running",
    "cleaned", "blockage", "leak",
)  # fmt: skip
_PROGRESS_ROWS = 2000


def write_log(
    plant: Plant,
    stream: TextIO,
    progress: Callable[[int], object],
    until: float = math.inf,
    registers: Sequence[Register] = (),
) -> int:
    """Returns the number of rows. Signals are in the units of `registers`, or of the plain map."""
    signals = registers or plain_map(plant)
    writer = csv.writer(stream, lineterminator="\n")
    truth_names = (*plant.signals, *_TRUTH, "faults")
    writer.writerow(["time", *plant.signals, *(f"true_{name}" for name in truth_names)])
    rows, count = takewhile(lambda row: row.time < until, simulate(plant)), 0
    for count, (time, readings, truth) in enumerate(rows, 1):
        numbers = [
            s.in_unit(values[s.signal]) if s.signal in values else None
            for values in (readings, truth.signals)
            for s in signals
        ]
        numbers += [getattr(truth, name) for name in _TRUTH]
        cells = ("" if number is None else f"{number:.8g}" for number in numbers)
        writer.writerow([iso_time(time), *cells, ";".join(truth.faults)])
        if count % _PROGRESS_ROWS == 0:
            progress(count)
    return count
