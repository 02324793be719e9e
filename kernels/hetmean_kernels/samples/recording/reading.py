"""The one reading of a sorted sample, which every call shares."""

from ...compiler.jit import Floats, kernel
from ...simd.vector_math import at_most
from ..order import majority_radius
from ..sorting import Sorter, sort_valid
from .clumps import tie_false_clumps
from .plain import spread_if_plain
from .runs import clump_end, clump_start, gaps_beside
from .ties import central_step, has_whole_steps, spread_in_order, spread_ties, tie_widths

# A rounded value is blurred by this many widths: a little over its noise, so that ties never gain.
BLUR = 0.35


@kernel
def read_recording(x: Floats, widths: Floats) -> float:
    """Make ties of the false clumps in `x`, and write each value's width.

    Returns the value that repeats like a code, or NaN.
    """
    tie_false_clumps(x)
    return tie_widths(x, widths)


@kernel
def unround(sorter: Sorter, n: int, origin: float, recorded: Floats) -> tuple[bool, float]:
    """Spread the ties and false clumps of the n values that a sorter has sorted, in place.

    They are then measured from the `origin`. Returns whether a heap or a code was spread farther
    than the sign test may see, and any evidence of false clumps that remain. If one was, `recorded`
    has the values for the sign test.
    """
    x = sorter.values[:n]
    for i in range(n):
        recorded[i] = x[i] - origin
    evidence = tie_false_clumps(x)
    for i in range(n):
        x[i] -= origin
    if spread_if_plain(x, sorter.spare):
        return False, 0.0
    spread_in_order(x, recorded)
    code = tie_widths(x, sorter.spare)
    farther = spread_ties(x, sorter.spare) or (code == code and majority_radius(x) > 0)
    if farther:
        sort_valid(x, sorter)
    return farther, evidence


@kernel
def rounding_step(x: Floats, widths: Floats) -> float:
    """The step of a sample that has been read, if the median repeats and lies on one; or 0."""
    first, end = clump_start(x, x.size // 2, 0.0), clump_end(x, x.size // 2, 0.0)
    tied = at_most(widths[max(first - 1, 0)], widths[min(end, x.size - 1)]) > 0
    inner = first > 0 and end < x.size
    stepped = tied or (inner and has_whole_steps(x, first, end)) or central_step(x) > 0
    return float(at_most(gaps_beside(x, first, end)[0], widths[first])) if stepped else 0.0
