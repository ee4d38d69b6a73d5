"""Writes log.csv: fourteen months of the train in site.yaml, with a row every other day."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np

from foulwatch_sim import Fouling, Plant, exchanger, fouling
from foulwatch_sim.fluids import CELSIUS, Fluid
from foulwatch_sim.spec import Stream

START, DAYS = date(2025, 11, 1), np.arange(0, 427, 2)
# The hot inlet in °C, the limit, the law, its days to the limit, and the days of the cleanings.
TRAIN = {
    "E-101": (170, 0.65, "linear", 420, (301,)),
    "E-102": (230, 0.8, "falling_rate", 130, (119, 245, 357)),
    "E-103": (300, 0.65, "linear", 200, (175, 343)),
}


def rows():
    rng = np.random.default_rng(1)
    crude = Stream(Fluid("custom", 0, 2200, 850), CELSIUS + 60, 80)
    cold = exchanger.Inlet(1 + 0.04 * np.sin(DAYS / 9), crude.inlet + 3 * np.sin(DAYS / 58))
    for name, (hot_in, limit, law, cycle_days, cleanings) in TRAIN.items():
        product = Stream(Fluid("custom", 0, 2400, 800), CELSIUS + hot_in, 45)
        plant = Plant(product, crude, 300, 420, limit, "k_ratio", arrangement="shell_and_tube")
        deposit = np.zeros(DAYS.size)
        for cleaned in (0, *cleanings):
            curve = fouling.deposit(fouling.next_cycle(Fouling(law, 0.2, wander=0.1), rng), rng)
            since = DAYS[cleaned <= DAYS] - cleaned
            deposit[cleaned <= DAYS] = np.interp(since / cycle_days, fouling.AGES, curve)
        hot = exchanger.Inlet(cold.load, product.inlet + rng.normal(0, 1, DAYS.size))
        state = exchanger.steady_state(
            plant, hot, cold, deposit * exchanger.resistance_limit(plant)
        )
        temperatures = np.array([hot.temperature, state.hot_out, cold.temperature, state.cold_out])
        temperatures += rng.normal(-CELSIUS, 0.1, temperatures.shape)
        flows = np.outer((45, 80), cold.load) * rng.normal(1, 0.003, (2, DAYS.size))
        for day, values in zip(DAYS.tolist(), np.vstack([flows, temperatures]).T, strict=True):
            yield f"{START + timedelta(day)}T12:00Z,{name}," + ",".join(f"{x:.1f}" for x in values)
        cold = exchanger.Inlet(cold.load, state.cold_out)


if __name__ == "__main__":
    head = "time,exchanger,hot_flow,cold_flow,hot_in,hot_out,cold_in,cold_out"
    Path(__file__).with_name("log.csv").write_text("\n".join([head, *sorted(rows()), ""]))
