"""A whole simulated log, with its site file and the truth, for judging a monitor's verdicts."""

import csv
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, TextIO

import numpy as np
from numpy.typing import NDArray

from foulwatch.records import Sample, iso_time
from foulwatch_sim.fluids import CELSIUS, Array

# Each unit that a log is written in: its size and its zero, in SI.
UNITS = {
    "degC": (1.0, CELSIUS), "m3/h": (1 / 3600, 0.0), "Sm3/h": (1 / 3600, 0.0), "m3": (1.0, 0.0),
    "t/h": (1 / 3.6, 0.0), "kg/h": (1 / 3600, 0.0), "kPa": (1e3, 0.0), "barg": (1e5, 101325.0),
    "kW": (1e3, 0.0), "%": (0.01, 0.0), "Hz": (1.0, 0.0), "": (1.0, 0.0),
}  # fmt: skip


class TrueCleaning(NamedTuple):
    start: float  # the last row in service before it, in seconds since 1970
    end: float  # the first row in service after it
    removed: float  # the fall of R_f, in limits


@dataclass(frozen=True)
class PlantLog:
    """Every array has one entry a row.

    A row's `state` is `running`, or says why its readings do not show the deposit: `stopped`,
    `idle`, `warming`, `outlier`, `washing` or `standby`.
    """

    name: str  # of the exchanger in the site file
    site: str  # the site file
    baseline: str  # how that gives the clean K: `given`, `learned` or `assumed`
    traits: tuple[str, ...]  # what is special about this plant, in words
    time: Array  # seconds since 1970
    readings: dict[str, Array]  # SI
    units: dict[str, str]  # of each signal in the site file
    state: NDArray[np.str_]
    r_f: Array
    r_f_limit: float
    cleanings: tuple[TrueCleaning, ...]
    truth: dict[str, Array] = field(default_factory=dict)  # more of it: SI, NaN out of service
    # A signal that is logged in words: its column, and the words for 0 and for 1.
    words: dict[str, tuple[str, str, str]] = field(default_factory=dict)

    def samples(self) -> Iterator[Sample]:
        rows = np.column_stack(list(self.readings.values())).tolist()
        for time, row in zip(self.time.tolist(), rows, strict=True):
            yield Sample(time, dict(zip(self.readings, row, strict=True)))

    def write_csv(self, stream: TextIO) -> int:
        """Writes the signals in the site file's units, then the truth. Returns the rows."""
        columns = {"time": [iso_time(time) for time in self.time.tolist()]}
        for signal, values in self.readings.items():
            if signal in self.words:
                column, *words = self.words[signal]
                columns[column] = [words[int(value)] for value in values]
            else:
                size, zero = UNITS[self.units[signal]]
                columns[signal] = _cells((values - zero) / size, 6)
        fall = np.zeros_like(self.time)
        for cleaning in self.cleanings:
            fall[np.searchsorted(self.time, cleaning.end)] = cleaning.removed
        limit = np.full_like(self.r_f, self.r_f_limit)
        truth = {"r_f": self.r_f, "r_f_limit": limit, "fall": fall, **self.truth}
        columns |= {f"true_{name}": _cells(values, 4) for name, values in truth.items()}
        columns["true_state"] = self.state.tolist()
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(zip(*columns.values(), strict=True))
        return self.time.size


def _cells(values: Array, figures: int) -> list[str]:
    return ["" if math.isnan(value) else f"{value:.{figures}g}" for value in values.tolist()]
