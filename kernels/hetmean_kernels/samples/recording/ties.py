"""What the runs of equal values in a sorted sample stand for: rounding, heaping, or a code.

The model gives ties no chance at all, so they never mean precision. Each run gets a width: that of
the interval which its true values are taken to fill.
"""

import math

from ...compiler.jit import Floats, inlined, kernel, unsigned
from ...simd.vector_math import at_least, at_most
from .. import tuning
from ..order import count_below, count_up_to, kth_distance, majority_radius, median
from .lattice import step_at
from .runs import distinct, gaps_beside, is_between_steps

# √count − √(the neighbours' mean count) has this standard deviation: √(1/4 + 1/8).
_ROOT_ERROR = math.sqrt(3 / 8)
# An irrational margin, so that spread values do not land on others of the same lattice.
MARGIN_OF_COPIES = math.sqrt(2) - 1
# A long run is walked in strides of so many values.
_STRIDE = 16
# No value is spread beyond the floats.
_LARGEST = 1.79e308


@kernel
def tie_widths(x: Floats, out: Floats) -> float:
    """Write to `out` the width of each value's run, and 0 for a value that stands alone.

    Returns the value that repeats like a code for "missing", or NaN. If most values are equal and
    their neighbours show no rounding step, that is the value, and all the widths are 0.
    `out` has room for `lattice` beyond x.size.
    """
    repeats = x.size - distinct(x)
    radius = majority_radius(x) if repeats else math.inf
    heaps, code = _coarse_step(x) if radius == 0 else 0.0, math.nan
    if not radius < math.inf or radius == heaps == 0:
        for i in range(x.size):
            out[i] = 0.0
        return median(x) if radius == 0 else math.nan
    _write_counts(x, out)
    if radius > 0:
        low, high = median(x) - tuning.NEAR * radius, median(x) + tuning.NEAR * radius
        first, end = count_below(x, low), count_up_to(x, high)
        heaps, code = _spikes(x[first:end], out[first:end])
    first, below, end, rare = 0, 0, int(out[0]), repeats < tuning.RARE * x.size
    while first < x.size:
        count, above, width = end - first, int(out[unsigned(end)]) if end < x.size else 0, heaps
        if count > 1 and radius > 0:
            step = _reach(x, first, end, count if count < below + above else below + above)
            factor = 1.0
            if count >= 2 * max(below, above):
                factor = _widening(x, (first, end), (below, above), radius, rare, out[x.size :])
            width = at_most(at_least(step, heaps), tuning.COARSEST * radius)
            width = at_most(width * factor, tuning.WIDEST * radius)
            code = math.nan if x[first] == code and factor == 1 else code
        out[unsigned(first)] = width if count > 1 else 0.0
        first, below, end = end, count, end + above
    width = out[0]
    for i in range(x.size - 1):
        own = out[i + 1]
        out[i + 1] = width = own if x[i + 1] != x[i] else width
    return code


@inlined
def _write_counts(x: Floats, out: Floats) -> None:
    """Write each run's length to `out`, at its start. Unlike a walk, it takes no branch."""
    count, above = 0, math.nan
    for i in range(x.size - 1, -1, -1):
        count, above = (count & -int(x[unsigned(i)] == above)) + 1, x[unsigned(i)]
        out[unsigned(i)] = count


@kernel
def _widening(
    x: Floats,
    run: tuple[int, int],
    beside: tuple[int, int],
    radius: float,
    rare: bool,
    work: Floats,
) -> float:
    """Over how many steps a run of twice its neighbours' count must be spread to hide among them.

    With k times their count it takes about k², unless it is the peak of a rounded precise cluster.
    """
    (first, end), (below, above) = run, beside
    excess = (end - first) // (below if below > above else above)
    crowded = _is_crowded(x, first, end, below + above, radius)
    rounded = (crowded or rare) and step_at(x, first, end, work) > 0
    if crowded and rounded:
        return 1.0
    return math.inf if rare and not rounded else float(excess * excess // 2)


@kernel
def spread_ties(x: Floats, widths: Floats) -> bool:
    """Spread each run evenly over its width, in place. Returns whether `x` needs sorting again.

    Runs that are about a width apart meet halfway, lest their overlap pass for a cluster.
    """
    first, previous, overlap = 0, -math.inf, False
    while first < x.size:
        value, width = x[first], at_most(widths[first], _LARGEST - abs(x[first]))
        count = _count_from(x, first) if width > 0 else 1
        end = first + count
        if count > 1:
            down = _side(value - previous, width)
            up = _side(x[end] - value if end < x.size else math.inf, width)
            each = 1 / (2 * count + MARGIN_OF_COPIES)
            for i in range(count):
                place = (2 * i + 1 - count) * each
                x[unsigned(first + i)] = value + place * (down if place < 0 else up)
        overlap = overlap or (first > 0 and x[first] < x[first - 1])
        first, previous = end, value
    return overlap


@inlined
def _side(gap: float, width: float) -> float:
    return gap if math.sqrt(0.5) * width < gap < math.sqrt(2) * width else width


@inlined
def _count_from(x: Floats, first: int) -> int:
    """The length of the run that starts at `first`; 0 beyond the sample."""
    end = first
    while end + _STRIDE < x.size and x[unsigned(end + _STRIDE)] == x[unsigned(first)]:
        end += _STRIDE
    while end < x.size and x[unsigned(end)] == x[unsigned(first)]:
        end += 1
    return end - first


@inlined
def _usual(below: int, above: int) -> float:
    """The count of a run's neighbours, either of which may be absent."""
    return 0.5 * (below + above) if below > 0 and above > 0 else float(below + above)


@inlined
def _reach(x: Floats, first: int, end: int, others: int) -> float:
    """The distance from a run that holds so many other values."""
    around = x[first - others if first > others else 0 : end + others]
    return kth_distance(around, x[first], end - first + others)


@inlined
def _is_crowded(x: Floats, first: int, end: int, beside: int, radius: float) -> bool:
    """Whether the values around a run are far denser than the majority, as in a rounded cluster."""
    for others in (beside, beside + (end - first if 2 * (end - first) + beside <= x.size else 0)):
        share = _reach(x, first, end, others) / radius * x.size / (2 * others)
        if share < 1 and others * (share - 1 - math.log(share)) > tuning.CROWDED:
            return True
    return False


@kernel
def _coarse_step(x: Floats) -> float:
    """The step beside a majority of equal values, if most of the others are one step away; or 0."""
    first, end = count_below(x, median(x)), count_up_to(x, median(x))
    if not is_between_steps(x, first, end):
        return 0.0
    beside = first - count_below(x, x[first - 1]) + _count_from(x, end)
    smaller, larger = gaps_beside(x, first, end)
    return 0.5 * smaller + 0.5 * larger if 2 * beside >= x.size - (end - first) else 0.0


@kernel
def _spikes(x: Floats, counts: Floats) -> tuple[float, float]:
    """The spacing of the heaps, or 0; and the one spike that towers over all others, or NaN."""
    runs = 0
    for i in range(x.size):
        runs += counts[i] == 2
    needed = _ROOT_ERROR * (math.sqrt(2 * math.log(runs if runs else 1)) + tuning.SPIKE_MARGIN)
    spacing, code, strongest, tallest, second = math.inf, math.nan, 0.0, 0, 0
    for survey in range(2):  # once for the strongest spike, and once for its peers
        first, below, end, last = 0, 0, int(counts[0]), -math.inf
        while first < x.size:
            count, above = end - first, int(counts[unsigned(end)]) if end < x.size else 0
            excess = math.sqrt(count) - math.sqrt(_usual(below, above))
            excess *= (count > below) & (count > above)
            if survey == 0 and count > tallest:
                neighbour = below if below > above else above
                towers = count > tuning.TOWER * neighbour and excess > needed
                code, tallest, second = x[first] if towers else math.nan, count, tallest
            elif survey == 0:
                second = count if count > second else second
            elif excess > at_least(needed, tuning.PEER_SHARE * strongest):
                spacing, last = at_most(spacing, x[first] - last), x[first]
            strongest = at_least(strongest, excess)
            first, below, end = end, count, end + above
        if strongest <= needed:
            break
    if spacing < math.inf:
        return spacing, math.nan
    many = tallest > tuning.FEWEST_COPIES * math.log(x.size)
    return 0.0, code if many and tallest > tuning.UNRIVALLED * second else math.nan
