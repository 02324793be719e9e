"""The matrix and grid kernels of `density`, split over threads when that pays and is safe.

Each thread takes a slice of the grid, so the results do not depend on the number of threads.
"""

import numpy as np
from numba import prange

from . import density
from .compiler import threads
from .compiler.jit import Floats, parallel_kernel


def density_matrix(
    residuals: Floats, baseline: Floats, sigmas: Floats, out: Floats, workers: int | None = None
) -> None:
    """As `density.density_matrix`."""
    if (parts := threads.worthwhile(out.size, workers)) > 1:
        threads.run(_density_matrix, parts, residuals, baseline, sigmas, out, parts)
    else:
        density.density_matrix(residuals, baseline, sigmas, out)


def gradient_grid(
    residuals: Floats, log_f: Floats, sigmas: Floats, out: Floats, workers: int | None = None
) -> None:
    """As `density.gradient_grid`."""
    if (parts := threads.worthwhile(residuals.size * sigmas.size, workers)) > 1:
        threads.run(_gradient_grid, parts, residuals, log_f, sigmas, out, parts)
    else:
        density.gradient_grid(residuals, log_f, sigmas, out)


def loglik_grid(
    x: Floats, sigmas: Floats, weights: Floats, mus: Floats, out: Floats, workers: int | None = None
) -> None:
    """As `density.loglik_grid`, but allocates its own scratch."""
    parts = threads.worthwhile(x.size * sigmas.size * mus.size, workers)
    scratch = np.empty((parts, 2, x.size))
    if parts > 1:
        threads.run(_loglik_grid, parts, x, sigmas, weights, mus, scratch, out)
    else:
        density.loglik_grid(x, sigmas, weights, mus, scratch[0], out)


def warm_up(workers: int | None) -> None:
    """Compile the three kernels in the form that this process would use for large work."""
    points, grid = np.ones(threads.PARALLEL_WORK // 2), np.ones(2)
    density_matrix(points, points, grid, np.empty((2, points.size)), workers)
    gradient_grid(points, points, grid, np.empty(2), workers)
    loglik_grid(points, grid, grid, grid, np.empty(2), workers)


@parallel_kernel
def _density_matrix(
    residuals: Floats, baseline: Floats, sigmas: Floats, out: Floats, parts: int
) -> None:
    for part in prange(parts):
        a, b = sigmas.size * part // parts, sigmas.size * (part + 1) // parts
        density.density_matrix(residuals, baseline, sigmas[a:b], out[a:b])


@parallel_kernel
def _gradient_grid(
    residuals: Floats, log_f: Floats, sigmas: Floats, out: Floats, parts: int
) -> None:
    for part in prange(parts):
        a, b = sigmas.size * part // parts, sigmas.size * (part + 1) // parts
        density.gradient_grid(residuals, log_f, sigmas[a:b], out[a:b])


@parallel_kernel
def _loglik_grid(
    x: Floats, sigmas: Floats, weights: Floats, mus: Floats, scratch: Floats, out: Floats
) -> None:
    parts = len(scratch)
    for part in prange(parts):
        a, b = mus.size * part // parts, mus.size * (part + 1) // parts
        density.loglik_grid(x, sigmas, weights, mus[a:b], scratch[part], out[a:b])
