"""The compiled entry point for fits. A single fit is a batch of one, so the two always agree."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hetmean_kernels.compiler.jit import Floats, Integers, entry_point

from .mixing import Mixture
from .solve import Settings, Start, solve
from .tuning import PATIENCE

_NUMBERS = ("mu", "loglik", "gap", "sigma_min", "step", "repeated")
RECORD = np.dtype(
    [(name, np.float64) for name in _NUMBERS]
    + [("atoms", np.int64), ("n_iter", np.int64), ("converged", np.bool_), ("skewed", np.bool_)],
    align=True,
)
Records = NDArray[np.void]


class Starts(NamedTuple):
    """Warm starts. Sample i has mus[i], or NaN, and the atoms edges[i]:edges[i + 1], or none."""

    mus: Floats
    floors: Floats  # NaN, unless the search is to be skipped
    edges: Integers
    sigmas: Floats
    weights: Floats


@entry_point(PATIENCE)
def fit_batch(
    values: Floats,
    spans: Integers,
    settings: Settings,
    starts: Starts,
    records: Records,
) -> Floats:
    """Fit each sorted sample values[spans[i, 0]:spans[i, 1]] into records[i], unless empty.

    Returns the details, fit after fit: a row (σ, weight) for each atom, then a row (μ, loglik)
    for each iteration.
    """
    history = np.empty((settings.max_iter, 2))
    details, used = np.empty((0, 2)), 0
    for i in range(records.size):
        x = values[spans[i, 0] : spans[i, 1]]
        if x.size == 0:
            continue
        first, end = starts.edges[i], starts.edges[i + 1]
        mixture = Mixture(starts.sigmas[first:end], starts.weights[first:end])
        start = Start(starts.mus[i], mixture, starts.floors[i])
        fit, sigma_min, step, repeated, skewed = solve(x, settings, start, history)
        sigmas, weights = fit.mixture
        record = records[i]
        record["mu"], record["loglik"], record["gap"] = fit.mu, fit.slope.loglik, fit.gap
        record["sigma_min"], record["step"], record["repeated"] = sigma_min, step, repeated
        record["atoms"], record["n_iter"] = sigmas.size, fit.n_iter
        record["converged"], record["skewed"] = fit.converged, skewed
        if used + sigmas.size + fit.n_iter > len(details):
            kept, details = details, np.empty((2 * (used + sigmas.size + fit.n_iter), 2))
            for row in range(used):
                details[row, 0], details[row, 1] = kept[row, 0], kept[row, 1]
        for j in range(sigmas.size):
            details[used, 0], details[used, 1] = sigmas[j], weights[j]
            used += 1
        for row in range(fit.n_iter):
            details[used, 0], details[used, 1] = history[row, 0], history[row, 1]
            used += 1
    return details[:used]
