"""Trains the shipped bundle: `python -m foulwatch_export.build`."""

import time
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import torch
import typer

from foulwatch.inference.bundle import shipped_folder
from foulwatch_export import coefficient
from foulwatch_export.forecast import network
from foulwatch_export.forecast.examples import Examples
from foulwatch_export.forecast.plants import plant_examples
from foulwatch_export.packing import Packed, pack, read_packed, write_bundle

SEED = 1
TRAINED_ON = "simulated plants only"


class Part(StrEnum):
    FFNN = "ffnn"
    LSTM = "lstm"


def _train(part: Part) -> Packed:
    print(f"Training the {part.name} ...", flush=True)
    started = time.process_time()
    if part is Part.FFNN:
        trained = coefficient.train(SEED)
    else:
        curves = network.family_examples(SEED, network.EXAMPLES)
        trained = network.train(curves.join(Examples.of(plant_examples(SEED))), SEED)
    packed = pack(part.value, trained)
    print(f"  {time.process_time() - started:.0f} CPU seconds; ONNX agrees with PyTorch")
    return packed


def build(
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: the shipped bundle's folder.")
    ] = None,
    only: Annotated[
        Part | None, typer.Option(help="Train this network, and keep the shipped other one.")
    ] = None,
) -> None:
    """Train both networks from a fixed seed, and write them as a bundle."""
    # More threads are no faster for networks this small, and their sums differ from run to run.
    torch.set_num_threads(1)
    ffnn, lstm = (
        _train(part) if only in (None, part) else read_packed(shipped_folder(), part.value)
        for part in Part
    )
    bundle = write_bundle(out or shipped_folder(), "sim", TRAINED_ON, ffnn, lstm)
    print(f"Wrote {bundle.id} to {bundle.folder}; `foulwatch evaluate --out` writes its card.")


if __name__ == "__main__":
    typer.run(build)
