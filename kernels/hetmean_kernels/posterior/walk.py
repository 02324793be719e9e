"""Laying cells of μ for values with error bars, among which any precise one may make a peak."""

import math

from ..compiler.jit import inlined, kernel
from ..simd.lanes import SINGLES, Lanes, highest, load, splat, store
from ..simd.vector_math import absolute, at_least, at_most, clip, fma, if_positive, sqrt, squared
from .masses import BLUR, INVERSE, MIDDLES, MOST_CELLS, NODE, NODES, PLACE, SCRATCH, WIDTHS
from .prior import FINEST, SPREAD, STRIDE, Singles

# A cell covers at most this share of the way to a value, until it is within the value's own σ.
_APPROACH = 0.6
# So that the cells never run out, the one that is k past this number on its side spans at least
# (k / this)⁴ of its distance.
_UNHURRIED = 56


@kernel
def walk(
    space: Singles,
    sizes: Singles,
    nodes: int,
    low: Lanes,
    high: Lanes,
    widest: float,
    zoom: float,
    abreast: bool,
) -> int:
    """Write cells from 0 outwards to `low` and `high`, and return their number.

    No value says more of μ than 1 / max(|r|, σ)², so cells no wider than the inverse root of their
    sum, which approach any one value by degrees, cannot pass over a peak. Each variance
    counts as at most `widest`, and each σ as `zoom` times finer. A sample that has arrived gets
    cells of no width, while the others go on.
    """
    end, middle = NODES + nodes * NODE, MOST_CELLS // 2
    for node in range(NODES, end, NODE):
        variance = at_most(1.0 / load(space, node + INVERSE), widest) * squared(
            sizes[FINEST] / zoom
        )
        store(space, node + SCRATCH, variance + load(space, node + BLUR))
    zero = store(space, MIDDLES + middle * SINGLES, splat(space, 0.0))
    central = store(space, WIDTHS + middle * SINGLES, _width(space, sizes, end, zero, 0))
    down = up = 0.5 * central  # how far each side has come
    first = last = middle
    for k in range(1, middle - 1):  # the two sides take turns, so that neither waits for its roots
        if highest(-1.0 * low - down) > 0:
            first, down = middle - k, _add_cell(space, sizes, end, -k, down, -1.0 * low)
        if highest(high - up) > 0:
            last, up = middle + k, _add_cell(space, sizes, end, k, up, high)
        if first > middle - k and last < middle + k:
            break
    step, count = SINGLES if abreast else 1, last + 1 - first
    for cell in range(count):
        store(space, MIDDLES + cell * step, load(space, MIDDLES + (first + cell) * SINGLES))
        store(space, WIDTHS + cell * step, load(space, WIDTHS + (first + cell) * SINGLES))
    store(space, WIDTHS + count * step, zero)  # pads a lone sample's last row
    return count


@inlined
def _add_cell(space: Singles, sizes: Singles, end: int, k: int, done: Lanes, limit: Lanes) -> Lanes:
    """Write the k-th cell from the middle one, and return how far its side has then come."""
    side, at = 1.0 if k > 0 else -1.0, (MOST_CELLS // 2 + k) * SINGLES
    width = store(
        space, WIDTHS + at, clip(limit - done, 0.0, _width(space, sizes, end, side * done, abs(k)))
    )
    store(space, MIDDLES + at, side * fma(width, 0.5, done))
    return if_positive(limit - done - width, done + width, at_least(limit, done))


@inlined
def _width(space: Singles, sizes: Singles, end: int, mu: Lanes, k: int) -> Lanes:
    information, longest, stride = splat(space, 0.0), splat(space, math.inf), sizes[STRIDE]
    for node in range(NODES, end, NODE):
        r, variance = load(space, node + PLACE) - mu, load(space, node + SCRATCH)
        information += 1.0 / at_least(r * r, variance)
        longest = at_most(longest, at_least(r * r * squared(_APPROACH / stride), variance))
    width = at_least(stride / sqrt(information), sizes[SPREAD] * absolute(mu))
    hurry = squared(squared(at_least(k / _UNHURRIED - 1, 0.0)))
    return at_least(at_most(width, stride * sqrt(longest)), hurry * absolute(mu))
