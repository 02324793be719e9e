"""Larger samples, for which the average hands over to the maximum-likelihood fit.

A finite prior fails on a shape that it lacks once there are data enough to see the difference.
"""

import math

import numpy as np

from hetmean_kernels.compiler.jit import Floats, Integers, entry_point, inlined
from hetmean_kernels.samples.order import nearest_other
from hetmean_kernels.samples.standard import middle, own_scale, standardise, valid_size
from hetmean_kernels.simd.vector_math import at_least, clip

from ..._inputs.limits import LARGEST_VALUE
from ..._mle.driver.ascent import Plan, ascend, close_plan, rough_plan
from ..._mle.driver.clusters import standard_error
from ..._mle.driver.mixing import Limits
from ..._mle.driver.reading import read, step_near
from ..._mle.driver.sample import prepare
from ..._mle.driver.search import search
from ..._mle.driver.tuning import ROUGH_ITERATIONS

# Up to this size the prior alone is used, and the fit is not even compiled.
HANDOVER = 256
# From this size the fit's share of the estimate grows from 0, to 1 where the prior ends.
_FIRST_SHARED = 1500
# It also grows by 1 as the fit resolves a cluster this many times tighter than the sample's spread.
_SHALLOW, _DEEP = 40.0, 300.0
# And as the values are rounded to steps of this many scales, which the fit takes in its stride.
_FINE_STEP, _COARSE_STEP = 0.05, 0.3
# μ is settled until a move would gain less than this: about 5% of its standard error.
_MU_TOL = 1e-3


@entry_point
def large_batch(values: Floats, edges: Integers, prior_size: int, out: Floats) -> None:
    """Move the estimate out[i, 0] of each large sorted sample towards the fit's.

    The fit's floor goes to out[i, 1], and its rounding step to out[i, 2].
    """
    history = np.empty((ROUGH_ITERATIONS, 2))
    for i in range(edges.size - 1):
        x = values[edges[i] : edges[i + 1]]
        x = x[: valid_size(x)]
        if x.size <= HANDOVER:
            continue
        centre, out[i, 1] = middle(x), 0.0
        scale = own_scale(x, centre)
        scale = scale if scale > 0 else nearest_other(x, centre)
        out[i, 0] = out[i, 0] if x.size <= prior_size else centre
        if not (abs(centre) < LARGEST_VALUE and scale < math.inf):
            continue
        z = np.empty(x.size)
        sign = standardise(x, centre, scale, 0.0, z)
        sample, reading = prepare(z), read(z, False)
        if reading.mostly_equal:
            continue
        limits = Limits(math.nan, math.inf, 0.0, ROUGH_ITERATIONS, True)
        fit, floor = search(prepare(reading.x), reading, limits)
        step = step_near(reading, fit.mu, standard_error(fit))
        floor = at_least(floor, step)
        rough = rough_plan(x.size, floor, limits)
        plan = Plan(rough.limits, close_plan(x.size, limits).width, _MU_TOL, 0.0)
        mu = (
            sign * scale * ascend(sample, fit.mu, fit.mixture, plan, history).mu if sign else centre
        )
        share = _ramp(x.size, _FIRST_SHARED, prior_size) + _ramp(
            reading.spread / floor, _SHALLOW, _DEEP
        )
        share += _ramp(step, _FINE_STEP, _COARSE_STEP)
        out[i, 0] = mu if share >= 1 else out[i, 0] + share * (mu - out[i, 0])
        out[i, 1], out[i, 2] = scale * floor, scale * step


@inlined
def _ramp(value: float, low: float, high: float) -> float:
    """From 0 at `low` to 1 at `high`, evenly in the logarithm."""
    return math.log(clip(value, low, high) / low) / math.log(high / low)
