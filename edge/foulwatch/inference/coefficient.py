"""The FFNN's features, and K_f from its output.

The shipped network is shown *gaps*: by how much each other account of K (the plain mean of the
duties, the trend, the pressure drops) differs from the reconciled balance. It weighs them into
one correction, so that it changes nothing where all agree.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from foulwatch.inference.network import Network
from foulwatch.records import BALANCE_SIGNALS
from foulwatch.thermal.balance import Solution

OUTPUT = "log_correction"
RATIO_OUTPUT = "k_ratio"
GAPS = ("mean_gap", "trend_gap", "imbalance_change", "hot_dp_gap", "cold_dp_gap")
_MASKS = {name: f"{name}_inferred" for name in BALANCE_SIGNALS}
_NONE_INFERRED = dict.fromkeys(_MASKS.values(), 0.0)
INPUTS = (
    *GAPS,
    "trend_weight",
    "surprise",
    "noise_share",
    "k_sigma",
    "imbalance",
    "hot_effectiveness",
    "cold_effectiveness",
    *_MASKS.values(),
)
_RAW_INPUTS = (*BALANCE_SIGNALS, "cold_dp", "operating_h", "hot_drop", "cold_rise")
READS = {OUTPUT: frozenset(INPUTS), RATIO_OUTPUT: frozenset(_RAW_INPUTS)}
WIDTH = {OUTPUT: 1, RATIO_OUTPUT: 1}

_REACH = 3.0  # times the noise; a larger gap is news, not noise


@dataclass(slots=True)
class Context:
    """What the recent past expects of this result. All are relative, and 0 where unknown."""

    trend_gap: float = 0.0  # log of the trend's K over the reconciled K
    trend_sigma: float = 0.0
    noise: float = 0.0  # of one result's K
    imbalance_change: float = 0.0
    hot_dp_gap: float = 0.0  # log of the flow that the pressure drop suggests over the metered
    cold_dp_gap: float = 0.0


def describe(solution: Solution, seen: Context) -> dict[str, float]:
    values, reach = solution.values, _REACH * seen.noise
    span = values["hot_in"] - values["cold_in"]
    doubt = math.hypot(seen.noise, seen.trend_sigma) or 1.0
    features = {
        "mean_gap": math.log(solution.k / solution.k_reconciled),
        "trend_gap": _within(seen.trend_gap, reach),
        "imbalance_change": _within(seen.imbalance_change, 2 * reach),
        "hot_dp_gap": _within(seen.hot_dp_gap, reach),
        "cold_dp_gap": _within(seen.cold_dp_gap, reach),
        "trend_weight": (seen.noise / doubt) ** 2,
        "surprise": min(abs(seen.trend_gap) / doubt, 6.0),
        "noise_share": min(seen.noise / solution.k_sigma, 2.0),
        "k_sigma": solution.k_sigma,
        "imbalance": solution.misfit or 0.0,
        "hot_effectiveness": (values["hot_in"] - values["hot_out"]) / span,
        "cold_effectiveness": (values["cold_out"] - values["cold_in"]) / span,
        **_NONE_INFERRED,
    }
    if solution.inferred in _MASKS:
        features[_MASKS[solution.inferred]] = 1.0
    return features


def describe_raw(values: Mapping[str, float], operating_h: float) -> dict[str, float]:
    """The features of a network that is trained on one plant."""
    return {
        **values,
        "operating_h": operating_h,
        "hot_drop": values["hot_in"] - values["hot_out"],
        "cold_rise": values["cold_out"] - values["cold_in"],
    }


def features(
    network: Network, solution: Solution, seen: Context, operating_h: float
) -> dict[str, float]:
    if network.output == RATIO_OUTPUT:
        return describe_raw(solution.values, operating_h)
    return describe(solution, seen)


def k_f(network: Network, output: float, solution: Solution, k_0: float) -> float | None:
    """W/(m²·K), from the network's output."""
    output = round(output, 4)  # its last digits depend on the other rows of its batch
    by_ratio = network.output == RATIO_OUTPUT
    k = output * k_0 if by_ratio else solution.k_reconciled * math.exp(_within(output, 5.0))
    return k if math.isfinite(output) and k > 0 else None


def _within(value: float, reach: float) -> float:
    return reach if value > reach else value if value > -reach else -reach
