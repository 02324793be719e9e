"""Reading the histogram that `masses` leaves in its `space`."""

from typing import NamedTuple

from ..compiler.jit import Floats, inlined, kernel, unsigned
from ..simd.lanes import SINGLES, Lanes, splat
from ..simd.vector_math import at_least, at_most, fma, if_positive
from .cells import cell_count, edge_rank, middle_rank
from .masses import MASSES, MIDDLES, SIGNS, WIDTHS, Extent, of_cell
from .prior import Singles
from .signs import LEAST_FELT, binomial_cdf, binomial_tails

# Squares of masses are kept from the subnormal numbers, which are slow.
_LEAST_MASS = 1e-18


class Moments(NamedTuple):
    """Of the histogram in each lane, but for its tails."""

    whole: Lanes
    mean: Lanes
    variance: Lanes
    density: Lanes  # ∫p², which is the larger the surer the posterior p is


@inlined
def moments(space: Singles, extent: Extent) -> Moments:
    whole = first = second = squares = splat(space, 0.0)
    for cell in range(extent.tails, extent.cells - extent.tails):
        mass = at_least(_of(space, MASSES, cell, extent), _LEAST_MASS)
        middle = _of(space, MIDDLES, cell, extent)
        whole, moment = whole + mass, mass * middle
        first, second = first + moment, fma(moment, middle, second)
        squares = fma(mass, mass / _of(space, WIDTHS, cell, extent), squares)
    inverse = 1.0 / whole
    mean = first * inverse
    return Moments(whole, mean, second * inverse - mean * mean, squares * inverse * inverse)


@inlined
def medians(space: Singles, extent: Extent) -> Lanes:
    """The median of the histogram in each lane, but for its tails."""
    half = splat(space, 0.0)
    for cell in range(extent.tails, extent.cells - extent.tails):
        half = fma(_of(space, MASSES, cell, extent), 0.5, half)
    return _reaching(space, extent, half, half, False)


@inlined
def mixed_medians(space: Singles, extent: Extent, whole: Lanes, odds: Lanes) -> Lanes:
    """As `medians`, of the histogram mixed at these `odds` with the row that `lay_signs` wrote."""
    return _reaching(space, extent, fma(odds, 0.5, space[SIGNS]), odds / whole, True)


@kernel
def lay_signs(n: int, sheet: Singles, room: Floats, space: Singles) -> None:
    """Write to SIGNS the sign test's mass from the first cell up to its median, and in each cell.

    The cells lie around the middle rank, and have no tails.
    """
    tails = room[: binomial_tails(n, LEAST_FELT, room)]
    below = binomial_cdf(tails, n, edge_rank(sheet, n, middle_rank(n), 0))
    space[SIGNS] = 0.5 - below
    for edge in range(1, cell_count(sheet, n) + 1):
        above = binomial_cdf(tails, n, edge_rank(sheet, n, middle_rank(n), edge))
        space[SIGNS + edge], below = above - below, above


@kernel
def quantile(space: Singles, cells: int, probability: float, step: int) -> float:
    """Of one sample, whose cells lie `step` apart, with enough digits for far tails."""
    left, at = 0.0, 0
    for cell in range(cells):
        left += probability * space[MASSES + cell * step]
    while at < (cells - 1) * step and left > space[MASSES + at]:
        left, at = left - space[MASSES + at], at + step
    share = at_most(left / space[MASSES + at], 1.0)
    return float(space[MIDDLES + at] + (share - 0.5) * space[WIDTHS + at])


@kernel
def write_cdf(space: Singles, edges: Floats, below: Floats) -> None:
    """Write the `edges` of one sample's cells, and the probability `below` each."""
    edges[0], below[0] = space[MIDDLES] - 0.5 * space[WIDTHS], 0.0
    for cell in range(edges.size - 1):
        edges[cell + 1] = at_least(space[MIDDLES + cell] + 0.5 * space[WIDTHS + cell], edges[cell])
        below[cell + 1] = below[cell] + space[MASSES + cell]
    for k in range(below.size):
        below[k] /= below[-1]


@inlined
def _of(space: Singles, part: int, cell: int, extent: Extent) -> Lanes:
    return of_cell(space, part + (cell * SINGLES if extent.abreast else cell), extent.abreast)


@inlined
def _reaching(space: Singles, extent: Extent, left: Lanes, scale: Lanes, mixed: bool) -> Lanes:
    """Where the masses add up to `left`. If `mixed`, each is scaled and gets the sign test's."""
    inside = mass = width = middle = left
    for cell in range(extent.tails, extent.cells - extent.tails):
        own = _of(space, MASSES, cell, extent)
        own = fma(own, scale, space[unsigned(SIGNS + 1 + cell)]) if mixed else own
        inside, mass = if_positive(left, left, inside), if_positive(left, own, mass)
        width = if_positive(left, _of(space, WIDTHS, cell, extent), width)
        middle = if_positive(left, _of(space, MIDDLES, cell, extent), middle)
        left = left - own
    return fma(at_most(inside / mass, 1.0) - 0.5, width, middle)
