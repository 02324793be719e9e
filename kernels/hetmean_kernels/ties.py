"""What the repeated values of a sorted sample say: rounding, heaping, or a code for "missing"."""

import math
from typing import NamedTuple

from .jit import Floats, inlined, kernel
from .order import band_start, count_below, count_up_to, kth_distance, median, nearest_other
from .vector_math import at_most, clip

# A value is a spike when √count exceeds its neighbours' by this much: about 2.5 standard errors.
_SPIKE_EXCESS = 1.5
# Among tied values, the largest of m such excesses is about this times √ln m by chance.
_CHANCE_EXCESS = 0.9
# Among values that do not repeat at all, three of a kind are already a spike.
_SMALLEST_SPIKE = 3
# Another spike is a heap of the same kind only with this fraction of the main one's excess.
_PEER_SHARE = 0.25
# Its ratio to its neighbours must also be this share of the main one's, unless it is a tower.
_PEER_RATIO = 0.7
# Heaps lie within this many interquartile ranges of the distinct values; a farther spike is a code.
_PEER_REACH = 4.0
# Rounded noise with σ above half a step never has a count this many times both its neighbours'.
_TOWER = 3.0
# Nor does chance put one value this far ahead of all the others.
_RIVAL = 2.0
# An estimate rests on a repeated value whose copies give it this share of its precision.
_DECISIVE = 0.4
# A value with this share of the sample has that much by right, as the mode of coarse rounding.
_COMMON = 0.15
# Ties farther than this many radii from the median say nothing of how the majority was rounded.
_NEAR = 12.0
# Nor is a step more than this many radii, or most values would have been rounded to one.
_COARSEST = 2.0
# Copies matter to the search once they make up one part in this many of a precise cluster.
_STRAY_SHARE = 4
# A lattice is judged from this many times √n points on each side, and from gaps of up to so many
# steps, each within so much of a whole number.
_LATTICE_POINTS, _LATTICE_REACH, _OFF_LATTICE = 2.0, 1000.0, 0.01
# A run is put down to rounding unless one so long has less than this chance.
_SURPRISE = 0.004


class Ties(NamedTuple):
    step: float  # the spacing of rounded or heaped values, or 0
    lone: float  # a repeated value that is likely a code, or NaN
    stray: float  # a value that repeats a few times, beside values that do not, or NaN


@kernel
def read_ties(x: Floats, radius: float, cluster: int) -> Ties:
    """The ties near the median of a sample, most of which lies within `radius` of it.

    A value is lone if it repeats far more than any near it, reaches into the middle half of
    the sample, and is numerous enough to pass for a precise cluster of `cluster` points.
    """
    if radius > 0:
        reach = _NEAR * radius
        x = x[count_below(x, median(x) - reach) : count_up_to(x, median(x) + reach)]
    first, end = _longest_central_run(x)
    count, value = end - first, x[first]
    if count < 2 or count == x.size:
        return Ties(0.0, math.nan, math.nan)
    below = first - count_below(x, x[first - 1]) if first > 0 else 0
    above = _run_end(x, end) - end
    stray = value if below <= 1 and above <= 1 and _STRAY_SHARE * count >= cluster else math.nan
    if count < _SMALLEST_SPIKE:
        return Ties(0.0, math.nan, stray)
    step = at_most(nearest_other(x, value), _COARSEST * radius if radius > 0 else math.inf)
    excess, ratio = _spike(count, below, above)
    by_chance = _CHANCE_EXCESS * math.sqrt(math.log(x.size / count)) if below + above > 2 else 0.0
    if excess <= by_chance:
        return Ties(step, math.nan, stray)
    spacing, rival = _survey(x, value, excess, clip(_PEER_RATIO * ratio, 1.0, _TOWER))
    if spacing > 0:
        return Ties(spacing, math.nan, math.nan)
    towers = count > _TOWER * below and count > _TOWER * above and count > _RIVAL * rival
    if towers and 2 * count >= cluster and not _is_rounding(x, first, end):
        return Ties(step, value, math.nan)
    return Ties(step, math.nan, stray)


@kernel
def decisive_repeat(
    x: Floats, mu: float, sigmas: Floats, weights: Floats, precision: float
) -> float:
    """A repeated value on which a fit rests, or NaN. Catches those too few to be called lone.

    `precision` is the fit's Σ E[1/σ² | r_i], in units of its smallest σ.
    """
    low, high = count_below(x, mu - sigmas[0]), count_up_to(x, mu + sigmas[0])
    if low == high:
        return math.nan
    value = float(x[(low + high) // 2])
    first, end = count_below(x, value), count_up_to(x, value)
    count = end - first
    density = pull = 0.0  # at the centre, where E[1/σ²] is their ratio
    for j in range(sigmas.size):
        ratio = sigmas[0] / sigmas[j]
        density += weights[j] * ratio
        pull += weights[j] * ratio * ratio * ratio
    decisive = count * pull > _DECISIVE * precision * density
    suspect = decisive and 2 <= count < _COMMON * x.size
    return value if suspect and not _is_rounding(x, first, end) else math.nan


@kernel
def _is_rounding(x: Floats, first: int, end: int) -> bool:
    """Whether the values around x[first:end] lie on a lattice where such a run is no surprise."""
    count, others = end - first, int(_LATTICE_POINTS * math.sqrt(x.size)) + end - first
    low, high = first - others, end + others
    low, high = low if low > 0 else 0, high if high < x.size else x.size
    step = math.inf
    for i in range(low + 1, high):
        step = at_most(step, x[i] - x[i - 1]) if x[i] > x[i - 1] else step
    for i in range(low + 1, high):
        steps = (x[i] - x[i - 1]) / step
        if steps < _LATTICE_REACH and abs(steps - math.floor(steps + 0.5)) > _OFF_LATTICE:
            return False
    # The count that is usual here, from the nearest half of those points.
    near = (high - low - count + 1) // 2
    rate = near / (2 * kth_distance(x, x[first], count + near) / step)
    log_chance = (count - 1) * math.log(rate) - rate - math.lgamma(count + 1)
    return count < rate or math.log(x.size) + log_chance > math.log(_SURPRISE)


@inlined
def _longest_central_run(x: Floats) -> tuple[int, int]:
    """The ranks [first, end) of the most repeated value that reaches into the middle half.

    Of equally long runs, the one nearest the median wins.
    """
    n = x.size
    start = n // 4 if n // 4 < band_start(n) else band_start(n)
    first = end = n // 2
    i, length = count_below(x, x[start]), 1
    while i < n - start and i + length <= n:
        if x[i + length - 1] != x[i]:
            i += 1
            continue
        stop = _run_end(x, i)
        if stop - i > end - first or abs(i + stop - n) < abs(first + end - n):
            first, end = i, stop
        i, length = stop, stop - i if stop - i > 1 else 2
    return first, end


@inlined
def _run_end(x: Floats, first: int) -> int:
    """The rank just past the values equal to x[first]; x.size if `first` is past them all."""
    end = first
    while end < x.size and x[end] == x[first]:
        end += 1
    return end


@inlined
def _spike(count: int, below: int, above: int) -> tuple[float, float]:
    """A count's excess over its neighbours' in square roots (0 if no spike), and their ratio."""
    usual = 0.5 * (below + above) if below > 0 and above > 0 else float(below + above)
    excess = math.sqrt(count) - math.sqrt(usual)
    stands_out = excess > _SPIKE_EXCESS or (usual <= 1 and count >= _SMALLEST_SPIKE)
    return excess if stands_out and count > below and count > above else 0.0, count / usual


@inlined
def _survey(x: Floats, value: float, excess: float, least_ratio: float) -> tuple[float, int]:
    """The distance from `value` to the nearest strong spike (or 0), and the top other count."""
    reach = _PEER_REACH * _distinct_spread(x)
    needed, strongest, nearest, rival = _PEER_SHARE * excess, 0.0, math.inf, 0
    for _ in range(2):  # once to find the strongest spike, once for those of half its strength
        first, end, below, nearest = 0, _run_end(x, 0), 0, math.inf
        while first < x.size:
            following = _run_end(x, end)
            count, distance = end - first, abs(x[first] - value)
            if count > 1 and 0 < distance <= reach:
                rival = count if count > rival else rival
                if count >= _SMALLEST_SPIKE and count > below and count > following - end:
                    strength, ratio = _spike(count, below, following - end)
                    if strength >= needed and ratio >= least_ratio:
                        strongest = strength if strength > strongest else strongest
                        nearest = distance if distance < nearest else nearest
            first, end, below = end, following, count
        needed = 0.5 * strongest if 0.5 * strongest > needed else needed
    return nearest if strongest > 0 else 0.0, rival


@inlined
def _distinct_spread(x: Floats) -> float:
    """The interquartile range of the distinct values, which no clump can stretch."""
    distinct = 1
    for i in range(1, x.size):
        distinct += x[i] != x[i - 1]
    low, high = 0, x.size - 1
    for _ in range(distinct // 4):
        while x[low + 1] == x[low]:
            low += 1
        while x[high - 1] == x[high]:
            high -= 1
        low, high = low + 1, high - 1
    return float(x[high] - x[low])
