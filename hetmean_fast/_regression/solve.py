"""One whole regression, in five steps.

1. `start`: find a plane that no minority of the rows can carry off, and set aside those that would.
2. `ladder`: fit the plane jointly with a normal scale mixture of its residuals.
3. `variance`: learn how the scale follows the predictors. `model` takes steps 2 and 3 in turns.
4. `huber`: make the plain robust fit. With error bars that is `barred`, and it comes first.
5. `weighing`: give the model the weight that it has earned against the plain fit.
"""

from typing import NamedTuple

import numpy as np

from hetmean_kernels.compiler.jit import Floats
from hetmean_kernels.samples.standard import WILD

from .._inputs.design import Design
from . import huber, model, rank
from .barred import averaging
from .plane import least_squares, triangle
from .standard import SAME, Standard, standardised
from .start import Start, robust_start
from .uncertainty import Estimate
from .weighing import NO_GAIN, weighed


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
    fallback: str = ""  # the plain fit that the answer in effect is, and why


@np.errstate(all="ignore")  # as in compiled code, what is out of range is 0 or infinite
def solve(design: Design, shares: Floats | None = None) -> Plane:
    """Fit the rows of a design that are all complete. Each has a say in proportion to its share."""
    rows = standardised(design, shares)
    rank.check(factor := triangle(rows.problem.basis.T), rows, design)
    d, n = design.columns.shape
    if n == d:  # no residual is left to tell of the noise
        problem = rows.problem.whitened(factor)
        coef = problem.standard(least_squares(problem))
        return unknown(d, n)._replace(
            centres=rows.centres, spreads=rows.spreads, level=rows.level, unit=rows.unit, coef=coef
        )
    start = robust_start(rows, factor)
    contrasts = to_user(rows.centres, rows.spreads, design.intercept)
    contrasts = contrasts / np.abs(contrasts).max(axis=1, keepdims=True) @ start.back
    if design.bars is None or np.isnan(design.bars).all():
        return _in_users_order(rows, start, *_without_bars(rows, start, contrasts))
    return _in_users_order(rows, start, *_with_bars(rows, start, contrasts, design.bars))


def _without_bars(rows: Standard, start: Start, contrasts: Floats) -> tuple[Estimate, str]:
    if start.most_are_equal:
        plain = huber.fit(rows, start, contrasts, uneven=False)
        return plain, "most responses are equal"
    learned = model.fit(rows, start, contrasts)
    plain = huber.fit(rows, start, contrasts, uneven=bool(np.ptp(learned.scales)))
    return weighed(rows, start, plain, learned)


def _with_bars(
    rows: Standard, start: Start, contrasts: Floats, bars: Floats
) -> tuple[Estimate, str]:
    bars = np.where(np.isnan(bars), np.nanmedian(bars), bars)[rows.order]
    bars = (bars / rows.unit / rows.shrinkage).clip(1 / WILD, WILD)
    plain, exact, normal = averaging.fit(start, bars, contrasts)
    if not exact:
        base = plain.scales / np.median(plain.scales)
        learned = model.fit(rows, start, contrasts, base)
        if not normal or np.log(learned.scales / base).std() > SAME:  # there was something to learn
            return weighed(rows, start, plain, learned)
    return plain, NO_GAIN


def unknown(d: int, n: int) -> Plane:
    coef, covariance, by_row = np.full(d, np.nan), np.full((d, d), np.nan), np.full(n, np.nan)
    return Plane(np.zeros(d), np.ones(d), 0.0, 1.0, coef, covariance, np.ones(d), by_row, by_row)


def to_user(centres: Floats, spreads: Floats, intercept: bool) -> Floats:
    """The matrix from the standardised coefficients to the user's, but for the response's units."""
    with np.errstate(over="ignore"):
        matrix = np.diag(1 / spreads)
        matrix[0] -= centres / spreads if intercept else 0
    return matrix


def _in_users_order(rows: Standard, start: Start, found: Estimate, reason: str) -> Plane:
    kept, coef = start.kept, start.back @ found.coef
    own, (precisions, scales) = np.empty(kept.size), np.empty((2, kept.size))
    own[kept] = found.precisions
    if not kept.all():  # a row that was set aside has only its own residual to go by
        misses = np.abs(rows.problem.rows(~kept).residuals(coef))
        own[~kept] = np.maximum(misses, found.scales[~kept]) ** -2
    units = rows.unit * rows.shrinkage
    precisions[rows.order], scales[rows.order] = own / units / units, found.scales * units
    covariance = start.back @ found.covariance @ start.back.T
    aside = int(np.count_nonzero(~kept))
    without = f" without {aside:,} far row{'s' * (aside > 1)}" if aside else ""
    fallback = reason and f"{found.name}{without}, as {reason}"
    frame = rows.centres, rows.spreads, rows.level, rows.unit
    return Plane(*frame, coef, covariance, found.freedoms, precisions, scales, fallback)
