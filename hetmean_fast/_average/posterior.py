"""The algorithm of `average` and `combine` for one sample, with no known errors and no pooling.

The model is x_i ~ N(μ, σ_i²), with the σ_i drawn from an unknown distribution G: a normal scale
mixture. `fit` maximises the likelihood over G. Here μ has a flat prior, and G is averaged over 4 to
16 hypotheses h, each with a loss ρ_h that is concave and rising in r²:

    p(μ | x) ∝ Σ_h π_h·exp(−Σ_i ρ_h(r_i²)),    r_i = (x_i − μ) / MAD.

The ρ_h, and the weights π_h as functions of the sample's shape, are fitted to simulations
(bench/prior writes them to prior.npy), so this is an approximate posterior. In case the data are
skewed or multimodal, its CDF P is mixed with the sign test's confidence distribution S:

    H(t) = w·P(t) + (1 − w)·S(t),    S(x_(k)) = Pr(Binomial(n, ½) < k),  k = 1 … n.

The estimate is the median of H. Intervals are its quantiles, and the p-value is twice its tail.

1. Sort, orient by the sign of the skew, and spread any ties from rounding (`_one_sample`).
2. Compute P on cells between the central order statistics (`_histogram`).
3. Get w from a small network on the sample's shape (`model_odds`).
4. Refine P within a cluster that the cells cannot resolve (`_write_knots`).
5. Invert H (`sample_results`, which runs steps 2 to 5).

`_one_batch` gives the same estimates for sixteen samples at once. For a peaked sample of over 1,000
values, P is a normal around the result of `fit` (`large_samples`). The kernels, with the exact
formulas, are in `hetmean_kernels.posterior`.

The method is our own. For its parts see:

- Andrews and Mallows (1974), "Scale mixtures of normal distributions", Journal of the Royal
  Statistical Society B 36.
- Xie and Singh (2013), "Confidence distribution, the frequentist distribution estimator of a
  parameter: a review", International Statistical Review 81.
"""

import math
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hetmean_kernels import batches
from hetmean_kernels.batches import LARGEST_BATCHED, MADS, MARGINS, MEDIANS, SKEW_SIGNS, SPARE
from hetmean_kernels.clusters import (
    SMALLEST_MAD,
    Cluster,
    is_peaked,
    may_be_rounded,
    scan_for_cluster,
    small_gaps,
)
from hetmean_kernels.compiler.jit import (
    Floats,
    Integers,
    entry_point,
    inlined,
    jitable,
    kernel,
    simd_kernel,
    unsigned,
)
from hetmean_kernels.order import (
    count_below,
    count_up_to,
    is_skewed,
    median,
    median_deviation,
    mirror,
    skew_sign,
)
from hetmean_kernels.posterior.histogram import (
    SMALL_SAMPLE,
    TAIL_CELLS,
    Extent,
    LocationScale,
    Moments,
    cell_masses,
    cell_sums,
    half_band,
    make_cells,
    make_cells_across,
    medians,
    middle_rank,
    mixed_medians,
    moments,
    new_workspace,
    ranks_per_value,
    sign_test_masses,
    write_cdf,
    write_precisions,
)
from hetmean_kernels.posterior.mixture import (
    ENDS,
    ESTIMATE,
    P_VALUE,
    WEIGHT,
    Distribution,
    choose_pairs,
    model_cdf,
    model_odds,
    model_odds_across,
    quantile,
    restore_orientation,
    write_results,
)
from hetmean_kernels.posterior.prior import HEADER, LARGEST, ZOOM, Singles, class_of
from hetmean_kernels.posterior.sign_test import (
    ESTIMATE_CUTOFF,
    SMALLEST_PROBABILITY,
    binomial_tails,
    most_terms,
    spread_majority,
)
from hetmean_kernels.rounding import (
    spread_across,
    spread_if_plain,
    spread_rounded_values,
)
from hetmean_kernels.simd.lanes import (
    SINGLES,
    aligned,
    double,
    highest,
    load_row,
    splat,
    splat_row,
    store,
)
from hetmean_kernels.simd.vector_math import absolute, at_least, clip, if_positive
from hetmean_kernels.sorting import Sorter, count_nans, sort_valid, sorter_in, sorter_memory

from .._inputs.samples import Samples
from . import large_samples, rounding, tuning

with files(__package__).joinpath("prior.npy").open("rb") as _file:
    PRIOR: Singles = np.array(np.load(_file))


# ---- The distribution H of one sorted sample


# The most knots of one histogram, and of a CDF with all its nested histograms.
_KNOTS_EACH, _MOST_KNOTS = 51, 2048
_CAUCHY_KNOTS = np.sinh((np.arange(_KNOTS_EACH) - _KNOTS_EACH // 2) / 3)
_CAUCHY_BELOW = np.r_[0, 0.5 + np.arctan(_CAUCHY_KNOTS[1:-1]) / np.pi, 1]


class Buffers(NamedTuple):
    workspace: Singles
    knots: Floats
    below: Floats
    binomial: Floats


class Histogram(NamedTuple):
    """Describes the cells that are in the workspace."""

    frame: LocationScale
    cluster: Cluster
    extent: Extent
    mu: float  # the posterior median, in MADs from the sample's median


@jitable
def new_buffers(longest: int) -> Buffers:
    room = np.empty(2 * _MOST_KNOTS + most_terms(longest))
    end = 2 * _MOST_KNOTS
    return Buffers(new_workspace(), room[:_MOST_KNOTS], room[_MOST_KNOTS:end], room[end:])


@simd_kernel
def sample_results(
    x: Floats,
    recorded: Floats,
    evidence: float,
    prior: Singles,
    work: Buffers,
    null: float,
    tails: Floats,
    precisions: Floats,
    out: Floats,
) -> None:
    """Write to `out` a row of `write_results`; if it has one column, just the estimate.

    The model sees `x`, and the sign test sees `recorded`, which is empty if that is the same.
    `evidence` is the log likelihood ratio that its near-ties come from rounding, which counts
    against the model. With a full row, `precisions` receives each value's, unless it is empty.
    """
    mad, workspace, full_row = median_deviation(x), work.workspace, out.size > 1
    if x.size <= 2 or not 0 < mad < math.inf:
        out[ESTIMATE] = median(x)
        if full_row:
            _by_signs_alone(x, work, null, tails, out)
        return
    prior_table, sign_values = prior[class_of(prior, x.size)], recorded if recorded.size else x
    histogram = _histogram(x, mad, prior_table, False, workspace)
    frame, per_value = histogram.frame, ranks_per_value(prior_table, x.size)
    total, mean, variance, density = moments(workspace, histogram.extent)
    mean = mean - (median(sign_values) - frame.median) / frame.mad
    posterior = Moments(total, mean, variance * (1 / per_value), density * math.sqrt(per_value))
    cluster = histogram.cluster
    # Ties too large for floats to spread have no span, and are no cluster.
    cluster_inputs = (cluster.evidence, small_gaps(x, cluster)) if cluster.span > 0 else (0.0, 0.0)
    odds = model_odds(x, frame, posterior, cluster_inputs, prior_table, workspace)
    # Evidence of rounding divides the odds by e^evidence, but not below the cluster's own evidence
    # over SURE_CLUSTER: it widens a strong cluster's interval, and leaves it the estimate.
    odds = clip(cluster_inputs[0] / tuning.SURE_CLUSTER, odds * math.exp(-evidence), odds)
    start, stop = zoom_range(x, frame, cluster, prior_table)
    moved = centre_rank(x.size, cluster, prior_table) != middle_rank(x.size)
    if recorded.size or per_value > 1 or moved or start < histogram.mu < stop:
        count = _write_knots(x, histogram, prior, False, work, precisions[:0])
        binomial = work.binomial[: binomial_tails(x.size, ESTIMATE_CUTOFF, work.binomial)]
        mixture = Distribution(work.knots[:count], work.below[:count], sign_values, binomial, odds)
        out[ESTIMATE] = quantile(mixture, 0.5, -1)
    else:  # P and S share their cells, as in a batch
        sign_test_masses(x.size, prior_table, work.binomial, workspace)
        z = highest(mixed_medians(workspace, histogram.extent, total, splat(workspace, odds)))
        out[ESTIMATE] = frame.median + frame.mad * z
    if full_row:
        if x.size <= SMALL_SAMPLE or cluster.gaps:
            histogram = _histogram(x, mad, prior_table, True, workspace)
        count = _write_knots(x, histogram, prior, True, work, precisions)
        binomial = work.binomial[: binomial_tails(x.size, SMALLEST_PROBABILITY, work.binomial)]
        mixture = Distribution(work.knots[:count], work.below[:count], sign_values, binomial, odds)
        write_results(mixture, null, tails, out)


@inlined
def _by_signs_alone(x: Floats, work: Buffers, null: float, tails: Floats, out: Floats) -> None:
    """H = S, for two values or a majority of equal ones, which show nothing of the noise.

    The reported w then says only whether the sample `is_skewed`.
    """
    skewed = is_skewed(x, out[ESTIMATE], 0.0)
    binomial = work.binomial[: binomial_tails(x.size, SMALLEST_PROBABILITY, work.binomial)]
    if x.size > 2:
        spread_majority(x, binomial)
    write_results(Distribution(x[:0], x[:0], x, binomial, 0.0), null, tails, out)
    out[WEIGHT] = 0.0 if skewed else 1.0


@simd_kernel
def _histogram(
    x: Floats, mad: float, prior_table: Singles, tails: bool, workspace: Singles
) -> Histogram:
    """Write the cells and their masses to the workspace.

    Only a small sample gets `tails`, the cells beyond the band. In a larger one S supplies them.
    """
    frame = LocationScale(median(x), at_least(mad, SMALLEST_MAD))
    cluster = scan_for_cluster(x, mad, 1.0 * prior_table[HEADER, ZOOM])
    tail_cells = TAIL_CELLS if tails and x.size <= SMALL_SAMPLE else 0
    extent = make_cells(
        x, frame, centre_rank(x.size, cluster, prior_table), prior_table, tail_cells, workspace
    )
    cell_sums(workspace, prior_table, extent)
    cell_masses(workspace, prior_table, extent)
    return Histogram(frame, cluster, extent, highest(medians(workspace, extent)) + 0.0)


@simd_kernel
def _write_knots(
    x: Floats, histogram: Histogram, prior: Singles, tails: bool, work: Buffers, precisions: Floats
) -> int:
    """Write the model's CDF to work.knots and work.below, and return the number of knots.

    The mass around a cluster that the cells cannot resolve is redistributed by the posterior of the
    cluster's own values, and so on inwards (a zoom). Meanwhile the knots below it are kept at the
    front of the buffers, and those above at the back.
    """
    workspace, knots, below = work.workspace, work.knots, work.below
    front, back, mad = 0, knots.size, histogram.frame.mad
    least, most, low, high = -math.inf, math.inf, 0.0, 1.0  # the range, and the mass below its ends
    while True:
        modelled, start, stop = x.size > 2 and 0 < mad < math.inf, 0.0, 0.0
        end = front + (histogram.extent.cells + 1 if modelled else _KNOTS_EACH)
        edges, cdf = knots[front:end], below[front:end]
        if modelled:
            frame, prior_table = histogram.frame, prior[class_of(prior, x.size)]
            write_cdf(workspace, edges, cdf)
            write_precisions(x, frame, histogram.mu, edges, cdf, prior_table, workspace, precisions)
            # The posterior of a summarised sample narrows as 1/√n.
            shrink = 1 / math.sqrt(ranks_per_value(prior_table, x.size))
            for k in range(edges.size):
                edges[k] = frame.median + frame.mad * (
                    histogram.mu + (edges[k] - histogram.mu) * shrink
                )
            start, stop = zoom_range(x, frame, histogram.cluster, prior_table)
        else:
            _write_cauchy(median(x), mad if x.size == 2 else 0.0, edges, cdf)
        for k in range(edges.size):
            edges[k], cdf[k] = clip(edges[k], least, most), low + (high - low) * cdf[k]
        if not (start < histogram.mu < stop and back - end > 2 * _KNOTS_EACH):
            break
        centre, mad = histogram.frame
        start, stop = centre + mad * start, centre + mad * stop
        first, last = count_below(x, start), count_up_to(x, stop)
        if not 1 < last - first < x.size:
            break
        least, most = clip(start, least, most), clip(stop, least, most)
        low, high = model_cdf(edges, cdf, least, 1), model_cdf(edges, cdf, most, -1)
        for k in range(edges.size - 1, count_up_to(edges, most) - 1, -1):
            back -= 1
            knots[back], below[back] = edges[k], cdf[k]
        front, back = front + count_below(edges, least) + 1, back - 1
        knots[front - 1], below[front - 1], knots[back], below[back] = least, low, most, high
        x, precisions = x[first:last], precisions[first:last]
        mad = median_deviation(x)
        if x.size > 2 and 0 < mad < math.inf:
            histogram = _histogram(x, mad, prior[class_of(prior, x.size)], tails, workspace)
    for k in range(knots.size - back):
        knots[end + k], below[end + k] = knots[back + k], below[back + k]
    return end + knots.size - back


@inlined
def _write_cauchy(centre: float, scale: float, knots: Floats, below: Floats) -> None:
    """Student's t with one degree of freedom, as for the mean of two values."""
    for k in range(knots.size):
        knots[k], below[k] = centre + scale * _CAUCHY_KNOTS[k], _CAUCHY_BELOW[k]


@inlined
def centre_rank(n: int, cluster: Cluster, prior_table: Singles) -> float:
    """The rank at which the cells are finest: a significant cluster's, or else the median's."""
    if n <= SMALL_SAMPLE or not cluster.gaps:
        return middle_rank(n)
    half = half_band(prior_table, n)
    return float(clip(float(cluster.first + cluster.gaps // 2), half, n - 1 - half))


@inlined
def zoom_range(
    x: Floats, frame: LocationScale, cluster: Cluster, prior_table: Singles
) -> tuple[float, float]:
    """The range, in MADs, of a cluster that the cells cannot resolve; empty if they can.

    It has a margin, since the densest window may be only a chance part of the cluster.
    """
    start, span = (x[cluster.first] - frame.median) / frame.mad, cluster.span / frame.mad
    margin = at_least(tuning.ZOOM_SPANS * span, tuning.LEAST_ZOOM)
    if cluster.gaps and margin < tuning.ZOOM_SPANS * prior_table[HEADER, ZOOM]:
        margin *= 1 + tuning.ZOOM_MARGIN * cluster.gaps
        return start - margin, start + span + margin
    return 0.0, 0.0


# ---- Many samples: the compiled entry point


# If the MAD is below this share of the median, as in timestamps, too few digits are left to spread
# ties in, so the median is subtracted first.
_FEW_DIGITS = 1e-6


class Scratch(NamedTuple):
    sorter: Sorter
    work: Buffers
    recorded: Floats  # the values for the sign test, from `spread_rounded_values`
    table: Floats  # a batch
    spread: Floats  # the same, with their ties spread
    origins: Floats  # subtracted from each sample of the batch


@jitable
def new_scratch(room: Floats, tables: bool) -> Scratch:
    longest, size = room.size // 2, batches.BUFFER_SIZE if tables else 0
    memory = aligned(2 * size + SINGLES + longest, np.float64)
    table, spread, rest = memory[:size], memory[size : 2 * size], memory[2 * size :]
    work = new_buffers(longest)
    return Scratch(sorter_in(room), work, rest[SINGLES:], table, spread, rest[:SINGLES])


@jitable
def solve(
    values: Floats,
    edges: Integers,
    longest: int,
    prior: Singles,
    queries: Floats,
    precisions: Floats,
) -> tuple[Floats, int, int]:
    """A row of results for each sample values[edges[i]:edges[i + 1]], of up to `longest` values.

    Each has a row in `queries`: a null value, and then any tail probabilities. With no columns,
    only the estimates are found. NaNs are left out. `precisions`, unless it is empty, receives
    those of each sample's values in ascending order. Also returns the number of NaNs, and the
    number of samples that are declined and left to `large_samples`, whose estimates are NaN.
    """
    out = np.empty((edges.size - 1, ENDS + 2 * (queries.shape[1] - 1) if queries.shape[1] else 1))
    missing, declined = _all_samples(
        values, edges, sorter_memory(longest), prior, queries, precisions, out
    )
    return out, missing, declined


@entry_point(1.0, lambda values, edges, *_: 1e-5 * values.size + 5e-3 * edges.size)
def _all_samples(
    values: Floats,
    edges: Integers,
    room: Floats,
    prior: Singles,
    queries: Floats,
    precisions: Floats,
    out: Floats,
) -> tuple[int, int]:
    declined, missing, nothing = 0, count_nans(values[edges[0] : edges[-1]]), precisions[:0]
    valid = _edges_without_nans(values, edges) if missing else edges
    batched = not queries.size and edges.size > SINGLES
    order = batches.order_by_size(valid) if batched else np.arange(edges.size - 1)
    scratch, end = new_scratch(room, batched), 0
    while end < order.size:
        first, n = end, batches.size_of(valid, order[end])
        if batched and 2 < n <= LARGEST_BATCHED:
            end += _all_batches(values, edges, valid, order[first:], prior, scratch, out)
        if end > first:
            continue
        end += 1
        i = order[first]
        sample, own = values[edges[i] : edges[i + 1]], precisions[edges[i] : edges[i] + n]
        query = queries[i] if queries.size else nothing
        if not _one_sample(sample, prior, scratch, query, own, out[i]):
            out[i, ESTIMATE], declined = math.nan, declined + 1
    return missing, declined


@jitable
def _edges_without_nans(values: Floats, edges: Integers) -> Integers:
    """The edges that the samples would have if their NaNs were dropped."""
    out = np.zeros(edges.size, np.int64)
    for i in range(edges.size - 1):
        out[i + 1] = out[i] + edges[i + 1] - edges[i] - count_nans(values[edges[i] : edges[i + 1]])
    return out


@simd_kernel
def _one_sample(
    sample: Floats, prior: Singles, scratch: Scratch, query: Floats, precisions: Floats, out: Floats
) -> bool:
    """Write a sample's results to `out`, or return False if it is too large and peaked."""
    n = sort_valid(sample, scratch.sorter)
    x, recorded = scratch.sorter.values[:n], scratch.recorded[:0]
    if n == 0:
        for k in range(out.size):
            out[k] = math.nan
        return True
    skew = skew_sign(x)
    if skew == 0 and not query.size:
        out[ESTIMATE] = median(x)
        return True
    if skew < 0:
        mirror(x)
    sign, origin, mad, evidence = -1.0 if skew < 0 else 1.0, 0.0, median_deviation(x), 0.0
    suspect = may_be_rounded(x, mad)
    if suspect and not spread_if_plain(x, scratch.sorter.spare):
        origin, count, evidence = _spread_ties(scratch, n, mad)
        recorded = scratch.recorded[:count]
    if n > prior[-1, HEADER, LARGEST]:
        mad = median_deviation(x)
        if 0 < mad < math.inf and (
            (suspect and scan_for_cluster(x, mad, 0.0).gaps) or is_peaked(x)
        ):
            return False
    null = sign * query[0] - origin if query.size else math.nan
    sample_results(x, recorded, evidence, prior, scratch.work, null, query[1:], precisions, out)
    restore_orientation(sign, origin, out)
    for i in range(precisions.size // 2 if sign < 0 else 0):
        precisions[i], precisions[n - 1 - i] = precisions[n - 1 - i], precisions[i]
    return True


@kernel
def _spread_ties(scratch: Scratch, n: int, mad: float) -> tuple[float, int, float]:
    """Spread a sample's ties. Returns its origin, how many were `recorded`, and the evidence."""
    x = scratch.sorter.values[:n]
    origin = median(x) if 0 < mad < _FEW_DIGITS * abs(median(x)) else 0.0
    reordered, evidence = spread_rounded_values(scratch.sorter, n, origin, scratch.recorded)
    return origin, n if reordered else 0, evidence


@simd_kernel
def _all_batches(
    values: Floats,
    edges: Integers,
    valid: Integers,
    order: Integers,
    prior: Singles,
    scratch: Scratch,
    out: Floats,
) -> int:
    """Estimate the first samples in `order`, as many as fill batches of one size. Returns how many.

    `valid` are the edges that the samples would have without their NaNs.
    """
    n, done, table = batches.size_of(valid, order[0]), 0, scratch.table
    prior_table = prior[class_of(prior, n)]
    while done + SINGLES <= order.size and batches.size_of(valid, order[done + SINGLES - 1]) == n:
        batch, nans = order[done : done + SINGLES], 0
        if not done:
            sign_test_masses(n, prior_table, scratch.work.binomial, scratch.work.workspace)
            choose_pairs(n, prior_table, scratch.work.workspace)
        for lane in range(SINGLES):
            nans += batches.size_of(edges, batch[lane]) - n
        if nans:
            for lane in range(SINGLES):
                at = lane
                for j in range(unsigned(edges[batch[lane]]), unsigned(edges[batch[lane] + 1])):
                    table[unsigned(at)] = values[j] + 0.0
                    at += SINGLES if values[j] == values[j] else 0
        else:
            batches.gather(values, edges, batch, table)
        _one_batch(batch, n, prior, prior_table, scratch, out)
        done += SINGLES
    return done


@inlined
def _one_batch(
    batch: Integers, n: int, prior: Singles, prior_table: Singles, scratch: Scratch, out: Floats
) -> None:
    """Write to `out` the estimates of `_one_sample` for the sixteen samples in scratch.table."""
    plain, spread, origins, work = scratch.table, scratch.spread, scratch.origins, scratch.work
    store(origins, 0, splat_row(origins, 0.0))
    batches.sort_across(plain, n)
    batches.orient_across(plain, n)
    table, workspace, done = plain, work.workspace, 0  # a bit for each sample
    if not batches.describe_across(plain, n, 0.0):
        table = spread
        spread_across(plain, n, spread)
        if not batches.describe_across(spread, n, 0.0):
            done = _spread_ties_across(batch, n, prior, scratch, out)
    if done == (1 << SINGLES) - 1:
        return
    extent = make_cells_across(table, n, prior_table, workspace)
    cell_sums(workspace, prior_table, extent)
    cell_masses(workspace, prior_table, extent)
    posteriors = moments(workspace, extent)
    odds = model_odds_across(table, n, posteriors, prior_table, workspace)
    z, skews = mixed_medians(workspace, extent, posteriors.total, odds), load_row(plain, SKEW_SIGNS)
    mus = load_row(origins, 0) + (load_row(table, MEDIANS) + load_row(table, MADS) * double(z))
    mus = if_positive(absolute(skews), mus, load_row(plain, MEDIANS))
    store(plain, SPARE, if_positive(skews, mus, -1.0 * mus))
    for lane in range(SINGLES):
        if not done >> lane & 1:
            out[unsigned(batch[lane]), ESTIMATE] = plain[SPARE + lane]


@simd_kernel
def _spread_ties_across(
    batch: Integers, n: int, prior: Singles, scratch: Scratch, out: Floats
) -> int:
    """Run the full test of rounding where the margin is not positive, and update scratch.spread.

    Samples that cannot stay in the batch get their estimates in `out` at once. Returns a bit mask
    of those.
    """
    plain, spread, origins = scratch.table, scratch.spread, scratch.origins
    work, recorded = scratch.work, scratch.recorded
    x, done, changed = scratch.sorter.values[:n], 0, False
    for lane in range(SINGLES):
        if spread[MARGINS + lane] > 0 or plain[SKEW_SIGNS + lane] == 0:
            continue
        for rank in range(n):
            x[rank] = plain[unsigned(lane + rank * SINGLES)]
        origins[lane], count, evidence = _spread_ties(scratch, n, plain[MADS + lane])
        if count or evidence or may_be_rounded(x, median_deviation(x)):
            row, done = out[batch[lane]], done | 1 << lane
            sample_results(x, recorded[:count], evidence, prior, work, math.nan, x[:0], x[:0], row)
            restore_orientation(math.copysign(1.0, plain[SKEW_SIGNS + lane]), origins[lane], row)
        else:
            for rank in range(n):
                spread[unsigned(lane + rank * SINGLES)] = x[rank]
            changed = True
    if changed:
        batches.describe_across(spread, n, 0.0)
    return done


# ---- The Python interface


ONE_SIGMA = 0.5 * math.erfc(math.sqrt(0.5))
_NOTHING, _UNWANTED = np.empty((0, 0)), np.empty(0)


def estimate(values: Floats) -> float | None:
    """The fast path for one writable, contiguous sample. Returns None if it has a NaN."""
    edges = np.array((0, values.size))
    out, missing, declined = solve(values, edges, values.size, PRIOR, _NOTHING, _UNWANTED)
    return None if missing else large_samples.estimate(values, PRIOR) if declined else out.item(0)


def estimates(samples: Samples) -> Floats:
    out, declined = _solved(samples, _NOTHING)
    for i in declined:
        out[i] = large_samples.estimate(np.array(samples.one(i)), PRIOR)
    return out[:, ESTIMATE]


def intervals(samples: Samples, tails: Floats) -> Floats:
    """For each sample and each of its `tails`, the interval with that probability on each side."""
    out = _results(samples, math.nan, tails)
    ends = out[:, ENDS:].reshape(samples.count, tails.shape[1], 2)
    for i, mu, factor in _stretches(samples):
        ends[i] = mu + (ends[i] - mu) * factor
    return ends


def p_values(samples: Samples, nulls: Floats) -> Floats:
    nulls = np.array(nulls)
    for i, mu, factor in _stretches(samples):
        nulls[i] = mu + (nulls[i] - mu) / factor
    return _results(samples, nulls, _NOTHING)[:, P_VALUE]


def model_weights(samples: Samples) -> Floats:
    """The weight of the model in each sample's distribution; the rest is the sign test's."""
    return _results(samples, math.nan, _NOTHING)[:, WEIGHT]


def model_weight(values: Floats) -> float:
    """The same for one writable, contiguous sample that `solve` does not decline."""
    edges, queries = np.array((0, values.size)), np.array([[math.nan]])
    return solve(values, edges, values.size, PRIOR, queries, _UNWANTED)[0].item(WEIGHT)


def weights(samples: Samples) -> Floats:
    """Each value's share in its estimate: w·(its share of the precisions) + (1 − w)·(of 1/|r|).

    1/|r| are the median's weights. Each |r| is at least the standard error, within which any value
    might have been the median.
    """
    out, lengths = _results(samples, math.nan, np.array([[ONE_SIGMA]])), samples.lengths()
    mus, w, low, high = (np.repeat(out[:, k], lengths) for k in (ESTIMATE, WEIGHT, ENDS, ENDS + 1))
    with np.errstate(all="ignore"):
        by_median = 1 / np.maximum(np.abs(samples.values - mus), 0.5 * high - 0.5 * low)
    w = np.nan_to_num(w)
    return np.asarray(
        w * shares(samples, precisions(samples)) + (1 - w) * shares(samples, by_median)
    )


def precisions(samples: Samples) -> Floats:
    """E[1/σ² | the sample] for each value, with the mean at its estimate."""
    by_rank = np.full(samples.values.size, np.nan)
    solved, declined = _solved(samples, np.full((samples.count, 1), np.nan), by_rank)
    order, out = np.lexsort((samples.values, owners := samples.owners())), np.empty(by_rank.size)
    # Equal values were spread out, and now share what each was given.
    ordered, starts = samples.values[order], np.diff(owners, prepend=-1) != 0
    starts[1:] |= ordered[1:] != ordered[:-1]
    runs = np.cumsum(starts) - 1
    out[order] = (np.bincount(runs, by_rank) / np.bincount(runs))[runs]
    # Two values, or a majority of equal ones, have no model: they get 1 / (2r²).
    mus = solved[:, ESTIMATE]
    no_model = np.isnan(out) & np.repeat(
        (samples.sizes() > 1) & np.isfinite(mus), samples.lengths()
    )
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        out[no_model] = 0.5 / (samples.values[no_model] - mus[owners[no_model]]) ** 2
    for i in declined:
        out[samples.edges[i] : samples.edges[i + 1]] = large_samples.precisions(samples.one(i))
    return out


def _results(samples: Samples, nulls: Floats | float, tails: Floats) -> Floats:
    """`tails` has one row for all the samples, or a row for each."""
    queries = np.empty((samples.count, 1 + tails.shape[1]))
    queries[:, 0] = nulls
    if tails.size:
        queries[:, 1:] = tails
    out, declined = _solved(samples, queries)
    for i in declined:
        out[i] = large_samples.results(np.array(samples.one(i)), PRIOR, queries[i])
    return out


def _solved(
    samples: Samples, queries: Floats, precisions: Floats = _UNWANTED
) -> tuple[Floats, list[int]]:
    """The results of `solve`, and the samples that it leaves to `large_samples`."""
    values = samples.values if samples.values.flags.carray else np.array(samples.values)
    longest = values.size if samples.count == 1 else int(samples.lengths().max(initial=0))
    out, _, declined = solve(values, samples.edges, longest, PRIOR, queries, precisions)
    if not declined:
        return out, []
    left = np.isnan(out[:, ESTIMATE]) & (samples.sizes() > PRIOR[-1, HEADER, LARGEST])
    return out, np.flatnonzero(left).tolist()


def _stretches(samples: Samples) -> list[tuple[int, float, float]]:
    """(index, estimate, factor) for each sample that rounding may bias.

    Its intervals widen about the estimate by the factor √(1 + (bias / standard error)²).
    """
    if samples.values.size <= tuning.BIASED_FROM:
        return []
    stretches = []
    for i in np.flatnonzero(samples.sizes() > tuning.BIASED_FROM).tolist():
        if bias := rounding.rounding_bias((sample := samples.run(i, i + 1)).values):
            row = _results(sample, math.nan, np.array([[ONE_SIGMA]]))[0].tolist()
            mu, (low, high) = row[ESTIMATE], row[ENDS:]
            if 0 < high - low < math.inf:
                stretches.append((i, mu, math.hypot(1, 2 * bias / (high - low))))
    return stretches


@jitable
def average_of(a: NDArray[Any]) -> float:
    """`average` of one whole array, for the user's own compiled code."""
    values = np.empty(a.size)
    for i, value in enumerate(a.flat):
        values[i] = value
    edges, prior = np.array([0, a.size]), PRIOR.copy()
    out, missing, declined = solve(values, edges, a.size, prior, np.empty((0, 0)), np.empty(0))
    if missing:
        return math.nan
    return large_samples.estimate(values, prior) if declined else float(out[0, 0])


def shares(samples: Samples, precisions: Floats) -> Floats:
    """Each value's precision over its sample's total. Infinite precisions share it equally."""
    top, owners, used = np.zeros(samples.count), samples.owners(), ~np.isnan(samples.values)
    np.fmax.at(top, owners, precisions)
    top = top[owners]
    with np.errstate(invalid="ignore"):
        weights = np.where((precisions < top) & (top > 0), precisions / top, 1.0) * used
        return np.where(used, weights / samples.totals(weights)[owners], 0.0)
