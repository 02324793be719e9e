"""The posterior of the mean of one sorted sample."""

import math

from hetmean_kernels.compiler.jit import Floats, inlined, kernel
from hetmean_kernels.posterior.cells import (
    NARROW,
    TAIL_CELLS,
    Frame,
    half_band,
    lay_one,
    middle_rank,
    ranks_each,
)
from hetmean_kernels.posterior.masses import cell_masses, cell_sums
from hetmean_kernels.posterior.precisions import write_precisions
from hetmean_kernels.posterior.prior import SIZES, WIDENING, ZOOM, Singles, class_of
from hetmean_kernels.posterior.quantiles import medians, probability_below, quantile
from hetmean_kernels.samples.order import count_below, count_up_to, majority_radius, median
from hetmean_kernels.samples.windows import LEAST_RADIUS, Window, densest_window
from hetmean_kernels.simd.lanes import highest
from hetmean_kernels.simd.vector_math import at_least, clip

from .. import tuning


@kernel
def posterior_ends(
    x: Floats, prior: Singles, tail: float, space: Singles, precisions: Floats
) -> tuple[float, float]:
    """The quantiles `tail` and 1 − `tail` of the mean; the estimate twice if `tail` is a half.

    If `precisions` is not empty, it receives each value's.
    """
    tails = 0 if tail == 0.5 else TAIL_CELLS
    if tails and x.size > 2:
        tail = 0.5 * math.pow(2 * tail, 1.0 * prior[class_of(prior, x.size), SIZES, WIDENING])
    least, most = -math.inf, math.inf  # the range that has been zoomed into
    low = high = math.nan  # until each is found, `below` and `above` are its probabilities
    below, above, radius = tail, 1 - tail, majority_radius(x)
    while x.size > 2 and 0 < radius < math.inf:
        frame, window = Frame(median(x), at_least(radius, LEAST_RADIUS)), densest_window(x, radius)
        sheet = prior[class_of(prior, x.size)]
        extent = lay_one(x, frame, centre_rank(x.size, window, sheet), sheet, tails, space)
        cell_sums(space, sheet, extent)
        cell_masses(space, sheet, extent)
        count, mu = extent.cells, highest(medians(space, extent)) + 0.0
        write_precisions(x, frame, mu, sheet, space, precisions)
        start, stop = zoom_range(x, frame, window, sheet)
        first, end = _ranks(x, frame, start, stop)
        before = after = 0.0
        if start < mu < stop and 1 < end - first < x.size:
            before = probability_below(space, count, start)
            after = probability_below(space, count, stop)
        # Outside a cluster the quantiles stand. Its own values share out the mass inside it.
        if math.isnan(low) and not before < below < after:
            z = quantile(space, count, below, 1) if tails else mu
            low = clip(_in_units(z, mu, x, frame, sheet), least, most)
        if math.isnan(high) and not before < above < after:
            z = quantile(space, count, above, 1) if tails else mu
            high = clip(_in_units(z, mu, x, frame, sheet), least, most)
        if not (before < below < after or before < above < after):
            return low, high
        below, above = (below - before) / (after - before), (above - before) / (after - before)
        start, stop = frame.median + frame.radius * start, frame.median + frame.radius * stop
        least, most = clip(start, least, most), clip(stop, least, most)
        x, precisions = x[first:end], precisions[first:end]
        radius = majority_radius(x)
    reach = radius if tails and x.size == 2 else 0.0  # Student's t, with one degree of freedom
    if math.isnan(low):
        low = clip(median(x) + reach * math.tan(math.pi * (below - 0.5)), least, most)
    if math.isnan(high):
        high = clip(median(x) + reach * math.tan(math.pi * (above - 0.5)), least, most)
    return low, high


@inlined
def centre_rank(n: int, window: Window, sheet: Singles) -> float:
    """The rank at which the cells are finest: that of a striking window, or else the median's."""
    if n <= NARROW or not window.gaps:
        return middle_rank(n)
    half = half_band(sheet, n)
    return float(clip(float(window.first + window.gaps // 2), half, n - 1 - half))


@inlined
def zoom_range(x: Floats, frame: Frame, window: Window, sheet: Singles) -> tuple[float, float]:
    """In radii, the whole of a cluster that the cells cannot resolve; empty if they can.

    The densest window may be only a chance part of it.
    """
    start, span = (x[window.first] - frame.median) / frame.radius, window.span / frame.radius
    reach = at_least(tuning.ZOOM_SPANS * span, tuning.LEAST_ZOOM)
    if window.gaps and reach < tuning.ZOOM_SPANS * sheet[SIZES, ZOOM]:
        reach *= 1 + tuning.ZOOM_MARGIN * window.gaps
        return start - reach, start + span + reach
    return 0.0, 0.0


@kernel
def _ranks(x: Floats, frame: Frame, start: float, stop: float) -> tuple[int, int]:
    """The first and end of the values from `start` to `stop` radii."""
    low, high = frame.median + frame.radius * start, frame.median + frame.radius * stop
    return count_below(x, low), count_up_to(x, high)


@inlined
def _in_units(z: float, mu: float, x: Floats, frame: Frame, sheet: Singles) -> float:
    """A quantile as a value. A sample that was summarised as fewer values is the surer."""
    return frame.median + frame.radius * (mu + (z - mu) / math.sqrt(ranks_each(sheet, x.size)))
