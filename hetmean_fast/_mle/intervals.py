"""Confidence intervals for μ, by inverting a score test that assumes only symmetric noise.

At a trial μ, G is fitted to the |r_i| = |x_i − μ| alone. If μ is the true mean, the signs of the
r_i are independent fair coins given the |r_i|, so

    z = Σ_i ψ_i / √(Σ_i ψ_i²),    ψ_i = r_i E[1/σ² | r_i],

is a sum of random signs with fixed weights, and nearly standard normal.

1. Take the normal quantile plus 0.15 as the critical value (`interval_ends`).
2. At each trial μ, choose σ_min from the |r_i| (`trial_floor`), fit G, and compute z
   (`sign_score`).
3. Step away from the estimate on each side until z passes the critical value, and locate the
   crossing by regula falsi (`_first_rejection`).

The interval is our own, and is not in the paper. It rests on the normal approximation to a
sign-flip randomisation test.
"""

import math
from statistics import NormalDist
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from hetmean_kernels.compiler.jit import Floats, Integers, entry_point, expect, jitable
from hetmean_kernels.location import information
from hetmean_kernels.order import nearest_other, smallest_distances
from hetmean_kernels.simd.vector_math import clip

from .._inputs import options
from .._inputs.checks import CheckedSamples
from .._inputs.limits import SMALLEST_SIGMA
from . import tuning
from .engine import INTERPRETED_FIT, on_threads
from .solver import (
    Limits,
    Mixture,
    SortedSample,
    frank_wolfe,
    no_atoms,
    prepare,
    rough_plan,
    summarise,
)

# Stopping at the first rejection loses some coverage. Raising the normal quantile by this much
# restores it at levels from 50% to 99%; bench/accuracy.py measures the result.
_QUANTILE_ALLOWANCE = 0.15


End = TypeVar("End")


class ConfidenceInterval(NamedTuple, Generic[End]):
    """The ends of an interval: floats for one estimate, and arrays for several.

    See Also
    --------
    Fit, Fits, Consensus, Regression
    """

    low: End
    high: End


def interval_ends(
    samples: CheckedSamples,
    mus: Floats,
    floors: Floats,
    sigma_max: float,
    confidence_level: float,
    workers: int | None = None,
) -> Floats:
    """A row (low, high) for each sample, around mus[i] and with no σ below floors[i]."""
    level = options.level(confidence_level)
    critical = -NormalDist().inv_cdf((1 - level) / 2) + _QUANTILE_ALLOWANCE
    ends = np.full((mus.size, 2), math.nan)

    def chunk_ends(first: int, end: int) -> None:
        chunk = slice(first, end)
        around = mus[chunk].copy(), floors[chunk].copy()
        interval_batch(*samples.sorted(first, end), *around, sigma_max, critical, ends[chunk])

    expect(interval_batch, INTERPRETED_FIT * mus.size)
    on_threads(chunk_ends, samples, workers)
    # All n points fall on one side of the mean with probability 2^(1−n), whatever is done.
    ends[(samples.sizes > 0) & (samples.sizes < 1 - math.log2(1 - level))] = -math.inf, math.inf
    return ends


# ---- The test and its inversion


@entry_point(tuning.COMPILE_SECONDS)
def interval_batch(
    values: Floats,
    spans: Integers,
    mus: Floats,
    floors: Floats,
    sigma_max: float,
    critical: float,
    out: Floats,
) -> None:
    """Write to out[i] the ends for the sorted sample values[spans[i, 0]:spans[i, 1]], if any.

    Each is the first point, going out from mus[i], where z passes `critical`.
    No σ is below floors[i].
    """
    for i in range(mus.size):
        x = values[spans[i, 0] : spans[i, 1]]
        if x.size == 0:
            continue
        out[i, 0] = out[i, 1] = mus[i]
        if x[0] < x[-1]:
            sample = prepare(x)
            limits = Limits(floors[i], sigma_max, 0.0, tuning.ROUGH_ITERATIONS, True)
            at_estimate = sign_score(sample, mus[i], no_atoms(x), limits)
            for end in range(2):
                out[i, end] = _first_rejection(
                    sample, mus[i], 2.0 * end - 1.0, at_estimate, limits, critical
                )


@jitable
def sign_score(
    sample: SortedSample, mu: float, start: Mixture, limits: Limits
) -> tuple[float, float, Mixture]:
    """z at a trial μ, the standard error that its slope implies, and the G behind it."""
    floor = trial_floor(sample.x, mu)
    floor = clip(clip(floor, limits.sigma_min, math.inf), SMALLEST_SIGMA, limits.sigma_max)
    plan = rough_plan(sample.x.size, floor, limits)
    offsets, counts = summarise(sample, mu, floor, plan.width)
    mixture, _, here = frank_wolfe(offsets, counts, 0.0, start, plan, 0.0)
    z = here.score / math.sqrt(here.variance) if here.variance > 0 else 0.0
    return z, here.unit / math.sqrt(information(here)), mixture


@jitable
def trial_floor(x: Floats, mu: float) -> float:
    """σ_min at a trial μ: the distance that holds 2√n points, or a significant cluster at μ."""
    size = int(tuning.FLOOR_POINTS * math.sqrt(x.size))
    distances = np.empty(size if size < x.size else x.size)
    smallest_distances(x, mu, distances)
    outer = inner = distances.size
    while inner > 0:
        outer, inner, strongest = inner, 0, tuning.CLUSTER_EVIDENCE
        for k in range(tuning.SMALLEST_GROUP, outer):
            # The binomial log likelihood ratio of k points so near, against a uniform distribution.
            p_null, p_hat = distances[k - 1] / distances[outer - 1], k / (outer - 1)
            if 0 < p_null < p_hat:
                evidence = k * (math.log(p_hat) - math.log(p_null))
                evidence += (
                    (outer - 1 - k) * math.log((1 - p_hat) / (1 - p_null)) if p_hat < 1 else 0.0
                )
                if evidence > strongest:
                    inner, strongest = k, evidence
    return float(distances[outer - 1]) if distances[outer - 1] > 0 else nearest_other(x, mu)


@jitable
def _first_rejection(
    sample: SortedSample,
    mu: float,
    side: float,
    at_estimate: tuple[float, float, Mixture],
    limits: Limits,
    critical: float,
) -> float:
    """The first rejected point on one `side` (±1) of μ, or the end of the sample."""
    edge = sample.x[-1] if side > 0 else sample.x[0]
    z, error, mixture = at_estimate
    inner = outer = mu
    inside = outside = -side * z - critical  # positive where rejected
    while outside < 0:
        if side * (edge - outer) <= 0:
            return outer
        inner, inside = outer, outside
        stride = clip(tuning.STRIDE * error, tuning.GROWTH * abs(inner - mu), math.inf)
        outer = inner + side * stride
        if outer == inner:
            outer = math.nextafter(inner, edge)
        if not side * (edge - outer) > 0:
            outer = edge
        z, error, mixture = sign_score(sample, outer, mixture, limits)
        outside = -side * z - critical
    trial = outer
    for _ in range(tuning.MAX_REFINEMENTS if outer != mu else 0):
        trial = inner + (outer - inner) * inside / (inside - outside)
        z, error, mixture = sign_score(sample, trial, mixture, limits)
        excess = -side * z - critical
        if abs(excess) < tuning.Z_ACCURACY:
            break
        if excess < 0:
            inner, inside = trial, excess
        else:
            outer, outside = trial, excess
    return trial
