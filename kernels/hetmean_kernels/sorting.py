"""Sorting inside kernels: a bucket sort that ends in a sorting network.

NumPy's sort cannot be called from a kernel, and on some processors takes several times as long as
`np.median`. `sort_valid` avoids unpredictable branches:

1. Copy the sample without its NaNs.
2. Distribute it into buckets by a counting sort (`_distribute`), and likewise any bucket of more
   than 32 values. Values too close to be separated go to `shell_sort`.
3. Sort neighbouring buckets, 32 values at a time, by a bitonic network in SIMD registers
   (`_sort_block`).

`sort_runs` sorts many short samples in place, and `order_by_group` is a counting sort of labels.
`batches.sort_across` sorts sixteen samples at once.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .compiler.jit import Floats, Integers, jitable, kernel, loop_kernel, unsigned
from .simd.networks import BLOCK, sort_block
from .simd.vector_math import at_most, clip

# The mean number of values in a bucket, and the most buckets that fit the L1 cache.
_PER_BUCKET, _MOST_BUCKETS = 6, 4096
# From this size on a sample needs two passes anyway, and the first is quicker with fewer buckets.
_TWO_PASSES, _FIRST_BUCKETS = 40_000, 256
# Tails are short if 32 values span fewer IQRs than this. They then get this share of the buckets.
_SHORT_TAILS, _SPANNED = 3.0, 0.8


class Sorter(NamedTuple):
    values: Floats  # receives the sorted sample
    spare: Floats
    keys: NDArray[np.uint16]
    counts: NDArray[np.int64]
    pending: Integers  # a stack of the (first, size) of the ranges that are still to be sorted


@jitable
def sorter_memory(size: int) -> Floats:
    """The memory for a `Sorter` of up to `size` values.

    Best called from Python: NumPy asks for huge pages, which halve a large sample's time.
    """
    return np.empty(2 * (size + BLOCK))


@jitable
def sorter_in(room: Floats) -> Sorter:
    half = room.size // 2
    counts, pending = np.empty(_MOST_BUCKETS + 1, np.int64), np.empty(half // 16 + 2, np.int64)
    return Sorter(room[:half], room[half:], np.empty(half, np.uint16), counts, pending)


@kernel
def _sort_block(values: Floats, first: int, out: Floats, at: int) -> None:
    sort_block(values, first, out, at)


@kernel
def sort_valid(sample: Floats, sorter: Sorter) -> int:
    """Write the values that are not NaN to sorter.values, ascending. Returns their number."""
    x, spare, pending = sorter.values, sorter.spare, sorter.pending
    n = _copy_valid(sample, x)
    for i in range(BLOCK):  # padding, so that a block may extend beyond the end
        x[unsigned(n + i)] = math.inf
    if n <= BLOCK:
        _sort_block(x, 0, x, 0)
        return n
    pending[0], pending[1], count = 0, n, 2
    while count:
        first, size, count = pending[count - 2], pending[count - 1], count - 2
        if _is_ascending(x[first : first + size]):
            continue
        buckets, start, last = _distribute(x[first : first + size], sorter), 0, 0
        # A block may extend into later buckets, whose values stay within them.
        _copy(x[first + size : first + size + BLOCK], spare[size:])
        for bucket in range(buckets):
            stop = sorter.counts[unsigned(bucket)]
            if stop - start > BLOCK:
                if last > start:
                    _sort_block(spare, start, x, first + start)
                start = last
                if stop - last == size:  # too close together to be separated
                    shell_sort(x[first : first + size])
                elif stop - last > BLOCK:
                    _copy(spare[last:stop], x[first + last :])
                    pending[count], pending[count + 1], count = first + last, stop - last, count + 2
                start = stop if stop - last > BLOCK else last
            last = stop
        _sort_block(spare, start, x, first + start)
    return n


@loop_kernel
def _copy_valid(sample: Floats, out: Floats) -> int:
    n = 0
    for i in range(sample.size):
        out[i] = sample[i] + 0.0  # so that the order of the zeros cannot matter
        n += sample[i] == sample[i]
    if n < sample.size:
        n = 0
        for i in range(sample.size):
            out[unsigned(n)] = value = out[i]
            n += value == value
    return n


@loop_kernel
def _copy(x: Floats, out: Floats) -> None:
    for i in range(x.size):
        out[i] = x[i]


@loop_kernel
def count_nans(x: Floats) -> int:
    count = 0
    for i in range(x.size):
        count += x[i] != x[i]
    return count


@kernel
def _is_ascending(x: Floats) -> bool:
    i = 1
    while i < x.size and x[unsigned(i - 1)] <= x[unsigned(i)]:
        i += 1
    return i == x.size


@loop_kernel
def _distribute(x: Floats, sorter: Sorter) -> int:
    """Write `x` to sorter.spare by bucket, and each bucket's end to sorter.counts.

    Returns their number. They have equal widths in r / (1 + |r|), where r = (x − median) / IQR;
    or in r itself, if the tails are short. All that is judged from 32 of the values.
    """
    spare, keys, counts = sorter.spare, sorter.keys, sorter.counts
    for i in range(BLOCK):
        spare[i] = clip(x[unsigned(i * x.size // BLOCK)], -1e307, 1e307)
    _sort_block(spare, 0, spare, 0)
    middle, spread = spare[BLOCK // 2], spare[3 * BLOCK // 4] - spare[BLOCK // 4]
    buckets = min(x.size // _PER_BUCKET, _MOST_BUCKETS) if x.size < _TWO_PASSES else _FIRST_BUCKETS
    half, span = 0.5 * (buckets | 1) - 0.25, spare[BLOCK - 1] - spare[0]
    if span < _SHORT_TAILS * spread:
        middle, inverse = spare[0] + 0.5 * span, at_most(_SPANNED * buckets / span, 1e300)
        for i in range(x.size):
            keys[i] = np.int32(half + 0.25 + clip((x[i] - middle) * inverse, -half, half))
    else:
        inverse = clip(1 / spread, 1e-300, 1e300)
        for i in range(x.size):
            r = (x[i] - middle) * inverse
            place = half - half / (1 + abs(r))
            keys[i] = np.int32(half + 0.25 + (place if r > 0 else -place))
    for bucket in range(buckets + 1):
        counts[bucket] = 0
    for i in range(x.size):
        counts[keys[i]] += 1
    start = 0
    for bucket in range(buckets + 1):
        counts[bucket], start = start, start + counts[bucket]
    for i in range(x.size):
        key = keys[i]
        at = counts[key]
        counts[key], spare[unsigned(at)] = at + 1, x[i]
    return buckets + 1


# ---- Many short samples


@kernel
def order_by_group(codes: Integers, starts: Integers, out: Integers) -> None:
    """Write to `out` the rows of each group in turn, leaving out those whose code is negative.

    starts[g] is where group g begins in `out`, and is moved to where it ends. This counting sort is
    several times faster than an argsort of the labels.
    """
    for i in range(codes.size):
        if codes[i] >= 0:
            out[starts[codes[i]]] = i
            starts[codes[i]] += 1


@kernel
def shell_sort(x: Floats) -> None:
    """Sort in place, with NaN last: for runs so short that a call to NumPy would cost more."""
    gap = 1
    while gap < x.size // 9:
        gap = 3 * gap + 1
    while gap > 0:
        for i in range(gap, x.size):
            value, j = x[i], i
            while j >= gap and not x[j - gap] <= value and value == value:
                x[j], j = x[j - gap], j - gap
            x[j] = value
        gap //= 3


@kernel
def sort_runs(values: Floats, edges: Integers, longest: int) -> None:
    """Sort each values[edges[i]:edges[i + 1]] in place, unless it is longer than `longest`."""
    for i in range(edges.size - 1):
        if edges[i + 1] - edges[i] <= longest:
            shell_sort(values[edges[i] : edges[i + 1]])
