"""A summary of a sample: a few weighted nodes that stand in for any number of points.

Every sum in the fit is of a smooth function of ln(|x − centre| + floor), where `floor` is the
lower bound on σ. So it can be done by Gaussian quadrature against the sample's own distribution:

1. Cut the sample into bins of equal width on that scale.
2. Sum t, t² and t³ in each bin, where t in [0, 1] is a point's position within it.
3. Replace the bin by its two-point Gauss rule (`two_point_rule`), which keeps its count, mean,
   variance and third moment. The error falls as the fourth power of the width.

`gauss_nodes` does this for a sorted sample, with the sums of whole blocks from `tabulate_blocks`.
`unsorted_gauss_nodes` does it for absolute residuals in any order. It bins them by the leading bits
of u = 1 + |r|/floor, which is nearly by ln(|r| + floor).
"""

import math

from .compiler.jit import Floats, inlined, kernel, unsigned
from .order import count_below, count_up_to
from .simd.lanes import DOUBLES, Lanes, count_positive, load, padded, splat, store, total
from .simd.vector_math import (
    MANTISSA_BITS,
    ONE_BITS,
    at_least,
    clip,
    from_bits,
    index_below,
    sqrt,
    to_bits,
)

# The moments of each block of this many points are tabulated once, so that a summary of a large
# sample reads only the ends of its bins.
BLOCK = 128
BLOCK_COLUMNS, SUM_ROWS = 5, 6
# A narrower span counts as none, since its inverse would not be finite.
NO_SPAN = 1e-305


@kernel
def tabulate_blocks(x: Floats, out: Floats) -> None:
    """Write a row to `out` for each whole block: its origin, its span, Σt, Σt² and Σt³.

    Here t = (x − origin) / span. `out` has shape (x.size // BLOCK, BLOCK_COLUMNS).
    """
    for b in range(len(out)):
        points = x[b * BLOCK : (b + 1) * BLOCK]
        origin, span = points[0], points[-1] - points[0]
        out[b, 0], out[b, 1] = origin, span
        inverse = 1.0 / span if span > NO_SPAN else 0.0
        out[b, 2], out[b, 3], out[b, 4] = _power_sums(points, origin, inverse)


@kernel
def max_nodes(x: Floats, centre: float, floor: float, width: float) -> int:
    """An upper bound on the number of nodes that `gauss_nodes` writes."""
    if width == 0:
        return x.size
    extent = abs(x[0] - centre) + abs(x[-1] - centre) + floor
    bins = index_below((math.log(extent) - math.log(floor)) / math.log1p(width), x.size) + 4
    return 4 * bins if 4 * bins < x.size else x.size


@kernel
def gauss_nodes(
    x: Floats,
    blocks: Floats,
    centre: float,
    floor: float,
    width: float,
    sums: Floats,
    nodes: Floats,
) -> int:
    """Write offsets from `centre` to nodes[0], and their counts to nodes[1]. Returns how many.

    Those rows hold at least `max_nodes` values. A `width` of zero gives the sample itself; any
    other needs the scratch `sums`, with SUM_ROWS padded rows of half that length.
    """
    offsets, counts = nodes[0], nodes[1]
    if width == 0:
        for i in range(x.size):
            offsets[i], counts[i] = x[i] - centre, 1.0
        return x.size
    size, below, above = 0, count_below(x, centre), count_up_to(x, centre)
    if above > below:
        offsets[0], counts[0], size = 0.0, above - below, 1
    downwards, bins = False, 0
    while below > 0 or above < x.size:
        # The sides take turns, so that neither search waits for its last, and neighbouring nodes
        # are about as far out.
        downwards = below > 0 and (above == x.size or not downwards)
        if downwards:
            first, end = _bin_start(x, below, centre, floor, width), below
            below = first
        else:
            first, end = above, _bin_end(x, above, centre, floor, width)
            above = end
        n, span, i = end - first, x[unsigned(end - 1)] - x[unsigned(first)], unsigned(size)
        offsets[i], counts[i] = x[unsigned(first)] - centre, n
        if span <= NO_SPAN:
            size += 1
        elif n == 2:
            offsets[size + 1], counts[i], counts[size + 1] = x[first + 1] - centre, 1.0, 1.0
            size += 2
        else:
            b = unsigned(bins)
            sums[0, b], sums[1, b], sums[2, b] = bin_sums(x, blocks, first, end)
            sums[3, b], sums[4, b], sums[5, b] = n, span, size
            size, bins = size + 2, bins + 1
    _split_bins(sums, bins, offsets, counts)
    return size


@inlined
def _split_bins(sums: Floats, bins: int, offsets: Floats, counts: Floats) -> None:
    """Replace each bin's lowest point by the two nodes of its Gauss rule.

    A column of `sums` has Σt, Σt², Σt³, the count, the span, and the index of that point. One rule
    is a long chain of divisions, so they are made in lanes.
    """
    for b in range(0, bins, DOUBLES):
        low, high, lower = two_point_rule(
            load(sums[3], b), load(sums[0], b), load(sums[1], b), load(sums[2], b)
        )
        store(sums[0], b, low)
        store(sums[1], b, high)
        store(sums[2], b, lower)
    for b in range(bins):
        i = int(sums[5, b])
        origin, span = offsets[i], sums[4, b]
        offsets[i], offsets[i + 1] = origin + span * sums[0, b], origin + span * sums[1, b]
        counts[i], counts[i + 1] = sums[2, b], sums[3, b] - sums[2, b]


@inlined
def _bin_end(x: Floats, first: int, centre: float, floor: float, width: float) -> int:
    """The end of the bin that starts at `first`, above the centre.

    Most bins are short, so strides and one comparison in lanes beat a binary search.
    """
    edge = x[first] + width * (x[first] - centre + floor)
    if x.size < DOUBLES:
        return count_up_to(x, edge)
    while first + BLOCK < x.size and x[unsigned(first + BLOCK)] <= edge:
        first += BLOCK
    while first + DOUBLES < x.size and x[unsigned(first + DOUBLES)] <= edge:
        first += DOUBLES
    first = min(first, x.size - DOUBLES)
    return first + DOUBLES - count_positive(load(x, first) - edge)


@inlined
def _bin_start(x: Floats, end: int, centre: float, floor: float, width: float) -> int:
    """The mirror image of `_bin_end`."""
    edge = x[end - 1] - width * (centre - x[end - 1] + floor)
    if x.size < DOUBLES:
        return count_below(x, edge)
    while end > BLOCK and x[unsigned(end - 1 - BLOCK)] >= edge:
        end -= BLOCK
    while end > DOUBLES and x[unsigned(end - 1 - DOUBLES)] >= edge:
        end -= DOUBLES
    first = max(end - DOUBLES, 0)
    return first + count_positive(edge - load(x, first))


@inlined
def _power_sums(points: Floats, origin: float, inverse: float) -> tuple[float, float, float]:
    """Σt, Σt² and Σt³. Only if the points fill whole lanes may some lie below the origin: t = 0."""
    first = second = third = 0.0
    whole = points.size & -DOUBLES
    if whole:
        firsts = seconds = thirds = splat(points, 0.0)
        for i in range(0, whole, DOUBLES):
            ts = at_least(load(points, i) - origin, 0.0) * inverse
            firsts, seconds, thirds = firsts + ts, seconds + ts * ts, thirds + ts * ts * ts
        first, second, third = total(firsts), total(seconds), total(thirds)
    for i in range(unsigned(whole), unsigned(points.size)):
        t = (points[i] - origin) * inverse
        first, second, third = first + t, second + t * t, third + t * t * t
    return first, second, third


@inlined
def bin_sums(x: Floats, blocks: Floats, start: int, end: int) -> tuple[float, float, float]:
    """Σt, Σt² and Σt³ over x[start:end], scaled to [0, 1], using the whole blocks within it."""
    origin, inverse = x[start], 1.0 / (x[end - 1] - x[start])
    low, high = (start + BLOCK - 1) // BLOCK, end // BLOCK
    if low >= high:
        lower = end - padded(end - start)  # whole lanes, where the sample has room for them
        return _power_sums(x[lower if lower >= 0 else start : end], origin, inverse)
    first, second, third = _power_sums(x[start : low * BLOCK], origin, inverse)
    tail = _power_sums(x[high * BLOCK : end], origin, inverse)
    for k in range(low, high):
        a, b = (blocks[k, 0] - origin) * inverse, blocks[k, 1] * inverse
        s1, s2, s3 = b * blocks[k, 2], b * b * blocks[k, 3], b * b * b * blocks[k, 4]
        first += BLOCK * a + s1
        second += a * (BLOCK * a + 2 * s1) + s2
        third += a * (a * (BLOCK * a + 3 * s1) + 3 * s2) + s3
    return first + tail[0], second + tail[1], third + tail[2]


@inlined
def two_point_rule(
    n: Lanes, first: Lanes, second: Lanes, third: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """Two nodes for n points in [0, 1] with these Σt, Σt² and Σt³, and the lower one's count.

    With central moments m₂ and m₃, and s = m₃/(2m₂), the nodes are mean + s ± √(s² + m₂).
    """
    share = 1 / n
    mean = first * share
    variance = second * share - mean * mean
    shift = 0.5 * (third * share - mean * (3 * variance + mean * mean)) / variance
    half_gap = sqrt(shift * shift + variance)
    low, high = clip(mean + shift - half_gap, 0.0, 1.0), clip(mean + shift + half_gap, 0.0, 1.0)
    return low, high, 0.5 * n * (1 + shift / half_gap)


# ---- Unsorted absolute residuals


# A bin in which the variance of t is below this is one node.
_NO_VARIANCE = 1e-10


@kernel
def unsorted_gauss_nodes(
    sizes: Floats, floor: float, bits: int, sums: Floats, nodes: Floats
) -> int:
    """Write ascending nodes to nodes[0] and their counts to nodes[1]. Returns how many.

    There are 2**bits bins to each octave of u. `sums` is zeros, (bins, 4), and `nodes` has room
    for two in each bin. A size beyond the last bin counts as at its start.
    """
    shift, inverse = MANTISSA_BITS - bits, 1 / floor
    last, t_per_bit = (len(sums) - 1) << shift, 1 / (1 << shift)
    for i in range(sizes.size):
        offset = to_bits(1 + abs(sizes[i]) * inverse) - ONE_BITS
        offset = offset if 0 <= offset < last else last
        k, t = unsigned(offset >> shift), (offset & ((1 << shift) - 1)) * t_per_bit
        sums[k, 0] += 1
        sums[k, 1] += t
        sums[k, 2] += t * t
        sums[k, 3] += t * t * t
    count = 0
    for b in range(len(sums)):
        n = sums[b, 0]
        if n == 0:
            continue
        edge = from_bits(ONE_BITS + (b << shift))
        width, mean = from_bits(ONE_BITS + ((b + 1) << shift)) - edge, sums[b, 1] / n
        low, high, lower = mean, mean, n
        if sums[b, 2] / n - mean * mean > _NO_VARIANCE:
            low, high, lower = two_point_rule(n, sums[b, 1], sums[b, 2], sums[b, 3])
        for node, share in ((low, lower), (high, n - lower)):
            nodes[0, count], nodes[1, count] = floor * (edge - 1 + width * node), share
            count += share > 0
    return count
