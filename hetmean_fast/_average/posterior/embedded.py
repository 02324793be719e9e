"""`average` of one whole array, for the user's own compiled code."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hetmean_kernels.compiler.jit import jitable

from .batches import solve
from .large import estimate
from .prior import PRIOR


@jitable
def average_of(a: NDArray[Any]) -> float:
    values = np.empty(a.size)
    for i, value in enumerate(a.flat):
        values[i] = value
    edges, prior = np.array([0, a.size]), PRIOR.copy()
    out, missing, declined = solve(values, edges, a.size, prior, np.empty((0, 0)), np.empty(0))
    return math.nan if missing else estimate(values, prior) if declined else float(out[0, 0])
