"""Trains the FFNN on what the monitor itself would show it, over simulated plants."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from foulwatch.inference.coefficient import GAPS, INPUTS, OUTPUT
from foulwatch.records import BALANCE_SIGNALS
from foulwatch.site import Site
from foulwatch_export import listening
from foulwatch_export.listening import Heard
from foulwatch_export.networks import Perceptron, as_tensor
from foulwatch_export.packing import Trained, domain_of
from foulwatch_sim import Fault, Plant, random_plant, simulate, site_document, to_sample

PLANTS = 700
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


def train(seed: int, plants: int = PLANTS, steps: int = _STEPS) -> Trained:
    first = seed * _SEEDS_PER_BUILD % _FIRST_UNSEEN_SEED
    rows = [row for n in range(first, first + plants) for row in _examples(n)]
    for log, heard in listening.ordinary_plants(seed, listening.ORDINARY_PLANTS):
        rows += islice(_rows(heard, log.truth["k_f"].tolist()), 0, None, 2)
    table = as_tensor(rows)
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
    rng = np.random.default_rng([seed, 7])
    plant = _with_outages(random_plant(seed, cycles=1, start_age=rng.uniform(0, 0.7)), rng)
    site = Site.model_validate(_varied(site_document(plant, interval=f"{plant.sample} s"), rng))
    rows = list(islice(simulate(plant), _ROWS))
    heard = listening.listen(site, plant.name, map(to_sample, rows))
    return _rows(heard, [row.truth.k_f for row in rows])


def _rows(heard: Iterable[Heard], truths: Iterable[float | None]) -> Iterator[list[float]]:
    """The features, and the correction that would have given the true K_f."""
    for (result, features, _), k_f in zip(heard, truths, strict=True):
        is_known = k_f and not math.isnan(k_f) and "transient" not in result.reasons
        if features and result.k_f_balance and k_f and is_known:
            target = math.log(k_f / result.k_f_balance) + features["mean_gap"]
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
