"""How far each source follows the quantity, from sample to sample.

Sources that give one answer whatever they are shown agree with each other, and would pass for the
most precise. If a source reads b·μ + noise, it says as much of μ as one that is 1/b times noisier.
"""

import numpy as np

from hetmean_kernels.jit import Floats

from .batch import Batch

# A sum counts only by what exceeds this many standard errors.
_EVIDENCE = 3.0
# A source's own scatter about its slope is trusted only as its values outnumber this.
_FEW_VALUES = 5
# No slope is taken to be less, so that every source keeps a finite σ.
_LEAST_SLOPE = 0.1
# This share of the table's values is clipped at each end, lest blunders drown the covariances.
_CLIPPED = 0.02


def source_blurs(batch: Batch, count: int) -> Floats:
    """The noise that makes each source 1/b times noisier; empty if all follow the quantity.

    b is a source's covariance with the others, over theirs with each other. Both are taken over
    its own samples, and noise adds to neither.
    """
    batch = batch.only(batch.lengths() > 2)
    assert batch.sources is not None
    low, high = np.quantile(batch.values, [_CLIPPED, 1 - _CLIPPED]) if batch.count else (0, 0)
    if low == high:
        return np.empty(0)
    sources, lengths = batch.sources, batch.lengths()
    x, others = (batch.values.clip(low, high) - low) / (high - low), np.repeat(lengths - 1, lengths)
    seen = np.maximum(np.bincount(sources, minlength=count), 1)

    def of_the_others(each: Floats) -> Floats:
        return np.asarray((np.repeat(batch.totals(each), lengths) - each) / others)

    def by_source(each: Floats) -> Floats:
        return np.asarray(np.bincount(sources, each, count), np.float64)

    def centred(each: Floats) -> Floats:
        return np.asarray(each - (by_source(each) / seen)[sources])

    errors = x - of_the_others(x)
    x = x - (errors - centred(errors)) * others / (others + 1)  # without each source's bias
    means = of_the_others(x)
    noise = (of_the_others(x**2) - means**2) / (others - 1)  # the variance of each of `means`
    theirs, own = centred(means) ** 2 - noise, centred(x) * centred(means)
    variation = by_source(theirs)
    varies = variation > _EVIDENCE * np.sqrt(2 * by_source(noise**2)) + 1e-12
    shortfall = by_source(theirs - own) / np.where(varies, variation, np.inf)
    doubt = by_source((own - (1 - shortfall)[sources] * theirs) ** 2)
    doubt += by_source((theirs - own) ** 2) * np.minimum(_FEW_VALUES / seen, 1)
    # James and Stein's shrinking leaves nothing of a shortfall that chance could explain.
    clear = varies & (shortfall > 0) & ((shortfall * variation) ** 2 > _EVIDENCE**2 * doubt)
    if not clear.any():
        return np.empty(0)
    slopes = np.ones(count)
    slopes[clear] -= (
        shortfall[clear] - _EVIDENCE**2 * doubt[clear] / (shortfall * variation**2)[clear]
    )
    variances = by_source(errors**2) / seen
    out: Floats = (high - low) * np.sqrt(variances * (slopes.clip(_LEAST_SLOPE, 1) ** -2 - 1))
    return out
