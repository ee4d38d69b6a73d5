"""A surface model, as `foulwatch study surface fit` writes it, run with numpy alone.

It is one ONNX file. Its metadata hold a card, which says what the network reads and where it was
fitted, and end with a checksum: the file's last 64 bytes are the SHA-256 of all before them.
"""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from foulwatch.inference import numpy_backend
from foulwatch.inference.onnx_file import read_metadata

FORMAT_VERSION = 1
CARD_KEY, CHECKSUM_KEY = "foulwatch.surface", "foulwatch.sha256"
CHECKSUM_LENGTH = 64
_MAX_BYTES = 4_000_000
_ROUNDING = 1e-6

Array = NDArray[np.float64]


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class Column(_Record):
    """An input or an output, and its range in the data, in the data's own unit."""

    name: str
    unit: str | None = None
    low: float
    high: float
    logarithmic: bool = False

    def position(self, values: Array) -> Array:
        """0 at the lowest value in the data, 1 at the highest."""
        if not self.logarithmic:
            return (values - self.low) / (self.high - self.low)
        share: Array = np.log(np.maximum(values / self.low, 1e-300)) / np.log(self.high / self.low)
        return share

    def value_at(self, position: Array) -> Array:
        if self.logarithmic:
            return self.low * (self.high / self.low) ** position
        return self.low + position * (self.high - self.low)

    def holds(self, values: Array) -> NDArray[np.bool_]:
        return np.abs(self.position(values) - 0.5) <= 0.5 + _ROUNDING

    @model_validator(mode="after")
    def _has_range(self) -> Self:
        if self.low >= self.high or (self.logarithmic and self.low <= 0):
            raise ValueError("its range is impossible")
        return self


class Card(_Record):
    """The domain is what lies within every input's range, and within `reach` of a landmark."""

    version: int = FORMAT_VERSION
    kind: str
    inputs: tuple[Column, ...] = Field(min_length=1)
    outputs: tuple[Column, ...] = Field(min_length=1)
    error_percent: dict[str, float | None]
    unseen_r2: dict[str, float] = {}
    landmarks: list[list[float]] = Field(min_length=1)  # rows of the data, as positions
    reach: float
    area: float | None = None  # m², to which K refers, if it was fitted to an exchanger's log


def positions(columns: Sequence[Column], rows: Array) -> Array:
    return np.stack([column.position(rows[:, n]) for n, column in enumerate(columns)], axis=1)


class Surface:
    """Rows are [row, input], in the order and the units of `card.inputs`."""

    def __init__(self, content: bytes) -> None:
        """Raises ValueError, with the fix."""
        self.content = content
        self.card = _read_card(content)
        self._landmarks = np.array(self.card.landmarks)
        self._session = numpy_backend.open_session(content)
        trial = self.predict([[column.low for column in self.card.inputs]])
        fits = self._landmarks.shape[1] == len(self.card.inputs)
        if not fits or trial.shape != (1, len(self.card.outputs)):
            raise ValueError("its network does not match its card; fit it again")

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
    try:
        with path.open("rb") as file:
            return Surface(file.read(_MAX_BYTES))
    except OSError as error:
        problem = f"{error.strerror}; name the file that `foulwatch study surface fit` wrote"
    except ValueError as error:
        problem = str(error)
    raise ValueError(f"{path}: {problem}")


def checksum(content: bytes) -> bytes:
    return hashlib.sha256(content[:-CHECKSUM_LENGTH]).hexdigest().encode()


def _read_card(content: bytes) -> Card:
    if not content.endswith(checksum(content)):
        raise ValueError(
            "it is damaged, or no surface model (its checksum fails); copy it again, or make one "
            "with `foulwatch study surface fit`"
        )
    try:
        data = json.loads(read_metadata(content)[CARD_KEY])
        if (version := data["version"]) != FORMAT_VERSION:
            raise ValueError(
                f"it has format version {version!r}, but this foulwatch reads version "
                f"{FORMAT_VERSION}; upgrade foulwatch, or fit the model with this one"
            )
        return Card.model_validate(data)
    except (ValidationError, json.JSONDecodeError, LookupError, TypeError):
        raise ValueError("its card cannot be read; fit it again") from None
