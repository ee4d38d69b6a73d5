"""The LSTM and its training."""

from collections.abc import Callable, Sequence
from itertools import islice

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from foulwatch.inference import cycle
from foulwatch.inference.cycle import CYCLE_INPUTS, ESTIMATES, STEP_INPUTS
from foulwatch_export.forecast.examples import Examples
from foulwatch_export.forecast.family import draw_examples
from foulwatch_export.networks import Scaler
from foulwatch_export.packing import Trained, domain_of
from foulwatch_sim import LAWS

EXAMPLES = 300_000
EPOCHS = 6
_BATCH = 256
_QUANTILES = torch.tensor([0.1, 0.5, 0.9])
# Whole plants surprise more often than the family's curves. This brought the interval to 80 % on
# the plants of seeds 500,000 to 500,299, which evaluation does not use.
_WIDENING = 1.15


class ForecastNetwork(nn.Module):
    """The LSTM reads the steps. A head then weighs the simple estimates, and corrects them."""

    def __init__(self, units: int = 24, width: int = 96) -> None:
        super().__init__()
        self.step_scaler, self.whole_scaler = Scaler(len(STEP_INPUTS)), Scaler(len(CYCLE_INPUTS))
        self.lstm = nn.LSTM(len(STEP_INPUTS), units, batch_first=True)
        self.head = nn.Sequential(
            nn.Linear(units + len(CYCLE_INPUTS), width),
            nn.SiLU(),
            nn.Linear(width, width),
            nn.SiLU(),
            nn.Linear(width, 4 + len(ESTIMATES)),
        )

    def forward(self, x: Tensor) -> Tensor:
        return self.predict(x[:, :, : len(STEP_INPUTS)], x[:, -1, len(STEP_INPUTS) :], _WIDENING)

    def predict(self, steps: Tensor, whole: Tensor, widening: float = 1.0) -> Tensor:
        memory = self.lstm(self.step_scaler(steps))[0][:, -1]
        out = self.head(torch.cat([memory, self.whole_scaler(whole)], 1))
        weighed = (0.2 * out[:, 4:] * whole[:, : len(ESTIMATES)]).sum(1, keepdim=True)
        median, spread = out[:, :1] + weighed, widening * functional.softplus(out[:, 1:3])
        return torch.cat([median - spread[:, :1], median, median + spread[:, 1:], out[:, 3:4]], 1)


def loss_of(network: ForecastNetwork, examples: Examples) -> Tensor:
    """Pinball loss where the limit is reached, and cross-entropy on whether it is."""
    out = network.predict(examples.steps, examples.whole)
    never = examples.log_left[:, 1].isinf()
    error = examples.log_left[~never] - out[~never, :3]
    pinball = torch.maximum(_QUANTILES * error, (_QUANTILES - 1) * error).sum() / len(never)
    return pinball + 0.5 * functional.binary_cross_entropy_with_logits(out[:, 3], never.float())


def fit(
    network: ForecastNetwork,
    examples: Examples,
    epochs: int,
    rate: float,
    progress: Callable[[float], None] = lambda share: None,
) -> None:
    count = len(examples.log_left)
    batches = [rows for _ in range(epochs) for rows in torch.split(torch.randperm(count), _BATCH)]
    optimiser = torch.optim.AdamW(network.parameters(), rate, weight_decay=0.02, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rate, len(batches), pct_start=0.1)
    network.train()
    for done, rows in enumerate(batches, 1):
        optimiser.zero_grad()
        torch.autograd.backward(loss_of(network, examples.take(rows)))
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
        schedule.step()
        progress(done / len(batches))


def family_examples(seed: int, count: int, laws: Sequence[str] = LAWS) -> Examples:
    return Examples.of(islice(draw_examples(np.random.default_rng(seed), laws), count))


def train(examples: Examples, seed: int, epochs: int = EPOCHS) -> Trained:
    torch.manual_seed(seed)
    network = ForecastNetwork()
    network.step_scaler.fit(examples.steps)
    network.whole_scaler.fit(examples.whole)
    fit(network, examples, epochs, 6e-3)
    # The other features are bounded by their making.
    domain = domain_of(["level"], examples.steps[:, :, :1])
    return Trained(network, cycle.INPUTS, cycle.OUTPUT, domain, examples.take(slice(64)).as_input())
