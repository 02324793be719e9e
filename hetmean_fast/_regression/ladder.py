"""The joint fit of the plane and the noise distribution, on a ladder of floors on σ."""

import math
from typing import NamedTuple

import numpy as np

from hetmean_kernels.compiler.jit import Floats, entry_point
from hetmean_kernels.linear import planes
from hetmean_kernels.mixture.chords import KNOTS_PER_DOUBLING, knots
from hetmean_kernels.mixture.location import Slope, information
from hetmean_kernels.samples.recording.reading import BLUR

from .._mle.driver.ascent import rough_plan
from .._mle.driver.clusters import cluster_size
from .._mle.driver.interval import trial_floor
from .._mle.driver.mixing import Limits, Mixture, fit_mixing
from .._mle.driver.sample import nodes, prepare
from .._mle.driver.tuning import ROUGH_ITERATIONS
from .clusters import precise_plane
from .plane import Problem
from .uncertainty import Scores

# Each rung is this far below the last, so that the plane can follow it down.
_RUNG_RATIO = 2.0
# The charge, for each coefficient, for each unit of log-information.
_PENALTY = 0.7
# A rung is left, and the best one finished, when a step gains less than this, or after so many.
_ROUGH_GAIN, _ROUGH_STEPS, _FINAL_GAIN, _FINAL_STEPS = 0.05, 8, 1e-5, 60
# G is fitted again only after the plane has gained this much.
_REFIT_GAIN = 0.3
# The descent ends once a rung has fallen this far behind the best, and this for each coefficient.
_HOPELESS, _HOPELESS_EACH = 6.0, 2.0
# A table of precisions reaches this many doublings beyond the largest σ.
_TABLE_MARGIN = 4
# Weighted least squares raises the likelihood for any factor up to 2 on its step.
_OVERSHOOT = 1.7
# ψ′ is a difference between r and this many times r.
_NUDGE = 1.1
_NO_ATOMS = Mixture(np.empty(0), np.empty(0))


class Rung(NamedTuple):
    coef: Floats
    residuals: Floats
    distances: Floats  # the sorted |r|
    floor: float
    mixture: Mixture
    slope: Slope

    def merit(self) -> float:
        log_information = math.log(information(self.slope)) - 2 * math.log(self.slope.unit)
        return self.slope.loglik - _PENALTY * self.coef.size * log_information
from hetmean_kernels.samples.recording.reading import BLUR


def descend(problem: Problem, coef: Floats, lowest: float) -> Rung:
    """The best rung, by its penalised likelihood, from half the data's spread down to `lowest`."""
    d, n = problem.basis.shape
    # A plane can pass through d points, so only those beyond say anything of the noise.
    middle, tight = (n + d) // 2, min(d + cluster_size(n), (n + d) // 2)
    floor = max(np.partition(problem.sizes(problem.residuals(coef)), middle)[middle], lowest)
    rung = best = climb(problem, coef, floor, _NO_ATOMS, _ROUGH_GAIN, _ROUGH_STEPS)
    while rung.floor > lowest and rung.floor > rung.distances[tight]:
        floor = max(min(rung.floor / _RUNG_RATIO, rung.distances[middle]), lowest)
        rung = climb(problem, rung.coef, floor, rung.mixture, _ROUGH_GAIN, _ROUGH_STEPS)
        best = max(best, rung, key=Rung.merit)
        if rung.merit() < best.merit() - _HOPELESS - _HOPELESS_EACH * d:
            break
    if found := precise_plane(problem, best.residuals, lowest):
        rung = climb(problem, best.coef + found[0], found[1], _NO_ATOMS, _ROUGH_GAIN, _ROUGH_STEPS)
        best = max(best, rung, key=Rung.merit)
    return climb(problem, best.coef, best.floor, best.mixture, _FINAL_GAIN, _FINAL_STEPS)


def climb(
    problem: Problem, coef: Floats, floor: float, mixture: Mixture, tol: float, steps: int
) -> Rung:
    """Alternate the NPMLE of the residuals with least squares weighted by E[1/σ² | r]."""
    residuals, pending, gain = problem.residuals(coef), math.inf, math.inf
    for step in range(steps + 1):
        last = gain < tol or step == steps
        if pending > _REFIT_GAIN or (last and tol < _ROUGH_GAIN):
            distances = problem.sizes(residuals)
            distances.sort()
            mixture, slope = noise_step(distances, floor, mixture)
            pending = 0.0
        if last:
            break
        weights = row_precisions(problem, residuals, mixture)
        change = problem.step(weights, residuals)
        coef = coef + min(slope.precision / information(slope), _OVERSHOOT) * change
        before, residuals = residuals, problem.residuals(coef)
        before -= residuals
        gain = 0.5 * float(np.einsum("i,i,i", weights, before, before)) / slope.unit**2
        pending += gain
    return Rung(coef, residuals, distances, floor, mixture, slope)


def precisions(problem: Problem, rung: Rung) -> Floats:
    return row_precisions(problem, rung.residuals, rung.mixture) / rung.slope.unit**2


def scores(problem: Problem, rung: Rung, lowest: float) -> tuple[Scores, float]:
    """The rows' scores, and the unit of their residuals.

    The curvature at the likelihood's peak overstates the precision, because the peak was chosen for
    being sharp. So the noise is fitted afresh, as for `fit`'s interval: above a floor that chance
    clusters do not reach, and without the residuals that the plane has used up.
    """
    d, n = problem.basis.shape
    # Where all rows count alike, the plane shrinks every residual a little; where a few are
    # precise, it passes through d of them.
    used = round(d * min(max(2 - 2 * rung.slope.curvature / rung.slope.precision, 0), 1))
    distances = rung.distances[used:] * math.sqrt((n - used) / (n - d))
    floor = max(trial_floor(distances, 0.0) if distances[-1] > 0 else 0.0, rung.floor)
    mixture, slope = noise_step(distances, floor, rung.mixture)
    sizes = problem.sizes(rung.residuals)
    weights = relative_precisions(sizes, mixture)
    slopes = (_NUDGE * relative_precisions(_NUDGE * sizes, mixture) - weights) / (_NUDGE - 1)
    # For the true G the curvature equals the score's variance, so it is held near that.
    curvature = max(slope.curvature, 0.5 * slope.variance)
    if floor > lowest:  # but the recording's floor is no true G
        curvature = min(curvature, max(slope.variance, 0.5 * curvature))
    averages = curvature / slope.precision, slope.variance / slope.precision
    sizes = np.sqrt((sizes / slope.unit) ** 2 + (BLUR * lowest / slope.unit) ** 2)
    return Scores(rung.residuals / slope.unit, sizes, weights, slopes, *averages), slope.unit


def row_precisions(problem: Problem, residuals: Floats, mixture: Mixture) -> Floats:
    """E[1/σ² | r] for each row, in units of the smallest σ."""
    return relative_precisions(
        problem.sizes(residuals) if problem.blurs.size else residuals, mixture
    )


def relative_precisions(residuals: Floats, mixture: Mixture) -> Floats:
    """E[1/σ² | r] in units of the smallest σ."""
    out, (sigmas, weights) = np.empty(residuals.size), mixture
    count = KNOTS_PER_DOUBLING * (math.ceil(math.log2(sigmas[-1] / sigmas[0])) + _TABLE_MARGIN)
    if residuals.size < 2 * count:
        planes.relative_precisions(residuals, sigmas, weights, np.empty((2, planes.STRETCH)), out)
        return out
    knots(places := np.empty(count))  # so many rows are quicker to look up
    table = relative_precisions((places - 1) * sigmas[0], mixture)
    planes.interpolate_by_size(residuals, sigmas[0], table, out)
    return out


@entry_point
def noise_step(distances: Floats, floor: float, start: Mixture) -> tuple[Mixture, Slope]:
    """The G step of `fit`, on a summary of sorted absolute residuals."""
    plan = rough_plan(distances.size, floor, Limits(floor, math.inf, 0.0, ROUGH_ITERATIONS, True))
    offsets, counts = nodes(prepare(distances), 0.0, floor, 0.5 * plan.width)
    mixture, _, slope = fit_mixing(offsets, counts, 0.0, start, plan.limits)
    return mixture, slope
