"""The three kinds of surface model. Each reads and gives values in the table's own units."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from foulwatch.inference.surface import Array
from foulwatch_export.networks import Perceptron, RadialBasis, Scaler, as_tensor

POWER_LAW, PERCEPTRON, RADIAL_BASIS = KINDS = ("power_law", "perceptron", "radial_basis")


class Regression(nn.Module):
    """Linear least squares. Between logarithms, that is a power law."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.inputs, self.outputs = Scaler(inputs), Scaler(outputs)
        self.line = nn.Linear(inputs, outputs)

    def forward(self, x: Tensor) -> Tensor:
        return self.outputs.restore(self.line(self.inputs(x)))

    @torch.no_grad()
    def fit(self, x: Tensor, y: Tensor, iterations: int = 0, penalty: float = 0.0) -> None:
        self.inputs.fit(x)
        self.outputs.fit(y)
        inverse = torch.linalg.pinv(self.inputs(x).double(), rtol=1e-5)
        self.line.weight.copy_((inverse @ self.outputs(y).double()).T)
        self.line.bias.zero_()


class Logarithms(nn.Module):
    """Takes the logarithm of the chosen columns, and back."""

    chosen: Tensor
    rest: Tensor

    def __init__(self, chosen: Sequence[bool]) -> None:
        super().__init__()
        self.register_buffer("chosen", as_tensor(chosen))
        self.register_buffer("rest", 1 - as_tensor(chosen))

    # Masks stand in for branches, which the gateway's numpy back end does not have.
    def forward(self, values: Tensor) -> Tensor:
        return torch.log(values * self.chosen + self.rest) + values * self.rest

    def restore(self, values: Tensor) -> Tensor:
        return torch.exp(values * self.chosen) * self.chosen + values * self.rest


class Model(nn.Module):
    """A network between logarithms, so that it minimises relative errors."""

    core: Regression | Perceptron | RadialBasis

    def __init__(
        self, kind: str, units: int, log_inputs: Sequence[bool], log_outputs: Sequence[bool]
    ) -> None:
        super().__init__()
        self.before, self.after = Logarithms(log_inputs), Logarithms(log_outputs)
        inputs, outputs = len(log_inputs), len(log_outputs)
        if kind == PERCEPTRON:
            self.core = Perceptron((inputs, units, outputs))
        elif kind == RADIAL_BASIS:
            self.core = RadialBasis(inputs, units, outputs)
        else:
            self.core = Regression(inputs, outputs)

    def forward(self, x: Tensor) -> Tensor:
        return self.after.restore(self.core(self.before(x)))

    def fit(self, x: Array, y: Array, iterations: int, penalty: float) -> None:
        self.core.fit(self.before(as_tensor(x)), self.after(as_tensor(y)), iterations, penalty)

    @torch.no_grad()
    def predict(self, x: Array) -> Array:
        estimate: Array = self(as_tensor(x)).double().nan_to_num().numpy()
        return estimate
