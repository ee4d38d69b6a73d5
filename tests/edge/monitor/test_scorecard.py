import math

import numpy as np
import pytest

from foulwatch.inference.cycle import Curve
from foulwatch.monitor.forecast import Outlook
from foulwatch.monitor.scorecard import Note, Scorecard

LIFE, SPREAD = 100.0, 0.1
CURVE = Curve(np.linspace(2, 102, 21), np.linspace(0.02, 1.02, 21))


def forecast_cycles(factors):
    """In each cycle the network's time left is off by its factor. Returns the card, and in each
    cycle whether the corrected interval held at mid-cycle."""
    card, held = Scorecard(), []
    for number, factor in enumerate(factors, 1):
        start_h = 110.0 * number
        card.turn_to(number, is_young=False)
        for age in range(1, 100):
            fresh = Outlook("lstm", factor * (LIFE - age), (SPREAD, SPREAD))
            told, (low, high) = fresh.corrected(*card.correction()), fresh.bounds()
            card.note(Note(number, start_h + age, told.hours, low, fresh.hours, high), start_h)
            if age == 50:
                held.append(told.bounds()[0] < 50 < told.bounds()[1])
        assert len(card.notes) <= 12
        card.score(number, start_h, CURVE, corrects=True)
    return card, held


def test_a_steady_lean_is_taken_out():
    card, held = forecast_cycles([1.15] * 8)
    assert not held[0] and held[-1]
    assert card.scores[0].error_h == pytest.approx(7.5, abs=0.6)
    assert abs(card.errors_h[-1]) < 2 and len(card.errors_h) == 3


def test_misses_to_both_sides_widen_the_interval_and_leave_the_date():
    lean, scale = forecast_cycles([1.2, 1 / 1.2] * 4)[0].correction()
    assert lean == 0 and scale > 1.8


def test_an_interval_that_is_too_wide_narrows():
    assert forecast_cycles([1.01, 0.99] * 4)[0].correction() == (0, pytest.approx(0.5, abs=0.1))


def test_a_calibrated_forecast_stays_calibrated():
    factors = np.exp(np.random.default_rng(1).normal(0, SPREAD / 1.28, 300))
    card, held = forecast_cycles(factors.tolist())
    assert np.mean(held) == pytest.approx(0.8, abs=0.06) and len(card.scores) == 8


def test_one_upset_has_a_bounded_effect():
    lean, scale = forecast_cycles([1.05, 0.95, 1.05, 0.95, math.e**3])[0].correction()
    assert lean == 0 and scale < 1.3


def test_another_network_starts_uncorrected_but_the_record_stays():
    card, _ = forecast_cycles([1.15] * 4)
    errors = card.errors_h
    card.forget_corrections()
    assert card.correction() == (0, 1) and card.errors_h == errors
