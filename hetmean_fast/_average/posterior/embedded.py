"""`average` of one whole array, for the user's own compiled code."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hetmean_kernels.compiler.jit import jitable

from .large import HANDOVER, large_batch
from .prior import Prior
from .small import prior, scratch_for, small_batch

_SIZES, _NEIGHBOURS, _STARTS, _TABLE, _MASSES, _TRIPLES = prior()


@jitable
def average_of(a: NDArray[Any]) -> float:
    values = np.empty(a.size)
    for i, value in enumerate(a.flat):
        values[i] = value
        if math.isnan(values[i]):
            return math.nan
    values.sort()
    edges, out = np.array([0, a.size]), np.full((1, 3), math.nan)
    table = Prior(_SIZES, _NEIGHBOURS, _STARTS, _TABLE, _MASSES, _TRIPLES)
    small_batch(values, edges, table, 0.5, scratch_for(_SIZES[-1]), out)
    if a.size > HANDOVER:
        large_batch(values, edges, _SIZES[-1], out)
    return float(out[0, 0])
