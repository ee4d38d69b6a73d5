"""Writes trained networks as a bundle."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from foulwatch.inference.bundle import Bundle, load_bundle
from foulwatch.inference.manifest import FILE_NAME, Manifest, NetworkEntry, SelfTest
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


def domain_of(inputs: Sequence[str], x: Tensor, margin: float = 0.05) -> Domain:
    """The range of each input in x, widened at both ends by a share of itself."""
    rows = x.reshape(-1, len(inputs))
    low, high = rows.amin(0), rows.amax(0)
    slack = margin * (high - low) + 1e-4 * rows.abs().amax(0)
    ends = zip(_rounded(low - slack), _rounded(high + slack), strict=True)
    return dict(zip(inputs, ends, strict=True))


def write_bundle(folder: Path, label: str, trained_on: str, ffnn: Trained, lstm: Trained) -> Bundle:
    """The id is the label and a digest of both networks."""
    files, entries = {}, {}
    for name, trained in (("ffnn", ffnn), ("lstm", lstm)):
        model = files[f"{name}.onnx"] = export_onnx(trained.network, trained.examples)
        entries[name] = NetworkEntry(
            file=f"{name}.onnx",
            sha256=hashlib.sha256(model).hexdigest(),
            inputs=tuple(trained.inputs),
            steps=trained.examples.shape[1] if trained.examples.ndim == 3 else None,
            output=trained.output,
            domain=trained.domain,
            self_tests=[_self_test(trained, trained.examples[row]) for row in (0, -1)],
        )
    digest = hashlib.sha256("".join(e.model_dump_json() for e in entries.values()).encode())
    manifest = Manifest(
        id=f"{label}-{digest.hexdigest()[:8]}",
        trained_on=trained_on,
        ffnn=entries["ffnn"],
        lstm=entries["lstm"],
    )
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
