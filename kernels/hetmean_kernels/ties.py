"""What the repeated values of a sorted sample say: rounding, heaping, or a code for "missing"."""

import math

from .jit import Floats, inlined, kernel
from .order import band_start, count_below, count_up_to, nearest_other
from .vector_math import clip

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


@kernel
def read_ties(x: Floats, cluster: int) -> tuple[float, float]:
    """The spacing of rounded or heaped values (or 0), and a lone repeated value (or NaN).

    A value is lone if it repeats far more than any near it, reaches into the middle half of
    the sample, and is numerous enough to pass for a precise cluster of `cluster` points.
    """
    first, end = _longest_central_run(x)
    count, value = end - first, x[first]
    if count < _SMALLEST_SPIKE or count == x.size:
        return 0.0, math.nan
    below = first - count_below(x, x[first - 1]) if first > 0 else 0
    above = _run_end(x, end) - end
    step = nearest_other(x, value)
    excess, ratio = _spike(count, below, above)
    by_chance = _CHANCE_EXCESS * math.sqrt(math.log(x.size / count)) if below + above > 2 else 0.0
    if excess <= by_chance:
        return step, math.nan
    spacing, rival = _survey(x, value, excess, clip(_PEER_RATIO * ratio, 1.0, _TOWER))
    if spacing > 0:
        return spacing, math.nan
    towers = count > _TOWER * below and count > _TOWER * above and count > _RIVAL * rival
    return step, value if towers and 2 * count >= cluster else math.nan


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
    count = count_up_to(x, value) - count_below(x, value)
    density = pull = 0.0  # at the centre, where E[1/σ²] is their ratio
    for j in range(sigmas.size):
        ratio = sigmas[0] / sigmas[j]
        density += weights[j] * ratio
        pull += weights[j] * ratio * ratio * ratio
    decisive = count * pull > _DECISIVE * precision * density
    return value if decisive and _SMALLEST_SPIKE <= count < _COMMON * x.size else math.nan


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
