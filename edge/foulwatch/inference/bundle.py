"""Loads a bundle, and refuses one that is damaged or unfit."""

import hashlib
import importlib
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

import foulwatch_models
from foulwatch.inference import coefficient, cycle, hourly, outlook, outlook_v1
from foulwatch.inference.manifest import (
    FILE_NAME,
    BundleError,
    Manifest,
    NetworkEntry,
    read_file,
    read_manifest,
)
from foulwatch.inference.network import Network, Session

__all__ = ["Bundle", "BundleError", "Network", "load_bundle", "shipped_folder"]

_SELF_TEST_TOLERANCE = 1e-4


class _Meaning(NamedTuple):
    """What the monitor can feed a network that has some output, and what it expects back."""

    inputs: Collection[str]
    outputs: int
    steps: Collection[int | None]


_MEANINGS = {
    "ffnn": {
        output: _Meaning(inputs, coefficient.WIDTH[output], [None])
        for output, inputs in coefficient.READS.items()
    },
    "lstm": {
        outlook.OUTPUT: _Meaning(outlook.INPUTS, len(outlook.Outputs._fields), [cycle.STEPS]),
        outlook_v1.OUTPUT: _Meaning(outlook_v1.INPUTS, 4, [cycle.STEPS]),
        hourly.OUTPUT: _Meaning(hourly.INPUTS, 1, range(1, 201)),
    },
}


@dataclass(frozen=True, slots=True)
class Bundle:
    id: str
    ffnn: Network
    lstm: Network
    backend: str
    folder: Path
    manifest: Manifest


def shipped_folder() -> Path:
    return Path(foulwatch_models.__file__).parent


def load_bundle(folder: Path, backend: str = "auto") -> Bundle:
    """A bundle whose checksums, inputs and self-tests all hold."""
    manifest = read_manifest(folder)
    for role in _MEANINGS:
        if problem := _unfit(role, getattr(manifest, role)):
            raise BundleError(
                f"{folder / FILE_NAME}: its {role} {problem}; upgrade foulwatch, or train the "
                "bundle with this one"
            )
    backend, open_session = _choose_backend(backend)
    ffnn, lstm = (_load(folder, entry, open_session) for entry in (manifest.ffnn, manifest.lstm))
    return Bundle(manifest.id, ffnn, lstm, backend, folder, manifest)


def _unfit(role: str, entry: NetworkEntry) -> str | None:
    meaning = _MEANINGS[role].get(entry.output)
    if meaning is None:
        return f"gives {entry.output!r}, which this foulwatch cannot use"
    if unknown := {*entry.inputs, *entry.domain}.difference(meaning.inputs):
        return f"reads {min(unknown)!r}, which this foulwatch does not compute"
    if entry.steps not in meaning.steps:
        return f"reads {entry.steps or 'no'} steps, which this foulwatch does not give it"
    if any(len(test.outputs) != meaning.outputs for test in entry.self_tests):
        return f"must have {meaning.outputs} outputs"
    return None


def _choose_backend(wanted: str) -> tuple[str, Callable[[bytes], Session]]:
    if wanted != "numpy":
        try:
            return "onnxruntime", importlib.import_module(f"{__package__}.ort_backend").open_session
        except ImportError as error:
            if wanted != "auto":
                raise BundleError(
                    f"ONNX Runtime cannot be loaded ({error}); install it, or write "
                    "`backend: numpy` in the site file"
                ) from None
    return "numpy", importlib.import_module(f"{__package__}.numpy_backend").open_session


def _load(folder: Path, entry: NetworkEntry, open_session: Callable[[bytes], Session]) -> Network:
    path = folder / entry.file
    model = read_file(path)
    if hashlib.sha256(model).hexdigest() != entry.sha256:
        raise BundleError(f"{path}: the checksum is not the manifest's; copy the bundle again")
    try:
        network = Network(entry, open_session(model))
        _self_test(network, entry)
    except (ValueError, TypeError, IndexError) as error:
        raise BundleError(f"{path}: {error}; train the bundle again with this foulwatch") from None
    return network


def _self_test(network: Network, entry: NetworkEntry) -> None:
    for test in entry.self_tests:
        if absent := set(entry.inputs) - test.features.keys():
            raise ValueError(f"its self-test lacks the input {min(absent)}")
        outputs = np.array(network.run(test.features))
        if outputs.shape != (len(test.outputs),) or not np.allclose(
            outputs, test.outputs, _SELF_TEST_TOLERANCE, _SELF_TEST_TOLERANCE
        ):
            raise ValueError(f"its self-test gave {outputs.tolist()} instead of {test.outputs}")
