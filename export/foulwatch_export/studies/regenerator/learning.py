"""The 3-31-3 and 3-10-3 networks, tested between the points on which they were trained."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import torch

from foulwatch.inference.surface import Array
from foulwatch_export.studies.regenerator.channel import INPUTS, OUTPUTS, Channel
from foulwatch_export.studies.surface.data import Data
from foulwatch_export.studies.surface.models import PERCEPTRON, RADIAL_BASIS, Model

HIDDEN_UNITS = {RADIAL_BASIS: 31, PERCEPTRON: 10}
GAS_RANGE = (100.0, 1580.0)
TRAINED_RATIOS = (1.02, 1.08, 1.14, 1.2, 1.26)
UNSEEN_RATIOS = (1.05, 1.11, 1.17, 1.23)
HOT = 400.0  # °C; the published errors are for gas above this
_TRAINED_SPEEDS, _UNSEEN_SPEEDS = (0.5, 0.8, 1.25, 2.0), (0.6, 1.0, 1.6)  # of the nominal one
_ITERATIONS = 1500


@dataclass(frozen=True)
class Trial:
    model: Model
    errors: Array  # percent, [unseen row, output]


def grid(channel: Channel, *axes: Iterable[float]) -> Data:
    x = np.array(list(itertools.product(*axes)))
    units = {"gas": "degC"} | dict.fromkeys(OUTPUTS, "W/m2K")
    return Data(INPUTS, OUTPUTS, x, channel.coefficients(x), np.arange(len(x)), units)


def training_rows(channel: Channel, velocity: float) -> Data:
    # Closer together at the cool end, where radiation changes fastest.
    gas = np.linspace(GAS_RANGE[0] ** 0.5, GAS_RANGE[1] ** 0.5, 20) ** 2
    return grid(channel, gas, TRAINED_RATIOS, velocity * np.array(_TRAINED_SPEEDS))


def unseen_rows(channel: Channel, velocity: float) -> Data:
    gas = np.linspace(*GAS_RANGE, 75)
    return grid(channel, gas, UNSEEN_RATIOS, velocity * np.array(_UNSEEN_SPEEDS))


def train(kind: str, training: Data, unseen: Data) -> Trial:
    torch.manual_seed(0)
    torch.set_num_threads(1)  # the matrices are tiny
    model = Model(kind, HIDDEN_UNITS[kind], [False, False, True], [True] * len(OUTPUTS))
    model.fit(training.x, training.y, _ITERATIONS, 1e-9)
    return Trial(model, 100 * np.abs(model.predict(unseen.x) / unseen.y - 1))
