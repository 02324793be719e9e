"""One sorted sample on its cells: laying them out, grouping its points, and reading quantiles."""

import math
from typing import NamedTuple

import numpy as np

from ..compiler.jit import Floats, inlined, kernel, unsigned
from ..simd.lanes import SINGLES, splat, store
from ..simd.vector_math import at_least, at_most, clip
from .masses import MASSES, MIDDLES, NARROWEST, NODES, ROOTS, SHARES, WIDTHS, Extent
from .prior import BAND, CELLS, GROWTH, LARGEST, SIZES, Singles

# The mean is sought within this many radii of the median, so that no minority can carry it off.
REACH = 4.0
# Points are held within this many radii, so that an infinite one is only wild.
FARTHEST = 1e6
# For intervals, so many cells are added on each side. The first is this share of the band wide, and
# each is 1 + this / n^0.6 times the last, as the posterior's tails fall faster in larger samples.
TAIL_CELLS, _FIRST_TAIL, _TAIL_GROWTH = 8, 1 / 12, 6.0
MOST_EDGES = 32 + 2 * TAIL_CELLS + 1
# Up to this size a sample is narrow: its cells divide each gap evenly, and stay around the median.
NARROW = 32
# A group holds at most this share of the points beyond it, and this share of half the band.
_OF_THE_REST, _OF_THE_BAND = 0.4, 0.6


class Frame(NamedTuple):
    """A value x counts as (x − median) / radius."""

    median: float
    radius: float


@inlined
def ranks_each(sheet: Singles, n: int) -> float:
    """A sample beyond the prior's sizes is summarised as its largest, with so many ranks to one."""
    return float(at_least(n / sheet[SIZES, LARGEST], 1.0))


@inlined
def half_band(sheet: Singles, n: int) -> float:
    """The cells reach this many ranks from their centre: from the median, to a whole rank."""
    beyond = 0.5 * (n - 1) - float(sheet[SIZES, BAND]) * math.sqrt(n * ranks_each(sheet, n))
    return 0.5 * (n - 1) - float(math.ceil(at_least(beyond, 0.0)))


@inlined
def cell_count(sheet: Singles, n: int) -> int:
    """In a narrow sample, CELLS is the number in each gap."""
    return int(sheet[SIZES, CELLS] * (2 * half_band(sheet, n) if n <= NARROW else 1))


@kernel
def lay_cells(
    x: Floats,
    frame: Frame,
    centre: float,
    sheet: Singles,
    tails: int,
    edges: Floats,
    space: Singles,
) -> int:
    """Write the `edges` of the cells around the rank `centre`, and the cells to `space`.

    There are `tails` more on each side. Returns the number of all.
    """
    n, inner, inverse = x.size, cell_count(sheet, x.size), 1 / frame.radius
    half, each, count = half_band(sheet, n), ranks_each(sheet, n), inner + 2 * tails
    slope = at_most(0.5 * inner * each / half, 1.0)  # the middle cells span one rank at most
    for edge in range(inner + 1):
        t = edge * (2 / inner) - 1
        rank = clip(centre + half * t * (slope + (1 - slope) * t * t), 0.0, n - 1.0)
        below = unsigned(int(rank + 0.5 if n > NARROW else at_most(rank, n - 2.0)))
        z = clip((x[below] - frame.median) * inverse, -REACH, REACH)
        if n <= NARROW:
            above = clip((x[below + unsigned(1)] - frame.median) * inverse, -REACH, REACH)
            z += (rank - below) * (above - z)
        edges[unsigned(tails + edge)] = z
    width = _FIRST_TAIL * (edges[tails + inner] - edges[tails])
    for k in range(tails):
        edges[tails - k - 1] = edges[tails - k] - width
        edges[tails + inner + k + 1] = edges[tails + inner + k] + width
        width *= 1 + _TAIL_GROWTH * (n / each) ** -0.6
    for lane in range((count + SINGLES - 1) & -SINGLES):
        cell = unsigned(lane if lane < count else 0)
        low, high = edges[cell], edges[cell + unsigned(1)]
        width = at_least(high - low, NARROWEST)
        space[unsigned(MIDDLES + lane)] = 0.5 * (low + high)
        space[unsigned(WIDTHS + lane)] = width if lane < count else -width
        space[unsigned(SHARES + lane)] = 1 / inner if tails <= lane < tails + inner else 0.0
    return count


@kernel
def gather_nodes(
    x: Floats, frame: Frame, centre: float, sheet: Singles, cells: int, space: Singles
) -> Extent:
    """Write to `space` the means of groups of points, which grow away from the rank `centre`."""
    n, each, inverse, nodes = x.size, ranks_each(sheet, x.size), 1 / frame.radius, 0
    weight = 1 / each
    least, most, split = int(each), int(_OF_THE_BAND * half_band(sheet, n)), int(centre + 1)
    growth = int(sheet[SIZES, GROWTH] * 256)  # whole numbers keep the sizes off the critical path
    for step in (1, -1):
        at, room, done = split if step > 0 else split - 1, n - split if step > 0 else split, 0
        while done < room:
            size = min(
                least + (growth * done >> 8), int(_OF_THE_REST * 256) * (room - done) >> 8, most
            )
            size, whole = min(max(size, least), room - done), 0.0
            for _ in range(size):
                whole += clip((x[unsigned(at)] - frame.median) * inverse, -FARTHEST, FARTHEST)
                at += step
            store(space, NODES + nodes * SINGLES, splat(space, whole / size))
            space[unsigned(ROOTS + nodes)] = math.sqrt(np.float32(size * weight))
            nodes, done = nodes + 1, done + size
    return Extent(nodes, (cells + SINGLES - 1) // SINGLES, n / each, False)


@kernel
def quantile(edges: Floats, space: Singles, first: int, end: int, probability: float) -> float:
    """A quantile of the histogram of the MASSES of the cells first to end − 1."""
    left = 0.0
    for cell in range(first, end):
        left += space[unsigned(MASSES + cell)]
    left, cell = left * probability, first
    while cell < end - 1 and left > space[unsigned(MASSES + cell)]:
        left, cell = left - space[unsigned(MASSES + cell)], cell + 1
    share = at_most(left / space[unsigned(MASSES + cell)], 1.0)
    return float(edges[cell] + share * (edges[cell + 1] - edges[cell]))


@kernel
def probability_below(edges: Floats, space: Singles, first: int, end: int, z: float) -> float:
    """The inverse of `quantile`."""
    below = whole = 0.0
    for cell in range(first, end):
        mass, width = space[MASSES + cell], at_least(edges[cell + 1] - edges[cell], 1e-300)
        below, whole = below + mass * clip((z - edges[cell]) / width, 0.0, 1.0), whole + mass
    return below / whole
