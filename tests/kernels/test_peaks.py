import numpy as np
import pytest
from scipy.signal import argrelmax

from hetmean_kernels import peaks
from tests import twins
from tests.helpers import draw


def scanned(low, high, accuracy=1e-12):
    x, sigmas = draw("six-decades", 304), np.geomspace(1e-3, 1e3, 5)
    log_f = twins.log_density(x, sigmas, np.full(5, 0.2))
    inputs = (x, log_f + twins.LOG_SQRT_2PI, np.full(x.size, 1 / x.size))
    phases = peaks.usual_phases(accuracy)
    grid = np.empty((3, peaks.grid_size(low, high, phases)))
    peaks.scan(*inputs, high, phases, np.empty((1, peaks.SCAN_SCRATCH)), grid)
    return inputs, grid, lambda sigma: twins.gradient_grid(x, log_f, sigma)


@pytest.mark.parametrize("accuracy", [1e-3, 1e-6, 1e-12])
def test_scan_gives_the_gradient_and_its_slope(accuracy):
    _, (log_sigmas, values, slopes), gradient = scanned(1e-3, 1e3, accuracy)
    np.testing.assert_allclose(values, gradient(np.exp(log_sigmas)), rtol=1e-10)
    differences = (gradient(np.exp(log_sigmas + 1e-5)) - gradient(np.exp(log_sigmas - 1e-5))) / 2e-5
    np.testing.assert_allclose(slopes, differences, atol=1e-7)


@pytest.mark.parametrize(("low", "high"), [(1e-3, 1e3), (0.008, 3.0), (0.2, 0.21), (0.2, 0.2)])
def test_every_peak_above_one_is_found(low, high):
    inputs, grid, gradient = scanned(low, high)
    out, fine = np.empty(grid.shape[1]), np.unique(np.geomspace(low, high, 20_000).clip(low, high))
    count, highest = peaks.find_peaks(*inputs, (low, high), 1e-12, 0.0, grid, out)
    values = gradient(fine)
    tops = argrelmax(np.concatenate([[0], values, [0]]))[0] - 1
    np.testing.assert_allclose(out[:count], fine[tops[values[tops] > 1]], rtol=1e-3)
    assert highest == pytest.approx(values.max(), abs=1e-6)
