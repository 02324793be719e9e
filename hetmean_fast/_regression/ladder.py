"""The joint fit of the plane and the noise distribution G, on a ladder of floors on σ.

At each floor it maximises Σ ln ∫ φ(r_i/σ)/σ dG(σ), taking turns between the G step of `fit` and
least squares weighted by E[1/σ² | r]. A lower floor always fits better, so the floors are compared
by their merit: that log-likelihood less PENALTY·d·ln(information).
"""

import math
from typing import NamedTuple

import numpy as np

from hetmean_kernels.compiler.jit import Floats, Integers, entry_point, jitable
from hetmean_kernels.linear import planes
from hetmean_kernels.linear.subsets import count_within
from hetmean_kernels.mixture.location import Slope, information
from hetmean_kernels.simd.vector_math import at_least, at_most

from .._mle.driver.mixing import Mixture, no_atoms
from .clusters import precise_plane
from .noise import PATIENCE, noise_step, relative_precisions
from .plane import Problem
from .tuning import (
    ANY_GAIN,
    CERTAIN_MERIT,
    LAST_GAIN,
    MOST_CLIMB_STEPS,
    NEAR_FLOOR,
    OVERSHOOT,
    PENALTY,
    REFIT_GAIN,
    RUNG_RATIO,
)


class Rows(NamedTuple):
    """A `Problem`'s arrays, and the places of the rows that G is fitted to."""

    basis: Floats
    y: Floats
    blurs: Floats
    shares: Floats
    distinct: Integers


class Rung(NamedTuple):
    coef: Floats
    sizes: Floats  # of the distinct rows
    floor: float
    mixture: Mixture
    slope: Slope
    merit: float


def descend(
    problem: Problem, coef: Floats, lowest: float, distinct: Integers
) -> tuple[Rung, Floats]:
    """The rung of the highest merit, from the typical residual down to `lowest`.

    Also returns the doubt that a few precise rows agree by chance: the way back to the plane
    without them, times the root of that chance.
    """
    rows = problem.basis, problem.y, problem.blurs, problem.shares, distinct
    first = max(problem.typical(problem.sizes(problem.residuals(coef))), lowest)
    best, doubt = _best_rung(*rows, coef, first, lowest), np.zeros(coef.size)
    if found := precise_plane(problem, problem.residuals(best.coef), lowest, distinct):
        change, floor = found
        rung = _best_rung(*rows, best.coef + change, floor, floor)
        if 0 < (margin := rung.merit - best.merit) < CERTAIN_MERIT:
            doubt = (best.coef - rung.coef) * math.sqrt(1 - margin / CERTAIN_MERIT) / 2
        best = rung if margin > 0 else best
    return best, doubt


@entry_point(PATIENCE)
def _best_rung(
    basis: Floats,
    y: Floats,
    blurs: Floats,
    shares: Floats,
    distinct: Integers,
    coef: Floats,
    floor: float,
    lowest: float,
) -> Rung:
    rows = Rows(basis, y, blurs, shares, distinct)
    rung = best = _climb(rows, _refitted(coef, _sizes(rows, coef)[2], floor, no_atoms(y)))
    error = _plane_error(rung)
    # A plane can pass through d points, so only those beyond say anything of the noise.
    while rung.floor > lowest and count_within(rung.sizes, rung.floor) > coef.size:
        before, floor = rung.slope.loglik, at_least(rung.floor / RUNG_RATIO, lowest)
        rung = _refitted(rung.coef, rung.sizes, floor, rung.mixture)
        if rung.slope.loglik > before + ANY_GAIN and floor < NEAR_FLOOR * error:
            rung = _climb(rows, rung)
            error = _plane_error(rung)
        if rung.merit > best.merit:
            best = rung
    return _climb(rows, best)


@jitable
def _climb(rows: Rows, rung: Rung) -> Rung:
    """Take steps of weighted least squares, and fit G again whenever they have gained enough."""
    d, coef, unfitted = rung.coef.size, rung.coef, 0.0
    system, work, score = np.empty((d + 1, d)), np.empty(planes.STRETCH), np.empty(d)
    residuals, sizes, seen = _sizes(rows, coef)
    for _ in range(MOST_CLIMB_STEPS):
        weights, slope = relative_precisions(sizes, rung.mixture), rung.slope
        for i in range(rows.shares.size):
            weights[i] *= rows.shares[i]
        planes.normal_equations(rows.basis, weights, residuals, work, system)
        for j in range(d):
            score[j] = system[d, j]
        planes.solve(system)
        stride, gain, before = at_most(slope.precision / information(slope), OVERSHOOT), 0.0, coef
        coef = np.empty(d)
        for j in range(d):
            coef[j] = before[j] + stride * system[d, j]
            gain += 0.5 * (stride / slope.unit) * (stride / slope.unit) * system[d, j] * score[j]
        (residuals, sizes, seen), unfitted = _sizes(rows, coef), unfitted + gain
        if unfitted > REFIT_GAIN:
            rung, unfitted = _refitted(coef, seen, rung.floor, rung.mixture), 0.0
        if gain < LAST_GAIN * d:
            break
    loglik, score_sum, curvature, precision, variance, unit = rung.slope
    slope = Slope(loglik + unfitted, score_sum, curvature, precision, variance, unit)
    return Rung(coef, seen, rung.floor, rung.mixture, slope, rung.merit + unfitted)


@jitable
def _plane_error(rung: Rung) -> float:
    """The standard error of a typical fitted value."""
    return rung.slope.unit * math.sqrt(rung.coef.size / information(rung.slope))


@jitable
def _refitted(coef: Floats, sizes: Floats, floor: float, start: Mixture) -> Rung:
    mixture, slope = noise_step(sizes, floor, start)
    log_information = math.log(information(slope)) - 2 * math.log(slope.unit)
    merit = slope.loglik - PENALTY * coef.size * log_information
    return Rung(coef, sizes, floor, mixture, slope, merit)


@jitable
def _sizes(rows: Rows, coef: Floats) -> tuple[Floats, Floats, Floats]:
    """The residuals, their sizes, and the sizes of the distinct rows."""
    residuals, sizes = np.empty(rows.y.size), np.empty(rows.y.size)
    planes.residuals(rows.basis, rows.y, coef, residuals)
    copies = rows.distinct.size < sizes.size
    seen = np.empty(rows.distinct.size) if copies else sizes
    planes.sizes(residuals, rows.blurs, rows.distinct[: seen.size * copies], sizes, seen)
    return residuals, sizes, seen
