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
    BY_SIZE,
    COUNT,
    HYPOTHESES,
    KNOTS,
    LARGEST,
    LEVEL,
    LOG_TERMS,
    MOST_HYPOTHESES,
    MOST_TERMS,
    SIZES,
    SLOPES,
    TERMS,
    Singles,
)

# Room for the nodes of any sample, and for its cells in rows of lanes.
MOST_NODES, MOST_ROWS = 128, 32
# No cell counts as narrower than this, in radii: float32 has no more digits.
NARROWEST = 1e-6
# Masses are held above 2 to this power of the largest, short of the subnormal numbers.
_LOWEST_POWER = -80.0

# The parts of the `space` that these kernels work in, as offsets. They hold rows of lanes.
_PARTS = {
    "nodes": MOST_NODES,  # in: the standardised points, or the means of groups of them
    "roots": MOST_NODES,  # in: the square root of each node's weight
    "middles": MOST_ROWS,  # in: of the cells
    "widths": MOST_ROWS,  # in
    "masses": MOST_ROWS,  # out
    "squares": MOST_NODES,
    "sums": MOST_ROWS * MOST_TERMS,
    "shape": MOST_TERMS,
    "levels": MOST_HYPOTHESES,
    "joint": MOST_ROWS * MOST_HYPOTHESES,  # out: each hypothesis's density in each cell
}
NODES, ROOTS, MIDDLES, WIDTHS, MASSES, _SQUARES, SUMS, _SHAPE, _LEVELS, JOINT, _END = (
    SINGLES * np.cumsum([0, *_PARTS.values()])
).tolist()


class Extent(NamedTuple):
    nodes: int
    cells: int
    tails: int  # of them, on each side
    size: float  # the nodes' whole weight
    abreast: bool  # whether each lane is a sample of its own


@jitable
def new_space() -> Singles:
    return aligned(_END, np.float32)


@kernel
def cell_sums(space: Singles, sheet: Singles, extent: Extent) -> None:
    """Write to SUMS each T_b = Σ_i weight_i·ρ_b(r_i² + width²/12), at the middle of each cell."""
    terms, zero = int(sheet[SIZES, TERMS]), splat(space, 0.0)
    for row in range(_rows(extent)):
        middles, widths = load(space, MIDDLES + row * SINGLES), load(space, WIDTHS + row * SINGLES)
        blurs, core, tail, at = widths * widths * (1 / 12), zero, zero, SUMS + row * terms * SINGLES
        for i in range(extent.nodes):
            r, root = load(space, NODES + i * SINGLES) - middles, load(space, ROOTS + i * SINGLES)
            squares = fma(r, r, blurs)
            core = fma(root * root, rough_log2(at_most(squares, sheet[KNOTS, 0])), core)
            tail = fma(root * root, rough_log2(squares + sheet[KNOTS, 1]), tail)
            store(space, _SQUARES + i * SINGLES, -1.0 * squares * root)
        _store_two(space, at, core, tail)
        for b in range(LOG_TERMS, terms, 4):
            s0, s1, s2, s3 = (
                sheet[KNOTS, b],
                sheet[KNOTS, b + 1],
                sheet[KNOTS, b + 2],
                sheet[KNOTS, b + 3],
            )
            t0 = t1 = t2 = t3 = zero
            for i in range(extent.nodes):
                squares, root = (
                    load(space, _SQUARES + i * SINGLES),
                    load(space, ROOTS + i * SINGLES),
                )
                t0, t1 = _biweight(squares, root, s0, t0), _biweight(squares, root, s1, t1)
                t2, t3 = _biweight(squares, root, s2, t2), _biweight(squares, root, s3, t3)
            _store_two(space, at + b * SINGLES, zero - t0, zero - t1)
            _store_two(space, at + (b + 2) * SINGLES, zero - t2, zero - t3)


@kernel
def cell_masses(space: Singles, sheet: Singles, extent: Extent) -> None:
    """Write to MASSES each cell's width · Σ_h 2^(level_h − Σ_b c_hb·(T_b − T̄_b)), up to a factor.

    T̄ is the mean of `cell_sums` but for the tails. Each level is linear in it or its logarithm.
    """
    terms, count = int(sheet[SIZES, TERMS]), int(sheet[SIZES, COUNT])
    _centre_sums(space, terms, extent)
    tops, size = splat(space, -math.inf), extent.size / sheet[SIZES, LARGEST]
    for h in range(count):
        own = sheet[HYPOTHESES + h]
        level = splat(space, own[LEVEL] + own[BY_SIZE] * size)
        for b in range(terms):
            level = fma(own[unsigned(SLOPES + b)], load(space, _SHAPE + b * SINGLES), level)
        store(space, _LEVELS + h * SINGLES, level)
    for row in range(_rows(extent)):
        for h in range(0, count, 4):
            at, c = _LEVELS + h * SINGLES, sheet[HYPOTHESES + h :]
            j0, j1 = load(space, at), load(space, at + SINGLES)
            j2, j3 = load(space, at + 2 * SINGLES), load(space, at + 3 * SINGLES)
            for b in range(unsigned(terms)):
                gain = load(space, SUMS + (row * terms + np.int64(b)) * SINGLES)
                j0, j1 = fma(c[0, b], gain, j0), fma(c[1, b], gain, j1)
                j2, j3 = fma(c[2, b], gain, j2), fma(c[3, b], gain, j3)
            _store_two(space, JOINT + (row * count + h) * SINGLES, j0, j1)
            _store_two(space, JOINT + (row * count + h + 2) * SINGLES, j2, j3)
            tops = at_least(tops, at_least(at_least(j0, j1), at_least(j2, j3)))
    tops = tops if extent.abreast else splat(space, highest(tops))
    for row in range(_rows(extent)):
        density = splat(space, 0.0)
        for at in range(
            JOINT + row * count * SINGLES, JOINT + (row + 1) * count * SINGLES, SINGLES
        ):
            density += store(space, at, exp2(at_least(load(space, at) - tops, _LOWEST_POWER)))
        store(space, MASSES + row * SINGLES, density * load(space, WIDTHS + row * SINGLES))


@inlined
def of_cell(space: Singles, at: int, abreast: bool) -> Lanes:
    """One cell's value for each sample abreast, or for one sample in all the lanes."""
    return load(space, at) if abreast else splat(space, space[unsigned(at)])


@inlined
def _rows(extent: Extent) -> int:
    return extent.cells if extent.abreast else (extent.cells + SINGLES - 1) // SINGLES


@inlined
def _centre_sums(space: Singles, terms: int, extent: Extent) -> None:
    """Replace each T by T̄ − T, and write the sample's shape."""
    each, share = 1 / extent.size, 1 / (extent.cells - 2 * extent.tails)
    for b in range(terms):
        mean, first, step = splat(space, 0.0), SUMS + b * SINGLES, terms * SINGLES
        for cell in range(
            extent.tails, extent.cells - extent.tails
        ):  # one order, for the same bits
            at = cell * step if extent.abreast else cell // SINGLES * step + cell % SINGLES
            mean = fma(share, of_cell(space, first + at, extent.abreast), mean)
        for row in range(_rows(extent)):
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
