"""One whole regression: standardise, set aside bad leverage points, start robustly, and fit."""

from typing import NamedTuple

import numpy as np

from hetmean_kernels.compiler.jit import Floats
from hetmean_kernels.samples.standard import WILD

from .._inputs.design import Design
from . import barred, ladder, leverage, uncertainty
from .plane import Problem, least_deviations, least_squares, triangle
from .recorded import Response

# A column is collinear if less than this share of its length is its own, or if no more is its own
# than this many roundings of its values.
_OWN_SHARE, _ROUNDINGS = 1e-11, 8
_EPSILON = 2.0**-52
# Centres and spreads are taken from at most about so many rows.
_GLANCE = 20_000


class Plane(NamedTuple):
    """y = level + Σ coef · (x − centres) / spreads · unit, where an intercept's x is 1."""

    centres: Floats
    spreads: Floats
    level: float
    unit: float
    coef: Floats
    covariance: Floats
    freedom: float
    precisions: Floats  # in the units of y


def solve(design: Design) -> Plane:
    """Fit the rows of a design that are all complete."""
    columns, n = design.columns, design.y.size
    centres, spreads, continuous = np.transpose([_location(c, design.intercept) for c in columns])
    level, unit, _ = _location(design.y, design.intercept)
    if design.intercept:
        centres[0], spreads[0] = 0.0, 1.0
    with np.errstate(over="ignore"):
        standard = ((columns - centres[:, None]) / spreads[:, None]).clip(-WILD, WILD)
        y = ((design.y - level) / unit).clip(-WILD, WILD)
    factor = triangle(standard.T)
    _check_rank(factor, np.sqrt(n) * np.abs(centres) / spreads, design)
    response = Response(y, slice(None, None, n // _GLANCE + 1))
    problem = _whitened(Problem(standard, y), factor)
    coef = least_squares(problem)
    problem = problem._replace(blurs=response.floor_blurs(problem, coef))
    whole = problem._replace(basis=standard)

    start = _unwhitened(factor, least_deviations(problem, coef))
    bad, robust = leverage.screen(whole, start, continuous > 0)
    if bad.any():
        if (problem.basis[:, bad] ** 2).sum() < 0.5:  # the basis is still a good one
            problem = problem.rows(~bad)
        elif _is_regular(rest := triangle(standard[:, ~bad].T)):
            factor, problem = rest, _whitened(whole.rows(~bad), rest)
        else:
            bad[:] = False
    coef = least_deviations(problem, factor @ robust) if bad.any() else factor @ start
    coef = min(coef, factor @ robust, key=lambda plane: _preference(problem, plane, coef))

    resolution = leverage.EXACT + _ROUNDINGS * _EPSILON * abs(level) / unit
    step, blurs = response.rounding(whole.residuals(_unwhitened(factor, coef)), 100 * resolution)
    if blurs.size:
        floors = problem.blurs if problem.blurs.size else 0.0
        problem = problem._replace(blurs=np.maximum(blurs[~bad], floors))
    if design.bars is not None and not np.isnan(design.bars[~bad]).all():
        found = barred.solve(problem, coef, (design.bars[~bad] / unit).clip(1 / WILD, WILD), step)
    else:
        found = uncertainty.of_rung(problem, ladder.descend(problem, coef, max(step, resolution)))
    back = np.linalg.inv(factor)
    coef, precisions = _unwhitened(factor, found.coef), np.empty(n)
    precisions[~bad], precisions[bad] = found.precisions, (y[bad] - coef @ standard[:, bad]) ** -2.0
    with np.errstate(over="ignore", under="ignore"):
        precisions = precisions / unit / unit
    covariance = back @ found.covariance @ back.T
    return Plane(centres, spreads, level, unit, coef, covariance, found.freedom, precisions)


def _preference(problem: Problem, plane: Floats, usual: Floats) -> float:
    """The median residual, doubled unless the plane is the `usual` start, which overfits less."""
    sizes = problem.sizes(problem.residuals(plane))
    middle = (sizes.size + plane.size) // 2
    return float(np.partition(sizes, middle)[middle]) * (1 if plane is usual else 2)


def _location(values: Floats, centred: bool) -> tuple[float, float, bool]:
    """A column's centre and spread, which wild values do not move, and whether it is no dummy."""
    glance = values[:: values.size // _GLANCE + 1]
    centre = float(np.sort(glance)[glance.size // 2]) if centred else 0.0
    sizes = np.abs(glance - centre)
    sizes = sizes[sizes > 0] if sizes.any() else np.abs(values[values != centre] - centre)
    spread = float(np.sort(sizes)[(sizes.size - 1) // 2]) if sizes.size else 1.0
    return centre, spread, bool(((values != values.min()) & (values != values.max())).any())


def _whitened(problem: Problem, factor: Floats) -> Problem:
    return problem._replace(basis=np.ascontiguousarray(np.linalg.inv(factor).T @ problem.basis))


def _unwhitened(factor: Floats, coef: Floats) -> Floats:
    return np.asarray(np.linalg.solve(factor, coef), np.float64)


def _is_regular(factor: Floats) -> bool:
    return bool((np.abs(np.diag(factor)) > _OWN_SHARE * np.linalg.norm(factor, axis=0)).all())


def _check_rank(factor: Floats, offsets: Floats, design: Design) -> None:
    """Name the first column that the ones before it explain. `offsets` are the lengths removed."""
    lengths = np.linalg.norm(factor, axis=0)
    for j, name in enumerate(design.names):
        parts = np.linalg.solve(factor[:j, :j], factor[:j, j])
        rounding = _ROUNDINGS * _EPSILON * (offsets[j] + np.abs(parts) @ offsets[:j])
        if abs(factor[j, j]) > _OWN_SHARE * lengths[j] + rounding:
            continue
        if lengths[j] == 0:
            raise ValueError(f"column {name!r} is constant, so it has no coefficient; remove it")
        others = np.flatnonzero(np.abs(parts) * lengths[:j] > 1e-6 * lengths[j])
        others = others[1:] if design.intercept and others[0] == 0 and others.size > 1 else others
        listed = ", ".join(repr(design.names[k]) for k in others)
        raise ValueError(f"column {name!r} is collinear with {listed}; remove one of them")
