"""The posterior mass of each cell, in nothing but min, add and fma on lanes.

The lanes are either sixteen cells of one sample, or one cell of sixteen samples.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiler.jit import inlined, jitable, kernel, unsigned
from ..simd.lanes import SINGLES, Lanes, aligned, highest, load, splat, store
from ..simd.vector_math import absolute, at_least, at_most, exp2, fma, rough_log2
from .prior import (
    ALL_EVEN,
    BY_SIZE,
    COUNT,
    HYPOTHESES,
    KNOTS,
    LARGEST,
    LEVEL,
    LOG_TERMS,
    MOST_BARRED,
    MOST_HYPOTHESES,
    MOST_PAIRS,
    MOST_TERMS,
    SIZES,
    SLOPES,
    TERMS,
    Singles,
)

# Room for the nodes of a sample without bars, for any cells in rows of lanes, and for the sums and
# densities of so many rows at once.
MOST_NODES, MOST_CELLS, MOST_ROWS = 128, 256, 32
# No cell counts as narrower than this, in radii: float32 has no more digits.
NARROWEST = 1e-6
# Masses are held above 2 to this power of the largest, short of the subnormal numbers.
LOWEST_POWER = -80.0

# The parts of the `space` that these kernels work in, as offsets. They hold rows of lanes.
_PARTS = {
    "middles": MOST_CELLS,  # in: of the cells
    "widths": MOST_CELLS,  # in
    "masses": MOST_CELLS,  # out
    "tops": MOST_CELLS,  # log₂ of the unit of each cell's mass, while it is being summed
    "sums": MOST_ROWS * MOST_TERMS,
    "shape": MOST_TERMS,
    "levels": MOST_BARRED,
    "joint": MOST_ROWS * MOST_HYPOTHESES,  # out: each hypothesis's density in each cell
    "signs": MOST_ROWS // SINGLES + 1,  # the sign test's masses, end to end
    "places": 1,  # of the gate's pairs, end to end
    "roots": 1,  # of the ranks between them
    "odd": MOST_PAIRS + 1,  # inputs of the gate
    "even": MOST_PAIRS + ALL_EVEN,
}
_OFFSETS = (SINGLES * np.cumsum([0, *_PARTS.values()])).tolist()
MIDDLES, WIDTHS, MASSES, TOPS, SUMS, _SHAPE, LEVELS, JOINT = _OFFSETS[:8]
SIGNS, PLACES, ROOTS, ODD_INPUTS, EVEN_INPUTS, NODES = _OFFSETS[8:]
# The nodes come last, and each has these rows: a standardised point, or the mean of a group of
# them; the square root of its weight; with bars, its 1/variance and its blur²; and scratch.
PLACE, ROOT, INVERSE, BLUR, SCRATCH, NODE = range(0, 6 * SINGLES, SINGLES)


class Extent(NamedTuple):
    nodes: int
    cells: int
    tails: int  # of them, on each side
    size: float  # the nodes' whole weight
    abreast: bool  # whether each lane is a sample of its own


@jitable
def new_space(nodes: int = MOST_NODES) -> Singles:
    return aligned(NODES + nodes * NODE, np.float32)


@kernel
def cell_sums(space: Singles, sheet: Singles, extent: Extent) -> None:
    """Write to SUMS the `row_sums` of all the cells."""
    for row in range(rows_of(extent)):
        row_sums(space, sheet, extent.nodes, row, row * int(sheet[SIZES, TERMS]), False)


@inlined
def row_sums(space: Singles, sheet: Singles, nodes: int, row: int, first: int, bars: bool) -> None:
    """Write each T_b = Σ_i weight_i·ρ_b(r_i² + width²/12), at the middles of a `row` of cells.

    They go to the rows of SUMS from `first` on. With `bars`, the cells resolve every peak, so a
    node's own blur takes the place of the cell's; each square is divided by its variance, the
    weights are 1, and T_0 merely counts the nodes.
    """
    middles, widths = load(space, MIDDLES + row * SINGLES), load(space, WIDTHS + row * SINGLES)
    zero, at, end = splat(space, 0.0), SUMS + first * SINGLES, NODES + nodes * NODE
    blurs, core, tail, one = widths * widths * (1 / 12), zero, zero, zero + 1.0
    for node in range(NODES, end, NODE):
        r = load(space, node + PLACE) - middles
        squares = fma(r, r, load(space, node + BLUR) if bars else blurs)
        root = one if bars else load(space, node + ROOT)
        if bars:
            squares = squares * load(space, node + INVERSE)
        else:
            core = fma(root * root, rough_log2(at_most(squares, sheet[KNOTS, 0])), core)
        tail = fma(root * root, rough_log2(squares + sheet[KNOTS, 1]), tail)
        store(space, node + SCRATCH, -1.0 * squares * root)
    _store_two(space, at, zero + nodes if bars else core, tail)
    for b in range(LOG_TERMS, int(sheet[SIZES, TERMS]), 4):
        s0, s1 = sheet[KNOTS, b], sheet[KNOTS, b + 1]
        s2, s3 = sheet[KNOTS, b + 2], sheet[KNOTS, b + 3]
        t0 = t1 = t2 = t3 = zero
        for node in range(NODES, end, NODE):
            squares, root = load(space, node + SCRATCH), one if bars else load(space, node + ROOT)
            t0, t1 = _biweight(squares, root, s0, t0), _biweight(squares, root, s1, t1)
            t2, t3 = _biweight(squares, root, s2, t2), _biweight(squares, root, s3, t3)
        _store_two(space, at + b * SINGLES, zero - t0, zero - t1)
        _store_two(space, at + (b + 2) * SINGLES, zero - t2, zero - t3)


@kernel
def cell_masses(space: Singles, sheet: Singles, extent: Extent) -> None:
    """Write to MASSES each cell's width · Σ_h 2^(level_h − Σ_b c_hb·(T_b − T̄_b)), up to a factor.

    T̄ is the mean of T over μ in the band, and each level is linear in it or its logarithm. Cells
    count by their widths: the many narrow ones of a cluster would make T̄ grow with its depth,
    without bound, and cancel the very gain that speaks for it.
    """
    terms, count = int(sheet[SIZES, TERMS]), int(sheet[SIZES, COUNT])
    _centre_sums(space, terms, extent)
    tops, size = splat(space, -math.inf), extent.size / sheet[SIZES, LARGEST]
    for h in range(count):
        own = sheet[HYPOTHESES + h]
        level = splat(space, own[LEVEL] + own[BY_SIZE] * size)
        for b in range(terms):
            level = fma(own[unsigned(SLOPES + b)], load(space, _SHAPE + b * SINGLES), level)
        store(space, LEVELS + h * SINGLES, level)
    for row in range(rows_of(extent)):
        tops = at_least(tops, row_joint(space, sheet, row))
    tops = tops if extent.abreast else splat(space, highest(tops))
    for row in range(rows_of(extent)):
        density = row_density(space, count, row, tops)
        store(space, MASSES + row * SINGLES, density * load(space, WIDTHS + row * SINGLES))


@inlined
def row_joint(space: Singles, sheet: Singles, row: int) -> Lanes:
    """Write to a `row` of JOINT each level_h + Σ_b c_hb·SUMS_b. Returns the most in each lane."""
    terms, count = int(sheet[SIZES, TERMS]), int(sheet[SIZES, COUNT])
    tops = splat(space, -math.inf)
    for h in range(0, count, 4):
        at, c = LEVELS + h * SINGLES, sheet[HYPOTHESES + h :]
        j0, j1 = load(space, at), load(space, at + SINGLES)
        j2, j3 = load(space, at + 2 * SINGLES), load(space, at + 3 * SINGLES)
        for b in range(unsigned(terms)):
            gain = load(space, SUMS + (row * terms + np.int64(b)) * SINGLES)
            j0, j1 = fma(c[0, b], gain, j0), fma(c[1, b], gain, j1)
            j2, j3 = fma(c[2, b], gain, j2), fma(c[3, b], gain, j3)
        _store_two(space, JOINT + (row * count + h) * SINGLES, j0, j1)
        _store_two(space, JOINT + (row * count + h + 2) * SINGLES, j2, j3)
        tops = at_least(tops, at_least(at_least(j0, j1), at_least(j2, j3)))
    return tops


@inlined
def row_density(space: Singles, count: int, row: int, tops: Lanes) -> Lanes:
    """Raise 2 to each of a `row` of JOINT less `tops`, in place. Returns their sum."""
    density = splat(space, 0.0)
    for at in range(JOINT + row * count * SINGLES, JOINT + (row + 1) * count * SINGLES, SINGLES):
        density += store(space, at, exp2(at_least(load(space, at) - tops, LOWEST_POWER)))
    return density


@inlined
def of_cell(space: Singles, at: int, abreast: bool) -> Lanes:
    """One cell's value for each sample abreast, or for one sample in all the lanes."""
    return load(space, at) if abreast else splat(space, space[unsigned(at)])


@inlined
def rows_of(extent: Extent) -> int:
    return extent.cells if extent.abreast else (extent.cells + SINGLES - 1) // SINGLES


@inlined
def _centre_sums(space: Singles, terms: int, extent: Extent) -> None:
    """Replace each T by T̄ − T, and write the sample's shape."""
    start, end, abreast = extent.tails, extent.cells - extent.tails, extent.abreast
    each, span, stride = 1 / extent.size, splat(space, 0.0), SINGLES if abreast else 1
    for cell in range(start, end):  # in one order, for the same bits
        span += of_cell(space, WIDTHS + cell * stride, abreast)
    inverse = 1.0 / span
    for b in range(terms):
        mean, first, step = splat(space, 0.0), SUMS + b * SINGLES, terms * SINGLES
        for cell in range(start, end):
            at = cell * step if abreast else cell // SINGLES * step + cell % SINGLES
            width = of_cell(space, WIDTHS + cell * stride, abreast)
            mean = fma(width, of_cell(space, first + at, abreast), mean)
        mean *= inverse
        for row in range(rows_of(extent)):
            store(space, first + row * step, mean - load(space, first + row * step))
        shape = mean * each if b < LOG_TERMS else rough_log2(fma(absolute(mean), each, each))
        store(space, _SHAPE + b * SINGLES, shape)


@inlined
def _biweight(squares: Lanes, root: Lanes, inverse: float, sums: Lanes) -> Lanes:
    height = at_least(fma(squares, inverse, root), 0.0)
    return fma(height, height, sums)


@inlined
def _store_two(space: Singles, at: int, first: Lanes, second: Lanes) -> None:
    store(space, at, first)
    store(space, at + SINGLES, second)
