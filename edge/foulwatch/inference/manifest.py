"""The file that describes a bundle: what its networks read and mean, and how to verify them."""

import json
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from foulwatch.errors import FoulwatchError

FORMAT_VERSION = 1
FILE_NAME = "manifest.json"
MAX_BYTES = 16_000_000
# Ids and file names become paths, so neither may hold a separator or start with a dot.
PlainName = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,99}$")]


class BundleError(FoulwatchError):
    """A bundle is damaged, or unfit for this version of foulwatch."""


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class SelfTest(_Record):
    """What the network gave for these features when it was exported."""

    features: dict[str, float | list[float]]
    outputs: list[float] = Field(min_length=1)


class NetworkEntry(_Record):
    file: PlainName
    sha256: str
    inputs: tuple[str, ...] = Field(min_length=1)
    # The length of the sequence that a recurrent network reads; None for a single row.
    steps: Annotated[int, Field(ge=1, le=10_000)] | None = None
    output: str
    domain: dict[str, tuple[float, float]]
    self_tests: list[SelfTest] = Field(min_length=1)


class Manifest(_Record):
    version: int = FORMAT_VERSION
    id: PlainName
    trained_on: str
    ffnn: NetworkEntry
    lstm: NetworkEntry


def read_file(path: Path) -> bytes:
    """One of a bundle's files."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise BundleError(
            f"{path}: {error.strerror}; a bundle is a folder with {FILE_NAME} and its .onnx "
            "files, as `foulwatch train` writes it"
        ) from None
    if len(content) > MAX_BYTES:
        raise BundleError(f"{path}: over {MAX_BYTES // 10**6} MB, too large for a gateway")
    return content


def read_manifest(folder: Path) -> Manifest:
    path = folder / FILE_NAME
    try:
        data = json.loads(read_file(path))
        if (version := data["version"]) != FORMAT_VERSION:
            raise BundleError(
                f"{path}: format version {version!r}, but this foulwatch reads version "
                f"{FORMAT_VERSION}; upgrade foulwatch, or train the bundle with this one"
            )
        return Manifest.model_validate(data)
    except ValidationError as error:
        first = error.errors()[0]
        problem = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
    except (ValueError, KeyError, TypeError, RecursionError):
        problem = "it is no JSON object with a version"
    raise BundleError(f"{path} is damaged ({problem}); copy the bundle again")
