"""Walking over the runs and clumps of a sorted sample. x[first:end] is one of them."""

import math

from ...compiler.jit import Floats, inlined, kernel, loop_kernel
from ...simd.vector_math import at_least, at_most

# The gaps on the two sides of a value are steps of one lattice if their ratio is below this.
_SAME_STEP = 1.02


@kernel
def clump_end(x: Floats, first: int, tolerance: float) -> int:
    """Where the clump that starts at `first` ends: at the first gap above `tolerance`."""
    end = first + 1
    while end < x.size and not x[end] - x[end - 1] > tolerance:
        end += 1
    return end


@kernel
def clump_start(x: Floats, last: int, tolerance: float) -> int:
    """As `clump_end`, downwards from x[last]."""
    while last > 0 and not x[last] - x[last - 1] > tolerance:
        last -= 1
    return last


@inlined
def gaps_beside(x: Floats, first: int, end: int) -> tuple[float, float]:
    """The smaller and the larger of the gaps below and above. Beyond the sample one is infinite."""
    below = x[first] - x[first - 1] if first > 0 else math.inf
    above = x[end] - x[end - 1] if end < x.size else math.inf
    return at_most(below, above), at_least(below, above)


@inlined
def is_between_steps(x: Floats, first: int, end: int) -> bool:
    smaller, larger = gaps_beside(x, first, end)
    return larger < _SAME_STEP * smaller


@loop_kernel
def distinct(x: Floats) -> int:
    count = 1
    for i in range(x.size - 1):
        count += x[i + 1] != x[i]
    return count


@kernel
def spread_runs(x: Floats) -> None:
    """Spread each run of equal values, in place, over the smaller of the gaps beside it.

    One with over twice the count of its two neighbours is an atom of the population, and stays.
    """
    first, end, below, previous = 0, clump_end(x, 0, 0.0), 0, -math.inf
    while first < x.size:
        value, count = x[first], end - first
        above = clump_end(x, end, 0.0) - end if end < x.size else 0
        step = at_most(value - previous, x[end] - value if above else math.inf)
        for k in range(first, end if step < math.inf and count <= 2 * (below + above) else first):
            x[k] += step * ((k + 0.5 - 0.5 * (first + end)) / count)
        first, end, below, previous = end, end + above, count, value
