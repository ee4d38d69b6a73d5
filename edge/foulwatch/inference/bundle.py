"""Loads a bundle, and refuses one that is damaged or unfit."""

import hashlib
import importlib.util
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import foulwatch_models
from foulwatch.inference.manifest import (
    BundleError,
    Manifest,
    NetworkEntry,
    read_file,
    read_manifest,
)
from foulwatch.inference.network import Network, Session

__all__ = ["Bundle", "BundleError", "Network", "load_bundle", "shipped_folder"]

_SELF_TEST_TOLERANCE = 1e-4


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
    backend, open_session = _choose_backend(backend)
    ffnn, lstm = (_load(folder, entry, open_session) for entry in (manifest.ffnn, manifest.lstm))
    return Bundle(manifest.id, ffnn, lstm, backend, folder, manifest)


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
    except ValueError as error:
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
