"""method="global", against a brute-force profile in plain NumPy."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hetmean_fast as hm
from hetmean_fast._mle.global_search import Goal, Interval, interval_bound
from hetmean_fast._mle.solver import Limits, Mixture, prepare
from tests import twins
from tests.helpers import assert_certified, draw, draws

quietly = pytest.mark.filterwarnings("ignore::hetmean_fast.HetmeanWarning")
CLUMPED = np.r_[draw("equal", 20), 20 + 0.01 * draw("equal", 8, 1)]


def at_and_between(x, steps=3):
    return np.interp(
        np.linspace(0, x.size - 1, steps * (x.size - 1) + 1), range(x.size), np.sort(x)
    )


def assert_bounds_the_profile(x, fit):
    mus = np.r_[at_and_between(x), fit.mu + fit.sigmas[0] * np.linspace(-1, 1, 9)]
    assert twins.profile(x, mus, fit.sigma_min, fit.sigma_max).max() <= fit.loglik + fit.gap
    own = twins.log_density(x - fit.mu, fit.sigmas, fit.weights).sum()
    assert fit.loglik == pytest.approx(own, abs=1e-4, rel=1e-12)


@quietly
@pytest.mark.parametrize("method", ["auto", "paper"])
def test_it_finds_the_maximum_where_another_method_is_beaten(method):
    beaten = 0
    for seed, name in enumerate(hm.scenarios.NAMES * 3):
        x = draw(name, 15, seed)
        floor = 0.02 * np.median(np.abs(x))
        fit = hm.fit(x, method="global", sigma_min=floor)
        if fit.loglik > hm.fit(x, method=method, sigma_min=floor).loglik + 0.1:
            beaten += 1
            assert_bounds_the_profile(x, fit)
            assert_certified(x, fit)
    assert beaten >= 3


@quietly
@pytest.mark.parametrize(
    "options", [{}, {"sigma_max": 20}, {"sigma_min": 3, "sigma_max": 3}, {"sigma_max": 5e-3}]
)
def test_it_keeps_the_defaults_range_and_is_no_worse(options):
    x = draw("signals-sqrt", 40)
    local, fit = hm.fit(x, **options), hm.fit(x, method="global", **options)
    assert (fit.sigma_min, fit.sigma_max, fit.method) == (
        local.sigma_min,
        local.sigma_max,
        "global",
    )
    assert fit.history.mu[[0, -1]].tolist() == [local.mu, fit.mu]
    assert (np.diff(fit.history.loglik) > 0).all()
    assert fit.converged
    assert fit.gap <= 0.01
    assert_bounds_the_profile(x, fit)


@settings(max_examples=60)
@given(
    st.lists(st.floats(-30, 30).map(lambda v: round(v, 2)), min_size=1, max_size=25),
    st.tuples(st.floats(-10, 10), st.floats(0, 1), st.sampled_from([0.0, 0.3])),
    st.tuples(st.floats(0.01, 3), st.sampled_from([3.0, 10.0, math.inf]), st.integers(1, 9)),
)
def test_the_bound_of_an_interval_is_never_below_the_profile_inside_it(values, where, options):
    x, (low, root, width), (floor, ceiling, rounds) = np.sort(values), where, options
    interval = Interval(low, high := low + 20 * root**3, width, Mixture(np.ones(1), np.ones(1)))
    limits, goal = Limits(floor, ceiling, 0.01, rounds, False), Goal(-math.inf, 0.0, True)
    bound, _ = interval_bound(prepare(x), interval, limits, goal)
    mus = np.r_[np.linspace(low, high, 9), x[(low < x) & (x < high)]]
    assert twins.profile(x, mus, floor, ceiling, 100).max() <= bound < math.inf


@pytest.mark.parametrize("max_iter", [1, 3, 8])
def test_a_search_that_is_cut_short_says_so_and_its_gap_is_true(max_iter):
    with pytest.warns(hm.HetmeanWarning) as caught:
        fit = hm.fit(CLUMPED, method="global", sigma_min=0.05, max_iter=max_iter)
    assert caught[0].category is hm.ConvergenceWarning
    assert "before it proved the maximum global" in str(caught[0].message)
    assert not fit.converged
    assert 0.01 < fit.gap < math.inf
    assert_bounds_the_profile(CLUMPED, fit)


@pytest.mark.parametrize("tol", [1e-6, 1.0])
def test_the_gap_meets_the_tolerance(tol):
    fit = hm.fit(x := draw("three-point", 700), method="global", tol=tol)
    nearby = fit.mu + fit.sigmas[0] * np.linspace(-0.01, 0.01, 5)
    best = max(hm.npmle(x, mu, sigma_min=fit.sigma_min, tol=1e-7).loglik for mu in nearby)
    assert best - fit.loglik <= fit.gap <= tol


@pytest.mark.filterwarnings("ignore::hetmean_fast.SkewWarning")
def test_a_far_clump_is_returned_and_named():
    with pytest.warns(hm.HetmeanWarning, match="far from the median, at a clump"):
        fit = hm.fit(CLUMPED, method="global", sigma_min=0.05)
    assert fit.mu == pytest.approx(CLUMPED[20:].mean(), abs=0.01)
    with pytest.warns(hm.HetmeanWarning, match="in 1 of 2 samples, first sample 1: .* clump"):
        hm.fit_many([CLUMPED[:20], CLUMPED], method="global", sigma_min=0.05)


@pytest.mark.filterwarnings("ignore::hetmean_fast.SkewWarning")
@pytest.mark.parametrize(
    ("x", "value"),
    [
        (np.r_[draw("equal", 20), [-99] * 8], -99),
        (np.repeat([-2, -1, 0, 1, 2], [3, 5, 7, 5, 4]), 0),
    ],
)
def test_a_value_that_repeats_is_returned_and_named(x, value):
    with pytest.warns(hm.RepeatedValueWarning, match=f"the value {value} repeats"):
        fit = hm.fit(x, method="global", sigma_min=0.001)
    assert (fit.mu, fit.repeated_value) == (pytest.approx(value, abs=1e-4), value)


@pytest.mark.filterwarnings("ignore:.*at a clump")
def test_chance_ties_are_not_blamed_once_sigma_min_is_the_rounding_step(rng):
    x = rng.normal(size=(40, 20)).round(2)
    assert np.isnan(hm.fit_many(x, method="global", sigma_min=0.01).repeated_value).all()


@quietly
def test_a_repeated_value_that_the_search_has_left_is_not_blamed():
    x = np.r_[draw("equal", 30), [0] * 6, 60 + 0.001 * draw("equal", 20)]
    assert hm.fit(x, sigma_min=0.01).repeated_value == 0
    fit = hm.fit(x, method="global", sigma_min=0.01)
    assert (round(fit.mu), math.isnan(fit.repeated_value)) == (60, True)


@pytest.mark.filterwarnings("ignore::hetmean_fast.SkewWarning")
def test_the_pull_of_a_value_beyond_sigma_max_is_no_clump():
    x = np.r_[draw("equal", 100), 1e4]
    assert hm.fit(x, method="global", sigma_max=8).mu == pytest.approx(x.mean())


def test_ordinary_and_rounded_samples_raise_no_warning_at_the_default_floor(rng):
    x = np.r_[draws("student-3", 50, 30), rng.normal(0.3, 2, (30, 50)).round()]
    assert hm.fit_many(x, method="global").converged.all()


@quietly
@pytest.mark.parametrize(
    "x", [[4.0], [1.0, 2.0], [3.0] * 5, [0, 0, 0, 1, 9], [1e-300, 3e-300, 4e-300, 1e307, -1e307]]
)
def test_degenerate_samples(x):
    fit = hm.fit(x, method="global")
    assert fit.converged
    assert fit.profile(at_and_between(np.array(x))).max() <= fit.loglik + fit.gap


@quietly
@pytest.mark.parametrize(("shift", "scale"), [(0, 1e-280), (0, 1e280), (1.7e9, 1e-3)])
def test_extreme_scales(shift, scale):
    expected = hm.fit(CLUMPED, method="global", sigma_min=0.05).mu
    fit = hm.fit(shift + scale * CLUMPED, method="global", sigma_min=0.05 * scale)
    assert fit.converged
    assert (fit.mu - shift) / scale == pytest.approx(expected, abs=0.002)


def test_a_large_sample_is_proved_on_summaries():
    fit = hm.fit(x := draw("signals-sqrt", 50_000), method="global")
    assert fit.gap <= 0.05
    low, high = fit.confidence_interval()
    assert fit.profile(np.linspace(low, high, 9)).max() <= fit.loglik + fit.gap
    own = twins.log_density(x - fit.mu, fit.sigmas, fit.weights).sum()
    assert fit.loglik == pytest.approx(own, abs=1e-3)


@quietly
def test_many_fits_are_those_of_fit_and_survive_a_pickle():
    samples = [CLUMPED, [np.nan], np.r_[np.nan, draw("needle", 90)], draw("cauchy", 9)]
    options = {"method": "global", "sigma_min": 0.05, "nan_policy": "omit"}
    fits = pickle.loads(pickle.dumps(hm.fit_many(samples, workers=2, **options)))
    assert np.isnan(fits[1].mu)
    for i in (0, 2, 3):
        fit = pickle.loads(pickle.dumps(hm.fit(samples[i], **options)))
        assert fits[i].to_dict() == fit.to_dict()
        low, high = fit.confidence_interval()
        assert (low, high) == tuple(end[i] for end in fits.confidence_interval())
        assert low <= fit.mu <= high
