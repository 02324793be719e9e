"""One whole regression: standardise, start robustly, learn the rows' scales, and fit."""

from typing import NamedTuple

import numpy as np

from hetmean_kernels.compiler.jit import Floats
from hetmean_kernels.samples.standard import WILD

from .._inputs.design import Design
from . import ladder, noise, rank, scaling
from .barred import averaging
from .plane import Problem, least_squares, triangle
from .scaling import Scaled
from .standard import Standard, standardised
from .start import Start, robust_start
from .uncertainty import Solution, sandwich

# The median distance of normal noise from its mean, in standard deviations.
QUARTILE = 0.6745


class Plane(NamedTuple):
    """y = level + Σ coef · (x − centres) / spreads · unit, where an intercept's x is 1."""

    centres: Floats
    spreads: Floats
    level: float
    unit: float
    coef: Floats
    covariance: Floats
    freedoms: Floats  # of the t distribution of each of the user's coefficients
    precisions: Floats  # this and the next are of each row, in the units of y
    scales: Floats


def solve(design: Design, shares: Floats | None = None) -> Plane:
    """Fit the rows of a design that are all complete. Each has a say in proportion to its share."""
    rows = standardised(design, shares)
    rank.check(factor := triangle(rows.problem.basis.T), rows, design)
    d, n = design.columns.shape
    if n == d:  # no residual is left to tell of the noise
        problem = rows.problem.whitened(factor)
        blank = unknown(d, n)
        return Plane(*rows[1:5], problem.standard(least_squares(problem)), *blank[5:])
    start = robust_start(rows, factor)
    contrasts = to_user(rows.centres, rows.spreads, design.intercept)
    if design.bars is None or np.isnan(design.bars).all():
        scaled, found, sigmas = _without_bars(rows, start, contrasts)
    else:
        bars = design.bars[rows.order]
        with np.errstate(over="ignore"):
            bars = np.where(np.isnan(bars), np.nanmedian(bars), bars) / rows.unit / rows.shrinkage
        scaled, found, sigmas = _with_bars(rows, start, contrasts, bars.clip(1 / WILD, WILD))
    return _in_users_order(rows, scaled, found, sigmas)


def unknown(d: int, n: int) -> Plane:
    numbers = np.full(d, np.nan), np.full((d, d), np.nan), np.ones(d), *np.full((2, n), np.nan)
    return Plane(np.zeros(d), np.ones(d), 0.0, 1.0, *numbers)


def to_user(centres: Floats, spreads: Floats, intercept: bool) -> Floats:
    """The matrix from the standardised coefficients to the user's, but for the response's units."""
    matrix = np.diag(1 / spreads)
    if intercept:
        matrix[0] -= centres / spreads
    return matrix


def _without_bars(
    rows: Standard, start: Start, contrasts: Floats
) -> tuple[Scaled, Solution, Floats]:
    followed = scaling.follow(rows, start)
    scales, kept, problem, coef = scaled = followed or _unscaled(start)
    lowest = max(start.step, start.resolution) / scales[kept].min()
    rung = ladder.descend(problem, coef, lowest)
    scores, unit = noise.scores(rung.residuals, rung.sizes, coef.size, rung[3:], lowest)
    patterns = []
    if followed:
        fitted = start.whole.y - start.whole.residuals(problem.standard(rung.coef))
        patterns = [np.log(scales[kept]), fitted[kept]]
    covariance, freedoms = sandwich(problem, scores, _in_basis(contrasts, problem), patterns)
    precisions = noise.relative_precisions(rung.sizes, rung.mixture) / rung.slope.unit**2
    found = Solution(rung.coef, covariance * unit**2, freedoms, precisions)
    return scaled, found, scales * max(problem.typical(rung.sizes) / QUARTILE, rung.mixture.sigmas[0])


def _with_bars(
    rows: Standard, start: Start, contrasts: Floats, bars: Floats
) -> tuple[Scaled, Solution, Floats]:
    def fitted(scaled: Scaled) -> tuple[Solution, Floats]:
        scales, kept, problem, coef = scaled
        step = start.step / scales[kept].min()
        own = _in_basis(contrasts, problem)
        found, (ratio, fit) = averaging.solve(problem, coef, bars[kept], step, own)
        return found, fit.factor * averaging.relative_sigmas(bars / np.median(bars[kept]), ratio)

    found, sigmas = fitted(scaled := _unscaled(start))
    plane = start._replace(coef=found.coef)
    if followed := scaling.follow(rows, plane, sigmas / np.median(sigmas)):
        problem = start.whole.divided(followed.scales).rows(followed.kept).orthonormal()
        coef = problem.factor @ followed.problem.standard(followed.coef)
        found, sigmas = fitted(scaled := followed._replace(problem=problem, coef=coef))
    return scaled, found, sigmas * scaled.scales


def _unscaled(start: Start) -> Scaled:
    return Scaled(np.ones(start.kept.size), start.kept, start.problem, start.coef)


def _in_basis(contrasts: Floats, problem: Problem) -> Floats:
    contrasts = contrasts / np.abs(contrasts).max(axis=1, keepdims=True)
    out: Floats = contrasts @ problem.back
    return out


def _in_users_order(rows: Standard, scaled: Scaled, found: Solution, sigmas: Floats) -> Plane:
    scales, kept, problem, _ = scaled
    coef, back = problem.standard(found.coef), problem.back
    own, (precisions, ordered) = np.empty(kept.size), np.empty((2, kept.size))
    own[kept] = found.precisions / scales[kept] ** 2
    if not kept.all():  # a row that was set aside has only its own residual to go by
        own[~kept] = np.maximum(np.abs(rows.problem.rows(~kept).residuals(coef)), sigmas[~kept]) ** -2
    with np.errstate(over="ignore", under="ignore"):
        units = rows.unit * rows.shrinkage
        precisions[rows.order], ordered[rows.order] = own / units / units, sigmas * units
    covariance = back @ found.covariance @ back.T
    return Plane(*rows[1:5], coef, covariance, found.freedoms, precisions, ordered)
