"""`average` of one whole array, for the user's own compiled code."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hetmean_kernels.compiler.jit import jitable

from .batches import solve
from .large import fitted
from .prior import PRIOR


@jitable
def average_of(a: NDArray[Any]) -> float:
    values = np.empty(a.size)
    for i, value in enumerate(a.flat):
        values[i] = value
    edges = np.array([0, a.size])
    out, missing, declined = solve(values, edges, a.size, PRIOR.copy(), 0.5, np.empty(0))
    return math.nan if missing else fitted(values)[0] if declined else float(out[0, 0])
