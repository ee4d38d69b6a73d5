"""The site file's limits, each as a fouling resistance, so that the nearest one is known."""

import math
from typing import NamedTuple

import numpy as np

from foulwatch.monitor import tuning
from foulwatch.monitor.baseline import Baseline
from foulwatch.monitor.history import Array, Columns, median
from foulwatch.site import Exchanger
from foulwatch.thermal.rating import least_k


class Limit(NamedTuple):
    r_f: float
    name: str | None  # its key under `limit`. None: no limit is in sight, and `r_f` is only a scale
    is_passed: bool = False  # whatever R_f may be


class Limits:
    def __init__(self, exchanger: Exchanger) -> None:
        self._limit, self._least_k = exchanger.limit, least_k(exchanger)
        drops = {"hot_dp": self._limit.hot_dp, "cold_dp": self._limit.cold_dp}
        self._log_drops = {name: math.log(most) for name, most in drops.items() if most}

    def first(self, baseline: Baseline, clean: float, seen: Columns | None = None) -> Limit:
        """A limit on K_R is taken at `clean`, the usual 1/K_0. One on a pressure drop needs the
        history, `seen`, to show how the drop follows the deposit."""
        limit = self._limit
        found = [Limit(1 / k - baseline.scale, name) for name, k in self._least_k.items()]
        if limit.r_f:
            found.append(Limit(limit.r_f, "r_f"))
        if limit.k_ratio:
            found.append(Limit((1 / limit.k_ratio - 1) * clean, "k_ratio"))
        if seen and self._log_drops:
            deposits = baseline.r_f(seen)
            by_drops = (
                _by_drop(name, most, deposits, seen, clean)
                for name, most in self._log_drops.items()
            )
            found += filter(None, by_drops)
        if not found:
            return Limit(tuning.USUAL_LIMIT * clean, None)
        r_f, name, is_passed = min(found, key=lambda each: (not each.is_passed, each.r_f))
        if name in ("r_f", "k_ratio"):
            return Limit(r_f, name)
        return Limit(max(r_f, tuning.LEAST_LIMIT * clean), name, is_passed or r_f <= 0)


def _by_drop(name: str, log_most: float, r_f: Array, seen: Columns, clean: float) -> Limit | None:
    """Where a line through log Δp against R_f reaches the limit. Recent bins count the most, as
    the line bends, and as a blockage moves it."""
    drops = getattr(seen, name)
    rows = np.isfinite(drops)
    if seen.size[rows].sum() < tuning.DIAGNOSED_RESULTS:
        return None
    drops, r_f, sizes = drops[rows], r_f[rows], seen.size[rows]
    recent = np.cumsum(sizes[::-1])[::-1] - sizes <= max(
        tuning.SOON, tuning.STALE * sizes.sum() / 4
    )
    drop_now, r_f_now = (float(np.average(x[recent], weights=sizes[recent])) for x in (drops, r_f))
    if median(drops[recent]) >= log_most:
        return Limit(r_f_now, name, True)
    weights = seen.weights[rows] * np.linspace(0.25, 1, drops.size)
    covariance = np.cov(r_f, drops, aweights=weights, ddof=0)
    if covariance[0, 0] < (tuning.CLEANER * clean) ** 2 or covariance[0, 1] <= 0:
        return None
    reached = r_f_now + (log_most - drop_now) * covariance[0, 0] / covariance[0, 1]
    return Limit(float(reached), name) if reached < tuning.FARTHEST_LIMIT * clean else None
