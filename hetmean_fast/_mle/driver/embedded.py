"""The estimate as a function for the user's own compiled code."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hetmean_kernels.compiler.jit import Floats, also_compiled, jitable

from ..._inputs.arrays import unmasked_sample
from ..._inputs.limits import LARGEST_VALUE
from .batch import RECORD, Starts, fit_batch
from .solve import Settings
from .tuning import DEFAULT_MAX_ITER


def _compiled(x: NDArray[Any]) -> float:
    values = np.empty(len(x))
    for i in range(len(x)):
        values[i] = x[i]
    return _of_values(values)


@also_compiled(_compiled)
def estimate(x: NDArray[Any]) -> float:
    """Return ``fit(x).mu``, from inside ``@njit`` functions and ``prange`` loops.

    Parameters
    ----------
    x : ndarray
        One-dimensional, of integers or floats. It is not modified. In a call from Python, masked
        entries are left out.

    Returns
    -------
    float
        NaN if `x` is empty or holds a NaN, an infinity or a magnitude above 1e307. No warning is
        ever given, so screen doubtful data with `fit`.
    """
    return _of_values(unmasked_sample(x))


@jitable
def _of_values(values: Floats) -> float:
    if values.size == 0 or not np.abs(values).max() <= LARGEST_VALUE:
        return math.nan
    values.sort()
    spans, records = np.zeros((1, 2), np.int64), np.empty(1, RECORD)
    spans[0, 1] = values.size
    settings = Settings(math.nan, math.inf, math.nan, DEFAULT_MAX_ITER, False)
    absent = np.full(1, math.nan)
    starts = Starts(absent, absent, np.zeros(2, np.int64), np.empty(0), np.empty(0))
    fit_batch(values, spans, settings, starts, records)
    return float(records[0]["mu"])
