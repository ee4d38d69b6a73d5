"""What happens to a plant over its log: weather, demand, deposit, cleanings and changeovers."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from foulwatch_sim import fouling
from foulwatch_sim.chance import lagged, log_uniform, wander
from foulwatch_sim.fluids import CELSIUS, Array
from foulwatch_sim.plant_log import TrueCleaning
from foulwatch_sim.spec import DAY

_NEW_YEAR = 1_767_225_600.0  # 2026-01-01
_YEAR = 365 * DAY
_LAWS = ("linear", "falling_rate", "asymptotic", "accelerating", "sigmoid")
_CYCLE_ROWS = (450, 650)
_CYCLES = 2.7  # in a log
_SHORT_CYCLES, _SHORT_STRIDE = 1.6, 4
_TAIL = 0.1  # cycles that must follow a cleaning, so that it can be seen


class History:
    """A log starts on a random day, just after a cleaning.

    The twin (`fouls=False`) has the same weather, demand and stops, and no deposit. A `short` log
    has fewer cycles, and rows further apart.
    """

    def __init__(self, seed: int, fouls: bool, short: bool, spacing: float, served: float) -> None:
        """`served` is the share of the time for which the exchanger is in service."""
        self._seed, self.fouls = seed, fouls
        rng, stride = self.rng("history"), _SHORT_STRIDE if short else 1
        self.spacing = spacing * stride
        self._cycle_rows = rng.uniform(*_CYCLE_ROWS) / stride
        self.rows = round(self._cycle_rows * (_SHORT_CYCLES if short else _CYCLES) / served)
        start = _NEW_YEAR + DAY * int(rng.integers(365))
        self.time = start + self.spacing * np.arange(self.rows, dtype=float)
        self.state = np.full(self.rows, "running", dtype="U8")
        self.cleanings: list[TrueCleaning] = []

    def rng(self, part: str) -> Generator:
        """Each part has its own draws, so that the twin's are the same."""
        return np.random.default_rng([self._seed, *part.encode()])

    def drift(self, name: str, size: float, memory: float = 2 * DAY) -> Array:
        """A wander about 0, within 2.5 times its standard deviation `size`."""
        series = wander(self.rng(name), self.rows, max(memory / self.spacing, 0.1))
        return np.asarray(size * series.clip(-2.5, 2.5))

    def weather(self, winter_c: float, summer_c: float, daily: float) -> Array:
        """A temperature that follows the seasons, the time of day and spells of weather."""
        year = np.cos(2 * np.pi * (self.time - _NEW_YEAR - 30 * DAY) / _YEAR)
        day = np.cos(2 * np.pi * (self.time / DAY - 0.15))
        season = (winter_c + summer_c) / 2 - (summer_c - winter_c) / 2 * year
        spells = self.drift("weather", 0.5 + daily / 3, 4 * DAY)
        return np.asarray(CELSIUS + season - daily * day + spells)

    def load(self, name: str, least: float, most: float) -> Array:
        """A flow over its design value: held for a while, then moved, and never quite still."""
        rng = self.rng(name)
        held = self._cycle_rows / log_uniform(rng, 4, 25)
        steps = np.cumsum(rng.random(self.rows) < 1 / held)
        levels = rng.uniform(least, most, steps[-1] + 1)[steps]
        return lagged(levels, 0.2) * (1 + self.drift(f"{name} drift", 0.012, 10 * self.spacing))

    def deposit(self, pause: float, during: str = "stopped", at: float = 1.1) -> Array:
        """In limits. It is cleaned near `at` limits, which takes about `pause` seconds."""
        rng, deposit, row = self.rng("deposit"), np.zeros(self.rows), 0
        law = self._law(rng)
        while True:
            grown, due = self._cycle(law, rng, np.ones(self.rows - row), at)
            deposit[row:] = grown
            due += row
            row = due + max(round(pause * rng.uniform(0.8, 1.2) / self.spacing), 2)
            if row + _TAIL * self._cycle_rows > self.rows:
                return deposit * self.fouls
            self.state[due:row], deposit[due:row] = during, deposit[due - 1]
            self._cleaned(due - 1, row, deposit)

    def changeovers(self) -> tuple[Array, Array]:
        """Two units take turns, and each is cleaned on standby. The first one's and the other's
        deposits, in limits; the state and the cleanings are the first one's."""
        rng = self.rng("changeovers")
        turns = np.cumsum(rng.uniform(3, 7, self.rows) * DAY / self.spacing)
        first = np.searchsorted(turns, np.arange(self.rows)) % 2 == 0
        self.state[~first] = "standby"
        law, deposits = self._law(rng), np.zeros((2, self.rows))
        for unit, on_duty in enumerate((first, ~first)):
            returns, row = np.flatnonzero(on_duty[1:] & ~on_duty[:-1]) + 1, 0
            while True:
                deposits[unit, row:], due = self._cycle(law, rng, 1.0 * on_duty[row:], 0.95)
                later = returns[returns >= row + due]
                if not later.size or on_duty[later[0] :].sum() < _TAIL * self._cycle_rows:
                    break
                row = int(later[0])
                if unit == 0:
                    self._cleaned(int(np.flatnonzero(on_duty[:row])[-1]), row, deposits[0])
        return deposits[0] * self.fouls, deposits[1] * self.fouls

    def _law(self, rng: Generator) -> fouling.Fouling:
        return replace(fouling.random_fouling(rng, _LAWS), jump=0.0, dip=0.0, scatter=0.08)

    def _cycle(
        self, law: fouling.Fouling, rng: Generator, on_duty: Array, at: float
    ) -> tuple[Array, int]:
        """The deposit from clean, and the row at which it is due for cleaning."""
        curve = at * fouling.deposit(fouling.next_cycle(law, rng), rng)
        life = min(fouling.age_at(curve, at * rng.uniform(0.9, 1.1)) or 1.25, 1.25)
        ages = (np.cumsum(on_duty) - on_duty) / self._cycle_rows
        return np.interp(ages, fouling.AGES, curve), int(np.searchsorted(ages, life))

    def _cleaned(self, before: int, after: int, deposit: Array) -> None:
        if self.fouls:
            times = float(self.time[before]), float(self.time[after])
            self.cleanings.append(TrueCleaning(*times, float(deposit[before])))
