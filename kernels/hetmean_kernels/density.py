"""Densities of a normal scale mixture, and the gradient D_G, on arbitrary grids.

Densities are stored relative to a `baseline`, a log-density for each point, so that none
underflows: k(i, σ) = exp(−(r_i/σ)²/2 − ln σ − baseline_i). The factor 1/√(2π) is left out.
"""

import math

from .jit import Floats, inlined, kernel
from .vector_math import LOG_SQRT_2PI, add, clip, exp, fma, log

# Stands for log 0 where the difference of two infinities would be NaN.
LOWEST_LOG = -1e308


@inlined
def log_normal(residual: float, inverse_sigma: float, log_scale: float) -> float:
    """log_scale − (r/σ)²/2."""
    z = residual * inverse_sigma
    value: float = fma(-0.5 * z, z, log_scale)
    return value


@kernel
def envelope(residuals: Floats, low: float, high: float, baseline: Floats) -> None:
    """Write to `baseline` each point's highest log-density over σ in [low, high].

    Against this baseline every k(i, σ) is at most 1, and the optimal mixture is at least 1/n.
    """
    for i in range(residuals.size):
        sigma = clip(abs(residuals[i]), low, high)
        baseline[i] = log_normal(residuals[i], 1.0 / sigma, -log(sigma))


@kernel
def density_matrix(residuals: Floats, baseline: Floats, sigmas: Floats, out: Floats) -> None:
    """Write out[j, i] = k(i, σ_j)."""
    for j in range(sigmas.size):
        inverse, log_scale = 1.0 / sigmas[j], -math.log(sigmas[j])
        for i in range(residuals.size):
            out[j, i] = exp(log_normal(residuals[i], inverse, log_scale) - baseline[i])


@kernel
def gradient_grid(residuals: Floats, log_f: Floats, sigmas: Floats, out: Floats) -> None:
    """Write out[j] = D_G(σ_j) = mean_i φ(r_i/σ_j) / (σ_j f_i), given ln f_i from `log_density`."""
    for j in range(sigmas.size):
        inverse, log_scale = 1.0 / sigmas[j], -math.log(sigmas[j]) - LOG_SQRT_2PI
        total = 0.0
        for i in range(residuals.size):
            total = add(total, exp(log_normal(residuals[i], inverse, log_scale) - log_f[i]))
        out[j] = total / residuals.size


@kernel
def largest_terms(x: Floats, mu: float, sigmas: Floats, weights: Floats, out: Floats) -> None:
    """Write out[i] = max_j ln(w_j/σ_j) − ((x_i − μ)/σ_j)²/2, the baseline for summing over j."""
    for i in range(x.size):
        out[i] = LOWEST_LOG
    for j in range(sigmas.size):
        inverse, log_scale = 1.0 / sigmas[j], math.log(weights[j]) - math.log(sigmas[j])
        for i in range(x.size):
            term, largest = log_normal(x[i] - mu, inverse, log_scale), out[i]
            out[i] = term if term > largest else largest


@kernel
def log_density(
    x: Floats, mu: float, sigmas: Floats, weights: Floats, scratch: Floats, out: Floats
) -> None:
    """Write out[i] = ln Σ_j w_j φ((x_i − μ)/σ_j)/σ_j. `scratch` has the size of `x`."""
    largest_terms(x, mu, sigmas, weights, out)
    for i in range(x.size):
        scratch[i] = 0.0
    for j in range(sigmas.size):
        inverse, log_scale = 1.0 / sigmas[j], math.log(weights[j]) - math.log(sigmas[j])
        for i in range(x.size):
            scratch[i] += exp(log_normal(x[i] - mu, inverse, log_scale) - out[i])
    for i in range(x.size):
        out[i] += log(scratch[i]) - LOG_SQRT_2PI


@kernel
def loglik_grid(
    x: Floats, sigmas: Floats, weights: Floats, mus: Floats, scratch: Floats, out: Floats
) -> None:
    """Write out[m] = Σ_i ln f(x_i − μ_m). `scratch` has shape (2, x.size)."""
    log_f = scratch[1]
    for m in range(mus.size):
        log_density(x, mus[m], sigmas, weights, scratch[0], log_f)
        total = 0.0
        for i in range(x.size):
            total = add(total, log_f[i])
        out[m] = total
