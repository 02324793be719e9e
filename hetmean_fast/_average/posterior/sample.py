"""The posterior of the mean of one sorted sample."""

import math
from typing import NamedTuple

import numpy as np

from hetmean_kernels.compiler.jit import Floats, inlined, jitable, kernel
from hetmean_kernels.posterior.cells import (
    MOST_EDGES,
    NARROW,
    TAIL_CELLS,
    Frame,
    gather_nodes,
    half_band,
    lay_cells,
    probability_below,
    quantile,
    ranks_each,
)
from hetmean_kernels.posterior.masses import cell_masses, cell_sums, new_space
from hetmean_kernels.posterior.precisions import write_precisions
from hetmean_kernels.posterior.prior import SIZES, WIDENING, ZOOM, Singles, class_of
from hetmean_kernels.samples.order import count_below, count_up_to
from hetmean_kernels.samples.standard import middle, own_scale
from hetmean_kernels.samples.windows import LEAST_RADIUS, Window, densest_window
from hetmean_kernels.simd.vector_math import at_least, clip

# If the estimate is beyond this share of the band, the cells move to it, at most so many times.
_OFF_CENTRE, _MOVES = 0.5, 3
# The values within so many spans of a tight window, and within so many radii however tight it is,
# are averaged on their own.
_ZOOM_SPANS, _LEAST_ZOOM = 4.0, 1e-5


class Cells(NamedTuple):
    edges: Floats
    space: Singles


@jitable
def new_cells() -> Cells:
    return Cells(np.empty(MOST_EDGES), new_space())


@kernel
def posterior_ends(
    x: Floats, window: Window, prior: Singles, tail: float, cells: Cells, precisions: Floats
) -> tuple[float, float]:
    """The quantiles `tail` and 1 − `tail` of the mean; the estimate twice if `tail` is a half.

    `window` is the sample's densest. If `precisions` is not empty, it receives each value's.
    """
    (edges, space), tails = cells, 0 if tail == 0.5 else TAIL_CELLS
    if tails and x.size > 2:
        tail = 0.5 * (2 * tail) ** float(prior[class_of(prior, x.size), SIZES, WIDENING])
    least, most = -math.inf, math.inf  # the range that has been zoomed into
    low = high = math.nan  # until each is found, `below` and `above` are its probabilities
    below, above, radius = tail, 1 - tail, own_scale(x, middle(x))
    while x.size > 2 and 0 < radius < math.inf:
        frame = Frame(middle(x), at_least(radius, LEAST_RADIUS))
        sheet = prior[class_of(prior, x.size)]
        count, mu = _weigh(x, frame, window, sheet, tails, cells)
        write_precisions(x, frame, mu, sheet, edges, space, precisions)
        start, stop = zoom_range(x, frame, window, sheet)
        lowest, highest = frame.median + frame.radius * start, frame.median + frame.radius * stop
        first, end = count_below(x, lowest), count_up_to(x, highest)
        before = after = 0.0
        if start < mu < stop and 1 < end - first < x.size:
            before = probability_below(edges, space, 0, count, start)
            after = probability_below(edges, space, 0, count, stop)
        # Outside a cluster the quantiles stand. Its own values share out the mass inside it.
        if math.isnan(low) and not before < below < after:
            z = quantile(edges, space, 0, count, below) if tails else mu
            low = clip(_in_units(z, mu, x, frame, sheet), least, most)
        if math.isnan(high) and not before < above < after:
            z = quantile(edges, space, 0, count, above) if tails else mu
            high = clip(_in_units(z, mu, x, frame, sheet), least, most)
        if not (before < below < after or before < above < after):
            return low, high
        below, above = (below - before) / (after - before), (above - before) / (after - before)
        least, most = clip(lowest, least, most), clip(highest, least, most)
        x, precisions = x[first:end], precisions[first:end]
        radius = own_scale(x, middle(x))
        window = densest_window(x, radius)
    reach = radius if tails and x.size == 2 else 0.0  # Student's t, with one degree of freedom
    if math.isnan(low):
        low = clip(middle(x) + reach * math.tan(math.pi * (below - 0.5)), least, most)
    if math.isnan(high):
        high = clip(middle(x) + reach * math.tan(math.pi * (above - 0.5)), least, most)
    return low, high


@inlined
def first_centre(n: int, window: Window, sheet: Singles) -> float:
    """The rank at which the cells are finest: that of a striking window, or else the median's."""
    rank = window.first + 0.5 * window.gaps if window.gaps and n > NARROW else 0.5 * (n - 1)
    rank = rank if n <= NARROW else float(int(rank))
    return float(clip(rank, half_band(sheet, n), n - 1 - half_band(sheet, n)))


@inlined
def zoom_range(x: Floats, frame: Frame, window: Window, sheet: Singles) -> tuple[float, float]:
    """In radii, the surroundings of a window that the cells cannot resolve; empty if they can."""
    span = window.span / frame.radius
    if not (window.gaps and span < sheet[SIZES, ZOOM]):
        return 0.0, 0.0
    start, reach = (
        (x[window.first] - frame.median) / frame.radius,
        at_least(_ZOOM_SPANS * span, _LEAST_ZOOM),
    )
    return start - reach, start + span + reach


@inlined
def _weigh(
    x: Floats, frame: Frame, window: Window, sheet: Singles, tails: int, cells: Cells
) -> tuple[int, float]:
    """Find the masses of the cells. Returns their number, and the estimate in radii."""
    n, (edges, space), half = x.size, cells, half_band(sheet, x.size)
    centre, count, mu = first_centre(n, window, sheet), 0, 0.0
    for _ in range(_MOVES + 1):
        count = lay_cells(x, frame, centre, sheet, tails, edges, space)
        extent = gather_nodes(x, frame, centre, sheet, count, space)
        cell_sums(space, sheet, extent)
        cell_masses(space, sheet, extent)
        mu = quantile(edges, space, tails, count - tails, 0.5)
        rank = clip(count_below(x, frame.median + frame.radius * mu), half, n - 1 - half)
        if n <= NARROW or abs(rank - centre) <= _OFF_CENTRE * half:
            break
        centre = rank
    return count, mu


@inlined
def _in_units(z: float, mu: float, x: Floats, frame: Frame, sheet: Singles) -> float:
    """A quantile as a value. A sample that was summarised as fewer values is the surer."""
    return frame.median + frame.radius * (mu + (z - mu) / math.sqrt(ranks_each(sheet, x.size)))
