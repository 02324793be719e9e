"""The model: row i has σ = s(x_i)·ε_i, for a variance function s and any distribution G of ε.

With a constant s that is the regression of Seo, Noh, Lee and Yoon (2017).
"""

from typing import NamedTuple

import numpy as np

from hetmean_kernels.compiler.jit import Floats, Integers
from hetmean_kernels.posterior.nodes import NORMAL_RADIUS

from . import ladder, noise, tuning, variance
from .plane import Problem
from .standard import SAME, Standard
from .start import Start
from .uncertainty import Estimate, sandwich


class Scaled(NamedTuple):
    """The fit of the plane and G to the rows divided by their scales."""

    scales: Floats  # of all the rows, about 1
    problem: Problem  # the kept rows over their scales, in an orthonormal basis
    lowest: float  # floor on σ
    rung: ladder.Rung
    residuals: Floats
    doubt: Floats  # as `ladder.descend` gives it
    merit: float  # the rung's, for the rows as they were


def fit(rows: Standard, start: Start, contrasts: Floats, base: Floats | None = None) -> Estimate:
    """Learn G and s in turns. s multiplies any `base` scales that error bars have given."""
    logs, distinct = np.zeros(start.kept.size), _distinct(start.problem)
    first = found = _scaled(rows, start, distinct, base, start.coef)
    for _ in range(tuning.MOST_TURNS):
        coef, before = found.problem.standard(found.rung.coef), logs
        learned = variance.log_scales(
            rows, start.kept, start.back @ coef, found.problem, found.residuals, before
        )
        if learned is None:
            return _estimate(start, first, contrasts)
        logs = learned
        found = _scaled(rows, start, distinct, np.exp(logs) * (1 if base is None else base), coef)
        seen = min(logs.size, tuning.LAW_VALUES / coef.size)
        if np.ptp(logs - before) < tuning.SMALL_MOVE / np.sqrt(seen):
            break
    return _estimate(start, found if found.merit > first.merit else first, contrasts)


def _scaled(
    rows: Standard, start: Start, distinct: Integers, scales: Floats | None, coef: Floats
) -> Scaled:
    problem = start.problem
    if scales is None:
        scales = np.ones(start.kept.size)
    else:
        problem = problem.divided(scales[start.kept]).orthonormal()
    lowest = rows.resolution / scales[start.kept].min()
    rung, doubt = ladder.descend(problem, problem.factor @ coef, lowest, distinct)
    jacobian = np.log(scales[start.kept][distinct]).sum()
    information = 2 * np.log(np.abs(problem.factor.diagonal())).sum()
    merit = rung.merit - jacobian - tuning.PENALTY * information
    return Scaled(scales, problem, lowest, rung, problem.residuals(rung.coef), doubt, merit)


def _estimate(start: Start, found: Scaled, contrasts: Floats) -> Estimate:
    """The fit with its sandwich covariance.

    Under skewed noise the plane moves with the scales, so their errors are carried into it: that of
    their level, and of how far ln s follows its own pattern and the fitted level.
    """
    problem, rung, scales = found.problem, found.rung, found.scales[start.kept]
    sizes, coef = problem.sizes(found.residuals), problem.standard(rung.coef)
    scores, unit = noise.scores(
        sizes, rung.sizes, coef.size, rung.floor, rung.mixture, rung.slope, found.lowest
    )
    error = np.sqrt(tuning.SCALE_DOUBT * scores.weights @ scores.weights) / scores.weights.sum()
    shifts = [error * (scores.slopes - scores.weights) * found.residuals / unit]
    if scales.min() < scales.max():
        for pattern in (np.log(scales), coef @ start.problem.basis):
            shifts.append(shifts[0] * (pattern - pattern.mean()) / (pattern.std() or 1.0))
    covariance, freedoms = sandwich(problem, scores, contrasts @ problem.back, 3, shifts)
    covariance = covariance * unit**2 + np.outer(found.doubt, found.doubt)
    return Estimate(
        "the learned model",
        coef,
        problem.back @ covariance @ problem.back.T,
        freedoms,
        precisions=noise.relative_precisions(sizes, rung.mixture) / (rung.slope.unit * scales) ** 2,
        scales=max(problem.typical(sizes) / NORMAL_RADIUS, found.lowest) * found.scales,
    )


def _distinct(problem: Problem) -> Integers:
    """Copies of a row agree, but that is no precision. The rows' order has them side by side."""
    y, basis = problem.y, problem.basis
    if not (copies := np.abs(y[1:] - y[:-1]) < SAME).any():
        return np.arange(y.size)
    copies &= (np.abs(basis[:, 1:] - basis[:, :-1]) < SAME).all(axis=0)
    firsts = np.flatnonzero(np.append(True, ~copies))
    return firsts if firsts.size > 2 * len(basis) else np.arange(y.size)
