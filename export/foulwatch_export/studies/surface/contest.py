"""Fits each kind of model, and judges it by the 0.632 bootstrap."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from foulwatch.inference.surface import Array
from foulwatch_export.measures import measure
from foulwatch_export.studies.surface.data import Data
from foulwatch_export.studies.surface.models import POWER_LAW, Model

_PENALTIES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
_OVERFITTING = 1.1  # an error so far above the best will only grow with less penalty
_FOLDS = 3
_ITERATIONS = 200
_UNSEEN_SHARE = 0.632
# The most fits made for one network, beside its resamples.
TUNING_FITS = len(_PENALTIES) * _FOLDS + 1


class Estimate(NamedTuple):
    """One measure of error: on the rows fitted, on those left out, and their 0.632 blend."""

    train: float
    test: float
    bootstrap: float


class Errors(NamedTuple):
    """AARD is None for an output that is not all positive, where it would mislead."""

    aard_percent: Estimate | None
    rmse: Estimate
    test_r2: float


@dataclass(frozen=True)
class Entry:
    kind: str
    model: Model
    errors: dict[str, Errors]
    unseen: Array  # each row's mean estimate by the fits that left it out; NaN if none did
    score: float  # the lower the better


@dataclass(frozen=True)
class _Recipe:
    kind: str
    units: int
    log_inputs: list[bool]
    log_outputs: list[bool]
    on_fit: Callable[[], None]
    penalty: float = 0.0

    def fit(self, data: Data) -> Model:
        model = Model(self.kind, self.units, self.log_inputs, self.log_outputs)
        model.fit(data.x, data.y, _ITERATIONS, self.penalty)
        self.on_fit()
        return model


def enter(kind: str, data: Data, units: int, resamples: int, on_fit: Callable[[], None]) -> Entry:
    """Every kind meets the same resamples."""
    log_outputs = [column.logarithmic for column in data.outputs]
    if kind == POWER_LAW:
        log_inputs = list(map(data.has_logarithm, data.input_names, data.x.T))
        recipe = _Recipe(kind, units, log_inputs, log_outputs, lambda: None)
    else:
        log_inputs = [column.logarithmic for column in data.inputs]
        recipe = _tuned(_Recipe(kind, units, log_inputs, log_outputs, on_fit), data)
    model = recipe.fit(data)
    rows, estimates = _out_of_bag(recipe, data, resamples)
    fitted = model.predict(data.x)
    errors = {
        name: _errors(data.y[:, n], fitted[:, n], rows, estimates[:, n], log_outputs[n])
        for n, name in enumerate(data.output_names)
    }
    shares = [
        own.aard_percent.bootstrap if own.aard_percent else 100 * own.rmse.bootstrap / values.std()
        for own, values in zip(errors.values(), data.y.T, strict=True)
    ]
    totals, counts = np.zeros_like(data.y), np.bincount(rows, minlength=len(data))[:, None]
    np.add.at(totals, rows, estimates)
    unseen = totals / np.where(counts, counts, np.nan)
    return Entry(kind, model, errors, unseen, float(np.mean(shares)))


def _tuned(recipe: _Recipe, data: Data) -> _Recipe:
    """The weight penalty by cross-validation: noisy tables need a stiff network."""
    fold = np.random.default_rng(1).permutation(len(data)) % _FOLDS

    def error(candidate: _Recipe) -> float:
        estimate = np.empty_like(data.y)
        for held in (fold == n for n in range(_FOLDS)):
            estimate[held] = candidate.fit(data.take(~held)).predict(data.x[held])
        scale = np.where(recipe.log_outputs, data.y, data.y.std(0))
        return float(np.mean(np.abs(estimate - data.y) / scale))

    errors: dict[float, float] = {}
    for penalty in _PENALTIES:
        errors[penalty] = error(replace(recipe, penalty=penalty))
        if errors[penalty] > _OVERFITTING * min(errors.values()):
            break
    return replace(recipe, penalty=min(errors, key=errors.__getitem__))


def _out_of_bag(recipe: _Recipe, data: Data, resamples: int) -> tuple[np.ndarray, Array]:
    """The rows that each resample left out, and its fit's estimates for them, end to end."""
    random, everything = np.random.default_rng(2), np.arange(len(data))
    rows, estimates = [], []
    for _ in range(resamples):
        drawn = random.choice(everything, len(data))
        rows.append(np.setdiff1d(everything, drawn))
        estimates.append(recipe.fit(data.take(drawn)).predict(data.x[rows[-1]]))
    return np.concatenate(rows), np.concatenate(estimates)


def _errors(truth: Array, fitted: Array, rows: np.ndarray, unseen: Array, relative: bool) -> Errors:
    train, test = measure(truth, fitted), measure(truth[rows], unseen)
    aard = _blend(train.aard_percent or 0.0, test.aard_percent or 0.0)
    mse = _blend(train.mse or 0.0, test.mse or 0.0)
    rmse = Estimate(*(value**0.5 for value in mse))
    return Errors(aard if relative else None, rmse, 1 - mse.test / float(truth.var()))


def _blend(train: float, test: float) -> Estimate:
    return Estimate(train, test, _UNSEEN_SHARE * test + (1 - _UNSEEN_SHARE) * train)
