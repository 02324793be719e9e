"""Putting a sorted sample in standard form: centred, scaled, facing one way, and without ties."""

import math

from .jit import Floats, inlined, kernel
from .order import BAND_DEVIATIONS, count_below, count_up_to, kth_distance, shell_sort
from .vector_math import at_least, at_most, clip

# Standardised values are held within this, far beyond any table, so that infinity is only wild.
WILD = 1e12
# Even in a large sample the mean is sought this many scales from the median.
_LEAST_REACH = 3.5
# A run of equal values is spread over at most this many scales on each side.
_WIDEST_RUN = 1.5
# Two values are equal if they agree to this share of their size, and to this share of the scale.
_ROUNDING, _TIE = 2.0**-42, 1e-9
# The two steps beside a value are those of one lattice if they agree this well (float32 does).
_SAME_STEP = 1e-3


@inlined
def middle(x: Floats) -> float:
    """The median as NumPy has it, infinite values included, and the same in a mirror."""
    low, high = x[(x.size - 1) // 2], x[x.size // 2]
    return float(low if low == high else 0.5 * low + 0.5 * high)


@inlined
def valid_size(x: Floats) -> int:
    """How many values come before the NaNs at the end."""
    size = x.size
    while size > 0 and math.isnan(x[size - 1]):
        size -= 1
    return size


@kernel
def own_scale(x: Floats, centre: float) -> float:
    """The distance from the median `centre` that holds most of the sample.

    If most values are equal it is half the rounding step where their neighbours show one, on both
    sides, and otherwise 0.
    """
    radius = kth_distance(x, centre, x.size // 2 + 1)
    if radius > 0:
        return radius
    first, end = count_below(x, centre), count_up_to(x, centre)
    if first == 0 or end == x.size:
        return 0.0
    below, above = centre - x[first - 1], x[end] - centre
    return float(0.25 * below + 0.25 * above) if abs(above - below) < _SAME_STEP * above else 0.0


@kernel
def standardise(x: Floats, centre: float, scale: float, origin: float, z: Floats) -> float:
    """Write sign · (x − origin) / scale to `z`, ascending, and return the sign.

    The sign makes a sample and its mirror image about `centre` give the same `z`. It is 0, and `z`
    is as for 1, if the sample is its own mirror image. Values that differ only by the rounding of
    floats, as 0.1 + 0.2 and 0.3 do, become ties, and no others do.
    """
    n, sign = x.size, 0.0
    for i in range((n - 1) // 2):
        lean = (x[n - 1 - i] - centre) - (centre - x[i])
        if abs(lean) > 0:
            sign = 1.0 if lean > 0 else -1.0
            break
    turn = -1.0 if sign < 0 else 1.0
    middle_z, previous = turn * (centre - origin) / scale, -math.inf
    for i in range(n):
        value = turn * x[n - 1 - i if sign < 0 else i]
        z[i] = clip((value - turn * origin) / scale, middle_z - WILD, middle_z + WILD)
        if i > 0 and not value - previous > at_most(_ROUNDING * abs(value), _TIE * scale):
            z[i] = z[i - 1]
            continue
        if i > 0 and z[i] <= z[i - 1] and abs(z[i] - middle_z) < WILD:
            z[i] = z[i - 1] + at_least(2.0**-52 * abs(z[i - 1]), 1e-300)
        previous = value
    return sign


@kernel
def spread_ties(z: Floats, out: Floats) -> bool:
    """Write `z` to `out`, sorted, with each run of equal values spread evenly about that value.

    Equal values come from rounding or from a code, not from precision. So c of them are spread
    out to the distance that holds c other values, where they no longer stand out. Returns
    whether there were any.
    """
    first, tied = 0, False
    while first < z.size:
        end, value = first + 1, z[first]
        while end < z.size and z[end] == value:
            end += 1
        count, out[first] = end - first, value
        if count > 1:
            reach = kth_distance(z, value, 2 * count if 2 * count < z.size else z.size)
            reach, tied = at_most(reach, _WIDEST_RUN), True
            for i in range(count):
                out[first + i] = value + reach * (2 * i + 1 - count) / count
        first = end
    if tied:
        shell_sort(out)
    return tied


@inlined
def tail_reach(n: int, odds: float) -> tuple[float, float]:
    """How far the posterior of μ reaches but for about one part in `odds`, for n ≥ 2.

    Its tails fall as a power that grows with n. Returns the reach beyond the sample, in ranges,
    and the reach from the median, in scales.
    """
    return at_least(odds ** (1 / (n - 1)) - 2, 0.0), _LEAST_REACH * odds ** (1 / (n // 2))


@inlined
def search_range(z: Floats, reach: tuple[float, float]) -> tuple[float, float]:
    """Where the mean of a standardised sample is sought: among n/2 ± 2.5√n of its values."""
    n = z.size
    edge = int(at_least(0.5 * n - BAND_DEVIATIONS * math.sqrt(n), 0.0))
    beyond = reach[0] * (z[n - 1 - edge] - z[edge])
    return at_least(z[edge] - beyond, -reach[1]), at_most(z[n - 1 - edge] + beyond, reach[1])
