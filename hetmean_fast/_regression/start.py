"""A first plane that no minority of the rows can carry off, and how the response was recorded."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hetmean_kernels.compiler.jit import Floats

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

    coef = least_deviations(problem, coef)
    bad, robust = leverage.screen(whole, problem.standard(coef), rows.continuous)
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

    resolution = leverage.EXACT + rank.ROUNDING * abs(rows.level) / rows.unit
    step, own = response.rounding(
        whole.residuals(problem.standard(coef)), coef.size, 100 * resolution
    )
    if own.size:
        blurs = np.maximum(own, blurs) if blurs.size else own
        whole, problem = whole._replace(blurs=blurs), problem._replace(blurs=blurs[~bad])
    return Start(whole, ~bad, problem, coef, step, resolution)


def above(start: Start, misfit: float) -> Start:
    """The start for a mean that bends, with the rows let in that only the bend put far off."""
    plane, floor = start.problem.standard(start.coef), tuning.MISFITS * misfit
    kept = start.kept | (np.abs(start.whole.residuals(plane)) < tuning.BENT * floor)
    problem = start.whole.rows(kept).orthonormal()
    coef = settled(problem, problem.factor @ plane, floor)
    return start._replace(kept=kept, problem=problem, coef=coef, floor=floor)


def _distance(problem: Problem, coef: Floats) -> float:
    return problem.typical(problem.sizes(problem.residuals(coef)))
