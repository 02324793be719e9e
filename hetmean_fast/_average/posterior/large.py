"""Large samples with a peak in the middle, which the average hands over to the search of `fit`.

The prior sees a large sample as a thousand values, among which a small precise cluster is lost.
The model's posterior is then a normal around the fit, and is mixed with the sign test as usual.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from hetmean_kernels.compiler.jit import Floats, entry_point, jitable
from hetmean_kernels.posterior.cells import Frame
from hetmean_kernels.posterior.gate import odds_of_one
from hetmean_kernels.posterior.masses import NARROWEST
from hetmean_kernels.posterior.mixture import (
    ENDS,
    ESTIMATE,
    Mixture,
    quantile,
    turn_back,
    write_answers,
)
from hetmean_kernels.posterior.prior import Singles
from hetmean_kernels.posterior.quantiles import Moments
from hetmean_kernels.posterior.signs import LEAST_HELD, binomial_tails
from hetmean_kernels.samples.order import majority_radius, median, nearest_other
from hetmean_kernels.samples.recording.ties import spread_in_order
from hetmean_kernels.samples.sorting import room_for, sort_valid, sorter_in
from hetmean_kernels.samples.standard import facing, mirror, standardise
from hetmean_kernels.samples.windows import LEAST_RADIUS
from hetmean_kernels.simd.lanes import splat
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
from .sample import Work, new_work

# μ is settled until a move would gain less than this: about 5% of its standard error.
_MU_TOL = 1e-3
# Residuals are held within this many floors, so that an infinite one is only wild.
_FARTHEST = 1e100
# The normal has knots at these deviates, and is fitted on each side to the interval of this level.
_DEVIATES, _LEVEL = np.linspace(-6, 6, 121), 0.95
_BELOW = np.array([0, *map(NormalDist().cdf, _DEVIATES[1:-1]), 1])


class Fitted(NamedTuple):
    x: Floats  # sorted
    mu: float
    error: float  # by the likelihood's curvature, which is too sure for an interval
    floor: float  # on σ; 0 if nothing could be fitted
    step: float  # of the rounding


@jitable
def estimate(values: Floats, prior: Singles) -> float:
    found, out = fitted(values), np.empty(1)
    mix(found, found.error, found.error, prior, new_work(values.size), out[:0], out)
    return float(out[ESTIMATE])


def answers(values: Floats, prior: Singles, asked: Floats) -> Floats:
    """A row of `solve`."""
    found, out = fitted(values), np.empty(ENDS + 2 * (asked.size - 1))
    wanted = asked.size > 1 or not math.isnan(asked[0])
    below, above = errors(found) if wanted else (found.error, found.error)
    mix(found, below, above, prior, new_work(values.size), asked, out)
    return out


def errors(found: Fitted) -> tuple[float, float]:
    """The standard errors below and above that the interval of `fit` implies."""
    if not 0 < found.floor < LARGEST_VALUE:
        return 0.0, 0.0
    sample = samples.wrap(found.x.clip(-LARGEST_VALUE, LARGEST_VALUE), found.x.size)
    around = np.array([found.mu]), np.array([found.step])
    low, high = interval_ends(sample, *around, math.inf, _LEVEL, 1)[0].tolist()
    deviate = NormalDist().inv_cdf(0.5 + 0.5 * _LEVEL)
    return (found.mu - low) / deviate, (high - found.mu) / deviate


@entry_point(1.0, lambda found, *_: 1e-5 * found.x.size)
def mix(
    found: Fitted,
    below: float,
    above: float,
    prior: Singles,
    work: Work,
    asked: Floats,
    out: Floats,
) -> None:
    """Write a row of answers, given the errors `below` and `above`. Changes the sorted sample."""
    x, sign = found.x, -1.0 if facing(found.x) < 0 else 1.0
    if sign < 0:
        mirror(x)
    spread_in_order(x, x)
    mu, frame = sign * found.mu, Frame(median(x), at_least(majority_radius(x), LEAST_RADIUS))
    one = splat(work.space, 1.0)
    error = one * at_least(found.error / frame.radius, NARROWEST)
    distance = one * ((mu - frame.median) / frame.radius)
    normal = Moments(one, distance, error * error, 0.5 / math.sqrt(math.pi) / error)
    odds = odds_of_one(x, frame, normal, (0.0, 0.0), prior[-1], work.space)
    binomial = work.binomial[: binomial_tails(x.size, LEAST_HELD, work.binomial)]
    knots = work.knots[: _DEVIATES.size]
    mixture = Mixture(knots, _BELOW.copy(), x, binomial, odds)
    for k in range(knots.size):
        knots[k] = mu + found.error * _DEVIATES[k]
    out[ESTIMATE] = quantile(mixture, 0.5, -1) if found.floor > 0 else mu
    if asked.size:
        for k in range(knots.size):
            knots[k] = mu + (below if sign * _DEVIATES[k] < 0 else above) * _DEVIATES[k]
        write_answers(mixture, sign * asked[0], asked[1:], out)
    turn_back(sign, 0.0, out)


def precisions(values: Floats) -> Floats:
    """E[1/σ² | r] under the noise distribution that `fit` would find around this estimate."""
    _, mu, _, floor, _ = fitted(np.array(values))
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
def fitted(sample: Floats) -> Fitted:
    """The values are not all equal."""
    sorter = sorter_in(room_for(sample.size))
    n = sort_valid(sample, sorter)
    x, z = sorter.values[:n], sorter.spare[:n]
    centre, scale = median(x), majority_radius(x)
    scale = scale if scale > 0 else nearest_other(x, centre)
    if not (abs(centre) < LARGEST_VALUE and scale < math.inf):
        return Fitted(x, centre, 0.0, 0.0, 0.0)
    sign = standardise(x, centre, scale, 0.0, z)
    reading, limits = read(z, False), Limits(math.nan, math.inf, 0.0, ROUGH_ITERATIONS, True)
    if reading.mostly_equal:
        return Fitted(x, centre, 0.0, 0.0, 0.0)
    fit, floor = search(prepare(reading.x), reading, limits)
    step = step_near(reading, fit.mu, standard_error(fit))
    floor = at_least(floor, step)
    plan = Plan(rough_plan(n, floor, limits).limits, close_plan(n, limits).width, _MU_TOL, 0.0)
    fit = ascend(prepare(z), fit.mu, fit.mixture, plan, np.empty((ROUGH_ITERATIONS, 2)))
    mu = sign * scale * fit.mu if sign else centre
    return Fitted(x, mu, scale * standard_error(fit), scale * floor, scale * step)
