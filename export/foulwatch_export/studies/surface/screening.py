"""Outlier screening in three passes: train, drop the worst, retrain.

A drop stands only if the fit to the rest barely moves, which shows that the rows told the network
nothing. That test needs a fit that can disregard a wild row, as least squares cannot: the
networks here are trained on Cauchy's loss.
"""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np
import torch
from scipy.stats import hypergeom
from torch import Tensor, nn

from foulwatch_export.networks import as_tensor
from foulwatch_export.studies.surface.data import Data
from foulwatch_export.studies.surface.models import PERCEPTRON, Model

PASSES = 3
_SIGMAS = 4.5
_MOST_PER_PASS = 0.05
_LEAST_SCATTER = 0.03  # of an output's spread: exact data have no outliers, only misfit
_CAUCHY_SIGMAS = 2.4  # 95 % as efficient as least squares on normal noise
_SIGMA_PER_MEDIAN = 1.4826
_DECAY = 0.3
_NEAR = 0.01  # of an input's range
_NO_CHANCE = 1e-3


@dataclass(frozen=True)
class Outlier:
    """A row, and the output in which it is furthest from the fit to the others."""

    row: int
    screening_pass: int
    output: str
    value: float
    expected: float


def least_rows(data: Data) -> int:
    """Below this a network fits anything, and no row stands out."""
    return 10 * (len(data.input_names) + 1)


def screen(data: Data, units: int) -> list[Outlier]:
    fit = _RobustFit(data, units)
    kept = torch.ones(len(data), dtype=torch.bool)
    for guess in (0.3, 0.15):  # from stiff to supple, so that the bulk is fitted first
        fit.train(kept, torch.tensor(guess))
    outliers: list[Outlier] = []
    for number in range(1, PASSES + 1):
        fit.train(kept, fit.scatter(kept))
        scatter = fit.scatter(kept)
        sigmas = (fit.residuals().abs() / scatter).amax(1) * kept
        worst = sigmas.topk(max(1, round(_MOST_PER_PASS * len(data)))).indices
        if not len(worst := worst[sigmas[worst] > _SIGMAS]):
            continue
        rest, trial = kept.index_fill(0, worst, False), deepcopy(fit)
        trial.train(rest, scatter)
        moved = ((trial.residuals() - fit.residuals())[rest] / scatter).square().mean().sqrt()
        if moved < 1:
            fit, kept = trial, rest
            outliers += [fit.outlier(row, number, scatter) for row in worst.tolist()]
    return sorted(outliers, key=lambda outlier: outlier.row)


def clusters(data: Data, outliers: list[Outlier]) -> list[tuple[str, float, int]]:
    """Inputs with one value at which more rows were dropped than chance explains, and how many.

    That is a feature too narrow for the network, such as the onset of turbulence, or one bad run.
    """
    found, rows = [], [outlier.row for outlier in outliers]
    for column, values in zip(data.inputs, data.x.T, strict=True) if rows else ():
        near = np.abs(column.position(values[rows])[:, None] - column.position(values)) < _NEAR
        dropped = near[:, rows].sum(1)
        chance = hypergeom.sf(dropped - 1, len(data), near.sum(1), len(rows)) * len(rows)
        if chance[at := chance.argmin()] < _NO_CHANCE:
            found.append((column.name, float(values[rows[at]]), int(dropped[at])))
    return found


class _RobustFit:
    """A perceptron whose residuals are in units of each output's spread."""

    def __init__(self, data: Data, units: int) -> None:
        self._data = data
        scales = ([column.logarithmic for column in side] for side in (data.inputs, data.outputs))
        self._model = model = Model(PERCEPTRON, units, *scales)
        self._x, self._y = model.before(as_tensor(data.x)), model.after(as_tensor(data.y))
        low, high = torch.quantile(self._y, torch.tensor([0.05, 0.95]), dim=0)
        model.core.inputs.fit(self._x)
        model.core.outputs.fit(self._y.clamp(2 * low - high, 2 * high - low))

    @torch.no_grad()
    def residuals(self) -> Tensor:
        return self._residuals()

    def scatter(self, rows: Tensor) -> Tensor:
        """The noise's standard deviation, allowing for what the weights have absorbed of it."""
        residuals = self.residuals()[rows]
        weights = sum(parameter.numel() for parameter in self._model.parameters())
        freedom = max(1 - weights / residuals.numel(), 0.4)
        sigma = _SIGMA_PER_MEDIAN * residuals.abs().median(0).values / float(np.sqrt(freedom))
        return sigma.clamp(min=_LEAST_SCATTER)

    def train(self, rows: Tensor, scatter: Tensor) -> None:
        core = self._model.core
        weights = [layer.weight for layer in core.modules() if isinstance(layer, nn.Linear)]
        optimiser = torch.optim.LBFGS(
            core.parameters(), max_iter=200, history_size=20, line_search_fn="strong_wolfe"
        )

        def loss() -> Tensor:
            optimiser.zero_grad()
            misfit = (self._residuals()[rows] / (_CAUCHY_SIGMAS * scatter)).square().log1p().sum()
            total: Tensor = misfit + _DECAY * sum(weight.square().sum() for weight in weights)
            torch.autograd.backward(total)
            return total.detach()

        optimiser.step(loss)  # type: ignore[no-untyped-call]

    def outlier(self, row: int, number: int, scatter: Tensor) -> Outlier:
        data, at = self._data, int((self.residuals()[row].abs() / scatter).argmax())
        expected = float(self._model.predict(data.x[[row]])[0, at])
        return Outlier(row, number, data.output_names[at], float(data.y[row, at]), expected)

    def _residuals(self) -> Tensor:
        residuals: Tensor = (self._model.core(self._x) - self._y) / self._model.core.outputs.spread
        return residuals
