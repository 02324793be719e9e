"""What a sorted sample says before it is fitted: where its majority lies, and what ties mean."""

import math
from typing import NamedTuple

import numpy as np

from hetmean_kernels.jit import Floats, jitable
from hetmean_kernels.order import band_start, count_below, count_up_to, majority_radius, median
from hetmean_kernels.ties import read_ties
from hetmean_kernels.vector_math import at_least, at_most

from .clusters import cluster_size
from .tuning import MAJORITY_REACH, QUARTILE_SLACK


class Reading(NamedTuple):
    median: float
    spread: float  # half the interquartile range, unless bad values have stretched it
    band: tuple[int, int]  # the lowest and highest rank at which the mean is sought
    step: float  # the scale below which repeated values would pass for precision
    repeated: float  # a repeated value that could capture the estimate, or NaN
    stray: float  # a value whose few copies count once in the search, or NaN
    mostly_equal: bool


@jitable
def read(x: Floats) -> Reading:
    n, middle, radius = x.size, median(x), majority_radius(x)
    spread = 0.5 * (x[n - 1 - n // 4] - x[n // 4])
    spread = at_most(spread, (1 + QUARTILE_SLACK / n) * radius)
    low = count_below(x, middle - MAJORITY_REACH * radius)
    high = count_up_to(x, middle + MAJORITY_REACH * radius) - 1
    edge = band_start(n)
    band = low if low > edge else edge, high if high < n - 1 - edge else n - 1 - edge
    step, repeated, stray = read_ties(x, radius, cluster_size(n))
    if not math.isnan(repeated):
        step = at_least(step, spread)  # keeps the fit from resolving the repeated value
    return Reading(middle, spread, band, step, repeated, stray, radius == 0)


@jitable
def counting_once(x: Floats, value: float) -> Floats:
    """The sample with one copy of `value`, in place of several."""
    first, end = count_below(x, value), count_up_to(x, value)
    out = np.empty(x.size - (end - first - 1))
    for i in range(out.size):
        out[i] = x[i if i <= first else i + end - first - 1]
    return out
