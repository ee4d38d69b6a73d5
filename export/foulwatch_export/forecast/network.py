"""The LSTM and its training."""

from collections.abc import Callable, Sequence
from itertools import islice

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from foulwatch.inference import outlook
from foulwatch.inference.outlook import CYCLE_INPUTS, ESTIMATES, STEP_INPUTS
from foulwatch_export.forecast.examples import Examples
from foulwatch_export.forecast.family import draw_examples
from foulwatch_export.networks import Scaler
from foulwatch_export.packing import Trained, domain_of
from foulwatch_sim import LAWS

EXAMPLES = 260_000
EPOCHS = 12
_BATCH = 256
_QUANTILES = torch.tensor([0.1, 0.5, 0.9, 0.1, 0.9])
_TARGETS = [0, 0, 0, 1, 1]  # the column of `log_left` that each quantile is of
_OWN_OUTPUTS = 7
_STATED = outlook.INPUTS.index("stated")
# Where the network is unsure, whole plants reach their limit sooner than the family's curves, and
# surprise more often. These shares of its interval's two sides move the median and the two ends.
# They were set on plants with seeds under 1,000, from 30 to 90 % of their cycles.
_SOONER, _WIDER_BELOW, _WIDER_ABOVE = 0.27, 0.35, 0.12


class ForecastNetwork(nn.Module):
    """The LSTM reads the steps. A head then says how far to go from the anchor towards each of
    the other estimates, and what to add. Untrained, it gives the anchor."""

    def __init__(self, units: int = 24, width: int = 112) -> None:
        super().__init__()
        self.step_scaler, self.whole_scaler = Scaler(len(STEP_INPUTS)), Scaler(len(CYCLE_INPUTS))
        self.lstm = nn.LSTM(len(STEP_INPUTS), units, batch_first=True)
        last = nn.Linear(width, _OWN_OUTPUTS + len(ESTIMATES))
        nn.init.zeros_(last.weight)
        nn.init.zeros_(last.bias)
        self.head = nn.Sequential(
            nn.Linear(units + len(CYCLE_INPUTS) + 2 * len(ESTIMATES), width),
            nn.SiLU(),
            nn.Linear(width, width),
            nn.SiLU(),
            last,
        )

    def forward(self, x: Tensor) -> Tensor:
        out = self.predict(x[:, :, : len(STEP_INPUTS)], x[:, -1, len(STEP_INPUTS) :])
        median = out[:, 1:2]
        below, above = median - out[:, :1], out[:, 2:3] - median
        is_stated = x[:, -1, _STATED : _STATED + 1]  # then the site file sets the scale
        doubt = torch.tanh(1.5 * (below + above) * (below + above)) * (1 - is_stated)
        sooner, later = _WIDER_BELOW * doubt * below, _WIDER_ABOVE * doubt * above
        low, median, high = (
            out[:, :1] - sooner,
            median - _SOONER * doubt * torch.tanh(below),
            out[:, 2:3] + later,
        )
        ends = out[:, 4:5] - sooner, out[:, 5:] + later
        return torch.cat([low, median, high, out[:, 3:4], *ends], 1)

    def predict(self, steps: Tensor, whole: Tensor) -> Tensor:
        """The columns are those of `outlook.Outputs`, before `forward` calibrates them."""
        anchor = whole[:, :1]
        apart = whole[:, 1 : 1 + len(ESTIMATES)] - anchor
        # On a regular plant the estimates differ by a few per cent, and in a first cycle manyfold.
        fine, coarse = torch.tanh(apart / 0.15), torch.tanh(apart / 2)
        memory = self.lstm(self.step_scaler(steps))[0][:, -1]
        out = self.head(torch.cat([memory, self.whole_scaler(whole), fine, 2 * coarse], 1))
        size = torch.exp(4 * torch.tanh(out[:, :1] / 4) - 1)
        towards = (0.4 * out[:, _OWN_OUTPUTS:] * coarse).sum(1, keepdim=True)
        median = anchor + towards + size * out[:, 1:2]
        spreads = size * functional.softplus(out[:, 2:4] + 0.5)
        true = spreads + size * functional.softplus(out[:, 4:6] - 2)
        below, above = median - spreads[:, :1], median + spreads[:, 1:]
        ends = median - true[:, :1], median + true[:, 1:]
        return torch.cat([below, median, above, out[:, 6:7], *ends], 1)


def loss_of(network: ForecastNetwork, examples: Examples) -> Tensor:
    """Pinball loss where the limit is reached, and cross-entropy on whether it is.

    A sure forecast's small errors count for more, or first cycles would drown them. The weight
    depends on the inputs alone, so the quantiles stay true.
    """
    out = network.predict(examples.steps, examples.whole)
    never = examples.log_left[:, 0].isinf()
    quantiles = out[~never][:, [0, 1, 2, 4, 5]]
    error = examples.log_left[~never][:, _TARGETS] - quantiles
    weight = (quantiles[:, 2:3] - quantiles[:, :1] + 0.03).detach() ** -0.6
    pinball = torch.maximum(_QUANTILES * error, (_QUANTILES - 1) * error) * weight
    pinball = pinball * torch.tensor([1.0, 1.5, 1.0, 0.4, 0.4])
    odds = functional.binary_cross_entropy_with_logits(out[:, 3], never.float())
    return pinball.sum() / len(never) + 0.5 * odds


def fit(
    network: ForecastNetwork,
    examples: Examples,
    epochs: int,
    rate: float,
    progress: Callable[[float], None] = lambda share: None,
) -> None:
    count = len(examples.log_left)
    batches = [rows for _ in range(epochs) for rows in torch.split(torch.randperm(count), _BATCH)]
    optimiser = torch.optim.AdamW(network.parameters(), rate, weight_decay=0.05, fused=True)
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
    return Trained(
        network, outlook.INPUTS, outlook.OUTPUT, domain, examples.take(slice(64)).as_input()
    )
