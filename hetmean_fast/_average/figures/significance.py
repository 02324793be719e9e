"""p-values that agree with the intervals: a null at the end of the 95% interval has p = 0.05."""

import numpy as np
from scipy.special import ndtr, stdtr, stdtrit

from hetmean_kernels.compiler.jit import Floats

# The tails of the intervals that p-values are read from. The first is that of one standard error.
TAILS = float(ndtr(-1)), 0.05, 0.025, 0.005, 0.0005
_FREEDOMS = np.geomspace(0.5, 1e4, 120)


def p_values(mus: Floats, ends: Floats, nulls: Floats) -> Floats:
    """Two-sided, from ends[sample, tail, side] at TAILS.

    Between and beyond those, it follows the Student's t that has the ratio of the last two ends.
    """
    table = -stdtrit(_FREEDOMS[:, None], TAILS)
    with np.errstate(all="ignore"):
        sides = np.where((nulls < mus)[:, None], ends[..., 0], ends[..., 1])
        reaches, distances = (
            np.maximum.accumulate(
                ((sides - mus[:, None]) * np.sign(nulls - mus)[:, None]).clip(0), 1
            ),
            np.abs(nulls - mus),
        )
        fitted = np.searchsorted(-table[:, -1] / table[:, -2], -reaches[:, -1] / reaches[:, -2])
        fitted = fitted.clip(max=_FREEDOMS.size - 1)
        starts, steps = np.zeros(mus.size), np.diff(table[fitted], prepend=0)
        t = table[fitted, -1] * (distances / reaches[:, -1] - 1).clip(0)
        for step, end in zip(steps.T, reaches.T, strict=True):
            t += step * np.where(distances >= end, 1.0, (distances - starts) / (end - starts)).clip(
                0
            )
            starts = end
        p = 2 * stdtr(_FREEDOMS[fitted], -t)
    return np.where((distances == 0) | (reaches[:, 0] == np.inf), 1.0, p)
