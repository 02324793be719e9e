"""The G step: the maximum-likelihood mixing distribution at a fixed μ."""

import math
from typing import NamedTuple

import numpy as np

from hetmean_kernels.compiler.interrupts import heed_signals
from hetmean_kernels.compiler.jit import Floats, jitable
from hetmean_kernels.mixture.atoms import GUESS_WIDTH, histogram_atoms, merge_atoms
from hetmean_kernels.mixture.density import envelope, measure, renew_matrix
from hetmean_kernels.mixture.location import SCRATCH_ROWS, Slope, matrix_slope, slope
from hetmean_kernels.mixture.peaks import SCAN_SCRATCH, aligned_top, find_peaks, grid_size, scan
from hetmean_kernels.mixture.weights import POINT_ROWS, atom_rows, point_loads, update_weights
from hetmean_kernels.simd.vector_math import clip, index_below, log

from .tuning import (
    CERTIFYING_SHARE,
    EXACT_SIZE,
    FAR,
    NEWTON_STEPS,
    PEAK_ACCURACY,
    PEAK_SLACK,
    SMALL_GAIN,
)


class Mixture(NamedTuple):
    sigmas: Floats
    weights: Floats


class Limits(NamedTuple):
    """The range of σ, and when to stop."""

    sigma_min: float
    sigma_max: float
    tol: float
    max_iter: int
    eager: bool  # whether the start is unlikely to pass as it is


@jitable
def fit_mixing(
    offsets: Floats, counts: Floats, mu: float, start: Mixture, limits: Limits
) -> tuple[Mixture, float, Slope]:
    """Fully corrective Frank–Wolfe from `start`, adding every peak of D_G at each step.

    The points are padded. Returns G, its gap n · ln max D_G, and the slope in μ.
    """
    work = np.empty((4 + POINT_ROWS, offsets.size))
    distances, shares, baseline, loads, scratch = work[0], work[1], work[2], work[3], work[4:]
    n, nearest, farthest = measure(offsets, counts, mu, FAR * limits.sigma_max, distances, shares)
    # D_G rises up to the nearest point and falls beyond the farthest.
    low = clip(nearest, limits.sigma_min, limits.sigma_max)
    high = clip(farthest, low, limits.sigma_max)
    accuracy, slack = PEAK_ACCURACY * limits.tol / n, PEAK_SLACK if limits.eager else 0.0
    accuracy *= CERTIFYING_SHARE if n > EXACT_SIZE and not limits.eager else 1.0
    bounds = low, clip(aligned_top(low, high, accuracy), high, limits.sigma_max)
    envelope(distances, low, high, baseline)

    sigmas, weights = start
    if sigmas.size == 0:
        guess = np.empty((2, index_below((log(high) - log(low)) / GUESS_WIDTH, 1 << 30) + 1))
        k = histogram_atoms(distances, shares, low, guess)
        sigmas, weights = guess[0][:k], guess[1][:k]
    # A new floor is nearly always an atom, so it is offered before any scan.
    peaks = loads[: 1 if limits.eager and sigmas[0] > low else 0]
    gap, matrix, atoms = math.inf, work, work
    loads[0] = low
    for iteration in range(limits.max_iter + 1):
        old, rows = sigmas[: sigmas.size if iteration > 0 else 0], matrix
        atoms = np.empty((2 + atom_rows(sigmas.size + peaks.size), sigmas.size + peaks.size))
        k = merge_atoms(sigmas, weights, peaks, bounds, atoms)
        sigmas, weights = atoms[0][:k], atoms[1][:k]
        matrix = np.empty((k, offsets.size))
        renew_matrix(distances, baseline, old, rows, sigmas, matrix)
        heed_signals(k * offsets.size)
        gain = 0.0
        for _ in range(NEWTON_STEPS if iteration > 0 or limits.eager else 0):
            step_gain = n * update_weights(matrix, shares, weights, scratch, atoms[2:])
            gain += step_gain
            if step_gain < SMALL_GAIN:
                break
        point_loads(matrix, shares, weights, loads)
        peaks, highest = gradient_peaks(distances, baseline, loads, bounds, accuracy, slack)
        gap = n * math.log(highest) if highest > 1 else 0.0
        if gap <= limits.tol or (iteration > 0 and gain == 0):
            break
    here = matrix_slope(offsets, counts, mu, sigmas, weights, baseline, matrix)
    k = merge_atoms(sigmas, weights, peaks[:0], bounds, atoms)
    mixture = Mixture(atoms[0][:k], atoms[1][:k])
    if farthest == FAR * limits.sigma_max:  # the matrix has some points nearer than they are
        here = slope_at(offsets, counts, mu, mixture)
    return mixture, gap, here


@jitable
def slope_at(offsets: Floats, counts: Floats, mu: float, mixture: Mixture) -> Slope:
    sigmas, weights = mixture
    return slope(offsets, counts, mu, sigmas, weights, np.empty((SCRATCH_ROWS, sigmas.size)))


@jitable
def gradient_peaks(
    residuals: Floats,
    baseline: Floats,
    loads: Floats,
    bounds: tuple[float, float],
    accuracy: float,
    slack: float,
) -> tuple[Floats, float]:
    """Each σ within `bounds` where D_G has a peak above 1, and max D_G."""
    size = grid_size(bounds[0], bounds[1], accuracy)
    table = np.empty((5 + SCAN_SCRATCH // size, size))
    scan(residuals, baseline, loads, bounds[1], accuracy, table[4:], table[:3])
    found, highest = find_peaks(
        residuals, baseline, loads, bounds, accuracy, slack, table[:3], table[3]
    )
    return table[3][:found], highest


@jitable
def no_atoms(like: Floats) -> Mixture:
    """The start from which `fit_mixing` makes its own first guess."""
    return Mixture(like[:0], like[:0])
