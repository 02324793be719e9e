"""The sign test and its mixture with the model, on data that are no normal scale mixture."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import hetmean_fast as hm
from hetmean_kernels.posterior import mixture, sign_test
from tests import posterior_twin

# Each has its median at 0.
POPULATIONS = {
    "incomes": lambda u: stats.lognorm.ppf(u, 0.9) - 1,
    "waiting times": lambda u: -np.log(2 * u),
    "proportions": lambda u: stats.beta.ppf(u, 0.7, 3) - stats.beta.median(0.7, 3),
    "two modes": lambda u: np.interp(u, [0, 0.33, 0.36, 0.5, 0.8, 1], [-6, -3, -1, 0, 1, 5]),
    "a third are zero": lambda u: np.maximum(u - 1 / 3, 0) / (1 - u) - 1 / 3,
}


def grouped(x):
    return hm.combine(x.ravel(), groups=np.arange(len(x)).repeat(x.shape[1]), pool=False)


def binomial(n):
    room = np.empty(sign_test.most_terms(n))
    size = sign_test.binomial_tails(n, sign_test.SMALLEST_PROBABILITY, room)
    assert size < room.size
    return room[:size]


@pytest.mark.parametrize("n", [1, 2, 3, 10, 33, 1000, 1001, 100_000])
def test_the_binomial_tails_are_scipys(n):
    tails = binomial(n)
    expected = stats.binom.cdf((n - 1) // 2 - np.arange(tails.size), n, 0.5)
    np.testing.assert_allclose(tails, expected, rtol=1e-9, atol=1e-295)


@given(st.integers(2, 40), st.floats(0, 1e3), st.floats(1e-6, 0.5), st.sampled_from([-1, 1]))
def test_a_quantile_leaves_its_probability_beyond_it(n, odds, probability, side):
    rng = np.random.default_rng(n)
    x, knots = np.sort(rng.standard_t(2, n)), np.sort(rng.normal(0, 3, 9))
    below = np.r_[0, np.sort(rng.random(7)), 1]
    t = mixture.quantile(
        mixture.Distribution(knots, below, x, binomial(n), odds), probability, side
    )
    cdf = (odds * np.interp(t, knots, below) + posterior_twin.sign_cdf(x, t)) / (1 + odds)
    assert (cdf if side < 0 else 1 - cdf) == pytest.approx(probability, rel=1e-6)


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize(("counts", "end"), [([9, 1, 1, 1, 9], 2), ([9, 1, 30_000, 1, 9], 0)])
def test_a_quantile_among_equal_values_is_their_value(side, counts, end):
    x = np.repeat([-2.0, -1.0, 0.0, 1.0, 2.0], counts)
    alone = mixture.Distribution(x[:0], x[:0], x, binomial(x.size), 0.0)
    assert mixture.quantile(alone, 0.025, side) == pytest.approx(end * side)


@pytest.mark.parametrize("n", [10, 100, 1000, 10_000])
@pytest.mark.parametrize("name", POPULATIONS)
def test_the_target_is_the_median_of_a_population(rng, name, n):
    x = POPULATIONS[name](rng.random((min(1000, 1_500_000 // n), n)))
    low, high = (result := grouped(x)).confidence_interval()
    assert np.mean((low <= 0) & (high >= 0)) > 0.9
    assert np.abs(result.mu).mean() < 1.2 * np.abs(np.median(x, 1)).mean()
    assert n < 1000 or result.skewed.mean() > 0.9


@pytest.mark.parametrize("n", [100, 1000, 20_000])
def test_what_is_called_skewed_is_in_effect_the_median(rng, n):
    result = grouped(x := rng.lognormal(0, 0.6, (40, n)))
    distances = np.abs(result.mu - np.median(x, 1)) / result.standard_error
    assert result.skewed.any()
    assert distances[result.skewed].max() < 0.4


@pytest.mark.parametrize("n", [1000, 5000])
def test_the_interval_of_timings_with_a_slow_tail_has_two_sides(rng, n):
    x = rng.normal(100, 0.5, (10, n)) + rng.exponential(10, (10, n)) * (rng.random((10, n)) < 0.7)
    result = grouped(x)
    low, high = result.confidence_interval()
    assert (np.minimum(result.mu - low, high - result.mu) > 0.5 * result.standard_error).all()
    for side in (-1, 1):
        assert (result.p_value(result.mu + side * result.standard_error / 100) > 0.9).all()


@pytest.mark.parametrize("n", [30, 100, 2000])
def test_zeros_that_may_be_a_majority_are_not_rejected_as_the_median(rng, n):
    x = rng.exponential(size=(100, n)) * (rng.random((100, n)) > 0.5 + 0.5 / np.sqrt(n))
    assert np.mean(grouped(x).p_value(0) < 0.05) <= 0.05


def test_two_equal_readings_of_three_prove_little():
    result = hm.combine([10.1, 10.3, 10.1])
    lengths = [np.ptp(result.confidence_interval(level)) for level in (0.68, 0.95, 0.999)]
    assert (result.mu, (np.diff(np.log(lengths)) > 0.5).all()) == (10.1, True)
    assert 0.02 < result.p_value(9.8) < 0.1  # Student's test gives 0.03


@pytest.mark.parametrize("step", [0, 0.5])
@pytest.mark.parametrize("n", [3, 5, 20])
def test_a_true_null_is_seldom_rejected_at_a_high_level(rng, n, step):
    x = rng.normal(truth := rng.random((4000, 1)), 1, (4000, n))
    x = ((x / step).round() * step if step else x) - truth
    p = grouped(x[np.ptp(x, axis=1) > 0]).p_value()
    assert p.min() > 0
    assert np.mean(p < 1e-3) < 3e-3


def test_equally_good_values_have_about_equal_weights(rng):
    weights = grouped(rng.normal(size=(200, 60))).weights().reshape(200, 60)
    np.testing.assert_allclose(weights.sum(1), 1)
    assert np.median(weights.max(1)) < 0.04


@pytest.mark.parametrize("n", [60, 3000])
def test_weights_say_which_values_move_the_estimate(rng, n):
    precise = rng.normal(0, np.where(np.arange(n) < n // 10, 1e-3, 1))
    skewed = rng.lognormal(size=n)
    near = np.abs(stats.rankdata(skewed) - n / 2) < n / 5
    for x, deciding in ((precise, np.arange(n) < n // 10), (skewed, near)):
        result = hm.combine(x)
        step = 0.2 * result.standard_error
        assert (hm.average(x + step * deciding) - result.mu) / step > 0.7
        assert result.weights()[deciding].sum() > 0.6
