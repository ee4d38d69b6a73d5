"""Moments of cycles as the network sees them, each with the time that was truly left."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from foulwatch.inference.cycle import CYCLE_INPUTS, STEP_INPUTS, Precedent, Shape, describe


class Example(NamedTuple):
    steps: NDArray[np.float32]  # [step, input]
    whole: NDArray[np.float32]  # the inputs that describe the whole cycle
    # [quantile]; infinite if the limit is never reached
    log_left: tuple[float, float, float]

    @classmethod
    def of(
        cls,
        shape: Shape,
        age_known: bool,
        earlier: Sequence[Precedent],
        left_h: float,
        truly_left_h: float,
    ) -> Self:
        """The two times differ where the clean K is off. The median counts down to `due`, which
        goes by R_f as it is measured; the interval must hold the deposit's own time."""
        features, unit_h = describe(shape, age_known, earlier)
        median, truly = (math.log(max(hours / unit_h, 0.003)) for hours in (left_h, truly_left_h))
        return cls(
            np.array([features[name] for name in STEP_INPUTS], np.float32).T,
            np.array([features[name] for name in CYCLE_INPUTS], np.float32),
            (truly, median, truly),
        )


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
