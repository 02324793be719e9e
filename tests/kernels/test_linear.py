"""The kernels of regression, and those that standardise a sample."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hetmean_fast._mle.driver.mixing import Mixture
from hetmean_fast._regression.ladder import relative_precisions
from hetmean_fast._regression.plane import Problem, triangle
from hetmean_kernels.linear import subsets
from hetmean_kernels.samples import order
from tests import twins


@pytest.mark.parametrize("n", [5, 256, 1001])
def test_weighted_least_squares(rng, n):
    basis, (y, weights), coef = rng.normal(size=(3, n)), rng.random((2, n)), rng.normal(size=3)
    problem, roots = Problem(basis, y), np.sqrt(weights)
    np.testing.assert_allclose(problem.residuals(coef), y - coef @ basis, atol=1e-14)
    np.testing.assert_allclose(problem.gram(weights), basis * weights @ basis.T)
    np.testing.assert_allclose(
        problem.step(weights, y), np.linalg.lstsq((basis * roots).T, y * roots)[0]
    )


def test_a_singular_direction_gets_no_step():
    assert Problem(np.ones((2, 4)), np.ones(4)).step(np.ones(4), np.ones(4)).tolist() == [1, 0]


def test_the_triangle_of_a_tall_matrix(rng):
    factor = triangle(x := rng.normal(size=(10_000, 3)))
    np.testing.assert_allclose(factor.T @ factor, x.T @ x)


def test_relative_precisions(rng):
    r, mixture = rng.standard_cauchy(700), Mixture(np.array([0.2, 3.0]), np.array([0.3, 0.7]))
    np.testing.assert_allclose(
        relative_precisions(r, mixture), 0.04 * twins.precisions(r, *mixture)
    )


def test_an_exact_fit_passes_over_dependent_rows(rng):
    basis, y, coef = np.array([[1.0, 2, 1, 1], [0, 0, 1, 5]]), rng.normal(size=4), np.empty(2)
    subsets.exact_fit(basis, y, np.arange(4), np.empty((2, 2)), coef)
    np.testing.assert_allclose((coef @ basis)[[0, 2]], y[[0, 2]])


def test_the_biweights_scale_is_consistent_under_normal_noise(rng):
    r, weights = rng.normal(0, 3, 100_000), np.empty(100_000)
    assert subsets.biweight_step(r, 3.0, 0.5, weights) == pytest.approx(1, abs=0.01)
    np.testing.assert_allclose(weights, (1 - np.minimum((r / 3 / 1.5476) ** 2, 1)) ** 2, atol=1e-12)


@given(st.lists(st.floats(), max_size=200))
def test_shell_sort(values):
    order.shell_sort(x := np.array(values, float))
    np.testing.assert_array_equal(x, np.sort(values))


def test_many_relative_precisions_come_from_a_table(rng):
    r, mixture = rng.normal(0, 3, 9000), Mixture(np.array([0.2, 3.0]), np.array([0.3, 0.7]))
    expected = 0.04 * twins.precisions(r, *mixture)
    np.testing.assert_allclose(relative_precisions(r, mixture), expected, rtol=0.01)
