"""Specific heat, density, viscosity and conductivity against temperature in kelvin.

Water (the saturated liquid), air, seawater and the glycols are polynomials fitted to CoolProp,
which is too large for a gateway. docs/site-file.md gives each range, and the error within it.
"""

import math
from bisect import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from foulwatch.site.fluid import FluidSpec, Table

ZERO_CELSIUS = 273.15
_STANDARD = 288.15  # K, at which petroleum's density is stated
_BEYOND_TABLE = 30.0  # K for which a table's end is extrapolated; further out it is held
_THICKEST = 1e4  # Pa·s: as good as solid, and a stop to extrapolation

# Coefficients in rising powers of °C / 100.
_WATER_CP = (4216.705, -250.5051, 568.1687, -557.6978, 298.2674, -55.68401, -5.339713, 2.509936)
_WATER_DENSITY = (1000.288, -1.623842, -52.85376, 15.31134, -2.6903, -0.01150269)
_AIR_CP = (1005.109, 0.4348633, 6.090657, -0.6510591, 0.02251941, -8.146591e-05)
_WATER_CONDUCTIVITY = (0.557555, 0.2229732, -0.1263824, 0.02636231, -0.003069147)
_AIR_CONDUCTIVITY = (
    0.02435422, 0.007651229, -4.21656e-4, 4.022469e-5, -2.406624e-6, 6.232167e-8,
)  # fmt: skip
_AIR_VISCOSITY = (1.721222e-5, 5.007397e-6, -3.533316e-7, 3.368326e-8, -2.02753e-9, 5.267808e-11)
# A liquid's ln(viscosity) is in rising powers of 100 K / (T − 140 K), after Vogel's equation.
_WATER_VISCOSITY = (-11.27364, 10.94585, -15.10576, 18.50172, -8.1723)
# Solutions: for each of those powers, the coefficients in rising powers of the mass fraction.
_SOLUTION_CP = {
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
    "seawater": (
        (4206.792, -6588.941, 12177.29),
        (-112.6353, 5398.928, -22569.3),
        (120.2494, -5342.633, 18837.8),
        (0.7635719, 1514.024, -4429.939),
    ),
}
_SOLUTION_DENSITY = {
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
    "seawater": ((1001.067, 798.9092), (-10.32364, -172.0005), (-32.18871, 111.0741)),
}
_SOLUTION_VISCOSITY = {
    "ethylene_glycol": (
        (-11.6781, 27.25423, -82.94056, 73.92748),
        (11.18409, -124.2342, 386.0334, -337.4903),
        (-9.300736, 195.6104, -579.1459, 496.4033),
        (5.156292, -97.63298, 282.4665, -236.1897),
    ),
    "propylene_glycol": (
        (-11.96377, 0.779509, 51.28117, -73.2206),
        (13.24703, -2.318405, -246.9401, 350.5761),
        (-13.88542, 20.45513, 356.505, -511.6356),
        (8.391769, -16.90637, -145.8123, 220.0436),
    ),
    "seawater": (
        (-10.4846, 2.351496, 8.113361),
        (5.200053, 2.768264, -34.02466),
        (0.4415818, -5.038453, 39.74365),
    ),
}
_SOLUTION_CONDUCTIVITY = {
    "ethylene_glycol": (
        (0.5648697, -0.4327276, 0.1157988),
        (0.1936557, -0.3728279, 0.2116416),
        (-0.07703229, 0.2798577, -0.2502954),
    ),
    "propylene_glycol": (
        (0.5626967, -0.484504, 0.118072),
        (0.1978122, -0.4885948, 0.3679742),
        (-0.07932781, 0.3618052, -0.3795147),
    ),
    "seawater": ((0.5721169, -0.05770492), (0.1693578, 0.02192008), (-0.06555412, 0.001455827)),
}

Property = Callable[[float], float]


@dataclass(frozen=True, slots=True)
class Fluid:
    """The properties hold at any temperature that the fluid `covers`."""

    cp: Property  # J/(kg·K)
    density: Property  # kg/m³
    lowest_celsius: float = -ZERO_CELSIUS
    highest_celsius: float = 2500.0
    viscosity: Property | None = None  # Pa·s
    conductivity: Property | None = None  # W/(m·K)

    def covers(self, kelvin: float) -> bool:
        return self.lowest_celsius < kelvin - ZERO_CELSIUS <= self.highest_celsius


def _polynomial(coefficients: Sequence[float], x: float) -> float:
    value = 0.0
    for coefficient in reversed(coefficients):
        value = value * x + coefficient
    return value


def fitted(coefficients: Sequence[float]) -> Property:
    """A polynomial in °C / 100, of up to eight terms. Written out, it takes half a loop's time."""
    a, b, c, d, e, f, g, h = (*coefficients, *[0.0] * (8 - len(coefficients)))

    def value(kelvin: float) -> float:
        x = (kelvin - ZERO_CELSIUS) / 100.0
        return a + x * (b + x * (c + x * (d + x * (e + x * (f + x * (g + x * h))))))

    return value


def _vogel(coefficients: Sequence[float]) -> Property:
    a, b, c, d, e = (*coefficients, *[0.0] * (5 - len(coefficients)))

    def viscosity(kelvin: float) -> float:
        x = 100.0 / (kelvin - 140.0)
        return math.exp(a + x * (b + x * (c + x * (d + x * e))))

    return viscosity


_water_cp, _water_density = fitted(_WATER_CP), fitted(_WATER_DENSITY)
_water_conductivity = fitted(_WATER_CONDUCTIVITY)
WATER = Fluid(_water_cp, _water_density, -3, 300, _vogel(_WATER_VISCOSITY), _water_conductivity)
AIR = Fluid(
    fitted(_AIR_CP), lambda kelvin: 101325 / (287.05 * kelvin), -70, 1200,
    fitted(_AIR_VISCOSITY), fitted(_AIR_CONDUCTIVITY),
)  # fmt: skip


def sucrose(fraction: float) -> Fluid:
    """A pure sugar solution, by its mass fraction."""
    apparent_density = 1629 - 66 * fraction  # of the dissolved sugar at 20 °C; volumes add
    moles = fraction / (19 - 18 * fraction)  # the mole fraction
    at_30_celsius, slope = 22.46 * moles - 0.114, 1.1 + 43.1 * moles**1.25

    def cp(kelvin: float) -> float:  # Yanovsky and Arkhangelsky's, as a correction to water's
        return _water_cp(kelvin) - (2512.0 - 7.54 * (kelvin - ZERO_CELSIUS)) * fraction

    def density(kelvin: float) -> float:
        dissolved = apparent_density * (1.0 - 5e-4 * (kelvin - ZERO_CELSIUS - 20.0))
        return 1.0 / (fraction / dissolved + (1.0 - fraction) / _water_density(kelvin))

    def viscosity(kelvin: float) -> float:  # Génotelle's equation, in mPa·s
        celsius = kelvin - ZERO_CELSIUS
        return 1e-3 * math.pow(10, at_30_celsius + slope * (30 - celsius) / (91 + celsius))

    def conductivity(kelvin: float) -> float:  # Riedel's
        return _water_conductivity(kelvin) * (1 - 0.54 * fraction)

    return Fluid(cp, density, -15, 170, viscosity, conductivity)


def _solution(name: str, fraction: float, lowest: float, highest: float) -> Fluid:
    cp, density, viscosity, conductivity = (
        [_polynomial(row, fraction) for row in table[name]]
        for table in (_SOLUTION_CP, _SOLUTION_DENSITY, _SOLUTION_VISCOSITY, _SOLUTION_CONDUCTIVITY)
    )
    return Fluid(
        fitted(cp), fitted(density), lowest, highest, _vogel(viscosity), fitted(conductivity)
    )


def glycol(name: str, fraction: float) -> Fluid:
    """Fitted from freezing to 100 °C, and extrapolated to 150 °C."""
    return _solution(name, fraction, -55, 150)


def seawater(salinity: float) -> Fluid:
    """Fitted from 0 to 120 °C, with up to 0.12 kg of salt in a kilogram."""
    return _solution("seawater", salinity, -5, 130)


def petroleum(spec: FluidSpec) -> Fluid:
    """A crude oil or a fraction of one, all liquid, by its density at 15 °C."""
    standard = spec.density or math.nan
    gravity = standard / 999.016  # against water at 60 °F
    expansion = 613.9723 / standard**2  # 1/K: ASTM D1250, table 54A
    scale = 4186.8 * (0.055 * spec.watson_k + 0.35)

    def cp(kelvin: float) -> float:  # Watson and Nelson's, in Btu/(lb·°F)
        fahrenheit = 1.8 * kelvin - 459.67
        return scale * (0.6811 - 0.308 * gravity + (0.000815 - 0.000306 * gravity) * fahrenheit)

    def density(kelvin: float) -> float:
        swell = expansion * (kelvin - _STANDARD)
        return standard * math.exp(-swell * (1.0 + 0.8 * swell))

    def conductivity(kelvin: float) -> float:  # Cragoe's
        return 0.1172 / gravity * (1 - 0.00054 * (kelvin - ZERO_CELSIUS))

    if not spec.viscosity:
        return Fluid(cp, density, -50, 400, None, conductivity)
    # ASTM D341: log log(ν + 0.7) is straight in log T, with ν in cSt.
    centistokes = [
        (t, 1e6 * v / (1 if spec.is_kinematic else density(t))) for t, v in spec.viscosity
    ]
    line = broken_line([(math.log(t), math.log(math.log(v + 0.7))) for t, v in centistokes])
    highest = math.log(math.log(1e6 * _THICKEST / standard))

    def viscosity(kelvin: float) -> float:
        log_log = min(line(math.log(kelvin)), highest)
        return 1e-6 * (math.exp(math.exp(log_log)) - 0.7) * density(kelvin)

    return Fluid(cp, density, -50, 400, viscosity, conductivity)


def broken_line(points: Sequence[tuple[float, float]]) -> Callable[[float], float]:
    """Straight between two points or more, which are in order, and straight on beyond the ends."""
    corners = [x for x, _ in points[1:-1]]
    pieces = [(x, y, (next_y - y) / (next_x - x)) for (x, y), (next_x, next_y) in pairwise(points)]

    def value(at: float) -> float:
        x, y, slope = pieces[bisect(corners, at)]
        return y + slope * (at - x)

    return value


def _tabled(table: Table, is_viscosity: bool = False) -> Property:
    """Straight between the rows; for a viscosity, its logarithm against 1/T (Andrade)."""
    if len(table) == 1:
        constant = table[0][1]
        return lambda _: constant
    coldest, hottest = max(table[0][0] - _BEYOND_TABLE, 1.0), table[-1][0] + _BEYOND_TABLE
    least = min(value for _, value in table) / 4  # so that no extrapolation reaches zero
    line = broken_line([(-1 / t, math.log(v)) for t, v in table] if is_viscosity else table)

    def value(kelvin: float) -> float:
        kelvin = min(max(kelvin, coldest), hottest)
        if is_viscosity:
            return max(math.exp(min(line(-1 / kelvin), math.log(_THICKEST))), least)
        return max(line(kelvin), least)

    return value


def _custom(spec: FluidSpec) -> Fluid:
    # The site file leaves cp or the density out only where nothing depends on it.
    cp = _tabled(spec.cp_table or ((0.0, spec.cp or 1.0),))
    density = _tabled(spec.density_table or ((0.0, spec.density or 1.0),))
    viscosity = None
    # One value says nothing of how it follows temperature, which is all that it is wanted for.
    if len(spec.viscosity) > 1:
        dynamic = ((t, v * density(t) if spec.is_kinematic else v) for t, v in spec.viscosity)
        viscosity = _tabled(tuple(dynamic), is_viscosity=True)
    conductivity = _tabled(spec.conductivity) if spec.conductivity else None
    return Fluid(cp, density, viscosity=viscosity, conductivity=conductivity)


def fluid(spec: FluidSpec) -> Fluid:
    match spec.name:
        case "water":
            return WATER
        case "air":
            return AIR
        case "sucrose":
            return sucrose(spec.fraction)
        case "ethylene_glycol" | "propylene_glycol":
            return glycol(spec.name, spec.fraction)
        case "seawater":
            return seawater(spec.fraction)
        case "petroleum":
            return petroleum(spec)
        case "steam":  # the condensate's, and no law of a flowing film applies
            return Fluid(_water_cp, _water_density, 0, 330)
    return _custom(spec)
