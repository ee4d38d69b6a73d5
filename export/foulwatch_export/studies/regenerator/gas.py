"""Flue gas at atmospheric pressure: how it flows, conducts and radiates. Temperatures are in K."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval2d

from foulwatch.inference.surface import Array

_BAR = 1.01325
_PASCAL, _GAS_CONSTANT = 101_325.0, 8.314463
# Molar mass, then viscosity and conductivity as (a, b, c) of a·t^(b + c·ln t), with t = T/1000 K.
# They are fits to CoolProp's dilute gases from 350 to 1900 K.
_SPECIES = {
    "CO2": (0.04401, (4.122e-5, 0.7300, -0.0848), (0.07076, 0.9808, -0.1826)),
    "H2O": (0.01802, (3.749e-5, 1.0246, -0.1133), (0.09535, 1.3773, -0.0297)),
    "N2": (0.02801, (4.151e-5, 0.6694, -0.0181), (0.06922, 0.8257, -0.0003)),
}
# B. Leckner, Combustion and Flame 19 (1972): ln ε by powers of log10(pL / bar·cm), then of t.
_LECKNER_H2O = [
    [-2.2118, -1.1987, 0.035596],
    [0.85667, 0.93048, -0.14391],
    [-0.10838, -0.17156, 0.045915],
]
_LECKNER_CO2 = [
    [-3.9893, 2.7669, -2.1081, 0.39163],
    [1.2710, -1.1090, 1.0195, -0.21897],
    [-0.23678, 0.19731, -0.19544, 0.044644],
]


@dataclass(frozen=True)
class FlueGas:
    """Shares by volume. The rest is taken as nitrogen."""

    co2: float
    h2o: float

    @property
    def shares(self) -> dict[str, float]:
        return {"CO2": self.co2, "H2O": self.h2o, "N2": 1 - self.co2 - self.h2o}

    def density(self, temperature: Array) -> Array:
        molar_mass = sum(share * _SPECIES[name][0] for name, share in self.shares.items())
        return _PASCAL * molar_mass / (_GAS_CONSTANT * temperature)

    def viscosity(self, temperature: Array) -> Array:
        return self._mixed(temperature, [fit for _, fit, _ in _SPECIES.values()])

    def conductivity(self, temperature: Array) -> Array:
        return self._mixed(temperature, [fit for _, _, fit in _SPECIES.values()])

    def emissivity(self, temperature: Array, beam: Array | float) -> Array:
        """Leckner's total emissivity over a path of `beam` metres."""
        t, path = np.broadcast_arrays(temperature / 1000, 100 * _BAR * beam)
        water = self.h2o / (self.h2o + self.co2)
        shared = water / (10.7 + 101 * water) - 0.0089 * water**10.4
        overlap = shared * np.log10(np.maximum((self.h2o + self.co2) * path, 1)) ** 2.76
        total: Array = _of_water(t, self.h2o, path) + _of_co2(t, self.co2, path) - overlap
        return total

    def absorptivity(self, temperature: Array, wall: Array, beam: float) -> Array:
        """For the radiation of a wall, by Hottel's rule."""
        return np.sqrt(temperature / wall) * self.emissivity(wall, beam * wall / temperature)

    def _mixed(self, temperature: Array, fits: list[tuple[float, float, float]]) -> Array:
        """Herning and Zipperer's rule: weights by share and the root of the molar mass."""
        t = temperature / 1000
        weights = [share * _SPECIES[name][0] ** 0.5 for name, share in self.shares.items()]
        mixed: Array = np.average([a * t ** (b + c * np.log(t)) for a, b, c in fits], 0, weights)
        return mixed


def _of_water(t: Array, share: float, path: Array) -> Array:
    pressure = _BAR * (1 + 2.56 * share / np.sqrt(t))
    a = 1.888 - 2.053 * np.log10(np.maximum(t, 0.75))
    broadening = _broadening(pressure, a, 1.10 / t**1.4, 0.5, 13.2 * t**2 / (share * path))
    return _unbroadened(_LECKNER_H2O, t, share * path) * broadening


def _of_co2(t: Array, share: float, path: Array) -> Array:
    pressure = _BAR * (1 + 0.28 * share)
    peak = np.where(t < 0.7, 0.054 / t**2, 0.225 * t**2)
    broadening = _broadening(pressure, 1 + 0.1 / t**1.45, 0.23, 1.47, peak / (share * path))
    return _unbroadened(_LECKNER_CO2, t, share * path) * broadening


def _unbroadened(coefficients: list[list[float]], t: Array, path: Array) -> Array:
    return np.asarray(np.exp(polyval2d(np.log10(path), t, coefficients)), float)


def _broadening(
    pressure: Array | float, a: Array, b: Array | float, c: float, off_peak: Array
) -> Array:
    most = (a - 1) * (1 - pressure) / (a + b - 1 + pressure)
    factor: Array = 1 - most * np.exp(-c * np.log10(off_peak) ** 2)
    return factor
