"""The clean coefficient K_0 as it follows the flows and the fluids' temperatures."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from foulwatch.thermal.fluids import Fluid
from foulwatch.thermal.stream import Stream

# A turbulent pressure drop follows the flow to this power: Blasius has 1.75, a rough wall 2.
FRICTION_EXPONENT = 1.8
WALL_SHARE = 0.07  # of the clean resistance; a steel wall holds 2 to 15 % of it
_WARM = 323.15  # K
_DENSEST_GAS, _OILY = 100.0, 3e-3  # kg/m³; Pa·s, five times warm water's
_POOR_FILM = 4.0  # times the other side's resistance; handbook film coefficients give 3 to 10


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


def log_film(stream: Stream, exponent: float, is_fitted: bool) -> Callable[[float, float], float]:
    """The log of a side's clean resistance against its inlet and outlet in K, but for a constant.

    For Nu = C·Re^n·Pr^(1/3), as in Dittus-Boelter and Colburn, a film at one mass flow has
    h ∝ k^(2/3)·cp^(1/3)·μ^(1/3 − n). It is 0 for a side that changes phase, or whose viscosity
    is not known. The properties are those at the mean temperature. But an exponent that
    `is_fitted` to the plant already holds what the flow does to that mean: there the inlet counts.
    """
    fluid = stream.fluid
    if fluid.viscosity is None or stream.changes_phase:
        return lambda inlet, outlet: 0.0

    @cache
    def at_whole(kelvin: int) -> float:
        # At one load, a design flow by volume carries less mass as the fluid warms.
        mass = stream.mass_flow(1 / stream.load(1.0, kelvin), kelvin)
        return -(1 - WALL_SHARE) * math.log(_film(fluid, kelvin, exponent) * mass**exponent)

    def between_wholes(inlet: float, outlet: float) -> float:
        kelvin = inlet if is_fitted else (inlet + outlet) / 2
        whole = int(kelvin)
        below = at_whole(whole)
        return below + (kelvin - whole) * (at_whole(whole + 1) - below)

    return between_wholes


def _film(fluid: Fluid, kelvin: float, exponent: float) -> float:
    """h at one mass flow, but for a constant."""
    assert fluid.viscosity
    conductivity = fluid.conductivity(kelvin) if fluid.conductivity else 1.0
    viscous = max(fluid.viscosity(kelvin), 1e-9) ** (1 / 3 - exponent)
    return float(max(conductivity, 1e-4) ** (2 / 3) * abs(fluid.cp(kelvin)) ** (1 / 3) * viscous)


def usual_hot_share(hot: Stream, cold: Stream) -> float:
    """Half, unless one fluid is a gas or far more viscous, so that its film holds most of 1/K."""

    def weight(stream: Stream) -> float:
        fluid, kelvin = stream.fluid, stream.design_in or _WARM
        if stream.changes_phase or fluid.viscosity is None or not fluid.covers(kelvin):
            return 1.0
        is_poor = fluid.density(kelvin) < _DENSEST_GAS or fluid.viscosity(kelvin) > _OILY
        return _POOR_FILM if is_poor else 1.0

    return weight(hot) / (weight(hot) + weight(cold))
