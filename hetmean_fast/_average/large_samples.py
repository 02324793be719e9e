"""The result of `average` and `combine` for a peaked sample of over 1,000 values.

The prior of `posterior` sees a large sample as 1,000 values, among which a small precise cluster is
lost. So here the model's CDF P is a normal around the maximum-likelihood estimate.

1. `fit_large` runs the search and the final ascent of `fit`.
2. `standard_errors` matches the normal, on each side, to the interval of `fit`.
3. `mix` mixes P with the sign test's confidence distribution, as `posterior` does.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from hetmean_kernels.clusters import SMALLEST_MAD
from hetmean_kernels.compiler.jit import Floats, entry_point, jitable
from hetmean_kernels.order import (
    median,
    median_deviation,
    mirror,
    nearest_other,
    skew_sign,
    standardise,
)
from hetmean_kernels.posterior.histogram import NARROWEST, LocationScale, Moments, new_workspace
from hetmean_kernels.posterior.mixture import (
    ENDS,
    ESTIMATE,
    Distribution,
    model_odds,
    quantile,
    restore_orientation,
    write_results,
)
from hetmean_kernels.posterior.prior import Singles
from hetmean_kernels.posterior.sign_test import SMALLEST_PROBABILITY, binomial_tails, most_terms
from hetmean_kernels.rounding import spread_in_order
from hetmean_kernels.simd.lanes import splat
from hetmean_kernels.simd.vector_math import at_least
from hetmean_kernels.sorting import sort_valid, sorter_in, sorter_memory

from .._inputs import checks
from .._inputs.limits import LARGEST_VALUE
from .._mle.intervals import interval_ends
from .._mle.mixtures import expected_precisions
from .._mle.search import preprocess, search, standard_error, step_near
from .._mle.solver import (
    Limits,
    Plan,
    ascend,
    frank_wolfe,
    no_atoms,
    polish_plan,
    prepare,
    rough_plan,
    summarise,
)
from .._mle.tuning import COMPILE_SECONDS, ROUGH_ITERATIONS

# μ has converged once a step would gain less log likelihood than this: 5% of a standard error.
_MU_TOL = 1e-3
# Residuals are clipped to this many σ_min, so that an infinite one is just a gross outlier.
_FARTHEST = 1e100
# The normal has knots at these deviates, and is fitted on each side to the interval of this level.
_DEVIATES, _LEVEL = np.linspace(-6, 6, 121), 0.95
_BELOW = np.array([0, *map(NormalDist().cdf, _DEVIATES[1:-1]), 1])


class LargeFit(NamedTuple):
    x: Floats  # sorted
    mu: float
    error: float  # the standard error from the likelihood's curvature, too small for an interval
    floor: float  # σ_min, the lower bound on σ; 0 if nothing could be fitted
    step: float  # of the rounding


@jitable
def estimate(values: Floats, prior: Singles) -> float:
    fitted, out = fit_large(values), np.empty(1)
    mix(fitted, fitted.error, fitted.error, prior, new_workspace(), out[:0], out)
    return float(out[ESTIMATE])


def results(values: Floats, prior: Singles, query: Floats) -> Floats:
    """A row of `posterior.solve`."""
    fitted, out = fit_large(values), np.empty(ENDS + 2 * (query.size - 1))
    wanted = query.size > 1 or not math.isnan(query[0])
    below, above = standard_errors(fitted) if wanted else (fitted.error, fitted.error)
    mix(fitted, below, above, prior, new_workspace(), query, out)
    return out


def standard_errors(fitted: LargeFit) -> tuple[float, float]:
    """The standard errors below and above that the interval of `fit` implies."""
    if not 0 < fitted.floor < LARGEST_VALUE:
        return 0.0, 0.0
    sample = checks.wrap(fitted.x.clip(-LARGEST_VALUE, LARGEST_VALUE), fitted.x.size)
    around = np.array([fitted.mu]), np.array([fitted.step])
    low, high = interval_ends(sample, *around, math.inf, _LEVEL, 1)[0].tolist()
    deviate = NormalDist().inv_cdf(0.5 + 0.5 * _LEVEL)
    return (fitted.mu - low) / deviate, (high - fitted.mu) / deviate


@entry_point(1.0, lambda fitted, *_: 1e-5 * fitted.x.size)
def mix(
    fitted: LargeFit,
    below: float,
    above: float,
    prior: Singles,
    workspace: Singles,
    query: Floats,
    out: Floats,
) -> None:
    """Write results to `out`, given the standard errors `below` and `above`. Changes fitted.x."""
    x, sign = fitted.x, -1.0 if skew_sign(fitted.x) < 0 else 1.0
    if sign < 0:
        mirror(x)
    spread_in_order(x, x)
    mu = sign * fitted.mu
    frame = LocationScale(median(x), at_least(median_deviation(x), SMALLEST_MAD))
    one = splat(workspace, 1.0)
    error = one * at_least(fitted.error / frame.mad, NARROWEST)
    distance = one * ((mu - frame.median) / frame.mad)
    normal = Moments(one, distance, error * error, 0.5 / math.sqrt(math.pi) / error)
    odds = model_odds(x, frame, normal, (0.0, 0.0), prior[-1], workspace)
    knots, room = np.empty(_DEVIATES.size), np.empty(most_terms(x.size))
    binomial = room[: binomial_tails(x.size, SMALLEST_PROBABILITY, room)]
    mixture = Distribution(knots, _BELOW.copy(), x, binomial, odds)
    for k in range(knots.size):
        knots[k] = mu + fitted.error * _DEVIATES[k]
    out[ESTIMATE] = quantile(mixture, 0.5, -1) if fitted.floor > 0 else mu
    if query.size:
        for k in range(knots.size):
            knots[k] = mu + (below if sign * _DEVIATES[k] < 0 else above) * _DEVIATES[k]
        write_results(mixture, sign * query[0], query[1:], out)
    restore_orientation(sign, 0.0, out)


def precisions(values: Floats) -> Floats:
    """E[1/σ² | r] under the noise distribution that `fit` would find around this estimate."""
    fitted = fit_large(np.array(values))
    mu, floor = fitted.mu, fitted.floor
    if floor == 0:
        return np.full(values.size, np.nan)
    with np.errstate(over="ignore"):
        residuals = ((values - mu) / floor).clip(-_FARTHEST, _FARTHEST)
        z = np.sort(residuals[~np.isnan(residuals)])
        plan = rough_plan(z.size, 1.0, Limits(1.0, math.inf, 0.0, ROUGH_ITERATIONS, True))
        offsets, counts = summarise(prepare(z), 0.0, 1.0, plan.width)
        mixture = frank_wolfe(offsets, counts, 0.0, no_atoms(z), plan, 0.0)[0]
        return expected_precisions(residuals, mixture) / floor / floor


@entry_point(COMPILE_SECONDS)
def fit_large(sample: Floats) -> LargeFit:
    """The search and the final ascent of `fit`. Requires that the values are not all equal."""
    sorter = sorter_in(sorter_memory(sample.size))
    n = sort_valid(sample, sorter)
    x, z = sorter.values[:n], sorter.spare[:n]
    centre, scale = median(x), median_deviation(x)
    scale = scale if scale > 0 else nearest_other(x, centre)
    if not (abs(centre) < LARGEST_VALUE and scale < math.inf):
        return LargeFit(x, centre, 0.0, 0.0, 0.0)
    sign = standardise(x, centre, scale, 0.0, z)
    preprocessed, limits = (
        preprocess(z, False),
        Limits(math.nan, math.inf, 0.0, ROUGH_ITERATIONS, True),
    )
    if preprocessed.mostly_equal:
        return LargeFit(x, centre, 0.0, 0.0, 0.0)
    fit, floor = search(prepare(preprocessed.x), preprocessed, limits)
    step = step_near(preprocessed, fit.mu, standard_error(fit))
    floor = at_least(floor, step)
    plan = Plan(rough_plan(n, floor, limits).limits, polish_plan(n, limits).width, _MU_TOL, 0.0)
    fit = ascend(prepare(z), fit.mu, fit.mixture, plan, np.empty((ROUGH_ITERATIONS, 2)))
    mu = sign * scale * fit.mu if sign else centre
    return LargeFit(x, mu, scale * standard_error(fit), scale * floor, scale * step)
