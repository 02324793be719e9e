"""The log-likelihood as a function of μ, for a fixed mixing distribution G.

Let r_i = x_i − μ, and let E and Var be over the posterior of σ given r_i. Then

    L(μ)    = Σ_i ln f(r_i)
    L'(μ)   = Σ_i ψ_i,    where ψ_i = r_i E[1/σ²]
    −L''(μ) = Σ_i (E[1/σ²] − r_i² Var[1/σ²])

`derivatives_in_mu` computes these from the atoms, and `derivatives_from_matrix` from a density
matrix. Newton's method in μ and the score test both use them.

`chord_bound` bounds L from above on an interval of μ, for branch and bound. It rests on ln f being
convex in u = 1 + (r/unit)², as any log-sum-exp of linear functions is. ln f is tabulated at the
floats u whose mantissa has only its top few bits set (`knots`), so that a float's own bits index
the table (`interpolate`).
"""

import math
from typing import NamedTuple

from .compiler.jit import Floats, inlined, kernel
from .density import LOWEST_LOG, log_normal
from .simd.lanes import DOUBLES, Lanes, load, look_up, splat, total
from .simd.vector_math import (
    LOG_SQRT_2PI,
    MANTISSA_BITS,
    ONE_BITS,
    absolute,
    at_least,
    clip,
    exp,
    fma,
    from_bits,
    if_positive,
    log,
    octaves,
    rint,
    squared,
    to_bits,
)
from .weights import SMALLEST_DENSITY

SCRATCH_ROWS = 2
# r/unit and σ/unit are held below this, so that their fourth powers are floats. A point or an atom
# so far out adds a negligible amount to the derivatives.
_LARGEST_RATIO = 1e70


class Derivatives(NamedTuple):
    """Sums over the sample. Derivatives are in μ/unit, so they neither overflow nor underflow."""

    loglik: float
    score: float  # Σ ψ_i, the first derivative, with ψ_i = r_i · E[1/σ² | r_i]
    curvature: float  # minus the second derivative
    precision: float  # Σ E[1/σ² | r_i], an upper bound on the curvature
    variance: float  # Σ ψ_i², the variance of the score under random signs
    unit: float  # the smallest σ


@inlined
def information(here: Derivatives) -> float:
    """The information about μ/unit: the larger of −L'' and Σψ²."""
    return here.variance if here.variance > here.curvature else here.curvature


@inlined
def log_information(here: Derivatives) -> float:
    """ln of the information about μ itself."""
    return math.log(information(here)) - 2 * math.log(here.unit)


@kernel
def derivatives_in_mu(
    x: Floats, counts: Floats, mu: float, sigmas: Floats, weights: Floats, scratch: Floats
) -> Derivatives:
    """The derivatives in μ of Σ_i counts_i · ln f(x_i − μ), for padded points and ascending σ.

    `scratch` has shape (SCRATCH_ROWS, sigmas.size).
    """
    for j in range(sigmas.size):
        scratch[0, j], scratch[1, j] = 1.0 / sigmas[j], log(weights[j]) - log(sigmas[j])
    zero = splat(x, 0.0)
    sums = zero, zero, zero, zero, zero
    for i in range(0, x.size, DOUBLES):
        residual, baseline, moments = load(x, i) - mu, splat(x, LOWEST_LOG), (zero, zero, zero)
        for j in range(sigmas.size):
            baseline = at_least(baseline, log_normal(residual, scratch[0, j], scratch[1, j]))
        for j in range(sigmas.size):
            share = exp(log_normal(residual, scratch[0, j], scratch[1, j]) - baseline)
            moments = _with_atom(moments, share, sigmas[0] * scratch[0, j])
        sums = _with_points(sums, residual * scratch[0, 0], load(counts, i), baseline, moments)
    return _totals(sums, sigmas[0])


@kernel
def derivatives_from_matrix(
    x: Floats,
    counts: Floats,
    mu: float,
    sigmas: Floats,
    weights: Floats,
    baseline: Floats,
    matrix: Floats,
) -> Derivatives:
    """As `derivatives_in_mu`, with no exp, from the density matrix at μ. Weights may be zero."""
    first = 0
    while weights[first] == 0:
        first += 1
    zero, unit = splat(x, 0.0), sigmas[first]
    sums = zero, zero, zero, zero, zero
    for i in range(0, x.size, DOUBLES):
        moments = zero + SMALLEST_DENSITY, zero, zero
        for j in range(first, sigmas.size):
            share = weights[j] * load(matrix, j * x.size + i)
            moments = _with_atom(moments, share, unit / sigmas[j])
        scaled = (load(x, i) - mu) * (1.0 / unit)
        sums = _with_points(sums, scaled, load(counts, i), load(baseline, i), moments)
    return _totals(sums, unit)


@inlined
def _with_atom(moments: Lanes, share: Lanes, ratio: float) -> Lanes:
    """Add share · ratio^p to each point's sums for p = 0, 2 and 4, where ratio = unit/σ."""
    square = squared(at_least(ratio, 1 / _LARGEST_RATIO))
    return (
        moments[0] + share,
        fma(share, square, moments[1]),
        fma(share, square * square, moments[2]),
    )


@inlined
def _with_points(
    sums: Lanes, scaled: Lanes, count: Lanes, baseline: Lanes, moments: Lanes
) -> Lanes:
    """Add points at r/unit = `scaled` to the sums of ln f, ψ, E[r²/σ⁴], E[1/σ²] and ψ²."""
    scaled, inverse = clip(scaled, -_LARGEST_RATIO, _LARGEST_RATIO), 1.0 / moments[0]
    precision = moments[1] * inverse
    psi = scaled * precision
    return (
        fma(count, baseline + log(moments[0]) - LOG_SQRT_2PI, sums[0]),
        fma(count, psi, sums[1]),
        fma(count * scaled * scaled, moments[2] * inverse, sums[2]),
        fma(count, precision, sums[3]),
        fma(count * psi, psi, sums[4]),
    )


@inlined
def _totals(sums: Lanes, unit: float) -> Derivatives:
    loglik, score, squares, precision, variance = sums
    curvature = total(precision - (squares - variance))
    return Derivatives(
        total(loglik), total(score), curvature, total(precision), total(variance), unit
    )


# ---- Upper bounds on L over an interval of μ


# 64 knots for each octave of u make linear interpolation good to about 3e-5.
_KNOT_BITS = 6
KNOTS_PER_OCTAVE = 1 << _KNOT_BITS
KNOT_SHIFT = MANTISSA_BITS - _KNOT_BITS


@kernel
def knots(out: Floats) -> None:
    """Write to `out` the first values of u at which the log-density is tabulated."""
    for k in range(out.size):
        out[k] = from_bits(ONE_BITS + (k << KNOT_SHIFT))


@inlined
def interpolate(table: Floats, u: float) -> float:
    """The value at u, by linear interpolation in a `table` of values at the `knots`."""
    offset: int = to_bits(u) - ONE_BITS
    k = offset >> KNOT_SHIFT
    k = k if 0 <= k < table.size - 2 else table.size - 2  # even if u is NaN
    fraction = (offset - (k << KNOT_SHIFT)) * (1 / (1 << KNOT_SHIFT))
    return float(table[k] + fraction * (table[k + 1] - table[k]))


@inlined
def _interpolate_lanes(table: Floats, u: Lanes) -> Lanes:
    place = KNOTS_PER_OCTAVE * octaves(u)
    k = clip(rint(place - 0.5), 0.0, table.size - 2.0)
    low = look_up(table, k)
    return fma(place - k, look_up(table[1:], k) - low, low)


@kernel
def chord_bound(
    z: Floats, counts: Floats, low: float, high: float, table: Floats
) -> tuple[float, float]:
    """An upper bound on Σ_i counts_i·ln f(z_i − μ) for μ in [low, high], and where it peaks.

    Each term lies under its chord in u, and the chords sum to a parabola in μ. For low == high the
    bound is the value. z and μ are in units of the smallest σ, and `table` holds ln f at the
    `knots`, to beyond the largest u. The points are padded.
    """
    middle, half = 0.5 * (low + high), 0.5 * (high - low)
    heights = linears = quadratics = splat(z, 0.0)
    for i in range(0, z.size, DOUBLES):
        r, count = load(z, i) - middle, load(counts, i)
        near, far = squared(at_least(absolute(r) - half, 0.0)), squared(absolute(r) + half)
        top = _interpolate_lanes(table, 1.0 + near)
        heights = fma(count, top, heights)
        if half > 0:
            descent = count * (top - _interpolate_lanes(table, 1.0 + far)) / (far - near)
            descent = if_positive(far - near, descent, 0.0)
            heights = fma(descent, near - r * r, heights)
            linears, quadratics = fma(descent, r, linears), quadratics + descent
    height, linear, quadratic = total(heights), total(linears), total(quadratics)
    shift = clip(linear / quadratic, -half, half) if quadratic > 0 else 0.0
    return height + shift * (2 * linear - shift * quadratic), middle + shift
