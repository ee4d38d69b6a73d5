"""An exchanger whose films come from ht's correlations, rated for arrays of operating points."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import fluids
import ht
import numpy as np
from scipy.interpolate import RectBivariateSpline

from foulwatch_sim.chance import rounded
from foulwatch_sim.exchanger import effectiveness
from foulwatch_sim.fluids import Array
from foulwatch_sim.ordinary.properties import Properties

_PASSES = 5  # of the mean temperatures, on which the properties depend
_HALVINGS = 16  # of a controller's range


def _in_tubes(reynolds: float, prandtl: float) -> float:
    reynolds = max(reynolds, 2300)  # where Gnielinski's correlation ends
    return ht.turbulent_Gnielinski(reynolds, prandtl, fluids.friction_factor(reynolds))


def _across_tubes(reynolds: float, prandtl: float) -> float:
    return ht.Nu_HEDH_tube_bank(reynolds, prandtl, 1.0, 10, 1.1, 1.3)


def _between_plates(reynolds: float, prandtl: float) -> float:
    return ht.Nu_plate_Martin(reynolds, prandtl, 45)


# Each passage's Nusselt number, and the length in m that turns it into a film coefficient. Across
# tubes that is half their girth; for finned ones it is less by the gain of the fins.
PASSAGES: dict[str, tuple[Callable[[float, float], float], float]] = {
    "tubes": (_in_tubes, 0.016),
    "shell": (_across_tubes, 0.03),
    "plates": (_between_plates, 0.006),
    "fins": (_across_tubes, 0.04 / 9),
}


@cache
def _nusselt_table(passage: str) -> RectBivariateSpline:
    """Over the logarithms, where the correlations are nearly planes."""
    log_re, log_pr = np.linspace(2, 15, 131), np.linspace(-1, 9, 41)
    nusselt = np.vectorize(PASSAGES[passage][0])(np.exp(log_re)[:, None], np.exp(log_pr))
    return RectBivariateSpline(log_re, log_pr, np.log(nusselt), kx=1, ky=1)


@dataclass(frozen=True)
class Side:
    fluid: Properties
    passage: str
    reynolds: float  # at the design flow and inlet
    inlet: float  # design, K
    flow: float = 1.0  # design, kg/s

    def film(self, flow: Array, mean: Array, flux: Array) -> Array:
        """W/(m²·K), with the properties at the side's mean temperature."""
        viscosity, conductivity = self.fluid.viscosity(mean), self.fluid.conductivity(mean)
        reynolds = self.reynolds * flow / self.flow * self.fluid.viscosity(self.inlet) / viscosity
        prandtl = self.fluid.cp(mean) * viscosity / conductivity
        nusselt = np.exp(_nusselt_table(self.passage).ev(np.log(reynolds), np.log(prandtl)))
        return np.asarray(nusselt * conductivity / PASSAGES[self.passage][1])

    def cp(self, kelvin: Array | float) -> Array:
        return self.fluid.cp(kelvin)


@dataclass(frozen=True)
class Condensing:
    inlet: float  # design saturation temperature, K
    coefficient: float  # W/(m²·K), at a heat flux of 100 kW/m²
    flow: float = 1.0  # of no account

    def film(self, flow: Array, mean: Array, flux: Array) -> Array:
        """Nusselt's film thickens with its condensate: h goes as the flux to the power −1/3."""
        return np.asarray(self.coefficient / np.cbrt(np.maximum(flux, 1e3) / 1e5))

    def cp(self, kelvin: Array | float) -> Array:
        return np.asarray(1e30)


class Feed(NamedTuple):
    """What enters the exchanger: kg/s and K."""

    hot_flow: Array
    hot_in: Array
    cold_flow: Array
    cold_in: Array
    swept: Array | float = 1.0  # share of the area that the cold stream passes over


class Rated(NamedTuple):
    feed: Feed
    hot_out: Array
    cold_out: Array
    duty: Array
    k_f: Array

    def signals(self) -> dict[str, Array]:
        """The six of the heat balance."""
        feed = self.feed
        hot = {"hot_flow": feed.hot_flow, "hot_in": feed.hot_in, "hot_out": self.hot_out}
        return hot | {
            "cold_flow": feed.cold_flow,
            "cold_in": feed.cold_in,
            "cold_out": self.cold_out,
        }


@dataclass(frozen=True)
class Unit:
    hot: Side | Condensing
    cold: Side
    arrangement: str
    wall: float  # m²·K/W
    area: float = 1.0
    shells: int = 1

    def rate(self, feed: Feed, r_f: Array | float) -> Rated:
        hot_out, cold_out, area = feed.hot_in, feed.cold_in, self.area * feed.swept
        duty = np.asarray(1e5 * area)
        for _ in range(_PASSES):
            hot_mean, cold_mean = (feed.hot_in + hot_out) / 2, (feed.cold_in + cold_out) / 2
            hot_film = self.hot.film(feed.hot_flow, hot_mean, duty / area)
            cold_film = self.cold.film(feed.cold_flow / feed.swept, cold_mean, duty / area)
            k_f = 1 / (1 / hot_film + self.wall + 1 / cold_film + r_f)
            hot_rate = feed.hot_flow * self.hot.cp(hot_mean)
            cold_rate = feed.cold_flow * self.cold.cp(cold_mean)
            least, most = np.minimum(hot_rate, cold_rate), np.maximum(hot_rate, cold_rate)
            share = self._effectiveness(k_f * area / least, least / most)
            duty = share * least * (feed.hot_in - feed.cold_in)
            hot_out, cold_out = feed.hot_in - duty / hot_rate, feed.cold_in + duty / cold_rate
        return Rated(feed, hot_out, cold_out, duty, k_f)

    def _effectiveness(self, ntu: Array, ratio: Array) -> Array:
        one = effectiveness(self.arrangement, ntu / self.shells, ratio)
        if self.shells == 1:
            return one
        # Equal shells in overall counterflow (Kays and London).
        ratio = np.minimum(ratio, 1 - 1e-7)
        gain = ((1 - one * ratio) / (1 - one)) ** self.shells
        return np.asarray((gain - 1) / (gain - ratio))

    def at_design(self, r_f: float = 0.0) -> Rated:
        design = (self.hot.flow, self.hot.inlet, self.cold.flow, self.cold.inlet)
        return self.rate(Feed(*(np.array([value]) for value in design)), r_f)

    def sized(self, cold_flow: float, rates: float, ntu: float) -> "Unit":
        """With this cold flow, the hot capacity rate `rates` times the cold, and about this NTU."""
        cold_rate = cold_flow * float(self.cold.cp(self.cold.inlet))
        unit = replace(self, cold=replace(self.cold, flow=cold_flow))
        if isinstance(self.hot, Side):
            hot_flow = rates * cold_rate / float(self.hot.cp(self.hot.inlet))
            unit = replace(unit, hot=replace(self.hot, flow=hot_flow))
        for _ in range(2):
            area = ntu * min(rates, 1) * cold_rate / float(unit.at_design().k_f[0])
            unit = replace(unit, area=rounded(area))
        return unit


def settle(too_much: Callable[[Array], Array], least: Array, most: Array) -> Array:
    """Where a controller with integral action comes to rest, or the end of its range.

    `too_much` is positive for a setting above the right one.
    """
    for _ in range(_HALVINGS):
        middle = (least + most) / 2
        over = too_much(middle) > 0
        least, most = np.where(over, least, middle), np.where(over, middle, most)
    return (least + most) / 2


def valve_position(opening: Array) -> Array:
    """Of an equal-percentage valve with a range of 50, from its share of the full capacity."""
    return np.asarray(np.clip(1 + np.log(opening) / np.log(50), 0, 1))
