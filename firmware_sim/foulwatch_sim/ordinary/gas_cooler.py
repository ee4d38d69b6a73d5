"""The air-cooled gas cooler of Shakirov's dissertation, for a year under anyone's control.

The source gives the gas in at 36 to 51 °C and out at 20 to 38 °C, the air at −12 to 22 °C, and a
thermal lag of 2 to 4 h. It gives no sizes, so those are drawn. Unlike a finished log, this plant
answers the fans: `Run.step` takes a setting, and gives the readings that follow.
"""

import csv
import math
from typing import NamedTuple, TextIO

import numpy as np

from foulwatch.records import Sample, iso_time
from foulwatch_sim import fouling
from foulwatch_sim.chance import log_uniform, pick, rounded, wander
from foulwatch_sim.fluids import CELSIUS, Array
from foulwatch_sim.ordinary import properties
from foulwatch_sim.ordinary.logbook import celsius, fluid_table
from foulwatch_sim.ordinary.rating import Feed, Side, Unit
from foulwatch_sim.plant_log import UNITS
from foulwatch_sim.spec import DAY, HOUR

NAME = "gas_cooler"
SPACING = 900.0  # s between rows
FLOOR, CEILING = CELSIUS + 20, CELSIUS + 33
SLOWEST = 0.2
_NEW_YEAR, _YEAR = 1_767_225_600.0, 365 * DAY  # 2026-01-01
_TUBE = 2e-3 / 45  # m²·K/W
_SPEEDS = np.geomspace(SLOWEST, 1.0, 17)  # between which the outlet is straight to 0.005 K
_LAWS = ("linear", "falling_rate", "asymptotic", "accelerating", "sigmoid")
_UNITS = {"hot_flow": "t/h", "hot_in": "degC", "hot_out": "degC", "cold_in": "degC"}

_SITE = """\
version: 1
site: sim
exchangers:
  gas_cooler:
    area: {area:g} m2
    arrangement: crossflow
    hot:
      fluid:
{fluid}
      design_flow: {gas:.4g} t/h
      design_in: {gas_in}
    cold: {{fluid: air, design_flow: {air:.4g} t/h, design_in: {air_in}, fans: {fans}}}
    limit: {{k_ratio: 0.75}}
    last_cleaned: {start}
    thermal_lag: {lag} h
    signals:
      hot_flow: {{unit: t/h, accuracy: 1 %}}
      hot_in: {{unit: degC, accuracy: 0.1 K}}
      hot_out: {{unit: degC, accuracy: 0.1 K}}
      cold_in: {{unit: degC, accuracy: 0.1 K}}
      {setting}: {{{unit}}}
    advice:
      # Hydrates form under the floor, and the pipeline's coating suffers over the ceiling.
      hot_out: {{min: {floor}, max: {ceiling}}}
      {setting}: {{{ends}}}
      fan_power: {power:g} kW
"""


class Fans(NamedTuple):
    running: int
    speed: float = 1.0


class GasCooler:
    """A `staged` one has fans that are only on or off, and any other has variable speed too."""

    def __init__(self, seed: int, *, staged: bool = False, days: float = 365) -> None:
        self.seed, self.staged = seed, staged
        rng, air = self.rng("design"), properties.air()
        self._gas = properties.methane(pick(rng, (55e5, 70e5), (1, 1)))
        self.fans, self.lag = pick(rng, (6, 8, 10), (1, 1, 1)), rng.uniform(2, 4) * HOUR
        hot = Side(self._gas, "tubes", rng.uniform(2.5e5, 5e5), CELSIUS + 50)
        cold = Side(air, "fins", rng.uniform(8e3, 14e3), CELSIUS + 20)
        # On the hottest days it cannot hold the ceiling, as the outlets in the source show.
        self._unit = unit = Unit(hot, cold, "crossflow", _TUBE).sized(
            log_uniform(rng, 200, 600), rng.uniform(0.4, 0.6), rng.uniform(0.85, 1.1)
        )
        self.rated_power = rounded(unit.cold.flow / 1.2 * rng.uniform(180, 260))  # W
        self._start = _NEW_YEAR + DAY * int(rng.integers(365))
        self.time = self._start + SPACING * np.arange(round(days * DAY / SPACING))
        summer = -np.cos(2 * np.pi * (self.time - _NEW_YEAR - 25 * DAY) / _YEAR)
        weather = 5 + 11 * summer - 3.5 * np.cos(2 * np.pi * (self.time / DAY - 0.15))
        weather += self._drift("weather", 2.0, 4 * DAY)
        gas_in = 44.5 + 4 * summer + self._drift("gas inlet", 1.5, 3 * DAY)
        self._air_in = CELSIUS + weather.clip(-12, 22)
        self._gas_in = CELSIUS + gas_in.clip(36, 51)
        self._gas_flow = unit.hot.flow * self._dispatch()
        self._air_density = air.density(self._air_in) / air.density(cold.inlet)
        # A fan moves a volume, which is never quite that of its data sheet.
        self._air = unit.cold.flow * rng.uniform(0.95, 1.05) * self._air_density
        self._air *= 1 + self._drift("wind", 0.01, 6 * HOUR)
        self._r_f = self._deposit() * (1 / 0.75 - 1) / float(unit.at_design().k_f[0])
        counts = range(1, self.fans + 1)
        self.by_count = np.column_stack([self._rate(Fans(count)) for count in counts])
        if not staged:
            self.by_speed = np.column_stack([self._rate(Fans(self.fans, x)) for x in _SPEEDS])

    def rng(self, part: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, *part.encode()])

    def _drift(self, name: str, size: float, memory: float) -> Array:
        series = wander(self.rng(name), self.time.size, memory / SPACING)
        return np.asarray(size * series.clip(-2.5, 2.5))

    def _dispatch(self) -> Array:
        """The gas flow over its design value: set anew every few days, and never quite still."""
        rng = self.rng("dispatch")
        orders = np.cumsum(rng.random(self.time.size) < SPACING / (4 * DAY))
        levels = rng.uniform(0.75, 1.05, orders[-1] + 1)[orders]
        return np.asarray(levels * (1 + self._drift("flow", 0.01, 6 * HOUR)))

    def _deposit(self) -> Array:
        """In limits, of which it reaches about one in a year."""
        rng = self.rng("deposit")
        curve = fouling.deposit(fouling.random_fouling(rng, _LAWS), rng)
        return np.asarray(np.interp((self.time - self._start) / _YEAR, fouling.AGES, curve))

    def _rate(self, fans: Fans) -> Array:
        share = fans.running / self.fans
        air = self._air * share * fans.speed
        feed = Feed(self._gas_flow, self._gas_in, air, self._air_in, share)
        return self._unit.rate(feed, self._r_f).hot_out

    def steady_outlet(self, row: int, fans: Fans) -> float:
        """Either all fans run, or those that do run at full speed."""
        if fans.speed == 1:
            return float(self.by_count[row, fans.running - 1])
        return float(np.interp(math.log(fans.speed), np.log(_SPEEDS), self.by_speed[row]))

    def least_fans(self, row: int, outlet: float) -> Fans:
        """The cheapest setting that truly cools to `outlet`, or else the strongest."""
        if self.staged:
            return Fans(min(int((self.by_count[row] > outlet).sum()) + 1, self.fans))
        log_speed = np.interp(-outlet, -self.by_speed[row], np.log(_SPEEDS))
        return Fans(self.fans, math.exp(log_speed))

    def can_hold(self) -> Array:
        """For each row, whether any setting gives a steady outlet within the band."""
        if self.staged:
            return np.asarray(((self.by_count >= FLOOR) & (self.by_count <= CEILING)).any(1))
        return np.asarray((self.by_speed[:, 0] >= FLOOR) & (self.by_speed[:, -1] <= CEILING))

    def power(self, row: int, fans: Fans) -> float:
        """W. Denser air takes more."""
        share = fans.running / self.fans * fans.speed**3
        return self.rated_power * share * float(self._air_density[row])

    def inputs(self) -> dict[str, Array]:
        return {"hot_flow": self._gas_flow, "hot_in": self._gas_in, "cold_in": self._air_in}

    @property
    def site(self) -> str:
        """From the data sheet, with the lag only to the nearest hour."""
        unit, table = self._unit, fluid_table(self._gas, 20, 35, 50)
        fluid = (
            f"        {name}: {{{', '.join(f'{at}: {x}' for at, x in column.items())}}}"
            for name, column in table.items()
        )
        return _SITE.format(
            area=unit.area, fluid="\n".join(fluid), gas=3.6 * unit.hot.flow,
            gas_in=celsius(unit.hot.inlet), air=3.6 * unit.cold.flow,
            air_in=celsius(unit.cold.inlet), fans=self.fans, start=iso_time(self._start)[:10],
            lag=round(self.lag / HOUR), floor=celsius(FLOOR), ceiling=celsius(CEILING),
            setting="fans_running" if self.staged else "fan_speed",
            unit="" if self.staged else "unit: '%'",
            ends=f"min: 1, max: {self.fans}" if self.staged else "min: 20 %, max: 100 %",
            power=self.rated_power / 1e3,
        )  # fmt: skip


class Run:
    """One pass through a cooler's year. Every run of one cooler has the same instruments."""

    def __init__(self, cooler: GasCooler) -> None:
        self.cooler = cooler
        self.outlets: list[float] = []  # the true ones
        self.powers: list[float] = []
        self.settings: list[Fans] = []
        self.samples: list[Sample] = []
        rng, rows = cooler.rng("instruments"), cooler.time.size

        def error(bias: float, noise: float) -> Array:
            return bias * rng.uniform(-1, 1) + noise * rng.normal(size=rows)

        # As the logbook's instruments.
        self._read = {
            name: true * (1 + error(0.006, 0.004)) if "flow" in name else true + error(0.08, 0.03)
            for name, true in cooler.inputs().items()
        }
        self._outlet_error, self._speed_gain = error(0.08, 0.03), 1 + error(0.0, 0.002)

    def step(self, fans: Fans) -> Sample:
        """The readings at the end of one more row with this setting."""
        cooler, row = self.cooler, len(self.outlets)
        outlet = cooler.steady_outlet(row, fans)
        if row:
            outlet += (self.outlets[-1] - outlet) * math.exp(-SPACING / cooler.lag)
        values = {name: float(read[row]) for name, read in self._read.items()}
        values["hot_out"] = outlet + float(self._outlet_error[row])
        if cooler.staged:
            values["fans_running"] = fans.running
        else:
            values["fan_speed"] = fans.speed * float(self._speed_gain[row])
        self.outlets.append(outlet)
        self.powers.append(cooler.power(row, fans))
        self.settings.append(fans)
        self.samples.append(Sample(float(cooler.time[row]), values))
        return self.samples[-1]

    def write_csv(self, stream: TextIO) -> None:
        units = _UNITS | ({"fans_running": ""} if self.cooler.staged else {"fan_speed": "%"})
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(["time", *units])
        for sample in self.samples:
            cells = ((sample.values[n] - UNITS[u][1]) / UNITS[u][0] for n, u in units.items())
            writer.writerow([iso_time(sample.time), *(f"{round(x, 2):g}" for x in cells)])
