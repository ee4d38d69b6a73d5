"""Writes trained networks as a bundle."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from foulwatch.inference.bundle import Bundle, load_bundle
from foulwatch.inference.manifest import (
    FILE_NAME,
    Manifest,
    NetworkEntry,
    SelfTest,
    read_file,
    read_manifest,
)
from foulwatch_export.onnx_export import export_onnx

Domain = dict[str, tuple[float, float]]


@dataclass(frozen=True)
class Trained:
    """A network with what the manifest says of it. `examples` are some of its training inputs."""

    network: nn.Module
    inputs: Sequence[str]
    output: str
    domain: Domain
    examples: Tensor


class Packed(NamedTuple):
    """An ONNX file and its entry in the manifest."""

    entry: NetworkEntry
    model: bytes


def domain_of(inputs: Sequence[str], x: Tensor, margin: float = 0.05) -> Domain:
    """The range of each input in x, widened at both ends by a share of itself."""
    rows = x.reshape(-1, len(inputs))
    low, high = rows.amin(0), rows.amax(0)
    slack = margin * (high - low) + 1e-4 * rows.abs().amax(0)
    ends = zip(_rounded(low - slack), _rounded(high + slack), strict=True)
    return dict(zip(inputs, ends, strict=True))


def pack(name: str, trained: Trained) -> Packed:
    model = export_onnx(trained.network, trained.examples)
    with torch.no_grad():
        outputs = trained.network(trained.examples)[:, 0]
    # The two extremes: an ordinary row may give zero whatever the weights.
    telling = trained.examples[[int(outputs.argmin()), int(outputs.argmax())]]
    entry = NetworkEntry(
        file=f"{name}.onnx",
        sha256=hashlib.sha256(model).hexdigest(),
        inputs=tuple(trained.inputs),
        steps=trained.examples.shape[1] if trained.examples.ndim == 3 else None,
        output=trained.output,
        domain=trained.domain,
        self_tests=[_self_test(trained, example) for example in telling],
    )
    return Packed(entry, model)


def read_packed(folder: Path, name: str) -> Packed:
    """The `ffnn` or the `lstm` of a bundle, to be carried into another."""
    entry: NetworkEntry = getattr(read_manifest(folder), name)
    return Packed(entry.model_copy(update={"file": f"{name}.onnx"}), read_file(folder / entry.file))


def write_bundle(folder: Path, label: str, trained_on: str, ffnn: Packed, lstm: Packed) -> Bundle:
    """The id is the label and a digest of both networks."""
    digest = hashlib.sha256((ffnn.entry.model_dump_json() + lstm.entry.model_dump_json()).encode())
    manifest = Manifest(
        id=f"{label}-{digest.hexdigest()[:8]}",
        trained_on=trained_on,
        ffnn=ffnn.entry,
        lstm=lstm.entry,
    )
    files = {packed.entry.file: packed.model for packed in (ffnn, lstm)}
    files[FILE_NAME] = manifest.model_dump_json(indent=1).encode() + b"\n"
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        (folder / f".{name}").write_bytes(content)
    for name in files:
        (folder / f".{name}").replace(folder / name)
    return load_bundle(folder)


def _rounded(values: Tensor) -> list[float]:
    return [float(f"{value:.6g}") for value in values.tolist()]


def _self_test(trained: Trained, example: Tensor) -> SelfTest:
    x = np.reshape(_rounded(example.flatten()), example.shape)
    with torch.no_grad():
        outputs = trained.network(torch.tensor(x[None], dtype=torch.float32))[0]
    columns = [column.flat[0] if np.ptp(column) == 0 else column.tolist() for column in x.T]
    return SelfTest(
        features=dict(zip(trained.inputs, columns, strict=True)), outputs=_rounded(outputs)
    )
