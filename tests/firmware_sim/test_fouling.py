import numpy as np
import pytest

from foulwatch_sim import repeating_plant, simulate
from foulwatch_sim.fouling import (
    AGES,
    LAWS,
    UNSEEN_LAWS,
    Fouling,
    age_at,
    deposit,
    deposit_under_load,
    random_fouling,
)


def curve(*args, **fields):
    return deposit(Fouling(*args, **fields), np.random.default_rng(1))


def at(values, age):
    return np.interp(age, AGES, values)


@pytest.mark.parametrize("law", [law for law in LAWS if law != "levelling"])
def test_a_law_reaches_the_limit_in_about_a_cycle(law):
    assert 0.7 < age_at(curve(law), 1) < 1.5


def test_levelling_never_reaches_the_limit():
    assert age_at(curve("levelling"), 0.85) is None


def test_laws_bend_as_their_names_say():
    assert at(curve("linear"), 0.5) == pytest.approx(0.5)
    assert at(curve("accelerating"), 0.5) < 0.35
    assert at(curve("falling_rate"), 0.5) > 0.6
    assert at(curve("falling_rate"), 4) > 2 > 1.3 > at(curve("asymptotic"), 4)
    assert AGES[np.diff(curve("sigmoid")).argmax()] == pytest.approx(0.5, abs=0.15)
    assert np.median(np.diff(curve("stepped"))) < 0.2 * AGES[1]


def test_induction_jump_and_dip():
    assert at(curve(induction=0.3), [0.29, 0.65]) == pytest.approx([0, 0.5], abs=1e-3)
    assert at(curve(jump=0.25), 0.1) > 0.3
    assert curve(dip=0.1, induction=0.2).min() == pytest.approx(-0.1, abs=1e-3)


@pytest.mark.parametrize("fields", [{"law": "sawtooth"}, {"sheddings": 4}])
def test_shedding_takes_well_under_half(fields):
    values = curve(**fields)
    losses = -np.diff(values)[1:] / values[1:-1]
    assert (losses > 0.01).sum() > 5
    assert losses.max() <= 0.25


def test_load_acts_as_in_kern_and_seaton():
    usual, removal = 1.2 * -np.expm1(-2 * AGES), 2
    heat, shear = np.full_like(AGES, 1.5), np.full_like(AGES, 2.0)
    expected = 1.2 * 1.5 / 2 * -np.expm1(-4 * AGES)
    assert deposit_under_load(usual, removal, heat, shear) == pytest.approx(expected, abs=0.01)


def test_laws_can_be_held_out():
    rng = np.random.default_rng(0)
    drawn = [random_fouling(rng, ("sigmoid", "stepped")) for _ in range(30)]
    assert {fouling.law for fouling in drawn} == {"sigmoid", "stepped"}
    curves = [deposit(fouling, rng) for fouling in drawn]
    assert all(np.isfinite(curve).all() and curve[0] == 0 for curve in curves)


@pytest.mark.parametrize("law", UNSEEN_LAWS)
def test_an_unseen_law_rises_to_the_limit_in_one_cycle(law):
    curve = deposit(Fouling(law), np.random.default_rng(0))
    assert law not in LAWS and (np.diff(curve) > 0).all()
    assert age_at(curve, 1.0) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("scatter", [0.04, 0.2])
def test_a_repeating_plants_lives_scatter_as_asked(scatter):
    spreads = []
    for seed in range(8):
        rows = simulate(repeating_plant(seed, scatter, rows_per_cycle=20, laws=["linear"]))
        truths = (row.truth for row in rows if row.truth.time_to_limit_h)
        lives = {truth.cycle: truth.operating_h + truth.time_to_limit_h for truth in truths}
        spreads.append(np.log(list(lives.values())).std(ddof=1))
    assert np.mean(spreads) == pytest.approx(scatter, rel=0.3)
