"""How noisy each source is, from the samples that it took part in.

Value j of sample g from source i is taken to be μ_g + s_g · c_i · bar_j · t, with Student's t. Each
source is judged against the other sources' estimate, since one that is judged against its own would
drive its σ to zero, and is shrunk under a distribution of the c_i that is fitted to all of them.
"""

import math

import numpy as np

from hetmean_kernels.compiler.jit import Floats, Integers

from ..batch import Batch
from ..error_bars import barred

# Tails heavy enough that a source is not condemned for a few blunders.
_DEGREES = 12.0
# A value of t says this much about its scale, beside a normal one.
_EFFICIENCY = _DEGREES / (_DEGREES + 3)
# Sources differ if ranks say so by this many standard deviations: by chance, once in a thousand.
_EVIDENCE = 3.1
_ROUNDS, _MORE_ROUNDS, _PRIOR_ROUNDS = 10, 5, 15
# The grid of c has about this step in ln c, and at most so many points.
_LOG_STEP, _MOST_POINTS = 0.17, 96
# A source's likelihood is flattened to this many values, so that it spans a step of that grid.
_SHARPEST = 50.0
# So many sources are weighed on that grid at once, which bounds the memory.
_AT_ONCE = 2000
# No residual counts as less than this share of its sample's median one: beyond, floats run out.
_SMALLEST = 1e-9


def differ(batch: Batch, mus: Floats, count: int) -> bool:
    """Whether the size of a residual depends on its source, by ranks within each sample.

    The scores stress the smallest residuals in one test, and the largest in another.
    """
    assert batch.sources is not None
    assert batch.bars is not None
    owners, sizes = batch.owners(), np.repeat(batch.lengths(), batch.lengths())
    with np.errstate(over="ignore"):
        residuals = ((batch.values - mus[owners]) / batch.bars).clip(-1e300, 1e300)
    order = np.lexsort((np.abs(residuals), owners))
    ranked = np.abs(residuals)[order]
    runs = (
        np.cumsum((np.diff(ranked, prepend=np.nan) != 0) | (np.diff(owners, prepend=-1) != 0)) - 1
    )
    places = (np.arange(order.size) - batch.edges[owners] + 0.5) / sizes
    for scores in (np.log(places), np.log1p(-places)):
        scores = (np.bincount(runs, scores) / np.bincount(runs))[runs]  # ties share their scores
        scores -= (batch.totals(scores) / batch.lengths())[owners]
        variances = (batch.totals(scores**2) / batch.lengths())[owners]
        sums, spreads, fourths = (
            np.bincount(batch.sources[order], each, count)
            for each in (scores, variances, variances**2)
        )
        seen = spreads > 1e-9
        # Only products of two different values' scores carry evidence.
        excess = (
            (sums**2 - np.bincount(batch.sources[order], scores**2, count))[seen] / spreads[seen]
        ).sum()
        typical = np.average(sizes / (sizes - 1))
        freedom = (1 - fourths[seen] / spreads[seen] ** 2).sum() / typical
        if freedom > 0.1 and _chi_square_deviate(freedom + excess / typical, freedom) > _EVIDENCE:
            return True
    return False


def scales(
    batch: Batch, mus: Floats, count: int, start: Floats | None = None
) -> tuple[Floats, Floats]:
    """Each source's c and the variance of ln c², given a first estimate of each mean.

    Every sample has two values or more. With the `start` that part of the same batch gave, fewer
    rounds are taken.
    """
    assert batch.sources is not None
    assert batch.bars is not None
    assert batch.blurs is not None
    lengths, sources = batch.lengths(), batch.sources
    seen = np.bincount(sources, minlength=count)
    # Each sample is put in units of its own, so that nothing overflows.
    x = batch.values - np.repeat(mus, lengths)
    units = batch.medians(np.where(x == 0, np.nan, np.abs(x)))
    typicals = batch.medians(batch.bars)
    with np.errstate(over="ignore"):
        x = (x / np.repeat(units, lengths)).clip(-1 / _SMALLEST, 1 / _SMALLEST)
        bars = (batch.bars / np.repeat(typicals, lengths)).clip(_SMALLEST, 1 / _SMALLEST) ** 2
        noise = (batch.blurs / np.repeat(units, lengths)).clip(
            max=1 / _SMALLEST
        ) ** 2 + _SMALLEST**2
    offsets = 2 * (np.log(units) - np.log(typicals))

    logs = np.log((x**2 + noise) / bars)
    variances = (
        np.exp(np.bincount(sources, logs, count) / np.maximum(seen, 1))
        if start is None
        else start**2
    )
    own = batch.totals(logs - np.log(variances)[sources]) / lengths + 1.3  # E ln t² is about −1.3
    own = np.exp(_shrunk(own + offsets, 4.9 / (lengths - 1)) - offsets)
    centres = np.zeros(x.size)
    for _ in range(_ROUNDS if start is None else _MORE_ROUNDS):
        base = np.repeat(own, lengths) * bars
        spread = base * variances[sources]
        weights = (_DEGREES + 1) / (_DEGREES * spread + (x - centres) ** 2 + noise)
        whole, moment = (np.repeat(batch.totals(each), lengths) for each in (weights, weights * x))
        centres, others = moment / whole, np.maximum(whole - weights, 1e-12 * whole)
        held_out = (x - (moment - weights * x) / others) ** 2 + noise
        expected = spread + 1 / others
        ratios = (_DEGREES + 1) * held_out / (_DEGREES * expected + held_out)
        own *= batch.totals(ratios) / lengths
        own = np.exp(_shrunk(np.log(own) + offsets, 2 / _EFFICIENCY / (lengths - 1)) - offsets)
        # Values count by what they can say of their source, which is little if the others are poor.
        reach = (spread / expected) ** 2
        mass = np.maximum(np.bincount(sources, reach, count), 1e-300)
        doubt = np.bincount(sources, reach / (others * base), count) / mass
        found = np.bincount(sources, reach * ratios, count) / mass * (variances + doubt)
        known = mass**2 / np.maximum(np.bincount(sources, reach**2, count), 1e-300) * (seen > 0)
        variances, doubts = _posterior_variances(found, doubt, _EFFICIENCY * known, seen)
    return np.sqrt(variances), doubts


def _posterior_variances(
    found: Floats, doubt: Floats, freedom: Floats, seen: Integers
) -> tuple[Floats, Floats]:
    """The c² that gives each source its expected share in an estimate, and the variance of ln c².

    `found` estimates c² + `doubt` with so many degrees of `freedom`.
    """
    active = seen > 0
    # No source can be shown to be finer than the others' doubt is known.
    plain = np.maximum(found - doubt, doubt * np.sqrt(2 / np.maximum(freedom, 2)))
    low = 0.5 * np.log(plain[active].min())
    high = 0.5 * np.log(np.maximum(found, plain)[active].max()) + _LOG_STEP
    grid = np.exp(
        2 * np.linspace(low, high, int(np.clip((high - low) / _LOG_STEP, 2, _MOST_POINTS)))
    )
    doubt = np.where(active, doubt, np.median(doubt[active]))
    sharpness, logs = -0.5 * np.minimum(freedom, _SHARPEST), np.log(grid)

    def likelihoods_of(own: Integers | slice) -> tuple[Floats, Floats]:
        totals = grid + doubt[own, None]
        out = sharpness[own, None] * (np.log(totals) + found[own, None] / totals)
        return np.exp(out - out.max(axis=1, keepdims=True)), totals

    # The prior is fitted to sources that are spread evenly over the ranks of their own estimates.
    ranked, every = np.flatnonzero(active)[np.argsort(found[active])], active.sum() // _AT_ONCE + 1
    likelihoods, prior = (
        likelihoods_of(ranked[every // 2 :: every])[0],
        np.full(grid.size, 1 / grid.size),
    )
    for _ in range(_PRIOR_ROUNDS):
        prior *= np.einsum("ik,i->k", likelihoods, 1 / np.einsum("ik,k->i", likelihoods, prior))
        prior = prior / prior.sum() + 1e-9
    shrunk, spread = np.empty((2, found.size))
    for own in (slice(first, first + _AT_ONCE) for first in range(0, found.size, _AT_ONCE)):
        chances, totals = likelihoods_of(own)
        chances *= prior
        shrunk[own] = np.einsum("ik,k->i", chances / totals, grid) / (chances / totals).sum(axis=1)
        whole, mean, square = (np.einsum("ik,k->i", chances, logs**power) for power in range(3))
        spread[own] = np.maximum(square / whole - (mean / whole) ** 2, 0)
    # A source with very many values, which the others can judge, speaks for itself.
    trust = (
        1 - _SHARPEST / np.maximum(freedom * (plain / (plain + doubt)) ** 2, _SHARPEST)
    ) * active
    return shrunk ** (1 - trust) * plain**trust, spread * (1 - trust)


def widening(batch: Batch, scales: Floats, doubts: Floats, deviates: Floats) -> Floats:
    """For each sample and normal deviate, how much longer an interval is for the `doubts`.

    A variance whose logarithm has the variance v is about 1 + v/2 times as large as it seems, and
    its tails are heavier, by Cornish and Fisher's term. Values count by their shares in the mean.
    """
    bars = np.ones(batch.values.size)
    if batch.bars is not None:
        parts, places, _ = barred.in_parts(batch)
        bars[places] = barred.surveyed(parts).bars
    weights = np.where(np.isnan(batch.values), 0, (bars * scales[batch.sources]) ** -2.0)
    shares, doubts = (
        weights / np.repeat(batch.totals(weights) + 1e-300, batch.lengths()),
        doubts[batch.sources],
    )
    larger, kurtosis = batch.totals(shares * doubts) / 2, batch.totals(shares**2 * doubts) / 8
    out: Floats = np.sqrt(1 + larger)[:, None] * (1 + np.outer(kurtosis, (deviates**2 - 3).clip(0)))
    return out


def _shrunk(logs: Floats, variances: Floats) -> Floats:
    """Each of `logs`, drawn towards their mean as far as their spread is down to `variances`."""
    mean = np.average(logs, weights=1 / variances)
    between = max(np.average((logs - mean) ** 2 - variances, weights=1 / variances), 0.0)
    out: Floats = mean + (logs - mean) * between / (between + variances)
    return out


def _chi_square_deviate(value: float, freedom: float) -> float:
    """Wilson and Hilferty's normal deviate of a χ² value."""
    spread = 2 / (9 * freedom)
    return float((np.cbrt(value / freedom) - 1 + spread) / math.sqrt(spread))
