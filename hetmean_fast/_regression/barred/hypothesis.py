"""The plane and its evidence when every row has σ = k, but for blunders. k and the plane are
integrated out.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from hetmean_kernels.compiler.jit import Floats

from .. import tuning
from ..plane import Problem

# The grid of ln k. It resolves what so many residuals say of k.
LOG_FACTORS, _MOST_FREEDOM = np.arange(-12.0, 30.0, 0.05), 150


class Fit(NamedTuple):
    evidence: float  # a logarithm, without the factor 1/√(2π) of each residual
    coef: Floats
    root: Floats  # of the weights' Gram matrix
    weights: Floats  # each row's precision, times k²
    factor: float  # exp E[ln k]
    doubt: float  # the variance of ln k²


def normal(problem: Problem, coef: Floats, weights: Floats, prior: Floats) -> Fit:
    """Under normal noise of variance k² / weights, where ln k has the `prior` on its grid."""
    d, n = problem.basis.shape
    coef = coef + problem.step(weights, problem.residuals(coef))
    total = problem.shared(weights) @ problem.sizes(problem.residuals(coef)) ** 2
    logs = np.where(prior > 0, (d - n) * LOG_FACTORS - 0.5 * total * _precisions(), -np.inf)
    peak, blunting = logs.max(), min(1, _MOST_FREEDOM / (n - d))
    masses = prior * np.exp((blunting * (logs - peak)).clip(-600))
    whole, root = masses.sum(), problem.root(weights)
    mean = masses @ LOG_FACTORS / whole
    doubt = 4 * blunting * (masses @ (LOG_FACTORS - mean) ** 2) / whole
    evidence = (
        peak
        + math.log(whole * math.sqrt(blunting))
        + 0.5 * np.log(weights).sum()
        + np.log(root.diagonal()).sum()
    )
    return Fit(evidence, coef, root, weights, math.exp(mean), doubt)


def with_blunders(
    problem: Problem, start: tuple[Floats, Floats], widths: Floats, prior: Floats, rival: float
) -> Fit:
    """By expectation propagation, from a plane and weights. A blunder's scale is k·√widths.

    Each row is judged by the plane through the others, with that plane's doubt. Otherwise a tiny
    honest bar would be condemned before the plane could reach it, and a tiny false one kept.
    """
    (coef, weights), before = start, -math.inf
    for _ in range(tuning.MOST_BLUNDER_STEPS):
        fit = normal(problem, coef, weights, prior)
        lengths = problem.lengths(fit.root)
        free = np.maximum(1 - problem.shared(weights) * lengths, 1e-12)
        squares = (problem.sizes(problem.residuals(fit.coef) / free) / fit.factor) ** 2
        correction, judged = _judged(squares, lengths / free, widths, weights)
        fit = fit._replace(evidence=fit.evidence + correction)
        gain = abs(fit.evidence - before)
        if gain < tuning.SMALL_GAIN or fit.evidence + tuning.HOPELESS * (gain + 1) < rival:
            break
        coef, before, weights = fit.coef, fit.evidence, judged
    return fit


def _judged(
    squares: Floats, doubts: Floats, widths: Floats, weights: Floats
) -> tuple[float, Floats]:
    """From each row's squared miss of the others' plane, and that plane's variance there.

    Returns the log of the rows' true density over the one that their `weights` gave them; and the
    weights under which each would move the plane as far as it truly does.
    """
    spreads, wide, assumed = doubts + 1, doubts + widths, doubts + 1 / weights
    bell = np.exp(-0.5 * np.minimum(squares / spreads, 600))
    good = (1 - tuning.BLUNDER_SHARE) * bell / np.sqrt(spreads)
    bad = tuning.BLUNDER_SHARE * np.sqrt(2 / math.pi * wide) / (wide + squares)
    correction = 0.5 * (np.log((good + bad) ** 2 * assumed) + squares / assumed).sum()
    pull = np.minimum(2 * spreads / (wide + squares), 1)  # of a blunder, beside a good row
    heeded = (good + bad * pull) / (good + bad)
    return correction, heeded / (1 + doubts * bad / (good + bad) * (1 - pull))


@cache
def _precisions() -> Floats:
    return np.exp(-2 * LOG_FACTORS)
