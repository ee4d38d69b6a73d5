"""Trains the FFNN on what the monitor itself would show it, over simulated plants."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor, nn

from foulwatch.inference.bundle import Bundle
from foulwatch.inference.coefficient import GAPS, INPUTS, OUTPUT
from foulwatch.monitor import Monitor
from foulwatch.records import BALANCE_SIGNALS
from foulwatch.site import Site
from foulwatch_export.networks import Perceptron, as_tensor
from foulwatch_export.packing import Trained, domain_of
from foulwatch_sim import Fault, Plant, random_plant, simulate, site_document, to_sample

PLANTS = 1200
_ROWS = 90  # of each plant: many plants teach more than long ones, as bias is a plant's own
_STEPS = 2500
_SEEDS_PER_BUILD = 10_000
_FIRST_UNSEEN_SEED = 1_000_000


class GapWeigher(nn.Module):
    """A perceptron gives each gap a weight; the output is their weighted sum."""

    def __init__(self) -> None:
        super().__init__()
        self.weights = Perceptron((len(INPUTS), 24, 16, len(GAPS)), "silu")

    def forward(self, x: Tensor) -> Tensor:
        return (torch.tanh(self.weights(x)) * x[:, : len(GAPS)]).sum(1, keepdim=True)


class _Listener:
    """Stands where the bundle would, and keeps the features instead of running a network."""

    id, output = "none", OUTPUT

    def __init__(self) -> None:
        self.ffnn = self.lstm = self
        self.heard: dict[str, float] | None = None

    def run_rows(self, rows: list[dict[str, float]]) -> list[None]:
        self.heard = rows[-1]
        return [None] * len(rows)


def train(seed: int, plants: int = PLANTS, steps: int = _STEPS) -> Trained:
    first = seed * _SEEDS_PER_BUILD % _FIRST_UNSEEN_SEED
    table = as_tensor([row for n in range(first, first + plants) for row in _examples(n)])
    x, y = table[:, :-1], table[:, -1:]
    torch.manual_seed(seed)
    network = GapWeigher()
    network.weights.inputs.fit(x)
    optimiser = torch.optim.AdamW(network.parameters(), 5e-3, weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 5e-3, total_steps=steps)
    for _ in range(steps):
        batch = torch.randint(len(x), (512,))
        loss = nn.functional.smooth_l1_loss(100 * network(x[batch]), 100 * y[batch], beta=0.3)
        optimiser.zero_grad()
        loss.backward()  # type: ignore[no-untyped-call]
        optimiser.step()
        schedule.step()
    return Trained(network, INPUTS, OUTPUT, domain_of(INPUTS, x), x[:: len(x) // 256 + 1])


def _examples(seed: int) -> Iterator[list[float]]:
    """Rows of the features and the correction that would have given the true K_f."""
    rng = np.random.default_rng([seed, 7])
    plant = _with_outages(random_plant(seed, cycles=1, start_age=rng.uniform(0, 0.7)), rng)
    listener = _Listener()
    site = Site.model_validate(_varied(site_document(plant, interval=f"{plant.sample} s"), rng))
    monitor = Monitor(site, plant.name, cast("Bundle", listener))
    for _, row in zip(range(_ROWS), simulate(plant), strict=False):
        listener.heard = None
        monitor.feed(to_sample(row))
        (result,) = monitor.flush().results
        features = listener.heard
        if features and result.k_f_balance and row.truth.k_f and "transient" not in result.reasons:
            target = math.log(row.truth.k_f / result.k_f_balance) + features["mean_gap"]
            yield [*(features[name] for name in INPUTS), target]


def _with_outages(plant: Plant, rng: np.random.Generator) -> Plant:
    """Masks one transmitter for a while, in half of the plants."""
    signal, start_h = (
        str(rng.choice(BALANCE_SIGNALS)),
        rng.uniform(-0.3, 1) * _ROWS * plant.sample / 3600,
    )
    if rng.random() < 0.5 or signal not in plant.signals:
        return plant
    return replace(plant, faults=(Fault("out", start_h, signal),))


def _varied(document: dict[str, Any], rng: np.random.Generator) -> dict[str, Any]:
    """Many site files state no accuracy, and some trust one side."""
    (exchanger,) = document["exchangers"].values()
    if rng.random() < 0.3:
        for signal in exchanger["signals"].values():
            signal.pop("accuracy", None)
    if rng.random() < 0.1 and exchanger["signals"].keys() >= set(BALANCE_SIGNALS):
        exchanger["trust"] = str(rng.choice(["hot", "cold"]))
    return document
