"""One test of rounding, which needs no equal floats.

Under a scale mixture the gaps between sorted values grow outwards, so one mean makes at most one
clump: a stretch that is narrower than the gaps beside it. Elsewhere, k + 1 of n values lie within
`span`, and `gap` from any other, with a chance below n·(1 + gap/span)^−k. The evidence is

    Σ max(k·ln(1 + gap/span) − ln n, 0),    over all the clumps but the one with the largest term.

A small sample has few clumps, so any evidence that the gaps between them are whole steps is added.
"""

import math

from ...compiler.jit import Floats, inlined, kernel
from ...simd.vector_math import at_least, at_most, whole
from .. import tuning
from ..order import count_below, count_up_to, majority_radius
from ..symmetry import sign_evidence
from .runs import clump_end, clump_start, distinct, gaps_beside, least_gap


@kernel
def tie_false_clumps(x: Floats) -> float:
    """Replace each clump of a sorted sample that the recording made by copies of its mean.

    Returns the strongest evidence that was too weak to act on. Candidates grow from the median and
    from the least gap.
    """
    n, radius, left, tried = x.size, majority_radius(x), 0.0, (0, 0)
    for rank in (n // 2, least_gap(x, 0.0)[0]):
        first, end = clump_start(x, rank, 0.0), clump_end(x, rank, 0.0)
        while end - first < n and (first, end) != tried:
            span, gap = x[end - 1] - x[first], gaps_beside(x, first, end)[0]
            if _is_clump(span, gap) and _term(end - first, span, gap, n) > 0:
                tried = first, end
                for cut in (math.sqrt(span) * math.sqrt(gap), tuning.WIDEST_CUT * gap):
                    left = at_least(left, _evidence(x, first, end, cut, at_least(radius, gap)))
                    if left > tuning.DOUBT + math.log(n):
                        _tie_all(x, first, span, cut)
                        left, tried = 0.0, (0, 0)
            cut = at_least(span, 2 * gap)
            first, end = clump_start(x, first, cut), clump_end(x, end - 1, cut)
    _tie_if_saturated(x, n // (tuning.ONE_SIDED + 1), radius)
    _tie_if_saturated(x, n - 1 - n // (tuning.ONE_SIDED + 1), radius)
    return left


@kernel
def _tie_if_saturated(x: Floats, rank: int, radius: float) -> None:
    """A dense stretch with nearly all the other values on one side needs no rivals."""
    first, end = clump_start(x, rank, 0.0), clump_end(x, rank, 0.0)
    while 2 * (x[end - 1] - x[first]) < radius and end - first < x.size:
        span, gap = x[end - 1] - x[first], gaps_beside(x, first, end)[0]
        dense = span > 0 and _term(distinct(x[first:end]), span, gap, x.size) > tuning.SATURATED
        if dense and _is_one_sided(first, end, x.size):
            _tie(x[first:end])
        first, end = clump_start(x, first, 2 * gap), clump_end(x, end - 1, 2 * gap)


@kernel
def _evidence(x: Floats, first: int, end: int, cut: float, radius: float) -> float:
    """That x[first:end] is one of many like clumps, when the sample is cut at gaps above `cut`."""
    n, jitter, reach = x.size, x[end - 1] - x[first], tuning.CLUMP_REACH * radius
    floats, minority = jitter > 0 and _has_few(x[first:end]), 2 * (end - first) <= n
    smaller, larger = gaps_beside(x, first, end)
    if cut == 0 or (floats and jitter < tuning.LAST_DIGITS * at_most(abs(x[first]), smaller)):
        return math.inf if cut else 0.0
    # Outliers and saturation make clumps too, but seldom one equal step to each side.
    stepped = larger < tuning.SAME_STEP * smaller + 2 * jitter
    stepped = stepped and end - first <= tuning.STEP_SHARE * n
    low, stop = count_below(x, x[first] - reach), count_up_to(x, x[end - 1] + reach)
    total, largest, near, jittered = 0.0, 0.0, x[low:stop], minority and jitter > 0
    while low < stop:
        high = clump_end(x, low, cut)
        span, gap = x[high - 1] - x[low], gaps_beside(x, low, high)[0]
        if high - low > 1 and tuning.ALIKE * span <= jitter and not (floats and minority):
            jittered = jittered and span > 0  # exact ties leave no room for the jitter
        elif _is_clump(span, gap) and not span > tuning.ALIKE * jitter > 0:
            reading = stepped and low <= end and first <= high
            count = high - low if reading or minority else min(high - low, 2)
            term = _term(count, at_least(span, jitter), gap, n)
            if term > 0 and (reading or not minority or not _is_one_sided(low, high, n)):
                total, largest = total + term, at_least(largest, term)
        low = high
    return float(total - largest + (_lattice_evidence(near, cut, jitter) if jittered else 0.0))


@inlined
def _term(count: int, span: float, gap: float, n: int) -> float:
    if count == 1 or span == 0:
        return math.inf if count > 1 else 0.0
    if count == 2 and gap < (n - 1) * span:  # most clumps are chance pairs, and need no logarithm
        return 0.0
    return float(at_least((count - 1) * math.log1p(gap / span) - math.log(n), 0.0))


@kernel
def _lattice_evidence(x: Floats, cut: float, jitter: float) -> float:
    """That the gaps above `cut` miss whole steps by m with a density ∝ 1/(jitter + m), or 0.

    The least of them is the step. By chance, m would be uniform.
    """
    (own, step), ratio = least_gap(x, cut), 1.0
    scale = (1 - tuning.OFF_LATTICE) * 0.5 * step / math.log1p(0.5 * step / jitter)
    for i in range(1, x.size):
        gap = x[i] - x[i - 1]
        if cut < gap < jitter * 2.0**52 and i - 1 != own:  # a longer one has no digits to miss by
            ratio *= tuning.OFF_LATTICE + scale / (jitter + abs(gap - step * whole(gap / step)))
    return math.log(ratio) if ratio > 1 else 0.0


@inlined
def _is_clump(span: float, gap: float) -> bool:
    return span < tuning.ISOLATED * gap < math.inf


@inlined
def _is_one_sided(first: int, end: int, n: int) -> bool:
    few, many = min(first, n - end), max(first, n - end)
    return tuning.ONE_SIDED * few <= many and sign_evidence(few, many) > tuning.LOPSIDED


@inlined
def _has_few(clump: Floats) -> bool:
    return distinct(clump) <= tuning.FEW_FLOATS


@kernel
def _tie_all(x: Floats, own: int, jitter: float, cut: float) -> None:
    """Tie the clump at the rank `own`, and all others but a majority or a far tighter cluster."""
    first = 0
    while first < x.size:
        clump = x[first : clump_end(x, first, cut)]
        precise = tuning.ALIKE * (clump[-1] - clump[0]) < jitter and not _has_few(clump)
        if first <= own < first + clump.size or not (precise or 2 * clump.size > x.size):
            _tie(clump)
        first += clump.size


@inlined
def _tie(clump: Floats) -> None:
    offset = 0.0
    for i in range(clump.size if clump[0] < clump[-1] else 0):
        offset += (clump[i] - clump[0]) / clump.size
    mean = at_most(clump[0] + offset, clump[-1])
    for i in range(clump.size):
        clump[i] = mean
