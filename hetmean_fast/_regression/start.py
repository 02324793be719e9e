"""A first plane that no minority of the rows can carry off, and the rows to go on with."""

from typing import NamedTuple

import numpy as np

from hetmean_kernels.compiler.jit import Floats
from hetmean_kernels.posterior.nodes import NORMAL_RADIUS

from .._inputs.wrappers import Mask
from . import leverage, rank, tuning, variance
from .plane import Problem, as_it_is, least_deviations, least_squares, triangle
from .recorded import codes_beside_a_majority, rounding_errors
from .standard import EXACT, Standard


class Start(NamedTuple):
    kept: Mask  # the rows that are not set aside
    problem: Problem  # those rows, in the orthonormal basis that the later steps share
    back: Floats  # from that basis to the standardised columns
    coef: Floats
    most_are_equal: bool = False  # of the responses, so that the median of |r| can be 0


def robust_start(rows: Standard, factor: Floats) -> Start:
    """Least deviations, without the bad leverage points. `factor` is the rows' `triangle`."""
    problem = rows.problem.whitened(factor)
    coef = least_deviations(problem, least_squares(problem))
    blurs = rounding_errors(problem.y, problem.residuals(coef), coef.size)
    whole = rows.problem._replace(blurs=blurs)
    everything = _start(np.ones(whole.y.size, bool), problem._replace(blurs=blurs), coef)
    if (codes := codes_beside_a_majority(whole)) is not None:
        rest = _without(rows, whole, codes, problem.standard(coef)) or everything
        return rest._replace(most_are_equal=True)
    columns = np.append(rows.continuous[0] or rows.constant, rows.continuous[1:])
    if whole.y.size < tuning.FEWEST_ROWS_EACH * coef.size or not columns.any():
        return everything

    plane = problem.standard(coef)
    if rows.continuous.any():
        plane, sigma = leverage.s_estimate(whole, plane, rows.continuous)
    else:  # among groups, least deviations are medians, which is robust enough
        sigma = whole.typical(whole.sizes(whole.residuals(plane))) / NORMAL_RADIUS + EXACT
    bad, plane = leverage.bad_rows(whole, plane, sigma, columns)
    if not (start := _without(rows, whole, bad, plane)):
        return everything

    # Far rows are not wrong if the variance function of the others expects them so far off.
    plane, residuals = start.back @ start.coef, start.problem.residuals(start.coef)
    if (logs := variance.log_scales(rows, start.kept, plane, start.problem, residuals)) is None:
        return start
    scales = np.exp(logs)
    sigma = start.problem.typical(start.problem.sizes(residuals) / scales[~bad]) / NORMAL_RADIUS
    bad &= leverage.bad_rows(whole.divided(scales), plane, sigma, columns)[0]
    return _without(rows, whole, bad, plane) or everything


def _without(rows: Standard, whole: Problem, bad: Mask, plane: Floats) -> Start | None:
    """None if no row is `bad`, or if the others do not fix every coefficient."""
    if not bad.any() or (rest := whole.rows(~bad)).y.size <= plane.size:
        return None
    if rank.first_dependent(factor := triangle(rest.basis.T), rows) < plane.size:
        return None
    rest = rest.whitened(factor)
    return _start(~bad, rest, least_deviations(rest, factor @ plane))


def _start(kept: Mask, problem: Problem, coef: Floats) -> Start:
    own = as_it_is(problem.basis, problem.y, problem.blurs, problem.shares)
    return Start(kept, own, problem.back, coef)
