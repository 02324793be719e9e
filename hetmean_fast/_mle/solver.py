"""The default method's driver: successive maximization of the likelihood, from a given start.

Over μ, and over mixing distributions G with weights w_j on atoms σ_j in [σ_min, σ_max], maximise

    L(μ, G) = Σ_i ln f_i,    f_i = Σ_j w_j φ((x_i − μ)/σ_j) / σ_j.

`ascend` alternates two steps, each warm-started, until neither gains:

1. The G step, at a fixed μ, by fully corrective Frank–Wolfe (`frank_wolfe`). Repeat:
   a. Compute the density matrix of the atoms (`update_matrix`).
   b. Improve their weights by projected Newton (`update_weights`).
   c. Find the local maxima of D_G(σ) = mean_i φ((x_i − μ)/σ) / (σ f_i) (`gradient_peaks`).
   d. Stop if the gap, n·ln max D_G, is within the tolerance: no G can raise L by more.
   e. Add each local maximum above 1 as an atom, and drop those of weight 0 (`merge_atoms`).
2. The μ step, at a fixed G, by safeguarded Newton (`newton_in_mu`).

The sums run over a summary of the sample: Gauss nodes with counts (`summarise`). A `Plan` sets its
resolution and the tolerances. The "floor" is σ_min; `search` chooses it, and the start.

This is section 5.2 of Han, Shetty and Shkrob, with continuous searches in place of its grids.
Adding every local maximum at once follows Wang.

- Han, Shetty and Shkrob (2026). An Empirical Bayes Perspective on Heteroskedastic Mean
  Estimation. Proceedings of the 39th Conference on Learning Theory, PMLR 336, 3076–3108.
  arXiv:2603.13499.
- Wang (2007). On fast computation of the non-parametric maximum likelihood estimate of a mixing
  distribution. Journal of the Royal Statistical Society B 69, 185–198.
"""

import math
from typing import NamedTuple

import numpy as np

from hetmean_kernels.binning import (
    BLOCK,
    BLOCK_COLUMNS,
    SUM_ROWS,
    gauss_nodes,
    max_nodes,
    tabulate_blocks,
)
from hetmean_kernels.compiler.instructions import check_signals
from hetmean_kernels.compiler.jit import Floats, jitable
from hetmean_kernels.compiler.stack import slot, temporary
from hetmean_kernels.density import distances_and_shares, envelope, update_matrix
from hetmean_kernels.location import (
    SCRATCH_ROWS,
    Derivatives,
    derivatives_from_matrix,
    derivatives_in_mu,
)
from hetmean_kernels.peaks import PEAKS, aligned_top, gradient_peaks, grid_shape, usual_phases
from hetmean_kernels.simd.lanes import padded
from hetmean_kernels.simd.vector_math import at_least, clip, index_below, log
from hetmean_kernels.weights import (
    GUESS_WIDTH,
    POINT_ROWS,
    atom_shape,
    histogram_atoms,
    inverse_densities,
    merge_atoms,
    update_weights,
)

from . import tuning


class SortedSample(NamedTuple):
    """A sorted sample, and the moments of its blocks, ready to be summarised around any centre."""

    x: Floats
    blocks: Floats


class Mixture(NamedTuple):
    """The mixing distribution G: ascending atoms σ_j, and their weights."""

    sigmas: Floats
    weights: Floats


class Limits(NamedTuple):
    """The range of σ, and when to stop."""

    sigma_min: float
    sigma_max: float
    tol: float
    max_iter: int
    # For a start that is probably not optimal: update its weights before the first search for
    # peaks, and work less accurately.
    eager: bool


class Plan(NamedTuple):
    """The accuracy of an ascent."""

    limits: Limits
    width: float  # of the summary's bins; 0 for the sample itself
    mu_tol: float  # μ stays where a move would gain less than this; infinity holds it fixed
    last_gain: float  # a move that gains less than this is not followed by a G step


class Ascent(NamedTuple):
    """Where an ascent ended."""

    mu: float
    mixture: Mixture
    derivatives: Derivatives
    gap: float
    n_iter: int
    converged: bool


# ---- Successive maximization


@jitable
def ascend(
    sample: SortedSample, mu: float, mixture: Mixture, plan: Plan, history: Floats
) -> Ascent:
    """Alternate Frank–Wolfe for G at a fixed μ, and Newton for μ at a fixed G, while either gains.

    Each round writes μ and loglik to a row of `history`.
    """
    limits, centre, iteration = plan.limits, mu, 0
    gain = tuning.FIRST_GAIN if limits.eager and plan.mu_tol < math.inf else 0.0
    offsets, counts = summarise(sample, centre, limits.sigma_min, plan.width)
    while True:
        tol = at_least(limits.tol, tuning.GAP_PER_ROOT_GAIN * math.sqrt(gain))
        interim_tol = tol if limits.eager else 0.0
        mixture, gap, here = frank_wolfe(offsets, counts, mu - centre, mixture, plan, interim_tol)
        moved, there = newton_in_mu(offsets, counts, centre, mu, here, mixture, plan.mu_tol)
        history[iteration, 0], history[iteration, 1] = mu, here.loglik
        iteration, gain = iteration + 1, there.loglik - here.loglik
        settled = moved == mu and (gap <= limits.tol or interim_tol <= limits.tol)
        if settled or iteration == limits.max_iter:
            return Ascent(mu, mixture, here, gap, iteration, moved == mu and gap <= limits.tol)
        if gain < plan.last_gain:
            return Ascent(moved, mixture, there, gap, iteration, False)
        mu = moved
        if abs(mu - centre) > tuning.DRIFT * limits.sigma_min:
            centre = mu
            offsets, counts = summarise(sample, centre, limits.sigma_min, plan.width)


# ---- Step 1: the maximum-likelihood G at a fixed μ


@jitable
def frank_wolfe(
    offsets: Floats, counts: Floats, mu: float, start: Mixture, plan: Plan, interim_tol: float
) -> tuple[Mixture, float, Derivatives]:
    """Fully corrective Frank–Wolfe from `start`, adding every peak of D_G at each step.

    The points are padded. Returns G, its gap n · ln max D_G, and the derivatives in μ.

    An `interim_tol` other than 0 says that more ascents will follow. From a warm start, that gap is
    then enough while μ has yet to move, and the last step is not checked, so the gap that is
    returned is a guess. A cold start is always checked, or later fits would seem to gain on it.
    """
    limits, trusting = plan.limits, interim_tol > 0 and start.sigmas.size > 0
    work = temporary(slot(), 4 + POINT_ROWS, offsets.size)
    distances, shares, baseline, ratios, scratch = work[0], work[1], work[2], work[3], work[4:]
    n, nearest, farthest = distances_and_shares(
        offsets, counts, mu, tuning.FAR * limits.sigma_max, distances, shares
    )
    # D_G rises up to the nearest point and falls beyond the farthest.
    low = clip(nearest, limits.sigma_min, limits.sigma_max)
    high = clip(farthest, low, limits.sigma_max)
    tol, excess_tol = at_least(limits.tol, interim_tol), tuning.PEAK_EXCESS_TOL * limits.eager
    per_tol = tuning.PEAK_ACCURACY / n
    per_tol *= tuning.CERTIFYING_SHARE if n > tuning.EXACT_SIZE and not limits.eager else 1.0
    bounds = low, clip(aligned_top(low, high, usual_phases(per_tol * tol)), high, limits.sigma_max)
    grid_rows, grid_columns = grid_shape(bounds, per_tol * tol)
    envelope(distances, low, high, baseline)

    sigmas, weights = start
    if sigmas.size == 0:
        guess = np.empty((2, index_below((log(high) - log(low)) / GUESS_WIDTH, 1 << 30) + 1))
        k = histogram_atoms(distances, shares, low, guess)
        sigmas, weights = guess[0][:k], guess[1][:k]
    # A lower σ_min is nearly always an atom, so it is added before any search for peaks.
    peaks = ratios[: 1 if limits.eager and sigmas[0] > low else 0]
    gap, matrix, here = math.inf, work, Derivatives(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    ratios[0] = low
    # Each step reads the atoms and the matrix of the last.
    atom_slots, matrix_slots = (slot(), slot()), (slot(), slot())
    for iteration in range(limits.max_iter + 1):
        old, rows = sigmas[: sigmas.size if iteration > 0 else 0], matrix
        height, width = atom_shape(sigmas.size + peaks.size)
        atoms = temporary(atom_slots[iteration % 2], 2 + height, width)
        k = merge_atoms(sigmas, weights, peaks, bounds, atoms)
        sigmas, weights = atoms[0][:k], atoms[1][:k]
        matrix = temporary(matrix_slots[iteration % 2], k, offsets.size)
        update_matrix(distances, baseline, old, rows, sigmas, matrix)
        check_signals(k * offsets.size)
        gain = 0.0
        for _ in range(tuning.NEWTON_STEPS if iteration > 0 or limits.eager else 0):
            step_gain = n * update_weights(matrix, shares, weights, scratch, atoms[2:])
            gain += step_gain
            if step_gain < tuning.SMALL_GAIN:
                break
        if trusting and gap <= min(tuning.LAST_STEP * tol, tuning.LAST_EXCESS * n):
            here = derivatives_from_matrix(offsets, counts, mu, sigmas, weights, baseline, matrix)
            if gap <= tuning.LAST_STEP * limits.tol or _would_move(here, plan.mu_tol):
                gap /= tuning.LAST_STEP
                break
            tol = limits.tol
            grid_rows, grid_columns = grid_shape(bounds, per_tol * tol)
        inverse_densities(matrix, shares, weights, ratios)
        grid = temporary(slot(), grid_rows, grid_columns)
        count, highest = gradient_peaks(
            distances, baseline, ratios, bounds, per_tol * tol, excess_tol, grid
        )
        peaks = grid[PEAKS][:count]
        gap = n * math.log(highest) if highest > 1 else 0.0
        if gap <= limits.tol or (iteration > 0 and gain == 0) or iteration == limits.max_iter:
            here = derivatives_from_matrix(offsets, counts, mu, sigmas, weights, baseline, matrix)
            break
    atoms = np.empty((2, sigmas.size))
    k = merge_atoms(sigmas, weights, peaks[:0], bounds, atoms)
    mixture = Mixture(atoms[0][:k], atoms[1][:k])
    if farthest == tuning.FAR * limits.sigma_max:  # the matrix was made from capped distances
        here = derivatives_at(offsets, counts, mu, mixture)
    return mixture, gap, here


@jitable
def no_atoms(like: Floats) -> Mixture:
    """The empty start, from which `frank_wolfe` makes its own first guess."""
    return Mixture(like[:0], like[:0])


# ---- Step 2: a better μ at a fixed G


@jitable
def newton_in_mu(
    offsets: Floats,
    counts: Floats,
    centre: float,
    mu: float,
    first: Derivatives,
    mixture: Mixture,
    tol: float,
) -> tuple[float, Derivatives]:
    """Safeguarded Newton steps μ ← μ − L'/L'', from `mu` and the derivatives there, `first`.

    A step that loses is shortened towards the EM step. Returns the new μ and its derivatives, or
    the old ones if the gain is below tol/2.
    """
    tol += tuning.ROUNDING * abs(first.loglik)
    best, here = mu, first
    for _ in range(tuning.LOCATION_STEPS if tol < math.inf else 0):
        if not _would_move(here, tol):
            break
        # The EM step, to the precision-weighted mean, never lowers the likelihood.
        em_step = here.score / here.precision
        step = tuning.LONGEST_STEP * em_step
        if tuning.LONGEST_STEP * here.curvature > here.precision:
            step = here.score / here.curvature
        elif abs(step) < tuning.ESCAPE:
            step = math.copysign(tuning.ESCAPE, step)
        while True:
            trial = best + step * here.unit
            there = derivatives_at(offsets, counts, trial - centre, mixture)
            if there.loglik > here.loglik or not abs(step) > abs(em_step):
                break
            step = 0.25 * step if 0.25 * abs(step) > abs(em_step) > 0 else em_step
        if not there.loglik > here.loglik:
            break
        best, here = trial, there
    return (best, here) if here.loglik > first.loglik + 0.5 * tol else (mu, first)


@jitable
def _would_move(here: Derivatives, tol: float) -> bool:
    """Whether Newton's step in μ would gain `tol`, or the likelihood is not concave."""
    return not here.score * here.score < 2 * tol * here.curvature


@jitable
def derivatives_at(offsets: Floats, counts: Floats, mu: float, mixture: Mixture) -> Derivatives:
    """The log-likelihood and its derivatives at μ, for a fixed G."""
    sigmas, weights = mixture
    return derivatives_in_mu(
        offsets, counts, mu, sigmas, weights, temporary(slot(), SCRATCH_ROWS, sigmas.size)
    )


# ---- Plans


@jitable
def rough_plan(n: int, floor: float, limits: Limits) -> Plan:
    """Good enough to rank fits."""
    max_iter = (
        limits.max_iter if limits.max_iter < tuning.ROUGH_ITERATIONS else tuning.ROUGH_ITERATIONS
    )
    rough = Limits(floor, limits.sigma_max, tuning.ROUGH_GAP * math.sqrt(n), max_iter, True)
    return Plan(
        rough,
        tuning.ROUGH_WIDTH / math.sqrt(math.sqrt(n)),
        tuning.ROUGH_MU_TOL,
        tuning.ROUGH_LAST_GAIN,
    )


@jitable
def polish_plan(n: int, limits: Limits) -> Plan:
    """Stricter than the final plan, on fewer nodes, so that the final ascent has little to do."""
    strict = Limits(
        limits.sigma_min, limits.sigma_max, tuning.POLISH_SHARE * limits.tol, limits.max_iter, True
    )
    return Plan(
        strict,
        tuning.POLISH_WIDTH / math.sqrt(math.sqrt(n)),
        tuning.POLISH_SHARE * final_plan(n, limits).mu_tol,
        0.0,
    )


@jitable
def final_plan(n: int, limits: Limits) -> Plan:
    """To the user's tolerance, on the sample itself or on a very fine summary."""
    return Plan(
        limits,
        final_width(n, limits.tol),
        clip(tuning.MU_SHARE * limits.tol, 0.0, tuning.LARGEST_MU_TOL),
        0.0,
    )


@jitable
def final_width(n: int, tol: float) -> float:
    exact = n <= (tuning.EXACT_SIZE_STRICT if tol < tuning.DEFAULT_TOL else tuning.EXACT_SIZE)
    return 0.0 if exact else tuning.FINAL_WIDTH / math.sqrt(math.sqrt(n))


@jitable
def holding_mu(plan: Plan) -> Plan:
    return Plan(plan.limits, plan.width, math.inf, 0.0)


# ---- Summaries of the sample


@jitable
def prepare(x: Floats) -> SortedSample:
    blocks = np.empty((x.size // BLOCK, BLOCK_COLUMNS))
    tabulate_blocks(x, blocks)
    return SortedSample(x, blocks)


@jitable
def summarise(
    sample: SortedSample, centre: float, floor: float, width: float
) -> tuple[Floats, Floats]:
    """The offsets from `centre` and the counts of a padded summary of the sample."""
    table = np.empty((2, padded(max_nodes(sample.x, centre, floor, width))))
    sums = temporary(slot(), SUM_ROWS, padded(table.shape[1] // 2) if width else 0)
    size = gauss_nodes(sample.x, sample.blocks, centre, floor, width, sums, table)
    return padded_nodes(table, size)


@jitable
def padded_nodes(table: Floats, size: int) -> tuple[Floats, Floats]:
    """The offsets and counts in the two rows of `table`, with weightless copies of the last."""
    for i in range(size, padded(size)):
        table[0, i], table[1, i] = table[0, size - 1], 0.0
    return table[0][: padded(size)], table[1][: padded(size)]
