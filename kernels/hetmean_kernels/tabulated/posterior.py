"""The posterior of μ under a finite prior of noise distributions ("hypotheses"), by quadrature.

Each hypothesis has its log₂ density tabulated at four distances for each doubling, so a float's own
bits index the table. The likelihood of every hypothesis at one μ is then a histogram of the
distances times the table, with no exp or log for any point.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from ..compiler.instructions import as_bits, instruction, like
from ..compiler.jit import Floats, inlined, jitable, kernel, signed, unsigned
from ..simd.lanes import DOUBLES, SINGLES, Lanes, highest, load, splat, store, total
from ..simd.vector_math import absolute, at_least, at_most, exp2, fma, sqrt

Singles = NDArray[np.float32]

# The table spans this many doublings on each side of 1, in units of the sample's own scale.
OCTAVES = 14
NEAREST, FARTHEST = 2.0**-OCTAVES, 2.0**OCTAVES
_ROW_BITS = 2
_SHIFT, _FIRST_BITS = 23 - _ROW_BITS, (127 - OCTAVES) << 23  # in a float32
# A block holds so many hypotheses: it has a row for each distance, and two spare ones.
ROWS, BLOCK = (2 * OCTAVES << _ROW_BITS) + 3, 2 * SINGLES
# Up to this many points times blocks, adding each point's rows beats making a histogram first.
_DIRECT = 36
# Shares of the posterior's peak are held above 2 to this power, short of the subnormal numbers.
_LOWEST_POWER = -99.0


class Points(NamedTuple):
    """A standardised sample. Each distance is √(r² + blur²), if it has blurs, times its inverse."""

    z: Floats
    inverses: Floats
    blurs: Floats


class Places(NamedTuple):
    """Scratch: where each point falls in a table, for each of DOUBLES nodes."""

    rows: NDArray[np.uint32]
    uppers: Singles
    counts: Singles  # of shape (DOUBLES, ROWS): zeros, and left so


@jitable
def places_for(size: int) -> Places:
    counts = np.zeros((DOUBLES, ROWS), np.float32)
    return Places(np.empty(DOUBLES * size, np.uint32), np.empty(DOUBLES * size, np.float32), counts)


def row_distances() -> Floats:
    """The distance at which each row of a table is to be evaluated."""
    octaves, parts = np.divmod(np.arange(ROWS), 1 << _ROW_BITS)
    distances: Floats = NEAREST * (2.0**octaves * (1 + parts / (1 << _ROW_BITS)) - 1)
    return distances


def _store_places(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    single = builder.fptrunc(args[3], ir.VectorType(ir.FloatType(), DOUBLES))
    bits = as_bits(builder, single)
    row = builder.lshr(builder.sub(bits, like(bits, _FIRST_BITS)), like(bits, _SHIFT))
    rest = builder.sitofp(builder.and_(bits, like(bits, (1 << _SHIFT) - 1)), single.type)
    for k, value in enumerate((row, builder.fmul(rest, like(rest, 2.0**-_SHIFT)))):
        data = context.make_array(signature.args[k])(context, builder, args[k]).data
        address = builder.bitcast(builder.gep(data, [args[2]]), value.type.as_pointer())
        builder.store(value, address, align=4)
    return context.get_dummy_value()


@instruction(lambda rows, uppers, at, shifted: types.none, _store_places)
def _write_places(rows: NDArray[np.uint32], uppers: Singles, at: int, shifted: Lanes) -> None:
    """For lanes of distance + NEAREST, write the row below each, and the share of the row above."""
    offsets = shifted.astype(np.float32).view(np.uint32) - _FIRST_BITS
    rows[at : at + DOUBLES], uppers[at : at + DOUBLES] = np.divmod(offsets, 1 << _SHIFT)
    uppers[at : at + DOUBLES] /= 1 << _SHIFT


@kernel
def locate(points: Points, grid: Floats, first: int, places: Places) -> None:
    """Write the `places` of the points' distances from DOUBLES nodes of `grid`, from `first` on.

    Doing this apart, for several nodes at once, takes its latency out of the sums over the table.
    """
    mus, floors = load(grid, first), load(grid, grid.shape[1] + first)
    for i in range(points.z.size):
        distance = at_least(absolute(points.z[i] - mus), floors)
        if points.blurs.size:
            distance = sqrt(fma(distance, distance, points.blurs[i] * points.blurs[i]))
        distance *= points.inverses[i]
        _write_places(
            places.rows, places.uppers, DOUBLES * i, at_most(distance + NEAREST, FARTHEST)
        )


@inlined
def bin_places(places: Places, n: int, nodes: int) -> tuple[int, int]:
    """Share each of n points between its two rows of places.counts[node], for so many `nodes`.

    Returns the range of rows that were added to.
    """
    low, high = unsigned(ROWS), unsigned(0)
    for i in range(n):
        for node in range(unsigned(nodes)):
            at = unsigned(DOUBLES * i) + node
            row, upper = unsigned(places.rows[at]), places.uppers[at]
            places.counts[node, row] += np.float32(1.0) - upper
            places.counts[node, row + unsigned(1)] += upper
            low, high = row if row < low else low, row if row > high else high
    return signed(low), signed(high) + 2


@kernel
def log_joint(
    points: Points,
    table: Singles,
    masses: Singles,
    grid: Floats,
    span: tuple[int, int],
    places: Places,
    out: Singles,
) -> float:
    """Write to `out` log₂(mass · likelihood) of each hypothesis, node after node. Returns the most.

    `table` has shape (blocks, ROWS, BLOCK), and `masses` are log₂ too. The nodes are the columns
    of `grid` in `span`: a μ and a floor.
    """
    n, tops, at = points.z.size, splat(table, -math.inf), 0
    for first in range(span[0], span[1], DOUBLES):
        locate(points, grid, first, places)
        nodes, direct = (
            span[1] - first if span[1] - first < DOUBLES else DOUBLES,
            n * len(table) <= _DIRECT,
        )
        rows = (0, 0) if direct else bin_places(places, n, nodes)
        for node in range(nodes):
            for block in range(len(table)):
                left, right = load(masses, block * BLOCK), load(masses, block * BLOCK + SINGLES)
                next_left = next_right = splat(table, 0.0)
                # Few points are added one by one, and many by the pairs of rows of a histogram.
                for k in range(n if direct else (rows[1] - rows[0] + 1) // 2):
                    if direct:
                        row = signed(places.rows[unsigned(DOUBLES * k + node)])
                        upper = places.uppers[unsigned(DOUBLES * k + node)]
                        lower = np.float32(1.0) - upper
                    else:
                        row = signed(rows[0] + 2 * k)
                        lower = places.counts[unsigned(node), unsigned(row)]
                        upper = places.counts[unsigned(node), unsigned(row + 1)]
                    start = (block * ROWS + row) * BLOCK
                    left = fma(lower, load(table, start), left)
                    right = fma(lower, load(table, start + SINGLES), right)
                    next_left = fma(upper, load(table, start + BLOCK), next_left)
                    next_right = fma(upper, load(table, start + BLOCK + SINGLES), next_right)
                left, right = (
                    store(out, at, left + next_left),
                    store(out, at + SINGLES, right + next_right),
                )
                tops, at = at_least(tops, at_least(left, right)), at + BLOCK
            for k in range(unsigned(rows[0]), unsigned(rows[1])):
                places.counts[unsigned(node), k] = 0.0
    return highest(tops)


@kernel
def add_densities(
    joint: Singles, blocks: int, top: float, grid: Floats, span: tuple[int, int]
) -> None:
    """Turn `log_joint`'s values into 2^(value − top), and add each node's to grid[2]."""
    at = 0
    for m in range(span[0], span[1]):
        density = splat(joint, 0.0)
        for _ in range(2 * blocks):
            density += store(joint, at, exp2(at_least(load(joint, at) - top, _LOWEST_POWER)))
            at += SINGLES
        grid[2, unsigned(m)] += total(density)


@kernel
def quantile(grid: Floats, span: tuple[int, int], probability: float) -> float:
    """A quantile of the density that is linear between the values grid[2] at the points grid[0]."""
    left = 0.0
    for m in range(span[0] + 1, span[1]):
        left += (grid[0, m] - grid[0, m - 1]) * (grid[2, m] + grid[2, m - 1])
    left *= probability
    for m in range(span[0] + 1, span[1]):
        width, a, b = grid[0, m] - grid[0, m - 1], grid[2, m - 1], grid[2, m]
        if 0 < left <= width * (a + b):
            root = math.sqrt(at_least(a * a + (b - a) * left / width, 0.0))
            return float(grid[0, m - 1] + left / (a + root))
        left -= width * (a + b)
    return float(grid[0, span[1] - 1])
