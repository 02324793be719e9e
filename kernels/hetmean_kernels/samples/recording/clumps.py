"""Telling a precise cluster from a clump that the recording made.

Rounded readings stop being equal after almost any arithmetic, and no tolerance covers that. But one
mean makes one tight clump, with values on both sides of it. A clump is false if it has rivals
elsewhere, if it lies on a lattice with the other values, or if they are all on one side.
"""

import math

from ...compiler.jit import Floats, inlined, kernel, loop_kernel
from ...simd.vector_math import at_least, at_most
from .. import tuning
from ..order import count_below, count_up_to, majority_radius, median, nearest_other
from ..symmetry import sign_evidence
from .lattice import LEAST_JITTER, doubt, lattice
from .runs import clump_end, clump_start, distinct, gaps_beside, is_between_steps


@kernel
def tie_false_clumps(x: Floats, deviations: float, work: Floats) -> None:
    """Replace each false clump of a sorted sample by copies of its mean. Overwrites `work`.

    The search starts from clumps within `deviations`·√n ranks of the median, or of the run of
    ties in which those ranks end.
    """
    moved, reach = x.size > 2, deviations * math.sqrt(x.size)
    edge = int(at_least(0.5 * x.size - reach, 0.0))
    beyond = (
        min(count_below(x, x[edge]), x.size - count_up_to(x, x[x.size - 1 - edge])) if edge else 0
    )
    edge = int(at_least(beyond - reach, 0.0)) if beyond < edge else edge
    while moved:
        radius = majority_radius(x)
        alone = x[-1] - x[0] > tuning.FLOAT_SPANS * radius  # the majority may itself be the clump
        if not (alone or radius == 0 or _close_pairs(x, tuning.COARSE * radius)):
            return
        first, end = _majority(x, radius)
        moved = x[first] < x[end - 1] and _tie_if_false(x, first, end, radius, work)
        k, seen = 1, (0, 0)
        while not moved and 2 * k < x.size:
            first, end = _leading_clump(x, k, edge, radius)
            if first < end and (first, end) != seen:
                moved, seen = _tie_if_false(x, first, end, radius, work), (first, end)
            k *= 2


@loop_kernel
def _close_pairs(x: Floats, reach: float) -> int:
    """How many values are within `reach` of the next, but not equal to it."""
    count = 0
    for i in range(x.size - 1):
        count += (x[i] < x[i + 1]) & (x[i + 1] - x[i] <= reach)
    return count


@kernel
def _leading_clump(x: Floats, k: int, edge: int, radius: float) -> tuple[int, int]:
    """The most striking clump around the shortest central window of k gaps; (0, 0) if none is.

    A clump is a stretch whose gaps are all smaller than the two beside it.
    """
    first, span = _shortest_window(x, k, edge, radius)
    end, best, found = first + k + 1, math.log(x.size) + tuning.STRIKING_CLUMP, (0, 0)
    low = first - 2 * k if first > 2 * k else 0
    high = end + 2 * k if end + 2 * k < x.size else x.size
    # Most windows are no denser than those around them, or than the majority.
    usual = k * at_most((x[high - 1] - x[low]) / (high - 1 - low), 4 * radius / x.size)
    if not (2 * span < usual and k * math.log(usual / span) > best - tuning.STRIKING_CLUMP):
        return found
    level = 0.0
    for i in range(first + 1, end):
        level = at_least(level, x[i] - x[i - 1])
    while level < math.inf:
        first, end = clump_start(x, first, level), clump_end(x, end - 1, level)
        others = distinct(x[first:end]) - 1
        if 2 * (end - first) > x.size or others >= 8 * k:  # longer windows will find it
            break
        level = gaps_beside(x, first, end)[0]
        score = others * math.log1p(level / (x[end - 1] - x[first]))
        best, found = (score, (first, end)) if score > best else (best, found)
    return found


@kernel
def _shortest_window(x: Floats, k: int, edge: int, radius: float) -> tuple[int, float]:
    """The start and span of about the shortest window of k gaps that the mean could lie in."""
    n, middle, edge = x.size, median(x), edge - k if edge > k else 0
    best, shortest, reach = 0, math.inf, tuning.CLUMP_REACH * radius
    for i in range(edge, n - k - edge, (k + 3) // 4):
        span = x[i + k] - x[i]
        if 0 < span < shortest and x[i] - reach <= middle <= x[i + k] + reach:
            best, shortest = i, span
    return best, shortest


@inlined
def _majority(x: Floats, radius: float) -> tuple[int, int]:
    """The clump that holds most values, if it could be one step of coarse rounding; or (0, 1)."""
    if radius > 0:
        level = tuning.CLUMP_REACH * radius
    else:
        level = tuning.STEP_SPANS * nearest_other(x, median(x))
    first, end = clump_start(x, x.size // 2, level), clump_end(x, x.size // 2, level)
    return (first, end) if _may_be_false(x, first, end) else (0, 1)


@kernel
def _tie_if_false(x: Floats, first: int, end: int, radius: float, work: Floats) -> bool:
    """Returns whether any value moved."""
    if 2 * (x[end - 1] - x[first]) < radius and _is_at_a_limit(x, first, end):
        _tie(x[first:end])
        return True
    minority = 2 * (end - first) <= x.size
    if not minority and x[end - 1] - x[first] <= tuning.LAST_DIGITS * abs(x[first]):
        return _tie_all(x, _tolerance(x, first, end))
    reach = tuning.CLUMP_REACH * at_least(radius, gaps_beside(x, first, end)[0])
    low, high = count_below(x, median(x) - reach), count_up_to(x, median(x) + reach)
    low, high = low if low < first else first, high if high > end else end
    tolerance = _rivalled(x, first, end, (low, high))
    # A few codes lie on a lattice with any majority.
    if tolerance == 0 and (minority or _others(x, first, end) > tuning.FEW_CODES):
        tolerance = _on_a_lattice(x, first, end, work)
    return tolerance > 0 and _tie_all(x, tolerance)


@inlined
def _others(x: Floats, first: int, end: int) -> int:
    return distinct(x) - distinct(x[first:end])


@kernel
def _is_at_a_limit(x: Floats, first: int, end: int) -> bool:
    """Whether nearly all the other values lie on one side of a clump, beyond any chance.

    A milder excess means only that the poor values are biased, and leaves a true cluster be.
    """
    few, many = (first, x.size - end) if first < x.size - end else (x.size - end, first)
    return tuning.ONE_SIDED * few <= many and sign_evidence(few, many) > tuning.LOPSIDED


@kernel
def _rivalled(x: Floats, first: int, end: int, near: tuple[int, int]) -> float:
    """The gap at which to cut the sample, if x[first:end] has rivals in the `near` ranks; or 0.

    Under one mean, the chance that k + 1 distinct values lie within `span`, and `gap` from any
    other, is at most (1 + gap/span)^−k for each of the places where they could be.
    """
    tolerance, places = _tolerance(x, first, end), math.log(distinct(x[near[0] : near[1]]))
    own = _score(x, first, end) - places if 2 * (end - first) <= x.size else math.inf
    evidence, best, rival, low = 0.0, 0.0, (first, end), near[0]
    while low < near[1]:
        high = clump_end(x, low, tolerance)
        other = x[low] < x[high - 1] and (high <= first or low >= end)
        # A clump at a limit has a cause of its own, but a majority has no other neighbours.
        saturated = other and own < math.inf and _is_at_a_limit(x, low, high)
        if other and not saturated and 2 * (high - low) <= x.size:
            score = _score(x, low, high) - places
            evidence += at_least(score, 0.0)
            best, rival = (score, (low, high)) if score > best else (best, rival)
        low = high
    evidence -= at_least(best - own, 0.0)  # the one mean may be in the rival
    evidence -= _unexplained(x[first:end], x[rival[1] - 1] - x[rival[0]], 0.0)
    tolerance = at_most(tolerance, _tolerance(x, rival[0], rival[1]))
    return tolerance if evidence > doubt(x.size) else 0.0


@kernel
def _score(x: Floats, first: int, end: int) -> float:
    ratio = gaps_beside(x, first, end)[0] / (x[end - 1] - x[first])
    return (distinct(x[first:end]) - 1) * math.log1p(ratio)


@inlined
def _on_a_lattice(x: Floats, first: int, end: int, work: Floats) -> float:
    """As `_rivalled`, if the other values show a lattice that x[first:end] lies on."""
    tolerance = _tolerance(x, first, end)
    evidence, step, jitter = lattice(x, first, end, tolerance, work)
    evidence -= _unexplained(x[first:end], jitter, LEAST_JITTER * step)
    return tolerance if evidence > doubt(x.size) else 0.0


@kernel
def _unexplained(clump: Floats, jitter: float, least_span: float) -> float:
    """Minus the log of the chance that so much jitter would leave a clump so tight."""
    excess = jitter / at_least(clump[-1] - clump[0], least_span)
    return (distinct(clump) - 1) * math.log(excess) if excess > 1 else 0.0


@kernel
def _tolerance(x: Floats, first: int, end: int) -> float:
    """Midway, on a log scale, from a clump's span to the gap beside it."""
    return math.sqrt(x[end - 1] - x[first]) * math.sqrt(gaps_beside(x, first, end)[0])


@kernel
def _may_be_false(x: Floats, first: int, end: int) -> bool:
    if 2 * (end - first) <= x.size:
        return True
    spans = gaps_beside(x, first, end)[0] / (x[end - 1] - x[first])
    stepped = end - first <= tuning.STEP_SHARE * x.size and is_between_steps(x, first, end)
    copies = 2 * distinct(x[first:end]) <= end - first
    needed = tuning.FLOAT_SPANS if copies else tuning.MAJORITY_SPANS
    return bool((tuning.STEP_SPANS if stepped else needed) < spans < math.inf)


@kernel
def _tie_all(x: Floats, tolerance: float) -> bool:
    """Tie each clump between gaps above `tolerance`. Returns whether any value moved."""
    first, moved = 0, False
    while first < x.size:
        end = clump_end(x, first, tolerance)
        if x[first] < x[end - 1] and _may_be_false(x, first, end):
            _tie(x[first:end])
            moved = True
        first = end
    return moved


@kernel
def _tie(clump: Floats) -> None:
    offset = 0.0
    for i in range(clump.size):
        offset += (clump[i] - clump[0]) / clump.size
    mean = at_most(clump[0] + offset, clump[-1])
    for i in range(clump.size):
        clump[i] = mean
