"""One network of a bundle, fed by feature name."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from foulwatch.inference.manifest import NetworkEntry

Tensor = NDArray[np.float32]
Session = Callable[[Tensor], Tensor]
# A value is a number or, for a recurrent network, one number for each step.
Features = Mapping[str, float | Sequence[float] | NDArray[Any]]


def to_tensor(features: Features, inputs: Sequence[str], steps: int | None) -> Tensor:
    """Features as a batch of one. In a sequence, a single number stands for every step."""
    if steps is None:
        return np.array([[features[name] for name in inputs]], np.float32)
    tensor = np.empty((1, steps, len(inputs)), np.float32)
    for column, name in enumerate(inputs):
        tensor[0, :, column] = features[name]
    return tensor


class Network:
    def __init__(self, entry: NetworkEntry, session: Session) -> None:
        self.inputs = entry.inputs
        self.steps = entry.steps
        self.output = entry.output
        self.domain = entry.domain
        self.session = session
        self._ranges = [(name, low, high) for name, (low, high) in entry.domain.items()]

    def in_domain(self, features: Features) -> bool:
        """Whether training covered these features. One that is absent or NaN is not covered."""
        for name, low, high in self._ranges:
            value: Any = features.get(name)
            if isinstance(value, (float, int)):
                if not low <= value <= high:
                    return False
            elif value is None or not low <= np.min(value) <= np.max(value) <= high:
                return False
        return all(map(features.__contains__, self.inputs))

    def run(self, features: Features) -> list[float]:
        tensor = to_tensor(features, self.inputs, self.steps)
        outputs: list[float] = self.session(tensor)[0].tolist()
        return outputs

    def run_row(self, features: Mapping[str, float]) -> list[float] | None:
        """`run` if `in_domain`, else None: the quick way where each feature is one number."""
        try:
            for name, low, high in self._ranges:
                if not low <= features[name] <= high:
                    return None
            row = np.fromiter(map(features.__getitem__, self.inputs), np.float32, len(self.inputs))
        except KeyError:
            return None
        outputs: list[float] = self.session(row[None]).tolist()[0]
        return outputs
