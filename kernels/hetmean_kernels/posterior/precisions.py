"""The weight that the posterior gives each value."""

import math

from ..compiler.jit import Floats, kernel
from ..samples.order import kth_distance
from ..simd.lanes import SINGLES
from ..simd.vector_math import at_least, fma, squared
from .cells import REACH, Frame, cell_count
from .masses import JOINT, MIDDLES, WIDTHS
from .prior import COUNT, HYPOTHESES, KNOTS, LOG_TERMS, SIZES, TERMS, Singles

# No value counts as nearer than this share of the distance to the third nearest.
_NEAREST = 0.5


@kernel
def write_precisions(
    x: Floats, frame: Frame, mu: float, sheet: Singles, space: Singles, out: Floats
) -> None:
    """Write to `out`, unless it is empty, E[1/σ² | r] ∝ Σ c_b·dρ_b/dr² for each value.

    Each c_b is its mean over the hypotheses, as `cell_masses` left them in the cell of μ. They may
    be tempered, so they are scaled until r²/σ² has its expected mean of 1. A wild value,
    which they ignore, still has a σ of about its own r.
    """
    if not out.size:
        return
    cell, count, whole = 0, int(sheet[SIZES, COUNT]), 0.0
    last = cell_count(sheet, x.size) - 1
    while cell < last and space[MIDDLES + cell] + 0.5 * space[WIDTHS + cell] < mu:
        cell += 1
    shares = space[JOINT + cell // SINGLES * count * SINGLES + cell % SINGLES :]
    centre = frame.median + frame.radius * mu
    nearest = _NEAREST * kth_distance(x, centre, 3)
    for i in range(out.size):
        out[i] = 0.0
    for b in range(int(sheet[SIZES, TERMS])):
        c, knot = 0.0, sheet[KNOTS, b]
        for h in range(count):
            c = fma(shares[h * SINGLES], sheet[HYPOTHESES + h, b], c)
        for i in range(out.size):
            square = squared(at_least(abs(x[i] - centre), nearest) / frame.radius)
            if b >= LOG_TERMS:
                slope = 2 * math.log(2) * knot * at_least(1 - square * knot, 0.0)
            else:
                slope = 1 / (square + knot) if b else (square < knot) / at_least(square, 1e-300)
            out[i] += c * slope
            whole += c * slope * square if square < math.inf else 0.0
    for i in range(out.size):
        wild = 0.5 / (squared((x[i] - centre) / frame.radius) + squared(REACH))
        out[i] = at_least(out[i] / whole * out.size, wild) / frame.radius / frame.radius
