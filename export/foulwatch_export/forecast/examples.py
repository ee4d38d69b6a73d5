"""Moments of cycles as the network sees them, each with the time that was truly left."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from foulwatch.inference.cycle import STEPS, Shape
from foulwatch.inference.outlook import CYCLE_INPUTS, STEP_INPUTS, Situation, describe


class Example(NamedTuple):
    steps: NDArray[np.float32]  # [step, input]
    whole: NDArray[np.float32]  # the inputs that describe the whole cycle
    # Until R_f as it is measured reaches the limit, and until the deposit does; infinite if never.
    log_left: tuple[float, float]

    @classmethod
    def of(cls, situation: Situation, left_h: float, truly_left_h: float) -> Self:
        return cls.read(describe(Shape(situation.curve), situation), left_h, truly_left_h)

    @classmethod
    def read(cls, features: Mapping[str, Any], left_h: float, truly_left_h: float) -> Self:
        steps = np.empty((STEPS, len(STEP_INPUTS)), np.float32)
        for column, name in enumerate(STEP_INPUTS):
            steps[:, column] = features[name]
        left, truly = (math.log(max(h / features["unit_h"], 0.003)) for h in (left_h, truly_left_h))
        whole = np.array([features[name] for name in CYCLE_INPUTS], np.float32)
        return cls(steps, whole, (left, truly))


class Examples(NamedTuple):
    steps: Tensor
    whole: Tensor
    log_left: Tensor

    @classmethod
    def of(cls, examples: Iterable[Example]) -> Self:
        columns = zip(*examples, strict=True)
        return cls(*(torch.from_numpy(np.array(column, np.float32)) for column in columns))

    def take(self, rows: Tensor | slice) -> "Examples":
        return Examples(*(column[rows] for column in self))

    def join(self, other: "Examples") -> "Examples":
        return Examples(*map(torch.cat, zip(self, other, strict=True)))

    def as_input(self) -> Tensor:
        """[example, step, input], as the gateway hands it over."""
        return torch.cat([self.steps, self.whole[:, None].expand(-1, self.steps.shape[1], -1)], 2)
