"""The clean coefficient K_0 as it follows the flows."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class CleanLaw:
    """`k` is the clean coefficient at the design flows, W/(m²·K)."""

    k: float
    hot_share: float = 0.5
    flow_exponent: float = 0.7

    def resistance(self, hot_load: float, cold_load: float) -> float:
        """1/K_0, m²·K/W. A load is a flow over its design value, and 1 for a phase change."""
        share, exponent = self.hot_share, self.flow_exponent
        return float(share * hot_load**-exponent + (1 - share) * cold_load**-exponent) / self.k
