"""Detecting rounding in a sorted sample, and undoing it, so that ties do not pass for precision.

Later arithmetic turns ties into near-ties: a group of values whose span is less than the gaps
beside it. Under a scale mixture the gaps grow outwards, so there is at most one such group, at the
mean. Elsewhere, k + 1 of n values lie within `span`, and `gap` from any other, with a probability
below n·(1 + gap/span)^−k. So the evidence of rounding is

    E = Σ max(k·ln(1 + gap/span) − ln n, 0),    over all the groups but that of the largest term,

plus any log likelihood ratio that the gaps between groups are whole steps, which helps small
samples. The test is our own, and rests on the distribution of spacings.

1. `merge_near_ties` replaces each group by copies of its mean, if E > ROUNDING_THRESHOLD + ln n.
2. `tie_widths` gives each run of ties the width of the interval that its true values fill. A run
   with m times the mean count of its two neighbours gets step·max(⌊m²/2⌋, 1), up to WIDEST MADs.
   Here the step is the distance that holds those neighbours, or as many values as the run has. So
   plain rounding gets its step, and heaping or a sentinel value is diluted among the other values.
   A sample's only run, with no lattice beside it, is not rounding, and gets the full WIDEST MADs.
3. `spread_ties` spreads each run evenly over its width: a deterministic jitter.

`detect_rounding` does steps 1 and 2, and `spread_rounded_values` all three. `spread_if_plain` is a
shortcut with no branch: if no run is longer than rounding to the smallest gap would make it, each
is spread over that gap. Only a sample that still has a significant cluster then needs the steps.

Throughout, x[first:end] is a run of ties or a group of near-ties, and `jitter` is a group's span.
"""

import math

from . import tuning
from .batches import MADS, MARGINS
from .clusters import may_be_rounded
from .compiler.jit import Floats, inlined, kernel, loop_kernel, unsigned
from .order import count_below, count_up_to, kth_distance, median, median_deviation, sign_evidence
from .simd.lanes import SINGLES, Lanes, load_like, load_row, store
from .simd.vector_math import at_least, at_most, if_positive, rint, sqrt, squared
from .sorting import Sorter, sort_valid

# The rounding error's sd, in steps: a little over the uniform's 1/√12, so that ties never gain.
SD_PER_STEP = 0.35


@kernel
def detect_rounding(x: Floats, widths: Floats) -> float:
    """Merge the near-ties of `x` in place, and write each value's width to `widths`.

    Returns the sentinel value, or NaN if there is none.
    """
    merge_near_ties(x)
    return tie_widths(x, widths)


@kernel
def spread_rounded_values(
    sorter: Sorter, n: int, origin: float, recorded: Floats
) -> tuple[bool, float]:
    """Spread the ties and near-ties of the sorted sorter.values[:n], less `origin`, in place.

    Returns whether a run was spread past other values, or is a sentinel value; and the evidence E
    of any near-ties that were not merged. In the first case the sign test must use `recorded`,
    which receives the values with their order kept.
    """
    x = sorter.values[:n]
    for i in range(n):
        recorded[i] = x[i] - origin
    evidence = merge_near_ties(x)
    for i in range(n):
        x[i] -= origin
    if distinct(x) == n:  # as in most precise clusters
        return False, evidence
    if spread_if_plain(x, sorter.spare):
        return False, 0.0
    spread_in_order(x, recorded)
    sentinel = tie_widths(x, sorter.spare)
    reordered = spread_ties(x, sorter.spare) or (sentinel == sentinel and median_deviation(x) > 0)
    if reordered:
        sort_valid(x, sorter)
    return reordered, evidence


@kernel
def rounding_step(x: Floats, widths: Floats) -> float:
    """The step at the median, after `detect_rounding`; 0 unless it is tied on a lattice."""
    first, end = run_start(x, x.size // 2, 0.0), run_end(x, x.size // 2, 0.0)
    tied = at_most(widths[max(first - 1, 0)], widths[min(end, x.size - 1)]) > 0
    inner = first > 0 and end < x.size
    stepped = tied or (inner and has_whole_steps(x, first, end)) or central_step(x) > 0
    return float(at_most(gaps_beside(x, first, end)[0], widths[first])) if stepped else 0.0


# ---- Step 1: near-ties


@kernel
def merge_near_ties(x: Floats) -> float:
    """Replace each group of near-ties that rounding made by copies of its mean, in place.

    Returns the largest E that stayed below the threshold. Candidate groups grow from the median and
    from the least gap.
    """
    n, mad, evidence, tried = x.size, median_deviation(x), 0.0, (0, 0)
    for rank in (n // 2, least_gap(x, 0.0)[0]):
        first, end = run_start(x, rank, 0.0), run_end(x, rank, 0.0)
        while end - first < n and (first, end) != tried:
            span, gap = x[end - 1] - x[first], gaps_beside(x, first, end)[0]
            if _are_near_ties(span, gap) and _term(end - first, span, gap, n) > 0:
                tried = first, end
                for cut in (math.sqrt(span) * math.sqrt(gap), tuning.WIDEST_CUT * gap):
                    evidence = at_least(evidence, _evidence(x, first, end, cut, at_least(mad, gap)))
                    if evidence > tuning.ROUNDING_THRESHOLD + math.log(n):
                        _tie_all(x, first, span, cut)
                        evidence, tried = 0.0, (0, 0)
            cut = at_least(span, 2 * gap)
            first, end = run_start(x, first, cut), run_end(x, end - 1, cut)
    _tie_if_saturated(x, n // (tuning.ONE_SIDED + 1), mad)
    _tie_if_saturated(x, n - 1 - n // (tuning.ONE_SIDED + 1), mad)
    return evidence


@kernel
def _tie_if_saturated(x: Floats, rank: int, mad: float) -> None:
    """Merge even a single dense group at `rank`, if nearly all other values lie on one side."""
    first, end = run_start(x, rank, 0.0), run_end(x, rank, 0.0)
    while 2 * (x[end - 1] - x[first]) < mad and end - first < x.size:
        span, gap = x[end - 1] - x[first], gaps_beside(x, first, end)[0]
        dense = span > 0 and _term(distinct(x[first:end]), span, gap, x.size) > tuning.SATURATED
        if dense and _is_one_sided(first, end, x.size):
            _tie(x[first:end])
        first, end = run_start(x, first, 2 * gap), run_end(x, end - 1, 2 * gap)


@kernel
def _evidence(x: Floats, first: int, end: int, cut: float, mad: float) -> float:
    """E for the groups that resemble x[first:end], when the sample is cut at gaps above `cut`."""
    n, jitter, distance = x.size, x[end - 1] - x[first], tuning.NEAR_TIE_RANGE * mad
    float_error, minority = jitter > 0 and _has_few_floats(x[first:end]), 2 * (end - first) <= n
    smaller, larger = gaps_beside(x, first, end)
    if cut == 0 or (float_error and jitter < tuning.LAST_DIGITS * at_most(abs(x[first]), smaller)):
        return math.inf if cut else 0.0
    # Outliers and saturation make near-ties too, but seldom one equal step to each side.
    equal_steps = larger < tuning.SAME_STEP * smaller + 2 * jitter
    equal_steps = equal_steps and end - first <= tuning.STEP_SHARE * n
    low, stop = count_below(x, x[first] - distance), count_up_to(x, x[end - 1] + distance)
    total, largest, near, jittered = 0.0, 0.0, x[low:stop], minority and jitter > 0
    while low < stop:
        if low + 1 == n or x[unsigned(low + 1)] - x[unsigned(low)] > cut:  # a value on its own
            low += 1
            continue
        high = run_end(x, low, cut)
        span, gap = x[high - 1] - x[low], gaps_beside(x, low, high)[0]
        if tuning.SPAN_RATIO * span <= jitter and not (float_error and minority):
            jittered = jittered and span > 0  # exact ties leave no room for the jitter
        elif _are_near_ties(span, gap) and not span > tuning.SPAN_RATIO * jitter > 0:
            on_lattice = equal_steps and low <= end and first <= high
            count = high - low if on_lattice or minority else min(high - low, 2)
            term = _term(count, at_least(span, jitter), gap, n)
            if term > 0 and (on_lattice or not minority or not _is_one_sided(low, high, n)):
                total, largest = total + term, at_least(largest, term)
        low = high
    return float(total - largest + (_lattice_evidence(near, cut, jitter) if jittered else 0.0))


@inlined
def _term(count: int, span: float, gap: float, n: int) -> float:
    """max((count − 1)·ln(1 + gap/span) − ln n, 0)."""
    if count == 1 or span == 0:
        return math.inf if count > 1 else 0.0
    if count == 2 and gap < (n - 1) * span:  # most groups are chance pairs: skip the logarithm
        return 0.0
    return float(at_least((count - 1) * math.log1p(gap / span) - math.log(n), 0.0))


@kernel
def _lattice_evidence(x: Floats, cut: float, jitter: float) -> float:
    """The log likelihood ratio that the gaps above `cut` are multiples of the least of them, or 0.

    On a lattice a gap misses a multiple by m with a density ∝ 1/(jitter + m), but for the share
    OFF_LATTICE of them. Otherwise m is uniform up to half a step.
    """
    (step_rank, step), ratio = least_gap(x, cut), 1.0
    scale = (1 - tuning.OFF_LATTICE) * 0.5 * step / math.log1p(0.5 * step / jitter)
    per_step = 1 / step
    for i in range(1, x.size):
        gap = x[i] - x[i - 1]
        if cut < gap < jitter * 2.0**52 and i - 1 != step_rank:  # a longer gap cannot resolve m
            ratio *= tuning.OFF_LATTICE + scale / (jitter + abs(gap - step * rint(gap * per_step)))
    return math.log(ratio) if ratio > 1 else 0.0


@inlined
def _are_near_ties(span: float, gap: float) -> bool:
    return span < tuning.ISOLATED * gap < math.inf


@inlined
def _is_one_sided(first: int, end: int, n: int) -> bool:
    few, many = min(first, n - end), max(first, n - end)
    return tuning.ONE_SIDED * few <= many and sign_evidence(few, many) > tuning.ONE_SIDED_EVIDENCE


@inlined
def _has_few_floats(group: Floats) -> bool:
    return distinct(group) <= tuning.FEW_FLOATS


@kernel
def _tie_all(x: Floats, rank: int, jitter: float, cut: float) -> None:
    """Merge the group at `rank`, and all others but a majority or a far tighter cluster."""
    first = 0
    while first < x.size:
        group = x[first : run_end(x, first, cut)]
        precise = tuning.SPAN_RATIO * (group[-1] - group[0]) < jitter and not _has_few_floats(group)
        if first <= rank < first + group.size or not (precise or 2 * group.size > x.size):
            _tie(group)
        first += group.size


@inlined
def _tie(group: Floats) -> None:
    offset = 0.0
    for i in range(group.size if group[0] < group[-1] else 0):
        offset += (group[i] - group[0]) / group.size
    mean = at_most(group[0] + offset, group[-1])
    for i in range(group.size):
        group[i] = mean


# ---- Steps 2 and 3: the widths of ties


# An irrational offset, so that spread values do not land on others of the same lattice.
MARGIN_OF_COPIES = math.sqrt(2) - 1
# No value is spread beyond the largest float.
_LARGEST = 1.79e308


@kernel
def tie_widths(x: Floats, out: Floats) -> float:
    """Write to `out` the width of each value's run, and 0 for a value that is not tied.

    Returns the sentinel value (one that repeats as if it meant "missing"), or NaN. A majority of
    equal values counts as one, and then all the widths are 0, unless it has one step on each side.
    """
    middle, mad, sentinel, top_count, second_count = median(x), median_deviation(x), math.nan, 1, 1
    widest = tuning.WIDEST * mad if mad > 0 else central_step(x)
    first, end, below, repeats = 0, run_end(x, 0, 0.0), 0, x.size - distinct(x)
    if mad > 0 and not repeats:
        for i in range(x.size):
            out[i] = 0.0
        return math.nan
    while first < x.size:
        count, above, width = end - first, _count_from(x, end), 0.0
        if count > 1 and 0 < widest < math.inf:
            beside = below + above  # of which one may lie far beyond the edge of a cluster
            others = min(count, beside - 1 if beside > 2 else beside)
            factor = 2 * squared(count) // squared(beside)
            step = kth_distance(x[max(first - others, 0) : end + others], x[first], count + others)
            rounded = count <= repeats or has_whole_steps(x, first, end)
            width = at_most(step * max(factor, 1), widest) if rounded else widest
        if count > second_count and abs(x[first] - middle) <= tuning.NEAR_TIE_RANGE * mad:
            if count > top_count:
                sentinel = x[first] if count > tuning.ATOM_RATIO * (below + above) else math.nan
            top_count, second_count = max(top_count, count), min(top_count, count)
        for i in range(first, end):
            out[unsigned(i)] = width
        first, end, below = end, end + above, count
    if mad == 0:
        return math.nan if widest else middle
    return sentinel if top_count > tuning.SENTINEL_RATIO * second_count else math.nan


@kernel
def central_step(x: Floats) -> float:
    """The gap beside the median's run, if it is the same on both sides; or 0."""
    step, other = gaps_beside(x, run_start(x, x.size // 2, 0.0), run_end(x, x.size // 2, 0.0))
    return step if other < tuning.SAME_STEP * step else 0.0


@kernel
def spread_ties(x: Floats, widths: Floats) -> bool:
    """Spread each run evenly over its width, in place. Returns whether `x` needs sorting again.

    Runs that are about a width apart meet halfway, so that no overlap passes for a cluster.
    """
    first, previous, overlap = 0, -math.inf, False
    while first < x.size:
        value, width = x[first], at_most(widths[first], _LARGEST - abs(x[first]))
        count = _count_from(x, first) if width > 0 else 1
        end = first + count
        if count > 1:
            down = _side(value - previous, width)
            up = _side(x[end] - value if end < x.size else math.inf, width)
            spacing = 1 / (2 * count + MARGIN_OF_COPIES)
            for i in range(count):
                place = (2 * i + 1 - count) * spacing
                x[unsigned(first + i)] = value + place * (down if place < 0 else up)
        overlap = overlap or (first > 0 and x[first] < x[first - 1])
        first, previous = end, value
    return overlap


@kernel
def spread_in_order(x: Floats, out: Floats) -> None:
    """Write each run to `out`, which may be `x`, spread over the smaller gap beside it.

    That keeps the order. An atom of the population (see ATOM_RATIO) is not written.
    """
    first, end, below, previous = 0, run_end(x, 0, 0.0), 0, -math.inf
    while first < x.size:
        value, count, above = x[first], end - first, _count_from(x, end)
        step = at_most(value - previous, x[end] - value if above else math.inf)
        if step < math.inf and count <= tuning.ATOM_RATIO * (below + above):
            for k in range(first, end):
                out[k] = value + step * ((k + 0.5 - 0.5 * (first + end)) / count)
        first, end, below, previous = end, end + above, count, value


@inlined
def has_whole_steps(x: Floats, first: int, end: int) -> bool:
    """Whether the gaps beside a run are multiples of one step, with up to six in the smaller."""
    smaller, larger = gaps_beside(x, first, end)
    return not abs(60 * larger / smaller - rint(60 * larger / smaller)) > 1e-3


@inlined
def _side(gap: float, width: float) -> float:
    """The width on one side of a run: the `gap` there, if that is within a factor of √2 of it."""
    return gap if math.sqrt(0.5) * width < gap < math.sqrt(2) * width else width


@inlined
def _count_from(x: Floats, first: int) -> int:
    """The length of the run that starts at `first`; 0 beyond the sample."""
    return run_end(x, first, 0.0) - first if first < x.size else 0


# ---- The shortcut for plain rounding


# The density of ordinary noise at its centre is up to this many times the mean within one MAD.
_PEAK = 1.2


@kernel
def spread_if_plain(x: Floats, work: Floats) -> bool:
    """Spread ties over the smallest gap, in place, unless `may_be_rounded` would still hold.

    Returns whether it did.
    """
    spread = work[: x.size]
    _spread(x, x.size, 1, median_deviation(x), spread)
    if may_be_rounded(spread, median_deviation(spread)):
        return False
    for i in range(x.size):
        x[i] = spread[i]
    return True


@kernel
def spread_across(table: Floats, n: int, out: Floats) -> None:
    """The shortcut for a batch, after `describe_across`. Writes every sample to `out`.

    Only those whose margin is not positive are spread.
    """
    mads = if_positive(load_row(table, MARGINS), 0.0, load_row(table, MADS))
    _spread(table, n, SINGLES, mads, out)


@inlined
def _spread(x: Floats, n: int, stride: int, mad: Lanes, out: Floats) -> None:
    before = after = longest = store(out, 0, if_positive(mad, 0.0, 0.0))
    step = before + math.inf
    for at in range(stride, n * stride, stride):
        gap = load_like(x, at, mad) - load_like(x, at - stride, mad)
        before = store(out, at, if_positive(gap, 0.0, before + 1.0))  # copies before this value
        step, longest = at_most(step, if_positive(gap, gap, step)), at_least(longest, before)
    # The copies of a value are a Poisson count; `most` is about the largest of n such counts.
    expected, log_n = 0.25 * n * (step / mad), math.log(n)
    most = _PEAK * expected + sqrt(log_n * expected) + log_n / 3
    step = if_positive(most - longest, if_positive(tuning.WIDEST * mad - step, step, 0.0), 0.0)
    for at in range((n - 1) * stride, -1, -stride):
        before = load_like(out, at, mad)
        place = (before - after) / (2.0 * (before + after) + (2 + MARGIN_OF_COPIES))
        store(out, at, load_like(x, at, mad) + step * place)
        after = if_positive(before, after + 1.0, 0.0)


# ---- Runs and gaps


# A long run is scanned in strides of this many values.
_STRIDE = 16


@inlined
def run_end(x: Floats, first: int, cut: float) -> int:
    """The end of the group that starts at `first`: at the first gap above `cut`."""
    while first + _STRIDE < x.size and x[unsigned(first + _STRIDE)] - x[unsigned(first)] <= cut:
        first += _STRIDE
    while first + 1 < x.size and not x[unsigned(first + 1)] - x[unsigned(first)] > cut:
        first += 1
    return first + 1


@inlined
def run_start(x: Floats, last: int, cut: float) -> int:
    """As `run_end`, downwards from x[last]."""
    while last >= _STRIDE and x[unsigned(last)] - x[unsigned(last - _STRIDE)] <= cut:
        last -= _STRIDE
    while last > 0 and not x[unsigned(last)] - x[unsigned(last - 1)] > cut:
        last -= 1
    return last


@inlined
def gaps_beside(x: Floats, first: int, end: int) -> tuple[float, float]:
    """The smaller and the larger of the gaps below and above. Beyond the sample one is infinite."""
    below = x[first] - x[first - 1] if first > 0 else math.inf
    above = x[end] - x[end - 1] if end < x.size else math.inf
    return at_most(below, above), at_least(below, above)


@loop_kernel
def distinct(x: Floats) -> int:
    count = 1
    for i in range(x.size - 1):
        count += x[i + 1] != x[i]
    return count


@kernel
def least_gap(x: Floats, cut: float) -> tuple[int, float]:
    """The rank below the least gap above `cut`, and that gap."""
    rank, least = 0, math.inf
    for i in range(x.size - 1):
        gap = x[unsigned(i + 1)] - x[unsigned(i)]
        if (cut < gap) & (gap < least):
            rank, least = i, gap
    return rank, least
