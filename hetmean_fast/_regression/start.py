"""A first plane that no minority of the rows can carry off, and how the response was recorded."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hetmean_kernels.compiler.jit import Floats
from hetmean_kernels.samples.recording.reading import BLUR

from . import leverage, rank, tuning
from .plane import Problem, least_deviations, least_squares, settled, triangle
from .recorded import Response
from .standard import Standard


class Start(NamedTuple):
    whole: Problem  # all the rows, in the standardised columns, with their blurs
    kept: NDArray[np.bool_]  # those that are not bad leverage points
    problem: Problem  # the kept rows, in an orthonormal basis
    coef: Floats
    step: float  # to which all the responses are rounded, or 0
    resolution: float  # a smaller residual is the arithmetic's own error
    floor: float = 0.0  # on σ, where the mean bends


def robust_start(rows: Standard, factor: Floats) -> Start:
    whole = rows.problem
    response = Response(whole.y, slice(None, None, whole.y.size // tuning.RECORDING_ROWS + 1))
    problem = whole.whitened(factor)
    coef = least_squares(problem)
    blurs = response.floor_blurs(problem, coef)
    whole, problem = whole._replace(blurs=blurs), problem._replace(blurs=blurs)

    resolution = leverage.EXACT + rank.ROUNDING * abs(rows.level) / rows.unit
    everything = np.ones(whole.y.size, bool)
    first = Start(whole, everything, problem, least_deviations(problem, coef), 0.0, resolution)
    start = _screened(first, rows)

    residuals = whole.residuals(start.problem.standard(start.coef))
    step, blurs = response.rounding(residuals, coef.size, 100 * resolution)
    if (step or blurs.size) and not start.kept.all():
        # The commonest reading passes for an exact level plane, and the other rows for wrong ones.
        return _screened(_recorded(first, step, blurs), rows)
    return _recorded(start, step, blurs)


def _screened(start: Start, rows: Standard) -> Start:
    """A start that has kept all the rows, without the bad leverage points."""
    whole, problem, coef = start.whole, start.problem, start.coef
    seen = whole.blurred(np.full(whole.y.size, BLUR * start.step)) if start.step else whole
    bad, robust = leverage.screen(seen, problem.standard(coef), rows.continuous)
    if bad.any():
        rest = whole.rows(~bad)
        if rank.first_dependent(factor := triangle(rest.basis.T), rows) == coef.size < rest.y.size:
            problem = rest.whitened(factor)
            coef = least_deviations(problem, factor @ robust)
        else:
            bad[:] = False
    # Least deviations overfit less, so they are kept unless they are twice as far from the rows.
    if 2 * _distance(problem, problem.factor @ robust) < _distance(problem, coef):
        coef = problem.factor @ robust
    return start._replace(kept=~bad, problem=problem, coef=coef)


def _recorded(start: Start, step: float, blurs: Floats) -> Start:
    if not blurs.size:
        return start._replace(step=step)
    whole, problem = start.whole.blurred(blurs), start.problem.blurred(blurs[start.kept])
    return start._replace(whole=whole, problem=problem, step=step)


def above(start: Start, misfit: float) -> Start:
    """The start for a mean that bends, with the rows let in that only the bend put far off."""
    plane, floor = start.problem.standard(start.coef), tuning.MISFITS * misfit
    kept = start.kept | (np.abs(start.whole.residuals(plane)) < tuning.BENT * floor)
    problem = start.whole.rows(kept).orthonormal()
    coef = settled(problem, problem.factor @ plane, floor)
    return start._replace(kept=kept, problem=problem, coef=coef, floor=floor)


def _distance(problem: Problem, coef: Floats) -> float:
    return problem.typical(problem.sizes(problem.residuals(coef)))
