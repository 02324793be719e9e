"""The joint fit of the plane and the noise distribution, on a ladder of floors on σ."""

import math
from typing import NamedTuple

import numpy as np

from hetmean_kernels.compiler.jit import Floats, Integers
from hetmean_kernels.mixture.location import Slope, information
from hetmean_kernels.simd.vector_math import LOG_SQRT_2PI

from .._mle.driver.clusters import cluster_size
from .._mle.driver.mixing import Mixture
from .clusters import precise_plane
from .noise import NO_ATOMS, noise_step, relative_precisions
from .plane import Problem

# Each rung is this far below the last, so that the plane can follow it down.
_RUNG_RATIO = 2.0
# The charge, for each coefficient, for each unit of log-information.
_PENALTY = 0.7
# A rung is left, and the best one finished, when a step gains less than this for each
# coefficient, or after so many.
_ROUGH_GAIN, _ROUGH_STEPS, _FINAL_GAIN, _FINAL_STEPS = 0.025, 8, 5e-4, 60
# G is fitted again after the plane has gained this much, and the plane if G has gained at all.
_REFIT_GAIN, _ANY_GAIN = 0.3, 0.01
# The descent ends once a rung has fallen this far behind the best, and this for each coefficient.
_HOPELESS, _HOPELESS_EACH = 6.0, 2.0
# Weighted least squares raises the likelihood for any factor up to 2 on its step.
_OVERSHOOT = 1.7
# A few precise rows are no chance if they raise the merit by this much.
_CERTAIN = 6.0

Rows = Integers | slice


class Rung(NamedTuple):
    coef: Floats
    residuals: Floats
    sizes: Floats  # of the rows that G is fitted to
    floor: float
    mixture: Mixture
    slope: Slope

    def merit(self) -> float:
        log_information = math.log(information(self.slope)) - 2 * math.log(self.slope.unit)
        return self.slope.loglik - _PENALTY * self.coef.size * log_information

    def evidence(self) -> float:
        """With the plane integrated out, as `barred` has it. The basis is orthonormal."""
        n, each = self.sizes.size, math.log(information(self.slope)) - 2 * math.log(self.slope.unit)
        return self.slope.loglik + n * LOG_SQRT_2PI - 0.5 * self.coef.size * (each - math.log(n))


def descend(problem: Problem, coef: Floats, lowest: float, once: Rows) -> tuple[Rung, Floats]:
    """The best rung, by its penalised likelihood, from half the data's spread down to `lowest`.

    G is fitted to the rows `once`. Also returns the doubt that a few precise rows agree by chance:
    the way back to the plane without them, times the root of that chance.
    """
    d, n = coef.size, problem.y[once].size
    # A plane can pass through d points, so only those beyond say anything of the noise.
    middle, tight = (n + d) // 2, min(d + cluster_size(n), (n + d) // 2)
    rung = best = _first_rung(problem, coef, None, lowest, once)
    while rung.floor > lowest and np.count_nonzero(rung.sizes < rung.floor) > tight:
        floor = rung.floor / _RUNG_RATIO
        if np.count_nonzero(rung.sizes < floor) > middle:
            floor = np.partition(rung.sizes, middle)[middle]
        before, floor = rung.slope.loglik, max(floor, lowest)
        rung = Rung(*rung[:3], floor, *noise_step(rung.sizes, floor, rung.mixture))
        if rung.slope.loglik > before + _ANY_GAIN:
            rung = _climb(problem, rung, once, _ROUGH_GAIN, _ROUGH_STEPS)
        best = max(best, rung, key=Rung.merit)
        if rung.merit() < best.merit() - _HOPELESS - _HOPELESS_EACH * d:
            break
    doubt = np.zeros(d)
    if found := precise_plane(problem, best.residuals, lowest):
        rung = _first_rung(problem, best.coef + found[0], found[1], lowest, once)
        if 0 < (margin := rung.merit() - best.merit()) < _CERTAIN:
            doubt = (best.coef - rung.coef) * math.sqrt(1 - margin / _CERTAIN) / 2
        best = max(best, rung, key=Rung.merit)
    return _climb(problem, best, once, _FINAL_GAIN, _FINAL_STEPS), doubt


def _first_rung(
    problem: Problem, coef: Floats, floor: float | None, lowest: float, once: Rows
) -> Rung:
    sizes = problem.sizes(residuals := problem.residuals(coef))
    floor, sizes = max(problem.typical(sizes) if floor is None else floor, lowest), sizes[once]
    rung = Rung(coef, residuals, sizes, floor, *noise_step(sizes, floor, NO_ATOMS))
    return _climb(problem, rung, once, _ROUGH_GAIN, _ROUGH_STEPS)


def _climb(problem: Problem, rung: Rung, once: Rows, tol: float, steps: int) -> Rung:
    """Alternate least squares, weighted by E[1/σ² | r], with the NPMLE of the residuals."""
    (coef, residuals, _, floor, mixture, slope), pending = rung, 0.0
    sizes = problem.sizes(residuals)
    for _ in range(steps):
        weights = relative_precisions(sizes, mixture)
        change = problem.step(weights, residuals)
        coef = coef + min(slope.precision / information(slope), _OVERSHOOT) * change
        moves = residuals - (residuals := problem.residuals(coef))
        sizes, gain = problem.sizes(residuals), 0.5 * (weights * moves).dot(moves) / slope.unit**2
        if (pending := pending + gain) > _REFIT_GAIN:
            (mixture, slope), pending = noise_step(sizes[once], floor, mixture), 0.0
        if gain < tol * coef.size:
            break
    return Rung(
        coef, residuals, sizes[once], floor, mixture, slope._replace(loglik=slope.loglik + pending)
    )
