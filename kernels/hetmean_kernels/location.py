"""The log-likelihood and its derivatives in μ, for a fixed mixing distribution."""

import math
from typing import NamedTuple

from .density import largest_terms, log_normal
from .jit import Floats, kernel
from .vector_math import LOG_SQRT_2PI, add, clip, exp, log

SCRATCH_ROWS = 5
# Beyond this many σ a point has no share in an atom, and z² must not overflow into 0 · inf.
_LARGEST_Z = 1e150


class Slope(NamedTuple):
    """Sums over the sample. Derivatives are in μ/unit, so they neither overflow nor underflow."""

    loglik: float
    score: float  # Σ ψ_i, the first derivative, with ψ_i = r_i · E[1/σ² | r_i]
    curvature: float  # minus the second derivative
    precision: float  # Σ E[1/σ² | r_i], an upper bound on the curvature
    variance: float  # Σ ψ_i², the variance of the score under random signs
    unit: float  # the smallest σ


@kernel
def slope(
    x: Floats, counts: Floats, mu: float, sigmas: Floats, weights: Floats, scratch: Floats
) -> Slope:
    """The `Slope` at μ of Σ_i counts_i · ln f(x_i − μ), for ascending `sigmas`.

    `scratch` has shape (SCRATCH_ROWS, x.size).
    """
    baseline, f = scratch[0], scratch[1]
    first, second, inverse_square = scratch[2], scratch[3], scratch[4]
    largest_terms(x, mu, sigmas, weights, baseline)
    for i in range(x.size):
        f[i] = first[i] = second[i] = inverse_square[i] = 0.0
    for j in range(sigmas.size):
        inverse, log_scale = 1.0 / sigmas[j], math.log(weights[j]) - math.log(sigmas[j])
        ratio = sigmas[0] * inverse
        for i in range(x.size):
            share = exp(log_normal(x[i] - mu, inverse, log_scale) - baseline[i])
            pull = clip((x[i] - mu) * inverse, -_LARGEST_Z, _LARGEST_Z) * ratio
            f[i] += share
            first[i] += share * pull
            second[i] += share * pull * pull
            inverse_square[i] += share * (ratio * ratio)
    loglik = score = squares = precision = variance = 0.0
    for i in range(x.size):
        psi, share = first[i] * (1.0 / f[i]), counts[i] * (1.0 / f[i])
        loglik = add(loglik, counts[i] * (baseline[i] + log(f[i]) - LOG_SQRT_2PI))
        score = add(score, counts[i] * psi)
        squares = add(squares, share * second[i])
        precision = add(precision, share * inverse_square[i])
        variance = add(variance, counts[i] * psi * psi)
    return Slope(loglik, score, precision - (squares - variance), precision, variance, sigmas[0])
