"""Successive maximization: alternate a G step and a μ step, each warm-started."""

import math
from typing import NamedTuple

import numpy as np

from hetmean_kernels.jit import Floats, jitable
from hetmean_kernels.location import SCRATCH_ROWS, Slope, slope
from hetmean_kernels.vector_math import clip

from .mixing import Limits, Mixture, fit_mixing
from .sample import Sample, nodes

# A summary is made again once μ has moved from its centre by this fraction of the floor.
_DRIFT = 0.5
# Where the likelihood is nearly flat, Newton's step is held to this many precision-weighted ones.
_LONGEST_STEP = 16.0
# Where it is convex, a step of this many of the smallest σ leaves even an exact saddle.
_ESCAPE = 0.3
# Newton steps in μ between two G steps.
_LOCATION_STEPS = 3
# A gain below this fraction of the log-likelihood is rounding error.
_ROUNDING = 1e-15

# A summary's error in loglik is about n · width⁴ / 100, so widths are these times n^(−1/4):
# errors of about 0.5 for ranking fits, 0.003 for polishing one, and 1e-5 for the certificate.
_ROUGH_WIDTH, _CLOSE_WIDTH, _FINAL_WIDTH = 2.8, 0.75, 0.2
# Up to this size the last ascent runs on the sample itself.
_EXACT_SIZE = 4096
# A gap of g leaves about g²/n of loglik, so rough fits stop at this times √n.
_ROUGH_GAP = 0.1
_ROUGH_MU_TOL = 0.1
ROUGH_ITERATIONS = 30
# μ is settled to this share of the tolerance, and always to about 1% of its standard error.
_MU_SHARE, _LARGEST_MU_TOL = 0.01, 1e-4


class Plan(NamedTuple):
    """How closely an ascent works."""

    limits: Limits
    width: float  # of the summary's bins; 0 for the sample itself
    mu_tol: float  # μ stays where a move would gain less than this; infinity holds it fixed


class Ascent(NamedTuple):
    mu: float
    mixture: Mixture
    slope: Slope
    gap: float
    n_iter: int
    converged: bool


@jitable
def rough_plan(n: int, floor: float, limits: Limits) -> Plan:
    """Good enough to rank fits."""
    max_iter = limits.max_iter if limits.max_iter < ROUGH_ITERATIONS else ROUGH_ITERATIONS
    rough = Limits(floor, limits.sigma_max, _ROUGH_GAP * math.sqrt(n), max_iter)
    return Plan(rough, _ROUGH_WIDTH / math.sqrt(math.sqrt(n)), _ROUGH_MU_TOL)


@jitable
def close_plan(n: int, limits: Limits) -> Plan:
    """Stricter than the final plan, on fewer nodes, so that the final ascent has little to do."""
    strict = Limits(limits.sigma_min, limits.sigma_max, 0.5 * limits.tol, limits.max_iter)
    return Plan(strict, _CLOSE_WIDTH / math.sqrt(math.sqrt(n)), 0.5 * final_plan(n, limits).mu_tol)


@jitable
def final_plan(n: int, limits: Limits) -> Plan:
    return Plan(limits, final_width(n), clip(_MU_SHARE * limits.tol, 0.0, _LARGEST_MU_TOL))


@jitable
def final_width(n: int) -> float:
    return 0.0 if n <= _EXACT_SIZE else _FINAL_WIDTH / math.sqrt(math.sqrt(n))


@jitable
def holding_mu(plan: Plan) -> Plan:
    return Plan(plan.limits, plan.width, math.inf)


@jitable
def ascend(sample: Sample, mu: float, mixture: Mixture, plan: Plan, history: Floats) -> Ascent:
    """Climb from (μ, G) to a stationary point, noting μ and loglik in the rows of `history`."""
    limits, centre, iteration = plan.limits, mu, 0
    offsets, counts = nodes(sample, centre, limits.sigma_min, plan.width)
    while True:
        mixture, gap = fit_mixing(offsets, counts, mu - centre, mixture, limits)
        here, moved = move_location(offsets, counts, centre, mu, mixture, plan.mu_tol)
        history[iteration, 0], history[iteration, 1] = mu, here.loglik
        iteration += 1
        if moved == mu or iteration == limits.max_iter:
            return Ascent(mu, mixture, here, gap, iteration, moved == mu and gap <= limits.tol)
        mu = moved
        if abs(mu - centre) > _DRIFT * limits.sigma_min:
            centre = mu
            offsets, counts = nodes(sample, centre, limits.sigma_min, plan.width)


@jitable
def move_location(
    offsets: Floats, counts: Floats, centre: float, mu: float, mixture: Mixture, tol: float
) -> tuple[Slope, float]:
    """Safeguarded Newton steps in μ. Returns the slope at `mu`, and a better μ or `mu` itself."""
    sigmas, weights = mixture
    scratch = np.empty((SCRATCH_ROWS, offsets.size))
    first = here = slope(offsets, counts, mu - centre, sigmas, weights, scratch)
    tol += _ROUNDING * abs(first.loglik)
    best = mu
    for _ in range(_LOCATION_STEPS if tol < math.inf else 0):
        if here.score * here.score < 2 * tol * here.curvature:
            break
        # The step to the precision-weighted mean never descends.
        safe = here.score / here.precision
        step = _LONGEST_STEP * safe
        if _LONGEST_STEP * here.curvature > here.precision:
            step = here.score / here.curvature
        elif abs(step) < _ESCAPE:
            step = math.copysign(_ESCAPE, step)
        while True:
            trial = best + step * here.unit
            there = slope(offsets, counts, trial - centre, sigmas, weights, scratch)
            if there.loglik > here.loglik or not abs(step) > abs(safe):
                break
            step = 0.25 * step if 0.25 * abs(step) > abs(safe) > 0 else safe
        if not there.loglik > here.loglik:
            break
        best, here = trial, there
    return first, best if here.loglik > first.loglik + 0.5 * tol else mu
