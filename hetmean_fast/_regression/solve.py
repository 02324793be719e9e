"""One whole regression: standardise, start robustly, learn the rows' scales, and fit."""

from typing import NamedTuple

import numpy as np

from hetmean_kernels.compiler.jit import Floats
from hetmean_kernels.posterior.nodes import NORMAL_RADIUS
from hetmean_kernels.samples.standard import WILD

from .._inputs.design import Design
from .._inputs.wrappers import Mask
from . import ladder, noise, rank, scaling
from .barred import averaging
from .misfit import misfit
from .plane import Problem, least_squares, triangle
from .scaling import Scaled
from .standard import Standard, standardised
from .start import Start, above, robust_start
from .uncertainty import Solution, sandwich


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


class Fitted(NamedTuple):
    scaled: Scaled
    solution: Solution
    sigmas: Floats  # the usual σ of each row, whether it was kept or not


@np.errstate(all="ignore")  # as in compiled code, what is out of range is 0 or infinite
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
    while gap := misfit(rows, start):  # the rows that a bend lets back in show more of it
        count, start = start.kept.sum(), above(start, gap)
        if start.kept.sum() == count:
            break
    contrasts = to_user(rows.centres, rows.spreads, design.intercept)
    if design.bars is None or np.isnan(design.bars).all():
        scaled = scaling.follow(rows, start) or scaling.unscaled(start)
        return _in_users_order(rows, _without_bars(start, scaled, contrasts)[0])
    bars = np.where(np.isnan(design.bars), np.nanmedian(design.bars), design.bars)
    bars = (bars[rows.order] / rows.unit / rows.shrinkage).clip(1 / WILD, WILD)
    return _in_users_order(rows, _with_bars(rows, start, bars, contrasts))


def unknown(d: int, n: int) -> Plane:
    numbers = np.full(d, np.nan), np.full((d, d), np.nan), np.ones(d), *np.full((2, n), np.nan)
    return Plane(np.zeros(d), np.ones(d), 0.0, 1.0, *numbers)


def to_user(centres: Floats, spreads: Floats, intercept: bool) -> Floats:
    """The matrix from the standardised coefficients to the user's, but for the response's units."""
    with np.errstate(over="ignore"):
        matrix = np.diag(1 / spreads)
        matrix[0] -= centres / spreads if intercept else 0
    return matrix


def _without_bars(start: Start, scaled: Scaled, contrasts: Floats) -> tuple[Fitted, float]:
    """The fit on the ladder, and its log evidence."""
    scales, kept, problem, coef = scaled
    step, lowest = (
        max(start.step, start.resolution, f) / scales[kept].min() for f in (0, start.floor)
    )
    rung, doubt = ladder.descend(problem, coef, lowest, _distinct(start, kept))
    sizes = problem.sizes(rung.residuals)
    scores, unit = noise.scores(rung.residuals, sizes, coef.size, rung[2:], (step, lowest))
    patterns = []
    if scales.min() < scales.max():
        levels = start.whole.y - start.whole.residuals(problem.standard(rung.coef))
        patterns = [np.log(scales[kept]), levels[kept]]
    own = sandwich(problem, scores, patterns)
    covariance = own.covariance * unit**2 + np.outer(doubt, doubt)
    freedoms = own.freedoms(problem, _in_basis(contrasts, problem))
    precisions = noise.relative_precisions(sizes, rung.mixture) / rung.slope.unit**2
    found = Solution(rung.coef, covariance, freedoms, precisions)
    usual = max(problem.typical(sizes) / NORMAL_RADIUS, step)
    return Fitted(scaled, found, usual * scales), rung.evidence()


def _distinct(start: Start, kept: Mask) -> ladder.Rows:
    """Copies of a row agree, but that is no precision. Rounding has its own floor for them."""
    y = start.whole.y[kept]
    if start.step or start.whole.blurs.size or not (copies := y[1:] == y[:-1]).any():
        return slice(None)
    basis = start.whole.rows(kept).basis
    firsts = np.flatnonzero(
        np.append(True, ~(copies & (basis[:, 1:] == basis[:, :-1]).all(axis=0)))
    )
    return firsts if firsts.size > 2 * len(basis) else slice(None)


def _with_bars(rows: Standard, start: Start, bars: Floats, contrasts: Floats) -> Fitted:
    """The noise may follow the predictors beyond the bars, or have nothing to do with the bars."""

    def averaged(scaled: Scaled) -> tuple[Fitted, float]:
        scales, kept, problem, coef = scaled
        step, own = start.step / scales[kept].min(), _in_basis(contrasts, problem)
        found, (ratio, fit), to_beat = averaging.solve(problem, coef, bars[kept], step, own)
        sigmas = fit.factor * averaging.relative_sigmas(bars / np.median(bars[kept]), ratio)
        return Fitted(scaled, found, sigmas * scales), to_beat

    fitted, to_beat = averaged(scaling.unscaled(start))
    base = fitted.sigmas / np.median(fitted.sigmas)
    if followed := scaling.follow(rows, start._replace(coef=fitted.solution.coef), base):
        problem = start.whole.divided(followed.scales).rows(followed.kept).orthonormal()
        coef = problem.factor @ followed.problem.standard(followed.coef)
        fitted, to_beat = averaged(followed._replace(problem=problem, coef=coef))
    if to_beat == np.inf:
        return fitted
    rival, evidence = _without_bars(start, fitted.scaled, contrasts)
    return rival if evidence > to_beat else fitted


def _in_basis(contrasts: Floats, problem: Problem) -> Floats:
    contrasts = contrasts / np.abs(contrasts).max(axis=1, keepdims=True)
    out: Floats = contrasts @ problem.back
    return out


def _in_users_order(rows: Standard, fitted: Fitted) -> Plane:
    (scales, kept, problem, _), found, sigmas = fitted
    coef, back = problem.standard(found.coef), problem.back
    own, (precisions, ordered) = np.empty(kept.size), np.empty((2, kept.size))
    own[kept] = found.precisions / scales[kept] ** 2
    if not kept.all():  # a row that was set aside has only its own residual to go by
        own[~kept] = (
            np.maximum(np.abs(rows.problem.rows(~kept).residuals(coef)), sigmas[~kept]) ** -2
        )
    units = rows.unit * rows.shrinkage
    precisions[rows.order], ordered[rows.order] = own / units / units, sigmas * units
    covariance = back @ found.covariance @ back.T
    return Plane(*rows[1:5], coef, covariance, found.freedoms, precisions, ordered)
