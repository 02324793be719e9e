"""The best point of a fine grid in μ or in σ, skipping only the parts that cannot hold it."""

import math

import numpy as np

from hetmean_kernels.compiler.jit import Floats
from hetmean_kernels.mixture import parallel

from .driver.mixing import Mixture
from .mixtures import log_density

# The grid in μ is bounded in blocks of this size, which divides its length.
_BLOCK = 50
# The grid in σ is first read at about this spacing in ln σ.
_LOG_STRIDE = 0.025
# Bounds are given this much relative room for rounding error.
_ROUNDING = 1e-10


def best_location(
    x: Floats, mus: Floats, near: float, mixture: Mixture, workers: int | None
) -> tuple[float, float]:
    """The grid point of highest likelihood, and that loglik; `near` is a guess at it.

    A block of the grid is skipped if it would lose to the guess even with every point measured
    from the nearest μ in the block.
    """
    to_beat = log_density(x - mus[np.abs(mus - near).argmin()], mixture).sum()
    to_beat -= _ROUNDING * (abs(to_beat) + x.size)
    contenders = np.concatenate(
        [
            block
            for block in mus.reshape(-1, _BLOCK)
            if log_density(x - x.clip(block[0], block[-1]), mixture).sum() >= to_beat
        ]
    )
    logliks = np.empty(contenders.size)
    parallel.loglik_grid(x, *mixture, contenders, logliks, workers)
    return contenders[logliks.argmax()], logliks.max()


def best_atom(residuals: Floats, log_f: Floats, grid: Floats, workers: int | None) -> float:
    """The point of an ascending grid at which D_G is highest.

    In ln σ, D″ ≥ −3·D. So between two points h apart, D is at most the larger of its two values
    there divided by cos(√3·h/2).
    """

    def gradient(sigmas: Floats) -> Floats:
        out = np.empty(sigmas.size)
        parallel.gradient_grid(residuals, log_f, sigmas, out, workers)
        return out

    logs = np.log(grid)
    posts = np.union1d(np.unique(logs // _LOG_STRIDE, return_index=True)[1], [grid.size - 1])
    heights = gradient(grid[posts])
    angles = np.minimum(math.sqrt(3) / 2 * np.diff(logs[posts]), math.pi / 2)
    open_cells = np.maximum(heights[:-1], heights[1:]) >= heights.max() * (
        np.cos(angles) - _ROUNDING
    )
    wanted = np.append(open_cells.repeat(np.diff(posts)), False)
    wanted[posts[heights.argmax()]] = True
    contenders = grid[wanted]
    return float(contenders[gradient(contenders).argmax()])
