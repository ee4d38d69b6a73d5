"""Whatever a script, a spreadsheet or a subscriber could name in 09b0356 is still there."""

import json

import pytest

from foulwatch.site import load_site
from tests.released import interface
from tests.released.states import FIXTURES

RELEASED = json.loads((FIXTURES / "interface.json").read_text())


def gone(now, then):
    lost = {name: sorted(set(items) - set(now.get(name, ()))) for name, items in then.items()}
    return {name: items for name, items in lost.items() if items or name not in now}


def test_every_command_and_flag():
    assert gone(interface.commands(), RELEASED["commands"]) == {}


def test_every_column_and_json_field(tmp_path):
    assert gone(interface.outputs(tmp_path), RELEASED["outputs"]) == {}


def test_every_topic_field_and_metric(tmp_path):
    assert gone(interface.topics(tmp_path), RELEASED["topics"]) == {}


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("sites/*.yaml")), ids=lambda path: path.stem)
def test_a_site_file_still_loads(path):
    assert all(exchanger.area > 0 for exchanger in load_site(path).exchangers.values())


def test_a_site_file_still_means_the_same():
    site = load_site(FIXTURES / "sites" / "every-key.yaml")
    plate, condenser, heater = site.exchangers.values()
    assert (site.poll, site.interval, site.store.keep) == (2, 30, 14 * 86400)
    assert (plate.area, plate.clean.k, plate.limit.r_f) == pytest.approx((92.5, 2480, 1.9e-4))
    assert (plate.last_cleaned, plate.lead_time) == (1_767_240_000, 2 * 86400)
    assert (condenser.area, condenser.limit.k_ratio) == pytest.approx((111.484, 0.7), rel=1e-5)
    assert (heater.trust, heater.f_factor) == ("hot", 0.9)
