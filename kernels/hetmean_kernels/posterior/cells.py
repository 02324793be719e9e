"""Laying the cells of μ along sorted samples, and gathering their points into nodes."""

import math
from typing import NamedTuple

from ..compiler.jit import Floats, inlined, kernel
from ..samples.abreast import MEDIANS, RADII
from ..simd.lanes import SINGLES, Lanes, load_like, load_row, splat_row, store
from ..simd.vector_math import absolute, at_least, at_most, clip, fma, sqrt
from .masses import MIDDLES, NARROWEST, NODE, NODES, PLACE, ROOT, WIDTHS, Extent
from .prior import BAND, CELLS, GROWTH, LARGEST, SIZES, Singles

# The mean is sought within this many radii of the median, so that no minority can carry it off.
REACH = 4.0
# Points are held within this many radii, so that no wild one gives a shape unknown to the prior.
FARTHEST = 1e3
# For intervals, so many cells are added on each side. The first is this share of the band wide, and
# each is 1 + this / n^0.6 times the last, as the posterior's tails fall faster in larger samples.
TAIL_CELLS, _FIRST_TAIL, _TAIL_GROWTH = 8, 1 / 12, 6.0
# Up to this size a sample is narrow: its cells are the gaps between values, around the median.
NARROW = 32
# A group holds at most this share of the points beyond it, and this share of half the band.
_OF_THE_REST, _OF_THE_BAND = 0.4, 0.5
# Points leave a group that starts at z from this many times 1 + |z| on, and by twice that are gone.
_GROUP_REACH = 0.5


class Frame(NamedTuple):
    """A value x counts as (x − median) / radius."""

    median: float
    radius: float


class Source(NamedTuple):
    """One sorted sample, whose median is a number; or samples `abreast`, with a row of medians."""

    x: Floats
    n: int
    medians: Lanes
    inverses: Lanes  # of the radii
    abreast: bool


@inlined
def lone_source(x: Floats, frame: Frame) -> Source:
    return Source(x, x.size, frame.median, 1 / frame.radius, False)


@inlined
def abreast_source(table: Floats, n: int) -> Source:
    """For samples that have been measured."""
    return Source(table, n, load_row(table, MEDIANS), 1.0 / load_row(table, RADII), True)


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
    return int(2 * half_band(sheet, n) if n <= NARROW else sheet[SIZES, CELLS])


@inlined
def middle_rank(n: int) -> float:
    return 0.5 * (n - 1) if n <= NARROW else float((n - 1) // 2)


@kernel
def lay_one(
    x: Floats, frame: Frame, centre: float, sheet: Singles, tails: int, space: Singles
) -> Extent:
    """Write to `space` the nodes, and the cells around the rank `centre` with `tails` more."""
    return _lay(lone_source(x, frame), centre, sheet, tails, space)


@kernel
def lay_abreast(table: Floats, n: int, sheet: Singles, space: Singles) -> Extent:
    """As `lay_one`, around the median and with no tails."""
    return _lay(abreast_source(table, n), middle_rank(n), sheet, 0, space)


@inlined
def edge_rank(sheet: Singles, n: int, centre: float, edge: int) -> int:
    """The edges lie closest together at the `centre`, where a cell spans one rank at most."""
    inner, half = cell_count(sheet, n), half_band(sheet, n)
    if n <= NARROW:
        return int(centre - half) + edge
    slope, t = at_most(0.5 * inner * ranks_each(sheet, n) / half, 1.0), edge * (2 / inner) - 1
    return int(clip(centre + half * t * (slope + (1 - slope) * t * t), 0.0, n - 1.0) + 0.5)


@inlined
def standard(source: Source, rank: int, limit: float) -> Lanes:
    """The value of a rank in radii from the median, held within ± `limit`."""
    values = load_like(source.x, rank * SINGLES if source.abreast else rank, source.medians)
    return clip((values - source.medians) * source.inverses, -limit, limit)


@inlined
def _lay(source: Source, centre: float, sheet: Singles, tails: int, space: Singles) -> Extent:
    cells = _lay_cells(source, centre, sheet, tails, space)
    nodes = _gather_nodes(source, centre, sheet, space)
    return Extent(nodes, cells, tails, source.n / ranks_each(sheet, source.n), source.abreast)


@inlined
def _lay_cells(source: Source, centre: float, sheet: Singles, tails: int, space: Singles) -> int:
    n, inner = source.n, cell_count(sheet, source.n)
    low = standard(source, edge_rank(sheet, n, centre, 0), REACH)
    high = standard(source, edge_rank(sheet, n, centre, inner), REACH)
    width, growth = _FIRST_TAIL * (high - low), 1.0
    if tails:
        growth += _TAIL_GROWTH * math.pow(n / ranks_each(sheet, n), -0.6)
        low = low - width * ((math.pow(growth, float(tails)) - 1) / (growth - 1))
    for cell in range(inner + 2 * tails):
        k = cell - tails
        if -1 <= k < inner:
            high = standard(source, edge_rank(sheet, n, centre, k + 1), REACH)
        else:
            high = low + width * math.pow(growth, float(-1 - k if k < 0 else k - inner))
        at = cell * SINGLES if source.abreast else cell  # a lone sample's last cell pads its row
        store(space, MIDDLES + at, splat_row(source.x, 0.5 * (low + high)))
        store(space, WIDTHS + at, splat_row(source.x, at_least(high - low, NARROWEST)))
        low = high
    return inner + 2 * tails


@inlined
def _gather_nodes(source: Source, centre: float, sheet: Singles, space: Singles) -> int:
    """The nodes are the means of groups of points, which grow away from the `centre`.

    A point far beyond the start of its group counts with the next, lest it drag the others along.
    """
    n, each, nodes = source.n, ranks_each(sheet, source.n), 0
    if n <= NARROW:  # each point is a node
        for rank in range(n):
            at = NODES + rank * NODE
            store(space, at + PLACE, splat_row(source.x, standard(source, rank, FARTHEST)))
            store(space, at + ROOT, splat_row(source.x, 1.0))
        return n
    least, most, split = int(each), int(_OF_THE_BAND * half_band(sheet, n)), int(centre + 1)
    growth = int(sheet[SIZES, GROWTH] * 256)  # whole numbers keep the sizes off the critical path
    for step in (1, -1):
        rank, room, done = split if step > 0 else split - 1, n - split if step > 0 else split, 0
        passed = 0.0 * source.inverses
        while done < room:
            rest = int(_OF_THE_REST * 256) * (room - done) >> 8
            size = min(max(min(least + (growth * done >> 8), rest, most), least), room - done)
            mean, kept = standard(source, rank, FARTHEST), 0.0 * passed + 1.0
            if size > 1:
                whole, inverse = 0.0 * kept, step / fma(absolute(mean), _GROUP_REACH, _GROUP_REACH)
                for i in range(1, size):
                    offset = standard(source, rank + i * step, FARTHEST) - mean
                    share = clip(2.0 - offset * inverse, 0.0, 1.0)
                    whole, kept = fma(share, offset, whole), kept + share
                mean = mean + whole / kept
            at = NODES + nodes * NODE
            store(space, at + PLACE, splat_row(source.x, mean))
            store(space, at + ROOT, splat_row(source.x, (kept + passed) * (1 / each)))
            store(space, at + ROOT, sqrt(load_row(space, at + ROOT)))
            passed = size - kept
            nodes, done, rank = nodes + 1, done + size, rank + size * step
    return nodes
