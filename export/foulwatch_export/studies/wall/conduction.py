"""Conduction across a plane wall between two films.

The profile is a sum of Legendre polynomials (Galerkin's method), which decouples into modes. Each
mode is integrated exactly for temperatures that run straight from one reading to the next, so the
readings may be spaced in any way.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg.lapack import dtbtrs

from foulwatch.inference.surface import Array

_MODES = 16
_ORDERS = np.arange(_MODES)
_NORMS = np.sqrt(2 * _ORDERS + 1)  # orthonormal over a wall of unit thickness
_LOWER = np.minimum.outer(_ORDERS, _ORDERS)
_SAME_PARITY = np.add.outer(_ORDERS, _ORDERS) % 2 == 0
_STIFFNESS = 2 * _LOWER * (_LOWER + 1) * _SAME_PARITY * np.outer(_NORMS, _NORMS)


@dataclass(frozen=True)
class Wall:
    """SI. `depth` is the thermocouple's, from the outer face."""

    thickness: float
    depth: float
    conductivity: float
    density: float
    cp: float

    @property
    def diffusion_time(self) -> float:
        return self.thickness**2 * self.density * self.cp / self.conductivity


class Conduction:
    """The temperature at the thermocouple: `driven`, plus what is left of the initial state."""

    def __init__(self, wall: Wall, alpha_outer: float, alpha_inner: float) -> None:
        faces = _shapes([0.0, 1.0])
        films = faces.T * [alpha_outer, alpha_inner] * wall.thickness / wall.conductivity
        fourier_rates, modes = np.linalg.eigh(_STIFFNESS + films @ faces)
        self.rates: Array = fourier_rates / wall.diffusion_time  # 1/s, the slowest first
        seen = _shapes([wall.depth / wall.thickness])[0] @ modes
        # Each mode's part in the steady reading, per kelvin of ambient and of fluid.
        self._gains = (seen / fourier_rates)[:, None] * (modes.T @ films)
        self._uniform = seen * modes[0]

    def driven(self, times: Array, ambient: Array, fluid: Array) -> Array:
        """For a wall that is at zero at times[0]. The times must rise."""
        steady = self._gains @ np.stack([ambient, fluid])
        lengths, which = np.unique(np.diff(times), return_inverse=True)
        decay = np.outer(self.rates, lengths)
        # A mode's lag behind its steady value: lag[n] = e^-decay · lag[n-1] + push[n].
        push = -steady
        push[:, 1:] = np.diff(steady) * (np.expm1(-decay) / decay).take(which, 1)
        bands = np.zeros((*steady.shape, 2))  # in LAPACK's order, which saves a copy
        bands[:, :-1, 1] = (-np.exp(-decay)).take(which, 1)
        lag, _ = dtbtrs(bands.reshape(-1, 2).T, push.reshape(-1, 1), uplo="L", diag="U")
        reading: Array = (steady + lag.reshape(steady.shape)).sum(0)
        return reading

    def remembered(self, elapsed: Array) -> Array:
        """What is left of a uniform initial temperature of one kelvin."""
        left: Array = self.fading(elapsed, _MODES) @ self._uniform
        return left

    def fading(self, elapsed: Array, count: int) -> Array:
        """The decay of the slowest modes, [time, mode]."""
        left: Array = np.exp(-np.minimum(np.outer(elapsed, self.rates[:count]), 50))
        return left


def _shapes(depths: list[float]) -> Array:
    shapes: Array = legendre.legvander(2 * np.array(depths) - 1, _MODES - 1) * _NORMS
    return shapes
