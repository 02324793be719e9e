"""The published recipe (method="paper"), on the same kernels as the default method.

It maximises L(μ, G) = Σ_i ln Σ_j w_j φ(r_i/σ_j)/σ_j, where r_i = x_i − μ, as in section 5.2 and
appendix C.2 of the paper. `fit_paper` starts μ at the median, and repeats until L stops rising:

1. Fit G at this μ by fully corrective Frank–Wolfe (`_frank_wolfe`). The first G has five evenly
   spaced atoms on I = [min |r_i|, max |r_i|] (`_sigma_range`). Repeat until L stops rising:
   a. Of 5,000 evenly spaced σ in I, take the one that maximises D_G (`best_atom`).
   b. Add it as an atom, and maximise L over all the weights (`_reweighted`).
2. Of 5,000 evenly spaced μ in [min x_i, max x_i], take the one that maximises L for this G
   (`best_location`).

Both grid searches skip the parts that a bound rules out, and find the same point as a full search.
Our own choices are the tolerances, the solver for the weights, leaving zero residuals out of I, and
starting each later G step from the last G.

- Han, Shetty and Shkrob (2026). An Empirical Bayes Perspective on Heteroskedastic Mean
  Estimation. Proceedings of the 39th Conference on Learning Theory, PMLR 336, 3076–3108.
  arXiv:2603.13499.
- Frank and Wolfe (1956). An algorithm for quadratic programming. Naval Research Logistics
  Quarterly 3, 95–110.
"""

import math
from typing import Any

import numpy as np

from hetmean_kernels import density, parallel
from hetmean_kernels.compiler.jit import Floats
from hetmean_kernels.order import is_skewed
from hetmean_kernels.peaks import gradient_peaks, grid_shape
from hetmean_kernels.simd.lanes import padded
from hetmean_kernels.simd.vector_math import LOG_SQRT_2PI
from hetmean_kernels.weights import POINT_ROWS, atom_shape, update_weights

from .._inputs.limits import SMALLEST_SIGMA
from .mixtures import log_density
from .search import Settings, Starts, preprocess, step_near
from .solver import Mixture

# The recipe's constants: grid points, first atoms, and the gain per point at which it stops.
GRID_POINTS = 5000
_FIRST_ATOMS = 5
_TOL_PER_POINT = 1e-6
# Lighter atoms are dropped, unless the sample is so large that one could be carrying a point.
_LIGHTEST, _LIGHTEST_POINTS = 1e-6, 0.1
# The gain per point at which Newton's method on the weights stops, and its limit on steps.
_WEIGHT_GAIN, _WEIGHT_STEPS = 1e-15, 200
# The accuracy to which max D_G is found for the reported gap.
_GAP_ACCURACY = 1e-10


def fit_paper(
    x: Floats, settings: Settings, start: Starts, workers: int | None
) -> tuple[tuple[Any, ...], Floats]:
    """Successive maximization over even grids. Returns a record and details, as `fit_batch`."""
    tol = _TOL_PER_POINT * x.size if math.isnan(settings.tol) else settings.tol
    mu, mixture = float(np.median(x)), None
    mus = np.linspace(x[0], x[-1], GRID_POINTS)
    history: list[tuple[float, float]] = []
    converged = False
    if not math.isnan(start.mus[0]):
        mu, mixture = _better_start(x, mu, start, settings, tol, workers)
    while not converged and len(history) < settings.max_iter:
        mixture = _frank_wolfe(x - mu, mixture, settings, tol, workers)
        mu, loglik = best_location(x, mus, mu, mixture, workers)
        converged = bool(history) and loglik - history[-1][1] < tol
        history.append((mu, loglik))
    assert mixture is not None
    # The rest only describes the fit, for the result and its warnings.
    low = min(_sigma_range(x - mu, settings)[0], mixture.sigmas[0])
    low = low if math.isnan(settings.sigma_min) else settings.sigma_min
    gap = _gap(x - mu, mixture, low, settings.sigma_max)
    data = preprocess(x, True)
    step, repeated = step_near(data, mu, math.inf), data.repeated
    counts = (mixture.sigmas.size, len(history))
    record = (mu, loglik, gap, low, step, repeated, *counts, converged, is_skewed(x, mu, step))
    return record, np.vstack([np.column_stack(mixture), history])


def _frank_wolfe(
    residuals: Floats, mixture: Mixture | None, settings: Settings, tol: float, workers: int | None
) -> Mixture:
    """Add the grid's best atom and solve for all the weights, until that gains less than `tol`."""
    low, high = _sigma_range(residuals, settings)
    grid = np.linspace(low, high, GRID_POINTS)
    if mixture is None:
        first = np.unique(np.linspace(low, high, _FIRST_ATOMS))
        mixture = Mixture(first, np.full(first.size, 1 / first.size))
    previous = -math.inf
    for _ in range(settings.max_iter):
        log_f = log_density(residuals, mixture)
        if log_f.sum() - previous < tol:
            break
        previous = log_f.sum()
        mixture = _reweighted(
            residuals, mixture, best_atom(residuals, log_f, grid, workers), workers
        )
    return mixture


def _reweighted(residuals: Floats, mixture: Mixture, atom: float, workers: int | None) -> Mixture:
    """The maximum-likelihood mixture of the old atoms and the new one."""
    sigmas, n = np.union1d(mixture.sigmas, [atom]), residuals.size
    weights = np.zeros(sigmas.size)
    weights[np.searchsorted(sigmas, mixture.sigmas)] = mixture.weights
    residuals, counts = _padded(residuals)
    baseline, matrix = np.empty(counts.size), np.empty((sigmas.size, counts.size))
    density.largest_terms(residuals, 0.0, sigmas, np.ones(sigmas.size), baseline)
    parallel.density_matrix(residuals, baseline, sigmas, matrix, workers)
    shares = counts / n
    scratch = np.empty((POINT_ROWS, counts.size)), np.empty(atom_shape(sigmas.size))
    for _ in range(_WEIGHT_STEPS):
        if update_weights(matrix, shares, weights, *scratch) < _WEIGHT_GAIN:
            break
    kept = weights > min(_LIGHTEST, _LIGHTEST_POINTS / n)
    return Mixture(sigmas[kept], weights[kept] / weights[kept].sum())


def _better_start(
    x: Floats, median: float, start: Starts, settings: Settings, tol: float, workers: int | None
) -> tuple[float, Mixture]:
    """The user's start or the median, whichever has the higher likelihood once G is fitted."""
    mu, atoms = float(np.clip(start.mus[0], x[0], x[-1])), slice(*start.edges)
    given = None
    if start.sigmas[atoms].size:
        clipped = np.clip(start.sigmas[atoms], *_sigma_range(x - mu, settings))
        sigmas, which = np.unique(clipped, return_inverse=True)
        given = Mixture(sigmas, np.bincount(which, start.weights[atoms]).astype(np.float64))
    candidates = [
        (centre, _frank_wolfe(x - centre, mixture, settings, tol, workers))
        for centre, mixture in ((mu, given), (median, None))
    ]
    return max(candidates, key=lambda pair: log_density(x - pair[0], pair[1]).sum())


def _sigma_range(residuals: Floats, settings: Settings) -> tuple[float, float]:
    """From the smallest |r| that is not zero to the largest, within the user's bounds."""
    distances = np.abs(residuals)
    ends = distances[distances > 0].min(), distances.max()
    low, high = np.clip(ends, np.fmax(settings.sigma_min, SMALLEST_SIGMA), settings.sigma_max)
    return float(low), float(high)


def _gap(residuals: Floats, mixture: Mixture, low: float, high: float) -> float:
    """n · ln max D_G over the continuous range, of which the grid sees only a part."""
    n, high = residuals.size, float(np.clip(np.abs(residuals).max(), low, high))
    residuals, counts = _padded(residuals)
    baseline = log_density(residuals, mixture) + LOG_SQRT_2PI
    bounds = float(low), high
    table = np.empty(grid_shape(bounds, _GAP_ACCURACY))
    _, highest = gradient_peaks(residuals, baseline, counts / n, bounds, _GAP_ACCURACY, 0.0, table)
    return n * math.log(max(highest, 1.0))


def _padded(residuals: Floats) -> tuple[Floats, Floats]:
    """The points and their counts, as the kernels take them."""
    extra = (0, padded(residuals.size) - residuals.size)
    return np.pad(residuals, extra, "edge"), np.pad(np.ones(residuals.size), extra)


# ---- The grid searches in μ and in σ


# The grid in μ is bounded in blocks of this size, which divides its length.
_BLOCK = 50
# The grid in σ is first evaluated at about this spacing in ln σ.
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

    In ln σ, D'' ≥ −3·D. So between two points h apart, D is at most the larger of its two values
    there divided by cos(√3·h/2).
    """

    def gradient(sigmas: Floats) -> Floats:
        out = np.empty(sigmas.size)
        parallel.gradient_grid(residuals, log_f, sigmas, out, workers)
        return out

    logs = np.log(grid)
    coarse = np.union1d(np.unique(logs // _LOG_STRIDE, return_index=True)[1], [grid.size - 1])
    heights = gradient(grid[coarse])
    angles = np.minimum(math.sqrt(3) / 2 * np.diff(logs[coarse]), math.pi / 2)
    open_cells = np.maximum(heights[:-1], heights[1:]) >= heights.max() * (
        np.cos(angles) - _ROUNDING
    )
    wanted = np.append(open_cells.repeat(np.diff(coarse)), False)
    wanted[coarse[heights.argmax()]] = True
    contenders = grid[wanted]
    return float(contenders[gradient(contenders).argmax()])
