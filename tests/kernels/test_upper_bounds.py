"""The inequalities behind the global search, each against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import Polynomial

from hetmean_fast._mle.solver import prepare
from hetmean_kernels import bounds, peaks
from tests import twins
from tests.helpers import draw

seeds = st.integers(0, 10**6)


def relaxed(x, interval, end, floor, width):
    out = np.empty((2, x.size))
    return out[:, : bounds.relaxed_nodes(*prepare(x), interval, end, floor, width, out)]


def test_the_constants_bound_the_derivatives_of_one_term():
    """In t = ln σ, k' = (y − 1)·k and y' = −2y, where y = z²."""
    y, factors, square = np.linspace(0, 400, 400_001), [Polynomial([1])], Polynomial([0, 1])
    for _ in range(4):
        factors.append((square - 1) * factors[-1] - 2 * square * factors[-1].deriv())
    assert factors[2](y).min() == pytest.approx(-3)
    ratio = factors[4](y) * np.exp(-y / 2) / (np.exp(-y / 2 / 2.5**2) / 2.5)
    assert bounds.FOURTH_DERIVATIVE - 1 < ratio.max() <= bounds.FOURTH_DERIVATIVE


@given(seeds, st.sampled_from([1, 9, 200, 3000]), st.sampled_from([0.0, 0.02, 0.3]), st.booleans())
def test_for_any_g_one_end_is_above_the_whole_interval(seed, n, width, rounded):
    rng = np.random.default_rng(seed)
    x = np.sort(np.round(5 * rng.standard_t(2, n), 0 if rounded else 12))
    low, tangent, high = interval = tuple(np.sort(rng.normal(0, 10 ** rng.uniform(-2, 2), 3)))
    mixture = np.sort(10 ** rng.uniform(-1.5, 2, 3)), rng.dirichlet(np.ones(3))
    ends = [relaxed(x, interval, end, mixture[0][0], width) for end in (low, high)]
    for _, counts in ends:
        assert counts.min() > 0
        assert counts.sum() == pytest.approx(n)
    bound = max(counts @ twins.log_density(nodes, *mixture) for nodes, counts in ends)
    mus = np.r_[np.linspace(low, high, 21), tangent, x[(low < x) & (x < high)][:20]]
    assert twins.loglik_grid(x, *mixture, mus).max() <= bound + 1e-12 * abs(bound)


def test_far_points_are_at_their_tangents_and_bins_keep_the_mean_square():
    x, interval = np.sort(draw("cauchy", 5000)), (0.1, 0.12, 0.2)
    far = x[(x < 0.08) | (x > 0.28)]
    squares = (far - 0.12) ** 2 - 2 * (far - 0.12) * (0.2 - 0.12)
    np.testing.assert_allclose(relaxed(far, interval, 0.2, 1.0, 0.0)[0] ** 2, squares)
    nodes, counts = relaxed(far, interval, 0.2, 1.0, 0.2)
    assert nodes.size < 100
    assert counts @ nodes**2 == pytest.approx(squares.sum(), rel=1e-12)


@pytest.mark.parametrize("n", [1, 5, 63, 64, 1000])
def test_near_points_are_no_farther_than_their_shortest_windows(rng, n):
    x = np.sort(rng.random(n))
    nodes, counts = relaxed(x, (0.0, 0.5, 1.0), 0.0, 1.0, 0.0)
    windows = np.array([(x[k:] - x[: n - k]).min() / 2 for k in range(n)])
    assert (nodes.repeat(counts.astype(int)) <= windows).all()
    assert counts @ nodes >= 0.8 * windows.sum()


@given(seeds, st.integers(1, 6), st.booleans())
def test_d_is_below_its_bound_between_the_points_of_the_grid(seed, phases, capped):
    rng = np.random.default_rng(seed)
    residuals, ratios = 10 ** rng.uniform(-1, 1, 8), rng.dirichlet(np.full(8, 0.2))
    high = 2.0 ** (rng.integers(1, 6) / 2 if capped else 4)
    baseline, grid = (
        twins.envelope(residuals, 1, high),
        np.empty((3, peaks.grid_size(1, high, phases))),
    )
    peaks.scan(residuals, baseline, ratios, high, phases, np.empty((1, peaks.SCAN_SCRATCH)), grid)

    def highest(low, high):
        return (
            twins.density_matrix(residuals, baseline, np.geomspace(low, high, 5000)) @ ratios
        ).max()

    above = bounds.gradient_above(residuals, baseline, ratios, high)
    assert highest(high, 100) <= above * (1 + 1e-12)
    excess = bounds.gradient_bound(grid, phases, above if capped else 0.0) / highest(1, high) - 1
    assert 0 <= excess <= (0.05 / phases**2 if capped else 0.0022 / phases**4)
