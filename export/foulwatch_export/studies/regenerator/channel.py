"""The heat-transfer coefficients of a square checker channel."""

from dataclasses import dataclass

import numpy as np

from foulwatch.inference.surface import Array
from foulwatch_export.studies.regenerator.gas import FlueGas

INPUTS = ["gas", "ratio", "velocity"]
OUTPUTS = ["convective", "radiative", "total"]
CELSIUS = 273.15
_STEFAN_BOLTZMANN = 5.670374e-8
_BEAM_PER_WIDTH = 0.9  # 3.6·volume/surface of a long square duct


@dataclass(frozen=True)
class Channel:
    gas: FlueGas
    width: float  # m
    wall_emissivity: float

    def coefficients(self, rows: Array) -> Array:
        """OUTPUTS in W/(m²·K) for rows of INPUTS.

        Those are the gas in °C, its absolute temperature over the wall's, and its velocity in m/s
        as it would be at 0 °C.
        """
        temperature = rows[:, 0] + CELSIUS
        convective = self._convective(temperature, rows[:, 2])
        radiative = self._radiative(temperature, temperature / rows[:, 1])
        return np.column_stack([convective, radiative, convective + radiative])

    def _convective(self, temperature: Array, velocity: Array) -> Array:
        mass_flux = velocity * self.gas.density(np.array(CELSIUS))
        reynolds = mass_flux * self.width / self.gas.viscosity(temperature)
        return 0.237 * reynolds**0.61 * self.gas.conductivity(temperature) / self.width

    def _radiative(self, temperature: Array, wall: Array) -> Array:
        beam = _BEAM_PER_WIDTH * self.width
        emitted = self.gas.emissivity(temperature, beam) * temperature**4
        absorbed = self.gas.absorptivity(temperature, wall, beam) * wall**4
        # What the wall reflects mostly meets the wall again: Hottel's (1 + ε) / 2.
        exchange = _STEFAN_BOLTZMANN * (1 + self.wall_emissivity) / 2
        return exchange * (emitted - absorbed) / (temperature - wall)
