"""The card of a surface model: what its network reads and gives, and where it was fitted.

`foulwatch study surface fit` writes a model as one ONNX file. Its metadata hold the card, and end
with a checksum: the file's last 64 bytes are the SHA-256 of all before them. So a file can be
checked without loading its network, which is left to `foulwatch.inference.surface`.
"""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from foulwatch.protobuf import read_fields

FORMAT_VERSION = 1
CARD_KEY, CHECKSUM_KEY = "foulwatch.surface", "foulwatch.sha256"
CHECKSUM_LENGTH = 64
MISMATCH = "its network does not match its card; fit it again"
_MAX_BYTES = 4_000_000
_ROUNDING = 1e-6
_METADATA_PROPS = 14  # its field number in onnx.proto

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


def read_model_file(path: Path) -> tuple[bytes, Card]:
    """The file's content and its card. Raises ValueError, with the file and the fix."""
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES)
        return content, read_card(content)
    except OSError as error:
        problem = f"{error.strerror}; name the file that `foulwatch study surface fit` wrote"
    except ValueError as error:
        problem = str(error)
    raise ValueError(f"{path}: {problem}")


def checksum(content: bytes) -> bytes:
    return hashlib.sha256(content[:-CHECKSUM_LENGTH]).hexdigest().encode()


def read_card(content: bytes) -> Card:
    """Raises ValueError, with the fix."""
    if not content.endswith(checksum(content)):
        raise ValueError(
            "it is damaged, or no surface model (its checksum fails); copy it again, or make one "
            "with `foulwatch study surface fit`"
        )
    try:
        data = json.loads(_read_metadata(content)[CARD_KEY])
        if (version := data["version"]) != FORMAT_VERSION:
            raise ValueError(
                f"it has format version {version!r}, but this foulwatch reads version "
                f"{FORMAT_VERSION}; upgrade foulwatch, or fit the model with this one"
            )
        card = Card.model_validate(data)
    except (ValidationError, json.JSONDecodeError, LookupError, TypeError, AttributeError):
        raise ValueError("its card cannot be read; fit it again") from None
    if any(len(landmark) != len(card.inputs) for landmark in card.landmarks):
        raise ValueError(MISMATCH)
    return card


def _read_metadata(content: bytes) -> dict[str, str]:
    entries = map(read_fields, read_fields(content)[_METADATA_PROPS])
    return {entry[1][0].decode(): b"".join(entry[2]).decode() for entry in entries}
