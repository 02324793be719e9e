"""The covariance of the coefficients: a sandwich of each row's own score.

It does not rely on the scales or the mixture being right.
"""

from typing import NamedTuple

import numpy as np

from hetmean_kernels.compiler.jit import Floats

from . import tuning
from .plane import Problem


class Solution(NamedTuple):
    """In the problem's own basis and units."""

    coef: Floats
    covariance: Floats
    freedoms: Floats  # of the t distribution of each contrast
    precisions: Floats


class Scores(NamedTuple):
    """Each row's ψ(r) = weight · r, and its slope; and two averages over the rows."""

    residuals: Floats
    sizes: Floats  # with the blur of their recording
    weights: Floats
    slopes: Floats
    curvature: float  # Σ slope over Σ weight
    variance: float  # Σ ψ² over Σ weight


class Sandwich(NamedTuple):
    covariance: Floats
    bread: Floats
    masses: Floats  # how much of its noise each row's score carries

    def freedoms(self, problem: Problem, contrasts: Floats) -> Floats:
        """Satterthwaite's degrees of freedom for each of the `contrasts`."""
        parts, (d, n) = contrasts @ self.bread, problem.basis.shape
        parts = (parts / np.abs(parts).max(axis=1, keepdims=True)) @ problem.basis
        parts *= parts
        parts *= self.masses
        freedoms: Floats = parts.sum(axis=1) ** 2 / np.einsum("ji,ji->j", parts, parts)
        return np.fmax(freedoms, 1).clip(max=n - d)


def sandwich(problem: Problem, scores: Scores, patterns: list[Floats]) -> Sandwich:
    """The covariance of the coefficients.

    Under skewed noise the plane moves with the scales, so their doubt is carried into it: that of
    their level, and of how far ln s follows each of the `patterns`.
    """
    r, sizes, weights, slopes = scores[:4]
    root = problem.root(weights)
    leverages = (problem.shared(weights) * problem.lengths(root)).clip(max=1 - 1e-9)
    values, vectors = np.linalg.eigh(root @ problem.gram(slopes) @ root.T)
    values = scores.curvature * (values / max(values.mean(), 1e-9)).clip(tuning.FLATTEST, 1)
    turned = root.T @ vectors
    bread = (turned / values) @ turned.T

    # As in HC3, but a row that the plane must pass through has the others' variance.
    free, borrowed = 1 - leverages, leverages**2
    squares = (1 - borrowed) * (weights * sizes / free) ** 2 + borrowed * weights * scores.variance
    meat = problem.gram(problem.shared(squares))
    moves = problem.shared((slopes - weights) * r)  # of each ψ with its ln s
    doubt = tuning.SCALE_DOUBT * (weights @ weights) / weights.sum() ** 2
    for pattern in (np.ones(1), *map(_standardised, patterns)):
        pull = problem.basis @ (moves * pattern)
        meat += doubt * np.outer(pull, pull)
    masses = problem.shared(problem.shared(weights)) / np.maximum(free, tuning.LEAST_FREE)
    return Sandwich(bread @ meat @ bread, bread, masses)


def _standardised(values: Floats) -> Floats:
    out: Floats = (values - values.mean()) / (values.std() or 1.0)
    return out
