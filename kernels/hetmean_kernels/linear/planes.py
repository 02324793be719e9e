"""Weighted least squares, without BLAS. `basis` has a row for each column of the design."""

import math

from ..compiler.interrupts import heed_signals
from ..compiler.jit import Floats, Integers, inlined, kernel, loop_kernel, unsigned
from ..mixture.chords import KNOT_SHIFT, interpolate
from ..mixture.density import LOWEST_LOG, log_normal
from ..simd.vector_math import ONE_BITS, add, at_least, exp, fma, from_bits, log, squared

# Points are taken so many at a time, which keeps every column's share in the cache.
STRETCH = 256
# A direction whose pivot is below this share of its diagonal is singular, and gets no step.
_SMALLEST_PIVOT, _TINY = 1e-14, 1e-200


@loop_kernel
def residuals(basis: Floats, y: Floats, coef: Floats, out: Floats) -> None:
    """Write out[i] = y[i] − Σ_j coef[j] · basis[j, i]."""
    for start in range(0, y.size, STRETCH):
        own, given = out[start : start + STRETCH], y[start : start + STRETCH]
        for i in range(own.size):
            own[i] = given[i]
        for j in range(coef.size):
            column, factor = basis[j][start : start + STRETCH], -coef[j]
            for i in range(own.size):
                own[i] = fma(factor, column[i], own[i])


@loop_kernel
def sizes(r: Floats, blurs: Floats, places: Integers, out: Floats, chosen: Floats) -> None:
    """Write out[i] = √(r[i]² + blurs[i]²), where `blurs` may be empty; and chosen = out[places]."""
    for i in range(r.size):
        out[i] = abs(r[i])
    for i in range(blurs.size):
        out[i] = math.sqrt(r[i] * r[i] + blurs[i] * blurs[i])
    for k in range(places.size):
        chosen[k] = out[unsigned(places[k])]


@loop_kernel
def normal_equations(basis: Floats, weights: Floats, r: Floats, work: Floats, out: Floats) -> None:
    """Write Σ_i w_i·q_i·q_iᵀ to the lower triangle of out[:d], and Σ_i w_i·q_i·r_i to out[d].

    `work` is scratch of size STRETCH.
    """
    d = len(basis)
    for j in range(d + 1):
        for m in range(d):
            out[j, m] = 0.0
    for start in range(0, r.size, STRETCH):
        own = weights[start : start + STRETCH]
        for j in range(d + 1):
            column = r[start : start + STRETCH] if j == d else basis[j][start : start + STRETCH]
            for i in range(own.size):
                work[i] = own[i] * column[i]
            for m in range(j + 1 if j < d else d):
                other, total = basis[m][start : start + STRETCH], 0.0
                for i in range(own.size):
                    total = add(total, work[i] * other[i])
                out[j, m] += total
        heed_signals(d * d * STRETCH)


@kernel
def mirror(system: Floats) -> None:
    """Copy the lower triangle that `normal_equations` wrote to the upper one."""
    for j in range(system.shape[1]):
        for m in range(j):
            system[m, j] = system[j, m]


@inlined
def _factorise(system: Floats) -> None:
    """Cholesky's factor L in place, with L⁻¹ applied to the last row. A singular pivot is ∞."""
    d = system.shape[1]
    for j in range(d + 1):
        for m in range(j + 1 if j < d else d):
            entry = system[j, m]
            for p in range(m):
                entry -= system[j, p] * system[m, p]
            if m < j:
                system[j, m] = entry / system[m, m]
            else:
                system[j, j] = (
                    math.sqrt(entry) if entry > _SMALLEST_PIVOT * system[j, j] else math.inf
                )


@kernel
def solve(system: Floats) -> None:
    """Solve what `normal_equations` wrote, in place. The last row gets the answer."""
    _factorise(system)
    d = system.shape[1]
    for j in range(d - 1, -1, -1):
        system[d, j] /= system[j, j]
        for m in range(j):
            system[d, m] -= system[j, m] * system[d, j]


@kernel
def inverse_root(system: Floats, out: Floats) -> None:
    """Write L⁻¹ to the lower triangle of `out`, where LLᵀ is the matrix in `system`, which is lost.

    A singular direction gets the vast variance of the smallest pivot that could have been told.
    """
    for j in range(len(out)):
        out[j, j] = math.sqrt(_SMALLEST_PIVOT * system[j, j] + _TINY)
    _factorise(system)
    for j in range(len(out)):
        out[j, j] = 1 / (system[j, j] if system[j, j] < math.inf else out[j, j])
        for m in range(j):
            entry = 0.0
            for p in range(m, j):
                entry -= system[j, p] * out[p, m]
            out[j, m] = entry * out[j, j]


@loop_kernel
def lengths(basis: Floats, root: Floats, work: Floats, out: Floats) -> None:
    """Write out[i] = |root · basis[:, i]|², for a lower triangle. `work` is of size STRETCH."""
    for start in range(0, out.size, STRETCH):
        own = out[start : start + STRETCH]
        for i in range(own.size):
            own[i] = 0.0
        for j in range(len(root)):
            for i in range(own.size):
                work[i] = 0.0
            for m in range(j + 1):
                column, factor = basis[m][start : start + STRETCH], root[j, m]
                for i in range(own.size):
                    work[i] = fma(factor, column[i], work[i])
            for i in range(own.size):
                own[i] = fma(work[i], work[i], own[i])
        heed_signals(root.size * STRETCH)


@loop_kernel
def relative_precisions(
    r: Floats, sigmas: Floats, weights: Floats, scratch: Floats, out: Floats
) -> None:
    """Write out[i] = E[(σ_0/σ)² | r_i], for ascending `sigmas`. `scratch` is (2, STRETCH)."""
    baseline, density = scratch[0], scratch[1]
    for start in range(0, r.size, STRETCH):
        own, result = r[start : start + STRETCH], out[start : start + STRETCH]
        for i in range(own.size):
            baseline[i], density[i], result[i] = LOWEST_LOG, 0.0, 0.0
        for j in range(sigmas.size):
            inverse, log_scale = 1.0 / sigmas[j], log(weights[j]) - log(sigmas[j])
            for i in range(own.size):
                baseline[i] = at_least(baseline[i], log_normal(own[i], inverse, log_scale))
        for j in range(sigmas.size):
            inverse, log_scale = 1.0 / sigmas[j], log(weights[j]) - log(sigmas[j])
            square = squared(sigmas[0] * inverse)
            for i in range(own.size):
                share = exp(log_normal(own[i], inverse, log_scale) - baseline[i])
                density[i] += share
                result[i] += share * square
        for i in range(own.size):
            result[i] /= density[i]


@kernel
def interpolate_by_size(r: Floats, unit: float, table: Floats, out: Floats) -> None:
    """Write to `out` a function of |r|, which `table` holds where 1 + |r|/unit is a chord's knot.

    Beyond the table the function is taken to fall as 1/r².
    """
    inverse, last = 1.0 / unit, from_bits(ONE_BITS + ((table.size - 2) << KNOT_SHIFT))
    for i in range(r.size):
        u = 1.0 + abs(r[i]) * inverse
        out[i] = interpolate(table, u) if u < last else table[table.size - 2] * squared(last / u)
