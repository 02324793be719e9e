"""Each kernel beside its NumPy twin, on one thread, at n = 1000."""

import numpy as np
import pytest

from hetmean_fast._mle.solver import prepare, summarise
from hetmean_kernels import density, location, parallel, peaks, weights
from tests import twins
from tests.helpers import draw

N, GRID, ATOMS = 1000, 5000, 8
X = np.sort(draw("signals-sqrt", N))
SIGMAS, WEIGHTS = np.geomspace(1, 150, ATOMS), np.full(ATOMS, 1 / ATOMS)
LOG_F = twins.log_density(X, SIGMAS, WEIGHTS)
SHARES = np.full(N, 1 / N)

sides = pytest.mark.parametrize("side", ["kernel", "numpy"])


@pytest.mark.parametrize("side", ["kernel", "numpy", "threads"])
def test_gradient_grid(measure, side):
    grid, out = np.linspace(1, 400, GRID), np.empty(GRID)
    if side == "numpy":
        out = measure(twins.gradient_grid, X, LOG_F, grid)
    else:
        measure(parallel.gradient_grid, X, LOG_F, grid, out, 1 if side == "kernel" else None)
    assert out.max() > 1


@sides
def test_density_matrix(measure, side):
    out = np.empty((ATOMS, N))
    if side == "numpy":
        out = measure(twins.density_matrix, X, LOG_F, SIGMAS)
    else:
        measure(density.density_matrix, X, LOG_F, SIGMAS, out)
    np.testing.assert_allclose(WEIGHTS @ out, np.sqrt(2 * np.pi))


@sides
def test_loglik_grid(measure, side):
    mus, out = np.linspace(-50, 50, 501), np.empty(501)
    if side == "numpy":
        out = measure(twins.loglik_grid, X, SIGMAS, WEIGHTS, mus)
    else:
        measure(parallel.loglik_grid, X, SIGMAS, WEIGHTS, mus, out, 1)
    assert out[250] == pytest.approx(LOG_F.sum())


@sides
def test_slope(measure, side):
    if side == "numpy":
        score = measure(twins.derivatives, X, SHARES, SIGMAS, WEIGHTS)[1]
    else:
        scratch = np.empty((location.SCRATCH_ROWS, ATOMS))
        score = measure(location.derivatives_in_mu, X, SHARES, 0.0, SIGMAS, WEIGHTS, scratch).score
    assert score == pytest.approx(np.mean(X * twins.precisions(X, SIGMAS, WEIGHTS)))


@sides
def test_solve_weights(measure, side):
    matrix = twins.density_matrix(X, twins.envelope(X, 1, 150), SIGMAS)
    scratch = np.empty((weights.POINT_ROWS, N)), np.empty(weights.atom_shape(ATOMS))

    def by_newton(matrix, shares, start):
        found = start.copy()
        while weights.update_weights(matrix, shares, found, *scratch) > 1e-15:
            pass
        return found

    found = measure(twins.best_weights if side == "numpy" else by_newton, matrix, SHARES, WEIGHTS)
    assert (matrix @ (SHARES / (found @ matrix))).max() < 1 + 1e-5


@sides
def test_scan(measure, side):
    grid = np.empty((3, peaks.grid_size(1, 400, 2)))
    sums = np.empty(peaks.SCAN_SCRATCH)
    arguments = (X, LOG_F + twins.LOG_SQRT_2PI, SHARES, 400.0, 2, sums, grid)
    peaks.scan(*arguments)
    if side == "numpy":
        grid[1] = measure(twins.gradient_grid, X, LOG_F, np.exp(grid[0]))
    else:
        measure(peaks.scan, *arguments)
    assert grid[1].max() > 1


@sides
def test_summarise(measure, sized, side):
    x = np.sort(draw("signals-sqrt", sized(10**6, 10**4)))
    if side == "numpy":
        offsets, counts = measure(twins.summary, x, 1.0, 0.05)
    else:
        offsets, counts = measure(lambda: summarise(prepare(x), 0.0, 1.0, 0.05))
    assert counts @ offsets**2 == pytest.approx(x @ x)
