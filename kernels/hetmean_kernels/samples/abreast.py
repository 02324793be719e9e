"""Sixteen samples of one size abreast: a `table` with a row for each rank, and a lane for each.

Each kernel does for all the lanes what its namesake does for one sample, to the bit.
"""

import math

from ..compiler.jit import Floats, inlined, kernel
from ..simd.lanes import SINGLES, Lanes, highest, load_row, splat_row, store
from ..simd.vector_math import absolute, at_least, at_most, if_positive
from .windows import first_window, has_windows, majority_slack, outer_gaps, striking_span

# Larger samples outgrow the cache abreast, and are quicker one by one.
MOST_ABREAST = 1000
# These rows follow the ranks. A slack is positive unless its sample's recording must be read.
LEANS, MEDIANS, RADII, SLACKS, SPARE, TABLE_SIZE = range(
    MOST_ABREAST * SINGLES, (MOST_ABREAST + 6) * SINGLES, SINGLES
)


@kernel
def sort_abreast(table: Floats, n: int) -> None:
    """Sort each sample, by Batcher's merge exchange."""
    top = 1
    while 2 * top < n:
        top *= 2
    p = top
    while p:
        q, r, d = top, 0, p
        while d:
            i = r
            while i < n - d:
                a, b = _rank(table, i), _rank(table, i + d)
                store(table, i * SINGLES, at_most(a, b))
                store(table, (i + d) * SINGLES, at_least(b, a))
                i = ((i | p) + 1) & ~p | r  # the next whose bit p is r
            q, r, d = q >> 1, p, q - p
        p >>= 1


@kernel
def face_abreast(table: Floats, n: int) -> None:
    """Write LEANS, with the signs of `facing`, and mirror each sample that does not lean up."""
    medians, leans = _medians(table, n), splat_row(table, 0.0)
    for i in range((n - 3) // 2, -1, -1):
        lean = (_rank(table, n - 1 - i) - medians) - (medians - _rank(table, i))
        leans = if_positive(absolute(lean), lean, leans)
    store(table, LEANS, leans)
    for i in range((n + 1) // 2):
        low, high = _rank(table, i), _rank(table, n - 1 - i)
        store(table, i * SINGLES, if_positive(leans, low, -1.0 * high))
        store(table, (n - 1 - i) * SINGLES, if_positive(leans, high, -1.0 * low))


@kernel
def measure_abreast(table: Floats, n: int, step: float) -> bool:
    """Write the MEDIANS, RADII and SLACKS of the sorted samples. Returns whether all have slack.

    If `step` is not 0, no window is shorter than its sample's own in the row SPARE.
    """
    medians, radii = _medians(table, n), splat_row(table, math.inf)
    for i in range(n - n // 2):
        reach = at_least(medians - _rank(table, i), _rank(table, i + n // 2) - medians)
        radii = at_most(radii, reach)
    low, high = _rank(table, n // 16), _rank(table, n - 1 - n // 16)
    slacks = majority_slack(low, medians, high, _rank(table, n - 1) - _rank(table, 0), radii)
    gaps, windows = outer_gaps(n), splat_row(table, math.inf)
    if gaps:
        windows = _window_slack(table, n, gaps, 0, radii)
    gaps = 1
    while has_windows(gaps, n):
        windows = at_most(windows, _window_slack(table, n, gaps, first_window(gaps, n), radii))
        gaps *= 2
    slacks = at_most(slacks, windows + load_row(table, SPARE) if step else windows)
    store(table, MEDIANS, medians)
    store(table, RADII, radii)
    store(table, SLACKS, slacks)
    return highest(if_positive(slacks, 0.0, 1.0)) == 0


@inlined
def _window_slack(table: Floats, n: int, gaps: int, first: int, radii: Lanes) -> Lanes:
    spans = splat_row(table, math.inf)
    for i in range(first, n - gaps - first):
        spans = at_most(spans, _rank(table, i + gaps) - _rank(table, i))
    return spans - radii * striking_span(gaps, n)


@inlined
def _rank(table: Floats, rank: int) -> Lanes:
    return load_row(table, rank * SINGLES)


@inlined
def _medians(table: Floats, n: int) -> Lanes:
    low, high = _rank(table, (n - 1) // 2), _rank(table, n // 2)
    return if_positive(high - low, 0.5 * low + 0.5 * high, low)
