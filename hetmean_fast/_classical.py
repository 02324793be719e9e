"""The classical estimators of `estimators`, for each row of a table of checked samples.

A row's result does not depend on the other rows, to the last bit. `estimators` has the formulas.
"""

import math

import numpy as np

from hetmean_kernels.compiler.jit import Floats
from hetmean_kernels.order import LARGEST_Z, clipped_mean_rounds

# The usual constants: the share trimmed at each end, and the tuning of Huber's and Tukey's loss.
TRIMMED_SHARE, HUBER_K, BIWEIGHT_C = 0.2, 1.345, 6.0
# Liang and Yuan's B and μ₀, and their constant in the number of rounds at each stage.
TRUNCATION_BOUND, TRUNCATION_START, _ROUNDS_FACTOR = 10.0, 1.0, 64
# The median absolute deviation of a standard normal.
_NORMAL_MAD = 0.6744897501960817
# The degrees of freedom among which `student` chooses.
_DEGREES = np.array([1.0, 1.5, 2, 3, 4, 6, 10, 20, 50])
# Iterative reweighting stops at a step of this many MADs, or after this many rounds.
_SETTLED, _MOST_ROUNDS = 1e-7, 200
# `student` takes rows of about this many values in all at a time, so that its arrays stay in cache.
_STUDENT_VALUES = 4096


def trimmed(x: Floats, share: float = TRIMMED_SHARE) -> Floats:
    cut = int(share * x.shape[1])
    means: Floats = np.sort(x)[:, cut : x.shape[1] - cut].mean(axis=1)
    return means


def huber(x: Floats, k: float = HUBER_K) -> Floats:
    centres, mads, z = _standardised(x)
    shifts, moving = np.zeros(len(x)), np.arange(len(x))
    for _ in range(_MOST_ROUNDS):
        residuals = z[moving] - shifts[moving, None]
        steps = np.average(residuals, 1, 1 / np.maximum(np.abs(residuals), k / _NORMAL_MAD))
        shifts[moving] += steps
        if not (moving := moving[np.abs(steps) >= _SETTLED]).size:
            break
    return centres + mads * shifts


def biweight(x: Floats, c: float = BIWEIGHT_C) -> Floats:
    centres, mads, z = _standardised(x)
    weights = (1 - np.minimum((z / c) ** 2, 1)) ** 2
    shifts = (z * weights).sum(axis=1) / weights.sum(axis=1)
    return np.where(weights.any(axis=1), centres + mads * shifts, centres)


def student(x: Floats) -> Floats:
    centres, mads, z = _standardised(x)
    blocks = np.array_split(z, min(len(z), z.size // _STUDENT_VALUES + 1))
    shifts: Floats = np.concatenate([_student_shifts(block[:, None]) for block in blocks])
    return centres + mads * shifts


def _student_shifts(z: Floats) -> Floats:
    """The axes are the sample, the degrees of freedom, and the value."""
    degrees, moving = _DEGREES[:, None], np.arange(len(z))
    shifts, variances = np.zeros((len(z), *degrees.shape)), np.ones((len(z), *degrees.shape))
    for _ in range(_MOST_ROUNDS):
        rows, before = z[moving], shifts[moving]
        weights = 1 / (degrees * variances[moving] + (rows - before) ** 2)
        weights /= weights.sum(axis=2, keepdims=True)
        shifts[moving] = after = (weights * rows).sum(axis=2, keepdims=True)
        variances[moving] = (weights * (rows - after) ** 2).sum(axis=2, keepdims=True) + _SETTLED**2
        if not (moving := moving[np.abs(after - before).max(axis=(1, 2)) >= _SETTLED]).size:
            break
    constants = [math.lgamma((df + 1) / 2) - math.lgamma(df / 2) for df in _DEGREES]
    spreads = degrees * variances
    logs = -0.5 * np.log(spreads) - (degrees + 1) / 2 * np.log1p((z - shifts) ** 2 / spreads)
    best: Floats = shifts[np.arange(len(z)), np.argmax(logs.mean(axis=2) + constants, axis=1), 0]
    return best


def known_sigma(x: Floats, sigmas: Floats) -> Floats:
    means: Floats = np.average(x, 1, (sigmas.min(axis=1, keepdims=True) / sigmas) ** 2)
    return means


def truncation(
    x: Floats, counts: Floats, bound: float = TRUNCATION_BOUND, start: float = TRUNCATION_START
) -> Floats:
    """`counts` has each row's m, the number of its points with σ ≤ 1."""
    values, n = np.sort(x), x.shape[1]
    rounds = np.ceil(_ROUNDS_FACTOR * n * math.log(n) / counts) + 1
    # Summing outwards from the median keeps distant values from swamping the central sums.
    centres = values[:, n // 2].copy()
    values -= centres[:, None]
    below, above = values[:, : n // 2][:, ::-1], values[:, n // 2 :]
    sums = np.hstack([-below.cumsum(axis=1)[:, ::-1], np.zeros((len(x), 1)), above.cumsum(axis=1)])
    mus = start - centres
    for stage in range(math.floor(math.log2(bound)) + 1):
        for i in range(len(x)):
            mus[i] = clipped_mean_rounds(values[i], sums[i], mus[i], bound / 2**stage, rounds[i])
    return centres + mus


def _standardised(x: Floats) -> tuple[Floats, Floats, Floats]:
    """Each row's median and MAD, and z = (x − median) / MAD, which is all zero if the MAD is."""
    centres = np.median(x, axis=1)
    mads = np.median(np.abs(residuals := x - centres[:, None]), axis=1)
    z = residuals / np.where(mads > 0, mads, math.inf)[:, None]
    return centres, mads, z.clip(-LARGEST_Z, LARGEST_Z)
