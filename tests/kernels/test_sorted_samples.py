"""The kernels on a sorted sample: order statistics, Gauss nodes, symmetry and chord bounds."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hetmean_fast._mle.solver import prepare, summarise
from hetmean_kernels import location, order
from hetmean_kernels.binning import max_nodes
from hetmean_kernels.clusters import is_peaked, scan_for_cluster
from hetmean_kernels.order import is_skewed
from hetmean_kernels.simd.lanes import padded
from tests import twins
from tests.helpers import draw

tied = st.lists(st.integers(-9, 9), min_size=1, max_size=60).map(lambda v: np.sort(v).astype(float))


@given(tied, st.integers(-20, 20))
def test_counts_and_distances(x, doubled):
    value, out = doubled / 2, np.empty((x.size + 1) // 2)
    assert order.count_below(x, value) == (x < value).sum()
    assert order.count_up_to(x, value) == (x <= value).sum()
    assert order.nearest_other(x, value) == np.abs(x - value)[x != value].min(initial=np.inf)
    order.smallest_distances(x, value, out)
    np.testing.assert_array_equal(out, np.sort(np.abs(x - value))[: out.size])
    assert order.kth_distance(x, value, out.size) == out[-1]


@pytest.mark.parametrize(("n", "count"), [(4, 3), (30, 5), (30, 30), (1000, 10), (1000, 320)])
def test_shortest_window(n, count):
    x = np.sort(draw("cauchy", n))
    band = order.band_start(n), n - 1 - order.band_start(n)
    expected = twins.shortest_window(x, count, band)
    assert order.shortest_window(x, count, band) == pytest.approx(expected)


@pytest.mark.parametrize("decimals", [0, 2, 15])
@pytest.mark.parametrize("n", [5, 300, 100_000])
def test_summary_keeps_three_moments(n, decimals):
    x = np.sort(draw("student-3", n).round(decimals))
    offsets, counts = summarise(prepare(x), 0.3, 0.05, 0.3)
    size = np.count_nonzero(counts)
    assert size <= min(max_nodes(x, 0.3, 0.05, 0.3), 120)
    assert counts[:size].min() > 0
    assert offsets.size == padded(size)
    for power in range(4):
        assert counts @ offsets**power == pytest.approx(((x - 0.3) ** power).sum(), rel=1e-9)


@pytest.mark.parametrize("width", [0.01, 0.5, 8.0])
@pytest.mark.parametrize("n", [1, 7, 8, 9, 17, 129, 130, 700])
def test_each_bin_of_a_summary_has_its_gauss_rule(n, width):
    x = np.sort(draw("student-3", n).round(1))
    for centre in (x[0] - 1, 0.0, x[-1]):
        offsets, counts = summarise(prepare(x), centre, 0.25, width)
        found = np.array(sorted(zip(offsets[counts > 0], counts[counts > 0], strict=True)))
        np.testing.assert_allclose(found, twins.gauss_nodes(x, centre, 0.25, width), atol=1e-9)


def test_summary_error_falls_as_the_fourth_power_of_the_width():
    x, mixture = np.sort(draw("cauchy", 200_000)), (np.array([1.0, 1e6]), np.array([0.5, 0.5]))
    exact = np.log1p(x * x).sum()
    for width in (0.2, 0.02):
        offsets, counts = summarise(prepare(x), 0.0, 1.0, width)
        assert abs(counts @ np.log1p(offsets**2) - exact) < 0.01 * x.size * width**4
    loglik = counts @ twins.log_density(offsets, *mixture)
    assert loglik == pytest.approx(twins.log_density(x, *mixture).sum(), abs=1e-3)


def test_skew_is_seen_on_either_side_but_not_made_by_rounding(rng):
    x = np.sort(rng.exponential(size=300))
    assert is_skewed(x, 0.7, 0.0)
    assert is_skewed(-x[::-1].copy(), -0.7, 0.0)
    assert not is_skewed(np.sort(rng.normal(0.3, 1, 50_000).round()), 0.3, 1.0)


@pytest.mark.parametrize(("low", "high"), [(-20.0, 30.0), (-1.0, 0.5), (0.2, 0.21), (3.0, 3.0)])
def test_chords_bound_the_likelihood(low, high):
    x, mixture = draw("three-point", 200), (np.array([1.0, 60.0]), np.array([0.1, 0.9]))
    u = np.empty(20 * location.KNOTS_PER_OCTAVE)
    location.knots(u)
    table, counts = twins.log_density(np.sqrt(u - 1), *mixture), np.resize([0, 1, 2], x.size)
    bound, place = location.chord_bound(x, 1.0 * counts, low, high, table)
    highest = twins.loglik_grid(x.repeat(counts), *mixture, np.linspace(low, high, 500)).max()
    assert highest - 1e-9 <= bound <= highest + 0.01 + 5 * (high - low) ** 2
    assert low <= place <= high


def test_a_cluster_is_sought_as_far_out_as_a_large_sample_has_fine_cells(rng):
    x = np.sort(np.r_[rng.normal(size=20_000), rng.normal(0.15, 1e-7, 8)])
    cluster = scan_for_cluster(x, 0.67, 0.0)
    assert cluster.gaps
    assert x[cluster.first] == pytest.approx(0.15, abs=1e-5)


def test_a_huge_sample_with_a_slight_cusp_is_not_peaked(rng):
    assert not is_peaked(np.sort(rng.normal(0, rng.choice([0.1, 1], 10**6, p=[0.006, 0.994]))))
