"""Counts and windows in a sorted sample."""

import math

from ..compiler.jit import Floats, Integers, inlined, kernel, unsigned

# Under symmetric noise the mean's rank is n/2 ± √n/2; five deviations miss once in a million.
BAND_DEVIATIONS = 2.5
# In a small sample the band still leaves out 15% at each end, where bad values gather.
_BAND_SHARE = 0.35
# Rounded values make many windows of one width, but for this share that arithmetic adds.
_EQUAL = 1e-9


@kernel
def count_below(x: Floats, value: float) -> int:
    """The number of points less than `value`."""
    low, size = 0, x.size
    while size > 1:
        half = size >> 1
        low += half if x[low + half - 1] < value else 0
        size -= half
    return low + 1 if size > 0 and x[low] < value else low


@kernel
def count_up_to(x: Floats, value: float) -> int:
    """The number of points less than or equal to `value`."""
    low, size = 0, x.size
    while size > 1:
        half = size >> 1
        low += half if x[low + half - 1] <= value else 0
        size -= half
    return low + 1 if size > 0 and x[low] <= value else low


@inlined
def median(x: Floats) -> float:
    """As NumPy has it, infinite values included, and the same in a mirror."""
    low, high = x[(x.size - 1) // 2], x[x.size // 2]
    return float(0.5 * low + 0.5 * high if low < high else low)


@inlined
def band_start(n: int) -> int:
    """The lowest rank at which the mean is sought; the highest is n − 1 − band_start(n)."""
    reach, limit = BAND_DEVIATIONS * math.sqrt(n), _BAND_SHARE * n
    return int(0.5 * n - (reach if reach < limit else limit))


@kernel
def shortest_window(x: Floats, count: int, band: tuple[int, int]) -> tuple[float, float]:
    """The middle point and half-width of the shortest run of `count` points centred in `band`.

    The band is a lowest and a highest rank, around the median. Of equally short runs, the one
    nearest the median wins. Requires 1 ≤ count ≤ x.size.
    """
    middle, edge, last = x.size - count, band[0] - count // 2, band[1] - (count - 1) // 2
    edge, last = edge if edge > 0 else 0, last if last < middle else middle
    best, width = edge, math.inf
    for i in range(edge, last + 1):
        here = x[i + count - 1] - x[i]
        nearer = abs(2 * i - middle) < abs(2 * best - middle)
        if here <= width * (1 + _EQUAL) if nearer else here < width * (1 - _EQUAL):
            best, width = i, here
    return median(x[best : best + count]), 0.5 * width


@kernel
def kth_distance(x: Floats, centre: float, k: int) -> float:
    """The distance from `centre` within which k points lie. Requires 1 ≤ k ≤ x.size."""
    low, size = 0, x.size - k + 1
    while size > 1:
        half = size >> 1
        last = unsigned(low + half - 1)
        low += half if centre - x[last] > x[last + unsigned(k)] - centre else 0
        size -= half
    left, right = centre - x[low], x[low + k - 1] - centre
    return float(left if left > right else right)


@inlined
def majority_radius(x: Floats) -> float:
    """The distance from the median within which most points lie. No minority can stretch it."""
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


@kernel
def shell_sort(x: Floats) -> None:
    """Sort in place, with NaN last: for runs so short that a call to NumPy would cost more."""
    gap = 1
    while gap < x.size // 9:
        gap = 3 * gap + 1
    while gap > 0:
        for i in range(gap, x.size):
            value, j = x[i], i
            while j >= gap and not x[j - gap] <= value and value == value:
                x[j], j = x[j - gap], j - gap
            x[j] = value
        gap //= 3


@kernel
def sort_runs(values: Floats, edges: Integers, longest: int) -> None:
    """Sort each values[edges[i]:edges[i + 1]] in place, unless it is longer than `longest`."""
    for i in range(edges.size - 1):
        if edges[i + 1] - edges[i] <= longest:
            shell_sort(values[edges[i] : edges[i + 1]])
