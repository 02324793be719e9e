"""Finding the rows that are far out in x and wrong in y, before they can attract the fit.

The likelihood alone can prefer the line through a few far points, so those are set aside on the
word of an S-estimate from seeded random subsets, as in Salibián-Barrera and Yohai's fast-S.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from hetmean_kernels.compiler.jit import Floats, Integers, entry_point, kernel
from hetmean_kernels.linear import planes
from hetmean_kernels.linear.subsets import biweight_step, exact_fit
from hetmean_kernels.simd.vector_math import at_least, clip

from . import tuning
from .plane import Problem, as_it_is

# The scale is found in at most so many steps. Below this, in units of the response, it is rounding.
_SCALE_STEPS, EXACT = 40, 1e-13
_SEED = 20260101


def screen(
    whole: Problem, start: Floats, continuous: NDArray[np.bool_]
) -> tuple[NDArray[np.bool_], Floats]:
    """Which rows are bad leverage points, and a plane that they did not attract.

    The basis has a row for each standardised column. Only `continuous` ones can put a row far out.
    """
    d, n = (design := whole.basis).shape
    if n < tuning.FEWEST_ROWS_EACH * d or not continuous.any():
        return np.zeros(n, bool), start
    # Rows that are plainly remote get no say until they are found to agree with the others.
    heard = np.ones(n, bool)
    for j in np.flatnonzero(continuous).tolist():
        heard &= np.abs(design[j]) <= tuning.REMOTE
    if whole.shares.size:
        heard &= whole.shares > tuning.SLIGHT_SHARE
    near = np.flatnonzero(heard)
    near = near if near.size >= tuning.FEWEST_ROWS_EACH * d else np.arange(n)
    size = min(near.size, max(tuning.SEARCH_ROWS, tuning.SEARCH_ROWS_EACH * d))
    part = whole.rows(near[((np.arange(size) + 0.5) * near.size / size).astype(np.int64)])
    root = part.root(np.ones(size))
    white, coef = root @ part.basis, np.array(np.linalg.solve(root.T, start), np.float64)
    scale = _s_estimate(white, part.y, part.blurs, _orders(part.basis), coef)

    # Least squares on the rows that it fits forecasts the far ones much better than it does itself.
    right = np.abs(r := part.residuals(root.T @ coef)) <= tuning.RIGHT * scale
    coef = root.T @ (coef + part._replace(basis=white).step(right.astype(np.float64), r))
    misses, bad = whole.residuals(coef) / scale, np.zeros(n, bool)
    if (wrong := np.flatnonzero(np.abs(misses) > tuning.WRONG)).size:
        core, others = part.basis[continuous][:, right], design[:, wrong][continuous]
        bad[wrong] = _are_bad(core, others, misses[wrong])
    return bad, coef


def _are_bad(core: Floats, wrong: Floats, misses: Floats) -> NDArray[np.bool_]:
    """Which wrong rows lie far from the `core` of right ones, or in a clump that pulls one way."""
    (d, n), centre = core.shape, core.sum(axis=1, keepdims=True) / max(core.shape[1], 1)
    centred = as_it_is(np.ascontiguousarray(core - centre), ones := np.ones(n))
    pulls = centred.root(ones) @ (wrong - centre) * np.sign(misses)
    leverages, pull = (pulls * pulls).sum(axis=0), pulls.sum(axis=1)
    far = leverages * n > d + tuning.FAR * math.sqrt(2 * d)
    if pull @ pull > max(tuning.TOGETHER, tuning.ALIKE * misses.size) * leverages.sum():
        far |= pull @ pulls > 0
    return np.asarray(far & (np.abs(misses) > tuning.WRONG * np.sqrt(1 + leverages)))


def take_sides(rows: Problem, coef: Floats) -> bool:
    """Whether where the rows lie explains most of which side of the plane they are on."""
    directions = (rows.basis / np.linalg.norm(rows.basis, axis=0).clip(1e-300)).T
    explained = directions @ np.linalg.lstsq(directions, np.sign(rows.residuals(coef)))[0]
    return bool(np.mean(explained**2) > 0.5)


def _orders(basis: Floats) -> Integers:
    """An order of the rows for each subset.

    Among many coefficients few random subsets are clean. So each then starts with the rows on one
    side of one predictor, since a clump lies on one side of most.
    """
    orders, d = _subsets(basis.shape[1], len(basis)), len(basis)
    if _needed(d) < tuning.MOST_SUBSETS:
        return orders
    trials = np.arange(len(orders))[:, None]
    sides = (basis[-1 - trials // 2 % d, orders] > 0) == trials % 2
    return np.take_along_axis(orders, np.argsort(sides, kind="stable"), 1)


def _needed(d: int) -> int:
    return math.ceil(tuning.CLEAN_SUBSETS / 0.6 ** min(d, 99))


@lru_cache(maxsize=8)
def _subsets(size: int, d: int) -> Integers:
    count = min(_needed(d), tuning.MOST_SUBSETS, tuning.MOST_WORK // (size * d * d) + 1)
    return np.random.default_rng(_SEED).permuted(np.tile(np.arange(size), (count, 1)), axis=1)


@entry_point(patience=1.0)
def _s_estimate(basis: Floats, y: Floats, blurs: Floats, orders: Integers, best: Floats) -> float:
    """Improve on the plane `best`, in place, from each subset. Returns the least M-scale."""
    (d, n), least = basis.shape, math.inf
    r, blurred, weights, work = np.empty(n), np.empty(n), np.empty(n), np.empty(planes.STRETCH)
    system, coef, share = np.empty((d + 1, d)), np.empty(d), 0.5 * (1 - d / n)
    for trial in range(-1, len(orders)):
        if trial >= 0:
            exact_fit(basis, y, orders[trial], system, coef)
        else:
            for j in range(d):
                coef[j] = best[j]
        planes.residuals(basis, y, coef, r)
        scale = _m_scale(r, blurs, least if least < math.inf else 1.0, share, blurred, weights)
        for _ in range(tuning.SUBSET_STEPS):
            planes.normal_equations(basis, weights, r, work, system)
            planes.solve(system)
            for j in range(d):
                coef[j] += system[d, j]
            planes.residuals(basis, y, coef, r)
            scale = _m_scale(r, blurs, scale, share, blurred, weights)
        if scale < least:
            least = scale
            for j in range(d):
                best[j] = coef[j]
    return least


@kernel
def _m_scale(
    r: Floats, blurs: Floats, scale: float, share: float, blurred: Floats, weights: Floats
) -> float:
    """The M-scale of `r` to about 1%, from a guess, and the biweights near it."""
    sizes = blurred if blurs.size else r
    for i in range(blurs.size):
        blurred[i] = math.sqrt(r[i] * r[i] + blurs[i] * blurs[i])
    for _ in range(_SCALE_STEPS):
        ratio = biweight_step(sizes, scale, share, weights)
        factor = clip(ratio, 0.1, 2.0)
        scale = at_least(scale * (factor if ratio < 1.5 else factor * (factor * factor)), EXACT)
        if abs(ratio - 1) < 0.01 or scale == EXACT:
            break
    return scale
