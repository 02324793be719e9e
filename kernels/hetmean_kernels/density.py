"""Densities of a normal scale mixture, and the gradient D_G, on arbitrary grids.

For residuals r_i = x_i − μ, and a mixing distribution G with weight w_j on each atom σ_j:

    k(i, σ) = exp(−(r_i/σ)²/2 − ln σ − baseline_i)     `density_matrix`
    f_i     = Σ_j w_j φ(r_i/σ_j) / σ_j                 `log_density` gives ln f_i
    D_G(σ)  = mean_i φ(r_i/σ) / (σ f_i)                `gradient_grid`
    L(μ)    = Σ_i ln f_i                               `loglik_grid`

k is the normal density without its factor 1/√(2π), relative to a `baseline`: a log-density for
each point, such as `envelope` writes, which keeps its largest terms from underflowing. Both factors
cancel in D_G and in the optimal weights.

G maximises L if and only if D_G ≤ 1 for all σ: equation 14 of Han, Shetty and Shkrob (2026).
"""

import math

from .compiler.instructions import check_signals
from .compiler.jit import Floats, inlined, kernel, loop_kernel, summing_kernel
from .simd.lanes import DOUBLES, Lanes, highest, load, splat, store, total
from .simd.vector_math import LOG_SQRT_2PI, absolute, add, at_least, at_most, clip, exp, fma, log

# Stands for log 0 where the difference of two infinities would be NaN.
LOWEST_LOG = -1e308


@inlined
def log_normal(residual: Lanes, inverse_sigma: Lanes, log_scale: Lanes) -> Lanes:
    """log_scale − (r/σ)²/2, for numbers or lanes."""
    z = residual * inverse_sigma
    return fma(-0.5 * z, z, log_scale)


@kernel
def distances_and_shares(
    x: Floats, counts: Floats, mu: float, cap: float, distances: Floats, shares: Floats
) -> tuple[float, float, float]:
    """Write |x − μ|, at most `cap`, to `distances`, and counts / n to `shares`, for padded points.

    Returns n, and the least and the greatest distance.
    """
    n = farthest = splat(x, 0.0)
    nearest = splat(x, math.inf)
    for i in range(0, x.size, DOUBLES):
        distance = store(distances, i, at_most(absolute(load(x, i) - mu), cap))
        nearest, farthest = at_most(nearest, distance), at_least(farthest, distance)
        n += load(counts, i)
    share = 1 / total(n)
    for i in range(0, x.size, DOUBLES):
        store(shares, i, load(counts, i) * share)
    return total(n), -highest(-1.0 * nearest), highest(farthest)


@kernel
def envelope(residuals: Floats, low: float, high: float, baseline: Floats) -> None:
    """Write to `baseline` each padded point's highest log-density over σ in [low, high].

    Against this baseline every k(i, σ) is at most 1, and the optimal mixture is at least 1/n.
    """
    for i in range(0, residuals.size, DOUBLES):
        residual = load(residuals, i)
        sigma = clip(absolute(residual), low, high)
        z = residual / sigma
        store(baseline, i, -0.5 * z * z - log(sigma))


@kernel
def density_matrix(residuals: Floats, baseline: Floats, sigmas: Floats, out: Floats) -> None:
    """Write out[j, i] = k(i, σ_j), for padded points."""
    for j in range(sigmas.size):
        inverse, log_scale = 1.0 / sigmas[j], -log(sigmas[j])
        for i in range(0, residuals.size, DOUBLES):
            exponent = log_normal(load(residuals, i), inverse, log_scale) - load(baseline, i)
            store(out, j * residuals.size + i, exp(exponent))


@kernel
def update_matrix(
    residuals: Floats, baseline: Floats, old: Floats, rows: Floats, sigmas: Floats, out: Floats
) -> None:
    """Write `out` as `density_matrix` does, but reuse the `rows` of an earlier matrix.

    Its atoms were `old`. Both those and `sigmas` are ascending.
    """
    m, size = 0, residuals.size
    for j in range(sigmas.size):
        while m < old.size and old[m] < sigmas[j]:
            m += 1
        if m < old.size and old[m] == sigmas[j]:
            for i in range(0, size, DOUBLES):
                store(out, j * size + i, load(rows, m * size + i))
        else:
            density_matrix(residuals, baseline, sigmas[j : j + 1], out[j:])
        check_signals(size)


@summing_kernel
def gradient_grid(residuals: Floats, log_f: Floats, sigmas: Floats, out: Floats) -> None:
    """Write out[j] = D_G(σ_j) = mean_i φ(r_i/σ_j) / (σ_j f_i), given ln f_i from `log_density`."""
    for j in range(sigmas.size):
        inverse, log_scale = 1.0 / sigmas[j], -math.log(sigmas[j]) - LOG_SQRT_2PI
        total = 0.0
        for i in range(residuals.size):
            total = add(total, exp(log_normal(residuals[i], inverse, log_scale) - log_f[i]))
        out[j] = total / residuals.size


@loop_kernel
def largest_terms(x: Floats, mu: float, sigmas: Floats, weights: Floats, out: Floats) -> None:
    """Write out[i] = max_j ln(w_j/σ_j) − ((x_i − μ)/σ_j)²/2, the baseline for summing over j."""
    for i in range(x.size):
        out[i] = LOWEST_LOG
    for j in range(sigmas.size):
        inverse, log_scale = 1.0 / sigmas[j], math.log(weights[j]) - math.log(sigmas[j])
        for i in range(x.size):
            term, largest = log_normal(x[i] - mu, inverse, log_scale), out[i]
            out[i] = term if term > largest else largest


@loop_kernel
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


@summing_kernel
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
