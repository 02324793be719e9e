"""The covariance of an M-estimate, as a sandwich: A⁻¹·B·A⁻¹, A = Σ ψ'·x xᵀ and B = Σ ψ²·x xᵀ.

It does not rely on the weights being right (White 1980).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hetmean_kernels.compiler.jit import Floats

from . import tuning
from .plane import Problem


class Estimate(NamedTuple):
    """What one method found, in the start's basis."""

    name: str
    coef: Floats
    covariance: Floats
    freedoms: Floats  # of the t distribution of each of the user's coefficients
    precisions: Floats  # of each kept row
    scales: Floats  # the usual σ of each row, whether it was kept or not


class Scores(NamedTuple):
    """Of each row, but for the last."""

    squares: Floats  # ψ²
    expected: Floats  # the ψ² of rows like it
    slopes: Floats  # ψ', which may be 0 or negative
    weights: Floats  # a positive bound on ψ', such as ψ/r
    curvature: float  # Σ ψ' over Σ weights


def sandwich(
    problem: Problem, scores: Scores, contrasts: Floats, hc: int, shifts: Sequence[Floats] = ()
) -> tuple[Floats, Floats]:
    """The covariance, and Satterthwaite's degrees of freedom for each of the `contrasts`.

    ψ² is corrected for its row's leverage as in HC2 or HC3 (MacKinnon and White 1985), by `hc`.
    Each of the `shifts` is what one standard error of a learned scale does to every row's ψ.
    """
    (d, n), root = problem.basis.shape, problem.root(scores.weights)
    leverages = (problem.shared(scores.weights) * problem.lengths(root)).clip(max=1 - 1e-9)
    values, vectors = np.linalg.eigh(root @ problem.gram(scores.slopes) @ root.T)
    values = scores.curvature * (values * (d / max(values.sum(), 1e-9))).clip(tuning.FLATTEST, 1)
    turned = root.T @ vectors
    bread = (turned / values) @ turned.T

    # A row that the plane must pass through shows nothing, so it borrows its like's ψ².
    free, borrowed = 1 - leverages, leverages**2
    squares = (1 - borrowed) * scores.squares / free ** (hc - 1) + borrowed * scores.expected
    meat = problem.gram(problem.shared(squares))
    for shift in shifts:
        pull = problem.basis @ problem.shared(shift)
        meat += pull * pull[:, None]

    parts = contrasts @ bread
    parts = (parts / np.abs(parts).max(axis=1, keepdims=True)) @ problem.basis
    parts *= parts
    parts *= problem.shared(problem.shared(scores.expected))
    totals = parts.sum(axis=1)
    freedoms = totals**2 / (
        np.square(parts, parts) @ ((free > 1e-6) / free.clip(tuning.LEAST_FREE))
    )
    return bread @ meat @ bread, np.fmax(freedoms, 1).clip(max=n - d)
