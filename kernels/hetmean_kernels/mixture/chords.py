"""Upper bounds on the likelihood over an interval of μ, for a known mixing distribution.

The log-density of a scale mixture is convex in u = 1 + (r/unit)². It is tabulated at the floats u
whose mantissa has only its top few bits set, so that a float's own bits index the table.
"""

from ..compiler.jit import Floats, inlined, kernel
from ..simd.vector_math import MANTISSA_BITS, ONE_BITS, clip, from_bits, to_bits

# 64 knots for each doubling of u make linear interpolation good to about 3e-5.
_KNOT_BITS = 6
KNOTS_PER_DOUBLING = 1 << _KNOT_BITS
KNOT_SHIFT = MANTISSA_BITS - _KNOT_BITS


@kernel
def knots(out: Floats) -> None:
    """Write to `out` the first values of u at which the log-density is tabulated."""
    for k in range(out.size):
        out[k] = from_bits(ONE_BITS + (k << KNOT_SHIFT))


@inlined
def interpolate(table: Floats, u: float) -> float:
    offset: int = to_bits(u) - ONE_BITS
    k = offset >> KNOT_SHIFT
    k = k if 0 <= k < table.size - 2 else table.size - 2  # even if u is NaN
    fraction = (offset - (k << KNOT_SHIFT)) * (1 / (1 << KNOT_SHIFT))
    return float(table[k] + fraction * (table[k + 1] - table[k]))


@kernel
def chord_bound(z: Floats, low: float, high: float, table: Floats) -> tuple[float, float]:
    """Bound Σ_i ln f(z_i − μ) for μ in [low, high], all in units; also say where the bound peaks.

    Each term lies under its chord in u, and the chords sum to a parabola in μ. For low == high the
    bound is the value. `table` holds ln f at the `knots`, to beyond the largest u.
    """
    middle, half = 0.5 * (low + high), 0.5 * (high - low)
    height = tilt = bend = 0.0
    for i in range(z.size):
        r = z[i] - middle
        near, far = abs(r) - half if abs(r) > half else 0.0, abs(r) + half
        top = interpolate(table, 1 + near * near)
        height += top
        run = far * far - near * near
        if run > 0:
            fall = (top - interpolate(table, 1 + far * far)) / run
            height -= fall * (r * r - near * near)
            tilt += fall * r
            bend += fall
    shift = clip(tilt / bend, -half, half) if bend > 0 else 0.0
    return height + shift * (2 * tilt - shift * bend), middle + shift
