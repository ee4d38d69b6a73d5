"""A simulated plant and its transmitters. It shares no physics with the monitor.

`random_plant` or `sugar_heater` gives a Plant, `simulate` its rows and `site_file` its site file.
To go live, put the rows into `Devices(plain_map(plant))`, and that into a TcpServer or a
SerialServer, whose `device` the site file takes. `untidy_plant` gives a whole log with its truth.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from foulwatch_sim.devices import Devices
    from foulwatch_sim.family import SERVICES, random_plant, repeating_plant, sugar_heater
    from foulwatch_sim.fouling import LAWS, UNSEEN_LAWS, Fouling
    from foulwatch_sim.plant_log import PlantLog
    from foulwatch_sim.playback import play, samples_of
    from foulwatch_sim.registers import Register, mixed_map, plain_map, rewired, swapped
    from foulwatch_sim.servers import SerialServer, TcpServer
    from foulwatch_sim.simulation import Row, Truth, simulate, to_sample
    from foulwatch_sim.site_text import site_document, site_file, to_yaml
    from foulwatch_sim.spec import GRADES, STEADY, Cleaning, DataSheet, Fault, Load, Plant
    from foulwatch_sim.untidy import untidy_plant

__all__ = [
    "GRADES", "LAWS", "SERVICES", "STEADY", "UNSEEN_LAWS", "Cleaning", "DataSheet", "Devices",
    "Fault", "Fouling", "Load", "Plant", "PlantLog", "Register", "Row", "SerialServer", "TcpServer",
    "Truth", "mixed_map", "plain_map", "play", "random_plant", "repeating_plant", "rewired",
    "samples_of", "simulate", "site_document", "site_file", "sugar_heater", "swapped", "to_sample",
    "to_yaml", "untidy_plant",
]  # fmt: skip
_MODULES = (
    "spec", "fouling", "family", "registers", "devices", "simulation", "site_text", "servers",
    "playback", "plant_log", "untidy",
)  # fmt: skip

if not TYPE_CHECKING:

    def __getattr__(name):
        """Each name is imported when first used, as `foulwatch --help` imports this package."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        modules = (import_module(f"{__name__}.{module}") for module in _MODULES)
        return next(getattr(module, name) for module in modules if hasattr(module, name))
