"""The covariance of the coefficients.

The curvature at the likelihood's peak overstates the precision, because the peak was chosen for
being sharp. So the noise is fitted afresh, as for `fit`'s interval: above a floor that chance
clusters do not reach, and without the residuals that the plane has used up.
"""

from typing import NamedTuple

import numpy as np

from hetmean_kernels.compiler.jit import Floats

from .._mle.driver.interval import trial_floor
from .ladder import Rung, noise_step, row_precisions
from .plane import Problem

# The variance is raised by the first factor under equal noise, and up to the second under unequal.
# That restores the coverage, which bench/comparisons.py measures.
_ALLOWANCES = (1.2, 1.65)


class Solution(NamedTuple):
    coef: Floats
    covariance: Floats
    freedom: float  # of the t distribution that the intervals use
    precisions: Floats


def of_rung(problem: Problem, rung: Rung) -> Solution:
    d, n = problem.basis.shape
    # Where all rows count alike, the plane shrinks every residual a little; where a few are
    # precise, it passes through d of them.
    used = round(d * (1 - _evenness(rung)))
    distances = rung.distances[used:] * np.sqrt((n - used) / (n - d))
    floor = max(trial_floor(distances, 0.0) if distances[-1] > 0 else 0.0, rung.floor)
    mixture, slope = noise_step(distances, floor, rung.mixture)
    weights = row_precisions(problem, rung.residuals, mixture)
    # The sandwich of the score's variance between its slopes, with the slope no steeper than it.
    steepness = min(max(slope.curvature, 0.5 * slope.variance), slope.variance)
    share = steepness**2 / slope.variance / slope.precision if slope.variance > 0 else 1.0
    allowance = np.interp(1 - _evenness(rung), [0, 1], _ALLOWANCES)
    covariance = inverse(problem.gram(weights)) * (allowance * slope.unit**2 / share)
    freedom = max(weights.sum() ** 2 / (weights @ weights) - d, min(n - d, 3))
    precisions = row_precisions(problem, rung.residuals, rung.mixture) / rung.slope.unit**2
    return Solution(rung.coef, covariance, float(freedom), precisions)


def inverse(gram: Floats) -> Floats:
    """The inverse of a Gram matrix, with a vast variance where rounding has made it singular."""
    lengths = np.sqrt(np.diag(gram))
    values, vectors = np.linalg.eigh(gram / lengths / lengths[:, None])
    scaled = vectors / lengths[:, None]
    out: Floats = (scaled / np.maximum(values, 1e-16 * values[-1])) @ scaled.T
    return out


def _evenness(rung: Rung) -> float:
    """Between 0 and 1: the information about the plane, over what it would be with σ known."""
    here = rung.slope
    return float(np.clip(2 * here.curvature / here.precision - 1, 0, 1))
