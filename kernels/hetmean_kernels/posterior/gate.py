"""The odds of the model against the sign test: the gate of a mixture of two experts.

It sees a few pairs of order statistics, the k-th from each end. With odd inputs a, which change
sign in a mirror, and even inputs b, which do not,

    log₂ odds = v_0 + Σ_u v_u·max(|A_u·a| + B_u·b + c_u, 0).

a   (U − L) / (U + L)·√ranks, where U and L are the upper and lower gaps from a pair to the next;
    and the way from the median to the posterior's mean, over the innermost pair's spread
b   the logarithms of each pair's spread, of n, and of the posterior's mean density and variance;
    and, if there is a cluster, of 1 + its evidence and 1 + the count of `small_gaps` around it
"""

import math

from ..compiler.jit import Floats, inlined, kernel, unsigned
from ..simd.lanes import SINGLES, Lanes, highest, load, single, splat, splat_row, store
from ..simd.vector_math import absolute, at_least, at_most, clip, exp2, fma, rough_log2
from .cells import FARTHEST, NARROW, Frame, Source, abreast_source, lone_source, standard
from .masses import EVEN_INPUTS, NARROWEST, ODD_INPUTS, PLACES, ROOTS
from .prior import ALL_EVEN, BIAS, EVEN, GATE, OUTPUT, PAIRS, PLAIN_EVEN, UNITS, Singles
from .quantiles import Moments

# The inputs are held within the range that the gate was fitted on: n, distance and evidence.
MOST_FITTED, _FARTHEST_ESTIMATE, _MOST_EVIDENCE = 30_000, 4.0, 1000.0
# A variance has no more digits than this, in float32.
_LEAST_VARIANCE = 1e-6
# Neither side is ever ruled out: the log₂ odds are held within this.
SUREST = 16.0


@kernel
def odds_of_one(
    x: Floats,
    frame: Frame,
    posterior: Moments,
    cluster: tuple[float, float],
    sheet: Singles,
    space: Singles,
) -> float:
    """The moments of the `posterior` are in radii, from the sign test's median.

    A `cluster` has its evidence and its count of small gaps, which are 0 if there is none.
    """
    lay_pairs(x.size, sheet, space)
    at = EVEN_INPUTS + (int(sheet[GATE, PAIRS]) + PLAIN_EVEN) * SINGLES
    for j in range(2):
        logarithm = math.log1p(at_most(cluster[j], _MOST_EVIDENCE))
        store(space, at + j * SINGLES, splat(space, logarithm))
    return highest(_odds(lone_source(x, frame), posterior, ALL_EVEN, sheet, space)) + 0.0


@kernel
def odds_abreast(
    table: Floats, n: int, posteriors: Moments, sheet: Singles, space: Singles
) -> Lanes:
    """As `odds_of_one`, once `lay_pairs` has been called, for samples with no cluster."""
    return _odds(abreast_source(table, n), posteriors, PLAIN_EVEN, sheet, space)


@kernel
def lay_pairs(n: int, sheet: Singles, space: Singles) -> None:
    """Write each pair's rank, and the root of the ranks in its gap.

    They go from about √n/2 short of the middle to the ends, and are closest at those two places.
    """
    pairs, bend = int(sheet[GATE, PAIRS]), 0.5 if n <= NARROW else 0.8
    inner = min(max(int(0.5 * n - 0.5 * math.sqrt(n)), pairs - 1), n // 2 - 1)
    before, share = 0.5 * (n - 1), at_most(MOST_FITTED / n, 1.0)
    for j in range(pairs):
        t = 1 - j / max(pairs - 1, 1)
        rank = min(
            max(int(inner * t * (1 - bend + bend * t * (3 - 2 * t)) + 0.5), pairs - 1 - j), inner
        )
        space[PLACES + j], space[ROOTS + j] = rank, math.sqrt((before - rank) * share)
        before = 1.0 * rank


@inlined
def _odds(source: Source, posterior: Moments, more: int, sheet: Singles, space: Singles) -> Lanes:
    """There are so many `more` even inputs than pairs. Any that are left out count as 0."""
    pairs = int(sheet[GATE, PAIRS])
    _write_inputs(source, pairs, posterior, space)
    logs = splat(space, sheet[GATE, BIAS])
    for u in range(int(sheet[GATE, UNITS])):
        own = sheet[GATE + 1 + u]
        odd, even = splat(space, 0.0), splat(space, own[BIAS])
        for j in range(pairs + 1):
            odd = fma(own[unsigned(j)], load(space, ODD_INPUTS + j * SINGLES), odd)
        for j in range(pairs + more):
            even = fma(own[unsigned(EVEN + j)], load(space, EVEN_INPUTS + j * SINGLES), even)
        logs = fma(own[OUTPUT], at_least(absolute(odd) + even, 0.0), logs)
    return exp2(clip(logs, -SUREST, SUREST))


@inlined
def _write_inputs(source: Source, pairs: int, posterior: Moments, space: Singles) -> None:
    n, size, distances = source.n, at_most(1.0 * source.n, MOST_FITTED), posterior.mean
    low = high = splat(space, 0.0)
    for j in range(pairs):  # outwards
        rank = int(space[PLACES + j])
        below = single(splat_row(source.x, standard(source, rank, FARTHEST)))
        above = single(splat_row(source.x, standard(source, n - 1 - rank, FARTHEST)))
        upper, lower, spread = above - high, low - below, above - below + NARROWEST
        lean = (upper - lower) / (upper + lower + NARROWEST)
        store(space, ODD_INPUTS + j * SINGLES, lean * space[ROOTS + j])
        store(space, EVEN_INPUTS + j * SINGLES, rough_log2(spread))
        if j == 0:
            distances = clip(distances / spread, -_FARTHEST_ESTIMATE, _FARTHEST_ESTIMATE)
        low, high = below, above
    store(space, ODD_INPUTS + pairs * SINGLES, distances)
    at = EVEN_INPUTS + pairs * SINGLES
    store(space, at, rough_log2(splat(space, size)))
    store(space, at + SINGLES, rough_log2(at_most(posterior.density, 1 / NARROWEST)))
    store(space, at + 2 * SINGLES, rough_log2(at_least(posterior.variance, _LEAST_VARIANCE)))
