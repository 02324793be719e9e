"""Whether the scale of the noise follows the level, as it does in counts of photons."""

import math
from itertools import pairwise

import numpy as np

from hetmean_kernels.compiler.jit import Floats

from .. import tuning


def trend(centres: Floats, logs: Floats) -> tuple[Floats, Floats]:
    """Knots of the log scale against the level; one if it is flat."""
    if (count := min(centres.size // tuning.SAMPLES_EACH_KNOT, tuning.TREND_KNOTS)) < 3:
        return np.zeros(1), np.median(logs, keepdims=True)

    def knot(own: slice) -> tuple[float, float]:
        return _median(centres[own]), _median(np.sort(logs[own]))

    # Noisy samples stray furthest from a common level, so levels count as different only far apart.
    order, starts, knots = np.argsort(centres), list[int](), list[tuple[float, float]]()
    centres, logs = centres[order], logs[order]
    for start, end in pairwise(k * centres.size // count for k in range(count + 1)):
        level, log = knot(slice(start, end))
        if knots and level - knots[-1][0] < tuning.KNOTS_APART * math.exp(max(log, knots[-1][1])):
            knots[-1] = knot(slice(starts[-1], end))
        else:
            starts, knots = [*starts, start], [*knots, (level, log)]
    levels, units = np.transpose(knots)
    return levels, units


def _median(ordered: Floats) -> float:
    return float(0.5 * ordered[(ordered.size - 1) // 2] + 0.5 * ordered[ordered.size // 2])
