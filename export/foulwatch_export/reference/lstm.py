"""The 11-24-1 LSTM, which gives the hours left through a sigmoid."""

import copy

import torch
from torch import Tensor, nn

from foulwatch.inference import hourly
from foulwatch_export.networks import Scaler

STEPS = 24
_UNITS = 24
_ROUNDS, _BATCH = 400, 64
_L2_PENALTY = 1e-5


class ReferenceLstm(nn.Module):
    def __init__(self, longest_h: float) -> None:
        super().__init__()
        self.longest_h = longest_h
        self.inputs = Scaler(len(hourly.INPUTS))
        self.lstm = nn.LSTM(len(hourly.INPUTS), _UNITS, batch_first=True)
        self.output = nn.Linear(_UNITS, 1)

    def forward(self, x: Tensor) -> Tensor:
        return torch.sigmoid(self.output(self.lstm(self.inputs(x))[0][:, -1])) * self.longest_h

    def fit(self, x: Tensor, y: Tensor, check_x: Tensor, check_y: Tensor) -> None:
        """Backpropagation through time; the weights that did best on the check rows are kept."""
        self.inputs.fit(x)
        optimiser = torch.optim.Adam(self.parameters(), 1e-2, weight_decay=_L2_PENALTY)
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, _ROUNDS)
        least, best = self._loss(check_x, check_y).item(), copy.deepcopy(self.state_dict())
        for _ in range(_ROUNDS // 10):
            for _ in range(10):
                rows = torch.randperm(len(x))[:_BATCH]
                optimiser.zero_grad()
                torch.autograd.backward(self._loss(x[rows], y[rows]))
                nn.utils.clip_grad_norm_(self.parameters(), 1.0)
                optimiser.step()
                schedule.step()
            if (loss := self._loss(check_x, check_y).item()) < least:
                least, best = loss, copy.deepcopy(self.state_dict())
        self.load_state_dict(best)

    def _loss(self, x: Tensor, y: Tensor) -> Tensor:
        return ((self.forward(x) - y) / self.longest_h).square().mean()
