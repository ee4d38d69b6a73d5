"""Trains the reference networks and their rivals, on a random split and on a split by time."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from foulwatch.inference import hourly
from foulwatch.inference.bundle import Bundle
from foulwatch.inference.coefficient import RATIO_OUTPUT
from foulwatch.records import BALANCE_SIGNALS
from foulwatch_export.measures import Measures, measure
from foulwatch_export.networks import Perceptron, RadialBasis, as_tensor
from foulwatch_export.packing import Trained, domain_of, pack, write_bundle
from foulwatch_export.reference.lstm import STEPS, ReferenceLstm
from foulwatch_export.reference.table import Measured, Point, reference_points
from foulwatch_export.tables import Table, number

INPUTS = (
    *("operating_h", "hot_flow", "hot_in", "hot_out", "cold_flow", "cold_in", "cold_out"),
    *("cold_dp", "hot_drop", "cold_rise"),
)
LEAST_SQUARES, KACZMARZ = "radial basis 10-30-1, least squares", "radial basis 10-30-1, Kaczmarz"
LSTM = "LSTM 11-24-1"
_RIVALS = {
    "tanh 10-10-1": ("tanh", 10),
    "tanh 10-20-1": ("tanh", 20),
    "sigmoid 10-40-1": ("sigmoid", 40),
}
PUBLISHED_R2 = {
    LEAST_SQUARES: 0.9981,
    KACZMARZ: 0.9923,
    **dict(zip(_RIVALS, (0.92, 0.93, 0.90), strict=True)),
    LSTM: 0.9408,
}
_SEED = 1
_MOST_POINTS = 2000
_PENALTIES = (1e-8, 1e-9, 1e-9, 1e-10)  # one start for each; the check rows choose


class Data(NamedTuple):
    x: Tensor
    k_ratio: Tensor
    windows: Tensor
    hours_left: Tensor

    def take(self, rows: Tensor) -> "Data":
        return Data(*(column[rows] for column in self))


class Outcome(NamedTuple):
    bundle: Bundle
    points: int
    scores: dict[str, dict[str, Measures]]  # by split and network, on the 15 % kept for the test


def train_reference(
    measured: Measured,
    folder: Path,
    progress: Callable[[float], None] = lambda share: None,
    seed: int = _SEED,
) -> Outcome:
    """The bundle holds the least-squares network and the LSTM of the random split."""
    torch.manual_seed(seed)
    data = _data(reference_points(measured, np.random.default_rng(seed)))
    count = len(data.x)
    orders = {"random": torch.randperm(count), "by time": torch.arange(count)}
    networks, scores = {}, {}
    for done, (split, order) in enumerate(orders.items()):
        parts = order.tensor_split([round(0.7 * count), round(0.85 * count)])
        learn, check, test = map(data.take, parts)
        networks[split] = _fit_feed_forward(learn, check)
        progress((done + 0.7) / len(orders))
        lstm = networks[split][LSTM] = ReferenceLstm(1.1 * float(data.hours_left.max()))
        lstm.fit(learn.windows, learn.hours_left, check.windows, check.hours_left)
        scores[split] = {name: _score(network, test) for name, network in networks[split].items()}
        progress((done + 1) / len(orders))
    kept = networks["random"]
    ffnn = Trained(kept[LEAST_SQUARES], INPUTS, RATIO_OUTPUT, domain_of(INPUTS, data.x), data.x)
    domain = domain_of(hourly.INPUTS, data.windows)
    timer = Trained(kept[LSTM], hourly.INPUTS, hourly.OUTPUT, domain, data.windows)
    trained_on = f"{count} points interpolated in one cycle of {measured.name}"
    bundle = write_bundle(folder, "reference", trained_on, pack("ffnn", ffnn), pack("lstm", timer))
    return Outcome(bundle, count, scores)


def _data(points: list[Point]) -> Data:
    history = [
        [
            p.features["operating_h"],
            *map(p.readings.__getitem__, BALANCE_SIGNALS),
            p.k_f_balance,
            p.k_f,
        ]
        for p in points
    ]
    rows = range(0, len(points), -(-len(points) // _MOST_POINTS))
    reach = STEPS + len(hourly.DELAYS)
    windows = [hourly.describe(history[max(row - reach, 0) : row + 1], STEPS) for row in rows]
    return Data(
        as_tensor([[points[row].features[name] for name in INPUTS] for row in rows]),
        as_tensor([[points[row].k_ratio] for row in rows]),
        as_tensor([np.column_stack([w[name] for name in hourly.INPUTS]) for w in windows]),
        as_tensor([[points[row].hours_left] for row in rows]),
    )


def _fit_feed_forward(learn: Data, check: Data) -> dict[str, nn.Module]:
    starts = [_radial_basis(learn, penalty) for penalty in _PENALTIES]
    best = min(starts, key=lambda network: _score(network, check).mse or 0)
    # Row by row, only small weights are reached, so its units are placed for such weights.
    by_rows = _radial_basis(learn, 1e-6)
    by_rows.solve_kaczmarz(learn.x, learn.k_ratio)
    networks: dict[str, nn.Module] = {LEAST_SQUARES: best, KACZMARZ: by_rows}
    for name, (activation, units) in _RIVALS.items():
        rival = networks[name] = Perceptron((len(INPUTS), units, 1), activation)
        rival.fit(learn.x, learn.k_ratio)
    return networks


def _radial_basis(learn: Data, penalty: float) -> RadialBasis:
    network = RadialBasis(len(INPUTS), 30, 1)
    network.fit_shared(learn.x, learn.k_ratio, penalty)
    return network


@torch.no_grad()
def _score(network: nn.Module, data: Data) -> Measures:
    if isinstance(network, ReferenceLstm):
        return measure(data.hours_left, network(data.windows))
    return measure(data.k_ratio, network(data.x))


def tables(outcome: Outcome) -> list[Table]:
    notes = {
        "random": "Its test points lie between training points of the same curve, so this split "
        "leaks. The LSTM gives hours; the others K_R.",
        "by time": "The test is the last 15 % of the cycle, which is nearer to real use.",
    }
    header = ("network", "AARD %", "MSE", "RMSE", "r²", "published r²")
    return [
        Table(
            f"Split 70/15/15, {split}",
            notes[split],
            header,
            [
                (
                    name,
                    number(m.aard_percent, ".2f"),
                    number(m.mse, ".3g"),
                    number(m.rmse, ".3g"),
                    number(m.r2, ".4f"),
                    number(PUBLISHED_R2[name] if split == "random" else None, "g"),
                )
                for name, m in scores.items()
            ],
        )
        for split, scores in outcome.scores.items()
    ]
