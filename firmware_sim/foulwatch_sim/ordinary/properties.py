"""Fluids as tables against temperature, made once, mostly from CoolProp. All is SI."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from CoolProp.CoolProp import PropsSI

from foulwatch_sim.fluids import CELSIUS, Array

STANDARD = CELSIUS + 15  # of a standard volume, and of an oil's gravity
ATMOSPHERE = 101325.0


@dataclass(frozen=True)
class Properties:
    """Linear between rows, and level beyond them."""

    kelvin: Array
    densities: Array
    cps: Array
    viscosities: Array
    conductivities: Array

    def density(self, kelvin: Array | float) -> Array:
        return np.asarray(np.interp(kelvin, self.kelvin, self.densities))

    def cp(self, kelvin: Array | float) -> Array:
        return np.asarray(np.interp(kelvin, self.kelvin, self.cps))

    def viscosity(self, kelvin: Array | float) -> Array:
        return np.asarray(np.interp(kelvin, self.kelvin, self.viscosities))

    def conductivity(self, kelvin: Array | float) -> Array:
        return np.asarray(np.interp(kelvin, self.kelvin, self.conductivities))


def _kelvins(lowest_c: float, highest_c: float) -> Array:
    return CELSIUS + np.arange(lowest_c, highest_c + 0.5, 1.0)


def _coolprop(name: str, pressure: float, lowest_c: float, highest_c: float) -> Properties:
    kelvin = _kelvins(lowest_c, highest_c)
    columns = (np.asarray(PropsSI(key, "T", kelvin, "P", pressure, name)) for key in "DCVL")
    return Properties(kelvin, *columns)


@cache
def water() -> Properties:
    return _coolprop("Water", 8e5, 1, 165)


@cache
def seawater(salinity: float) -> Properties:
    """`salinity` is in g/kg."""
    return _coolprop(f"INCOMP::MITSW[{salinity / 1000}]", 3e5, 1, 110)


@cache
def air() -> Properties:
    return _coolprop("Air", ATMOSPHERE, -40, 130)


@cache
def methane(pressure: float) -> Properties:
    return _coolprop("Methane", pressure, -20, 150)


@cache
def milk() -> Properties:
    """Whole milk, as water scaled to its usual properties at 20 °C."""
    own = water()
    return replace(
        own,
        densities=1.032 * own.densities,
        cps=0.935 * own.cps,
        viscosities=2.0 * own.viscosities,
        conductivities=0.9 * own.conductivities,
    )


def petroleum(gravity: float, cst_40: float, cst_100: float) -> Properties:
    """An oil of this specific gravity, and these viscosities in cSt at 40 and 100 °C.

    CoolProp has none. These are other correlations than the monitor's, so that the two differ as
    a real oil differs from a formula: Cragoe's cp, Mendeleev's expansion, the API data book's
    conductivity, and Vogel's viscosity with Cameron's 95 K.
    """
    kelvin = _kelvins(0, 330)
    celsius = kelvin - CELSIUS
    density = 999.1 * gravity - (1.825 - 1.315 * gravity) * (kelvin - STANDARD)
    slope = math.log(cst_40 / cst_100) / (1 / (40 + 95) - 1 / (100 + 95))
    cst = cst_40 * np.exp(slope * (1 / (celsius + 95) - 1 / (40 + 95)))
    cp = (1685 + 3.39 * celsius) / math.sqrt(gravity)
    return Properties(kelvin, density, cp, 1e-6 * cst * density, 0.164 - 1.277e-4 * kelvin)


@cache
def _saturation() -> dict[str, Array]:
    kelvin = _kelvins(5, 230)
    keys = {"pressure": ("P", 0), "liquid": ("H", 0), "vapour": ("H", 1)}
    return {"kelvin": kelvin} | {
        name: np.asarray(PropsSI(key, "T", kelvin, "Q", quality, "Water"))
        for name, (key, quality) in keys.items()
    }


def steam_pressure(kelvin: Array | float) -> Array:
    """Absolute, at saturation."""
    table = _saturation()
    return np.asarray(np.exp(np.interp(kelvin, table["kelvin"], np.log(table["pressure"]))))


def steam_heat(header: float, dryness: float, shell: Array) -> Array:
    """J/kg given up by steam that is throttled from a header and condenses in a shell.

    Each is given by its saturation temperature.
    """
    table = _saturation()
    liquid, vapour = (np.interp(header, table["kelvin"], table[k]) for k in ("liquid", "vapour"))
    condensate = np.interp(shell, table["kelvin"], table["liquid"])
    return np.asarray(liquid + dryness * (vapour - liquid) - condensate)
