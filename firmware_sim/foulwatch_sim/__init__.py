"""A simulated plant and its transmitters. It shares no physics with the monitor.

plant = random_plant(7, cycles=2)
site = parse_site(site_file(plant), ...)
for row in simulate(plant):
    monitor.feed(to_sample(row))  # to be judged against row.truth
"""

from foulwatch_sim.family import SERVICES, random_plant, sugar_heater
from foulwatch_sim.fouling import LAWS, Fouling
from foulwatch_sim.simulation import Row, Truth, simulate, to_sample
from foulwatch_sim.site_text import site_document, site_file, to_yaml
from foulwatch_sim.spec import GRADES, STEADY, Cleaning, DataSheet, Fault, Load, Plant

__all__ = [
    "GRADES", "LAWS", "SERVICES", "STEADY", "Cleaning", "DataSheet", "Fault", "Fouling", "Load",
    "Plant", "Row", "Truth", "random_plant", "simulate", "site_document", "site_file",
    "sugar_heater", "to_sample", "to_yaml",
]  # fmt: skip
