"""The G step: the maximum-likelihood mixing distribution at a fixed μ."""

import math
from typing import NamedTuple

import numpy as np

from hetmean_kernels.atoms import merge_atoms
from hetmean_kernels.density import density_matrix, envelope
from hetmean_kernels.jit import Floats, jitable
from hetmean_kernels.peaks import find_peaks, grid_size, scan
from hetmean_kernels.vector_math import clip
from hetmean_kernels.weights import POINT_ROWS, atom_rows, mixture_density, update_weights

# A point this many times sigma_max away favours sigma_max as surely as any farther one, and its
# log-density still has digits to spare.
_FAR = 1e4
# The peaks of D_G are located to this fraction of the tolerance.
_PEAK_ACCURACY = 0.1
# Newton steps on the weights between two searches for atoms, unless they gain next to nothing.
_NEWTON_STEPS = 4
_SMALL_GAIN = 0.5


class Mixture(NamedTuple):
    sigmas: Floats
    weights: Floats


class Limits(NamedTuple):
    """The range of σ, and when to stop."""

    sigma_min: float
    sigma_max: float
    tol: float
    max_iter: int


@jitable
def fit_mixing(
    offsets: Floats, counts: Floats, mu: float, start: Mixture, limits: Limits
) -> tuple[Mixture, float]:
    """Fully corrective Frank–Wolfe from `start`, adding every peak of D_G at each step.

    Returns G and its gap, n · ln max D_G.
    """
    work = np.empty((4 + POINT_ROWS, offsets.size))
    distances, shares, baseline, loads, scratch = work[0], work[1], work[2], work[3], work[4:]
    n, nearest, farthest = 0.0, math.inf, 0.0
    for i in range(offsets.size):
        distances[i] = clip(abs(offsets[i] - mu), 0.0, _FAR * limits.sigma_max)
        nearest = distances[i] if distances[i] < nearest else nearest
        farthest = distances[i] if distances[i] > farthest else farthest
        n += counts[i]
    for i in range(offsets.size):
        shares[i] = counts[i] / n
    # D_G rises up to the nearest point and falls beyond the farthest.
    low = clip(nearest, limits.sigma_min, limits.sigma_max)
    high = clip(farthest, low, limits.sigma_max)
    envelope(distances, low, high, baseline)

    table = np.empty((4, grid_size(low, high)))
    grid, peaks = table[:3], table[3]
    sigmas, weights = start
    found, gap, accuracy = 0, math.inf, _PEAK_ACCURACY * limits.tol / n
    for iteration in range(limits.max_iter + 1):
        atoms = np.empty((2, sigmas.size + found))
        k = merge_atoms(sigmas, weights, peaks[:found], (low, high), atoms)
        sigmas, weights = atoms[0][:k], atoms[1][:k]
        matrix, system = np.empty((k, offsets.size)), np.empty((atom_rows(k), k))
        density_matrix(distances, baseline, sigmas, matrix)
        gain = 0.0
        for _ in range(_NEWTON_STEPS if iteration > 0 else 0):
            step_gain = n * update_weights(matrix, shares, weights, scratch, system)
            gain += step_gain
            if step_gain < _SMALL_GAIN:
                break
        mixture_density(matrix, weights, loads)
        for i in range(offsets.size):
            loads[i] = shares[i] / loads[i]
        scan(distances, baseline, loads, high, scratch, grid)
        found, highest = find_peaks(distances, baseline, loads, (low, high), accuracy, grid, peaks)
        gap = n * math.log(highest) if highest > 1 else 0.0
        if gap <= limits.tol or (iteration > 0 and gain == 0):
            break
    atoms = np.empty((2, sigmas.size))
    k = merge_atoms(sigmas, weights, peaks[:0], (low, high), atoms)
    return Mixture(atoms[0][:k], atoms[1][:k]), gap


@jitable
def first_guess(scale: float, reach: float) -> Mixture:
    """Most of the weight near `scale`, and a little at `reach` so that every point is covered."""
    sigmas, weights = np.empty(3), np.empty(3)
    sigmas[0], sigmas[1], sigmas[2] = scale, 2 * scale, reach if reach > 2 * scale else 2 * scale
    weights[0], weights[1], weights[2] = 0.4, 0.5, 0.1
    return Mixture(sigmas, weights)
