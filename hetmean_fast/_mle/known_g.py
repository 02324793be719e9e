"""The global maximum-likelihood estimate of μ when the noise distribution G is known.

This is the second oracle of section 5.3 of Han, Shetty and Shkrob (2026). `global_mle` maximises
L(μ) = Σ_i ln f(x_i − μ), which has many local maxima, by standard branch and bound:

1. Tabulate ln f against u = 1 + (r/σ₁)², where σ₁ is the smallest atom (`knots`).
2. Bound L from above on an interval of μ, using the convexity of ln f in u (`chord_bound`).
3. Split the interval with the highest bound, until none can beat the best value so far by more
   than a tolerance (`_branch_and_bound`). Intervals narrower than σ₁ use a summary of the sample.
4. Polish the best μ by Newton's method (`newton_in_mu`).
"""

import heapq
import math

import numpy as np

from hetmean_kernels.compiler.instructions import check_signals
from hetmean_kernels.compiler.jit import Floats, entry_point, jitable
from hetmean_kernels.density import log_density
from hetmean_kernels.location import KNOTS_PER_OCTAVE, chord_bound, knots
from hetmean_kernels.rounding import distinct
from hetmean_kernels.simd.vector_math import index_below

from .solver import Mixture, derivatives_at, newton_in_mu, prepare, summarise

# More distinct σ than this are pooled by Gauss rules in bins this wide, which moves ln f by 1e-5.
_MAX_ATOMS, _POOLING_WIDTH = 64, 0.12
# No μ beats the one that the search returns by more than this, or than its rounding error.
_SEARCH_TOL, _ROUNDING = 1e-3, 1e-13
# Within σ₁ of its centre, a summary with bins of this times n^(−1/4) errs by less than that.
_SUMMARY_WIDTH = 0.4
# The likelihood itself serves only to end the search, so it is evaluated once in this many splits.
_SPLITS_PER_VALUE = 4
# Newton's method then polishes it until it would gain less than this.
_POLISH_TOL, _POLISH_ROUNDS = 1e-10, 20
# The square of the data's range, in units of the smallest σ, must be a float.
_WIDEST = 1e150
# The seconds that `maximise_rows` takes to compile, and to interpret for one sample.
_COMPILE_SECONDS, INTERPRETED_SECONDS = 5.0, 2e-3


def of_rows(x: Floats, sigmas: Floats) -> Floats:
    """The MLE for each row of x, if G gives equal weights to that row of `sigmas`."""
    x, sigmas, out = np.sort(x), np.sort(sigmas), np.empty(len(x))
    _check_span(x[:, -1] - x[:, 0], sigmas[:, 0])
    maximise_rows(x, sigmas, out)
    return out


def of_mixture(x: Floats, mixture: Mixture) -> float:
    _check_span(np.ptp(x, keepdims=True), mixture.sigmas[:1])
    return global_mle(np.sort(x), mixture)


def _check_span(spans: Floats, units: Floats) -> None:
    if not np.all(spans / units < _WIDEST):
        raise ValueError(f"x spans more than {_WIDEST:g} times the smallest of the sigmas")


@entry_point(_COMPILE_SECONDS)
def maximise_rows(x: Floats, sigmas: Floats, out: Floats) -> None:
    """Write each row's MLE to `out`. The rows of both tables are sorted."""
    for i in range(out.size):
        out[i] = global_mle(x[i], empirical_mixture(sigmas[i]))


@jitable
def empirical_mixture(ordered: Floats) -> Mixture:
    """The distribution of sorted σ, on few enough atoms to be quick."""
    width = 0.0 if distinct(ordered) <= _MAX_ATOMS else _POOLING_WIDTH
    sigmas, weights = summarise(prepare(ordered), 0.0, 1e-3 * ordered[0], width)
    atoms = 0
    for j in range(sigmas.size):
        weight = weights[j] / ordered.size
        if atoms and sigmas[j] <= sigmas[atoms - 1]:
            weights[atoms - 1] += weight
        elif weight > 0:
            sigmas[atoms], weights[atoms] = sigmas[j], weight
            atoms += 1
    return Mixture(sigmas[:atoms], weights[:atoms])


@jitable
def global_mle(x: Floats, mixture: Mixture) -> float:
    """Branch and bound over the whole range of a sorted sample, then Newton's method."""
    unit, centre = float(mixture.sigmas[0]), float(x[x.size // 2])
    z = np.empty(x.size)
    for i in range(x.size):
        z[i] = (x[i] - centre) / unit
    mu = centre = centre + unit * _branch_and_bound(z, _tabulated(mixture, z[-1] - z[0]))
    offsets, counts = summarise(prepare(x), centre, unit, _summary_width(x.size))
    here = derivatives_at(offsets, counts, 0.0, mixture)
    for _ in range(_POLISH_ROUNDS):
        moved, here = newton_in_mu(offsets, counts, centre, mu, here, mixture, _POLISH_TOL)
        if moved == mu:
            break
        mu = moved
    return mu


@jitable
def _summary_width(n: int) -> float:
    return _SUMMARY_WIDTH / math.sqrt(math.sqrt(n))


@jitable
def _tabulated(mixture: Mixture, span: float) -> Floats:
    """ln f at the `knots`, out to a distance of `span`, with the smallest σ as the unit."""
    octaves = index_below(math.log2(1 + span * span), 1 << 30) + 2
    work, sigmas = np.empty((3, KNOTS_PER_OCTAVE * octaves)), np.empty(mixture.sigmas.size)
    knots(work[0])
    for k in range(work.shape[1]):
        work[0, k] = math.sqrt(work[0, k] - 1)
    for j in range(sigmas.size):
        sigmas[j] = mixture.sigmas[j] / mixture.sigmas[0]
    log_density(work[0], 0.0, sigmas, mixture.weights, work[1], work[2])
    table: Floats = work[2]
    return table


@jitable
def _branch_and_bound(z: Floats, table: Floats) -> float:
    """The μ of highest likelihood for sorted z, both in units of the smallest σ."""
    sample = prepare(z)
    whole = summary = summarise(sample, 0.0, 1.0, 0.0)
    best, argmax, centre, splits = -math.inf, 0.0, math.inf, 0
    open_intervals = [(-math.inf, 0.0, float(z[0]), float(z[-1]))]
    while len(open_intervals):
        negated_bound, peak, low, high = heapq.heappop(open_intervals)
        if splits and -negated_bound <= best + _SEARCH_TOL + _ROUNDING * abs(best):
            break
        # Halving on the asinh scale reaches the centre of heavy-tailed data in a few steps.
        middle, narrow = math.sinh(0.5 * (math.asinh(low) + math.asinh(high))), high - low < 1
        if narrow and not centre - 1 <= low <= high <= centre + 1:
            centre, summary = middle, summarise(sample, middle, 1.0, _summary_width(z.size))
        (offsets, counts), origin = (summary, centre) if narrow else (whole, 0.0)
        if splits % _SPLITS_PER_VALUE == 0 or not low < middle < high:
            value, _ = chord_bound(offsets, counts, peak - origin, peak - origin, table)
            if value > best:
                best, argmax = value, peak
        if low < middle < high:
            for start, end in ((low, middle), (middle, high)):
                bound, peak = chord_bound(offsets, counts, start - origin, end - origin, table)
                heapq.heappush(open_intervals, (-bound, origin + peak, start, end))
        splits += 1
        check_signals(z.size)
    return argmax
