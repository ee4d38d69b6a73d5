"""The rows to which a surface is fitted."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from foulwatch.inference.surface import Array, Column, positions

MAX_ROWS = 1000
_TEMPERATURE_SCALES = ("degC", "degF")


@dataclass(frozen=True)
class Data:
    """`units` has the inputs' and the outputs', by name. A place is a line (int) or a time."""

    input_names: list[str]
    output_names: list[str]
    x: Array
    y: Array
    places: NDArray[Any]
    units: dict[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.x)

    def take(self, rows: NDArray[Any]) -> Self:
        return replace(self, x=self.x[rows], y=self.y[rows], places=self.places[rows])

    @property
    def inputs(self) -> list[Column]:
        """An input goes on a logarithmic scale if that spreads its values more evenly."""
        return [
            self._column(name, values, self.has_logarithm(name, values) and _bunched_low(values))
            for name, values in zip(self.input_names, self.x.T, strict=True)
        ]

    @property
    def outputs(self) -> list[Column]:
        return [
            self._column(name, values, self.has_logarithm(name, values))
            for name, values in zip(self.output_names, self.y.T, strict=True)
        ]

    def has_logarithm(self, name: str, values: Array) -> bool:
        return bool(values.min() > 0) and self.units.get(name) not in _TEMPERATURE_SCALES

    def constant_columns(self) -> list[str]:
        table = np.hstack([self.x, self.y])
        varies = np.ptp(table, axis=0) > 1e-5 * np.abs(table).max(0)
        names = self.input_names + self.output_names
        return [name for name, moves in zip(names, varies, strict=True) if not moves]

    def thinned(self) -> Self:
        """One row from each cell of a grid, so that rare conditions outlast the usual ones."""
        if len(self) <= MAX_ROWS:
            return self
        order = np.random.default_rng(0).permutation(len(self))
        points, cells = positions(self.inputs, self.x)[order], 1000
        while (
            len(rows := np.unique((points * cells).round(), axis=0, return_index=True)[1])
            > (MAX_ROWS)
            and cells > 1
        ):
            cells = int(cells * 0.8)
        rest = np.setdiff1d(np.arange(len(self)), rows)
        return self.take(np.sort(order[np.concatenate([rows, rest])[:MAX_ROWS]]))

    def _column(self, name: str, values: Array, logarithmic: bool) -> Column:
        low, high, unit = float(values.min()), float(values.max()), self.units.get(name)
        return Column(name=name, unit=unit, low=low, high=high, logarithmic=logarithmic)


def _bunched_low(values: Array) -> bool:
    return _skew(np.log(values)) < _skew(values)


def _skew(values: Array) -> float:
    return abs(float(np.mean((values - values.mean()) ** 3) / values.std() ** 3))
