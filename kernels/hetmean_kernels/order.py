"""Order statistics of one sample. Every `x` here is sorted ascending, with any NaN last.

- Ranks and distances, by binary search: `count_below`, `kth_distance`, `nearest_other`.
- The `median`, and the MAD (`median_deviation`): the (⌊n/2⌋ + 1)-th smallest |x_i − median|, with
  no factor for consistency at the normal.
- The `shortest_window` of k consecutive order statistics.
- `standardise`, which also fixes the orientation, so that estimates are exactly odd in x.
- `is_skewed`, a sign test of symmetry on the two tails.
- `clipped_mean_rounds`, the iterated clipped mean in closed form.
"""

import math

from .compiler.jit import Floats, inlined, kernel, loop_kernel, unsigned
from .simd.vector_math import at_most, clip, count_if

# The MAD of a standard normal.
NORMAL_MAD = 0.6745

# The search band is the ranks n/2 ± BAND_DEVIATIONS·√n. Under symmetric noise the mean's rank has
# the sd √n/2, so this is five sd, which miss once in a million.
BAND_DEVIATIONS = 2.5
# Its half-width is at most this share of n, which leaves out 15% at each end, where outliers lie.
_BAND_SHARE = 0.35
# Widths within this relative tolerance are equal: rounded values make many such windows.
_EQUAL = 1e-9


@kernel
def count_below(x: Floats, value: float) -> int:
    """The number of points less than `value`."""
    low, size = 0, x.size
    while size > 1:
        half = size >> 1
        low += count_if(x[unsigned(low + half - 1)] < value, half)
        size -= half
    return low + count_if(x[unsigned(low)] < value, 1) if size else 0


@kernel
def count_up_to(x: Floats, value: float) -> int:
    """The number of points less than or equal to `value`."""
    low, size = 0, x.size
    while size > 1:
        half = size >> 1
        low += count_if(x[unsigned(low + half - 1)] <= value, half)
        size -= half
    return low + count_if(x[unsigned(low)] <= value, 1) if size else 0


@inlined
def median(x: Floats) -> float:
    """As `np.median`, infinite values included, and exactly odd in x."""
    low, high = x[(x.size - 1) // 2], x[x.size // 2]
    return float(0.5 * low + 0.5 * high if low < high else low)


@inlined
def band_start(n: int) -> int:
    """The lowest rank at which the mean is sought; the highest is n − 1 − band_start(n)."""
    half_width, limit = BAND_DEVIATIONS * math.sqrt(n), _BAND_SHARE * n
    return int(0.5 * n - (half_width if half_width < limit else limit))


@kernel
def shortest_window(x: Floats, count: int, band: tuple[int, int]) -> tuple[float, float]:
    """The median and half-width of the shortest window of `count` points centred in `band`.

    The band is a lowest and a highest rank, around the median. Of equally short windows, the one
    nearest the median wins. Requires 1 ≤ count ≤ x.size.
    """
    middle, edge, last = x.size - count, band[0] - count // 2, band[1] - (count - 1) // 2
    edge, last = edge if edge > 0 else 0, last if last < middle else middle
    best, width, off_centre = edge, math.inf, 2 * x.size
    for i in range(edge, last + 1):
        width = at_most(width, x[unsigned(i + count - 1)] - x[unsigned(i)])
    for i in range(edge, last + 1):
        span = x[unsigned(i + count - 1)] - x[unsigned(i)]
        if span <= width * (1 + _EQUAL) and abs(2 * i - middle) < off_centre:
            best, off_centre = i, abs(2 * i - middle)
    return median(x[best : best + count]), 0.5 * width


@kernel
def kth_distance(x: Floats, centre: float, k: int) -> float:
    """The k-th smallest |x_i − centre|. Requires 1 ≤ k ≤ x.size."""
    low, size = 0, x.size - k + 1
    while size > 1:
        half = size >> 1
        last = unsigned(low + half - 1)
        low += count_if(centre - x[last] > x[last + unsigned(k)] - centre, half)
        size -= half
    left, right = centre - x[low], x[low + k - 1] - centre
    return float(left if left > right else right)


@inlined
def median_deviation(x: Floats) -> float:
    """The MAD: the least distance from the median that holds a strict majority of the points."""
    return kth_distance(x, median(x), x.size // 2 + 1)


@kernel
def smallest_distances(x: Floats, centre: float, out: Floats) -> None:
    """Write to `out`, ascending, the smallest of the |x_i − centre|. Requires out.size ≤ x.size."""
    right = count_below(x, centre)
    left = right - 1
    for k in range(out.size):
        below = centre - x[left] if left >= 0 else math.inf
        above = x[right] - centre if right < x.size else math.inf
        if below < above:
            out[k], left = below, left - 1
        else:
            out[k], right = above, right + 1


@kernel
def nearest_other(x: Floats, value: float) -> float:
    """The distance from `value` to the nearest point that differs from it, or infinity."""
    below, above = count_below(x, value), count_up_to(x, value)
    left = value - x[below - 1] if below > 0 else math.inf
    right = x[above] - value if above < x.size else math.inf
    return float(left if left < right else right)


# ---- Standardisation


# Standardised values are clipped to this, so that an infinite one is just a gross outlier.
LARGEST_Z = 1e12


@kernel
def skew_sign(x: Floats) -> float:
    """The sign of the outermost non-zero (x_{n−1−i} − median) − (median − x_i); 0 if symmetric."""
    centre = median(x)
    for i in range((x.size - 1) // 2):
        asymmetry = (x[x.size - 1 - i] - centre) - (centre - x[i])
        if abs(asymmetry) > 0:
            return 1.0 if asymmetry > 0 else -1.0
    return 0.0


@loop_kernel
def mirror(x: Floats) -> None:
    """Negate a sorted sample, in place, and keep it sorted."""
    half = x.size // 2
    lower, upper = x[:half], x[x.size - half :]
    for i in range(half):
        lower[i], upper[unsigned(half - 1 - i)] = -upper[unsigned(half - 1 - i)], -lower[i]
    if x.size % 2:
        x[half] = -x[half]


@kernel
def standardise(x: Floats, centre: float, scale: float, origin: float, z: Floats) -> float:
    """Write ±(x − origin) / scale to `z`, ascending, and return the sample's `skew_sign`.

    The sign is − if that is negative, so x and −x give the same `z`. `centre` is the median.
    """
    n, sign = x.size, skew_sign(x)
    orientation = -1.0 if sign < 0 else 1.0
    middle_z = orientation * (centre - origin) / scale
    for i in range(n):
        value = orientation * x[n - 1 - i if sign < 0 else i]
        z[i] = clip(
            (value - orientation * origin) / scale, middle_z - LARGEST_Z, middle_z + LARGEST_Z
        )
    return sign


# ---- A sign test of symmetry


# The tails that are compared hold from 35% down to 2.5% of the sample each, in steps of √2.
_LARGEST_TAIL, _SMALLEST_TAIL = 0.35, 0.025
# The critical value of twice the log likelihood ratio: p ≈ 2e-5 for each pair of tails.
_CRITICAL = 18.5
# The heavier tail must also hold more than this share of the two, however large the sample.
_LEAST_IMBALANCE = 0.6


@kernel
def sign_evidence(few: int, many: int) -> float:
    """The binomial log likelihood ratio against p = ½: Σ k·ln(2k / (few + many)) over both counts.

    It is one-sided: 0 unless few < many.
    """
    if few >= many:
        return 0.0
    evidence = many * math.log(2 * many / (many + few))
    return evidence + (few * math.log(2 * few / (many + few)) if few > 0 else 0.0)


@kernel
def is_skewed(x: Floats, centre: float, step: float) -> bool:
    """Whether, beyond some distance from `centre`, significantly more points lie on one side.

    Rounding to `step` can move a point by half a step, so both cut-offs move that far in favour of
    symmetry.
    """
    n, tail = x.size, _LARGEST_TAIL
    while tail >= _SMALLEST_TAIL:
        rank = int(tail * n)
        distance = 0.5 * (x[n - 1 - rank] - x[rank])
        left = right = 0
        for side in (-1.0, 1.0):
            if side < 0 or step:
                left = count_below(x, centre - distance + 0.5 * side * step)
                right = n - count_up_to(x, centre + distance + 0.5 * side * step)
            many, few = (right, left) if side > 0 else (left, right)
            if many > _LEAST_IMBALANCE * (many + few) and 2 * sign_evidence(few, many) > _CRITICAL:
                return True
        tail /= math.sqrt(2)
    return False


# ---- The iterated clipped mean


@kernel
def clipped_mean_rounds(x: Floats, sums: Floats, mu: float, delta: float, rounds: float) -> float:
    """μ after `rounds` iterations of μ ← mean(clip(x, μ − δ, μ + δ)).

    sums[b] − sums[a] is the sum of x[a:b]. While the same points are clipped an iteration is an
    affine map, so its powers have a closed form. Each step here runs to just past the next change
    in the clipped points.
    """
    n, last_drift = x.size, 0.0
    while rounds > 0:
        first, end = count_below(x, mu - delta), count_up_to(x, mu + delta)
        unclipped = (end - first) / n
        drift = (sums[end] - sums[first] + (n - end - first) * delta) / n - unclipped * mu
        if drift == 0 or drift * last_drift < 0:  # the map never overshoots, so this is its limit
            break
        if drift > 0:
            leaving, entering = x[first] + delta - mu, x[end] - delta - mu if end < n else math.inf
        else:
            leaving = mu + delta - x[end - 1]
            entering = mu - delta - x[first - 1] if first > 0 else math.inf
        until_change = (leaving if leaving < entering else entering) / abs(drift)
        log_contraction = math.log1p(-unclipped)
        if unclipped > 0:
            until_change = (
                math.log1p(-until_change * unclipped) / log_contraction
                if until_change * unclipped < 1
                else math.inf
            )
        taken = clip(until_change // 1 + 1 if until_change < rounds else rounds, 1.0, rounds)
        moved = mu + drift * (
            -math.expm1(taken * log_contraction) / unclipped if unclipped > 0 else taken
        )
        if moved == mu:
            break
        mu, rounds, last_drift = moved, rounds - taken, drift
    return mu
