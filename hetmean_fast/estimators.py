"""Estimators of the mean, for comparison. Each takes one sample and returns a float.

In `simulate` and its tables they go by the same names, with hyphens: "eb-paper", "known-g".
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from hetmean_kernels.clipping import clipped_mean_rounds
from hetmean_kernels.jit import Floats

from ._inputs import options, samples
from ._mle.fit import fit
from ._mle.known_g import global_mle, pooled
from ._mle.mixtures import as_mixture, checked_sigmas

__all__ = ["eb", "eb_paper", "known_g", "known_sigma", "mean", "median", "truncation"]

# Liang and Yuan's constant in the number of rounds at each stage.
_ROUNDS_FACTOR = 64


def eb(x: ArrayLike) -> float:
    """The default empirical Bayes estimate, ``fit(x).mu``."""
    return fit(x).mu


def eb_paper(x: ArrayLike) -> float:
    """The estimate of the published recipe, ``fit(x, method="paper").mu``."""
    return fit(x, method="paper").mu


def mean(x: ArrayLike) -> float:
    """The sample mean."""
    return float(_values(x).mean())


def median(x: ArrayLike) -> float:
    """The sample median."""
    return float(np.median(_values(x)))


def known_sigma(x: ArrayLike, sigmas: ArrayLike) -> float:
    """The mean weighted by 1/σ², for an oracle that knows each point's σ.

    >>> known_sigma([0.0, 10.0], sigmas=[1.0, 2.0])
    2.0
    """
    values = samples.single(x, "raise", math.inf).values
    scales, used = checked_sigmas(sigmas), ~np.isnan(values)
    if scales.shape != values.shape:
        raise ValueError(f"x has shape {values.shape}, but sigmas has shape {scales.shape}")
    return float(np.average(values[used], weights=(scales[used].min() / scales[used]) ** 2))


def known_g(x: ArrayLike, sigmas: ArrayLike, weights: ArrayLike | None = None) -> float:
    """The global MLE, for an oracle that knows the distribution of σ but not who has which.

    That distribution puts `weights` on `sigmas`, or equal weights by default.

    >>> round(known_g([-40.0, 6.9, 7.0, 7.1, 90.0], sigmas=[0.1, 50.0]), 2)
    7.0
    """
    scales = checked_sigmas(sigmas)
    plain_list = weights is None and scales.ndim == 1 and scales.size > 0
    mixture = pooled(scales) if plain_list else as_mixture(scales, weights)
    return global_mle(np.sort(_values(x)), mixture)


def truncation(x: ArrayLike, m: float, *, bound: float = 10.0, start: float = 1.0) -> float:
    """Iterative truncation (Liang and Yuan, 2020), for a sample in which `m` points have σ ≤ 1.

    From μ = `start` and δ = `bound` (their μ₀ and B) it runs ⌊log₂ B⌋ + 1 stages. Each repeats
    μ ← mean(clip(x, μ − δ, μ + δ)) for ⌈64·n·ln n / m⌉ + 1 rounds, and then halves δ.
    """
    values, mu = np.sort(_values(x)), options.location("start", start)
    n, delta = values.size, options.positive("bound", bound)
    if not 1 <= options.number("m", m) <= n:
        raise ValueError(f"m must lie between 1 and the sample size {n}, not {m}")
    if delta < 1:
        raise ValueError(f"bound must be at least 1, not {bound}")
    rounds = math.ceil(_ROUNDS_FACTOR * n * math.log(n) / m) + 1.0
    # Summing outwards from the median keeps distant values from swamping the central sums.
    centre = float(values[n // 2])
    values -= centre
    below, above = values[: n // 2], values[n // 2 :]
    sums = np.concatenate([-np.cumsum(below[::-1])[::-1], [0.0], np.cumsum(above)])
    mu -= centre
    for stage in range(math.floor(math.log2(delta)) + 1):
        mu = clipped_mean_rounds(values, sums, mu, delta / 2**stage, rounds)
    return centre + mu


def _values(x: ArrayLike) -> Floats:
    return samples.single(x, "raise", math.inf).used()
