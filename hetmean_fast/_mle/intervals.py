"""From a confidence level to the ends of the intervals."""

import math
from statistics import NormalDist
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from hetmean_kernels.compiler.jit import Floats, expect

from .._inputs import options
from .._inputs.samples import Samples
from .driver.interval import interval_batch
from .engine import INTERPRETED_FIT, in_chunks

# Stopping at the first rejection loses some coverage. Raising the normal quantile by this much
# restores it at levels from 50% to 99%; bench/accuracy.py measures the result.
_ALLOWANCE = 0.15


End = TypeVar("End")


class ConfidenceInterval(NamedTuple, Generic[End]):
    """The ends of an interval: floats from `Fit`, arrays from `Fits`."""

    low: End
    high: End


def interval_ends(
    samples: Samples,
    mus: Floats,
    floors: Floats,
    sigma_max: float,
    confidence_level: float,
    workers: int | None = None,
) -> Floats:
    """A row (low, high) for each sample, around mus[i] and with no σ below floors[i]."""
    level = options.level(confidence_level)
    critical = -NormalDist().inv_cdf((1 - level) / 2) + _ALLOWANCE
    ends = np.full((mus.size, 2), math.nan)

    def walk_chunk(first: int, end: int) -> None:
        own = slice(first, end)
        around = mus[own].copy(), floors[own].copy()
        interval_batch(*samples.sorted(first, end), *around, sigma_max, critical, ends[own])

    expect(interval_batch, INTERPRETED_FIT * mus.size)
    in_chunks(walk_chunk, samples, workers)
    # All n points fall on one side of the mean with probability 2^(1−n), whatever is done.
    ends[(samples.sizes > 0) & (samples.sizes < 1 - math.log2(1 - level))] = -math.inf, math.inf
    return ends
