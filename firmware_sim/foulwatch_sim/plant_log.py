"""A whole simulated log, with its site file and the truth, for judging a monitor's verdicts."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, TextIO

import numpy as np
from numpy.typing import NDArray

from foulwatch.records import Sample, iso_time
from foulwatch_sim.fluids import CELSIUS, Array

# Each unit that a log is written in: its size and its zero, in SI.
_UNITS = {
    "degC": (1.0, CELSIUS), "m3/h": (1 / 3600, 0.0), "t/h": (1 / 3.6, 0.0), "kPa": (1e3, 0.0),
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

    def samples(self) -> Iterator[Sample]:
        rows = np.column_stack(list(self.readings.values())).tolist()
        for time, row in zip(self.time.tolist(), rows, strict=True):
            yield Sample(time, dict(zip(self.readings, row, strict=True)))

    def write_csv(self, stream: TextIO) -> int:
        """Writes the signals in the site file's units, then the truth. Returns the rows."""
        columns = {}
        for signal, values in self.readings.items():
            size, zero = _UNITS[self.units[signal]]
            columns[signal] = (values - zero) / size
        cleaned = np.zeros_like(self.time)
        for cleaning in self.cleanings:
            cleaned[np.searchsorted(self.time, cleaning.end)] = cleaning.removed
        truth = np.column_stack([self.r_f, np.full_like(self.r_f, self.r_f_limit), cleaned])
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(["time", *columns, "true_r_f", "true_r_f_limit", "true_fall", "true_state"])
        readings = np.column_stack(list(columns.values()))
        for time, row, true, state in zip(self.time, readings, truth, self.state, strict=True):
            cells = [*(f"{value:.6g}" for value in row), *(f"{value:.4g}" for value in true)]
            writer.writerow([iso_time(time), *cells, state])
        return self.time.size
