"""The reference LSTM's features: one plant's raw readings and K_f, hour by hour."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from foulwatch.records import BALANCE_SIGNALS

OUTPUT = "hours_left"
COLUMNS = (*BALANCE_SIGNALS, "k_f_balance", "k_f")
DELAYS = (1, 2, 3)
INPUTS = (*COLUMNS, *(f"k_f_{delay}h_ago" for delay in DELAYS))


def describe(rows: Sequence[Sequence[float]], steps: int) -> dict[str, NDArray[np.float64]]:
    """The last `steps` hours of rows that each hold the operating hour and then COLUMNS."""
    hours, *columns = np.array(rows, float).T
    wanted = hours[-1] - np.arange(steps)[::-1]
    series = [np.interp(wanted, hours, column) for column in columns]
    series += [np.interp(wanted - delay, hours, columns[-1]) for delay in DELAYS]
    return dict(zip(INPUTS, series, strict=True))
