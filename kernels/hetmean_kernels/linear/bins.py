"""A few weighted nodes that stand in for the sizes of any number of residuals, with no sorting.

The sizes are binned by the leading bits of u = 1 + size/floor, which is nearly by ln(size + floor),
and each bin is replaced by its two-point Gauss rule.
"""

from ..compiler.jit import Floats, kernel, unsigned
from ..mixture.summary import two_points
from ..simd.vector_math import MANTISSA_BITS, ONE_BITS, from_bits, to_bits

# A bin whose places vary by less than this is one node.
_NO_VARIANCE = 1e-10


@kernel
def bin_sizes(sizes: Floats, floor: float, bits: int, sums: Floats, nodes: Floats) -> int:
    """Write ascending nodes to nodes[0] and their counts to nodes[1]. Returns how many.

    There are 2**bits bins to each doubling of u. `sums` is zeros, (bins, 4), and `nodes` has room
    for two in each bin. A size beyond the last bin counts as at its start.
    """
    shift, inverse = MANTISSA_BITS - bits, 1 / floor
    last, each = (len(sums) - 1) << shift, 1 / (1 << shift)
    for i in range(sizes.size):
        offset = to_bits(1 + abs(sizes[i]) * inverse) - ONE_BITS
        offset = offset if 0 <= offset < last else last
        k, t = unsigned(offset >> shift), (offset & ((1 << shift) - 1)) * each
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
            low, high, lower = two_points(n, sums[b, 1], sums[b, 2], sums[b, 3])
        for place, share in ((low, lower), (high, n - lower)):
            nodes[0, count], nodes[1, count] = floor * (edge - 1 + width * place), share
            count += share > 0
    return count
