"""One network of a bundle, fed by feature name."""

from collections.abc import Callable, Mapping, Sequence
from itertools import chain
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
        self._names = list(dict.fromkeys((*entry.inputs, *entry.domain)))
        ranges = [entry.domain.get(name, (-np.inf, np.inf)) for name in self._names]
        self._lows, self._highs = np.array(ranges).T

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

    def run_rows(self, rows: Sequence[Mapping[str, float]]) -> list[list[float] | None]:
        """For each row, `run` if `in_domain`, else None. Each feature is one number."""
        if len(rows) == 1:  # as in the daemon; arrays would take longer than the network
            return [self.run(rows[0]) if self.in_domain(rows[0]) else None]
        values = chain.from_iterable(map(self._values, rows))
        table = np.fromiter(values, float).reshape(len(rows), -1)
        inside = ((table >= self._lows) & (table <= self._highs)).all(1)
        inputs = table[:, : len(self.inputs)]
        with np.errstate(over="ignore"):
            outputs = self.session(np.nan_to_num(inputs).astype(np.float32)).tolist()
        return [output if ok else None for output, ok in zip(outputs, inside.tolist(), strict=True)]

    def _values(self, row: Mapping[str, float]) -> Sequence[float]:
        try:
            return list(map(row.__getitem__, self._names))
        except KeyError:
            return [np.nan] * len(self._names)
