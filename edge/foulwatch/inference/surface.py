"""Runs a surface model, as `foulwatch study surface fit` writes it, with numpy alone."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from foulwatch.errors import InputError
from foulwatch.inference import numpy_backend
from foulwatch.site.clean import CleanModel
from foulwatch.surface_card import (
    CARD_KEY,
    CHECKSUM_KEY,
    CHECKSUM_LENGTH,
    MISMATCH,
    Array,
    Card,
    Column,
    checksum,
    positions,
    read_card,
    read_model_file,
)

__all__ = [
    "CARD_KEY", "CHECKSUM_KEY", "CHECKSUM_LENGTH", "Array", "Card", "CleanSurface", "Column",
    "Surface", "checksum", "load_surface", "positions",
]  # fmt: skip


class Surface:
    """Rows are [row, input], in the order and the units of `card.inputs`."""

    def __init__(self, content: bytes) -> None:
        """Raises ValueError, with the fix."""
        self.content = content
        self.card = read_card(content)
        self._landmarks = np.array(self.card.landmarks)
        self._session = numpy_backend.open_session(content)
        try:
            trial = self.predict([[column.low for column in self.card.inputs]])
        except ValueError:
            raise ValueError(MISMATCH) from None
        if trial.shape != (1, len(self.card.outputs)):
            raise ValueError(MISMATCH)

    def predict(self, rows: ArrayLike) -> Array:
        """Outside the domain this is a guess, and may be NaN."""
        with np.errstate(all="ignore"):
            return self._session(np.array(rows, np.float32)).astype(float)

    def gap(self, rows: ArrayLike) -> Array:
        """The distance to the nearest data, as a share of the reach."""
        with np.errstate(over="ignore"):
            points = positions(self.card.inputs, np.array(rows, float))
            squares = ((points[:, None] - self._landmarks) ** 2).sum(2)
        gap: Array = np.sqrt(squares.min(1)) / self.card.reach
        return gap

    def covers(self, rows: ArrayLike) -> NDArray[np.bool_]:
        table = np.array(rows, float)
        within = [column.holds(table[:, n]) for n, column in enumerate(self.card.inputs)]
        covered: NDArray[np.bool_] = np.all(within, axis=0) & (self.gap(table) <= 1)
        return covered


def load_surface(path: Path) -> Surface:
    """Raises ValueError, with the file and the fix."""
    content, _ = read_model_file(path)
    try:
        return Surface(content)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


class CleanSurface:
    """The clean K from an exchanger's `clean.model`. It reads no file."""

    def __init__(self, model: CleanModel) -> None:
        """Raises InputError if the file is whole, but holds a network that cannot be run."""
        self._model = model
        try:
            self._surface = Surface(model.content)
        except ValueError as error:
            raise InputError(f"clean.model: {model.path}: {error}") from None

    def coefficient(self, values: Mapping[str, float]) -> float | None:
        """K_0, W/(m²·K), at these SI readings. None outside the model's domain."""
        units = self._model.input_units
        row = [[unit.from_si(values.get(name, math.nan)) for name, unit in units.items()]]
        if not self._surface.covers(row)[0]:
            return None
        k = self._model.k_unit.to_si(float(self._surface.predict(row)[0, 0]))
        return k if 0 < k < math.inf else None
