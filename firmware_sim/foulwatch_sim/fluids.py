"""Density and specific heat of the simulated streams. Temperatures are in kelvin.

Water (saturated liquid, 1 to 250 °C), air (1 atm) and the glycols (to 100 °C) are polynomial fits
to CoolProp. A sucrose solution is water plus the sugar's apparent volume and heat capacity.
"""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
CELSIUS = 273.15

# Coefficients of rising powers of (°C / 100); for the glycols, one row per power of mass fraction.
_WATER_DENSITY = (1000.31, -1.64329, -53.0498, 15.5964, -2.80512)
_WATER_CP = (4212.01, -176.866, 296.303, -169.351, 58.3993, -3.9951)
_AIR_CP = (1005.58, 0.513164, 5.48418, -0.421924)
_GLYCOL_DENSITY = {
    "ethylene_glycol": (
        (999.587, -4.20449, -37.3484),
        (137.549, -59.7674, 29.3049),
        (74.3053, -138.482, 57.7431),
        (-99.1843, 184.348, -81.7424),
    ),
    "propylene_glycol": (
        (1001.25, -8.37347, -34.505),
        (73.5311, -50.5394, 45.2661),
        (156.047, -222.878, -13.2253),
        (-212.296, 260.148, -3.13317),
    ),
}
_GLYCOL_CP = {
    "ethylene_glycol": (
        (4196.26, -95.4533, 113.929),
        (-1400.21, 1358.9, -669.278),
        (-1601.49, 103.239, 600.967),
        (873.62, -291.275, -492.348),
    ),
    "propylene_glycol": (
        (4197.16, -106.414, 126.795),
        (-1319.88, 2250.31, -988.099),
        (348.456, -4207.99, 2089.5),
        (-1325.23, 3355.73, -1319.86),
    ),
}


def _fit(kelvin: Array | float, coefficients: tuple[float, ...] | Array) -> Array:
    return np.asarray(polyval((kelvin - CELSIUS) / 100, coefficients), dtype=np.float64)


@dataclass(frozen=True)
class Fluid:
    name: Literal[
        "water", "air", "sucrose", "ethylene_glycol", "propylene_glycol", "custom",
        "condensing", "boiling",
    ] = "water"  # fmt: skip
    fraction: float = 0.0  # of the solute, by mass
    custom_cp: float = 2100.0
    custom_density: float = 850.0

    @property
    def changes_phase(self) -> bool:
        return self.name in ("condensing", "boiling")

    def cp(self, kelvin: Array | float) -> Array:
        """J/(kg·K)."""
        if self.name == "water":
            return _fit(kelvin, _WATER_CP)
        if self.name == "air":
            return _fit(kelvin, _AIR_CP)
        if self.name == "sucrose":
            return _fit(kelvin, _WATER_CP) - self.fraction * _fit(kelvin, (2510, -754))
        if self.name in _GLYCOL_CP:
            return _fit(kelvin, np.asarray(polyval(self.fraction, _GLYCOL_CP[self.name])))
        return _fit(kelvin, (self.custom_cp,))

    def density(self, kelvin: Array | float) -> Array:
        """kg/m³."""
        if self.name == "water":
            return _fit(kelvin, _WATER_DENSITY)
        if self.name == "air":
            return np.asarray(101325 / (287.0 * kelvin))
        if self.name == "sucrose":
            sugar_volume = _fit(kelvin, (6.108e-4 + 0.29e-4 * self.fraction**2, 0.31e-4))
            water_volume = 1 / _fit(kelvin, _WATER_DENSITY)
            return 1 / (water_volume + self.fraction * (sugar_volume - water_volume))
        if self.name in _GLYCOL_DENSITY:
            return _fit(kelvin, np.asarray(polyval(self.fraction, _GLYCOL_DENSITY[self.name])))
        return _fit(kelvin, (self.custom_density,))
