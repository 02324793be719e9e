import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls

from hetmean_kernels.weights import POINT_ROWS, atom_shape, merge_atoms, newton_step, update_weights
from tests import twins


def problem(x, sigmas):
    baseline = twins.log_kernel(x, sigmas).max(axis=0)
    return twins.density_matrix(x, baseline, sigmas), np.full(x.size, 1 / x.size)


def solve(matrix, shares, weights):
    """Update until nothing is gained, checking that each step gains what it claims."""
    k, m = matrix.shape
    for _ in range(100):
        before = shares @ np.log(weights @ matrix + 1e-100)
        gain = update_weights(
            matrix, shares, weights, np.empty((POINT_ROWS, m)), np.empty(atom_shape(k))
        )
        assert shares @ np.log(weights @ matrix + 1e-100) >= before + gain - 1e-12
        assert weights.min() >= 0
        assert weights.sum() == pytest.approx(1)
        if gain < 1e-24:
            break
    assert (matrix @ (shares / (weights @ matrix))).max() <= 1 + 1e-8  # the optimality condition
    return weights


def test_reaches_the_optimum_that_scipy_finds(rng):
    matrix, shares = problem(rng.standard_t(2, 400), np.array([0.5, 1.5, 4.0, 20.0]))
    expected = twins.best_weights(matrix, shares, np.full(4, 0.25))
    np.testing.assert_allclose(solve(matrix, shares, np.full(4, 0.25)), expected, atol=1e-5)


def test_a_point_a_million_sigmas_out_from_a_start_that_ignores_it(rng):
    matrix, shares = problem(np.append(rng.normal(size=103), 1e6), np.array([1.0, 1e6]))
    assert solve(matrix, shares, np.array([1.0, 0.0]))[1] == pytest.approx(1 / 104, rel=1e-3)


def test_an_atom_that_explains_nothing(rng):
    matrix, shares = problem(rng.normal(size=48), np.array([0.5, 1.0, 2.0]))
    matrix[0] = 0
    assert solve(matrix, shares, np.array([1.0, 0.0, 0.0]))[0] == 0


@pytest.mark.parametrize("distance", [0, 1e-12, 1e-7, 1e-3])
def test_two_nearly_equal_atoms(rng, distance):
    x = rng.standard_t(3, 304)
    twin = solve(*problem(x, np.array([1, 1 + distance, 5])), np.array([0.1, 0.2, 0.7]))
    single = solve(*problem(x, np.array([1.0, 5.0])), np.array([0.5, 0.5]))
    assert twin[2] == pytest.approx(single[1], abs=1e-3)


@given(st.integers(0, 10**6), st.integers(1, 12))
def test_any_problem_from_any_vertex(seed, k):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=64) * 10 ** rng.uniform(-2, 2, 64)
    weights = solve(
        *problem(x, np.sort(10 ** rng.uniform(-2, 2, k))), np.eye(k)[rng.integers(k)].copy()
    )
    assert weights.size == k


@given(st.integers(0, 10**6), st.integers(1, 10))
def test_newton_step_is_a_least_squares_problem_with_bounds(seed, k):
    rng = np.random.default_rng(seed)
    design, target, step = rng.normal(size=(20, k)), rng.normal(size=20), np.empty(k)
    weights = rng.random(k) * (rng.random(k) < 0.6)
    slopes = design.T @ (target - design @ weights)
    system = np.pad(np.vstack([design.T @ design, slopes]), [(0, 0), (0, -k % 8)])
    newton_step(system, weights, np.empty((k + 3, system.shape[1])), step)
    np.testing.assert_allclose(weights + step, nnls(design, target)[0], atol=1e-8)


def test_a_banded_system_over_a_hundred_decades(rng):
    x, sigmas = rng.normal(size=400) * 10 ** rng.uniform(-50, 50, 400), np.logspace(-50, 51, 150)
    assert (solve(*problem(x, sigmas), np.full(150, 1 / 150)) > 0).sum() > 50


def test_merge_atoms_drops_clips_joins_and_inserts():
    sigmas, weights = np.array([0.1, 0.5, 2.0, 3.0]), np.array([0.25, 0.25, 0.0, 0.5])
    out = np.empty((2, 6))
    size = merge_atoms(sigmas, weights, np.array([2.5, 3.0]), (1.0, 9.0), out)
    assert out[:, :size].tolist() == [[1.0, 2.5, 3.0], [0.5, 0.0, 0.5]]
