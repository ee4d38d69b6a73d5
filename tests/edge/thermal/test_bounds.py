"""The bounds hold the true K_f and R_f, and are not much wider than they must be."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from foulwatch.records import BALANCE_SIGNALS
from foulwatch.site.signal import Accuracy
from foulwatch.thermal.balance import HeatBalance, Solution
from foulwatch.thermal.baseline import CleanLaw
from foulwatch.thermal.bounds import bounds
from foulwatch_sim import random_plant, sugar_heater
from foulwatch_sim.exchanger import Inlet, resistance_limit, steady_state
from tests.support.trials import site_of, watch

# Mostly on the band's edges, where the worst cases lie.
errors = st.lists(st.sampled_from([-1.0, 1.0]) | st.floats(-1, 1), min_size=6, max_size=6)
loads = st.floats(0.4, 1.4)


@cache
def plant_and_exchanger(seed):
    plant = random_plant(seed, warming_gain=0.0)
    return plant, site_of(plant).exchangers[plant.name]


def operate(plant, hot_load, cold_load, r_f):
    """The true signals and K_f, by the simulator's physics."""
    inlets, signals = {}, {}
    for (side, stream), load in zip(plant.streams.items(), (hot_load, cold_load), strict=True):
        inlets[side] = Inlet(np.array([load]), np.array([stream.inlet]))
        density = float(stream.fluid.density(stream.inlet)) if stream.by_volume else 1.0
        signals |= {f"{side}_flow": load * stream.design_flow / density, f"{side}_in": stream.inlet}
    state = steady_state(plant, *inlets.values(), r_f)
    signals |= {"hot_out": float(state.hot_out[0]), "cold_out": float(state.cold_out[0])}
    return {n: x for n, x in signals.items() if n in plant.signals}, float(state.k_f[0])


def with_accuracies(exchanger, kelvins, share):
    bands = dict(zip(("hot_in", "hot_out", "cold_in", "cold_out"), kelvins, strict=True))
    signals = {
        name: signal.model_copy(
            update={"accuracy": Accuracy(bands[name]) if name in bands else Accuracy(0, share)}
        )
        for name, signal in exchanger.signals.configured().items()
    }
    return exchanger.model_copy(update={"signals": exchanger.signals.model_copy(update=signals)})


@pytest.mark.slow
@settings(max_examples=2500, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 79),
    point=st.tuples(loads, loads, st.floats(0, 1.5)),
    kelvins=st.lists(st.sampled_from([0.02, 0.1, 0.3, 1.0, 2.0]), min_size=4, max_size=4),
    share=st.sampled_from([0.002, 0.02, 0.1]),
    errors=errors,
    variant=st.sampled_from(["whole", "whole", "trust hot", "trust cold", *BALANCE_SIGNALS]),
    of_reading=st.booleans(),
)
def test_they_hold_the_truth(seed, point, kelvins, share, errors, variant, of_reading):
    plant, exchanger = plant_and_exchanger(seed)
    r_f = point[2] * resistance_limit(plant)
    true, k_f = operate(plant, *point[:2], r_f)
    exchanger, readings = with_accuracies(exchanger, kelvins, share), {}
    for (name, value), error in zip(true.items(), errors, strict=False):
        if "flow" not in name:
            readings[name] = value + error * getattr(exchanger.signals, name).accuracy.absolute
        else:
            readings[name] = (
                value / (1 + error * share) if of_reading else value * (1 + error * share)
            )
    if len(true) == 6 and variant.startswith("trust"):
        side = variant.removeprefix("trust ")
        exchanger = exchanger.model_copy(update={"trust": side})
        readings["cold_flow" if side == "hot" else "hot_flow"] *= 1.6
    elif len(true) == 6:
        readings.pop(variant, None)
    balance = HeatBalance(exchanger)
    solution = balance.solve(readings, usual=0.03 * errors[0])
    assume(isinstance(solution, Solution))
    found = bounds(balance, solution, CleanLaw(plant.k_clean, plant.hot_share, plant.flow_exponent))
    assert found.k[0] <= k_f <= found.k[1]
    assert found.r_f[0] <= r_f <= found.r_f[1]


@pytest.mark.parametrize("arrangement", ["counterflow", "parallel", "shell_and_tube", "crossflow"])
def test_they_are_the_range_over_the_bands(arrangement):
    plant = sugar_heater(arrangement=arrangement, area=40)
    exchanger = site_of(plant, trust="hot").exchangers[plant.name]
    balance = HeatBalance(with_accuracies(exchanger, [0.3] * 4, 0.02))
    readings, _ = operate(plant, 1, 1, 1e-4)
    del readings["cold_flow"]
    ks = []
    for shares in itertools.product((-1, 0, 1), repeat=len(readings)):
        moved = zip(readings.items(), shares, strict=True)
        ks.append(balance.solve({n: x + s * balance.band(n, x) for (n, x), s in moved}).k)
    low, high = bounds(balance, balance.solve(readings), None).k
    assert 0.99 * min(ks) < low <= min(ks)
    assert max(ks) <= high < 1.01 * max(ks)


def test_sides_that_contradict_each_other_widen_them():
    plant = sugar_heater()
    balance = HeatBalance(site_of(plant).exchangers[plant.name])
    readings, k_f = operate(plant, 1, 1, 1e-4)
    for meter in ("hot_flow", "cold_flow"):
        solution = balance.solve(readings | {meter: 1.3 * readings[meter]})
        low, high = bounds(balance, solution, None).k
        assert low < k_f < 1.3 * k_f < high


def test_a_cross_within_the_bands_leaves_no_upper_bound():
    plant = sugar_heater()
    balance = HeatBalance(with_accuracies(site_of(plant).exchangers[plant.name], [0.3] * 4, 0.02))
    readings, _ = operate(plant, 1, 1, 0.0)
    solution = balance.solve(readings | {"hot_out": readings["cold_in"] + 0.55})
    assert bounds(balance, solution, None).k[1] == float("inf")


def test_results_carry_them():
    plant = sugar_heater(cycles=1, sample=7200.0)
    plant = replace(plant, grade=replace(plant.grade, noise=(0, 0)))
    good = [(result, truth) for result, truth in watch(plant) if result.quality == "good"]
    assert len(good) > 100
    for result, truth in good:
        assert (
            result.k_f_low
            < min(result.k_f, truth.k_f)
            <= max(result.k_f, truth.k_f)
            < result.k_f_high
        )
        assert result.r_f_low < truth.r_f < result.r_f_high
