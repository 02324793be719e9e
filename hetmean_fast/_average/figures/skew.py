"""Whether a sample is skewed, by comparing each gap with its mirror image (Finch, 1977).

In a symmetric sample the k-th gaps from the two ends, U and L, are about independent exponentials
of one mean, so (U − L) / (U + L) is uniform. No few outliers can move the sum of those far.
"""

import numpy as np
from numpy.typing import NDArray

from ..batch import Batch

# The sum must be this many standard deviations from 0: by chance, in one sample of 200.
_EVIDENCE = 2.8
# However large the sample, the terms must average this, as they do at a skewness of about 0.5.
_LOPSIDED = 0.12


def is_skewed(batch: Batch) -> NDArray[np.bool_]:
    batch = batch.where(np.isfinite(batch.values))
    x, owners = batch.ordered(), batch.owners()
    first, last = batch.edges[owners], batch.edges[owners + 1] - 1
    ranks = np.arange(x.size) - first
    weights = (1 - (2 * ranks + 1) / np.maximum(last - first, 1)).clip(0)  # falling to the middle
    lower = 0.5 * x[np.minimum(first + ranks + 1, last)] - 0.5 * x
    upper = 0.5 * x[last - ranks] - 0.5 * x[np.maximum(last - ranks - 1, first)]
    weights[(lower == 0) & (upper == 0)] = 0
    with np.errstate(all="ignore"):
        lean = np.abs(batch.totals(weights * np.nan_to_num((upper - lower) / (upper + lower))))
    variances = np.where((lower == 0) | (upper == 0), 1, 1 / 3)  # beside a tie, a term is ±1
    evident = lean > _EVIDENCE * np.sqrt(batch.totals(weights**2 * variances))
    return np.asarray(evident & (lean > _LOPSIDED * batch.totals(weights)))
