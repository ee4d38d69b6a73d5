"""Effectiveness and mean temperature difference against ht."""

import math

import ht
import pytest
from hypothesis import given
from hypothesis import strategies as st

from foulwatch.thermal.exchange import effectiveness, lmtd, mean_difference_of

IN_HT = {
    "counterflow": "counterflow",
    "parallel": "parallel",
    "shell_and_tube": "S&T",
    "crossflow": "crossflow",
}
each_arrangement = pytest.mark.parametrize("arrangement", IN_HT)


@given(st.floats(0.01, 500), st.floats(0.01, 500))
def test_lmtd_lies_between_the_geometric_and_the_arithmetic_mean(one, other):
    assert math.sqrt(one * other) - 1e-7 <= lmtd(one, other) <= (one + other) / 2 + 1e-7


@pytest.mark.parametrize("gap", [0, 1e-14, 1e-9, 1e-5])
def test_equal_ends_give_that_difference(gap):
    assert lmtd(20, 20 + gap) == pytest.approx(20, abs=1e-5)


@pytest.mark.parametrize("ends", [(5, 0), (5, -1), (-5, -1), (math.nan, 1), (1, math.nan)])
def test_a_cross_has_no_lmtd(ends):
    assert lmtd(*ends) is None


@each_arrangement
@pytest.mark.parametrize("ratio", [0.01, 0.3, 0.8, 0.999, 1])
def test_effectiveness_and_its_inverse_agree_with_ht(arrangement, ratio):
    for ntu in (0.02, 0.5, 1, 3, 7):
        share = ht.effectiveness_from_NTU(ntu, ratio, IN_HT[arrangement])
        assert effectiveness(arrangement, ntu, ratio) == pytest.approx(share, rel=1e-6)
        larger, smaller = 80 * share, 80 * share * ratio
        for fall, rise in ((larger, smaller), (smaller, larger)):
            mean = mean_difference_of(arrangement)(380, 380 - fall, 300, 300 + rise)
            assert mean == pytest.approx(larger / ntu, rel=1e-4)


def test_shell_and_tube_is_the_textbook_s_f_times_lmtd():
    temperatures = 130, 110, 15, 85
    expected = ht.F_LMTD_Fakheri(*temperatures, shells=1) * ht.LMTD(*temperatures)
    assert mean_difference_of("shell_and_tube")(*temperatures) == pytest.approx(expected)


@each_arrangement
def test_with_a_phase_change_the_arrangement_does_not_matter(arrangement):
    assert mean_difference_of(arrangement)(400, 400, 300, 360) == pytest.approx(60 / math.log(2.5))
    assert effectiveness(arrangement, 2, 0) == pytest.approx(1 - math.exp(-2))


@pytest.mark.parametrize(
    ("arrangement", "hot_out", "cold_out"),
    [("counterflow", 330, 401), ("counterflow", 299, 350), ("parallel", 349, 351),
     ("shell_and_tube", 340, 360), ("crossflow", 301, 399)],
)  # fmt: skip
def test_outlets_that_no_area_could_give_have_no_mean(arrangement, hot_out, cold_out):
    assert mean_difference_of(arrangement)(400, hot_out, 300, cold_out) is None


@each_arrangement
@given(st.floats(0.001, 99.999), st.floats(0.001, 99.999))
def test_no_arrangement_beats_counterflow(arrangement, fall, rise):
    mean = mean_difference_of(arrangement)(400, 400 - fall, 300, 300 + rise)
    assert mean is None or 0 < mean <= lmtd(100 - rise, 100 - fall) * (1 + 1e-6)


@pytest.mark.parametrize("shells", [2, 3, 6])
@pytest.mark.parametrize("ratio", [0.05, 0.6, 0.999, 1])
def test_shells_in_series_agree_with_ht(shells, ratio):
    for ntu in (0.05, 1, 4, 9):
        share = ht.effectiveness_from_NTU(ntu, min(ratio, 1 - 1e-6), "S&T", n_shell_tube=shells)
        assert effectiveness("shell_and_tube", ntu, ratio, shells) == pytest.approx(share, rel=1e-5)
        for fall, rise in (share, share * ratio), (share * ratio, share):
            ends = 400, 400 - 100 * fall, 300, 300 + 100 * rise
            expected = ht.F_LMTD_Fakheri(*ends, shells=shells) * ht.LMTD(*ends)
            found = mean_difference_of("shell_and_tube", shells)(*ends)
            assert found == pytest.approx(expected, rel=1e-5)


def test_two_shells_allow_a_cross_that_one_does_not():
    assert mean_difference_of("shell_and_tube")(400, 335, 300, 365) is None
    assert mean_difference_of("shell_and_tube", 2)(400, 335, 300, 365) > 0
    assert mean_difference_of("shell_and_tube", 2)(400, 320, 300, 380) is None
