"""The distribution of the mean of one sorted sample: the model's posterior, and the sign test's."""

import math
from typing import NamedTuple

import numpy as np

from hetmean_kernels.compiler.jit import Floats, inlined, jitable, kernel
from hetmean_kernels.posterior.cells import (
    NARROW,
    TAIL_CELLS,
    Frame,
    half_band,
    lay_one,
    middle_rank,
    ranks_each,
)
from hetmean_kernels.posterior.gate import odds_of_one
from hetmean_kernels.posterior.masses import Extent, cell_masses, cell_sums, new_space
from hetmean_kernels.posterior.mixture import (
    ESTIMATE,
    WEIGHT,
    Mixture,
    model_below,
    quantile,
    write_answers,
)
from hetmean_kernels.posterior.precisions import write_precisions
from hetmean_kernels.posterior.prior import SIZES, ZOOM, Singles, class_of
from hetmean_kernels.posterior.quantiles import (
    Moments,
    lay_signs,
    medians,
    mixed_medians,
    moments,
    write_cdf,
)
from hetmean_kernels.posterior.signs import (
    LEAST_FELT,
    LEAST_HELD,
    binomial_tails,
    most_terms,
    spread_majority,
)
from hetmean_kernels.samples.order import count_below, count_up_to, majority_radius, median
from hetmean_kernels.samples.symmetry import is_skewed
from hetmean_kernels.samples.windows import LEAST_RADIUS, Window, densest_window, small_gaps
from hetmean_kernels.simd.lanes import highest, splat
from hetmean_kernels.simd.vector_math import at_least, clip

from .. import tuning

# One histogram has at most so many knots, and there is room for so many with all its zooms.
_KNOTS_EACH, _MOST_KNOTS = 51, 2048
_CAUCHY_KNOTS = np.sinh((np.arange(_KNOTS_EACH) - _KNOTS_EACH // 2) / 3)
_CAUCHY_BELOW = np.r_[0, 0.5 + np.arctan(_CAUCHY_KNOTS[1:-1]) / np.pi, 1]


class Work(NamedTuple):
    space: Singles
    knots: Floats
    below: Floats
    binomial: Floats


class Histogram(NamedTuple):
    """Says how to read the cells that are in the `space`."""

    frame: Frame
    window: Window
    extent: Extent
    mu: float  # its median, in radii


@jitable
def new_work(longest: int) -> Work:
    room = np.empty(2 * _MOST_KNOTS + most_terms(longest))
    end = 2 * _MOST_KNOTS
    return Work(new_space(), room[:_MOST_KNOTS], room[_MOST_KNOTS:end], room[end:])


@kernel
def answer(
    x: Floats,
    recorded: Floats,
    evidence: float,
    prior: Singles,
    work: Work,
    null: float,
    tails: Floats,
    precisions: Floats,
    out: Floats,
) -> None:
    """Write to `out` a row of `write_answers`; if it has one column, just the estimate.

    The model sees `x`, and the sign test what was `recorded`, which is empty if that is the same.
    Any `evidence` that its clumps are false is a log likelihood ratio against the model.
    With a whole row, `precisions` receives each value's, unless it is empty.
    """
    radius, space, asked = majority_radius(x), work.space, out.size > 1
    if x.size <= 2 or not 0 < radius < math.inf:
        out[ESTIMATE] = median(x)
        if asked:
            _by_signs_alone(x, work, null, tails, out)
        return
    sheet, signed = prior[class_of(prior, x.size)], recorded if recorded.size else x
    found = _histogram(x, radius, sheet, False, space)
    frame, each = found.frame, ranks_each(sheet, x.size)
    whole, mean, variance, density = moments(space, found.extent)
    mean = mean - (median(signed) - frame.median) / frame.radius
    posterior = Moments(whole, mean, variance * (1 / each), density * math.sqrt(each))
    window = found.window  # copies that floats cannot spread, as of a huge code, are no cluster
    cluster = (window.evidence, small_gaps(x, window)) if window.span > 0 else (0.0, 0.0)
    odds = odds_of_one(x, frame, posterior, cluster, sheet, space)
    # Doubt widens a very striking cluster's interval, but does not take the estimate from it.
    odds = clip(cluster[0] / tuning.SURE_CLUSTER, odds * math.exp(-evidence), odds)
    start, stop = zoom_range(x, frame, window, sheet)
    moved = centre_rank(x.size, window, sheet) != middle_rank(x.size)
    if recorded.size or each > 1 or moved or start < found.mu < stop:
        count = _write_knots(x, found, prior, False, work, precisions[:0])
        binomial = work.binomial[: binomial_tails(x.size, LEAST_FELT, work.binomial)]
        mixture = Mixture(work.knots[:count], work.below[:count], signed, binomial, odds)
        out[ESTIMATE] = quantile(mixture, 0.5, -1)
    else:  # the two share their cells, as they do abreast
        lay_signs(x.size, sheet, work.binomial, space)
        z = highest(mixed_medians(space, found.extent, whole, splat(space, odds)))
        out[ESTIMATE] = frame.median + frame.radius * z
    if asked:
        if x.size <= NARROW or window.gaps:
            found = _histogram(x, radius, sheet, True, space)
        count = _write_knots(x, found, prior, True, work, precisions)
        binomial = work.binomial[: binomial_tails(x.size, LEAST_HELD, work.binomial)]
        mixture = Mixture(work.knots[:count], work.below[:count], signed, binomial, odds)
        write_answers(mixture, null, tails, out)


@inlined
def _by_signs_alone(x: Floats, work: Work, null: float, tails: Floats, out: Floats) -> None:
    """A pair, or a majority of equal values, shows nothing of its noise but any skew."""
    skewed = is_skewed(x, out[ESTIMATE], 0.0)
    binomial = work.binomial[: binomial_tails(x.size, LEAST_HELD, work.binomial)]
    if x.size > 2:
        spread_majority(x, binomial)
    write_answers(Mixture(x[:0], x[:0], x, binomial, 0.0), null, tails, out)
    out[WEIGHT] = 0.0 if skewed else 1.0


@kernel
def _histogram(x: Floats, radius: float, sheet: Singles, tails: bool, space: Singles) -> Histogram:
    """Beyond a narrow sample's range the model needs cells. Beyond a band the sign test will do."""
    frame = Frame(median(x), at_least(radius, LEAST_RADIUS))
    window = densest_window(x, radius, 1.0 * sheet[SIZES, ZOOM])
    more = TAIL_CELLS if tails and x.size <= NARROW else 0
    extent = lay_one(x, frame, centre_rank(x.size, window, sheet), sheet, more, space)
    cell_sums(space, sheet, extent)
    cell_masses(space, sheet, extent)
    return Histogram(frame, window, extent, highest(medians(space, extent)) + 0.0)


@kernel
def _write_knots(
    x: Floats, found: Histogram, prior: Singles, tails: bool, work: Work, precisions: Floats
) -> int:
    """Write the model's distribution function, and return the number of its knots.

    A cluster that the cells cannot resolve shares out its mass by its own values' posterior, and
    so on inwards. Meanwhile the knots below it wait at the front, and those above at the back.
    """
    space, knots, below, _ = work
    front, back, radius = 0, knots.size, found.frame.radius
    least, most, low, high = -math.inf, math.inf, 0.0, 1.0  # the range, and the mass below its ends
    while True:
        modelled, start, stop = x.size > 2 and 0 < radius < math.inf, 0.0, 0.0
        end = front + (found.extent.cells + 1 if modelled else _KNOTS_EACH)
        own, cdf = knots[front:end], below[front:end]
        if modelled:
            frame, sheet = found.frame, prior[class_of(prior, x.size)]
            write_cdf(space, own, cdf)
            write_precisions(x, frame, found.mu, own, cdf, sheet, space, precisions)
            shrink = 1 / math.sqrt(ranks_each(sheet, x.size))  # from a summary to the whole
            for k in range(own.size):
                own[k] = frame.median + frame.radius * (found.mu + (own[k] - found.mu) * shrink)
            start, stop = zoom_range(x, frame, found.window, sheet)
        else:
            _write_cauchy(median(x), radius if x.size == 2 else 0.0, own, cdf)
        for k in range(own.size):
            own[k], cdf[k] = clip(own[k], least, most), low + (high - low) * cdf[k]
        if not (start < found.mu < stop and back - end > 2 * _KNOTS_EACH):
            break
        centre, radius = found.frame
        start, stop = centre + radius * start, centre + radius * stop
        first, last = count_below(x, start), count_up_to(x, stop)
        if not 1 < last - first < x.size:
            break
        least, most = clip(start, least, most), clip(stop, least, most)
        low, high = model_below(own, cdf, least, 1), model_below(own, cdf, most, -1)
        for k in range(own.size - 1, count_up_to(own, most) - 1, -1):
            back -= 1
            knots[back], below[back] = own[k], cdf[k]
        front, back = front + count_below(own, least) + 1, back - 1
        knots[front - 1], below[front - 1], knots[back], below[back] = least, low, most, high
        x, precisions = x[first:last], precisions[first:last]
        radius = majority_radius(x)
        if x.size > 2 and 0 < radius < math.inf:
            found = _histogram(x, radius, prior[class_of(prior, x.size)], tails, space)
    for k in range(knots.size - back):
        knots[end + k], below[end + k] = knots[back + k], below[back + k]
    return end + knots.size - back


@inlined
def _write_cauchy(centre: float, scale: float, knots: Floats, below: Floats) -> None:
    """Student's t with one degree of freedom, as for the mean of two values."""
    for k in range(knots.size):
        knots[k], below[k] = centre + scale * _CAUCHY_KNOTS[k], _CAUCHY_BELOW[k]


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
