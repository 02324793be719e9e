"""The step of values that lie on a lattice, to within some jitter."""

import math

from ...compiler.jit import Floats, inlined, kernel
from ...simd.lanes import Lanes
from ...simd.vector_math import absolute, at_least, at_most, if_positive, whole
from .. import tuning
from .runs import clump_end, clump_start

# So many clumps on each side are enough to show a lattice, and few enough to share one step.
NEIGHBOURS = 8
# Jitter below this share of a step is all alike: it is the rounding of floats.
LEAST_JITTER = 1e-9


@inlined
def doubt(n: int) -> float:
    """The evidence that is beyond doubt in a sample of n values."""
    return tuning.DOUBT + math.log(n)


@kernel
def step_at(x: Floats, first: int, end: int, work: Floats) -> float:
    """The step of the lattice that the run x[first:end] and its neighbours lie on, or 0."""
    evidence, step, _ = lattice(x, first, end, 0.0, work)
    return step if evidence > doubt(2 * NEIGHBOURS) else 0.0


@kernel
def lattice(
    x: Floats, first: int, end: int, tolerance: float, work: Floats
) -> tuple[float, float, float]:
    """The evidence, step and jitter of the best lattice through x[first:end] and its neighbours.

    The neighbours are clumps cut at gaps above `tolerance`. If m gaps between their middles are all
    within the jitter of whole steps, the evidence is (m − 1)·ln(step / 2·jitter): minus the log of
    the chance of that. Each neighbour with a span within the jitter counts as one more gap.
    Overwrites 2·NEIGHBOURS elements of `work`.
    """
    count, clumps, span = _gather_gaps(x, first, end, tolerance, work)
    gaps = work[:count]
    own = int(first > 0) + int(end < x.size)
    smallest, best = math.inf, (0.0, 0.0, 0.0)
    for i in range(gaps.size):
        smallest = at_most(smallest, gaps[i])
    for parts in range(1, tuning.MOST_STEPS + 1 if gaps.size > 1 else 0):
        step = _fitted_step(gaps, smallest / parts)
        if not step > 0:
            continue
        counted, jitter = _misses(gaps, step)
        jitter = at_least(at_least(jitter, span), x[end - 1] - x[first])
        theirs, their_jitter = _misses(gaps[own:], step)
        alike = theirs < 2 or jitter < tuning.ALIKE * at_least(their_jitter, span)
        if 2 * jitter < step and alike:
            evidence = (counted - 1 + clumps) * math.log(0.5 * step / jitter) - 2 * math.log(parts)
            best = (evidence, step, jitter) if evidence > best[0] else best
    return best


@kernel
def _misses(gaps: Floats, step: float) -> tuple[int, float]:
    """How many gaps can be counted, and their worst miss of the step that suits them best."""
    count, length, steps, worst = 0, 0.0, 0.0, LEAST_JITTER * step
    for i in range(gaps.size):
        if gaps[i] < tuning.LONGEST_GAP * step:
            count, length, steps = count + 1, length + gaps[i], steps + whole(gaps[i] / step)
    for i in range(gaps.size):
        if gaps[i] < tuning.LONGEST_GAP * step:
            worst = at_least(worst, abs(gaps[i] - length / steps * whole(gaps[i] / step)))
    return count, worst


@inlined
def is_off_lattice(gap: Lanes, step: float, jitter: float) -> Lanes:
    """Positive if a gap can be counted, and is not within `jitter` of a whole number of steps."""
    ratio = gap * (1 / step)
    miss = absolute(ratio - whole(ratio)) * step - jitter
    return if_positive(tuning.LONGEST_GAP - ratio, miss, 0.0)


@kernel
def _gather_gaps(
    x: Floats, first: int, end: int, tolerance: float, out: Floats
) -> tuple[int, int, float]:
    """Write to `out` the gaps between the middles of clumps, from x[first:end] outwards.

    Returns their number, how many of the neighbours have a span, and the widest of those.
    """
    count, clumps, widest = 0, 0, 0.0
    low = high = 0.5 * x[first] + 0.5 * x[end - 1]
    for turn in range(2 * NEIGHBOURS):
        if turn % 2 == 0 and first > 0:
            last, first = first - 1, clump_start(x, first - 1, tolerance)
            span = x[last] - x[first]
            out[count], low = low - (x[first] + 0.5 * span), x[first] + 0.5 * span
        elif turn % 2 == 1 and end < x.size:
            start, end = end, clump_end(x, end, tolerance)
            span = x[end - 1] - x[start]
            out[count], high = x[start] + 0.5 * span - high, x[start] + 0.5 * span
        else:
            continue
        count, clumps, widest = count + 1, clumps + (span > 0), at_least(widest, span)
    return count, clumps, widest


@inlined
def _fitted_step(gaps: Floats, step: float) -> float:
    """A rough step, improved by each gap in turn; or 0 if one of them is far from whole steps."""
    length, steps = float(step), 1.0
    for i in range(gaps.size):
        ratio = gaps[i] * steps / length
        if ratio < tuning.LONGEST_GAP:
            if abs(ratio - whole(ratio)) > 0.25:
                return 0.0
            length, steps = length + gaps[i], steps + whole(ratio)
    return length / steps
