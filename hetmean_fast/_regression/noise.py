"""The mixture G of a plane's residuals, and the weights and scores that it gives the rows."""

import math

import numpy as np

from hetmean_kernels.compiler.jit import Floats, entry_point
from hetmean_kernels.linear import planes
from hetmean_kernels.linear.bins import bin_sizes
from hetmean_kernels.mixture.chords import KNOTS_PER_DOUBLING, knots
from hetmean_kernels.mixture.location import Slope
from hetmean_kernels.simd.lanes import padded
from hetmean_kernels.simd.vector_math import at_least

from .._mle.driver.ascent import rough_plan
from .._mle.driver.interval import trial_floor
from .._mle.driver.mixing import Limits, Mixture, fit_mixing
from .._mle.driver.tuning import ROUGH_ITERATIONS
from .tuning import ROWS_EACH_KNOT
from .uncertainty import Scores

# These drivers are interpreted until they have taken so many seconds.
PATIENCE = 4.0
# A table of precisions reaches this many doublings beyond the largest σ.
_TABLE_MARGIN = 4
# The slope of ψ is a difference between r and this many times r.
_NUDGE = 1.1


@entry_point(PATIENCE)
def noise_step(sizes: Floats, floor: float, start: Mixture) -> tuple[Mixture, Slope]:
    """The G step of `fit`, on a summary of the residuals' sizes."""
    plan = rough_plan(sizes.size, floor, Limits(floor, math.inf, 0.0, ROUGH_ITERATIONS, True))
    largest, bits = floor, int(at_least(1.5 - math.log2(plan.width), 0.0))
    for size in sizes:
        largest = at_least(largest, size)
    bins = (int(math.log2(largest) - math.log2(floor)) + 2) << bits
    nodes = np.zeros((2, padded(2 * bins + 1)))
    count = bin_sizes(sizes, floor, bits, np.zeros((bins, 4)), nodes)
    for i in range(count, padded(count)):
        nodes[0, i], nodes[1, i] = nodes[0, count - 1], 0.0
    offsets, counts = nodes[0][: padded(count)], nodes[1][: padded(count)]
    mixture, _, slope = fit_mixing(offsets, counts, 0.0, start, plan.limits)
    return mixture, slope


@entry_point(PATIENCE)
def _trial_floor(distances: Floats) -> float:
    return trial_floor(distances, 0.0) if distances[-1] > 0 else 0.0


@entry_point(PATIENCE)
def relative_precisions(sizes: Floats, mixture: Mixture) -> Floats:
    """E[1/σ² | r] in units of the smallest σ."""
    out, (sigmas, weights), scratch = np.empty(sizes.size), mixture, np.empty((2, planes.STRETCH))
    count = KNOTS_PER_DOUBLING * (math.ceil(math.log2(sigmas[-1] / sigmas[0])) + _TABLE_MARGIN)
    if sizes.size < ROWS_EACH_KNOT * count:
        planes.relative_precisions(sizes, sigmas, weights, scratch, out)
        return out
    places, table = np.empty(count), np.empty(count)
    knots(places)
    for k in range(count):
        places[k] = (places[k] - 1) * sigmas[0]
    planes.relative_precisions(places, sigmas, weights, scratch, table)
    planes.interpolate_by_size(sizes, sigmas[0], table, out)
    return out


def scores(
    sizes: Floats, seen: Floats, d: int, floor: float, mixture: Mixture, slope: Slope, lowest: float
) -> tuple[Scores, float]:
    """The scores of rows of these `sizes`, after a fit of G to those `seen`; and their unit of σ.

    The curvature at the likelihood's peak overstates the precision, because the peak was chosen for
    being sharp. So the noise is fitted afresh, as for `fit`'s interval: above a floor that chance
    clusters do not reach, and without the residuals that the plane has used up.
    """
    n = seen.size
    # Where all rows count alike, the plane shrinks every residual a little; where a few are
    # precise, it passes through d of them.
    used = round(d * min(max(2 - 2 * slope.curvature / slope.precision, 0), 1))
    distances = np.sort(seen)[used:] * math.sqrt((n - used) / (n - d))
    floor = max(_trial_floor(distances), floor)
    mixture, slope = noise_step(distances, floor, mixture)
    weights = relative_precisions(sizes, mixture)
    slopes = (_NUDGE * relative_precisions(_NUDGE * sizes, mixture) - weights) / (_NUDGE - 1)
    # For the true G the curvature equals the score's variance, so it is held near that.
    curvature = slope.curvature
    if floor > lowest:  # but the lowest floor is no true G
        curvature = min(curvature, max(slope.variance, 0.5 * curvature))
    squares, expected = (weights * sizes / slope.unit) ** 2, slope.variance / slope.precision
    curvature /= slope.precision
    return Scores(squares, expected * weights, slopes, weights, curvature), slope.unit
