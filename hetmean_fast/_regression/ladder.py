"""The joint fit of the plane and the noise distribution, on a ladder of floors on σ."""

import math
from typing import NamedTuple

import numpy as np

from hetmean_kernels.compiler.jit import Floats, Integers
from hetmean_kernels.mixture.location import Slope, information
from hetmean_kernels.simd.vector_math import LOG_SQRT_2PI

from .._mle.driver.mixing import Mixture
from . import tuning
from .clusters import precise_plane
from .noise import NO_ATOMS, noise_step, relative_precisions
from .plane import Problem

Rows = Integers | slice


class Rung(NamedTuple):
    coef: Floats
    residuals: Floats
    sizes: Floats  # of the rows that G is fitted to
    floor: float
    mixture: Mixture
    slope: Slope

    def merit(self) -> float:
        return self.slope.loglik - tuning.PENALTY * self.coef.size * self._log_information()

    def evidence(self) -> float:
        """With the plane integrated out, as `barred` has it. The basis is orthonormal."""
        n, each = self.sizes.size, self._log_information()
        return self.slope.loglik + n * LOG_SQRT_2PI - 0.5 * self.coef.size * (each - math.log(n))

    def _log_information(self) -> float:
        return math.log(information(self.slope)) - 2 * math.log(self.slope.unit)


def descend(problem: Problem, coef: Floats, lowest: float, once: Rows) -> tuple[Rung, Floats]:
    """The best rung, by its penalised likelihood, from half the data's spread down to `lowest`.

    G is fitted to the rows `once`. Also returns the doubt that a few precise rows agree by chance:
    the way back to the plane without them, times the root of that chance.
    """
    d = coef.size
    rung = best = _first_rung(problem, coef, None, lowest, once)
    # A plane can pass through d points, so only those beyond say anything of the noise.
    while rung.floor > lowest and np.count_nonzero(rung.sizes < rung.floor) > d:
        before, floor = rung.slope.loglik, max(rung.floor / tuning.RUNG_RATIO, lowest)
        rung = Rung(*rung[:3], floor, *noise_step(rung.sizes, floor, rung.mixture))
        if rung.slope.loglik > before + tuning.ANY_GAIN:
            rung = _climb(problem, rung, once)
        best = max(best, rung, key=Rung.merit)
    doubt = np.zeros(d)
    if found := precise_plane(problem, best.residuals, lowest):
        rung = _first_rung(problem, best.coef + found[0], found[1], lowest, once)
        if 0 < (margin := rung.merit() - best.merit()) < tuning.CERTAIN_MERIT:
            doubt = (best.coef - rung.coef) * math.sqrt(1 - margin / tuning.CERTAIN_MERIT) / 2
        best = max(best, rung, key=Rung.merit)
    return _climb(problem, best, once), doubt


def _first_rung(
    problem: Problem, coef: Floats, floor: float | None, lowest: float, once: Rows
) -> Rung:
    sizes = problem.sizes(residuals := problem.residuals(coef))
    floor, sizes = max(problem.typical(sizes) if floor is None else floor, lowest), sizes[once]
    rung = Rung(coef, residuals, sizes, floor, *noise_step(sizes, floor, NO_ATOMS))
    return _climb(problem, rung, once)


def _climb(problem: Problem, rung: Rung, once: Rows) -> Rung:
    """Alternate least squares, weighted by E[1/σ² | r], with the NPMLE of the residuals."""
    (coef, residuals, _, floor, mixture, slope), pending = rung, 0.0
    sizes = problem.sizes(residuals)
    for _ in range(tuning.MOST_CLIMB_STEPS):
        weights = relative_precisions(sizes, mixture)
        change = problem.step(weights, residuals)
        coef = coef + min(slope.precision / information(slope), tuning.OVERSHOOT) * change
        moves = residuals - (residuals := problem.residuals(coef))
        sizes, gain = problem.sizes(residuals), 0.5 * (weights * moves).dot(moves) / slope.unit**2
        if (pending := pending + gain) > tuning.REFIT_GAIN:
            (mixture, slope), pending = noise_step(sizes[once], floor, mixture), 0.0
        if gain < tuning.LAST_GAIN * coef.size:
            break
    slope = slope._replace(loglik=slope.loglik + pending)
    return Rung(coef, residuals, sizes[once], floor, mixture, slope)
