"""Specific heat, J/(kg·K), and density, kg/m³, against temperature in kelvin.

Water (the saturated liquid), air and the glycols are polynomials fitted to CoolProp, which is too
large for a gateway.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from foulwatch.site.exchanger import FluidSpec

ZERO_CELSIUS = 273.15

# Coefficients in rising powers of °C / 100.
_WATER_CP = (4216.705, -250.5051, 568.1687, -557.6978, 298.2674, -55.68401, -5.339713, 2.509936)
_WATER_DENSITY = (1000.288, -1.623842, -52.85376, 15.31134, -2.6903, -0.01150269)
_AIR_CP = (1005.109, 0.4348633, 6.090657, -0.6510591, 0.02251941, -8.146591e-05)
# For each power of °C / 100, the coefficients in rising powers of the mass fraction.
_GLYCOL_CP = {
    "ethylene_glycol": (
        (4200.77, -1557.66, -443.762, -2064.8, 2419.16),
        (-108.193, 1517.03, -379.814, 237.866, -386.359),
        (120.827, -604.549, -575.1, 3128.91, -2902.36),
    ),
    "propylene_glycol": (
        (4207.06, -1788.77, 3921.21, -10368.1, 7292.75),
        (-125.272, 2931.45, -8442.93, 12450.7, -6412.9),
        (137.121, -1244.56, 3010.84, -1903.48, -515.475),
    ),
}
_GLYCOL_DENSITY = {
    "ethylene_glycol": (
        (999.835, 126.952, 149.751, -279.704, 135.241),
        (-5.44332, -0.311151, -579.064, 1256.23, -802.909),
        (-36.9455, 12.1928, 154.708, -243.868, 44.0948),
    ),
    "propylene_glycol": (
        (1001.32, 72.0721, 155.79, -191.454, -33.3365),
        (-8.99934, -21.0484, -413.423, 657.785, -227.058),
        (-34.228, 30.7341, 60.8225, -95.3322, -28.2786),
    ),
}

Property = Callable[[float], float]


@dataclass(frozen=True, slots=True)
class Fluid:
    cp: Property
    density: Property
    lowest_celsius: float = -ZERO_CELSIUS
    highest_celsius: float = 2500.0

    def covers(self, kelvin: float) -> bool:
        return self.lowest_celsius < kelvin - ZERO_CELSIUS <= self.highest_celsius


def _polynomial(coefficients: Sequence[float], x: float) -> float:
    value = 0.0
    for coefficient in reversed(coefficients):
        value = value * x + coefficient
    return value


def _fitted(coefficients: Sequence[float]) -> Property:
    return lambda kelvin: _polynomial(coefficients, (kelvin - ZERO_CELSIUS) / 100)


WATER = Fluid(_fitted(_WATER_CP), _fitted(_WATER_DENSITY), -3, 300)
AIR = Fluid(_fitted(_AIR_CP), lambda kelvin: 101325 / (287.05 * kelvin), -70, 1200)


def sucrose(fraction: float) -> Fluid:
    """A sugar solution: water less a term linear in the mass fraction; volumes add."""

    def cp(kelvin: float) -> float:
        return WATER.cp(kelvin) - (2512 - 7.54 * (kelvin - ZERO_CELSIUS)) * fraction

    def density(kelvin: float) -> float:
        dissolved = (1629 - 66 * fraction) * (1 - 5e-4 * (kelvin - ZERO_CELSIUS - 20))
        return 1 / (fraction / dissolved + (1 - fraction) / WATER.density(kelvin))

    return Fluid(cp, density, -15, 170)


def glycol(name: str, fraction: float) -> Fluid:
    """Fitted from freezing to 100 °C, and extrapolated to 150 °C."""
    cp = [_polynomial(row, fraction) for row in _GLYCOL_CP[name]]
    density = [_polynomial(row, fraction) for row in _GLYCOL_DENSITY[name]]
    return Fluid(_fitted(cp), _fitted(density), -55, 150)


def fluid(spec: FluidSpec) -> Fluid:
    if spec.name == "water":
        return WATER
    if spec.name == "air":
        return AIR
    if spec.name == "sucrose":
        return sucrose(spec.fraction)
    if spec.name in _GLYCOL_CP:
        return glycol(spec.name, spec.fraction)
    # The site file leaves a property out only where nothing depends on it.
    cp, density = spec.cp or 1.0, spec.density or 1.0
    return Fluid(lambda _: cp, lambda _: density)
