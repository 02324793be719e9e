"""The kernels' posterior beside a slow, plain quadrature, and the estimate's properties."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hetmean_fast as hm
from hetmean_fast._average.batch import of_rows
from hetmean_fast._average.error_bars import bar_prior, barred, model
from hetmean_fast._average.posterior import prior, small
from hetmean_kernels.tabulated.posterior import BLOCK
from tests import twins
from tests.helpers import draw, draws, spoilt_samples

SIZES = [3, 4, 7, 12, 30, 100, 300, 3000, 20_000]
lists = st.lists(st.floats(allow_nan=False), min_size=1, max_size=30)


@pytest.mark.parametrize("n", [3, 5, 10, 30, 100])
@pytest.mark.parametrize("scenario", ["equal", "cauchy", "signals-sqrt"])
def test_quantiles_are_those_of_a_plain_quadrature(scenario, n):
    table, stored = small.prior(), prior.stored()
    c = np.searchsorted(table.sizes, n)
    own = slice(*(BLOCK * table.starts[c : c + 2]))
    weights, gaps = prior.mixtures(stored["logits"][own]), []
    for x in np.sort(draws(scenario, n, 3)):
        z = (x - np.median(x)) / np.sort(np.abs(x - np.median(x)))[n // 2]
        mus = 0.05 * np.sinh(np.linspace(-1, 1, 1000) * (10 if n < 10 else 6))
        floors = 0.5 * np.sort(np.abs(z - mus[:, None]))[:, table.neighbours[c] - 1]
        floors = np.maximum(floors, 0.7 * (np.abs(mus) - 3))[:, None]
        cdf = twins.posterior_cdf(
            mus, z, floors, [(prior.SIGMAS, weights, stored["log_masses"][own])]
        )
        small.small_batch(
            z, np.array([0, n]), table, 0.1, small.scratch_for(n), ends := np.empty((1, 2))
        )
        gaps += [*np.interp([ends[0, 0], hm.average(z), ends[0, 1]], mus, cdf) - [0.1, 0.5, 0.9]]
    assert np.abs(gaps).max() < 0.05  # the kernels' grid is coarse, and cuts the far tails


@pytest.mark.parametrize("n", [2, 6, 40])
def test_quantiles_with_bars_are_those_of_a_plain_quadrature(rng, n):
    bars = np.exp(0.5 * rng.normal(size=n))
    x, shape = rng.normal(0, 1.5 * bars), 0.9 * model.lognormal(model.SHAPE_SIGMAS, 1, 0.2)
    shape += 0.1 * model.even(model.SHAPE_SIGMAS, 3, 10)
    masses, ratios = np.tile(model.lognormal(model.SCALES, 1.5, 0.4) + 1e-30, (2, 1)), [0.0, 2.0]
    built = model.build(shape[None], np.zeros(2, int), np.array(ratios), masses, 0.01)
    likely, used = masses[0] > 1e-4, shape > 1e-6
    patterns = [np.sqrt((bars**2 + (r * np.median(bars)) ** 2) / (1 + r * r)) for r in ratios]
    families = [
        (np.outer(pattern * scale, model.SHAPE_SIGMAS[used]), shape[None, used], np.log(mass))
        for pattern in patterns
        for scale, mass in zip(model.SCALES[likely], masses[0, likely], strict=True)
    ]
    cdf = twins.posterior_cdf(mus := np.linspace(-15, 15, 1501), x, 0, families)
    for tail in (0.5, 0.05):
        ends = barred.ends(of_rows(x[None], bars[None]), built, tail)[0]
        np.testing.assert_allclose(np.interp(ends, mus, cdf), [tail, 1 - tail], atol=0.015)


def test_the_prior_on_bars_is_a_distribution():
    assert np.exp2(bar_prior.reported().masses).sum() == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("n", SIZES)
@pytest.mark.parametrize("scenario", ["equal", "cauchy", "six-decades"])
def test_shift_scale_sign_and_order(rng, scenario, n):
    x = draw(scenario, n)
    mu, spread = hm.average(x), np.median(np.abs(x))
    assert (hm.average(-x), hm.average(rng.permutation(x)), hm.combine(x).mu) == (-mu, mu, mu)
    for scale, shift in [(1e-200, 0), (3e200, 0), (7, 1000)]:
        moved = (hm.average(scale * x + shift) - shift) / scale
        assert moved == pytest.approx(mu, abs=1e-5 * spread)


def test_workers_and_neighbours_change_nothing():
    x = draws("student-3", 9, 3000)
    alone = [hm.average(row) for row in x[::300]]
    for workers in (1, 2, 5):
        np.testing.assert_array_equal(hm.average(x, axis=1, workers=workers)[::300], alone)


@given(lists)
def test_any_list_has_an_average_among_its_values(values):
    mu, ordered = hm.average(values), np.sort(values)
    if np.isnan(mu):
        assert np.abs(ordered[[(len(values) - 1) // 2, len(values) // 2]]).min() == np.inf
    else:
        assert ordered[0] <= mu <= ordered[-1]


@given(spoilt_samples())
def test_a_minority_of_bad_values_never_carries_the_estimate_off(x):
    assert abs(hm.average(x)) <= 5


@pytest.mark.parametrize("n", [9, 400, 20_000])
def test_an_infinite_value_is_only_wild(n):
    x = draw("equal", n)
    wild, infinite = (hm.combine([*x, far, far, -far]) for far in (1e30, np.inf))
    assert infinite.mu == pytest.approx(wild.mu)
    assert np.isfinite(infinite.confidence_interval()).all()
    assert infinite.precisions()[-3:].max() < 1e-15


@pytest.mark.parametrize(
    ("x", "mu"),
    [([7], 7), ([1, 4], 2.5), ([1, 2, 3], 2), ([5, 5, 5, 1, 80], 5), ([np.inf, np.inf, 1], np.inf)],
)
def test_exact_answers(x, mu):
    assert hm.average(x) == mu


@pytest.mark.parametrize("n", [20, 200, 2000, 20_000])
@pytest.mark.parametrize(
    ("sigma", "heap", "share"), [(1, 1, 0), (3, 1, 0), (3, 5, 0.3), (8, 10, 0.4)]
)
def test_rounded_and_heaped_data_do_not_pin_the_estimate(rng, n, sigma, heap, share):
    x = rng.normal(20.3, sigma, (max(40_000 // n, 30), n))
    steps = np.where(rng.random(x.shape) < share, heap, 1)
    x = np.round(x / steps) * steps
    errors = np.abs([hm.average(x, axis=1) - 20.3, x.mean(axis=1) - 20.3]).mean(axis=1)
    assert errors[0] < 1.25 * errors[1]


def test_coarse_rounding_and_the_rounding_of_floats_do_not_pin_it_either(rng):
    x = rng.normal(20.3, 0.5, 200).round()
    assert np.median(x) == 20
    assert hm.average(x) == pytest.approx(x.mean(), abs=0.05)
    x = rng.normal(20.3, 3, 1000).round()
    assert hm.average(x * (1 + 2e-16 * rng.integers(3, size=1000))) == pytest.approx(hm.average(x))


@pytest.mark.parametrize("n", [20, 100, 1000])
def test_a_cluster_is_resolved_at_any_depth(rng, n):
    x = rng.normal(size=(20, n)) * np.where(np.arange(n) < 7, 1e-40, 1.0)
    assert np.abs(hm.average(x, axis=1)).max() < 2e-40


@pytest.mark.parametrize("n", [5, 30, 300])
@pytest.mark.parametrize("scenario", ["equal", "student-3", "cauchy"])
def test_everyday_noise_costs_little_beside_the_best_classic(scenario, n):
    rivals = ["mean", "median", "huber", "biweight"]
    errors = hm.simulate(scenario, n, repeats=500, estimators=["average", *rivals]).mean_abs_error
    assert errors[0] < 1.2 * errors[1:].min()


@pytest.mark.parametrize("n", [30, 100, 1000])
@pytest.mark.parametrize("scenario", ["signals-sqrt", "needle", "six-decades"])
def test_unequal_noise_costs_little_beside_fit(scenario, n):
    errors = hm.simulate(scenario, n, repeats=500, estimators=["average", "eb"]).mean_abs_error
    assert errors[0] < 1.25 * errors[1]


def test_it_runs_inside_the_users_prange_loop():
    @numba.njit(parallel=True)
    def each_column(table):
        out = np.empty(table.shape[1])
        for j in numba.prange(table.shape[1]):
            out[j] = hm.average(table[:, j])
        return out

    for n in (3, 20, 300):
        table = draws("signals-sqrt", n, 8).T.astype(np.float32, order="C")
        table[2, 3] = np.nan
        np.testing.assert_array_equal(each_column(table), hm.average(table.astype(float), axis=0))
