"""Saturated steam, from the triple point to 330 °C. Pressures are absolute."""

import math

from foulwatch.thermal.fluids import fitted

LOWEST_PRESSURE, HIGHEST_PRESSURE = 611.7, 12.85e6  # Pa, at those two ends

# IAPWS-IF97, table 34.
_N = (
    0.11670521452767e4, -0.72421316703206e6, -0.17073846940092e2, 0.12020824702470e5,
    -0.32325550322333e7, 0.14915108613530e2, -0.48232657361591e4, 0.40511340542057e6,
    -0.23855557567849, 0.65017534844798e3,
)  # fmt: skip

latent_heat = fitted((2500078, -224306, -42557.12, 56919.09, -46314.37, 14337.79, -1795.466))
"""J/kg against the saturation temperature, K: fitted to IAPWS-IF97, and within 0.1 % of it."""


def saturation_temperature(pascal: float) -> float:
    """K, by IAPWS-IF97, equation 31."""
    n1, n2, n3, n4, n5, n6, n7, n8, n9, n10 = _N
    beta = math.pow(pascal / 1e6, 0.25)
    e = (beta + n3) * beta + n6
    f = (n1 * beta + n4) * beta + n7
    g = (n2 * beta + n5) * beta + n8
    d = 2 * g / (-f - math.sqrt(f * f - 4 * e * g))
    return (n10 + d - math.sqrt((n10 + d) ** 2 - 4 * (n9 + n10 * d))) / 2


def saturation_pressure(kelvin: float) -> float:
    """Pa, by IAPWS-IF97, equation 30."""
    n1, n2, n3, n4, n5, n6, n7, n8, n9, n10 = _N
    theta = kelvin + n9 / (kelvin - n10)
    a = (theta + n1) * theta + n2
    b = (n3 * theta + n4) * theta + n5
    c = (n6 * theta + n7) * theta + n8
    return 1e6 * (2 * c / (-b + math.sqrt(b * b - 4 * a * c))) ** 4
