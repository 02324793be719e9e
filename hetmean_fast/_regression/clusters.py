"""Looking for a handful of very precise rows, which a falling floor would pass by."""

import math
from functools import lru_cache

import numpy as np

from hetmean_kernels.compiler.jit import Floats, Integers
from hetmean_kernels.linear.subsets import tightest_plane

from .._mle.driver.tuning import SMALLEST_CLUSTER
from . import tuning
from .plane import Problem

_SEED = 20260102


def precise_plane(
    problem: Problem, residuals: Floats, lowest: float, distinct: Integers
) -> tuple[Floats, float] | None:
    """A change of plane that passes nearer to a few rows than is likely, and how near."""
    d, n = problem.basis.shape
    if d > tuning.CLUSTER_COEFFICIENTS or n > tuning.CLUSTER_ROWS:
        return None
    # Precise rows lie near any good plane.
    rows = distinct[np.argsort((sizes := problem.sizes(residuals))[distinct])]
    count, kth = min(len(rows), int(tuning.NEAR_ROWS * math.sqrt(n))), d + SMALLEST_CLUSTER - 1
    if count <= kth + 1:
        return None
    basis, r = problem.basis.take(rows[:count], axis=1), residuals[rows[:count]]
    subsets, scratch = _subsets(count, d), (np.empty((d + 1, d)), np.empty(count))
    width = max(tightest_plane(basis, r, subsets, kth, scratch, change := np.zeros(d)), lowest)
    expected = count * width / sizes[rows[count - 1]]
    chance = len(subsets) * expected**SMALLEST_CLUSTER / math.factorial(SMALLEST_CLUSTER)
    return (change, width) if chance < tuning.CLUSTER_CHANCE else None


@lru_cache(maxsize=8)
def _subsets(count: int, d: int) -> Integers:
    orders = np.random.default_rng(_SEED).random((tuning.CLUSTER_SUBSETS, count)).argsort(axis=1)
    return np.ascontiguousarray(np.unique(np.sort(orders[:, :d]), axis=0))
