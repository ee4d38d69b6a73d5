import math
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from foulwatch.errors import InputError
from foulwatch.monitor.costs import cheapest_wait
from foulwatch_sim import STEADY, Fouling, simulate, sugar_heater
from tests.support.trials import cheapest_trial, site_of, watch


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(age=st.floats(20, 400), bend=st.floats(-0.01, 0.004), fixed=st.floats(100, 1e5))
def test_the_search_matches_brute_force(age, bend, fixed):
    def rate(hours):
        return 0.5 * (math.expm1(bend * hours) / bend if abs(bend) > 1e-9 else hours)

    hours = np.arange(0, age + 1500, 0.25)
    spent = fixed + 0.25 * np.cumsum([rate(h + 0.125) for h in hours])
    now = int(age / 0.25)
    best = now + (spent / (hours + 0.25 + 8))[now:].argmin()
    age = hours[now] + 0.25
    wait = cheapest_wait(age, spent[now], 8, lambda ahead: rate(age + ahead), hours[-1] - age)
    if best < len(hours) - 40:
        assert age + wait == pytest.approx(hours[best] + 0.25, rel=0.005, abs=0.3)
    elif best == len(hours) - 1:
        assert wait is None


@pytest.mark.parametrize("law", ["linear", "falling_rate", "accelerating"])
def test_cleaning_when_told_is_cheapest(law):
    options = {"fouling": Fouling(law), "load": STEADY, "rows_per_cycle": 150, "grade": "good"}
    time, cost, _ = cheapest_trial(5000, **options)
    assert time == pytest.approx(1, abs=0.08) and cost < 1.005


def test_lost_heat_is_the_shortfall_from_a_clean_exchanger():
    plant = sugar_heater(load=STEADY, sample=3600.0, cycles=2)
    plant = replace(plant, grade=replace(plant.grade, accuracy=(0.02, 0.001)))
    clean = next(simulate(plant)).truth.duty
    pairs = list(islice(watch(plant, cost={"energy_price": "40 EUR/MWh"}), 420))
    result, truth = pairs[250]
    assert result.duty_lost == pytest.approx(clean - truth.duty, rel=0.1)
    lost_mwh = sum(clean - truth.duty for _, truth in pairs[:251]) / 1e6
    assert result.money_lost == pytest.approx(40 * lost_mwh, rel=0.1)
    assert result.time_to_cheapest_h is None
    assert pairs[-1][0].cycle == 2 and pairs[-1][0].money_lost < result.money_lost / 2
    assert all(result.duty_lost is None for result, _ in pairs if result.quality == "bad")


@pytest.mark.parametrize("price", ["36 EUR/MWh", "€0.036/kWh", "0,036 /kWh", "10 eur / GJ"])
def test_ways_to_write_a_price(price):
    cost = site_of(sugar_heater(), cost={"energy_price": price}).exchangers["phe2"].cost
    assert cost.energy_price.amount == pytest.approx(1e-8)


@pytest.mark.parametrize(
    ("cost", "message"),
    [
        ({"energy_price": 35}, "names no unit of energy"),
        ({"energy_price": "35 EUR/h"}, "no unit of energy"),
        ({"energy_price": "0 /kWh"}, "above zero"),
        ({"energy_price": "35 EUR/MWh", "cleaning": "900 USD"}, "one currency"),
        ({"energy_price": "35 EUR/MWh", "cleaning": "-5"}, "zero or more"),
        ({"energy_price": "35 EUR/MWh", "cleaning": "a lot"}, "no sum of money"),
    ],
)
def test_impossible_costs_are_refused(cost, message):
    with pytest.raises(InputError, match=message):
        site_of(sugar_heater(), cost=cost)
