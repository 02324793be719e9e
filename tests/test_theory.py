import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hetmean_fast.theory import minimax_rate, modulus, squared_hellinger

decades = st.floats(-3, 3).map(lambda exponent: 10**exponent)
mixtures = st.lists(st.tuples(decades, st.floats(0.01, 1)), min_size=1, max_size=5).map(
    np.transpose
)


def gaussian(shift, a, b):
    variance = a * a + b * b
    return -2 * np.expm1(0.5 * np.log1p(-((a - b) ** 2) / variance) - shift**2 / (4 * variance))


@given(decades, decades, decades)
def test_two_gaussians(shift, a, b):
    assert squared_hellinger(shift, a, other_sigmas=b) == pytest.approx(
        gaussian(shift, a, b), rel=1e-7
    )


def test_a_mixture_of_scales_six_decades_apart_is_nearly_the_sum_of_its_parts():
    expected = 0.3 * gaussian(2e-3, 1e-3, 1e-3) + 0.7 * gaussian(2e-3, 1e3, 1e3)
    assert squared_hellinger(2e-3, [1e-3, 1e3], [3, 7]) == pytest.approx(expected, rel=0.01)


@given(decades, mixtures, mixtures)
def test_the_symmetrization_lemma(shift, first, second):
    between = squared_hellinger(shift, *first, other_sigmas=second[0], other_weights=second[1])
    assert between >= squared_hellinger(2 * shift, *first) / 4 * (1 - 1e-7)


@pytest.mark.parametrize("t", [1e-12, 1e-4, 0.5, 1.99])
@pytest.mark.parametrize("sigma", [1e-3, 1e3])
def test_the_gaussian_modulus(t, sigma):
    assert modulus(t, [sigma]) == pytest.approx(sigma * np.sqrt(-8 * np.log1p(-t / 2)), rel=1e-7)


@given(st.floats(1e-6, 1.9), mixtures)
def test_the_modulus_inverts_the_distance(t, mixture):
    assert squared_hellinger(modulus(t, *mixture), *mixture) == pytest.approx(t, rel=1e-6)


def test_the_rate_changes_slope_at_the_fourth_root():
    rates = minimax_rate(1e8, [10, 100, 1000])
    np.testing.assert_allclose(np.diff(np.log10(rates)), [-2, -2 / 3])
    assert rates[1] == pytest.approx(1)


def test_the_ends_of_the_domains():
    assert (modulus(0, 1), modulus(2, 1), squared_hellinger(0, [1, 2])) == (0, np.inf, 0)
    with pytest.raises(ValueError, match="t must"):
        modulus(-1, [1])
    with pytest.raises(ValueError, match="between 1 and n"):
        minimax_rate(10, 11)
