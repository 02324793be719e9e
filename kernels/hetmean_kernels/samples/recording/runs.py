"""Walking over the runs and clumps of a sorted sample. x[first:end] is one of them."""

import math

from ...compiler.jit import Floats, inlined, kernel, loop_kernel, unsigned
from ...simd.vector_math import at_least, at_most

# A long clump is walked in strides of so many values.
_STRIDE = 16


@inlined
def clump_end(x: Floats, first: int, cut: float) -> int:
    """Where the clump that starts at `first` ends: at the first gap above `cut`."""
    while first + _STRIDE < x.size and x[unsigned(first + _STRIDE)] - x[unsigned(first)] <= cut:
        first += _STRIDE
    while first + 1 < x.size and not x[unsigned(first + 1)] - x[unsigned(first)] > cut:
        first += 1
    return first + 1


@inlined
def clump_start(x: Floats, last: int, cut: float) -> int:
    """As `clump_end`, downwards from x[last]."""
    while last >= _STRIDE and x[unsigned(last)] - x[unsigned(last - _STRIDE)] <= cut:
        last -= _STRIDE
    while last > 0 and not x[unsigned(last)] - x[unsigned(last - 1)] > cut:
        last -= 1
    return last


@inlined
def gaps_beside(x: Floats, first: int, end: int) -> tuple[float, float]:
    """The smaller and the larger of the gaps below and above. Beyond the sample one is infinite."""
    below = x[first] - x[first - 1] if first > 0 else math.inf
    above = x[end] - x[end - 1] if end < x.size else math.inf
    return at_most(below, above), at_least(below, above)


@loop_kernel
def distinct(x: Floats) -> int:
    count = 1
    for i in range(x.size - 1):
        count += x[i + 1] != x[i]
    return count


@kernel
def least_gap(x: Floats, cut: float) -> tuple[int, float]:
    """The rank below the least gap above `cut`, and that gap."""
    rank, least = 0, math.inf
    for i in range(x.size - 1):
        gap = x[unsigned(i + 1)] - x[unsigned(i)]
        if (cut < gap) & (gap < least):
            rank, least = i, gap
    return rank, least
