"""What a sorted sample says before the fit: where its majority is, and how it was recorded."""

import math
from typing import NamedTuple

import numpy as np

from hetmean_kernels.compiler.jit import Floats, jitable
from hetmean_kernels.samples.order import (
    band_start,
    count_below,
    count_up_to,
    majority_radius,
    median,
    nearest_other,
    shell_sort,
)
from hetmean_kernels.samples.recording.reading import read_recording
from hetmean_kernels.samples.recording.runs import clump_end, distinct, gaps_beside
from hetmean_kernels.samples.recording.ties import spread_ties
from hetmean_kernels.simd.vector_math import at_least, at_most

from .tuning import MAJORITY_REACH, QUARTILE_SLACK, SIGMA_SPREADS, TIE_REACH


class Reading(NamedTuple):
    x: Floats  # the sample to search, with its ties spread unless it is taken literally
    tied: Floats  # the sample, with its false clumps as runs of ties; empty if there are none
    widths: Floats  # of the run that each of those is in, or 0
    repeated: float  # a repeated value that could capture the estimate, or NaN
    median: float
    spread: float  # half the interquartile range, unless bad values have stretched it
    band: tuple[int, int]  # the lowest and highest rank at which the mean is sought
    mostly_equal: bool


@jitable
def read(sample: Floats, literal: bool) -> Reading:
    tied, widths, n = sample.copy(), np.empty(sample.size), sample.size
    repeated = read_recording(tied, widths)
    central = tied[n // 4] <= repeated <= tied[n - 1 - n // 4]
    if not central or count_up_to(sample, repeated) - count_below(sample, repeated) < 2:
        repeated = math.nan
    x = sample
    if distinct(tied) == n:
        tied = tied[:0]
    elif not literal:
        x = tied.copy()
        if spread_ties(x, widths):
            shell_sort(x)
    middle, radius = median(x), majority_radius(x)
    spread = 0.5 * (x[n - 1 - n // 4] - x[n // 4])
    spread = at_most(spread, (1 + QUARTILE_SLACK / n) * radius)
    low = count_below(x, middle - MAJORITY_REACH * radius)
    high = count_up_to(x, middle + MAJORITY_REACH * radius) - 1
    edge = band_start(n)
    band = low if low > edge else edge, high if high < n - 1 - edge else n - 1 - edge
    return Reading(x, tied, widths, repeated, middle, spread, band, radius == 0)


@jitable
def step_near(reading: Reading, mu: float, error: float) -> float:
    """The scale below which ties would pass for precision, beside an estimate with this `error`.

    c copies at a distance d can claim a precision of c/d², so only those that would matter count.
    """
    x, first, step = reading.tied, 0, 0.0
    if reading.mostly_equal and x.size and x[0] < x[-1]:
        return nearest_other(x, reading.median)
    while first < x.size:
        width = reading.widths[first]
        count = clump_end(x, first, 0.0) - first if width > 0 else 1
        if width > 0 and abs(x[first] - mu) < TIE_REACH * math.sqrt(count) * error:
            gap = gaps_beside(x, first, first + count)[0]
            step = at_least(step, at_most(width, at_least(gap, SIGMA_SPREADS * reading.spread)))
        first += count
    return step
