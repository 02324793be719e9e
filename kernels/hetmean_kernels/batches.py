"""Order statistics across samples: a batch of up to 16 samples of one size, one in each SIMD lane.

A batch is held in a `table`, with the value of rank i of sample j at table[16·i + j]. The rows
SKEW_SIGNS to SPARE follow the ranks. Each kernel gives every lane the same bits as its counterpart
for one sample.

1. `batch_end` cuts samples that are in order of size into batches, and `gather` copies one into
   the table. Compiled callers get that order from `order_by_size`.
2. `sort_across` sorts it, by a sorting network.
3. `orient_across` mirrors the samples of negative skew, as `order.skew_sign` and `order.mirror` do.
4. `describe_across` finds the medians and the MADs, and makes the test of
   `clusters.may_be_rounded`.

`summary_statistics` and `normalise_errors` run those steps for samples with known errors.
"""

import math

import numpy as np

from .clusters import (
    critical_span,
    first_window,
    has_windows,
    least_spans,
    majority_margin,
    outer_gaps,
)
from .compiler.jit import Floats, Integers, inlined, jitable, kernel, unsigned
from .simd.lanes import SINGLES, Lanes, gather_row, highest, load_row, splat_row, store
from .simd.networks import ROWS, merge_rows, sort_bitonic_rows, sort_rows
from .simd.vector_math import absolute, at_least, at_most, clip, if_positive, rint
from .sorting import order_by_group

# A batch of larger samples outgrows the cache, so they are quicker one by one.
LARGEST_BATCHED = 1000
# The offsets of the rows after the ranks; `sort_across` may overwrite the first.
# A margin is positive unless its sample `may_be_rounded`.
SKEW_SIGNS, MEDIANS, MADS, MARGINS, SPARE, BUFFER_SIZE = range(
    LARGEST_BATCHED * SINGLES, (LARGEST_BATCHED + 6) * SINGLES, SINGLES
)


@kernel
def sort_across(table: Floats, n: int) -> None:
    """Sort each sample of the `table` in place. Row n is overwritten.

    This is a bitonic sort that does three stages at a time, on eight rows held in registers.
    """
    store(table, n * SINGLES, splat_row(table, math.inf))
    for first in range(0, n, ROWS):
        sort_rows(table, first, first + ROWS // 2, 1, n)
    half = ROWS
    while half < n:
        for first in range(0, n - half, 2 * half):  # merge two runs of `half` rows
            stride = half // 4
            for k in range(max(first + half + stride - n, 0), stride):
                merge_rows(table, first + k, first + half + stride - 1 - k, stride, n)
            while stride > 1:
                stride = max(stride // ROWS, 1)
                for start in range(first, min(first + 2 * half, n - 1), ROWS * stride):
                    for low in range(start, min(start + stride, n - stride)):
                        sort_bitonic_rows(table, low, low + 4 * stride, stride, n)
        half *= 2


@kernel
def orient_across(table: Floats, n: int) -> None:
    """Write SKEW_SIGNS, whose signs are `skew_sign`, and mirror each sample unless that is 1."""
    medians, signs = _medians(table, n), splat_row(table, 0.0)
    for i in range((n - 3) // 2, -1, -1):
        asymmetry = (_rank(table, n - 1 - i) - medians) - (medians - _rank(table, i))
        signs = if_positive(absolute(asymmetry), asymmetry, signs)
    store(table, SKEW_SIGNS, signs)
    for i in range((n + 1) // 2):
        low, high = _rank(table, i), _rank(table, n - 1 - i)
        store(table, i * SINGLES, if_positive(signs, low, -1.0 * high))
        store(table, (n - 1 - i) * SINGLES, if_positive(signs, high, -1.0 * low))


@kernel
def describe_across(table: Floats, n: int, step: float) -> bool:
    """Write MEDIANS, MADS and MARGINS for sorted samples. Returns whether all margins are positive.

    If `step` is not 0, each window's span is lengthened by its sample's rounding step, which is
    read from the row SPARE.
    """
    medians, mads = _medians(table, n), splat_row(table, math.inf)
    for i in range(n - n // 2):
        distance = at_least(medians - _rank(table, i), _rank(table, i + n // 2) - medians)
        mads = at_most(mads, distance)
    low, high = _rank(table, n // 16), _rank(table, n - 1 - n // 16)
    margins = majority_margin(low, medians, high, _rank(table, n - 1) - _rank(table, 0), mads)
    gaps, cluster_margins = outer_gaps(n), splat_row(table, math.inf)
    if gaps:
        cluster_margins = _cluster_margin(table, n, gaps, 0, mads)
    gaps = 1
    while has_windows(gaps, n):
        cluster_margins = at_most(
            cluster_margins, _cluster_margin(table, n, gaps, first_window(gaps, n), mads)
        )
        gaps *= 2
    margins = at_most(
        margins, cluster_margins + load_row(table, SPARE) if step else cluster_margins
    )
    store(table, MEDIANS, medians)
    store(table, MADS, mads)
    store(table, MARGINS, margins)
    return highest(if_positive(margins, 0.0, 1.0)) == 0


@inlined
def _cluster_margin(table: Floats, n: int, gaps: int, first: int, mads: Lanes) -> Lanes:
    """The span of the shortest window less the critical span: positive if it is no cluster."""
    spans = least_spans(table, n, gaps, first, SINGLES, SINGLES, splat_row(table, math.inf))
    return spans - mads * critical_span(gaps, n)


@inlined
def _rank(table: Floats, rank: int) -> Lanes:
    return load_row(table, rank * SINGLES)


@inlined
def _medians(table: Floats, n: int) -> Lanes:
    low, high = _rank(table, (n - 1) // 2), _rank(table, n // 2)
    return if_positive(high - low, 0.5 * low + 0.5 * high, low)


# ---- Forming batches, and their summary statistics


# Sample i is values[edges[i]:edges[i + 1]], with from 1 to LARGEST_BATCHED values and no NaN. An
# `order` lists the samples to be worked on, with those of one size together.
#
# These are the columns of the summary statistics, which have a row for each sample. The posterior's
# cells are placed around START. MEDIAN_ERROR, the median's standard error, is its distance to the
# nearer of the order statistics √n/2 ranks away. STEP is 0 if the sample is off the lattice.
START, MEDIAN, MAD, MEDIAN_ERROR, TYPICAL_ERROR, LOWEST, HIGHEST, MARGIN, STEP, SUMMARY_COLUMNS = (
    range(10)
)
# Standard errors are clipped to within this factor of their median: floats have no more digits.
ERROR_RANGE = 1e9
# A gap of more steps than this is too long to test against the lattice, and is skipped.
_LONGEST_GAP = 99.5


@inlined
def size_of(edges: Integers, sample: int) -> int:
    return int(edges[sample + 1] - edges[sample])


@jitable
def order_by_size(edges: Integers) -> Integers:
    """The samples from the smallest up, stably. Those above LARGEST_BATCHED count as one size."""
    order, n = np.arange(edges.size - 1), size_of(edges, 0)
    mixed = False
    for i in range(order.size):
        mixed |= size_of(edges, i) != n
    if mixed:
        sizes, starts = np.empty(order.size, np.int64), np.zeros(LARGEST_BATCHED + 3, np.int64)
        for i in range(order.size):
            sizes[i] = min(size_of(edges, i), LARGEST_BATCHED + 1)
            starts[sizes[i] + 1] += 1
        for k in range(1, starts.size):
            starts[k] += starts[k - 1]
        order_by_group(sizes, starts, order)
    return order


@kernel
def batch_end(edges: Integers, order: Integers, first: int) -> int:
    """The end of the batch that starts at order[first]."""
    n, end = size_of(edges, order[first]), first + 1
    while end < order.size and end < first + SINGLES and size_of(edges, order[end]) == n:
        end += 1
    return end


@kernel
def gather(values: Floats, edges: Integers, batch: Integers, table: Floats) -> None:
    """Write a batch's values to `table`, a sample in each lane. The first fills idle lanes too."""
    for j in range(size_of(edges, batch[0])):  # adding 0 leaves no negative zero
        store(table, j * SINGLES, gather_row(values, edges, batch, batch.size, j) + 0.0)


@kernel
def summary_statistics(
    values: Floats,
    edges: Integers,
    order: Integers,
    step: float,
    jitter: float,
    table: Floats,
    out: Floats,
) -> None:
    """Write every column of `out` but TYPICAL_ERROR. `step` is that of a lattice to test, or 0."""
    end = 0
    while end < order.size:
        first, end = end, batch_end(edges, order, end)
        n, off_lattice = size_of(edges, order[first]), splat_row(table, 0.0)
        gather(values, edges, order[first:end], table)
        sort_across(table, n)
        for at in range(SINGLES, n * SINGLES if step else 0, SINGLES):
            gap = load_row(table, at) - load_row(table, at - SINGLES)
            off_lattice = at_least(off_lattice, _is_off_lattice(gap, step, jitter))
        store(table, SPARE, if_positive(off_lattice, 0.0, step))
        describe_across(table, n, step)
        rank = int(0.5 * (n - math.sqrt(n)))
        for lane in range(end - first):
            summary = out[order[first + lane]]
            summary[START] = summary[MEDIAN] = table[MEDIANS + lane]
            summary[MAD], summary[MARGIN] = table[MADS + lane], table[MARGINS + lane]
            summary[LOWEST], summary[HIGHEST] = (
                table[lane],
                table[unsigned((n - 1) * SINGLES + lane)],
            )
            summary[STEP] = table[SPARE + lane]
            low, high = table[rank * SINGLES + lane], table[(n - 1 - rank) * SINGLES + lane]
            summary[MEDIAN_ERROR] = min(summary[MEDIAN] - low, high - summary[MEDIAN])


@inlined
def _is_off_lattice(gap: Lanes, step: float, jitter: float) -> Lanes:
    """Positive if a gap can be tested, and misses a multiple of `step` by over `jitter`."""
    ratio = gap * (1 / step)
    miss = absolute(ratio - rint(ratio)) * step - jitter
    return if_positive(_LONGEST_GAP - ratio, miss, 0.0)


@kernel
def normalise_errors(
    errors: Floats, edges: Integers, order: Integers, table: Floats, out: Floats
) -> None:
    """Divide each sample's `errors` by their median, in place, and multiply TYPICAL_ERROR by it.

    That is a column of `out`. The errors are positive, or NaN where none was reported; those become
    1. All are then clipped to within a factor of ERROR_RANGE of 1.
    """
    end = 0
    while end < order.size:
        first, end = end, batch_end(edges, order, end)
        n = size_of(edges, order[first])
        gather(errors, edges, order[first:end], table)
        for at in range(0, n * SINGLES, SINGLES):
            store(table, at, if_positive(load_row(table, at), load_row(table, at), math.inf))
        sort_across(table, n)
        for lane in range(end - first):
            i, count = order[first + lane], n
            while count > 1 and table[unsigned((count - 1) * SINGLES + lane)] == math.inf:
                count -= 1
            low, high = table[(count - 1) // 2 * SINGLES + lane], table[count // 2 * SINGLES + lane]
            typical = low + 0.5 * (high - low) if high < math.inf else 1.0
            out[i, TYPICAL_ERROR] = clip(out[i, TYPICAL_ERROR] * typical, 1e-307, 1e307)
            for j in range(unsigned(edges[i]), unsigned(edges[i + 1])):
                errors[j] = (
                    clip(errors[j] / typical, 1 / ERROR_RANGE, ERROR_RANGE)
                    if errors[j] > 0
                    else 1.0
                )
