"""Feed-forward networks. Each scales its own inputs and outputs, so its ONNX file stands alone.

Initial weights come from torch's global generator: call `torch.manual_seed` first.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

ACTIVATIONS = {"tanh": nn.Tanh, "sigmoid": nn.Sigmoid, "relu": nn.ReLU, "silu": nn.SiLU}


def as_tensor(values: ArrayLike) -> Tensor:
    return torch.from_numpy(np.array(values, np.float32))


class Scaler(nn.Module):
    """Takes each column to zero mean and unit spread, and back."""

    mean: Tensor
    spread: Tensor

    def __init__(self, columns: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(columns))
        self.register_buffer("spread", torch.ones(columns))

    def fit(self, values: Tensor) -> None:
        rows = values.reshape(-1, len(self.mean)).double()
        spread = rows.std(0, correction=0)
        self.mean.copy_(rows.mean(0))
        self.spread.copy_(torch.where(spread > 1e-6 * rows.abs().mean(0), spread, 1.0))

    def forward(self, values: Tensor) -> Tensor:
        return (values - self.mean) / self.spread

    def restore(self, values: Tensor) -> Tensor:
        return values * self.spread + self.mean


class Perceptron(nn.Module):
    """`sizes` runs from the inputs to the outputs, such as (3, 10, 3)."""

    def __init__(self, sizes: Sequence[int], activation: str = "tanh") -> None:
        super().__init__()
        self.inputs, self.outputs = Scaler(sizes[0]), Scaler(sizes[-1])
        layers: list[nn.Module] = []
        for before, after in pairwise(sizes):
            layers += [nn.Linear(before, after), ACTIVATIONS[activation]()]
        self.layers = nn.Sequential(*layers[:-1])

    def forward(self, x: Tensor) -> Tensor:
        return self.outputs.restore(self.layers(self.inputs(x)))

    def fit(self, x: Tensor, y: Tensor, iterations: int = 300, penalty: float = 1e-5) -> None:
        """Least squares over a small table, x[row, input] and y[row, output]."""
        self.inputs.fit(x)
        self.outputs.fit(y)
        _minimise_squares(self, x, y, iterations, penalty)


class RadialBasis(nn.Module):
    """Gaussian units exp(−(x−c)ᵀΣ⁻¹(x−c)), each with a diagonal Σ, under a linear layer."""

    def __init__(self, inputs: int, units: int, outputs: int) -> None:
        super().__init__()
        self.inputs, self.outputs = Scaler(inputs), Scaler(outputs)
        self.centres = nn.Parameter(torch.zeros(units, inputs))
        self.log_widths = nn.Parameter(torch.zeros(units, inputs))
        self.weights = nn.Linear(units, outputs)

    def basis(self, x: Tensor) -> Tensor:
        distance = (self.inputs(x).unsqueeze(1) - self.centres) * torch.exp(-self.log_widths)
        return torch.exp(-(distance * distance).sum(2))

    def forward(self, x: Tensor) -> Tensor:
        return self.outputs.restore(self.weights(self.basis(x)))

    def fit(self, x: Tensor, y: Tensor, iterations: int = 300, penalty: float = 1e-6) -> None:
        """Places the units, then moves and stretches them; the weights are by least squares."""
        self.inputs.fit(x)
        self.outputs.fit(y)
        self._place(self.inputs(x))
        self.solve_least_squares(x, y, 1e-4)
        _minimise_squares(self, x, y, iterations, penalty)
        self.solve_least_squares(x, y, penalty)

    def fit_shared(self, x: Tensor, y: Tensor, penalty: float, iterations: int = 150) -> None:
        """As `fit`, but all units have one Σ, which a table of few rows can pin down.

        The weights are solved for at every step (variable projection).
        """
        self.inputs.fit(x)
        self.outputs.fit(y)
        self._place(self.inputs(x))
        rows, targets = x.double(), self.outputs(y).double()
        self.log_widths = nn.Parameter(self.log_widths[:1].detach().clone())

        def loss() -> Tensor:
            design = self._design(rows)
            weights = _ridge(design.detach(), targets, penalty)
            misfit = (design @ weights - targets).square().mean()
            return torch.log(misfit + penalty * weights.square().sum())

        _minimise([self.log_widths], loss, iterations // 3)
        _minimise([self.log_widths, self.centres], loss, iterations)
        self.solve_least_squares(x, y, penalty)

    @torch.no_grad()
    def solve_least_squares(self, x: Tensor, y: Tensor, penalty: float = 1e-6) -> None:
        self._set_weights(_ridge(self._design(x), self.outputs(y).double(), penalty))

    @torch.no_grad()
    def solve_kaczmarz(self, x: Tensor, y: Tensor, sweeps: int = 300) -> None:
        """Kaczmarz–Widrow–Hoff from zero weights: w ← w + e·φ/‖φ‖², row by row.

        On noisy data the rule never settles, so the mean over the last sweep is kept.
        """
        design, targets = self._design(x).numpy(), self.outputs(y).numpy()
        weights = np.zeros((design.shape[1], targets.shape[1]))
        for _ in range(sweeps):
            total = np.zeros_like(weights)
            for row in torch.randperm(len(x)).tolist():
                phi = design[row]
                weights += np.outer(phi / (phi @ phi), targets[row] - phi @ weights)
                total += weights
        self._set_weights(torch.from_numpy(total / len(x)))

    @torch.no_grad()
    def _place(self, points: Tensor) -> None:
        """Centres by k-means, with widths that make neighbours overlap well."""
        centres = points[torch.randperm(len(points))[torch.arange(len(self.centres)) % len(points)]]
        for _ in range(20):
            nearest = torch.cdist(points, centres).argmin(1)
            for unit in set(nearest.tolist()):
                centres[unit] = points[nearest == unit].mean(0)
        self.centres.copy_(centres)
        self.log_widths.fill_(float(np.log(1.5 * points.shape[1] ** 0.5)))

    def _design(self, x: Tensor) -> Tensor:
        return torch.cat([self.basis(x), torch.ones(len(x), 1)], 1).double()

    def _set_weights(self, solution: Tensor) -> None:
        self.weights.weight.copy_(solution[:-1].T)
        self.weights.bias.copy_(solution[-1])


def _ridge(design: Tensor, targets: Tensor, penalty: float) -> Tensor:
    normal = design.T @ design + penalty * len(design) * torch.eye(design.shape[1])
    weights: Tensor = torch.linalg.solve(normal, design.T @ targets)
    return weights


def _minimise_squares(
    network: Perceptron | RadialBasis, x: Tensor, y: Tensor, iterations: int, penalty: float
) -> None:
    weights = [layer.weight for layer in network.modules() if isinstance(layer, nn.Linear)]

    def loss() -> Tensor:
        misfit = ((network(x) - y) / network.outputs.spread).square().mean()
        total: Tensor = misfit + penalty * sum(weight.square().sum() for weight in weights)
        return total

    _minimise(list(network.parameters()), loss, iterations)


def _minimise(parameters: list[nn.Parameter], loss: Callable[[], Tensor], iterations: int) -> None:
    optimiser = torch.optim.LBFGS(
        parameters,
        max_iter=iterations,
        history_size=30,
        tolerance_grad=1e-9,
        tolerance_change=1e-12,
        line_search_fn="strong_wolfe",
    )

    def step() -> Tensor:
        optimiser.zero_grad()
        total = loss()
        torch.autograd.backward(total)
        return total.detach()

    optimiser.step(step)  # type: ignore[no-untyped-call]
