"""The weight that the posterior gives each value."""

import math

from ..compiler.jit import Floats, kernel
from ..samples.order import count_below
from ..simd.lanes import SINGLES
from ..simd.vector_math import at_least, fma, squared
from .cells import REACH, Frame, ranks_each
from .masses import JOINT
from .prior import COUNT, HYPOTHESES, KNOTS, LOG_TERMS, SIZES, TERMS, Singles

# The mean may well lie anywhere between the quantiles at this probability and at 1 less this.
_DOUBT = 0.025


@kernel
def write_precisions(
    x: Floats,
    frame: Frame,
    mu: float,
    edges: Floats,
    below: Floats,
    sheet: Singles,
    space: Singles,
    out: Floats,
) -> None:
    """Write to `out`, unless it is empty, E[1/σ² | r] ∝ Σ c_b·dρ_b/dr² for each value.

    Each c_b is its mean over the hypotheses, as `cell_masses` left them in the cell of μ. They may
    be tempered, so they are scaled until r²/σ² has its expected mean of 1. No r is less than the
    doubt about the mean, or a value that lay on it would seem exact. A wild value, which the
    hypotheses ignore, still has a σ of about its own r. `edges` and `below` are from `write_cdf`.
    """
    if not out.size:
        return
    count, whole = int(sheet[SIZES, COUNT]), 0.0
    cell = min(max(count_below(edges, mu), 1), edges.size - 1) - 1
    shares = space[JOINT + cell // SINGLES * count * SINGLES + cell % SINGLES :]
    centre = frame.median + frame.radius * mu
    low, high = edges[count_below(below, _DOUBT) - 1], edges[count_below(below, 1 - _DOUBT)]
    nearest = 0.5 * frame.radius * (high - low) / math.sqrt(ranks_each(sheet, x.size))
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
