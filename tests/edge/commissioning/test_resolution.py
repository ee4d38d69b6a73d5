from types import SimpleNamespace

import pytest

from foulwatch.commissioning.checks.resolution import check_resolution
from foulwatch.site import parse_site
from foulwatch.thermal.balance import HeatBalance
from foulwatch_sim import simulate, site_document, sugar_heater, to_yaml


def finding(trust="both", **accuracies):
    plant = sugar_heater()
    document = site_document(plant)
    entry = document["exchangers"][plant.name]
    entry["trust"] = trust
    for name, accuracy in accuracies.items():
        entry["signals"][name]["accuracy"] = accuracy
    exchanger = parse_site(to_yaml(document)).exchangers[plant.name]
    balance = HeatBalance(exchanger)
    solution = balance.solve(next(simulate(plant)).readings)
    seen = SimpleNamespace(
        name="hx", exchanger=exchanger, balance=balance, solution=solution, k_0=None
    )
    (found,) = check_resolution(seen)
    return found


def test_good_instruments_pass():
    assert finding().status == "pass"


@pytest.mark.parametrize(
    ("trust", "signal", "accuracy"),
    [("both", "hot_out", "0.9 K"), ("cold", "cold_out", "0.8 K"), ("hot", "hot_flow", "30 %")],
)
def test_the_weakest_instrument_is_named(trust, signal, accuracy):
    found = finding(trust, **{signal: accuracy})
    assert found.status == "warn" and found.fix.startswith(f"improve {signal} first")
