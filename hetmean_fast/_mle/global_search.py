"""The global maximum of L(μ, G) over every μ and every G on [σ_min, σ_max], with a proof.

The paper leaves open whether it can be found provably. This is branch and bound on μ:

1. Beyond the sample's range, moving μ inwards raises every term. So only that range matters.
2. On an interval of μ, replace each (x_i − μ)² by a line in μ (`relaxed_nodes`). For every G the
   log-likelihood can only rise, and becomes convex in μ. So does its maximum over G, which
   therefore peaks at an end: two NPMLE problems bound the whole interval (`interval_bound`).
3. Neither need be solved. By Jensen's inequality, no G beats any given one by more than
   n·ln max D_G (`npmle_bound`), and `gradient_bound` allows for the grid on which D_G is found.
4. Close an interval once its bound is within the tolerance of the best fit so far. Otherwise split
   it, and ascend from the point of the split if that beats the best fit (`maximise`).

The gap is the highest bound of a closed interval, less the best log-likelihood. It is true whatever
the splits and the widths of the summaries were, so those are chosen for speed alone.

- Lindsay (1983). The geometry of mixture likelihoods: a general theory. Annals of Statistics 11,
  86–94.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hetmean_kernels.bounds import (
    SCAN_ROUNDING,
    gradient_above,
    gradient_bound,
    phases_for,
    relaxed_nodes,
)
from hetmean_kernels.compiler.instructions import check_signals
from hetmean_kernels.compiler.jit import Floats, Integers, entry_point, jitable
from hetmean_kernels.density import distances_and_shares, envelope, update_matrix
from hetmean_kernels.location import derivatives_from_matrix
from hetmean_kernels.order import band_start, count_below, count_up_to, nearest_other
from hetmean_kernels.peaks import SCAN_SCRATCH, aligned_top, find_peaks, grid_size, scan
from hetmean_kernels.rounding import least_gap
from hetmean_kernels.simd.lanes import padded
from hetmean_kernels.simd.vector_math import at_least, at_most, clip
from hetmean_kernels.weights import (
    POINT_ROWS,
    atom_shape,
    inverse_densities,
    merge_atoms,
    update_weights,
)

from .._inputs.samples import Samples
from . import tuning
from .search import Records, Settings, Starts, cluster_size, standard_error, tolerance
from .solver import (
    Ascent,
    Limits,
    Mixture,
    Plan,
    SortedSample,
    ascend,
    derivatives_at,
    final_plan,
    padded_nodes,
    polish_plan,
    prepare,
    summarise,
)

# The share of the tolerance below which a gain, or a gap in G, is not worth pursuing.
_NEGLIGIBLE = 0.125
# The share of the room under the target that the grid of σ may use up.
_GRID_SHARE = 0.5
# A summary errs in proportion to n·width², so its width is this times √(room/n), up to the second.
_WIDTH_FACTOR, _WIDEST = 4.0, 0.3
# The width falls by at least this factor at each split, so that its error vanishes in the end.
_NARROWING = 0.9
# An interval that holds the best μ seldom closes if it is wider than this many standard errors.
_HOPELESS = 0.4
# Tangents are taken this far into an interval from its end nearer the best μ, where room is least.
_TANGENT = 0.2
# No G explains a value this many times sigma_max away.
_PULLING = 5.0
# Ctrl-C is heeded whenever the splits times n have grown by this much.
_POINTS_PER_CHECK = 20_000
# The relative rounding error of a log-likelihood.
_ROUNDING = 1e-14


class Interval(NamedTuple):
    low: float
    high: float
    width: float  # of its summaries' bins
    start: Mixture  # the G to try first


class Goal(NamedTuple):
    """What is asked of a bound."""

    target: float  # a bound at or below this is good enough
    mu: float  # of the best fit so far
    needed: bool  # whether one above the target is of any use; if not, infinity may stand for it


# ---- Branch and bound


@jitable
def maximise(
    sample: SortedSample, first: Ascent, limits: Limits, max_splits: int
) -> tuple[list[Ascent], float]:
    """The best fits in the order in which they were found, and a bound on L over all μ and G."""
    x, fits, highest, splits = sample.x, [first], -math.inf, 0
    open_intervals = [Interval(x[0], x[-1], _WIDEST, first.mixture)]
    while len(open_intervals):
        interval, best = open_intervals.pop(), fits[-1]
        low, high, loglik = interval.low, interval.high, best.derivatives.loglik
        tol = at_least(limits.tol, 10 * (SCAN_ROUNDING * x.size + _ROUNDING * abs(loglik)))
        goal = Goal(loglik + tol * (1 - 1e-6), best.mu, splits >= max_splits or low == high)
        bound, mixture = math.inf, interval.start
        hopeless = low <= best.mu <= high and high - low > _HOPELESS * standard_error(best)
        if goal.needed or not hopeless:
            bound, mixture = interval_bound(sample, interval, limits, goal)
        if bound <= goal.target or goal.needed:
            highest = at_least(highest, bound)
        if bound <= goal.target:
            continue

        mu = _split_point(x, low, high, best, limits.sigma_min)
        width = at_least(interval.width, _last_plan(x, limits).width)
        offsets, counts = summarise(sample, mu, limits.sigma_min, width)
        value = derivatives_at(offsets, counts, 0.0, mixture).loglik
        if value > loglik + _NEGLIGIBLE * tol:
            fit = local_maximum(sample, mu, mixture, limits)
            if fit.derivatives.loglik > loglik:
                fits.append(fit)
        if not goal.needed:
            width = _WIDTH_FACTOR * math.sqrt(at_least(goal.target - value, tol) / x.size)
            width = at_most(width, _NARROWING * interval.width)
            left, right = Interval(low, mu, width, mixture), Interval(mu, high, width, mixture)
            if not low < mu < high:  # no float lies between them
                left, right = Interval(low, low, 0.0, mixture), Interval(high, high, 0.0, mixture)
            open_intervals.append(right if best.mu < mu else left)
            open_intervals.append(left if best.mu < mu else right)
            splits += 1
            if splits % (1 + _POINTS_PER_CHECK // x.size) == 0:
                check_signals(1 << 30)
    return fits, highest


@jitable
def _split_point(x: Floats, low: float, high: float, best: Ascent, floor: float) -> float:
    """The median of the points inside, where any spike lies; or a middle, on a log scale if far."""
    first, end = count_up_to(x, low), count_below(x, high)
    if first < end and high - low > floor:
        return float(x[(first + end) // 2])
    near, far = abs(low - best.mu), abs(high - best.mu)
    near, far = at_least(at_most(near, far), standard_error(best)), at_least(near, far)
    mu = best.mu + math.copysign(math.sqrt(near) * math.sqrt(far), 0.5 * (low + high) - best.mu)
    return mu if far > 4 * near and low < mu < high else low + 0.5 * (high - low)


@jitable
def local_maximum(sample: SortedSample, mu: float, mixture: Mixture, limits: Limits) -> Ascent:
    history = np.empty((limits.max_iter, 2))
    for plan in (polish_plan(sample.x.size, limits), _last_plan(sample.x, limits)):
        fit = ascend(sample, mu, mixture, plan, history)
        mu, mixture = fit.mu, fit.mixture
    return fit


@jitable
def _last_plan(x: Floats, limits: Limits) -> Plan:
    """Below the default tolerance, a summary's error in the best log-likelihood could matter."""
    plan = final_plan(x.size, limits)
    return Plan(limits, plan.width if limits.tol >= tuning.DEFAULT_TOL else 0.0, plan.mu_tol, 0.0)


# ---- Bounds


@jitable
def interval_bound(
    sample: SortedSample, interval: Interval, limits: Limits, goal: Goal
) -> tuple[float, Mixture]:
    """A bound on L over the interval and all G, and the last G that was tried."""
    x, (low, high, width, mixture), highest = sample.x, interval, -math.inf
    table = np.empty((2, padded(x.size)))
    share = 0.5 if low < goal.mu < high else _TANGENT if goal.mu <= low else 1 - _TANGENT
    points = low, clip(low + share * (high - low), low, high), high
    # The end nearer the best μ is the likelier to miss the target, which spares the other.
    for end in (low, high) if goal.mu - low < high - goal.mu else (high, low):
        size = relaxed_nodes(x, sample.blocks, points, end, limits.sigma_min, width, table)
        distances, counts = padded_nodes(table, size)
        bound, mixture = npmle_bound(distances, counts, mixture, limits, goal)
        highest = at_least(highest, bound)
        if highest > goal.target and not goal.needed:
            return math.inf, mixture
    return highest, mixture


@jitable
def npmle_bound(
    nodes: Floats, counts: Floats, start: Mixture, limits: Limits, goal: Goal
) -> tuple[float, Mixture]:
    """A bound on max_G Σ counts·ln f_G(nodes), and a G. The nodes are padded.

    These are the steps of `frank_wolfe`, but they end once the bound meets the target, or cannot.
    """
    work = np.empty((5 + POINT_ROWS, nodes.size))
    distances, shares, baseline, ratios = work[0], work[1], work[2], work[3]
    n, nearest, farthest = distances_and_shares(
        nodes, counts, 0.0, tuning.FAR * limits.sigma_max, distances, shares
    )
    # D_G rises up to the nearest point and falls beyond the farthest.
    low = clip(nearest, limits.sigma_min, limits.sigma_max)
    high = clip(farthest, low, limits.sigma_max)
    envelope(distances, low, high, baseline)
    # Beyond the cap on distances, ln f falls at least as fast as the envelope does.
    uncapped = work[4] if farthest > high else baseline
    if farthest > high:
        envelope(nodes, low, high, uncapped)

    (sigmas, weights), peaks, matrix, bound = start, ratios[:0], work, math.inf
    for iteration in range(limits.max_iter):
        old, rows = sigmas[: sigmas.size if iteration > 0 else 0], matrix
        height, width = atom_shape(sigmas.size + peaks.size)
        atoms = np.empty((2 + height, width))
        k = merge_atoms(sigmas, weights, peaks, (low, high), atoms)
        sigmas, weights, matrix = atoms[0][:k], atoms[1][:k], np.empty((k, nodes.size))
        update_matrix(distances, baseline, old, rows, sigmas, matrix)
        gain = 0.0
        for _ in range(tuning.NEWTON_STEPS):
            step_gain = n * update_weights(matrix, shares, weights, work[5:], atoms[2:])
            gain += step_gain
            if step_gain < tuning.SMALL_GAIN:
                break
        here = derivatives_from_matrix(nodes, counts, 0.0, sigmas, weights, uncapped, matrix)
        if here.loglik > goal.target and not goal.needed:
            break
        room = at_least(goal.target - here.loglik, _NEGLIGIBLE * limits.tol)
        inverse_densities(matrix, shares, weights, ratios)
        peaks, top = _peaks_and_bound(
            distances, baseline, ratios, (low, high), farthest > high, _GRID_SHARE * room / n
        )
        gap = n * math.log(top) + _ROUNDING * abs(here.loglik)
        bound = at_most(bound, here.loglik + gap)
        if bound <= goal.target or gap < _NEGLIGIBLE * limits.tol or (iteration > 0 and gain == 0):
            break
    k = merge_atoms(sigmas, weights, peaks[:0], (low, high), atoms)
    return bound, Mixture(atoms[0][:k], atoms[1][:k])


@jitable
def _peaks_and_bound(
    distances: Floats,
    baseline: Floats,
    ratios: Floats,
    bounds: tuple[float, float],
    capped: bool,
    accuracy: float,
) -> tuple[Floats, float]:
    """The peaks of D_G, and a bound on it. If `capped`, some points lie beyond the largest σ."""
    low, high = bounds
    above = gradient_above(distances, baseline, ratios, high) if capped else 0.0
    phases = phases_for(at_least(accuracy, SCAN_ROUNDING), above)
    top = high if capped else at_least(aligned_top(low, high, phases), high)
    size = grid_size(low, top, phases)
    table = np.empty((5 + SCAN_SCRATCH // size, size))
    scan(distances, baseline, ratios, top, phases, table[4:], table[:3])
    count, _ = find_peaks(
        distances, baseline, ratios, (low, top), math.inf, 0.0, table[:3], table[3]
    )
    return table[3][:count], gradient_bound(table[:3], phases, above)


# ---- Whole fits, and what may have captured them


@entry_point(tuning.COMPILE_SECONDS)
def maximise_batch(
    values: Floats, spans: Integers, settings: Settings, local: Starts, records: Records
) -> Floats:
    """Turn the records of `fit_batch`, whose fits are `local`, into those of the global maxima.

    Returns the details as that does, with a row of history for each best fit so far.
    """
    rows = [(0.0, 0.0)][:0]
    for i in range(records.size):
        x, record = values[spans[i, 0] : spans[i, 1]], records[i]
        if x.size == 0:
            continue
        rounds = min(settings.max_iter, tuning.DEFAULT_MAX_ITER)
        tol, sample = tolerance(x.size, settings), prepare(x)
        limits = Limits(local.floors[i], settings.sigma_max, tol, rounds, False)
        atoms = slice(local.edges[i], local.edges[i + 1])
        mu, mixture = local.mus[i], Mixture(local.sigmas[atoms], local.weights[atoms])
        offsets, counts = summarise(sample, mu, limits.sigma_min, _last_plan(x, limits).width)
        first = Ascent(mu, mixture, derivatives_at(offsets, counts, 0.0, mixture), 0.0, 0, True)
        fits, highest = maximise(sample, first, limits, settings.max_iter)
        best = fits[-1]
        sigmas, weights = best.mixture
        record["mu"], record["loglik"] = best.mu, best.derivatives.loglik
        record["gap"] = at_least(highest - best.derivatives.loglik, 0.0)
        record["converged"] = record["gap"] <= tol
        record["atoms"], record["n_iter"] = sigmas.size, len(fits)
        moved = abs(best.mu - mu) > tuning.SAME_MAXIMUM * standard_error(best)
        value = _capturing_value(x, best, moved)
        if not math.isnan(value) or abs(best.mu - mu) > sigmas[0]:  # else the default's stands
            record["repeated"] = value
        for j in range(sigmas.size):
            rows.append((sigmas[j], weights[j]))
        for fit in fits:
            rows.append((fit.mu, fit.derivatives.loglik))
    details = np.empty((len(rows), 2))
    for row in range(len(rows)):
        details[row, 0], details[row, 1] = rows[row]
    return details


@jitable
def _capturing_value(x: Floats, fit: Ascent, moved: bool) -> float:
    """A repeated value whose copies hold most of the fit's precision, or NaN.

    A few ties are mere chance, unless the smallest σ is far finer than their rounding. Many are
    the peak of rounded data, unless the search `moved` there or they stand apart.
    """
    unit, above = fit.mixture.sigmas[0], min(count_below(x, fit.mu), x.size - 1)
    value = (
        x[above - 1] if above > 0 and fit.mu - x[above - 1] < abs(x[above] - fit.mu) else x[above]
    )
    copies = count_up_to(x, value) - count_below(x, value)
    if not (1 < copies < x.size and 2 * copies > fit.derivatives.precision):
        return math.nan
    many = copies >= cluster_size(x.size) and (moved or 2 * unit < nearest_other(x, value))
    captured = abs(fit.mu - value) < unit and (many or 10 * unit < least_gap(x, 0.0)[1])
    return float(value) if captured else math.nan


def at_clumps(samples: Samples, mus: Floats, floors: Floats, sigma_max: float) -> NDArray[np.bool_]:
    """Whether each μ is more than its σ_min outside the band in which the default seeks it.

    That is no sign of a clump if values far beyond `sigma_max` have pulled it there.
    """
    ordered, sizes, medians = samples.ordered(), samples.sizes(), samples.medians()
    reach = tuning.MAJORITY_MADS * samples.medians(
        np.abs(samples.values - medians[samples.owners()])
    )
    edges = np.array([band_start(n) for n in sizes.tolist()], np.int64)
    low = np.maximum(samples.ranked(ordered, edges), medians - reach)
    high = np.minimum(samples.ranked(ordered, sizes - 1 - edges), medians + reach)
    pulled = samples.totals(np.abs(samples.values - mus[samples.owners()]) > _PULLING * sigma_max)
    far: NDArray[np.bool_] = ((mus < low - floors) | (mus > high + floors)) & (pulled == 0)
    return far
