import pytest

from foulwatch_sim import STEADY, simulate, sugar_heater
from tests.support.gateway import Rig


@pytest.fixture
def rig(tmp_path):
    """One heater in steady running, early in a long cycle."""
    plant = sugar_heater(load=STEADY, sample=0.1, cycle_h=1e4)
    with Rig(tmp_path, plant) as rig:
        rig.devices.follow(row.readings for row in simulate(plant))
        yield rig
