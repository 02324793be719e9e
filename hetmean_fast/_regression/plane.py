"""A plane fitted by repeated weighted least squares."""

from typing import Any, NamedTuple

import numpy as np

from hetmean_kernels.compiler.jit import Floats
from hetmean_kernels.linear import planes

# Least deviations count residuals below this share of the mean one as that large.
_CORNER = 0.02
# They stop when the sum of deviations falls by less than this share, or after so many steps.
_SMALL_FALL, _MOST_STEPS = 1e-3, 60
# Weighted least squares raises the likelihood for any factor up to 2 on its step.
OVERSHOOT = 1.7
_PIECE_ROWS = 4096


class Problem(NamedTuple):
    """Responses, and a row of `basis` for each column of a well-conditioned design."""

    basis: Floats
    y: Floats
    blurs: Floats = np.empty(0)  # the noise of each row's recording, if any has some

    def residuals(self, coef: Floats) -> Floats:
        planes.residuals(self.basis, self.y, coef, out := np.empty(self.y.size))
        return out

    def sizes(self, residuals: Floats) -> Floats:
        """How far each row is taken to be from the plane."""
        return np.hypot(residuals, self.blurs) if self.blurs.size else np.abs(residuals)

    def step(self, weights: Floats, residuals: Floats) -> Floats:
        """The change in the coefficients that weighted least squares makes."""
        planes.solve(system := self._system(weights, residuals))
        return np.array(system[-1])

    def gram(self, weights: Floats) -> Floats:
        lower = self._system(weights, self.y)[:-1]
        return lower + np.tril(lower, -1).T

    def rows(self, kept: np.ndarray) -> "Problem":
        blurs = self.blurs[kept] if self.blurs.size else self.blurs
        return Problem(np.ascontiguousarray(self.basis[:, kept]), self.y[kept], blurs)

    def _system(self, weights: Floats, residuals: Floats) -> Floats:
        system = np.empty((len(self.basis) + 1, len(self.basis)))
        planes.normal_equations(self.basis, weights, residuals, np.empty(planes.STRETCH), system)
        return system


def triangle(x: Floats) -> Floats:
    """The R of x = QR. Tall matrices are reduced in pieces that fit the cache."""
    pieces = np.array_split(x, len(x) // max(_PIECE_ROWS, 4 * x.shape[1]) + 1)
    parts: list[Any] = [np.linalg.qr(piece, mode="r") for piece in pieces]
    return np.asarray(parts[0]) if len(parts) == 1 else triangle(np.vstack(parts))


def least_squares(problem: Problem) -> Floats:
    """Solved twice, so that the normal equations cost no digits."""
    ones = np.ones(problem.y.size)
    coef = problem.step(ones, problem.y)
    return coef + problem.step(ones, problem.residuals(coef))


def least_deviations(problem: Problem, coef: Floats) -> Floats:
    """Near enough to start from. Progress is judged by the central residuals, not the wild ones."""
    reached, stride = np.inf, problem.y.size // 2000 + 1
    for _ in range(_MOST_STEPS):
        residuals = problem.residuals(coef)
        sizes = problem.sizes(residuals)
        glance = np.sort(sizes[::stride])
        typical = np.minimum(sizes, 10 * glance[glance.size // 2] or np.inf).sum() / sizes.size
        if not 0 < typical < (1 - _SMALL_FALL) * reached:
            break
        reached = typical
        weights = typical / np.maximum(sizes, _CORNER * typical, out=sizes)
        coef = coef + problem.step(weights, residuals)
    return coef
