"""The learned model: σ_i = s(x_i)·ε_i, for a variance function s and any distribution G of ε.

With r_i = (y_i − x_i·β)/s(x_i), and G confined to σ ≥ σ_min (the floor), β and G maximise

    loglik = Σ_i ln ∫ φ(r_i/σ)/σ dG(σ) − Σ_i ln s(x_i).

A lower floor always fits better, so floors are compared by the penalised log-likelihood
loglik − PENALTY·d·ln I, where I is the information about a shift of the residuals. Fits with
different s are also penalised by PENALTY·ln det Σ_i x_i·x_iᵀ/s(x_i)².

1. `_ascend` alternates, at one floor, between G (`noise_step`, the paper's Frank–Wolfe) and β
   (least squares weighted by E[1/σ² | r_i], an over-relaxed EM step).
2. `_best_step` halves the floor from the median |r| down, and keeps the best.
3. `precise_rows_fit` looks for a few very precise rows that this continuation would miss.
   `continuation` runs steps 1 to 3.
4. `fit` alternates that with `variance_model.log_scales`, and keeps s if it raises the penalised
   log-likelihood.
5. `_estimate` gives the result a `sandwich` covariance (HC3), from `row_scores`.

With a constant s this is regression with nonparametric Gaussian scale mixture errors: see Kim and
Seo (2018). The continuation and its penalty are our own.

Kim and Seo (2018). Linear regression under log-concave and Gaussian scale mixture errors:
    comparative study. Commun. Stat. Appl. Methods 25, 633–645.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hetmean_kernels import linear
from hetmean_kernels.binning import unsorted_gauss_nodes
from hetmean_kernels.compiler.jit import Floats, Integers, entry_point, jitable
from hetmean_kernels.linear import best_subset_fit, count_within
from hetmean_kernels.location import (
    KNOTS_PER_OCTAVE,
    Derivatives,
    information,
    knots,
    log_information,
)
from hetmean_kernels.order import NORMAL_MAD
from hetmean_kernels.simd.lanes import padded
from hetmean_kernels.simd.vector_math import at_least, at_most

from .._mle.intervals import trial_floor
from .._mle.solver import Limits, Mixture, frank_wolfe, no_atoms, padded_nodes, rough_plan
from .._mle.tuning import ROUGH_ITERATIONS, SMALLEST_CLUSTER
from . import tuning, variance_model
from .inference import Estimate, Scores, sandwich
from .least_squares import Problem
from .robust_start import Start
from .standardise import SAME, Standardised

# These drivers are interpreted until they have taken this many seconds, and then compiled.
_COMPILE_SECONDS = 4.0
# A table of precisions extends this many octaves beyond the largest σ.
_TABLE_MARGIN = 4
# ψ' is a finite difference between r and this multiple of r.
_DILATION = 1.1


@entry_point(_COMPILE_SECONDS)
def noise_step(sizes: Floats, floor: float, start: Mixture) -> tuple[Mixture, Derivatives]:
    """Fit G above `floor` to the residuals' sizes, which are first binned into Gauss nodes."""
    plan = rough_plan(sizes.size, floor, Limits(floor, math.inf, 0.0, ROUGH_ITERATIONS, True))
    largest, bits = floor, int(at_least(1.5 - math.log2(plan.width), 0.0))
    for size in sizes:
        largest = at_least(largest, size)
    bins = (int(math.log2(largest) - math.log2(floor)) + 2) << bits
    nodes = np.zeros((2, padded(2 * bins + 1)))
    count = unsorted_gauss_nodes(sizes, floor, bits, np.zeros((bins, 4)), nodes)
    offsets, counts = padded_nodes(nodes, count)
    mixture, _, derivatives = frank_wolfe(offsets, counts, 0.0, start, plan, 0.0)
    return mixture, derivatives


@entry_point(_COMPILE_SECONDS)
def _trial_floor(distances: Floats) -> float:
    return trial_floor(distances, 0.0) if distances[-1] > 0 else 0.0


@entry_point(_COMPILE_SECONDS)
def relative_precisions(sizes: Floats, mixture: Mixture) -> Floats:
    """E[(σ_0/σ)² | r], where σ_0 is G's smallest atom. Many rows are interpolated in a table."""
    out, (sigmas, weights), scratch = np.empty(sizes.size), mixture, np.empty((2, linear.BLOCK))
    count = KNOTS_PER_OCTAVE * (math.ceil(math.log2(sigmas[-1] / sigmas[0])) + _TABLE_MARGIN)
    if sizes.size < tuning.ROWS_EACH_KNOT * count:
        linear.relative_precisions(sizes, sigmas, weights, scratch, out)
        return out
    abscissae, table = np.empty(count), np.empty(count)
    knots(abscissae)
    for k in range(count):
        abscissae[k] = (abscissae[k] - 1) * sigmas[0]
    linear.relative_precisions(abscissae, sigmas, weights, scratch, table)
    linear.interpolate_by_size(sizes, sigmas[0], table, out)
    return out


def row_scores(
    sizes: Floats,
    distinct_sizes: Floats,
    d: int,
    floor: float,
    mixture: Mixture,
    derivatives: Derivatives,
    lowest: float,
) -> tuple[Scores, float]:
    """The scores of rows of these `sizes`, with G refitted to the distinct rows; and their σ unit.

    The curvature at the maximum overstates the precision, because the maximum was chosen for being
    sharp. So G is refitted, as for the interval of `hetmean_fast.fit`: above a floor that chance
    clusters do not reach, and without the residuals that the fit has made zero.
    """
    n = distinct_sizes.size
    # Where all rows count alike, the fit shrinks every residual a little; where a few are
    # precise, it passes through d of them.
    used = round(d * min(max(2 - 2 * derivatives.curvature / derivatives.precision, 0), 1))
    distances = np.sort(distinct_sizes)[used:] * math.sqrt((n - used) / (n - d))
    floor = max(_trial_floor(distances), floor)
    mixture, derivatives = noise_step(distances, floor, mixture)
    weights = relative_precisions(sizes, mixture)
    slopes = (_DILATION * relative_precisions(_DILATION * sizes, mixture) - weights) / (
        _DILATION - 1
    )
    # For the true G the curvature equals the score's variance, so it is held near that.
    curvature = derivatives.curvature
    if floor > lowest:  # but a G at the lowest floor is degenerate
        curvature = min(curvature, max(derivatives.variance, 0.5 * curvature))
    squares = (weights * sizes / derivatives.unit) ** 2
    expected = derivatives.variance / derivatives.precision
    curvature /= derivatives.precision
    return Scores(squares, expected * weights, slopes, weights, curvature), derivatives.unit


# ---- The joint fit of β and G, by continuation in σ_min


class Rows(NamedTuple):
    """A `Problem`'s arrays, and the indices of the rows that G is fitted to."""

    basis: Floats
    y: Floats
    rounding_sds: Floats
    case_weights: Floats
    distinct: Integers


class JointFit(NamedTuple):
    """β and G at one floor."""

    coef: Floats
    sizes: Floats  # of the distinct rows
    floor: float
    mixture: Mixture
    derivatives: Derivatives
    penalised_loglik: float


def continuation(
    problem: Problem, coef: Floats, lowest: float, distinct: Integers
) -> tuple[JointFit, Floats]:
    """The fit with the highest penalised log-likelihood, over floors down to `lowest`.

    Also returns a vector δ, for δδᵀ to be added to the covariance. It is 0 unless a few precise
    rows won narrowly, and may agree by chance. Then δ = √p·(β without them − β with them), where
    p falls from ¼ to 0 as their gain rises to CERTAIN_GAIN.
    """
    rows = problem.basis, problem.y, problem.rounding_sds, problem.case_weights, distinct
    first = max(problem.median_size(problem.sizes(problem.residuals(coef))), lowest)
    best, extra_error = _best_step(*rows, coef, first, lowest), np.zeros(coef.size)
    if candidate := precise_rows_fit(problem, problem.residuals(best.coef), lowest, distinct):
        change, floor = candidate
        joint = _best_step(*rows, best.coef + change, floor, floor)
        if 0 < (margin := joint.penalised_loglik - best.penalised_loglik) < tuning.CERTAIN_GAIN:
            extra_error = (best.coef - joint.coef) * math.sqrt(1 - margin / tuning.CERTAIN_GAIN) / 2
        best = joint if margin > 0 else best
    return best, extra_error


@entry_point(_COMPILE_SECONDS)
def _best_step(
    basis: Floats,
    y: Floats,
    rounding_sds: Floats,
    case_weights: Floats,
    distinct: Integers,
    coef: Floats,
    floor: float,
    lowest: float,
) -> JointFit:
    """Lower the floor step by step from `floor` to `lowest`, and return the best fit."""
    rows = Rows(basis, y, rounding_sds, case_weights, distinct)
    joint = best = _ascend(rows, _refitted(coef, _sizes(rows, coef)[2], floor, no_atoms(y)))
    error = _fitted_value_error(joint)
    # A fit can pass through d rows, so a lower floor needs more than d residuals below this one.
    while joint.floor > lowest and count_within(joint.sizes, joint.floor) > coef.size:
        before = joint.derivatives.loglik
        floor = at_least(joint.floor / tuning.CONTINUATION_RATIO, lowest)
        joint = _refitted(joint.coef, joint.sizes, floor, joint.mixture)
        if (
            joint.derivatives.loglik > before + tuning.ANY_GAIN
            and floor < tuning.NEAR_FLOOR * error
        ):
            joint = _ascend(rows, joint)
            error = _fitted_value_error(joint)
        if joint.penalised_loglik > best.penalised_loglik:
            best = joint
    return _ascend(rows, best)


@jitable
def _ascend(rows: Rows, joint: JointFit) -> JointFit:
    """Take steps of weighted least squares, and fit G again whenever they have gained enough."""
    d, coef, new_gain = joint.coef.size, joint.coef, 0.0
    system, work, score = np.empty((d + 1, d)), np.empty(linear.BLOCK), np.empty(d)
    residuals, sizes, distinct_sizes = _sizes(rows, coef)
    for _ in range(tuning.MOST_ASCENT_STEPS):
        weights, derivatives = relative_precisions(sizes, joint.mixture), joint.derivatives
        for i in range(rows.case_weights.size):
            weights[i] *= rows.case_weights[i]
        linear.normal_equations(rows.basis, weights, residuals, work, system)
        for j in range(d):
            score[j] = system[d, j]
        linear.solve(system)
        step_size = at_most(derivatives.precision / information(derivatives), tuning.OVERRELAXATION)
        gain, before = 0.0, coef
        coef = np.empty(d)
        for j in range(d):
            coef[j] = before[j] + step_size * system[d, j]
            gain += (
                0.5
                * (step_size / derivatives.unit)
                * (step_size / derivatives.unit)
                * system[d, j]
                * score[j]
            )
        residuals, sizes, distinct_sizes = _sizes(rows, coef)
        new_gain = new_gain + gain
        if new_gain > tuning.REFIT_GAIN:
            joint = _refitted(coef, distinct_sizes, joint.floor, joint.mixture)
            new_gain = 0.0
        if gain < tuning.LAST_GAIN * d:
            break
    loglik, score_sum, curvature, precision, variance, unit = joint.derivatives
    derivatives = Derivatives(loglik + new_gain, score_sum, curvature, precision, variance, unit)
    return JointFit(
        coef,
        distinct_sizes,
        joint.floor,
        joint.mixture,
        derivatives,
        joint.penalised_loglik + new_gain,
    )


@jitable
def _fitted_value_error(joint: JointFit) -> float:
    """The standard error of a typical fitted value."""
    return joint.derivatives.unit * math.sqrt(joint.coef.size / information(joint.derivatives))


@jitable
def _refitted(coef: Floats, sizes: Floats, floor: float, start: Mixture) -> JointFit:
    mixture, derivatives = noise_step(sizes, floor, start)
    penalised_loglik = derivatives.loglik - tuning.PENALTY * coef.size * log_information(
        derivatives
    )
    return JointFit(coef, sizes, floor, mixture, derivatives, penalised_loglik)


@jitable
def _sizes(rows: Rows, coef: Floats) -> tuple[Floats, Floats, Floats]:
    """The residuals, their sizes, and the sizes of the distinct rows."""
    residuals, sizes = np.empty(rows.y.size), np.empty(rows.y.size)
    linear.residuals(rows.basis, rows.y, coef, residuals)
    linear.residual_sizes(residuals, rows.rounding_sds, sizes)
    distinct_sizes = sizes
    if rows.distinct.size < sizes.size:
        distinct_sizes = np.empty(rows.distinct.size)
        for k in range(distinct_sizes.size):
            distinct_sizes[k] = sizes[rows.distinct[k]]
    return residuals, sizes, distinct_sizes


# ---- The search for a few very precise rows


_SEED = 20260102


def precise_rows_fit(
    problem: Problem, residuals: Floats, lowest: float, distinct: Integers
) -> tuple[Floats, float] | None:
    """A change in β that puts d + 3 residuals improbably near 0, and their largest size; or None.

    The candidates are exact fits through subsets of d of the rows nearest the present fit.
    """
    d, n = problem.basis.shape
    if d > tuning.CLUSTER_COEFFICIENTS or n > tuning.CLUSTER_ROWS:
        return None
    # Precise rows lie near any good fit.
    rows = distinct[np.argsort((sizes := problem.sizes(residuals))[distinct])]
    count, kth = min(len(rows), int(tuning.NEAR_ROWS * math.sqrt(n))), d + SMALLEST_CLUSTER - 1
    if count <= kth + 1:
        return None
    basis, r = problem.basis.take(rows[:count], axis=1), residuals[rows[:count]]
    subsets, scratch = _subsets(count, d), (np.empty((d + 1, d)), np.empty(count))
    width = max(best_subset_fit(basis, r, subsets, kth, scratch, change := np.zeros(d)), lowest)
    expected = count * width / sizes[rows[count - 1]]
    chance = len(subsets) * expected**SMALLEST_CLUSTER / math.factorial(SMALLEST_CLUSTER)
    return (change, width) if chance < tuning.CLUSTER_CHANCE else None


@lru_cache(maxsize=8)
def _subsets(count: int, d: int) -> Integers:
    orders = np.random.default_rng(_SEED).random((tuning.CLUSTER_SUBSETS, count)).argsort(axis=1)
    return np.ascontiguousarray(np.unique(np.sort(orders[:, :d]), axis=0))


# ---- Alternation with the variance function


class Scaled(NamedTuple):
    """The fit of β and G to the rows divided by their scales."""

    scales: Floats  # of all the rows, about 1
    problem: Problem  # the kept rows over their scales, in an orthonormal basis
    lowest: float  # the lowest floor on σ
    joint: JointFit
    residuals: Floats
    extra_error: Floats  # the δ of `continuation`
    penalised_loglik: float  # of the undivided rows, so that different scales compare


def fit(
    rows: Standardised, start: Start, contrasts: Floats, base: Floats | None = None
) -> Estimate:
    """Fit (β, G) and s alternately. s multiplies any `base` scales from known errors."""
    log_s, distinct = np.zeros(start.kept.size), _distinct(start.problem)
    constant_s = current = _scaled(rows, start, distinct, base, start.coef)
    for _ in range(tuning.MOST_ALTERNATIONS):
        coef, before = current.problem.standard_coef(current.joint.coef), log_s
        learned = variance_model.log_scales(
            rows, start.kept, start.back @ coef, current.problem, current.residuals, before
        )
        if learned is None:
            return _estimate(start, constant_s, contrasts)
        log_s = learned
        current = _scaled(
            rows, start, distinct, np.exp(log_s) * (1 if base is None else base), coef
        )
        rows_used = min(log_s.size, tuning.VARIANCE_VALUES / coef.size)
        if np.ptp(log_s - before) < tuning.SMALL_MOVE / np.sqrt(rows_used):
            break
    return _estimate(
        start,
        current if current.penalised_loglik > constant_s.penalised_loglik else constant_s,
        contrasts,
    )


def _scaled(
    rows: Standardised, start: Start, distinct: Integers, scales: Floats | None, coef: Floats
) -> Scaled:
    problem = start.problem
    if scales is None:
        scales = np.ones(start.kept.size)
    else:
        problem = problem.divided(scales[start.kept]).orthonormal()
    lowest = rows.resolution / scales[start.kept].min()
    joint, extra_error = continuation(problem, problem.factor @ coef, lowest, distinct)
    jacobian = np.log(scales[start.kept][distinct]).sum()
    log_determinant = 2 * np.log(np.abs(problem.factor.diagonal())).sum()
    penalised_loglik = joint.penalised_loglik - jacobian - tuning.PENALTY * log_determinant
    return Scaled(
        scales, problem, lowest, joint, problem.residuals(joint.coef), extra_error, penalised_loglik
    )


def _estimate(start: Start, scaled: Scaled, contrasts: Floats) -> Estimate:
    """The fit with its sandwich covariance.

    Under skewed noise β depends on the scales, so three errors in ln s are propagated: a constant,
    a multiple of ln s, and a multiple of the fitted value.
    """
    problem, joint, scales = scaled.problem, scaled.joint, scaled.scales[start.kept]
    sizes, coef = problem.sizes(scaled.residuals), problem.standard_coef(joint.coef)
    scores, unit = row_scores(
        sizes, joint.sizes, coef.size, joint.floor, joint.mixture, joint.derivatives, scaled.lowest
    )
    error = np.sqrt(tuning.SCALE_VARIANCE * scores.weights @ scores.weights) / scores.weights.sum()
    shifts = [error * (scores.slopes - scores.weights) * scaled.residuals / unit]
    if scales.min() < scales.max():
        for pattern in (np.log(scales), coef @ start.problem.basis):
            shifts.append(shifts[0] * (pattern - pattern.mean()) / (pattern.std() or 1.0))
    covariance, freedoms = sandwich(problem, scores, contrasts @ problem.back, 3, shifts)
    covariance = covariance * unit**2 + np.outer(scaled.extra_error, scaled.extra_error)
    return Estimate(
        "the learned model",
        coef,
        problem.back @ covariance @ problem.back.T,
        freedoms,
        precisions=relative_precisions(sizes, joint.mixture)
        / (joint.derivatives.unit * scales) ** 2,
        scales=max(problem.median_size(sizes) / NORMAL_MAD, scaled.lowest) * scaled.scales,
    )


def _distinct(problem: Problem) -> Integers:
    """The indices of the distinct rows, as copies would look precise. Copies are adjacent."""
    y, basis = problem.y, problem.basis
    if not (copies := np.abs(y[1:] - y[:-1]) < SAME).any():
        return np.arange(y.size)
    copies &= (np.abs(basis[:, 1:] - basis[:, :-1]) < SAME).all(axis=0)
    firsts = np.flatnonzero(np.append(True, ~copies))
    return firsts if firsts.size > 2 * len(basis) else np.arange(y.size)
