"""Reading the histogram that `masses` leaves in its `space`."""

from ..compiler.jit import inlined, kernel
from ..simd.lanes import SINGLES, Lanes, splat
from ..simd.vector_math import at_most, clip, fma, if_positive
from .masses import MASSES, MIDDLES, WIDTHS, Extent, of_cell
from .prior import Singles


@inlined
def medians(space: Singles, extent: Extent) -> Lanes:
    """The estimate in each lane: the median of the histogram, but for its tails."""
    first, end, abreast = extent.tails, extent.cells - extent.tails, extent.abreast
    left, step = splat(space, 0.0), SINGLES if abreast else 1
    for at in range(first * step, end * step, step):
        left = fma(of_cell(space, MASSES + at, abreast), 0.5, left)
    inside = mass = width = middle = left
    for at in range(first * step, end * step, step):
        own = of_cell(space, MASSES + at, abreast)
        inside, mass = if_positive(left, left, inside), if_positive(left, own, mass)
        width = if_positive(left, of_cell(space, WIDTHS + at, abreast), width)
        middle = if_positive(left, of_cell(space, MIDDLES + at, abreast), middle)
        left = left - own
    return fma(at_most(inside / mass, 1.0) - 0.5, width, middle)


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
def probability_below(space: Singles, cells: int, z: float) -> float:
    """The inverse of `quantile`."""
    below = whole = 0.0
    for cell in range(cells):
        share = clip((z - space[MIDDLES + cell]) / space[WIDTHS + cell] + 0.5, 0.0, 1.0)
        below, whole = below + share * space[MASSES + cell], whole + space[MASSES + cell]
    return below / whole
