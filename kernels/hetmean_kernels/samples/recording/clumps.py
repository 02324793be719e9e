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
    from the least gap, and for saturation from near each end.
    """
    n, radius, left = x.size, majority_radius(x), 0.0
    edge = n // (tuning.ONE_SIDED + 1)
    for turn, rank in enumerate((n // 2, least_gap(x, 0.0)[0], edge, n - 1 - edge)):
        first, end = clump_start(x, rank, 0.0), clump_end(x, rank, 0.0)
        while end - first < n:
            span, gap = x[end - 1] - x[first], gaps_beside(x, first, end)[0]
            if turn < 2 and _is_clump(span, gap) and _term(end - first, span, gap, n) > 0:
                for cut in (math.sqrt(span) * math.sqrt(gap), tuning.WIDEST_CUT * gap):
                    left = at_least(left, _evidence(x, first, end, cut, at_least(radius, gap)))
                    if left > tuning.DOUBT + math.log(n):
                        _tie_all(x, first, span, cut)
                        left = 0.0
            elif (
                0 < 2 * span < radius
                and _is_one_sided(first, end, n)
                and _term(distinct(x[first:end]), span, gap, n) > tuning.SATURATED
            ):
                _tie(x[first:end])
            first, end = clump_start(x, first, 2 * gap), clump_end(x, end - 1, 2 * gap)
    return left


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
    step = least_gap(x[low:stop], cut)[1]
    lattice = -_on_lattice(step, step, jitter) if minority and jitter > 0 else -math.inf
    total, largest = 0.0, 0.0
    while low < stop:
        high = clump_end(x, low, cut)
        span, gap = x[high - 1] - x[low], gaps_beside(x, low, high)[0]
        if high - low > 1 and tuning.ALIKE * span <= jitter and not (floats and minority):
            lattice = lattice if span else -math.inf  # exact ties leave no room for the jitter
        elif _is_clump(span, gap) and not span > tuning.ALIKE * jitter > 0:
            reading = stepped and low <= end and first <= high
            count = high - low if reading or minority else min(high - low, 2)
            term = _term(count, at_least(span, jitter), gap, n)
            if term > 0 and (reading or not minority or not _is_one_sided(low, high, n)):
                total, largest = total + term, at_least(largest, term)
        if high < stop and lattice > -math.inf:
            lattice += _on_lattice(x[high] - x[high - 1], step, jitter)
        low = high
    return total - largest + at_least(lattice, 0.0)


@inlined
def _term(count: int, span: float, gap: float, n: int) -> float:
    if count == 1 or span == 0:
        return math.inf if count > 1 else 0.0
    return at_least((count - 1) * math.log1p(gap / span) - math.log(n), 0.0)


@inlined
def _on_lattice(gap: float, step: float, jitter: float) -> float:
    """The log likelihood ratio of a gap's miss m of whole steps: ∝ 1/(jitter + m) to uniform."""
    miss = abs(gap - step * whole(gap / step))
    ratio = 0.5 * step / (jitter + miss) / math.log1p(0.5 * step / jitter)
    return math.log(tuning.OFF_LATTICE + (1 - tuning.OFF_LATTICE) * ratio)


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
