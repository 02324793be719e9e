"""Whether a sample is skewed. Two tests must agree, and no few outliers can move either far.

One compares each gap with its mirror image (Finch, 1977), and is the keener, but heavy tails and
clusters mislead it. The other counts the sides of the farthest values, and light tails mislead it.
"""

import numpy as np
from numpy.typing import NDArray

from hetmean_kernels.compiler.jit import Floats

from .. import tuning
from ..batch import Batch


def is_skewed(batch: Batch) -> NDArray[np.bool_]:
    batch = batch.where(np.isfinite(batch.values))
    batch = batch._replace(values=0.25 * batch.ordered())  # so that no sum of gaps overflows
    with np.errstate(invalid="ignore"):
        (gaps, lean), sides = _by_gaps(batch), _by_sides(batch)
    return (
        (np.abs(gaps) > tuning.BY_GAPS)
        & (np.abs(lean) > tuning.LOPSIDED)
        & (np.sign(gaps) * sides > tuning.BY_SIDES)
    )


def _by_gaps(batch: Batch) -> tuple[Floats, Floats]:
    """The deviate and the mean of (U − L) / (U + L), over the k-th gaps from the two ends.

    In a symmetric sample those are about independent exponentials of one mean, so it is uniform.
    """
    x, owners = batch.values, batch.owners()
    first, last = batch.edges[owners], batch.edges[owners + 1] - 1
    ranks = np.arange(x.size) - first
    weights = (1 - (2 * ranks + 1) / np.maximum(last - first, 1)).clip(0)  # falling to the middle
    lower = x[np.minimum(first + ranks + 1, last)] - x
    upper = x[last - ranks] - x[np.maximum(last - ranks - 1, first)]
    weights[(lower == 0) & (upper == 0)] = 0
    total = batch.totals(weights * np.nan_to_num((upper - lower) / (upper + lower)))
    variances = np.where((lower == 0) | (upper == 0), 1, 1 / 3)  # beside a tie, a term is ±1
    return total / np.sqrt(batch.totals(weights**2 * variances)), total / batch.totals(weights)


def _by_sides(batch: Batch) -> Floats:
    """The deviate of the signs about the median, with exponential scores for their distances."""
    owners = batch.owners()
    residuals = batch.values - batch.medians()[owners]
    signs = np.sign(residuals[batch.order_by(np.abs(residuals))])
    beyond = (batch.edges[owners + 1] - np.arange(owners.size) - 0.5) / batch.lengths()[owners]
    terms = signs * -np.log(2 * beyond)  # 0 at the median distance
    out: Floats = batch.totals(terms) / np.sqrt(batch.totals(terms**2))
    return out
