"""Large samples with a peak in the middle, which the average hands over to the search of `fit`.

The prior sees a large sample as a thousand values, among which a small precise cluster is lost.
"""

import math

import numpy as np

from hetmean_kernels.compiler.jit import Floats, entry_point
from hetmean_kernels.samples.order import majority_radius, median, nearest_other
from hetmean_kernels.samples.sorting import room_for, sort_valid, sorter_in
from hetmean_kernels.samples.standard import standardise
from hetmean_kernels.simd.vector_math import at_least

from ..._inputs import samples
from ..._inputs.limits import LARGEST_VALUE
from ..._mle.driver.ascent import Plan, ascend, close_plan, rough_plan
from ..._mle.driver.clusters import standard_error
from ..._mle.driver.mixing import Limits, fit_mixing, no_atoms
from ..._mle.driver.reading import read, step_near
from ..._mle.driver.sample import nodes, prepare
from ..._mle.driver.search import search
from ..._mle.driver.tuning import PATIENCE, ROUGH_ITERATIONS
from ..._mle.intervals import interval_ends
from ..._mle.mixtures import expected_precisions

# μ is settled until a move would gain less than this: about 5% of its standard error.
_MU_TOL = 1e-3
# Residuals are held within this many floors, so that an infinite one is only wild.
_FARTHEST = 1e100


def ends(values: Floats, tail: float) -> Floats:
    """The interval of `fit`, around this estimate."""
    mu, floor, step = fitted(x := np.array(values))
    if not 0 < floor < LARGEST_VALUE:
        return np.array([mu, mu])
    sample = samples.wrap(x.clip(-LARGEST_VALUE, LARGEST_VALUE), int(np.sum(~np.isnan(x))))
    found: Floats = interval_ends(
        sample, np.array([mu]), np.array([step]), math.inf, 1 - 2 * tail, 1
    )[0]
    return found


def precisions(values: Floats) -> Floats:
    """E[1/σ² | r] under the noise distribution that `fit` would find around this estimate."""
    mu, floor, _ = fitted(np.array(values))
    if floor == 0:
        return np.full(values.size, np.nan)
    with np.errstate(over="ignore"):
        residuals = ((values - mu) / floor).clip(-_FARTHEST, _FARTHEST)
        z = np.sort(residuals[~np.isnan(residuals)])
        plan = rough_plan(z.size, 1.0, Limits(1.0, math.inf, 0.0, ROUGH_ITERATIONS, True))
        offsets, counts = nodes(prepare(z), 0.0, 1.0, plan.width)
        mixture = fit_mixing(offsets, counts, 0.0, no_atoms(z), plan.limits)[0]
        return expected_precisions(residuals, mixture) / floor / floor


@entry_point(PATIENCE)
def fitted(sample: Floats) -> tuple[float, float, float]:
    """The estimate, the floor on σ and the rounding step. The values are not all equal."""
    sorter = sorter_in(room_for(sample.size))
    n = sort_valid(sample, sorter)
    x, z = sorter.values[:n], sorter.spare[:n]
    centre, scale = median(x), majority_radius(x)
    scale = scale if scale > 0 else nearest_other(x, centre)
    if not (abs(centre) < LARGEST_VALUE and scale < math.inf):
        return centre, 0.0, 0.0
    sign = standardise(x, centre, scale, 0.0, z)
    reading, limits = read(z, False), Limits(math.nan, math.inf, 0.0, ROUGH_ITERATIONS, True)
    if reading.mostly_equal:
        return centre, 0.0, 0.0
    fit, floor = search(prepare(reading.x), reading, limits)
    step = step_near(reading, fit.mu, standard_error(fit))
    floor = at_least(floor, step)
    plan = Plan(rough_plan(n, floor, limits).limits, close_plan(n, limits).width, _MU_TOL, 0.0)
    mu = ascend(prepare(z), fit.mu, fit.mixture, plan, np.empty((ROUGH_ITERATIONS, 2))).mu
    return sign * scale * mu if sign else centre, scale * floor, scale * step
