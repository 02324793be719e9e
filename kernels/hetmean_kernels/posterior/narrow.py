"""The estimates of sixteen small samples of one size at a time, with a sample in each lane."""

import math

from ..compiler.jit import Floats, inlined, kernel
from ..samples.windows import has_windows, majority_slack, striking_span
from ..simd.lanes import DOUBLES, SINGLES, Lanes, load, splat, store, store_singles
from ..simd.vector_math import at_least, at_most, clip, fma, if_positive
from .cells import FARTHEST, NARROW, REACH, cell_count, half_band
from .masses import MASSES, MIDDLES, NARROWEST, NODES, ROOTS, SHARES, WIDTHS, Extent
from .prior import CELLS, SIZES, Singles

# `table` has a row of SINGLES values for each rank, and then these. A sample and its mirror image
# lean opposite ways, and its slack is positive unless its recording must be read.
MEDIANS, RADII, LEANS, SLACKS, TABLE_SIZE = range(NARROW * SINGLES, (NARROW + 5) * SINGLES, SINGLES)
# Irrational, so that hardly any but a symmetric sample has no lean.
_LEAN_RATIO = math.sqrt(2)


@kernel
def sort_lanes(table: Floats, n: int) -> None:
    """Sort each sample, by Batcher's merge exchange."""
    top = 1
    while 2 * top < n:
        top *= 2
    p = top
    while p:
        q, r, d = top, 0, p
        while d:
            for i in range(n - d):
                if i & p == r:
                    for at in range(i * SINGLES, (i + 1) * SINGLES, DOUBLES):
                        a, b = load(table, at), load(table, at + d * SINGLES)
                        store(table, at, at_most(a, b))
                        store(table, at + d * SINGLES, at_least(b, a))
            q, r, d = q >> 1, p, q - p
        p >>= 1


@kernel
def measure_lanes(table: Floats, n: int) -> None:
    """Write the MEDIANS, RADII, LEANS and SLACKS of the sorted samples."""
    for lane in range(0, SINGLES, DOUBLES):
        low = load(table, lane + (n - 1) // 2 * SINGLES)
        medians = 0.5 * low + 0.5 * load(table, lane + n // 2 * SINGLES) if n % 2 == 0 else low
        radii = splat(table, math.inf)
        for at in range(lane, (n - n // 2) * SINGLES, SINGLES):
            reach = at_least(
                medians - load(table, at), load(table, at + n // 2 * SINGLES) - medians
            )
            radii = at_most(radii, reach)
        low, high = (
            load(table, lane + n // 16 * SINGLES),
            load(table, lane + (n - 1 - n // 16) * SINGLES),
        )
        extents = load(table, lane + (n - 1) * SINGLES) - load(table, lane)
        gaps, slacks = 1, majority_slack(low, medians, high, extents, radii)
        while has_windows(gaps, n):
            least = radii * striking_span(gaps, n)
            for at in range(lane, (n - gaps) * SINGLES, SINGLES):
                slacks = at_most(slacks, load(table, at + gaps * SINGLES) - load(table, at) - least)
            gaps *= 2
        leans = splat(table, 0.0)
        for i in range((n - 1) // 2):
            above = load(table, lane + (n - 1 - i) * SINGLES) - medians
            leans = fma(leans, _LEAN_RATIO, above - (medians - load(table, lane + i * SINGLES)))
        store(table, MEDIANS + lane, medians)
        store(table, RADII + lane, radii)
        store(table, LEANS + lane, leans)
        store(table, SLACKS + lane, slacks)


@kernel
def lay_lanes(table: Floats, n: int, sheet: Singles, space: Singles) -> Extent:
    """Write the nodes and cells to `space`, with each sample mirrored unless it leans upwards."""
    for lane in range(0, SINGLES, DOUBLES):
        medians, leans = load(table, MEDIANS + lane), load(table, LEANS + lane)
        inverses = 1.0 / load(table, RADII + lane)
        for i in range(n):
            own, other = load(table, lane + i * SINGLES), load(table, lane + (n - 1 - i) * SINGLES)
            z = if_positive(leans, own - medians, medians - other) * inverses
            store_singles(space, NODES + i * SINGLES + lane, clip(z, -FARTHEST, FARTHEST))
            space[ROOTS + i] = 1.0
    cells, first = cell_count(sheet, n), 0.5 * (n - 1) - half_band(sheet, n)
    low = _edges(space, n, first)
    for cell in range(cells):
        high = _edges(space, n, first + (cell + 1) / sheet[SIZES, CELLS])
        store(space, MIDDLES + cell * SINGLES, 0.5 * (low + high))
        store(space, WIDTHS + cell * SINGLES, at_least(high - low, NARROWEST))
        store(space, SHARES + cell * SINGLES, splat(space, 1 / cells))
        low = high
    return Extent(n, cells, float(n), True)


@kernel
def lane_medians(space: Singles, cells: int) -> None:
    """Write over the first row of MASSES the median of each lane's histogram."""
    left, medians = splat(space, 0.0), fma(load(space, WIDTHS), -0.5, load(space, MIDDLES))
    for at in range(0, cells * SINGLES, SINGLES):
        left = fma(load(space, MASSES + at), 0.5, left)
    for at in range(0, cells * SINGLES, SINGLES):
        masses = load(space, MASSES + at)
        medians = fma(clip(left, 0.0, masses) / masses, load(space, WIDTHS + at), medians)
        left = left - masses
    store(space, MASSES, medians)


@inlined
def _edges(space: Singles, n: int, rank: float) -> Lanes:
    below = int(clip(rank, 0.0, n - 2.0))
    low = clip(load(space, NODES + below * SINGLES), -REACH, REACH)
    high = clip(load(space, NODES + (below + 1) * SINGLES), -REACH, REACH)
    return fma(rank - below, high - low, low)
