"""Values with reported errors."""

import numpy as np
import pytest
from astropy import units as u
from scipy.stats import chi2

import hetmean_fast as hm


def error(estimates):
    return np.abs(estimates).mean()


def bars_of(rng, shape):
    return np.exp(0.8 * rng.normal(size=shape))


@pytest.mark.parametrize(("count", "n"), [(1000, 5), (300, 50), (25, 5000)])
def test_honest_bars_give_nearly_the_weighted_mean(rng, count, n):
    x = rng.normal(0, bars := bars_of(rng, (count, n)))
    weighted = np.average(x, 1, bars**-2)
    assert error(hm.average(x, 1, errors=bars) - weighted) < 0.35 * error(weighted)
    low, high = hm.combine(x[0], errors=bars[0]).confidence_interval()
    assert 0.9 < (high - low) / (2 * 1.96 * (bars[0] ** -2).sum() ** -0.5) < 2.5


@pytest.mark.parametrize("size", [1e-6, 1, 1e4])
@pytest.mark.parametrize("degrees", [1, 3, 100])
def test_bars_that_say_nothing_cost_little(rng, size, degrees):
    x = rng.standard_t(degrees, (400, 30))
    assert error(hm.average(x, 1, errors=size * bars_of(rng, x.shape))) < 1.15 * error(
        hm.average(x, 1)
    )


@pytest.mark.parametrize("tiny", [1e-2, 1e-6, 1e-200])
@pytest.mark.parametrize("n", [4, 10, 100])
def test_one_wrong_value_with_a_tiny_bar_does_not_capture(rng, n, tiny):
    x, bars = rng.normal(size=(100, n)), np.ones(n)
    x[:, 0], bars[0] = 20, tiny
    assert error(hm.average(x, 1, errors=bars)) < 1.6 * error(x[:, 1:].mean(1))
    assert hm.combine(x[0], errors=bars).discounted()[0]


def test_one_right_value_with_a_tiny_bar_is_believed(rng):
    bars = np.append(1e-3, np.ones(7))
    assert np.median(np.abs(hm.average(rng.normal(0, bars, (200, 8)), 1, errors=bars))) < 2e-3


@pytest.mark.parametrize("truth", [lambda e: e, lambda e: 2.5 * e, lambda e: np.hypot(e, 2)])
@pytest.mark.parametrize("pool", [False, True])
def test_intervals_cover(rng, truth, pool):
    x = rng.normal(0, truth(bars := bars_of(rng, 4800)))
    low, high = hm.combine(
        x, errors=bars, groups=np.arange(4800) // 8, pool=pool
    ).confidence_interval()
    assert np.mean((low < 0) & (high > 0)) > 0.9


@pytest.mark.parametrize("truth", [lambda e: 3 * e, lambda e: np.hypot(e, 2), np.ones_like])
def test_a_pool_learns_how_far_the_bars_can_be_trusted(rng, truth):
    x = rng.normal(0, sigmas := truth(bars := bars_of(rng, (2000, 4))))
    assert error(hm.average(x, 1, errors=bars, pool=True)) < 1.03 * error(
        np.average(x, 1, sigmas**-2)
    )


def test_a_source_whose_bars_are_too_small_is_found_out(rng):
    bars, factors = bars_of(rng, (400, 5)), np.array([1, 1, 1, 1, 8])
    groups, sources = np.indices(bars.shape).reshape(2, -1)
    result = hm.combine(
        rng.normal(0, bars * factors).ravel(), errors=bars.ravel(), groups=groups, sources=sources
    )
    np.testing.assert_allclose(result.source_sigmas, factors, rtol=0.25)


def test_one_value_and_two():
    one = hm.combine([5.0], errors=[0.2])
    assert (one.mu, one.precisions()[0]) == (5, pytest.approx(25))
    assert one.confidence_interval(0.6826895) == pytest.approx((4.8, 5.2))
    for other in (5.0, 5.1, 9.0):
        low, high = hm.combine([5.0, other], errors=[0.2, 0.3]).confidence_interval()
        assert -50 < low < 4.9 < 5.1 < high < 60


def test_zero_missing_and_infinite_bars():
    x, bars = [1.0, 1.3, 0.8, 1.1, 50.0], [0.1, 0.2, 0.3, 0.2, np.inf]
    expected = hm.combine(x[:4], errors=bars[:4])
    for unreported in (0, np.nan, None):
        result = hm.combine(x, errors=[*bars[:3], unreported, np.inf])
        assert (result.mu, result.n, result.agreement.dof) == (expected.mu, 4, 2)
    assert hm.average(x, errors=np.ma.array(bars, mask=[0, 0, 0, 1, 0])) == expected.mu
    assert hm.average(x, errors=0) == hm.average(x)


def test_the_agreement_is_the_textbook_one():
    x, bars = np.array([10.0, 11.0, 9.5, 14.0]), np.array([0.5, 1.0, 0.5, 0.4])
    check, mean = hm.combine(x, errors=bars).agreement, np.average(x, weights=bars**-2)
    total = (((x - mean) / bars) ** 2).sum()
    assert check == pytest.approx(
        (mean, (bars**-2).sum() ** -0.5, total, 3, np.sqrt(total / 3), chi2.sf(total, 3))
    )
    assert hm.combine(x).agreement is None


def test_shift_scale_sign_and_order(rng):
    x = rng.normal(0, 2 * (bars := bars_of(rng, 9)))
    mu, order = hm.average(x, errors=bars), rng.permutation(9)
    for scale, shift in [(-1, 0), (1e-200, 0), (3e200, 0), (7, 1000)]:
        moved = hm.average((scale * x + shift)[order], errors=abs(scale) * bars[order])
        assert (moved - shift) / scale == pytest.approx(mu, abs=1e-4)


@pytest.mark.parametrize("call", [hm.average, hm.combine])
@pytest.mark.parametrize(
    ("unit", "errors", "cause"),
    [
        (1, [1, -2, 1], "negative, but one is -2 at position 1"),
        (1, [1, 2], r"shape \(2,\), but the values have \(3,\)"),
        (1, np.ones((2, 3)), "shape"),
        (1, 1 * u.m, "values have no unit"),
        (u.m, 1, "need a unit"),
        (u.m, 1 * u.s, "cannot be converted"),
    ],
)
def test_bad_errors_are_named(call, unit, errors, cause):
    with pytest.raises(ValueError, match=cause):
        call(np.array([1.0, 2.0, 4.0]) * unit, errors=errors)
