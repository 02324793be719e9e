"""The interval that the true values of each run of ties fill: its width.

The model gives ties no chance at all, so they never mean precision. A run with k times the mean
count of its neighbours gets the width

    step·max(⌊k²/2⌋, 1),

where the step is the distance that holds its neighbours, or as many values as it has. So plain
rounding is spread over its step, and a heap or a code until it hides among the others. The only
run of a sample that shows no steps beside it is no rounding at all, and fills the bulk.
"""

import math

from ...compiler.jit import Floats, inlined, kernel, unsigned
from ...simd.vector_math import at_most, squared, whole
from .. import tuning
from ..order import kth_distance, majority_radius, median
from .runs import clump_end, clump_start, distinct, gaps_beside

# An irrational margin, so that spread values do not land on others of the same lattice.
MARGIN_OF_COPIES = math.sqrt(2) - 1
# No value is spread beyond the floats.
_LARGEST = 1.79e308


@kernel
def tie_widths(x: Floats, out: Floats) -> float:
    """Write to `out` the width of each value's run, and 0 for a value that stands alone.

    Returns the value that repeats like a code for "missing", or NaN. That may be a majority, and
    then all the widths are 0, unless it has one step on each side.
    """
    middle, radius, code, tallest, second = median(x), majority_radius(x), math.nan, 1, 1
    widest = tuning.WIDEST * radius if radius > 0 else central_step(x)
    first, end, below, repeats = 0, clump_end(x, 0, 0.0), 0, x.size - distinct(x)
    while first < x.size:
        count, above, width = end - first, _count_from(x, end), 0.0
        if count > 1 and 0 < widest < math.inf:
            beside = below + above  # of which one may lie far beyond the edge of a cluster
            others = min(count, beside - 1 if beside > 2 else beside)
            factor = 2 * squared(count) // squared(beside)
            step = kth_distance(x[max(first - others, 0) : end + others], x[first], count + others)
            rounded = count <= repeats or has_whole_steps(x, first, end)
            width = at_most(step * max(factor, 1), widest) if rounded else widest
        if count > second and abs(x[first] - middle) <= tuning.CLUMP_REACH * radius:
            if count > tallest:
                code = x[first] if count > tuning.TOWER * (below + above) else math.nan
            tallest, second = max(tallest, count), min(tallest, count)
        for i in range(first, end):
            out[unsigned(i)] = width
        first, end, below = end, end + above, count
    if radius == 0:
        return math.nan if widest else middle
    return code if tallest > tuning.UNRIVALLED * second else math.nan


@kernel
def central_step(x: Floats) -> float:
    """The gap beside the median's run, if it is the same on both sides; or 0."""
    step, other = gaps_beside(x, clump_start(x, x.size // 2, 0.0), clump_end(x, x.size // 2, 0.0))
    return step if other < tuning.SAME_STEP * step else 0.0


@kernel
def spread_ties(x: Floats, widths: Floats) -> bool:
    """Spread each run evenly over its width, in place. Returns whether `x` needs sorting again.

    Runs that are about a width apart meet halfway, lest their overlap pass for a cluster.
    """
    first, previous, overlap = 0, -math.inf, False
    while first < x.size:
        value, width = x[first], at_most(widths[first], _LARGEST - abs(x[first]))
        count = _count_from(x, first) if width > 0 else 1
        end = first + count
        if count > 1:
            down = _side(value - previous, width)
            up = _side(x[end] - value if end < x.size else math.inf, width)
            each = 1 / (2 * count + MARGIN_OF_COPIES)
            for i in range(count):
                place = (2 * i + 1 - count) * each
                x[unsigned(first + i)] = value + place * (down if place < 0 else up)
        overlap = overlap or (first > 0 and x[first] < x[first - 1])
        first, previous = end, value
    return overlap


@kernel
def spread_in_order(x: Floats, out: Floats) -> None:
    """Write each run to `out`, which may be `x`, spread over the smaller gap beside it.

    One that towers over its neighbours is an atom of the population, and is not written.
    """
    first, end, below, previous = 0, clump_end(x, 0, 0.0), 0, -math.inf
    while first < x.size:
        value, count, above = x[first], end - first, _count_from(x, end)
        step = at_most(value - previous, x[end] - value if above else math.inf)
        if step < math.inf and count <= tuning.TOWER * (below + above):
            for k in range(first, end):
                out[k] = value + step * ((k + 0.5 - 0.5 * (first + end)) / count)
        first, end, below, previous = end, end + above, count, value


@inlined
def has_whole_steps(x: Floats, first: int, end: int) -> bool:
    """Whether the gaps beside a run could be whole steps, with up to six in the smaller."""
    smaller, larger = gaps_beside(x, first, end)
    return not abs(60 * larger / smaller - whole(60 * larger / smaller)) > 1e-3


@inlined
def _side(gap: float, width: float) -> float:
    return gap if math.sqrt(0.5) * width < gap < math.sqrt(2) * width else width


@inlined
def _count_from(x: Floats, first: int) -> int:
    """The length of the run that starts at `first`; 0 beyond the sample."""
    return clump_end(x, first, 0.0) - first if first < x.size else 0
