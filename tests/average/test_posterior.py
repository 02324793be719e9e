"""The compiled posterior against its NumPy twin, and the properties of the estimate."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hetmean_fast as hm
from hetmean_fast._average import posterior
from hetmean_fast._average.posterior import PRIOR, solve
from hetmean_kernels.batches import LARGEST_BATCHED
from hetmean_kernels.clusters import may_be_rounded
from hetmean_kernels.order import median_deviation
from hetmean_kernels.posterior import histogram
from hetmean_kernels.posterior import histogram as kernel
from hetmean_kernels.posterior import prior as layout
from tests import posterior_twin
from tests.helpers import contaminated_samples, draw, draws

SIZES = [3, 4, 7, 12, 30, 100, 300, 3000, 20_000]
lists = st.lists(st.floats(allow_nan=False), min_size=1, max_size=30)


@pytest.mark.parametrize("n", [3, 4, 5, 8, 11, 20, 32, 33, 100, 300, 1000, 5000])
@pytest.mark.parametrize("scenario", ["equal", "student-3", "cauchy", "skewed"])
def test_the_estimate_and_its_interval_are_those_of_the_twin(scenario, n):
    """The twin does not centre its cells on a significant cluster, nor zoom into one."""
    xs = np.exp(draws("equal", n, 20) / n**0.3) if scenario == "skewed" else draws(scenario, n, 20)
    plain = [x for x in np.sort(xs) if not may_be_rounded(x, median_deviation(x))]
    assert len(plain) > 12
    for x in plain:
        low, _, high = expected = posterior_twin.quantiles(x, PRIOR, 0.16)
        result = hm.combine(x)
        found, error = np.insert(result.confidence_interval(0.68), 1, result.mu), (high - low) / 2
        np.testing.assert_allclose(found, expected, rtol=0, atol=0.005 * error)


def test_the_prior_fits_the_workspace_and_has_no_negative_coefficient():
    assert (PRIOR[:, layout.HYPOTHESES : layout.GATE, : layout.MOST_TERMS] >= 0).all()
    assert PRIOR[-1, layout.HEADER, layout.LARGEST] >= LARGEST_BATCHED  # so no lane is declined
    workspace, frame = kernel.new_workspace(), histogram.LocationScale(0.0, 1e6)
    for n in [*range(3, 2100), 2999, 10**6]:
        prior_table, x = PRIOR[layout.class_of(PRIOR, n)], np.arange(float(n))
        assert histogram.cell_count(prior_table, n) <= kernel.MOST_ROWS
        for centre in (histogram.half_band(prior_table, n), float(n // 2)):
            extent = histogram.make_cells(
                x, frame, centre, prior_table, histogram.TAIL_CELLS, workspace
            )
            weights = workspace[kernel.NODES + kernel.ROOT :: kernel.NODE][: extent.nodes] ** 2
            assert extent.nodes <= kernel.MOST_NODES
            assert weights.sum() == pytest.approx(min(n, 1000), rel=1e-4)


KINDS = {
    "plain": lambda x, rng: x,
    "rounded": lambda x, rng: (2 * x).round(),
    "coarse": lambda x, rng: (0.4 * x).round(),
    "jittered": lambda x, rng: (2 * x).round() + 1e-5 * rng.normal(size=x.shape),
    "clustered": lambda x, rng: x * 10 ** rng.uniform(-6, 0, x.shape),
    "skewed": lambda x, rng: np.abs(x) ** 2,
    "heaped": lambda x, rng: np.where(rng.random(x.shape) < 0.3, 5 * x.round(), (5 * x).round()),
    "timestamps": lambda x, rng: 1.7e9 + 1e-6 * x,
    "subnormal": lambda x, rng: 1e-322 * x,
    "huge": lambda x, rng: 1.7e308 * np.tanh(x),
    "infinite": lambda x, rng: np.where(np.abs(x) > 0.9, x * np.inf, x),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n", [3, 4, 5, 10, 32, 33, 64, 201, 1000])
def test_a_sample_has_the_same_bits_alone_in_a_batch_and_negated(rng, kind, n):
    x = KINDS[kind](rng.standard_t(3, (96, n)), rng)
    across = hm.average(x, 1, workers=1)
    np.testing.assert_array_equal(across, [hm.average(row) for row in x])
    np.testing.assert_array_equal(across, -hm.average(-x, 1, workers=1))


def error_over_fits(sigmas, rng, repeats=500):
    x = rng.normal(0, sigmas, (repeats, len(sigmas)))
    return np.abs(hm.average(x, 1)).mean() / np.abs(hm.fit_many(x).mu).mean()


@pytest.mark.parametrize(
    ("sigmas", "counts"),
    [
        ([1e-7, 1], [3, 9]),
        ([1e-5, 1], [2, 3]),
        ([1e-7, 1], [4, 96]),
        ([1e-3, 0.03, 1], [8, 32, 60]),
        ([1e-4, 0.01, 1], [10, 33, 57]),
    ],
)
def test_tight_and_nested_clusters_are_nearly_as_accurate_as_in_fit(rng, sigmas, counts):
    assert error_over_fits(np.repeat(sigmas, counts), rng) < 1.35


def test_a_looser_cluster_elsewhere_does_not_hide_a_tight_one(rng):
    x = np.r_[rng.normal(0, 1e-7, 4), rng.normal(0.2, 0.001, 5), rng.normal(size=91)]
    assert abs(hm.average(x)) < 1e-6


@pytest.mark.parametrize("n", [12, 30, 70, 120, 170, 200, 260, 330, 400, 700, 1500])
def test_no_share_or_ratio_of_precise_values_is_much_worse_than_the_median(rng, monkeypatch, n):
    """The model must find them on its own, so it is tried with no weight on the sign test too."""
    model_only = PRIOR.copy()
    model_only[:, layout.GATE, [layout.UNITS, layout.BIAS]] = 0, 99
    for prior in (PRIOR, model_only):
        monkeypatch.setattr(posterior, "PRIOR", prior)
        for share in (0.15, 0.25, 0.33, 0.37, 0.4, 0.45, 0.5, 0.55, 0.7):
            for ratio in (30, 1e3, 1e6, 1e9):
                x = rng.normal(0, np.where(np.arange(n) < share * n, 1, ratio), (100, n))
                errors = np.abs([hm.average(x, 1), np.median(x, 1)]).mean(1)
                assert errors[0] < 1.3 * errors[1], (share, ratio)


@pytest.mark.parametrize("depth", [1e2, 1e4, 1e8])
@pytest.mark.parametrize(("n", "count"), [(10, 2), (10, 3), (30, 3), (30, 5), (200, 4)])
def test_intervals_cover_with_a_few_very_precise_values(rng, n, count, depth):
    x = rng.normal(0, np.where(np.arange(n) < count, 1 / depth, 1), (500, n))
    assert coverage(x) > 0.91


def coverage(x, level=0.95):
    result = hm.combine(x.ravel(), groups=np.arange(len(x)).repeat(x.shape[1]), pool=False)
    return np.mean(np.prod(result.confidence_interval(level), axis=0) < 0)


def test_a_zoom_takes_in_the_whole_cluster_and_not_a_chance_part_of_it(rng):
    assert coverage(rng.normal(0, np.repeat([1, 60], [50, 950]), (2000, 1000))) > 0.935
    assert coverage(rng.normal(0, np.repeat([1, 150], [100, 900]), (2000, 1000))) > 0.935


def test_the_edges_of_a_zoom_do_not_shorten_the_interval(rng):
    assert coverage(rng.normal(0, 10 ** rng.uniform(-3, 3, (2000, 1000)))) > 0.925


@pytest.mark.parametrize("n", [3, 10, 100, 1000])
@pytest.mark.parametrize(("level", "low", "high"), [(0.68, 0.64, 0.8), (0.99, 0.975, 1)])
def test_intervals_cover_at_other_levels(rng, n, level, low, high):
    assert low < coverage(rng.standard_t(5, (2000, n)), level) <= high


def test_the_interval_of_a_large_sample_allows_for_the_bias_of_coarse_rounding(rng):
    mus = rng.uniform(0, 1, (150, 1))
    assert coverage((mus + rng.laplace(size=(150, 50_000))).round() - mus) > 0.9
    x = rng.normal(0.3, 3, 50_000)  # smooth noise that spans a few steps has none
    lengths = [np.ptp(hm.combine(values).confidence_interval()) for values in (x, x.round())]
    assert lengths[1] == pytest.approx(lengths[0], rel=0.1)


@pytest.mark.parametrize("n", [400, 1000, 10_000])
@pytest.mark.parametrize(("share", "mu"), [(0.15, 0.5), (0.05, 0.3)])
def test_zeros_beside_the_centre_do_not_attract_the_estimate(rng, n, share, mu):
    x = np.where(rng.random((30, n)) < share, 0, rng.normal(mu, 1, (30, n)))
    assert hm.average(x, 1).mean() > np.median(x, 1).mean()


@pytest.mark.parametrize("n", [1000, 50_000])
def test_far_outliers_on_one_side_leave_less_bias_than_in_the_median(rng, n):
    shape = 300_000 // n, n
    x = np.where(rng.random(shape) < 0.05, rng.uniform(100, 200, shape), rng.normal(size=shape))
    assert abs(hm.average(x, 1).mean()) < 0.5 * np.median(x, 1).mean()


@pytest.mark.parametrize("n", [400, 1000])
def test_two_modes_coarse_steps_and_skew_leave_the_estimate_in_the_middle(rng, n):
    mus, noise = rng.uniform(0, 2, (300, 1)), rng.normal(size=(300, n))
    assert coverage(noise + rng.choice([-3, 3], noise.shape)) > 0.92
    assert coverage(2 * ((mus + noise) / 2).round() - mus) > 0.93
    assert hm.average(np.exp(noise), 1).mean() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("n", [30, 100, 1000, 10_000])
def test_outliers_on_one_side_cost_less_than_they_cost_the_median(rng, n):
    x = rng.normal(7 * (rng.random((100, n)) < 0.25))
    share = 0.8 if n > 30 else 0.9  # a few values cannot tell outliers from skew
    assert np.abs(hm.average(x, 1)).mean() < share * np.abs(np.median(x, 1)).mean()


def test_a_large_sample_goes_to_the_search_of_fit_only_if_it_is_peaked(rng):
    plain, peaked = rng.standard_t(3, 20_000), draw("signals-sqrt", 20_000)
    values, edges = np.r_[plain, peaked, draw("two-point", 30_000)], np.array([0, 2, 4, 7]) * 10_000
    out, missing, declined = solve(values, edges, 30_000, PRIOR, np.empty((0, 0)), np.empty(0))
    assert (missing, declined, np.isnan(out[:, 0]).tolist()) == (0, 2, [False, True, True])
    assert out[0, 0] == hm.average(plain)
    assert hm.average(peaked) == pytest.approx(hm.fit(peaked).mu, abs=0.02)


@pytest.mark.parametrize("n", [5, 30, 500, 5000])
def test_all_the_digits_of_timestamps_are_kept(n):
    x = 1.7e9 + draw("student-3", n) / 1000
    assert hm.average(x) == pytest.approx(1.7e9 + hm.average(x - 1.7e9), abs=2.4e-7, rel=0)


@pytest.mark.parametrize("n", SIZES)
@pytest.mark.parametrize("scenario", ["equal", "cauchy", "six-decades"])
def test_shift_scale_sign_and_order(rng, scenario, n):
    x = draw(scenario, n)
    mu, spread = hm.average(x), np.median(np.abs(x))
    assert (hm.average(-x), hm.average(rng.permutation(x)), hm.combine(x).mu) == (-mu, mu, mu)
    for scale, shift in [(1e-200, 0), (3e200, 0), (7, 1000)]:
        moved = (hm.average(scale * x + shift) - shift) / scale
        assert moved == pytest.approx(mu, abs=1e-5 * spread)


@pytest.mark.parametrize("n", [3, 9, 40, 300])
def test_workers_other_samples_and_nans_change_nothing(rng, n):
    x = rng.standard_t(3, (30_000 // n, n))
    x[::2], x[rng.random(x.shape) < 0.1] = (3 * x[::2]).round(), np.nan
    x[:, 0] = 1
    singly = [hm.average(row[~np.isnan(row)]) for row in x[::7]]
    for workers in (1, 2, 5):
        np.testing.assert_array_equal(
            hm.average(x, 1, nan_policy="omit", workers=workers)[::7], singly
        )


@given(lists)
def test_any_list_has_an_average_among_its_values(values):
    mu, ordered = hm.average(values), np.sort(values)
    if np.isnan(mu):
        assert np.abs(ordered[[(len(values) - 1) // 2, len(values) // 2]]).min() == np.inf
    else:
        assert ordered[0] <= mu <= ordered[-1]


@given(contaminated_samples())
def test_a_minority_of_bad_values_never_carries_the_estimate_off(x):
    assert abs(hm.average(x)) <= 5


@pytest.mark.parametrize("n", [9, 400, 20_000])
def test_an_infinite_value_is_just_a_gross_outlier(n):
    x = draw("equal", n)
    finite, infinite = (hm.combine([*x, far, far, -far]) for far in (1e30, np.inf))
    assert infinite.mu == pytest.approx(finite.mu)
    assert np.isfinite(infinite.confidence_interval()).all()
    assert infinite.precisions()[-3:].max() < 1e-15


@pytest.mark.parametrize(
    ("x", "mu"),
    [([7], 7), ([1, 4], 2.5), ([1, 2, 3], 2), ([5, 5, 5, 1, 80], 5), ([np.inf, np.inf, 1], np.inf)],
)
def test_exact_results(x, mu):
    assert hm.average(x) == mu


@pytest.mark.parametrize("n", [20, 200, 2000, 20_000])
@pytest.mark.parametrize(
    ("sigma", "heap", "share"), [(1, 1, 0), (3, 1, 0), (3, 5, 0.3), (8, 10, 0.4)]
)
def test_rounded_and_heaped_data_do_not_pin_the_estimate(rng, n, sigma, heap, share):
    x = rng.normal(20.3, sigma, (max(40_000 // n, 150), n))
    steps = np.where(rng.random(x.shape) < share, heap, 1)
    x = np.round(x / steps) * steps
    errors = np.abs([hm.average(x, axis=1) - 20.3, x.mean(axis=1) - 20.3]).mean(axis=1)
    # Heaps at 1.7 σ leave a bias, which shows only when the mean's own error is this small.
    assert errors[0] < (1.7 if (n, heap) == (20_000, 5) else 1.25) * errors[1]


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
    errors = hm.simulate(
        scenario, n, repeats=150_000 // n + 500, estimators=["average", "eb"]
    ).mean_abs_error
    # Among thirty, a cluster beside chance near-ties resembles rounding, and gets less weight.
    assert errors[0] < (1.4 if (scenario, n) == ("needle", 30) else 1.25) * errors[1]
