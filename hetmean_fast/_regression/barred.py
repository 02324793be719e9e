"""Regression with reported error bars, under the prior that `combine` puts on them."""

import numpy as np

from hetmean_kernels.compiler.jit import Floats
from hetmean_kernels.samples.recording.reading import BLUR

from .._average.batch import Batch
from .._average.error_bars import bar_prior, barred
from .._average.recorded import beyond_bars
from .plane import Problem
from .uncertainty import Solution, inverse

# The weights have settled when a step is this small in squared standard errors, or after so many.
_SETTLED, _MOST_STEPS = 1e-3, 30
# The prior on the bars is worth about this many residuals.
_PRIOR_FREEDOM = 4
# As in `uncertainty`: weights that were chosen from the residuals make the fit look a little tight.
_ALLOWANCE = 1.2
# Keeps the variance of a wild row finite.
_LEAST_WEIGHT = 1e-100


def solve(problem: Problem, coef: Floats, bars: Floats, step: float) -> Solution:
    """Reweight by each row's expected precision. An unreported bar is NaN.

    A row is judged with the plane's own uncertainty added to its bar. Otherwise a tiny honest bar
    would be condemned before the plane could reach it, and a tiny false one never let go.
    """
    (d, n), edges = problem.basis.shape, np.array([0, bars.size])
    bars = np.where(np.isnan(bars), np.nanmedian(bars), bars)
    blurs = beyond_bars(np.full(n, BLUR * step), float(np.median(bars)))
    blurs = np.maximum(blurs, problem.blurs) if problem.blurs.size else blurs
    weights = np.maximum(bars, np.median(bars)) ** -2.0
    for _ in range(_MOST_STEPS):
        doubt = np.einsum("ji,ji->i", inverse(problem.gram(weights)) @ problem.basis, problem.basis)
        doubt = np.maximum(doubt - 1 / weights * (weights * doubt) ** 2, 0)
        residuals = problem.residuals(coef)
        judged = Batch(
            residuals * np.sqrt((n - 1) / max(n - d, 1)),
            edges,
            np.sqrt(bars**2 + doubt),
            blurs=blurs,
        )
        variances = 1 / barred.precisions(judged, bar_prior.reported()).clip(_LEAST_WEIGHT)
        before, weights = (
            weights,
            1 / np.maximum(variances - doubt, variances * bars**2 / (bars**2 + doubt)),
        )
        change = problem.step(weights, residuals)
        coef, gram = coef + change, problem.gram(weights)
        if change @ gram @ change < _SETTLED and abs(weights.sum() / before.sum() - 1) < 0.05:
            break
    return Solution(coef, _ALLOWANCE * inverse(gram), n - d + _PRIOR_FREEDOM, weights)
