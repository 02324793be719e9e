"""The kernels' sorts, and their scan for a cluster, against NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hetmean_kernels import batches, clusters, sorting
from hetmean_kernels.simd.lanes import SINGLES


def sort(values):
    sorter = sorting.sorter_in(sorting.sorter_memory(values.size))
    return sorter.values[: sorting.sort_valid(values, sorter)]


@given(st.lists(st.floats(), max_size=40), st.integers(1, 30))
def test_any_floats_are_sorted_without_their_nans(values, copies):
    x = np.tile(np.array(values, float), copies)
    np.testing.assert_array_equal(sort(x), np.sort(x[~np.isnan(x)]))


@pytest.mark.parametrize("n", [31, 32, 33, 100, 5000, 100_000])
def test_samples_of_every_shape_are_sorted(rng, n):
    x = rng.standard_cauchy(n)
    wide, subnormal = x * 10 ** rng.uniform(-300, 300, n), 5e-324 * rng.integers(9, size=n)
    short, gaps = rng.random(n), np.where(rng.random(n) < 0.1, np.nan, x)
    np.testing.assert_array_equal(sort(gaps), np.sort(gaps[~np.isnan(gaps)]))
    for values in (
        x,
        x.round(),
        wide,
        subnormal,
        short,
        short.round(2),
        np.sort(x)[::-1].copy(),
        1 + x * 1e-16,
    ):
        np.testing.assert_array_equal(sort(values), np.sort(values))


def test_the_networks_sort_every_sequence_of_zeros_and_ones():
    """So they sort anything (Knuth's zero-one principle). These sizes need all three."""
    table = np.zeros(batches.BUFFER_SIZE)
    for n in (8, 13):
        bits = np.arange(2**n) >> np.arange(n)[:, None] & 1
        for x in np.split(bits, 2**n // SINGLES, axis=1):
            table[: x.size] = x.ravel()
            batches.sort_across(table, n)
            assert (table[: x.size] == np.sort(x, 0).ravel()).all()


def test_sixteen_samples_are_sorted_and_summarised_at_once(rng):
    for n in [*range(3, 70), 255, 256, 257, batches.LARGEST_BATCHED]:
        x, table = rng.standard_t(2, (n, SINGLES)), np.zeros(batches.BUFFER_SIZE)
        table[: x.size] = x.ravel()
        batches.sort_across(table, n)
        batches.describe_across(table, n, 0.0)
        mads = np.sort(np.abs(x - np.median(x, 0)), 0)[n // 2]
        np.testing.assert_array_equal(table[: x.size], np.sort(x, 0).ravel())
        np.testing.assert_allclose(table[batches.MADS :][:SINGLES], mads, rtol=1e-14)
        flagged = [clusters.may_be_rounded(sort(x[:, k].copy()), mads[k]) for k in range(SINGLES)]
        np.testing.assert_array_equal(table[batches.MARGINS :][:SINGLES] < 0, flagged)


@pytest.mark.parametrize("n", [16, 100, 3000])
def test_a_true_cluster_is_significant_and_a_normal_sample_seldom_has_one(rng, n):
    sizes = [clusters.scan_for_cluster(sort(x), 0.675, 0.0).gaps for x in rng.normal(size=(300, n))]
    assert np.count_nonzero(sizes) < 20
    x = sort(rng.normal(0, np.where(np.arange(n) < 5, 1e-9, 1)))
    first, gaps, span, _ = clusters.scan_for_cluster(x, 0.675, 0.0)
    assert (gaps, span) == (4, np.ptp(x[np.abs(x) < 1e-7]))
    assert x[first + gaps] - x[first] == span


@pytest.mark.parametrize("count", [1, 5, 16])
def test_a_batch_is_gathered_a_sample_to_a_lane_and_the_first_fills_the_rest(rng, count):
    x, batch, table = rng.normal(size=(40, 7)), rng.permutation(40)[:count], np.empty(7 * 16)
    batches.gather(x.ravel(), np.arange(41) * 7, batch, table)
    lanes = np.pad(batch, (0, 16 - count), constant_values=batch[0])
    np.testing.assert_array_equal(table.reshape(7, 16), x[lanes].T)
