"""Successive maximization: alternate a G step and a μ step, each warm-started."""

import math
from typing import NamedTuple

from hetmean_kernels.compiler.jit import Floats, jitable
from hetmean_kernels.mixture.location import Slope
from hetmean_kernels.simd.vector_math import at_least, clip

from .mixing import Limits, Mixture, fit_mixing, slope_at
from .sample import Sample, nodes
from .tuning import (
    CLOSE_SHARE,
    CLOSE_WIDTH,
    DEFAULT_TOL,
    DRIFT,
    ESCAPE,
    EXACT_SIZE,
    EXACT_SIZE_STRICT,
    FINAL_WIDTH,
    FIRST_GAIN,
    GAP_PER_ROOT_GAIN,
    LARGEST_MU_TOL,
    LOCATION_STEPS,
    LONGEST_STEP,
    MU_SHARE,
    ROUGH_GAP,
    ROUGH_ITERATIONS,
    ROUGH_LAST_GAIN,
    ROUGH_MU_TOL,
    ROUGH_WIDTH,
    ROUNDING,
)


class Plan(NamedTuple):
    """How closely an ascent works."""

    limits: Limits
    width: float  # of the summary's bins; 0 for the sample itself
    mu_tol: float  # μ stays where a move would gain less than this; infinity holds it fixed
    last_gain: float  # a move that gains less than this is not followed by a G step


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
    rough = Limits(floor, limits.sigma_max, ROUGH_GAP * math.sqrt(n), max_iter, True)
    return Plan(rough, ROUGH_WIDTH / math.sqrt(math.sqrt(n)), ROUGH_MU_TOL, ROUGH_LAST_GAIN)


@jitable
def close_plan(n: int, limits: Limits) -> Plan:
    """Stricter than the final plan, on fewer nodes, so that the final ascent has little to do."""
    strict = Limits(
        limits.sigma_min, limits.sigma_max, CLOSE_SHARE * limits.tol, limits.max_iter, True
    )
    return Plan(
        strict,
        CLOSE_WIDTH / math.sqrt(math.sqrt(n)),
        CLOSE_SHARE * final_plan(n, limits).mu_tol,
        0.0,
    )


@jitable
def final_plan(n: int, limits: Limits) -> Plan:
    return Plan(
        limits, final_width(n, limits.tol), clip(MU_SHARE * limits.tol, 0.0, LARGEST_MU_TOL), 0.0
    )


@jitable
def final_width(n: int, tol: float) -> float:
    exact = n <= (EXACT_SIZE_STRICT if tol < DEFAULT_TOL else EXACT_SIZE)
    return 0.0 if exact else FINAL_WIDTH / math.sqrt(math.sqrt(n))


@jitable
def holding_mu(plan: Plan) -> Plan:
    return Plan(plan.limits, plan.width, math.inf, 0.0)


@jitable
def ascend(sample: Sample, mu: float, mixture: Mixture, plan: Plan, history: Floats) -> Ascent:
    """Alternate Frank–Wolfe for G at a fixed μ, and Newton for μ at a fixed G, while either gains.

    Each round notes μ and loglik in a row of `history`.
    """
    limits, centre, iteration = plan.limits, mu, 0
    gain = FIRST_GAIN if limits.eager and plan.mu_tol < math.inf else 0.0
    offsets, counts = nodes(sample, centre, limits.sigma_min, plan.width)
    while True:
        tol = at_least(limits.tol, GAP_PER_ROOT_GAIN * math.sqrt(gain) if limits.eager else 0.0)
        now = Limits(limits.sigma_min, limits.sigma_max, tol, limits.max_iter, limits.eager)
        mixture, gap, here = fit_mixing(offsets, counts, mu - centre, mixture, now)
        moved, there = move_location(offsets, counts, centre, mu, here, mixture, plan.mu_tol)
        history[iteration, 0], history[iteration, 1] = mu, here.loglik
        iteration, gain = iteration + 1, there.loglik - here.loglik
        settled = moved == mu and (gap <= limits.tol or tol == limits.tol)
        if settled or iteration == limits.max_iter:
            return Ascent(mu, mixture, here, gap, iteration, moved == mu and gap <= limits.tol)
        if gain < plan.last_gain:
            return Ascent(moved, mixture, there, gap, iteration, False)
        mu = moved
        if abs(mu - centre) > DRIFT * limits.sigma_min:
            centre = mu
            offsets, counts = nodes(sample, centre, limits.sigma_min, plan.width)


@jitable
def move_location(
    offsets: Floats,
    counts: Floats,
    centre: float,
    mu: float,
    first: Slope,
    mixture: Mixture,
    tol: float,
) -> tuple[float, Slope]:
    """Safeguarded Newton steps from `mu` and its slope, to a better μ and its slope, if any."""
    tol += ROUNDING * abs(first.loglik)
    best, here = mu, first
    for _ in range(LOCATION_STEPS if tol < math.inf else 0):
        if here.score * here.score < 2 * tol * here.curvature:
            break
        # The step to the precision-weighted mean never descends.
        safe = here.score / here.precision
        step = LONGEST_STEP * safe
        if LONGEST_STEP * here.curvature > here.precision:
            step = here.score / here.curvature
        elif abs(step) < ESCAPE:
            step = math.copysign(ESCAPE, step)
        while True:
            trial = best + step * here.unit
            there = slope_at(offsets, counts, trial - centre, mixture)
            if there.loglik > here.loglik or not abs(step) > abs(safe):
                break
            step = 0.25 * step if 0.25 * abs(step) > abs(safe) > 0 else safe
        if not there.loglik > here.loglik:
            break
        best, here = trial, there
    return (best, here) if here.loglik > first.loglik + 0.5 * tol else (mu, first)
