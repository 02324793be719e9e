"""`average` of one whole array, for the user's own compiled code."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hetmean_kernels.compiler.jit import jitable

from .batches import posterior_batch
from .large import fitted
from .prior import PRIOR


@jitable
def average_of(a: NDArray[Any]) -> float:
    values, out = np.empty(a.size), np.empty((1, 2))
    for i, value in enumerate(a.flat):
        values[i] = value
    edges = np.array([0, a.size])
    missing, declined = posterior_batch(values, edges, PRIOR.copy(), 0.5, out, np.empty(0))
    return math.nan if missing else fitted(values)[0] if declined else float(out[0, 0])
